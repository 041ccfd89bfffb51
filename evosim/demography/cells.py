"""The cells of a stage matrix: reading their positions, and naming them in messages."""

import math
import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from evosim.common.errors import InputError
from evosim.tables.cells import is_numeric, loosely, quoted
from evosim.tables.table import Rows, Table

MOST_STAGES = 100

_ROWS, _COLUMNS = ("row", "to", "to_stage", "i"), ("col", "column", "from", "from_stage", "j")
LONG_LAYOUTS = (
    ("row", "col"),
    ("row", "column"),
    ("to_stage", "from_stage"),
    ("to", "from"),
    ("i", "j"),
)
WIDE_LAYOUTS = (("a11",), ("a1_1",), ("a1.1",), ("a0101",), ("a12", "a21"))
_WIDE_NAME = re.compile(r"a(\d{1,3})[ .]?(\d{1,3})")


class Positions(NamedTuple):
    cells: list[tuple[int, int]]  # From 0, for each row of the table.
    stages: list[str] | None


def numbered(count: int) -> list[str]:
    return [str(i + 1) for i in range(count)]


def cell_name(row: int, column: int, stages: Sequence[str] | None = None) -> str:
    is_named = stages and list(stages) != numbered(len(stages))
    between = f" (from {stages[column]} to {stages[row]})" if stages and is_named else ""
    return f"row {row + 1}, column {column + 1}{between}"


def stage_names(stages: Sequence[object] | None, count: int) -> tuple[str, ...]:
    if count > MOST_STAGES:
        raise InputError(f"There are {count} stages; the limit is {MOST_STAGES}. Merge some.")
    return distinct_names("stages", numbered(count) if stages is None else stages, count)


def distinct_names(what: str, given: Sequence[object], count: int) -> tuple[str, ...]:
    names = tuple(map(str, given))
    if len(names) != count:
        raise InputError(f"{what} has {len(names)} names, but {count} are needed. Give {count}.")
    if len(set(names)) < count:
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{what} has {quoted(twice)} twice. Give each a name of its own.")
    return names


def position_columns(table: Table) -> set[int]:
    return {index for name in _ROWS + _COLUMNS if (index := table.find(name)) is not None}


def long_positions(table: Table, rows: Rows) -> Positions:
    """The cell that each row of a long table holds, from stages' numbers, names, or both."""
    pairs = [(table.find(to), table.find(start)) for to, start in LONG_LAYOUTS]
    present = [(to, start) for to, start in pairs if to is not None and start is not None]
    texts = [table.labels([index], rows) for index in present[0]]
    if _are_names(table.columns[present[0][0]], texts[0]):
        _check_spelling(table, rows, present[0], texts)
        stages = _stage_order(*texts)
        number = {name: i for i, name in enumerate(stage_names(stages, len(stages)))}
        return Positions([(number[a], number[b]) for a, b in zip(*texts, strict=True)], stages)
    to, start = (_indices(table, index, rows) for index in present[0])
    cells = list(zip(to, start, strict=True))
    if len(present) == 1:
        return Positions(cells, None)
    names: dict[int, str] = {}
    for column, indices in zip(present[1], (to, start), strict=True):
        for row, index in zip(rows, indices, strict=True):
            label = row.cell(column)
            if label and loosely(names.setdefault(index, label)) != loosely(label):
                raise InputError(
                    f"{table.place(row, column)}: stage {index + 1} is {quoted(label)} here, but "
                    f"{quoted(names[index])} elsewhere. Give each stage one number and one name."
                )
    return Positions(cells, [names.get(i, str(i + 1)) for i in range(max(to + start) + 1)])


def _stage_order(to: list[str], start: list[str]) -> list[str]:
    """With every cell there, the column that runs fastest lists the stages in order.

    Where cells are left out that column skips stages, and the one that is sorted does not.
    """
    if len(set(zip(to, start, strict=True))) == len({*to, *start}) ** 2:
        first = max(to, start, key=lambda cells: len(set(cells[:2])))
    else:
        first = min(to, start, key=lambda cells: len(list(groupby(cells))) - len(set(cells)))
    return list(dict.fromkeys([*first, *to, *start]))


def _check_spelling(
    table: Table, rows: Rows, columns: Sequence[int], texts: list[list[str]]
) -> None:
    """Names such as S and s are two stages if each is both entered and left."""
    on_both_sides = set(texts[0]) & set(texts[1])
    usual = {loosely(name): name for name in sorted(on_both_sides)}
    for column, cells in zip(columns, texts, strict=True):
        for name in (name for name in dict.fromkeys(cells) if name not in on_both_sides):
            if (other := usual.setdefault(loosely(name), name)) != name:
                raise InputError(
                    f"{table.place(rows[cells.index(name)], column)}: the stage is {quoted(name)} "
                    f"here, but {quoted(other)} elsewhere. Spell them alike."
                )


def _are_names(column: str, cells: Sequence[str]) -> bool:
    """Stages may be called 1, 2 and 3+; but among rows' numbers, a word is a slip."""
    words = sum(not is_numeric(cell) for cell in cells)
    return words > (len(cells) / 2 if loosely(column) in ("row", "i") else 0)


def _indices(table: Table, index: int, rows: Rows) -> list[int]:
    values = table.values(index, rows)
    for bad in np.flatnonzero(~np.isin(values, range(1, MOST_STAGES + 1)))[:1]:
        raise InputError(
            f"{table.place(rows[bad], index)} is {quoted(rows[bad].cell(index))}. "
            f"Number the stages from 1, up to at most {MOST_STAGES}."
        )
    return [int(value) - 1 for value in values]


def wide_positions(table: Table) -> dict[tuple[int, int], int]:
    """The column of each cell, from names such as a12 or a10_2."""
    named = {i: loosely(name) for i, name in enumerate(table.columns)}
    named = {i: name for i, name in named.items() if _WIDE_NAME.fullmatch(name)}
    size = min(MOST_STAGES, max(9, math.ceil(len(named) ** 0.5)))
    columns: dict[tuple[int, int], int] = {}
    for index, name in named.items():
        cells = [cell for cell in _splits(name[1:]) if min(cell) >= 0 and max(cell) < size]
        if len(cells) != 1:
            raise InputError(
                f'{table.name}: the column "{table.columns[index]}" names no single cell of a '
                "matrix of this size. Count from 1, and part the row from the column, as in a1_11."
            )
        if columns.setdefault(cells[0], index) != index:
            raise InputError(
                f"{table.name}: columns {columns[cells[0]] + 1} and {index + 1} both hold "
                f"{cell_name(*cells[0])}. Rename or delete one."
            )
    return columns


def _splits(digits: str) -> list[tuple[int, int]]:
    """The cells that the digits of a name could mean: 111 is 1, 11 or 11, 1."""
    if not digits.isdigit():
        parts = [re.split("[ .]", digits)]
    elif len(digits) % 2 == 0:
        parts = [[digits[: len(digits) // 2], digits[len(digits) // 2 :]]]
    else:
        parts = [[digits[:i], digits[i:]] for i in range(1, len(digits)) if digits[i] != "0"]
    return [(int(row) - 1, int(column) - 1) for row, column in parts]
