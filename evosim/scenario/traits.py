"""Check a scenario's traits against its life cycle."""

import math
from collections.abc import Mapping

from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number, shown
from evosim.life_cycles.interface import LifeCycle, Trait
from evosim.scenario.overrides import plain
from evosim.scenario.schema import TraitSettings, to_finite


def resolve_traits(
    life_cycle: LifeCycle, kind: str, given: Mapping[str, TraitSettings]
) -> dict[str, TraitSettings]:
    """The traits in the life cycle's order, each with its bounds."""
    declared = {trait.name: trait for trait in life_cycle.traits}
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
            f"traits.{trait.name}.bounds is [{low:g}, {high:g}], but the trait has no meaning "
            f"outside [{widest_low:g}, {widest_high:g}]. Keep the bounds within that."
        )
    if math.isnan(settings.initial):
        raise InputError(f"traits.{trait.name}.initial is missing. Add it to the scenario.")
    _check_within(f"traits.{trait.name}.initial", settings.initial, (low, high))
    return settings.model_copy(update={"bounds": to_finite(low, high)})


def _check_within(place: str, value: float, limits: tuple[float, float]) -> None:
    low, high = limits
    if not low <= value <= high:
        raise InputError(
            f"{place} is {value:g}, outside the trait's bounds [{low:g}, {high:g}]. Move it inside."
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
