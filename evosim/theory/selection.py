"""Selection on resident types: its gradient, Jacobian and curvature.

Every step and every threshold is a share of the residents' `unit`, so none depends on the unit in
which a trait is given, or on its bounds. From large to small, the distances are the `unit`, the
`scale` that it follows from, the `room` that a bound leaves, and the `margin` that counts as on it.
"""

from functools import cached_property
from itertools import product

import numpy as np

from evosim.theory.residents import Start
from evosim.theory.scale import local_scales
from evosim.theory.series import USUAL
from evosim.theory.space import Space

_SCALES_IN_A_UNIT = 5
# A bound is judged by residents this far inside it.
MARGIN, _LEAST_MARGIN = 1e-6, 1e-10
# Steps for finite differences. Mutants all meet the same history, so theirs can be tiny.
MUTANT_STEP, _CURVATURE_STEP, _KINK_STEP = 1e-5, 5e-4, 2e-3
# Each chaotic resident has a history of its own, so a step between residents must exceed noise.
_RESIDENT_STEP = 0.01
# Below this a gradient or a curvature is rounding.
NIL = 1e-7
# Mutants this far away that grow as the resident does, but for rounding, are on a plateau.
_PLATEAU_STEP, _ROUNDING = 0.15, 1e-13
# How many standard errors make a rate certainly positive.
SIGNIFICANT = 3
# A series cannot be trusted to hold the years that it is expected to hold fewer of than this.
_SURELY_DRAWN = 10


