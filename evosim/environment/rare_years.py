"""Years too rare for a long series to hold in their true proportion."""

from typing import NamedTuple

import numpy as np

from evosim.environment.streams import stream
from evosim.environment.weather import AnyEnvironment

_MOST_RARE_OUTCOMES = 4
_EXTREME_YEARS, _EXTREME_SPREAD = 8000, 2.5


class RareOutcome(NamedTuple):
    """An outcome of a discrete source, whose normal (`loadings` @ normals) is in this interval."""

    loadings: np.ndarray
    low: float
    high: float
    probability: float

    def happens(self, normals: np.ndarray) -> np.ndarray:
        own = normals @ self.loadings
        return (self.low < own) & (own <= self.high)


def rare_outcomes(environment: AnyEnvironment, batch_years: int) -> list[RareOutcome]:
    """The rarest of the outcomes that are expected less than once in a batch."""
    from scipy.special import ndtr

    found = []
    for source, loadings in zip(environment.sources, environment.loadings(), strict=True):
        cuts = source.parameters[source.name].cuts
        # The rows of a data file are equally likely, however many there are.
        if cuts is None or source.observations is not None:
            continue
        edges = np.array([-np.inf, *cuts, np.inf])
        for low, high, chance in zip(edges[:-1], edges[1:], np.diff(ndtr(edges)), strict=True):
            if 0 < chance * batch_years < 1:
                found.append(RareOutcome(loadings, low, high, chance))
    return sorted(found, key=lambda outcome: outcome.probability)[:_MOST_RARE_OUTCOMES]


def without(outcomes: list[RareOutcome], normals: np.ndarray) -> np.ndarray:
    """The series with each year of these outcomes replaced by the next ordinary one."""
    ordinary = np.flatnonzero(~np.any([outcome.happens(normals) for outcome in outcomes], axis=0))
    return normals[ordinary[np.searchsorted(ordinary, np.arange(len(normals))) % len(ordinary)]]


def with_one_in_each_batch(
    outcome: RareOutcome, normals: np.ndarray, lag_one: float, *, seed: int, batches: int
) -> np.ndarray:
    """The series given that the outcome happens early in each batch.

    With autocorrelation the years around it are drawn towards it, and may be of its kind too.
    """
    from scipy.special import ndtr, ndtri

    years = normals.reshape(batches, -1, normals.shape[1])
    when = min(int(5 * abs(lag_one) / (1 - abs(lag_one))), years.shape[1] // 4)
    within = stream(seed, "theory", "rare years").uniform(0.001, 0.999, batches)
    pull = ndtri(ndtr(outcome.low) + within * outcome.probability)
    pull -= years[:, when] @ outcome.loadings
    fading = lag_one ** np.abs(np.arange(years.shape[1]) - when)
    return normals + np.outer(np.outer(pull, fading), outcome.loadings)


def extreme_normals(sources: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A sample of years that reaches far into every tail, and the probability each stands for."""
    normals = stream(seed, "theory", "extreme years").standard_normal((_EXTREME_YEARS, sources))
    # Spreading many sources at once would leave nearly every year with no weight.
    spread = 1 + (_EXTREME_SPREAD - 1) / max(sources / 3, 1) ** 0.5
    chances = np.exp(-(spread**2 - 1) * (normals**2).sum(axis=1) / 2)
    return (spread * normals).clip(-8, 8), chances / chances.sum()
