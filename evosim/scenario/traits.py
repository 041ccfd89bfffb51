"""A scenario's traits: their bounds, their initial values, and those of its founder types."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import Fault, is_number, shown, shown_or_missing
from evosim.environment.distributions import check_sums_to_one
from evosim.life_cycles.interface import Trait
from evosim.scenario.overrides import plain
from evosim.scenario.schema import (
    MOST_TYPES,
    GridAxis,
    PopulationSettings,
    TraitSettings,
    to_finite,
)

_CONTROL_CODES = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def resolve_traits(
    traits: Sequence[Trait], kind: str, given: Mapping[str, TraitSettings]
) -> dict[str, TraitSettings]:
    """The `given` traits in the order in which they are declared, each with its bounds."""
    declared = {trait.name: trait for trait in traits}
    for name in given:
        if name not in declared:
            raise InputError(f"traits.{name} is not a trait of {kind}. {suggest(name, declared)}")
    needed = [name for name, trait in declared.items() if trait.default is None]
    for name in needed:
        if name not in given:
            raise InputError(
                f"traits.{name} is missing. Add [traits.{name}] with its initial value. "
                f"{kind} needs: {', '.join(needed)}."
            )
    return {name: _bounded(trait, given[name]) for name, trait in declared.items() if name in given}


def _bounded(trait: Trait, settings: TraitSettings) -> TraitSettings:
    widest_low, widest_high = trait.bounds
    low, high = trait.bounds if settings.bounds is None else settings.limits
    if low < widest_low or high > widest_high:
        raise InputError(
            f"traits.{trait.name}.bounds is [{low:.12g}, {high:.12g}], but the trait has no "
            f"meaning outside [{widest_low:.12g}, {widest_high:.12g}]. Keep the bounds within that."
        )
    if math.isnan(settings.initial):
        raise InputError(f"traits.{trait.name}.initial is missing. Add it to the scenario.")
    _check_within(f"traits.{trait.name}.initial", settings.initial, (low, high))
    return settings.model_copy(update={"bounds": to_finite(low, high)})


def _check_within(place: str, value: float, limits: tuple[float, float]) -> None:
    low, high = limits
    if not low <= value <= high:
        raise InputError(
            f"{place} is {value:.12g}, outside the trait's bounds [{low:.12g}, {high:.12g}]. "
            "Move it inside."
        )


def strategy(
    traits: Mapping[str, TraitSettings], given: Mapping[str, object], *, place: str
) -> dict[str, float]:
    """A value for every trait: the one given, or else the initial one."""
    values = {name: trait.initial for name, trait in traits.items()}
    for name, value in plain(given).items():
        if name not in traits:
            raise InputError(
                f'{place} has "{name}", which is no trait here. {suggest(name, traits)}'
            )
        if not is_number(value) or not abs(value) < 1e308:
            raise InputError(f"{place}.{name} is {shown(value)}. Give a finite number.")
        _check_within(f"{place}.{name}", value, traits[name].limits)
        values[name] = float(value)
    return values


class FounderType(NamedTuple):
    """One type of founder, from `[[population.types]]` or `[population.grid]`."""

    name: str
    share: float
    # The trait values that the type sets. Other traits are at their initial values.
    traits: dict[str, float]
    place: str  # Its dotted key, for messages.


def read_types(population: PopulationSettings) -> list[FounderType]:
    if population.grid:
        return _from_grid(population.grid)
    types = [_read_type(number, table) for number, table in enumerate(population.types or [])]
    for name, count in Counter(founder.name for founder in types).items():
        if count > 1:
            raise InputError(
                f"population.types has the name {shown(name)} {count} times. Give each its own."
            )
    try:
        check_sums_to_one("", [founder.share for founder in types] or [1])
    except Fault as fault:
        raise InputError(f"The share of each of population.types {fault}") from None
    return types


def read_name(name: object, *, place: str) -> str:
    """Check a name. Only control codes are refused: many scripts need joiners and odd spaces."""
    if isinstance(name, str) and name.strip() and not _CONTROL_CODES.search(name):
        return name
    raise InputError(f"{place} is {shown_or_missing(name)}. Give a name of one line, in quotes.")


def _read_type(number: int, table: Mapping[str, Any]) -> FounderType:
    place, share = f"population.types[{number}]", table.get("share")
    name = read_name(table.get("name"), place=f"{place}.name")
    if share is None or not is_number(share) or not 0 < share <= 1:
        given = shown_or_missing(share)
        raise InputError(f"{place}.share is {given}. Give a number above 0, and at most 1.")
    traits = {key: value for key, value in table.items() if key not in ("name", "share")}
    for key, value in traits.items():
        if not is_number(value) or not abs(value) < 1e30:
            raise InputError(f"{place}.{key} is {shown(value)}. Give a finite number.")
    return FounderType(name, float(share), traits, place)


def _from_grid(grid: Mapping[str, GridAxis]) -> list[FounderType]:
    count = math.prod(axis.count for axis in grid.values())
    if count > MOST_TYPES:
        raise InputError(f"population.grid has {count:,} types. Keep it to {MOST_TYPES:,}.")
    axes = []
    for trait, axis in grid.items():
        # Rounded, so that a step of 0.05 gives 0.15 and not 0.15000000000000002.
        values = [float(f"{x:.12g}") for x in np.linspace(axis.start, axis.to, axis.count)]
        if len(set(values)) < axis.count or (axis.count == 1 and axis.start != axis.to):
            raise InputError(
                f"population.grid.{trait} asks for {axis.count} values from {axis.start:.12g} to "
                f"{axis.to:.12g}. Give two different ends, and a count of 2 or more."
            )
        axes.append(dict(zip(_labels(values), values, strict=True)).items())
    return [
        FounderType(
            ", ".join(label for label, _ in point),
            1 / count,
            {trait: value for trait, (_, value) in zip(grid, point, strict=True)},
            "population.grid",
        )
        for point in product(*axes)
    ]


def _labels(values: Sequence[float]) -> list[str]:
    """Labels for the values, with as few digits as tell them apart."""
    tries = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 13))
    return next(labels for labels in tries if len(set(labels)) == len(values))


def mean_values(types: Sequence[FounderType], known: Sequence[str]) -> dict[str, float]:
    """The founders' mean of each trait that every type sets: the default for its `initial`."""
    for founder in types:
        for name in founder.traits.keys() - set(known):
            raise InputError(f"{founder.place}.{name} is not a trait here. {suggest(name, known)}")
    means = {}
    for name in known if types else ():
        if all(name in founder.traits for founder in types):
            values = [founder.traits[name] for founder in types]
            mean = np.average(values, weights=[founder.share for founder in types])
            means[name] = float(mean.clip(min(values), max(values)))
    return means


