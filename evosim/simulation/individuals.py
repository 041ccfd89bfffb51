"""The compiled year for individuals, one by one: diploids, and haploids that nearly all differ.

A year, or each of its seasons, has three steps. Each works on blocks of a fixed size, every block
with random keys of its own, and then joins their sums in order. So threads can share the blocks,
and the outcome is the same for any number of them.

Each shortcut is exact in distribution. The year's young are one Poisson total, shared among parents
in proportion to fecundity, which is the same as a Poisson number for each parent.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import Conditions
from evosim.compiled.compiler import kernel
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import word
from evosim.compiled.rules import FAULT
from evosim.genetics.genes import Genes
from evosim.genetics.inheritance import Nursery, inherit
from evosim.genetics.pool import claim, skip_free_rows
from evosim.scenario.scenario import Parts
from evosim.simulation import fates, mating
from evosim.simulation.breeding import note_breeding
from evosim.simulation.crowding import Crowding, add_up, compete, weigh
from evosim.simulation.fates import BATCH
from evosim.simulation.population import Population, begins_season, end_season, step_of
from evosim.simulation.rates import AllTerms, Life, Values
from evosim.simulation.recruitment import recruit
from evosim.simulation.tallies import (
    ACTIVE,
    EVERYONE,
    Tallies,
    begins_record,
    tally_copies,
    tally_traits,
)

BLOCK = 8192
# A step with fewer blocks is over before another thread has woken.
_FEWEST_BLOCKS_SHARED = 12
BETWEEN_YEARS, _WAKE, _LIVE, _BEAR, _RECRUITS = range(5)
_CULL, _MOTHERS, _FATHERS, _SELFING, _STAGES = range(5)

_STEP = np.dtype(
    [
        ("name", "i8"),
        ("blocks", "i8"),
        # What the year's earlier steps have found.
        ("census_blocks", "i8"),
        ("recorded", "i8"),
        ("tallied", "i8"),
        ("active", "i8"),
        ("survivors", "i8"),
        ("young", "i8"),
    ]
)
_BLOCK = np.dtype(
    [
        # For a block of the census: its active and their first place among all the active, and its
        # survivors and their first place in the next census.
        ("active", "i8"),
        ("first_active", "i8"),
        ("survivors", "i8"),
        ("first_survivor", "i8"),
        # For a block of the young: where it looks for free rows of the pool.
        ("first_row", "i8"),
    ]
)


class Work(NamedTuple):
    """The work space for a year of individuals."""

    step: np.ndarray
    active: np.ndarray
    # Each block's survivors begin where that block does.
    survivors: np.ndarray
    mothers: mating.Parents
    fathers: mating.Parents
    crowding: Crowding
    # For each block.
    blocks: np.ndarray
    faults: np.ndarray
    tallies: Tallies
    # The survivors that each block keeps, and then the young.
    numbers: np.ndarray
    spare: np.ndarray
    expected_young: np.ndarray

    @classmethod
    def empty(cls, parts: Parts, terms: AllTerms, capacity: int) -> "Work":
        blocks, own_sires = capacity // BLOCK + 1, parts.architecture.has_own_sires
        mothers = mating.Parents.empty(capacity, blocks)
        return cls(
            step=np.zeros(1, _STEP),
            active=np.empty(capacity, np.int64),
            survivors=np.empty(capacity, np.int64),
            mothers=mothers,
            fathers=mating.Parents.empty(capacity, blocks) if own_sires else mothers,
            crowding=Crowding.empty(parts.rules, capacity, blocks),
            blocks=np.zeros(blocks, _BLOCK),
            faults=np.zeros(blocks, FAULT),
            tallies=Tallies.for_years(np.arange(blocks), parts),
            numbers=np.empty(blocks + 1, np.int64),
            spare=np.empty(blocks + 1, np.int64),
            expected_young=np.empty(1),
        )


class Desk(NamedTuple):
    """One thread's own work space, and its share of the blocks."""

    thread: int
    threads: int
    values: Values
    mothers: np.ndarray
    fathers: np.ndarray
    nursery: Nursery

    @classmethod
    def empty(cls, terms: AllTerms, thread: int, threads: int) -> "Desk":
        values = Values.empty(terms, BATCH)
        mothers, fathers = np.empty((2, BATCH), np.int64)
        return cls(thread, threads, values, mothers, fathers, Nursery.empty(BATCH))


