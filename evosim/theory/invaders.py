"""Test residents for uninvadability: search the whole trait range for a mutant that can invade."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from evosim.environment.streams import stream
from evosim.theory.selection import NIL, SIGNIFICANT, Selection
from evosim.theory.series import ROUGH, SKETCH
from evosim.theory.space import distances

_GRID_SIDES = {1: 101, 2: 31, 3: 11}
_RANDOM_POINTS = 1500
_CLIMBS, _CLIMB_STEPS = 6, 14
# A mutant nearer than this to a resident is nearly neutral, and no evidence of anything.
_DISTINCT = 0.05
SAME_STRATEGY = 0.02
_BRANCH_STEPS = np.array([0.006, 0.012, 0.025, 0.05])


@dataclass(frozen=True)
class BestMutant:
    """The mutant with the highest invasion fitness, and whether the residents resist invasion."""

    point: np.ndarray
    rate: float
    error: float
    invades: bool
    locally_uninvadable: bool


def find_best_mutant(selection: Selection, attractors: np.ndarray) -> BestMutant:
    """Seek the fittest mutant on short series of years, and judge it on the residents' own.

    The other `attractors` are always candidates, since a search can miss a narrow peak.
    """
    space, residents = selection.space, selection.points
    rough = selection.moved(residents, ROUGH)
    grid = space.inside(_grid(residents))
    rates = _fitness(selection.moved(residents, SKETCH), grid)
    distinct = distances(grid, residents) >= _DISTINCT
    candidates = [
        _climb(rough, _separated_best(grid, rates)),
        grid[distinct][[rates[distinct].argmax()]],
        attractors[distances(attractors, residents) > SAME_STRATEGY],
    ]
    directions = [selection.disruptive_direction(member) for member in range(len(residents))]
    for resident, direction in zip(residents, directions, strict=True):
        if direction is not None:
            candidates.append(resident + np.outer([*_BRANCH_STEPS, *-_BRANCH_STEPS], direction))

    points = space.inside(np.vstack(candidates))
    rates, errors = selection.residents.invasion_rates(space.traits(points))
    apart = distances(points, residents)
    invades = (rates > SIGNIFICANT * errors + NIL) & (apart > _BRANCH_STEPS[0] / 2)
    best = np.where(invades if invades.any() else apart >= _DISTINCT, rates, -np.inf).argmax()
    return BestMutant(
        points[best],
        float(rates[best]),
        float(errors[best]),
        invades=bool(invades.any()),
        locally_uninvadable=all(direction is None for direction in directions),
    )


def _fitness(selection: Selection, points: np.ndarray) -> np.ndarray:
    """The invasion fitness of a mutant at each point."""
    return selection.residents.invasion_rates(selection.space.traits(points))[0]


def _grid(residents: np.ndarray) -> np.ndarray:
    """The searched range, and lines through each resident that reach well beyond it."""
    dimensions = residents.shape[1]
    if dimensions in _GRID_SIDES:
        box = np.array(list(product(np.linspace(0, 1, _GRID_SIDES[dimensions]), repeat=dimensions)))
    else:
        box = stream(0, "invaders").random((_RANDOM_POINTS, dimensions))
    offsets = np.geomspace(1.001 * _DISTINCT, 8, 16)
    steps = np.concatenate([offsets, -offsets])[:, None, None] * np.eye(dimensions)
    return np.vstack([box, (residents[:, None, None] + steps).reshape(-1, dimensions)])


def _separated_best(points: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The best points, no two of them close together."""
    chosen: list[np.ndarray] = []
    remaining = points[np.argsort(-rates, kind="stable")]
    while len(remaining) and len(chosen) < _CLIMBS:
        chosen.append(remaining[0])
        remaining = remaining[distances(remaining, remaining[:1]) > 2 * _DISTINCT]
    return np.array(chosen)


def _climb(selection: Selection, points: np.ndarray) -> np.ndarray:
    """Maximise invasion fitness by a compass search, from all the points at once."""
    count, dimensions = points.shape
    compass = np.vstack([np.zeros(dimensions), np.eye(dimensions), -np.eye(dimensions)])
    points, steps = points.copy(), np.full(count, _DISTINCT)
    for _ in range(_CLIMB_STEPS):
        # Beside a resident there is only that resident's own peak, which its curvature judges.
        going = np.flatnonzero(distances(points, selection.points) > _DISTINCT / 2)
        if not len(going):
            break
        trials = selection.space.inside(points[going, None] + steps[going, None, None] * compass)
        best = _fitness(selection, trials.reshape(-1, dimensions)).reshape(len(going), -1).argmax(1)
        points[going] = trials[np.arange(len(going)), best]
        steps[going[best == 0]] /= 2
    return points
