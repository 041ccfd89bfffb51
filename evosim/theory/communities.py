"""Predict for a landscape or a community: solve each region, and put the answers together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from evosim.common.digits import brief
from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.scenario.groups import Groups
from evosim.scenario.scenario import Scenario
from evosim.theory.attractors import lasting_residents
from evosim.theory.coevolution import Assembly, assemblies
from evosim.theory.ecology import Ecology
from evosim.theory.focus import Focus, groups_of
from evosim.theory.group_ecology import GroupEcology, ecology_for
from evosim.theory.group_predictions import Pool, joined
from evosim.theory.precision import Precision
from evosim.theory.prediction import Prediction, trait_rows
from evosim.theory.rarity import growth_when_rare
from evosim.theory.search import predict
from evosim.theory.series import USUAL

_RARITY_ERROR = 0.001
_CYCLING = 0.1
_CYCLES = (
    "The species replace one another in cycles that take each below one individual. Any of them "
    "may be the one that is left in a real population."
)
_NO_FOUNDERS = "No founder begins here, and none can arrive."

Search = Callable[[Ecology], Prediction]


def check_within_limits(groups: Groups) -> None:
    if reason := groups.beyond_the_theory:
        raise InputError(f"{reason} Use fewer, or simulate it with `evosim run`.")


def predict_groups(scenario: Scenario, search: Search, **options: Any) -> Prediction:
    """The prediction for all the groups. `options` are those of `Ecology`."""
    groups = groups_of(scenario)
    check_within_limits(groups)
    # Pollen joins patches that no seed does, but only for alleles.
    by_pollen = options.get("alleles") and groups.routes.pollen
    regions = groups.routes.components() if by_pollen else groups.regions
    solved: dict[object, list[list[Pool]]] = {}
    by_region = []
    for region in range(regions.max() + 1):
        patches = tuple(np.flatnonzero(regions == region).tolist())
        if (key := _likeness(scenario, patches)) not in solved:
            solved[key] = _Region(scenario, patches, search, options).ends()
        by_region.append([[one._replace(patches=patches) for one in end] for end in solved[key]])
    return joined(scenario, by_region)


def _likeness(scenario: Scenario, patches: tuple[int, ...]) -> object:
    """A key that is equal for lone patches with the same answer. A user's code may ask which."""
    groups, (patch, *more) = groups_of(scenario), patches
    if more or scenario.has_own_code or scenario.stored_founders or groups.dispersal.any():
        return patches
    own = groups.sizes, groups.initial, groups.stage_shares, groups.ceilings
    return tuple(one[patch].tobytes() for one in (scenario.parts.environment.which, *own))  # type: ignore[union-attr]


