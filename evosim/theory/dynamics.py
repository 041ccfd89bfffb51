"""Compiled expected dynamics, for any life cycle: the residents, and rare mutants among them.

A type is its size and its stage structure, which sums to 1. Sizes are kept as logarithms, so a
type can dwindle or explode for ever.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import inlined
from evosim.compiled.expectation import BIRTHS, SURVIVAL, add_column, expected_crowding
from evosim.compiled.rules import Rules
from evosim.life_cycles.interface import Year

# The log census that a life cycle is shown when a population has vanished or exploded.
LOG_SMALLEST, LOG_LARGEST = -230.0, 230.0
# Stands in for a year's growth of 0, so that types can still be compared in the other years.
LEAST_GROWTH = 1e-300
_ALL_PARTS = BIRTHS | SURVIVAL


class Types(NamedTuple):
    """The state of some competing types: each one's traits, stage structure and log size."""

    traits: np.ndarray  # type, trait
    structure: np.ndarray  # type, stage
    log_size: np.ndarray
    # Whether some year left none of the type.
    wiped_out: np.ndarray
    # For each stage, the residents' shares in it, summed over the years.
    occupancy: np.ndarray
    scratch: np.ndarray
    next_structure: np.ndarray

    @classmethod
    def of(cls, traits: np.ndarray, rules: Rules, *, size: float = 1.0) -> "Types":
        count, stages = len(traits), rules.stage_count
        return cls(
            traits=np.ascontiguousarray(traits, dtype=float),
            # Every stage is present, so that the fastest-growing cohort sets the rate.
            structure=np.full((count, stages), 1 / stages),
            log_size=np.full(count, math.log(size / count)),
            wiped_out=np.zeros(count, dtype=bool),
            occupancy=np.zeros(stages),
            scratch=np.ones(count),
            next_structure=np.empty(stages),
        )


def copied(types: Any) -> Any:
    return type(types)(*(array.copy() for array in types))


class History(NamedTuple):
    """The census size and the crowding of the resident population in each year."""

    census: np.ndarray
    crowding: np.ndarray


def project_residents(
    rules: Rules,
    table: np.ndarray,
    types: Types,
    log_ceiling: float,
    felt_range: tuple[float, float],
    history: History,
    shares: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Project the residents through the years of `table`, and fill `history`.

    Each type's share of each census is added to `shares`. The life cycle is shown a census whose
    logarithm is clipped to `felt_range`.
    """
    fault: Any = faults[0]
    count, sizes = len(types.traits), types.scratch
    for t in range(len(table)):
        log_census = log_total(types.log_size, sizes)
        if log_census > log_ceiling:
            for k in range(count):
                types.log_size[k] += log_ceiling - log_census
            log_census = log_ceiling
        census = math.exp(min(max(log_census, felt_range[0]), felt_range[1]))
        for k in range(count):
            shares[k] += sizes[k]
            sizes[k] *= census
            for stage in range(rules.stage_count):
                types.occupancy[stage] += types.structure[k, stage]
        year = rules.read_year(table, t, census)
        crowding = expected_crowding(rules, types.traits, sizes, types.structure, year, fault)
        history.census[t], history.crowding[t] = census, crowding
        for k in range(count):
            types.log_size[k] += math.log(_advance(rules, types, k, year, crowding, fault))


def grow_mutants(
    rules: Rules,
    table: np.ndarray,
    history: History,
    types: Types,
    log_growth: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Add up rare mutants' log growth against the residents' `history`, by type and batch."""
    fault: Any = faults[0]
    products, batch_years = types.scratch, len(table) // log_growth.shape[1]
    for batch in range(log_growth.shape[1]):
        for t in range(batch * batch_years, (batch + 1) * batch_years):
            year = rules.read_year(table, t, history.census[t])
            crowding = history.crowding[t]
            for k in range(len(products)):
                growth = _advance(rules, types, k, year, crowding, fault)
                # Logarithms are slow, so one is taken only when the product nears its limits.
                product = products[k] * growth
                if not 1e-100 < product < 1e100:
                    log_growth[k, batch] += math.log(products[k]) + math.log(growth)
                    product = 1.0
                products[k] = product
        for k in range(len(products)):
            log_growth[k, batch] += math.log(products[k])
            products[k] = 1.0


@inlined
def log_total(log_sizes: np.ndarray, shares: np.ndarray) -> float:
    """The log of the total size. Fills `shares` with each type's share of it."""
    if len(log_sizes) == 1:
        shares[0] = 1.0
        return log_sizes[0]
    greatest, total = -math.inf, 0.0
    for k in range(len(log_sizes)):
        greatest = max(greatest, log_sizes[k])
    for k in range(len(log_sizes)):
        shares[k] = math.exp(max(log_sizes[k] - greatest, LOG_SMALLEST))
        total += shares[k]
    for k in range(len(log_sizes)):
        shares[k] /= total
    return greatest + math.log(total)


@inlined
def _advance(rules: Rules, types: Types, k: int, year: Year, crowding: float, fault: Any) -> float:
    """Move one type's structure on by a year, and return the factor by which it grew."""
    traits, after = rules.read_traits(types.traits, k), types.next_structure
    for to in range(rules.stage_count):
        after[to] = 0.0
    for stage in range(rules.stage_count):
        share = types.structure[k, stage] if rules.stage_count > 1 else 1.0
        if share != 0:
            add_column(rules, traits, stage, share, year, crowding, _ALL_PARTS, after, k, fault)
    growth = 0.0
    for to in range(rules.stage_count):
        growth += after[to]
    if growth < LEAST_GROWTH:
        types.wiped_out[k] = True
        return LEAST_GROWTH
    if rules.stage_count > 1:
        for to in range(rules.stage_count):
            types.structure[k, to] = after[to] / growth
    return growth
