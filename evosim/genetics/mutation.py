"""Compiled mutation, and the traits that a genome gives.

Mutations fall as a Poisson process along the young's allele copies, each as long as its hazard. So
the work follows the number of mutations, and not that of the young.
"""

import math
from typing import Any

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import word
from evosim.compiled.samplers import exponential, last_at_most, normal
from evosim.genetics.genes import Genes
from evosim.genetics.pool import Pool


@jitable
def mutate(genes: Genes, pool: Pool, young: np.ndarray, key: Any) -> None:
    """Mutate these members, each of which has a row of its own."""
    hazards = genes.hazards
    whole, child, column, draw = hazards[len(hazards) - 1], 0, 0, 0
    while True:
        ahead = hazards[column] + exponential(word(key, draw))
        if ahead >= (len(young) - child) * whole:
            return
        passed = math.floor(ahead / whole)
        child, ahead = child + passed, ahead - passed * whole
        # Rounding may leave a point just outside the genome.
        if child < len(young) and 0.0 <= ahead < whole:
            column = last_at_most(hazards, ahead)
            change_allele(genes, pool, young[child : child + 1], column, word(key, draw + 1))
            _note_mutant(pool.parentage, young[child])
            column += 1
        draw += 2


@inlined
def _note_mutant(parentage: Any, member: int) -> None:
    if parentage is not None:
        parentage.mutated[member & ROW] = True


@inlined
def change_allele(genes: Genes, pool: Pool, mutant: np.ndarray, column: int, key: Any) -> None:
    """Mutate one allele copy of a lone member, with those of any traits that share its locus."""
    allele: Any = genes.alleles[column]
    genome = pool.genomes[mutant[0] & ROW]
    if allele.second:
        genome[column] = 0.0 if genome[column] else allele.second
    else:
        genome[column] += genes.architecture.mutation_sd[allele.trait] * normal(
            word(key, allele.trait)
        )
    express(genes, pool, mutant, allele.trait)
    if allele.pleiotropic:
        _move_other_traits(genes, pool, mutant, column, key)


@jitable
def _move_other_traits(genes: Genes, pool: Pool, mutant: np.ndarray, column: int, key: Any) -> None:
    """Take correlated steps at a shared locus. The key gives the first trait its normal again."""
    architecture = genes.architecture
    trait = genes.alleles[column].trait
    genome = pool.genomes[mutant[0] & ROW]
    factor, first = genes.options.pleiotropy[trait], architecture.first_locus
    for moved in range(trait + 1, len(architecture.initial)):
        step = 0.0
        for source in range(trait, moved + 1):
            if factor[moved, source]:
                step += factor[moved, source] * normal(word(key, source))
        if step:
            own_column = column + architecture.ploidy * (first[moved] - first[trait])
            genome[own_column] += architecture.mutation_sd[moved] * step
            express(genes, pool, mutant, moved)


@inlined
def express(genes: Genes, pool: Pool, members: np.ndarray, trait: int) -> None:
    """Set a trait from each genome: additive effects, dominance and environmental deviation."""
    architecture, options = genes.architecture, genes.options
    initial = architecture.initial[trait]
    low = architecture.low[trait]
    high = architecture.high[trait]
    first, end = architecture.first_locus[trait], architecture.first_locus[trait + 1]
    dominance = 2 * options.dominance[trait] - 1
    for i in range(len(members)):
        genome, effects, gaps = pool.genomes[members[i] & ROW], 0.0, 0.0
        if architecture.ploidy == 1:
            effects += genome[first]
            for locus in range(first + 1, end):
                effects += genome[locus]
        else:
            for locus in range(first, end):
                maternal, paternal = 1.0 * genome[2 * locus], 1.0 * genome[2 * locus + 1]
                effects += maternal + paternal
                gaps += math.fabs(maternal - paternal)
        value = initial + (effects + dominance * gaps)
        if options.first_deviation >= 0:
            value += genome[options.first_deviation + trait]
        pool.traits[members[i] & ROW, trait] = clipped(value, low, high)


@inlined
def clipped(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high
