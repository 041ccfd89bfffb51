"""Read the data of a buffering test once, and divide them into one `SiteRates` for each site."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError, held_warnings, suggest, warn
from evosim.demography.buffering import site_rates as build
from evosim.demography.buffering.site_rates import UNBOUNDED, SiteRates
from evosim.demography.cells import LONG_LAYOUTS, WIDE_LAYOUTS
from evosim.demography.census_files import CensusOptions
from evosim.demography.compadre import find_matrix_cells
from evosim.demography.formulas import parse_structure, rates_used
from evosim.demography.matrices import Matrices
from evosim.demography.matrix_files import read_matrices
from evosim.demography.rate_files import (
    MEAN_LAYOUTS,
    YEARLY_LAYOUTS,
    Only,
    YearlyRates,
    column_of_errors,
    holds_moments,
    measurements_named_like_sites,
    rates_table,
    read_moments,
    read_structure,
    yearly_rates,
)
from evosim.demography.vital_rates import VitalRates, check_rate
from evosim.tables.cells import listed, loosely
from evosim.tables.sheets import File, Sheet, read_sheets
from evosim.tables.sites_and_years import Where, choose_rows, choose_sheets, is_site_column
from evosim.tables.table import Table, find_table

SINGLE_YEAR = (
    "There is a single year, so no variance between years. Give two years or more. If it is one "
    "site of several, check the spelling of its name, or choose the others with --where."
)
_INFLUENCE = ("sensitivity", "elasticity")
_MOST_SITES = 100
_RATE_LAYOUTS: dict[str, Sequence[Sequence[str]]] = {
    "moments": MEAN_LAYOUTS,
    "years": YEARLY_LAYOUTS,
}


@dataclass(frozen=True)
class Request:
    """The arguments of `buffering_test` that say how its data are to be read."""

    structure: Any
    matrices: Any
    standard_errors: Any
    births: Any
    unbounded: Sequence[str]
    by: Sequence[str]
    where: Where
    matrix: Sequence[str]
    value: str | None
    decimal: str | None
    grid: bool
    census: CensusOptions
    stages: list[str] | None = None

    @property
    def only(self) -> Only:
        """The rates that the formulas use, once `structure` has been read."""
        return None if self.structure is None else rates_used(self.structure)

    def refuse(self, holding: str, *names: str) -> None:
        """Refuse these arguments, which do not apply to data of this kind."""
        for name in names:
            given = getattr(self, name)
            if given is not None and not (isinstance(given, list | dict) and not given):
                raise InputError(f"The data are {holding}. Leave out --{name.replace('_', '-')}.")


@dataclass(frozen=True)
class _DataFile:
    sheets: tuple[Sheet, ...]
    layout: str  # "matrices", or a key of `_RATE_LAYOUTS`.
    table: Table | None  # None for square grids, and for tables in several sheets.

    def conditions(self, where: Where) -> dict[str, Any]:
        """The conditions on its own columns; the rest are for the files beside it."""
        return {k: v for k, v in where.items() if self.table and self.table.find(k) is not None}


def read_sites(data: Any, request: Request) -> dict[str, SiteRates]:
    """Each site's rates, by its name. Data that name no site give the one name ""."""
    if request.structure is not None and request.matrices is not None:
        raise InputError("--structure and --matrices both give the life cycle. Keep one.")
    if _tables(data) is None:
        request.refuse("no table", "by", "where", "matrix", "value")
        if not isinstance(data, YearlyRates):
            request.refuse("a whole model", "structure", "matrices", "standard_errors", "unbounded")
            if isinstance(data, VitalRates):
                request.refuse("a whole model", "births")
            return {"": build.from_model(data, request.births)}
    if request.census.flags and (request.structure is not None or _tables(data) is None):
        raise InputError(
            f"{request.census.flags[0]} is for the table of a census, which needs no --structure. "
            "Leave one out."
        )
    of_rates = request.structure is not None or request.matrices is not None
    sources = _open(data, "Data", request, of_rates=of_rates)
    are_matrices = {source.layout == "matrices" for source in sources}
    if len(are_matrices) > 1:
        raise InputError("The data are both matrices and rates. Give the matrices with --matrices.")
    matrices = _open(request.matrices, "Matrices", request)
    errors = _open(request.standard_errors, "Errors", request, of_rates=True)
    if not errors and request.standard_errors is not None:
        raise InputError(
            "standard_errors is no table. Give a path or a frame, laid out as the rates."
        )
    if isinstance(request.structure, Mapping | list | np.ndarray):
        request = replace(request, structure=parse_structure(request.structure))
    elif request.structure is not None:
        formulas, stages = read_structure(request.structure)
        request = replace(request, structure=formulas, stages=stages)
    every = [*sources, *matrices, *errors]
    sites = _site_conditions(sources, request)
    # A condition that no table can meet goes to the data, whose reader will say so.
    unmet = {k: v for k, v in request.where.items() if not any(s.conditions({k: v}) for s in every)}
    found, said = {}, set[str]()
    for site, where in sites.items():
        with naming_site(site if len(sites) > 1 else "", said):
            if any(are_matrices):
                request.refuse("matrices", "standard_errors", "unbounded")
                own = where if len(sources) > 1 else sources[0].conditions(where) | unmet
                model = _matrices(sources, own, request, request.value)
                if len(model) == 1:
                    raise InputError(SINGLE_YEAR)
                found[site] = build.from_matrices(model)
                continue
            parts = [_rates(one, one.conditions(where) | unmet, request) for one in sources]
            joined = _joined(parts or [_from_years(data, request)], request.unbounded)
            joined = _with_errors(joined, errors, where, request)
            found[site] = _with_cycle(joined, matrices, where, request)
    for source in every if len(sites) > 1 else []:
        if len({str(source.conditions(where)) for where in sites.values()}) < len(sites):
            name = source.table.name if source.table else "One of the files"
            warn(f"{name} does not tell the sites apart, so several of them share its values.")
    return found


