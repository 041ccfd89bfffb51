"""Find the clones that are alike, by a hash table.

Lists keep the order in which their clones first appear. So no outcome depends on the numbers of
rows or on a table's size, which differ in a resumed run.
"""

from typing import Any

import numpy as np

from evosim.compiled.batches import ROW, STAGE
from evosim.compiled.frames import clear
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import index_and_uniform, word
from evosim.genetics.genes import Genes
from evosim.genetics.pool import Pool


@inlined
def empty_table(room: np.ndarray, entries: int) -> np.ndarray:
    """A table for at most so many entries. It holds each one's place plus 1."""
    table = room[: 3 * entries + 1]
    clear(table)
    return table


@inlined
def place_of(
    genes: Genes, pool: Pool, table: np.ndarray, members: np.ndarray, length: int, member: int
) -> int:
    """The place of a member's like among the first `length`. If it has none, it is put after them.

    Mutation between two alleles makes a genome again and again, so then genomes are compared too.
    """
    genome, signature = pool.genomes[member & ROW], member
    compared = len(genome) if len(genes.two_allele_loci) else 0
    if compared:
        signature = member >> STAGE
    key: Any = np.uint64(signature)
    for column in range(compared):
        key = word(key, np.float32(genome[column]).view(np.int32))
    slot = index_and_uniform(key, 0, len(table))[0]
    while table[slot]:
        other = members[table[slot] - 1]
        alike = other >> STAGE == member >> STAGE if compared else other == member
        for column in range(compared):
            alike &= pool.genomes[other & ROW, column] == genome[column]
        if alike:
            return table[slot] - 1
        slot = slot + 1 if slot + 1 < len(table) else 0
    members[length], table[slot] = member, length + 1
    return length


@jitable
def merge(
    genes: Genes, pool: Pool, members: np.ndarray, sizes: np.ndarray, room: np.ndarray
) -> int:
    """Join the clones that are alike, and return how many are left."""
    table, kept = empty_table(room, len(members)), 0
    for i in range(len(members)):
        place = place_of(genes, pool, table, members, kept, members[i])
        sizes[place] = sizes[i] + (place < kept) * sizes[place]
        kept += place == kept
    return kept
