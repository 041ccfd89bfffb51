"""Compiled inheritance for individuals: cloning or meiosis, development and mutation.

`young`, `mothers` and `fathers` hold members, one entry for each birth.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.prefetch import prefetch
from evosim.compiled.random_words import uniform, word
from evosim.compiled.samplers import normal
from evosim.genetics.architecture import GeneticOptions
from evosim.genetics.genes import Genes
from evosim.genetics.mutation import clipped, express, mutate
from evosim.genetics.pool import Pool, copy_row
from evosim.genetics.segregation import segregate_1, segregate_2, segregate_4, segregate_8

# Genomes lie scattered in main memory, and fetching one takes as long as several births.
_BIRTHS_AHEAD = 16
_ALLELES_PREFETCHED = 24
_MEIOSIS, _SEX, _DEVIATION, _MUTATION = range(4)
_FAMILY = np.dtype([("child", "i8"), ("mother", "i8"), ("father", "i8")])


class Nursery(NamedTuple):
    """Room for a batch of births."""

    # Where each one's three genomes begin among the pool's alleles.
    families: np.ndarray
    sums: np.ndarray

    @classmethod
    def empty(cls, births: int) -> "Nursery":
        return cls(np.zeros(births + _BIRTHS_AHEAD, _FAMILY), np.empty(births))


@jitable
def inherit(
    genes: Genes,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
    nursery: Nursery,
) -> None:
    """Fill the young's own rows of the pool. Haploids ignore `fathers`."""
    conceive(genes, pool, young, mothers, fathers, key, nursery)
    mutate(genes, pool, young, word(key, _MUTATION))


@inlined
def conceive(
    genes: Genes,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
    nursery: Nursery,
) -> None:
    """As `inherit`, but without new mutations."""
    options, traits = genes.options, len(genes.architecture.initial)
    if genes.architecture.ploidy == 1:
        for child in range(len(young)):
            copy_row(pool, mothers[child] & ROW, young[child] & ROW)
    else:
        _cross(genes, pool, young, mothers, fathers, word(key, _MEIOSIS), nursery)
    _note_parents(pool.parentage, genes, young, mothers, fathers, word(key, _MEIOSIS), nursery)
    if options.separate_sexes:
        for child in range(len(young)):
            male = uniform(word(key, _SEX), child) < 0.5
            pool.genomes[young[child] & ROW, options.sex_column] = male
    for trait in range(traits if genes.develops else 0):
        spread, own_key = options.environmental_sd[trait], word(word(key, _DEVIATION), trait)
        for child in range(len(young) if options.first_deviation >= 0 else 0):
            deviation = spread * normal(word(own_key, child)) if spread else 0.0
            pool.genomes[young[child] & ROW, options.first_deviation + trait] = deviation
        express(genes, pool, young, trait)


@inlined
def _note_parents(
    parentage: Any,
    genes: Genes,
    young: np.ndarray,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
    nursery: Nursery,
) -> None:
    if parentage is None:
        return
    for child in range(len(young)):
        parents = parentage.parents[young[child] & ROW]
        parents[0], parents[1] = mothers[child] & ROW, fathers[child] & ROW
        parentage.mutated[young[child] & ROW] = False
    numbered = parentage.numbered
    if len(numbered):
        _cross(genes, parentage.strands, young, numbered, numbered, key, nursery)


@jitable
def _cross(
    genes: Genes,
    pool: Pool,
    young: np.ndarray,
    mothers: np.ndarray,
    fathers: np.ndarray,
    key: Any,
    nursery: Nursery,
) -> None:
    """Give the young their alleles. Without linkage, each trait is set to the sum of those."""
    architecture, width = genes.architecture, pool.genomes.shape[1]
    alleles: Any = pool.genomes.flat
    for child in range(len(young)):
        own: Any = nursery.families[child]
        own.child = (young[child] & ROW) * width
        own.mother, own.father = (mothers[child] & ROW) * width, (fathers[child] & ROW) * width
    if genes.follows_map:
        _cross_along_map(genes.options, alleles, nursery.families, len(young), key)
        return
    for trait in range(len(architecture.initial)):
        first, end = architecture.first_locus[trait], architecture.first_locus[trait + 1]
        own_alleles, own_key = alleles[2 * first :], word(key, trait)
        families, sums = nursery.families, nursery.sums
        if trait and end == first + 1:
            _cross_one_locus(own_alleles, families, len(young), own_key, sums)
        else:
            _cross_unlinked(own_alleles, end - first, families, len(young), own_key, sums)
        initial = architecture.initial[trait]
        low = architecture.low[trait]
        high = architecture.high[trait]
        for child in range(len(young)):
            pool.traits[young[child] & ROW, trait] = clipped(
                initial + nursery.sums[child], low, high
            )


