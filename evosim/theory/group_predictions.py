"""Put the predictions for gene pools together into one for a landscape or a community."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evosim.common.validation import shown
from evosim.scenario.groups import Groups
from evosim.scenario.scenario import Scenario
from evosim.theory.focus import groups_of
from evosim.theory.prediction import (
    Estimate,
    GenePool,
    Outcome,
    PatchPrediction,
    PredictedType,
    Prediction,
    SearchEffort,
    SpeciesPrediction,
    trait_rows,
)

# Types of different regions are one if within this share of the scale, and three standard errors.
_SAME = 0.003
_SAME_NICHE, _TINY = 0.01, 0.001
_MOST_NAMED = 3
# A species that is below one individual for more of its years than this gets a note.
_OFTEN = 0.01
_OPEN = ("unresolved", "unbounded")
# Below this mean census, the theory has nobody in a patch.
_NOBODY = 1e-30


class Pool(NamedTuple):
    """What the theory found for one species in one region."""

    species: int
    patches: tuple[int, ...]
    prediction: Prediction
    # Its types' traits or, if it has none, its best when rare.
    rows: np.ndarray | None = None
    rare: Estimate | None = None
    # If it persists: by patch, its mean census and each type's mean share of that; and its mean
    # share of the census of all the region's species.
    sizes: np.ndarray | None = None
    shares: np.ndarray | None = None
    of_all: float = 0.0
    # Among other species, the share of the years in which it is less than one individual.
    vanishing: float = 0.0

    @property
    def size(self) -> float:
        return 0.0 if self.sizes is None else float(self.sizes.sum())

    @property
    def types(self) -> list[PredictedType]:
        """The types of the end that its founders reach."""
        ends = self.prediction.alternatives
        return ends[self.prediction.founders_reach or 0] if ends else []

    @property
    def is_neutral(self) -> bool:
        return bool(self.types and self.rare and self.rare.is_nil)


def joined(scenario: Scenario, by_region: Sequence[list[list[Pool]]]) -> Prediction:
    """One prediction, from each region's possible ends. The founders reach each one's first."""
    groups, names = groups_of(scenario), list(scenario.settings.traits)
    if scenario.parts.environment.sources:
        by_region = [[_without_chance(groups, end) for end in ends] for ends in by_region]
    pools = [pool for ends in by_region for pool in ends[0]]
    if len(pools) == 1:
        species = _species_name(groups, pools[0])
        whole = pools[0].prediction
        whole = replace(whole, types=[replace(one, species=species) for one in whole.types])
    else:
        whole = _of_several(scenario, by_region)
    return replace(
        whole,
        notes=[*whole.notes, *_on_small_patches(groups, pools)],
        patches=_patches(groups, pools, names) if groups.patches else None,
        species=_species(groups, pools, names) if groups.species else None,
    )


def _without_chance(groups: Groups, pools: list[Pool]) -> list[Pool]:
    """Give neutral species their founders' shares of their guild, as their own numbers are chance.

    A guild is of species that the competition matrix gives no niches of their own.
    """
    effects, founders = groups.competition, groups.sizes[list(pools[0].patches)].sum(axis=0)
    between, within = effects * effects.T, np.outer(effects.diagonal(), effects.diagonal())
    alike = np.isclose(between, within, rtol=_SAME_NICHE, atol=0)
    shared = []
    for pool in pools:
        guild = [one for one in pools if one.is_neutral and alike[pool.species, one.species]]
        if pool.is_neutral and guild[1:]:
            share = founders[pool.species] / sum(founders[one.species] for one in guild)
            sizes = np.sum([one.sizes for one in guild], axis=0)  # type: ignore[arg-type]
            pool = pool._replace(
                sizes=share * sizes, of_all=share * sum(one.of_all for one in guild)
            )
        shared.append(pool)
    return shared


def _of_several(scenario: Scenario, by_region: Sequence[list[list[Pool]]]) -> Prediction:
    groups, pools = groups_of(scenario), [pool for ends in by_region for pool in ends[0]]
    found = [pool.prediction for pool in pools]
    free = [
        name for name in scenario.settings.traits if any(name in one.free_traits for one in found)
    ]
    scales = {
        name: min(one.scales[name] for one in found if name in one.scales)
        for name in free
        if any(name in one.scales for one in found)
    }
    # With several regions, their ends would combine in too many ways to list.
    ends = [[end] for end in by_region[0]] if len(by_region) == 1 else [[e[0] for e in by_region]]
    types = [one for number, end in enumerate(ends) for one in _types(groups, end, scales, number)]
    outcome = _outcome([one.outcome for one in found], types)
    invaders = [one.best_invader for one in found if one.best_invader]
    notes = _notes(groups, pools)
    has_others = any(own[1:] for own in by_region) or any(one.alternatives[1:] for one in found)
    if by_region[1:] and has_others:
        notes.append("Some patches have other possible ends. Those shown are the founders'.")
    if ends[1:]:
        notes.append(
            "Who persists depends on who is established first. These founders reach alternative 0, "
            "and the species' fates and growth when rare are for that."
        )
    return Prediction(
        outcome,
        free,
        types if outcome in ("ess", "coalition", "alternatives") else [],
        best_invader=max(invaders, key=lambda one: one.growth_rate, default=None),
        notes=notes,
        year=next((one.year for one in found if one.year is not None), None),
        scales=scales,
        founders_reach=0 if types else None,
        search=_total_effort([one.search for one in found if one.search]),
        gene_pools=[_named(groups, pool) for pool in pools],
    )


def _total_effort(searches: list[SearchEffort]) -> SearchEffort | None:
    if not searches:
        return None
    residents = sum(one.residents for one in searches)
    return replace(searches[0], residents=residents, mutants=sum(one.mutants for one in searches))


def _named(groups: Groups, pool: Pool) -> GenePool:
    patches = [str(groups.patches[patch]) for patch in pool.patches] if groups.patches else []
    return GenePool(_species_name(groups, pool), patches, pool.prediction)


def _species_name(groups: Groups, pool: Pool) -> str | None:
    return groups.species[pool.species] if groups.species else None


def _outcome(outcomes: list[Outcome], types: list[PredictedType]) -> Outcome:
    for failure in ("unbounded", "unresolved"):
        if failure in outcomes:
            return failure  # type: ignore[return-value]
    if not types:
        return "extinction"
    if types[-1].alternative:
        return "alternatives"
    return "coalition" if max(Counter(one.species for one in types).values()) > 1 else "ess"


def _types(
    groups: Groups, regions: list[list[Pool]], scales: dict[str, float], alternative: int
) -> list[PredictedType]:
    """The types of all the regions, with shares of the whole census. Equal ones are joined."""
    everyone, types = sum(pool.size for pools in regions for pool in pools), list[PredictedType]()
    for pools in regions:
        weight = sum(pool.size for pool in pools) / (everyone or 1)
        # Each species' share comes from a projection of its own.
        weight /= sum(pool.of_all for pool in pools) or 1
        for pool, own in [(each, own) for each in pools for own in each.types]:
            species = _species_name(groups, pool)
            share, summary = float(weight * pool.of_all * own.share), own.summary
            summary = summary and replace(summary, mean_population_size=pool.size * own.share)
            new = replace(
                own, species=species, share=share, alternative=alternative, summary=summary
            )
            place = next((n for n, one in enumerate(types) if _is_same(one, new, scales)), None)
            if place is None or not regions[1:]:
                types.append(new)
            else:
                types[place] = _merged(types[place], new)
    types = types if types[1:] else [replace(one, share=1.0) for one in types]
    order = {name: number for number, name in enumerate(groups.species or [None])}
    return sorted(types, key=lambda one: (order[one.species], [*one.traits.values()]))


def _is_same(first: PredictedType, second: PredictedType, scales: dict[str, float]) -> bool:
    return first.species == second.species and all(
        abs(value - second.traits[name])
        <= _SAME * scales.get(name, 0)
        + 3 * min(first.standard_error[name], second.standard_error[name])
        for name, value in first.traits.items()
    )


def _merged(first: PredictedType, second: PredictedType) -> PredictedType:
    summary = None
    if first.summary and second.summary:
        sizes = (one.mean_population_size or 0 for one in (first.summary, second.summary))
        pairs = zip(vars(first.summary).items(), vars(second.summary).values(), strict=True)
        common = {key: own if own == other else None for (key, own), other in pairs}
        summary = replace(first.summary, **common | {"mean_population_size": sum(sizes)})
    return replace(first, share=first.share + second.share, summary=summary)


def _mean_traits(
    names: list[str], rows: np.ndarray, weights: np.ndarray
) -> dict[str, float] | None:
    if not weights.sum() > 0:
        return None
    # Averaging equal numbers could change their last digit.
    means = np.average(rows, 0, weights).clip(rows.min(axis=0), rows.max(axis=0))
    return dict(zip(names, means.tolist(), strict=True))


def _patches(groups: Groups, pools: list[Pool], names: list[str]) -> dict[str, PatchPrediction]:
    living: list[list[tuple[Pool, float, np.ndarray]]] = [[] for _ in groups.patches]
    for pool in pools:
        if pool.sizes is not None and pool.shares is not None:
            for patch, size, shares in zip(pool.patches, pool.sizes, pool.shares, strict=True):
                living[patch].append((pool, float(size), shares))
    open_patches = {p for one in pools if one.prediction.outcome in _OPEN for p in one.patches}

    def mean(residents: Iterable[tuple[Pool, float, np.ndarray]]) -> PatchPrediction:
        own = [(trait_rows(pool.types), size * shares) for pool, size, shares in residents]
        if not own or (weights := np.concatenate([one[1] for one in own])).sum() < _NOBODY:
            return PatchPrediction(None, 0.0)
        rows = np.vstack([one[0] for one in own])
        return PatchPrediction(_mean_traits(names, rows, weights), float(weights.sum()))

    found = {}
    for patch, (name, residents) in enumerate(zip(groups.patches, living, strict=True)):
        by_species = {
            species: mean(one for one in residents if one[0].species == number)
            for number, species in enumerate(groups.species)
        }
        found[str(name)] = replace(mean(residents), species=by_species or None)
        if patch in open_patches:
            found[str(name)] = PatchPrediction(None, None)
    return found


def _species(groups: Groups, pools: list[Pool], names: list[str]) -> dict[str, SpeciesPrediction]:
    found = {}
    for number, name in enumerate(groups.species):
        own = [pool for pool in pools if pool.species == number]
        living = [pool for pool in own if pool.types]
        rated = [(pool.rare, pool.rows) for pool in own if pool.rare and pool.rows is not None]
        if any(pool.prediction.outcome in _OPEN for pool in own) or not rated:
            grows = any(pool.prediction.outcome == "unbounded" for pool in own)
            found[name] = SpeciesPrediction(True if living or grows else None, None, None, None)
            continue
        # It can invade if it can anywhere.
        rare, rows = max(rated, key=lambda pair: pair[0].growth_rate)
        weights = np.ones(len(rows))
        if living:
            rows = trait_rows([one for pool in living for one in pool.types])
            weights = np.array([pool.size * one.share for pool in living for one in pool.types])
        traits = _mean_traits(names, rows, weights)
        found[name] = SpeciesPrediction(bool(living), rare.growth_rate, rare.standard_error, traits)
    return found


def _notes(groups: Groups, pools: list[Pool]) -> list[str]:
    """The gene pools' notes, each said once with the names of those that it is about."""
    about: dict[str, list[str]] = {}
    for pool in pools:
        # A neutral species' number wanders, which says nothing of its densities.
        own = [one for one in pool.prediction.notes if not (pool.is_neutral and "densit" in one)]
        for note in [*_on_persistence(groups, pool, pools), *own]:
            about.setdefault(note, []).append(_label(groups, pool))
    notes = []
    for note, labels in about.items():
        more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
        named = "; ".join(labels[:_MOST_NAMED]) + more
        notes.append(note if len(labels) == len(pools) else f"For {named}: {note}")
    return notes


