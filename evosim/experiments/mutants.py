"""A cohort of rare mutants, living through the years of a resident population.

The carriers of the mutant allele wake, survive, mate and inherit by the simulation's own steps.
They feel the residents' crowding and mate with residents, but add nothing to either, so they stay
rare however many they are. After each season the cohort is brought back to its size by culling or
copying at random. Its growth then counts every lineage, and not only those that last.

A cohort can have far more young than it has places, so only a sample of them is created. The sample
is stratified by stage and by parent's role, or chance would often lose a stage that few enter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import competition
from evosim.compiled.batches import FECUNDITY, ROW, STAGE, TO, WEIGHT, Conditions, run_kernel
from evosim.compiled.compiler import kernel
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import uniform, word
from evosim.compiled.rules import FAULT
from evosim.compiled.samplers import LARGEST_MEAN, poisson
from evosim.genetics.architecture import EFFECT
from evosim.genetics.genes import Genes
from evosim.genetics.inheritance import Nursery, inherit
from evosim.genetics.mutation import clipped
from evosim.genetics.pool import Pool, claim
from evosim.scenario.scenario import Parts
from evosim.simulation import fates, mating
from evosim.simulation.breeding import Breeding
from evosim.simulation.census import Census
from evosim.simulation.crowding import Crowding, crowd
from evosim.simulation.rates import SEVERAL_STAGES, Life, Values, read_rate

_ACTIVITY, _SURVIVAL, _REFILL, _FIRST_STRATUM = range(4)
_NUMBER, _PARENTS, _SELFING, _MEIOSIS, _BEYOND = range(5)
# Each stratum's sample has this many young to spare, so that it holds a carrier however small.
_SPARE_YOUNG = 32


class ResidentYears(NamedTuple):
    """What a mutant needs to know of the residents, year by year."""

    weather: np.ndarray
    breeding: Breeding


class _Cohort(NamedTuple):
    """The mutant allele is a 1 at the genome's first locus, where a resident has 0."""

    members: np.ndarray
    pool: Pool
    # The traits of a carrier of one copy and of two, before deviations and bounds.
    genotypes: np.ndarray
    # The pool's row for a typical resident, who is the mate of all.
    resident: int
    # The share of residents' young that enters each stage, as do those that carriers sire.
    birth_shares: np.ndarray
    active: np.ndarray
    # Each active carrier's scores as a mother and as a father.
    scores: np.ndarray
    sire_scores: np.ndarray
    # Room to work in.
    crowding: Crowding
    values: Values
    parents: mating.Parents
    mothers: np.ndarray
    fathers: np.ndarray
    nursery: Nursery
    candidates: np.ndarray
    # The `candidates` for the next census are the survivors, then each stratum of young. For each,
    # these hold running totals of the carriers created, and of those that they stand for.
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
    parts: Parts,
    residents: ResidentYears,
    resident: np.ndarray,
    genotypes: np.ndarray,
    size: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """The cohort's log growth in each year, before any ceiling; −∞ from a year that leaves none."""
    rules, architecture, life = parts.rules, parts.architecture, Life.of(parts)
    genomes = np.zeros((2, architecture.genome_length), dtype=EFFECT)
    genomes[0, 0] = 1
    # The resident comes just after the census. Every stage is present at first, as in the theory.
    rows, stages = np.array([0] * size + [1]), np.arange(size + 1) * rules.stage_count // size
    founders = Census(genomes, rows, stages).developed(architecture, generator)
    # Room for the cohort, for the young that are created, and for chance in their number.
    strata = 2 * rules.stage_count
    capacity = (2 + architecture.ploidy) * size + strata * _SPARE_YOUNG
    traits = np.tile(resident, (len(founders.genomes), 1))
    pool = Pool.holding(founders.genomes, traits, capacity=capacity + size + 1)
    cohort = _Cohort(
        members=(founders.rows | stages << STAGE)[:size],
        pool=pool,
        genotypes=np.array(genotypes, float),
        resident=int(founders.rows[-1]),
        birth_shares=np.empty(rules.stage_count),
        active=np.empty(size, np.int64),
        scores=np.empty(size),
        sire_scores=np.empty(size),
        crowding=Crowding.empty(rules, len(pool.held)),
        values=Values.empty(life.terms, max(size, fates.BATCH)),
        parents=mating.Parents.empty(size),
        mothers=np.empty(capacity, np.int64),
        fathers=np.empty(capacity, np.int64),
        nursery=Nursery.empty(capacity),
        candidates=np.empty(capacity, np.int64),
        created=np.zeros(strata + 2, np.int64),
        represented=np.zeros(strata + 2),
    )

    log_growth, faults = np.full(len(residents.weather), -np.inf), np.zeros(1, dtype=FAULT)
    key, genes = generator.integers(2**64, dtype=np.uint64), Genes.of(architecture)
    run_kernel(_follow, rules, life, genes, cohort, residents, log_growth, faults, key)
    if faults[0]["found"]:
        raise rules.error(faults[0], pool.traits, when="among the mutants")
    return log_growth


