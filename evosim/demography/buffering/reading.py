"""From what a user gives to one `SiteRates` for each site."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from os import PathLike
from typing import Any

import pandas as pd

from evosim.common.errors import InputError, held_warnings, suggest, warn
from evosim.demography.buffering import site_rates as build
from evosim.demography.buffering.site_rates import UNBOUNDED, SiteRates
from evosim.demography.buffering.sites import Source, open_source, split_sites
from evosim.demography.matrices import Matrices
from evosim.demography.matrix_files import read_matrices
from evosim.demography.rate_files import read_moments, read_yearly_rates
from evosim.demography.vital_rates import VitalRates, check_rate
from evosim.demography.yearly_rates import YearlyRates
from evosim.tables.sheets import File
from evosim.tables.sites_and_years import Where, choose_rows, listed

SINGLE_YEAR = (
    "There is a single year, so no variance between years. Give two years or more. If it is one "
    "site of several, check the spelling of its name, or choose the others with --where."
)
_INFLUENCE = ("sensitivity", "elasticity")


@dataclass(frozen=True)
class Request:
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

    def refuse(self, holding: str, *names: str) -> None:
        for name in names:
            given = getattr(self, name)
            if given is not None and not (isinstance(given, list | dict) and not given):
                raise InputError(f"The data are {holding}. Leave out --{name.replace('_', '-')}.")


def read_populations(data: Any, request: Request) -> dict[str, SiteRates]:
    if request.structure is not None and request.matrices is not None:
        raise InputError("--structure and --matrices both give the life cycle. Keep one.")
    given = _tables(data)
    if given is None:
        request.refuse("no table", "by", "where", "matrix", "value")
        if not isinstance(data, YearlyRates):
            return {"": from_model(data, request)}
    of_rates = request.structure is not None or request.matrices is not None
    sources = _opened(given or [], "Data", request, of_rates=of_rates)
    layouts = {source.layout == "matrices" for source in sources}
    if len(layouts) > 1:
        raise InputError("The data are both matrices and rates. Give the matrices with --matrices.")
    matrices = _opened(_tables(request.matrices) or [], "Matrices", request)
    errors = _opened(_tables(request.standard_errors) or [], "Errors", request, of_rates=True)
    if not errors and request.standard_errors is not None:
        raise InputError(
            "standard_errors is no table. Give a path or a frame, laid out as the rates."
        )
    every = [*sources, *matrices, *errors]
    sites = split_sites(sources, request.where, request.by, request.matrix)
    # A condition that no table can meet goes to the data, whose reader will say so.
    unmet = {k: v for k, v in request.where.items() if not any(s.conditions({k: v}) for s in every)}
    found, said = {}, set[str]()
    for site, where in sites.items():
        with about(site if len(sites) > 1 else "", said):
            if True in layouts:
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


def from_model(data: Any, request: Request | None = None) -> SiteRates:
    """Of `VitalRates`, `Matrices` or arrays."""
    if request:
        request.refuse("a whole model", "structure", "matrices", "standard_errors", "unbounded")
    if isinstance(data, VitalRates):
        if request:
            request.refuse("a whole model", "births")
        return build.from_vital_rates(data)
    return build.from_matrices(_as_matrices(data, request.births if request else None))


@contextmanager
def about(site: str, said: set[str]) -> Iterator[None]:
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


def matching(patterns: Sequence[str], names: Sequence[str], *, flag: str = "") -> list[str]:
    """The names that are given outright, or by a pattern such as f*.

    With the `flag` that gave them, a pattern must match.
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
    are_tables = all(isinstance(item, str | PathLike | File | pd.DataFrame) for item in items)
    return items if items and are_tables else None


def _opened(given: list[Any], place: str, request: Request, **how: bool) -> list[Source]:
    where, decimal = request.where, request.decimal
    return [open_source(one, place=place, where=where, decimal=decimal, **how) for one in given]


def _as_matrices(given: Any, births: Any) -> Matrices:
    if not isinstance(given, Matrices):
        return Matrices(given, births=births)
    if births is None:
        return given
    labels = {"names": given.names, "stages": given.stages}
    return Matrices(given.values, births=births, weights=list(given.weights), **labels)


