"""F_ST and Q_ST, from a sample of genomes in each of some patches.

Both set pairs of different individuals from one patch against pairs from two patches, and weigh
every patch alike. So neither part of their ratio depends on how many are sampled (Hudson's F_ST).
"""

import numpy as np

from evosim.genetics.architecture import Architecture


def differentiation(
    architecture: Architecture, sample: np.ndarray, counts: np.ndarray
) -> dict[str, np.ndarray]:
    """Each trait's F_ST and Q_ST. The `sample` lists so many from each patch, and two at least.

    They are NaN where there is one patch, or no variation.
    """
    if len(counts) < 2:
        return dict.fromkeys(("F_ST", "Q_ST"), np.full(len(architecture.initial), np.nan))
    by_locus = _diversities(architecture.alleles(sample), counts)
    within, between = np.add.reduceat(by_locus, architecture.first_locus[:-1], axis=1)
    inside, among = _variances(architecture.genetic_values(sample), counts)
    return {
        "F_ST": _ratio(between - within, between),
        "Q_ST": _ratio(among, among + architecture.ploidy * inside),
    }


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def _diversities(alleles: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """By locus, the chance that two individuals' copies differ: within a patch, and between two."""
    patches, (_, loci, ploidy) = len(counts), alleles.shape
    patch_of = np.arange(patches).repeat(counts)
    # Pairs of copies from one individual, a copy with itself included, that are alike.
    own_pairs = (alleles[..., None] == alleles[..., None, :]).sum(axis=(2, 3))
    found = np.zeros((2, loci))
    for locus in np.flatnonzero((alleles != alleles[:1, :, :1]).any(axis=(0, 2))):
        kinds = np.unique(alleles[:, locus].ravel(), return_inverse=True)[1]
        cells, copies = np.unique(kinds * patches + patch_of.repeat(ploidy), return_counts=True)
        allele, patch = np.divmod(cells, patches)
        pairs = np.bincount(patch, copies**2.0) - np.bincount(patch_of, own_pairs[:, locus])
        within = np.mean(pairs / (ploidy**2 * counts * (counts - 1.0)))
        shares = copies / (ploidy * counts[patch])
        across = np.sum(np.bincount(allele, shares) ** 2) - np.sum(shares**2)
        found[:, locus] = 1 - within, 1 - across / (patches * (patches - 1))
    return found


def _variances(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within patches, and that among them less what sampling adds to it."""
    starts, sizes = counts.cumsum() - counts, counts[:, None]
    # Shifted first, so that equal values have a variance of exactly 0.
    values = values - values[0]
    means = np.add.reduceat(values, starts) / sizes
    within = np.add.reduceat((values - means.repeat(counts, axis=0)) ** 2, starts) / (sizes - 1)
    return within.mean(axis=0), means.var(axis=0, ddof=1) - (within / sizes).mean(axis=0)
