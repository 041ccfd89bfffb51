"""Trace ancestry back through a pedigree, and turn what may be ancestral into edges.

Most genomes leave nothing to the living, and the rest leave little. So tskit, which takes far
longer over an edge than the simulation does over a birth, is spared most of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import kernel
from evosim.compiled.helpers import inlined
from evosim.compiled.random_words import word
from evosim.genetics.crossovers import Meiosis, draw_segments
from evosim.genetics.pedigree import (
    BIRTHS,
    BITS,
    EARLIER_BIRTHS,
    EARLIER_NODES,
    NODE,
    WORD_LENGTH,
    Pedigree,
)

_ALL_BITS = 2**WORD_LENGTH - 1
_HAND_BACK, _COUNT, _WRITE = range(3)
_WHAT = "the tracing of ancestry"


class Edges(NamedTuple):
    """The bases from `left` up to `right` came to the `child` node from the `parent` node."""

    left: np.ndarray
    right: np.ndarray
    parent: np.ndarray
    child: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "Edges":
        return cls(np.empty(count), np.empty(count), np.empty(count, NODE), np.empty(count, NODE))


class Tracing(NamedTuple):
    """The ancestry of some nodes, traced first by `through_latest` and then by `count_edges`."""

    pedigree: Pedigree
    meiosis: Meiosis
    key: np.uint64
    # By node: a bit for each bin of the sequence in which it may be an ancestor.
    ancestral: np.ndarray

    @classmethod
    def of(
        cls, nodes: np.ndarray, pedigree: Pedigree, meiosis: Meiosis, key: np.uint64
    ) -> "Tracing":
        count = pedigree.first_node(pedigree.counts[BIRTHS])
        ancestral = np.zeros((count, math.ceil(meiosis.bin_count / WORD_LENGTH)), BITS)
        everywhere = np.arange(ancestral.shape[1] * WORD_LENGTH) < meiosis.bin_count
        ancestral[nodes] = everywhere.reshape(-1, WORD_LENGTH) @ 2 ** np.arange(WORD_LENGTH)
        return cls(pedigree, meiosis, key, ancestral)

    def through_latest(self, births: int) -> np.ndarray:
        """Trace through all but the first so many `births`, and return the nodes reached."""
        end, nothing = self.pedigree.first_node(births), np.empty(0, NODE)
        if self.meiosis.sites_are_bins or self.pedigree.ploidy == 1:
            _hand_back_by_site(self.pedigree, self.ancestral, end)
        else:
            _trace(self, _HAND_BACK, end, len(self.ancestral), nothing, nothing, Edges.empty(0))
        return np.flatnonzero(self.ancestral[:end].any(axis=1))

    def count_edges(self, births: int) -> np.ndarray:
        """Go on through the first `births`, and return each node's number of child edges."""
        counts = np.zeros(self.pedigree.first_node(births), NODE)
        _trace(
            self,
            _COUNT,
            self.pedigree.first_node(0),
            len(counts),
            counts,
            counts[:0],
            Edges.empty(0),
        )
        return counts

    def edges(self, counts: np.ndarray, earlier: Edges, numbers: np.ndarray) -> Edges:
        """The `earlier` edges and those counted, in tskit's order.

        The nodes that are kept get new `numbers`, and the `counts` are by those.
        """
        places = counts + np.bincount(earlier.parent, minlength=len(counts)).astype(NODE)
        edges = Edges.empty(total := int(places.sum()))
        # The youngest parent's edges come first, and each parent's earlier children before its new.
        places = total - places.cumsum(dtype=NODE)
        _place_edges(earlier, places, edges)
        _trace(self, _WRITE, self.pedigree.first_node(0), len(numbers), places, numbers, edges)
        return edges


@kernel(_WHAT)
def _hand_back_by_site(pedigree: Pedigree, ancestral: np.ndarray, first: int) -> None:
    """Trace back to the node `first`, where the strands' bits are the bins', or there are none."""
    ploidy, earlier = pedigree.ploidy, pedigree.counts[EARLIER_NODES]
    for child in range(len(ancestral) - 1, first - 1, -1):
        gamete = child - earlier
        parent = pedigree.parents.flat[gamete]
        for i in range(ancestral.shape[1]):
            bits = ancestral[child, i]
            if ploidy == 2:
                second = bits & pedigree.strands[gamete >> 1, gamete & 1, i]
                ancestral[parent + 1, i] |= second
                bits ^= second
            ancestral[parent, i] |= bits


@kernel(_WHAT)
def _trace(
    tracing: Tracing,
    job: int,
    first: int,
    end: int,
    places: np.ndarray,
    numbers: np.ndarray,
    edges: Edges,
) -> None:
    """Hand the bits of the nodes from `first` up to `end` back to their parents.

    To count, it adds each parent's edges to its entry of `places`. To write, it takes the nodes
    forwards, and puts each edge in its parent's place.
    """
    pedigree, meiosis, ancestral = tracing.pedigree, tracing.meiosis, tracing.ancestral
    segments, diploid = meiosis.segments, pedigree.ploidy - 1
    earlier, gametes_before = pedigree.counts[EARLIER_NODES], 2 * pedigree.counts[EARLIER_BIRTHS]
    for turn in range(end - first):
        child = first + turn if job == _WRITE else end - 1 - turn
        own, gamete, bits = ancestral[child], child - earlier, 0
        for i in range(len(own)):
            bits |= own[i]
        if not bits:
            continue
        count, strand = 1, 0
        if diploid:
            strands = pedigree.strands[gamete >> 1, gamete & 1]
            count, strand = draw_segments(
                meiosis, strands, word(tracing.key, gametes_before + gamete)
            )
        for i in range(count):
            segment: Any = segments[i]
            following: Any = segments[i + 1]
            parent = pedigree.parents.flat[gamete] + ((strand + i) & diploid)
            passed = _hand_back(own, ancestral[parent], segment.bin, following.bin_before)
            if job == _COUNT:
                places[parent] += passed
            elif job == _WRITE and passed:
                place = places[numbers[parent]]
                places[numbers[parent]] = place + 1
                edges.left[place], edges.right[place] = segment.base, following.base
                edges.parent[place], edges.child[place] = numbers[parent], numbers[child]


@inlined
def _hand_back(child: np.ndarray, parent: np.ndarray, first: int, last: int) -> bool:
    """Set the parent's bits where the child's are set from `first` to `last`. True if any is."""
    passed = 0
    for i in range(first // WORD_LENGTH, last // WORD_LENGTH + 1):
        below, above = max(first - WORD_LENGTH * i, 0), max(WORD_LENGTH * (i + 1) - 1 - last, 0)
        bits = child[i] & _ALL_BITS << below & _ALL_BITS >> above
        parent[i] |= bits
        passed |= bits
    return passed != 0


@kernel(_WHAT)
def _place_edges(earlier: Edges, places: np.ndarray, edges: Edges) -> None:
    """Copy each of the `earlier` edges to the next of its parent's `places`."""
    for i in range(len(earlier.left)):
        parent = earlier.parent[i]
        place = places[parent]
        edges.left[place], edges.right[place] = earlier.left[i], earlier.right[i]
        edges.parent[place], edges.child[place] = parent, earlier.child[i]
        places[parent] = place + 1
