"""The regression of a quantile on one variable, and the rank-score test of its slope."""

from typing import NamedTuple

import numpy as np
import scipy

from evosim.common.errors import EvosimError
from evosim.demography.buffering.ranks import merge_ties

FEWEST_POINTS = 3


class QuantileFit(NamedTuple):
    intercept: float = np.nan
    slope: float = np.nan
    check_loss: float = np.nan
    rank_statistic: float = np.nan
    p: float = np.nan


def fit_quantile(x: np.ndarray, y: np.ndarray, quantile: float) -> QuantileFit:
    """All NaN where the points are too few, or `x` is constant."""
    if len(x) < FEWEST_POINTS or np.ptp(merge_ties(x)) == 0:
        return QuantileFit()
    # Where several lines fit equally well, the order of the rows must not choose among them.
    order = np.lexsort((y, x))
    x, y = x[order], y[order]
    intercept, slope = _best_line(x, y, quantile)
    residuals = y - intercept - slope * x
    statistic = _rank_statistic(x, y, quantile)
    loss = float(residuals @ (quantile - (residuals < 0)))
    return QuantileFit(intercept, slope, loss, statistic, float(scipy.stats.chi2.sf(statistic, 1)))


def _best_line(x: np.ndarray, y: np.ndarray, quantile: float) -> tuple[float, float]:
    """By the simplex method, which is exact; statsmodels' reweighting stops near the answer."""
    # The solver's tolerances are absolute, and variances can be tiny.
    width, height = np.ptp(x), np.ptp(y) or 1.0
    design = np.stack([np.ones_like(x), (x - x.min()) / width])
    # The line's coefficients are the multipliers of the dual, which has just two constraints.
    dual = scipy.optimize.linprog(
        -(y - y.min()) / height,
        A_eq=design,
        b_eq=(1 - quantile) * design.sum(axis=1),
        bounds=(0, 1),
        method="highs-ds",
        options={
            "presolve": False,
            "dual_feasibility_tolerance": 1e-10,
            "primal_feasibility_tolerance": 1e-10,
        },
    )
    if not dual.success:
        raise EvosimError(f"The regression of quantile {quantile:g} failed: {dual.message}")
    start, rise = -dual.eqlin.marginals * height
    return float(y.min() + start - rise / width * x.min()), float(rise / width + 0.0)


def _rank_statistic(x: np.ndarray, y: np.ndarray, quantile: float) -> float:
    """A point scores 1 above the flat line and 0 below. Those on it share what is left evenly."""
    y = merge_ties(y)
    below, through = scipy.stats.rankdata(y, "min") - 1, scipy.stats.rankdata(y, "max")
    scores = np.clip((through - quantile * len(y)) / (through - below), 0, 1)
    centred = x - x.mean()
    return float((centred @ scores) ** 2 / (centred @ centred) / (quantile * (1 - quantile)))
