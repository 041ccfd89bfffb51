"""Single steps of the test, for numbers that a user already has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError
from evosim.common.validation import shown
from evosim.demography.buffering.points import relative_to_maximum
from evosim.demography.buffering.ranks import FEWEST_POINTS, fit_quantile
from evosim.demography.matrices import LARGEST_ENTRY

QUANTILES = (0.5, 0.7)
_MOST_QUANTILES = 100
_MOST_POINTS = 20_000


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