@inlined
def _prefetch_parents(alleles: np.ndarray, mother: int, father: int, last: int) -> None:
    """Prefetch two cache lines of each genome. The processor fetches any more by itself."""
    prefetch(alleles, mother)
    prefetch(alleles, father)
    prefetch(alleles[last:], mother)
    prefetch(alleles[last:], father)


@jitable
def _cross_unlinked(
    alleles: np.ndarray, loci: int, families: np.ndarray, births: int, key: Any, sums: np.ndarray
) -> None:
    """Meiosis at the first `loci` of these alleles, all unlinked. Their `sums` are filled in."""
    # A word has two bits for each of eight loci, and for the seven at most that are left over.
    eights, last = loci & ~7, min(2 * loci, _ALLELES_PREFETCHED) - 1
    twos = eights + (loci & 4)
    for child in range(births):
        soon: Any = families[child + _BIRTHS_AHEAD]
        _prefetch_parents(alleles, soon.mother, soon.father, last)
        prefetch(alleles, soon.child)
        prefetch(alleles[last:], soon.child)
        own: Any = families[child]
        zygote = alleles[own.child :]
        egg = alleles[own.mother :]
        sperm = alleles[own.father :]
        bits = word(key, child)
        effects = segregate_8(zygote, egg, sperm, 0, bits >> np.uint64(16)) if eights else 0.0
        if loci & 4:
            effects += segregate_4(zygote, egg, sperm, eights, bits)
        if loci & 2:
            effects += segregate_2(zygote, egg, sperm, twos, bits >> np.uint64(8))
        if loci & 1:
            effects += segregate_1(zygote, egg, sperm, loci - 1, bits >> np.uint64(12))
        locus = 8
        while locus < eights:
            effects += segregate_8(zygote, egg, sperm, locus, word(bits, locus))
            locus += 8
        sums[child] = effects


@jitable
def _cross_one_locus(
    alleles: np.ndarray, families: np.ndarray, births: int, key: Any, sums: np.ndarray
) -> None:
    """As `_cross_unlinked`, for a later trait with one locus, whose genomes are fetched already."""
    for child in range(births):
        own: Any = families[child]
        zygote, egg, sperm = alleles[own.child :], alleles[own.mother :], alleles[own.father :]
        sums[child] = 0.0 + segregate_1(zygote, egg, sperm, 0, word(key, child) >> np.uint64(12))


@jitable
def _cross_along_map(
    options: GeneticOptions, alleles: np.ndarray, families: np.ndarray, births: int, key: Any
) -> None:
    """Meiosis with linkage: each gamete changes strand at the crossovers along the map."""
    last, draws = min(2 * len(options.order), _ALLELES_PREFETCHED) - 1, 0
    for child in range(births):
        soon: Any = families[child + _BIRTHS_AHEAD]
        _prefetch_parents(alleles, soon.mother, soon.father, last)
        own: Any = families[child]
        zygote, egg, sperm = alleles[own.child :], alleles[own.mother :], alleles[own.father :]
        egg_strand, sperm_strand = 0, 0
        for place in range(len(options.order)):
            chance = options.crossover[place]
            if chance:
                # One draw decides both: below the chance for the egg, and about it for the sperm.
                beyond, draws = uniform(key, draws) - chance, draws + 1
                egg_strand ^= beyond < 0.0
                sperm_strand ^= (beyond >= -chance * chance) & (beyond < chance - chance * chance)
            column = 2 * options.order[place]
            zygote[column] = egg[column + egg_strand]
            zygote[column + 1] = sperm[column + sperm_strand]
