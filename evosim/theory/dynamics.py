"""Compiled expected dynamics, for any life cycle: the residents, and rare mutants among them.

A type is its size and its stage structure, which sums to 1. Sizes are kept as logarithms, so a
type can dwindle or explode for ever. Within a kernel, its numbers are rescaled only now and then.

In a constant environment, residents are iterated only as far as a stable equilibrium. A mutant's
matrix is then constant, and is iterated only as far as its dominant eigenvector. All later years
are alike, and cost nothing. Residents that cycle or are chaotic go through every year.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import kernel
from evosim.compiled.expectation import (
    History,
    Work,
    carry_over,
    project,
    project_year,
    read_season,
    take_on,
)
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.matrix import BOTH, Matrix

# The log census that a life cycle is shown when a population has vanished or exploded.
LOG_SMALLEST, LOG_LARGEST = -230.0, 230.0
# Stands in for a year's growth of 0, so that types can still be compared in the other years.
LEAST_GROWTH = 1e-300
_LOG_LEAST_GROWTH = math.log(LEAST_GROWTH)
# Between these totals, no possible rate makes a type's numbers overflow.
_LEAST_TOTAL, _GREATEST_TOTAL = 1e-6, 1e6
# Relative changes that are rounding: in a stage's share in a year, and in a history.
_STEADY, _SAME_HISTORY = 3e-15, 1e-12
_NEGLIGIBLE_SHARE = 1e-200
_YEARS_BETWEEN_TESTS = 4


class Types(NamedTuple):
    """The state of some competing types: each one's traits, stage structure and log size."""

    traits: np.ndarray  # type, trait
    structure: np.ndarray  # type, stage
    log_size: np.ndarray
    # Whether some year left none of the type.
    wiped_out: np.ndarray
    # For each stage, whether any resident has been in it.
    occupied: np.ndarray

    @classmethod
    def of(cls, traits: np.ndarray, structure: np.ndarray, log_size: float) -> "Types":
        """Types that all have one stage `structure` and one size."""
        count, stages = len(traits), structure.shape[-1]
        shares, sizes = np.empty((count, stages)), np.empty(count)
        shares[:], sizes[:] = structure, log_size
        traits = np.ascontiguousarray(traits, dtype=float)
        return cls(traits, shares, sizes, np.zeros(count, bool), np.zeros(stages, bool))

    def followed_by(self, rare: "Types") -> "Types":
        parts = (np.concatenate(pair) for pair in zip(self[:-1], rare[:-1], strict=True))
        return Types(*parts, self.occupied)  # type: ignore[call-arg]


def copied(types: Any) -> Any:
    return type(types)(*(array.copy() for array in types))


class Limits(NamedTuple):
    """The log of the ceiling, and the range to which the log census is clipped when it is felt."""

    ceiling: float
    least: float
    greatest: float


class Sums(NamedTuple):
    """What a projection adds up, and room to work in."""

    # For each resident: its shares of the censuses, summed over the years; and two spare rows.
    shares: np.ndarray
    # By batch and mutant.
    log_growth: np.ndarray


