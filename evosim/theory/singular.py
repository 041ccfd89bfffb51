"""Find singular points, where the selection gradient on every resident type is zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np

from evosim.environment.streams import stream
from evosim.theory.selection import NIL, Selection, Space, distances
from evosim.theory.series import FINEST, SKETCH, USUAL

_SCANNED_RESIDENTS, _RESCANS = 41, 2
_MOST_CORNERS = 8
_REACH = 0.15
_SAME_POINT = 0.01
# A repeller's position matters less than an attractor's.
_REPELLER_ERROR_FACTOR = 5
_MOST_STEPS = 120
_MOST_NEWTON_STEPS = 25
# Residents this close are one type.
_MERGED = 0.005
# A Jacobian serves this far from where it was measured, for a few steps.
_JACOBIAN_REACH, _JACOBIAN_STEPS = 0.005, 4
_SMALLEST_MOVE = 1e-7
# A rough series will do if its error is within this share of the target.
_AMPLE = 0.25


@dataclass(frozen=True)
class Singularity:
    """Resident types at a singular point, and the Jacobian of the selection gradient there."""

    selection: Selection
    jacobian: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return self.selection.points

    @property
    def errors(self) -> np.ndarray:
        return self.selection.standard_errors(self.jacobian)

    @property
    def attracts(self) -> bool:
        """Whether it is convergence stable, given the traits' mutational variances."""
        inner = ~self.selection.at_bound & ~self.flat
        speeds = np.tile(self.selection.space.mutational_variance, len(self.points))
        flow = (speeds[:, None] * self.jacobian)[np.ix_(inner, inner)]
        return bool((np.linalg.eigvals(flow).real < 0).all())

    @property
    def flat(self) -> np.ndarray:
        """The coordinates on which selection is too weak to measure, here and nearby."""
        return (np.abs(self.selection.gradient) < NIL) & (np.abs(self.jacobian) < 1e3 * NIL).all(1)

    @property
    def unselected(self) -> np.ndarray:
        """The traits that are neutral here: on a plateau of fitness, and not a broad peak."""
        nil = self.flat & self.selection.on_plateau() if self.flat.any() else self.flat
        return np.asarray(nil.reshape(self.points.shape).any(axis=0))


def same_types(first: Singularity, second: Singularity, *, attractors: bool = True) -> bool:
    """Whether two singular points coincide, allowing for standard errors if `attractors`.

    A repeller is often a kink, where the standard errors mean nothing.
    """
    allowed = _SAME_POINT + (3 * max(first.errors.max(), second.errors.max()) if attractors else 0)
    return (
        len(first.points) == len(second.points)
        and distances(first.points, second.points).max() < allowed
    )


def singular_points(space: Space, standard_error: float) -> list[tuple[Singularity, bool]]:
    """The singular points of a single resident type, and whether each is convergence stable.

    A bound counts if it attracts. Some points may be duplicates. The longest series of years are
    kept for those that prove uninvadable.
    """
    start = Selection(space, space.initial[None], SKETCH)
    points: list[tuple[Singularity, bool]] = []
    for rough, attracts in _scan(start) if space.dimensions == 1 else _from_several_starts(start):
        target = standard_error * (1 if attracts else _REPELLER_ERROR_FACTOR)
        refined = refine(rough, target, uphill=attracts, finest=USUAL)
        # From a kink, Newton's method runs off to another singular point.
        if not attracts and (not refined or refined.attracts or not same_types(refined, rough)):
            refined = rough
        if refined:
            points.append((refined, attracts))
    return points


def _scan(start: Selection) -> Iterator[tuple[Singularity, bool]]:
    """Scan a single free trait: each change in the gradient's sign is a singular point."""
    from scipy.optimize import brentq

    def at(place: float) -> Selection:
        return start.moved(np.array([[place]]))

    @cache
    def measured(place: float) -> tuple[float, float]:
        selection = at(place)
        return selection.gradient[0], 2 * selection.series.error(selection.gradient_by_batch)[0]

    places = start.space.inside(np.linspace(0, 1, _SCANNED_RESIDENTS)[:, None])[:, 0]
    gradient, noise = np.transpose([measured(place) for place in places])
    for rescan in range(_RESCANS):
        doubtful = _might_cross_zero(gradient)
        rises = np.diff(gradient) > noise[1:] + noise[:-1] + NIL
        if rescan and not (rises & doubtful).any():
            break
        finer = np.linspace(places[:-1][doubtful], places[1:][doubtful], 4, endpoint=False)
        places = np.union1d(places, finer)
        gradient, noise = np.transpose([measured(place) for place in places])
    clear = np.abs(gradient) > noise + NIL
    signed = list(zip(places[clear], gradient[clear] > 0, strict=True))
    for (left, rising), (right, still_rising) in pairwise(signed):
        if rising != still_rising:
            root = at(brentq(lambda place: at(place).gradient[0], left, right, xtol=1e-6))
            yield Singularity(root, root.jacobian), bool(rising)
    for (place, rising), outward in zip(signed[:1] + signed[-1:], (False, True), strict=False):
        if rising == outward and (singular := solve(at(place), reach=_REACH)):
            yield singular, True


