"""Tell a table's data from its units, totals and footnotes."""

import re
from collections.abc import Iterable, Sequence

from evosim.common.errors import InputError, warn
from evosim.tables.cells import is_missing, is_number, loosely, quoted
from evosim.tables.layout import Header, Row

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


def data_rows(
    rows: Iterable[Row], header: Header, *, name: str, columns: Sequence[str]
) -> list[Row]:
    """The rows that hold data; others are skipped with a warning."""
    kept = _without_repeated_headers(rows, header, name, columns)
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
        listed = "; ".join(f"line {row.line}, {_shown(row)}, as {why}" for row, why in skipped[:5])
        more = f"; and {len(skipped) - 5} more" if len(skipped) > 5 else ""
        warn(f"{name}: skipped {listed}{more}. Delete such lines to silence this warning.")
    if not data:
        raise InputError(f"{name} has no data below its header on line {header.line}. Add rows.")
    _check_lengths(data, header, name)
    return data


def doubtful_rows(rows: Sequence[Row], column: int) -> set[int]:
    """Indices of rows that may be summaries or notes, and cannot be skipped with certainty."""
    doubtful = {i for i, row in enumerate(rows) if _MENTIONS_SUMMARY.search(_label(row))}
    if column > 0:  # Otherwise, reading the first cell as a number is the check.
        labels = [row.cells[0] for row in rows]
        for is_usual in (bool, lambda label: label.lstrip("+-−")[:1].isdigit()):
            usual = [is_usual(label) for label in labels]
            count = sum(usual)
            if count > max(1, len(rows) / 2) and all(usual[:count]):
                doubtful.update(
                    i for i in range(count, len(rows)) if not (labels[i] and is_missing(labels[i]))
                )
    return doubtful | _undated_rows(rows, column)


def _undated_rows(rows: Sequence[Row], column: int) -> set[int]:
    """Rows with a value but no year, where the rest have one: subtotals, under any label."""
    undated = set()
    for other in set(range(len(rows[0].cells))) - {column}:
        rest = {i: r.cell(other) for i, r in enumerate(rows) if not _YEAR.match(r.cell(other))}
        is_usual = len(rows) - len(rest) > max(1, len(rows) / 2)
        if is_usual and not any(cell[:1].isdigit() for cell in rest.values()):
            # NA says that the year is unknown, not that the row has none.
            undated |= {i for i, cell in rest.items() if not (cell and is_missing(cell))}
    return {i for i in undated if not is_missing(rows[i].cell(column))}


def _label(row: Row) -> str:
    return next(filter(None, row.cells))


def _shown(row: Row) -> str:
    return quoted(" ".join(filter(None, row.cells)))


def _without_repeated_headers(
    rows: Iterable[Row], header: Header, name: str, columns: Sequence[str]
) -> list[Row]:
    names = [loosely(cell) for cell in header.names if cell]
    wanted = {loosely(column) for column in columns}
    kept = []
    for row in rows:
        if not any(map(is_number, row.cells)) or row.cells == header.names:
            words = [loosely(cell) for cell in row.cells if cell]
            if words == names:
                continue
            # Its delimiter may differ too, as when a title was taken for the header.
            parts = [loosely(part.strip('"')) for c in words for part in re.split("[;\t|]", c)]
            if wanted and any(len(x) > 1 and wanted.issubset(x) for x in (words, parts)):
                raise InputError(
                    f"{name}, line {row.line}: {_shown(row)} starts a second table with other "
                    "columns. Give each table its own file or, if the lines above it are a "
                    "title, start them with #."
                )
        kept.append(row)
    return kept


def _is_units(row: Row) -> bool:
    if any(map(is_number, row.cells)):
        return False
    return not row.cells[0] or all(_UNIT.fullmatch(cell) for cell in row.cells if cell)


def _numeric_columns(rows: Sequence[Row], header: Header) -> set[int]:
    sample = rows[:100]
    counts = (sum(is_number(row.cell(i)) for row in sample) for i in range(header.width))
    return {i for i, count in enumerate(counts) if 2 * count >= len(sample)}


def _start_of_footer(rows: Sequence[Row], header: Header, numeric: set[int]) -> int:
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


def _may_be_footer(row: Row, header: Header) -> bool:
    label = _label(row)
    if _SUMMARY.fullmatch(label) or _STATISTIC.fullmatch(label) or _FOOTNOTE.match(label):
        return True
    # A single word, or text under a later column, may be a row with mistyped or missing values.
    is_alone = header.width > 1 and not any(row.cells[1:])
    return is_alone and len(label.split()) > 1 and not is_number(label)


def _check_lengths(rows: Sequence[Row], header: Header, name: str) -> None:
    width, has_commas = header.width, header.delimiter == ","
    lengths = {len(row.cells) for row in rows}
    uneven = []
    for row in rows:
        extra = row.cells[width:]
        # Spreadsheets give notes beside the table an unnamed column.
        is_split_number = has_commas and extra and extra[0][:1].isdigit()
        if any(row.cells[len(header.names) :]) or is_split_number:
            raise InputError(
                f"{name}, line {row.line}: {quoted(header.delimiter.join(row.cells))} has more "
                f"cells than the {width} that the header names. Name every column, and put "
                "quotes around cells that contain the delimiter, such as decimal commas."
            )
        # A decimal comma can push an empty last cell out, which looks like a trailing comma.
        may_be_shifted = has_commas and len(row.cells) > len(header.names) and len(lengths) > 1
        if len(row.cells) < width or (may_be_shifted and _may_hide_decimal_comma(row)):
            uneven.append(row)
    if uneven:
        warn(
            f"{name}, line {uneven[0].line}: {len(uneven[0].cells)} cell(s) under {width} column "
            f"names ({len(uneven)} such row(s) in all). Cells were read from the left; check "
            "that each is in its column."
        )


def _may_hide_decimal_comma(row: Row) -> bool:
    return re.search(r"(?:^|,)-?\d+,\d+,", ",".join(row.cells)) is not None and not any(
        "." in cell and is_number(cell) for cell in row.cells
    )
