"""The slope of a noisy function, by differences whose step suits it in any unit."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

# The first step, as a share of the room that the argument has.
_STEP = 0.04
# In the traits' scales: the longest move that a step may cause, and the least worth measuring.
_LONGEST_MOVE, _LEAST_MOVE = 0.1, 1e-4
# The second difference may be this share of the first.
_MOST_BEND = 0.1
# A step so many times shorter must confirm the slope, within this share of it.
_SHORTER, _AGREEMENT = 10, 0.01
_MOST_TRIES, _MOST_GROWTHS = 10, 3


class Measured(NamedTuple):
    """Values with a column for each batch of years, or one if they are exact."""

    by_batch: np.ndarray
    # The error that batches do not show.
    grain: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.by_batch.mean(axis=-1)

    @property
    def error(self) -> np.ndarray:
        batches = self.by_batch.shape[-1]
        return np.sqrt(self.by_batch.var(axis=-1) / max(batches - 1, 1) + self.grain**2)


_Function = Callable[[float], Measured | None]


def slope(
    at: _Function,
    centre: Measured,
    scales: np.ndarray,
    *,
    room: float,
    one_sided: bool = False,
    may_grow: bool = False,
) -> Measured | None:
    """The slope at 0 of the function `at`, whose value there is `centre`, or None if it has none.

    The argument can go as far as `room`: either way, unless `one_sided`. With `may_grow`, that is
    only a guess at its unit.
    """
    at = cache(at)
    step, growths, made = _STEP * room, _MOST_GROWTHS * may_grow, list[_Differences]()
    for _ in range(_MOST_TRIES):
        if not (found := _Differences.of(at, centre, step, one_sided)):
            if made:
                return None if _ever_steeper(made) else made[-1].slope
            step, growths = step / 10, 0
            continue
        made.append(found)
        move, bending = (found.size / scales).max(), (found.bent / scales).max()
        if growths and max(move, bending) < _LEAST_MOVE:
            step, growths = 100 * step, growths - 1
        elif move > _LONGEST_MOVE or bending > max(_MOST_BEND * move, _LEAST_MOVE):
            step, growths = step * min(0.25, _LONGEST_MOVE / 2 / max(move, bending)), 0
        elif confirmed := found.confirmed(centre, at(step / _SHORTER)):
            return None if _ever_steeper(made) else confirmed
        else:
            step, growths = step / _SHORTER, 0
    return None


class _Differences(NamedTuple):
    """The first and second differences over a step, from three points."""

    step: float
    rise: Measured
    bend: Measured

    @classmethod
    def of(cls, at: _Function, centre: Measured, step: float, one_sided: bool) -> Self | None:
        if not (first := at(step)) or not (second := at(2 * step if one_sided else -step)):
            return None
        points = (centre, first, second) if one_sided else (second, centre, first)
        rise = _weighted(points, (-1.5, 2, -0.5) if one_sided else (-0.5, 0, 0.5))
        return cls(step, rise, _weighted(points, (1, -2, 1)))

    @property
    def size(self) -> np.ndarray:
        return np.abs(self.rise.mean)

    @property
    def bent(self) -> np.ndarray:
        """As much of the bend as is not noise."""
        return (np.abs(self.bend.mean) - 3 * self.bend.error).clip(min=0)

    @property
    def slope(self) -> Measured:
        # The next term of the series, if each is smaller than the last by the same factor.
        truncation = self.bent**2 / np.maximum(self.size, self.bent + np.finfo(float).tiny)
        grain = np.hypot(self.rise.grain, truncation)
        return Measured(self.rise.by_batch / self.step, grain / abs(self.step))

    def confirmed(self, centre: Measured, near: Measured | None) -> Measured | None:
        """The slope, unless a point `near` the centre shows a steeper or an opposite one.

        At an inflection, or over whole periods, a step is straight however long it is. A flatter
        slope is no such sign, since a very short step may change none of the sampled years.
        """
        if not near:
            return self.slope
        rise = _weighted((centre, near), (-_SHORTER, _SHORTER))
        doubt = 3 * (rise.error + self.rise.error) + np.abs(self.bend.mean) / _SHORTER
        low, high = np.minimum(self.rise.mean, 0), np.maximum(self.rise.mean, 0)
        excess = (np.maximum(low - rise.mean, rise.mean - high) - doubt).clip(min=0)
        if (excess > _AGREEMENT * self.size).any():
            return None
        return self.slope._replace(grain=np.hypot(self.slope.grain, excess / self.step))


def _ever_steeper(made: list[_Differences]) -> bool:
    """Whether shorter steps are steeper and never straight, as at a jump or a square root."""
    last = made[-1]
    may_bend = np.abs(last.bend.mean) + 2 * last.bend.error > 2 * _MOST_BEND * last.size
    # Steps shorten until noise hides the bend, so the last pair alone may show nothing.
    return any(
        (
            may_bend
            & (longer.size > 5 * longer.rise.error)
            & (np.abs(shorter.slope.mean) > 1.3 * np.abs(longer.slope.mean))
        ).any()
        for longer, shorter in pairwise(made)
    )


def _weighted(points: tuple[Measured, ...], weights: tuple[float, ...]) -> Measured:
    pairs = list(zip(weights, points, strict=True))
    return Measured(
        sum(weight * one.by_batch for weight, one in pairs),  # type: ignore[arg-type]
        np.sqrt(sum((weight * one.grain) ** 2 for weight, one in pairs)),
    )