def _might_cross_zero(gradient: np.ndarray) -> np.ndarray:
    """The intervals where a gradient, jagged under overcompensation, is small for its changes."""
    change = np.pad(np.abs(np.diff(gradient)), 1)
    nearby = np.max([change[:-2], change[1:-1], change[2:]], axis=0)
    return np.minimum(np.abs(gradient[:-1]), np.abs(gradient[1:])) < 1.5 * nearby - NIL


def _from_several_starts(start: Selection) -> Iterator[tuple[Singularity, bool]]:
    space = start.space
    starts = [space.initial, np.full(space.dimensions, 0.5), *_corners(space.dimensions)]
    known = np.empty((0, space.dimensions))
    for uphill in (True, False):
        # Saddles lie between attractors.
        for point in starts + [(first + second) / 2 for first, second in combinations(known, 2)]:
            selection = start.moved(space.inside(point[None]))
            if singular := solve(selection, reach=_REACH, uphill=uphill, known=known):
                known = np.vstack([known, singular.points])
                if uphill or not singular.flat.any():
                    yield singular, singular.attracts or bool(singular.unselected.any())


def _corners(dimensions: int) -> np.ndarray:
    if 2**dimensions <= _MOST_CORNERS:
        return np.array(list(product((0.2, 0.8), repeat=dimensions)))
    return stream(0, "starts").choice((0.2, 0.8), size=(_MOST_CORNERS, dimensions))


def solve(
    selection: Selection, *, reach: float, uphill: bool = True, known: np.ndarray | None = None
) -> Singularity | None:
    """Move residents to a singular point by Newton steps of at most `reach`, or return None.

    `uphill` makes it follow selection, so that it ends only where evolution can. Otherwise it
    finds repellers and saddles as well. It gives up on nearing one of the `known` points.
    """
    space, measured, age = selection.space, selection, 0
    radius, last_move = np.full(selection.points.size, reach), np.zeros(selection.points.size)
    for _ in range(_MOST_STEPS if uphill else _MOST_NEWTON_STEPS):
        points = selection.points
        if known is not None and len(known) and distances(points, known).max() < 4 * _MERGED:
            return None
        if len(distinct := _merge_close_types(points)) < len(points):
            return solve(selection.moved(distinct), reach=reach, uphill=uphill)
        if age >= _JACOBIAN_STEPS or np.abs(points - measured.points).max() > _JACOBIAN_REACH:
            measured, age = selection, 0
        # Far outside the searched range, steps grow with the distance.
        longest = reach * max(1.0, np.abs(points).max())
        step = _newton_step(selection, measured.jacobian, longest, uphill)
        # Halving at each reversal closes in on a kink, and through the noise of a chaotic resident.
        radius = np.where(step * last_move < 0, np.abs(last_move) / 2, 1.5 * radius)
        radius = radius.clip(0, longest)
        move = step.clip(-radius, radius) if uphill else step
        tolerance = 0.1 * selection.standard_errors(measured.jacobian).ravel().clip(0, 0.01)
        if (np.abs(move) < np.maximum(tolerance, _SMALLEST_MOVE)).all():
            return _accept(Singularity(selection, measured.jacobian), uphill)
        selection = selection.moved(space.inside(points + move.reshape(points.shape)))
        last_move, age = move, age + 1
    return None


def _accept(singular: Singularity, uphill: bool) -> Singularity | None:
    selection, space = singular.selection, singular.selection.space
    on_bound = ((singular.points <= space.low) | (singular.points >= space.high)).ravel()
    if not uphill and (on_bound & ~selection.at_bound & ~singular.flat).any():
        return None  # The bound stopped the steps, and selection leads away from it.
    # A cost such as E^6 fades from the gradient well before the bound that it favours.
    if uphill and (sliding := singular.flat & ~on_bound).any():
        return Singularity(selection.moved(selection.slid_to_bounds(sliding)), singular.jacobian)
    return singular


def _merge_close_types(points: np.ndarray) -> np.ndarray:
    apart = [i == 0 or distances(points[[i]], points[:i])[0] > _MERGED for i in range(len(points))]
    return points[apart]


def _newton_step(
    selection: Selection, jacobian: np.ndarray, longest: float, uphill: bool
) -> np.ndarray:
    points, space = selection.points, selection.space
    low, high = (points <= space.low).ravel(), (points >= space.high).ravel()
    gradient = np.where(np.abs(selection.gradient) < NIL / 100, 0, selection.gradient)
    moving = ~selection.at_bound
    while True:
        step = np.zeros(points.size)
        if gradient[moving].any():
            block = jacobian[np.ix_(moving, moving)]
            step[moving] = _damped(block, gradient[moving], longest, uphill)
        blocked = (low & (step < 0)) | (high & (step > 0))
        if not blocked.any():
            return step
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


def refine(
    singular: Singularity, standard_error: float, *, uphill: bool = True, finest: int = FINEST
) -> Singularity | None:
    """Solve again on ever longer series of years, until every error is within the target."""
    width = singular.selection.space.width
    target = standard_error * np.minimum(width, 1) / width
    while (level := singular.selection.level) < finest:
        excess = (singular.errors / target).max()
        if level > SKETCH and excess <= (1 if level >= USUAL else _AMPLE):
            break
        # Each level of precision about halves the error.
        level = min(level + (2 if excess > 2.5 else 1), finest)
        finer = solve(singular.selection.moved(singular.points, level), reach=0.03, uphill=uphill)
        if finer is None:
            return None
        singular = finer
    return singular