@kernel("the simulation of rare mutants")
def _follow(
    life: Life,
    genes: Genes,
    cohort: _Cohort,
    residents: ResidentYears,
    log_growth: np.ndarray,
    faults: np.ndarray,
    cohort_key: Any,
) -> None:
    fault: Any = faults[0]
    pool, size, strata = cohort.pool, len(cohort.members), 2 * life.rates.stage_count
    seasons, past, so_far = life.rates.seasons, residents.breeding, 0.0
    for step in range(len(log_growth) * seasons):
        t, season = divmod(step, seasons)
        key, breeding = word(cohort_key, step), past.totals[t, season]
        year = Conditions(residents.weather[t:], breeding.census, season, cohort.crowding.felt)
        _express(genes, cohort)
        clear(pool.held)
        pool.held[cohort.resident] = 1
        woken, survivors = fates.wake(
            life, pool, cohort.members, year, word(key, _ACTIVITY), cohort.active,
            cohort.candidates, cohort.values, fault,
        )  # fmt: skip
        active = cohort.active[:woken]
        alone = not _feel_residents(life, cohort, active, past, t, year, fault)
        _place_residents_young(life, cohort, past.active[t, season], year, fault)
        for first in range(0, woken, 1 if alone else size):
            survivors += fates.live(
                life, pool.traits, _next_batch(life, cohort, active[first:], alone, year, fault),
                year, word(word(key, _SURVIVAL), first), cohort.scores[first:],
                cohort.candidates[survivors:], cohort.values, fault,
            )  # fmt: skip
        if fault.found:
            return

        cohort.created[1], cohort.represented[1] = survivors, survivors
        borne, sired, sampled = _plan_births(genes, cohort, active, breeding)
        free_row = 0
        for stratum in range(strata):
            to, as_mothers = stratum // 2, stratum % 2 == 1
            if not as_mothers:
                young_per_score = sired * cohort.birth_shares[to]
            elif life.births.only_stage == SEVERAL_STAGES:
                _score_mothers(life, genes, cohort, active, to, year, alone, fault)
                young_per_score = borne
            else:
                young_per_score = borne if to == life.births.only_stage else 0.0
            births = _Births(stratum, to, as_mothers, young_per_score, sampled, breeding.sires > 0)
            own_key = word(key, _FIRST_STRATUM + stratum)
            free_row = _add_young(genes, cohort, active, births, free_row, own_key)
        if cohort.represented[strata + 1] == 0:
            return
        # The half takes out the bias in the logarithm of a small count.
        so_far += math.log((cohort.represented[strata + 1] + 0.5) / size)
        if season == seasons - 1:
            log_growth[t], so_far = so_far, 0.0
        _refill(cohort, uniform(key, _REFILL))


@inlined
def _copies(ploidy: int, pool: Pool, member: int) -> int:
    """How many copies of the mutant allele a member has."""
    genome = pool.genomes[member & ROW]
    return (genome[0] != 0) + (ploidy == 2 and genome[1] != 0)


@jitable
def _express(genes: Genes, cohort: _Cohort) -> None:
    """Give each carrier its genotype's traits, with its own non-heritable deviations."""
    pool, first_deviation = cohort.pool, genes.options.first_deviation
    for i in range(len(cohort.members)):
        row = cohort.members[i] & ROW
        values = cohort.genotypes[_copies(genes.architecture.ploidy, pool, row) - 1]
        for trait in range(len(values)):
            deviation = pool.genomes[row, first_deviation + trait] if first_deviation >= 0 else 0.0
            low, high = genes.architecture.low[trait], genes.architecture.high[trait]
            pool.traits[row, trait] = clipped(values[trait] + deviation, low, high)


