"""A cohort of rare mutants, living through the years of a resident population.

The carriers of the mutant allele wake, survive, mate and inherit by the simulation's own steps.
They feel the residents' crowding and mate with residents, but add nothing to either, so they stay
rare however many they are. After each year the cohort is brought back to its size by culling or
copying at random. Its growth then counts every lineage, and not only those that last.

A cohort can have far more young than it has places, so only a sample of them is created. The sample
is stratified by stage and by parent's role, or chance would often lose a stage that few enter.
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
from evosim.simulation.year import poisson, to_rows

_ACTIVITY, _SURVIVAL, _PARENTS, _MEIOSIS, _REFILL, _FIRST_STRATUM = range(6)
# Each stratum's sample has this many young to spare, so that it holds a carrier however small.
_SPARE_YOUNG = 32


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
    # The share of residents' young that enters each stage, as do those that carriers sire.
    birth_shares: np.ndarray
    # Each active carrier's score as a father, and a copy of scores for drawing parents from.
    sire_scores: np.ndarray
    scratch: np.ndarray
    # The next census is the survivors, then each stratum of young. For each, these hold the running
    # totals of the carriers that were created, and of those that they stand for.
    created: np.ndarray
    represented: np.ndarray


class _Births(NamedTuple):
    """One stratum of a year's young: those of one stage that carriers bear, or else sire."""

    stratum: int
    stage: int
    as_mothers: bool
    young_per_score: float
    # The share of the young that is created.
    sampled: float
    has_resident_sires: bool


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
    rows, stages = np.array([0] * size + [1], ROW), np.arange(size + 1) * rules.stage_count // size
    founders = Census(genomes, rows, stages).developed(architecture, generator)
    # Room for the cohort, for the young that are created, and for chance in their number.
    strata = 2 * rules.stage_count
    capacity = (2 + architecture.ploidy) * size + strata * _SPARE_YOUNG
    population = Population.empty(architecture, rules, capacity=capacity, may_group=False)
    population.holding(founders.rows, founders.stages).state["size"] = size
    traits = np.tile(resident, (len(founders.genomes), 1))
    pool = Pool.holding(founders.genomes, traits, capacity=capacity)
    cohort = _Cohort(
        population=population,
        pool=pool,
        size=size,
        genotypes=np.array(genotypes, float),
        resident=int(founders.rows[-1]),
        birth_shares=np.empty(rules.stage_count),
        sire_scores=np.empty(size),
        scratch=np.empty(size),
        created=np.zeros(strata + 2, int),
        represented=np.zeros(strata + 2),
    )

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
        survivors, fecundities, birth_stage = fates.live(
            rules, population, active, pool, survivors, year, crowding, survival_key, fault, alone
        )
        if fault.found:
            return

        cohort.created[1], cohort.represented[1] = survivors, survivors
        make_room(pool, population.rows[0, : cohort.size + 1], len(pool.held) - cohort.size - 1)
        borne, sired, sampled = _plan_births(
            architecture.ploidy, options, cohort, active, fecundities, breeding
        )
        _place_residents_young(rules, cohort, residents, t, year, fault)
        for stratum in range(2 * rules.stage_count):
            to, as_mothers = stratum // 2, stratum % 2 == 1
            if not as_mothers:
                young_per_score = sired * cohort.birth_shares[to]
            elif birth_stage == fates.SEVERAL_STAGES:
                _score_mothers(rules, options, cohort, active, to, year, crowding, alone)
                young_per_score = borne
            else:
                young_per_score = borne if to == birth_stage else 0.0
            births = _Births(stratum, to, as_mothers, young_per_score, sampled, breeding.sires > 0)
            _add_young(architecture, options, cohort, active, births, key, generator)
        if cohort.represented[-1] == 0:
            return
        # The half takes out the bias in the logarithm of a small count.
        log_growth[t] = math.log((cohort.represented[-1] + 0.5) / cohort.size)
        _refill(cohort, uniform(key, _REFILL))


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
def _plan_births(
    ploidy: int,
    options: GeneticOptions | None,
    cohort: _Cohort,
    active: Groups,
    everyone: mating.Fecundities,
    breeding: Any,
) -> tuple[float, float, float]:
    """Score the carriers as parents.

    Returns the expected young for a unit of a mother's score and of a father's, and the share of
    the young to create, which is enough to fill their places.
    """
    population = cohort.population
    scores = population.scores[: len(active.rows)]
    _, fathers = mating.score_parents(options, population, cohort.pool, active.rows, everyone)
    sire_scores = population.sire_scores if len(population.sire_scores) else scores
    for i in range(len(scores)):
        cohort.sire_scores[i] = sire_scores[i]
    selfing, separate_sexes = 0.0, False
    if options is not None:
        selfing, separate_sexes = options.selfing, options.separate_sexes
    borne, sired = 0.0 if separate_sexes and not breeding.sires else 1.0, 0.0
    if ploidy == 2 and breeding.young:
        sired = (1 - selfing) * breeding.young / breeding.sires
    young = borne * mating.fecundities(scores).total + sired * fathers.total
    # About half of a diploid's young carry the allele.
    return borne, sired, cohort.size / max(cohort.created[1] + young / ploidy, cohort.size)


