"""Bring a marked cohort back to its size, so that it neither dies out nor stops being rare.

Each carrier leaves the same number of copies on average, so the cohort's make-up is kept.
"""

import numpy as np

from evosim.experiments.markers import counts_of, with_counts
from evosim.scenario.groups import Groups
from evosim.simulation.census import GROUP, Census


def resample_individuals(
    census: Census, carried: np.ndarray, size: float, generator: np.random.Generator
) -> Census:
    """Remove carriers, or copy them where they are, until each cohort has about so many alleles.

    `carried` holds each member's copies, by cohort and member.
    """
    counts = counts_of(census).copy()
    for copies in carried:
        places = np.flatnonzero(copies)
        places = places[np.argsort(census.stages[places], kind="stable")]
        factor = size / max(copies[places] @ counts[places], 1)
        counts[places] = _systematic(factor * counts[places], generator)
    if census.counts is None:
        return census.of_members(np.arange(len(counts)).repeat(counts))
    return with_counts(census, counts)


def resample_patches(
    census: Census, carried: np.ndarray, size: float, groups: Groups, generator: np.random.Generator
) -> Census:
    """As `resample_individuals`, by whole patches, which must be interchangeable.

    A patch with carriers is copied over one without any, or the other way round. So carriers keep
    the kin that they live among, whose number would change if they were taken one by one.
    """
    assert census.groups is not None
    patches, species = np.divmod(census.groups.astype(np.int64), groups.species_count)
    count, counts = groups.patch_count, counts_of(census)
    by_patch = np.array([np.bincount(patches, copies * counts, count) for copies in carried])
    # The patch of the old census that each patch of the new one is.
    source = np.arange(count)
    for copies in by_patch:
        occupied = generator.permutation(np.flatnonzero(copies[source]))
        free = generator.permutation(np.flatnonzero(by_patch.sum(axis=0)[source] == 0))
        if not len(occupied) or not len(free):
            continue
        times = _systematic(np.full(len(occupied), size / copies[source].sum()), generator)
        copied = generator.permutation(source[occupied].repeat((times - 1).clip(0)))[: len(free)]
        source[occupied[times == 0]] = source[generator.choice(free, np.sum(times == 0))]
        source[free[: len(copied)]] = copied
    lengths = np.bincount(patches, minlength=count)
    starts, taken = lengths.cumsum() - lengths, lengths[source]
    places = np.arange(taken.sum()) + (starts[source] - taken.cumsum() + taken).repeat(taken)
    moved = np.arange(count).repeat(taken) * groups.species_count + species[places]
    return census.of_members(places)._replace(groups=moved.astype(GROUP))


def _systematic(means: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Whole numbers with these means, whose running total stays within 1 of theirs."""
    return np.diff(np.floor(means.cumsum() + generator.random()), prepend=0).astype(np.int64)
