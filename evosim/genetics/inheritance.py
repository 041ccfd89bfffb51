"""Compiled inheritance for individuals: cloning or meiosis, development and mutation.

`young`, `mothers` and `fathers` hold members, one entry for each birth.
"""

from typing import Any

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.compiler import inlined, jitable
from evosim.compiled.prefetch import prefetch
from evosim.compiled.random_words import uniform, word
from evosim.compiled.samplers import normal
from evosim.genetics.genes import Genes
from evosim.genetics.mutation import express, mutate, set_trait
from evosim.genetics.pool import Pool, copy_row
from evosim.genetics.segregation import segregate_1, segregate_2, segregate_8

# Genomes lie scattered in main memory, and fetching one takes as long as several births.
_BIRTHS_AHEAD = 16
_ALLELES_IN_A_CACHE_LINE = 16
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
def _prefetch_family(
    pool: Pool, young: np.ndarray, mothers: np.ndarray, fathers: np.ndarray, child: int
) -> None:
    """Prefetch the start and the end of each genome. The processor fetches any rest by itself."""
    if child < len(young):
        last = min(pool.genomes.shape[1] - 1, 2 * _ALLELES_IN_A_CACHE_LINE)
        for member in (mothers[child], fathers[child], young[child]):
            genome = pool.genomes[member & ROW]
            prefetch(genome, 0)
            prefetch(genome, last >> 1)
            prefetch(genome, last)


@jitable
def _cross_unlinked(
    genes: Genes, pool: Pool, young: np.ndarray, mothers: np.ndarray, fathers: np.ndarray, key: Any
) -> None:
    """Meiosis when every locus is unlinked. Each trait is set to the sum of its alleles."""
    architecture, genomes, words_used = genes.architecture, pool.genomes, 0
    for child in range(-_BIRTHS_AHEAD, len(young)):
        _prefetch_family(pool, young, mothers, fathers, child + _BIRTHS_AHEAD)
        if child < 0:
            continue
        row = young[child] & ROW
        zygote, egg, sperm = (
            genomes[row],
            genomes[mothers[child] & ROW],
            genomes[fathers[child] & ROW],
        )
        for trait in range(len(architecture.initial)):
            locus, end = architecture.first_locus[trait], architecture.first_locus[trait + 1]
            effects = 0.0
            # Two bits for each locus. The last word serves up to 15 loci.
            bits, words_used = word(key, words_used), words_used + 1
            while end - locus >= 8:
                effects += segregate_8(zygote, egg, sperm, locus, bits)
                locus, bits = locus + 8, bits >> np.uint64(16)
                if end - locus >= 8:
                    bits, words_used = word(key, words_used), words_used + 1
            while end - locus >= 2:
                effects += segregate_2(zygote, egg, sperm, locus, bits)
                locus, bits = locus + 2, bits >> np.uint64(4)
            if locus < end:
                effects += segregate_1(zygote, egg, sperm, locus, bits)
            set_trait(genes, pool, row, trait, architecture.initial[trait] + effects)


@jitable
def _cross_along_map(
    genes: Genes, pool: Pool, young: np.ndarray, mothers: np.ndarray, fathers: np.ndarray, key: Any
) -> None:
    """Meiosis with linkage: each gamete changes strand at the crossovers along the map."""
    options, genomes, draws = genes.options, pool.genomes, 0
    for child in range(len(young)):
        _prefetch_family(pool, young, mothers, fathers, child + _BIRTHS_AHEAD)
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
