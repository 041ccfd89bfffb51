"""The compiled year for counted clones in a landscape or a community.

Each group first turns its clones into *cohorts*: the survivors, and the expected young that stay
and that travel. Then each draws its stayers and its immigrants, which are Poisson, and thins them
with its survivors to its ceiling. Only then do the young mutate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import LEAVING, ROW, STAGE, Conditions, evaluate
from evosim.compiled.compiler import kernel
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import word
from evosim.genetics.genes import Genes
from evosim.scenario.scenario import Parts
from evosim.simulation import clones
from evosim.simulation.flows import spread
from evosim.simulation.grouping import (
    Grouping,
    Season,
    at_fault,
    end_season_of_groups,
    of_group,
    season_of,
    tally_groups,
    year_in,
)
from evosim.simulation.immigrants import Cohorts, Travel, list_immigrants
from evosim.simulation.merging import empty_table, merge, place_of
from evosim.simulation.population import MOST_INDIVIDUALS, Population, begins_season, step_of
from evosim.simulation.rates import SEVERAL_STAGES, AllTerms, Life
from evosim.simulation.recruitment import recruit
from evosim.simulation.shared_crowding import Active, SharedCrowding, crowd_group, weigh_patch
from evosim.simulation.tallies import Tallies

_WAKE, _LIVE, _STAGES, _RECRUITS, _IMMIGRANTS = range(5)


class Work(NamedTuple):
    """The work space for a year of clones in groups."""

    # It lists the active of all groups, and later the broods of one. Its census is the next.
    own: clones.Work
    first_active: np.ndarray
    crowding: SharedCrowding
    # Each of one group's active clones' chance of leaving.
    leaving: np.ndarray
    cohorts: Cohorts
    travel: Travel

    @classmethod
    def empty(cls, parts: Parts, terms: AllTerms, capacity: int) -> "Work":
        assert parts.groups
        crowding = SharedCrowding.empty(parts.rules, parts.groups, capacity)
        return cls(
            own=clones.Work.empty(parts, terms, capacity)._replace(crowding=crowding.own),
            first_active=np.zeros(parts.groups.count + 1, np.int64),
            crowding=crowding,
            leaving=np.empty(capacity),
            cohorts=Cohorts.empty(parts.groups, capacity),
            travel=Travel.empty(parts.groups, capacity),
        )


@kernel("the simulation of clones in patches and species")
def run_years(
    life: Life,
    genes: Genes,
    population: Population,
    work: Work,
    weather: np.ndarray,
    tallies: Tallies,
    grouping: Grouping,
) -> None:
    """Advance until the plan is done, all are dead, a rate is impossible or room runs out."""
    state: Any = population.state[0]
    own, first, groups = work.own, grouping.first, len(grouping.sizes)
    while begins_season(genes, population):
        step = step_of(state, life.rates.seasons)
        key = word(population.demography_key, step)
        season, count = season_of(grouping, state, weather, work.crowding), 0
        for group in range(groups):
            if grouping.sizes[group]:
                start, end, year = first[group], first[group + 1], year_in(grouping, season, group)
                own_key = word(word(key, _WAKE), group)
                count = clones.wake(life, population, own, start, end, count, year, own_key)
                if at_fault(grouping, population, group):
                    return
            work.first_active[group + 1] = count
        active, awake = own.active[:count], own.awake[:count]
        recorded = tally_groups(genes, population, grouping, tallies, active, awake)
        if state.census_only or not _live(life, genes, population, grouping, work, season, key):
            return

        spread(grouping.routes, work.travel.flow)
        work.travel.kinds.pooled[0] = 0
        clones.mark_rows(genes, population, 1)
        _settle(genes, population, grouping, work, key, word(population.genetics_key, step))
        clones.mark_rows(genes, population, 0)
        if state.room_needed or state.size_needed:
            return
        copy(own.members[: grouping.next_first[groups]], population.members)
        copy(own.sizes[: grouping.next_first[groups]], population.sizes)
        end_season_of_groups(grouping, state, life.rates.seasons, recorded)


@jitable
def _live(
    life: Life,
    genes: Genes,
    population: Population,
    grouping: Grouping,
    work: Work,
    season: Season,
    key: Any,
) -> bool:
    """Make every group's cohorts. False if the season cannot go on."""
    state: Any = population.state[0]
    own, cohorts, rates, count = work.own, work.cohorts, life.rates, grouping.species_count
    everyone = Active(own.active, own.awake, work.first_active)
    for group in range(len(grouping.sizes)):
        patch, species = group // count, group % count
        if species == 0 and not weigh_patch(
            rates, population, grouping, work.crowding, everyone, season, own.values, patch
        ):
            return False
        active, year = of_group(own.active, everyone.first, group), year_in(grouping, season, group)
        awake, surviving = of_group(own.awake, everyone.first, group), own.numbers[state.length :]
        if len(active):
            crowd_group(rates, population, grouping, work.crowding, everyone, season, group)
            own_key = word(word(key, _LIVE), group)
            clones.live(life, population, own.values, active, awake, year, own_key, surviving)
            evaluate(rates, LEAVING, population.pool.traits, active, year, work.leaving)
        if rates.stage_count == 1:
            _cohorts_of_one_stage(life, population, grouping, work, group, year)
        else:
            own_key = word(word(key, _STAGES), group)
            _cohorts_by_stage(life, genes, population, grouping, work, group, year, own_key)
        if at_fault(grouping, population, group) or state.room_needed:
            return False
        sent, arrives = 0.0, 1.0 - grouping.routes.cost
        for cohort in range(cohorts.first[group], cohorts.first[group + 1]):
            cohorts.travelling[cohort] *= arrives
            cohorts.before[cohort], sent = sent, sent + cohorts.travelling[cohort]
        work.travel.flow.sent[species, patch] = sent
    return True


