"""The parts of a table: its header and delimiter, its data, and the units, totals and notes."""

import contextlib
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

from evosim.common.errors import InputError, suggest, warn
from evosim.tables.cells import is_missing, is_numeric, is_spreadsheet_error, loosely, quoted, trim
from evosim.tables.sheets import MOST_TITLE_LINES, Sheet, TableRow

# The comma is last so that it loses ties: in a single column it is a decimal mark.
DELIMITERS = ";\t|,"
# The delimiter of rows that come in cells. No such cell holds a tab, so none is split further.
IN_CELLS = "\t"
_DELIMITER_LINE = re.compile(r'"?sep=([^"])"?[;,\s]*', re.IGNORECASE)
_MOST_HEADER_LINES = 30
_QUOTED_THEN_COMMA = re.compile(r'\s*"[^"]*"\s*,')
_SUMMARY_WORD = (
    r"(?:sub)?totals?|sum|means?|averages?|avg|median|overall"
    r"|summe|gesamt|mittelwert|somme|moyenne|suma|promedio|totale|totaal"
    r"|durchschnitt|(?:gesamt|teil)?ergebnis|gemiddelde"
)
_SUMMARY = re.compile(
    rf"(?:grand |geometric |arithmetic |overall )?(?:{_SUMMARY_WORD}|all):?", re.I
)
_MENTIONS_SUMMARY = re.compile(rf"\b(?:{_SUMMARY_WORD})\b", re.I)
# These are also names of sites and treatments, so alone they prove nothing.
_STATISTIC = re.compile(
    r"(?:s\.?[de]\.?|sem|std?\.? ?dev\.?|std|cv|var(?:iance)?|min(?:imum)?|max(?:imum)?|n|count):?",
    re.I,
)
_FOOTNOTE = re.compile(r"(?:notes?|sources?)\s*:|[*†‡]{1,3}\s*\S+\s", re.I)
_YEAR = re.compile(r"(?:1[89]|2[01])\d\d(?![.,]?\d*[1-9]|\d)")
_UNIT = re.compile(r"[(\[]\D.*[)\]]")


@dataclass(frozen=True)
class Header:
    file: str  # The sheet's name, for messages.
    line: int  # Its last, if some names are wrapped.
    delimiter: str
    names: list[str]

    @cached_property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max((i + 1 for i, name in enumerate(self.names) if name), default=0)

    def index(self, column: str) -> int:
        positions = [i for i, name in enumerate(self.names) if name == column] or [
            i for i, name in enumerate(self.names) if loosely(name) == loosely(column)
        ]
        if len(positions) > 1:
            raise InputError(
                f"{self.file}, line {self.line}: columns {positions[0] + 1} and "
                f'{positions[1] + 1} are both called "{column}". Rename one of them.'
            )
        if not positions:
            advice = suggest(column, filter(None, self.names))
            if self.width == 1 and " " in self.names[0]:
                advice += " Separate columns by commas, semicolons or tabs, not by spaces."
            raise InputError(f'{self.file} has no column "{column}". {advice}')
        return positions[0]

    def quote(self, row: TableRow) -> str:
        """The start of a message about a whole row."""
        return f"{self.file}, line {row.line}: {quoted(self.delimiter.join(row.cells))}"


def split_line(row: TableRow, delimiter: str) -> TableRow:
    """The row in cells, whether or not its quotes are closed."""
    if not row.is_unsplit:
        return row
    line = row.text.strip() if delimiter == " " else row.text
    reader = _csv_reader([line[: csv.field_size_limit()]], delimiter)
    return TableRow(row.line, [*map(trim, next(reader)), *row.cells[1:]])


