"""Judge a polymorphic population: find its clusters in trait space, and match them to types.

Clusters are the modes of a kernel density estimate. The prediction sets only their scale and the
least share that counts, not their number or position.
"""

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
    doubt_about_stasis,
    is_moving,
    last_half,
    late_trend,
)
from evosim.results.result import Result
from evosim.theory.prediction import PredictedType, Prediction, trait_rows

# In units of the tolerance. Types much nearer than two units blur into one.
_BANDWIDTH = 0.75
_MOST_POINTS, _SHIFTS = 800, 40
# Two peaks are one unless the density between them falls below this share of the lower.
_VALLEY = 0.6
# Types must live side by side, not one after the other, in this share of the snapshots.
_LEAST_PRESENCE = 0.75
_SHARE_OF_SPREAD = 0.2
SHARE_TOLERANCE = 0.15
_LEAST_SHARE = 0.05
_MAJORITY = 0.75  # Of the surviving replicates, for "agrees".
_LEAST_SEPARATION = 2  # Between predicted types, in tolerances.
_TOO_NEAR = "The predicted types are too near to tell apart. Lower the tolerance."


@dataclass(frozen=True)
class Cluster:
    """An evolved cluster, averaged over replicates, as a comparison reports it."""

    traits: dict[str, float]
    share: float
    # Its place in the prediction's `types`, if the numbers of types are the same.
    predicted_type: int | None


class _Modes(NamedTuple):
    centres: np.ndarray  # cluster, trait
    shares: np.ndarray


