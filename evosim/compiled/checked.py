"""A life cycle's rates for compiled code, checked as they are computed.

An impossible rate is noted in `fault` and replaced by a harmless one, so that a loop can finish
its year without a test of its own.
"""

import math
from typing import Any

from evosim.compiled.compiler import inlined
from evosim.compiled.rules import LARGEST_RATE, LARGEST_SURVIVAL, Rules
from evosim.life_cycles.interface import RATES, Traits, Year

ACTIVITY, DORMANT_SURVIVAL, WEIGHT, FECUNDITY, TRANSITION = range(len(RATES))


@inlined
def _within(
    value: float, low: float, high: float, rate: int, row: int, stage: int, fault: Any
) -> float:
    if low <= value <= high:
        return value
    if not fault.found:
        fault.found, fault.rate, fault.value, fault.row, fault.stage = True, rate, value, row, stage
    return 0.0


@inlined
def activity(rules: Rules, traits: Traits, stage: int, year: Year, row: int, fault: Any) -> float:
    return _within(rules.activity(traits, stage, year), 0.0, 1.0, ACTIVITY, row, stage, fault)


@inlined
def dormant_survival(
    rules: Rules, traits: Traits, stage: int, year: Year, row: int, fault: Any
) -> float:
    survival = rules.dormant_survival(traits, stage, year)
    return _within(survival, 0.0, 1.0, DORMANT_SURVIVAL, row, stage, fault)


@inlined
def weight(rules: Rules, traits: Traits, stage: int, year: Year, row: int, fault: Any) -> float:
    least = -math.inf if rules.log_weights else 0.0
    value = rules.weight(traits, stage, year)
    return _within(value, least, LARGEST_RATE, WEIGHT, row, stage, fault)


@inlined
def fecundity(
    rules: Rules,
    traits: Traits,
    stage: int,
    to: int,
    year: Year,
    crowding: float,
    row: int,
    fault: Any,
) -> float:
    young = rules.fecundity(traits, stage, to, year, crowding)
    return _within(young, 0.0, LARGEST_RATE, FECUNDITY, row, stage, fault)


@inlined
def transition(
    rules: Rules,
    traits: Traits,
    stage: int,
    to: int,
    year: Year,
    crowding: float,
    earlier: float,
    row: int,
    fault: Any,
) -> float:
    """The chance of surviving into stage `to`. `earlier` is the sum for the stages before it."""
    chance = rules.transition(traits, stage, to, year, crowding)
    chance = _within(chance, 0.0, LARGEST_SURVIVAL, TRANSITION, row, stage, fault)
    _within(earlier + chance, 0.0, LARGEST_SURVIVAL, TRANSITION, row, stage, fault)
    return chance
