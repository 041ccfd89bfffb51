"""Compare a landscape or a community with its prediction: each gene pool, species and patch.

A gene pool is judged as any lone population is. Species and patches take their verdicts from the
gene pools that they consist of, or are part of.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evosim.common.validation import shown
from evosim.comparison.assumptions import broken_assumptions
from evosim.comparison.comparison import (
    Comparison,
    PatchComparison,
    SpeciesComparison,
    TraitComparison,
    judge_population,
)
from evosim.comparison.evidence import weigh_coalition
from evosim.comparison.extinctions import extinctions
from evosim.comparison.gap import Gap
from evosim.comparison.parts import gene_pool_groups, gene_pools, part_of
from evosim.comparison.tolerances import yardsticks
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
from evosim.results.variables import names_of
from evosim.theory.course import Course, TraitCourse
from evosim.theory.prediction import PatchPrediction, Prediction

_OPEN = ("inconclusive", "still evolving")
# A patch shows something by agreeing if it began this many tolerances away.
_LEAST_MOVE = 2
_MOST_NAMED = 5


class _Pool(NamedTuple):
    """A gene pool's run and its judgement."""

    patches: list[int]
    species: int | None
    result: Result
    judged: Comparison
    # The tolerances for a mean, which are narrower than those for a coalition's clusters.
    tolerances: dict[str, float]
    # The replicates in which it lasted. Those of `result` may be fewer: see `gene_pools`.
    lasted: np.ndarray

    @classmethod
    def of(
        cls,
        place: tuple[list[int], int | None],
        result: Result,
        prediction: Prediction,
        course: Course | None,
        given: Mapping[str, float],
    ) -> "_Pool":
        measures = yardsticks(result, course.scales if course else prediction.scales, given)
        tolerances = {name: one.tolerance for name, one in measures.items()}
        judged = judge_population(result, prediction, course, given)
        return cls(*place, result, judged, tolerances, result.survived)

    @property
    def excluded(self) -> bool:
        return self.judged.prediction.outcome == "extinction"

    @property
    def died_unexpectedly(self) -> bool:
        return bool(self.judged.prediction.types) and not self.result.survived.any()


def judge_result(
    result: Result, prediction: Prediction, course: Course | None, tolerances: Mapping[str, float]
) -> Comparison:
    """Set what evolved beside the prediction. Traits without `tolerances` have the default."""
    if prediction.gene_pools:
        pools = _judged_pools(result, prediction, course, tolerances)
        # The whole is no one population, so it is only described.
        whole = judge_population(result, replace(prediction, types=[]), course, tolerances)
        traits, verdict = _over(result, pools, prediction.traits, whole.traits)
        whole = replace(whole, traits=traits, verdict=verdict, prediction=prediction)
        if prediction.outcome == "alternatives":
            whole = replace(whole, reached=_reached(result, prediction))
    else:
        everywhere = list(range(len(names_of(result, "patch")) or 1))
        pools = [_Pool.of((everywhere, None), result, prediction, course, tolerances)]
        whole = pools[0].judged
    whole = replace(whole, broken_assumptions=broken_assumptions(result, prediction))
    if not result.scenario.has_groups:
        return whole
    patches, species = _patches(result, whole, pools), _species(result, whole, pools)
    notes = [*whole.notes, *_on_fates(result, whole, pools), *_on_patches(patches, whole)]
    return replace(whole, patches=patches or None, species=species or None, notes=notes)


def _judged_pools(
    result: Result, prediction: Prediction, course: Course | None, tolerances: Mapping[str, float]
) -> list[_Pool]:
    pools, parts = [], gene_pools(result, prediction)
    for number, place in enumerate(gene_pool_groups(result)):
        (own, lasted), predicted = parts[number], prediction.gene_pools[number].prediction
        expected = course.gene_pools[number] if course and course.gene_pools else None
        pools.append(_Pool.of(place, own, predicted, expected, tolerances)._replace(lasted=lasted))
    return pools


