"""From a genome to its traits, in compiled code."""

import numpy as np

from evosim.compiled.compiler import inlined
from evosim.genetics.architecture import ADDITIVE, Architecture, GeneticOptions
from evosim.genetics.pool import Pool


@inlined
def express(
    architecture: Architecture, options: GeneticOptions | None, pool: Pool, row: int, trait: int
) -> None:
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
