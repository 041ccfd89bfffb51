"""Read a census: a row for each individual and year, with its stage, its fate and its recruits."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import shown
from evosim.demography.cells import LONG_LAYOUTS, stage_names
from evosim.demography.census import DEAD, UNKNOWN, Census, Individuals
from evosim.demography.census_columns import IDENTITIES, census_year, check_no_tallies
from evosim.demography.matrices import LARGEST_ENTRY
from evosim.tables.cells import is_missing, is_numeric, listed, loosely, quoted, readings
from evosim.tables.layout import find_header
from evosim.tables.sheets import Sheet, TableRow
from evosim.tables.sites_and_years import (
    Where,
    YearRows,
    choose_years,
    is_site_column,
    year_columns,
)
from evosim.tables.table import Rows, Table, find_table

_DEATH = re.compile(r"dead|died|death")
_MISSING_FATES = {"dead": DEAD, "unknown": UNKNOWN}
_MOST_TALLIED = 1_000_000


@dataclass(frozen=True)
class CensusOptions:
    """The arguments of `read_matrices` that only a census takes."""

    stage: str | None = None
    fate: str | None = None
    recruits: str | None = None
    recruits_to: object = None
    stages: str | Sequence[object] | None = None
    missing_fate: str | None = None
    pool: str | Sequence[str] | None = None
    count: str | int | None = None

    @property
    def columns(self) -> tuple[str, str]:
        return self.stage or "stage", self.fate or "fate"

    @property
    def pooled(self) -> list[str]:
        return [self.pool] if isinstance(self.pool, str) else list(self.pool or [])

    @property
    def flags(self) -> list[str]:
        """The options that were given, as a command spells them."""
        given = (one.name for one in fields(self) if getattr(self, one.name) not in (None, (), []))
        return [f"--{name.replace('_', '-')}" for name in given]


def find_census(
    sheets: Sequence[Sheet], options: CensusOptions, decimal: str | None
) -> Table | None:
    """The table of individuals. There must be one if any of the `options` was given."""
    found = {one: find_table(one, [options.columns], decimal=decimal) for one in sheets}
    tables = {
        sheet: table
        for sheet, table in found.items()
        if table and (options.flags or not find_table(sheet, LONG_LAYOUTS, decimal=decimal))
    }
    if len(tables) > 1:
        titles = [sheet.title for sheet in tables]
        raise InputError(
            f"Several sheets or files hold a census: {listed(titles)}. Choose one, as in --where "
            f'"sheet={titles[0]}", or put them in one table with a column "year".'
        )
    if options.flags and not tables:
        try:
            header = find_header(sheets[0], options.columns)
            for column in options.columns:
                header.index(column)
        except InputError as error:
            advice = f"Name a census's columns with --stage and --fate, or drop {options.flags[0]}."
            raise InputError(f"{error} {advice}") from None
    return next(iter(tables.values()), None)


def read_census(
    table: Table, options: CensusOptions, *, where: Where, matrix: Any, weights: Any
) -> Census:
    stage, fate = map(table.index, options.columns)
    recruits = table.index(options.recruits) if options.recruits else table.find("recruits")
    tally = None if options.count in (None, 1, "1") else table.index(str(options.count))
    measured = [i for i in (stage, fate, recruits, tally) if i is not None]
    if len(set(measured)) < len(measured):
        raise InputError(
            "Two of --stage, --fate, --recruits and --count name one column. Give each its own."
        )
    pooled = list(map(table.index, options.pooled))
    used = {*measured, *pooled}
    dates = year_columns(table, matrix, used) if matrix else census_year(table, where, used)
    years = choose_years(table, where, dates)
    _check_individuals(years, used, pooled)
    if options.count is None:
        check_no_tallies(years, [stage, fate, *pooled], used)
    kept = _with_a_stage(table, stage, years.rows)
    rows, labels = [years.rows[i] for i in kept], [years.labels[i] or "1" for i in kept]
    seen = _stages_seen(table, stage, rows)
    stages = _ordered(seen, options.stages)
    numbers = {_key(name): i for i, name in enumerate(stages)}
    counts = _counts(table, tally, recruits, rows)
    kept = _in_finished_years(table, fate, rows, labels, counts)
    rows, labels, counts = [rows[i] for i in kept], [labels[i] for i in kept], counts[kept]
    cells, spellings = np.unique(table.labels([stage], rows), return_inverse=True)
    starts = np.array([numbers[_key(cell)] for cell in cells.tolist()])[spellings]
    fates = _fates(table, fate, rows, numbers, options.missing_fate)
    young = _recruits(table, recruits, rows, counts)
    names = _in_order(list(dict.fromkeys(labels)))
    positions = {name: i for i, name in enumerate(names)}
    year = np.array([positions[label] for label in labels])
    individuals = Individuals(*(one.repeat(counts) for one in (year, starts, fates, young)))
    newborn = _newborn_stage(table, recruits, options.recruits_to, seen)
    census = Census(
        individuals,
        names=names,
        stages=stages,
        newborn=None if newborn is None else numbers[newborn],
        weights=weights,
    )
    _check_gaps(census, table.name)
    return census


def _has_value(row: TableRow, column: int) -> bool:
    return not is_missing(row.cell(column))


def _key(label: str) -> str:
    """One form for a stage's spellings: Adult and adult, or 2 and 2.0."""
    return f"{min(readings(label).values()):.12g}" if is_numeric(label) else loosely(label)


