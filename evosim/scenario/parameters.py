"""Read and check a scenario's `[life_cycle]` table."""

import contextlib
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import Settings, is_number, shown, validated
from evosim.environment.copula import Dependence
from evosim.environment.distributions import DISTRIBUTIONS
from evosim.environment.environment import Environment
from evosim.environment.observed import Data
from evosim.environment.schedules import read_schedules, turning_years, value_in_year
from evosim.environment.weather import Weather
from evosim.life_cycles.interface import FromFiles, LifeCycle, Parameter, Prepared, Setup
from evosim.life_cycles.kinds import blaming, check_declarations, check_settings, file_of, find_kind
from evosim.scenario.files import Files
from evosim.scenario.schema import TraitSettings

_TABLES: dict[str, type[Settings]] = {**DISTRIBUTIONS, "data": Data}
# A beta distribution can be possible at both ends of a ramp, and not between them.
_CHECKS_PER_RAMP = 20


class Value:
    """A parameter's value in any year: a number or a validated table."""

    def __init__(self, parameter: Parameter, written: Any) -> None:
        self._parameter, self.written = parameter, written
        self._scheduled = read_schedules(written, f"life_cycle.{parameter.name}")
        self.turning_years = turning_years(self._scheduled)
        for year in self.turning_years or [0]:
            self.at(year)
        for first, last in pairwise(self.turning_years):
            for year in np.unique(np.linspace(first, last, _CHECKS_PER_RAMP).astype(int)):
                self.at(int(year))

    def at(self, year: int) -> Any:
        try:
            return _read_value(self._parameter, value_in_year(self._scheduled, year))
        except InputError as error:
            raise InputError(f"In year {year}, {error}") if self.turning_years else error from None

    def document(self) -> Any:
        """As a scenario file would hold it, with its defaults filled in."""
        first = self.at(0)
        if isinstance(first, Settings):
            return first.document() | (self.written if self.turning_years else {})
        return self.written if self.turning_years else first


def read_options(life_cycle: LifeCycle, table: Mapping[str, Any]) -> dict[str, str]:
    known = [
        "kind",
        *getattr(life_cycle, "own_keys", ()),
        *(o.name for o in life_cycle.options),
        *(p.name for p in life_cycle.parameters),
    ]
    for key in table:
        if key not in known:
            raise InputError(
                f"life_cycle.{key} is not a key of {table['kind']}. {suggest(key, known)}"
            )
    chosen = {option.name: table.get(option.name, option.default) for option in life_cycle.options}
    for option in life_cycle.options:
        if (choice := chosen[option.name]) not in option.choices:
            found = "missing" if choice is None else shown(choice)
            raise InputError(
                f"life_cycle.{option.name} is {found}. {suggest(choice or '', option.choices)}"
            )
    return chosen


def read_parameters(
    life_cycle: LifeCycle, table: Mapping[str, Any], options: Mapping[str, str]
) -> dict[str, Value]:
    """Each parameter that is used."""
    model = table["kind"] + "".join(f', {name} = "{choice}"' for name, choice in options.items())
    needed = [p for p in life_cycle.parameters if p.name not in life_cycle.unused]
    values = {}
    for parameter in needed:
        if (value := table.get(parameter.name, parameter.default)) is None:
            raise InputError(
                f"life_cycle.{parameter.name} is missing. Give it a number or a distribution. "
                f"This model ({model}) takes: {', '.join(p.name for p in needed)}."
            )
        values[parameter.name] = Value(parameter, value)
    for parameter in life_cycle.parameters:
        if parameter.name in life_cycle.unused and parameter.name in table:
            Value(parameter, table[parameter.name])
            warn(f"life_cycle.{parameter.name} is ignored: this model ({model}) does not use it.")
    return values


def _read_value(parameter: Parameter, value: Any) -> float | Settings:
    place = f"life_cycle.{parameter.name}"
    if isinstance(value, dict):
        return _read_distribution(place, value)
    if not is_number(value) or not abs(value) < 1e308:
        raise InputError(
            f"{place} is {shown(value)}. Write a finite number without quotes, or a table such "
            'as { distribution = "lognormal", mean = 3, cv = 1 }.'
        )
    low, high = parameter.bounds
    if not low <= value <= high:
        raise InputError(f"{place} is {value}, outside [{low:g}, {high:g}]. Move it inside.")
    return float(value)


def _read_distribution(place: str, table: dict[str, Any]) -> Settings:
    name = table.get("distribution")
    if name is None:
        raise InputError(
            f'{place} is {shown(table)}, with no key "distribution". '
            f"Add it, with one of: {', '.join(_TABLES)}. A schedule has years and values."
        )
    if not isinstance(name, str) or name not in _TABLES:
        raise InputError(f"{place}.distribution is {shown(name)}. {suggest(name, _TABLES)}")
    return validated(_TABLES[name], table, place=place)


def configured(
    table: Mapping[str, Any], traits: frozenset[str], files: Files
) -> tuple[LifeCycle, dict[str, str], Prepared]:
    """The life cycle, the options chosen, and what it took from files of its own."""
    kind, prepared = table.get("kind"), Prepared({}, {})
    life_cycle_class = find_kind(kind, lambda file: files.read(file, place="life_cycle.kind"))
    file = file_of(kind)
    with blaming(file) if file else contextlib.nullcontext():
        life_cycle = life_cycle_class()
        if isinstance(life_cycle, FromFiles):
            prepared = life_cycle.prepare(table, traits, files.read)
        check_settings(life_cycle, str(kind))
        options = read_options(life_cycle, table)
        life_cycle.configure(Setup(options=options, traits=traits))
    check_declarations(life_cycle, str(kind))
    return life_cycle, options, prepared


def with_correlations(given: Dependence, prepared: Prepared) -> Dependence:
    if not prepared.environment:
        return given
    if given.parameters:
        raise InputError(
            "environment.parameters is given, but the life cycle's files hold correlations "
            "already. Remove it."
        )
    return validated(Dependence, given.document() | prepared.environment, place="life_cycle")


def inspect_years(
    life_cycle: LifeCycle, environment: Environment, traits: Mapping[str, TraitSettings]
) -> None:
    """For the founders, and for the most that their free traits are expected to reach."""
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
