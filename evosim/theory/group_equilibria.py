"""Skip the years of patches and species once, in constant weather, they have all become alike.

Now and then a year is *watched*: its start is noted and, if it changes nothing but the sizes of
types that nobody feels, what it added to each sum is added again for every year that is left.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.frames import copy
from evosim.compiled.group_expectation import GroupHistory, Room
from evosim.compiled.helpers import jitable
from evosim.theory.dynamics import near, repeat

YEARS_BETWEEN_WATCHES = 16
# Relative changes in a year that are rounding, and a share too small to affect any other.
_STEADY, _NEGLIGIBLE = 2e-14, 1e-18
_LOG_NEGLIGIBLE = math.log(_NEGLIGIBLE)


class Watch(NamedTuple):
    """The state at the start of a watched year."""

    numbers: np.ndarray
    log_sizes: np.ndarray
    totals: np.ndarray
    log_growth: np.ndarray

    @classmethod
    def empty(cls, room: Room, types: Any, sums: Any) -> "Watch":
        arrays = room.numbers.ravel(), types.log_sizes, sums.totals, sums.log_growth[0]
        return cls(*map(np.empty_like, arrays))


@jitable
def first_steady_year(history: GroupHistory, years: int) -> int:
    """The year from which a mutant meets the same residents, up to the last of these years."""
    t, last = years - 1, years - 1
    while (
        t
        and near(history.local_census, t - 1, last)
        and near(history.kept, t - 1, last)
        and near(history.crowding, t - 1, last)
        and near(history.rivals, t - 1, last)
        and near(history.sired, t - 1, last)
    ):
        t -= 1
    return t


@jitable
def begin_watch(watch: Watch, room: Room, types: Any, sums: Any, batch: int) -> None:
    copy(room.numbers.flat, watch.numbers)
    copy(types.log_sizes, watch.log_sizes)
    copy(sums.totals, watch.totals)
    for k in range(len(watch.log_growth)):
        product = sums.shares.shape[1] + k
        sums.log_growth[batch, k] += math.log(sums.products[product])
        watch.log_growth[k], sums.products[product] = sums.log_growth[batch, k], 1.0


@jitable
def is_steady(watch: Watch, room: Room, types: Any, sums: Any) -> bool:
    numbers, residents = room.numbers.flat, sums.shares.shape[1]
    for cell in range(len(numbers)):
        now, before = numbers[cell], watch.numbers[cell]
        if math.fabs(now - before) > _STEADY * before and not now < before < _NEGLIGIBLE:
            return False
    # Types may dwindle for ever, once they are nothing beside the rest of their species.
    known, largest = len(types.other_structure), 0.0
    for k in range(known, known + residents):
        largest = types.log_sizes[k] if types.log_sizes[k] > largest else largest
    for k in range(known + residents if residents else 0):
        now, before = types.log_sizes[k], watch.log_sizes[k]
        dwindles = now < before < _LOG_NEGLIGIBLE + largest * (k >= known)
        if math.fabs(now - before) > _STEADY and not dwindles:
            return False
    return True


@jitable
def skip_years(
    watch: Watch, types: Any, history: GroupHistory, sums: Any, t: int, batch_years: int
) -> None:
    """Take the watched year, `t`, for all the years after it."""
    residents, batches = sums.shares.shape[1], len(sums.log_growth)
    years, batch = batches * batch_years, t // batch_years
    for k in range(len(watch.log_growth)):
        last = math.log(sums.products[residents + k])
        rate = last + (sums.log_growth[batch, k] - watch.log_growth[k])
        sums.log_growth[batch, k] += last + rate * ((batch + 1) * batch_years - 1 - t)
        for later in range(batch + 1, batches):
            sums.log_growth[later, k] = rate * batch_years
    if residents == 0:
        return
    for k in range(len(types.other_structure) + residents):
        change = types.log_sizes[k] - watch.log_sizes[k]
        types.log_sizes[k] += (years - 1 - t) * change * (math.fabs(change) > _STEADY)
    for place in range(len(sums.totals)):
        sums.totals[place] += (years - 1 - t) * (sums.totals[place] - watch.totals[place])
    repeat(history.census, t, years)
    repeat(history.local_census, t, years)
    repeat(history.kept, t, years)
    repeat(history.crowding, t, years)
    repeat(history.rivals, t, years)
    repeat(history.sired, t, years)
