"""Move residents to a singular point, where the selection gradient on every type is zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evosim.theory.cuts import broad_jacobian, close_in, resolution
from evosim.theory.selection import MUTANT_STEP, NIL, SIGNIFICANT, Selection

# Distances are shares of the residents' unit.
_SAME_POINT, _FAR = 0.01, 0.05
_MERGED = 0.005  # Residents this close are one type.
_SMALLEST_MOVE, _STUCK = 1e-7, 1e-3
LEAST_SHARE = 1e-3
# A Jacobian serves this far from where it was measured, for a few steps.
_JACOBIAN_REACH, _JACOBIAN_STEPS = 0.005, 4
_MOST_STEPS, _MOST_NEWTON_STEPS = 120, 25
# A step towards a bound leaves this share of the way, so that a turn in selection is not missed.
_LEFT_TO_BOUND = 1 / 30
# A loss of log growth a year that no smooth step uphill would bring.
_FALL = 1e-5


@dataclass(frozen=True)
class Singularity:
    """Resident types where selection stops, and the Jacobian of the selection gradient there."""

    selection: Selection
    jacobian: np.ndarray
    # An error that sampling does not show.
    least_error: np.ndarray | float = 0.0
    # The log growth a year that a mutant may gain, only because the search stopped short.
    slack: float = 0.0

    @property
    def points(self) -> np.ndarray:
        return self.selection.points

    @cached_property
    def stopped(self) -> np.ndarray:
        """The traits that are still selected, but that a bound or a kink holds where they are."""
        selection = self.selection
        selected = selection.selected() & ~selection.pinned
        return selection.pinned | (selected & selection.kinked if selected.any() else False)

    @property
    def _unmoved(self) -> np.ndarray:
        """The traits whose place does not follow from a gradient of 0."""
        return self.stopped | self.unselected | (self.flat & (self.selection.on_bound != 0))

    @cached_property
    def sampling_errors(self) -> np.ndarray:
        selection = self.selection
        errors = selection.standard_errors(self.jacobian, self._unmoved)
        # Selection that only may press a trait to its bound leaves it in doubt.
        doubtful = selection.pinned & ~selection.selected()
        return np.where(doubtful, self._alone(selection.gradient_error), errors)

    @cached_property
    def undrawn_errors(self) -> np.ndarray:
        """How far years too rare to be drawn might move it, where sampling errors miss that."""
        selection, undrawn = self.selection, self.selection.undrawn_gradient
        if not (np.abs(undrawn) * selection.unit > NIL / 100).any():
            return np.zeros(self.points.shape)
        shifts = np.abs(selection.shifts(self.jacobian, self._unmoved, undrawn)) * selection.unit
        freed = selection.pinned & (selection.on_bound * (selection.gradient + undrawn) < 0)
        shifts = np.where(freed, self._alone(undrawn), shifts)
        return np.where(shifts > SIGNIFICANT * self.sampling_errors, shifts, 0)

    def _alone(self, gradient: np.ndarray) -> np.ndarray:
        """How far this gradient would move each trait by itself, up to a unit."""
        slopes = np.abs(np.diag(self.jacobian)).reshape(self.points.shape)
        return np.abs(gradient) / (slopes + (np.abs(gradient) + NIL) / self.selection.unit)

    @property
    def unsolved(self) -> np.ndarray:
        """The way left to go where selection is so weak that rounding stops the search short."""
        selection = self.selection
        left = np.abs(selection.shifts(self.jacobian, self._unmoved, selection.gradient))
        return selection.unit * left * (left > 10 * _SMALLEST_MOVE) * ~selection.selected()

    @property
    def last_steps(self) -> np.ndarray:
        """The Newton step that each batch of years would still take: types by traits by batches.

        The search stops within its standard error. These make its end smooth in the parameters.
        An exact series is one batch.
        """
        selection = self.selection
        gradients = (
            selection.gradient[..., None] if selection.series.exact else selection.gradient_by_batch
        )
        held = self._unmoved | (selection.on_bound != 0)
        return selection.unit[..., None] * selection.shifts(self.jacobian, held, gradients)

    @property
    def grain(self) -> np.ndarray:
        """How finely the points are located in these very years, after their `last_steps`."""
        selection = self.selection
        at_kink = selection.kinked | (self.stopped & ~selection.pinned)
        return selection.unit * np.where(at_kink, MUTANT_STEP, _SMALLEST_MOVE / 10)

    @cached_property
    def errors(self) -> np.ndarray:
        errors = np.max([self.sampling_errors, self.undrawn_errors, self.unsolved], axis=0)
        return np.maximum(errors, self.least_error)

    @property
    def reported_errors(self) -> np.ndarray:
        """The `errors`, with those that no longer series of years would lessen."""
        # A kink is located only as closely as the slopes on either side of it are measured.
        return np.maximum(self.errors, MUTANT_STEP * self.selection.unit * self.selection.kinked)

    @property
    def stationary(self) -> bool:
        """Whether each gradient is 0 within its error or the solution's precision, or is held."""
        selection = self.selection
        left = np.abs(selection.shifts(self.jacobian, self.stopped, selection.gradient))
        solved = (left < MUTANT_STEP).all() and (left > 0)
        return bool((~selection.selected() | self.stopped | solved).all())

    @cached_property
    def _flow(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates at which evolution leads away, and each one's direction as a column."""
        unit, inner = self.selection.unit.ravel(), ~(self.stopped | self.flat).ravel()
        speeds = np.tile(self.selection.space.mutational_variance, len(self.points)) / unit
        flow = (np.outer(speeds, unit) * self.jacobian)[np.ix_(inner, inner)]
        rates, directions = np.linalg.eig(flow)
        return rates.real, np.diag(unit)[:, inner] @ directions.real

    @property
    def attracts(self) -> bool:
        """Whether it is convergence stable, given the traits' mutational variances."""
        return bool((self._flow[0] < 0).all())

    @property
    def escape(self) -> np.ndarray:
        """For a saddle or a repeller: the direction in which evolution leaves, one unit long."""
        rates, directions = self._flow
        return directions[:, rates.argmax()].reshape(self.points.shape)

    @cached_property
    def flat(self) -> np.ndarray:
        """The traits on which selection is too weak to measure, here and nearby."""
        selection, unit = self.selection, self.selection.unit.ravel()
        unchanging = (np.abs(np.outer(unit, unit) * self.jacobian) < 1e3 * NIL).all(axis=1)
        nil = ~selection.selected(errors=0) & ~selection.space.discrete
        return nil & unchanging.reshape(self.points.shape)

    @cached_property
    def unselected(self) -> np.ndarray:
        """The traits that are neutral here: on a plateau of fitness, and not a broad peak."""
        nil = self.flat & self.selection.on_plateau() if self.flat.any() else self.flat
        return np.asarray(nil.any(axis=0))


class Cornered(Singularity):
    """Residents on which selection has closed in from all sides, perhaps at a norm's kink.

    No gradient need vanish there, and the Jacobian is only a broad one, for standard errors.
    """

    stationary = attracts = True  # type: ignore[assignment]

    @cached_property
    def stopped(self) -> np.ndarray:
        return self.selection.pinned

    @property
    def unsolved(self) -> np.ndarray:
        return np.zeros(self.points.shape)

    @property
    def last_steps(self) -> np.ndarray:
        """Only the batches' scatter counts, as their mean gradient need not be 0."""
        steps = super().last_steps
        return steps - steps.mean(axis=-1, keepdims=True)

    @property
    def grain(self) -> np.ndarray:
        return np.maximum(super().grain, resolution(self.selection))

    @property
    def reported_errors(self) -> np.ndarray:
        least = resolution(self.selection) * (self.selection.on_bound == 0)
        return np.maximum(super().reported_errors, least)

    @cached_property
    def flat(self) -> np.ndarray:
        """As for any other, but a norm that is only clipped all along is not neutral."""
        selection, space = self.selection, self.selection.space
        flat = Singularity(selection, self.jacobian).flat
        for norm in space.kinked_norms:
            own = np.isin(space.free, norm.columns)
            others = np.where(own, space.at(np.array([[0.1], [0.5], [0.9]])), self.points[0])
            flat[:, own] &= (np.abs(selection.invasion_rates(others)[0]) < NIL).all()
        return flat


def same_types(first: Singularity, second: Singularity, *, attractors: bool = True) -> bool:
    """Whether two singular points coincide, allowing for standard errors if `attractors`.

    A repeller is often a kink, where the standard errors mean nothing.
    """
    if len(first.points) != len(second.points):
        return False
    allowed = _SAME_POINT * np.minimum(first.selection.unit[:, None], second.selection.unit)
    if attractors:
        errors = np.maximum(first.sampling_errors[:, None], second.sampling_errors)
        allowed = allowed + SIGNIFICANT * errors
    return bool((np.abs(first.points[:, None] - second.points) < allowed).all(2).any(1).all())


def solve(
    selection: Selection, *, reach: float, uphill: bool = True, known: np.ndarray | None = None
) -> Singularity | None:
    """Move residents by Newton steps of about `reach` at most until they stop, or return None.

    `uphill` makes it follow selection, so that it ends only where evolution can. Otherwise it
    finds repellers and saddles as well. It gives up on nearing one of the `known` points.
    """
    if selection.space.kinked_norms:
        return _solve_among_kinks(selection, reach, known) if uphill else None
    measured, age = selection, 0
    radius, last_move = np.full(selection.points.shape, np.inf), np.zeros(selection.points.shape)
    for _ in range(_MOST_STEPS if uphill else _MOST_NEWTON_STEPS):
        points = selection.points
        if _nears(selection, known):
            return None
        if len(distinct := _merge_close_types(selection)) < len(points):
            return solve(selection.moved(distinct), reach=reach, uphill=uphill)
        stale = np.abs(points - measured.points) > _JACOBIAN_REACH * measured.room
        if age >= _JACOBIAN_STEPS or stale.any() or (measured.pinned & ~selection.pinned).any():
            measured, age = selection, 0
        move = _newton_step(selection, measured.jacobian, reach, uphill)
        if uphill:
            move = _lengthened(selection, move, reach)
            # Halving at each reversal closes in on a kink, and through a chaotic resident's noise.
            radius = np.where(move * last_move < 0, np.abs(last_move) / 2, 1.5 * radius)
            if (stuck := (radius < _STUCK * selection.room) & (np.abs(move) > 100 * radius)).any():
                # A trait at a kink will not take its step, so the others must not count on it.
                others = _newton_step(selection, measured.jacobian, reach, uphill, held=stuck)
                move = np.where(stuck, move, others)
            move = move.clip(-radius, radius)
        move = _short_of_bounds(selection, move)
        if _is_negligible(move, selection, measured.jacobian):
            return _accept(Singularity(selection, measured.jacobian), uphill)
        after = selection.moved(points + move)
        if uphill and (fell := _over_an_edge(selection, after)).any():
            radius = np.where(fell, np.abs(move) / 3, radius / 1.5)
            continue
        selection, last_move, age = after, move, age + 1
    return None


def _nears(selection: Selection, known: np.ndarray | None) -> bool:
    return known is not None and bool((selection.distances(known) < 4 * _MERGED).any())


def _solve_among_kinks(
    selection: Selection, reach: float, known: np.ndarray | None
) -> Singularity | None:
    if not (found := close_in(selection, reach)):
        return None
    selection, slack = found
    if _nears(selection, known):
        return None
    if len(distinct := _merge_close_types(selection)) < len(selection.points):
        return solve(selection.moved(distinct), reach=reach)
    return Cornered(selection, broad_jacobian(selection), slack=slack)


def coevolve(selection: Selection, *, reach: float) -> Singularity | None:
    """Evolve types together. An excluded one may yet return, so it is dropped only at the end."""
    while singular := solve(selection, reach=reach):
        if len(singular.points) == 1:
            break
        if (present := singular.selection.residents.greatest_shares > LEAST_SHARE).all():
            break
        selection = singular.selection.moved(singular.points[present])
    return singular


def on_any_bound_within_error(singular: Singularity) -> Singularity:
    """The point moved to a bound, if that is within its error and no selection leads away."""
    selection = singular.selection
    near = (selection.to_bound < 2 * singular.sampling_errors) & (selection.on_bound == 0)
    if not near.any() or isinstance(singular, Cornered):
        return singular
    there = selection.moved(np.where(near, selection.nearest_margins, singular.points))
    if (there.selected(errors=2) & ~there.pinned).any():
        return singular
    return Singularity(there, singular.jacobian, least_error=singular.errors)


def _is_negligible(move: np.ndarray, selection: Selection, jacobian: np.ndarray) -> bool:
    least = np.maximum(_SMALLEST_MOVE * selection.room, 8 * np.spacing(np.abs(selection.points)))
    if not (selection.selected(errors=2) & ~selection.pinned).any():
        errors = selection.standard_errors(jacobian, selection.pinned)
        least = np.maximum(least, 0.1 * np.minimum(errors, 0.01 * selection.room))
    return bool((np.abs(move) < least).all())


def _accept(singular: Singularity, uphill: bool) -> Singularity | None:
    selection = singular.selection
    if not uphill and ((selection.on_bound != 0) & ~selection.pinned & ~singular.flat).any():
        return None  # The bound stopped the steps, and selection leads away from it.
    # A cost such as E^6 fades from the gradient well before the bound that it favours.
    if uphill and (sliding := singular.flat & (selection.on_bound == 0)).any():
        slid = Singularity(selection.moved(selection.slid_to_bounds(sliding)), singular.jacobian)
        # Selection can also fade for ever, towards no value at all.
        fading = slid.flat & (
            slid.unsolved > np.maximum(slid.sampling_errors, _FAR * selection.unit)
        )
        return None if fading.any() else slid
    return singular


def _merge_close_types(selection: Selection) -> np.ndarray:
    points = selection.points
    close = (np.abs(points[:, None] - points) <= _MERGED * selection.unit).all(axis=2)
    return points[~np.tril(close, -1).any(axis=1)]


def _newton_step(
    selection: Selection,
    jacobian: np.ndarray,
    reach: float,
    uphill: bool,
    held: np.ndarray | bool = False,
) -> np.ndarray:
    unit = selection.unit.ravel()
    gradient, jacobian = unit * selection.gradient.ravel(), np.outer(unit, unit) * jacobian
    gradient[np.abs(gradient) < NIL / 1000] = 0
    moving = ~(selection.pinned | held).ravel()
    while True:
        step = np.zeros(len(unit))
        if gradient[moving].any():
            block = jacobian[np.ix_(moving, moving)]
            step[moving] = _damped(block, gradient[moving], reach, uphill)
        blocked = step * selection.on_bound.ravel() > 0
        if not blocked.any():
            return (unit * step).reshape(selection.points.shape)
        moving = moving & ~blocked


def _damped(jacobian: np.ndarray, gradient: np.ndarray, longest: float, uphill: bool) -> np.ndarray:
    """A Newton step of at most `longest`. Shifting the eigenvalues down turns it uphill."""
    if not uphill:
        step = -np.linalg.pinv(jacobian) @ gradient
        return step * longest / max(np.abs(step).max(), longest)
    least = np.abs(gradient).max() / longest / 256
    shift = 2 * max(np.linalg.eigvals(jacobian).real.max(), 0) + least / 256
    while True:
        step = np.linalg.solve(shift * np.eye(len(gradient)) - jacobian, gradient)
        if np.abs(step).max() <= longest:
            return step
        shift = 1.5 * shift + least


def _lengthened(selection: Selection, move: np.ndarray, reach: float) -> np.ndarray:
    """A lone resident's full step, doubled for as long as a mutant would gain by going further."""
    space, points = selection.space, selection.points
    if len(points) > 1 or (np.abs(move) < reach / 2 * selection.unit).all():
        return move
    # Far outside the searched range, steps grow with the distance.
    longest = reach * space.widths_around(points)
    doublings = int(-np.log2((np.abs(move) / longest).max()))
    if doublings < 1:
        return move
    growth = selection.glance(points + 2.0 ** np.arange(doublings + 2)[:, None] * move)
    rising = np.append(np.diff(growth) > 0, False)
    return move * 2.0 ** max(int(rising.argmin()) - 1, 0)


def _short_of_bounds(selection: Selection, move: np.ndarray) -> np.ndarray:
    space, limits = selection.space, []
    for way in (selection.points - space.low, space.high - selection.points):
        limits.append(np.minimum((1 - _LEFT_TO_BOUND) * way, way - selection.margin).clip(min=0))
    return move.clip(-limits[0], limits[1])


def _over_an_edge(before: Selection, after: Selection) -> np.ndarray:
    """The traits in which a type's step has crossed a fall in fitness that no gradient shows."""
    onward = (after.gradient * (after.points - before.points)).sum(axis=1) > -NIL
    old, new = before.glance(np.vstack([before.points, after.points])).reshape(2, -1)
    fell = onward & (new - old < -_FALL)
    if fell.any():
        loss, loss_error = before.invasion_rates(after.points)
        gain, gain_error = after.invasion_rates(before.points)
        fell &= (
            np.minimum(-loss - SIGNIFICANT * loss_error, gain - SIGNIFICANT * gain_error) > _FALL
        )
    if not fell.any():
        return np.zeros(before.points.shape, dtype=bool)
    alone = before.fitness_by_axis(after.points) < loss[:, None] / 2
    return fell[:, None] & (alone | ~alone.any(axis=1, keepdims=True))
