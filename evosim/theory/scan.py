"""Find the singular points of a single resident type, all over the searched range."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np

from evosim.environment.streams import stream
from evosim.theory.peaks import fitness_peaks
from evosim.theory.precision import Precision
from evosim.theory.residents import Start
from evosim.theory.selection import NIL, Selection
from evosim.theory.series import GLIMPSE, SKETCH, USUAL
from evosim.theory.singular import Singularity, same_types, solve
from evosim.theory.space import Space

_SCANNED_RESIDENTS, _RESCANS, _PLACES_PER_SCALE = 41, 2, 4
# The share of the range between a bound and the first resident tried. Selection leads on from it.
_FIRST_PLACE = 1e-3
# A gradient this many standard errors from 0 needs no more years to show its sign.
_PLAIN_AT_A_GLIMPSE, _SPARE_GLIMPSES = 15, 3
_MOST_CORNERS, _MOST_STARTS = 8, 40
_REACH, _OFF_A_SADDLE = 0.15, 0.05
# A landscape whose unit is less than this share of the range has features that a scan can miss.
_NARROW = 0.2
# A repeller's position matters less than an attractor's.
_REPELLER_LEEWAY = 5


def singular_points(
    space: Space, start: Start, precision: Precision
) -> list[tuple[Singularity, bool]]:
    """The singular points of residents that begin at `start`, and whether each attracts.

    A bound counts if it attracts. Some points may be duplicates. The longest series of years are
    kept for those that prove uninvadable.
    """
    if space.discrete.all():
        # There is no gradient to follow. Invasions alone lead from one founder to the best.
        founder = Selection(space, space.initial[None], USUAL, start)
        return [(Singularity(founder, founder.jacobian), True)]
    search = _scan if space.dimensions == 1 and not space.discrete.any() else _from_several_starts
    points: list[tuple[Singularity, bool]] = []
    unconfirmed = []
    for rough, attracts in search(space, start):
        if attracts:
            refined = precision.refine(rough, finest=USUAL)
        else:
            refined = _confirmed_repeller(rough, precision.relaxed(_REPELLER_LEEWAY))
        if refined:
            points.append((refined, attracts))
        elif not attracts:
            unconfirmed.append(rough)
    # Where selection is weak in one direction, a short series can make a saddle of an attractor.
    while unconfirmed and not any(attracts for _, attracts in points):
        refined = precision.refine(unconfirmed.pop(0), finest=USUAL)
        if refined and refined.attracts:
            points.append((refined, True))
    return points


def _confirmed_repeller(rough: Singularity, precision: Precision) -> Singularity | None:
    """The repeller on a longer series, or None if a short one's noise had made it."""
    # From a kink, Newton's method runs off to another singular point.
    if rough.selection.kinked.any():
        return rough
    refined = precision.refine(rough, uphill=False, finest=USUAL)
    return refined if refined and not refined.attracts and same_types(refined, rough) else None


def _places_of_interest(space: Space, start: Start) -> np.ndarray:
    """The founders and, in a range much wider than the landscape, the peaks that they see."""
    founders = Selection(space, space.initial[None], SKETCH, start)
    if (founders.unit > _NARROW * space.width).all() and founders.selected(errors=0).any():
        return founders.points
    return np.vstack([founders.points, fitness_peaks(founders)])


