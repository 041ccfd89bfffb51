"""Share a group's immigrants among the clones that they come from.

Few are drawn one by one, and many by a binomial for each source, so the cost follows the smaller
of the two numbers. Islands have as many sources as there are patches, so there the travellers of
one genotype and stage are first pooled as one *kind*.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import uniform, word
from evosim.compiled.samplers import binomial
from evosim.genetics.genes import Genes
from evosim.genetics.pool import Pool
from evosim.scenario.groups import Groups
from evosim.simulation.flows import Flow, draw_origins, drawn
from evosim.simulation.grouping import Grouping, of_group
from evosim.simulation.merging import empty_table, place_of

# Drawing one immigrant costs as much as this many binomials.
_BINOMIALS_PER_DRAW = 2


class Cohorts(NamedTuple):
    """The survivors and the expected young of each group, by their genotype and next stage."""

    first: np.ndarray
    members: np.ndarray
    survivors: np.ndarray
    staying: np.ndarray
    # The young that leave and land alive, and the sum of those of the group's earlier cohorts.
    travelling: np.ndarray
    before: np.ndarray

    @classmethod
    def empty(cls, groups: Groups, capacity: int) -> "Cohorts":
        whole = (np.empty(capacity, np.int64) for _ in range(2))
        means = (np.empty(capacity) for _ in range(3))
        return cls(np.zeros(groups.count + 1, np.int64), *whole, *means)


class Kinds(NamedTuple):
    """The travellers among islands, by species and then by kind."""

    pooled: np.ndarray
    first: np.ndarray
    members: np.ndarray
    totals: np.ndarray
    # For each cohort: its kind, and what the other patches send of that.
    of_cohort: np.ndarray
    elsewhere: np.ndarray
    # What one island receives of each kind, and of those before it.
    weights: np.ndarray
    before: np.ndarray

    @classmethod
    def empty(cls, groups: Groups, capacity: int) -> "Kinds":
        size = capacity * groups.routes.islands
        return cls(
            pooled=np.zeros(1, np.int64),
            first=np.zeros(groups.species_count + 1, np.int64),
            members=np.empty(size, np.int64),
            totals=np.empty(size),
            of_cohort=np.empty(size, np.int64),
            elsewhere=np.empty(size),
            weights=np.empty(size),
            before=np.empty(size),
        )


class Travel(NamedTuple):
    """Room for a season's dispersal of clones."""

    flow: Flow
    kinds: Kinds
    # One group's immigrants, and the routes by which they come.
    members: np.ndarray
    sizes: np.ndarray
    routes: np.ndarray
    route_sizes: np.ndarray

    @classmethod
    def empty(cls, groups: Groups, capacity: int) -> "Travel":
        lengths = np.repeat([capacity + groups.patch_count, groups.patch_count], 2)
        lists = (np.empty(length, np.int64) for length in lengths)
        return cls(Flow.empty(groups), Kinds.empty(groups, capacity), *lists)


@jitable
def list_immigrants(
    genes: Genes,
    pool: Pool,
    grouping: Grouping,
    cohorts: Cohorts,
    travel: Travel,
    group: int,
    number: int,
    key: Any,
    spare: np.ndarray,
) -> int:
    """List a group's `number` of immigrants in `travel`, and return the length of that list."""
    routes, flow, count = grouping.routes, travel.flow, grouping.species_count
    patch, species, kinds = group // count, group % count, travel.kinds
    if not routes.islands:
        return _along_routes(grouping, cohorts, travel, patch, species, number, key)
    if number > cohorts.first[group + 1] - cohorts.first[group]:
        if not kinds.pooled[0]:
            _pool_kinds(genes, pool, cohorts, kinds, spare)
        if _BINOMIALS_PER_DRAW * number > kinds.first[species + 1] - kinds.first[species]:
            return _of_kinds(cohorts, travel, group, species, number, key)
    draw_origins(routes, flow, species, patch, travel.members[:number], word(key, 0))
    for i in range(number):
        source = travel.members[i]
        before = of_group(cohorts.before, cohorts.first, source * count + species)
        place = drawn(before, flow.sent[species, source], uniform(key, ~i))
        travel.members[i] = cohorts.members[cohorts.first[source * count + species] + place]
        travel.sizes[i] = 1
    return number


