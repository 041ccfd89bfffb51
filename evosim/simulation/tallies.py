"""Counts and sums of the census, from which the recorded means are made."""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import jitable
from evosim.compiled.rules import Rules
from evosim.genetics.architecture import Architecture, GeneticOptions
from evosim.genetics.pool import Pool
from evosim.scenario.scenario import Parts
from evosim.simulation.population import Groups, size_of

EVERYONE, ACTIVE = 0, 1
# What a rare mutant needs to know of a year: its crowding, its expected young, and the sum of the
# fathers' scores.
BREEDING = np.dtype([("crowding", "f8"), ("young", "f8"), ("sires", "f8")])


class Tallies(NamedTuple):
    """Counts and trait sums in each recorded year, for two groups: everyone, and the active.

    Sums are of deviations from `origins`, so that a small variance survives a large mean.
    """

    years: np.ndarray
    origins: np.ndarray  # record, trait
    counts: np.ndarray  # record, group, stage
    sums: np.ndarray  # record, group, stage, trait
    squares: np.ndarray  # record, group, trait
    breeding: np.ndarray
    type_shares: np.ndarray  # record, founder type
    allele_frequencies: np.ndarray  # record, two-allele locus

    @classmethod
    def for_years(cls, years: np.ndarray, parts: Parts) -> "Tallies":
        records, stages, traits = len(years), parts.rules.stage_count, parts.rules.trait_count
        genes = parts.architecture
        type_count = genes.options.type_count if genes.options else 0
        return cls(
            years=np.asarray(years, dtype=np.int64),
            origins=np.zeros((records, traits)),
            counts=np.zeros((records, 2, stages), dtype=np.int64),
            sums=np.zeros((records, 2, stages, traits)),
            squares=np.zeros((records, 2, traits)),
            breeding=np.zeros(records, dtype=BREEDING),
            type_shares=np.full((records, type_count), np.nan),
            allele_frequencies=np.full((records, len(genes.two_allele_loci)), np.nan),
        )

    def first(self, count: int) -> "Tallies":
        return Tallies(*(array[:count] for array in self))

    def variables(self) -> dict[str, np.ndarray]:
        """The result's yearly variables. A mean over nobody is NaN."""
        counts, sums = self.counts.sum(axis=2), self.sums.sum(axis=2)
        size, active = counts[:, EVERYONE], counts[:, ACTIVE]
        shift = _mean(sums[:, EVERYONE], size)
        variance = _mean(self.squares[:, EVERYONE], size) - shift**2
        by_stage = _mean(self.sums[:, EVERYONE], self.counts[:, EVERYONE])
        dormant = _mean(sums[:, EVERYONE] - sums[:, ACTIVE], size - active)
        optional = {"type_share": self.type_shares, "allele_frequency": self.allele_frequencies}
        return {name: values for name, values in optional.items() if values.shape[1]} | {
            "population_size": size,
            "trait_mean": self.origins + shift,
            "trait_sd": np.sqrt(np.maximum(variance, 0)),
            "stage_size": self.counts[:, EVERYONE],
            "stage_trait_mean": self.origins[:, None] + by_stage,
            "active_size": active,
            "active_trait_mean": self.origins + _mean(sums[:, ACTIVE], active),
            "dormant_size": size - active,
            "dormant_trait_mean": self.origins + dormant,
        }


def _mean(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return sums / np.where(counts > 0, counts, np.nan)[..., None]


@jitable
def tally(
    rules: Rules,
    tallies: Tallies,
    record: int,
    group: int,
    pool: Pool,
    members: Groups,
) -> None:
    """Count a group and sum its traits. `EVERYONE` must come first, as it sets the origins."""
    counts: Any = tallies.counts[record, group]
    sums: Any = tallies.sums[record, group]
    rows, stages = members.rows, members.stages
    for trait in range(rules.trait_count):
        if group == EVERYONE:
            tallies.origins[record, trait] = pool.traits[rows[0], trait]
        origin, count, total, squares = tallies.origins[record, trait], 0, 0.0, 0.0
        for stage in range(rules.stage_count):
            counts[stage], sums[stage, trait] = 0, 0.0
        for i in range(len(rows)):
            size, deviation = size_of(members, i), pool.traits[rows[i], trait] - origin
            squares += size * deviation * deviation
            if rules.stage_count == 1:
                count, total = count + size, total + size * deviation
            else:
                counts[stages[i]] += size
                sums[stages[i], trait] += size * deviation
        counts[0] += count
        sums[0, trait] += total
        tallies.squares[record, group, trait] = squares


@jitable
def tally_alleles(
    architecture: Architecture,
    options: GeneticOptions | None,
    tallies: Tallies,
    record: int,
    pool: Pool,
    everyone: Groups,
    census: int,
) -> None:
    """Record the founder types' shares of ancestry, and the two-allele loci's frequencies."""
    if options is None:
        return
    ploidy, loci = architecture.ploidy, architecture.first_locus[-1]
    shares, frequencies = tallies.type_shares[record], tallies.allele_frequencies[record]
    if len(shares):
        markers = range(ploidy * loci, ploidy * len(options.order))
        for kind in range(len(shares)):
            shares[kind] = 0.0
        for i, row in enumerate(everyone.rows):
            for column in markers:
                shares[int(pool.genomes[row, column])] += size_of(everyone, i)
        for kind in range(len(shares)):
            shares[kind] /= census * len(markers)
    if len(frequencies):
        for counted in range(len(frequencies)):
            frequencies[counted] = 0.0
        for i, row in enumerate(everyone.rows):
            counted, size = 0, size_of(everyone, i)
            for locus in range(loci):
                if options.allele_effect[locus]:
                    for column in range(ploidy * locus, ploidy * (locus + 1)):
                        frequencies[counted] += size * (pool.genomes[row, column] != 0)
                    counted += 1
        for counted in range(len(frequencies)):
            frequencies[counted] /= census * ploidy


@jitable
def has_one_ancestry(
    architecture: Architecture, options: GeneticOptions | None, pool: Pool, rows: np.ndarray
) -> bool:
    """Whether every ancestry marker in these genomes comes from the same founder type."""
    if options is None:
        return True
    first = architecture.ploidy * architecture.first_locus[-1]
    for row in rows:
        for column in range(first, architecture.ploidy * len(options.order)):
            if pool.genomes[row, column] != pool.genomes[rows[0], first]:
                return False
    return True