def _csv_reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_header(sheet: Sheet, columns: Sequence[str]) -> Header:
    """The row and delimiter that give most of `columns`, or else most names of any kind."""
    wanted = {loosely(column) for column in columns}
    delimiters = DELIMITERS
    best, best_score, positions = None, (0, False, 0), list[int]()
    has_rows = False
    for row in sheet.filled_rows[:MOST_TITLE_LINES]:
        if best and row.line <= best.line:
            continue
        if declared := _DELIMITER_LINE.fullmatch(row.text):
            delimiters = declared[1]
            continue
        is_comment = row.is_unsplit and row.text.lstrip().startswith("#")
        if best and best_score[0] == len(wanted) and not is_comment:
            cells = split_line(row, best.delimiter).cells
            values = [cells[i] for i in positions if i < len(cells)]
            if any(map(is_numeric, values)):
                break  # The data have begun.
            if any(cells) and len(cells) >= best.width:
                has_rows |= any(map(is_missing, values)) or any(map(is_numeric, cells))
        # A year can name a column, but below a row of names it is a value.
        numbers_are_names = best is None or best.width < 2
        for delimiter in delimiters if row.is_unsplit else IN_CELLS:
            last_line, names = _split_names(sheet, row, delimiter)
            if is_comment and names and loosely(names[0]) not in wanted:
                names[0] = names[0].lstrip("# ") or "#"  # As numpy.savetxt writes headers.
            words = [loosely(cell) for cell in names if cell and not is_numeric(cell)]
            found = wanted.intersection(map(loosely, names) if numbers_are_names else words)
            score = (len(found), not is_comment, len(words))
            # A title such as "Portal, rain, daily" names the column too, but has no rows.
            was_title = best is not None and best.line < row.line and not has_rows
            is_as_good = bool(wanted) and found == wanted and score[:2] == best_score[:2]
            if words and (score > best_score or (was_title and is_as_good)):
                best = Header(sheet.name, last_line, delimiter, names)
                best_score, has_rows = score, False
                positions = [i for i, cell in enumerate(names) if loosely(cell) in wanted]
    if not sheet.filled_rows:
        raise InputError(f"{sheet.name} is empty. Save the table again, with column names on top.")
    if best is None or not (best_score[0] or any(map(str.isalpha, "".join(best.names)))):
        raise InputError(
            f"{sheet.name} starts with {quoted(sheet.filled_rows[0].text)} and has no column "
            f"names. Add a first line that names the columns, including {', '.join(columns)}."
        )
    return best


def _split_names(sheet: Sheet, row: TableRow, delimiter: str) -> TableRow:
    """The names that start in a row, with the line they end on: spreadsheets let a name wrap."""
    if not row.is_unsplit:
        return row
    following = sheet.rows[row.line - 1 : row.line - 1 + _MOST_HEADER_LINES]
    reader = _csv_reader((one.text + "\n" for one in following), delimiter, strict=True)
    with contextlib.suppress(csv.Error):
        names = [trim(" ".join(cell.split())) for cell in next(reader)]
        if reader.line_num > 1:
            return TableRow(row.line + reader.line_num - 1, names)
    return split_line(row, delimiter)


def _rows_below(sheet: Sheet, header: Header) -> Iterator[TableRow]:
    """The rows below the header, in cells, without comments and empty rows."""
    below = iter(sheet.rows[header.line :])
    commented_out = []
    for row in below:
        if any(row.cells[1:]) and header.delimiter != IN_CELLS:
            # The table is in column A, and a spreadsheet cut this line at a delimiter of its own.
            yield TableRow(row.line, [IN_CELLS.join(row.cells).strip()])
        elif not row.is_unsplit:
            yield row
        elif _is_comment(line := row.cells[0], header.delimiter):
            if header.width > 1 and _looks_like_data(line, header):
                commented_out.append(row.line)
        elif any(cells := _split_record(row, below, header)):
            yield TableRow(row.line, cells + row.cells[1:])
    if commented_out:
        warn(
            f"{header.file}: skipped {len(commented_out)} row(s) that start with #, first on line "
            f"{commented_out[0]}. Remove the # from any that are data."
        )


