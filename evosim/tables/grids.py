"""Square grids of numbers, with or without names above and beside them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.tables.cells import (
    UNCALCULATED,
    is_missing,
    is_numeric,
    is_spreadsheet_error,
    loosely,
    quoted,
    readings,
)
from evosim.tables.layout import DELIMITERS, IN_CELLS, Header, count_up, split_line
from evosim.tables.sheets import MOST_TITLE_LINES, Sheet, TableRow
from evosim.tables.spaces import SPACES
from evosim.tables.table import Table
from evosim.tables.totals import last_digit

_NOT_CELLS = re.compile(r'\s*(?:"?#(?![A-Z/0]+[!?]|N/A)|```|"?sep=|[\s|:]*---[\s|:-]*$)', re.I)
# What R and pandas call rows and columns that have no names.
_UNNAMED = re.compile(r"[VX]?\d+|\[\d*,\d*\]")
_CORNER = re.compile(r"^(?:stage|class|age|size|row|rate|index)s?$|\b(?:to|from)\b")
_TOTALS = ("total", "totals", "sum", "sums")
_LINES_SAMPLED = 50
_MOST_COLUMNS = 1000

# The names above, those beside, and the rows of numbers.
_Parts = tuple[list[str] | None, list[str] | None, list[TableRow]]


class Grid(NamedTuple):
    values: np.ndarray  # NaN where a cell is missing.
    names: list[str] | None
    lines: list[int]


def holds_numbers(sheet: Sheet) -> bool:
    """Whether a sheet could be more than a page of notes."""
    _, rows = _split_sheet(sheet)
    return any(_count_numbers(row.cells) > 1 for row in rows if row.line <= MOST_TITLE_LINES)


def read_grid(sheet: Sheet, *, decimal: str | None, most: int, otherwise: str = "") -> Grid:
    """A grid of at `most` so many rows. If there is none, `otherwise` offers other layouts."""
    if (count := len(sheet.filled_rows)) > most + MOST_TITLE_LINES:
        raise InputError(
            f"{sheet.name} has {count:,} lines, and a square grid at most {most} rows. "
            f"Check that it is the right file. {otherwise}".rstrip()
        )
    delimiter, rows = _split_sheet(sheet)
    above, beside, rows = _by_names(sheet.name, rows) or _by_shape(
        _without_margins(_body(sheet, rows, otherwise))
    )
    size, width = len(rows), len(rows[0].cells) if rows else 0
    if size != width or not size:
        raise InputError(
            f"{sheet.name} has {size} row(s) of {width} number(s), which is no square grid. "
            f"Give it as many rows as columns, without totals or notes. {otherwise}".rstrip()
        )
    if size > most:
        raise InputError(f"{sheet.name} has {size} rows; the limit is {most}. Make it smaller.")
    columns = above or [str(i + 1) for i in range(size)]
    table = Table(Header(sheet.name, 0, delimiter, columns), rows, decimal)
    values = np.column_stack([table.values(i, rows) for i in range(size)])
    above, beside = (None if _are_unnamed(names) else names for names in (above, beside))
    for column_name, row_name in zip(above or [], beside or [], strict=False):
        if _name_key(column_name) != _name_key(row_name):
            raise _unmatched(sheet.name, column_name)
    return Grid(values, beside or above, [row.line for row in rows])


def _split_sheet(sheet: Sheet) -> tuple[str, list[TableRow]]:
    """The delimiter and the rows of cells. A grid may have no header, so its numbers decide."""
    if "grid" not in sheet.found:
        delimiter = _delimiter(sheet.filled_rows[:_LINES_SAMPLED])
        sheet.found["grid"] = delimiter, _with_corner(_split(sheet.filled_rows, delimiter))
    return sheet.found["grid"]


def _split(rows: Sequence[TableRow], delimiter: str) -> list[TableRow]:
    rows = [row for row in rows if not (row.cells[0] and _NOT_CELLS.match(row.text))]
    rows = [split_line(row, delimiter) for row in rows]
    return [row for row in rows if any(row.cells)]


def _delimiter(sample: Sequence[TableRow]) -> str:
    def numbers_found(delimiter: str) -> int:
        rows = _split([row for row in sample if row.is_unsplit or delimiter == IN_CELLS], delimiter)
        cells = [cell for row in rows if len(row.cells) > 1 for cell in row.cells]
        return _count_numbers([cell for cell in cells if not cell.endswith(",")])

    best = max(DELIMITERS, key=numbers_found)
    # Names may hold spaces, so those divide cells only when nothing else does, or when the commas
    # are decimal marks.
    has_decimal_commas = best == "," and numbers_found(SPACES) >= numbers_found(best)
    is_divided = numbers_found(best) > 1 and not has_decimal_commas
    return best if is_divided or numbers_found(SPACES) < 4 else SPACES


def _with_corner(rows: list[TableRow]) -> list[TableRow]:
    """The rows, with the empty corner that R's write.table leaves out of the line of names."""
    for position, row in enumerate(rows[:_LINES_SAMPLED]):
        names = [_name_key(cell) for cell in row.cells if cell]
        below = rows[position + 1 : position + 1 + len(names)]
        is_short = row.cells[0] and all(one.cell(len(names)) for one in below)
        if is_short and sorted(names) == sorted(_name_key(one.cells[0]) for one in below):
            return [*rows[:position], TableRow(row.line, ["", *row.cells]), *rows[position + 1 :]]
    return rows


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(is_numeric(cell) or cell == UNCALCULATED for cell in cells)


