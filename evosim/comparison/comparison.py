"""Compare a run with its prediction: each trait's verdict and lag, and which founder type won."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from evosim.common.answers import JsonFields, ShownAsTable
from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number, shown
from evosim.comparison.assumptions import broken_assumptions
from evosim.comparison.clusters import Cluster, ClusterMatch, trait_correlations
from evosim.comparison.verdicts import Interval, Verdict, judge, last_half, late_trend, overall
from evosim.results.result import Result
from evosim.theory.prediction import Prediction
from evosim.theory.sentences import outcome_sentence

DEFAULT_TOLERANCE = 0.02
_NUMBERS = ("predicted", "evolved", "low", "high")
# A type has won with this share of the last census, and is still present with over 1%.
_WON = 0.99
Tolerance: TypeAlias = float | Mapping[str, float]


@dataclass(frozen=True)
class Lag:
    """How far a trait trails a moving ESS: predicted less evolved, over the years of change."""

    mean: float | None
    low: float | None
    high: float | None
    # The lag in the last year, among the replicates that survive.
    final: float | None


@dataclass(frozen=True)
class TraitComparison:
    """A trait's predicted value, its evolved mean with a 95% interval, and the verdict."""

    predicted: float | None
    evolved: float | None
    low: float | None
    high: float | None
    verdict: Verdict
    tolerance: float
    # What would settle a verdict that is open.
    advice: str | None
    lag: Lag | None = None


@dataclass(frozen=True)
class Competition:
    """The outcome of competition among founder types: which won, or which still coexist."""

    # The type that won in most of the surviving replicates.
    winner: str | None
    # Without a winner: the types that still coexist in most of them.
    coexisting: list[str]
    # Each type's share of the last census, averaged over the surviving replicates.
    shares: dict[str, float | None]
    winners_by_replicate: list[str | None]
    # The long-run shares in an infinite population of clones.
    predicted_shares: dict[str, float] | None
    traits: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Comparison(JsonFields, ShownAsTable):
    """A run set against its prediction, as `evosim.compare` gives it."""

    verdict: Verdict
    traits: dict[str, TraitComparison]
    replicates: int
    extinct_replicates: int
    extinction_years: list[int]
    prediction: Prediction
    notes: list[str]
    # The correlations between the free traits, if there are several.
    correlations: dict[str, dict[str, float | None]] | None = None
    # If a coalition is predicted: the clusters that evolved, and their number in each replicate.
    clusters: list[Cluster] | None = None
    clusters_by_replicate: list[int | None] | None = None
    # For alternatives: the one that each replicate reached, if any.
    reached: list[int | None] | None = None
    # If the founders are of several types: how their competition ended.
    competition: Competition | None = None
    broken_assumptions: list[str] = field(default_factory=list)

    def rows(self) -> list[dict[str, Any]]:
        """A tidy table: one row for each trait."""
        return [
            {
                "trait": name,
                "free": name in self.prediction.free_traits,
                **{key: math.nan if (x := getattr(trait, key)) is None else x for key in _NUMBERS},
                **({"clusters": len(self.clusters)} if self.clusters else {}),
                "verdict": trait.verdict if name in self.prediction.free_traits else "fixed",
                "replicates": self.replicates,
                "extinct_replicates": self.extinct_replicates,
            }
            for name, trait in self.traits.items()
        ]

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        said = f"Verdict: {self.verdict}. {outcome_sentence(self.prediction)}"
        rows = [row | {"tolerance": self.traits[row["trait"]].tolerance} for row in self.rows()]
        return " ".join([said, *self.notes, *self.broken_assumptions]), rows


def read_tolerances(tolerance: Tolerance, traits: Sequence[str]) -> dict[str, float]:
    """A checked tolerance for every trait, from one number or from numbers for some traits."""
    given = tolerance if isinstance(tolerance, Mapping) else dict.fromkeys(traits, tolerance)
    for name, value in given.items():
        if name not in traits:
            raise InputError(f'The tolerance names "{name}". {suggest(name, traits)}')
        if not is_number(value) or not 0 < value < math.inf:
            raise InputError(f"The tolerance for {name} is {shown(value)}. Give a number above 0.")
    return {name: float(given.get(name, DEFAULT_TOLERANCE)) for name in traits}


