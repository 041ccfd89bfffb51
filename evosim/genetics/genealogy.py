"""A genealogy as plain arrays, and its simplification by tskit.

Its nodes stay in order of birth, so it is the same whenever and however often it is simplified.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evosim.common.extras import needed
from evosim.genetics.architecture import EFFECT
from evosim.genetics.chromosomes import Chromosomes
from evosim.genetics.pedigree import NODE
from evosim.genetics.tracing import Edges

GROUP = np.int32


def as_states(places: np.ndarray) -> dict[str, np.ndarray]:
    """Columns in which mutations carry their places in our lists, while tskit reorders them."""
    offsets = 8 * np.arange(len(places) + 1, dtype=np.uint64)
    return {"derived_state": places.astype(np.int64).view(np.int8), "derived_state_offset": offsets}


def places_of(mutations: Any) -> np.ndarray:
    """The places that `as_states` put in a table of mutations."""
    return mutations.derived_state.view(np.int64)


class Genealogy(NamedTuple):
    """Births are dated by the number of seasons that had passed, which is 0 for the founders."""

    node_birth: np.ndarray
    node_group: np.ndarray
    edge_left: np.ndarray
    edge_right: np.ndarray
    edge_parent: np.ndarray
    edge_child: np.ndarray
    # In the order in which they arose. The effects are those of the new allele, by `site_loci`.
    mutation_node: np.ndarray
    mutation_site: np.ndarray
    mutation_birth: np.ndarray
    mutation_effects: np.ndarray

    @classmethod
    def of_founders(
        cls, alleles: np.ndarray, groups: np.ndarray, chromosomes: Chromosomes
    ) -> "Genealogy":
        """From `alleles` by founder, locus and copy. Each that has an effect is a mutation."""
        ploidy, loci = alleles.shape[2], chromosomes.site_loci
        effects = alleles.transpose(0, 2, 1)[:, :, loci].reshape(-1, *loci.shape)
        nodes, sites = np.nonzero(effects.any(axis=2))
        return cls(
            np.zeros(len(effects), np.int64),
            groups.repeat(ploidy).astype(GROUP),
            *Edges.empty(0),
            nodes.astype(NODE),
            sites.astype(NODE),
            np.zeros(len(nodes), np.int64),
            effects[nodes, sites].astype(EFFECT),
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Genealogy":
        return cls._make(np.require(arrays[name], requirements=["C", "W"]) for name in cls._fields)

    @property
    def edges(self) -> Edges:
        return Edges(self.edge_left, self.edge_right, self.edge_parent, self.edge_child)

    def simplified(
        self, samples: np.ndarray, named: np.ndarray, chromosomes: Chromosomes
    ) -> tuple["Genealogy", np.ndarray]:
        """The genealogy of the `samples` alone, and the numbers in it of the nodes that it keeps.

        The edges must be in tskit's order. The `named` nodes stay. So do the founders, as roots,
        so that they keep their alleles and an earlier history can be joined to them.
        """
        tables = needed("tskit", "A genealogy").TableCollection(chromosomes.sequence_length)
        count, sites = len(self.node_birth), len(chromosomes.site_base)
        tables.nodes.set_columns(flags=np.zeros(count, np.uint32), time=-1.0 * self.node_birth)
        tables.edges.set_columns(**self.edges._asdict())
        tables.sites.set_columns(
            position=chromosomes.site_base,
            ancestral_state=[],
            ancestral_state_offset=np.zeros(sites + 1, np.uint64),
        )
        order = np.argsort(self.mutation_site, kind="stable")
        tables.mutations.set_columns(
            site=self.mutation_site[order], node=self.mutation_node[order], **as_states(order)
        )
        tables.simplify(samples, keep_input_roots=True, filter_nodes=False, record_provenance=False)

        parents, kept = tables.edges.parent, np.zeros(count, bool)
        kept[named] = kept[parents] = True
        numbers, places = kept.cumsum(dtype=NODE) - 1, places_of(tables.mutations)
        order = places.argsort()
        simple = Genealogy(
            self.node_birth[kept],
            self.node_group[kept],
            tables.edges.left,
            tables.edges.right,
            numbers[parents],
            numbers[tables.edges.child],
            numbers[tables.mutations.node[order]],
            self.mutation_site[places[order]],
            self.mutation_birth[places[order]],
            self.mutation_effects[places[order]],
        )
        return simple, numbers
