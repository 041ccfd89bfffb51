"""A whole population as plain arrays: founders, a checkpoint, or a result's last year."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evosim.genetics.architecture import EFFECT, Architecture

# As rows and stages are stored.
ROW, STAGE = np.uint32, np.uint16


class Census(NamedTuple):
    """A list of members, each with a stage and a row of `genomes`, which clones share."""

    genomes: np.ndarray
    rows: np.ndarray
    stages: np.ndarray
    # Each genome's exact traits, kept so that a resumed run goes on bit for bit.
    traits: np.ndarray | None = None
    # How many individuals each member stands for. Without these, it is one.
    counts: np.ndarray | None = None
    # In a landscape or a community, each member's group.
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
        return cls(genomes, arrays["genome_of"], arrays["stage_of"], counts=arrays.get("count_of"))

    def to_arrays(self, architecture: Architecture) -> dict[str, np.ndarray]:
        arrays = {name: self.genomes[:, part] for name, part in architecture.columns.items()}
        own = {"genome_traits": self.traits, "genome_of": self.rows, "stage_of": self.stages}
        own["count_of"] = self.counts
        return arrays | {name: values for name, values in own.items() if values is not None}

    def as_individuals(self) -> "Census":
        """The census with a member for each individual."""
        if self.counts is None:
            return self
        rows, stages = self.rows.repeat(self.counts), self.stages.repeat(self.counts)
        return self._replace(rows=rows, stages=stages, counts=None)

    def as_clones(self) -> "Census":
        """The census with a count for each member. Those of one row and stage become one."""
        if self.counts is not None:
            return self
        stage_count = int(self.stages.max(initial=0)) + 1
        keys = self.rows.astype(np.int64) * stage_count + self.stages
        members, counts = np.unique(keys, return_counts=True)
        rows, stages = np.divmod(members, stage_count)
        return self._replace(rows=rows, stages=stages, counts=counts).compact()

    def compact(self) -> "Census":
        """A copy with only the genomes in use, in the order of their first holders."""
        places, nobody = np.arange(len(self.rows), dtype=ROW), np.iinfo(ROW).max
        holders = np.full(int(self.rows.max(initial=0)) + 1, nobody, dtype=ROW)
        np.minimum.at(holders, self.rows, places)
        used = self.rows[holders[self.rows] == places]
        holders[used] = places[: len(used)]
        traits = None if self.traits is None else self.traits.take(used, axis=0)
        genomes, stages = self.genomes.take(used, axis=0), self.stages.astype(STAGE)
        return Census(genomes, holders[self.rows], stages, traits, self.counts)

    def unshared(self) -> "Census":
        """A copy in which each individual has a genome of its own."""
        genomes, rows, stages, *_ = self.as_individuals()
        return Census(genomes[rows], np.arange(len(rows), dtype=ROW), stages)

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
            # An even split, so that a founding pair can breed.
            census.genomes[:, columns["male"]] = generator.permutation(size)[:, None] % 2
        return census
