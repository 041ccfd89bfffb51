"""The variance between years, without the part that comes of having followed few individuals."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.demography.buffering.arrays import as_frame, refuse_any
from evosim.demography.buffering.kendall import best_beta, best_beta_on_grid
from evosim.demography.buffering.moments import (
    akcakaya_variances,
    pooled_sampling_variances,
    white_variance,
)
from evosim.demography.buffering.points import without_rounding
from evosim.demography.rate_files import read_yearly_rates
from evosim.demography.vital_rates import check_rate_count
from evosim.demography.yearly_rates import YearlyRates

METHODS = ("white", "kendall", "white_yearly", "akcakaya")
_DETAILS = ("kendall_mean", "kendall_ml", "weighted_variance", "weighted_sampling")
_MOST_TRIALS = 1e10
_LARGEST_GRID = 2000


def sampling_variance(
    observed: Any, *, trials: Any = None, standard_errors: Any = None, grid: int | None = None
) -> pd.DataFrame:
    """Each rate's raw variance, and what each method leaves of it; NaN where one cannot be used.

    `observed` is a table of counts. Or it is years by rates, or one rate's years: successes, with
    `trials`; or values, with `standard_errors`. With `grid`, Kendall's method searches only that
    many means and variances, as popbio does.
    """
    if grid is not None:
        check_whole("grid", grid, least=2, most=_LARGEST_GRID)
    if trials is not None and standard_errors is not None:
        raise InputError("There are both trials and standard_errors. Give one of the two.")
    errors = None
    if trials is not None:
        successes, tried = _matched(observed, trials, "trials")
        for name, counts in (("observed", successes), ("trials", tried)):
            is_bad = (counts < 0) | (counts % 1 > 0) | (counts > tried)
            remedy = "Give whole numbers of individuals, with no more successes than trials."
            refuse_any(counts, is_bad, remedy, name=f"In {name}, rate ")
        yearly = YearlyRates(successes / tried, tried, successes)
    elif standard_errors is not None:
        values, errors = _matched(observed, standard_errors, "standard_errors")
        yearly = YearlyRates(values)
    else:
        is_bare = isinstance(observed, list | np.ndarray | pd.Series)
        yearly = YearlyRates(pd.DataFrame()) if is_bare else _as_yearly(observed)
        if yearly.trials is None:
            raise InputError(
                "The rates come without sample sizes. Give trials or standard_errors, or a table "
                "with the columns rate, year, trials and successes."
            )
    return yearly_moments(yearly.values).join(corrected(yearly, errors, METHODS, grid=grid))


def yearly_moments(values: pd.DataFrame) -> pd.DataFrame:
    mean = values.mean()
    variance = without_rounding(mean.to_numpy(), values.var().to_numpy())
    table = pd.DataFrame({"years": values.count(), "mean": mean, "variance": variance})
    return table.rename_axis("rate")


def corrected(
    yearly: YearlyRates,
    errors: pd.DataFrame | None,
    methods: Collection[str],
    *,
    grid: int | None = None,
) -> pd.DataFrame:
    """Kendall's method, which is slow, is left out unless `methods` names it."""
    rows = []
    for rate, column in yearly.values.items():
        values, row = column.dropna(), {}
        if yearly.trials is not None and yearly.successes is not None and rate in yearly.trials:
            trials, successes = (
                x.loc[values.index, rate] for x in (yearly.trials, yearly.successes)
            )
            remedy = f"The limit is {_MOST_TRIALS:,.0f}; give so well known a rate as values."
            frame = trials.to_frame()
            refuse_any(frame, frame > _MOST_TRIALS, remedy, name="The number of trials of ")
            # With one individual a year, no method can tell a bad year from bad luck.
            if len(values) > 1 and trials.max() > 1:
                row = _from_counts(trials.to_numpy(), successes.to_numpy(), methods, grid)
        if errors is not None and rate in errors:
            own = errors[[rate]].reindex(values.index)
            remedy = "Give a number of 0 or more for every year that has a value."
            refuse_any(own, ~(own >= 0), remedy, name="The standard error of ")
            if len(values) > 1:
                row["white"] = white_variance(values.to_numpy(), own[rate].to_numpy() ** 2)
        rows.append(row)
    return pd.DataFrame(rows, yearly.values.columns, [*METHODS, *_DETAILS], dtype=float)


def _from_counts(
    trials: np.ndarray, successes: np.ndarray, methods: Collection[str], grid: int | None
) -> dict[str, float]:
    values, years = successes / trials, len(trials)
    total, sampling = akcakaya_variances(trials, successes)
    found = {
        "white": white_variance(values, pooled_sampling_variances(trials, successes)),
        "white_yearly": white_variance(values, values * (1 - values) / trials),
        "akcakaya": max(total - sampling, 0.0),
        "weighted_variance": total,
        "weighted_sampling": sampling,
    }
    if "kendall" in methods:
        mean, variance = (
            best_beta_on_grid(trials, successes, grid) if grid else best_beta(trials, successes)
        )
        # The likeliest variance is too small by the usual factor.
        unbiased = variance * years / (years - 1)
        found |= {"kendall": unbiased, "kendall_mean": mean, "kendall_ml": variance}
    return found


def _as_yearly(given: Any) -> YearlyRates:
    return given if isinstance(given, YearlyRates) else read_yearly_rates(given)


def _matched(observed: Any, other: Any, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By their labels if both have them, and else by position. One number serves every year."""
    first, second = as_frame("observed", observed), as_frame(name, other)
    check_rate_count(first.shape[1])
    if first.index.has_duplicates or first.columns.has_duplicates:
        raise InputError("observed repeats the label of a year or a rate. Give each its own.")
    if np.isscalar(other):
        return first, pd.DataFrame(second.iat[0, 0], first.index, first.columns)
    if first.shape != second.shape:
        raise InputError(
            f"observed has the shape {first.shape}, but {name} has {second.shape}. Give both a row "
            "for each year and a column for each rate."
        )
    if all(isinstance(one, pd.Series | pd.DataFrame) for one in (observed, other)):
        columns = first.columns if first.shape[1] > 1 else second.columns
        if set(first.index) != set(second.index) or set(columns) != set(second.columns):
            raise InputError(f"observed and {name} have different labels. Give both the same.")
        second = second.loc[first.index, columns]
    return first, pd.DataFrame(second.to_numpy(), first.index, first.columns)
