"""The numbers of a scenario that the dashboard offers to change, each in the scenario's words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from evosim.scenario.group_keys import OwnKeys
from evosim.scenario.numbers import is_count, numbers_of
from evosim.scenario.scenario import Scenario
from evosim.scenario.vocabulary import KindOfYear, Vocabulary, kinds_of_year
from evosim.views.dashboard.relevance import numbers_that_matter
from evosim.views.dashboard.stops import rate_stops, stops
from evosim.views.formatting import words

_Bounds = tuple[float, float]
_ANY, _POSITIVE, _CHANCE, _CORRELATION = (-math.inf, math.inf), (0, math.inf), (0, 1), (-1, 1)
# Of patches, species, founder types, and a distribution's values or a schedule's points.
_MOST_LISTED = 12

# For each key of a distribution: its label, and its bounds unless they are the parameter's.
_DISTRIBUTION_KEYS: dict[str, tuple[str, _Bounds | None]] = {
    "": ("{}", None),
    "mean": ("{}: mean", None),
    "sd": ("{}: standard deviation", _POSITIVE),
    "cv": ("{}: coefficient of variation", _POSITIVE),
    "low": ("{}: least", None),
    "high": ("{}: greatest", None),
    "usual": ("{} in a usual year", None),
    "value": ("{} in a catastrophic year", None),
    "probability": ("chance of a catastrophic year for {}", _CHANCE),
    "scale": ("{}: factor on the data", _POSITIVE),
    "correlation": ("{}: reliability, as a rank correlation", _CORRELATION),
    "lag": ("{}: years of delay", (0, 10)),
}
# The other numbers: a label, what it means, and bounds.
_TRAIT_KEYS = {
    "mutation_rate": ("mutation rate", "the chance that an allele mutates as it is passed on"),
    "mutation_sd": ("mutation size", "the standard deviation of a mutation's effect"),
    "initial_sd": ("variation at the start", "the standard deviation among the founders"),
}
_OTHER_KEYS: dict[str, tuple[str, str, _Bounds]] = {
    "environment.autocorrelation": (
        "autocorrelation",
        "how alike two years running are",
        (-0.99, 0.99),
    ),
    "landscape.dispersal_cost": ("dispersal cost", "the chance of dying on the way", _CHANCE),
    "landscape.synchrony": ("synchrony of patches", "how alike their weather is", _CHANCE),
    "landscape.pollen": ("pollen", "the chance that a father is from another patch", _CHANCE),
    "community.synchrony": ("synchrony of species", "how alike their years are", _CORRELATION),
    "genetics.ploidy": ("ploidy", "1 for clones, 2 for sexual diploids", (1, 2)),
    "genetics.loci": ("loci", "the loci behind each trait", (1, 50)),
    "genetics.dominance": ("dominance", "where a heterozygote lies, from low to high", _CHANCE),
    "genetics.recombination": ("recombination", "the chance of a crossover between loci", (0, 0.5)),
    "genetics.selfing": ("selfing", "the chance that a child's father is its mother", _CHANCE),
}


class Control(NamedTuple):
    """One number, under the key that `--set` has for it."""

    key: str
    section: str
    label: str
    meaning: str
    value: float
    stops: list[float]


def with_chances(scenario: Scenario) -> Scenario:
    """The scenario with equal chances written out, so that each can be changed."""
    document = scenario.document()
    values = [key.rpartition(".")[0] for key in numbers_of(document) if ".values." in key]
    # A patch or a species that gives `values` alone may have another number of them.
    changes = {
        f"{place}.probabilities": [1 / len(table["values"])] * len(table["values"])
        for place, table in _discrete_tables(document)
        if not table.get("probabilities") and not _is_resized(place, values, scenario)
    }
    return scenario.replace(changes) if changes else scenario


def _discrete_tables(value: Any, place: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(value, dict) and value.get("distribution") == "discrete":
        yield place, value
    elif isinstance(value, dict | list) and place != "uncertain":
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            if "." not in str(step):
                yield from _discrete_tables(item, f"{place}.{step}".lstrip("."))


def _is_resized(place: str, lists: Sequence[str], scenario: Scenario) -> bool:
    name = place.rpartition(".")[2]
    whole = {f"{own}.values" for own, _ in _discrete_tables(scenario.document())}
    return any(key.endswith(f".{name}.values") and key not in whole for key in lists)


def controls(scenario: Scenario) -> list[Control]:
    """The numbers that matter to a run of the scenario, section by section."""
    return _Reader(scenario).controls()


class _Reader:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._settings = scenario, scenario.settings
        self._numbers, self._vocabulary = scenario.numbers, Vocabulary.of(scenario)
        self._keys, self._offered = scenario.group_keys, numbers_that_matter(scenario)
        self._bounds = {one.name: one.bounds for one in scenario.parts.life_cycle.parameters}

    def controls(self) -> list[Control]:
        shared = self._weather("", "", OwnKeys("", {}, {}).tables(self._settings))
        every = (*shared, *self._traits(), *self._founders(), *self._others(), *self._members())
        found = [one for one in every if one.key in self._offered]
        sections = list(dict.fromkeys(one.section for one in found))
        return sorted(found, key=lambda one: sections.index(one.section))

    def _control(
        self, key: str, section: str, label: str, meaning: str, stopping: list[float]
    ) -> Control:
        if is_count(key):
            least = 1 if key.endswith("population.size") else 0
            stopping = sorted({float(max(round(one), least)) for one in stopping})
        return Control(key, section, label, meaning, self._numbers[key], stopping)

    def _under(self, prefix: str) -> dict[str, str]:
        """The keys that begin with `prefix`, by the rest of them."""
        keys = (key for key in self._numbers if f"{key}.".startswith(f"{prefix}."))
        return {key[len(prefix) + 1 :]: key for key in keys}

    def _weather(self, prefix: str, section: str, tables: Mapping[str, Any]) -> Iterator[Control]:
        """The parameters and cues that the scenario sets or, under a `prefix`, a member does."""
        for table, title in (("life_cycle", "Life cycle"), ("cues", "Cues")):
            for name, written in tables[table].items():
                if table == "life_cycle" and name not in self._bounds:
                    continue
                keys = self._under(f"{prefix}{table}.{name}")
                if prefix and table == "life_cycle":
                    keys |= self._under(f"{prefix}{name}")
                varies = isinstance(written, dict) and table == "life_cycle"
                yield from self._parameter(
                    name, written, keys, section or ("Years" if varies else title)
                )

    def _parameter(
        self, name: str, written: Any, keys: Mapping[str, str], section: str
    ) -> Iterator[Control]:
        """`keys` are the numbers to offer, by their place within the `written` value."""
        bounds, meaning = self._bounds.get(name, _ANY), self._vocabulary.parameters.get(name, "")
        own = numbers_of({"_": written})
        parts = {key[2:]: _Part.of(key[2:], written) for key in own}
        kinds = kinds_of_year(written, self._vocabulary.better.get(name))
        labels = {rest: part.label(words(name), kinds) for rest, part in parts.items()}
        offered = [(parts[key[2:]], value) for key, value in own.items() if labels[key[2:]]]
        alike = [value for part, value in offered if part.bounds is None]
        spread = max((value for part, value in offered if part.name == "sd"), default=0)
        for rest, key in keys.items():
            if label := labels.get(rest):
                value, limits = self._numbers[key], parts[rest].bounds
                if limits == _ANY and value > 0 and not rest.endswith(".loc"):
                    # Scipy's shapes and scales are positive, and its `p` is a chance.
                    limits = _CHANCE if rest.endswith(".p") else _POSITIVE
                reach = stops([value], limits) if limits else stops(alike, bounds, spread)
                yield self._control(key, section, label, meaning, reach)
                meaning = ""

    def _trait_stops(self, name: str, *values: float) -> list[float]:
        trait = self._settings.traits[name]
        return stops([trait.initial, *values], trait.limits, 10 * trait.mutation_sd)

    def _traits(self) -> Iterator[Control]:
        for name, trait in self._settings.traits.items():
            section, place = words(name).capitalize(), f"traits.{name}"
            if (key := f"{place}.initial") in self._numbers:
                label = f"{words(name)} at the start"
                meaning = self._vocabulary.traits.get(name, "")
                yield self._control(key, section, label, meaning, self._trait_stops(name))
            reach = self._trait_stops(name)
            usual = trait.mutation_sd or (reach[-1] - reach[0]) / 50
            sizes = stops([float(f"{usual:.1g}")], _POSITIVE)
            for step, (label, meaning) in _TRAIT_KEYS.items():
                reach = rate_stops(trait.mutation_rate) if step == "mutation_rate" else sizes
                yield self._control(f"{place}.{step}", section, label, meaning, reach)

    def _founders(self) -> Iterator[Control]:
        population, section = self._settings.population, "Founders"
        label = "founders in each group" if self._scenario.has_groups else "number of founders"
        yield self._control(
            "population.size", section, label, "", stops([population.size], _POSITIVE)
        )
        for name, axis in (population.grid or {}).items():
            place, reach = f"population.grid.{name}", self._trait_stops(name, axis.start, axis.to)
            for step, label in (("from", "first"), ("to", "last")):
                yield self._control(
                    f"{place}.{step}", section, f"{words(name)} of the {label} type", "", reach
                )
            yield self._control(
                f"{place}.count",
                section,
                f"number of values of {words(name)}",
                "",
                stops([axis.count], (2, 100)),
            )
        listed = self._scenario.types if population.types else []
        for number, one in enumerate(listed[:_MOST_LISTED]):
            for name, value in one.traits.items():
                key, label = f"population.types.{number}.{name}", f"{words(name)} of {one.name}"
                yield self._control(key, section, label, "", self._trait_stops(name, value))

    def _others(self) -> Iterator[Control]:
        sections = {"environment": "Years", "landscape": "Patches", "community": "Species"}
        for key, (label, meaning, bounds) in _OTHER_KEYS.items():
            if key in self._numbers:
                section = sections.get(key.partition(".")[0], "Genetics")
                yield self._control(
                    key, section, label, meaning, stops([self._numbers[key]], bounds)
                )
        names = self._keys.species
        for rest, key in self._under("community.competition").items() if len(names) <= 4 else ():
            feels, felt = (names[int(place)] for place in rest.split("."))
            reach = stops([self._numbers[key], 1], _POSITIVE)
            yield self._control(key, "Species", f"crowding of {feels} by {felt}", "", reach)

    def _members(self) -> Iterator[Control]:
        """The numbers that a species or a patch sets for itself."""
        keys, landscape = self._keys, self._settings.landscape
        listed = keys.patches if landscape and isinstance(landscape.patches, list) else ()
        for place, name in enumerate(keys.species[:_MOST_LISTED]):
            group = keys.own[keys.which[0, place]]
            yield from self._member(f"community.species.{place}.", f"Species: {name}", group)
        for place, patch in enumerate(listed[:_MOST_LISTED]):
            prefix, groups = f"landscape.patches.{place}.", [keys.own[n] for n in keys.which[place]]
            yield from self._member(prefix, f"Patch: {patch}", groups[0])
            for name, group in zip(keys.species[:_MOST_LISTED], groups, strict=False):
                yield from self._member(
                    f"{prefix}species.{name}.", f"Patch: {patch}, {name}", group
                )

    def _member(self, prefix: str, section: str, group: OwnKeys) -> Iterator[Control]:
        yield from self._weather(prefix, section, group.tables(self._settings))
        for name in self._settings.traits:
            if (key := f"{prefix}traits.{name}.initial") in self._numbers:
                reach = self._trait_stops(name, self._numbers[key])
                yield self._control(key, section, f"{words(name)} at the start", "", reach)
        if (key := f"{prefix}population.size") in self._numbers:
            reach = stops([self._numbers[key], self._settings.population.size], _POSITIVE)
            yield self._control(key, section, "number of founders", "", reach)


class _Part(NamedTuple):
    """A number within a parameter's table, such as the `mean` from year 300."""

    # The distribution's key, which is empty for a constant; and the place in that key's list.
    name: str
    place: int | None
    # If the number is a point of a schedule.
    year: int | None
    is_offered: bool

    @classmethod
    def of(cls, rest: str, written: Any) -> "_Part":
        steps, holder, year, is_offered = [*filter(None, rest.split("."))], written, None, True
        for depth, step in enumerate(steps):
            if isinstance(holder, dict) and holder.keys() == {"years", "values"}:
                point = int(steps[depth + 1])
                is_offered = step == "values" and point < _MOST_LISTED
                steps, year = steps[:depth], holder["years"][point]
                break
            holder = holder[int(step) if isinstance(holder, list) else step]
        place = int(steps.pop()) if steps and steps[-1].isdecimal() else None
        return cls(".".join(steps), place, year, is_offered and (place or 0) < _MOST_LISTED)

    @property
    def bounds(self) -> _Bounds | None:
        """None for a value that the parameter takes, in some years or on average."""
        if self.name in ("values", "probabilities"):
            return None if self.name == "values" else _CHANCE
        return _DISTRIBUTION_KEYS.get(self.name, ("", _ANY))[1]

    def label(self, parameter: str, kinds: Sequence[KindOfYear]) -> str | None:
        """None for a number that is not offered."""
        when = "" if self.year is None else f", in year {self.year:,}"
        if not self.is_offered:
            return None
        if self.name.startswith("parameters.") and self.place is None:
            return f"{parameter}: {self.name.removeprefix('parameters.')}{when}"
        if self.name in _DISTRIBUTION_KEYS:
            return _DISTRIBUTION_KEYS[self.name][0].format(parameter) + when
        if self.place is None or self.name not in ("values", "probabilities"):
            return None
        names = [kind.name for kind in kinds]
        kind = names[self.place]
        year = f"the {kind} year" if kind.endswith("st") else f"a {kind} year"
        value, chance = f"{parameter} in {year}", f"chance of {year} for {parameter}"
        if not {"good", "best"} & {*names} and len({*names}) > 1:
            value, chance = f"{parameter} when {kind}", f"chance that {parameter} is {kind}"
        which = f" (value {self.place + 1})" * (names.count(kind) > 1)
        if self.name == "values":
            return value + which + when
        # Of two chances, one follows from the other. Scheduled ones cannot change one at a time.
        is_implied = len(kinds) <= 2 and self.place != _the_lesser(names)
        return None if is_implied or when else chance + which


def _the_lesser(names: Sequence[str]) -> int:
    return next((place for place, name in enumerate(names) if name in ("bad", "low")), 1)
