"""The compiled year for clones, held as counts: its cost follows the genotypes, not their numbers.

A *clone* is all the individuals of one genotype and stage. A sum of their fates is binomial or
Poisson, so drawing it once is exact in distribution. The clones of one genotype are neighbours in
the census.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import ACTIVITY, DORMANT_SURVIVAL, ROW, STAGE, Conditions
from evosim.compiled.compiler import kernel
from evosim.compiled.frames import copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import word
from evosim.compiled.samplers import binomial, exponential, last_at_most
from evosim.genetics.genes import Genes
from evosim.genetics.mutation import change_allele
from evosim.genetics.pool import copy_row
from evosim.scenario.scenario import Parts
from evosim.simulation.breeding import note_breeding
from evosim.simulation.crowding import Crowding, crowd
from evosim.simulation.merging import merge
from evosim.simulation.population import (
    MOST_INDIVIDUALS,
    Population,
    begins_season,
    end_season,
    step_of,
)
from evosim.simulation.rates import (
    SEVERAL_STAGES,
    AllTerms,
    Life,
    Terms,
    Values,
    read_dormant_moves,
    read_rate,
    read_terms,
)
from evosim.simulation.recruitment import recruit
from evosim.simulation.tallies import Tallies, begins_record, tally_census

_ACTIVITY, _DORMANCY, _SURVIVAL, _RECRUITS, _STAGES = range(5)


class Work(NamedTuple):
    """The work space for a year of clones."""

    values: Values
    crowding: Crowding
    # The active clones, and then the new mutants, each with its mother's stage.
    active: np.ndarray
    awake: np.ndarray
    # An active clone's place in the census, and a mutant's mother's place among the active.
    source: np.ndarray
    # The first of a mutant's alleles that may yet mutate.
    unmutated: np.ndarray
    # Each clone's dormant survivors; each active one's survivors; its young; and the mutants.
    numbers: np.ndarray
    spare: np.ndarray
    # The next census, and where in it the present genotype has its clone of each stage.
    members: np.ndarray
    sizes: np.ndarray
    place_of_stage: np.ndarray

    @classmethod
    def empty(cls, parts: Parts, terms: AllTerms, capacity: int) -> "Work":
        def integers(size: int) -> np.ndarray:
            return np.empty(size, np.int64)

        stages = parts.rules.stage_count
        return cls(
            values=Values.empty(terms, capacity),
            crowding=Crowding.empty(parts.rules, capacity),
            active=integers(capacity),
            awake=integers(capacity),
            source=integers(capacity),
            unmutated=integers(capacity),
            numbers=integers(3 * capacity),
            spare=integers(3 * capacity),
            # One clone's arrivals may pass the capacity before that is noticed.
            members=integers(capacity + stages + 1),
            sizes=integers(capacity + stages + 1),
            place_of_stage=np.zeros(stages, np.int64),
        )


@kernel("the simulation of clones")
def run_years(
    life: Life,
    genes: Genes,
    population: Population,
    work: Work,
    weather: np.ndarray,
    tallies: Tallies,
) -> None:
    """Advance until the plan is done, all are dead, a rate is impossible or room runs out."""
    state: Any = population.state[0]
    fault: Any = population.faults[0]
    rates, traits, values = life.rates, population.pool.traits, work.values
    while begins_season(genes, population):
        step, clones = step_of(state, rates.seasons), state.length
        key, today = word(population.demography_key, step), weather[state.year - state.first_year :]
        year = Conditions(today, 1.0 * state.size, state.season, work.crowding.felt)

        count = wake(life, population, work, 0, clones, 0, year, key)
        active, awake = work.active[:count], work.awake[:count]

        recorded = begins_record(population, tallies)
        if recorded and state.season == 0:
            tally_census(genes, population, tallies, active, awake)
        if state.census_only:
            return

        crowd(rates, work.crowding, traits, active, awake, year, values, fault)
        live(life, population, values, active, awake, year, key, work.numbers[clones:])
        if fault.found:
            return
        means, expected = values.first[:count], 0.0
        for i in range(count):
            expected += means[i]
        if recorded and len(tallies.breeding.totals):
            note_breeding(tallies.breeding, state, active, awake, work.crowding, expected, expected)

        numbers = work.numbers[: clones + 2 * count]
        size = recruit(numbers, means, population.ceiling, word(key, _RECRUITS), work.spare)
        if size > MOST_INDIVIDUALS:
            state.size_needed = size
            return
        members, dormant = population.members[:clones], work.numbers
        read_dormant(life.dormant_moves, life, population, work, members, dormant, year)
        if fault.found:
            return
        young, own_key = work.numbers[clones + count :], word(population.genetics_key, step)
        mark_rows(genes, population, 1)
        broods = mutate(genes, population, work, young, count, clones, 0, own_key)[0]
        mark_rows(genes, population, 0)
        if state.room_needed:
            return
        length = _next_census(life, population, work, count, broods, word(key, _STAGES))
        if length > len(population.members):
            state.room_needed = length
            return
        if len(genes.two_allele_loci):
            length = merge(genes, population.pool, work.members[:length], work.sizes, work.spare)
        copy(work.members[:length], population.members)
        copy(work.sizes[:length], population.sizes)
        end_season(state, rates.seasons, recorded, math.floor(size), length)


@inlined
def wake(
    life: Life,
    population: Population,
    work: Work,
    first: int,
    end: int,
    count: int,
    year: Conditions,
    key: Any,
) -> int:
    """Draw the dormant survivors of the clones from `first` up to `end`, and list their active.

    Those follow the `count` that are listed already. It returns how many there are then.
    """
    rates, traits, values = life.rates, population.pool.traits, work.values
    members, sizes, fault = population.members[first:end], population.sizes, population.faults[0]
    read_rate(rates, ACTIVITY, traits, members, year, values.first, fault)
    read_rate(rates, DORMANT_SURVIVAL, traits, members, year, values.second, fault)
    waking, waiting = word(key, _ACTIVITY), word(key, _DORMANCY)
    for i in range(len(members)):
        place = first + i
        woken = binomial(word(waking, place), sizes[place], values.first[i])
        work.numbers[place] = binomial(word(waiting, place), sizes[place] - woken, values.second[i])
        work.active[count], work.awake[count], work.source[count] = members[i], woken, place
        count += woken > 0
    return count


@inlined
def live(
    life: Life,
    population: Population,
    values: Values,
    active: np.ndarray,
    awake: np.ndarray,
    year: Conditions,
    key: Any,
    survivors: np.ndarray,
) -> None:
    """Draw each active clone's `survivors`, and leave its expected young in `values.first`."""
    rates, traits, fault = life.rates, population.pool.traits, population.faults[0]
    means, survival, batch = values.first, values.second, values.members
    read_terms(rates, life.births, traits, active, year, batch, values.births, means, fault)
    read_terms(rates, life.moves, traits, active, year, batch, values.moves, survival, fault)
    surviving = word(key, _SURVIVAL)
    for i in range(len(active)):
        survivors[i] = binomial(word(surviving, i), awake[i], survival[i])
        means[i] *= awake[i]


