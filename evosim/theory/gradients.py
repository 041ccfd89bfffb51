"""The selection gradient wherever a population's mean may go, from few evaluations.

Points are in scaled coordinates, so nothing here depends on a trait's unit.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from evosim.theory.ecology import Ecology
from evosim.theory.residents import Residents
from evosim.theory.series import ROUGH, SKETCH

# A bound itself can be degenerate, so residents stay this far inside it.
_MARGIN = 1e-3
_MUTANT_STEP, _CURVATURE_STEP = 1e-4, 0.02
# Each chaotic resident has a history of its own, so a step between residents must exceed noise.
_RESIDENT_STEP = 0.03
# A tangent serves within this share of the distance to the nearest end point, or within the least.
_SHARE_REACHED, _LEAST_REACH = 0.2, 0.02
_NEAR_END = 0.3
_MOST_TANGENTS = 200
# With more traits times matrix elements than this, a shorter series of years has to do.
_MOST_FOR_ROUGH = 8


@dataclass(frozen=True)
class Frame:
    """Coordinates for the free traits: distances from a predicted type, in the traits' scales."""

    # A row of all the traits, and the columns of the free ones.
    origin: np.ndarray
    columns: list[int]
    scales: np.ndarray
    # The least and the greatest values that the free traits can take, in their own units.
    limits: np.ndarray
    # Residents begin with this log size, which decides between several stable densities.
    log_size: float

    @property
    def bounds(self) -> np.ndarray:
        return (self.limits - self.origin[self.columns]) / self.scales

    def points(self, rows: np.ndarray) -> np.ndarray:
        return (rows - self.origin)[..., self.columns] / self.scales

    def values(self, points: np.ndarray) -> np.ndarray:
        """The free traits at these points, in their own units."""
        return (self.origin[self.columns] + points * self.scales).clip(*self.limits)

    def rows(self, points: np.ndarray) -> np.ndarray:
        """Rows of all the traits, the fixed ones included."""
        rows = np.tile(self.origin, (len(points), 1))
        rows[:, self.columns] = self.values(points)
        return rows

    def inside(self, points: np.ndarray, margin: float = _MARGIN) -> np.ndarray:
        low, high = self.bounds
        margins = np.minimum(margin, (high - low) / 2)
        return points.clip(low + margins, high - margins)

    def at_bound(self, points: np.ndarray) -> np.ndarray:
        return self.inside(points) != points


class Tangents(NamedTuple):
    """Linear approximations to the selection gradient, one to a row."""

    point: np.ndarray
    gradient: np.ndarray
    # The gradient's derivatives in the residents' traits.
    jacobian: np.ndarray
    # How far from the point it serves, along each axis.
    reach: np.ndarray


class Gradients:
    """The selection gradient in one environment, as tangents that are made when first needed."""

    def __init__(
        self, ecology: Ecology, frame: Frame, ends: np.ndarray, *, singular: np.ndarray | bool
    ) -> None:
        """`ends` are where selection leads. In the `singular` traits it is made to vanish there."""
        self.ecology, self.frame, self._ends = ecology, frame, ends
        cost = len(frame.columns) * ecology.rules.stage_count**2
        cost *= math.prod(ecology.environment.group_shape)
        self._level = ROUGH if cost <= _MOST_FOR_ROUGH else SKETCH
        # The short series used here has singular points of its own, a little off the predicted.
        self._noise = np.zeros(ends.shape)
        if np.any(singular):
            vanishes = singular & ~frame.at_bound(ends)
            self._noise = np.array([self._gradient(end) for end in ends]) * vanishes
        self._tangents = Tangents(*map(np.array, zip(*map(self._tangent, ends), strict=True)))

    def at(self, points: np.ndarray) -> Tangents:
        """The tangent at each point, from the nearest one that reaches it."""
        while True:
            known = self._tangents
            offsets = points[:, None] - known.point
            distances = (np.abs(offsets) / known.reach).max(axis=2)
            worst = distances.min(axis=1).argmax()
            if distances[worst].min() <= 1 or len(known.point) >= _MOST_TANGENTS:
                break
            added = zip(known, self._tangent(points[worst]), strict=True)
            self._tangents = Tangents(*(np.concatenate([old, [new]]) for old, new in added))
        nearest = Tangents(*(part[distances.argmin(axis=1)] for part in known))
        change = np.einsum("pij,pj->pi", nearest.jacobian, points - nearest.point)
        return Tangents(points, nearest.gradient + change, nearest.jacobian, nearest.reach)

    def residents(self, points: np.ndarray) -> Residents:
        start = self.ecology.founders._replace(log_size=self.frame.log_size)
        return self.ecology.residents(
            self.frame.rows(self.frame.inside(points)), self._level, start
        )

    def curvature(self, residents: Residents, point: np.ndarray) -> np.ndarray:
        """The second derivatives of a rare mutant's log growth at `point`."""
        axes = _CURVATURE_STEP / 2 * np.eye(len(point))
        signs = np.array(list(product((1, -1), repeat=2)))
        corners = np.array([first * axes[:, None] + second * axes for first, second in signs])
        growth = self._growth(residents, self.frame.inside(point, _CURVATURE_STEP) + corners)
        return np.tensordot(signs.prod(axis=1), growth, 1) / _CURVATURE_STEP**2

    def _growth(self, residents: Residents, mutants: np.ndarray) -> np.ndarray:
        rows = self.frame.rows(mutants.reshape(-1, mutants.shape[-1]))
        return residents.series.mean(residents.growth(rows)).reshape(mutants.shape[:-1])

    def _gradient(self, point: np.ndarray) -> np.ndarray:
        steps = _MUTANT_STEP * np.eye(len(point))
        mutants = self.frame.inside(point) + np.stack([steps, -steps])
        up, down = self._growth(self.residents(point[None]), mutants)
        # A mutant that some year wipes out has no finite rate, and so no slope.
        return np.nan_to_num((up - down) / (2 * _MUTANT_STEP), posinf=0, neginf=0)

    def _tangent(self, point: np.ndarray) -> Tangents:
        low, high = self.frame.bounds
        inner, gaps = self.frame.inside(point), np.abs(point - self._ends).max(axis=1)
        # Selection changes fastest near a bound.
        room = np.maximum(np.minimum(inner - low, high - inner), _MARGIN)
        steps = np.minimum(_RESIDENT_STEP, room / 4) * np.where(high - inner < inner - low, -1, 1)
        gradient = self._gradient(inner)
        # An end point's Jacobian sets how fast it is reached, and so deserves central differences.
        behind = steps * (gaps.min() == 0) * (room > _MARGIN)
        changes = [
            self._gradient(inner + ahead)
            - (self._gradient(inner - back) if back.any() else gradient)
            for ahead, back in zip(np.diag(steps), np.diag(behind), strict=True)
        ]
        jacobian = np.transpose(changes) / (steps + behind)
        gradient = gradient - self._noise[gaps.argmin()] * np.exp(-(gaps.min() ** 2))
        reach = _SHARE_REACHED * max(gaps.min(), _NEAR_END)
        if gaps.min() > 0 and (bending := np.linalg.norm(jacobian @ gradient)):
            # Nor may the gradient change by more than that share, as it would on a steep flank.
            reach = min(reach, max(_SHARE_REACHED * gradient @ gradient / bending, _LEAST_REACH))
        return Tangents(
            point, gradient, jacobian, np.minimum(reach, _SHARE_REACHED * room + _MARGIN)
        )