def _split_record(row: TableRow, below: Iterator[TableRow], header: Header) -> list[str]:
    """The cells of a line. A quoted cell may run on, and take further lines from `below`."""
    if header.width > 1 and header.delimiter != " " and '"' not in row.cells[0]:
        return [trim(cell) for cell in row.cells[0].split(header.delimiter)]  # For speed.
    spanned: list[str] = []

    def lines() -> Iterator[str]:
        for one in chain([row], below):
            spanned.append(one.text)
            yield spanned[-1] + "\n"
        raise csv.Error  # Only an open quote asks for a line after the last.

    try:
        cells = [trim(cell) for cell in next(_csv_reader(lines(), header.delimiter))]
        # Two stray quotes would make one cell of all the rows between them.
        if len(spanned) > 1 and sum(_looks_like_data(line, header) for line in spanned) > 1:
            raise csv.Error
    except csv.Error:
        raise InputError(
            f"{header.file}, line {row.line}: a quote in {quoted(row.text)} is not closed, or a "
            "cell is far too long. Close the quote or remove it."
        ) from None
    if header.width > 1 or not cells:
        return cells
    if row.text.strip() == '""':
        return ["NA"]  # How pandas tells a missing value from an empty line.
    # R's row name in "1",15 is no part of the number.
    if _QUOTED_THEN_COMMA.match(row.text) and any(split_line(row, ",").cells[1:]):
        raise InputError(
            f"{header.quote(row)} has more cells than the 1 that the header names. "
            "Name every column, or save the table without row names."
        )
    return [cells[0].rstrip(",|"), *cells[1:]]


def _is_comment(line: str, delimiter: str) -> bool:
    line = line.lstrip(" ")
    if line.startswith("#"):
        return not is_spreadsheet_error(line.partition(delimiter)[0].rstrip(" ,"))
    return line.startswith("```")


def _looks_like_data(line: str, header: Header) -> bool:
    cells = line.replace('"', "").split(header.delimiter)
    return len(cells) >= header.width and any(is_numeric(trim(cell)) for cell in cells)


def data_rows(sheet: Sheet, header: Header, columns: Sequence[str]) -> list[TableRow]:
    """The rows of data. Units, summaries and footnotes are skipped with a warning."""
    name = sheet.name
    kept = [row for row in _rows_below(sheet, header) if not _is_header(row, header, columns)]
    skipped = []
    if len(kept) > 1 and _is_units(kept[0]):
        skipped.append((kept.pop(0), "units"))
    numeric = _numeric_columns(kept, header)
    end = _start_of_footer(kept, header, numeric)
    data = []
    for row in kept[:end]:
        if any(i in numeric and _SUMMARY.fullmatch(cell) for i, cell in enumerate(row.cells)):
            skipped.append((row, "a summary"))
        else:
            data.append(row)
    skipped += [(row, "a summary or a note") for row in kept[end:]]
    if skipped:
        first = [f"line {row.line}, {quoted(row.text)}, as {why}" for row, why in skipped[:5]]
        more = f"; and {len(skipped) - 5} more" if len(skipped) > 5 else ""
        warn(
            f"{name}: skipped {'; '.join(first)}{more}. Delete such lines to silence this warning."
        )
    if not data:
        raise InputError(f"{name} has no data below its header on line {header.line}. Add rows.")
    _check_lengths(data, header)
    return data


def doubtful_lines(rows: Sequence[TableRow], column: int) -> set[int]:
    """The lines that may be summaries or notes, and cannot be skipped with certainty."""
    doubtful = [row for row in rows if _MENTIONS_SUMMARY.search(_label(row))]
    if column > 0:  # Otherwise, reading the first cell as a number is the check.
        for is_usual in (bool, lambda label: label.lstrip("+-−")[:1].isdigit()):
            usual = [is_usual(row.cells[0]) for row in rows]
            count = sum(usual)
            if count > max(1, len(rows) / 2) and all(usual[:count]):
                doubtful += [row for row in rows[count:] if not _says_unknown(row.cells[0])]
    return {row.line for row in doubtful + _undated_rows(rows, column)}


def _undated_rows(rows: Sequence[TableRow], column: int) -> list[TableRow]:
    """Rows with a value but no year, where the rest have one: subtotals, under any label."""
    undated = []
    for other in set(range(len(rows[0].cells))) - {column}:
        rest = [row for row in rows if not _YEAR.match(row.cell(other))]
        is_usual = len(rows) - len(rest) > max(1, len(rows) / 2)
        if is_usual and not any(row.cell(other)[:1].isdigit() for row in rest):
            undated += [row for row in rest if not _says_unknown(row.cell(other))]
    return [row for row in undated if not is_missing(row.cell(column))]


