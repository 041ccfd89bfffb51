"""Read matrices: a long table, one to a row or a cell, a square grid in each sheet, or a census."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evosim.common.errors import InputError, suggest, warn
from evosim.demography import compadre
from evosim.demography.cells import (
    LONG_LAYOUTS,
    MOST_STAGES,
    WIDE_LAYOUTS,
    cell_name,
    numbered,
    stage_names,
)
from evosim.demography.census_files import CensusOptions, find_census, read_census
from evosim.demography.matrices import Matrices, check_entries
from evosim.demography.parts import sum_of_parts, young_in
from evosim.demography.square_tables import check_direction, check_grid
from evosim.tables.cells import is_numeric, listed, loosely, quoted
from evosim.tables.grids import holds_numbers, read_grid
from evosim.tables.sheets import File, Sheet, read_sheets
from evosim.tables.sites_and_years import (
    Where,
    YearRows,
    check_labels,
    choose_sheets,
    choose_years,
    is_site_column,
    true_years,
    year_columns,
)
from evosim.tables.table import Rows, Table, find_table

_OTHER_LAYOUTS = (
    "Or give a long table with the columns row, col and value, or a row for each matrix with the "
    "columns a11, a12 and so on. For a census of individuals, add --stage and --fate."
)
_VALUES = ("value", "A", "matA", "matrix_A", "entry")
# COMPADRE's names for the whole matrix, and for its survival, young and clones.
_PARTS = ("A", "U", "F", "C")
_PREFIXES = ("", "mat", "mat_", "matrix_")
_WIDE_NAME = re.compile(r"a(\d{1,3})[ .]?(\d{1,3})")


@dataclass(frozen=True)
class _Matrix:
    label: str
    values: np.ndarray
    stages: list[str] | None = None
    fertility: np.ndarray | None = None
    sites: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Options:
    where: Where
    matrix: str | Sequence[str] | None
    value: str | None
    decimal: str | None
    grid: bool
    has_births: bool


def read_matrices(
    source: Any,
    *,
    where: Where | None = None,
    matrix: str | Sequence[str] | None = None,
    value: str | None = None,
    births: Any = None,
    weights: Sequence[float] | Mapping[Any, float] | None = None,
    decimal: str | None = None,
    grid: bool = False,
    stage: str | None = None,
    fate: str | None = None,
    recruits: str | None = None,
    recruits_to: str | int | None = None,
    stages: str | Sequence[object] | None = None,
    missing_fate: str | None = None,
    pool: str | Sequence[str] | None = None,
    count: str | int | None = None,
) -> Matrices:
    """One population's years, from a path, a frame or a `File`, or from a list of those.

    `where` maps columns to the values to keep. `matrix` names the column or columns that tell the
    matrices apart, and `value` that of a long table's entries. `grid` says that a square table is
    a matrix, though it seems to have a column of years or ages.

    A census has a row for each individual and year, with the columns that `stage`, `fate` and
    `recruits` name. `recruits_to` is the recruits' stage, and `stages` gives the stages' order.
    `missing_fate` is "dead" or "unknown". `pool` names columns, such as plots, to count together.
    `count` names a column that says how many individuals each row stands for, or is 1.
    """
    several = isinstance(source, list | tuple) and not isinstance(source, File)
    sheets: list[Sheet] = []
    for number, one in enumerate(source if several else [source], 1):
        sheets += read_sheets(one, place="Matrices", number=number)
    if not sheets:
        raise InputError("There are no matrices. Give at least one file.")
    chosen, rest = choose_sheets(sheets, where or {})
    census = CensusOptions(stage, fate, recruits, recruits_to, stages, missing_fate, pool, count)
    if table := find_census(chosen, census, decimal):
        given = {"--value": value, "--births": births is not None, "--grid": grid}
        for flag in filter(given.get, given):
            raise InputError(f"{table.name} is a census of individuals. Leave out {flag}.")
        return read_census(table, census, where=rest, matrix=matrix, weights=weights)
    options = _Options(rest, matrix, value, decimal, grid, has_births=births is not None)
    if len(chosen) == 1:
        found = _read_sheet(chosen[0], options)
    else:
        found = _one_from_each(chosen, options, chosen_by_user=len(rest) < len(where or {}))
    unsplit = [one.label for one in found if one.fertility is None]
    if 0 < len(unsplit) < len(found):
        warn(
            f"U and F do not give the young of {listed(unsplit)}, so those of the other years were "
            "set aside too. Choose years with --where, or name the young's cells with --births."
        )
    return Matrices(
        [_labelled(one.values, one.stages) for one in found],
        names=[one.label or chosen[0].title for one in found],
        births=births,
        fertility=None if unsplit else [_labelled(one.fertility, one.stages) for one in found],
        weights=weights,
    )


def _labelled(values: np.ndarray | None, stages: list[str] | None) -> Any:
    if not stages:
        return values
    names = stage_names(stages, len(stages))
    return pd.DataFrame(values, index=names, columns=names)


def _one_from_each(
    sheets: list[Sheet], options: _Options, *, chosen_by_user: bool
) -> list[_Matrix]:
    """A year's matrix from each sheet or file, without pages of notes and means."""
    notes = [
        sheet
        for sheet in sheets
        if sheet.is_one_of_several and not holds_numbers(sheet)
        if not compadre.find_matrix_cells(sheet, options.decimal)
    ]
    if len(notes) < len(sheets):
        for sheet in notes:
            warn(f"{sheet.name} holds no matrix, and was skipped.")
        sheets = [sheet for sheet in sheets if sheet not in notes]
    if len(sheets) == 1:
        return _read_sheet(sheets[0], options)
    place, titles = "The sheets or files", [sheet.title for sheet in sheets]
    choose = f'Choose one, as in --where "sheet={titles[0]}", or put all the years in one table.'
    found = []
    for sheet in (sheets[i] for i in true_years(titles, place=place)):
        first, *more = _read_sheet(sheet, options)
        if more:
            raise InputError(f"{sheet.name} holds several matrices, beside other sheets. {choose}")
        found.append(replace(first, label=first.label or sheet.title))
    labels = [one.label for one in found]
    sites = {site for one in found for site in one.sites.items()}
    if len(sites) > len(dict(sites)):
        names = listed(sorted(f"{column} {site}" for column, site in sites))
        raise InputError(f"{place} hold several groups: {names}. {choose}")
    if len(set(labels)) < len(labels):
        raise InputError(f"{place} repeat a year, as sites would: {listed(labels)}. {choose}")
    found = [found[i] for i in true_years(labels, place=place)]
    labels = [one.label for one in found]
    check_labels(labels, place=place, column="sheet", chosen=chosen_by_user)
    return found


