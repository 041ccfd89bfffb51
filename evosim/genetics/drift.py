"""Measure drift and count generations, from which come the effective size and generation time.

Every individual carries neutral *labels* at unlinked loci of their own, which its young inherit.
Drift is the share of their gene diversity that is lost. Labels are renewed from time to time, so
that there is always diversity to lose. Each locus has an older set and a newer, and only the older
is measured: by then selfing and stage structure have had time to show.

Half of the loci are renewed every few generations, which makes their drift precise. The others are
kept until much of their diversity has gone, and so also feel what takes longer to tell.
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

# The short term is the first, and the long the second.
_SHORT, _TERMS = 0, 2
_GENERATIONS_BETWEEN_RENEWALS, _DRIFT_BETWEEN_LONG_RENEWALS = 4, 0.25
# More loci give a small population more precision. A clone's all have one history.
_LOCI_OF_FEW, _FEW = 4, 5000
# The first columns of `Labels.totals`. The last is the sum of the squared differences between the
# two terms' shares, which is about the variance of the difference between their sums.
RECORDED = ("generations", "short_term_drift", "long_term_drift", "drift_variance")
# After those, for each term: its diversity, and the generation and the drift at its last renewal.
_GENERATIONS, _DRIFT, _VARIANCE, _DIVERSITY, _RENEWED, _DRIFT_THEN, _COLUMNS = 0, 1, 3, 4, 6, 8, 10


class Labels(NamedTuple):
    ploidy: Constant
    # For each term.
    loci: Constant
    # By row of the pool: its older labels by term, locus and copy, and then its newer; and the mean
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

    `history` has what is `RECORDED`, for each of the `years` and each species.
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
        per_locus = 2 * _TERMS * ploidy
        if earlier:
            labels, generations = earlier["labels_of"], earlier["generations_of"]
            totals, loci = earlier["drift_totals"].copy(), labels.shape[1] // per_locus
        else:
            size = len(turnover.rows)
            loci = _LOCI_OF_FEW if ploidy == 2 and size < _FEW * species else 1
            labels, generations = np.zeros((size, loci * per_locus), np.uint32), np.zeros(size)
            totals = np.zeros((species, _COLUMNS))
        most = max(ploidy * len(turnover.pool.held), int(labels.max(initial=0)) + 1)
        copies = np.zeros((_TERMS * loci, most), np.uint32)
        arrays = by_row(labels, turnover), by_row(generations, turnover), totals, copies
        self._frame = Frame(Labels(Constant(ploidy), Constant(loci), *arrays, key))
        self._seasons, self._years = seasons, years
        self.history, self._recorded = np.full((len(years), species, len(RECORDED)), np.nan), 0
        if not earlier:
            # Labels that are all alike are renewed at once.
            _follow(turnover, self._frame, 0)
        self._record(first_year)

    def note_season(self, turnover: Frame, seasons_passed: int) -> None:
        if (rows := len(turnover.value.pool.held)) > len((own := self._frame.value).labels):
            labels, generations = lengthened(own.labels, rows), lengthened(own.generations, rows)
            most = max(own.ploidy * rows, own.copies.shape[1])
            copies = np.zeros((len(own.copies), most), np.uint32)
            self._frame = Frame(own._replace(labels=labels, generations=generations, copies=copies))
        _follow(turnover, self._frame, seasons_passed)
        if seasons_passed % self._seasons == 0:
            self._record(seasons_passed // self._seasons)

    def _record(self, year: int) -> None:
        if self._recorded < len(self._years) and self._years[self._recorded] == year:
            self.history[self._recorded] = self._frame.value.totals[:, : len(RECORDED)]
            self._recorded += 1

    def to_arrays(self, turnover: Turnover) -> dict[str, np.ndarray]:
        own, rows = self._frame.value, turnover.rows
        return {
            "labels_of": own.labels[rows],
            "generations_of": own.generations[rows],
            "drift_totals": own.totals.copy(),
        }


@kernel("the measure of drift")
def _follow(turnover: Turnover, own: Labels, seasons_passed: int) -> None:
    """Give a season's young their labels, and bring each species' totals up to date."""
    if seasons_passed:
        _inherit(turnover, own, word(own.key, seasons_passed))
    for species in range(len(own.totals)):
        totals = own.totals[species]
        size, generations, diversities = _survey(turnover, own, species)
        if not size:
            for column in range(_COLUMNS):
                totals[column] = np.nan
            continue
        # A lone clone has no diversity to lose, but would lose it all in a generation.
        alone, difference = (size == 1) * (generations - totals[_GENERATIONS]), 0.0
        for term in range(_TERMS):
            diversity, before = diversities[term], totals[_DIVERSITY + term]
            lost = 1.0 - diversity / before if before else alone
            totals[_DRIFT + term], difference = totals[_DRIFT + term] + lost, lost - difference
            aged = generations - totals[_RENEWED + term] >= _GENERATIONS_BETWEEN_RENEWALS
            spent = (
                totals[_DRIFT + term] - totals[_DRIFT_THEN + term] >= _DRIFT_BETWEEN_LONG_RENEWALS
            )
            due = aged and (spent or term == _SHORT)
            for _ in range(2):
                if due or not diversity:
                    _renew(turnover, own, species, term)
                    diversity, due = _survey(turnover, own, species)[2][term], False
                    totals[_RENEWED + term] = generations
                    totals[_DRIFT_THEN + term] = totals[_DRIFT + term]
            totals[_DIVERSITY + term] = diversity
        totals[_GENERATIONS] = generations
        totals[_VARIANCE] += difference * difference


@inlined
def _inherit(turnover: Turnover, own: Labels, key: Any) -> None:
    parentage: Any = turnover.pool.parentage
    ploidy, newer = own.ploidy, 2 * own.loci * own.ploidy
    for member in range(turnover.first[len(turnover.first) - 1]):
        row = turnover.members[member] & ROW
        if turnover.pool.held[row]:
            continue
        child, bits, generations = own.labels[row], np.int64(word(key, member)), 0.0
        for side in range(ploidy):
            parent = parentage.parents[row, side]
            source, generations = own.labels[parent], generations + own.generations[parent]
            for locus in range(2 * own.loci):
                gene = ploidy * locus + side
                passed = ploidy * locus + ((bits >> gene) & (ploidy - 1))
                child[gene], child[newer + gene] = source[passed], source[newer + passed]
        own.generations[row] = 1.0 + generations / ploidy


@jitable
def _survey(turnover: Turnover, own: Labels, species: int) -> tuple[int, float, Any]:
    """A species' size, its mean generation, and the gene diversity of each term's older labels."""
    loci, ploidy = own.loci, own.ploidy
    size, generations, short_pairs, long_pairs, largest = 0, 0.0, 0, 0, 0
    for group in range(species, len(turnover.first) - 1, len(own.totals)):
        for member in range(turnover.first[group], turnover.first[group + 1]):
            row = turnover.members[member] & ROW
            labels = own.labels[row]
            size, generations = size + 1, generations + own.generations[row]
            for locus in range(loci):
                for side in range(ploidy):
                    short, long = (
                        labels[ploidy * locus + side],
                        labels[ploidy * (loci + locus) + side],
                    )
                    short_pairs += own.copies[locus, short]
                    long_pairs += own.copies[loci + locus, long]
                    own.copies[locus, short] += 1
                    own.copies[loci + locus, long] += 1
                    largest = max(largest, short, long)
    for locus in range(2 * loci):
        clear(own.copies[locus][: largest + 1])
    genes = 1.0 * ploidy * size
    short_term = 1.0 - (2.0 * short_pairs / loci + genes) / (genes * genes)
    long_term = 1.0 - (2.0 * long_pairs / loci + genes) / (genes * genes)
    return size, generations / size, (short_term, long_term)


@jitable
def _renew(turnover: Turnover, own: Labels, species: int, term: int) -> None:
    """Make a term's newer labels the older, and give every gene a new one of its own."""
    genes, label = own.ploidy * own.loci, 0
    for group in range(species, len(turnover.first) - 1, len(own.totals)):
        for member in range(turnover.first[group], turnover.first[group + 1]):
            older = own.labels[turnover.members[member] & ROW][term * genes :]
            newer = older[2 * genes :]
            for gene in range(genes):
                older[gene], newer[gene] = newer[gene], label + gene % own.ploidy
            label += own.ploidy
