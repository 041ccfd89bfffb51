"""The arrays that hold a simulated population, and the work space for its year."""

from typing import NamedTuple

import numpy as np

from evosim.compiled.compiler import inlined
from evosim.compiled.rules import Rules
from evosim.genetics.architecture import Architecture

ROW = np.uint32
STAGE = np.uint16
# Rows are numbered in 32 bits.
MOST_INDIVIDUALS = 2**31
# Arrays are made this much larger than a year needs, so that they are seldom made again.
HEADROOM = 1.5
# Grouping takes a counter for each stage of each genome.
_MOST_STAGES_GROUPED = 16
DRAWS_AT_ONCE = 512

_STATE = np.dtype(
    [
        ("year", "i8"),
        ("size", "i8"),
        ("side", "i8"),  # Which half of `rows` and `stages` is the census.
        ("individual_years", "i8"),
        # Set when a year stops for want of room, so that it can start again.
        ("room_needed", "f8"),
        ("young_drawn", "f8"),
        ("fixed", "i8"),
    ]
)


class Groups(NamedTuple):
    """Groups of individuals that share a genome and a stage. With no `sizes`, each group is 1."""

    rows: np.ndarray
    stages: np.ndarray
    sizes: np.ndarray

    @classmethod
    def empty(cls, capacity: int, *, sized: bool) -> "Groups":
        sizes = np.empty(capacity * sized, ROW)
        return cls(np.empty(capacity, ROW), np.zeros(capacity, STAGE), sizes)


@inlined
def first(groups: Groups, count: int) -> Groups:
    return Groups(groups.rows[:count], groups.stages[:count], groups.sizes[:count])


@inlined
def size_of(groups: Groups, group: int) -> int:
    return np.int64(groups.sizes[group]) if len(groups.sizes) else 1  # type: ignore[return-value]


class Population(NamedTuple):
    """The census and its work space. An individual is a row of the genome pool and a stage.

    A year reads one side of `rows` and `stages`, and writes the next census to the other. Parts of
    the arrays that a run never writes cost no memory.
    """

    state: np.ndarray
    rows: np.ndarray
    stages: np.ndarray
    # Clones are grouped, so that a rate is worked out once for all who are alike.
    counters: np.ndarray
    everyone: Groups
    active: Groups
    # Each active group's weight, then its fecundity.
    scores: np.ndarray
    # Each active individual's score as a father, where that is not its fecundity.
    sire_scores: np.ndarray
    # An alias table, and room to build it.
    aliases: np.ndarray
    mothers: np.ndarray
    fathers: np.ndarray
    # One group's cumulative chances of moving to each stage.
    thresholds: np.ndarray
    draws: np.ndarray

    @classmethod
    def empty(
        cls, architecture: Architecture, rules: Rules, *, capacity: int, may_group: bool = True
    ) -> "Population":
        stage_count, alike = rules.stage_count, may_group and architecture.shares_genomes
        grouped = alike and rules.breeding_reads_traits and stage_count <= _MOST_STAGES_GROUPED
        sexual, options = architecture.ploidy == 2, architecture.options
        own_sires = options is not None and (options.separate_sexes or options.even_fathers)
        return cls(
            state=np.array([(0, 0, 0, 0, 0, -1, 0)], dtype=_STATE),
            rows=np.empty((2, capacity), ROW),
            stages=np.zeros((2, capacity), STAGE),
            counters=np.zeros(capacity * stage_count * grouped, np.uint64),
            everyone=Groups.empty(capacity * grouped, sized=True),
            active=Groups.empty(capacity, sized=grouped),
            scores=np.empty(capacity),
            sire_scores=np.empty(capacity * own_sires),
            aliases=np.empty((2, capacity), ROW),
            mothers=np.empty(capacity, ROW),
            fathers=np.empty(capacity * sexual, ROW),
            thresholds=np.empty(stage_count),
            draws=np.empty(DRAWS_AT_ONCE),
        )

    def holding(self, rows: np.ndarray, stages: np.ndarray) -> "Population":
        """Make these individuals the census, in place."""
        self.state["size"], self.state["side"] = len(rows), 0
        self.rows[0, : len(rows)] = rows
        if len(self.thresholds) > 1:
            self.stages[0, : len(rows)] = stages
        return self

    def rows_and_stages(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the stage of everyone in the census."""
        side, size = self.state["side"][0], self.state["size"][0]
        return self.rows[side, :size], self.stages[side, :size]