def _read_sheet(sheet: Sheet, options: _Options) -> list[_Matrix]:
    if table := find_table(sheet, LONG_LAYOUTS, decimal=options.decimal):
        return _read_long(table, options)
    if table := find_table(sheet, WIDE_LAYOUTS, decimal=options.decimal):
        return _read_wide(table, options)
    if table := compadre.find_matrix_cells(sheet, options.decimal):
        return _read_matrix_cells(table, options)
    grid = read_grid(sheet, decimal=options.decimal, most=MOST_STAGES, otherwise=_OTHER_LAYOUTS)
    if options.where or options.matrix or options.value:
        raise InputError(
            f"{sheet.name} is a square grid, which has no columns to choose by. "
            "Leave out --where, --matrix and --value."
        )
    if not options.grid:
        check_grid(sheet, grid, has_births=options.has_births)
    check_direction(sheet, grid)
    lines = np.tile(grid.lines, (len(grid.lines), 1)).T
    check_entries(grid.values, sheet.name, grid.names, lines)
    return [_Matrix("", grid.values, grid.names)]


def _sites(years: YearRows) -> dict[str, str]:
    """The one site that the rows are from, under each column that names it."""
    columns = years.table.other_columns(years.year_columns)
    row = years.rows[0]
    return {
        loosely(name): loosely(row.cell(i)) for i, name in columns.items() if is_site_column(name)
    }


