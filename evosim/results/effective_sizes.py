"""The effective size and the generation time, from a run's records of drift and generations."""

import numpy as np

from evosim.genetics.drift import RECORDED
from evosim.results.variables import Variable, Variables

DERIVED = ("drift", "effective_size", "generation_time")
# The two terms differ if they are so many standard errors apart, and by this share.
_STANDARD_ERRORS, _LEAST_SHARE = 4, 0.1


def effective_sizes(variables: Variables, ploidy: int) -> Variables:
    """Both over the last half of the run. They are NaN where nothing lived, bred or drifted.

    Drift is that of the short term, which is precise, unless the long term shows it to be wrong.
    """
    if "generations" not in variables:
        return {}
    years, (dimensions, short) = variables["snapshot_year"].values, variables["short_term_drift"]
    is_long = differs_in_the_long_term(variables)
    drift = np.where(is_long, variables["long_term_drift"].values, short)
    generations, lost, span = (
        np.where(gain > 0, gain, np.nan)
        for gain in (
            _in_last_half(years, values)
            for values in (variables["generations"].values, drift, years[None])
        )
    )
    summary = dimensions[:1] + dimensions[2:]
    return {
        "drift": Variable(dimensions, drift),
        "effective_size": Variable(summary, generations / (ploidy * lost)),
        "generation_time": Variable(summary, span / generations),
    }


def differs_in_the_long_term(variables: Variables) -> np.ndarray:
    """Whether the replicates together drifted at another rate in the long term; by any species."""
    years = variables["snapshot_year"].values
    _, short, long, variance = (
        np.nansum(_in_last_half(years, variables[name].values), axis=0) for name in RECORDED
    )
    return np.abs(long - short) > np.maximum(_STANDARD_ERRORS * variance**0.5, _LEAST_SHARE * short)


def harmonic_mean(values: np.ndarray) -> float:
    """Of the replicates that have a value. It is their rates that average to the long run's."""
    known = values[~np.isnan(values)]
    return float(len(known) / (1 / known).sum()) if len(known) else np.nan


def _in_last_half(years: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The gain in `totals`, which are by replicate and year."""
    return totals[:, -1] - totals[:, years.searchsorted(years[-1] / 2, side="right") - 1]
