"""The statistics of the test: relative variance, quantile regression and rank correlation.

Correlations are taken along the last axis, where NaN marks a point that is left out.
"""

from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from evosim.common.errors import EvosimError, InputError
from evosim.common.validation import shown
from evosim.demography.matrices import LARGEST_ENTRY

QUANTILES = (0.5, 0.7)
_MOST_QUANTILES = 100
_MOST_POINTS = 20_000
# Values that are equal on paper differ in their last digits, which must not decide their ranks.
_TIED = 1e-9
_MOST_POINTS_PERMUTED = 9
FEWEST_POINTS = 3


def relative_to_maximum(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """A variance over the most that its mean allows: equation 3. Its root is the relative CV."""
    most = mean * (1 - mean)
    return variance / np.where(most > 0, most, np.nan)


def relative_variance(mean: Any, variance: Any) -> pd.DataFrame:
    """The variability of rates from 0 to 1, as a share of the most that their means allow.

    The shares are NaN at a mean of 0 or 1.
    """
    table = _side_by_side(mean=mean, variance=variance)
    refuse_any(table[["mean"]], (table < 0) | (table > 1), "Give a mean from 0 to 1.")
    refuse_any(table[["variance"]], table < 0, "Give a variance of 0 or more.")
    table["maximum_variance"] = table["mean"] * (1 - table["mean"])
    table["maximum_cv"] = np.sqrt((1 - table["mean"]) / table["mean"])
    table["relative_variance"] = relative_to_maximum(table["mean"], table["variance"])
    table["relative_cv"] = np.sqrt(table["relative_variance"])
    return table


def quantile_regression(
    x: Any, y: Any, *, quantiles: float | Sequence[float] = QUANTILES
) -> pd.DataFrame:
    """The line below which each share of `y` lies, and the two-tailed rank-score test of its slope.

    A pair with a NaN is left out.
    """
    chosen, points = checked_quantiles(quantiles), _side_by_side(x=x, y=y).dropna()
    if not FEWEST_POINTS <= len(points) <= _MOST_POINTS or points["x"].nunique() < 2:
        raise InputError(
            f"x and y have {len(points):,} complete pair(s), at {points['x'].nunique():,} value(s) "
            f"of x. Give from {FEWEST_POINTS} to {_MOST_POINTS:,} pairs, at two values or more."
        )
    fits = [fit_quantile(points["x"].to_numpy(), points["y"].to_numpy(), one) for one in chosen]
    return pd.DataFrame(fits, index=pd.Index(chosen, name="quantile"))


def checked_quantiles(given: Any) -> list[float]:
    values = as_frame("quantiles", given).to_numpy().ravel()
    if len(values) > _MOST_QUANTILES or not ((values > 0) & (values < 1)).all():
        raise InputError(
            f"quantiles is {shown(given)}. Give up to {_MOST_QUANTILES} numbers between 0 and 1, "
            "such as 0.7."
        )
    return list(dict.fromkeys(values.tolist()))


class QuantileFit(NamedTuple):
    intercept: float = np.nan
    slope: float = np.nan
    check_loss: float = np.nan
    rank_statistic: float = np.nan
    p: float = np.nan


def fit_quantile(x: np.ndarray, y: np.ndarray, quantile: float) -> QuantileFit:
    """Regress a quantile of `y` on `x`. All is NaN if the points are too few, or `x` constant."""
    if len(x) < FEWEST_POINTS or np.ptp(_merge_ties(x)) == 0:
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
    """The intercept and slope, by the simplex method. statsmodels' QuantReg stops near them."""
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
    """The rank-score test's χ². Points on the flat line share what is left of the scores evenly."""
    y = _merge_ties(y)
    # A point scores 1 above the flat line, and 0 below.
    below, through = scipy.stats.rankdata(y, "min") - 1, scipy.stats.rankdata(y, "max")
    scores = np.clip((through - quantile * len(y)) / (through - below), 0, 1)
    centred = x - x.mean()
    return float((centred @ scores) ** 2 / (centred @ centred) / (quantile * (1 - quantile)))


def _merge_ties(values: np.ndarray) -> np.ndarray:
    """Make values equal that differ by rounding error alone."""
    order = np.argsort(values, axis=-1)
    rising = np.take_along_axis(values, order, axis=-1)
    is_new = ~(np.diff(rising, axis=-1, prepend=np.nan) <= _TIED * np.abs(rising))
    first = np.maximum.accumulate(is_new * np.arange(values.shape[-1]), axis=-1)
    merged = np.empty_like(rising)
    np.put_along_axis(merged, order, np.take_along_axis(rising, first, axis=-1), axis=-1)
    return merged


def spearman(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Spearman's correlation; NaN where a variable is constant or has fewer than two points."""
    used = np.isfinite(x) & np.isfinite(y)
    a, b = _centred_ranks(x, used), _centred_ranks(y, used)
    with np.errstate(invalid="ignore"):
        return (a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1))


def partial_spearman(x: np.ndarray, y: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The correlation with `held` constant; NaN where that ranks the points as `x` or `y` does."""
    held = np.where(np.isfinite(x) & np.isfinite(y), held, np.nan)
    with_x, with_y = spearman(x, held), spearman(y, held)
    left = (1 - with_x**2) * (1 - with_y**2)
    return (spearman(x, y) - with_x * with_y) / np.sqrt(np.where(left > 1e-14, left, np.nan))


def one_tailed_p(x: np.ndarray, y: np.ndarray) -> float:
    """The one-tailed P of a negative correlation, for one set of finite points."""
    if np.isnan(spearman(x, y)):
        return np.nan
    used = np.ones(len(x), dtype=bool)
    a, b = _centred_ranks(x, used), _centred_ranks(y, used)
    if len(x) > _MOST_POINTS_PERMUTED:
        return float(scipy.stats.spearmanr(a, b, alternative="less").pvalue)
    # Student's t would call a perfect order of three points impossible. Halves add up exactly.
    return float(np.mean(a[_permutations(len(x))] @ b <= a @ b))


def _centred_ranks(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    merged = _merge_ties(np.where(used, values, np.nan))
    ranks = scipy.stats.rankdata(np.where(used, merged, np.inf), axis=-1)
    return np.where(used, ranks - (used.sum(-1, keepdims=True) + 1) / 2, 0)


@cache
def _permutations(size: int) -> np.ndarray:
    return np.fromiter(permutations(range(size)), dtype=(np.int8, size))


def as_frame(name: str, given: Any) -> pd.DataFrame:
    """A number, an array, a series or a frame, as a frame of finite floats and NaN."""
    try:
        frame = pd.DataFrame([given] if np.isscalar(given) else given).astype(float)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty or (frame.abs() > LARGEST_ENTRY).any(axis=None):
        raise InputError(f"{name} is {shown(given)}. Give finite numbers, with NaN for a gap.")
    return frame


def refuse_any(values: pd.DataFrame, is_bad: pd.DataFrame, remedy: str, *, name: str = "") -> None:
    """Raise an error that names the first of `values` that is bad, if any is."""
    for row, column in np.argwhere(is_bad[values.columns].to_numpy()):
        raise InputError(
            f"{name}{values.columns[column]} is {values.iat[row, column]:g} at "
            f"{values.index.name or 'index'} {values.index[row]}. {remedy}"
        )


def _side_by_side(**given: Any) -> pd.DataFrame:
    """Two columns in one frame. Series are matched by their labels, and the rest by position."""
    (first, a), (second, b) = ((name, as_frame(name, one)) for name, one in given.items())
    if a.shape != b.shape or a.shape[1] != 1:
        raise InputError(
            f"{first} has the shape {a.shape} and {second} {b.shape}. Give two columns of equal "
            "length."
        )
    labelled = [one.index for one in given.values() if isinstance(one, pd.Series | pd.DataFrame)]
    if len(labelled) == 2 and not a.index.equals(b.index):
        if set(a.index) != set(b.index) or a.index.has_duplicates:
            raise InputError(f"{first} and {second} have different labels. Give both the same.")
        b = b.loc[a.index]
    values = np.hstack([a, b])
    return pd.DataFrame(values, labelled[0] if labelled else None, [first, second])