@kernel("the simulation of individuals")
def run_years(
    life: Life,
    genes: Genes,
    population: Population,
    work: Work,
    weather: np.ndarray,
    tallies: Tallies,
    desk: Desk,
    share_only: bool,
) -> None:
    """Advance until the plan is done, all are dead, a rate is impossible or room runs out.

    It also returns within a year, at a step that is worth sharing. Each thread must then call it to
    do its `share_only`, before it is called again to go on.
    """
    state: Any = population.state[0]
    step: Any = work.step[0]
    was_shared, seasons = step.name != BETWEEN_YEARS and not share_only, life.rates.seasons
    while step.name != BETWEEN_YEARS or begins_season(genes, population):
        if step.name == BETWEEN_YEARS:
            step.name, step.recorded = _WAKE, begins_record(population, tallies)
            step.tallied = step.recorded != 0 and state.season == 0
            step.blocks = step.census_blocks = (state.length + BLOCK - 1) // BLOCK
            clear(population.pool.held)
        key, first, stride = word(population.demography_key, step_of(state, seasons)), 0, 1
        if share_only:
            first, stride = desk.thread, desk.threads
        elif was_shared:
            first, was_shared = step.blocks, False
        elif desk.threads > 1 and step.blocks >= _FEWEST_BLOCKS_SHARED:
            return
        today = weather[state.year - state.first_year :]
        year = Conditions(today, 1.0 * state.size, state.season, work.crowding.felt)
        for block in range(first, step.blocks, stride):
            own_key = word(word(key, step.name), block)
            if step.name == _WAKE:
                _wake(life, genes, population, work, tallies, desk, year, block, own_key)
            elif step.name == _LIVE:
                _live(life, genes, population, work, desk, year, block, own_key)
            else:
                _bear(life, genes, population, work, desk, year, block, own_key)
        if share_only:
            return

        if step.name == _WAKE:
            _join_active(life, population, work, tallies, year)
            goes_on = not state.census_only
        elif step.name == _LIVE:
            goes_on = _plan_births(genes, population, work, tallies, word(key, _RECRUITS))
        else:
            size = step.survivors + step.young
            end_season(state, seasons, step.recorded != 0, size, size)
            goes_on = True
        step.name = step.name + 1 if goes_on and step.name != _BEAR else BETWEEN_YEARS
        if not goes_on:
            return


@jitable
def _wake(
    life: Life,
    genes: Genes,
    population: Population,
    work: Work,
    tallies: Tallies,
    desk: Desk,
    year: Conditions,
    block: int,
    key: Any,
) -> None:
    """Draw who is active in a block of the census, tally it, and sum its weights."""
    state: Any = population.state[0]
    own: Any = work.blocks[block]
    pool, start, fault, ones = population.pool, block * BLOCK, work.faults[block], population.sizes
    members, active = population.members[: state.length][start : start + BLOCK], work.active[start:]
    own.active, own.survivors = fates.wake(
        life, pool, members, year, key, active, work.survivors[start:], desk.values, fault
    )
    active = active[: own.active]
    if work.step[0].tallied:
        moments, copies = work.tallies.moments[block], work.tallies.copies[block]
        clear(moments)
        clear(copies)
        tally_traits(moments[EVERYONE], tallies.origins[state.record], pool.traits, members, ones)
        tally_traits(moments[ACTIVE], tallies.origins[state.record], pool.traits, active, ones)
        tally_copies(copies, genes, pool, members, ones)
    weights = work.crowding.weights[block]
    weigh(life.rates, pool.traits, active, ones, year, desk.values, weights, fault)


@jitable
def _join_active(
    life: Life, population: Population, work: Work, tallies: Tallies, year: Conditions
) -> None:
    """Make one list of the blocks' active, and add up their tallies and weights."""
    step: Any = work.step[0]
    record, step.active = population.state[0].record, 0
    for block in range(step.blocks):
        own: Any = work.blocks[block]
        own.first_active = step.active
        copy(work.active[block * BLOCK :][: own.active], work.active[step.active :])
        step.active += own.active
        if step.tallied:
            _add(work.tallies.moments[block].flat, tallies.moments[record].flat)
            _add(work.tallies.copies[block], tallies.copies[record])
    crowding, active, ones = work.crowding, work.active[: step.active], population.sizes
    add_up(life.rates, crowding, step.blocks)
    traits, fault = population.pool.traits, work.faults[0]
    compete(crowding.rivalry, life.rates, crowding, traits, active, ones, year, fault)


@inlined
def _add(part: Any, whole: Any) -> None:
    for i in range(len(part)):
        whole[i] += part[i]