@kernel("the theory's residents")
def project_residents(
    matrix: Matrix,
    work: Work,
    table: np.ndarray,
    types: Types,
    limits: Limits,
    history: History,
    sums: Sums,
    faults: np.ndarray,
) -> None:
    """Project the residents through the years of `table`, and fill `history` and `sums`.

    Where the environment varies, the last of the `types` may be rare mutants, with a log size of 0.
    They go in lanes that would be empty, at less cost than by `grow_mutants`.
    """
    fault: Any = faults[0]
    numbers, after = work.numbers[0], work.numbers[1]
    totals, next_totals, everyone = work.totals[0], work.totals[1], len(types.traits)
    shares = sums.shares[0]
    relative = sums.shares[1]
    sizes = sums.shares[2]
    log_size = types.log_size
    count, batch, batch_years = len(shares), 0, len(table) // len(sums.log_growth)
    ceiling = math.exp(limits.ceiling)
    least, greatest = math.exp(limits.least), math.exp(limits.greatest)
    take_on(matrix, work, types.structure, numbers)
    for k in range(everyone):
        totals[k] = 1.0
    t, rescaled, log_unit, unit = 0, True, 0.0, 1.0
    while t < len(table):
        # A type's size is its total, times `relative`, times `unit`.
        if rescaled:
            log_unit = log_total(log_size[:count], relative)
            unit = math.exp(log_unit)
        # `cut` is what the ceiling leaves between the year's seasons.
        present, present_totals, cut, first_whole = numbers, totals, 1.0, 0.0
        for season in range(matrix.rates.seasons):
            whole = 0.0
            for k in range(count):
                whole += relative[k] * present_totals[k]
            census, first_whole = unit * whole, first_whole if season else whole
            if census > ceiling:
                log_cut = limits.ceiling - math.log(whole) - log_unit
                for k in range(count):
                    log_size[k] += log_cut
                cut *= ceiling / census if season else 1.0
                census, log_unit, unit = ceiling, log_unit + log_cut, ceiling / whole
            census = least if census < least else greatest if census > greatest else census
            history.census[t, season] = census
            for k in range(count):
                sizes[k] = census * relative[k] / whole if whole else 0.0
                for stage in range(matrix.rates.stage_count):
                    types.occupied[stage] |= present[k >> 2, stage, k & 3] != 0.0
            read_season(
                matrix, work, types.traits, present, sizes, table, history, t, season, fault
            )
            project(matrix, work, BOTH, present, after, next_totals)
            if matrix.rates.seasons > 1:
                carry_over(work, after, next_totals, fault)
                present, present_totals = work.numbers[2], work.totals[2]

        years = 1
        if len(matrix.varying) == 0 and t % _YEARS_BETWEEN_TESTS == 0:
            growth = next_totals[0] / totals[0]
            capped = history.census[t, 0] == ceiling and growth * cut > 1.0
            steady = capped or math.fabs(growth * cut - 1.0) < _STEADY
            for k in range(count):
                steady &= math.fabs(next_totals[k] / totals[k] - growth) < _STEADY * growth
            if steady and _keep_their_stages(numbers, after, totals[:count], next_totals):
                years = len(table) - t
                repeat(history.census, t, len(table))
                repeat(history.crowding, t, len(table))
                repeat(history.rivals, t, len(table))
        for k in range(count):
            shares[k] += years * relative[k] * totals[k] / first_whole
        t += years
        ends_batch = t >= (batch + 1) * batch_years
        own_totals, wiped_out = totals[:everyone], types.wiped_out
        rescaled = _rescale(
            numbers, after, own_totals, next_totals, log_size, wiped_out, ends_batch
        )
        for k in range(count, everyone * ends_batch):
            sums.log_growth[batch, k - count], log_size[k] = log_size[k], 0.0
        batch += ends_batch
        numbers, after, totals, next_totals = after, numbers, next_totals, totals
    _store(numbers, types.structure)


