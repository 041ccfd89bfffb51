"""Keep a population's genealogy as it breeds, in memory that follows the living and not the years.

Births are listed in a `Pedigree`. When the list is long, what the living have inherited from its
older half joins the simplified genealogy. The newer half waits, as most of its lines have yet to
die out.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from evosim.common.errors import EvosimError
from evosim.common.extras import needed
from evosim.compiled.frames import Constant, Frame
from evosim.genetics.architecture import EFFECT, Architecture
from evosim.genetics.chromosomes import Chromosomes
from evosim.genetics.crossovers import Meiosis
from evosim.genetics.genealogy import GROUP, Genealogy
from evosim.genetics.pedigree import (
    BIRTHS,
    BITS,
    EARLIER_BIRTHS,
    EARLIER_NODES,
    FIRST_NODE,
    MUTATIONS,
    NOBODY,
    NODE,
    WORD_LENGTH,
    Pedigree,
    list_births,
    nodes_of,
)
from evosim.genetics.tracing import Tracing
from evosim.genetics.turnover import Turnover, by_row, lengthened

# The list is long when it has this many births for each individual of the mean census.
BIRTHS_PER_LIVING = 80
FEWEST_BIRTHS = 2**14
# tskit numbers its nodes and edges in 32 bits.
_MOST_BIRTHS, _MOST_EDGES = 2**28, 2**31 - 1
# At the peak, an edge is in our arrays, in two of tskit's tables, and in its work space.
BYTES_PER_EDGE = 150
_BY_BIRTH, _BY_MUTATION = ("parents", "strands", "groups"), ("mutations", "effects")


def bytes_per_gamete(sites: int, bins: int) -> float:
    """The memory for a listed gamete while it is traced and renumbered."""
    return 20 + (sites + bins) / 8


class Genealogist:
    """Follows one replicate's genealogy: from the founders, or from the arrays of a checkpoint."""

    def __init__(
        self,
        architecture: Architecture,
        chromosomes: Chromosomes,
        turnover: Turnover,
        earlier: Mapping[str, np.ndarray] | None,
        *,
        key: np.uint64,
        memory: float,
    ) -> None:
        needed("tskit", "A genealogy")
        self._ploidy, self._has_groups = architecture.ploidy, len(turnover.first) > 2
        self._chromosomes, self._meiosis = chromosomes, Meiosis.along(chromosomes)
        self._key, self._memory, self._site_loci = key, memory, Frame(chromosomes.site_loci)
        each = bytes_per_gamete(len(chromosomes.site_base), self._meiosis.bin_count)
        self._bytes_per_birth = self._ploidy * each
        arrays = earlier or _at_the_start(architecture, chromosomes, turnover)
        self._genealogy = Genealogy.from_arrays(arrays)
        # Each listed season that had births: its number, and the count of all births by its end.
        self._seasons: list[list[int]] = arrays["listed_seasons"].tolist()
        # The sum of the recent censuses, and their number.
        self._censuses: list[int] = arrays["recent_censuses"].tolist()
        lists = (arrays[f"listed_{name}"].copy() for name in ("counts", *_BY_BIRTH, *_BY_MUTATION))
        identities = by_row(arrays["identity_of"], turnover)
        self._hold(Pedigree(Constant(self._ploidy), next(lists), identities, *lists))

    def _hold(self, listed: Pedigree) -> None:
        self._listed, self._frame, self._counts = listed, Frame(listed), listed.counts

    def note_season(self, turnover: Frame, seasons_passed: int) -> None:
        living, before = int(turnover.value.first[-1]), int(self._counts[BIRTHS])
        self._check_room(before + living)
        if (rows := len(turnover.value.pool.held)) > len(self._listed.identities):
            self._lengthen(("identities",), rows)
        if before + living > len(self._listed.parents):
            self._lengthen(_BY_BIRTH if self._has_groups else _BY_BIRTH[:2], 4 * (before + living))
        while not list_births(turnover, self._site_loci, self._frame):
            room = len(self._listed.mutations) + len(self._chromosomes.site_base)
            self._lengthen(_BY_MUTATION, 2 * room)

        if (births := int(self._counts[BIRTHS])) > before:
            self._seasons.append([seasons_passed, int(self._counts[EARLIER_BIRTHS]) + births])
        total, count = self._censuses = [self._censuses[0] + living, self._censuses[1] + 1]
        if births >= min(max(BIRTHS_PER_LIVING * total // count, FEWEST_BIRTHS), _MOST_BIRTHS):
            self._simplify(turnover.value.rows, births // 2)
            self._censuses = [total // count * (count // 2), count // 2]

    def _lengthen(self, names: tuple[str, ...], length: int) -> None:
        longer: dict[str, Any] = {
            name: lengthened(getattr(self._listed, name), length) for name in names
        }
        self._hold(self._listed._replace(**longer))

    def to_arrays(self, turnover: Turnover) -> dict[str, np.ndarray]:
        lengths = dict.fromkeys(_BY_BIRTH, self._counts[BIRTHS])
        lengths |= dict.fromkeys(_BY_MUTATION, self._counts[MUTATIONS]) | {"counts": None}
        lists = {f"listed_{name}": getattr(self._listed, name)[:n] for name, n in lengths.items()}
        return {
            **self._genealogy._asdict(),
            **lists,
            "listed_seasons": np.array(self._seasons, np.int64).reshape(-1, 2),
            "recent_censuses": np.array(self._censuses, np.int64),
            "identity_of": self._listed.identities[turnover.rows],
        }

    def of_sample(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The genealogy of the individuals in these rows, with their identities."""
        identities = self._listed.identities[rows]
        samples = nodes_of(identities[:, FIRST_NODE], self._ploidy)
        tracing = Tracing.of(samples, self._listed, self._meiosis, self._key)
        genealogy, numbers = self._simplified(tracing, self._counts[BIRTHS], samples, samples)
        identities[:, FIRST_NODE] = numbers[identities[:, FIRST_NODE]]
        return genealogy._asdict() | {"identity_of": identities}

    def _simplify(self, living_rows: np.ndarray, births: int) -> None:
        """Move the first so many `births` from the list into the genealogy."""
        listed, counts = self._listed, self._counts
        living, end = listed.identities[living_rows, FIRST_NODE], listed.first_node(births)
        tracing = Tracing.of(nodes_of(living, self._ploidy), listed, self._meiosis, self._key)
        samples, parents = tracing.through_latest(births), listed.parents[births : counts[BIRTHS]]
        named = nodes_of(np.append(parents[parents < end], living[living < end]), self._ploidy)
        self._genealogy, numbers = self._simplified(tracing, births, samples, named)

        def renumbered(nodes: np.ndarray) -> np.ndarray:
            moved, is_older = nodes + (len(self._genealogy.node_birth) - end), nodes < end
            moved[is_older] = numbers[nodes[is_older]]
            return moved

        mutations = int(listed.mutations[: counts[MUTATIONS], 0].searchsorted(end))
        for names, gone, count in (_BY_BIRTH, births, BIRTHS), (_BY_MUTATION, mutations, MUTATIONS):
            for values in (getattr(listed, name)[: counts[count]] for name in names):
                values[: len(values[gone:])] = values[gone:]
            counts[count] -= gone
        for nodes in listed.parents[: counts[BIRTHS]], listed.mutations[: counts[MUTATIONS], 0]:
            nodes[:] = renumbered(nodes)
        listed.identities[living_rows, FIRST_NODE] = renumbered(living)
        counts[EARLIER_NODES] = len(self._genealogy.node_birth)
        counts[EARLIER_BIRTHS] += births
        self._seasons = [one for one in self._seasons if one[1] > counts[EARLIER_BIRTHS]]

    def _simplified(
        self, tracing: Tracing, births: int, samples: np.ndarray, named: np.ndarray
    ) -> tuple[Genealogy, np.ndarray]:
        """The genealogy of `samples` born within the first `births`, and each node's new number.

        The `named` nodes, of which the samples are some, are all kept.
        """
        old, listed, first = self._genealogy, self._listed, self._listed.first_node(0)
        edge_counts = tracing.count_edges(births)
        self._check_room(self._counts[BIRTHS], len(old.edge_left) + edge_counts.sum(dtype=float))
        kept = edge_counts > 0
        kept[:first] = kept[named] = True
        nodes, numbers = np.flatnonzero(kept), np.zeros(len(kept), NODE)
        numbers[nodes] = np.arange(len(nodes))
        edges, nodes = tracing.edges(edge_counts[nodes], old.edges, numbers), nodes[first:] - first
        seasons, ends = np.array(self._seasons, np.int64).reshape(-1, 2).T
        ends = first + self._ploidy * (ends - self._counts[EARLIER_BIRTHS])

        groups = listed.groups[nodes // self._ploidy] if self._has_groups else 0 * nodes
        mutants = listed.mutations[: self._counts[MUTATIONS], 0]
        mutations = np.flatnonzero(kept[mutants[: mutants.searchsorted(len(kept))]])
        mutants, sites = listed.mutations[mutations].T
        joined = Genealogy(
            np.append(old.node_birth, seasons[ends.searchsorted(first + nodes, side="right")]),
            np.append(old.node_group, groups.astype(GROUP)),
            *edges,
            np.append(old.mutation_node, numbers[mutants]),
            np.append(old.mutation_site, sites),
            np.append(old.mutation_birth, seasons[ends.searchsorted(mutants, side="right")]),
            np.concatenate([old.mutation_effects, listed.effects[mutations]]),
        )
        simple, places = joined.simplified(numbers[samples], numbers[named], self._chromosomes)
        numbers[named] = places[numbers[named]]
        return simple, numbers

    def _check_room(self, births: int, edges: float = 0) -> None:
        if (
            births * self._bytes_per_birth + edges * BYTES_PER_EDGE > self._memory
            or edges > _MOST_EDGES
        ):
            raise EvosimError(
                f"The genealogy has outgrown the {self._memory / 1e9:.2g} GB that it may use. Set "
                "population.ceiling, lower the loci or the map's length, or use fewer workers."
            )


def _at_the_start(
    architecture: Architecture, chromosomes: Chromosomes, turnover: Turnover
) -> dict[str, np.ndarray]:
    """What `to_arrays` gives for founders, who are unrelated."""
    alleles = architecture.alleles(turnover.pool.genomes[turnover.rows])
    ploidy, ids = architecture.ploidy, np.arange(len(alleles))
    sites, width = chromosomes.site_loci.shape
    return Genealogy.of_founders(alleles, turnover.groups, chromosomes)._asdict() | {
        "listed_counts": np.array([0, 0, ploidy * len(ids), len(ids)], np.int64),
        "listed_parents": np.empty((0, ploidy), NODE),
        "listed_strands": np.empty(
            (0, ploidy, math.ceil(sites / WORD_LENGTH) * (ploidy - 1)), BITS
        ),
        "listed_groups": np.empty(0, GROUP),
        "listed_mutations": np.empty((0, 2), NODE),
        "listed_effects": np.empty((0, width), EFFECT),
        "listed_seasons": np.empty((0, 2), np.int64),
        "recent_censuses": np.zeros(2, np.int64),
        "identity_of": np.column_stack(np.broadcast_arrays(ploidy * ids, ids, NOBODY, NOBODY)),
    }
