"""The life cycle and the environment that each group has, read from its own tables."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError, held_warnings, warn
from evosim.environment.correlations import Copula, normals_for_ranks
from evosim.environment.group_weather import GroupEnvironment
from evosim.environment.weather import AnyEnvironment, Environment
from evosim.life_cycles.interface import FromFiles, LifeCycle, Prepared
from evosim.scenario.cues import Cues
from evosim.scenario.data_tables import DataTable, matched, read_data_tables
from evosim.scenario.group_keys import GroupKeys, OwnKeys
from evosim.scenario.parameters import (
    ParameterValue,
    build_environment,
    read_life_cycle,
    read_options,
    read_parameters,
    with_correlations,
)
from evosim.scenario.schema import ScenarioSettings

_MOST_WARNINGS = 5


class Habitat(NamedTuple):
    """What some groups live by. A scenario without patches or species has one."""

    keys: OwnKeys
    life_cycle: LifeCycle
    options: dict[str, str]
    prepared: Prepared
    values: Mapping[str, ParameterValue]
    cues: Cues
    copula: Copula
    data: list[DataTable]


class Habitats:
    """The different habitats of a scenario. `which` gives each group's place among them."""

    def __init__(
        self,
        settings: ScenarioSettings,
        keys: GroupKeys,
        traits: frozenset[str],
        read: Callable[..., bytes],
    ) -> None:
        self._settings, self._keys, self._traits, self._read = settings, keys, traits, read
        distinct, self.which = keys.by_weather()
        tables = [one.tables(settings) for one in distinct]
        # What any group gives shapes the life cycle of all, such as whether seeds are buried.
        self._given = frozenset(key for one in tables for key in one["life_cycle"])
        self._configured: dict[str, tuple[LifeCycle, Prepared]] = {}
        self.each = self.for_each(distinct, tables, self._read_one)

    def for_each(self, keys: Iterable[OwnKeys], items: Iterable[Any], work: Callable) -> list[Any]:
        """Do some `work(keys, item)` for each of some groups, and name them in its messages."""
        found, said = [], dict[str, list[str]]()
        for own, item in zip(keys, items, strict=True):
            with _noting(said, own.label), own.named():
                found.append(work(own, item))
        _warn_of(said, len(found))
        return found

    def _read_one(self, keys: OwnKeys, tables: Mapping[str, Any]) -> Habitat:
        table = tables["life_cycle"]
        life_cycle, prepared = self._life_cycle(table)
        options = read_options(life_cycle, table)
        values = read_parameters(life_cycle, table | prepared.values, options)
        cues = Cues.read(tables["cues"], life_cycle, table["kind"])
        if odd := set(cues.names) - set(self._settings.cues or ()):
            raise InputError(f"cues.{min(odd)} is set, but [cues] lacks it. Add it there too.")
        if lost := set(self._settings.cues or ()) - set(cues.names):
            raise InputError(f"cues.{min(lost)} is removed, but all groups have it. Give a value.")
        copula = with_correlations(self._settings.environment, prepared)
        cues.check_correlated(copula.parameters)
        data = read_data_tables({**values, **cues.drawn}, copula, self._read)
        return Habitat(keys, life_cycle, options, prepared, values, cues, copula, data)

    def _life_cycle(self, table: Mapping[str, Any]) -> tuple[LifeCycle, Prepared]:
        """The configured life cycle. Groups with the same options share it."""
        words = json.dumps({key: value for key, value in table.items() if isinstance(value, str)})
        known = self._configured.get(words)
        if not known or isinstance(known[0], FromFiles):
            known = read_life_cycle(table, self._traits, self._read, self._given)
        self._configured[words] = known
        return known

    def environments(self) -> list[Environment]:
        """Each habitat's environment, with a column for each of `positions`."""
        data = matched([one.data for one in self.each])

        def build(keys: OwnKeys, pair: tuple[Habitat, list[DataTable]]) -> Environment:
            (_, life_cycle, options, _, values, cues, copula, _), tables = pair
            drawn = {**values, **cues.drawn}
            own = cues.added_to(
                build_environment(life_cycle, options, drawn, copula, tables), values
            )
            ranges = {**own.ranges, **dict.fromkeys(self.positions, (0, np.inf))}
            constants = {**own.constants, **dict.fromkeys(self.positions, 0)}
            return replace(own, ranges=ranges, constants=constants)

        self._check_positions()
        pairs = zip(self.each, data, strict=True)
        return self.for_each([one.keys for one in self.each], pairs, build)

    @property
    def positions(self) -> tuple[str, ...]:
        """The fields of the year that say which group it is."""
        return ("patch",) * bool(self._keys.patches) + ("species",) * bool(self._keys.species)

    def _check_positions(self) -> None:
        first = self.each[0]
        taken = [p.name for p in first.life_cycle.parameters] + [*first.options, *first.cues.names]
        for name in set(self.positions).intersection(taken):
            table = "[landscape]" if name == "patch" else "[community]"
            raise InputError(
                f'The scenario has {table}, and also a parameter, option or cue called "{name}". '
                f"There, year.{name} holds the position of the {name}. Rename yours."
            )

    def joined(self, environments: Sequence[Environment]) -> AnyEnvironment:
        if not self.positions:
            return environments[0]
        tables = self._settings.landscape, self._settings.community
        across, between = (float(normals_for_ranks(one.synchrony)) if one else 0 for one in tables)
        patches = np.arange(len(self.which))
        return GroupEnvironment(
            environments, self.which, (across, between), self.positions, patches
        )


@contextmanager
def _noting(said: dict[str, list[str]], label: str) -> Iterator[None]:
    if not label:
        yield
        return
    with held_warnings() as caught:
        yield
    for message in dict.fromkeys(caught):
        said.setdefault(message, []).append(label)


def _warn_of(said: Mapping[str, list[str]], groups: int) -> None:
    """Say each warning once, with the first group that gave it unless all did."""
    for message, labels in list(said.items())[:_MOST_WARNINGS]:
        others = f" and {len(labels) - 1:,} more" * (len(labels) > 1)
        warn(message if len(labels) == groups else f"In {labels[0]}{others}: {message}")
    if more := max(len(said) - _MOST_WARNINGS, 0):
        warn(f"The patches and species gave {more:,} more warnings.")
