"""Genetic variances and heterozygosity, from a random sample of genomes."""

import numpy as np

from evosim.genetics.architecture import Architecture


def genetic_statistics(
    architecture: Architecture, sample: np.ndarray, census: int
) -> dict[str, np.ndarray]:
    """The G matrix, heritability and diversity of a census; exact if the sample is all of it."""
    count, traits = len(sample), len(architecture.initial)
    if not count:
        template = genetic_statistics(architecture, np.zeros((1, architecture.genome_length)), 1)
        return {name: np.full(values.shape, np.nan) for name, values in template.items()}
    unbiasing, covariance = (
        _unbiasing(count, census),
        genetic_covariance(architecture, sample, census),
    )
    total = covariance.diagonal().copy()
    if deviation := architecture.columns.get("deviation"):
        total += unbiasing * np.mean(_centred(sample[:, deviation].astype(float)) ** 2, axis=0)

    def by_trait(by_locus: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(by_locus, architecture.first_locus[:traits])
        return sums / np.diff(architecture.first_locus)

    alleles, statistics = architecture.alleles(sample), {}
    diversity = by_trait(_gene_diversity(alleles))
    if architecture.ploidy == 2:
        statistics["heterozygosity"] = by_trait((alleles[..., 0] != alleles[..., 1]).mean(axis=0))
    # The diversity that pairs from one individual give needs no correction.
    within = statistics.get("heterozygosity", 0.0) / 2
    return statistics | {
        "genetic_variance": covariance.diagonal(),
        "genetic_covariance": covariance,
        "heritability": covariance.diagonal() / np.where(total > 0, total, np.nan),
        "gene_diversity": unbiasing * (diversity - within / count) + within / census,
    }


def genetic_covariance(architecture: Architecture, sample: np.ndarray, census: int) -> np.ndarray:
    """The G matrix of a census. It is NaN if that is empty."""
    if not (count := len(sample)):
        return np.full((len(architecture.initial),) * 2, np.nan)
    genetic = _centred(architecture.genetic_values(sample))
    return _unbiasing(count, census) * np.einsum("ia,ib->ab", genetic, genetic) / count


def _unbiasing(count: int, census: int) -> float:
    # Two different individuals are a larger share of all the pairs in a census than in a sample.
    return (1 - 1 / census) / (1 - 1 / count) if count > 1 else 1.0


def _centred(values: np.ndarray) -> np.ndarray:
    # Shifted first, so that equal values have a variance of exactly 0.
    shifted = values - values[0]
    return shifted - shifted.mean(axis=0)


def _gene_diversity(alleles: np.ndarray) -> np.ndarray:
    """For each locus, the chance that two copies drawn with replacement differ."""
    ordered = np.sort(alleles.transpose(1, 0, 2).reshape(alleles.shape[1], -1))
    loci, copies = ordered.shape
    is_first = np.ones(ordered.shape, dtype=bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(is_first)
    counts = np.diff(starts, append=ordered.size)
    return 1 - np.bincount(starts // copies, (counts / copies) ** 2, loci)
