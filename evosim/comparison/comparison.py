"""Compare a run with its prediction: each trait's verdict and lag, and which founder type won."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields, replace
from typing import Any

import numpy as np

from evosim.common.answers import NOT_IN_JSON, JsonFields, ShownAsTable
from evosim.comparison.changes import Change, changes_note
from evosim.comparison.clusters import Cluster, ClusterMatch, trait_correlations
from evosim.comparison.evidence import TraitEvidence, weigh_coalition
from evosim.comparison.extinctions import Extinction, extinctions
from evosim.comparison.gap import Gap
from evosim.comparison.tied_norms import judge_tied_norms
from evosim.comparison.tolerances import Yardstick, yardsticks
from evosim.comparison.verdicts import (
    Interval,
    Judgement,
    Verdict,
    judge,
    last_half,
    late_trend,
    overall,
)
from evosim.results.result import Result
from evosim.theory.course import Course
from evosim.theory.prediction import Prediction
from evosim.theory.sentences import outcome_sentence

_NUMBERS = ("predicted", "evolved", "low", "high")
GAP_COLUMNS = tuple(f"gap_{part.name}" for part in fields(Gap))
# A type has won with this share of the last census, and is still present with over 1%.
_WON = 0.99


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
    # For a free trait with a single ESS: evolved less predicted, in its parts.
    gap: Gap | None = None
    # About how long a run would have to be, if this one was too short.
    years_needed: int | None = None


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
class PatchComparison:
    """A patch's mean traits against those of the types that are predicted to live in it."""

    verdict: Verdict
    traits: dict[str, TraitComparison]
    # Its mean census: in theory, and in the last half of the run.
    predicted_size: float | None
    size: float
    # In a community, the same for each species.
    species: "dict[str, PatchComparison] | None" = None


@dataclass(frozen=True)
class SpeciesComparison:
    """A species against its own prediction. One that the theory excludes has `persists` False."""

    verdict: Verdict
    traits: dict[str, TraitComparison]
    persists: bool | None
    growth_when_rare: float | None
    # Its mean share of the whole census: in theory, and in the last half of the run.
    predicted_share: float | None
    share: float | None
    extinct_replicates: int
    extinction_years: list[int]
    # If it is predicted to be a coalition. `predicted_type` counts among its own types.
    clusters: list[Cluster] | None = None
    course: Course | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    extinctions: list[Extinction] = field(default_factory=list, repr=False)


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
    # What selection should have done, for figures.
    course: Course | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    # In a landscape and in a community, by name.
    patches: dict[str, PatchComparison] | None = None
    species: dict[str, SpeciesComparison] | None = None
    # How far each replicate that died out had evolved.
    extinctions: list[Extinction] = field(default_factory=list, repr=False)
    # If the prediction is another scenario's: the settings in which that differs from the run.
    changed_settings: list[Change] = field(default_factory=list)

    @property
    def verdict_line(self) -> str:
        """The verdict, the few survivors that it may rest on, and what was predicted."""
        survivors = self.replicates - self.extinct_replicates
        few = _few_survivors(survivors, self.replicates)
        basis = f", on only {survivors} survivors of {self.replicates} replicates" if few else ""
        basis += ", against a prediction for other parameters" * bool(self.changed_settings)
        return f"Verdict: {self.verdict}{basis}. {outcome_sentence(self.prediction)}"

    def rows(self) -> list[dict[str, Any]]:
        """A tidy table: one row for each trait, of each species if there are any."""
        if not self.species:
            return self._rows(self.traits, self.clusters, self.extinct_replicates)
        return [
            {"species": name} | row
            for name, one in self.species.items()
            for row in self._rows(one.traits, one.clusters, one.extinct_replicates)
        ]

    def _rows(
        self, traits: Mapping[str, TraitComparison], clusters: list[Cluster] | None, extinct: int
    ) -> list[dict[str, Any]]:
        return [
            {
                "trait": name,
                "free": name in self.prediction.free_traits,
                **{key: math.nan if (x := getattr(trait, key)) is None else x for key in _NUMBERS},
                **({"clusters": len(clusters)} if clusters else {}),
                "verdict": trait.verdict if name in self.prediction.free_traits else "fixed",
                "replicates": self.replicates,
                "extinct_replicates": extinct,
                **(_gap_columns(trait.gap) if trait.gap else {}),
            }
            for name, trait in traits.items()
        ]

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        tables = [one.traits for one in (self.species or {}).values()] or [self.traits]
        pairs = zip(self.rows(), (one for own in tables for one in own.values()), strict=True)
        rows = [row | {"tolerance": trait.tolerance} for row, trait in pairs]
        said = self.verdict_line, changes_note(self.changed_settings)
        return " ".join(filter(None, [*said, *self.notes, *self.broken_assumptions])), rows


