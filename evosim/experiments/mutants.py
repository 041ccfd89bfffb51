"""A cohort of rare mutants, living through the years of a resident population.

The carriers of the mutant allele wake, survive, mate and inherit by the simulation's own steps.
They feel the residents' crowding and mate with residents, but add nothing to either, so they stay
rare however many they are. After each year the cohort is brought back to its size by culling or
copying at random. Its growth then counts every lineage, and not only those that last.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import compiled, inlined, jitable
from evosim.compiled.expectation import BIRTHS, add_active
from evosim.compiled.random_words import uniform, word
from evosim.compiled.rules import FAULT, Rules
from evosim.genetics.architecture import EFFECT, Architecture, GeneticOptions
from evosim.genetics.inheritance import inherit, set_trait
from evosim.genetics.pool import Pool, make_room
from evosim.life_cycles.interface import Year
from evosim.simulation import fates, mating
from evosim.simulation.founders import Census
from evosim.simulation.population import ROW, Groups, Population
from evosim.simulation.year import poisson

_ACTIVITY, _SURVIVAL, _PARENTS, _OWN_STAGES, _SIRED_STAGES, _MEIOSIS, _REFILL = range(7)


class ResidentYears(NamedTuple):
    """What a mutant needs to know of the residents, year by year."""

    weather: np.ndarray
    census: np.ndarray
    active: np.ndarray  # year, stage
    breeding: np.ndarray


class _Cohort(NamedTuple):
    """The mutant allele is a 1 at the genome's first locus, where a resident has 0."""

    population: Population
    pool: Pool
    size: int
    # The traits of a carrier of one copy and of two, before deviations and bounds.
    genotypes: np.ndarray
    # The pool's row for a typical resident, who is the mate of all.
    resident: int


