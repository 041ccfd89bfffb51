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
from evosim.genetics.architecture import ADDITIVE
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
            change_allele(genes, pool, young[child] & ROW, column, word(key, draw + 1))
            column += 1
        draw += 2


@jitable
def change_allele(genes: Genes, pool: Pool, row: int, column: int, key: Any) -> None:
    """Mutate one allele copy, with those of any traits that share its locus."""
    architecture, options, genome = genes.architecture, genes.options, pool.genomes[row]
    locus, traits = column // architecture.ploidy, len(architecture.initial)
    trait = last_at_most(architecture.first_locus, locus)
    factor, second_allele = options.pleiotropy[trait], options.allele_effect[locus]
    for moved in range(trait, traits):
        if second_allele and moved == trait:
            genome[column] = 0.0 if genome[column] else second_allele
        else:
            step = 0.0
            for source in range(trait, moved + 1):
                if factor[moved, source] and not second_allele:
                    step += factor[moved, source] * normal(word(key, source))
            if step == 0.0:
                continue
            loci_on = architecture.first_locus[moved] - architecture.first_locus[trait]
            genome[column + architecture.ploidy * loci_on] += architecture.mutation_sd[moved] * step
        express(genes, pool, row, moved)


@inlined
def express(genes: Genes, pool: Pool, row: int, trait: int) -> None:
    """Set a trait from its genome: additive effects, dominance and environmental deviation."""
    architecture, options, genome = genes.architecture, genes.options, pool.genomes[row]
    first, end = architecture.first_locus[trait], architecture.first_locus[trait + 1]
    effects, deviation = 0.0, 0.0
    for column in range(architecture.ploidy * first, architecture.ploidy * end):
        effects += genome[column]
    if options.dominance[trait] != ADDITIVE:
        gaps = 0.0
        for locus in range(first, end):
            gaps += math.fabs(1.0 * genome[2 * locus] - genome[2 * locus + 1])
        effects += (2 * options.dominance[trait] - 1) * gaps
    if options.first_deviation >= 0:
        deviation = genome[options.first_deviation + trait]
    value = architecture.initial[trait] + effects + deviation
    pool.traits[row, trait] = clipped(value, architecture.low[trait], architecture.high[trait])


@inlined
def clipped(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high
