"""The crowding in a patch: each species feels that of all, weighted by its row of `competition`."""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import competition
from evosim.compiled.batches import WEIGHT, Rates
from evosim.compiled.frames import copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.rules import AXES, Rules
from evosim.scenario.groups import Groups
from evosim.simulation.crowding import WEIGHTS, Crowding, add_up, for_sum, weigh
from evosim.simulation.grouping import Grouping, Season, at_fault, of_group, year_in
from evosim.simulation.population import Population
from evosim.simulation.rates import Values, read_rate


class SharedCrowding(NamedTuple):
    """Room to work out the crowding of one patch after another."""

    # What one species feels, with a block for each species.
    own: Crowding
    # By species and sum: what its active weigh.
    weights: np.ndarray
    # By group and sum.
    sums: np.ndarray
    # Under a kernel, the place and the weights of each of the active.
    rivals: np.ndarray
    # The table that rates read: `sums` or, with a `stride` of 0, the rivalry's own.
    felt: np.ndarray
    stride: int

    @classmethod
    def empty(cls, rules: Rules, groups: Groups, capacity: int) -> "SharedCrowding":
        own = Crowding.empty(rules, capacity, groups.species_count)
        sums = np.zeros((groups.count, rules.sum_count))
        rivals = np.empty((capacity if own.rivalry else 0, AXES + rules.sum_count))
        felt, stride = (own.felt, 0) if own.rivalry else (sums, 1)
        return cls(own, np.zeros(own.weights.shape, WEIGHTS), sums, rivals, felt, stride)


class Active(NamedTuple):
    """The active, in order of group. Without `sizes`, each member is one individual."""

    members: np.ndarray
    sizes: np.ndarray
    first: np.ndarray


@jitable
def weigh_patch(
    rates: Rates,
    population: Population,
    grouping: Grouping,
    crowding: SharedCrowding,
    active: Active,
    season: Season,
    values: Values,
    patch: int,
) -> bool:
    """Weigh each species of a patch in its own year. False if a weight is impossible."""
    traits, fault = population.pool.traits, population.faults[0]
    for species in range(grouping.species_count):
        group = patch * grouping.species_count + species
        members, year = (
            of_group(active.members, active.first, group),
            year_in(grouping, season, group),
        )
        sizes = of_group(active.sizes, active.first, group)
        weigh(rates, traits, members, sizes, year, values, crowding.weights[species], fault)
        rivals = crowding.rivals[active.first[group] :]
        _list_rivals(crowding.own.rivalry, rates, traits, members, year, rivals, fault)
        if at_fault(grouping, population, group):
            return False
    return True


@inlined
def _list_rivals(
    rivalry: Any, rates: Rates, traits: Any, members: Any, year: Any, rivals: Any, fault: Any
) -> None:
    if rivalry is None:
        return
    competition.place(rates, rivalry, traits, members, year)
    copy(rivalry.points[: len(members)], rivals)
    for part in range(rates.sums):
        batch = for_sum(members, part, rivalry.members)
        read_rate(rates, WEIGHT, traits, batch, year, rivalry.values, fault)
        for i in range(len(members)):
            rivals[i, AXES + part] = rivalry.values[i]


@jitable
def crowd_group(
    rates: Rates,
    population: Population,
    grouping: Grouping,
    crowding: SharedCrowding,
    active: Active,
    season: Season,
    group: int,
) -> None:
    """Work out what a group's active feel, once its patch has been weighed."""
    row = grouping.competition[group % grouping.species_count]
    for species in range(len(row)):
        for part in range(rates.sums):
            made: Any = crowding.weights[species, part]
            felt: Any = crowding.own.weights[species, part]
            felt.total = row[species] * made.total
            felt.unit = made.unit if row[species] else -math.inf
    add_up(rates, crowding.own, len(row))
    copy(crowding.own.sums[0], crowding.sums[group])
    year, fault = year_in(grouping, season, group), population.faults[0]
    _compete(crowding.own.rivalry, rates, crowding, active, row, group, year, fault)


@inlined
def _compete(
    rivalry: Any,
    rates: Rates,
    crowding: SharedCrowding,
    active: Active,
    row: np.ndarray,
    group: int,
    year: Any,
    fault: Any,
) -> None:
    """Give a group's active the sums that they feel. They are the first of the patch's points."""
    if rivalry is None:
        return
    totals, own, count = crowding.sums[group], group % len(row), 0
    for turn in range(len(row)):
        species = (own + turn) % len(row)
        other = group - own + species
        for i in range(
            active.first[other], active.first[other + 1] * (turn == 0 or row[species] > 0)
        ):
            point, rival = rivalry.points[count], crowding.rivals[i]
            number = row[species] * (active.sizes[i] if len(active.sizes) else 1)
            point[0], point[1], count = rival[0], rival[1], count + 1
            for part in range(rates.sums):
                weight = rival[AXES + part]
                point[AXES + part] = competition.share_of(rates, number, weight, totals[part])
    competition.among_themselves(rates, rivalry, count, year, fault)
    competition.feel(rates, rivalry, of_group(active.members, active.first, group), totals, 0.0)
