"""A list of the recent births, from which a genealogy can be traced.

A birth is listed as its parents and a bit for the strand at each site: a small part of the room
that its edges would take.

A *node* is one copy of an individual's genome. Nodes are numbered in order of birth, those of the
simplified genealogy first, and an individual's two are neighbours.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.compiler import kernel
from evosim.compiled.frames import Constant
from evosim.compiled.helpers import inlined, jitable
from evosim.genetics.turnover import Turnover

NODE, NOBODY = np.int32, -1
# Bits are held in words of this type.
BITS, WORD_LENGTH = np.uint16, 16
# The columns of `identities`: an individual's first node, and its own and its parents' numbers in
# order of birth.
FIRST_NODE, ID, MOTHER, FATHER = range(4)
# The entries of `counts`: the births and the mutations that are listed, and the nodes and the
# individuals that came before those.
BIRTHS, MUTATIONS, EARLIER_NODES, EARLIER_BIRTHS = range(4)


class Pedigree(NamedTuple):
    ploidy: Constant
    counts: np.ndarray
    # By row of the pool.
    identities: np.ndarray
    # By birth and copy: the parent's first node, and words of strands.
    parents: np.ndarray
    strands: np.ndarray
    # By birth, where there are several groups.
    groups: np.ndarray
    # By mutation: its node and its site, and the effects of the new allele.
    mutations: np.ndarray
    effects: np.ndarray

    def first_node(self, birth: int) -> int:
        """That of a listed birth, which is also the number of nodes before it."""
        return int(self.counts[EARLIER_NODES] + self.ploidy * birth)


def nodes_of(first_nodes: np.ndarray, ploidy: int) -> np.ndarray:
    """All the nodes of some individuals, in their order."""
    return np.add.outer(first_nodes, np.arange(ploidy)).ravel()


@kernel("the record of births")
def list_births(turnover: Turnover, site_loci: np.ndarray, pedigree: Pedigree) -> bool:
    """List a season's births. False if their mutations need more room, when nothing is listed."""
    pool, ploidy, counts = turnover.pool, pedigree.ploidy, pedigree.counts
    parentage: Any = pool.parentage
    birth, mutations = counts[BIRTHS], counts[MUTATIONS]
    for group in range(len(turnover.first) - 1):
        for member in range(turnover.first[group], turnover.first[group + 1]):
            row = turnover.members[member] & ROW
            if pool.held[row]:
                continue
            own = pedigree.identities[row]
            own[FIRST_NODE] = counts[EARLIER_NODES] + ploidy * birth
            own[ID], own[FATHER] = counts[EARLIER_BIRTHS] + birth, NOBODY
            for side in range(ploidy):
                parent = pedigree.identities[parentage.parents[row, side]]
                pedigree.parents[birth, side], own[MOTHER + side] = parent[FIRST_NODE], parent[ID]
            if ploidy == 2:
                _pack(parentage.strands.genomes[row], site_loci, pedigree.strands[birth])
            if len(pedigree.groups):
                pedigree.groups[birth] = group
            if parentage.mutated[row]:
                if mutations + ploidy * len(site_loci) > len(pedigree.mutations):
                    return False
                mutations = _list_mutations(pool, site_loci, pedigree, row, mutations)
            birth += 1
    counts[BIRTHS], counts[MUTATIONS] = birth, mutations
    return True


@inlined
def _pack(strands: np.ndarray, site_loci: np.ndarray, words: np.ndarray) -> None:
    for i in range(words.shape[1]):
        sites, egg, sperm = site_loci[WORD_LENGTH * i : WORD_LENGTH * (i + 1)], 0, 0
        for bit in range(len(sites)):
            egg |= (strands[2 * sites[bit, 0]] > 0) << bit
            sperm |= (strands[2 * sites[bit, 0] + 1] > 0) << bit
        words[0, i], words[1, i] = egg, sperm


@jitable
def _list_mutations(
    pool: Any, site_loci: np.ndarray, pedigree: Pedigree, row: int, listed: int
) -> int:
    """List the alleles that differ from the parent's, and return how many are `listed` then."""
    ploidy, genome = pedigree.ploidy, pool.genomes[row]
    for side in range(ploidy):
        source = pool.genomes[pool.parentage.parents[row, side]]
        for site in range(len(site_loci)):
            loci, differs = site_loci[site], False
            strand = ploidy == 2 and pool.parentage.strands.genomes[row, 2 * loci[0] + side] > 0
            for k in range(len(loci)):
                effect = pedigree.effects[listed, k] = genome[ploidy * loci[k] + side]
                differs |= effect != source[ploidy * loci[k] + strand]
            pedigree.mutations[listed, 0] = pedigree.identities[row, FIRST_NODE] + side
            pedigree.mutations[listed, 1] = site
            listed += differs
    return listed
