"""The expected matrix: what individuals leave to the next census, on average.

This is the year as the theory takes it. Whatever needs an expected number calls it, from compiled
code or, with `Rules.interpreted`, from Python. A matrix is indexed by [to stage, from stage].
"""

import math
from typing import Any

import numpy as np

from evosim.compiled import checked
from evosim.compiled.compiler import compiled, inlined, jitable
from evosim.compiled.rules import FAULT, Rules
from evosim.environment.weather import Environment, Weather
from evosim.life_cycles.interface import Traits, Year

# The parts of the matrix. Both together are the projection matrix.
BIRTHS, SURVIVAL = 1, 2
_LEAST_CROWDING = 1e-200
_YEARS_OF_A_LONE_INDIVIDUAL = 32


@jitable
def expected_crowding(
    rules: Rules,
    values: np.ndarray,
    sizes: np.ndarray,
    structure: np.ndarray,
    year: Year,
    fault: Any,
) -> float:
    """The crowding made by types with these rows of trait `values`, sizes and shares of stages."""
    # With log weights, `total` is in units of exp(`unit`).
    total, unit = 0.0, -math.inf
    for row in range(len(sizes)):
        traits = rules.read_traits(values, row)
        for stage in range(rules.stage_count):
            activity = checked.activity(rules, traits, stage, year, row, fault)
            active = sizes[row] * structure[row, stage] * activity
            if active == 0:
                continue
            weight = checked.weight(rules, traits, stage, year, row, fault)
            if not rules.log_weights:
                total += active * weight
            elif weight > unit:
                total, unit = total * math.exp(unit - weight) + active, weight
            elif weight > -math.inf:
                total += active * math.exp(weight - unit)
    if rules.log_weights:
        return unit + math.log(total) if total else math.log(_LEAST_CROWDING)
    return max(total, _LEAST_CROWDING)


@inlined
def add_column(
    rules: Rules,
    traits: Traits,
    stage: int,
    count: float,
    year: Year,
    crowding: float,
    parts: int,
    totals: np.ndarray,
    row: int,
    fault: Any,
) -> None:
    """Add to each stage's `totals` what `count` individuals of `stage` are expected to leave."""
    activity = checked.activity(rules, traits, stage, year, row, fault)
    if parts & SURVIVAL:
        survival = checked.dormant_survival(rules, traits, stage, year, row, fault)
        totals[stage] += count * (1 - activity) * survival
    if activity != 0:
        active = count * activity
        add_active(rules, traits, stage, active, year, crowding, parts, totals, row, fault)


@inlined
def add_active(
    rules: Rules,
    traits: Traits,
    stage: int,
    count: float,
    year: Year,
    crowding: float,
    parts: int,
    totals: np.ndarray,
    row: int,
    fault: Any,
) -> None:
    """Add to each stage's `totals` the young and survivors of `count` active individuals."""
    surviving = 0.0
    for to in range(rules.stage_count):
        young, chance = 0.0, 0.0
        if parts & BIRTHS:
            young = checked.fecundity(rules, traits, stage, to, year, crowding, row, fault)
        if parts & SURVIVAL:
            chance = checked.transition(
                rules, traits, stage, to, year, crowding, surviving, row, fault
            )
        surviving += chance
        totals[to] += count * (young + chance)


def _add_matrices(
    rules: Rules,
    values: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
    census: float,
    feels_itself: bool,
    matrices: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Add the births and the survival of each year in `table`, times its weight, to `matrices`."""
    fault: Any = faults[0]
    traits, crowding = rules.read_traits(values, 0), -math.inf if rules.log_weights else 0.0
    for t in range(len(table)):
        year = rules.read_year(table, t, census)
        for stage in range(rules.stage_count):
            if feels_itself:
                crowding = checked.weight(rules, traits, stage, year, 0, fault)
            for place, part in enumerate((BIRTHS, SURVIVAL)):
                column = matrices[place, :, stage]
                add_column(rules, traits, stage, weights[t], year, crowding, part, column, 0, fault)


def uncrowded_matrices(
    rules: Rules, values: np.ndarray, table: np.ndarray, weights: np.ndarray
) -> np.ndarray | None:
    """The mean matrices of births and of survival at no crowding. None if a rate is impossible."""
    matrices, faults = np.zeros((2, rules.stage_count, rules.stage_count)), np.zeros(1, FAULT)
    kernel = compiled(_add_matrices, rules)
    kernel(rules, values[None], table, weights, 1.0, False, matrices, faults)
    return None if faults[0]["found"] else matrices


# The functions below serve to plan a run, so they compile nothing. An impossible rate counts as 0
# here, and the run reports it if it ever arises.


@np.errstate(all="ignore")
def lone_matrices(
    rules: Rules, values: np.ndarray, environment: Environment, census: float
) -> np.ndarray:
    """The mean matrices of births and of survival for an individual crowded only by itself."""
    table = Weather(environment, seed=0, replicate=0).ahead(0)[:_YEARS_OF_A_LONE_INDIVIDUAL]
    rules, faults = rules.interpreted(), np.zeros(1, FAULT).view(np.recarray)
    matrices = np.zeros((2, rules.stage_count, rules.stage_count))
    weights = np.full(len(table), 1 / len(table))
    _add_matrices(rules, values[None], table, weights, float(census), True, matrices, faults)
    return matrices


@np.errstate(all="ignore")
def young_of_founders(
    rules: Rules, values: np.ndarray, table: np.ndarray, size: float
) -> np.ndarray:
    """The expected young of `size` individuals in the first stage, in each year of `table`."""
    rules, fault = rules.interpreted(), np.zeros(1, FAULT).view(np.recarray)[0]
    traits, structure = rules.read_traits(values[None], 0), np.eye(1, rules.stage_count)
    young = np.zeros((len(table), rules.stage_count))
    for t in range(len(table)):
        year = rules.read_year(table, t, size)
        crowding = expected_crowding(rules, values[None], np.array([size]), structure, year, fault)
        add_column(rules, traits, 0, size, year, crowding, BIRTHS, young[t], 0, fault)
    return young.sum(axis=1)