@contextmanager
def naming_site(site: str, said: set[str]) -> Iterator[None]:
    """Put the site's name before an error, and before each warning that is not yet `said`."""
    start, held = f"Site {site}: " if site else "", list[str]()
    try:
        with held_warnings() as held:
            yield
    except InputError as error:
        raise InputError(f"{start}{error}") from None
    finally:
        for message in held:
            if message not in said:
                said.add(message)
                warn(start + message)


def matching_rates(patterns: Sequence[str], names: Sequence[str], *, flag: str = "") -> list[str]:
    """The rates that are named outright, or by a pattern such as f*.

    If `flag` says which option gave the patterns, each of them must match a rate.
    """
    found = []
    for pattern in patterns:
        parts = [pattern] if pattern in names else [part.strip() for part in pattern.split(",")]
        for part in parts:
            matches = [part] if part in names else [x for x in names if fnmatchcase(x, part)]
            if flag and not matches:
                raise InputError(f'{flag} has "{part}", which is no rate. {suggest(part, names)}')
            found += matches
    return found


def _tables(data: Any) -> list[Any] | None:
    """Paths, files and frames as a list; None for anything else."""
    items = list(data) if isinstance(data, list | tuple) and not isinstance(data, File) else [data]
    return items if items and all(map(_is_table, items)) else None


def _is_table(data: Any) -> bool:
    return isinstance(data, str | PathLike | File | pd.DataFrame)


def _open(given: Any, place: str, request: Request, *, of_rates: bool = False) -> list[_DataFile]:
    """Read each of the tables that are `given`, and tell its layout."""
    files = []
    for number, source in enumerate(_tables(given) or [], 1):
        sheets = read_sheets(source, place=place, number=number)
        files.append(_DataFile(sheets, *_find_layout(sheets, request, of_rates=of_rates)))
    return files


def _find_layout(
    sheets: Sequence[Sheet], request: Request, *, of_rates: bool
) -> tuple[str, Table | None]:
    chosen, _ = choose_sheets(sheets, request.where)

    def tables_of(layouts: Sequence[Sequence[str]]) -> list[Table]:
        found = [find_table(sheet, layouts, decimal=request.decimal) for sheet in chosen]
        # The formulas of a matrix are laid out as its entries are.
        return [table for table in found if table and table.find("formula") is None]

    if not of_rates:
        tables = tables_of([request.census.columns, *LONG_LAYOUTS, *WIDE_LAYOUTS]) or [
            table for sheet in chosen if (table := find_matrix_cells(sheet, request.decimal))
        ]
        if tables or request.grid or request.census.flags:
            return "matrices", tables[0] if len(tables) == 1 else None
    for layout, columns in _RATE_LAYOUTS.items():
        if tables := tables_of(columns):
            return layout, tables[0] if len(tables) == 1 else None
    return "years" if of_rates else "matrices", None


def _site_conditions(files: Sequence[_DataFile], request: Request) -> dict[str, dict[str, Any]]:
    """Each site's name and the conditions that choose it, from the file that has most sites."""
    groups = [
        _sites_in_table(one.table, one.conditions(request.where), request)
        for one in files
        if one.table
    ]
    found = max(groups, key=len, default={})
    if request.by and not found:
        raise InputError(
            f'No single table has the column "{request.by[0]}". Correct --by, or drop it.'
        )
    if len(found) > _MOST_SITES:
        raise InputError(
            f"There are {len(found)} sites; the limit is {_MOST_SITES}. Choose some with --where."
        )
    return {name: {**request.where, **own} for name, own in (found or {"": {}}).items()}


def _sites_in_table(table: Table, where: Where, request: Request) -> dict[str, dict[str, Any]]:
    """A table's sites, by its columns of sites and those in `by`. `matrix` pools a column."""
    with held_warnings():  # Each site's reader will give them.
        rows = choose_rows(table, where)
    named = set(map(loosely, request.by))
    measured = measurements_named_like_sites(table, request.only)
    pooled = set(map(loosely, [*request.matrix, *request.census.pooled, *measured]))
    columns = {
        index: name
        for index, name in enumerate(table.columns)
        if loosely(name) in named or (is_site_column(name) and loosely(name) not in pooled)
        if any(row.cell(index) for row in rows)
    }
    if not named <= set(map(loosely, columns.values())):
        return {}
    groups: dict[tuple[str, ...], tuple[str, ...]] = {}
    for own in zip(*(table.labels([index], rows) for index in columns), strict=True):
        groups.setdefault(tuple(map(loosely, own)), own)
    return {
        " / ".join(own): dict(zip(columns.values(), own, strict=True)) for own in groups.values()
    }


