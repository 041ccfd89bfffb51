"""The parts of a table: its header and delimiter, its data, and the units and notes."""

import contextlib
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

from evosim.common.errors import InputError, suggest, warn
from evosim.tables.cells import (
    decimal_marks,
    is_missing,
    is_numeric,
    is_spreadsheet_error,
    is_unit,
    loosely,
    quoted,
    trim,
)
from evosim.tables.sheets import MOST_TITLE_LINES, Sheet, TableRow
from evosim.tables.spaces import RULE, SPACES, Word, find_spaced_header, split_at_spaces, words

# The comma is last so that it loses ties: in a single column it is a decimal mark.
DELIMITERS = ";\t|,"
# The delimiter of rows that come in cells. No such cell holds a tab, so none is split further.
IN_CELLS = "\t"
_DELIMITER_LINE = re.compile(r'"?sep=([^"])"?[;,\s]*', re.IGNORECASE)
_MOST_HEADER_LINES = 30
_ROWS_SAMPLED = 100
_QUOTED_THEN_COMMA = re.compile(r'\s*"[^"]*"\s*,')
_FOOTNOTE = re.compile(r"(?:notes?|sources?)\s*:|[*†‡]{1,3}\s*\S+\s", re.I)


@dataclass(frozen=True)
class Header:
    file: str  # The sheet's name, for messages.
    line: int  # Its last, if some names are wrapped.
    delimiter: str
    names: list[str]
    # Where the names stand, if spaces align the cells under them.
    aligned: Sequence[Word] = ()

    @cached_property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max((i + 1 for i, name in enumerate(self.names) if name), default=0)

    def index(self, column: str) -> int:
        if not isinstance(column, str):
            raise InputError(
                f"A column of {self.file} is asked for as {column!r}, which is not text. Write "
                f"its name in quotes. {suggest(column, filter(None, self.names))}"
            )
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
            raise InputError(f'{self.file} has no column "{column}". {advice}')
        return positions[0]

    def quote(self, row: TableRow) -> str:
        """The start of a message about a whole row."""
        return f"{self.file}, line {row.line}: {quoted(self.delimiter.join(row.cells))}"


def split_line(row: TableRow, delimiter: str) -> TableRow:
    """The row in cells, whether or not its quotes are closed."""
    if not row.is_unsplit:
        return row
    if delimiter == SPACES:
        return TableRow(row.line, [word.text for word in words(row.text)] or [""])
    reader = _csv_reader([row.text[: csv.field_size_limit()]], delimiter)
    return TableRow(row.line, [*map(trim, next(reader)), *row.cells[1:]])


def _csv_reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_header(sheet: Sheet, columns: Sequence[str]) -> Header:
    """The names above a table that should have `columns`, and what divides its cells."""
    if not sheet.filled_rows:
        raise InputError(f"{sheet.name} is empty. Save the table again, with column names on top.")
    if sheet.starts_with_header:
        return Header(sheet.name, 1, IN_CELLS, sheet.rows[0].cells)
    wanted = {loosely(column) for column in columns}
    header = _delimited_header(sheet, wanted)
    if header is None or not _heads_numbers(sheet, header):
        header = _spaced_header(sheet, wanted, header)
    if header is None:
        raise InputError(
            f"{sheet.name} starts with {quoted(sheet.filled_rows[0].text)} and has no column "
            f"names. Add a first line that names the columns, including {', '.join(columns)}."
        )
    return _with_row_names(sheet, header)


def _first_rows(sheet: Sheet, header: Header) -> list[TableRow]:
    below = sheet.rows[header.line : header.line + _ROWS_SAMPLED]
    return [
        row for row in below if row.text.strip() and not _is_comment(row.text, header.delimiter)
    ]


def _heads_numbers(sheet: Sheet, header: Header) -> bool:
    """Whether most rows below a header have several cells, with a number among them."""
    rows = [split_line(row, header.delimiter).cells for row in _first_rows(sheet, header)]
    count = sum(len(cells) > 1 and any(map(is_numeric, cells)) for cells in rows)
    # Decimal commas between spaces would pass for delimiters under a title with a comma.
    is_cut = any(re.fullmatch(r"[\d\s.-]*\d\s+-?\d+", cell) for cells in rows for cell in cells)
    return header.width > 1 and 2 * count > len(rows) and not is_cut


