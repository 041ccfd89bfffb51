"""Genomes stay in place in a pool, and an individual holds only the number of its row.

Clones share a row. Each year the rows in use are marked as `held`, and the young take the others.
"""

from typing import NamedTuple

import numpy as np

from evosim.compiled.frames import copy
from evosim.compiled.helpers import inlined, jitable
from evosim.genetics.architecture import EFFECT

_LONGEST_LOOPED = 4


class Pool(NamedTuple):
    genomes: np.ndarray
    traits: np.ndarray
    held: np.ndarray
    # Where ancestry is followed. Kernels are otherwise compiled without it.
    parentage: "Parentage | None" = None

    @classmethod
    def holding(cls, genomes: np.ndarray, traits: np.ndarray, *, capacity: int) -> "Pool":
        """A pool whose first rows are these. Rows never written cost no memory."""
        pool = cls(
            genomes=np.empty((capacity, genomes.shape[1]), dtype=EFFECT),
            traits=np.empty((capacity, traits.shape[1])),
            held=np.zeros(capacity, dtype=np.uint8),
        )
        pool.genomes[: len(genomes)], pool.traits[: len(genomes)] = genomes, traits
        return pool


class Parentage(NamedTuple):
    """Where the newborn in each row of a pool came from."""

    # The rows of its mother and its father, and whether it has a new mutation.
    parents: np.ndarray
    mutated: np.ndarray
    # For each of its alleles, which of the parent's two it was. The meiosis that makes the young is
    # repeated in this pool, between `numbered` parents whose two strands are all 0 and all 1.
    # Where strands are not wanted, there are no such parents.
    strands: Pool
    numbered: np.ndarray

    @classmethod
    def beside(cls, pool: Pool, *, strands: bool, batch: int) -> "Parentage":
        """For a kernel that makes up to a `batch` of young at a time."""
        capacity, width = pool.genomes.shape
        last = capacity * strands
        twin = Pool.holding(pool.genomes[:0], pool.traits[:0], capacity=last + 1)
        twin.genomes[last] = np.arange(width) % 2
        parents, mutated = np.empty((capacity, 2), np.uint32), np.empty(capacity, np.uint8)
        return cls(parents, mutated, twin, np.full(batch * strands, last))


@jitable
def claim(pool: Pool, start: int, rows: np.ndarray) -> int:
    """Fill `rows` with the first free rows from `start` on, and return where they end."""
    row, filled = start, 0
    while filled < len(rows):
        rows[filled] = row
        filled += 1 - pool.held[row]
        row += 1
    return row


@jitable
def skip_free_rows(pool: Pool, start: int, count: int) -> int:
    """Where `claim` would end for `count` rows. It is much quicker."""
    row = start
    while count:
        # A stretch no longer than the count cannot hold too many.
        stretch = pool.held[row : row + count]
        for i in range(len(stretch)):
            count += stretch[i] - 1
        row += len(stretch)
    return row


@inlined
def copy_row(pool: Pool, source: int, target: int) -> None:
    # Most genomes are a few numbers, for which a loop is quicker than a call.
    if pool.genomes.shape[1] > _LONGEST_LOOPED:
        copy(pool.genomes[source], pool.genomes[target])
        copy(pool.traits[source], pool.traits[target])
        return
    for column in range(_LONGEST_LOOPED):
        if column < pool.genomes.shape[1]:
            pool.genomes[target, column] = pool.genomes[source, column]
        if column < pool.traits.shape[1]:
            pool.traits[target, column] = pool.traits[source, column]