def _says_unknown(label: str) -> bool:
    """NA says that a row's label is unknown, whereas an empty cell may say that it has none."""
    return bool(label) and is_missing(label)


def _label(row: TableRow) -> str:
    return next(filter(None, row.cells))


def _is_header(row: TableRow, header: Header, columns: Sequence[str]) -> bool:
    """Whether a row repeats the header. One that starts another table is refused."""
    if any(map(is_numeric, row.cells)) and row.cells != header.names:
        return False
    words = [loosely(cell) for cell in row.cells if cell]
    if words == [loosely(name) for name in header.names if name]:
        return True
    # Its delimiter may differ too, as when a title was taken for the header.
    parts = [loosely(part.strip('"')) for word in words for part in re.split("[;\t|]", word)]
    wanted = set(map(loosely, columns))
    if wanted and any(len(names) > 1 and wanted.issubset(names) for names in (words, parts)):
        raise InputError(
            f"{header.file}, line {row.line}: {quoted(row.text)} starts a second table with other "
            "columns. Give each table its own file or, if the lines above it are a title, start "
            "them with #."
        )
    return False


def _is_units(row: TableRow) -> bool:
    if any(map(is_numeric, row.cells)):
        return False
    return not row.cells[0] or all(_UNIT.fullmatch(cell) for cell in row.cells if cell)


def _numeric_columns(rows: Sequence[TableRow], header: Header) -> set[int]:
    sample = rows[:100]
    counts = (sum(is_numeric(row.cell(i)) for row in sample) for i in range(header.width))
    return {i for i, count in enumerate(counts) if 2 * count >= len(sample)}


def _start_of_footer(rows: Sequence[TableRow], header: Header, numeric: set[int]) -> int:
    start = len(rows)
    while start and _may_be_footer(rows[start - 1], header):
        start -= 1
    labels_of_data = {loosely(_label(row)) for row in rows[:start]} if start < len(rows) else set()
    if not labels_of_data:  # Where every row says "mean", the means are the data.
        return len(rows)
    for i in range(start, len(rows)):
        label = _label(rows[i])
        is_certain = 0 in numeric or not _STATISTIC.fullmatch(label)
        if is_certain and loosely(label) not in labels_of_data:
            return i
    return len(rows)


def _may_be_footer(row: TableRow, header: Header) -> bool:
    label = _label(row)
    if _SUMMARY.fullmatch(label) or _STATISTIC.fullmatch(label) or _FOOTNOTE.match(label):
        return True
    # A single word, or text under a later column, may be a row with mistyped or missing values.
    is_alone = header.width > 1 and not any(row.cells[1:])
    return is_alone and len(label.split()) > 1 and not is_numeric(label)


def _check_lengths(rows: Sequence[TableRow], header: Header) -> None:
    width, has_commas = header.width, header.delimiter == ","
    lengths = {len(row.cells) for row in rows}
    uneven = []
    for row in rows:
        extra = row.cells[width:]
        # Spreadsheets give notes beside the table an unnamed column.
        is_split_number = has_commas and extra and extra[0][:1].isdigit()
        if any(row.cells[len(header.names) :]) or is_split_number:
            raise InputError(
                f"{header.quote(row)} has more cells than the {width} that the header names. "
                "Name every column, and put quotes around cells that contain the delimiter, such "
                "as decimal commas."
            )
        # A decimal comma can push an empty last cell out, which looks like a trailing comma.
        may_be_shifted = has_commas and len(row.cells) > len(header.names) and len(lengths) > 1
        if len(row.cells) < width or (may_be_shifted and _may_hide_decimal_comma(row)):
            uneven.append(row)
    if uneven:
        warn(
            f"{header.file}, line {uneven[0].line}: {len(uneven[0].cells)} cell(s) under {width} "
            f"column names ({len(uneven)} such row(s) in all). Cells were read from the left; "
            "check that each is in its column."
        )


def _may_hide_decimal_comma(row: TableRow) -> bool:
    return re.search(r"(?:^|,)-?\d+,\d+,", ",".join(row.cells)) is not None and not any(
        "." in cell and is_numeric(cell) for cell in row.cells
    )
