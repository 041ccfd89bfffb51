"""What a living population is like now, and what it was like, in a record of bounded size."""

from typing import NamedTuple

import numpy as np

from evosim.mesa_models.model import Model
from evosim.simulation.tallies import Tallies, pooled

_MOST_SNAPSHOTS = 600
# The individuals in a snapshot of the past and of the present, and the fewest of a species.
_PAST_SAMPLE, _PRESENT_SAMPLE, _LEAST_SAMPLE = 600, 20_000, 50


class Snapshot(NamedTuple):
    """One census. A scenario without a community has one species."""

    year: int
    # By species, and by species and trait. They are exact, and NaN where nobody lives.
    sizes: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    # For each species, the traits of individuals spaced evenly through it.
    samples: list[np.ndarray]
    # The founder types' shares, if there are any.
    type_shares: np.ndarray
    # Of the present only: `Tallies.by_group`.
    by_group: np.ndarray | None = None


def snapshot(model: Model, sample: int = _PRESENT_SAMPLE) -> Snapshot:
    simulation, parts = model.simulation, model.evosim_scenario.parts
    tallies = Tallies.for_years(np.array([model.year]), parts)
    simulation.tally_census(tallies)
    whole = tallies.variables()
    sizes, means, sds = (whole[name] for name in ("population_size", "trait_mean", "trait_sd"))
    if parts.groups:
        sizes, means, sds = pooled(tallies.by_group[0], axis=0)
    most = max(sample // len(sizes), _LEAST_SAMPLE)
    in_groups = simulation.group_sizes().reshape(-1, len(sizes))
    firsts = (in_groups.cumsum() - in_groups.ravel()).reshape(in_groups.shape)
    samples = [
        simulation.traits(_spaced_evenly(counts, first, most))
        for counts, first in zip(in_groups.T, firsts.T, strict=True)
    ]
    shares = whole["type_share"][0] if "type_share" in whole else np.empty(0)
    return Snapshot(model.year, sizes, means, sds, samples, shares, tallies.by_group[0])


def _spaced_evenly(counts: np.ndarray, firsts: np.ndarray, most: int) -> np.ndarray:
    """The numbers of up to `most` individuals, among runs of `counts` that begin at `firsts`."""
    ends = counts.cumsum()
    taken = min(most, int(ends[-1]))
    ranks = ((np.arange(taken) + 0.5) * (ends[-1] / max(taken, 1))).astype(np.int64)
    runs = ends.searchsorted(ranks, side="right")
    return firsts[runs] + ranks - (ends - counts)[runs]


class History:
    """Snapshots at even intervals, which double whenever there are too many."""

    def __init__(self) -> None:
        self.snapshots: list[Snapshot] = []
        self.interval = 1
        # Each species' least and greatest census from each snapshot until the next. The snapshots
        # alone would miss crashes, and could see only one phase of a cycle.
        self.least: list[np.ndarray] = []
        self.most: list[np.ndarray] = []

    def note(self, model: Model) -> None:
        """Call this at every census, from year 0."""
        if model.year % self.interval:
            sizes = model.simulation.group_sizes().reshape(-1, len(self.least[-1])).sum(axis=0)
            self.least[-1] = np.minimum(self.least[-1], sizes)
            self.most[-1] = np.maximum(self.most[-1], sizes)
            return
        self.snapshots.append(latest := snapshot(model, _PAST_SAMPLE)._replace(by_group=None))
        self.least.append(latest.sizes)
        self.most.append(latest.sizes)
        if len(self.snapshots) > _MOST_SNAPSHOTS:
            pairs = np.arange(0, len(self.snapshots), 2)
            self.least = list(np.minimum.reduceat(self.least, pairs))
            self.most = list(np.maximum.reduceat(self.most, pairs))
            self.snapshots, self.interval = self.snapshots[::2], 2 * self.interval

    def forget_after(self, year: int) -> None:
        self.snapshots = [one for one in self.snapshots if one.year <= year]
        del self.least[len(self.snapshots) :], self.most[len(self.snapshots) :]
