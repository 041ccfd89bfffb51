"""The traits that a prediction fixes, each under one label.

An ESS's traits go by their names. In a community they are `species.NAME.TRAIT`, and the mean in a
patch is `patches.NAME.TRAIT`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from evosim.scenario.scenario import Scenario
from evosim.theory.prediction import PredictedType, Prediction


class PredictedTrait(NamedTuple):
    value: float
    standard_error: float
    scale: float


def label(trait: str, *, species: str | None = None, patch: object = None) -> str:
    in_patch = "" if patch is None else f"patches.{patch}."
    return in_patch + ("" if species is None else f"species.{species}.") + trait


def possible_labels(scenario: Scenario) -> list[str]:
    groups = scenario.parts.groups
    species = groups.species if groups and groups.species[1:] else [None]
    return [
        label(trait, species=name, patch=patch)
        for patch in (None, *(groups.patches if groups else ()))
        for name in species
        for trait in scenario.free_traits
    ]


def labelled(prediction: Prediction) -> dict[str, PredictedTrait]:
    """The free traits, unless they depend on the start. A coalition has only its groups' means."""
    if prediction.outcome == "alternatives":
        return {}
    found: dict[str, PredictedTrait] = {}
    for patch, species, traits in _groups(prediction):
        types = [one for one in prediction.types if species in (None, one.species)]
        found |= _of_types(prediction, traits, types, species=species, patch=patch)
    return found


def labelled_ends(prediction: Prediction) -> list[dict[str, PredictedTrait]]:
    """The `labelled` traits or, if there are alternatives, those of each that is an ESS."""
    if prediction.outcome != "alternatives":
        return [labelled(prediction)]
    ends, several = [], len(prediction.species or ()) > 1
    for types in prediction.alternatives:
        if len({one.species for one in types}) == len(types):
            end: dict[str, PredictedTrait] = {}
            for one in types:
                species = one.species if several else None
                end |= _of_types(prediction, one.traits, [one], species=species)
            ends.append(end)
    return ends


def _groups(prediction: Prediction) -> Iterator[tuple[str | None, str | None, dict | None]]:
    """The patch, the species and the traits of each thing that can have a label."""
    several = len(prediction.species or ()) > 1
    if several:
        for name, own in (prediction.species or {}).items():
            yield None, name, own.traits if own.persists else None
    else:
        yield None, None, prediction.traits
    for patch, whole in (prediction.patches or {}).items():
        for species, part in ((whole.species or {}) if several else {None: whole}).items():
            yield patch, species, part.traits


def _of_types(
    prediction: Prediction,
    traits: Mapping[str, float] | None,
    types: Sequence[PredictedType],
    **whose: str | None,
) -> dict[str, PredictedTrait]:
    if not traits or not types:
        return {}
    return {
        label(name, **whose): PredictedTrait(
            traits[name], max(one.standard_error[name] for one in types), scale
        )
        for name, scale in prediction.scales.items()
    }
