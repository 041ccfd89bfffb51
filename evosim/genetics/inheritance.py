"""Compiled inheritance: cloning or meiosis, then mutation, and the traits that result.

`young`, `mothers` and `fathers` hold rows of the pool, one entry for each birth.
"""

import math
from typing import Any

import numpy as np

from evosim.compiled.compiler import inlined, jitable
from evosim.compiled.prefetch import prefetch, prefetch_row
from evosim.compiled.random_words import uniform, word
from evosim.genetics.architecture import ADDITIVE, Architecture, GeneticOptions
from evosim.genetics.pool import Pool, claim, copy_row
from evosim.genetics.segregation import segregate_1, segregate_2, segregate_8

_ONE = np.uint64(1)
_TWO = np.uint64(2)
# Genomes lie scattered in main memory, and fetching one takes as long as several births.
_BIRTHS_AHEAD = 32
_MEIOSIS, _SEX = range(2)


@jitable
def inherit(
    architecture: Architecture,
    options: GeneticOptions | None,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
    generator: np.random.Generator,
) -> None:
    """Give the young their genomes. Haploids ignore `fathers`."""
    if architecture.ploidy == 1:
        for child in range(len(young)):
            young[child] = mothers[child]
    else:
        claim(pool, young)
        if options is None:
            _cross_unlinked(architecture, pool, young, mothers, fathers, key)
        else:
            _cross_along_map(options, pool, young, mothers, fathers, word(key, _MEIOSIS))
    if options is not None:
        _develop(architecture, options, pool, young, mothers, word(key, _SEX), generator)
    _mutate(architecture, options, pool, young, mothers, generator)


@inlined
def _prefetch_family(
    genomes: np.ndarray, young: np.ndarray, mothers: np.ndarray, fathers: np.ndarray, child: int
) -> None:
    soon = min(child + _BIRTHS_AHEAD, len(young) - 1)
    prefetch_row(genomes, mothers[soon])
    prefetch_row(genomes, fathers[soon])
    prefetch_row(genomes, young[soon])


@jitable
def _cross_unlinked(
    architecture: Architecture,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
) -> None:
    """Meiosis and expression when every locus is unlinked and additive."""
    genomes, words_used = pool.genomes, 0
    for child in range(len(young)):
        _prefetch_family(genomes, young, mothers, fathers, child)
        row, mother, father = young[child], mothers[child], fathers[child]
        prefetch(pool.traits, young[min(child + _BIRTHS_AHEAD, len(young) - 1)])
        for trait in range(len(architecture.initial)):
            locus, end = architecture.first_locus[trait], architecture.first_locus[trait + 1]
            effects = 0.0
            # Two bits for each locus. The last word serves up to 15 loci.
            bits, words_used = word(key, words_used), words_used + 1
            while end - locus >= 8:
                effects += segregate_8(genomes, row, mother, father, locus, bits)
                locus, bits = locus + 8, bits >> np.uint64(16)
                if end - locus >= 8:
                    bits, words_used = word(key, words_used), words_used + 1
            while end - locus >= 2:
                effects += segregate_2(genomes, row, mother, father, locus, bits)
                locus, bits = locus + 2, bits >> np.uint64(4)
            if locus < end:
                effects += segregate_1(genomes, row, mother, father, locus, bits)
            set_trait(architecture, pool, row, trait, architecture.initial[trait] + effects)


@jitable
def _cross_along_map(
    options: GeneticOptions,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
) -> None:
    """Meiosis with linkage: each gamete changes strand at the crossovers along the map."""
    genomes, draws = pool.genomes, 0
    for child in range(len(young)):
        _prefetch_family(genomes, young, mothers, fathers, child)
        row, mother, father = young[child], mothers[child], fathers[child]
        egg_strand, sperm_strand = np.uint64(0), np.uint64(0)
        for place in range(len(options.order)):
            chance = options.crossover[place]
            if chance:
                egg_strand ^= np.uint64(uniform(key, draws) < chance)
                sperm_strand ^= np.uint64(uniform(key, draws + 1) < chance)
                draws += 2
            column = _TWO * np.uint64(options.order[place])
            genomes[row, column] = genomes[mother, column + egg_strand]
            genomes[row, column + _ONE] = genomes[father, column + sperm_strand]


