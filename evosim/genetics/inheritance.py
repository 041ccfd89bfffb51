"""Compiled inheritance: cloning and meiosis.

`young`, `mothers` and `fathers` hold rows of the pool, one entry for each birth.
"""

from typing import Any

import numpy as np

from evosim.compiled.compiler import inlined, jitable
from evosim.compiled.prefetch import prefetch, prefetch_row
from evosim.compiled.random_words import uniform, word
from evosim.genetics.architecture import Architecture, GeneticOptions
from evosim.genetics.expression import express, set_trait
from evosim.genetics.mutation import mutate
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
    mutate(architecture, options, pool, young, mothers, generator)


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
    genomes, draws = pool.genomes, 0
    for child in range(len(young)):
        _prefetch_family(genomes, young, mothers, fathers, child)
        own, mother, father = young[child], mothers[child], fathers[child]
        egg_strand, sperm_strand = np.uint64(0), np.uint64(0)
        for place in range(len(options.order)):
            chance = options.crossover[place]
            if chance:
                egg_strand ^= np.uint64(uniform(key, draws) < chance)
                sperm_strand ^= np.uint64(uniform(key, draws + 1) < chance)
                draws += 2
            column = _TWO * np.uint64(options.order[place])
            genomes[own, column] = genomes[mother, column + egg_strand]
            genomes[own, column + _ONE] = genomes[father, column + sperm_strand]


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
    """Draw what is not inherited, and express the traits."""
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
            express(architecture, options, pool, row, trait)