def _spaced_header(sheet: Sheet, wanted: set[str], delimited: Header | None) -> Header | None:
    """The header of columns between spaces, unless the `delimited` one fits better."""
    if (found := find_spaced_header(sheet, wanted)) is None:
        return delimited
    names = [name.text for name in found.names]
    spaced = Header(sheet.name, found.line, SPACES, names, found.names if found.is_aligned else ())
    if delimited is None:
        return spaced
    own, other = (len(wanted.intersection(map(loosely, x))) for x in (names, delimited.names))
    if own != other:
        return spaced if own > other else delimited
    if len(names) == 1:  # "1 234" is one number, unless the 1 names the row.
        rows = [split_line(row, SPACES).cells for row in _first_rows(sheet, spaced)]
        is_quoted = all(row.text.startswith('"') for row in _first_rows(sheet, spaced))
        return spaced if is_quoted or count_up([cells[0] for cells in rows]) else delimited
    return spaced if spaced.line > delimited.line or delimited.width == 1 else delimited


def count_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _with_row_names(sheet: Sheet, header: Header) -> Header:
    """The header with an unnamed first column, if it is one short as R's write.table leaves it."""
    below = [(row, split_line(row, header.delimiter).cells) for row in _first_rows(sheet, header)]
    longer = [(row, own) for row, own in below if len(own) == len(header.names) + 1 and own[0]]
    if 2 * len(longer) <= len(below):
        return header
    rows, cells = zip(*longer, strict=True)
    first, last = ([own[index] for own in cells] for index in (0, header.width))
    is_quoted = all(row.text.lstrip().startswith('"') for row in rows)
    is_filled = any(last) if is_quoted else all(last) and len(longer) == len(below)
    if not is_filled or len(set(first)) < len(first):
        return header
    start = f"{header.file}, line {header.line} has one name fewer than its rows have cells"
    if header.delimiter == ",":
        # Decimal commas make the same shape.
        is_plain = count_up(first) or "." in decimal_marks(chain(*cells))
        is_subset = all(map(str.isdecimal, first)) and len(longer) == len(below)
        if not (is_quoted and (is_plain or is_subset)):
            return header
        if not is_plain and all(_has_adjacent_integers(own[1:]) for own in cells):
            warn(
                f"{start}, so the first column was taken for row names, as in R's write.table. If "
                "a comma in each row is a decimal mark instead, put quotes around those numbers."
            )
    elif header.aligned:
        if any(words(row.text)[0].end >= header.aligned[0].start for row in rows):
            return header
    elif not is_quoted:
        if any(map(is_numeric, first)) and not count_up(first):
            raise InputError(
                f"{start}. Either the first column has no name, as in R's write.table, or "
                "another has none. Add the name that is missing."
            )
        warn(
            f"{start}, so the first column was taken for row names, as in R's write.table. If "
            "it is another that has no name, add that name."
        )
    return replace(header, names=["", *header.names], aligned=())


def _has_adjacent_integers(cells: Sequence[str]) -> bool:
    return any(a.lstrip("-").isdecimal() and b.isdecimal() for a, b in pairwise(cells))


def _delimited_header(sheet: Sheet, wanted: set[str]) -> Header | None:
    """The row and delimiter that give most of the `wanted` names, or else most of any kind."""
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
            texts = [loosely(cell) for cell in names if cell and not is_numeric(cell)]
            found = wanted.intersection(map(loosely, names) if numbers_are_names else texts)
            score = (len(found), not is_comment, len(texts))
            # A title such as "Portal, rain, daily" names the column too, but has no rows.
            was_title = best is not None and best.line < row.line and not has_rows
            is_as_good = bool(wanted) and found == wanted and score[:2] == best_score[:2]
            if texts and (score > best_score or (was_title and is_as_good)):
                best = Header(sheet.name, last_line, delimiter, names)
                best_score, has_rows = score, False
                positions = [i for i, cell in enumerate(names) if loosely(cell) in wanted]
    return best if best and (best_score[0] or any(map(str.isalpha, "".join(best.names)))) else None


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
        elif header.delimiter == SPACES:
            if _FOOTNOTE.match(line.lstrip()):
                yield TableRow(row.line, [line.strip()])
            elif line.strip() and not RULE.fullmatch(line):
                cells = split_at_spaces(header.file, row, header.width, header.aligned)
                yield TableRow(row.line, cells)
        elif any(cells := _split_record(row, below, header)):
            yield TableRow(row.line, cells + row.cells[1:])
    if commented_out:
        warn(
            f"{header.file}: skipped {len(commented_out)} row(s) that start with #, first on line "
            f"{commented_out[0]}. Remove the # from any that are data."
        )