@jitable
def _develop(
    architecture: Architecture,
    options: GeneticOptions,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    key: Any,
    generator: np.random.Generator,
) -> None:
    """Draw each newborn's sex and environmental deviations, and express its traits."""
    if architecture.ploidy == 1:
        if options.first_deviation < 0:
            return
        claim(pool, young)
        for child in range(len(young)):
            copy_row(pool, mothers[child], young[child])
    for child in range(len(young)):
        row = young[child]
        if options.separate_sexes:
            pool.genomes[row, options.sex_column] = uniform(key, child) < 0.5
        for trait in range(len(architecture.initial)):
            if options.first_deviation >= 0:
                spread = options.environmental_sd[trait]
                deviation = spread * generator.standard_normal() if spread else 0.0
                pool.genomes[row, options.first_deviation + trait] = deviation
            _express(architecture, options, pool, row, trait)


@jitable
def _mutate(
    architecture: Architecture,
    options: GeneticOptions | None,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    generator: np.random.Generator,
) -> None:
    """Jump from one mutation to the next, by geometric gaps over all the allele copies."""
    for trait in range(len(architecture.initial)):
        if architecture.mutation_rate[trait] == 0 or _mutates_with_another(options, trait):
            continue
        hazard = -math.log1p(-architecture.mutation_rate[trait])
        loci = architecture.first_locus[trait + 1] - architecture.first_locus[trait]
        copies = architecture.ploidy * loci
        position = np.floor(generator.standard_exponential() / hazard)
        while position < len(young) * copies:
            child, copy = divmod(int(position), copies)
            if young[child] == mothers[child]:
                claim(pool, young[child : child + 1])
                copy_row(pool, mothers[child], young[child])
            _change_allele(architecture, options, pool, young[child], trait, copy, generator)
            position += 1 + np.floor(generator.standard_exponential() / hazard)


@inlined
def _mutates_with_another(options: GeneticOptions | None, trait: int) -> bool:
    if options is None:
        return False
    return options.pleiotropy[trait, trait, trait] == 0


@inlined
def _change_allele(
    architecture: Architecture,
    options: GeneticOptions | None,
    pool: Pool,
    row: int,
    trait: int,
    copy: int,
    generator: np.random.Generator,
) -> None:
    column = architecture.ploidy * architecture.first_locus[trait] + copy
    if options is None:
        pool.genomes[row, column] += architecture.mutation_sd[trait] * generator.standard_normal()
        _express(architecture, options, pool, row, trait)
        return
    second_allele = options.allele_effect[column // architecture.ploidy]
    if second_allele:
        pool.genomes[row, column] = 0.0 if pool.genomes[row, column] else second_allele
        _express(architecture, options, pool, row, trait)
        return
    factor, traits = options.pleiotropy[trait], len(architecture.initial)
    for source in range(trait, traits):
        if factor[source, source] == 0:
            continue
        normal = generator.standard_normal()
        for moved in range(source, traits):
            if factor[moved, source]:
                step = architecture.mutation_sd[moved] * factor[moved, source] * normal
                moved_column = architecture.ploidy * architecture.first_locus[moved] + copy
                pool.genomes[row, moved_column] += step
                _express(architecture, options, pool, row, moved)


@inlined
def _express(
    architecture: Architecture, options: GeneticOptions | None, pool: Pool, row: int, trait: int
) -> None:
    """Set a trait from its genome: additive effects, dominance and environmental deviation."""
    first, end = architecture.first_locus[trait], architecture.first_locus[trait + 1]
    effects, deviation = 0.0, 0.0
    for column in range(architecture.ploidy * first, architecture.ploidy * end):
        effects += pool.genomes[row, np.uint64(column)]
    if options is not None:
        if options.dominance[trait] != ADDITIVE:
            gaps = 0.0
            for locus in range(first, end):
                maternal = np.float64(pool.genomes[row, 2 * locus])
                gaps += abs(maternal - pool.genomes[row, 2 * locus + 1])
            effects += (2 * options.dominance[trait] - 1) * gaps
        if options.first_deviation >= 0:
            deviation = pool.genomes[row, options.first_deviation + trait]
    set_trait(architecture, pool, row, trait, architecture.initial[trait] + effects + deviation)


@inlined
def set_trait(architecture: Architecture, pool: Pool, row: int, trait: int, value: float) -> None:
    pool.traits[row, trait] = min(max(value, architecture.low[trait]), architecture.high[trait])
