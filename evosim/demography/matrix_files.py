"""Read matrices: as a long table, one to a row, or a square grid in each file or sheet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError, suggest, warn
from evosim.demography import cells
from evosim.demography.matrices import Matrices, check_entries
from evosim.tables import sites_and_years as selection
from evosim.tables.cells import is_number, loosely, quoted
from evosim.tables.grids import holds_numbers, read_grid
from evosim.tables.sheets import File, Sheet, read_sheets
from evosim.tables.sites_and_years import Where, listed
from evosim.tables.table import Table, find_table

_OTHER_LAYOUTS = (
    "Or give a long table with the columns row, col and value, or a row for each matrix with the "
    "columns a11, a12 and so on."
)
_VALUES = ("value", "A", "matA", "entry")
# COMPADRE's names for the whole matrix, and for its survival, young and clones.
_PARTS = ("A", "U", "F", "C")
_FROM_IN_CORNER = re.compile(r'"?(from(?![a-z])[^,;|\t"]{0,20})', re.IGNORECASE)


@dataclass(frozen=True)
class _Found:
    label: str
    values: np.ndarray
    stages: list[str] | None = None
    fertility: np.ndarray | None = None
    sites: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Request:
    where: Where
    matrix: str | Sequence[str] | None
    value: str | None
    decimal: str | None


def read_matrices(
    source: Any,
    *,
    where: Where | None = None,
    matrix: str | Sequence[str] | None = None,
    value: str | None = None,
    births: Any = None,
    weights: Sequence[float] | Mapping[Any, float] | None = None,
    decimal: str | None = None,
) -> Matrices:
    """One population's years, from a path, a frame or a `File`, or from a list of those.

    `where` maps columns to the values to keep. `matrix` names the column or columns that tell the
    matrices apart, and `value` that of a long table's entries.
    """
    several = isinstance(source, list | tuple) and not isinstance(source, File)
    sheets = []
    for number, one in enumerate(source if several else [source], 1):
        read = read_sheets(one, place="Matrices")
        is_frame = isinstance(one, pd.DataFrame)
        sheets += [replace(sheet, title=str(number)) if is_frame else sheet for sheet in read]
    if not sheets:
        raise InputError("There are no matrices. Give at least one file.")
    chosen, rest = selection.choose_sheets(sheets, where or {})
    request = _Request(rest, matrix, value, decimal)
    if len(chosen) == 1:
        found = _read_sheet(chosen[0], request)
    else:
        found = _one_from_each(chosen, request, chosen_by_user=len(rest) < len(where or {}))
    has_parts = all(one.fertility is not None for one in found)
    return Matrices(
        [_labelled(one.values, one.stages) for one in found],
        names=[one.label or chosen[0].title for one in found],
        births=births,
        fertility=[_labelled(one.fertility, one.stages) for one in found] if has_parts else None,
        weights=weights,
    )


def _labelled(values: np.ndarray | None, stages: list[str] | None) -> Any:
    if not stages:
        return values
    names = cells.stage_names(stages, len(stages))
    return pd.DataFrame(values, index=names, columns=names)


def _one_from_each(sheets: list[Sheet], request: _Request, *, chosen_by_user: bool) -> list[_Found]:
    notes = [sheet for sheet in sheets if sheet.is_one_of_several and not holds_numbers(sheet)]
    if len(notes) < len(sheets):
        for sheet in notes:
            warn(f"{sheet.name} holds no matrix, and was skipped.")
        sheets = [sheet for sheet in sheets if sheet not in notes]
    if len(sheets) == 1:
        return _read_sheet(sheets[0], request)
    place, titles = "The sheets or files", [sheet.title for sheet in sheets]
    choose = f'Choose one, as in --where "sheet={titles[0]}", or put all the years in one table.'
    found = []
    for sheet in (sheets[i] for i in selection.true_years(titles, place=place)):
        first, *more = _read_sheet(sheet, request)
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
    found = [found[i] for i in selection.true_years(labels, place=place)]
    labels = [one.label for one in found]
    selection.check_labels(labels, place=place, column="sheet", chosen=chosen_by_user)
    return found


def _read_sheet(sheet: Sheet, request: _Request) -> list[_Found]:
    if table := find_table(sheet, cells.LONG_LAYOUTS, decimal=request.decimal):
        return _read_long(table, request)
    if table := find_table(sheet, cells.WIDE_LAYOUTS, decimal=request.decimal):
        return _read_wide(table, request)
    grid = read_grid(
        sheet, decimal=request.decimal, most=cells.MOST_STAGES, otherwise=_OTHER_LAYOUTS
    )
    if request.where or request.matrix or request.value:
        raise InputError(
            f"{sheet.name} is a square grid, which has no columns to choose by. "
            "Leave out --where, --matrix and --value."
        )
    _check_direction(sheet, grid.lines[0])
    lines = np.tile(grid.lines, (len(grid.lines), 1)).T
    check_entries(grid.values, sheet.name, grid.names, lines)
    return [_Found("", grid.values, grid.names)]


def _check_direction(sheet: Sheet, first_line: int) -> None:
    """Markov chains are written the other way round, which leaves λ the same."""
    above = next(filter(str.strip, reversed(sheet.lines[: first_line - 1])), "")
    if corner := _FROM_IN_CORNER.match(above):
        warn(
            f"{sheet.name} has {quoted(corner[1].strip())} in its corner, but each column was "
            'taken for the stage that is left. If the rows are "from", transpose the grid; if '
            'not, write "to/from" there.'
        )


def _sites(table: Table, row: int, years: list[int]) -> dict[str, str]:
    return {
        loosely(name): loosely(table.texts(index, [row])[0])
        for index, name in enumerate(table.columns)
        if selection.is_site_column(name) and index not in years
    }


def _read_long(table: Table, request: _Request) -> list[_Found]:
    used = cells.position_columns(table)
    years = selection.year_columns(table, request.matrix, used)
    parts = {
        name: index for name in _PARTS if (index := table.find(name, f"mat{name}")) is not None
    }
    pieces = [parts[name] for name in "UFC" if name in parts] if {"U", "F"} <= set(parts) else []
    is_summed = bool(pieces) and not request.value and table.find(*_VALUES) is None
    value = pieces[0] if is_summed else _value_column(table, request.value, used | set(years))
    used |= {value, *years, *parts.values()}
    rows, labels = selection.choose_years(table, request.where, years)
    positions, stages = cells.long_positions(table, rows)
    twice = selection.check_one_population(table, rows, labels, positions, used=used, years=years)
    if twice:
        raise InputError(
            f"{_place(table, labels[twice[0]])}: {cells.cell_name(*positions[twice[0]], stages)} "
            f"is repeated, on lines {table.line(rows[twice[0]])} and {table.line(rows[twice[1]])}. "
            "Keep one."
        )
    selection.check_years(table, request.where, years, labels)
    columns = [value]
    if "F" in parts and (is_summed or value not in map(parts.get, "UFC")):
        columns += [parts[name] for name in "FC" if name in parts]
    entries = np.array([table.values(index, rows) for index in columns])
    if is_summed:
        entries[0] = entries.sum(axis=0)
    elif pieces and value not in pieces:
        total = table.values(parts["U"], rows) + entries[1:].sum(axis=0)
        # Each may have been rounded to two decimals.
        for i in np.flatnonzero(np.abs(total - entries[0]) > 0.015 + 0.01 * total)[:1].tolist():
            warn(
                f"{table.place(rows[i], value)} is {entries[0, i]:g}, but its parts sum to "
                f"{total[i]:g}. The entry was used, less its young for survival. Correct the line."
            )
    members: dict[str, list[int]] = {}
    for i, label in enumerate(labels):
        members.setdefault(label, []).append(i)
    found = []
    for label, own in members.items():
        to, start = np.array([positions[i] for i in own]).T
        size = max(to.max(), start.max()) + 1
        values, lines = np.full((len(columns), size, size), np.nan), np.zeros((size, size), int)
        values[:, to, start], lines[to, start] = entries[:, own], [table.line(rows[i]) for i in own]
        names = stages and stages[:size]
        check_entries(values[0], _place(table, label), names, lines)
        young = values[1:].sum(axis=0) if len(columns) > 1 else None
        found.append(_Found(label, values[0], names, young, _sites(table, rows[0], years)))
    return found


def _place(table: Table, label: str) -> str:
    return f"{table.name}, matrix {quoted(label)}" if label else table.name


def _value_column(table: Table, given: str | None, used: set[int]) -> int:
    if given:
        return table.index(given)
    if (found := table.find(*_VALUES)) is not None:
        return found
    left = [name for i, name in enumerate(table.columns) if name and i not in used]
    left = [name for name in left if not selection.is_site_column(name)]
    if len(left) == 1:
        return table.index(left[0])
    raise InputError(
        f'{table.name} has no column "value". Name the column of entries with --value. '
        f"{suggest('value', left or filter(None, table.columns))}"
    )


def _read_wide(table: Table, request: _Request) -> list[_Found]:
    if request.value:
        raise InputError(f"{table.name} has a column for each cell. Leave out --value.")
    columns = cells.wide_positions(table)
    used = set(columns.values())
    others = [i for i, name in enumerate(table.columns) if i not in used]
    others = [i for i in others if not selection.is_site_column(table.columns[i])]
    named = selection.year_columns(table, request.matrix, used)
    years = named or others[:1]
    rows, labels = selection.choose_years(table, request.where, years)
    labels = labels if years else cells.numbered(len(rows))
    twice = selection.check_one_population(
        table, rows, labels, [0] * len(rows), used=used | set(years), years=years
    )
    if twice:
        raise InputError(
            f"{_place(table, labels[twice[0]])} is repeated, on lines {table.line(rows[twice[0]])} "
            f"and {table.line(rows[twice[1]])}. Keep one, or name the years' column with --matrix."
        )
    selection.check_years(table, request.where, years, labels)
    column = table.columns[years[0]] if years and not named else ""
    if column and len(labels) > 1 and all(map(is_number, labels)):
        warn(
            f'{table.name} has no column "year", so the rows, which differ in "{column}", were '
            "taken for years of one population. If they are sites, choose one with --where; if "
            "they are years, name the column with --matrix."
        )
    size = max(map(max, columns), default=0) + 1
    values = np.full((len(rows), size, size), np.nan)
    for (to, start), index in columns.items():
        values[:, to, start] = table.values(index, rows)
    for row, label, one in zip(rows, labels, values, strict=True):
        check_entries(one, _place(table, label), None, np.full(one.shape, table.line(row)))
    sites = _sites(table, rows[0], years)
    return [_Found(label, one, sites=sites) for label, one in zip(labels, values, strict=True)]