@jitable
def _feel_residents(
    life: Life, cohort: _Cohort, active: Any, past: Breeding, t: int, year: Conditions, fault: Any
) -> bool:
    """Give the carriers and their mate the residents' crowding. False if no resident is active."""
    copy(past.crowding[t, year.season], cohort.crowding.sums[0])
    _feel_rivals(cohort.crowding.rivalry, life, cohort, active, past, t, year, fault)
    anyone = False
    for stage in range(life.rates.stage_count):
        anyone |= past.active[t, year.season, stage] > 0
    return anyone


@inlined
def _feel_rivals(
    rivalry: Any,
    life: Life,
    cohort: _Cohort,
    active: Any,
    past: Any,
    t: int,
    year: Conditions,
    fault: Any,
) -> None:
    if rivalry is None:
        return
    rates, members = life.rates, cohort.mothers[: len(active) + 1]
    copy(active, members)
    members[len(active)] = cohort.resident
    points = rivalry.points[: len(members)]
    rivals = past.rivals[t, year.season][: past.totals[t, year.season].rivals]
    competition.place(rates, rivalry, cohort.pool.traits, members, year)
    competition.in_pairs(rates, rivalry, points, rivals, year, rivalry.means, fault)
    competition.feel(rates, rivalry, members, cohort.crowding.sums[0], 0.0)
    # One that is beyond the reach of every resident is crowded only by itself.
    for i in range(len(active)):
        reached = False
        for part in range(rates.sums):
            reached |= rivalry.felt[active[i] & ROW, part] > rates.least[WEIGHT]
        if not reached:
            _next_batch(life, cohort, active[i:], True, year, fault)


@jitable
def _next_batch(
    life: Life, cohort: _Cohort, active: Any, alone: bool, year: Conditions, fault: Any
) -> np.ndarray:
    """The carriers that feel the present crowding: all, or one that is crowded only by itself."""
    if not alone:
        return active
    traits, one = cohort.pool.traits, active[:1]
    crowd(life.rates, cohort.crowding, traits, one, active[:0], year, cohort.values, fault)
    return one


@jitable
def _plan_births(
    genes: Genes, cohort: _Cohort, active: np.ndarray, breeding: Any
) -> tuple[float, float, float]:
    """Score the carriers as parents.

    Returns the expected young for a unit of a mother's score and of a father's, and the share of
    the young to create, which is enough to fill their places.
    """
    options, ploidy, size = genes.options, genes.architecture.ploidy, len(cohort.members)
    mating.score_sexes(options, cohort.pool, active, cohort.scores, cohort.sire_scores)
    borne, sired, young = 0.0 if options.separate_sexes and not breeding.sires else 1.0, 0.0, 0.0
    if ploidy == 2 and breeding.young:
        sired = (1 - options.selfing) * breeding.young / breeding.sires
    for i in range(len(active)):
        young += borne * cohort.scores[i] + sired * cohort.sire_scores[i]
    # About half of a diploid's young carry the allele.
    return borne, sired, size / max(cohort.created[1] + young / ploidy, 1.0 * size)


@jitable
def _place_residents_young(
    life: Life, cohort: _Cohort, active: np.ndarray, year: Conditions, fault: Any
) -> None:
    """Fill in `birth_shares`, from the expected young of a typical resident in each stage."""
    births, born, total = life.births, cohort.birth_shares, 0.0
    member, young = cohort.values.members[:1], cohort.values.first
    clear(born)
    for stage in range(len(active)):
        for cell in range(
            births.first_cell[stage], births.first_cell[stage + 1] * (active[stage] > 0)
        ):
            to = births.cells[cell].to
            member[0] = cohort.resident | stage << STAGE | to << TO
            read_rate(life.rates, FECUNDITY, cohort.pool.traits, member, year, young, fault)
            born[to], total = born[to] + active[stage] * young[0], total + active[stage] * young[0]
    # If only those who deviate from the typical resident bred, their young take the first stage.
    for to in range(len(born)):
        born[to] = born[to] / total if total else 1.0 * (to == 0)


