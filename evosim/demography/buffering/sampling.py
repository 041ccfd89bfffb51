"""The variance between years, without the part that comes of having followed few individuals.

White's and Akçakaya's methods subtract the variance that sampling should add. Kendall's finds the
beta distribution of yearly probabilities that best explains the counts.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import scipy

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.demography.buffering.points import without_rounding
from evosim.demography.buffering.statistics import as_frame, refuse_any
from evosim.demography.rate_files import YearlyRates, read_yearly_rates
from evosim.demography.vital_rates import check_rate_count

METHODS = ("white", "kendall", "white_yearly", "akcakaya")
_BY_PRODUCTS = ("kendall_mean", "kendall_ml", "weighted_variance", "weighted_sampling")
_MOST_TRIALS = 1e10
_LARGEST_GRID = 2000
# The range that popbio searches by default.
_GRID_MEANS, _GRID_VARIANCES = (0.01, 1.0), (1e-5, 0.2)
_STIRLING_FROM = 50.0
_STARTS = 60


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
        is_table = not isinstance(observed, list | np.ndarray | pd.Series | YearlyRates)
        yearly = read_yearly_rates(observed) if is_table else observed
        if not isinstance(yearly, YearlyRates) or yearly.trials is None:
            raise InputError(
                "The rates come without sample sizes. Give trials or standard_errors, or a table "
                "with the columns rate, year, trials and successes."
            )
    return yearly_moments(yearly.values).join(
        corrected_variances(yearly, errors, METHODS, grid=grid)
    )


def yearly_moments(values: pd.DataFrame) -> pd.DataFrame:
    mean = values.mean()
    variance = without_rounding(mean.to_numpy(), values.var().to_numpy())
    table = pd.DataFrame({"years": values.count(), "mean": mean, "variance": variance})
    return table.rename_axis("rate")


def corrected_variances(
    yearly: YearlyRates,
    errors: pd.DataFrame | None,
    methods: Collection[str],
    *,
    grid: int | None = None,
) -> pd.DataFrame:
    """Each rate's variance by each method. Kendall's, which is slow, only if `methods` names it."""
    rows = []
    for rate, column in yearly.values.items():
        values, row = column.dropna(), {}
        if yearly.trials is not None and yearly.successes is not None and rate in yearly.trials:
            trials = yearly.trials.loc[values.index, rate]
            successes = yearly.successes.loc[values.index, rate]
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
                row["white"] = _white(values.to_numpy(), own[rate].to_numpy() ** 2)
        rows.append(row)
    return pd.DataFrame(rows, yearly.values.columns, [*METHODS, *_BY_PRODUCTS], dtype=float)


def _from_counts(
    trials: np.ndarray, successes: np.ndarray, methods: Collection[str], grid: int | None
) -> dict[str, float]:
    values, years = successes / trials, len(trials)
    # Akçakaya's variance among years, and the part due to sampling, are weighted by the trials.
    total = np.average((values - successes.sum() / trials.sum()) ** 2, weights=trials)
    sampling = (values * (1 - values)).sum() / trials.sum()
    # The unbiased estimate of p(1 − p) over all the years. A year's own estimate would give the
    # most weight to the years that chance took furthest towards 0 or 1.
    pooled = (successes * (1 - values)).sum() / (trials - 1).sum()
    found = {
        "white": _white(values, pooled / trials),
        "white_yearly": _white(values, values * (1 - values) / trials),
        "akcakaya": max(total - sampling, 0.0),
        "weighted_variance": total,
        "weighted_sampling": sampling,
    }
    if "kendall" in methods:
        mean, variance = (
            _kendall_on_grid(trials, successes, grid) if grid else _kendall(trials, successes)
        )
        # The likeliest variance is too small by the usual factor.
        unbiased = variance * years / (years - 1)
        found |= {"kendall": unbiased, "kendall_mean": mean, "kendall_ml": variance}
    return found


def _matched(observed: Any, other: Any, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two frames of years by rates, matched by their labels if both have them, else by position."""
    first, second = as_frame("observed", observed), as_frame(name, other)
    check_rate_count(first.shape[1])
    if first.index.has_duplicates or first.columns.has_duplicates:
        raise InputError("observed repeats the label of a year or a rate. Give each its own.")
    if np.isscalar(other):  # One number serves every year.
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


