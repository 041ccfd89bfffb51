"""Which of a scenario's numbers matter to its run, and which can only change together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evosim.common.validation import validated
from evosim.environment.group_weather import GroupEnvironment
from evosim.environment.weather import Environment
from evosim.genetics.architecture import ADDITIVE
from evosim.scenario.number_ranges import fault_with
from evosim.scenario.numbers import numbers_of, with_numbers
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import FREE_RECOMBINATION, ScenarioSettings

# What only diploids have, with the values that clones must be left at.
_CLONAL = {
    "landscape.pollen": 0.0,
    "genetics.dominance": ADDITIVE,
    "genetics.recombination": FREE_RECOMBINATION,
    "genetics.selfing": 0.0,
}
_READ_BY_GROUPS = ("life_cycle.", "cues.", "landscape.patches.", "community.species.")


def with_tied(scenario: Scenario, key: str, value: float) -> dict[str, float]:
    """A change, and those that must go with it, since no one control could make them all."""
    if (key, value) == ("genetics.ploidy", 1):
        return {own: usual for own, usual in _CLONAL.items() if own in scenario.numbers} | {key: 1}
    pleiotropy = scenario.settings.genetics.pleiotropy
    rates = [f"traits.{name}.mutation_rate" for name in (pleiotropy.traits if pleiotropy else ())]
    return dict.fromkeys(rates if key in rates else [key], value)


def numbers_that_matter(scenario: Scenario) -> set[str]:
    """The keys of the numbers that some group lives by, and that could have another value."""
    rest = [key for key in scenario.numbers if not key.startswith(_READ_BY_GROUPS)]
    groups = scenario.group_keys.own
    replaced = set.intersection(*({*group.founders} for group in groups))
    return {*_in_force(scenario), *(key for key in rest if _matters(scenario, key))} - replaced


def _in_force(scenario: Scenario) -> Iterator[str]:
    """The keys whose numbers reach some group, and are of a parameter that it uses.

    Each number is replaced by its place in a list, so the groups' own tables show whose they took.
    """
    keys = [key for key in scenario.numbers if key.startswith(_READ_BY_GROUPS)]
    marked = with_numbers(scenario.document(), {key: place for place, key in enumerate(keys)})
    settings = validated(ScenarioSettings, marked)
    groups = replace(scenario, settings=settings).group_keys
    _, firsts = np.unique(groups.which, return_index=True)
    for group, first in zip(groups.own, firsts, strict=True):
        environment = _environment_of(scenario, first)
        used = {*environment.constants, *environment.varying}
        tables = group.tables(settings)
        tables["life_cycle"] = {k: v for k, v in tables["life_cycle"].items() if k in used}
        yield from (keys[int(place)] for place in numbers_of(tables | group.founders).values())


def _environment_of(scenario: Scenario, group: int) -> Environment:
    environment = scenario.parts.environment
    if isinstance(environment, GroupEnvironment):
        return environment.distinct[environment.which.flat[group]]
    return environment


def _matters(scenario: Scenario, key: str) -> bool:
    settings, environment = scenario.settings, scenario.parts.environment
    genetics, traits = settings.genetics, settings.traits.values()
    if key in _CLONAL and genetics.ploidy == 1:
        return False
    match key.split("."):
        case ["environment", "autocorrelation"]:
            return any(one.sequence is None for one in environment.sources)
        case [_, "synchrony"]:
            # Data that is matched by year has the synchrony that was observed.
            return any(not one.calendar and one.sequence is None for one in environment.sources)
        case ["landscape", "dispersal_cost"]:
            return "dispersal" in settings.traits
        case ["genetics", "ploidy"]:
            return not fault_with(scenario, with_tied(scenario, key, 3 - genetics.ploidy))
        case ["genetics", "loci"]:
            is_used = any(trait.loci is None for trait in traits)
            return is_used and not fault_with(scenario, {key: genetics.loci + 1})
        case ["genetics", "dominance"]:
            return any(trait.dominance is None for trait in traits)
        case ["genetics", "recombination"]:
            loci = [trait.loci or genetics.loci for trait in traits]
            between = len(loci) > 1 and genetics.recombination_between_traits is None
            return not any(trait.positions for trait in traits) and (max(loci) > 1 or between)
        case ["genetics", "selfing"]:
            return genetics.sexes != "separate"
        case ["population", "size"] | ["traits", _, "initial" | "initial_sd"] if (
            scenario.stored_founders
        ):
            return False
        case ["traits", name, "initial"]:
            return not scenario.types or any(name not in one.traits for one in scenario.types)
        case ["traits", name, "mutation_sd" | "initial_sd"]:
            return not settings.traits[name].allele_effect
    return True
