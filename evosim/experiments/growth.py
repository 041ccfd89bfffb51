"""Mutants' measured growth: what one trial gives, and the rate over all trials."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from evosim.running.scheduler import Scheduler

COHORT = 4000
LEAST_SETTLING = 50
MOST_TRIALS = 2000
DEFAULT_STANDARD_ERROR = 0.005


class TrialGrowth(NamedTuple):
    """The mutants' log growth in one trial, relative to the residents'."""

    # Fewer than asked for if the residents died out, or the control did.
    years: int
    # For each mutant, summed over those years.
    log_growth: np.ndarray
    # Whether the residents lasted through a crash that a cohort of their own type would not have.
    lost_control: bool


def with_more_trials(
    trials: list[TrialGrowth],
    run: Callable[[int], TrialGrowth],
    scheduler: Scheduler,
    target: float,
    most: int = MOST_TRIALS,
) -> list[TrialGrowth]:
    """Add to these trials until the standard error is within the target, or they are `most`."""
    while (error := pooled(trials)[1][0]) > target and len(trials) < most:
        wanted = math.ceil(min(1.2 * len(trials) * (error / target) ** 2, most))
        trials = trials + scheduler.map(run, range(len(trials), wanted), unit="trials")
    return trials


def pooled(trials: Sequence[TrialGrowth]) -> tuple[np.ndarray, np.ndarray]:
    """Each mutant's log growth a year over all trials, and its standard error; NaN if unknown.

    Every year lived counts once, so trials in which the residents died are not left out.
    """
    years, totals = np.array([t.years for t in trials]), np.array([t.log_growth for t in trials])
    if (count := np.count_nonzero(years)) < 2:
        return np.full(totals.shape[1], np.nan), np.full(totals.shape[1], np.nan)
    with np.errstate(invalid="ignore"):
        rates = totals.sum(axis=0) / years.sum()
        squares = ((totals - np.outer(years, rates)) ** 2).sum(axis=0)
    errors = np.sqrt(squares * count / (count - 1)) / years.sum()
    # A crash that ends the control goes unmeasured. In it, a mutant that escapes gains about the
    # log of the cohort's size, which can outweigh all the other years.
    missed = sum(t.lost_control for t in trials) * math.log(COHORT) / years.sum()
    return np.where(missed > errors, np.nan, rates), np.where(missed > errors, np.nan, errors)
