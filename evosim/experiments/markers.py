"""Marked alleles in a landscape or a community: put them into a census, and find them again.

Every locus of a genome copy is linked to its marker, so the two count as one allele.
"""

import numpy as np

from evosim.genetics.architecture import Architecture
from evosim.simulation.census import Census
from evosim.simulation.recruitment import sample_of

# The mutant has two markers, for two cohorts. Every allele of another species is `FOREIGN`.
RESIDENT, MUTANT, SECOND_MUTANT, FOREIGN = MARKERS = range(4)


def counts_of(census: Census) -> np.ndarray:
    return np.ones(len(census.rows), np.int64) if census.counts is None else census.counts


def markers_of(census: Census, genes: Architecture) -> np.ndarray:
    """The marker of each member's copies, by copy and member."""
    first = genes.columns["ancestry"].start
    columns = census.genomes.T[first : first + genes.ploidy]
    return np.array([own.astype(np.int8).take(census.rows) for own in columns])


def copies_of(markers: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """How many allele copies have each of `MARKERS`, among members with these `markers`."""
    if counts is None:
        return np.array([np.count_nonzero(markers == marker) for marker in MARKERS])
    return np.sum([np.bincount(own, counts, len(MARKERS)) for own in markers], axis=0)


def copies_in(census: Census, genes: Architecture) -> np.ndarray:
    return copies_of(markers_of(census, genes), census.counts)


def homozygotes(genes: Architecture, values: np.ndarray, markers: np.ndarray | int) -> np.ndarray:
    """A genome for each row of trait `values`, with these markers."""
    genomes = Census.of_types(genes, values, np.ones((len(values), 1), int)).genomes
    genomes[:, genes.columns["ancestry"]] = np.reshape(markers, (-1, 1))
    return genomes


def with_allele(
    census: Census,
    genes: Architecture,
    homozygote: np.ndarray,
    number: int,
    generator: np.random.Generator,
) -> Census:
    """Turn so many of the residents' copies, anywhere, into the allele of this genome.

    Only haploids' members may stand for several individuals.
    """
    counts, end = counts_of(census), genes.columns["ancestry"].stop
    free = counts[:, None] * (markers_of(census, genes) == RESIDENT).T
    chosen = sample_of(free.ravel(), min(number, int(free.sum())), generator).reshape(free.shape)
    places = np.flatnonzero(chosen.any(axis=1))
    genomes, carriers = census.genomes[census.rows[places]], chosen.max(axis=1)
    changed = np.tile(chosen[places] > 0, end // genes.ploidy)
    genomes[:, :end] = np.where(changed, homozygote[:end], genomes[:, :end])
    both = census.of_members(np.append(np.arange(len(counts)), places))._replace(
        genomes=np.vstack([census.genomes, genomes]),
        rows=np.append(census.rows, len(census.genomes) + np.arange(len(places))),
        traits=None,
    )
    return with_counts(both, np.append(counts - carriers, carriers[places])).by_group()


def with_counts(census: Census, counts: np.ndarray) -> Census:
    """The census with so many of each member, and without those of which there are none."""
    return census._replace(counts=counts).of_members(np.flatnonzero(counts))
