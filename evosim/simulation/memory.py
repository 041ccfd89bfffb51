"""How a run holds its population, and how much of it fits in memory."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from evosim.common.errors import EvosimError, InputError
from evosim.common.limits import advice_on_sharing, usable_bytes
from evosim.compiled.tracing import trace
from evosim.genetics.genes import mutation_hazards
from evosim.scenario.scenario import Scenario
from evosim.simulation import clones, clones_in_groups, individuals, individuals_in_groups
from evosim.simulation.founders import different_founders, founder_genotypes
from evosim.simulation.population import HEADROOM, MOST_INDIVIDUALS, MOST_ROWS
from evosim.simulation.rates import terms_of

# With more of the young mutating, counts are slower than individuals.
_MOST_MUTANTS_COUNTED = 0.15
# A member, its size and its mark in the pool.
_BYTES_OF_A_MEMBER = 17
# Work space is held twice as it is enlarged, and normals many times as they are correlated.
_WORDS_OF_A_GROUP, _COPIES_OF_ROUTES, _COPIES_OF_NORMALS = 64, 8, 8
_MOST_DOUBLINGS = 64
# A listed number is held twice as its table is made.
_BYTES_LISTED = 16
_TRIAL_SIZE = individuals.BLOCK
_BYTES_PER_AGENT = 2000


def counts_clones(scenario: Scenario) -> bool:
    """Whether a run holds its clones as counts. If not, it follows each individual."""
    settings, architecture = scenario.settings, scenario.parts.architecture
    if settings.engine == "agents" or settings.record.follows_births:
        return False
    if not architecture.shares_genomes:
        return False
    few = most_genotypes(scenario) <= _MOST_MUTANTS_COUNTED * scenario.founder_count
    return few or mutant_share(scenario) <= _MOST_MUTANTS_COUNTED


def why_not_counted(scenario: Scenario) -> str:
    """A sentence for an error, if it is the records that keep clones from being counted."""
    record = scenario.settings.record
    if not (record.follows_births and scenario.parts.architecture.shares_genomes):
        return ""
    key = "genealogy" if record.genealogy else "effective_size"
    return f" Or set record.{key} to false: with it, clones cannot be held as counts."


def year_of(scenario: Scenario) -> ModuleType:
    """The module that has a scenario's compiled year, as `run_years`, and its `Work`."""
    if scenario.parts.groups:
        return clones_in_groups if counts_clones(scenario) else individuals_in_groups
    return clones if counts_clones(scenario) else individuals


def founder_clones(scenario: Scenario) -> int:
    """How many clones the founders' genotypes make, once they have spread to every patch."""
    groups = scenario.parts.groups
    spread = different_founders(scenario) * groups.count if groups and groups.dispersal.any() else 0
    return max(founder_genotypes(scenario), spread)


def most_genotypes(scenario: Scenario) -> float:
    """How many haploid genotypes there can ever be. Only two-allele loci set a limit.

    A genotype counts once for each group that it can reach.
    """
    architecture = scenario.parts.architecture
    mutating = np.flatnonzero(mutation_hazards(architecture))
    if len(mutating) > _MOST_DOUBLINGS or not np.isin(mutating, architecture.two_allele_loci).all():
        return math.inf
    return founder_clones(scenario) * 2.0 ** len(mutating)


def mutant_share(scenario: Scenario) -> float:
    """The share of the young that carry a new mutation."""
    return -math.expm1(-mutation_hazards(scenario.parts.architecture).sum())


def bytes_per_member(scenario: Scenario) -> float:
    """The peak memory for each clone or individual, reached as arrays are enlarged."""
    parts = _, rules, environment, architecture, _ = scenario.parts
    if scenario.settings.engine == "agents":
        return _BYTES_PER_AGENT + 2 * architecture.genome_bytes
    work = year_of(scenario).Work
    # Arrays are of a size that goes as the capacity, and of a constant size besides.
    terms = terms_of(trace(rules, environment), rules.moves_dormant)
    small, large = (_bytes_in(work.empty(parts, terms, n * _TRIAL_SIZE)) for n in (1, 2))
    in_census = architecture.genome_bytes + 8 * rules.trait_count + _BYTES_OF_A_MEMBER
    return HEADROOM * (large - small) / _TRIAL_SIZE + (1 + HEADROOM) * in_census


def bytes_of_groups(scenario: Scenario) -> float:
    """The peak memory that groups take however few they hold: their weather, above all."""
    _, rules, environment, _, groups = scenario.parts
    if not groups:
        return 0.0
    a_year = (
        2 * groups.count * len(environment.ranges) + _COPIES_OF_NORMALS * environment.normal_count
    )
    routes = _COPIES_OF_ROUTES * groups.species_count * len(groups.routes.source)
    return 8.0 * (
        environment.block_years * a_year
        + routes
        + groups.count * (_WORDS_OF_A_GROUP + 2 * rules.sum_count)
    )


def _bytes_in(value: Any) -> int:
    if isinstance(value, tuple):
        return sum(map(_bytes_in, {id(field): field for field in value}.values()))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def members_that_fit(scenario: Scenario, memory: float) -> int:
    """The most clones, or else adults and young, that one year may hold."""
    memory = max(memory - bytes_of_groups(scenario), 0)
    return int(min(memory / bytes_per_member(scenario), MOST_ROWS / HEADROOM))


def room_to_grow(scenario: Scenario, memory: float | None = None) -> int:
    """How many members fit in `memory`, or in what is free. Too many founders are refused."""
    room, counted = members_that_fit(scenario, memory or usable_bytes()), counts_clones(scenario)
    if (founder_genotypes(scenario) if counted else scenario.founder_count) > room:
        place = "population.size sums to" if scenario.has_groups else "population.size is"
        place = "population.from holds" if scenario.stored_founders else place
        what = "that differ in genotype" if counted else "individuals"
        raise InputError(
            f"{place} {scenario.founder_count:,}, but memory holds only about {room:,} {what}. "
            f"Lower it, or genetics.loci.{why_not_counted(scenario)}{advice_on_sharing()}"
        )
    return room


def check_listable(scenario: Scenario, size: int) -> None:
    """Refuse to list more individuals than memory holds, as counts may well stand for."""
    if (needed := size * _BYTES_LISTED * (scenario.parts.rules.trait_count + 2)) > usable_bytes():
        raise EvosimError(
            f"A row for each of {size:,} individuals needs about {readable(needed)}, which is more "
            "than is free. Use the means in datacollector, or the samples that evosim.run records."
        )


def explosion(
    needed: float, room: int, *, year: int, replicate: int, counted: bool = False
) -> EvosimError:
    """The error for a population that has outgrown memory."""
    return EvosimError(
        f"The population exploded: in year {year}, replicate {replicate} would hold {needed:.3g} "
        f"{'different clones or more' if counted else 'individuals'}, and memory holds about "
        f"{room:.3g}. Set population.ceiling, strengthen the crowding, "
        f"{'lower the mutation rate, ' * counted}or use fewer workers."
        f"{advice_on_sharing()}"
    )


def uncountable(size: float, *, year: int, replicate: int) -> EvosimError:
    """The error for clones that have outgrown whole numbers."""
    return EvosimError(
        f"The population exploded: in year {year}, replicate {replicate} would hold {size:.3g} "
        f"individuals, and at most {MOST_INDIVIDUALS:.3g} can be counted. Set population.ceiling, "
        "or strengthen the crowding."
    )


def readable(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size < 1e15 else f"{size / 1e9:.2g} GB"