def _scan(space: Space, start: Start) -> Iterator[tuple[Singularity, bool]]:
    """Scan a single free trait: each change in the gradient's sign is a singular point."""
    from scipy.optimize import brentq

    def at(place: float, level: int = SKETCH) -> Selection:
        return Selection(space, np.array([[place]]), level, start)

    # The scale, at the places where it has been measured.
    scales: dict[float, np.ndarray] = {}
    glimpses = Counter[bool]()

    @cache
    def measured(place: float) -> tuple[float, float, float]:
        scale = _broad_scale(scales, place, space.width.item())
        # Where years are so noisy that glimpses keep failing, they are given up.
        for level in (GLIMPSE, SKETCH)[glimpses[False] > glimpses[True] + _SPARE_GLIMPSES :]:
            selection = at(place, level)
            if scale is None:
                scale = scales[place] = selection.scale
            selection.scale = scale
            plain = (
                np.abs(selection.gradient) >= _PLAIN_AT_A_GLIMPSE * selection.gradient_error
            ).item()
            glimpses[plain] += level == GLIMPSE
            if plain:
                break
        noise = 2 * selection.gradient_error + NIL / selection.unit
        return selection.gradient.item(), noise.item(), selection.room.item()

    shares = np.linspace(0, 1, _SCANNED_RESIDENTS).clip(_FIRST_PLACE, 1 - _FIRST_PLACE)
    grid, special = space.at(shares[:, None]).ravel(), _places_of_interest(space, start).ravel()
    for place in (*special, *grid[::_PLACES_PER_SCALE]):
        measured(place)
    places = np.union1d(grid, special)
    gradient, noise, room = np.transpose([measured(place) for place in places])
    for rescan in range(_RESCANS):
        doubtful = _might_cross_zero(gradient, NIL / space.width)
        rises = np.diff(gradient) > noise[1:] + noise[:-1]
        if rescan and not (rises & doubtful).any():
            break
        finer = np.linspace(places[:-1][doubtful], places[1:][doubtful], 4, endpoint=False)
        places = np.union1d(places, finer)
        gradient, noise, room = np.transpose([measured(place) for place in places])
    signed = np.flatnonzero(np.abs(gradient) > noise)
    for left, right in pairwise(signed):
        if gradient[left] * gradient[right] < 0:
            close = 1e-6 * room[[left, right]].min()
            root = at(brentq(lambda x: measured(x)[0], places[left], places[right], xtol=close))
            yield Singularity(root, root.jacobian), bool(gradient[left] > 0)
    for end in _loose_ends(gradient, signed):
        if singular := solve(at(places[end]), reach=_REACH):
            yield singular, True


def _broad_scale(scales: dict[float, np.ndarray], place: float, width: float) -> np.ndarray | None:
    """The lesser of the scales on either side of a place, if each reaches as far as the other."""
    below = max((known for known in scales if known < place), default=None)
    above = min((known for known in scales if known > place), default=None)
    if below is None or above is None:
        return None
    least = np.minimum(scales[below], scales[above])
    return least if above - below <= min(least.item(), _NARROW * width) else None


def _loose_ends(gradient: np.ndarray, signed: np.ndarray) -> list[int]:
    """The outermost places with a clear gradient, if it leads outward."""
    ends = zip([*signed[:1], *signed[-1:]], (-1, 1), strict=False)
    return [place for place, outward in ends if gradient[place] * outward > 0]


def _might_cross_zero(gradient: np.ndarray, nil: np.ndarray) -> np.ndarray:
    """The intervals where a gradient, jagged under overcompensation, is small for its changes."""
    change = np.pad(np.abs(np.diff(gradient)), 1)
    nearby = np.max([change[:-2], change[1:-1], change[2:]], axis=0)
    return np.minimum(np.abs(gradient[:-1]), np.abs(gradient[1:])) < 1.5 * nearby - nil


def _from_several_starts(space: Space, start: Start) -> Iterator[tuple[Singularity, bool]]:
    shares = np.vstack([np.full(space.dimensions, 0.5), _corners(space.dimensions)])
    places = np.vstack([_places_of_interest(space, start), space.at(shares)])
    known = np.empty((0, space.dimensions))
    for uphill in (True, False):
        # Saddles lie between attractors.
        starts = [*places, *((first + second) / 2 for first, second in combinations(known, 2))]
        for number, point in enumerate(starts):
            if number == _MOST_STARTS:
                break
            selection = Selection(space, space.inside(point[None]), SKETCH, start)
            singular = solve(selection, reach=_REACH, uphill=uphill, known=known)
            if not singular or (not uphill and singular.flat.any()):
                continue
            known = np.vstack([known, singular.points])
            attracts = singular.attracts or bool(singular.unselected.any())
            yield singular, attracts
            # A symmetry can lead a climb to a saddle. Evolution goes on, to either side.
            if uphill and not attracts:
                way = _OFF_A_SADDLE * singular.escape[0]
                starts += [singular.points[0] + way, singular.points[0] - way]


def _corners(dimensions: int) -> np.ndarray:
    if 2**dimensions <= _MOST_CORNERS:
        return np.array(list(product((0.2, 0.8), repeat=dimensions)))
    drawn = stream(0, "starts").choice((0.2, 0.8), size=(_MOST_CORNERS, dimensions))
    return np.unique(drawn, axis=0)
