"""Share out memory among the workers, and refuse at once a run that cannot fit."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from evosim.common.errors import EvosimError, InputError, warn
from evosim.common.extras import needed
from evosim.common.limits import usable_bytes
from evosim.compiled.planning import young_of_founders
from evosim.environment.weather import Weather
from evosim.running.ancestry_budget import AncestryBytes, bytes_of_ancestry, too_large_a_genealogy
from evosim.running.group_records import pool_sample, sampled_pools
from evosim.running.recorder import MOST_SNAPSHOTS, SNAPSHOT_SAMPLE
from evosim.scenario.groups import Groups
from evosim.scenario.scenario import Scenario
from evosim.scenario.sweeps import Sweep, describe
from evosim.simulation.memory import (
    bytes_of_groups,
    bytes_per_member,
    counts_clones,
    founder_clones,
    members_that_fit,
    most_genotypes,
    mutant_share,
    readable,
    why_not_counted,
)

_YEARS_LOOKED_AT, _GROUPS_LOOKED_AT, _GROUP_YEARS_LOOKED_AT = 64, 16, 64
_BYTES_PER_MEMBER, _BYTES_OF_A_COUNT, _BYTES_OF_A_GROUP = 6, 8, 4
# Records are held once by replicate, once joined, and once more as they are written.
_COPIES_OF_RECORDS = 3
# A population that fluctuates needs room beyond its usual peak.
_SAFETY_FACTOR = 3


class Budget(NamedTuple):
    """How many workers to use, and the bytes that each may take."""

    workers: int
    memory_each: float
    # The cases of a sweep that cannot fit, by number.
    refused: Mapping[int, EvosimError] = MappingProxyType({})
    # The threads that each worker may use for one large population.
    threads: int = 1


class _Case(NamedTuple):
    scenario: Scenario
    # The members of a good year.
    peak: float
    ancestry: AncestryBytes


def plan_run(sweep: Sweep, workers: int | None) -> Budget:
    """The budget of a run, with fewer workers if memory would not hold a population for each.

    With `workers` None they are on other machines, and this one holds only what they record.
    """
    memory, scenarios = usable_bytes(), sweep.scenarios
    if workers and any(scenario.settings.record.genealogy for scenario in scenarios):
        needed("tskit", "record.genealogy")
    cases = [_Case(one, _usual_peak(one), bytes_of_ancestry(one)) for one in scenarios]
    refused: dict[int, EvosimError] = {}
    for number, case in enumerate(cases):
        if workers and (refusal := _too_large_a_run(case, memory)):
            if len(refused) == len(scenarios) - 1:
                raise refusal
            warn(f"The case {describe(sweep.cases[number].parameters)} is left out. {refusal}")
            refused[number] = refusal
    fitting = [case for number, case in enumerate(cases) if number not in refused]
    replicates = sum(case.scenario.settings.replicates for case in fitting)
    # The cases of a sweep are padded to the longest.
    records = len(scenarios) * max(_bytes_of_records(one, peak) for one, peak, _ in fitting)
    if records > memory:
        raise InputError(
            f"The records of {replicates:,} replicates need about {readable(records)}, but "
            f"{readable(memory)} of memory is free. "
            "Raise record_every, or lower years or replicates."
        )
    stored = (one.settings.replicates * ancestry.of_sample for one, _, ancestry in fitting)
    trees = _COPIES_OF_RECORDS * sum(stored)
    if (records := records + trees) > memory:
        raise InputError(
            f"The genealogies of {replicates:,} replicates need up to {readable(trees)}, but "
            f"{readable(memory)} of memory is free. Lower record.final_sample or replicates."
        )
    finals = sum(map(_bytes_of_final_populations, fitting))
    memory -= records + finals
    if memory < 0 or (workers and any(_too_large_a_run(case, memory) for case in fitting)):
        raise InputError(
            f"The final populations of {replicates:,} replicates need about {readable(finals)}, "
            "more than is free. Set record.final_population = false."
        )
    if not workers:
        return Budget(1, 0.0)
    # Agents hold the interpreter's lock, so threads would only slow them.
    if all(scenario.settings.engine == "agents" for scenario in scenarios):
        workers = 1
    most = min(workers, replicates)
    budgets = (_shared_out(one, memory, peak, most, more.working) for one, peak, more in fitting)
    budget = min(budgets, key=lambda budget: budget.workers)
    return budget._replace(refused=refused, threads=workers // budget.workers)


def plan_trials(scenario: Scenario, workers: int) -> Budget:
    """The budget of an experiment, which records next to nothing."""
    memory, peak = usable_bytes(), _usual_peak(scenario)
    if refusal := _too_large(scenario, memory, peak):
        raise refusal
    return _shared_out(scenario, memory, peak, workers)


def _too_large_a_run(case: _Case, memory: float) -> InputError | None:
    scenario, peak, ancestry = case
    if refusal := _too_large(scenario, memory, peak):
        return refusal
    population = peak * bytes_per_member(scenario) if ancestry.working else 0
    return too_large_a_genealogy(scenario, ancestry, memory - population)


def _too_large(scenario: Scenario, memory: float, peak: float) -> InputError | None:
    if peak <= (room := members_that_fit(scenario, memory)):
        return None
    size = f"population.size is {scenario.settings.population.size:,}"
    if groups := scenario.parts.groups:
        size = f"{scenario.founder_count:,} founders in {groups.count:,} groups"
    if counts_clones(scenario):
        return InputError(
            f"This scenario has about {peak:.3g} different clones in a year ({size}), but memory "
            f"holds about {room:.3g}. Lower the size, the capacity, the mutation rates or the "
            "founders' variation."
        )
    return InputError(
        f"This scenario has about {peak:.3g} individuals in a year ({size}), but memory holds "
        f"about {room:.3g}. Lower the size, the capacity or genetics.loci, or set a lower "
        f"population.ceiling.{why_not_counted(scenario)}"
    )


def _bytes_of_final_populations(case: _Case) -> float:
    """The memory for the final populations, counted twice as they are copied when written."""
    scenario, peak, ancestry = case
    genes, settings = scenario.parts.architecture, scenario.settings
    each = _BYTES_PER_MEMBER + _BYTES_OF_A_COUNT * counts_clones(scenario) + genes.genome_bytes
    each += _BYTES_OF_A_GROUP * scenario.has_groups
    whole = peak * each + ancestry.of_population
    return 2 * settings.record.final_population * settings.replicates * whole


def _shared_out(
    scenario: Scenario, memory: float, peak: float, workers: int, besides: float = 0
) -> Budget:
    each = _SAFETY_FACTOR * peak * bytes_per_member(scenario) + bytes_of_groups(scenario)
    fitting = int(memory / (each + besides))
    workers = max(1, min(workers, fitting))
    return Budget(workers, memory / workers)


def _bytes_of_records(scenario: Scenario, peak: float) -> float:
    settings, (_, rules, environment, genes, groups) = scenario.settings, scenario.parts
    per_year = (2 * rules.stage_count + 5) * (rules.trait_count + 1) + len(environment.varying)
    per_year += len(scenario.types) + len(genes.two_allele_loci)
    sampled, per_record, per_individual = SNAPSHOT_SAMPLE, (rules.trait_count + 2) ** 2, 0
    if groups:
        both = groups.count * bool(groups.patches and groups.species)
        # A replicate's tallies of the groups, and the work of pooling them, take room for a time.
        tallied = math.ceil(groups.count / settings.replicates)
        tables = len(groups.patches) + len(groups.species) + both + tallied
        per_year += tables * (1 + 2 * rules.trait_count) + groups.count * len(environment.varying)
        sampled += sampled_pools(groups) * pool_sample(groups, SNAPSHOT_SAMPLE)
        per_record += (sampled_pools(groups) + 2 * groups.species_count + 2) * rules.trait_count**2
        per_individual = 2
    yearly = (settings.years / settings.record_every + 2) * per_year
    snapshots = min(MOST_SNAPSHOTS, settings.years) * sampled * rules.trait_count
    record = settings.record
    genetics = settings.years / (record.genetics_every or settings.years) * per_record
    genetics += MOST_SNAPSHOTS * per_record * bool(groups and not record.genetics_every)
    sample = min(record.final_sample, max(peak, scenario.founder_count))
    final = sample * (rules.trait_count + per_individual + record.genotypes * genes.genome_length)
    return _COPIES_OF_RECORDS * 8.0 * settings.replicates * (yearly + snapshots + genetics + final)


def _usual_peak(scenario: Scenario) -> float:
    """The clones, or else the founders and their young, in a good year. A run watches for more."""
    _, rules, environment, architecture, groups = scenario.parts
    size = float(scenario.founder_count)
    table = Weather(environment, seed=scenario.seed or 0, replicate=0).ahead(0)[:_YEARS_LOOKED_AT]
    if groups:
        young = _young_of_groups(scenario, groups, table, size)
    else:
        by_year = young_of_founders(
            rules, architecture.initial, table, size * scenario.stage_shares
        )
        young = min(_in_a_good_year(by_year), scenario.ceiling)
    if not counts_clones(scenario):
        # Proposals that may be rejected need rows too.
        proposals = 1 + (np.ptp(groups.dispersal, axis=1).max() if groups else 0)
        return size + min(young * proposals, scenario.ceiling)
    # A neutral mutant's clone lasts t generations with a chance of about 2 / t, and then has about
    # t members. It is another clone in each patch that those reach.
    share = mutant_share(scenario)
    longest = min(scenario.settings.years, 1 / share) if share else 1
    reach = min(groups.patch_count, 1 + groups.dispersal.max() * (longest - 1)) if groups else 1
    clones = founder_clones(scenario) + young * share * reach * (1 + math.log(longest / reach))
    return min(clones, most_genotypes(scenario) * rules.stage_count, size + young)


def _in_a_good_year(by_year: np.ndarray) -> float:
    return float(np.quantile([0.0, *by_year], 0.75))


def _young_of_groups(scenario: Scenario, groups: Groups, table: np.ndarray, size: float) -> float:
    """The founders' young in a good year, from a few of the groups, each as if it were alone."""
    sizes = groups.sizes * (size / groups.sizes.sum(dtype=float))
    founded = np.flatnonzero(sizes)
    ordered = founded[np.argsort(sizes.flat[founded], kind="stable")]
    years, young = max(_GROUP_YEARS_LOOKED_AT // min(len(founded), _GROUPS_LOOKED_AT), 1), 0.0
    # The largest of some groups stands for them all.
    for alike in np.array_split(ordered, min(len(founded), _GROUPS_LOOKED_AT)):
        own = np.unravel_index(alike[-1], sizes.shape)
        weather, by_stage = table[:years, own[0], own[1]], sizes[own] * groups.stage_shares[own]
        by_year = young_of_founders(scenario.parts.rules, groups.initial[own], weather, by_stage)
        # Those that leave can fill other patches' ceilings.
        room = math.inf if groups.dispersal.any() else groups.ceilings.flat[alike].sum()
        young += min(_in_a_good_year(by_year) * (sizes.flat[alike].sum() / sizes[own]), room)
    return min(young, scenario.ceiling)