def _are_words(cells: Sequence[str]) -> bool:
    words = sum(
        not (is_numeric(cell) or is_missing(cell) or is_spreadsheet_error(cell)) for cell in cells
    )
    return words > 0 and words >= _count_numbers(cells)


def _are_unnamed(names: list[str] | None) -> bool:
    if not names or not all(map(_UNNAMED.fullmatch, names)):
        return not names
    return count_up([re.sub(r"\D", "", name) for name in names])


def _body(sheet: Sheet, rows: list[TableRow], otherwise: str) -> list[TableRow]:
    """The rows of the grid, without the titles above it and the notes below."""
    numbers = [_count_numbers(row.cells) for row in rows]
    if not any(numbers):
        raise InputError(f"{sheet.name} holds no numbers. Check that it is the right file.")
    first = next(i for i, count in enumerate(numbers) if count >= min(2, max(numbers)))
    end = max(i for i, count in enumerate(numbers) if count) + 1
    width = max(sum(map(bool, row.cells)) for row in rows[first:end])
    # Upwards from there: rows that are mostly empty, as in a triangle, and at most one of names.
    while first and (numbers[first] or not _are_words(rows[first].cells)):
        filled = [cell for cell in rows[first - 1].cells if cell]
        is_title = len(filled) < max(2, width - 1) and "1" not in filled[-1:]
        if is_title or (width > 2 and numbers[first - 1] == 1 and re.search(r"\d{4}$", filled[-1])):
            break
        first -= 1
    for row, count in zip(rows[first + 1 : end], numbers[first + 1 : end], strict=True):
        if not count and _are_words(row.cells[1:] if any(row.cells[1:]) else row.cells):
            raise InputError(
                f"{sheet.name}, line {row.line}: {quoted(' '.join(row.cells).strip())} stands "
                f"among the numbers. Give each grid its own file or sheet. {otherwise}".rstrip()
            )
    if end < len(rows):
        warn(f"{sheet.name}: skipped line {rows[end].line} and any below it, as notes.")
    return rows[first:end]


def _without_margins(rows: list[TableRow]) -> list[TableRow]:
    used = [i for row in rows for i, cell in enumerate(row.cells) if cell]
    kept = range(min(used), max(used) + 1)
    return [TableRow(row.line, [row.cell(i) for i in kept]) for row in rows]


def _by_shape(rows: list[TableRow]) -> _Parts:
    """Tell names from numbers in a grid whose rows and columns share no names."""
    top, side = rows[0].cells, [row.cells[0] for row in rows[1:]]
    if len(top) == len(rows) > 1 and top[0] and not top[-1] and _are_words(top):
        top = ["", *top[:-1]]  # R's write.table leaves out the corner.
    # Beside rows that count up, only the corner tells a name from a first entry.
    is_corner = not top[0] or _CORNER.search(loosely(top[0])) is not None
    has_both = len(top) == len(rows) > 1 and not is_numeric(top[0])
    has_both &= top[1:] == side or (
        is_corner and count_up(side) and (_are_words(top[1:]) or count_up(top[1:]))
    )
    # Names that are numbers are known only by the shape that they leave.
    has_top = has_both or _are_words(top[1:] or top)
    has_top |= len(rows) == len(top) + 1 and count_up(top)
    rows = rows[has_top:]
    side = [row.cells[0] for row in rows]
    has_side = has_both or _are_words(side)
    return (
        top[has_side:] if has_top else None,
        side if has_side else None,
        [TableRow(row.line, row.cells[has_side:]) for row in rows],
    )