def follow_mutants(
    rules: Rules,
    architecture: Architecture,
    residents: ResidentYears,
    resident: np.ndarray,
    genotypes: np.ndarray,
    size: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """The cohort's log growth in each year, before any ceiling; −∞ from a year that leaves none."""
    genomes = np.zeros((2, architecture.genome_length), dtype=EFFECT)
    genomes[0, 0] = 1
    # The resident comes just after the census. Every stage is present at first, as in the theory.
    rows, stages = np.array([0] * size + [1], ROW), np.arange(size + 1) % rules.stage_count
    founders = Census(genomes, rows, stages).developed(architecture, generator)
    # Room for the cohort, for the young that are created, and for chance in their number.
    capacity = (2 + architecture.ploidy) * size
    population = Population.empty(architecture, rules, capacity=capacity, may_group=False)
    population.holding(founders.rows, founders.stages).state["size"] = size
    traits = np.tile(resident, (len(founders.genomes), 1))
    pool = Pool.holding(founders.genomes, traits, capacity=capacity)
    cohort = _Cohort(population, pool, size, np.array(genotypes, float), int(founders.rows[-1]))

    log_growth, faults = np.full(len(residents.census), -np.inf), np.zeros(1, dtype=FAULT)
    key = generator.integers(2**64, dtype=np.uint64)
    kernel = compiled(_follow, rules)
    kernel(rules, architecture, cohort, residents, log_growth, faults, key, generator)
    if faults[0]["found"]:
        raise rules.error(faults[0], pool.traits, when="among the mutants")
    return log_growth


def _follow(
    rules: Rules,
    architecture: Architecture,
    cohort: _Cohort,
    residents: ResidentYears,
    log_growth: np.ndarray,
    faults: np.ndarray,
    cohort_key: Any,
    generator: np.random.Generator,
) -> None:
    fault: Any = faults[0]
    population, pool, options = cohort.population, cohort.pool, architecture.options
    for t in range(len(log_growth)):
        key, breeding = word(cohort_key, t), residents.breeding[t]
        year = rules.read_year(residents.weather, t, residents.census[t])
        # In a year when no resident is active, each mutant is crowded only by itself.
        crowding, alone = breeding.crowding, not residents.active[t].any()
        _express(architecture, options, cohort)
        _, active, survivors = fates.wake_individuals(
            rules, population, pool, year, word(key, _ACTIVITY), fault
        )
        survival_key = word(key, _SURVIVAL)
        survivors, _, birth_stage = fates.live(
            rules, population, active, pool, survivors, year, crowding, survival_key, fault, alone
        )
        if fault.found:
            return

        own, born, uncreated = _conceive(
            architecture.ploidy, options, cohort, active, breeding, key, generator
        )
        mothers, fathers = population.mothers[:born], population.fathers[:born]
        young = slice(survivors, survivors + born)
        if rules.stage_count > 1:
            stages, stage_key = population.stages[1, young], word(key, _OWN_STAGES)
            mine = stages[:own]
            fates.place_young(
                rules, active, pool, mothers, mine, birth_stage, year, crowding, stage_key, alone
            )
            _place_sired_young(rules, cohort, residents, t, year, stages[own:], key, fault)
        carrying = _mate(options, cohort, active, own, mothers, fathers, breeding.sires > 0, key)
        make_room(pool, population.rows[0, : cohort.size + 1], born)
        rows, meiosis_key = population.rows[1, young], word(key, _MEIOSIS)
        inherit(architecture, options, pool, rows, mothers, fathers, meiosis_key, generator)

        created = _keep_carriers(architecture.ploidy, cohort, survivors, born)
        carriers = created + poisson(generator, uncreated * carrying)
        if survivors + carriers == 0:
            return
        # The half takes out the bias in the logarithm of a small count.
        log_growth[t] = math.log((survivors + carriers + 0.5) / cohort.size)
        _refill(cohort, survivors, created, carriers, uniform(key, _REFILL))


@inlined
def _copies(ploidy: int, pool: Pool, row: int) -> int:
    """How many copies of the mutant allele a genome has."""
    return int(pool.genomes[row, 0] + (pool.genomes[row, 1] if ploidy == 2 else 0))


@jitable
def _express(architecture: Architecture, options: GeneticOptions | None, cohort: _Cohort) -> None:
    """Give each carrier its genotype's traits, with its own non-heritable deviations."""
    pool = cohort.pool
    for row in cohort.population.rows[0, : cohort.size]:
        genotype = _copies(architecture.ploidy, pool, row) - 1
        for trait in range(len(architecture.initial)):
            value = cohort.genotypes[genotype, trait]
            if options is not None and options.first_deviation >= 0:
                value += pool.genomes[row, options.first_deviation + trait]
            set_trait(architecture, pool, row, trait, value)


@jitable
def _conceive(
    ploidy: int,
    options: GeneticOptions | None,
    cohort: _Cohort,
    active: Groups,
    breeding: Any,
    key: Any,
    generator: np.random.Generator,
) -> tuple[int, int, float]:
    """Choose mothers for the carriers' own young, then fathers for those that they sire.

    A cohort can have far more young than it has places, so only a sample is created. Returns the
    number of its own in the sample, the sample's size, and the expected number beyond it.
    """
    population = cohort.population
    scores = population.scores[: len(active.rows)]
    everyone = mating.fecundities(scores)
    _, fathers = mating.score_parents(options, population, cohort.pool, active.rows, everyone)
    # Summed afresh, since a mutant mother needs a resident male and not a mutant one.
    mothers = mating.fecundities(scores)
    selfing, separate_sexes = 0.0, False
    if options is not None:
        selfing, separate_sexes = options.selfing, options.separate_sexes
    own, sired = 0.0 if separate_sexes and not breeding.sires else mothers.total, 0.0
    if ploidy == 2 and breeding.young:
        sired = (1 - selfing) * breeding.young * fathers.total / breeding.sires

    sampled = ploidy * cohort.size / max(own + sired, ploidy * cohort.size)
    room = len(population.mothers) - cohort.size - 1
    own_born = int(min(poisson(generator, sampled * own), room))
    born = int(min(own_born + poisson(generator, sampled * sired), room))
    mating.pair_parents(
        options,
        population,
        population.mothers[:own_born],
        population.fathers[own_born:born],
        len(scores),
        (mothers, fathers),
        word(key, _PARENTS),
    )
    return own_born, born, (1 - sampled) * (own + sired)


@jitable
def _place_sired_young(
    rules: Rules,
    cohort: _Cohort,
    residents: ResidentYears,
    t: int,
    year: Year,
    stages: np.ndarray,
    key: Any,
    fault: Any,
) -> None:
    """Give stages to the young of resident mothers, in the shares that residents' young have."""
    row, crowding = cohort.resident, residents.breeding[t].crowding
    traits, born = rules.read_traits(cohort.pool.traits, row), cohort.population.thresholds
    for to in range(rules.stage_count):
        born[to] = 0.0
    for stage in range(rules.stage_count):
        active = residents.active[t, stage]
        if active and len(stages):
            add_active(rules, traits, stage, active, year, crowding, BIRTHS, born, row, fault)
    # If only those who deviate from the typical resident bred, their young take the first stage.
    born[0] += not born.any()
    aliases, stage_key = cohort.population.aliases, word(key, _SIRED_STAGES)
    mating.choose_parents(stages, stages[:0], born, mating.fecundities(born), aliases, stage_key)


@jitable
def _mate(
    options: GeneticOptions | None,
    cohort: _Cohort,
    active: Groups,
    own: int,
    mothers: np.ndarray,
    fathers: np.ndarray,
    has_sires: bool,
    key: Any,
) -> float:
    """Turn the parents into rows of the pool, with the resident as each one's mate.

    Returns the share of their young that are expected to carry the allele.
    """
    for child in range(len(mothers)):
        mothers[child] = active.rows[mothers[child]] if child < own else cohort.resident
    if not len(fathers):
        return 1.0
    for child in range(len(fathers)):
        # With no resident to mate with, a hermaphrodite fertilises itself.
        mate = cohort.resident if has_sires else mothers[child]
        fathers[child] = mate if child < own else active.rows[fathers[child]]
    mating.self_fertilise(options, mothers[:own], fathers[:own], word(key, _PARENTS))
    lacking = 0.0
    for child in range(len(fathers)):
        egg, sperm = (
            _copies(2, cohort.pool, mothers[child]),
            _copies(2, cohort.pool, fathers[child]),
        )
        lacking += (2 - egg) * (2 - sperm) / 4
    return 1 - lacking / len(fathers)


@jitable
def _keep_carriers(ploidy: int, cohort: _Cohort, survivors: int, born: int) -> int:
    """Drop the young that did not inherit the allele, and return how many are left."""
    rows, stages, end = cohort.population.rows[1], cohort.population.stages[1], survivors
    for child in range(survivors, survivors + born):
        rows[end], stages[end] = rows[child], stages[child]
        end += _copies(ploidy, cohort.pool, rows[child]) > 0
    return end - survivors


@jitable
def _refill(cohort: _Cohort, survivors: int, created: int, young: float, start: float) -> None:
    """Make the next census of evenly spaced survivors and young, by systematic sampling.

    The young that were `created` stand for all the `young`.
    """
    rows, stages = cohort.population.rows, cohort.population.stages
    spacing, scale = (survivors + young) / cohort.size, created / max(young, 1.0)
    for i in range(cohort.size):
        place = (i + start) * spacing
        place = min(place, survivors) + max(place - survivors, 0.0) * scale
        chosen = min(int(place), survivors + created - 1)
        rows[0, i], stages[0, i] = rows[1, chosen], stages[1, chosen]