def _matrices(sources: list[Source], where: Where, request: Request, value: str | None) -> Matrices:
    return read_matrices(
        [source.given for source in sources],
        where=where,
        matrix=request.matrix,
        value=value,
        births=request.births,
        decimal=request.decimal,
    )


def _rates(source: Source, where: Where, request: Request) -> SiteRates:
    table = source.table
    if source.layout != "moments" or table is None:
        how: dict[str, Any] = {"value": request.value, "decimal": request.decimal}
        return _from_years(read_yearly_rates(source.given, where=where, **how), request)
    where = {column: condition for column, condition in where.items() if column != "sheet"}
    names, means, variances, stated = read_moments(table, where)
    moments = pd.DataFrame({"mean": means, "variance": variances}, names)
    present = [table.find(name) for name in _INFLUENCE]
    if present.count(None) == 1:
        absent = _INFLUENCE[present.index(None)]
        raise InputError(f'{table.name} has no column "{absent}". The test needs both; add it.')
    for name, index in zip(_INFLUENCE, present, strict=True):
        if index is not None:
            moments[name] = table.values(index, choose_rows(table, where))
    places = [f"The rate {name}" for name in names]
    kinds = list(map(check_rate, places, means, variances, stated))
    guessed = [name for name, kind in zip(names, stated, strict=True) if not kind]
    return build.from_moments(moments, kinds, guessed=tuple(guessed))


def _from_years(yearly: YearlyRates, request: Request) -> SiteRates:
    unbounded = matching(request.unbounded, list(yearly.values))
    return build.from_years(yearly, unbounded=unbounded)


def _joined(parts: list[SiteRates], unbounded: Sequence[str]) -> SiteRates:
    rates = pd.concat([part.rates for part in parts])
    if rates.index.has_duplicates:
        twice = listed(rates.index[rates.index.duplicated()].tolist())
        raise InputError(f"Several of the files hold {twice}. Give each rate in one file only.")
    chosen = matching(unbounded, list(rates.index), flag="--unbounded")
    rates.loc[chosen, "kind"] = UNBOUNDED
    years = [part.yearly for part in parts if part.yearly]

    def side_by_side(name: str) -> pd.DataFrame | None:
        frames = [_plain_years(frame) for one in years if (frame := getattr(one, name)) is not None]
        return pd.concat(frames, axis=1) if frames else None

    values, trials, successes = map(side_by_side, ["values", "trials", "successes"])
    yearly = YearlyRates(values, trials, successes) if years else None
    guessed = tuple(name for part in parts for name in part.guessed if name not in chosen)
    return SiteRates(rates, yearly, guessed=guessed)


def _plain_years(frame: pd.DataFrame) -> pd.DataFrame:
    """One file's 2001.0 is another's 2001."""
    plain = frame.rename(index=lambda year: re.sub(r"^(\d+)[.,]0+$", r"\1", str(year)))
    return frame if plain.index.has_duplicates else plain


def _with_errors(
    population: SiteRates, sources: list[Source], where: Where, request: Request
) -> SiteRates:
    if not sources:
        return population
    if not population.yearly or len(sources) > 1:
        raise InputError("--standard-errors takes one table, beside yearly rates. Give it so.")
    own, known = sources[0].conditions(where), list(population.yearly.values)
    errors = read_yearly_rates(sources[0].given, where=own, decimal=request.decimal).values
    for name in errors.columns.difference(known):
        raise InputError(
            f'The standard errors name "{name}", which is no rate. {suggest(name, known)}'
        )
    return replace(population, standard_errors=_plain_years(errors))


def _with_cycle(
    population: SiteRates, matrices: list[Source], where: Where, request: Request
) -> SiteRates:
    if request.structure is None and request.matrices is None:
        request.refuse("rates without a life cycle", "births", "matrix")
        return population
    if population.rates["sensitivity"].notna().any():
        warn("The table's sensitivities and elasticities gave way to those of the life cycle.")
    if request.structure is not None:
        return build.with_structure(population, request.structure, request.births)
    if not matrices:
        return build.with_matrices(population, _as_matrices(request.matrices, request.births))
    own = matrices[0].conditions(where)
    return build.with_matrices(population, _matrices(matrices, own, request, None))
