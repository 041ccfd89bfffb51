"""A whole population as plain arrays: founders, a checkpoint, or a result's last year."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evosim.genetics.architecture import EFFECT, Architecture

# As rows, stages and groups are stored.
ROW, STAGE, GROUP = np.uint32, np.uint16, np.uint32


class Census(NamedTuple):
    """A list of members, each with a stage and a row of `genomes`, which clones share."""

    genomes: np.ndarray
    rows: np.ndarray
    stages: np.ndarray
    # Each genome's exact traits, kept so that a resumed run goes on bit for bit.
    traits: np.ndarray | None = None
    # How many individuals each member stands for. Without these, it is one.
    counts: np.ndarray | None = None
    # In a landscape or a community, each member's group: patch * species_count + species.
    groups: np.ndarray | None = None

    @classmethod
    def of_types(
        cls, architecture: Architecture, values: np.ndarray, counts: np.ndarray
    ) -> "Census":
        """Homozygotes with these rows of trait values, from their `counts` by type and stage."""
        copies = architecture.ploidy * np.diff(architecture.first_locus)
        genomes = np.zeros((len(values), architecture.genome_length), dtype=EFFECT)
        genomes[:, : copies.sum()] = ((values - architecture.initial) / copies).repeat(copies, 1)
        if ancestry := architecture.columns.get("ancestry"):
            genomes[:, ancestry] = np.arange(len(values))[:, None]
        rows, stages = np.nonzero(counts)
        sizes = counts[rows, stages].astype(np.int64)
        return cls(genomes, rows.astype(ROW), stages.astype(STAGE), counts=sizes)

    @classmethod
    def from_arrays(cls, architecture: Architecture, arrays: Mapping[str, np.ndarray]) -> "Census":
        """A census from a stored population. Parts of the genome that it lacks are 0."""
        genomes = arrays["genomes"]
        if len(architecture.columns) > 1:
            genomes = np.zeros((len(genomes), architecture.genome_length), dtype=EFFECT)
            for name in architecture.columns.keys() & arrays.keys():
                genomes[:, architecture.columns[name]] = arrays[name]
        counts, groups = arrays.get("count_of"), arrays.get("group_of")
        return cls(genomes, arrays["genome_of"], arrays["stage_of"], None, counts, groups)

    def to_arrays(self, architecture: Architecture) -> dict[str, np.ndarray]:
        arrays = {name: self.genomes[:, part] for name, part in architecture.columns.items()}
        own = {"genome_traits": self.traits, "genome_of": self.rows, "stage_of": self.stages}
        own |= {"count_of": self.counts, "group_of": self.groups}
        return arrays | {name: values for name, values in own.items() if values is not None}

    def of_members(self, places: np.ndarray) -> "Census":
        """The census of the members at these places, with all the genomes."""
        counts, groups = (own if own is None else own[places] for own in (self.counts, self.groups))
        rows, stages = self.rows[places], self.stages[places]
        return self._replace(rows=rows, stages=stages, counts=counts, groups=groups)

    def by_group(self) -> "Census":
        """The census with its members in order of group."""
        if self.groups is None:
            return self
        return self.of_members(np.argsort(self.groups, kind="stable"))

    def as_individuals(self) -> "Census":
        """The census with a member for each individual."""
        if self.counts is None:
            return self
        rows, stages = self.rows.repeat(self.counts), self.stages.repeat(self.counts)
        groups = None if self.groups is None else self.groups.repeat(self.counts)
        return self._replace(rows=rows, stages=stages, counts=None, groups=groups)

    def as_clones(self) -> "Census":
        """The census with a count for each member. Those of one group, row and stage become one."""
        if self.counts is not None:
            return self
        keys = self._rows_within_groups() * (int(self.stages.max(initial=0)) + 1) + self.stages
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return self.of_members(first)._replace(counts=counts).compact()

    def apart(self) -> "Census":
        """A copy in which no two groups share a row."""
        keys = self._rows_within_groups()
        _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
        traits = None if self.traits is None else self.traits[self.rows[first]]
        return self._replace(genomes=self.genomes[self.rows[first]], rows=rows, traits=traits)

    def _rows_within_groups(self) -> np.ndarray:
        """For each member, a number that stands for its group and its row."""
        groups = 0 if self.groups is None else self.groups.astype(np.int64)
        return groups * len(self.genomes) + self.rows.astype(np.int64)

    def compact(self) -> "Census":
        """A copy with only the genomes in use, in the order of their first holders."""
        places, nobody = np.arange(len(self.rows), dtype=ROW), np.iinfo(ROW).max
        holders = np.full(int(self.rows.max(initial=0)) + 1, nobody, dtype=ROW)
        np.minimum.at(holders, self.rows, places)
        used = self.rows[holders[self.rows] == places]
        holders[used] = places[: len(used)]
        traits = None if self.traits is None else self.traits.take(used, axis=0)
        genomes, stages = self.genomes.take(used, axis=0), self.stages.astype(STAGE)
        groups = None if self.groups is None else self.groups.astype(GROUP)
        return Census(genomes, holders[self.rows], stages, traits, self.counts, groups)

    def unshared(self) -> "Census":
        """A copy in which each individual has a genome of its own."""
        genomes, rows, stages, traits, _, groups = self.as_individuals()
        traits = None if traits is None else traits[rows]
        return Census(genomes[rows], np.arange(len(rows), dtype=ROW), stages, traits, None, groups)

    def developed(self, architecture: Architecture, generator: np.random.Generator) -> "Census":
        """The census with each individual's sex and environmental deviations drawn, if any."""
        columns, options = architecture.columns, architecture.options
        if not options or not columns.keys() & {"deviation", "male"}:
            return self
        census = self.unshared()
        size = len(census.rows)
        if "deviation" in columns:
            normals = generator.standard_normal((size, len(architecture.initial)), dtype=EFFECT)
            census.genomes[:, columns["deviation"]] = options.environmental_sd * normals
        if "male" in columns:
            # An even split in each group, so that a founding pair can breed.
            ranks = generator.permutation(size)
            if census.groups is not None:
                ranks[np.lexsort((ranks, census.groups))] = np.arange(size)
            census.genomes[:, columns["male"]] = ranks[:, None] % 2
        return census
