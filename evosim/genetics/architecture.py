"""How genomes are laid out, and how they make traits."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

# Memory traffic limits a diploid birth, so effects are stored in single precision. Their sums, and
# so the traits, are in double precision.
EFFECT = np.float32
ADDITIVE = 0.5


class GeneticOptions(NamedTuple):
    """The optional genetics."""

    # Every locus in the order of the map, and the chance of a change of strand just before it.
    # Markers come after the traits' loci in a genome, and hold the founder type of a linked allele.
    order: np.ndarray
    crossover: np.ndarray
    type_count: int
    # For each trait.
    dominance: np.ndarray
    environmental_sd: np.ndarray
    # A mutation at a locus of trait t moves that locus of every trait by pleiotropy[t] @ normals,
    # in units of its mutation_sd. Of traits that share loci, all but the first have zeros here.
    pleiotropy: np.ndarray
    # For each of the traits' loci: the effect of its second allele, or 0 for infinite alleles.
    allele_effect: np.ndarray
    selfing: float
    separate_sexes: bool
    even_fathers: bool
    # Columns of a genome that are drawn at birth and not inherited. -1 if there are none.
    first_deviation: int
    sex_column: int


class Architecture(NamedTuple):
    """The genetic architecture. Each array has one entry for each trait.

    A genome is one row of allelic effects: trait by trait, locus by locus, the mother's copy first.
    `options` may add columns after those.
    """

    ploidy: int
    # Trait t has the loci from first_locus[t] up to first_locus[t + 1].
    first_locus: np.ndarray
    initial: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mutation_rate: np.ndarray
    mutation_sd: np.ndarray
    options: GeneticOptions | None = None

    @property
    def locus_count(self) -> int:
        return int(self.first_locus[-1])

    @property
    def columns(self) -> dict[str, slice]:
        """The parts of a genome, by the names under which they are stored."""
        widths = {"genomes": self.ploidy * self.locus_count}
        if options := self.options:
            widths["ancestry"] = self.ploidy * (len(options.order) - self.locus_count)
            widths["deviation"] = len(self.initial) * self.has_deviations
            widths["male"] = int(options.separate_sexes)
        ends = pairwise(np.cumsum([0, *widths.values()]).tolist())
        return {name: slice(a, b) for name, (a, b) in zip(widths, ends, strict=True) if a < b}

    @property
    def genome_length(self) -> int:
        return max(part.stop for part in self.columns.values())

    @property
    def genome_bytes(self) -> int:
        return self.genome_length * np.dtype(EFFECT).itemsize

    @property
    def shares_genomes(self) -> bool:
        """Whether the young are copies of their mothers, but for mutation."""
        return self.ploidy == 1 and not self.has_deviations

    @property
    def has_own_sires(self) -> bool:
        """Whether fathers are drawn otherwise than mothers are."""
        return self.options is not None and (
            self.options.separate_sexes or self.options.even_fathers
        )

    @property
    def has_deviations(self) -> bool:
        return self.options is not None and self.options.first_deviation >= 0

    @property
    def two_allele_loci(self) -> np.ndarray:
        return np.flatnonzero(self.options.allele_effect if self.options else [])

    def alleles(self, genomes: np.ndarray) -> np.ndarray:
        """Allelic effects by individual, locus and copy."""
        effects = genomes[:, : self.ploidy * self.locus_count]
        return effects.reshape(len(genomes), self.locus_count, self.ploidy)

    def genetic_values(self, genomes: np.ndarray) -> np.ndarray:
        """Genotypic values, individuals by traits, before environmental deviations and bounds."""
        alleles, values = self.alleles(genomes), np.tile(self.initial, (len(genomes), 1))
        for trait, (first, end) in enumerate(pairwise(self.first_locus)):
            effects = genomes[:, self.ploidy * first : self.ploidy * end]
            values[:, trait] += effects.sum(axis=1, dtype=float)
            if self.options and self.options.dominance[trait] != ADDITIVE:
                gaps = np.abs(np.diff(alleles[:, first:end].astype(float))).sum(axis=(1, 2))
                values[:, trait] += (2 * self.options.dominance[trait] - 1) * gaps
        return values

    def express(self, genomes: np.ndarray) -> np.ndarray:
        """Phenotypes, individuals by traits."""
        values = self.genetic_values(genomes)
        if deviation := self.columns.get("deviation"):
            values += genomes[:, deviation]
        return values.clip(self.low, self.high)