def _in_order(labels: list[str]) -> list[str]:
    """Numbers in rising order, and names as they come."""
    return sorted(labels, key=lambda x: float(_key(x))) if all(map(is_numeric, labels)) else labels


def _check_individuals(years: YearRows, used: set[int], pooled: list[int]) -> None:
    """Refuse several populations. Warn of an individual seen twice."""
    table, rows = years.table, years.rows
    for index, name in table.other_columns([*used, *years.year_columns]).items():
        groups = list({loosely(row.cell(index)): row.cell(index) for row in rows}.values())
        if is_site_column(name) and len(groups) > 1:
            raise InputError(
                f'{table.name} holds several groups in the column "{name}": {listed(groups)}. '
                f'Choose one, as in --where "{name}={groups[0]}", or count them as one population '
                f'with --pool "{name}".'
            )
    years.check_one_population(range(len(rows)), used=range(len(table.columns)), describe=str)
    if (identity := table.find(*IDENTITIES)) is None:
        return
    keys = [
        (label, *map(row.cell, [identity, *pooled]))
        for label, row in zip(years.labels, rows, strict=True)
    ]
    times = Counter(keys)
    repeated = (row for row, key in zip(rows, keys, strict=True) if times[key] > 1)
    if twice := [row for row in repeated if _has_value(row, identity)]:
        warn(
            f"{table.place(twice[0], identity)}: {quoted(twice[0].cell(identity))} "
            f"is repeated within a year ({len(twice)} such rows). Each row was counted as an "
            "individual; delete any that were entered twice."
        )


def _counts(table: Table, column: int | None, recruits: int | None, rows: Rows) -> np.ndarray:
    """The number of individuals that each row stands for."""
    if column is None:
        return np.ones(len(rows), dtype=int)
    counts = table.values(column, rows)
    for bad in np.flatnonzero(~((counts >= 0) & (counts % 1 == 0))).tolist():
        raise InputError(
            f"{table.place(rows[bad], column)} is {rows[bad].cell(column) or 'empty'}, which is no "
            "number of individuals. Write a whole number, or 0 for none."
        )
    if not 0 < counts.sum() <= _MOST_TALLIED:
        raise InputError(
            f'{table.name}: "{table.columns[column]}" sums to {counts.sum():,.0f} individuals; the '
            f"limits are 1 and {_MOST_TALLIED:,}. Correct --count, or give the matrices instead."
        )
    if recruits is not None:
        for bad in np.flatnonzero((counts == 0) & (table.values(recruits, rows) > 0)).tolist():
            raise InputError(
                f"{table.place(rows[bad], column)} is 0, but the row has recruits. Count them in "
                "their parents' rows."
            )
    return counts.astype(int)