@inlined
def _cohorts_of_one_stage(
    life: Life, population: Population, grouping: Grouping, work: Work, group: int, year: Conditions
) -> None:
    """With one stage, each clone is a cohort."""
    own, cohorts, start = work.own, work.cohorts, grouping.first[group]
    members = of_group(population.members, grouping.first, group)
    cohorts.first[group + 1], dormant = start + len(members), own.numbers[start:][: len(members)]
    copy(members, cohorts.members[start:])
    copy(dormant, cohorts.survivors[start:])
    clear(cohorts.staying[start:][: len(members)])
    clear(cohorts.travelling[start:][: len(members)])
    sources = of_group(own.source, work.first_active, group)
    surviving = own.numbers[population.state[0].length :]
    for i in range(len(sources)):
        cohorts.survivors[sources[i]] += surviving[i]
        _add_young(cohorts, sources[i], own.values.first[i], work.leaving[i])
    # They have nowhere else to go, but their chances are checked all the same.
    clones.read_dormant(life.dormant_moves, life, population, own, members, dormant, year)


@inlined
def _add_young(cohorts: Cohorts, cohort: int, mean: float, leaving: float) -> None:
    cohorts.staying[cohort] += mean * (1.0 - leaving)
    cohorts.travelling[cohort] += mean * leaving


@jitable
def _cohorts_by_stage(
    life: Life,
    genes: Genes,
    population: Population,
    grouping: Grouping,
    work: Work,
    group: int,
    year: Conditions,
    key: Any,
) -> None:
    """Gather a group's expected young and its survivors by genotype and stage."""
    state: Any = population.state[0]
    own, cohorts, births, pool = work.own, work.cohorts, life.births, population.pool
    members = of_group(population.members, grouping.first, group)
    active = of_group(own.active, work.first_active, group)
    awake = of_group(own.awake, work.first_active, group)
    start, room, length = cohorts.first[group], len(population.members), 0
    table = empty_table(own.spare, min(len(members) * life.rates.stage_count, room - 1))
    for i in range(len(active)):
        stage = active[i] >> STAGE
        for index in range(births.first_cell[stage], births.first_cell[stage + 1]):
            cell: Any = births.cells[index]
            mean = own.values.first[i]
            if births.only_stage == SEVERAL_STAGES:
                mean = awake[i] * cell.multiple * own.values.births[cell.term, i]
            if mean > 0.0 and start + length < room:
                member = active[i] & ROW | cell.to << STAGE
                cohort, length = _cohort_of(genes, pool, cohorts, table, start, length, member)
                _add_young(cohorts, cohort, mean, work.leaving[i])
    listed = _list_survivors(
        life, population, work, members, active, grouping.first[group], year, key
    )
    for i in range(listed):
        if start + length < room:
            cohort, length = _cohort_of(genes, pool, cohorts, table, start, length, own.members[i])
            cohorts.survivors[cohort] += own.sizes[i]
    cohorts.first[group + 1] = start + length
    if start + length >= room or listed > room:
        state.room_needed = room + 1