def _split_record(row: TableRow, below: Iterator[TableRow], header: Header) -> list[str]:
    """The cells of a line. A quoted cell may run on, and take further lines from `below`."""
    if header.width > 1 and '"' not in row.cells[0]:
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
    cells = line.replace('"', "").split(None if header.delimiter == SPACES else header.delimiter)
    return len(cells) >= header.width and any(is_numeric(trim(cell)) for cell in cells)


def data_rows(sheet: Sheet, header: Header, columns: Sequence[str]) -> list[TableRow]:
    """The rows of data and of totals. Units and footnotes are skipped with a warning."""
    rows = [row for row in _rows_below(sheet, header) if not _is_header(row, header, columns)]
    skipped = []
    if len(rows) > 1 and _is_units(rows[0], header):
        skipped.append((rows.pop(0), "units"))
    end = _start_of_footer(rows, header)
    warn_of_skipped(sheet.name, skipped + [(row, "a note") for row in rows[end:]])
    if not rows:
        raise InputError(
            f"{sheet.name} has no data below its header on line {header.line}. Add rows."
        )
    _check_lengths(rows[:end], header)
    return rows[:end]


def warn_of_skipped(file: str, rows: Sequence[tuple[TableRow, str]]) -> None:
    """One warning for rows that were skipped, each with what it was taken for."""
    first = [f"line {row.line}, {quoted(row.text)}, as {why}" for row, why in rows[:5]]
    more = f"; and {len(rows) - 5} more" if len(rows) > 5 else ""
    if rows:
        warn(
            f"{file}: skipped {'; '.join(first)}{more}. Delete such lines to silence this warning."
        )


def first_cell(row: TableRow) -> str:
    return next(filter(None, row.cells))


def _is_header(row: TableRow, header: Header, columns: Sequence[str]) -> bool:
    """Whether a row repeats the header. One that starts another table is refused."""
    if any(map(is_numeric, row.cells)) and row.cells != header.names:
        return False
    texts = [loosely(cell) for cell in row.cells if cell]
    if texts == [loosely(name) for name in header.names if name]:
        return True
    # Its delimiter may differ too, as when a title was taken for the header.
    parts = [loosely(part.strip('"')) for text in texts for part in re.split("[;\t|]", text)]
    wanted = set(map(loosely, columns))
    if wanted and any(len(names) > 1 and wanted.issubset(names) for names in (texts, parts)):
        raise InputError(
            f"{header.file}, line {row.line}: {quoted(row.text)} starts a second table with other "
            "columns. Give each table its own file or, if the lines above it are a title, start "
            "them with #."
        )
    return False


def _is_units(row: TableRow, header: Header) -> bool:
    filled = [cell for cell in row.cells if not is_missing(cell)]
    if any(map(is_numeric, filled)) or any(map(is_spreadsheet_error, filled)):
        return False
    is_short = header.delimiter == SPACES and len(row.cells) < header.width
    return not row.cells[0] or is_short or 2 * sum(map(is_unit, filled)) >= max(len(filled), 1)


def _start_of_footer(rows: Sequence[TableRow], header: Header) -> int:
    start = len(rows)
    while start and _is_note(rows[start - 1], header):
        start -= 1
    return start or len(rows)


def _is_note(row: TableRow, header: Header) -> bool:
    label = first_cell(row)
    # A single word, or text under a later column, may be a row with mistyped or missing values.
    is_alone = header.width > 1 and not any(row.cells[1:])
    is_sentence = is_alone and len(label.split()) > 1 and not is_numeric(label)
    return is_sentence or _FOOTNOTE.match(label) is not None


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
                "Name every column, even one of row names, and put quotes around cells that "
                "contain the delimiter, such as decimal commas."
            )
        # A decimal comma can push an empty last cell out, which looks like a trailing comma.
        may_be_shifted = has_commas and len(row.cells) > len(header.names) and len(lengths) > 1
        if len(row.cells) < width or (may_be_shifted and _may_hide_decimal_comma(row)):
            uneven.append(row)
    # A spreadsheet pads the short header of R's write.table at the wrong end.
    has_unnamed_last = header.names[0] and all(row.cell(width) for row in rows)
    if has_unnamed_last and count_up([row.cells[0] for row in rows]):
        warn(
            f"{header.file}, line {header.line}: column {width + 1} has no name, and was ignored. "
            "If the first column holds row numbers, as from R's write.table, move the names one "
            "column to the right; otherwise name the last."
        )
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
