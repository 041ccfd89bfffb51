"""Selection on residents: the selection gradient, its Jacobian, and the curvature of fitness."""

from functools import cached_property
from itertools import product

import numpy as np

from evosim.theory.ecology import Ecology
from evosim.theory.space import MARGIN, Space

# Steps for finite differences. Mutants all meet the same history, so theirs can be tiny.
_MUTANT_STEP = 1e-5
# Each chaotic resident has a history of its own, so a step between residents must exceed noise.
_RESIDENT_STEP = 0.01
# Below this a gradient or a curvature is rounding.
NIL = 1e-7
# Mutants this far away that grow as the resident does, but for rounding, are on a plateau.
_PLATEAU_STEP, _ROUNDING = 0.15, 1e-13
# How many standard errors make a rate certainly positive.
SIGNIFICANT = 3


class Selection:
    """Selection on resident types at `points`. Vectors run over types, then over free traits."""

    def __init__(self, ecology: Ecology, space: Space, points: np.ndarray, level: int) -> None:
        self.ecology, self.space, self.points, self.level = ecology, space, points, level
        self.residents = ecology.residents(space.traits(points), level)
        self.series = self.residents.series

    def moved(self, points: np.ndarray, level: int | None = None) -> "Selection":
        return Selection(self.ecology, self.space, points, self.level if level is None else level)

    def _growth(self, points: np.ndarray) -> np.ndarray:
        rows = points.reshape(-1, self.space.dimensions)
        return self.residents.growth(self.space.traits(rows)).reshape(*points.shape[:-1], -1)

    @cached_property
    def gradient_by_batch(self) -> np.ndarray:
        steps = _MUTANT_STEP * np.eye(self.space.dimensions)
        up, down = self._growth(self.points[:, None] + np.stack([steps, -steps])[:, None])
        return (up - down).reshape(self.points.size, -1) / (2 * _MUTANT_STEP)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The selection gradient: the slope of invasion fitness in the mutant's traits."""
        return self.series.mean(self.gradient_by_batch)

    @property
    def at_bound(self) -> np.ndarray:
        """The coordinates that selection presses against a bound."""
        gradient = self.gradient.reshape(self.points.shape)
        low, high = self.points <= self.space.low, self.points >= self.space.high
        return ((low & (gradient < 0)) | (high & (gradient > 0))).ravel()

    def _fitness_by_axis(self, mutants: np.ndarray) -> np.ndarray:
        """The invasion fitness of mutants that each take just one coordinate from `mutants`."""
        axes = np.eye(self.space.dimensions, dtype=bool)
        changed = np.where(axes, mutants[:, None], self.points[:, None])
        return self.series.mean(self._growth(changed) - self._growth(self.points)[:, None])

    def on_plateau(self) -> np.ndarray:
        """The coordinates that can go a long way, up or down, with no effect on fitness."""
        neutral = np.zeros(self.points.shape, dtype=bool)
        for step in (-_PLATEAU_STEP, _PLATEAU_STEP):
            mutants = self.space.inside(self.points + step)
            far = np.abs(mutants - self.points) > _PLATEAU_STEP / 2
            neutral |= far & (np.abs(self._fitness_by_axis(mutants)) < _ROUNDING)
        return neutral.ravel()

    def slid_to_bounds(self, flat: np.ndarray) -> np.ndarray:
        """The points, with each `flat` coordinate at a bound close by, if that is no worse."""
        low, high = self.space.low, self.space.high
        nearest = np.where(self.points - low < high - self.points, low, high)
        close = flat.reshape(self.points.shape) & (np.abs(nearest - self.points) < _PLATEAU_STEP)
        moved = np.where(close, nearest, self.points)
        return np.where(self._fitness_by_axis(moved) > -_ROUNDING, moved, self.points)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The derivatives of the selection gradient in the residents' traits."""
        above, below = self.space.high - self.points, self.points - self.space.low
        # Selection changes fastest near a bound.
        steps = np.minimum(_RESIDENT_STEP, (np.minimum(above, below) + MARGIN) / 4)
        steps = np.where(above < below, -steps, steps).ravel()
        shifted = [self.moved(self.points + d.reshape(self.points.shape)) for d in np.diag(steps)]
        return np.column_stack([other.gradient - self.gradient for other in shifted]) / steps

    def standard_errors(self, jacobian: np.ndarray) -> np.ndarray:
        """Standard errors of a singular point's position, from where each batch would put it."""
        inner, errors = ~self.at_bound, np.zeros(self.points.size)
        shifts = np.linalg.pinv(jacobian[np.ix_(inner, inner)]) @ self.gradient_by_batch[inner]
        errors[inner] = self.series.error(shifts)
        return errors.reshape(self.points.shape)

    def disruptive_direction(self, member: int) -> np.ndarray | None:
        """The direction of disruptive selection on a resident type, if it is a fitness minimum."""
        inner = ~self.at_bound.reshape(self.points.shape)[member]
        axes, count = np.eye(self.space.dimensions)[inner], int(inner.sum())
        if not count:
            return None
        signs = np.array(list(product((1, -1), repeat=2)))
        step = MARGIN / 2
        corners = [step * (first * axes[:, None] + second * axes[None]) for first, second in signs]
        growth = self._growth(self.points[member] + np.array(corners))
        hessians = np.tensordot(signs.prod(axis=1), growth, 1) / (4 * step**2)
        direction = np.linalg.eigh(self.series.mean(hessians))[1][:, -1]
        curvature = np.einsum("i,ijb,j->b", direction, hessians, direction)
        threshold = SIGNIFICANT * self.series.error(curvature) + 10 * NIL
        return direction @ axes if self.series.mean(curvature) > threshold else None
