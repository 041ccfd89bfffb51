"""A global search for the peaks of mutants' fitness among given residents."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from evosim.environment.streams import stream
from evosim.theory.selection import Selection
from evosim.theory.space import Space

# A mutant nearer than this to a resident, in units, is nearly neutral and no evidence of anything.
DISTINCT = 0.05
# The mutant-years for a first sample, and the limits to its size.
_SAMPLE_YEARS, _FEWEST_SAMPLED, _MOST_SAMPLED = 250_000, 600, 10_000
# Each rung of a ladder is this much further out than the last.
_RUNG = 1.25
# Ladders begin this many times a point's least distance from a bound, and reach so many ranges.
_FIRST_RUNG, _FURTHEST = 1e4, 1e3
_EVEN_MARKS = 150
_MOST_CLIMBED, _MOST_PEAKS, _CLIMB_STEPS = 16, 6, 16
_POLISHED, _POLISH_STEP, _POLISH_STEPS = 4, 0.02, 10
_GENERATIONS, _MEMBERS_PER_TRAIT = 25, 12


class _Chart:
    """A map from the unit cube to the traits, which spaces each trait's `marks` evenly."""

    def __init__(self, space: Space, marks: list[np.ndarray]) -> None:
        self._space, self.marks = space, marks

    def points(self, places: np.ndarray) -> np.ndarray:
        axes = zip(places.T, self.marks, strict=True)
        values = [np.interp(own * (len(at) - 1), np.arange(len(at)), at) for own, at in axes]
        return self._space.inside(np.column_stack(values))

    def places(self, points: np.ndarray) -> np.ndarray:
        axes = zip(points.T, self.marks, strict=True)
        return np.column_stack([np.interp(x, at, np.linspace(0, 1, len(at))) for x, at in axes])


def fitness_peaks(selection: Selection) -> np.ndarray:
    """The highest peaks away from the residents, as a few years show them. The best is first.

    One trait is tried at thousands of values. Several are sampled, and searched by differential
    evolution, both evenly and more closely near the residents and the bounds.
    """
    space = selection.space
    size = _SAMPLE_YEARS // selection.residents.glance_years
    size = min(max(size, _FEWEST_SAMPLED), _MOST_SAMPLED)
    if space.discrete.all():
        peaks = space.lineages
    elif space.dimensions == 1:
        peaks = _along_a_line(selection, _close_chart(selection, size))
    else:
        even = _Chart(space, list(np.column_stack([space.origin, space.origin + space.width])))
        charts = (even, _close_chart(selection, _EVEN_MARKS))
        peaks = np.vstack([_in_a_box(selection, chart, size) for chart in charts])
    return _best_apart(selection, peaks)


def polished(selection: Selection, peaks: np.ndarray) -> np.ndarray:
    """The best few peaks, climbed again on all of the residents' years."""
    if not len(peaks) or selection.space.discrete.all():
        return peaks
    chart = _close_chart(selection, _EVEN_MARKS)
    best = peaks[np.argsort(-selection.invasion_rates(peaks)[0])[:_POLISHED]]

    def fitness(points: np.ndarray) -> np.ndarray:
        return selection.invasion_rates(points)[0]

    places = _climb(selection, chart, fitness, chart.places(best), _POLISH_STEP, _POLISH_STEPS)
    return chart.points(places)


def _close_chart(selection: Selection, even_marks: int) -> _Chart:
    """A chart with ladders of marks out from each bound, each resident and the founders."""
    space, marks = selection.space, []
    for trait, (origin, width) in enumerate(zip(space.origin, space.width, strict=True)):
        low, high, unit = space.low[trait], space.high[trait], selection.unit[:, trait].min()
        up, down = (
            _ladder(_FIRST_RUNG * gap, width / 10, _RUNG**2) for gap in space.off_bounds[:, trait]
        )
        furthest = _FURTHEST * space.widths_around(selection.points)[:, trait].max()
        outward = _ladder(DISTINCT / 4 * unit, furthest, _RUNG)
        centres = [*selection.points[:, trait], space.initial[trait]]
        values = np.concatenate([
            np.linspace(origin, origin + width, even_marks),
            low + up,
            high - down,
            np.add.outer(centres, [*outward, *-outward]).ravel(),
        ])  # fmt: skip
        marks.append(np.unique(values[np.isfinite(values)].clip(low, high)))
    return _Chart(space, marks)