def _late_means(part: Result) -> tuple[np.ndarray, np.ndarray]:
    """The replicates in which it was occupied in the last half, and its mean traits in each."""
    late = part["trait_mean"][:, last_half(part["year"])]
    occupied = np.isfinite(late[..., 0]).any(axis=1)
    return occupied, np.nanmean(late[occupied], axis=1)


def _late_size(part: Result) -> float:
    return float(part["population_size"][:, last_half(part["year"])].mean())


def _over(
    part: Result,
    pools: Sequence[_Pool],
    predicted: Mapping[str, float] | None,
    usual: Mapping[str, TraitComparison],
) -> tuple[dict[str, TraitComparison], Verdict]:
    """The traits of several gene pools together. Those that the theory excludes do not count."""
    counted = [one for one in pools if not one.excluded] or list(pools)
    living = [one for one in counted if one.result.survived.any()]
    if len(counted) == len(living) == 1 and not living[0].excluded:
        return living[0].judged.traits, living[0].judged.verdict
    late = part["trait_mean"][part.survived][:, last_half(part["year"])].mean(axis=1)

    def verdict(verdicts: list[Verdict]) -> Verdict:
        if not living:
            return "inconclusive" if len(late) else "extinct"
        return overall([*verdicts, *["inconclusive"] * any(p.died_unexpectedly for p in counted)])  # type: ignore[list-item]

    traits = {}
    for column, name in enumerate(usual):
        own = [one.judged.traits[name] for one in living]
        found, evolved = verdict([one.verdict for one in own]), Interval.across(late[:, column])
        telling = next((one for one in own if one.verdict == found), None)
        gap = None
        if predicted and len(late) and own and all(one.gap for one in own):
            weights = [_late_size(one.result) for one in living]
            gap = Gap.pooled(late[:, column] - predicted[name], [one.gap for one in own], weights)  # type: ignore[misc]
        traits[name] = TraitComparison(
            predicted[name] if predicted else None,
            *(evolved.mean, evolved.low, evolved.high, found),
            tolerance=max([one.tolerance for one in own] or [usual[name].tolerance]),
            advice=telling.advice if telling else None,
            gap=gap,
            years_needed=max(filter(None, (one.years_needed for one in own)), default=None),
        )
    return traits, verdict([one.judged.verdict for one in living])


def _within(
    part: Result, pool: _Pool, predicted: Mapping[str, float] | None, place: int | None
) -> tuple[dict[str, TraitComparison], Verdict]:
    """The traits of a part of one gene pool, such as its patch at `place`.

    It is judged by its mean. Under a single ESS, it is no more decided than the gene pool is.
    """
    whole, (occupied, late) = pool.judged, _late_means(part)
    kept = pool.result.survived[occupied]
    late, yearly = late[kept], part["trait_mean"][occupied][kept]
    # Years in which it was empty say nothing of a trend.
    yearly, traits = np.where(np.isnan(yearly), late[:, None], yearly), {}
    for column, (name, usual) in enumerate(whole.traits.items()):
        evolved, expected = Interval.across(late[:, column]), predicted[name] if predicted else None
        trend = late_trend(part["year"], yearly[..., column])
        tolerance = pool.tolerances[name]
        found = Judgement(*judge(evolved, expected, trend, tolerance))
        if whole.clusters is not None and expected is not None and len(late):
            began_there = abs(yearly[:, 0, column].mean() - expected) < _LEAST_MOVE * tolerance
            years = int(part["year"][-1])
            found = weigh_coalition(
                found, whole.course, years, began_there=began_there, has_split=True
            )
        elif found.verdict in ("agrees", "differs") and usual.verdict in _OPEN:
            found = Judgement(usual.verdict, usual.advice, usual.years_needed)
        verdict = found.verdict
        advice = found.advice and f"{name}: {found.advice.removeprefix(f'{name}: ')}"
        gap = None
        if name in whole.prediction.free_traits and expected is not None and len(late):
            course = whole.course.traits.get(name) if whole.course and usual.gap else None
            course = course and _in_patch(course, occupied[pool.result.survived], place)
            gap = Gap.of(late[:, column] - expected, course)
        numbers = expected, evolved.mean, evolved.low, evolved.high
        traits[name] = TraitComparison(
            *numbers, verdict, tolerance, advice, gap=gap, years_needed=found.years_needed
        )
    free = [traits[name].verdict for name in whole.prediction.free_traits]
    return traits, overall(free) if free else "inconclusive" if len(late) else "extinct"