class ClusterMatch:
    """Each surviving replicate's clusters in the last half of the run, against the prediction."""

    def __init__(
        self, result: Result, prediction: Prediction, tolerances: dict[str, float]
    ) -> None:
        """`tolerances` are the least for a cluster's place: types far apart widen them."""
        self._result, self._names = result, list(tolerances)
        self.alternatives = prediction.alternatives
        spread = np.max([np.ptp(trait_rows(types), axis=0) for types in self.alternatives], axis=0)
        self._units = np.maximum(list(tolerances.values()), _SHARE_OF_SPREAD * spread)
        self.tolerances = dict(zip(self._names, self._units.tolist(), strict=True))
        self._least_share = min(_LEAST_SHARE, min(one.share for one in prediction.types) / 3)
        late = result["snapshot_traits"][:, last_half(result["snapshot_year"])]
        self.modes = {
            int(replicate): _find_modes(late[replicate], self._units, self._least_share)
            for replicate in np.flatnonzero(result.survived)
        }

    def reached(self) -> list[int | None]:
        """For each replicate, the nearest alternative that it matches."""
        reached: list[int | None] = [None] * len(self._result.survived)
        for replicate, clusters in self.modes.items():
            gaps = [self._gap(clusters, types) for types in self.alternatives]
            reached[replicate] = int(np.argmin(gaps)) if min(gaps) <= 1 else None
        return reached

    def began_there(self) -> bool:
        """Whether the founders already matched the prediction."""
        founders = _find_modes(
            self._result["snapshot_traits"][0, :1], self._units, self._least_share
        )
        return any(self._gap(founders, types) <= 1 for types in self.alternatives)

    def has_split(self) -> bool:
        """Whether most replicates have several clusters."""
        return 2 * sum(len(one.shares) > 1 for one in self.modes.values()) > len(self.modes)

    def _aligned(self, clusters: _Modes, places: np.ndarray) -> _Modes:
        from scipy.optimize import linear_sum_assignment

        costs = (((places[:, None] - clusters.centres) / self._units) ** 2).sum(axis=2)
        order = linear_sum_assignment(costs)[1]
        return _Modes(clusters.centres[order], clusters.shares[order])

    def _gap(self, clusters: _Modes, types: Sequence[PredictedType]) -> float:
        """The greatest mismatch in a position or a share, in units of its tolerance."""
        if len(clusters.shares) != len(types):
            return np.inf
        centres, shares = self._aligned(clusters, trait_rows(types))
        in_place = np.abs(centres - trait_rows(types)) / self._units
        in_share = np.abs(shares - [one.share for one in types]) / SHARE_TOLERANCE
        return float(max(in_place.max(), in_share.max()))

    def _typical(self) -> _Modes:
        """The mean of the replicates that have the commonest number of clusters."""
        types = self.alternatives[0]
        counts = Counter(len(clusters.shares) for clusters in self.modes.values())
        count = max(counts, key=lambda count: (counts[count], count == len(types)))
        alike = [clusters for clusters in self.modes.values() if len(clusters.shares) == count]
        places = trait_rows(types) if count == len(types) else alike[0].centres
        centres, shares = zip(*(self._aligned(one, places) for one in alike), strict=True)
        return _Modes(np.mean(centres, axis=0), np.mean(shares, axis=0))

    def clusters(self) -> list[Cluster]:
        if not self.modes:
            return []
        centres, shares = self._typical()
        matched = len(shares) == len(self.alternatives[0])
        traits = [dict(zip(self._names, centre, strict=True)) for centre in centres.tolist()]
        return [
            Cluster(traits[number], share, number if matched else None)
            for number, share in enumerate(shares.tolist())
        ]

    def judge(self) -> tuple[Verdict, str | None]:
        if len(self.modes) < 2:
            return ("inconclusive", TOO_FEW_SURVIVORS) if self.modes else ("extinct", None)
        pairs = [p for types in self.alternatives for p in combinations(trait_rows(types), 2)]
        if any(np.linalg.norm((a - b) / self._units) < _LEAST_SEPARATION for a, b in pairs):
            return "inconclusive", _TOO_NEAR
        matching = sum(number is not None for number in self.reached()) / len(self.modes)
        if matching >= _MAJORITY or self._agrees_on_average():
            return "agrees", None
        result, doubt = self._result, None
        for values in (result["trait_mean"], result["trait_sd"]):
            for trait, unit in enumerate(self._units):
                change = late_trend(result["year"], values[result.survived, :, trait])
                if is_moving(change, unit):
                    return "still evolving", "The distribution was still changing. Run more years."
                doubt = doubt or doubt_about_stasis(change, unit)
        if matching == 0:
            return "differs", doubt
        return "inconclusive", "Only some replicates match. Run more years, or larger populations."

    def _agrees_on_average(self) -> bool:
        types, *others = self.alternatives
        right_number = fmean(len(one.shares) == len(types) for one in self.modes.values())
        return not others and right_number >= _MAJORITY and self._gap(self._typical(), types) <= 1


def _find_modes(snapshots: np.ndarray, units: np.ndarray, least_share: float) -> _Modes:
    """The lasting clusters of one replicate's `snapshots`: year, individual, trait, NaN-padded."""
    when, who = np.nonzero(np.isfinite(snapshots[..., 0]))
    points = snapshots[when, who].astype(float) / units
    peaks = _peaks(points[np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).astype(int))])
    while True:
        labels = _squared_distances(points, peaks).argmin(axis=1)
        members = labels == np.arange(len(peaks))[:, None]
        shares = members.mean(axis=1)
        presence = np.array([len(np.unique(when[mask])) for mask in members]) / len(snapshots)
        fleeting = (shares < least_share) | (presence < _LEAST_PRESENCE)
        if len(peaks) == 1 or not fleeting.any():
            centres = np.array([points[mask].mean(axis=0) for mask in members]) * units
            order = np.lexsort(centres.T[::-1])
            return _Modes(centres[order], shares[order])
        peaks = np.delete(peaks, np.where(fleeting, shares, np.inf).argmin(), axis=0)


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


def _kernel(places: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.exp(-_squared_distances(places, points) / (2 * _BANDWIDTH**2))


def _squared_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist

    return cdist(points, others, "sqeuclidean")


def trait_correlations(result: Result, names: Sequence[str]) -> dict[str, dict[str, float | None]]:
    """Correlations of traits within the surviving populations, in the run's last half."""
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
