"""The sequence on which a genealogy lies: chromosomes end to end, with the trait loci as sites."""

from typing import NamedTuple

import numpy as np


class Chromosomes(NamedTuple):
    """Bases are counted from 0 along the whole sequence, and sites are in their order."""

    # For each chromosome. `starts` ends with the length of the sequence.
    numbers: np.ndarray
    starts: np.ndarray
    morgans: np.ndarray
    # For each site: its chromosome's place in those lists, its base, and its place on the map.
    site_chromosome: np.ndarray
    site_base: np.ndarray
    site_morgans: np.ndarray
    # For each site, a row of the genome's loci. A pleiotropic site has one for each of its traits,
    # and a shorter row repeats its first.
    site_loci: np.ndarray

    @property
    def sequence_length(self) -> int:
        return int(self.starts[-1])

    @property
    def bases(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def segments_of_a_gamete(self) -> float:
        """The mean number of stretches that come from one strand of the parent."""
        return float((len(self.numbers) + 1) / 2 + self.morgans.sum())


def place_sites(
    chromosome: np.ndarray, morgans: np.ndarray, lengths: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """A base of its own for each site, in proportion to its place on its chromosome's map.

    A chromosome that has no genetic length has its sites evenly spaced.
    """
    counts = np.bincount(chromosome, minlength=len(lengths))
    rank = np.arange(len(chromosome)) - (counts.cumsum() - counts)[chromosome]
    length, count = lengths[chromosome], counts[chromosome]
    share = np.divide(morgans, length, out=(rank + 0.5) / count, where=length > 0)
    bases = np.diff(starts)[chromosome]
    wanted = starts[chromosome] + np.minimum(np.rint(share * bases), bases - count + rank)
    order = np.arange(len(chromosome))
    return np.maximum.accumulate(wanted.astype(np.int64) - order) + order
