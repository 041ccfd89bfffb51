"""A population carried through random years: the compiled product of their matrices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from evosim.demography.eigen import cohorts, eigenanalysis, strong_components
from evosim.demography.matrices import DrawnYears
from evosim.demography.mean import MatrixModel

LEAST_BURN_IN, MOST_BURN_IN = 200, 10_000
# The burn-in shrinks the memory of the first year by e to this power.
_FORGETTING = 20


def _project(entries: Any, order: Any, rows: Any, cols: Any, shares: Any, history: Any) -> float:
    """The kernel of `Component.project`."""
    following = np.empty_like(shares)
    log_growth = 0.0
    for year in range(len(order)):
        if len(history):
            for stage in range(len(shares)):
                history[year, stage] = shares[stage]
        following[:] = 0.0
        matrix = entries[order[year]]
        for cell in range(len(rows)):
            following[rows[cell]] += matrix[cell] * shares[cols[cell]]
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
class Component:
    """A strongly connected component of the life cycle. The fastest sets the long-run growth."""

    stages: np.ndarray
    cells: np.ndarray  # Positions in the model's `cells`.
    rows: np.ndarray  # Each cell's row and column, as positions in `stages`.
    columns: np.ndarray
    cohort: np.ndarray  # Of each stage: all 0, unless the component is periodic.
    reproductive_value: np.ndarray  # In the mean matrix; all positive.
    mixing_years: float  # How long the stage structure remembers its start.

    @property
    def burn_in(self) -> int:
        return int(np.clip(self.mixing_years, LEAST_BURN_IN, MOST_BURN_IN))

    def founders(self) -> np.ndarray:
        """Stage shares of one cohort: the luckiest of several would seem to grow too fast."""
        return (self.cohort == 0) / (self.cohort == 0).sum()

    @property
    def keeps_period(self) -> np.ndarray:
        """For each row and column, whether an entry there would leave the cohorts unmixed."""
        return (self.cohort[:, None] - self.cohort - 1) % (self.cohort.max() + 1) == 0

    def project(
        self,
        years: DrawnYears,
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
        rows, columns = (self.columns, self.rows) if backwards else (self.rows, self.columns)
        history = np.empty((0, 0)) if history is None else history
        return _kernel()(entries, order, rows, columns, shares, history)


def components_of(model: MatrixModel) -> list[Component]:
    """The components of the links that some year has, even if the mean matrix lacks them."""
    typical, linked = model.mean.copy(), model.mean[model.cells]
    typical[model.cells] = np.where(linked > 0, linked, 1e-9)
    return [_component(typical, model.cells, stages) for stages in strong_components(typical)]


def _component(matrix: np.ndarray, cells: tuple[np.ndarray, ...], stages: np.ndarray) -> Component:
    inside = np.flatnonzero(np.isin(cells, stages).all(axis=0))
    # Unsigned, so that the kernel need not allow for indices from the end.
    rows, columns = (np.searchsorted(stages, side[inside]).astype(np.uintp) for side in cells)
    block = matrix[np.ix_(stages, stages)]
    found = eigenanalysis(block)
    values = np.maximum(found.reproductive_value / found.reproductive_value.max(), 1e-100)
    damping = math.log(found.lambda_) - math.log(max(found.moduli[found.period], 1e-300))
    mixing_years = _FORGETTING / max(damping, 1e-12)
    return Component(stages, inside, rows, columns, cohorts(block), values, mixing_years)