def _part_columns(table: Table) -> dict[str, int]:
    found = {name: table.find(*(start + name for start in _PREFIXES)) for name in _PARTS}
    return {name: index for name, index in found.items() if index is not None}


def _read_long(table: Table, options: _Options) -> list[_Matrix]:
    used = {i for name in chain(*LONG_LAYOUTS) if (i := table.find(name)) is not None}
    dates = year_columns(table, options.matrix, used)
    parts = _part_columns(table)
    # Without a column of entries, survival and young are added up.
    is_summed = {"U", "F"} <= set(parts) and not options.value and table.find(*_VALUES) is None
    value = parts["U"] if is_summed else _value_column(table, options.value, used | set(dates))
    years = choose_years(table, options.where, dates)
    rows, labels = years.rows, years.labels
    positions, stages = long_positions(table, rows)
    years.check_one_population(
        positions,
        used={*used, value, *parts.values()},
        describe=lambda i: f"{_place(table, labels[i])}: {cell_name(*positions[i], stages)}",
        can_pool=True,
    )
    columns = _columns_to_read(None if is_summed else value, parts, options)
    numbers = {name: table.values(index, rows) for name, index in columns.items()}
    members: dict[str, list[int]] = {}
    for i, label in enumerate(labels):
        members.setdefault(label, []).append(i)
    found = []
    for label, own in members.items():
        places = [positions[i] for i in own]
        squares = {name: _square(places, one[own], np.nan) for name, one in numbers.items()}
        lines = _square(places, [rows[i].line for i in own], 0)
        found.append(_from_parts(years, label, squares, stages and stages[: len(lines)], lines))
    return found


def _columns_to_read(
    whole: int | None, parts: Mapping[str, int], options: _Options
) -> dict[str, int]:
    """The column of the `whole` matrix as "A", unless it is their sum; and those of its parts."""
    split = {name: parts[name] for name in "UFC" if name in parts}
    if whole is None:
        return split
    tells_young = {"U", "F"} & set(split) and whole not in split.values()
    return {"A": whole} | (split if tells_young and not options.has_births else {})


def _from_parts(
    years: YearRows,
    label: str,
    squares: Mapping[str, np.ndarray],
    stages: list[str] | None,
    lines: np.ndarray,
) -> _Matrix:
    """One year's matrix and its young, from what `_columns_to_read` holds."""
    place = _place(years.table, label)
    values = squares["A"] if "A" in squares else sum_of_parts(squares)
    check_entries(values, place, stages, lines)
    return _Matrix(label, values, stages, young_in(values, squares, place, lines), _sites(years))


def _square(positions: Collection[tuple[int, int]], entries: ArrayLike, fill: float) -> np.ndarray:
    """The smallest square matrix that has these entries, with `fill` elsewhere."""
    size = max(map(max, positions)) + 1
    matrix = np.full((size, size), fill)
    matrix[tuple(np.array(list(positions)).T)] = entries
    return matrix


def _place(table: Table, label: str) -> str:
    return f"{table.name}, matrix {quoted(label)}" if label else table.name


def _value_column(table: Table, given: str | None, used: set[int]) -> int:
    if given:
        return table.index(given)
    if (found := table.find(*_VALUES)) is not None:
        return found
    left = [name for name in table.other_columns(used).values() if not is_site_column(name)]
    if len(left) == 1:
        return table.index(left[0])
    raise InputError(
        f'{table.name} has no column "value". Name the column of entries with --value. '
        f"{suggest('value', left or filter(None, table.columns))}"
    )


def _read_wide(table: Table, options: _Options) -> list[_Matrix]:
    if options.value:
        raise InputError(f"{table.name} has a column for each cell. Leave out --value.")
    columns = _wide_positions(table)
    used = set(columns.values())
    years = _years_of_rows(table, options, used)
    rows, labels = years.rows, years.labels
    entries = np.column_stack([table.values(index, rows) for index in columns.values()])
    found = []
    for row, label, own in zip(rows, labels, entries, strict=True):
        values = _square(columns, own, np.nan)
        check_entries(values, _place(table, label), None, np.full(values.shape, row.line))
        found.append(_Matrix(label, values, sites=_sites(years)))
    return found