def _in_finished_years(
    table: Table, fate: int, rows: Rows, labels: list[str], counts: np.ndarray
) -> list[int]:
    """The positions of the rows that count anyone, in years with fates. The last often has none."""
    counted = np.flatnonzero(counts).tolist()
    finished = {labels[i] for i in counted if _has_value(rows[i], fate)}
    if not finished:  # `_fates` will refuse them.
        return counted
    if unfinished := [label for label in dict.fromkeys(labels) if label not in finished]:
        warn(f"{table.name}: left out {listed(unfinished)}, in which no fate is given.")
    return [i for i in counted if labels[i] in finished]


def _with_a_stage(table: Table, column: int, rows: Rows) -> list[int]:
    """The positions of the individuals that began the year alive and in a known stage."""
    cells = [row.cell(column) for row in rows]
    blank = {cell for cell in set(cells) if is_missing(cell) or _DEATH.fullmatch(loosely(cell))}
    left_out = [row for row, cell in zip(rows, cells, strict=True) if cell in blank]
    if len(left_out) == len(rows):
        raise InputError(f"{table.place(rows[0], column)}: no row has a stage. Correct --stage.")
    if left_out:
        warn(
            f"{table.place(left_out[0], column)} is {left_out[0].cell(column) or 'empty'}, which "
            f"is no stage, so the row was left out ({len(left_out)} in all). If these are "
            "recruits, count them in their parents' rows."
        )
    return [i for i, cell in enumerate(cells) if cell not in blank]


def _stages_seen(table: Table, column: int, rows: Rows) -> dict[str, str]:
    """Each stage's first spelling by its key, in the whole table's order, which sites share."""
    seen: dict[str, str] = {}
    chosen = set(table.labels([column], rows))
    for cell in dict.fromkeys(x for row in table.rows if (x := row.cell(column)) in chosen):
        if (first := seen.setdefault(_key(cell), cell)) != cell and not is_numeric(cell):
            warn(
                f'{table.name}: the stage {quoted(cell)} was taken to mean "{first}". Spell them '
                "alike, or rename one if they differ."
            )
    return seen


def _ordered(seen: dict[str, str], given: str | Sequence[object] | None) -> tuple[str, ...]:
    if not given:
        return stage_names(_in_order(list(seen.values())), len(seen))
    names = [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given)]
    # A site may lack some of a study's stages.
    present = [seen[key] for key in map(_key, names) if key in seen]
    for name in (name for name in seen.values() if name not in present):
        raise InputError(f"--stages leaves out {quoted(name)}. List every stage, in order.")
    return stage_names(present, len(present))


