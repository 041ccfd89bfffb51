"""Invasion rates over a grid: pairwise for one trait, or around the predicted types for two."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from evosim.common.answers import JsonFields
from evosim.common.errors import InputError, suggest
from evosim.common.validation import check_whole, shown
from evosim.theory.attractors import lasting_residents
from evosim.theory.ecology import Ecology
from evosim.theory.precision import Precision
from evosim.theory.prediction import Prediction
from evosim.theory.search import predict
from evosim.theory.series import ROUGH
from evosim.theory.space import Space

_LARGEST_SIZE, _MUTANTS_PER_TASK = 1000, 200
_SCALES_SHOWN = 10


@dataclass(frozen=True)
class SimulatedRate:
    x: float
    y: float
    growth_rate: float
    standard_error: float


@dataclass(frozen=True)
class Invasibility(JsonFields):
    """An invasibility plot: `rates[i, j]` is at `y[i]` and `x[j]`, or NaN with no resident.

    With one trait, x is the resident's value and y the mutant's. With two, they are the mutant's
    two traits, and the residents are `residents`.
    """

    traits: list[str]
    x: np.ndarray
    y: np.ndarray
    rates: np.ndarray
    residents: list[dict[str, float]]
    # The values of the traits that are not plotted.
    held: dict[str, float]
    prediction: Prediction
    simulated: list[SimulatedRate] | None = None


def map_invasibility(
    ecology: Ecology, traits: Sequence[str] | None, size: int, map_tasks: Callable[..., list[Any]]
) -> Invasibility:
    """Invasion rates at `size` values of each trait. `map_tasks` shares the work out, as `map`."""
    size = check_whole("size", size, least=2, most=_LARGEST_SIZE)
    names = _read_traits(ecology, [traits] if isinstance(traits, str) else traits)
    whole = _predict(ecology) if set(ecology.free) - set(names) else None
    found = _residents(whole) if whole else []
    ecology = ecology.solving_for(names, np.array([*found[0].values()]) if found else ecology.held)
    prediction, space = _predict(ecology), Space(ecology)
    if whole and whole.outcome != prediction.outcome:
        prediction.notes.append(
            f"This holds only with the other traits fixed. With {', '.join(whole.free_traits)} "
            f"free, the outcome is {whole.outcome}."
        )
    everything = dict(zip(ecology.rules.trait_names, ecology.held.tolist(), strict=True))
    held = {name: value for name, value in everything.items() if name not in names}

    marked = _residents(prediction) + [point.traits for point in prediction.singular_points]
    steps = np.linspace(*_window(space, marked or [everything], prediction.scales), size)
    axes = space.traits(steps)[:, space.free].T
    measure = partial(_invasion_rates, ecology)
    if len(names) == 1:
        strategies = space.traits(steps)
        rates = np.column_stack(map_tasks(measure, [(row[None], strategies) for row in strategies]))
        return Invasibility(names, axes[0], axes[0], rates, [], held, prediction)
    residents = _residents(prediction) or [everything]
    rows = space.traits(_points(space, residents))
    mutants = space.traits(np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, 2))
    parts = np.array_split(mutants, max(len(mutants) // _MUTANTS_PER_TASK, 1))
    rates = np.concatenate(map_tasks(measure, [(rows, part) for part in parts])).reshape(size, size)
    return Invasibility(names, axes[0], axes[1], rates, residents, held, prediction)


def _points(space: Space, strategies: list[dict[str, float]]) -> np.ndarray:
    return space.inside(np.array([list(one.values()) for one in strategies])[:, space.free])


def _window(
    space: Space, marked: list[dict[str, float]], scales: dict[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a plot: the searched range, unless the `marked` points would be lost in it."""
    points = _points(space, marked)
    least, most = points.min(axis=0), points.max(axis=0)
    low = np.minimum(least - 0.1 * space.width, space.origin)
    high = np.maximum(most + 0.1 * space.width, space.origin + space.width)
    scale = np.array([scales.get(name, np.inf) for name in space.ecology.free])
    reach = np.maximum(_SCALES_SHOWN * scale, (most - least) / 10)
    low, high = np.maximum(low, least - reach), np.minimum(high, most + reach)
    # A bound itself can be degenerate.
    margin = 1e-3 * (np.minimum(high, space.high) - np.maximum(low, space.low))
    return np.maximum(low, space.low + margin), np.minimum(high, space.high - margin)


def _read_traits(ecology: Ecology, given: Sequence[str] | None) -> list[str]:
    known = ecology.rules.trait_names
    names = list(dict.fromkeys(given or ecology.free or known))
    for name in names:
        if name not in known:
            raise InputError(f"The trait to plot is {shown(name)}. {suggest(name, known)}")
    if len(names) > 2:
        raise InputError(
            f"A plot shows one or two traits, not {', '.join(names)}. "
            "Choose with --trait (traits= in Python)."
        )
    return names


def _predict(ecology: Ecology) -> Prediction:
    return predict(ecology, Precision(leeway=3))


def _residents(prediction: Prediction) -> list[dict[str, float]]:
    """The traits of the first predicted outcome's types, or else of a convergence stable point."""
    types = [one.traits for one in prediction.types if one.alternative == 0]
    return types or [p.traits for p in prediction.singular_points if p.convergence_stable][:1]


def _invasion_rates(ecology: Ecology, contest: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The rates of some mutants among some residents; NaN if the residents cannot persist."""
    types, mutants = contest
    residents = lasting_residents(ecology, types, ROUGH)
    if residents.fate_of_individuals() != "persists":
        return np.full(len(mutants), np.nan)
    return residents.invasion_rates(mutants)[0]