class _Region(NamedTuple):
    scenario: Scenario
    patches: tuple[int, ...]
    search: Search
    options: dict[str, Any]

    def ends(self) -> list[list[Pool]]:
        """Each possible end of evolution here, as a gene pool for each species."""
        count = groups_of(self.scenario).species_count
        focuses = [Focus(species, self.patches) for species in range(count)]
        ecologies = {
            focus.species: ecology_for(self.scenario, focus, **self.options)
            for focus in focuses
            if focus.founders(self.scenario, focus.species).counts.any()
        }
        if count == 1 or not ecologies:
            return [
                [self._alone(ecologies[0]) if ecologies else self._empty(n) for n in range(count)]
            ]
        first, *others = ecologies.values()
        for ecology in others:
            ecology.share_years_with(first)
        ends = [
            [self._among(end, n) if n in ecologies else self._empty(n) for n in range(count)]
            for end in assemblies(ecologies, self.search)  # type: ignore[arg-type]
        ]
        # Without bad years to blame, troughs so deep come of the species' taking turns.
        if not first.environment.sources and sum(one.vanishing > _CYCLING for one in ends[0]) > 1:
            unresolved = Prediction("unresolved", first.free, notes=[_CYCLES], year=first.year)
            return [[Pool(one.species, one.patches, unresolved) for one in ends[0]]]
        return ends

    def _empty(self, species: int) -> Pool:
        prediction = Prediction("extinction", [], notes=[_NO_FOUNDERS])
        return Pool(species, self.patches, prediction)

    def _alone(self, ecology: Ecology) -> Pool:
        prediction = self.search(ecology)
        if not prediction.types:
            return self._described(ecology, prediction, ecology.held[None])
        reached = prediction.alternatives[prediction.founders_reach or 0]
        return self._described(ecology, prediction, trait_rows(reached))

    def _among(self, end: Assembly, species: int) -> Pool:
        prediction = end.predictions[species]
        if not end.settled:
            notes = _on_unsettled(self.scenario, end, species)
            prediction = Prediction(
                "unresolved", prediction.free_traits, notes=notes, year=prediction.year
            )
        elif species not in end.present:
            prediction = replace(
                prediction, outcome="extinction", types=[], notes=[], best_invader=None
            )
        ecology = end.ecologies[species]
        # While it is rare, the species that it excludes have their chance.
        everyone = ecology.among({n: rows for n, rows in end.rows.items() if n != species})
        return self._described(ecology, prediction, end.rows[species], everyone)

    def _described(
        self,
        ecology: Ecology,
        prediction: Prediction,
        rows: np.ndarray,
        when_rare: Ecology | None = None,
    ) -> Pool:
        """A gene pool with its numbers in each patch and, if it is a species', its rare growth."""
        pool = Pool(ecology.species, self.patches, prediction, rows)
        if self.scenario.settings.community and prediction.outcome != "unresolved":
            pool = pool._replace(rare=growth_when_rare(when_rare or ecology, rows, _RARITY_ERROR))
        if not prediction.types:
            return pool
        residents = lasting_residents(ecology, rows, USUAL)
        if not isinstance(ecology, GroupEcology):
            sizes, shares = np.array([residents.mean_census()]), residents.shares[None]
            return pool._replace(sizes=sizes, shares=shares, of_all=1.0)
        sizes, shares = residents.by_patch
        of_all = residents.yearly_mean("of_all").item()
        vanishing = float(np.mean(residents.history.census[:, 0] < 1)) if ecology.others else 0.0
        return pool._replace(sizes=sizes, shares=shares, of_all=of_all, vanishing=vanishing)


def _on_unsettled(scenario: Scenario, end: Assembly, species: int) -> list[str]:
    """Why a species has no prediction, and how far small mutations take it."""
    own = end.predictions[species]
    if own.outcome == "unresolved":
        notes = list(own.notes)
    elif any(one.outcome == "unresolved" for one in end.predictions.values()):
        notes = ["Its end depends on that of a species for which the search has none."]
    else:
        notes = ["The species' traits, or who persists, kept changing in answer to one another."]
    traits = dict(zip(scenario.settings.traits, end.approached[species][0].tolist(), strict=True))
    place = ", ".join(f"{name} = {brief(traits[name])}" for name in own.free_traits)
    return notes + [f"With one type of each species, small mutations lead it to {place}."] * bool(
        place
    )


def species_position(scenario: Scenario, species: str | None) -> int:
    """The position of the species that a command is about."""
    names: Sequence[str] = groups_of(scenario).species if scenario.settings.community else ()
    if species is None and len(names) <= 1:
        return 0
    if not names:
        raise InputError(
            f"The species is {shown(species)}, but there is no [community]. Leave it out."
        )
    if species not in names:
        given = "not given" if species is None else shown(species)
        raise InputError(
            f"The species is {given}. Name it with --species (species= in Python). "
            f"{suggest(species or '', names)}"
        )
    return names.index(species)


def focal_ecology(
    scenario: Scenario,
    species: str | None = None,
    *,
    year: int | None = None,
    evolved: bool = False,
) -> Ecology:
    """One species in all the patches, among the others at their initial or `evolved` traits."""
    position = species_position(scenario, species)
    if not scenario.has_groups:
        return Ecology(scenario, year=year)
    groups = groups_of(scenario)
    check_within_limits(groups)
    focus = Focus(position, tuple(range(groups.patch_count)))
    rows = {n: focus.founders(scenario, n).traits[None] for n in range(groups.species_count)}
    held = rows[position][0]
    if evolved and groups.species[1:]:
        rough = Precision(leeway=3)
        found = predict_groups(scenario, lambda one: predict(one, rough), year=year)
        for number, name in enumerate(groups.species if found.types else ()):
            own = [one for one in found.types if one.species == name and one.alternative == 0]
            rows[number] = trait_rows(own)
        best = found.species and found.species[groups.species[position]].traits
        held = np.array([*best.values()]) if best else held
    others = {n: own for n, own in rows.items() if n != position and len(own)}
    ecology = ecology_for(scenario, focus._replace(others=others), year=year)
    ecology.held = held
    return ecology
