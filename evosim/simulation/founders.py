"""The population of year 0."""

import math
from itertools import pairwise

import numpy as np

from evosim.environment.streams import stream
from evosim.genetics.architecture import EFFECT
from evosim.scenario.scenario import Scenario
from evosim.scenario.stages import among_stages
from evosim.scenario.traits import founder_counts, type_traits
from evosim.simulation.census import Census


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
    census = Census.of_types(architecture, values, among_stages(counts, scenario.stage_shares))
    if _are_few_genotypes(scenario):
        census = _with_second_alleles(scenario, census, generator)
    elif _vary(scenario):
        census = census.unshared()
        _add_standing_variation(scenario, census.genomes, generator)
    return census.developed(architecture, generator)


def founder_genotypes(scenario: Scenario) -> int:
    """About how many different haploid clones the founders are, erring on the high side."""
    if stored := scenario.stored_founders:
        return max(stored.members)
    if _vary(scenario) and not _are_few_genotypes(scenario):
        return scenario.founder_count
    return _two_allele_genotypes(scenario)


def _vary(scenario: Scenario) -> bool:
    traits = scenario.settings.traits.values()
    return any(trait.has_standing_variation or trait.allele_effect for trait in traits)


def _allele_frequencies(scenario: Scenario) -> np.ndarray:
    """The founders' frequency of the second allele at each locus."""
    traits, first = scenario.settings.traits.values(), scenario.parts.architecture.first_locus
    pairs = zip(traits, np.diff(first), strict=True)
    return np.concatenate([np.broadcast_to(one.allele_frequency or 0, loci) for one, loci in pairs])


def _rarer_frequencies(scenario: Scenario) -> np.ndarray:
    """The frequency of the rarer allele, at each locus where founders differ."""
    frequencies = _allele_frequencies(scenario)
    return np.minimum(frequencies, 1 - frequencies)[(frequencies > 0) & (frequencies < 1)]


def _two_allele_genotypes(scenario: Scenario) -> int:
    """Those with k rarer alleles are limited by the ways to choose k loci, and by their chance."""
    rarer = _rarer_frequencies(scenario)
    types = max(len(scenario.types), 1) * np.count_nonzero(scenario.stage_shares)
    genotypes, ways, carriers = 0.0, float(types), float(scenario.founder_count)
    for k in range(1, len(rarer) + 2):
        genotypes += min(ways, carriers)
        ways, carriers = ways * (len(rarer) + 1 - k) / k, carriers * float(rarer.sum()) / k
        if genotypes >= scenario.founder_count or carriers < 1e-3:
            break
    return min(math.ceil(genotypes), scenario.founder_count)


def _are_few_genotypes(scenario: Scenario) -> bool:
    """Whether they are clones that differ only at two-allele loci, in few enough ways to list."""
    continuous = any(trait.initial_sd for trait in scenario.settings.traits.values())
    if continuous or not scenario.parts.architecture.shares_genomes:
        return False
    # Each genotype is copied once for each locus, and an individual only once.
    copies = _two_allele_genotypes(scenario) * len(_rarer_frequencies(scenario))
    return copies < scenario.founder_count


def _with_second_alleles(
    scenario: Scenario, census: Census, generator: np.random.Generator
) -> Census:
    """Split the clones at each two-allele locus in turn, by a binomial draw."""
    architecture, frequencies = scenario.parts.architecture, _allele_frequencies(scenario)
    genomes, stages, counts = census.genomes[census.rows], census.stages, np.asarray(census.counts)
    effects = architecture.options.allele_effect if architecture.options else np.empty(0)
    for locus in architecture.two_allele_loci:
        carriers = generator.binomial(counts, frequencies[locus])
        counts = np.concatenate([counts - carriers, carriers])
        present = np.flatnonzero(counts)
        if len(present) > len(genomes):
            genomes, stages = genomes[present % len(genomes)], stages[present % len(genomes)]
        else:
            present = present[np.argsort(present % len(genomes))]
        genomes[:, locus], counts = effects[locus] * (present >= len(carriers)), counts[present]
    return Census(genomes, np.arange(len(counts)), stages, counts=counts)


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
