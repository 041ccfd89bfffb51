"""The path of a population's mean under Lande's equation: change = G × selection gradient."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from evosim.theory.gradients import Gradients, Tangents

_MOST_SUBSTEPS, _SHARE_OF_REACH = 300, 0.4
# Away from a repeller a step grows exponentially, so it may span only so many e-foldings.
_MOST_GROWTH = 2.0
# Four terms of the exponential's series are enough for a step of so many e-foldings.
_SMALL_STEP = 0.1


class ChangingGradients:
    """The selection gradient through a run: linear in time between some years' environments."""

    def __init__(self, by_year: Mapping[int, Gradients]) -> None:
        self._years = sorted(by_year)
        self._gradients = [by_year[year] for year in self._years]
        self.frame = self._gradients[-1].frame

    def at(self, points: np.ndarray, year: float) -> Tangents:
        place, share = divmod(np.interp(year, self._years, range(len(self._years))), 1)
        before = self._gradients[int(place)].at(points)
        if not share:
            return before
        after = self._gradients[int(place) + 1].at(points)
        return Tangents(*((1 - share) * a + share * b for a, b in zip(before, after, strict=True)))


def expected_paths(
    gradients: ChangingGradients, starts: np.ndarray, years: np.ndarray, covariances: np.ndarray
) -> np.ndarray:
    """The means of populations that begin at `starts`: populations by `years` by traits.

    `covariances` has each population's mean G matrix between one year and the next.
    """
    points = [starts.clip(*gradients.frame.bounds)]
    for step, (first, last) in enumerate(pairwise(years)):
        exposure = (last - first) * covariances[:, step]
        points.append(_respond(gradients, points[-1], exposure, (first + last) / 2))
    return np.stack(points, axis=1)


def _respond(
    gradients: ChangingGradients, starts: np.ndarray, exposure: np.ndarray, year: float
) -> np.ndarray:
    """The means after selection has acted on `exposure`, which is G times a number of years."""
    (low, high), points, left = gradients.frame.bounds, starts.copy(), np.ones(len(starts))
    for _ in range(_MOST_SUBSTEPS):
        if not len(going := np.flatnonzero(left > 0)):
            break
        here, gradient, jacobian, reach = gradients.at(points[going], year)
        velocity = np.einsum("pij,pj->pi", exposure[going], gradient)
        moves = ~((here <= low) & (velocity < 0) | (here >= high) & (velocity > 0))
        velocity, rates = velocity * moves, exposure[going] @ jacobian * moves[..., None]
        stride = _SHARE_OF_REACH * reach
        growth = np.linalg.eigvals(rates).real.max(axis=1)
        share = np.minimum(left[going], _MOST_GROWTH / np.maximum(growth, _MOST_GROWTH))
        change = _linear_change(rates, velocity, share)
        while (far := (excess := (np.abs(change) / stride).max(axis=1)) > 1).any():
            share[far] /= 1.25 * excess[far]
            change[far] = _linear_change(rates[far], velocity[far], share[far])
        points[going] = (here + change).clip(low, high)
        left[going] -= share
    return points


def _linear_change(rates: np.ndarray, velocity: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The solution of x′ = velocity + rates × x from x = 0, however stiff it is.

    This is a matrix exponential by scaling and squaring. scipy's is slow for many small matrices.
    """
    size = float((np.abs(rates).sum(axis=2) * time[:, None]).max())
    doublings = math.ceil(math.log2(max(size / _SMALL_STEP, 1)))
    step, identity = time[:, None, None] / 2**doublings, np.eye(velocity.shape[1])
    scaled = rates * step
    series = identity + scaled / 2 @ (identity + scaled / 3 @ (identity + scaled / 4))
    change, propagator = series @ velocity[..., None] * step, identity + scaled @ series
    for _ in range(doublings):
        change, propagator = change + propagator @ change, propagator @ propagator
    return change[..., 0]
