"""The slope of a noisy function, by differences whose step suits it in any unit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The first step, as a share of the room that the argument has.
_STEP = 0.04
# In the traits' scales: the longest move that a step may cause, and the least worth measuring.
_LONGEST_MOVE, _LEAST_MOVE = 0.1, 1e-4
# The second difference may be this share of the first.
_MOST_BEND = 0.1
_MOST_TRIES, _MOST_GROWTHS = 7, 3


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


def slope(
    at: Callable[[float], Measured | None],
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
    step, growths = _STEP * room, _MOST_GROWTHS * may_grow
    found: Measured | None = None
    for _ in range(_MOST_TRIES):
        first = at(step)
        second = first and at(2 * step if one_sided else -step)
        if not first or not second:
            if found:
                break
            step, growths = step / 10, 0
            continue
        points = (centre, first, second) if one_sided else (second, centre, first)
        rise = _weighted(points, (-1.5, 2, -0.5) if one_sided else (-0.5, 0, 0.5))
        bend = _weighted(points, (1, -2, 1))
        size, bent = np.abs(rise.mean), (np.abs(bend.mean) - 3 * bend.error).clip(min=0)
        # The next term of the series, if each is smaller than the last by the same factor.
        truncation = bent**2 / np.maximum(size, bent + np.finfo(float).tiny)
        longer, found = (
            found,
            Measured(rise.by_batch / step, np.hypot(rise.grain, truncation) / abs(step)),
        )
        move, bending = (size / scales).max(), (bent / scales).max()
        if growths and max(move, bending) < _LEAST_MOVE:
            step, growths = 100 * step, growths - 1
        elif move > _LONGEST_MOVE or bending > max(_MOST_BEND * move, _LEAST_MOVE):
            step, growths = step * min(0.25, _LONGEST_MOVE / 2 / max(move, bending)), 0
        else:
            break
    # At a jump, or where a square root starts, each shorter step gives a steeper slope.
    if found and longer and (np.abs(bend.mean) / scales).max() > 2 * _MOST_BEND * move:
        steeper = np.abs(found.mean) > 1.3 * np.abs(longer.mean)
        return None if (steeper & (size > 10 * rise.error)).any() else found
    return found


def _weighted(points: tuple[Measured, ...], weights: tuple[float, ...]) -> Measured:
    pairs = list(zip(weights, points, strict=True))
    return Measured(
        sum(weight * one.by_batch for weight, one in pairs),  # type: ignore[arg-type]
        np.sqrt(sum((weight * one.grain) ** 2 for weight, one in pairs)),
    )