@jitable
def _live(
    life: Life,
    genes: Genes,
    population: Population,
    work: Work,
    desk: Desk,
    year: Conditions,
    block: int,
    key: Any,
) -> None:
    """Draw which of a block's active survive, and score them as parents."""
    own: Any = work.blocks[block]
    pool, first, end = population.pool, own.first_active, own.first_active + own.active
    active, scores = work.active[first:end], work.mothers.scores[first:end]
    survivors, fault = work.survivors[block * BLOCK + own.survivors :], work.faults[block]
    own.survivors += fates.live(
        life, pool.traits, active, year, key, scores, survivors, desk.values, fault
    )
    if genes.has_own_sires:
        sires = work.fathers.scores[first:end]
        mating.score_sexes(genes.options, pool, active, scores, sires)
        mating.summarise(sires, work.fathers.summaries[1 + block])
    mating.summarise(scores, work.mothers.summaries[1 + block])


@jitable
def _plan_births(
    genes: Genes, population: Population, work: Work, tallies: Tallies, key: Any
) -> bool:
    """Draw the size of the next census and share out its places. False if the year cannot go on."""
    state: Any = population.state[0]
    step: Any = work.step[0]
    blocks, numbers = step.blocks, work.numbers[: step.blocks + 1]
    for block in range(blocks):
        numbers[block] = work.blocks[block].survivors
        if work.faults[block].found:
            copy(work.faults[block : block + 1], population.faults)
            return False
    sires, expected = mating.join_summaries(work.fathers, blocks), 0.0
    if sires:
        expected = mating.join_summaries(work.mothers, blocks)
    if step.recorded and len(tallies.breeding.totals):
        active, ones = work.active[: step.active], population.sizes
        note_breeding(tallies.breeding, state, active, ones, work.crowding, expected, sires)
    work.expected_young[0] = expected
    size = recruit(numbers, work.expected_young, population.ceiling, key, work.spare)
    step.young, step.survivors, row = numbers[blocks], 0, 0
    for block in range(blocks):
        work.blocks[block].first_survivor = step.survivors
        step.survivors += numbers[block]
    # The young need rows while their parents still hold theirs.
    needed = state.size + size - step.survivors
    if needed > len(population.members):
        state.room_needed = needed
        return False

    if step.young:
        own_sires, draws = genes.has_own_sires, step.young
        mating.prepare(work.mothers, step.active, draws * (genes.architecture.ploidy - own_sires))
        if own_sires:
            mating.prepare(work.fathers, step.active, draws)
    broods = (step.young + BLOCK - 1) // BLOCK
    for block in range(broods):
        row = skip_free_rows(population.pool, row, BLOCK) if block else 0
        work.blocks[block].first_row = row
    step.blocks = broods if broods > blocks else blocks
    return True


@jitable
def _bear(
    life: Life,
    genes: Genes,
    population: Population,
    work: Work,
    desk: Desk,
    year: Conditions,
    block: int,
    key: Any,
) -> None:
    """Move a block's survivors into the next census, and create a block of the young."""
    step: Any = work.step[0]
    own: Any = work.blocks[block]
    pool, active, row = population.pool, work.active[: step.active], own.first_row
    if block < step.census_blocks:
        survivors = work.survivors[block * BLOCK :][: own.survivors]
        kept = population.members[own.first_survivor :][: work.numbers[block]]
        if len(kept) < len(survivors):
            fates.cull(survivors, kept, word(key, _CULL))
        else:
            copy(survivors, kept)
    everyone = population.members[step.survivors :][: step.young]
    genetics_key = word(population.genetics_key, step_of(population.state[0], life.rates.seasons))
    for start in range(block * BLOCK, min((block + 1) * BLOCK, step.young), BATCH):
        young, own_key = everyone[start : start + BATCH], word(key, 1 + start)
        mothers, fathers = desk.mothers[: len(young)], desk.fathers[: len(young)]
        mating.choose(work.mothers, active, mothers, word(own_key, _MOTHERS))
        if genes.architecture.ploidy == 2:
            mating.choose(work.fathers, active, fathers, word(own_key, _FATHERS))
            mating.self_fertilise(genes.options.selfing, mothers, fathers, word(own_key, _SELFING))
        row = claim(pool, row, young)
        stage_key, fault = word(own_key, _STAGES), work.faults[block]
        fates.place_young(life, pool.traits, mothers, young, year, stage_key, desk.values, fault)
        inherit(genes, pool, young, mothers, fathers, word(genetics_key, start), desk.nursery)