def _in_patch(course: TraitCourse, occupied: np.ndarray, place: int | None) -> TraitCourse:
    """A gene pool's course for one of its patches, where local selection adds to the spread."""
    cline = course.clines[place] if place is not None and place < len(course.clines) else None
    spread = None if course.spread is None or cline is None else course.spread + cline
    return replace(course, spread=spread, shortfall=np.array(course.shortfall)[occupied].tolist())


def _species(result: Result, whole: Comparison, pools: list[_Pool]) -> dict[str, SpeciesComparison]:
    names, found, prediction = names_of(result, "species"), {}, whole.prediction
    late = result["population_size"][:, last_half(result["year"])]
    for number, name in enumerate(names):
        part, own = part_of(result, species=number), [p for p in pools if p.species == number]
        expected = prediction.species.get(name) if prediction.species else None
        lone = own[0].judged if len(own) == 1 else whole if len(names) == 1 else None
        if lone:
            traits, verdict = lone.traits, lone.verdict
        elif own:
            types = [one.traits for one in prediction.types if one.species == name]
            traits, verdict = _over(part, own, types[0] if len(types) == 1 else None, whole.traits)
        else:
            traits, verdict = _within(part, pools[0]._replace(result=part), None, None)
        sizes = part["population_size"][:, last_half(result["year"])][late > 0]
        shares = [
            one.share for one in prediction.types if one.species == name and not one.alternative
        ]
        died = result["species_extinction_year"][:, number]
        found[name] = SpeciesComparison(
            verdict,
            traits,
            persists=expected.persists if expected else None,
            growth_when_rare=expected.growth_when_rare if expected else None,
            predicted_share=sum(shares) if prediction.types else None,
            share=float((sizes / late[late > 0]).mean()) if len(sizes) else None,
            extinct_replicates=int(np.isfinite(died).sum()),
            extinction_years=sorted(died[np.isfinite(died)].astype(int).tolist()),
            clusters=lone.clusters if lone else None,
            course=lone.course if lone else None,
            extinctions=extinctions(part, died),
        )
    return found


def _patches(result: Result, whole: Comparison, pools: list[_Pool]) -> dict[str, PatchComparison]:
    prediction, species = whole.prediction, names_of(result, "species")
    homes: dict[int, list[tuple[_Pool, int]]] = {}
    for pool in pools:
        for place, patch in enumerate(pool.patches):
            homes.setdefault(patch, []).append((pool, place))

    def compared(
        patch: int, number: int | None, expected: PatchPrediction | None
    ) -> PatchComparison:
        part = part_of(result, [patch], number)
        pool, place = homes[patch][number if prediction.gene_pools and number else 0]
        if number is None and len(homes[patch]) > 1:
            traits, verdict = _over(part, [one for one, _ in homes[patch]], None, whole.traits)
        elif len(pool.patches) == 1 and (prediction.gene_pools or not species[1:]):
            traits, verdict = pool.judged.traits, pool.judged.verdict
        else:
            predicted = expected.traits if expected else prediction.traits
            traits, verdict = _within(part, pool, predicted, place)
        size = expected.mean_population_size if expected else None
        return PatchComparison(verdict, traits, size, _late_size(part))

    found = {}
    for patch, name in enumerate(names_of(result, "patch")):
        expected = (prediction.patches or {}).get(name)
        own = (expected and expected.species) or {}
        by_species = {one: compared(patch, n, own.get(one)) for n, one in enumerate(species)}
        found[name] = _with_species(compared(patch, None, expected), by_species, whole)
    return found


