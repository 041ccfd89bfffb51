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

# What a life cycle sees of a population that has vanished or exploded.
LOG_SMALLEST, LOG_LARGEST = -230.0, 230.0
# Stands in for a year's growth of 0, so that types can still be compared in the other years.
_LEAST_GROWTH = 1e-300
_WHOLE = BIRTHS | SURVIVAL


class Types(NamedTuple):
    traits: np.ndarray  # type, trait
    structure: np.ndarray  # type, stage
    log_size: np.ndarray
    # Whether some year left none of the type.
    wiped_out: np.ndarray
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
            scratch=np.ones(count),
            next_structure=np.empty(stages),
        )


class History(NamedTuple):
    """What the residents make of each year."""

    census: np.ndarray
    crowding: np.ndarray


def project_residents(
    rules: Rules,
    table: np.ndarray,
    types: Types,
    log_ceiling: float,
    seen: tuple[float, float],
    history: History,
    shares: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Run through `table`, adding up `shares`. Rates see log sizes only within `seen`."""
    fault: Any = faults[0]
    count, sizes = len(types.traits), types.scratch
    for t in range(len(table)):
        log_census = _log_total(types.log_size, sizes)
        if log_census > log_ceiling:
            for k in range(count):
                types.log_size[k] += log_ceiling - log_census
            log_census = log_ceiling
        census = math.exp(min(max(log_census, seen[0]), seen[1]))
        for k in range(count):
            shares[k] += sizes[k]
            sizes[k] *= census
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
    """Fill `log_growth`, types by equal batches of the years. Mutants add no crowding."""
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
def _log_total(log_sizes: np.ndarray, shares: np.ndarray) -> float:
    """The logarithm of the sum. Fills `shares` on the way."""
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
            add_column(rules, traits, stage, share, year, crowding, _WHOLE, after, k, fault)
    growth = 0.0
    for to in range(rules.stage_count):
        growth += after[to]
    if growth < _LEAST_GROWTH:
        types.wiped_out[k] = True
        return _LEAST_GROWTH
    if rules.stage_count > 1:
        for to in range(rules.stage_count):
            types.structure[k, to] = after[to] / growth
    return growth