def _ladder(first: float, last: float, ratio: float) -> np.ndarray:
    return first * ratio ** np.arange(np.log(last / first) / np.log(ratio))


def _along_a_line(selection: Selection, chart: _Chart) -> np.ndarray:
    places = np.linspace(0, 1, len(chart.marks[0]))[:, None]
    growth = selection.glance(chart.points(places))
    padded = np.pad(growth, 1, constant_values=-np.inf)
    tops = np.flatnonzero((growth > padded[:-2]) & (growth >= padded[2:]))
    best = places[tops[np.argsort(-growth[tops])[:_MOST_CLIMBED]]]
    return chart.points(_climb(selection, chart, selection.glance, best, 0.5 / len(places), 8))


def _in_a_box(selection: Selection, chart: _Chart, size: int) -> np.ndarray:
    from scipy.optimize import differential_evolution

    dimensions, generator = selection.space.dimensions, stream(0, "invaders")
    places = generator.random((size, dimensions))
    growth = selection.glance(chart.points(places))
    # A point that beats its neighbours is likely on a hill of its own, however low it lies.
    tops = growth >= growth[_neighbours(size, dimensions)].max(axis=1)
    ranked = places[np.lexsort((-growth, ~tops))]
    evolved = differential_evolution(
        lambda columns: -selection.glance(chart.points(columns.T)),
        [(0, 1)] * dimensions,
        init=ranked[: _MEMBERS_PER_TRAIT * dimensions],
        maxiter=_GENERATIONS,
        tol=0,
        rng=generator,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    starts = np.vstack([evolved.x, ranked[: min(tops.sum(), _MOST_CLIMBED)]])
    return chart.points(_climb(selection, chart, selection.glance, starts, 0.05, _CLIMB_STEPS))


@lru_cache(maxsize=8)
def _neighbours(size: int, dimensions: int) -> np.ndarray:
    """The nearest to each place of the first sample, which is the same in every search."""
    from scipy.spatial import KDTree

    places = stream(0, "invaders").random((size, dimensions))
    return KDTree(places).query(places, 2 * dimensions + 3)[1]


def _climb(
    selection: Selection,
    chart: _Chart,
    fitness: Callable[[np.ndarray], np.ndarray],
    places: np.ndarray,
    step: float,
    most_steps: int,
) -> np.ndarray:
    """Maximise `fitness` by a compass search, from all the places at once."""
    count, dimensions = places.shape
    compass = np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    places, steps, heights = places.copy(), np.full(count, step), fitness(chart.points(places))
    for _ in range(most_steps):
        # Beside a resident there is only that resident's own peak, which its curvature judges.
        going = np.flatnonzero(selection.distances(chart.points(places)) > DISTINCT / 2)
        if not len(going):
            break
        trials = (places[going, None] + steps[going, None, None] * compass).clip(0, 1)
        found = fitness(chart.points(trials.reshape(-1, dimensions))).reshape(len(going), -1)
        higher = found.max(axis=1) > heights[going]
        places[going[higher]] = trials[higher, found[higher].argmax(axis=1)]
        heights[going[higher]] = found[higher].max(axis=1)
        steps[going[~higher]] /= 2
    return places


def _best_apart(selection: Selection, points: np.ndarray) -> np.ndarray:
    """The best points, none of them a resident and no two close together."""
    apart = 0 if selection.space.discrete.all() else DISTINCT / 2
    remaining = points[np.argsort(-selection.glance(points), kind="stable")]
    remaining, chosen = remaining[selection.distances(remaining) > apart], points[:0]
    while len(remaining) and len(chosen) < _MOST_PEAKS:
        chosen = np.vstack([chosen, remaining[0]])
        gaps = np.abs(remaining - remaining[0]) / selection.unit.min(axis=0)
        remaining = remaining[gaps.max(axis=1) > apart]
    return chosen
