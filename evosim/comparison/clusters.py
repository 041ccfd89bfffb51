"""Find the distinct types in an evolved population. The prediction has no say in it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean
from typing import NamedTuple

import numpy as np

from evosim.comparison.verdicts import (
    TOO_FEW_SURVIVORS,
    Verdict,
    doubt_about_rest,
    drift,
    is_moving,
    last_half,
)
from evosim.results.result import Result
from evosim.theory.prediction import PredictedType, Prediction

# In units of the tolerance. Types much nearer than two units blur into one.
_BANDWIDTH = 0.75
_MOST_POINTS, _SHIFTS = 800, 40
# Two peaks are one unless the density between them falls below this share of the lower.
_VALLEY = 0.6
# Types must live side by side, not one after the other, in this share of the snapshots.
_LEAST_PRESENCE = 0.75
# A cluster is a cloud of mutants that drifts, so it is held to less than a mean is.
_TOLERANCE_FACTOR, _SHARE_OF_SPREAD = 5, 0.2
SHARE_TOLERANCE = 0.15
_LEAST_SHARE = 0.05
_MOST = 0.75
_LEAST_SEPARATION = 2


class Clusters(NamedTuple):
    centres: np.ndarray  # cluster, trait
    shares: np.ndarray


def find_clusters(snapshots: np.ndarray, units: np.ndarray, least_share: float) -> Clusters:
    """`snapshots` is year, individual, trait, and padded with NaN."""
    when, who = np.nonzero(np.isfinite(snapshots[..., 0]))
    points = snapshots[when, who].astype(float) / units
    peaks = _peaks(points[np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).astype(int))])
    while True:
        labels = _squared_distances(points, peaks).argmin(axis=1)
        members = labels == np.arange(len(peaks))[:, None]
        shares = members.mean(axis=1)
        presence = np.array([len(np.unique(when[own])) for own in members]) / len(snapshots)
        fleeting = (shares < least_share) | (presence < _LEAST_PRESENCE)
        if len(peaks) == 1 or not fleeting.any():
            centres = np.array([points[own].mean(axis=0) for own in members]) * units
            order = np.lexsort(centres.T[::-1])
            return Clusters(centres[order], shares[order])
        peaks = np.delete(peaks, np.where(fleeting, shares, np.inf).argmin(), axis=0)


def _squared_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist

    return cdist(points, others, "sqeuclidean")


def _kernel(places: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.exp(-_squared_distances(places, points) / (2 * _BANDWIDTH**2))


def _peaks(points: np.ndarray) -> np.ndarray:
    """The modes of a kernel density estimate, by mean shift from one point in each cell."""
    places = points[np.unique(np.floor(points / _BANDWIDTH), axis=0, return_index=True)[1]]
    for _ in range(_SHIFTS):
        weights = _kernel(places, points)
        places = weights @ points / weights.sum(axis=1, keepdims=True)
    places = places[np.unique(np.round(places / _BANDWIDTH * 4), axis=0, return_index=True)[1]]
    heights = _kernel(places, points).sum(axis=1)
    places, heights = places[np.argsort(-heights)], np.sort(heights)[::-1]
    distinct = np.ones(len(places), dtype=bool)
    for higher, lower in combinations(range(len(places)), 2):
        if distinct[lower]:
            between = _kernel(np.linspace(places[higher], places[lower], 20), points).sum(axis=1)
            distinct[lower] = between.min() < _VALLEY * heights[lower]
    return places[distinct]


@dataclass(frozen=True)
class Cluster:
    traits: dict[str, float]
    share: float
    # Its place in the prediction's `types`, if the numbers of types are the same.
    predicted_type: int | None


class Matching:
    """The surviving replicates' clusters, in the last half of the run."""

    def __init__(
        self, result: Result, prediction: Prediction, tolerances: dict[str, float]
    ) -> None:
        self._result, self._names = result, list(tolerances)
        self.alternatives = [
            [one for one in prediction.types if one.alternative == number]
            for number in range(prediction.types[-1].alternative + 1)
        ]
        spread = np.max([np.ptp(_places(types), axis=0) for types in self.alternatives], axis=0)
        given = np.array(list(tolerances.values()))
        self._units = np.maximum(_TOLERANCE_FACTOR * given, _SHARE_OF_SPREAD * spread)
        least_share = min(_LEAST_SHARE, min(one.share for one in prediction.types) / 3)
        late = result["snapshot_traits"][:, last_half(result["snapshot_year"])]
        self.found = {
            int(replicate): find_clusters(late[replicate], self._units, least_share)
            for replicate in np.flatnonzero(result.survived)
        }

    @property
    def tolerances(self) -> dict[str, float]:
        return dict(zip(self._names, self._units.tolist(), strict=True))

    def reached(self) -> list[int | None]:
        """For each replicate, the nearest alternative that it matches."""
        reached: list[int | None] = [None] * len(self._result.survived)
        for replicate, clusters in self.found.items():
            gaps = [self._gap(clusters, types) for types in self.alternatives]
            reached[replicate] = int(np.argmin(gaps)) if min(gaps) <= 1 else None
        return reached

    def _aligned(self, clusters: Clusters, places: np.ndarray) -> Clusters:
        from scipy.optimize import linear_sum_assignment

        costs = (((places[:, None] - clusters.centres) / self._units) ** 2).sum(axis=2)
        order = linear_sum_assignment(costs)[1]
        return Clusters(clusters.centres[order], clusters.shares[order])

    def _gap(self, clusters: Clusters, types: Sequence[PredictedType]) -> float:
        """The greatest mismatch in a place or a share, in units of its tolerance."""
        if len(clusters.shares) != len(types):
            return np.inf
        centres, shares = self._aligned(clusters, _places(types))
        in_place = np.abs(centres - _places(types)) / self._units
        in_share = np.abs(shares - [one.share for one in types]) / SHARE_TOLERANCE
        return float(max(in_place.max(), in_share.max()))

    def _typical(self) -> Clusters:
        """The mean of the replicates that have the commonest number of clusters."""
        types = self.alternatives[0]
        counts = Counter(len(clusters.shares) for clusters in self.found.values())
        count = max(counts, key=lambda count: (counts[count], count == len(types)))
        alike = [clusters for clusters in self.found.values() if len(clusters.shares) == count]
        places = _places(types) if count == len(types) else alike[0].centres
        centres, shares = zip(*(self._aligned(one, places) for one in alike), strict=True)
        return Clusters(np.mean(centres, axis=0), np.mean(shares, axis=0))

    def clusters(self) -> list[Cluster]:
        if not self.found:
            return []
        centres, shares = self._typical()
        matched = len(shares) == len(self.alternatives[0])
        return [
            Cluster(dict(zip(self._names, centre, strict=True)), share, number if matched else None)
            for number, (centre, share) in enumerate(
                zip(centres.tolist(), shares.tolist(), strict=True)
            )
        ]

    def judge(self) -> tuple[Verdict, str | None]:
        if len(self.found) < 2:
            return ("inconclusive", TOO_FEW_SURVIVORS) if self.found else ("extinct", None)
        pairs = [p for types in self.alternatives for p in combinations(_places(types), 2)]
        if any(np.linalg.norm((a - b) / self._units) < _LEAST_SEPARATION for a, b in pairs):
            return (
                "inconclusive",
                "The predicted types are too near to tell apart. Lower the tolerance.",
            )
        matching = sum(number is not None for number in self.reached()) / len(self.found)
        if matching >= _MOST or self._agrees_on_average():
            return "agrees", None
        result, doubt = self._result, None
        for values in (result["trait_mean"], result["trait_sd"]):
            for trait, unit in enumerate(self._units):
                change = drift(result["year"], values[result.survived, :, trait])
                if is_moving(change, unit):
                    return "still evolving", "The distribution was still changing. Run more years."
                doubt = doubt or doubt_about_rest(change, unit)
        if matching == 0:
            return "differs", doubt
        return "inconclusive", "Only some replicates match. Run more years, or larger populations."

    def _agrees_on_average(self) -> bool:
        types, *others = self.alternatives
        right_number = fmean(len(one.shares) == len(types) for one in self.found.values())
        return not others and right_number >= _MOST and self._gap(self._typical(), types) <= 1


def _places(types: Sequence[PredictedType]) -> np.ndarray:
    return np.array([list(one.traits.values()) for one in types])


def trait_correlations(result: Result, names: Sequence[str]) -> dict[str, dict[str, float | None]]:
    """Within the surviving populations, over the last half of the run."""
    late = result["snapshot_traits"][result.survived][:, last_half(result["snapshot_year"])]
    columns = [result["trait"].tolist().index(name) for name in names]
    values = late[..., columns].astype(float)
    deviations = np.nan_to_num(values - np.nanmean(values, axis=2, keepdims=True))
    sums = np.einsum("ryia,ryib->ab", deviations, deviations)
    scales = np.sqrt(np.outer(sums.diagonal(), sums.diagonal()))
    return {
        first: {
            second: float(sums[i, j] / scales[i, j]) if scales[i, j] else None
            for j, second in enumerate(names)
            if j != i
        }
        for i, first in enumerate(names)
    }
