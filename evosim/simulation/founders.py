"""The population of year 0."""

import math
from itertools import pairwise

import numpy as np

from evosim.environment.streams import stream
from evosim.genetics.architecture import EFFECT
from evosim.scenario.groups import Groups
from evosim.scenario.scenario import Scenario
from evosim.scenario.stages import among_stages
from evosim.scenario.traits import founder_counts, type_traits
from evosim.simulation.census import GROUP, Census


def founders(scenario: Scenario, *, seed: int, replicate: int) -> Census:
    """One replicate's founders: from a stored result, founder types or the initial traits.

    In a landscape or a community they are in order of group.
    """
    settings, (*_, architecture, groups) = scenario.settings, scenario.parts
    generator = stream(seed, replicate, "founders")
    if stored := scenario.stored_founders:
        arrays = stored.population(replicate)
        census = Census.from_arrays(architecture, arrays).developed(architecture, generator)
        if "male" in arrays and (male := architecture.columns.get("male")):
            census.genomes[:, male] = arrays["male"][arrays["genome_of"]]
        return census
    if groups:
        census = _founders_of_groups(scenario, groups)
    else:
        counts = _counts_by_type(scenario, settings.population.size)
        values = _values_by_type(scenario, architecture.initial)
        census = Census.of_types(architecture, values, among_stages(counts, scenario.stage_shares))
    if _are_few_genotypes(scenario):
        census = _with_second_alleles(scenario, census, generator)
    elif _vary(scenario):
        census = census.unshared()
        _add_standing_variation(scenario, census.genomes, generator)
    return census.developed(architecture, generator)


def _counts_by_type(scenario: Scenario, size: int) -> np.ndarray:
    return founder_counts(scenario.types, size) if scenario.types else np.array([size])


def _values_by_type(scenario: Scenario, initial: np.ndarray) -> np.ndarray:
    """Each type's traits. Those that it does not set are `initial`."""
    if not (types := scenario.types):
        return initial[None]
    traits = scenario.settings.traits
    is_set = [[name in one.traits for name in traits] for one in types]
    return np.where(is_set, type_traits(types, traits), initial)


def _founders_of_groups(scenario: Scenario, groups: Groups) -> Census:
    """The founder types in every group. Groups that begin with the same traits share their rows."""
    architecture, parts = scenario.parts.architecture, []
    initial, shares = (a.reshape(groups.count, -1) for a in (groups.initial, groups.stage_shares))
    genomes, first_rows, sizes = list[np.ndarray](), dict[bytes, int](), groups.sizes.ravel()
    kinds = np.unique(np.column_stack([sizes, initial, shares]), axis=0, return_inverse=True)[1]
    order = np.argsort(kinds.ravel(), kind="stable")
    for alike in np.split(order, np.bincount(kinds.ravel()).cumsum()[:-1]):
        first = alike[0]
        counts = _counts_by_type(scenario, int(sizes[first]))
        placed = among_stages(np.tile(counts, len(alike)), shares[first])
        if (start := initial[first].tobytes()) not in first_rows:
            first_rows[start] = len(genomes) * len(counts)
            values = _values_by_type(scenario, initial[first])
            genomes.append(Census.of_types(architecture, values, placed[:0]).genomes)
        places, stages = np.nonzero(placed)
        group, row = np.divmod(places, len(counts))
        parts.append((first_rows[start] + row, stages, placed[places, stages], alike[group]))
    rows, stages, counts, numbers = map(np.concatenate, zip(*parts, strict=True))
    census = Census(np.concatenate(genomes), rows, stages, None, counts, numbers.astype(GROUP))
    return census.by_group().compact()


def founder_genotypes(scenario: Scenario) -> int:
    """About how many haploid clones the founders are, erring on the high side.

    A genotype is another clone in each group.
    """
    if stored := scenario.stored_founders:
        return max(stored.members)
    if _vary(scenario) and not _are_few_genotypes(scenario):
        return scenario.founder_count
    return _two_allele_genotypes(scenario)


def different_founders(scenario: Scenario) -> int:
    """As `founder_genotypes`, but a genotype counts once, however many groups it founds."""
    groups = scenario.parts.groups
    if not groups or scenario.stored_founders or _vary(scenario):
        return founder_genotypes(scenario)
    starts = len(np.unique(groups.initial.reshape(groups.count, -1), axis=0))
    return min(starts * max(len(scenario.types), 1), scenario.founder_count)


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
    groups = scenario.parts.groups
    shares = groups.stage_shares[groups.sizes > 0] if groups else scenario.stage_shares
    types = max(len(scenario.types), 1) * np.count_nonzero(shares)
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
    genomes, counts = census.genomes[census.rows], np.asarray(census.counts)
    members = np.arange(len(counts))
    effects = architecture.options.allele_effect if architecture.options else np.empty(0)
    for locus in architecture.two_allele_loci:
        carriers = generator.binomial(counts, frequencies[locus])
        counts = np.concatenate([counts - carriers, carriers])
        present = np.flatnonzero(counts)
        if len(present) > len(genomes):
            genomes, members = genomes[present % len(genomes)], members[present % len(genomes)]
        else:
            present = present[np.argsort(present % len(genomes))]
        genomes[:, locus], counts = effects[locus] * (present >= len(carriers)), counts[present]
    rows = np.arange(len(counts))
    if census.groups is not None:
        # One row for a genotype, so that its clones merge when they meet in a patch.
        genomes, rows = np.unique(genomes, axis=0, return_inverse=True)
    census = census.of_members(members)
    return census._replace(genomes=genomes, rows=rows.ravel(), counts=counts).by_group()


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
