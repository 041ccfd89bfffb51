"""Selection in the space of the free traits: its gradient, Jacobian and curvature."""

from functools import cached_property
from itertools import product

import numpy as np

from evosim.theory.ecology import Ecology
from evosim.theory.series import ROUGH

# A bound is judged by residents this far inside it, since the bound itself can be degenerate.
MARGIN = 1e-3
_MUTATION_STEPS_SEARCHED = 20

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


class Space:
    """The free traits, along a point's last axis, scaled so that 0 to 1 is worth searching."""

    def __init__(self, ecology: Ecology) -> None:
        self.ecology, self._genes = ecology, ecology.scenario.parts.architecture
        self._names = ecology.rules.trait_names
        self.free = [self._names.index(name) for name in ecology.free]
        self.dimensions = len(self.free)
        ends = np.array([self._search_range(trait) for trait in self.free]).reshape(-1, 2)
        self.origin, self.width = ends[:, 0], ends[:, 1] - ends[:, 0]
        # The traits' bounds as coordinates. The search may leave the unit box, but not these.
        self.low = self.point(self._genes.low) + MARGIN
        self.high = self.point(self._genes.high) - MARGIN
        self.initial = self.inside(self.point(ecology.held))

    def _search_range(self, trait: int) -> tuple[float, float]:
        ecology, genes = self.ecology, self._genes
        low, high, initial = genes.low[trait], genes.high[trait], genes.initial[trait]
        years = dict(zip(ecology.environment.ranges, ecology.drawn(ROUGH).table.T, strict=True))
        hint = ecology.scenario.parts.life_cycle.search_range(self._names[trait], years)
        if hint and max(low, hint[0]) < min(high, hint[1]) and np.isfinite(hint).all():
            return max(low, hint[0]), min(high, hint[1])
        if np.isfinite([low, high]).all():
            return low, high
        reach = max(1, abs(initial), _MUTATION_STEPS_SEARCHED * genes.mutation_sd[trait])
        return max(low, initial - reach), min(high, initial + reach)

    def point(self, traits: np.ndarray) -> np.ndarray:
        return (traits[..., self.free] - self.origin) / self.width

    def inside(self, points: np.ndarray) -> np.ndarray:
        return points.clip(self.low, self.high)

    def traits(self, points: np.ndarray) -> np.ndarray:
        """Rows of all the traits, the fixed ones included."""
        rows = np.tile(self.ecology.held, (len(points), 1))
        rows[:, self.free] = self.origin + self.width * points
        return rows.clip(self._genes.low, self._genes.high)

    def named(self, point: np.ndarray) -> dict[str, float]:
        """A point's traits as they are reported: one on the margin stands for the bound."""
        outward = (point >= self.high).astype(float) - (point <= self.low)
        return self.by_name(self.traits((point + 2 * MARGIN * outward)[None])[0])

    def named_errors(self, errors: np.ndarray) -> dict[str, float]:
        row = np.zeros(len(self._names))
        row[self.free] = errors * self.width
        return self.by_name(row)

    def by_name(self, row: np.ndarray) -> dict[str, float]:
        return dict(zip(self._names, row.tolist(), strict=True))

    @property
    def mutational_variance(self) -> np.ndarray:
        """Each coordinate's mutational variance, relative to the largest; all 1 if any has none."""
        genes = self._genes
        supply = np.diff(genes.first_locus) * genes.mutation_rate * genes.mutation_sd**2
        variance = supply[self.free] / self.width**2
        return variance / variance.max() if variance.all() else np.ones(self.dimensions)


def distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The distance from each point to the nearest of `others`, in the maximum norm."""
    return np.abs(points[:, None] - others[None]).max(axis=2, initial=0).min(axis=1)


class Selection:
    """Selection on resident types at `points`. Vectors run over types, then over free traits."""

    def __init__(self, space: Space, points: np.ndarray, level: int) -> None:
        self.space, self.points, self.level = space, points, level
        self.residents = space.ecology.residents(space.traits(points), level)
        self.series = self.residents.series

    def moved(self, points: np.ndarray, level: int | None = None) -> "Selection":
        return Selection(self.space, points, self.level if level is None else level)

    def invasion_rates(self, mutants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The invasion fitness of a mutant at each point, and its standard error."""
        return self.residents.invasion_rates(self.space.traits(mutants))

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