def _name_key(name: str) -> str:
    """R's read.csv puts periods for spaces and hyphens in a column's name, and X before a digit."""
    return re.sub(r"^x(?=\d)|[ .-]", "", loosely(name))


def _by_names(name: str, rows: list[TableRow]) -> _Parts | None:
    """Where rows and columns share names, those tell the grid from totals, units and notes."""
    for position, header in enumerate(rows[:_LINES_SAMPLED]):
        keys, below = list(map(_name_key, header.cells)), rows[position + 1 :]
        if _count_numbers(header.cells) or len(keys) > _MOST_COLUMNS:
            continue
        for side in {0, 1, len(keys) - 1}:
            labels = [_name_key(row.cell(side)) for row in below[:_MOST_COLUMNS]]
            shared = set(keys[:side] + keys[side + 1 :]).intersection(labels) - {""}
            if len(stages := shared.difference(_TOTALS)) > 1:
                if "sum" in shared:
                    whole = _named_parts(name, header, below, side, stages | {"sum"})
                    if _sum_is_a_stage(name, whole):
                        return whole
                return _named_parts(name, header, below, side, stages)
    return None


def _sum_is_a_stage(name: str, parts: _Parts) -> bool:
    """Whether "Sum" is a name such as summer's: neither its row nor its column adds up."""
    _, names, rows = parts
    at = list(map(_name_key, names or ())).index("sum")
    by_row = [row.cells for row in rows]
    for lines in (by_row, list(zip(*by_row, strict=True))):
        if all(_is_sum(line, at) for i, line in enumerate(lines) if i != at):
            return False
    if at == len(rows) - 1:
        warn(
            f"{name}: line {rows[at].line} is called Sum but does not "
            "add up, so it was read as part of the grid. If it is a total, delete its row and "
            "column; if not, another name silences this warning."
        )
    return True


def _is_sum(cells: Sequence[str], at: int) -> bool:
    """Whether one of the cells is the sum of the others, within their rounding."""
    values = [min(readings(cell).values(), key=abs, default=0.0) for cell in cells]
    units = [last_digit(cell, x) for cell, x in zip(cells, values, strict=True) if x % 1]
    gap = abs(sum(values) - 2 * values[at])
    return gap <= len(units) * min(units, default=0) / 2 + 1e-9 * abs(values[at])


def _named_parts(
    name: str, header: TableRow, below: list[TableRow], side: int, shared: set[str]
) -> _Parts:
    rows: dict[str, TableRow] = {}
    for row in below:
        key = _name_key(row.cell(side))
        if key in shared and rows.setdefault(key, row) is not row:
            raise InputError(
                f"{name}: the row {quoted(row.cell(side))} is repeated, on lines {rows[key].line} "
                f"and {row.line}. Keep one; give each grid a file or sheet of its own."
            )
        if key not in shared:
            _leave_out(name, row.cell(side), row.cells, f"line {row.line}")
    columns, keys = [], list(map(_name_key, header.cells))
    for index in range(max(len(row.cells) for row in (header, *rows.values()))):
        cells = [row.cell(index) for row in rows.values()]
        if index != side and _name_key(header.cell(index)) in shared:
            columns.append(index)
        elif index != side and not (index == 0 and count_up(cells)):  # Those are row numbers.
            _leave_out(name, header.cell(index), cells, f"column {index + 1}")
    if len(columns) > len(shared):
        counts = Counter(keys[index] for index in columns)
        twice = next(header.cells[index] for index in columns if counts[keys[index]] > 1)
        raise InputError(f"{name}: the column {quoted(twice)} is repeated. Keep one.")
    order = list(rows)
    columns.sort(key=lambda index: order.index(keys[index]))
    return (
        [header.cells[index] for index in columns],
        [row.cell(side) for row in rows.values()],
        [TableRow(row.line, [row.cell(index) for index in columns]) for row in rows.values()],
    )


def _leave_out(name: str, label: str, cells: Sequence[str], place: str) -> None:
    """A row or column outside the grid may hold numbers only if it is a total."""
    if _count_numbers(cells):
        if _name_key(label) not in _TOTALS:
            raise _unmatched(f"{name}, {place}", label)
        warn(f"{name}: skipped {place}, {quoted(label)}, as a total.")


def _unmatched(place: str, label: str) -> InputError:
    return InputError(
        f"{place}: {quoted(label)} does not name both a row and a column. Give the rows and the "
        "columns of a square grid the same names, and put no other numbers beside them."
    )
