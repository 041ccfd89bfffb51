"""The stochastic growth rate: approximated, and simulated as a product of random matrices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from evosim.common.errors import warn
from evosim.common.validation import check_whole
from evosim.demography.cells import cell_name
from evosim.demography.doak import variability
from evosim.demography.eigen import cohorts, eigenanalysis, strong_components
from evosim.demography.matrices import DrawnYears, Matrices
from evosim.demography.mean import MatrixModel, as_model, mean_eigenanalysis
from evosim.environment.streams import stream
from evosim.tables.cells import quoted

_LEAST_BURN_IN, _MOST_BURN_IN = 200, 10_000
# The burn-in shrinks the memory of the first year by e to this power.
_FORGETTING = 20
LEAST_YEARS = 1000
_USUAL_YEARS, _MOST_YEARS = 1_000_000, 100_000_000
# Limits on years times numbers in a year: a few seconds' work, and a few minutes'.
_USUAL_WORK, _MOST_WORK = 1e9, 1e11
_BATCHES = 100
_MOST_YEARS_AT_ONCE = 10_000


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
        return int(np.clip(self.mixing_years, _LEAST_BURN_IN, _MOST_BURN_IN))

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


@dataclass(frozen=True)
class Growth:
    """Estimates of log λs."""

    approximation: float  # Tuljapurkar's.
    simulated: float  # Minus infinity if some run of years leaves nobody.
    standard_error: float
    years: int  # 0 if nothing varies, so that the answer is exact.
    seed: int


def checked_years(model: MatrixModel, years: int | None, *, share: int = 1) -> int:
    """The years to simulate: by default, a `share`th of the usual for a model of this size."""
    # A rate takes longer to draw, and a formula to evaluate, than an entry to multiply.
    cells = len(model.cells[0])
    work = max(1, cells if isinstance(model, Matrices) else 10 * (cells + len(model.names)))
    if years is None:
        usual = min(_USUAL_YEARS, 10 ** int(math.log10(_USUAL_WORK / work)))
        return max(LEAST_YEARS, usual // share)
    most = min(_MOST_YEARS, int(_MOST_WORK / work))
    return check_whole("years", years, least=LEAST_YEARS, most=most)


def stochastic_growth(model: Any, *, years: int | None = None, seed: int = 1) -> Growth:
    """The long-run log growth rate when years are independent."""
    model = as_model(model)
    years, seed = checked_years(model, years), check_whole("seed", seed, least=0)
    approximation = variability(model).approximation
    if not model.varies:
        warn(f"{_why_constant(model)}, so log λs is log λ and says nothing about variability.")
        exact = math.log(mean_eigenanalysis(model).lambda_)
        return Growth(exact, exact, 0.0, 0, seed)
    component, rate, error = fastest_component(model, years, seed)
    if rate == -math.inf:
        warn(
            "Some run of these years leaves nobody alive, so extinction is certain and log λs is "
            f"minus infinity; the approximation does not hold. {_advice_on_zeros(model, component)}"
        )
    elif component.mixing_years > 4 * _MOST_BURN_IN:
        warn(
            "The stages mix so slowly that the simulation may still remember its start. Its "
            "standard errors may be too small: compare runs with more years and other seeds."
        )
    return Growth(approximation, rate, error, years, seed)


def _why_constant(model: MatrixModel) -> str:
    if not isinstance(model, Matrices):
        return "No rate varies"
    return "There is a single year" if np.count_nonzero(model.weights) == 1 else "No entry varies"


def _advice_on_zeros(model: MatrixModel, component: Component) -> str:
    if isinstance(model, Matrices):
        rows, columns = (side[component.cells] for side in model.cells)
        zeros = (model.values[:, rows, columns] == 0) & (model.weights > 0)[:, None]
        if zeros.any():
            year = int(zeros.sum(axis=1).argmax())
            first = zeros[year].argmax()
            cell = cell_name(rows[first], columns[first], model.stages)
            return f"Check the zeros, as in matrix {quoted(model.names[year])}, {cell}."
    return "Check the entries that can be 0."


def fastest_component(model: MatrixModel, years: int, seed: int) -> tuple[Component, float, float]:
    """The fastest component in one series of years, its log λs, and the error of batch means."""
    components, generator = components_of(model), stream(seed, "growth")
    shares = [component.founders() for component in components]
    lengths = np.diff(np.linspace(0, years, _BATCHES + 1).astype(int))
    log_growth = np.zeros((len(components), _BATCHES + 1))
    clipped = np.zeros(len(model.cells[0]))
    for batch, length in enumerate([max(component.burn_in for component in components), *lengths]):
        for done in range(0, length, _MOST_YEARS_AT_ONCE):
            drawn = model.draw(min(_MOST_YEARS_AT_ONCE, length - done), generator)
            if batch and drawn.clipped is not None:
                clipped += drawn.clipped.sum(axis=0)
            for i, (component, share) in enumerate(zip(components, shares, strict=True)):
                # Counted by reproductive value, a passing glut of seeds is no growth.
                before = component.reproductive_value @ share
                log_growth[i, batch] += component.project(drawn, share)
                log_growth[i, batch] += math.log(component.reproductive_value @ share / before)
    _warn_of_clipping(model, clipped / years)
    rates = np.where(np.isinf(log_growth[:, 0]), -math.inf, log_growth[:, 1:].sum(axis=1) / years)
    best = int(rates.argmax())
    if rates[best] == -math.inf:
        return components[best], -math.inf, math.nan
    error = (log_growth[best, 1:] / lengths).std(ddof=1) / _BATCHES**0.5
    return components[best], float(rates[best]), float(error)


def _warn_of_clipping(model: MatrixModel, shares: np.ndarray) -> None:
    if shares.any():
        row, column = (side[shares.argmax()] for side in model.cells)
        others = np.count_nonzero(shares) - 1
        warn(
            f"The formula of {cell_name(row, column, model.stages)} was negative in "
            f"{100 * shares.max():.2g}% of the simulated years, and was taken to be 0, which adds "
            "to growth." + (f" {others} other cell(s) were, less often." if others else "")
        )
