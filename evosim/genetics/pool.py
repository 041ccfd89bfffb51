"""Genomes stay in place in a pool, and an individual holds only the number of its row.

Clones share a row. Rows that nobody holds any more are found by an occasional mark-and-sweep.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import inlined, jitable
from evosim.genetics.architecture import EFFECT

_LEDGER = np.dtype(
    [
        ("cursor", "i8"),  # Rows before it are taken.
        ("kept", "i8"),  # At least as many as the rows that the last sweep kept.
        ("claimed", "i8"),  # Rows taken since.
        ("top", "i8"),  # No row from here on has ever been taken.
    ]
)


class Pool(NamedTuple):
    genomes: np.ndarray
    traits: np.ndarray
    held: np.ndarray
    ledger: np.ndarray

    @classmethod
    def holding(cls, genomes: np.ndarray, traits: np.ndarray, *, capacity: int) -> "Pool":
        """A pool whose first rows are these. Rows never written cost no memory."""
        count = len(genomes)
        pool = cls(
            genomes=np.empty((capacity, genomes.shape[1]), dtype=EFFECT),
            traits=np.empty((capacity, traits.shape[1])),
            held=np.zeros(capacity, dtype=np.uint8),
            ledger=np.array([(count, count, 0, count)], dtype=_LEDGER),
        )
        pool.genomes[:count], pool.traits[:count], pool.held[:count] = genomes, traits, 1
        return pool

    def enlarged(self, rows_held: np.ndarray, *, capacity: int) -> "Pool":
        count = int(rows_held.max(initial=0)) + 1
        return Pool.holding(self.genomes[:count], self.traits[:count], capacity=capacity)


@jitable
def make_room(pool: Pool, rows_held: np.ndarray, young: int) -> None:
    """Ensure `young` free rows, reclaiming unheld ones. The pool must have the capacity."""
    ledger: Any = pool.ledger[0]
    crowded = ledger.kept + ledger.claimed + young > len(pool.held)
    # Sweeping early keeps the rows in use close together, and so in the processor's cache.
    if crowded or 4 * ledger.claimed > len(rows_held):
        for row in range(ledger.top):
            pool.held[row] = 0
        for i in range(len(rows_held)):
            pool.held[rows_held[i]] = 1
        ledger.cursor, ledger.kept, ledger.claimed = 0, len(rows_held), 0


@jitable
def claim(pool: Pool, rows: np.ndarray) -> None:
    """Fill `rows` with the numbers of free rows."""
    ledger: Any = pool.ledger[0]
    cursor, filled = np.uint64(ledger.cursor), np.uint64(0)
    while filled < np.uint64(len(rows)):
        rows[filled] = cursor
        filled += np.uint64(pool.held[cursor] == 0)
        cursor += np.uint64(1)
    ledger.cursor = cursor
    ledger.top = max(ledger.top, ledger.cursor)
    ledger.claimed += len(rows)


@inlined
def copy_row(pool: Pool, source: int, target: int) -> None:
    for column in range(pool.genomes.shape[1]):
        pool.genomes[target, column] = pool.genomes[source, column]
    for trait in range(pool.traits.shape[1]):
        pool.traits[target, trait] = pool.traits[source, trait]
