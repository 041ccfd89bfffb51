"""Mating: score the active as mothers and as fathers, and draw the parents of each child.

A parent is drawn in proportion to its score: uniformly if all are equal, by rejection sampling if
they are similar, and otherwise from an alias table.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import inlined, jitable
from evosim.compiled.random_words import below, fraction, uniform, word
from evosim.genetics.architecture import GeneticOptions
from evosim.genetics.pool import Pool
from evosim.simulation.population import Population

_PARENTS, _FATHERS, _SELFING = range(3)
# About how many rejection trials cost as much as one entry or one look-up of an alias table.
_TRIALS_PER_LOOK_UP = 3


class Fecundities(NamedTuple):
    """The sum and the range of some parents' scores, which decide how parents are drawn."""

    total: float
    least: float
    greatest: float


@inlined
def fecundities(scores: np.ndarray) -> Fecundities:
    total, least, greatest = 0.0, math.inf, 0.0
    for score in scores:
        total, least, greatest = total + score, min(least, score), max(greatest, score)
    return Fecundities(total, least, greatest)


@inlined
def _has_own_sire_scores(options: GeneticOptions) -> bool:
    return options.separate_sexes or options.even_fathers


@jitable
def score_parents(
    options: GeneticOptions | None,
    population: Population,
    pool: Pool,
    rows: np.ndarray,
    everyone: Fecundities,
) -> tuple[Fecundities, Fecundities]:
    """Score mothers and fathers under the mating system, and return a summary for each.

    The mothers' total is the expected number of young. With separate sexes, a female has twice the
    life cycle's fecundity, which is an average over both sexes.
    """
    if options is None:
        return everyone, everyone
    if not _has_own_sire_scores(options):
        return everyone, everyone
    active = len(rows)
    for i in range(active):
        fecundity = population.scores[i]
        sire = 1.0 if options.even_fathers else fecundity
        if options.separate_sexes:
            male = pool.genomes[rows[i], options.sex_column]
            population.scores[i], sire = 2 * fecundity * (1 - male), sire * male
        population.sire_scores[i] = sire
    fathers = fecundities(population.sire_scores[:active])
    return fecundities(population.scores[: active if fathers.total else 0]), fathers


@jitable
def pair_parents(
    options: GeneticOptions | None,
    population: Population,
    mothers: np.ndarray,
    fathers: np.ndarray,
    active: int,
    summaries: tuple[Fecundities, Fecundities],
    key: Any,
) -> None:
    """Draw each child's mother and father, as positions in the list of the active."""
    scores, aliases, together = population.scores[:active], population.aliases, len(fathers)
    if options is not None and _has_own_sire_scores(options):
        sire_scores, together = population.sire_scores[:active], 0
        choose_parents(
            fathers, fathers[:0], sire_scores, summaries[1], aliases, word(key, _FATHERS)
        )
    choose_parents(mothers, fathers[:together], scores, summaries[0], aliases, word(key, _PARENTS))


@jitable
def self_fertilise(
    options: GeneticOptions | None, mothers: np.ndarray, fathers: np.ndarray, key: Any
) -> None:
    """Make each child's mother its father too, with the chance of selfing."""
    if options is not None and options.selfing:
        for child in range(len(fathers)):
            if uniform(word(key, _SELFING), child) < options.selfing:
                fathers[child] = mothers[child]


@jitable
def choose_parents(
    mothers: np.ndarray,
    fathers: np.ndarray,
    scores: np.ndarray,
    summary: Fecundities,
    aliases: np.ndarray,
    key: Any,
) -> None:
    """Fill both arrays with positions drawn in proportion to `scores`, which it may overwrite."""
    draws = len(mothers) + len(fathers)
    trials = draws * len(scores) * (summary.greatest / summary.total)
    uneven = trials > _TRIALS_PER_LOOK_UP * (draws + len(scores))
    if uneven:
        _build_alias_table(scores, summary.total, aliases[0], aliases[1])
    for sex, chosen in enumerate((mothers, fathers)):
        own_key = word(key, sex)
        if uneven:
            _by_alias_table(chosen, scores, aliases[0], own_key)
        elif summary.least < summary.greatest:
            _by_rejection(chosen, scores, summary.greatest, own_key)
        else:
            for child in range(len(chosen)):
                chosen[child] = below(word(own_key, child), np.uint64(len(scores)))


@jitable
def _by_rejection(chosen: np.ndarray, scores: np.ndarray, greatest: float, key: Any) -> None:
    count = np.uint64(len(scores))
    filled, trial = np.uint64(0), 0
    while filled < np.uint64(len(chosen)):
        bits = word(key, trial)
        trial += 1
        candidate = below(bits, count)
        chosen[filled] = candidate
        # The low half of the product is uniform whatever the high half, which chose the candidate.
        filled += np.uint64(fraction(bits * count) * greatest < scores[candidate])


@jitable
def _build_alias_table(
    scores: np.ndarray, total: float, aliases: np.ndarray, spare: np.ndarray
) -> None:
    """Build Walker's alias table in `aliases` and `scores`.

    A place keeps the share `scores` of its draws, and its alias gets the rest. The places above the
    mean fill up those below it, one after another.
    """
    count, scale = len(scores), len(scores) / total
    # The small are listed from the front of `spare`, and the large from its back.
    small, large, largest, greatest = 0, count - 1, 0, 0.0
    for place in range(count):
        score = scores[place] = scores[place] * scale
        spare[np.uint64(small)] = spare[np.uint64(large)] = place
        small, large = small + (score < 1), large - (score >= 1)
        if score > greatest:
            largest, greatest = place, score
    # Whatever rounding leaves over goes to the largest, so a score of 0 is never drawn.
    for place in range(count):
        aliases[place] = largest
    # A large place that has given too much joins the small, whose list ends just before it.
    filled, giver = np.uint64(0), np.uint64(small)
    while filled < giver < np.uint64(count):
        taker, donor = spare[filled], spare[giver]
        aliases[taker] = donor
        left = scores[donor] = scores[donor] + scores[taker] - 1
        filled, giver = filled + np.uint64(1), giver + np.uint64(left < 1)


@jitable
def _by_alias_table(chosen: np.ndarray, kept: np.ndarray, aliases: np.ndarray, key: Any) -> None:
    count = np.uint64(len(kept))
    for child in range(len(chosen)):
        bits = word(key, child)
        place = below(bits, count)
        # All ones, or 0. The compiler would make a comparison into a branch, which mispredicts.
        own = np.uint64(np.int64(np.floor(fraction(bits * count) - min(kept[place], 1.0))))
        chosen[child] = (place & own) | (aliases[place] & ~own)
