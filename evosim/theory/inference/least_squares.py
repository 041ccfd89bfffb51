"""Descend to the least misfit, and follow its profile out to the ends of a 95% interval.

Each trial costs a search for the ESS, is a little noisy, and may find none. So steps are few and
long, and stop at what the theory can tell.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import scipy

from evosim.theory.inference.misfit import Misfit, Trial

# A 95% interval holds the values whose misfit is within the square of this of the least.
Z_95 = 1.959964
# In places, which are shares of a range.
_LONGEST_STEP, _DIFFERENCE_STEP = 0.2, 0.01
# A difference may move a trait this share of its scale.
_LONGEST_MOVE = 0.1
# A twin is looked for on a ladder. Its first rung is this near, or where a trait has moved by so
# many times its resolution.
_FIRST_RUNG, _FIRST_MOVE, _RUNG_RATIO, _FARTHEST_RUNG = 0.004, 30, 2.5, 0.16
_MOST_TRIALS, _MOST_PROFILE_STEPS, _MOST_SHORTENINGS = 40, 25, 10


class Dip(NamedTuple):
    """A place from which to descend and, if it was found between two trials, those."""

    place: np.ndarray
    sides: tuple[Trial, Trial] | None = None

    @classmethod
    def between(cls, first: Trial, second: Trial, share: float) -> "Dip":
        return cls(first.place + share * (second.place - first.place), (first, second))


def share_of_the_way(misfit: Misfit, first: Trial, second: Trial) -> float | None:
    """Where the fit is best on the line through two trials, if the traits change evenly."""
    if not (first.has_ess and second.has_ess):
        return None
    start = misfit.residuals(first)
    change = misfit.residuals(second) - start
    return float(-start @ change / (change @ change)) if change.any() else None


def _closed_in(misfit: Misfit, dip: Dip) -> list[Trial]:
    """Bisect a dip until a trial, the last, is well below both sides, and so on no plateau."""
    tried = [misfit.trial(dip.place)]
    if not dip.sides:
        return tried
    direction = misfit.residuals(dip.sides[1]) - misfit.residuals(dip.sides[0])
    sides = list(dip.sides)
    while tried[-1].has_ess and len(tried) < _MOST_TRIALS:
        low, high, own = (direction @ misfit.residuals(one) for one in (*sides, tried[-1]))
        if abs(own) <= min(-low, high) / 2 or misfit.is_met(tried[-1]):
            break
        sides[int(own > 0)] = tried[-1]
        if sides[0].predicts_as(sides[1]):
            break
        tried.append(misfit.trial((sides[0].place + sides[1].place) / 2))
    return tried


def descend(misfit: Misfit, dip: Dip, held: int | None = None) -> list[Trial]:
    """Take Gauss–Newton steps within the ranges. Returns the trials made, the best last."""
    tried, place = _closed_in(misfit, dip), dip.place
    best = min(tried, key=misfit.chi_squared)
    moving = [axis for axis in range(len(place)) if axis != held]
    reach, slopes = _LONGEST_STEP, None
    for _ in range(_MOST_TRIALS if best.has_ess and moving else 0):
        if misfit.is_met(best):
            break
        if slopes is None:
            slopes = np.transpose([_slopes(misfit, best, axis, tried, reach) for axis in moving])
        step = np.zeros(len(place))
        step[moving] = _step(misfit, best, slopes, best.place[moving], reach)
        if (np.abs(slopes @ step[moving]) < best.resolution / 8).all():
            break
        tried.append(after := misfit.trial(best.place + step))
        if misfit.chi_squared(after) < misfit.chi_squared(best):
            best, slopes, reach = after, None, min(2 * reach, _LONGEST_STEP)
        else:
            reach = np.abs(step).max() / 4
            # Slopes from a difference longer than the step may have the wrong sign.
            slopes = None if after.has_ess and reach < _DIFFERENCE_STEP / 4 else slopes
    return [*(one for one in tried if one is not best), best]


def twin_dips(misfit: Misfit, trial: Trial) -> list[Dip]:
    """Where the traits may return to those of a best fit, too near it for the survey to show.

    Two such solutions lie either side of a fold, in the direction in which the traits change least.
    """
    slopes = np.transpose([_slopes(misfit, trial, axis, []) for axis in range(len(trial.place))])
    left, _, right = np.linalg.svd(misfit.weights @ slopes, full_matrices=False)  # type: ignore[operator]
    steepness = np.abs(slopes @ right[-1] / trial.resolution).max()
    first = _FIRST_MOVE / max(steepness, _FIRST_MOVE / _FIRST_RUNG)
    distances = first * _RUNG_RATIO ** np.arange(math.log(_FARTHEST_RUNG / first, _RUNG_RATIO))
    found = []
    for side in (-1, 1):
        places = trial.place + side * np.outer(distances, right[-1])
        ladder = [
            misfit.trial(one, trusted=True) for one in places if (abs(one - 0.5) <= 0.5).all()
        ]
        rises = [left[:, -1] @ (misfit.residuals(one) - misfit.residuals(trial)) for one in ladder]
        for (near, low), (far, high) in pairwise(zip(ladder, rises, strict=True)):
            if low * high < 0 and not far.predicts_as(near):
                found.append(Dip.between(near, far, low / (low - high)))
    return found


def _slopes(
    misfit: Misfit, trial: Trial, axis: int, tried: list[Trial], reach: float = 1.0
) -> np.ndarray:
    """The traits' slopes along one axis, within `reach`. They are 0 with no ESS on either side."""
    place, slopes = trial.place[axis], np.zeros(len(trial.predicted))
    size = np.clip(min(place, 1 - place) / 5, _DIFFERENCE_STEP / 30, _DIFFERENCE_STEP)
    step = min(size, reach) * (1 if place < 0.5 else -1)
    for _ in range(_MOST_SHORTENINGS):
        tried.append(other := misfit.trial(_moved(trial.place, axis, place + step), trusted=True))
        if not other.has_ess or other.place[axis] == place:
            step /= -4
            continue
        slopes = (other.predicted - trial.predicted) / (other.place[axis] - place)
        if (move := np.abs(slopes * step / trial.scales).max()) <= _LONGEST_MOVE:
            break
        step *= _LONGEST_MOVE / 3 / move
    return slopes