def _on_small_patches(groups: Groups, pools: list[Pool]) -> list[str]:
    """A note on a patch so small a part of its gene pool that mutants' gains there hardly show."""
    for pool in pools:
        if pool.sizes is None or not pool.prediction.free_traits:
            continue
        for place in np.flatnonzero((pool.sizes >= 1) & (pool.sizes < _TINY * pool.size)):
            return [
                f"Patch {shown(groups.patches[pool.patches[place]])} holds less than {_TINY:g} of "
                "its gene pool. If few arrive there, slight local adaptation may be missed."
            ]
    return []


def _label(groups: Groups, pool: Pool) -> str:
    parts = [f"species {shown(name)}" for name in groups.species[pool.species :][:1]]
    if len(pool.patches) < groups.patch_count:
        joined_to = " and those joined to it" * (len(pool.patches) > 1)
        parts.append(f"patch {shown(groups.patches[pool.patches[0]])}{joined_to}")
    return " in ".join(parts)


def _on_persistence(groups: Groups, pool: Pool, pools: list[Pool]) -> list[str]:
    if not groups.species[1:] or not pool.rare:
        return []
    if pool.is_neutral:
        return [
            "Growth when rare cannot be told from 0, so nothing is seen to keep a species or to "
            "remove it. Drift decides, and the shares of neutral species follow their founders'."
        ]
    if pool.vanishing > _OFTEN:
        return [
            f"Its expected number is below one individual in {pool.vanishing:.0%} of the years. It "
            "recovers in theory, but a real population would soon be lost."
        ]
    if pool.types and pool.rare.growth_rate < 0:
        return ["It persists once it is established, but cannot invade when it is rare."]
    if pool.prediction.outcome == "extinction":
        traits = ", whatever its traits" * bool(pool.prediction.free_traits)
        if pool.rare.growth_rate > 0 and not pool.rare.is_nil:
            return [
                "It grows when rare, but to less than one individual, or to traits that die out."
            ]
        if all(
            one.prediction.outcome == "extinction" for one in pools if one.patches == pool.patches
        ):
            return [f"No species can grow when it is rare{traits}."]
        return [f"It is excluded: it cannot grow when rare among the others{traits}."]
    return []