def _fates(
    table: Table, column: int, rows: Rows, stages: dict[str, int], missing: str | None
) -> np.ndarray:
    """The stage that each individual entered, or `DEAD` or `UNKNOWN`."""
    if missing not in (None, *_MISSING_FATES):
        raise InputError(f"missing_fate is {shown(missing)}. {suggest(missing, _MISSING_FATES)}")
    blank = [row for row in rows if not _has_value(row, column)]
    tally = Counter(table.labels([column], [row for row in rows if _has_value(row, column)]))
    deaths = [cell for cell in tally if _key(cell) not in stages]
    odd = [cell for cell in deaths if not _DEATH.fullmatch(loosely(cell))]
    if not tally or (odd and len(deaths) == len(tally)):
        raise InputError(
            f"{table.place(rows[0], column)}: no fate is a stage ({listed(tally) or 'all missing'}"
            f"). Give each survivor's stage a year later, one of: {listed(stages, 12)}."
        )
    if odd:
        first = next(row for row in rows if row.cell(column) == odd[0])
        counts = listed([f"{quoted(cell)} ({tally[cell]})" for cell in odd])
        warn(
            f"{table.place(first, column)}: fates that no row has as its stage were counted as "
            f"deaths: {counts}. Correct any that are misspelt, and write NA for one that is "
            f"unknown. The stages are {listed(stages, 12)}."
        )
    if blank and not missing:
        start = f"{table.place(blank[0], column)} is missing ({len(blank)} in all)"
        if not deaths:
            raise InputError(
                f"{start}, and no row records a death. Add --missing-fate dead if these died, or "
                "--missing-fate unknown to leave them out of survival."
            )
        warn(f"{start}. These were left out of survival; if they died, add --missing-fate dead.")
    codes = {cell: stages.get(_key(cell), DEAD) for cell in tally}
    otherwise = _MISSING_FATES[missing or "unknown"]
    return np.array([codes.get(row.cell(column), otherwise) for row in rows])


def _recruits(table: Table, column: int | None, rows: Rows, counts: np.ndarray) -> np.ndarray:
    """The recruits of each individual in a row, which stands for `counts` of them."""
    if column is None:
        return np.zeros(len(rows))
    values = table.values(column, rows)
    for bad in np.flatnonzero((values < 0) | (values > LARGEST_ENTRY))[:1].tolist():
        raise InputError(
            f"{table.place(rows[bad], column)} is {values[bad]:g}, which is no number of recruits. "
            "Correct it, or write NA if they were not counted."
        )
    if len(blank := np.flatnonzero(np.isnan(values))):
        warn(
            f"{table.place(rows[blank[0]], column)} is missing ({len(blank)} in all). These were "
            "left out of their stage's fertility; write 0 for an individual that had no recruits."
        )
    if (values[counts > 1] > 0).any():
        warn(
            f'{table.name}: "{table.columns[column]}" was taken for the total of each row; if it '
            "is per individual, multiply it by the count. A total hides how parents differ, so "
            "the intervals and the sampling variance of fertility are too small."
        )
    return values / counts


def _newborn_stage(
    table: Table, recruits: int | None, given: object, seen: dict[str, str]
) -> str | None:
    """The key of the stage that recruits enter, if the census has any."""
    if recruits is None:
        if given is not None:
            raise InputError("--recruits-to needs the column of recruits. Name it with --recruits.")
        warn(
            f'{table.name} has no column "recruits", so the matrices hold survival alone, and λ '
            "is not the population's growth. Name the column of young with --recruits."
        )
        return None
    if given is None:
        key, name = next(iter(seen.items()))
        if len(seen) > 1:
            warn(
                f'Recruits were taken to enter "{name}", the first stage to appear in '
                f"{table.name}. Name their stage with --recruits-to."
            )
        return key
    if _key(str(given)) not in seen:
        raise InputError(
            f"--recruits-to is {shown(given)}, which is no stage. {suggest(given, seen.values())}"
        )
    return _key(str(given))


def _check_gaps(census: Census, name: str) -> None:
    """Say which stages have nobody in a year, or no known fate in any."""
    followed, parents = census.counts.followed, census.counts.parents
    for stage in np.flatnonzero(~followed.any(axis=0)).tolist():
        raise InputError(
            f"{name} has no individual of stage {quoted(census.stages[stage])} whose fate is "
            "known. Merge the stage with another."
        )
    # A stage whose recruits are never counted has none.
    is_gap = (followed == 0) | ((parents == 0) & parents.any(axis=0))
    if gaps := [f"{census.stages[j]} in {census.names[i]}" for i, j in np.argwhere(is_gap)]:
        warn(
            f"{name} has no fates, or no counts of recruits, of {listed(gaps)}. Those entries of "
            "the matrices are from all the years together."
        )
