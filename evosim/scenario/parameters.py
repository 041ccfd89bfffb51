"""Read `[life_cycle]`: its kind, options and parameters, and the environment that they make."""

import contextlib
import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import Settings, is_number, shown, shown_or_missing, validated
from evosim.environment.correlations import Copula, Dependence
from evosim.environment.distributions import (
    DISTRIBUTIONS,
    Distribution,
    ascending,
    describe_clipping,
)
from evosim.environment.observed import Data
from evosim.environment.schedules import read_schedules, turning_years, value_in_year
from evosim.environment.weather import Environment, Source, Weather
from evosim.life_cycles.interface import FromFiles, LifeCycle, Parameter, Prepared, Setup
from evosim.life_cycles.kinds import blaming, check_declarations, check_settings, file_of, find_kind
from evosim.scenario.data_tables import DataTable
from evosim.scenario.schema import TraitSettings

_DISTRIBUTIONS: dict[str, type[Settings]] = {**DISTRIBUTIONS, "data": Data}
# A beta distribution can be possible at both ends of a ramp, and not between them.
_CHECKS_PER_RAMP = 20


def read_life_cycle(
    table: Mapping[str, Any],
    traits: frozenset[str],
    read: Callable[..., bytes],
    keys: frozenset[str],
) -> tuple[LifeCycle, Prepared]:
    """The life cycle, configured for a scenario with these `keys`, and what its files held."""
    kind, prepared = table.get("kind"), Prepared({})
    life_cycle_class = find_kind(kind, lambda file: read(file, place="life_cycle.kind"))
    file = file_of(kind)
    with blaming(file) if file else contextlib.nullcontext():
        life_cycle = life_cycle_class()
        if isinstance(life_cycle, FromFiles):
            prepared = life_cycle.prepare(table, traits, read)
        check_settings(life_cycle, str(kind))
        options = read_options(life_cycle, table)
        given = frozenset(p.name for p in life_cycle.parameters if p.name in keys)
        life_cycle.configure(Setup(options=options, traits=traits, parameters=given))
    check_declarations(life_cycle, str(kind))
    return life_cycle, prepared


def read_options(life_cycle: LifeCycle, table: Mapping[str, Any]) -> dict[str, str]:
    known = [
        "kind",
        *getattr(life_cycle, "own_keys", ()),
        *(o.name for o in life_cycle.options),
        *(p.name for p in life_cycle.parameters),
    ]
    for key in table:
        if key not in known and any(trait.name == key for trait in life_cycle.traits):
            raise InputError(
                f"life_cycle.{key} is a trait. Move it to [traits.{key}], as "
                f"initial = {shown(table[key])}."
            )
        if key not in known:
            raise InputError(
                f"life_cycle.{key} is not a key of {table['kind']}. {suggest(key, known)}"
            )
    chosen = {option.name: table.get(option.name, option.default) for option in life_cycle.options}
    for option in life_cycle.options:
        if (choice := chosen[option.name]) not in option.choices:
            advice = suggest(choice or "", option.choices)
            raise InputError(f"life_cycle.{option.name} is {shown_or_missing(choice)}. {advice}")
    return chosen


class ParameterValue:
    """A parameter or a cue as the scenario gives it: `at(year)` is a number or a distribution."""

    def __init__(self, parameter: Parameter, written: Any, table: str = "life_cycle") -> None:
        self.bounds, self.written, self.place = (
            parameter.bounds,
            written,
            f"{table}.{parameter.name}",
        )
        self._scheduled = read_schedules(written, self.place)
        self.turning_years = turning_years(self._scheduled)
        for year in self.turning_years or [0]:
            self.at(year)
        for first, last in pairwise(self.turning_years):
            for year in np.unique(np.linspace(first, last, _CHECKS_PER_RAMP).astype(int)):
                self.at(int(year))

    def at(self, year: int) -> Any:
        try:
            return _read_value(self.place, self.bounds, value_in_year(self._scheduled, year))
        except InputError as error:
            raise InputError(f"In year {year}, {error}") if self.turning_years else error from None

    def document(self) -> Any:
        """The value as a scenario file would hold it, with its defaults filled in."""
        first = self.at(0)
        if isinstance(first, Settings):
            return first.document() | (self.written if self.turning_years else {})
        return self.written if self.turning_years else first


_Values: TypeAlias = Mapping[str, ParameterValue]


def read_parameters(
    life_cycle: LifeCycle, table: Mapping[str, Any], options: Mapping[str, str]
) -> _Values:
    """The value of each parameter that the life cycle uses. Others that are given warn."""
    model = table["kind"] + "".join(f', {name} = "{choice}"' for name, choice in options.items())
    needed = [p for p in life_cycle.parameters if p.name not in life_cycle.unused]
    values = {}
    for parameter in needed:
        if (value := table.get(parameter.name, parameter.default)) is None:
            raise InputError(
                f"life_cycle.{parameter.name} is missing. Give it a number or a distribution. "
                f"This model ({model}) takes: {', '.join(p.name for p in needed)}."
            )
        values[parameter.name] = ParameterValue(parameter, value)
    for parameter in life_cycle.parameters:
        if parameter.name in life_cycle.unused and parameter.name in table:
            ParameterValue(parameter, table[parameter.name])
            warn(f"life_cycle.{parameter.name} is ignored: this model ({model}) does not use it.")
    return values


