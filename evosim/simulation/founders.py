"""The population of year 0."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evosim.environment.streams import stream
from evosim.genetics.architecture import EFFECT, Architecture
from evosim.scenario.scenario import Scenario
from evosim.scenario.traits import founder_counts, type_traits
from evosim.simulation.population import ROW, STAGE


class Census(NamedTuple):
    """A whole population: each individual's stage, and its row of `genomes`, which clones share."""

    genomes: np.ndarray
    rows: np.ndarray
    stages: np.ndarray
    # Each genome's exact traits, kept so that a resumed run goes on bit for bit.
    traits: np.ndarray | None = None

    @classmethod
    def of_types(
        cls, architecture: Architecture, values: np.ndarray, counts: np.ndarray
    ) -> "Census":
        """Homozygotes with these rows of trait values, in the first stage."""
        copies = architecture.ploidy * np.diff(architecture.first_locus)
        genomes = np.zeros((len(values), architecture.genome_length), dtype=EFFECT)
        genomes[:, : copies.sum()] = ((values - architecture.initial) / copies).repeat(copies, 1)
        if ancestry := architecture.columns.get("ancestry"):
            genomes[:, ancestry] = np.arange(len(values))[:, None]
        rows = np.arange(len(values), dtype=ROW).repeat(counts)
        return cls(genomes, rows, np.zeros(len(rows), dtype=STAGE))

    @classmethod
    def from_arrays(cls, architecture: Architecture, arrays: Mapping[str, np.ndarray]) -> "Census":
        """A census from a stored population. Parts of the genome that it lacks are 0."""
        genomes = arrays["genomes"]
        if len(architecture.columns) > 1:
            genomes = np.zeros((len(genomes), architecture.genome_length), dtype=EFFECT)
            for name in architecture.columns.keys() & arrays.keys():
                genomes[:, architecture.columns[name]] = arrays[name]
        return cls(genomes, arrays["genome_of"], arrays["stage_of"])

    def unshared(self) -> "Census":
        """A copy in which each individual has a genome of its own."""
        return Census(self.genomes[self.rows], np.arange(len(self.rows), dtype=ROW), self.stages)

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


def founders(scenario: Scenario, *, seed: int, replicate: int) -> Census:
    """One replicate's founders: from a stored result, founder types or the initial traits."""
    settings, architecture = scenario.settings, scenario.parts.architecture
    generator = stream(seed, replicate, "founders")
    if stored := scenario.stored_founders:
        arrays = stored.population(replicate)
        census = Census.from_arrays(architecture, arrays).developed(architecture, generator)
        if "male" in arrays and (male := architecture.columns.get("male")):
            census.genomes[:, male] = arrays["male"][arrays["genome_of"]]
        return census
    values, counts = architecture.initial[None], np.array([settings.population.size])
    if types := scenario.types:
        values, counts = type_traits(types, settings.traits), founder_counts(types, counts[0])
    census = Census.of_types(architecture, values, counts)
    traits = settings.traits.values()
    if any(trait.has_standing_variation or trait.allele_effect for trait in traits):
        census = census.unshared()
        _add_standing_variation(scenario, census.genomes, generator)
    return census.developed(architecture, generator)


def _add_standing_variation(
    scenario: Scenario, genomes: np.ndarray, generator: np.random.Generator
) -> None:
    """Draw each allele copy independently: Hardy–Weinberg and linkage equilibrium."""
    architecture, traits = scenario.parts.architecture, list(scenario.settings.traits.values())
    ploidy, options = architecture.ploidy, architecture.options
    spans = [slice(*ends) for ends in pairwise(ploidy * architecture.first_locus)]
    # Traits that share their loci are correlated as their mutations are.
    factor = options.pleiotropy.sum(axis=0) if options else np.eye(len(traits))
    for source, (trait, span) in enumerate(zip(traits, spans, strict=True)):
        shape = genomes[:, span].shape
        if trait.allele_effect and trait.allele_frequency:
            effect, frequency = (
                np.broadcast_to(values, shape[1] // ploidy).repeat(ploidy)
                for values in (trait.allele_effect, trait.allele_frequency)
            )
            genomes[:, span] = np.where(generator.random(shape) < frequency, effect, 0)
            continue
        spreads = factor[:, source] * [other.initial_sd for other in traits] / np.sqrt(shape[1])
        if spreads.any():
            normals = generator.standard_normal(shape, dtype=EFFECT)
            for moved in np.flatnonzero(spreads):
                genomes[:, spans[moved]] += EFFECT(spreads[moved]) * normals