def type_traits(types: Sequence[FounderType], traits: Mapping[str, TraitSettings]) -> np.ndarray:
    """The founders' trait values, types by traits."""
    rows = [list(strategy(traits, one.traits, place=one.place).values()) for one in types]
    return np.array(rows, dtype=float).reshape(len(types), len(traits))


def differing_traits(
    types: Sequence[FounderType], traits: Mapping[str, TraitSettings]
) -> list[str]:
    values = type_traits(types, traits)
    return [name for name, column in zip(traits, values.T, strict=True) if len(set(column)) > 1]


def founder_counts(types: Sequence[FounderType], size: int) -> np.ndarray:
    """The founders of each type: whole numbers that sum to `size`, by largest remainders."""
    shares = np.array([founder.share for founder in types])
    exact = size * shares / shares.sum()
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: max(size - counts.sum(), 0)]] += 1
    return counts


def check_types(
    types: Sequence[FounderType], traits: Mapping[str, TraitSettings], size: int
) -> None:
    for founder in types:
        strategy(traits, founder.traits, place=founder.place)
        for name in founder.traits:
            if traits[name].allele_effect:
                raise InputError(
                    f"{founder.place} sets {name}, whose loci have two alleles. "
                    "Set its allele_frequency instead, or remove its allele_effect."
                )
    for name, values in zip(traits, type_traits(types, traits).T, strict=True):
        trait = traits[name]
        varies = len(set(values)) != 1 or trait.mutates or trait.has_standing_variation
        if not varies and values[0] != trait.initial:
            warn(
                f"Every founder type has {name} = {values[0]:.12g}, but the theory holds it at "
                f"traits.{name}.initial, which is {trait.initial:.12g}. Make them equal."
            )
    for founder, count in zip(types, founder_counts(types, size) if types else (), strict=True):
        if not count:
            raise InputError(
                f"population.size is {size:,}, so the type {shown(founder.name)}, with a share of "
                f"{founder.share:g}, has no founder. Raise the size."
            )