def _read_matrix_cells(table: Table, options: _Options) -> list[_Matrix]:
    columns = compadre.matrix_columns(table)
    parts = {name: i for name, i in _part_columns(table).items() if i in columns}
    if options.value:
        whole: int | None = table.index(options.value)
    elif "A" in parts or {"U", "F"} <= set(parts):
        whole = parts.get("A")
    elif len(columns) > 1 or parts:
        names = listed([table.columns[i] for i in columns])
        raise InputError(f'{table.name} has no column "matA". Choose among {names} with --value.')
    else:
        whole = columns[0]
    # The parts are those of A, and of no other column that --value may name.
    wanted = _columns_to_read(whole, parts if whole == parts.get("A") else {}, options)
    years = _years_of_rows(table, options, {*columns, *wanted.values()})
    compadre.warn_of_time_step(years)
    found = []
    for row, label in zip(years.rows, years.labels, strict=True):
        squares = compadre.matrices_in(table, row, wanted)
        lines = np.full(next(iter(squares.values())).shape, row.line)
        stages = compadre.stages_in(table, row, len(lines))
        found.append(_from_parts(years, label, squares, stages, lines))
    return found


def _years_of_rows(table: Table, options: _Options, used: set[int]) -> YearRows:
    """The years of a table that has a row for each matrix, whose entries are in `used`."""
    others = [
        i for i, name in enumerate(table.columns) if i not in used and not is_site_column(name)
    ]
    dates = year_columns(table, options.matrix or compadre.year_column(table), used)
    where = compadre.single_years(table, options.where)
    years = choose_years(table, where, dates or others[:1])
    if not years.year_columns:
        years = replace(years, labels=numbered(len(years.rows)))
    labels = years.labels
    years.check_one_population(
        labels,
        used=used,
        describe=lambda i: _place(table, labels[i]),
        remedy="Keep one, or name the years' column with --matrix.",
        can_pool=True,
    )
    column = table.columns[others[0]] if others and not dates else ""
    if column and len(labels) > 1 and all(map(is_numeric, labels)):
        warn(
            f'{table.name} has no column "year", so the rows, which differ in "{column}", were '
            "taken for years of one population. If they are sites, choose one with --where; if "
            "they are years, name the column with --matrix."
        )
    return years


def long_positions(table: Table, rows: Rows) -> tuple[list[tuple[int, int]], list[str] | None]:
    """The cell, from 0, that each row of a long table holds; and the stages' names, if any."""
    pairs = [(table.find(to), table.find(start)) for to, start in LONG_LAYOUTS]
    present = [(to, start) for to, start in pairs if to is not None and start is not None]
    texts = [table.labels([index], rows) for index in present[0]]
    if _are_names(table.columns[present[0][0]], texts[0]):
        _check_spelling(table, rows, present[0], texts)
        stages = _stage_order(*texts)
        number = {name: i for i, name in enumerate(stage_names(stages, len(stages)))}
        return [(number[a], number[b]) for a, b in zip(*texts, strict=True)], stages
    to, start = (_indices(table, index, rows) for index in present[0])
    cells = list(zip(to, start, strict=True))
    if len(present) == 1:
        return cells, None
    names: dict[int, str] = {}
    for column, indices in zip(present[1], (to, start), strict=True):
        for row, index in zip(rows, indices, strict=True):
            label = row.cell(column)
            if label and loosely(names.setdefault(index, label)) != loosely(label):
                raise InputError(
                    f"{table.place(row, column)}: stage {index + 1} is {quoted(label)} here, but "
                    f"{quoted(names[index])} elsewhere. Give each stage one number and one name."
                )
    return cells, [names.get(i, str(i + 1)) for i in range(max(to + start) + 1)]


def _stage_order(to: list[str], start: list[str]) -> list[str]:
    """The stages in order, from the names in a long table's `to` and `start` columns.

    If the table has every cell, the column that changes on each row gives the order. If it leaves
    cells out, that column skips stages, so the one by which the rows are sorted gives it.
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


def _wide_positions(table: Table) -> dict[tuple[int, int], int]:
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
