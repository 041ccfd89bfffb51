"""The groups of a simulated landscape or community, and what both of their years do alike.

The census lists its members in order of group. A season builds the next census one group after
another, each from its own survivors and the young that arrive there, so nothing is ever sorted.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import Conditions
from evosim.compiled.frames import copy
from evosim.compiled.helpers import inlined, jitable
from evosim.environment.routes import Routes
from evosim.genetics.genes import Genes
from evosim.scenario.groups import Groups
from evosim.simulation.census import Census
from evosim.simulation.population import Population, end_season
from evosim.simulation.tallies import (
    ACTIVE,
    EVERYONE,
    Tallies,
    add_summary,
    begins_record,
    summarise,
    tally_census,
    tally_copies,
)

# The group in which a season has had to stop, and how many of its young were proposed in vain.
_TROUBLE = np.dtype([("group", "i8"), ("rejected", "i8")])


class Grouping(NamedTuple):
    # Group g has the members from first[g] up to first[g + 1], which are sizes[g] individuals.
    first: np.ndarray
    sizes: np.ndarray
    next_first: np.ndarray
    next_sizes: np.ndarray
    ceilings: np.ndarray
    species_count: int
    competition: np.ndarray
    routes: Routes
    trouble: np.ndarray

    @classmethod
    def of(cls, groups: Groups, census: Census) -> "Grouping":
        """For a census that is in order of group."""
        if census.groups is None:
            raise ValueError("A census of a landscape or a community must give its groups.")
        first = np.searchsorted(census.groups, np.arange(groups.count + 1)).astype(np.int64)
        ends = first if census.counts is None else np.append(0, census.counts.cumsum())[first]
        sizes = np.diff(ends).astype(np.int64)
        return cls(
            first=first,
            sizes=sizes,
            next_first=np.zeros_like(first),
            next_sizes=np.zeros_like(sizes),
            ceilings=groups.ceilings.astype(float).ravel(),
            species_count=groups.species_count,
            competition=np.array(groups.competition, float, order="C"),
            routes=groups.routes,
            trouble=np.zeros(1, _TROUBLE),
        )


@inlined
def of_group(values: np.ndarray, first: np.ndarray, group: int) -> np.ndarray:
    """A group's part of a list. The sizes of individuals are an empty list, and stay so."""
    return values[first[group] : first[group + 1]] if len(values) else values


class Season(NamedTuple):
    """Every group's conditions."""

    # This year's row for each group, and then those of later years.
    weather: np.ndarray
    number: int
    # The crowding of each group begins `stride` rows after the last one's.
    felt: np.ndarray
    stride: int


@inlined
def season_of(grouping: Grouping, state: Any, weather: np.ndarray, crowding: Any) -> Season:
    today = weather[(state.year - state.first_year) * len(grouping.sizes) :]
    return Season(today, state.season, crowding.felt, crowding.stride)


@inlined
def year_in(grouping: Grouping, season: Season, group: int) -> Conditions:
    felt = season.felt[group * season.stride :]
    return Conditions(season.weather[group:], 1.0 * grouping.sizes[group], season.number, felt)


@inlined
def at_fault(grouping: Grouping, population: Population, group: int) -> bool:
    """Whether a rate has been impossible. Ask after each group, so that the right one is named."""
    if population.faults[0].found:
        grouping.trouble[0].group = group
    return population.faults[0].found


@jitable
def tally_groups(
    genes: Genes,
    population: Population,
    grouping: Grouping,
    tallies: Tallies,
    active: np.ndarray,
    awake: np.ndarray,
) -> bool:
    """Tally the census in a year's first season, and return whether the year is recorded."""
    state: Any = population.state[0]
    recorded, species = begins_record(population, tallies), grouping.species_count
    if state.season:
        return recorded
    for group in range(len(grouping.sizes)):
        if grouping.sizes[group]:
            tallies.last_seen[group % species] = state.year
    if not recorded:
        return False
    traits, moments = population.pool.traits, tallies.moments[state.record]
    origins, has_stages = tallies.origins[state.record], moments.shape[1] > 1
    if has_stages:
        tally_census(genes, population, tallies, active, awake)
    else:
        # The groups' summaries add up to the census's. The active borrow the first one's room.
        summary = tallies.by_group[state.record, 0, 0]
        summarise(summary, traits, active, awake)
        add_summary(summary, origins, moments[ACTIVE, 0])
        members, sizes = population.members[: state.length], population.sizes[: state.length]
        tally_copies(tallies.copies[state.record], genes, population.pool, members, sizes)
    for group in range(len(grouping.sizes)):
        summary = tallies.by_group[state.record, group // species, group % species]
        members = of_group(population.members, grouping.first, group)
        summarise(summary, traits, members, of_group(population.sizes, grouping.first, group))
        if not has_stages:
            add_summary(summary, origins, moments[EVERYONE, 0])
    return True


@jitable
def end_season_of_groups(grouping: Grouping, state: Any, seasons: int, recorded: bool) -> None:
    size, count = 0, len(grouping.sizes)
    for group in range(count):
        size += grouping.next_sizes[group]
    copy(grouping.next_first, grouping.first)
    copy(grouping.next_sizes, grouping.sizes)
    state.work_left -= count
    end_season(state, seasons, recorded, size, grouping.first[count])