def _with_species(
    patch: PatchComparison, species: dict[str, PatchComparison], whole: Comparison
) -> PatchComparison:
    """A patch with several species has the verdict of those that are expected there."""
    if not species:
        return patch
    expected = [one.verdict for one in species.values() if one.predicted_size]
    if len(species) > 1 and expected and whole.prediction.free_traits:
        lasting = [one for one in expected if one != "extinct"]
        lost: list[Verdict] = ["inconclusive"] * (len(lasting) < len(expected))
        patch = replace(patch, verdict=overall(lasting + lost) if lasting else patch.verdict)
    return replace(patch, species=species)


def _reached(result: Result, prediction: Prediction) -> list[int | None]:
    """For each replicate of a community, the alternative whose species are those that lasted."""
    names = np.array(names_of(result, "species"))
    ends = [{one.species for one in types} for types in prediction.alternatives]
    lasted = (set(names[np.isnan(died)].tolist()) for died in result["species_extinction_year"])
    return [ends.index(own) if own in ends else None for own in lasted]


def _on_fates(result: Result, whole: Comparison, pools: list[_Pool]) -> list[str]:
    """Notes on gene pools whose fate in the run was not the predicted one."""
    patches, species = names_of(result, "patch"), names_of(result, "species")
    notes, replicates = [], len(result.survived)
    elsewhere = np.array([bool(one) for one in whole.reached or [0] * replicates])
    if pools[1:] and elsewhere.any():
        notes.append(
            f"{elsewhere.sum()} of {replicates} replicates ended with the species of another "
            "alternative. Only those of alternative 0 have their traits judged."
        )
    for pool in pools if pools[1:] else ():
        own = (whole.prediction.species or {}).get(species[pool.species or 0]) if species else None
        parts = [f"species {shown(name)}" for name in species[pool.species or 0 :][:1]]
        if len(pool.patches) < len(patches):
            parts.append(f"patch {shown(patches[pool.patches[0]])}")
        who, survived = " in ".join(parts), pool.lasted[~elsewhere]
        lasted, lost = (f"{one.sum()} of {replicates} replicates" for one in (survived, ~survived))
        if pool.excluded and survived.any():
            notes.append(
                f"The theory has {who} die out, but it lasted in {lasted}. It may still be "
                "dwindling" + ", or have outlived a competitor" * bool(species[1:]) + "."
            )
        elif own and own.is_neutral and not survived.all():
            notes.append(
                f"In {lost} {who} died out, as drift in the end removes a neutral species."
            )
        elif pool.judged.prediction.types and not survived.all():
            how = "where it lasted" if pool.result.survived.sum() > 1 else "as if it were there"
            others = f" The other species are judged {how}." * bool(species[1:])
            notes.append(
                f"The theory has {who} persist, but it died out in {lost}. Few individuals can be "
                f"lost by chance, or before they have evolved.{others}"
            )
    more = len(notes) - _MOST_NAMED
    return notes[:_MOST_NAMED] + [f"{more} more met another fate than predicted."] * (more > 0)


def _on_patches(patches: Mapping[str, PatchComparison], whole: Comparison) -> list[str]:
    odd = [name for name, one in patches.items() if one.verdict == "differs"]
    if not odd or whole.verdict != "agrees":
        return []
    named = ", ".join(odd[:_MOST_NAMED]) + ", ..." * (len(odd) > _MOST_NAMED)
    return [
        f"The landscape agrees as a whole, but the means of {len(odd)} of its patches differ from "
        f"theirs: {named}. Local selection sorts the variation that mutation keeps up."
    ]
