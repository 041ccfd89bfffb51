"""Mating: score the active as mothers and as fathers, and draw the parents of each child.

A parent is drawn in proportion to its score: uniformly if all are equal, by rejection sampling if
they are similar, and otherwise from an alias table.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import index_and_uniform, uniform
from evosim.genetics.architecture import GeneticOptions
from evosim.genetics.pool import Pool

# The sum and the range of some parents' scores, and whether they have become an alias table.
SUMMARY = np.dtype([("total", "f8"), ("least", "f8"), ("greatest", "f8"), ("aliased", "i8")])
# About how many rejection trials cost as much as one entry or one look-up of an alias table.
_TRIALS_PER_LOOK_UP = 3


class Parents(NamedTuple):
    """The active as mothers, or as fathers."""

    scores: np.ndarray
    # An alias table, and room to build it.
    aliases: np.ndarray
    # The summary of all the scores, and then those of parts of them.
    summaries: np.ndarray

    @classmethod
    def empty(cls, capacity: int, parts: int = 0) -> "Parents":
        aliases = np.empty((2, capacity), np.uint32)
        return cls(np.empty(capacity), aliases, np.zeros(1 + parts, SUMMARY))


@jitable
def score_sexes(
    options: GeneticOptions, pool: Pool, active: np.ndarray, scores: np.ndarray, sires: np.ndarray
) -> None:
    """Turn fecundities into the mothers' `scores`, and fill in the fathers'.

    With separate sexes, a female has twice the life cycle's fecundity, as that is their mean.
    """
    for i in range(len(active)):
        fecundity = scores[i]
        sires[i] = 1.0 if options.even_fathers else fecundity
        if options.separate_sexes:
            male = pool.genomes[active[i] & ROW, options.sex_column]
            scores[i], sires[i] = 2.0 * fecundity * (1.0 - male), sires[i] * male


@jitable
def summarise(scores: np.ndarray, summary: Any) -> None:
    total, least, greatest = 0.0, math.inf, 0.0
    for i in range(len(scores)):
        score = scores[i]
        least, greatest = score if score < least else least, score if score > greatest else greatest
        total += score
    summary.total, summary.least, summary.greatest, summary.aliased = total, least, greatest, 0


@jitable
def join_summaries(parents: Parents, parts: int) -> float:
    """Summarise all the scores from the summaries of their parts, and return their total."""
    whole: Any = parents.summaries[0]
    whole.total, whole.least, whole.greatest, whole.aliased = 0.0, math.inf, 0.0, 0
    for part in range(1, parts + 1):
        own: Any = parents.summaries[part]
        whole.least = own.least if own.least < whole.least else whole.least
        whole.greatest = own.greatest if own.greatest > whole.greatest else whole.greatest
        whole.total += own.total
    return whole.total


@inlined
def prepare(parents: Parents, count: int, draws: int) -> None:
    """Get ready for so many draws among `count` parents. Their scores may be overwritten."""
    prepare_part(parents, 0, 0, count, 1.0 * draws)


@jitable
def prepare_part(parents: Parents, part: int, first: int, count: int, draws: float) -> None:
    """As `prepare`, for the parents from `first` on, whose summary is that of this `part`."""
    summary: Any = parents.summaries[part]
    trials = draws * count * (summary.greatest / summary.total)
    if trials > _TRIALS_PER_LOOK_UP * (draws + count):
        summary.aliased, table = 1, (parents.aliases[0][first:], parents.aliases[1][first:])
        _build_alias_table(parents.scores[first : first + count], summary.total, table)


@jitable
def choose(parents: Parents, active: np.ndarray, chosen: np.ndarray, key: Any) -> None:
    """Fill `chosen` with members drawn from `active` in proportion to their scores."""
    choose_in_part(parents, 0, 0, active, chosen, key)


@inlined
def choose_in_part(
    parents: Parents, part: int, first: int, active: np.ndarray, chosen: np.ndarray, key: Any
) -> None:
    """As `choose`, where the `active` are the parents of one `part`, from `first` on."""
    summary: Any = parents.summaries[part]
    scores = parents.scores[first:]
    aliases = parents.aliases[0][first:]
    count = len(active)
    greatest = summary.greatest
    if summary.aliased:
        for child in range(len(chosen)):
            place, draw = index_and_uniform(key, child, count)
            # Arithmetic, since a branch here would often be mispredicted.
            chosen[child] = place + (draw >= scores[place]) * (aliases[place] - place)
    elif summary.least < greatest:
        filled, trial = 0, 0
        while filled < len(chosen):
            chosen[filled], draw = index_and_uniform(key, trial, count)
            filled, trial = filled + (draw * greatest < scores[chosen[filled]]), trial + 1
    else:
        for child in range(len(chosen)):
            chosen[child] = active[index_and_uniform(key, child, count)[0]]
        return
    for child in range(len(chosen)):
        chosen[child] = active[chosen[child]]


@jitable
def self_fertilise(selfing: float, mothers: np.ndarray, fathers: np.ndarray, key: Any) -> None:
    """Make each child's mother its father too, with the chance of `selfing`."""
    for child in range(len(fathers) if selfing else 0):
        if uniform(key, child) < selfing:
            fathers[child] = mothers[child]


@jitable
def _build_alias_table(scores: np.ndarray, total: float, table: Any) -> None:
    """Build Walker's alias table in `scores` and the first row of `table`.

    A place keeps the share `scores` of its draws, and its alias gets the rest. The places above the
    mean fill up those below it, one after another.
    """
    count, scale, aliases, spare = len(scores), len(scores) / total, table[0], table[1]
    # The small are listed from the front of `spare`, and the large from its back.
    small, large, largest, greatest = 0, count - 1, 0, 0.0
    for place in range(count):
        score = scores[place] = scores[place] * scale
        spare[small] = spare[large] = place
        small, large = small + (score < 1), large - (score >= 1)
        if score > greatest:
            largest, greatest = place, score
    # Whatever rounding leaves over goes to the largest, so a score of 0 is never drawn.
    for place in range(count):
        aliases[place] = largest
    # A large place that has given too much joins the small, whose list ends just before it.
    filled, giver = 0, small
    while filled < giver < count:
        taker, donor = spare[filled], spare[giver]
        aliases[taker] = donor
        left = scores[donor] = scores[donor] + scores[taker] - 1
        filled, giver = filled + 1, giver + (left < 1)
