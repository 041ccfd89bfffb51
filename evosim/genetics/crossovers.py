"""Where along the sequence a gamete changes strand, given the strands of its trait loci.

Meiosis draws only the strand at each trait locus. The crossovers between and beyond them are drawn
here, from a Poisson process conditioned on those strands. So they are exact under Haldane's map,
change no trait, and need only be drawn for the gametes that leave descendants. A stored run's
recent crossovers are drawn again when it goes on, so these draws are part of the format.

The sequence is also cut into *bins*, by which `tracing` tells roughly what is ancestral.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.frames import records
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import uniform, word
from evosim.compiled.samplers import exponential
from evosim.genetics.chromosomes import Chromosomes
from evosim.genetics.pedigree import WORD_LENGTH

_BINS_PER_MORGAN, _MOST_BINS_OF_A_CHROMOSOME = 64, 256
_NO_SITE = -1
# A base whose strand is drawn before the crossovers are: a site, or an end of a chromosome.
_ANCHOR = np.dtype(
    [
        ("base", "i8"),
        # It has the strand of this site, or else of the last anchor, but for this chance.
        ("site", "i8"),
        ("differs", "f8"),
        # From the last anchor, or 0 at the start of a chromosome; and the chance that a strand
        # which ends as it began has had no chiasma in between.
        ("morgans", "f8"),
        ("untouched", "f8"),
        # Its bin, with a fraction.
        ("bin", "f8"),
    ]
)
# The first base of a stretch that is from one strand, its bin, and the bin of the base before it.
_SEGMENT = np.dtype([("base", "i8"), ("bin", "i8"), ("bin_before", "i8")])


class Meiosis(NamedTuple):
    """The map as kernels take it, and room for one gamete's segments."""

    anchors: np.ndarray
    segments: np.ndarray
    sequence_length: int
    bin_count: int
    # Whether each chromosome is one site, and has no crossovers.
    sites_are_bins: bool

    @classmethod
    def along(cls, chromosomes: Chromosomes) -> "Meiosis":
        bins = np.ceil(chromosomes.morgans * _BINS_PER_MORGAN).clip(1, _MOST_BINS_OF_A_CHROMOSOME)
        anchors = _anchors(chromosomes, bins)
        # A Poisson number exceeds this with a chance below 1e-40.
        most = len(anchors) + 100 + int(8 * chromosomes.morgans.sum())
        segments, length = np.zeros(most, _SEGMENT), chromosomes.sequence_length
        # Until one is drawn, the segments are those of a clone.
        segments[1] = length, bins.sum(), bins.sum() - 1
        lone_sites = np.array_equal(chromosomes.site_chromosome, np.arange(len(bins)))
        unlinked = lone_sites and not chromosomes.morgans.any()
        return cls(anchors, segments, length, int(bins.sum()), unlinked)


def _anchors(chromosomes: Chromosomes, bins: np.ndarray) -> np.ndarray:
    """Each chromosome's first base, its sites and its last base, but none that adds nothing."""
    each, sites = np.arange(len(bins)), np.arange(len(chromosomes.site_base))
    own, starts = chromosomes.site_chromosome, chromosomes.starts
    first_site, has_site = own.searchsorted(each).clip(max=sites[-1]), np.isin(each, own)
    chromosome = np.concatenate([each, own, each])
    base = np.concatenate([starts[:-1], chromosomes.site_base, starts[1:] - 1])
    place = np.concatenate([0 * each, chromosomes.site_morgans, chromosomes.morgans])
    site = np.concatenate([np.where(has_site, first_site, _NO_SITE), sites, 0 * each + _NO_SITE])
    order = np.argsort(chromosome, kind="stable")
    chromosome, base, place, site = chromosome[order], base[order], place[order], site[order]

    begins, ends = order < len(each), order >= len(each) + len(sites)
    morgans = np.where(begins | (np.diff(base, prepend=0) == 0), 0, np.diff(place, prepend=0))
    # Haldane's map reads the same in both directions, so a start can follow from the first site.
    to_site = np.where(site == _NO_SITE, np.inf, np.roll(morgans, -1))
    differs = -np.expm1(-2 * np.select([begins, ends], [to_site, morgans])) / 2
    untouched = 1 - np.tanh(morgans)
    along = (base - starts[chromosome]) / chromosomes.bases[chromosome]
    in_bins = (bins.cumsum() - bins)[chromosome] + along * bins[chromosome]
    anchors = records(_ANCHOR, base, site, differs, morgans, untouched, in_bins)
    # A site in the very place of the last anchor has its strand, but the next span begins there.
    return anchors[begins | (morgans > 0) | (np.roll(morgans, -1) > 0)]


@inlined
def draw_segments(meiosis: Meiosis, strands: np.ndarray, key: Any) -> tuple[int, int]:
    """Fill in a gamete's segments, and return their number and the first one's strand.

    Their strands alternate, and an entry after the last marks the end of the sequence. `strands`
    has a bit for each site.
    """
    anchors, segments = meiosis.anchors, meiosis.segments
    count, strand, first_strand = 0, -1, 0
    for i in range(len(anchors)):
        anchor: Any = anchors[i]
        wanted = 1 * (strand > 0)
        if anchor.site != _NO_SITE:
            wanted = strands[anchor.site // WORD_LENGTH] >> anchor.site % WORD_LENGTH & 1
        if anchor.differs:
            wanted ^= uniform(key, 3 * i) < anchor.differs
        if not anchor.morgans:
            # Written whether or not it counts, since a branch would often be mispredicted.
            _mark(segments[count], anchor.base, math.floor(anchor.bin), 1)
            count += wanted != strand
        elif wanted != strand or uniform(key, 3 * i + 1) >= anchor.untouched:
            count = _bridge(meiosis, count, i, wanted != strand, word(key, 3 * i + 2))
        strand, first_strand = wanted, first_strand if i else wanted
    _mark(segments[count], meiosis.sequence_length, meiosis.bin_count, 1)
    return count, first_strand


@jitable
def _bridge(meiosis: Meiosis, count: int, i: int, odd: bool, key: Any) -> int:
    """Add an `odd` or even number of crossovers before anchor `i`, and return the new `count`.

    There is a chiasma for every half morgan, and at least one here. Each crosses this strand with
    the chance of a half, except for the last, which makes their number odd or even.
    """
    last: Any = meiosis.anchors[i - 1]
    anchor: Any = meiosis.anchors[i]
    segments, chiasmata = meiosis.segments, 2.0 * anchor.morgans
    room, gap, draw = len(segments) - len(meiosis.anchors) - 1, anchor.base - last.base, 1
    share = -math.log1p(uniform(key, 0) * math.expm1(-chiasmata)) / chiasmata
    while draw == 1 or share < 1.0:
        following = share + exponential(word(key, draw)) / chiasmata
        crosses = odd if following >= 1.0 else uniform(key, draw + 1) < 0.5
        if crosses:
            steps, odd = min(1 + math.floor(share * gap), gap), not odd
            if segments[count - 1].base == last.base + steps:
                count -= 1
            elif count - i < room:
                place = last.bin + (anchor.bin - last.bin) * (steps / gap)
                _mark(segments[count], last.base + steps, math.floor(place), 0)
                count += 1
        share, draw = following, draw + 2
    return count


@inlined
def _mark(segment: Any, base: int, own_bin: int, begins_bin: int) -> None:
    segment.base, segment.bin, segment.bin_before = base, own_bin, own_bin - begins_bin
