"""Measure drift and count generations, from which come the effective size and generation time.

Every individual carries neutral *labels* at unlinked loci of their own, which its young inherit.
Drift is the share of their gene diversity that is lost. Labels are renewed every few generations,
so that there is always diversity to lose. There are two sets, and only the older is measured: by
then selfing and stage structure have had time to show.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.compiler import kernel
from evosim.compiled.frames import Constant, Frame, clear
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import word
from evosim.genetics.turnover import Turnover, by_row, lengthened

GENERATIONS_BETWEEN_RENEWALS = 4
# More loci give a small population more precision. A clone's all have one history.
_LOCI_OF_FEW, _FEW = 4, 5000
# The columns of `Labels.totals`: the mean number of generations since the founders, the sum of the
# shares of diversity lost, the older labels' diversity, and the generation of the last renewal.
GENERATIONS, DRIFT, _DIVERSITY, _RENEWED = range(4)


class Labels(NamedTuple):
    ploidy: Constant
    loci: Constant
    # By row of the pool: its older labels by locus and copy, and then its newer; and the mean
    # number of births in its lines of descent from the founders.
    labels: np.ndarray
    generations: np.ndarray
    # By species.
    totals: np.ndarray
    # Room to count the copies of each label, at each locus. It is all 0 between uses.
    copies: np.ndarray
    key: np.uint64


class DriftGauge:
    """Follows one replicate's drift: from the founders, or from the arrays of a checkpoint.

    `history` has the first two `totals`, for each of the recorded `years` and each species.
    """

    def __init__(
        self,
        ploidy: int,
        turnover: Turnover,
        earlier: Mapping[str, np.ndarray] | None,
        *,
        key: np.uint64,
        species: int,
        seasons: int,
        years: np.ndarray,
        first_year: int,
    ) -> None:
        if earlier:
            labels, generations = earlier["labels_of"], earlier["generations_of"]
            totals, loci = earlier["drift_totals"].copy(), labels.shape[1] // (2 * ploidy)
        else:
            size = len(turnover.rows)
            loci = _LOCI_OF_FEW if ploidy == 2 and size < _FEW * species else 1
            labels, generations = np.zeros((size, 2 * loci * ploidy), np.uint32), np.zeros(size)
            totals = np.zeros((species, 4))
        most = max(ploidy * len(turnover.pool.held), int(labels.max(initial=0)) + 1)
        copies = np.zeros((loci, most), np.uint32)
        own = by_row(labels, turnover), by_row(generations, turnover), totals, copies, key
        self._frame = Frame(Labels(Constant(ploidy), Constant(loci), *own))
        self._seasons, self._years = seasons, years
        self.history, self._recorded = np.full((len(years), species, 2), np.nan), 0
        if not earlier:
            # Labels that are all alike are renewed at once.
            _follow(turnover, self._frame, 0)
        self._record(first_year)

    def note_season(self, turnover: Frame, seasons_passed: int) -> None:
        if (rows := len(turnover.value.pool.held)) > len((own := self._frame.value).labels):
            labels, generations = lengthened(own.labels, rows), lengthened(own.generations, rows)
            copies = np.zeros((own.loci, max(own.ploidy * rows, own.copies.shape[1])), np.uint32)
            self._frame = Frame(own._replace(labels=labels, generations=generations, copies=copies))
        _follow(turnover, self._frame, seasons_passed)
        if seasons_passed % self._seasons == 0:
            self._record(seasons_passed // self._seasons)

    def _record(self, year: int) -> None:
        if self._recorded < len(self._years) and self._years[self._recorded] == year:
            self.history[self._recorded] = self._frame.value.totals[:, :2]
            self._recorded += 1

    def to_arrays(self, turnover: Turnover) -> dict[str, np.ndarray]:
        own, rows = self._frame.value, turnover.rows
        return {
            "labels_of": own.labels[rows],
            "generations_of": own.generations[rows],
            "drift_totals": own.totals.copy(),
        }


def effective_size_and_generation_time(
    years: np.ndarray, generations: np.ndarray, drift: np.ndarray, ploidy: int
) -> tuple[np.ndarray, np.ndarray]:
    """Both over the last half of the records. They are NaN if nothing lived, bred or drifted."""
    half = years.searchsorted(years[-1] / 2, side="right") - 1
    passed, lost = (
        np.where(change > 0, change, np.nan)
        for change in (generations[-1] - generations[half], drift[-1] - drift[half])
    )
    return np.asarray(passed / (ploidy * lost)), np.asarray((years[-1] - years[half]) / passed)


@kernel("the measure of drift")
def _follow(turnover: Turnover, own: Labels, seasons_passed: int) -> None:
    """Give a season's young their labels, and bring each species' totals up to date."""
    if seasons_passed:
        _inherit(turnover, own, word(own.key, seasons_passed))
    for species in range(len(own.totals)):
        totals = own.totals[species]
        size, generations, diversity = _survey(turnover, own, species)
        if not size:
            totals[GENERATIONS] = totals[DRIFT] = np.nan
            continue
        if totals[_DIVERSITY]:
            totals[DRIFT] += 1.0 - diversity / totals[_DIVERSITY]
        elif size == 1:
            # A lone clone has no diversity to lose, but would lose it all in a generation.
            totals[DRIFT] += generations - totals[GENERATIONS]
        due = generations - totals[_RENEWED] >= GENERATIONS_BETWEEN_RENEWALS
        for _ in range(2):
            if due or not diversity:
                _renew(turnover, own, species)
                diversity, due = _survey(turnover, own, species)[2], False
                totals[_RENEWED] = generations
        totals[GENERATIONS], totals[_DIVERSITY] = generations, diversity


@inlined
def _inherit(turnover: Turnover, own: Labels, key: Any) -> None:
    parentage: Any = turnover.pool.parentage
    ploidy, newer = own.ploidy, own.ploidy * own.loci
    for member in range(turnover.first[len(turnover.first) - 1]):
        row = turnover.members[member] & ROW
        if turnover.pool.held[row]:
            continue
        child, bits, generations = own.labels[row], word(key, member), 0.0
        for side in range(ploidy):
            parent = parentage.parents[row, side]
            source, generations = own.labels[parent], generations + own.generations[parent]
            for locus in range(own.loci):
                first = ploidy * locus
                passed = first + (np.int64(bits) >> first + side & ploidy - 1)
                child[first + side], child[newer + first + side] = (
                    source[passed],
                    source[newer + passed],
                )
        own.generations[row] = 1.0 + generations / ploidy


@jitable
def _survey(turnover: Turnover, own: Labels, species: int) -> tuple[int, float, float]:
    """A species' size, its mean generation, and the gene diversity of its older labels."""
    loci, ploidy = own.loci, own.ploidy
    size, generations, pairs, largest = 0, 0.0, 0, 0
    for group in range(species, len(turnover.first) - 1, len(own.totals)):
        for member in range(turnover.first[group], turnover.first[group + 1]):
            row = turnover.members[member] & ROW
            labels = own.labels[row]
            size, generations = size + 1, generations + own.generations[row]
            for locus in range(loci):
                for side in range(ploidy):
                    label = labels[ploidy * locus + side]
                    pairs, largest = pairs + own.copies[locus, label], max(largest, label)
                    own.copies[locus, label] += 1
    for locus in range(loci):
        clear(own.copies[locus][: largest + 1])
    genes = 1.0 * ploidy * size
    return size, generations / size, 1.0 - (2.0 * pairs / loci + genes) / (genes * genes)


@jitable
def _renew(turnover: Turnover, own: Labels, species: int) -> None:
    """Make the newer labels the older, and give every gene a new one of its own."""
    newer, label = own.ploidy * own.loci, 0
    for group in range(species, len(turnover.first) - 1, len(own.totals)):
        for member in range(turnover.first[group], turnover.first[group + 1]):
            labels = own.labels[turnover.members[member] & ROW]
            for gene in range(newer):
                labels[gene], labels[newer + gene] = labels[newer + gene], label + gene % own.ploidy
            label += own.ploidy
