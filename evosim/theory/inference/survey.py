"""Cover the unknowns' ranges with trials, and find among them where a best fit may lie."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import scipy

from evosim.theory.inference.misfit import Misfit, Trial

# Places along each axis of a grid, by the number of unknowns. More are covered by Sobol points.
_GRIDS = {1: 17, 2: 9}
_SOBOL_POINTS = 128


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


def promising_places(misfit: Misfit, trials: Sequence[Trial]) -> list[np.ndarray]:
    """Where the misfit dips between two neighbouring trials, or at one. The lowest come first."""
    lowest, found = [one.has_ess for one in trials], []
    for first, second in _neighbours(np.array([one.place for one in trials])):
        if not (trials[first].has_ess and trials[second].has_ess):
            continue
        start = misfit.residuals(trials[first])
        change = misfit.residuals(trials[second]) - start
        if not change.any():
            continue
        share = -start @ change / (change @ change)
        lowest[first] &= share <= 0
        lowest[second] &= share >= 1
        if 0 < share < 1:
            place = (1 - share) * trials[first].place + share * trials[second].place
            found.append((float(np.sum((start + share * change) ** 2)), place))
    found += [
        (misfit.chi_squared(one), one.place) for one, low in zip(trials, lowest, strict=True) if low
    ]
    return [place for _, place in sorted(found, key=lambda pair: pair[0])]


def spaced_out(
    places: Sequence[np.ndarray], gap: float, taken: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """The places in order, less those within `gap` of an earlier one or of one already `taken`."""
    kept = list(taken)
    for place in places:
        if all(np.linalg.norm(place - other) > gap for other in kept):
            kept.append(place)
    return kept[len(taken) :]


def _neighbours(places: np.ndarray) -> np.ndarray:
    """The pairs with no third place in the ball between them: the Gabriel graph."""
    squares = ((places[:, None] - places) ** 2).sum(axis=2)
    detours = np.where(squares > 0, squares, np.inf)
    shortest = np.array([(row + detours).min(axis=1) for row in detours])
    return np.argwhere(np.triu(squares * (1 + 1e-9) < shortest, 1))
