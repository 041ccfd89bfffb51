"""How far a census's results could have differed, had other individuals been followed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import held_warnings, warn
from evosim.common.validation import check_whole
from evosim.demography.census import Census
from evosim.demography.eigen import eigenanalysis
from evosim.demography.lifetimes import Lifetime, lifetime
from evosim.environment.streams import stream
from evosim.tables.cells import listed

USUAL_RESAMPLES = 1000
_FEWEST_RESAMPLES, _MOST_RESAMPLES = 100, 10_000
_TAILS = (0.025, 0.975)
_FEW_INDIVIDUALS = 10
_OF_LIFETIME = Lifetime._fields[1:]
_QUANTITIES = ("lambda", "log_lambda_s", *_OF_LIFETIME)
_ENDS = ("low", "high")


@dataclass(frozen=True)
class Intervals:
    """95% percentile intervals, in the columns `low` and `high`. NaN where there is no value."""

    summary: pd.DataFrame  # By quantity. That of log λs is for Tuljapurkar's approximation.
    years: pd.DataFrame  # Each year's `individuals` and `lambda`.
    entries: pd.DataFrame  # The `value` in each year's cells, except those that are always 0.
    mean_entries: pd.DataFrame  # The `value` in those cells of the mean matrix.
    resamples: int

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("summary", "years", "entries", "mean_entries")
        return {name: getattr(self, name).reset_index() for name in names}

    def to_dict(self) -> dict[str, Any]:
        records = {name: table.to_dict("records") for name, table in self.tables().items()}
        del records["summary"]
        return {"resamples": self.resamples, **self.summary.to_dict("index"), **records}


def intervals(census: Census, *, resamples: int = USUAL_RESAMPLES, seed: int = 1) -> Intervals:
    """Bootstrap over the individuals of each year and stage. The years themselves are kept."""
    check_whole("bootstrap", resamples, least=_FEWEST_RESAMPLES, most=_MOST_RESAMPLES)
    _warn_of_few_individuals(census)
    generator = stream(seed, "bootstrap")
    rows, columns = np.nonzero(census.values.any(axis=0))
    summaries, growth, entries = [], [], []
    assert census.fertility is not None
    with held_warnings():  # They would be about censuses that nobody made.
        observed = _summary(census, census.values, census.fertility)
        for _ in range(resamples):
            survival, young = census.resampled(generator)
            years = survival + young
            summaries.append(_summary(census, years, young))
            growth.append(_yearly_growth(years))
            entries.append(years[:, rows, columns])
    stages = np.array(census.stages)
    cells = pd.DataFrame({"to": stages[rows], "from": stages[columns]})
    yearly = pd.DataFrame({"year": census.names})
    individuals = np.bincount(census.individuals.year)

    def table(labels: pd.DataFrame, draws: Any, **values: np.ndarray) -> pd.DataFrame:
        ends = _percentiles(np.reshape(draws, (resamples, -1)))
        return labels.assign(**values, **ends).set_index(list(labels))

    return Intervals(
        table(pd.DataFrame({"quantity": _QUANTITIES}), _with_log_lambda_s(summaries, observed)),
        table(yearly, growth, individuals=individuals, **{"lambda": _yearly_growth(census.values)}),
        table(yearly.merge(cells, "cross"), entries, value=census.values[:, rows, columns].ravel()),
        table(cells, census.weights @ np.array(entries), value=census.mean[rows, columns]),
        resamples,
    )


def _summary(census: Census, years: np.ndarray, young: np.ndarray) -> list[float]:
    """The `_QUANTITIES` of one set of matrices, with the cost of variability in place of log λs."""
    weights = census.weights
    mean = np.tensordot(weights, years, 1)
    found = eigenanalysis(mean)
    cost, count = 0.0, np.count_nonzero(weights)
    if found.lambda_ and count > 1:
        # Each year's growth to first order, whose variance is Tuljapurkar's τ².
        changes = np.tensordot(years - mean, found.sensitivity, 2) / found.lambda_
        cost = weights @ changes**2 * count / (count - 1) / 2
    life = Lifetime(np.empty(0))
    if census.newborn is not None:
        life = lifetime(mean, np.tensordot(weights, young, 1), census.stages)
    return [found.lambda_, cost, *life[1:]]


def _with_log_lambda_s(summaries: list[list[float]], observed: list[float]) -> np.ndarray:
    """Turn each resample's cost into log λs, less what sampling adds to the cost.

    Sampling makes the years differ: once in the census, and again in each resample.
    """
    draws = np.array(summaries)
    added = pd.Series(draws[:, 1]).mean() - observed[1]
    with np.errstate(divide="ignore"):
        draws[:, 1] = np.log(draws[:, 0]) - draws[:, 1] + 2 * added
    return draws


def _yearly_growth(years: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(years)).max(axis=1)


def _percentiles(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The ends of each column's interval. A resample without a value counts against both."""
    # Interpolation would fail on an infinite lifetime.
    low, high = (
        np.quantile(np.where(np.isnan(draws), worst, draws), tail, axis=0, method="nearest")
        for worst, tail in zip((-np.inf, np.inf), _TAILS, strict=True)
    )
    unknown = np.isnan(draws).mean(axis=0) > _TAILS[0]
    return {end: np.where(unknown, np.nan, x) for end, x in zip(_ENDS, (low, high), strict=True)}


def _warn_of_few_individuals(census: Census) -> None:
    followed = census.counts.followed
    few = np.argwhere((followed > 0) & (followed < _FEW_INDIVIDUALS))
    if names := [f"{census.stages[j]} in {census.names[i]} ({followed[i, j]:g})" for i, j in few]:
        warn(
            f"Fewer than {_FEW_INDIVIDUALS} individuals were followed of {listed(names, 4)}. The "
            "bootstrap never draws a fate that was not seen, so its intervals may be too narrow."
        )
