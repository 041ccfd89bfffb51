"""A population carried through random years: the one compiled loop, and what it runs on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from evosim.demography.eigen import cohorts, dominant, loops
from evosim.demography.matrices import Years
from evosim.demography.mean import Model

LEAST_BURN_IN, MOST_BURN_IN = 200, 10_000
# The burn-in shrinks the memory of the first year by e to this power.
_FORGETTING = 20


def _project(entries: Any, order: Any, to: Any, start: Any, shares: Any, history: Any) -> float:
    following = np.empty_like(shares)
    log_growth = 0.0
    for year in range(len(order)):
        if len(history):
            for stage in range(len(shares)):
                history[year, stage] = shares[stage]
        following[:] = 0.0
        matrix = entries[order[year]]
        for cell in range(len(to)):
            following[to[cell]] += matrix[cell] * shares[start[cell]]
        total = following.sum()
        if total == 0:
            return -math.inf
        for stage in range(len(shares)):
            shares[stage] = following[stage] / total
        log_growth += math.log(total)
    return log_growth


@cache
def _kernel() -> Callable[..., float]:
    import numba

    from evosim.common.numba_cache import cached

    return cached(numba.njit(nogil=True, error_model="numpy")(_project))


@dataclass(frozen=True)
class Loop:
    """Stages that all lead to one another. The fastest loop sets the long-run growth rate."""

    stages: np.ndarray
    cells: np.ndarray  # Positions in the model's `cells`.
    to: np.ndarray  # For each of those, positions in `stages`.
    start: np.ndarray
    cohort: np.ndarray  # In a periodic loop, cohorts never mix; otherwise all 0.
    worth: np.ndarray  # Reproductive values at the mean, all positive.
    mixing_years: float

    @property
    def burn_in(self) -> int:
        return int(np.clip(self.mixing_years, LEAST_BURN_IN, MOST_BURN_IN))

    def founders(self) -> np.ndarray:
        """One cohort: the luckiest of several would seem to grow too fast."""
        return (self.cohort == 0) / (self.cohort == 0).sum()

    def project(
        self,
        years: Years,
        shares: np.ndarray,
        *,
        history: np.ndarray | None = None,
        backwards: bool = False,
    ) -> float:
        """The log growth over `years`. `shares` is carried forward, and rescaled to sum to 1.

        `history` receives the shares before each step. Backwards, they are reproductive values.
        """
        is_whole = len(self.cells) == years.entries.shape[1]
        entries = years.entries if is_whole else years.entries.take(self.cells, axis=1)
        order = np.ascontiguousarray(years.order[::-1]) if backwards else years.order
        to, start = (self.start, self.to) if backwards else (self.to, self.start)
        history = np.empty((0, 0)) if history is None else history
        return _kernel()(entries, order, to, start, shares, history)


def loops_of(model: Model) -> list[Loop]:
    to, start = model.cells
    typical = model.mean.copy()
    typical[to, start] = np.where(model.mean[to, start] > 0, model.mean[to, start], 1e-9)
    found = []
    for stages in loops(typical):
        inside = np.flatnonzero(np.isin(to, stages) & np.isin(start, stages))
        block = typical[np.ix_(stages, stages)]
        lead = dominant(block)
        damping = math.log(lead.value) - math.log(max(lead.moduli[lead.period], 1e-300))
        found.append(
            Loop(
                stages,
                inside,
                # Unsigned, so that the kernel need not allow for indices from the end.
                np.searchsorted(stages, to[inside]).astype(np.uintp),
                np.searchsorted(stages, start[inside]).astype(np.uintp),
                cohorts(block),
                np.maximum(lead.left / lead.left.max(), 1e-100),
                _FORGETTING / max(damping, 1e-12),
            )
        )
    return found