def judge_result(
    result: Result, prediction: Prediction, tolerances: dict[str, float]
) -> Comparison:
    """Set what evolved beside the prediction, and give each trait its verdict."""
    matching = ClusterMatch(result, prediction, tolerances) if len(prediction.types) > 1 else None
    if matching and any(types[1:] for types in matching.alternatives):
        tolerances, judged = matching.tolerances, dict.fromkeys(tolerances, matching.judge())
    else:
        judged = _judge_means(result, prediction, tolerances)

    free, replicates = prediction.free_traits, len(result.survived)
    late, traits = _late_means(result), {}
    for column, (name, tolerance) in enumerate(tolerances.items()):
        predicted = prediction.traits[name] if prediction.traits else None
        evolved = Interval.across(late[:, column])
        verdict, advice = judged[name]
        lag = _lag(result, prediction, name) if prediction.path and name in free else None
        traits[name] = TraitComparison(
            predicted, evolved.mean, evolved.low, evolved.high, verdict, tolerance, advice, lag
        )

    comparison = Comparison(
        verdict=overall(traits[name].verdict for name in free) if free else _untested(result),
        traits=traits,
        replicates=replicates,
        extinct_replicates=len(result.extinction_years),
        extinction_years=result.extinction_years,
        prediction=prediction,
        notes=list(prediction.notes),
        correlations=trait_correlations(result, free) if free[1:] else None,
        competition=_competition(result, prediction) if "type_share" in result.variables else None,
        broken_assumptions=broken_assumptions(result, prediction),
    )
    if matching and prediction.outcome == "coalition":
        counts = {replicate: len(modes.shares) for replicate, modes in matching.modes.items()}
        by_replicate = [counts.get(replicate) for replicate in range(replicates)]
        return replace(comparison, clusters=matching.clusters(), clusters_by_replicate=by_replicate)
    return replace(comparison, reached=matching.reached() if matching else None)


def _untested(result: Result) -> Verdict:
    """The verdict when no trait is free, so that there is no prediction to test."""
    return "inconclusive" if result.survived.any() else "extinct"


def _judge_means(
    result: Result, prediction: Prediction, tolerances: Mapping[str, float]
) -> dict[str, tuple[Verdict, str | None]]:
    """Each trait's verdict and advice, measuring each replicate from the nearest predicted type."""
    late, units = _late_means(result), np.array(list(tolerances.values()))
    places = np.array([list(one.traits.values()) for one in prediction.types] or [0 * units])
    nearest = places[(np.abs(late[:, None] - places) / units).max(axis=2).argmin(axis=1)]
    judged = {}
    for column, (name, tolerance) in enumerate(tolerances.items()):
        gap = Interval.across((late - nearest)[:, column])
        change = late_trend(result["year"], result["trait_mean"][result.survived, :, column])
        judged[name] = judge(gap, 0.0 if prediction.types else None, change, tolerance)
    return judged


def _late_means(result: Result) -> np.ndarray:
    """Trait means over the last half of the run, surviving replicates by traits."""
    return result["trait_mean"][result.survived][:, last_half(result["year"])].mean(axis=1)


def predicted_path(prediction: Prediction, trait: str, years: np.ndarray) -> np.ndarray:
    """The predicted mean in each year: linear between waypoints, NaN beside one that has none."""
    means = [
        sum(one.share * one.traits[trait] for one in at.types)
        if at.outcome in ("ess", "coalition")
        else np.nan
        for at in prediction.path
    ]
    return np.interp(years, [at.year for at in prediction.path], means)


def _lag(result: Result, prediction: Prediction, trait: str) -> Lag:
    years = result["year"]
    evolved = result["trait_mean"][..., result["trait"].tolist().index(trait)]
    gaps = predicted_path(prediction, trait, years) - evolved
    changing = gaps[:, (years > prediction.path[0].year) & (years <= prediction.path[-1].year)]
    during = Interval.across(np.nanmean(changing[np.isfinite(changing).any(axis=1)], axis=1))
    final = Interval.across(gaps[np.isfinite(gaps[:, -1]), -1])
    return Lag(during.mean, during.low, during.high, final.mean)


def _competition(result: Result, prediction: Prediction) -> Competition:
    names, last = result["type"].tolist(), result["type_share"][:, -1]
    living = last[result.survived]
    winners = [names[shares.argmax()] if shares.max() >= _WON else None for shares in last]
    wins = Counter(filter(None, winners))
    winner = next((name for name, count in wins.items() if count > len(living) / 2), None)
    together = (living > 1 - _WON) & (living.max(axis=1, keepdims=True, initial=0) < _WON)
    mixed = together.any(axis=1).sum()
    lasting = together.sum(axis=0) >= mixed / 2 if mixed and mixed >= len(living) / 2 else []
    means = living.mean(axis=0).tolist() if len(living) else [None] * len(names)
    traits = result["trait"].tolist()
    return Competition(
        winner=winner,
        coexisting=[names[place] for place in np.flatnonzero(lasting) if not winner],
        shares=dict(zip(names, means, strict=True)),
        winners_by_replicate=winners,
        predicted_shares=prediction.founder_shares,
        traits={
            name: dict(zip(traits, values, strict=True))
            for name, values in zip(names, result["type_traits"].tolist(), strict=True)
        },
    )