def _step(
    misfit: Misfit, trial: Trial, slopes: np.ndarray, place: np.ndarray, reach: float
) -> np.ndarray:
    """The step that fits best if the traits are linear; of those that fit alike, the shortest."""
    weighted = misfit.weights @ slopes  # type: ignore[operator]
    if not weighted.any():
        return np.zeros(len(place))
    sizes = np.linalg.norm(weighted, axis=0)
    damping = 1e-4 * max(sizes.min(), 1e-4 * sizes.max()) * np.eye(len(place))
    wanted = np.append(-misfit.residuals(trial), np.zeros(len(place)))
    limits = np.maximum(-place, -reach), np.minimum(1 - place, reach)
    return scipy.optimize.lsq_linear(np.vstack([weighted, damping]), wanted, limits, "bvls").x


def _best_at(misfit: Misfit, place: np.ndarray, axis: int, havens: np.ndarray) -> Trial:
    """The best fit with one unknown held. Without an ESS at `place`, it starts from a haven."""
    trial = descend(misfit, Dip(place), axis)[-1]
    if trial.has_ess or len(place) == 1 or not len(havens):
        return trial
    nearest = havens[np.linalg.norm(havens - place, axis=1).argmin()]
    return descend(misfit, Dip(_moved(nearest, axis, place[axis])), axis)[-1]


def _moved(place: np.ndarray, axis: int, to: float) -> np.ndarray:
    return np.where(np.arange(len(place)) == axis, to, place)


class End(NamedTuple):
    """One end of an unknown's interval, what sets it, and the best fits on the way there."""

    place: float
    cause: Literal["misfit", "range", "no ESS"]
    profile: list[Trial]


# Each unknown's low end and high end.
Intervals: TypeAlias = list[tuple[End, End]]


def outermost(trials: Sequence[Trial], axis: int, side: int) -> Trial:
    return max(trials, key=lambda one: side * one.place[axis])


def interval_end(
    misfit: Misfit, least: float, havens: np.ndarray, fits: Sequence[Trial], axis: int, side: int
) -> End:
    """Go down or up an axis, with the other unknowns at their best, until the fit is too poor.

    It starts from the outermost of `fits`. `least` is the least misfit anywhere, `havens` are
    places known to have an ESS, and `side` is −1 or 1.
    """

    def height(trial: Trial) -> float:
        """It is nearly linear in the distance from a best fit."""
        return math.sqrt(max(misfit.chi_squared(trial) - least, 0))

    start, innermost = outermost(fits, axis, side), outermost(fits, axis, -side).place[axis]
    origin, edge, profile, outside = start.place[axis], max(side, 0), [start], None
    steepness = np.linalg.norm(misfit.weights @ _slopes(misfit, start, axis, []))  # type: ignore[operator]
    step = min(Z_95 / (steepness + 1e-9), _LONGEST_STEP / 2)
    for count in range(_MOST_PROFILE_STEPS):
        before, inside = profile[-2:] if profile[1:] else (start, start)
        here, low = inside.place[axis], height(inside)
        if here == edge:
            return End(here, "range", profile)
        if outside:
            gap = abs(outside.place[axis] - here)
            share = (Z_95 - low) / (height(outside) - low) if outside.has_ess else 0.5
            if (
                gap < max(0.01 * abs(here - innermost), 1e-7)
                or min(Z_95 - low, height(outside) - Z_95) < 0.03
            ):
                break
            # Interpolation alone creeps up on the end of a curved profile.
            bisects = count > 0 and count % 3 == 0
            step = gap * (0.5 if bisects else np.clip(share, 0.02, 0.98))
        elif last := abs(here - before.place[axis]):
            # Aim just past the end, so as to have it between two trials.
            needed = last * (Z_95 + 0.02 - low) / max(low - height(before), 1e-9)
            step = min(needed, 10 * abs(here - origin), _LONGEST_STEP)
        there = np.clip(here + side * step, 0, 1)
        # The other unknowns go on as they have been going.
        trend = (inside.place - before.place) / ((here - before.place[axis]) or 1)
        guess = _moved(inside.place + (there - here) * trend, axis, there)
        trial = _best_at(misfit, guess, axis, havens)
        if height(trial) < Z_95:
            profile.append(trial)
        else:
            outside = trial
    here, low = profile[-1].place[axis], height(profile[-1])
    if not outside or not outside.has_ess:
        return End(here, "no ESS", profile)
    share = (Z_95 - low) / (height(outside) - low)
    return End(here + share * (outside.place[axis] - here), "misfit", profile)