@inlined
def read_dormant(
    moves: Any,
    life: Life,
    population: Population,
    work: Work,
    members: np.ndarray,
    dormant: np.ndarray,
    year: Conditions,
) -> None:
    """Work out the moves of the members that have `dormant` survivors, in their order."""
    if moves is None:
        return
    count, traits, fault = 0, population.pool.traits, population.faults[0]
    for i in range(len(members)):
        work.members[count] = members[i]
        count += dormant[i] > 0
    read_dormant_moves(life.rates, moves, traits, work.members[:count], year, work.values, fault)


@inlined
def mark_rows(genes: Genes, population: Population, held: int) -> None:
    """Mark the census's rows as held, or as free again, if there can be mutants to need others."""
    for i in range(population.state[0].length if genes.hazards[len(genes.hazards) - 1] else 0):
        population.pool.held[population.members[i] & ROW] = held


@jitable
def mutate(
    genes: Genes,
    population: Population,
    work: Work,
    young: np.ndarray,
    count: int,
    taken: int,
    free_row: int,
    key: Any,
) -> tuple[int, int]:
    """Split mutants from the `young` of the first `count` in `work.active`: the *broods*.

    Mutations fall as a Poisson process along each brood's alleles, locus by locus. Mutants become
    broods of their own, whose later loci mutate in their turn. Those that gain a second allele are
    alike, and stay together. So much of the capacity is `taken`, and no row before `free_row` is
    free. It returns how many broods there are then, and the next `free_row`.
    """
    pool, hazards = population.pool, genes.hazards
    whole, room = hazards[len(hazards) - 1], count + len(pool.held) - taken
    broods, brood, column, draw = count, 0, 0, 1
    distance = exponential(word(key, 0))
    while brood < broods and whole:
        ahead = hazards[column] + distance / young[brood]
        if not ahead < whole:
            distance = math.fabs(distance - young[brood] * (whole - hazards[column]))
            brood += 1
            column = work.unmutated[brood] if count <= brood < broods else 0
            continue
        column = last_at_most(hazards, ahead)
        hazard = hazards[column + 1] - hazards[column]
        # Those before the first mutant have escaped, and those after it take their chance.
        before = math.floor((ahead - hazards[column]) / hazard * young[brood])
        after = young[brood] - 1 - before if before < young[brood] else 0
        mutants = 1 + binomial(word(key, draw), after, genes.alleles[column].rate)
        new = 1 if genes.alleles[column].second else mutants
        if broods + new > room:
            population.state[0].room_needed = taken + broods - count + new
            break
        young[brood], mother = young[brood] - mutants, work.active[brood]
        for _ in range(new):
            while pool.held[free_row]:
                free_row += 1
            draw += 1
            copy_row(pool, mother & ROW, free_row)
            work.active[broods] = mother - (mother & ROW) + free_row
            change_allele(genes, pool, work.active[broods : broods + 1], column, word(key, draw))
            work.source[broods] = brood if brood < count else work.source[brood]
            young[broods], work.unmutated[broods] = mutants if new == 1 else 1, column + 1
            broods, free_row = broods + 1, free_row + 1
        column, distance, draw = column + 1, exponential(word(key, draw + 1)), draw + 2
    return broods, free_row


