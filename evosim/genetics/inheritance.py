"""Compiled inheritance for individuals: cloning or meiosis, development and mutation.

`young`, `mothers` and `fathers` hold members, one entry for each birth.
"""

from typing import Any

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.prefetch import prefetch
from evosim.compiled.random_words import uniform, word
from evosim.compiled.samplers import normal
from evosim.genetics.genes import Genes
from evosim.genetics.mutation import clipped, express, mutate
from evosim.genetics.pool import Pool, copy_row
from evosim.genetics.segregation import segregate_1, segregate_2, segregate_4, segregate_8

# Genomes lie scattered in main memory, and fetching one takes as long as several births.
_BIRTHS_AHEAD = 32
_ALLELES_PREFETCHED = 24
_MEIOSIS, _SEX, _DEVIATION, _MUTATION = range(4)


@jitable
def inherit(
    genes: Genes, pool: Pool, young: np.ndarray, mothers: np.ndarray, fathers: np.ndarray, key: Any
) -> None:
    """Fill the young's own rows of the pool. Haploids ignore `fathers`."""
    options, traits = genes.options, len(genes.architecture.initial)
    if genes.architecture.ploidy == 1:
        for child in range(len(young)):
            copy_row(pool, mothers[child] & ROW, young[child] & ROW)
    elif genes.follows_map:
        _cross_along_map(genes, pool, young, mothers, fathers, word(key, _MEIOSIS))
    else:
        _cross_unlinked(genes, pool, young, mothers, fathers, word(key, _MEIOSIS))
    if options.separate_sexes:
        for child in range(len(young)):
            male = uniform(word(key, _SEX), child) < 0.5
            pool.genomes[young[child] & ROW, options.sex_column] = male
    if genes.develops:
        for child in range(len(young)):
            row = young[child] & ROW
            for trait in range(traits):
                if options.first_deviation >= 0:
                    spread, own = options.environmental_sd[trait], child * traits + trait
                    deviation = spread * normal(word(word(key, _DEVIATION), own)) if spread else 0.0
                    pool.genomes[row, options.first_deviation + trait] = deviation
                express(genes, pool, row, trait)
    mutate(genes, pool, young, word(key, _MUTATION))


@inlined
def _prefetch_genome(genomes: np.ndarray, member: int, column: int, last: int) -> None:
    """Prefetch two cache lines of a genome. The processor fetches any more by itself."""
    genome = genomes[member & ROW]
    prefetch(genome, column)
    prefetch(genome, last)


@jitable
def _cross_unlinked(
    genes: Genes, pool: Pool, young: np.ndarray, mothers: np.ndarray, fathers: np.ndarray, key: Any
) -> None:
    """Meiosis when every locus is unlinked. Each trait is set to the sum of its alleles."""
    architecture, genomes, births = genes.architecture, pool.genomes, len(young)
    for trait in range(len(architecture.initial)):
        first, end = architecture.first_locus[trait], architecture.first_locus[trait + 1]
        initial, low, high = (
            architecture.initial[trait],
            architecture.low[trait],
            architecture.high[trait],
        )
        own_key, last = word(key, trait), min(2 * end, 2 * first + _ALLELES_PREFETCHED) - 1
        # A word has two bits for each of eight loci, and for the seven at most that are left over.
        eights = first + (end - first) // 8 * 8
        for soon in range(births + _BIRTHS_AHEAD):
            if soon < births:
                _prefetch_genome(genomes, mothers[soon], 2 * first, last)
                _prefetch_genome(genomes, fathers[soon], 2 * first, last)
                _prefetch_genome(genomes, young[soon], 2 * first, last)
                prefetch(pool.traits, young[soon] & ROW)
            child = soon - _BIRTHS_AHEAD
            if child < 0:
                continue
            row, bits, effects, locus = young[child] & ROW, word(own_key, child), 0.0, first
            zygote, egg, sperm = (
                genomes[row],
                genomes[mothers[child] & ROW],
                genomes[fathers[child] & ROW],
            )
            while locus < eights:
                effects += segregate_8(zygote, egg, sperm, locus, bits >> np.uint64(16))
                locus += 8
                if locus < eights:
                    bits = word(own_key, locus * births + child)
            if end - locus >= 4:
                effects += segregate_4(zygote, egg, sperm, locus, bits)
                locus += 4
            if end - locus >= 2:
                effects += segregate_2(zygote, egg, sperm, locus, bits >> np.uint64(8))
                locus += 2
            if locus < end:
                effects += segregate_1(zygote, egg, sperm, locus, bits >> np.uint64(12))
            pool.traits[row, trait] = clipped(initial + effects, low, high)


@jitable
def _cross_along_map(
    genes: Genes, pool: Pool, young: np.ndarray, mothers: np.ndarray, fathers: np.ndarray, key: Any
) -> None:
    """Meiosis with linkage: each gamete changes strand at the crossovers along the map."""
    options, genomes, draws = genes.options, pool.genomes, 0
    last = min(genomes.shape[1], _ALLELES_PREFETCHED) - 1
    for child in range(len(young)):
        if child + _BIRTHS_AHEAD < len(young):
            _prefetch_genome(genomes, mothers[child + _BIRTHS_AHEAD], 0, last)
            _prefetch_genome(genomes, fathers[child + _BIRTHS_AHEAD], 0, last)
        zygote = genomes[young[child] & ROW]
        egg, sperm = genomes[mothers[child] & ROW], genomes[fathers[child] & ROW]
        egg_strand, sperm_strand = 0, 0
        for place in range(len(options.order)):
            chance = options.crossover[place]
            if chance:
                egg_strand ^= uniform(key, draws) < chance
                sperm_strand ^= uniform(key, draws + 1) < chance
                draws += 2
            column = 2 * options.order[place]
            zygote[column], zygote[column + 1] = (
                egg[column + egg_strand],
                sperm[column + sperm_strand],
            )