def _gap_columns(gap: Gap) -> dict[str, float]:
    values = (math.nan if value is None else value for value in astuple(gap))
    return dict(zip(GAP_COLUMNS, values, strict=True))


def judge_population(
    result: Result, prediction: Prediction, course: Course | None, tolerances: Mapping[str, float]
) -> Comparison:
    """Judge one gene pool. Traits without `tolerances` have the default."""
    measures = yardsticks(result, course.scales if course else prediction.scales, tolerances)
    tolerances = {name: one.tolerance for name, one in measures.items()}
    wider = {name: one.cluster_tolerance for name, one in measures.items()}
    matching = ClusterMatch(result, prediction, wider) if len(prediction.types) > 1 else None
    if matching and any(types[1:] for types in matching.alternatives):
        tolerances = matching.tolerances
        judged = dict.fromkeys(tolerances, _judge_clusters(result, matching, course))
    else:
        judged = _judge_means(result, prediction, course, measures)
    tied = judge_tied_norms(result, prediction, tolerances)
    judged |= tied

    free, replicates = prediction.free_traits, len(result.survived)
    late, traits = _late_means(result), {}
    for column, (name, tolerance) in enumerate(tolerances.items()):
        predicted = prediction.traits[name] if prediction.traits else None
        evolved = Interval.across(late[:, column])
        verdict, advice, years_needed = judged[name]
        advice = _named(name, advice, _few_survivors(len(late), replicates))
        lag = _lag(result, prediction, name) if prediction.path and name in free else None
        gap = None
        if name in free and name not in tied and predicted is not None and len(late):
            gap = Gap.of(late[:, column] - predicted, course.traits.get(name) if course else None)
        numbers = predicted, evolved.mean, evolved.low, evolved.high
        traits[name] = TraitComparison(*numbers, verdict, tolerance, advice, lag, gap, years_needed)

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
        course=course,
        extinctions=extinctions(result, result["extinction_year"]),
    )
    if matching and prediction.outcome == "coalition":
        counts = {replicate: len(modes.shares) for replicate, modes in matching.modes.items()}
        by_replicate = [counts.get(replicate) for replicate in range(replicates)]
        return replace(comparison, clusters=matching.clusters(), clusters_by_replicate=by_replicate)
    return replace(comparison, reached=matching.reached() if matching else None)


def _untested(result: Result) -> Verdict:
    """The verdict when no trait is free, so that there is no prediction to test."""
    return "inconclusive" if result.survived.any() else "extinct"


def _few_survivors(survivors: int, replicates: int) -> str | None:
    if not 1 < survivors <= replicates / 2:
        return None
    return (
        f"It rests on {survivors} survivors of {replicates} replicates, which may not be typical."
    )


def _named(trait: str, *sentences: str | None) -> str | None:
    advice = " ".join(filter(None, sentences))
    return f"{trait}: {advice}" if advice else None


def _judge_clusters(result: Result, matching: ClusterMatch, course: Course | None) -> Judgement:
    return weigh_coalition(
        Judgement(*matching.judge()),
        course,
        int(result["year"][-1]),
        began_there=matching.began_there(),
        has_split=matching.has_split(),
    )


def _judge_means(
    result: Result, prediction: Prediction, course: Course | None, measures: Mapping[str, Yardstick]
) -> dict[str, Judgement]:
    """Each trait's judgement, measuring each replicate from the nearest predicted type."""
    late, units = _late_means(result), np.array([one.tolerance for one in measures.values()])
    places = np.array([list(one.traits.values()) for one in prediction.types] or [0 * units])
    nearest = places[(np.abs(late[:, None] - places) / units).max(axis=2).argmin(axis=1)]
    judged = {}
    for column, (name, measure) in enumerate(measures.items()):
        means, predicted = late[:, column], nearest[:, column]
        change = late_trend(result["year"], result["trait_mean"][result.survived, :, column])
        gap, none = Interval.across(means - predicted), 0.0 if prediction.types else None
        judged[name] = Judgement(*judge(gap, none, change, measure.tolerance))
        if prediction.types and name in prediction.free_traits:
            error = max(one.standard_error.get(name) or 0 for one in prediction.types)
            evidence = TraitEvidence(result, column, measure, course, means, predicted, error)
            judged[name] = evidence.weigh(judged[name])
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
