"""The stochastic growth rate, approximated and simulated."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import warn
from evosim.common.validation import check_whole
from evosim.demography.cells import cell_name
from evosim.demography.doak import variability
from evosim.demography.matrices import Matrices
from evosim.demography.mean import Model, as_model, leading
from evosim.demography.projection import MOST_BURN_IN, Loop, loops_of
from evosim.environment.streams import stream
from evosim.tables.cells import quoted

LEAST_YEARS = 1000
_USUAL_YEARS, _MOST_YEARS = 1_000_000, 100_000_000
# Limits on years times numbers in a year: a few seconds' work, and a few minutes'.
_USUAL_WORK, _MOST_WORK = 1e9, 1e11
_BATCHES = 100
_MOST_YEARS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Growth:
    """Estimates of log λs."""

    approximation: float  # Tuljapurkar's.
    simulated: float  # Minus infinity if some run of years leaves nobody.
    standard_error: float
    years: int  # 0 if nothing varies, so that the answer is exact.
    seed: int


class Fastest(NamedTuple):
    loop: Loop
    rate: float
    standard_error: float


def checked_years(model: Model, years: int | None, *, share: int = 1) -> int:
    """By default, a `share`th of the usual number for a model of this size."""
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
        exact = math.log(leading(model).value)
        return Growth(exact, exact, 0.0, 0, seed)
    fastest = fastest_loop(model, years, seed)
    if fastest.rate == -math.inf:
        warn(
            "Some run of these years leaves nobody alive, so extinction is certain and log λs is "
            f"minus infinity; the approximation does not hold. {_deadliest(model, fastest.loop)}"
        )
    elif fastest.loop.mixing_years > 4 * MOST_BURN_IN:
        warn(
            "The stages mix so slowly that the simulation may still remember its start. Its "
            "standard errors may be too small: compare runs with more years and other seeds."
        )
    return Growth(approximation, fastest.rate, fastest.standard_error, years, seed)


def _why_constant(model: Model) -> str:
    if not isinstance(model, Matrices):
        return "No rate varies"
    return "There is a single year" if np.count_nonzero(model.weights) == 1 else "No entry varies"


def _deadliest(model: Model, loop: Loop) -> str:
    if isinstance(model, Matrices):
        to, start = (side[loop.cells] for side in model.cells)
        zeros = (model.values[:, to, start] == 0) & (model.weights > 0)[:, None]
        if zeros.any():
            year = int(zeros.sum(axis=1).argmax())
            cell = cell_name(to[zeros[year].argmax()], start[zeros[year].argmax()], model.stages)
            return f"Check the zeros, as in matrix {quoted(model.names[year])}, {cell}."
    return "Check the entries that can be 0."


def fastest_loop(model: Model, years: int, seed: int) -> Fastest:
    """All loops live through the same years. The error comes from the means of batches of years."""
    loops, generator = loops_of(model), stream(seed, "growth")
    shares = [loop.founders() for loop in loops]
    lengths = np.diff(np.linspace(0, years, _BATCHES + 1).astype(int))
    gains = np.zeros((len(loops), _BATCHES + 1))
    clipped = np.zeros(len(model.cells[0]))
    for batch, length in enumerate([max(loop.burn_in for loop in loops), *lengths]):
        for done in range(0, length, _MOST_YEARS_AT_ONCE):
            drawn = model.draw(min(_MOST_YEARS_AT_ONCE, length - done), generator)
            if batch and drawn.clipped is not None:
                clipped += drawn.clipped.sum(axis=0)
            for i, (loop, share) in enumerate(zip(loops, shares, strict=True)):
                # Counted by reproductive value, a passing glut of seeds is no growth.
                before = loop.worth @ share
                gains[i, batch] += loop.project(drawn, share)
                gains[i, batch] += math.log(loop.worth @ share / before)
    _warn_of_clipping(model, clipped / years)
    rates = np.where(np.isinf(gains[:, 0]), -math.inf, gains[:, 1:].sum(axis=1) / years)
    best = int(rates.argmax())
    if rates[best] == -math.inf:
        return Fastest(loops[best], -math.inf, math.nan)
    error = (gains[best, 1:] / lengths).std(ddof=1) / _BATCHES**0.5
    return Fastest(loops[best], float(rates[best]), float(error))


def _warn_of_clipping(model: Model, shares: np.ndarray) -> None:
    if shares.any():
        row, column = (side[shares.argmax()] for side in model.cells)
        others = np.count_nonzero(shares) - 1
        warn(
            f"The formula of {cell_name(row, column, model.stages)} was negative in "
            f"{100 * shares.max():.2g}% of the simulated years, and was taken to be 0, which adds "
            "to growth." + (f" {others} other cell(s) were, less often." if others else "")
        )