@jitable
def _next_census(
    life: Life, population: Population, work: Work, count: int, broods: int, key: Any
) -> int:
    """Gather survivors and young by genotype and stage, and return how many clones they make."""
    clones, length = population.state[0].length, 0
    dormant, surviving, young = work.numbers, work.numbers[clones:], work.numbers[clones + count :]
    if life.rates.stage_count == 1:
        for brood in range(count):
            dormant[work.source[brood]] += surviving[brood] + young[brood]
        # Every clone is written, and the end of the list moves on only past those that live.
        for i in range(clones):
            work.members[length], work.sizes[length] = population.members[i], dormant[i]
            length += dormant[i] > 0
        for brood in range(count, broods):
            work.members[length], work.sizes[length] = work.active[brood], young[brood]
            length += young[brood] > 0
        return length
    brood, waiting, births, moves = 0, 0, work.values.births, work.values.moves
    for i in range(clones + broods - count):
        if length > len(population.members):
            break
        if i < clones:
            member, mother = population.members[i], brood
            length = wait(
                life.dormant_moves, waiting, member, dormant[i], work, length, word(key, ~i)
            )
            waiting += dormant[i] > 0
            if brood == count or work.source[brood] != i:
                continue
            own_key = word(key, 2 * i + 1)
            length = scatter(
                life.moves, moves, mother, member, surviving[brood], work, length, own_key
            )
        else:
            member, mother = work.active[brood], work.source[brood]
        own_key = word(key, 2 * i)
        length = scatter(life.births, births, mother, member, young[brood], work, length, own_key)
        brood += 1
    return length


@inlined
def wait(
    moves: Any, place: int, member: int, number: int, work: Work, length: int, key: Any
) -> int:
    """Add a member's dormant survivors to the next census."""
    if moves is None:
        return _arrive(work, length, member, number)
    return scatter(moves, work.values.dormant_moves, place, member, number, work, length, key)


@inlined
def scatter(
    terms: Terms,
    values: np.ndarray,
    place: int,
    member: int,
    number: int,
    work: Work,
    length: int,
    key: Any,
) -> int:
    """Share a member's young or survivors among stages, in proportion to the rates at `place`."""
    if terms.only_stage != SEVERAL_STAGES:
        return _arrive(work, length, member & ROW | terms.only_stage << STAGE, number)
    return _split(terms, values, place, member, number, work, length, key) if number else length


@jitable
def _split(
    terms: Terms,
    values: np.ndarray,
    place: int,
    member: int,
    number: int,
    work: Work,
    length: int,
    key: Any,
) -> int:
    """A multinomial draw, as one binomial for each stage among those who are left."""
    stage, row, left = member >> STAGE, member & ROW, 0.0
    first = last = terms.first_cell[stage]
    for index in range(first, terms.first_cell[stage + 1]):
        rate = terms.cells[index].multiple * values[terms.cells[index].term, place]
        left, last = left + rate, index if rate > 0.0 else last
    for index in range(first, last + 1):
        cell: Any = terms.cells[index]
        rate = cell.multiple * values[cell.term, place]
        share = (
            binomial(word(key, index), number, rate / left)
            if index < last and rate < left
            else number
        )
        length = _arrive(work, length, row | cell.to << STAGE, share)
        number, left = number - share, left - rate
        if number == 0:
            break
    return length


@inlined
def _arrive(work: Work, length: int, member: int, number: int) -> int:
    """Add individuals to the next census, and return how many clones it has."""
    place = work.place_of_stage[member >> STAGE]
    # Without branches, which would often be mispredicted.
    is_known = (place < length) & (work.members[place] == member)
    place = place if is_known else length
    work.members[place], work.sizes[place] = member, number + is_known * work.sizes[place]
    work.place_of_stage[member >> STAGE] = place
    return length + (number > 0) * (1 - is_known)
