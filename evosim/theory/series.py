"""The years that the theory averages over, and the errors of those averages."""

import math
from dataclasses import dataclass

import numpy as np

from evosim.environment.environment import Environment
from evosim.environment.weather import long_series

_BATCHES = 20
# Years in a batch at each level of precision: multiples of the periods of short cycles.
_BATCH_YEARS = (210, 840, 5040, 20160, 80640)
SKETCH, ROUGH, USUAL, _, FINEST = range(len(_BATCH_YEARS))
# A batch is many times longer than the environment's memory, so that batches are independent.
_MEMORIES_PER_BATCH = 20
_MOST_CELLS = 30_000_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Series:
    """The years to average over: a long run in equal batches, the first being a burn-in.

    With `probabilities`, it is every kind of year once. Each is then a batch, and means are exact.
    """

    table: np.ndarray
    probabilities: np.ndarray | None = None

    @classmethod
    def drawn(cls, environment: Environment, *, seed: int, level: int) -> "Series":
        least, longest = _BATCH_YEARS[min(level, ROUGH)], _BATCH_YEARS[-1]
        memory = _MEMORIES_PER_BATCH / (1 - abs(environment.lag_one))
        affordable = _MOST_CELLS / (_BATCHES + 1) / max(len(environment.ranges), 1)
        years = min(max(_BATCH_YEARS[level], memory), longest, affordable)
        years = least * math.ceil(years / least)
        return cls(long_series(environment, seed=seed, batches=_BATCHES + 1, batch_years=years))

    @property
    def exact(self) -> bool:
        return self.probabilities is not None

    @property
    def batches(self) -> int:
        return len(self.table) if self.exact else _BATCHES + 1

    @property
    def burn_in_years(self) -> int:
        return 0 if self.exact else len(self.table) // self.batches

    def per_year(self, totals: np.ndarray) -> np.ndarray:
        """Each batch's total as a mean over its years, without the burn-in."""
        return totals if self.exact else totals[..., 1:] / self.burn_in_years

    def mean(self, by_batch: np.ndarray) -> np.ndarray:
        return by_batch.mean(axis=-1) if not self.exact else (by_batch * self.probabilities).sum(-1)

    def error(self, by_batch: np.ndarray) -> np.ndarray:
        """The standard error of `mean`."""
        if self.exact:
            return np.zeros(by_batch.shape[:-1])
        error = by_batch.std(axis=-1, ddof=1) / math.sqrt(_BATCHES)
        return np.where(error < _ROUNDING, 0.0, error)