@jitable
def _place_residents_young(
    rules: Rules, cohort: _Cohort, residents: ResidentYears, t: int, year: Year, fault: Any
) -> None:
    """Fill in `birth_shares`, from the expected young of a typical resident in each stage."""
    row, crowding = cohort.resident, residents.breeding[t].crowding
    traits, born = rules.read_traits(cohort.pool.traits, row), cohort.birth_shares
    for to in range(rules.stage_count):
        born[to] = 0.0
    for stage in range(rules.stage_count):
        active = residents.active[t, stage]
        if active:
            add_active(rules, traits, stage, active, year, crowding, BIRTHS, born, row, fault)
    # If only those who deviate from the typical resident bred, their young take the first stage.
    born[0] += not born.any()
    total = born.sum()
    for to in range(rules.stage_count):
        born[to] /= total


@jitable
def _score_mothers(
    rules: Rules,
    options: GeneticOptions | None,
    cohort: _Cohort,
    active: Groups,
    to: int,
    year: Year,
    crowding: float,
    alone: bool,
) -> None:
    """Score the carriers as mothers of young in stage `to` alone."""
    population, scores = cohort.population, cohort.population.scores[: len(active.rows)]
    for i, row in enumerate(active.rows):
        traits, stage = rules.read_traits(cohort.pool.traits, row), int(active.stages[i])
        felt = rules.weight(traits, stage, year) if alone else crowding
        scores[i] = rules.fecundity(traits, stage, to, year, felt)
    mating.score_parents(options, population, cohort.pool, active.rows, mating.fecundities(scores))


@jitable
def _add_young(
    architecture: Architecture,
    options: GeneticOptions | None,
    cohort: _Cohort,
    active: Groups,
    births: _Births,
    year_key: Any,
    generator: np.random.Generator,
) -> None:
    """Create a sample of one stratum's young, and add those that inherit the allele."""
    population, key = cohort.population, word(year_key, _FIRST_STRATUM + births.stratum)
    scores = cohort.scratch[: len(active.rows) if births.young_per_score else 0]
    for i in range(len(scores)):
        scores[i] = population.scores[i] if births.as_mothers else cohort.sire_scores[i]
    summary = mating.fecundities(scores)
    expected = births.young_per_score * summary.total
    in_sample = min(expected, births.sampled * expected + _SPARE_YOUNG)
    start = end = cohort.created[births.stratum + 1]
    room = len(population.mothers) - max(start, cohort.size + 1 + cohort.pool.ledger[0].claimed)
    born, beyond = int(min(poisson(generator, in_sample), room)), 0.0
    if born:
        parents, mates = population.mothers[:born], population.fathers[:born]
        mating.choose_parents(parents, mates[:0], scores, summary, population.aliases, key)
        carrying = _mate(options, cohort, active, births, parents, mates, word(key, _PARENTS))
        rows, meiosis_key = population.rows[1, start : start + born], word(key, _MEIOSIS)
        inherit(architecture, options, cohort.pool, rows, parents, mates, meiosis_key, generator)
        for row in rows:
            population.rows[1, end], population.stages[1, end] = row, births.stage
            end += _copies(architecture.ploidy, cohort.pool, row) > 0
        beyond = poisson(generator, (expected - in_sample) * carrying) if end > start else 0.0
    cohort.created[births.stratum + 2] = end
    before = cohort.represented[births.stratum + 1]
    cohort.represented[births.stratum + 2] = before + (end - start) + beyond


@jitable
def _mate(
    options: GeneticOptions | None,
    cohort: _Cohort,
    active: Groups,
    births: _Births,
    parents: np.ndarray,
    mates: np.ndarray,
    key: Any,
) -> float:
    """Turn the parents into rows of the pool, and give each diploid the resident as its mate.

    Returns the share of their young that are expected to carry the allele.
    """
    to_rows(parents, active.rows)
    for child in range(len(mates)):
        # With no resident to mate with, a hermaphrodite fertilises itself.
        mates[child] = cohort.resident if births.has_resident_sires else parents[child]
    if births.as_mothers:
        mating.self_fertilise(options, parents, mates, key)
    lacking = 0.0
    for child in range(len(mates)):
        own, other = _copies(2, cohort.pool, parents[child]), _copies(2, cohort.pool, mates[child])
        lacking += (2 - own) * (2 - other) / 4
    return 1 - lacking / len(parents)


@jitable
def _refill(cohort: _Cohort, start: float) -> None:
    """Make the next census of evenly spaced survivors and young, by systematic sampling."""
    rows, stages = cohort.population.rows, cohort.population.stages
    created, represented, part = cohort.created, cohort.represented, 0
    spacing = represented[-1] / cohort.size
    for i in range(cohort.size):
        place = (i + start) * spacing
        while represented[part + 1] <= place and represented[part + 1] < represented[-1]:
            part += 1
        share = (place - represented[part]) / (represented[part + 1] - represented[part])
        count = created[part + 1] - created[part]
        chosen = created[part] + min(int(share * count), count - 1)
        rows[0, i], stages[0, i] = rows[1, chosen], stages[1, chosen]