def _read_value(place: str, bounds: tuple[float, float], value: Any) -> float | Settings:
    if isinstance(value, dict):
        return _read_distribution(place, value)
    if isinstance(value, list):
        raise InputError(
            f"{place} is the list {shown(value)}. To draw one of them each year, write "
            '{ distribution = "discrete", values = [...] }, or give a NumPy array. To compare '
            f'them, write "{place}" = [...] under [sweep].'
        )
    if not is_number(value) or not abs(value) < 1e308:
        raise InputError(
            f"{place} is {shown(value)}. Write a finite number without quotes, or a table such "
            'as { distribution = "lognormal", mean = 3, cv = 1 }.'
        )
    low, high = bounds
    if not low <= value <= high:
        raise InputError(f"{place} is {value}, outside [{low:g}, {high:g}]. Move it inside.")
    return float(value)


def _read_distribution(place: str, table: dict[str, Any]) -> Settings:
    name = table.get("distribution")
    if name is None:
        raise InputError(
            f'{place} is {shown(table)}, with no key "distribution". '
            f"Add it, with one of: {', '.join(_DISTRIBUTIONS)}. A schedule has years and values."
        )
    if not isinstance(name, str) or name not in _DISTRIBUTIONS:
        raise InputError(f"{place}.distribution is {shown(name)}. {suggest(name, _DISTRIBUTIONS)}")
    return validated(_DISTRIBUTIONS[name], table, place=place)


def with_correlations(given: Dependence, prepared: Prepared) -> Copula:
    """The `[environment]` table, with any correlations from the life cycle's own files."""
    if prepared.copula is None:
        return given.copula()
    if given.parameters:
        raise InputError(
            "environment.parameters is given, but the life cycle's files hold correlations "
            "already. Remove it."
        )
    return prepared.copula._replace(lag_one=given.copula().lag_one)


def build_environment(
    life_cycle: LifeCycle,
    options: Mapping[str, str],
    values: _Values,
    copula: Copula,
    data: list[DataTable],
) -> Environment:
    """The joint distribution of the `values`. An option is a constant: its choice's position."""
    ranges = {p.name: p.bounds for p in life_cycle.parameters}
    constants: dict[str, Any] = {}
    for option in life_cycle.options:
        ranges[option.name] = (0, math.inf)
        constants[option.name] = option.choices.index(options[option.name])
    sources = []
    for name, value in values.items():
        ranges[name] = value.bounds
        if is_number(value.at(0)) and not value.turning_years:
            constants[name] = value.at(0)
        elif not isinstance(value.at(0), Data):
            sources.append(Source.over_time(partial(_drawn, name, value), value.turning_years))
    sources += [table.source() for table in data]
    for source in sources:
        _check_draws(source, values, ranges)

    environment = Environment(ranges, constants, sources, copula)
    known = list(dict.fromkeys([*(p.name for p in life_cycle.parameters), *values]))
    for name in copula.parameters:
        if name not in known:
            raise InputError(f'environment.parameters lists "{name}". {suggest(name, known)}')
        if name not in environment.varying:
            warn(f'environment.parameters lists "{name}", which does not vary here.')
    return environment


def _drawn(name: str, value: ParameterValue, year: int) -> Source:
    now = value.at(year)
    marginal = now.marginal() if isinstance(now, Distribution) else ascending([now], [1])
    return Source({name: marginal})


def _check_draws(
    source: Source, values: _Values, ranges: Mapping[str, tuple[float, float]]
) -> None:
    """Refuse draws that overflow, and warn of those that are clipped to their range."""
    for name in source.parameters:
        clipping = {}
        for year in source.turning_years or (0,):
            marginal = source.at(year).parameters[name]
            if marginal.overflows():
                written = {k: v for k, v in values[name].written.items() if k != "file"}
                raise InputError(
                    f"{values[name].place} is {shown(written)}, whose draws are too extreme to "
                    "compute with. Make its values or their spread smaller."
                )
            if described := describe_clipping(marginal, *ranges[name]):
                clipping[year] = described
        if clipping:
            year = max(clipping)
            warn(f"life_cycle.{name}{f' in year {year}' * bool(source.in_year)}: {clipping[year]}")


def inspect_years(
    life_cycle: LifeCycle, environment: Environment, traits: Mapping[str, TraitSettings]
) -> None:
    """Let a life cycle from files warn of its rates, at the initial and the highest traits."""
    if not isinstance(life_cycle, FromFiles):
        return
    table = Weather(environment, seed=0, replicate=0).ahead(0)
    years = dict(zip(environment.ranges, table.T, strict=True))
    initial = {name: trait.initial for name, trait in traits.items()}
    life_cycle.inspect(years, initial, "with")
    reached = {
        name: min(trait.limits[1], searched[1])
        for name, trait in traits.items()
        if trait.mutates and (searched := life_cycle.search_range(name, years))
    }
    if any(value > initial[name] for name, value in reached.items()):
        life_cycle.inspect(years, initial | reached, "should evolution reach")
