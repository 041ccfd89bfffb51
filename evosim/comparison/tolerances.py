"""How near its prediction a trait must be to agree, whatever its unit."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number, shown
from evosim.results.result import Result
from evosim.scenario.cues import slope_name

Tolerance: TypeAlias = float | Mapping[str, float] | None

_SHARE_OF_RANGE, _SHARE_OF_SCALE = 0.02, 0.1
# A cluster is a cloud of mutants that drifts, so its tolerance is wider than a mean's.
_CLUSTER_FACTOR = 5


class Yardstick(NamedTuple):
    """The distances by which one trait is judged."""

    tolerance: float
    cluster_tolerance: float
    # The distance over which fitness changes, if the theory gives it.
    scale: float | None
    # Whether the tolerance is a guess, as neither the user nor the model gave one.
    guessed: bool = False


def read_tolerances(tolerance: Tolerance, traits: Sequence[str]) -> dict[str, float]:
    """The tolerances that the user gave, checked: one number for all traits, or some traits'."""
    if tolerance is None:
        return {}
    given = tolerance if isinstance(tolerance, Mapping) else dict.fromkeys(traits, tolerance)
    for name, value in given.items():
        if name not in traits:
            raise InputError(f'The tolerance names "{name}". {suggest(name, traits)}')
        if not is_number(value) or not 0 < value < math.inf:
            raise InputError(f"The tolerance for {name} is {shown(value)}. Give a number above 0.")
    return {name: float(value) for name, value in given.items()}


def yardsticks(
    result: Result, scales: Mapping[str, float], given: Mapping[str, float]
) -> dict[str, Yardstick]:
    """Every trait's yardstick, with the default tolerance where none is `given`."""
    fractions, found = _built_in_fractions(result), {}
    for column, name in enumerate(result["trait"].tolist()):
        low, high = result.scenario.settings.traits[name].limits
        scale = scales.get(name)
        if name in given or name in fractions:
            tolerance = given.get(name, _SHARE_OF_RANGE)
            found[name] = Yardstick(tolerance, _CLUSTER_FACTOR * tolerance, scale)
        elif scale:
            tolerance = _rounded(min(_SHARE_OF_SCALE * scale, _SHARE_OF_RANGE * (high - low)))
            found[name] = Yardstick(tolerance, _rounded(_SHARE_OF_SCALE * scale), scale)
        else:
            width = high - low if high - low < math.inf else _width_seen(result, column)
            tolerance = _rounded(_SHARE_OF_RANGE * width)
            found[name] = Yardstick(tolerance, _CLUSTER_FACTOR * tolerance, None, guessed=True)
    # A slope is in its trait's unit, and the same error in either moves the norm about as far.
    for trait, cue in product(list(found), result.scenario.settings.cues or ()):
        if (slope := slope_name(trait, cue)) in found and slope not in given:
            own, whole = found[slope], found[trait]
            if not whole.guessed and (own.guessed or whole.tolerance < own.tolerance):
                found[slope] = whole._replace(scale=own.scale)
    return found


def _rounded(tolerance: float) -> float:
    """To two digits, so that the tolerance as printed is the one applied."""
    return float(f"{tolerance:.2g}")


def _built_in_fractions(result: Result) -> set[str]:
    if result.scenario.has_own_code:
        return set()
    return {one.name for one in result.scenario.parts.life_cycle.traits if one.bounds == (0, 1)}


def _width_seen(result: Result, column: int) -> float:
    """The range of a trait's recorded values, or failing that its size."""
    values = result["snapshot_traits"][..., column]
    return float(np.nanmax(values) - np.nanmin(values) or np.nanmax(np.abs(values)) or 1)
