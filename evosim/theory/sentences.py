"""A prediction's outcome as a sentence. Importing this compiles nothing."""

from typing import TYPE_CHECKING

from evosim.common.digits import brief, resolution

if TYPE_CHECKING:
    from evosim.theory.prediction import Prediction

_MOST_LISTED = 12
_WITHOUT_STRATEGY = {
    "extinction": "predicts that the population cannot persist",
    "unbounded": "has no answer, as nothing stops the population's growth",
    "unresolved": "has no answer, as its search did not settle",
}


def outcome_sentence(prediction: "Prediction") -> str:
    """What the theory predicts, with the free traits of each predicted type."""
    start = "The theory" if prediction.year is None else f"For year {prediction.year}, the theory"
    if not prediction.attempted:
        return "There is no prediction, as the scenario is past the theory's limits."
    if prediction.outcome in _WITHOUT_STRATEGY:
        return f"{start} {_WITHOUT_STRATEGY[prediction.outcome]}."
    if prediction.species and len(prediction.species) > 1 and prediction.outcome != "alternatives":
        return f"{start} predicts that {_on_species(prediction)}."
    if not prediction.free_traits and not prediction.species:
        return f"{start} has no strategy to predict, as no trait can evolve."
    ends = _types_by_alternative(prediction)
    if prediction.outcome == "alternatives":
        listed = "; or ".join(" together with ".join(types) for types in ends)
        return f"{start} predicts {len(ends)} possible ends, depending on the start: {listed}."
    types = ends[0]
    if not prediction.free_traits:
        return f"{start} has no strategy to predict, as no trait can evolve."
    if prediction.outcome == "coalition" and prediction.gene_pools:
        return f"{start} predicts {len(types)} types in patches that lie apart: {_listed(types)}."
    if prediction.outcome == "coalition":
        return f"{start} predicts that {len(types)} types live side by side: {'; '.join(types)}."
    # Mutants with values that no founder has may well invade.
    rival = "nothing else from these founders" if prediction.kept_to_founders else "no rare mutant"
    return f"{start} predicts one strategy that {rival} can invade: {types[0]}."


def _listed(types: list[str]) -> str:
    more = len(types) - _MOST_LISTED
    return "; ".join(types[:_MOST_LISTED]) + f"; and {more} more" * (more > 0)


def _on_species(prediction: "Prediction") -> str:
    """Who persists, with which traits, and who is excluded."""
    species = prediction.species or {}
    lost = [name for name, one in species.items() if not one.persists]
    count = len(species) - len(lost)
    neutral = all(one.is_neutral for one in species.values() if one.persists)
    together = "are neutral, so that drift decides among them" if neutral else "coexist"
    lasting = f"{count} species {together}" if count > 1 else "one species persists"
    excluded = f". {' and '.join(lost)} {'are' if lost[1:] else 'is'} excluded" * bool(lost)
    return f"{lasting}: {_listed(_types_by_alternative(prediction)[0])}{excluded}"


def _types_by_alternative(prediction: "Prediction") -> list[list[str]]:
    within = {
        name: resolution(
            [one.traits[name] for one in prediction.types], scale=prediction.scales.get(name)
        )
        for name in prediction.free_traits
    }
    ends: dict[int, list[str]] = {}
    for one in prediction.types:
        traits = (
            f"{name.replace('_', ' ')} {brief(one.traits[name], within[name])}" for name in within
        )
        parts = filter(None, [one.species, ", ".join(traits)])
        ends.setdefault(one.alternative, []).append(" with ".join(parts))
    return list(ends.values())