@inlined
def _cohort_of(
    genes: Genes, pool: Any, cohorts: Cohorts, table: Any, start: int, length: int, member: int
) -> tuple[int, int]:
    """A member's place among all the cohorts, and how many its group has from `start` on."""
    cohort = start + place_of(genes, pool, table, cohorts.members[start:], length, member)
    if cohort < start + length:
        return cohort, length
    cohorts.survivors[cohort], cohorts.staying[cohort], cohorts.travelling[cohort] = 0, 0.0, 0.0
    return cohort, length + 1


@inlined
def _list_survivors(
    life: Life,
    population: Population,
    work: Work,
    members: np.ndarray,
    active: np.ndarray,
    start: int,
    year: Conditions,
    key: Any,
) -> int:
    """Draw the stages of a group's survivors. A list that passes the capacity is cut short."""
    own, length, waiting, room = work.own, 0, 0, len(population.members)
    dormant, surviving = own.numbers[start:], own.numbers[population.state[0].length :]
    clones.read_dormant(life.dormant_moves, life, population, own, members, dormant, year)
    for i in range(len(members)):
        if length <= room:
            moves, own_key = life.dormant_moves, word(key, ~i)
            length = clones.wait(moves, waiting, members[i], dormant[i], own, length, own_key)
            waiting += dormant[i] > 0
    for i in range(len(active)):
        if length <= room:
            rates, own_key = own.values.moves, word(key, i)
            length = clones.scatter(
                life.moves, rates, i, active[i], surviving[i], own, length, own_key
            )
    return length


@jitable
def _settle(
    genes: Genes,
    population: Population,
    grouping: Grouping,
    work: Work,
    key: Any,
    genetics_key: Any,
) -> None:
    """Make the next census, unless it needs more room or cannot be counted."""
    state: Any = population.state[0]
    own, cohorts, travel, pool = work.own, work.cohorts, work.travel, population.pool
    room, rows, free_row, length, total = len(population.members), state.length, 0, 0, 0.0
    for group in range(len(grouping.sizes)):
        members = of_group(cohorts.members, cohorts.first, group)
        count, species = len(members), group % grouping.species_count
        if count >= room:
            state.room_needed = room + 1
            return
        # The survivors, the young that stay, and last all the immigrants.
        numbers, means, young = own.numbers[: 2 * count + 1], own.values.first, own.numbers[count:]
        copy(of_group(cohorts.survivors, cohorts.first, group), numbers)
        copy(of_group(cohorts.staying, cohorts.first, group), means)
        means[count] = travel.flow.arriving[species, group // grouping.species_count]
        own_key = word(word(key, _RECRUITS), group)
        size = recruit(numbers, means[: count + 1], grouping.ceilings[group], own_key, own.spare)
        total += size
        if total > MOST_INDIVIDUALS:
            state.size_needed = total
            return
        arrivals, own_key = 0, word(word(key, _IMMIGRANTS), group)
        if young[count]:
            arrivals = list_immigrants(
                genes, pool, grouping, cohorts, travel, group, young[count], own_key, own.spare
            )
        listed = count + arrivals
        if length + listed > room:
            state.room_needed = length + listed
            return
        copy(members, own.active)
        copy(travel.members[:arrivals], own.active[count:])
        copy(travel.sizes[:arrivals], young[count:])
        taken, own_key = max(rows, length + listed), word(genetics_key, group)
        broods, free_row = clones.mutate(
            genes, population, own, young, listed, taken, free_row, own_key
        )
        if state.room_needed:
            return
        start, rows = length, rows + broods - listed
        for i in range(broods):
            number = young[i] + (numbers[i] if i < count else 0)
            own.members[length], own.sizes[length] = own.active[i], number
            length += number > 0
        if arrivals or len(genes.two_allele_loci):
            settled = own.members[start:length]
            length = start + merge(genes, pool, settled, own.sizes[start:], own.spare)
        grouping.next_first[group + 1], grouping.next_sizes[group] = length, math.floor(size)
