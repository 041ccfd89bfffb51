"""The compiled year for individuals in a landscape or a community.

Whether a newborn leaves depends on its own genome, which is unknown until it is made. So each group
*proposes* stayers as if all had the least chance of leaving, and immigrants as if all had the
greatest, and accepts each by its own chance. That thins a Poisson process, and is exact. Where
dispersal cannot vary, nothing is rejected.

Survivors and proposals are taken in random order until the ceiling is full. So the young that the
ceiling would remove are never made.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import LEAVING, ROW, evaluate
from evosim.compiled.compiler import kernel
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.prefetch import prefetch
from evosim.compiled.random_words import uniform, word
from evosim.compiled.rules import DISPERSAL
from evosim.genetics.genes import Genes
from evosim.genetics.inheritance import conceive
from evosim.genetics.mutation import mutate
from evosim.genetics.pool import Pool, claim
from evosim.scenario.scenario import Parts
from evosim.simulation import fates, mating
from evosim.simulation.fates import BATCH
from evosim.simulation.flows import Flow, draw_origins, spread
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
from evosim.simulation.individuals import Desk
from evosim.simulation.population import Population, begins_season, step_of
from evosim.simulation.rates import SEVERAL_STAGES, AllTerms, Life
from evosim.simulation.recruitment import keep_at_random, recruit
from evosim.simulation.shared_crowding import Active, SharedCrowding, crowd_group, weigh_patch
from evosim.simulation.tallies import Tallies

_WAKE, _LIVE, _PROPOSALS, _SETTLE = range(4)
_HOMES, _MOTHERS, _FATHERS, _POLLEN, _SELFING, _STAGES, _ACCEPTANCE = range(7)
_SURVIVORS, _STAYERS, _IMMIGRANTS = range(3)
# A group gives up when it has rejected this many in a season, and so many more for each accepted.
MOST_REJECTED, _REJECTED_FOR_EACH = 20_000_000, 1000
# Where the pool's next free row is looked for, and how many rejected young have left theirs.
_ROWS = np.dtype([("next", "i8"), ("spare", "i8")])


class Work(NamedTuple):
    """The work space for a year of individuals in groups."""

    active: np.ndarray
    first_active: np.ndarray
    # Each group's survivors begin where the group does.
    survivors: np.ndarray
    members: np.ndarray
    # Each group is one of their parts.
    mothers: mating.Parents
    fathers: mating.Parents
    crowding: SharedCrowding
    young: Flow
    pollen: Flow
    # By species: the least and the greatest chance of leaving. And whether it answers to cues.
    dispersal: np.ndarray
    responds: bool
    # By group: its survivors, proposed stayers and proposed immigrants that are yet to be taken.
    waiting: np.ndarray
    taken: np.ndarray
    spare: np.ndarray
    means: np.ndarray
    desk: Desk
    # For a batch of young, the groups of their mothers.
    homes: np.ndarray
    rows: np.ndarray
    spare_rows: np.ndarray

    @classmethod
    def empty(cls, parts: Parts, terms: AllTerms, capacity: int) -> "Work":
        assert parts.groups
        groups, own_sires = parts.groups, parts.architecture.has_own_sires
        mothers = mating.Parents.empty(capacity, groups.count)
        return cls(
            active=np.empty(capacity, np.int64),
            first_active=np.zeros(groups.count + 1, np.int64),
            survivors=np.empty(capacity, np.int64),
            members=np.empty(capacity, np.int64),
            mothers=mothers,
            fathers=mating.Parents.empty(capacity, groups.count) if own_sires else mothers,
            crowding=SharedCrowding.empty(parts.rules, groups, capacity),
            young=Flow.empty(groups),
            pollen=Flow.empty(groups),
            dispersal=np.array(groups.dispersal, float, order="C"),
            responds=any(one.trait == DISPERSAL for one in parts.rules.responses),
            waiting=np.zeros((groups.count, 3), np.int64),
            taken=np.empty(3, np.int64),
            spare=np.empty(3, np.int64),
            means=np.empty(2),
            desk=Desk.empty(terms, 0, 1),
            homes=np.empty(BATCH, np.int64),
            rows=np.zeros(1, _ROWS),
            spare_rows=np.empty(BATCH, np.int64),
        )


@kernel("the simulation of individuals in patches and species")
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
    groups = len(grouping.sizes)
    while begins_season(genes, population):
        step = step_of(state, life.rates.seasons)
        key, genetics_key = (
            word(population.demography_key, step),
            word(population.genetics_key, step),
        )
        season = season_of(grouping, state, weather, work.crowding)
        if not _wake(life, population, grouping, work, season, word(key, _WAKE)):
            return
        active = work.active[: work.first_active[groups]]
        recorded = tally_groups(genes, population, grouping, tallies, active, population.sizes)
        if state.census_only:
            return
        if not _live(life, genes, population, grouping, work, season, word(key, _LIVE)):
            return
        # The young need rows while their parents still hold theirs.
        needed = state.size + _propose(genes, grouping, work, word(key, _PROPOSALS))
        if needed > len(population.members):
            state.room_needed = needed
            return

        clear(work.rows)
        for group in range(groups):
            keys = word(word(key, _SETTLE), group), word(genetics_key, group)
            _settle(life, genes, population, grouping, work, season, group, keys)
            if grouping.trouble[0].rejected:
                return
        copy(work.members[: grouping.next_first[groups]], population.members)
        end_season_of_groups(grouping, state, life.rates.seasons, recorded)


@jitable
def _wake(
    life: Life, population: Population, grouping: Grouping, work: Work, season: Season, key: Any
) -> bool:
    """List every group's active and its dormant survivors. False if a rate is impossible."""
    pool, values, fault, count = population.pool, work.desk.values, population.faults[0], 0
    clear(pool.held)
    for group in range(len(grouping.sizes)):
        members, year = (
            of_group(population.members, grouping.first, group),
            year_in(grouping, season, group),
        )
        active, survivors = work.active[count:], work.survivors[grouping.first[group] :]
        woken, work.waiting[group, _SURVIVORS] = fates.wake(
            life, pool, members, year, word(key, group), active, survivors, values, fault
        )
        work.first_active[group + 1] = count = count + woken
        if at_fault(grouping, population, group):
            return False
    return True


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
    """Draw which of the active survive, and score them as parents. False at an impossible rate."""
    pool, values, fault = population.pool, work.desk.values, population.faults[0]
    everyone, count = (
        Active(work.active, population.sizes, work.first_active),
        grouping.species_count,
    )
    for group in range(len(grouping.sizes)):
        if group % count == 0 and not weigh_patch(
            life.rates,
            population,
            grouping,
            work.crowding,
            everyone,
            season,
            values,
            group // count,
        ):
            return False
        active, year = (
            of_group(work.active, everyone.first, group),
            year_in(grouping, season, group),
        )
        scores = of_group(work.mothers.scores, everyone.first, group)
        if len(active):
            crowd_group(life.rates, population, grouping, work.crowding, everyone, season, group)
        survivors = work.survivors[grouping.first[group] + work.waiting[group, _SURVIVORS] :]
        work.waiting[group, _SURVIVORS] += fates.live(
            life, pool.traits, active, year, word(key, group), scores, survivors, values, fault
        )
        if at_fault(grouping, population, group):
            return False
        if genes.has_own_sires:
            sires = of_group(work.fathers.scores, everyone.first, group)
            mating.score_sexes(genes.options, pool, active, scores, sires)
            mating.summarise(sires, work.fathers.summaries[1 + group])
        mating.summarise(scores, work.mothers.summaries[1 + group])
        work.pollen.sent[group % count, group // count] = work.fathers.summaries[1 + group].total
    return True


@jitable
def _propose(genes: Genes, grouping: Grouping, work: Work, key: Any) -> float:
    """Draw how many young each group proposes, and return the most that can be accepted in all."""
    routes, count, most = grouping.routes, grouping.species_count, 0.0
    if routes.pollen:
        spread(routes, work.pollen)
    for group in range(len(grouping.sizes)):
        patch, species, first = group // count, group % count, work.first_active[group]
        expected, parents = (
            work.mothers.summaries[1 + group].total,
            work.first_active[group + 1] - first,
        )
        if not work.pollen.sent[species, patch]:
            expected *= routes.pollen if work.pollen.arriving[species, patch] else 0.0
        work.young.sent[species, patch] = expected
        # Fathers may be drawn often for other patches, however few young their own has.
        draws = expected + (parents if routes.pollen else 0)
        as_mothers = draws * (genes.architecture.ploidy - genes.has_own_sires)
        mating.prepare_part(work.mothers, 1 + group, first, parents, as_mothers)
        if genes.has_own_sires:
            mating.prepare_part(work.fathers, 1 + group, first, parents, draws)
    spread(routes, work.young)
    for group in range(len(grouping.sizes)):
        patch, species, waiting = group // count, group % count, work.waiting[group]
        least, greatest = work.dispersal[species, 0], work.dispersal[species, 1]
        work.means[0] = (1.0 - least) * work.young.sent[species, patch]
        work.means[1] = greatest * (1.0 - routes.cost) * work.young.arriving[species, patch]
        size = recruit(waiting, work.means, math.inf, word(key, group), work.spare)
        most += min(size - waiting[_SURVIVORS], grouping.ceilings[group])
    return most


@jitable
def _settle(
    life: Life,
    genes: Genes,
    population: Population,
    grouping: Grouping,
    work: Work,
    season: Season,
    group: int,
    keys: Any,
) -> None:
    """Make a group's next census: the young that it accepts, and then its survivors."""
    waiting, taken, (key, genetics_key) = work.waiting[group], work.taken, keys
    members = work.members[grouping.next_first[group] :]
    left = waiting[_SURVIVORS] + waiting[_STAYERS] + waiting[_IMMIGRANTS]
    places = math.floor(min(grouping.ceilings[group], 1.0 * len(members)))
    all_survivors, survivors, born, proposed, turn = waiting[_SURVIVORS], 0, 0, 0, 0
    while left and born + survivors < places:
        wanted, turn = min(places - born - survivors, left), turn + 1
        copy(waiting, taken)
        if wanted < left:
            keep_at_random(taken, left, wanted, word(key, -turn), work.spare)
        left, survivors = left - wanted, survivors + taken[_SURVIVORS]
        waiting[_SURVIVORS] -= taken[_SURVIVORS]
        for kind in range(_STAYERS, _IMMIGRANTS + 1):
            waiting[kind] -= taken[kind]
            for start in range(0, taken[kind], BATCH):
                young = members[born:][: min(BATCH, taken[kind] - start)]
                proposed += len(young)
                own_keys = word(key, proposed), word(genetics_key, proposed)
                born += _bear(
                    life, genes, population, grouping, work, season, group, kind, young, own_keys
                )
        if proposed - born > MOST_REJECTED + _REJECTED_FOR_EACH * born:
            grouping.trouble[0].group, grouping.trouble[0].rejected = group, proposed - born
            return
    if born:
        mutate(genes, population.pool, members[:born], word(genetics_key, 0))
    lasting = work.survivors[grouping.first[group] :][:all_survivors]
    if survivors < all_survivors:
        fates.cull(lasting, members[born : born + survivors], word(key, 0))
    else:
        copy(lasting, members[born:])
    grouping.next_first[group + 1] = grouping.next_first[group] + born + survivors
    grouping.next_sizes[group] = born + survivors


@inlined
def _bear(
    life: Life,
    genes: Genes,
    population: Population,
    grouping: Grouping,
    work: Work,
    season: Season,
    group: int,
    kind: int,
    young: np.ndarray,
    keys: Any,
) -> int:
    """Make a batch of proposed stayers or immigrants. It returns how many are accepted."""
    (key, genetics_key), pool, desk, count = (
        keys,
        population.pool,
        work.desk,
        grouping.species_count,
    )
    mothers, fathers, homes = desk.mothers[: len(young)], desk.fathers[: len(young)], work.homes
    patch, species = group // count, group % count
    # The young of one home are taken together: all the stayers, but each immigrant by itself.
    together = len(young) if kind == _STAYERS else 1
    if kind == _STAYERS:
        homes[0] = group
    else:
        origins = homes[: len(young)]
        draw_origins(grouping.routes, work.young, species, patch, origins, word(key, _HOMES))
        for child in range(len(young)):
            homes[child] = origins[child] * count + species
    for start in range(0, len(young), together):
        own_mothers, own_fathers = (
            mothers[start : start + together],
            fathers[start : start + together],
        )
        _choose_parents(
            genes, grouping, work, homes[start], own_mothers, own_fathers, word(key, ~start)
        )
    # Immigrants are too few for meiosis to fetch their parents ahead, and those lie far away.
    for child in range(len(young) if kind == _IMMIGRANTS else 0):
        _prefetch_genome(pool, mothers[child])
        _prefetch_genome(pool, fathers[child] if genes.architecture.ploidy == 2 else mothers[child])
    if genes.architecture.ploidy == 2:
        mating.self_fertilise(genes.options.selfing, mothers, fathers, word(key, _SELFING))
    _claim(population, work, young)
    # A stage that all are born in needs nobody's year.
    alike = together if life.births.only_stage == SEVERAL_STAGES else len(young)
    for start in range(0, len(young), alike):
        year, own_key = year_in(grouping, season, homes[start]), word(word(key, _STAGES), start)
        own_mothers, own_young = mothers[start : start + alike], young[start : start + alike]
        fault = population.faults[0]
        fates.place_young(
            life, pool.traits, own_mothers, own_young, year, own_key, desk.values, fault
        )
    conceive(genes, pool, young, mothers, fathers, genetics_key, desk.nursery)

    least, greatest = work.dispersal[species, 0], work.dispersal[species, 1]
    if least == greatest:
        return len(young)
    leaving, alike = desk.values.first, together if work.responds else len(young)
    for start in range(0, len(young), alike):
        year = year_in(grouping, season, homes[start])
        evaluate(
            life.rates, LEAVING, pool.traits, young[start : start + alike], year, leaving[start:]
        )
    rows: Any = work.rows[0]
    accepted, spare, own_key = 0, rows.spare, word(key, _ACCEPTANCE)
    for child in range(len(young)):
        draw, member = uniform(own_key, child), young[child]
        stays, lands = draw * (1.0 - least) < 1.0 - leaving[child], draw * greatest < leaving[child]
        accepts = stays if kind == _STAYERS else lands
        young[accepted], work.spare_rows[spare] = member, member & ROW
        accepted, spare = accepted + accepts, spare + 1 - accepts
    rows.spare = spare
    return accepted


@inlined
def _prefetch_genome(pool: Pool, member: int) -> None:
    genome = pool.genomes[member & ROW]
    prefetch(genome, 0)
    prefetch(genome, len(genome) - 1)


@inlined
def _claim(population: Population, work: Work, young: np.ndarray) -> None:
    """Give the young their rows: first those of the rejected, and then free ones."""
    rows: Any = work.rows[0]
    reused = min(rows.spare, len(young))
    rows.spare -= reused
    copy(work.spare_rows[rows.spare :][:reused], young)
    rows.next = claim(population.pool, rows.next, young[reused:])


@inlined
def _choose_parents(
    genes: Genes,
    grouping: Grouping,
    work: Work,
    home: int,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
) -> None:
    """Draw the mothers of some young that are born in one group, and their outcrossed fathers."""
    _choose(work.mothers, work, home, mothers, word(key, _MOTHERS))
    if genes.architecture.ploidy == 1:
        return
    has_sires = work.fathers.summaries[1 + home].total > 0.0
    if has_sires:
        _choose(work.fathers, work, home, fathers, word(key, _FATHERS))
    if grouping.routes.pollen:
        _pollinate(grouping, work, home, fathers, has_sires, word(key, _POLLEN))


@jitable
def _pollinate(
    grouping: Grouping, work: Work, home: int, fathers: np.ndarray, has_sires: bool, key: Any
) -> None:
    """Replace some fathers by those of other patches; or all, if the patch has none of its own."""
    routes, count = grouping.routes, grouping.species_count
    patch, species = home // count, home % count
    for child in range(len(fathers) if work.pollen.arriving[species, patch] else 0):
        if not has_sires or uniform(key, child) < routes.pollen:
            own_key, father = word(key, ~child), fathers[child : child + 1]
            # His place holds his patch until he is drawn.
            draw_origins(routes, work.pollen, species, patch, father, word(own_key, 0))
            _choose(work.fathers, work, father[0] * count + species, father, word(own_key, 1))


@inlined
def _choose(parents: mating.Parents, work: Work, group: int, chosen: np.ndarray, key: Any) -> None:
    active = of_group(work.active, work.first_active, group)
    mating.choose_in_part(parents, 1 + group, work.first_active[group], active, chosen, key)