def _matrices(
    sources: list[_DataFile], where: Where, request: Request, value: str | None
) -> Matrices:
    return read_matrices(
        [source.sheets for source in sources],
        where=where,
        matrix=request.matrix,
        value=value,
        births=request.births,
        decimal=request.decimal,
        grid=request.grid,
        **vars(request.census),
    )


def _rates(source: _DataFile, where: Where, request: Request) -> SiteRates:
    table, value = source.table, request.value
    if table is None or not holds_moments(table, value):
        table, where = rates_table(source.sheets, where, request.decimal)
        return _from_years(yearly_rates(table, where, value, request.only), request)
    where = {column: condition for column, condition in where.items() if column != "sheet"}
    rows, names, means, variances, stated, unused = read_moments(table, where, request.only)
    moments = pd.DataFrame({"mean": means, "variance": variances}, names)
    present = [table.find(name) for name in _INFLUENCE]
    if present.count(None) == 1:
        absent = _INFLUENCE[present.index(None)]
        raise InputError(f'{table.name} has no column "{absent}". The test needs both; add it.')
    for name, index in zip(_INFLUENCE, present, strict=True):
        if index is not None:
            moments[name] = table.values(index, rows)
    places = [f"The rate {name}" for name in names]
    kinds = list(map(check_rate, places, means, variances, stated))
    guessed = [name for name, kind in zip(names, stated, strict=True) if not kind]
    return build.from_moments(moments, kinds, guessed=tuple(guessed), unused=unused)


def _from_years(yearly: YearlyRates, request: Request) -> SiteRates:
    unbounded = matching_rates(request.unbounded, list(yearly.values))
    return build.from_years(yearly, unbounded=unbounded)


def _joined(parts: list[SiteRates], unbounded: Sequence[str]) -> SiteRates:
    """One site's rates from several files, side by side."""
    rates = pd.concat([part.rates for part in parts])
    if rates.index.has_duplicates:
        twice = listed(rates.index[rates.index.duplicated()].tolist())
        raise InputError(f"Several of the files hold {twice}. Give each rate in one file only.")
    unused = tuple(dict.fromkeys(name for part in parts for name in part.unused))
    chosen = matching_rates(unbounded, [*rates.index, *unused], flag="--unbounded")
    rates.loc[rates.index.isin(chosen), "kind"] = UNBOUNDED
    years = [part.yearly for part in parts if part.yearly]

    def side_by_side(name: str) -> pd.DataFrame | None:
        frames = [_plain_years(frame) for one in years if (frame := getattr(one, name)) is not None]
        return pd.concat(frames, axis=1) if frames else None

    values, trials, successes = map(side_by_side, ["values", "trials", "successes"])
    yearly = YearlyRates(values, trials, successes) if years else None
    guessed = tuple(name for part in parts for name in part.guessed if name not in chosen)
    return SiteRates(rates, yearly, guessed=guessed, unused=unused)


def _plain_years(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its years spelled alike: one file's 2001.0 is another's 2001."""
    plain = frame.rename(index=lambda year: re.sub(r"^(\d+)[.,]0+$", r"\1", str(year)))
    return frame if plain.index.has_duplicates else plain


def _with_errors(
    site: SiteRates, sources: list[_DataFile], where: Where, request: Request
) -> SiteRates:
    if not sources:
        return site
    if not site.yearly or len(sources) > 1:
        raise InputError("--standard-errors takes one table, beside yearly rates. Give it so.")
    own, known = sources[0].conditions(where), list(site.yearly.values)
    table, rest = rates_table(sources[0].sheets, own, request.decimal)
    found = yearly_rates(table, rest, column_of_errors(table), request.only)
    for name in sorted({*found.values, *found.unused} - {*known, *site.unused}):
        raise InputError(
            f'The standard errors name "{name}", which is no rate. {suggest(name, known)}'
        )
    return replace(site, standard_errors=_plain_years(found.values))


def _with_cycle(
    site: SiteRates, matrices: list[_DataFile], where: Where, request: Request
) -> SiteRates:
    if request.structure is None and request.matrices is None:
        request.refuse("rates without a life cycle", "births", "matrix")
        return site
    if site.rates["sensitivity"].notna().any():
        warn("The table's sensitivities and elasticities gave way to those of the life cycle.")
    if request.structure is not None:
        return build.with_structure(site, request.structure, request.stages, request.births)
    if not matrices:
        return build.with_matrices(site, build.as_matrices(request.matrices, request.births))
    own = matrices[0].conditions(where)
    return build.with_matrices(site, _matrices(matrices, own, request, None))