class Selection:
    """Selection on resident types at `points`. Arrays are types by free traits, as `points` is."""

    # How far mutants lie for the gradient, in units. Set it before that is first used.
    mutant_step = MUTANT_STEP

    def __init__(
        self, space: Space, points: np.ndarray, level: int, start: Start | None = None
    ) -> None:
        self.space, self.points, self.level = space, points, level
        self.residents = space.ecology.residents(space.traits(points), level, start)
        self.series = self.residents.series
        space.tried["residents"] += 1

    def moved(self, points: np.ndarray, level: int | None = None) -> "Selection":
        """Selection on other residents, who inherit this population."""
        level = self.level if level is None else level
        other = Selection(self.space, points, level, self.residents.legacy)
        # The scale is worth measuring again only after a real move, or on better years.
        as_good = self.level >= min(level, USUAL) and points.shape == self.points.shape
        if as_good and (np.abs(points - self.points) < 2 * _RESIDENT_STEP * self.room).all():
            other.scale = self.scale
        return other

    @cached_property
    def scale(self) -> np.ndarray:
        return local_scales(self.residents, self.space.free, self.space.widths_around(self.points))

    @cached_property
    def unit(self) -> np.ndarray:
        """The width of the landscape around each type: a few scales, or the whole range."""
        return np.minimum(_SCALES_IN_A_UNIT * self.scale, self.space.widths_around(self.points))

    @cached_property
    def margin(self) -> np.ndarray:
        """How near a bound counts as on it. It shrinks if fitness falls away at the bound."""
        space, margin = self.space, MARGIN * self.unit
        if (close := (self.to_bound <= 3 * margin) & ~space.discrete).any():
            bounds = np.where(self.points - space.low > self.to_bound, space.high, space.low)
            bounds = np.where(close, bounds, self.points)
            there, halfway = self.fitness_by_axis(np.array([bounds, (bounds + self.points) / 2]))
            lethal = there < -10 * np.abs(halfway) - _ROUNDING
            margin = np.where(lethal, _LEAST_MARGIN * self.unit, margin)
        lower = self.points - space.low <= self.to_bound
        return np.maximum(margin, np.where(lower, *space.off_bounds))

    @property
    def to_bound(self) -> np.ndarray:
        return np.minimum(self.points - self.space.low, self.space.high - self.points)

    @property
    def nearest_margins(self) -> np.ndarray:
        low, high = self.space.low + self.margin, self.space.high - self.margin
        return np.where(self.points - low < high - self.points, low, high)

    @cached_property
    def room(self) -> np.ndarray:
        """The `unit`, but less near a bound, where selection changes fastest."""
        return np.minimum(self.unit, 25 * np.maximum(self.to_bound, self.margin))

    def distances(self, others: np.ndarray) -> np.ndarray:
        """The distance of each of `others` from the nearest type, in units and the maximum norm."""
        return (np.abs(others[:, None] - self.points) / self.unit).max(2, initial=0).min(1)

    def invasion_rates(self, mutants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The invasion fitness of a mutant at each point, and its standard error."""
        self.space.tried["mutants"] += len(mutants)
        return self.residents.invasion_rates(self.space.traits(mutants), check=False)

    def glance(self, mutants: np.ndarray) -> np.ndarray:
        """A quick, rough growth rate for a mutant at each point."""
        self.space.tried["mutants"] += len(mutants)
        return self.residents.glance(self.space.traits(mutants))

    def _growth(self, points: np.ndarray) -> np.ndarray:
        rows = self.space.traits(points.reshape(-1, self.space.dimensions))
        return self.residents.growth(rows).reshape(*points.shape[:-1], -1)

    def _along_axes(self, values: np.ndarray) -> np.ndarray:
        """For each type and trait, the type's point with that one trait taken from `values`."""
        axes = np.eye(self.space.dimensions, dtype=bool)
        return np.where(axes, values[..., None, :], self.points[:, None])

    def fitness_by_axis(self, values: np.ndarray) -> np.ndarray:
        """The invasion fitness of mutants that each take just one trait from `values`."""
        changed = self._growth(self._along_axes(values)) - self.residents.own_growth[:, None]
        return self.series.mean(changed)

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Mutants just above and just below each type in each trait, and the gap between them."""
        step = np.minimum(self.mutant_step * self.unit, 1e-3 * self.room)
        step = np.maximum(step, 4 * np.spacing(np.abs(self.points)))
        ends = (self.points + np.array([step, -step])).clip(self.space.low, self.space.high)
        return self._along_axes(ends), np.where(self.space.discrete, np.inf, ends[0] - ends[1])

    @cached_property
    def gradient_by_batch(self) -> np.ndarray:
        mutants, gaps = self._neighbours
        up, down = self._growth(mutants)
        return (up - down) / gaps[..., None]

    @cached_property
    def gradient(self) -> np.ndarray:
        """The selection gradient: the slope of invasion fitness in the mutant's traits."""
        return self.series.mean(self.gradient_by_batch)

    @cached_property
    def gradient_error(self) -> np.ndarray:
        return self.series.error(self.gradient_by_batch * self.unit[..., None]) / self.unit

    def selected(self, errors: float = SIGNIFICANT) -> np.ndarray:
        """Where the gradient differs from 0 by more than rounding and so many standard errors."""
        rounding = np.maximum(NIL / self.unit, _ROUNDING / 100 / self._neighbours[1])
        return np.abs(self.gradient) > errors * self.gradient_error + rounding

    @cached_property
    def undrawn_gradient(self) -> np.ndarray:
        """Roughly, what years too extreme for this series to hold would add to the gradient."""
        if self.series.exact or not self.space.ecology.environment.sources:
            return np.zeros(self.points.shape)
        table, chances = self.space.ecology.extreme_years(self.level)
        mutants, gaps = self._neighbours
        rows = self.space.traits(mutants.reshape(-1, self.space.dimensions))
        up, down = self.residents.growth_in(table, rows).reshape(2, self.points.size, -1)
        # Rates that the life cycle cannot give in such years count as 0, and say nothing.
        slopes = np.where(np.abs(up - down) < 1, up - down, 0) / gaps.reshape(-1, 1)
        tail = _SURELY_DRAWN / len(self.series.table)
        low, high = np.quantile(
            slopes, [tail, 1 - tail], 1, weights=chances, method="inverted_cdf", keepdims=True
        )
        return ((slopes - slopes.clip(low, high)) @ chances).reshape(self.points.shape)

    @property
    def on_bound(self) -> np.ndarray:
        """−1 for a trait on its lower bound, 1 on its upper, and otherwise 0."""
        side = np.sign((self.points - self.space.low > self.to_bound) - 0.5)
        return side * ((self.to_bound <= 3 * self.margin) & ~self.space.discrete)

    @property
    def pinned(self) -> np.ndarray:
        """The traits that selection presses against a bound, or that cannot change at all."""
        return (self.on_bound * self.gradient > 0) | self.space.discrete

    @property
    def reported(self) -> np.ndarray:
        """The points as they are reported: one on the margin stands for the bound."""
        bounds = np.where(self.on_bound < 0, self.space.low, self.space.high)
        return np.where(self.on_bound != 0, bounds, self.points)

    def on_plateau(self) -> np.ndarray:
        """The traits that can go a long way, up or down, with no effect on fitness."""
        steps = np.array([-_PLATEAU_STEP, _PLATEAU_STEP])[:, None, None] * self.unit
        values = (self.points + steps).clip(self.space.low, self.space.high)
        far = np.abs(values - self.points) > _PLATEAU_STEP / 2 * self.unit
        return (far & (np.abs(self.fitness_by_axis(values)) < _ROUNDING)).any(axis=0)

    def slid_to_bounds(self, flat: np.ndarray) -> np.ndarray:
        """The points, with each `flat` trait at a bound close by, if that is no worse."""
        close = flat & (self.to_bound < _PLATEAU_STEP * self.unit)
        moved = np.where(close, self.nearest_margins, self.points)
        return np.where(self.fitness_by_axis(moved) > -_ROUNDING, moved, self.points)

    @cached_property
    def kinked(self) -> np.ndarray:
        """The traits in which fitness has a corner or a jump: it bends as much in less room."""
        steps = np.array([1, 0.1])[:, None, None] * _KINK_STEP * self.room
        both = self.fitness_by_axis(self.points + np.array([steps, -steps])).sum(axis=0)
        bends = np.abs(both) / steps * self.room
        sharp = (bends[1] > bends[0] / 2) & (bends[1] > 100 * NIL)
        return sharp & (self.on_bound == 0) & ~self.space.discrete

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The derivatives of the flattened gradient in the residents' traits, unless pinned."""
        steps = _RESIDENT_STEP * np.where(self.on_bound != 0, self.unit / 10, self.room)
        steps *= np.where(self.points - self.space.low > self.to_bound, -1, 1)
        jacobian = np.zeros((self.points.size, self.points.size))
        for column in np.flatnonzero(~(self.pinned & self.selected() | self.space.discrete)):
            points = self.points.copy()
            points.flat[column] += steps.flat[column]
            other = self.moved(points)
            other.scale = self.scale
            jacobian[:, column] = (other.gradient - self.gradient).ravel() / steps.flat[column]
        return jacobian

    def shifts(self, jacobian: np.ndarray, held: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """How far a singular point would move, in units, if each of `gradients` were added."""
        unit, inner = self.unit.ravel(), ~held.ravel()
        scaled = (np.outer(unit, unit) * jacobian)[np.ix_(inner, inner)]
        pushes = unit[:, None] * gradients.reshape(self.points.size, -1)
        shifts = np.zeros(pushes.shape)
        shifts[inner] = -np.linalg.pinv(scaled) @ pushes[inner]
        return shifts.reshape(gradients.shape)

    def standard_errors(self, jacobian: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Standard errors of a singular point's position, from where each batch would put it."""
        return self.unit * self.series.error(self.shifts(jacobian, held, self.gradient_by_batch))

    def disruptive_direction(self, member: int) -> np.ndarray | None:
        """The direction of disruptive selection on a type, one unit long, if it is a minimum."""
        inner = ~self.pinned[member] & (self.on_bound[member] == 0)
        if not inner.any():
            return None
        axes = np.diag(self.room[member])[inner]
        signs = np.array(list(product((1, -1), repeat=2)))
        corners = np.array([first * axes[:, None] + second * axes for first, second in signs])
        growth = self._growth(self.points[member] + _CURVATURE_STEP * corners)
        hessians = np.tensordot(signs.prod(axis=1), growth, 1) / (4 * _CURVATURE_STEP**2)
        direction = np.linalg.eigh(self.series.mean(hessians))[1][:, -1]
        curvature = np.einsum("i,ijb,j->b", direction, hessians, direction)
        threshold = SIGNIFICANT * self.series.error(curvature) + 10 * NIL
        return direction @ axes if self.series.mean(curvature) > threshold else None
