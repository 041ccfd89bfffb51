"""Compiled mutation. It jumps from one to the next, by geometric gaps over all allele copies."""

import math

import numpy as np

from evosim.compiled.compiler import inlined, jitable
from evosim.genetics.architecture import Architecture, GeneticOptions
from evosim.genetics.expression import express
from evosim.genetics.pool import Pool, claim, copy_row


@jitable
def mutate(
    architecture: Architecture,
    options: GeneticOptions | None,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    generator: np.random.Generator,
) -> None:
    for trait in range(len(architecture.initial)):
        if architecture.mutation_rate[trait] == 0 or _follows_another(options, trait):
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
def _follows_another(options: GeneticOptions | None, trait: int) -> bool:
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
        express(architecture, options, pool, row, trait)
        return
    second_allele = options.allele_effect[column // architecture.ploidy]
    if second_allele:
        pool.genomes[row, column] = 0.0 if pool.genomes[row, column] else second_allele
        express(architecture, options, pool, row, trait)
        return
    factor, traits = options.pleiotropy[trait], len(architecture.initial)
    for source in range(trait, traits):
        if factor[source, source] == 0:
            continue
        normal = generator.standard_normal()
        for moved in range(source, traits):
            if factor[moved, source]:
                step = architecture.mutation_sd[moved] * factor[moved, source] * normal
                own = architecture.ploidy * architecture.first_locus[moved] + copy
                pool.genomes[row, own] += step
                express(architecture, options, pool, row, moved)
