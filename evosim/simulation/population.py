"""A simulated population, and what both of the compiled years keep track of."""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.rules import FAULT
from evosim.genetics.genes import Genes
from evosim.genetics.pool import Pool

# Rows are numbered in 32 bits.
MOST_ROWS = 2**31
# Counts up to this are exact as floats too.
MOST_INDIVIDUALS = 2**53
# Arrays are made this much larger than a year needs, so that they are seldom made again.
HEADROOM = 1.5

_STATE = np.dtype(
    [
        ("year", "i8"),
        # It is 0 when Python looks, unless that is for want of room or to follow births.
        ("season", "i8"),
        ("size", "i8"),
        # How many of `members` are in use.
        ("length", "i8"),
        ("individual_years", "f8"),
        # What a call of a kernel is to do. Its weather begins in `first_year`.
        ("first_year", "i8"),
        ("stop_year", "i8"),
        # It returns early once it has taken this many members through a year.
        ("work_left", "i8"),
        # And at once, even within a year, when this comes to 0.
        ("seasons_left", "i8"),
        # Only tally the current year. That changes nothing, so a run can go on afterwards.
        ("census_only", "?"),
        # Return once every marker in the population comes from one founder type.
        ("until_fixation", "?"),
        ("fixed", "?"),
        # The next of the tallies' records.
        ("record", "i8"),
        # Set when a year stops for want of room, having changed nothing.
        ("room_needed", "f8"),
        ("size_needed", "f8"),
    ],
    align=True,
)


class Population(NamedTuple):
    """The census: a list of members, each a row of the genome pool and a stage.

    Where clones are counted, a member stands for as many as its entry of `sizes`. Otherwise it is
    one individual, and `sizes` is empty. Parts of arrays that a run never writes cost no memory.
    """

    state: np.ndarray
    members: np.ndarray
    sizes: np.ndarray
    pool: Pool
    faults: np.ndarray
    ceiling: float
    demography_key: np.uint64
    genetics_key: np.uint64

    @classmethod
    def holding(
        cls, members: np.ndarray, sizes: np.ndarray | None, pool: Pool, *settings: Any
    ) -> "Population":
        capacity, state = len(pool.held), np.zeros(1, _STATE)
        state["length"] = len(members)
        state["size"] = len(members) if sizes is None else sizes.sum()
        own_sizes = np.empty(0 if sizes is None else capacity, np.int64)
        population = cls(
            state, np.empty(capacity, np.int64), own_sizes, pool, np.zeros(1, FAULT), *settings
        )
        population.members[: len(members)] = members
        if sizes is not None:
            own_sizes[: len(members)] = sizes
        return population


@jitable
def begins_season(genes: Genes, population: Population) -> bool:
    """Whether the call of a kernel goes on to another season."""
    state: Any = population.state[0]
    if state.seasons_left == 0:
        return False
    if state.season:
        return True
    if state.year >= state.stop_year or state.size == 0 or state.work_left <= 0:
        return False
    if not state.until_fixation:
        return True
    architecture, genomes = genes.architecture, population.pool.genomes
    first = architecture.ploidy * architecture.first_locus[len(architecture.initial)]
    ancestor = genomes[population.members[0] & ROW, first]
    for i in range(state.length):
        for marker in range(first, architecture.ploidy * len(genes.options.order)):
            if genomes[population.members[i] & ROW, marker] != ancestor:
                return True
    state.fixed = True
    return False


@inlined
def step_of(state: Any, seasons: int) -> int:
    """The number of the present season, counted from the first of year 0."""
    return state.year * seasons + state.season


@inlined
def end_season(state: Any, seasons: int, recorded: bool, size: int, length: int) -> None:
    state.individual_years += state.size * (state.season == 0)
    state.work_left -= state.length
    state.seasons_left -= 1
    state.season, state.size, state.length = state.season + 1, size, length
    if state.season == seasons or size == 0:
        state.year, state.season, state.record = state.year + 1, 0, state.record + recorded