def _kendall(trials: np.ndarray, successes: np.ndarray) -> tuple[float, float]:
    """The mean and variance of the likeliest beta-binomial. Some year must have two trials."""
    if np.all((successes == 0) | (successes == trials)):
        # Every year was all or nothing, which the greatest possible variance explains best.
        mean = float(np.mean(successes > 0))
        return mean, mean * (1 - mean)
    # Equal counts in another order must give the same digits, or they would not tie in rank.
    order = np.lexsort((successes, trials))
    trials, successes = trials[order], successes[order]
    counts = np.stack([trials, successes, trials - successes])

    def loss(point: np.ndarray) -> np.ndarray:
        """The negative log likelihood, at the logit of the mean and the log of a + b."""
        logit, size = point[0][..., None], np.exp(point[1][..., None])
        shapes = np.stack(
            [size, scipy.special.expit(logit) * size, scipy.special.expit(-logit) * size], -2
        )
        whole, succeeded, failed = np.moveaxis(_log_ways(shapes, counts).sum(axis=-1), -1, 0)
        return whole - succeeded - failed

    ridge = _ridge(trials, successes)
    ends = [
        scipy.optimize.minimize(
            loss,
            start,
            method="Nelder-Mead",
            bounds=[(-60, 60), (-30, 60)],
            options={
                "initial_simplex": start + np.array([[0, 0], [0.1, 0], [0, -0.3]]),
                "xatol": 1e-8,
                "fatol": np.inf,
                "maxiter": 1000,
            },
        )
        for start in _local_minima(ridge, loss(ridge))
    ]
    best = min(ends, key=lambda end: end.fun)
    pooled, rounding = float(successes.sum() / trials.sum()), 1e-13 * trials.sum()
    if -best.fun <= scipy.stats.binom.logpmf(successes, trials, pooled).sum() + rounding:
        return pooled, 0.0
    mean = float(scipy.special.expit(best.x[0]))
    return mean, mean * (1 - mean) / (1 + float(np.exp(best.x[1])))


def _kendall_on_grid(trials: np.ndarray, successes: np.ndarray, size: int) -> tuple[float, float]:
    """The likeliest of `size` means by `size` variances, for comparison with popbio."""
    means, variances = np.meshgrid(
        np.linspace(*_GRID_MEANS, size), np.linspace(*_GRID_VARIANCES, size)
    )
    possible = variances < means * (1 - means)
    means, variances = means[possible], variances[possible]
    total = means * (1 - means) / variances - 1
    a, b = means * total, (1 - means) * total
    likelihood = -len(trials) * scipy.special.betaln(a, b)
    for tried, succeeded in zip(trials, successes, strict=True):
        likelihood += scipy.special.betaln(a + succeeded, b + tried - succeeded)
    best = likelihood.argmax()
    return float(means[best]), float(variances[best])


def _ridge(trials: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """Points along the likelihood's ridge: for each of many variances, the weighted mean rate."""
    sizes = np.geomspace(1e-3, 1e3 * trials.max(), _STARTS)
    weights = trials / (trials + sizes[:, None])
    means = weights @ (successes / trials) / weights.sum(axis=1)
    return np.stack([scipy.special.logit(means), np.log(sizes)])


def _local_minima(path: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Starts for the search: years of very unequal size can give the likelihood two peaks."""
    walled = np.pad(losses, 1, constant_values=np.inf)
    return path.T[(losses <= walled[:-2]) & (losses <= walled[2:])]


def _log_ways(shape: np.ndarray, count: np.ndarray) -> np.ndarray:
    """log Γ(shape + count) − log Γ(shape) − log count!, to full precision if either is huge."""
    low, high = np.minimum(shape, count + 1), np.maximum(shape, count + 1)
    both = low + high
    # Two huge log gammas nearly cancel. In Stirling's series they do so on paper.
    series = (high - 0.5) * np.log1p(low / high) + low * (np.log(both) - 1)
    rise = np.where(
        high < _STIRLING_FROM,
        scipy.special.gammaln(both) - scipy.special.gammaln(high),
        series + _stirling_tail(both) - _stirling_tail(high),
    )
    return rise - scipy.special.gammaln(low) - np.log(shape + count)


def _stirling_tail(x: np.ndarray) -> np.ndarray:
    inverse = 1 / (x * x)
    return (1 / 12 - inverse * (1 / 360 - inverse / 1260)) / x


def _white(values: np.ndarray, sampling_variances: np.ndarray) -> float:
    """The σ² at which Σ w(S − S̄)² = n − 1, with w = 1/(σ² + sampling variance); at least 0."""
    raw = values.var(ddof=1)

    def excess(share: float) -> float:
        weights = 1 / (share * raw + sampling_variances)
        deviations = values - np.average(values, weights=weights)
        return weights @ deviations**2 - (len(values) - 1)

    # Not 0, where a year without sampling variance would have an infinite weight.
    least = 1e-14
    if np.ptp(values) == 0 or excess(least) <= 0:
        return 0.0
    # The excess falls as σ² rises, and is at most 0 at the raw variance.
    return float(raw * scipy.optimize.brentq(excess, least, 2, xtol=1e-16, rtol=1e-14))
