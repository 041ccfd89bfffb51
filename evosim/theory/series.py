"""The years that the theory averages over, at each level of precision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evosim.environment import rare_years
from evosim.environment.weather import AnyEnvironment, long_normals

_BATCHES = 20
# Years in a batch at each level of precision: multiples of the periods of short cycles.
_BATCH_YEARS = (210, 840, 5040, 20160, 80640)
SKETCH, ROUGH, USUAL, _, FINEST = range(len(_BATCH_YEARS))
# The first few batches of the sketch.
GLIMPSE, _GLIMPSED_BATCHES = -1, 4
_SHORT_CYCLES = 12
# A batch is many times longer than the environment's memory, so that batches are independent.
_MEMORIES_PER_BATCH = 20
_MOST_CELLS = 30_000_000
_ROUNDING = 1e-9


class RareTrack(NamedTuple):
    """A series' years again, but with one rare event in each batch."""

    outcome: rare_years.RareOutcome
    table: np.ndarray
    # For each batch, how many such events are expected in it.
    weights: np.ndarray


@dataclass(frozen=True)
class Series:
    """The years to average over: a long run in equal batches, the first being a burn-in.

    With `probabilities`, it is every kind of year once. Each is then a batch, and means are exact.
    Outcomes too rare for a batch are left out of `table`, and their effects measured in `rare`.
    """

    table: np.ndarray
    # The first years, which suffice for most residents to settle in.
    first_years: int = _BATCH_YEARS[SKETCH]
    probabilities: np.ndarray | None = None
    rare: tuple[RareTrack, ...] = ()
    drawn_batches: int = _BATCHES + 1

    @classmethod
    def drawn(cls, environment: AnyEnvironment, *, seed: int, level: int) -> "Series":
        years, batches = _batch_years(environment, level), _BATCHES + 1
        normals, tracks = long_normals(environment, seed, batches, years), []
        if outcomes := rare_years.rare_outcomes(environment, years):
            normals = rare_years.without(outcomes, normals)
        for outcome in outcomes:
            struck = rare_years.with_one_in_each_batch(
                outcome, normals, environment.lag_one, seed=seed, batches=batches
            )
            # A spell of several rare years is one event, which each of them could have begun.
            counts = np.sum([one.happens(struck).reshape(batches, -1) for one in outcomes], (0, 2))
            weights = outcome.probability * years / np.maximum(counts, 1)
            tracks.append(RareTrack(outcome, environment.table(struck), weights))
        first_years = min(_batch_years(environment, SKETCH), years)
        return cls(environment.table(normals), first_years, rare=tuple(tracks))

    def glimpsed(self) -> "Series":
        """The burn-in and the first few batches."""
        batches = _GLIMPSED_BATCHES + 1
        years = slice(batches * self.burn_in_years)
        rare = (
            RareTrack(one.outcome, one.table[years], one.weights[:batches]) for one in self.rare
        )
        return Series(self.table[years], self.first_years, None, tuple(rare), batches)

    @property
    def exact(self) -> bool:
        return self.probabilities is not None

    @property
    def tables(self) -> list[np.ndarray]:
        return [self.table, *(track.table for track in self.rare)]

    @property
    def batches(self) -> int:
        return len(self.table) if self.exact else self.drawn_batches

    @property
    def burn_in_years(self) -> int:
        return 0 if self.exact else len(self.table) // self.batches

    def at_true_weight(self, by_table: Sequence[np.ndarray], batches: slice) -> np.ndarray:
        """One value for each of these `batches`, from the values in each of `tables`."""
        plain, *struck = by_table
        pairs = zip(self.rare, struck, strict=True)
        return plain + sum(track.weights[batches] * (own - plain) for track, own in pairs)

    def mean(self, by_batch: np.ndarray) -> np.ndarray:
        return by_batch.mean(axis=-1) if not self.exact else (by_batch * self.probabilities).sum(-1)

    def error(self, by_batch: np.ndarray) -> np.ndarray:
        """The standard error of `mean`, for values whose natural size is about 1."""
        if self.exact:
            return np.zeros(by_batch.shape[:-1])
        error = by_batch.std(axis=-1, ddof=1) / math.sqrt(self.drawn_batches - 1)
        return np.where(error < _ROUNDING, 0.0, error)


def is_longer(environment: AnyEnvironment, level: int) -> bool:
    """Whether a level has more years than the one before, which memory may not allow."""
    return _batch_years(environment, level) > _batch_years(environment, level - 1)


def _batch_years(environment: AnyEnvironment, level: int) -> int:
    period, longest = _BATCH_YEARS[min(level, ROUGH)], _BATCH_YEARS[-1]
    # Whole rounds of any data in sequence keep a biennial's year classes in step with them.
    if rounds := [len(one.sequence) for one in environment.sources if one.sequence is not None]:
        periods = (math.lcm(period, *rounds), math.lcm(_SHORT_CYCLES, *rounds), max(rounds))
        period = next((one for one in periods if one <= 2 * _BATCH_YEARS[level]), period)
    memory = _MEMORIES_PER_BATCH / (1 - abs(environment.lag_one))
    cells = max(len(environment.ranges), 1) * math.prod(environment.group_shape)
    affordable = _MOST_CELLS / (_BATCHES + 1) / cells
    years = min(max(_BATCH_YEARS[level], memory), longest, affordable)
    return period * math.ceil(years / period)