@jitable
def _score_mothers(
    life: Life,
    genes: Genes,
    cohort: _Cohort,
    active: np.ndarray,
    to: int,
    year: Conditions,
    alone: bool,
    fault: Any,
) -> None:
    """Score the carriers as mothers of young in stage `to` alone."""
    members, pool = cohort.values.members, cohort.pool
    for first in range(0, len(active), 1 if alone else len(cohort.members)):
        batch = _next_batch(life, cohort, active[first:], alone, year, fault)
        for i in range(len(batch)):
            members[i] = batch[i] | to << TO
        own, scores = members[: len(batch)], cohort.scores[first:]
        read_rate(life.rates, FECUNDITY, pool.traits, own, year, scores, fault)
    mating.score_sexes(genes.options, pool, active, cohort.scores, cohort.values.first)


@jitable
def _add_young(
    genes: Genes, cohort: _Cohort, active: np.ndarray, births: _Births, free_row: int, key: Any
) -> int:
    """Create a sample of one stratum's young, and add those that inherit the allele.

    They take rows of the pool from `free_row` on. Returns the first that is left.
    """
    parents, count = cohort.parents, len(active) if births.young_per_score else 0
    copy((cohort.scores if births.as_mothers else cohort.sire_scores)[:count], parents.scores)
    mating.summarise(parents.scores[:count], parents.summaries[0])
    expected = births.young_per_score * parents.summaries[0].total
    in_sample = min(expected, births.sampled * expected + _SPARE_YOUNG)
    start = end = cohort.created[births.stratum + 1]
    room = len(cohort.candidates) - max(start, free_row)
    born, beyond = min(poisson(word(key, _NUMBER), in_sample), room), 0.0
    if born > 0:
        mothers = cohort.mothers[:born]
        mates = cohort.fathers[:born]
        young = cohort.candidates[start:][:born]
        mating.prepare(parents, count, born)
        mating.choose(parents, active, mothers, word(key, _PARENTS))
        carrying = _mate(genes, cohort, births, mothers, mates, word(key, _SELFING))
        free_row = claim(cohort.pool, free_row, young)
        inherit(genes, cohort.pool, young, mothers, mates, word(key, _MEIOSIS), cohort.nursery)
        for child in range(born):
            row = young[child]
            cohort.candidates[end] = row | births.stage << STAGE
            end += _copies(genes.architecture.ploidy, cohort.pool, row) > 0
        beyond = (expected - in_sample) * carrying if end > start else 0.0
        if beyond < LARGEST_MEAN:
            beyond = 1.0 * poisson(word(key, _BEYOND), beyond)
    cohort.created[births.stratum + 2] = end
    before = cohort.represented[births.stratum + 1]
    cohort.represented[births.stratum + 2] = before + (end - start) + beyond
    return free_row


@jitable
def _mate(
    genes: Genes, cohort: _Cohort, births: _Births, parents: np.ndarray, mates: np.ndarray, key: Any
) -> float:
    """Give each diploid parent the resident as its mate.

    Returns the share of their young that are expected to carry the allele.
    """
    if genes.architecture.ploidy == 1:
        return 1.0
    for child in range(len(mates)):
        # With no resident to mate with, a hermaphrodite fertilises itself.
        mates[child] = cohort.resident if births.has_resident_sires else parents[child]
    if births.as_mothers:
        mating.self_fertilise(genes.options.selfing, parents, mates, key)
    lacking = 0.0
    for child in range(len(mates)):
        own, other = _copies(2, cohort.pool, parents[child]), _copies(2, cohort.pool, mates[child])
        lacking += (2 - own) * (2 - other) / 4
    return 1 - lacking / len(parents)


@jitable
def _refill(cohort: _Cohort, start: float) -> None:
    """Make the next census of evenly spaced survivors and young, by systematic sampling."""
    created, represented, part = cohort.created, cohort.represented, 0
    whole, size = represented[len(represented) - 1], len(cohort.members)
    for i in range(size):
        place = (i + start) * (whole / size)
        while represented[part + 1] <= place and represented[part + 1] < whole:
            part += 1
        share = (place - represented[part]) / (represented[part + 1] - represented[part])
        count = created[part + 1] - created[part]
        cohort.members[i] = cohort.candidates[
            created[part] + min(math.floor(share * count), count - 1)
        ]
