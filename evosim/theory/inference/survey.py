"""Cover the unknowns' ranges with trials, and find among them where a best fit may lie."""

from collections.abc import Sequence
from itertools import product
from typing import TypeVar

import numpy as np
import scipy

from evosim.theory.inference.least_squares import Dip, share_of_the_way
from evosim.theory.inference.misfit import Misfit, Trial

# Places along each axis of a grid, by the number of unknowns. More are covered by Sobol points.
_GRIDS = {1: 17, 2: 9}
_SOBOL_POINTS = 128
# The region with an ESS should be this many steps across. So many places are added at a time.
_LEAST_ACROSS, _MOST_FINER = 3, 12
_Placed = TypeVar("_Placed", Dip, Trial)


def survey_places(own: np.ndarray) -> np.ndarray:
    """Places all over the ranges, with their corners and the scenario's `own`."""
    if size := _GRIDS.get(len(own)):
        # An ESS changes fastest where a probability nears 0 or 1, so the grid is finer at its ends.
        axis = (1 - np.cos(np.linspace(0, np.pi, size))) / 2
        places = [*product(axis, repeat=len(own))]
    else:
        inner = scipy.stats.qmc.Sobol(len(own), rng=0).random(_SOBOL_POINTS)
        places = [*product([0.0, 1.0], repeat=len(own)), *inner]
    return np.unique(np.round([*places, own], 12), axis=0)


def finer_places(trials: Sequence[Trial]) -> list[np.ndarray]:
    """Places at the edges of the region that has an ESS, where too few trials lie across it."""
    extent = np.ptp([one.place for one in trials if one.has_ess], axis=0)
    edges = [
        (first.place, second.place)
        for first, second in _neighbours(trials)
        if first.has_ess != second.has_ess
        and (_LEAST_ACROSS * np.abs(first.place - second.place) > extent).any()
    ]
    longest_first = sorted(edges, key=lambda ends: -np.linalg.norm(ends[0] - ends[1]))
    return [(first + second) / 2 for first, second in longest_first[:_MOST_FINER]]


def dips(misfit: Misfit, trials: Sequence[Trial]) -> list[Dip]:
    """Where the misfit dips between two neighbouring trials, or at one. The lowest come first."""
    passed, found = set(), []
    for first, second in _neighbours(trials):
        if (share := share_of_the_way(misfit, first, second)) is None:
            continue
        passed |= {id(one) for one, past in ((first, share > 0), (second, share < 1)) if past}
        if 0 < share < 1:
            between = (1 - share) * misfit.residuals(first) + share * misfit.residuals(second)
            found.append((float(between @ between), Dip.between(first, second, share)))
    found += [
        (misfit.chi_squared(one), Dip(one.place))
        for one in trials
        if one.has_ess and id(one) not in passed
    ]
    return [dip for _, dip in sorted(found, key=lambda pair: pair[0])]


def spaced_out(places: Sequence[_Placed], gap: float) -> list[_Placed]:
    """Those given, in order, less any within `gap` of an earlier one."""
    kept: list[_Placed] = []
    for one in places:
        if all(np.linalg.norm(one.place - other.place) > gap for other in kept):
            kept.append(one)
    return kept


def _neighbours(trials: Sequence[Trial]) -> list[tuple[Trial, Trial]]:
    """The pairs with no third trial in the ball between them: the Gabriel graph."""
    places = np.array([one.place for one in trials])
    squares = ((places[:, None] - places) ** 2).sum(axis=2)
    detours = np.where(squares > 0, squares, np.inf)
    shortest = np.array([(row + detours).min(axis=1) for row in detours])
    pairs = np.argwhere(np.triu(squares * (1 + 1e-9) < shortest, 1))
    return [(trials[first], trials[second]) for first, second in pairs]