@inlined
def _along_routes(
    grouping: Grouping,
    cohorts: Cohorts,
    travel: Travel,
    patch: int,
    species: int,
    number: int,
    key: Any,
) -> int:
    routes, flow, length = grouping.routes, travel.flow, 0
    carried = of_group(flow.carried[species], routes.first, patch)
    before = of_group(flow.before[species], routes.first, patch)
    used = _share_out(number, carried, before, word(key, 0), travel.routes, travel.route_sizes)
    for i in range(used):
        source = routes.source[routes.first[patch] + travel.routes[i]]
        group = source * grouping.species_count + species
        weights = of_group(cohorts.travelling, cohorts.first, group)
        before = of_group(cohorts.before, cohorts.first, group)
        members, sizes, own_key = travel.members[length:], travel.sizes[length:], word(key, 1 + i)
        added = _share_out(travel.route_sizes[i], weights, before, own_key, members, sizes)
        for j in range(added):
            members[j] = cohorts.members[cohorts.first[group] + members[j]]
        length += added
    return length


@inlined
def _of_kinds(
    cohorts: Cohorts, travel: Travel, group: int, species: int, number: int, key: Any
) -> int:
    kinds, total = travel.kinds, 0.0
    weights = of_group(kinds.weights, kinds.first, species)
    copy(of_group(kinds.totals, kinds.first, species), weights)
    for cohort in range(cohorts.first[group], cohorts.first[group + 1]):
        if cohorts.travelling[cohort]:
            weights[kinds.of_cohort[cohort]] = kinds.elsewhere[cohort]
    for kind in range(len(weights)):
        kinds.before[kind], total = total, total + weights[kind]
    before = kinds.before[: len(weights)]
    length = _share_out(number, weights, before, key, travel.members, travel.sizes)
    for i in range(length):
        travel.members[i] = kinds.members[kinds.first[species] + travel.members[i]]
    return length


@jitable
def _pool_kinds(genes: Genes, pool: Pool, cohorts: Cohorts, kinds: Kinds, spare: Any) -> None:
    """Add up the travellers by kind, and find what the patches before and after each one send."""
    groups, count, first = len(cohorts.first) - 1, len(kinds.first) - 1, cohorts.first
    for species in range(count):
        entries, length, start = 0, 0, kinds.first[species]
        for group in range(species, groups, count):
            entries += first[group + 1] - first[group]
        table, members = empty_table(spare, entries), kinds.members[start:]
        for group in range(species, groups, count):
            for cohort in range(first[group], first[group + 1]):
                if cohorts.travelling[cohort]:
                    kind = place_of(genes, pool, table, members, length, cohorts.members[cohort])
                    kinds.of_cohort[cohort], kinds.elsewhere[cohort] = kind, 0.0
                    length += kind == length
        kinds.first[species + 1], totals = start + length, kinds.totals[start : start + length]
        for backwards in range(2):
            clear(totals)
            for turn in range(0, groups, count):
                group = species + (groups - count - turn if backwards else turn)
                for cohort in range(first[group], first[group + 1]):
                    if cohorts.travelling[cohort]:
                        kinds.elsewhere[cohort] += totals[kinds.of_cohort[cohort]]
                for cohort in range(first[group], first[group + 1]):
                    if cohorts.travelling[cohort]:
                        totals[kinds.of_cohort[cohort]] += cohorts.travelling[cohort]
    kinds.pooled[0] = 1


@jitable
def _share_out(
    number: int, weights: np.ndarray, before: np.ndarray, key: Any, places: Any, sizes: Any
) -> int:
    """A multinomial draw, as a list of `places` and `sizes` that is no longer than `weights`."""
    place, length = len(weights) - 1, 0
    if _BINOMIALS_PER_DRAW * number <= len(weights):
        for i in range(number):
            places[i], sizes[i] = drawn(before, before[place] + weights[place], uniform(key, i)), 1
        return number
    # From the last, so that what is left to share among is a sum, and no difference.
    while number and place >= 0:
        if weights[place]:
            chance = weights[place] / (before[place] + weights[place])
            share = binomial(word(key, place), number, chance)
            places[length], sizes[length] = place, share
            number, length = number - share, length + (share > 0)
        place -= 1
    return length