@kernel("the theory's mutants")
def grow_mutants(
    matrix: Matrix,
    work: Work,
    table: np.ndarray,
    history: History,
    types: Types,
    log_growth: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Add up rare mutants' log growth against the residents' `history`, by batch and type."""
    fault: Any = faults[0]
    numbers, after = work.numbers[0], work.numbers[1]
    totals, next_totals = work.totals[0], work.totals[1]
    batch_years, at_once = len(table) // len(log_growth), len(totals)
    years = batch_years * len(log_growth)
    # From this year on, nothing changes for a mutant.
    settled, faulted = years, False
    while settled and len(matrix.varying) == 0 and _alike(history, settled - 1, years - 1):
        settled -= 1
    for first in range(0, len(types.traits), at_once):
        traits, wiped_out = types.traits[first : first + at_once], types.wiped_out[first:]
        count, batch, left = len(traits), 0, batch_years
        take_on(matrix, work, types.structure[first : first + at_once], numbers)
        for k in range(count):
            totals[k] = 1.0
        for t in range(years):
            unchanged = t > settled and work.state[0].faultless != 0
            project_year(
                matrix, work, traits, numbers, table, history, t, unchanged, after, next_totals,
                fault,
            )  # fmt: skip
            testing = t >= settled and t % _YEARS_BETWEEN_TESTS == 0
            if testing and _keep_their_stages(numbers, after, totals[:count], next_totals):
                for k in range(count):
                    growth = next_totals[k] / totals[k]
                    wiped_out[k] |= growth < LEAST_GROWTH
                    rate = math.log(growth) if growth >= LEAST_GROWTH else _LOG_LEAST_GROWTH
                    log_growth[batch, first + k] += math.log(totals[k]) + left * rate
                    for later in range(batch + 1, len(log_growth)):
                        log_growth[later, first + k] = batch_years * rate
                break
            left, logs = left - 1, log_growth[batch][first:]
            _rescale(numbers, after, totals[:count], next_totals, logs, wiped_out, left == 0)
            numbers, after, totals, next_totals = after, numbers, next_totals, totals
            if left == 0:
                batch, left = batch + 1, batch_years
        if fault.found and not faulted:
            fault.row, faulted = fault.row + first, True


@inlined
def repeat(values: Any, year: int, end: int) -> None:
    """Give all years up to `end` the values of this `year`, if there are any."""
    if values is None:
        return
    flat, width = values.flat, len(values[year:][:1].flat)
    for place in range((year + 1) * width, end * width):
        flat[place] = flat[place - width]


@inlined
def _alike(history: History, year: int, other: int) -> bool:
    same = near(history.census, year, other) and near(history.crowding, year, other)
    return same and near(history.rivals, year, other)


@inlined
def near(values: Any, year: int, other: int) -> bool:
    """Whether two years have the same values, but for rounding."""
    if values is None:
        return True
    own, others, same = values[year].flat, values[other].flat, True
    for place in range(len(own)):
        same &= math.fabs(own[place] - others[place]) <= _SAME_HISTORY * math.fabs(others[place])
    return same


@jitable
def _keep_their_stages(numbers: Any, after: Any, totals: Any, next_totals: Any) -> bool:
    """Whether every stage of each type has grown by the same factor, but for rounding.

    The dominant eigenvalue lies between the least and the greatest of those factors.
    """
    for k in range(len(totals)):
        growth = next_totals[k] / totals[k]
        for stage in range(numbers.shape[1]):
            expected = growth * numbers[k >> 2, stage, k & 3]
            allowed = _STEADY * expected + _NEGLIGIBLE_SHARE * next_totals[k]
            if math.fabs(after[k >> 2, stage, k & 3] - expected) > allowed:
                return False
    return True


@inlined
def _rescale(
    numbers: np.ndarray,
    after: np.ndarray,
    totals: np.ndarray,
    next_totals: np.ndarray,
    logs: np.ndarray,
    wiped_out: np.ndarray,
    always: bool,
) -> bool:
    """Bring totals that have strayed back to 1, add their logs to `logs`, and say if any had."""
    rescaled = False
    for k in range(len(totals)):
        total = next_totals[k]
        if _LEAST_TOTAL < total < _GREATEST_TOTAL and not always:
            continue
        source = after
        if total < LEAST_GROWTH * totals[k]:
            source, total, wiped_out[k] = numbers, totals[k], True
            logs[k] += _LOG_LEAST_GROWTH
        for stage in range(numbers.shape[1]):
            after[k >> 2, stage, k & 3] = source[k >> 2, stage, k & 3] / total
        logs[k] += math.log(total)
        next_totals[k], rescaled = 1.0, True
    return rescaled


@inlined
def _store(numbers: np.ndarray, structure: np.ndarray) -> None:
    for k in range(len(structure)):
        for stage in range(structure.shape[1]):
            structure[k, stage] = numbers[k >> 2, stage, k & 3]


@jitable
def log_total(log_sizes: np.ndarray, shares: np.ndarray) -> float:
    """The log of the total size. Fills `shares` with each type's share of it."""
    if len(log_sizes) == 1:
        shares[0] = 1.0
        return log_sizes[0]
    greatest, total = -math.inf, 0.0
    for k in range(len(log_sizes)):
        greatest = log_sizes[k] if log_sizes[k] > greatest else greatest
    for k in range(len(log_sizes)):
        below = log_sizes[k] - greatest
        shares[k] = math.exp(below if below > LOG_SMALLEST else LOG_SMALLEST)
        total += shares[k]
    for k in range(len(log_sizes)):
        shares[k] /= total
    return greatest + math.log(total)
