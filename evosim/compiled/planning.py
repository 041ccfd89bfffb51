"""The expected matrix in plain Python, cell by cell: for planning a run, as it compiles nothing.

An impossible rate counts as 0 here, and the run reports it if it ever arises.
"""

import math
from typing import Any

import numpy as np

from evosim.compiled.batches import FECUNDITY, TRANSITION
from evosim.compiled.rules import GREATEST, Rules
from evosim.compiled.tracing import trace
from evosim.environment.weather import Environment, Weather
from evosim.life_cycles.interface import RATES, Traits, Year

_YEARS_OF_A_LONE_INDIVIDUAL = 32
# With many stages, fewer years have to do.
_MOST_CELLS = 20_000


def lone_matrices(
    rules: Rules, values: np.ndarray, environment: Environment, census: float
) -> np.ndarray:
    """The mean matrices of births and of survival for an individual crowded only by itself.

    Each is indexed by [to stage, from stage].
    """
    cells = trace(rules, environment).multiples[[FECUNDITY, TRANSITION]] != 0
    years = min(_YEARS_OF_A_LONE_INDIVIDUAL, 1 + _MOST_CELLS // max(cells.sum(), 1))
    table, rules = Weather(environment, seed=0, replicate=0).ahead(0), rules.interpreted()
    traits, matrices = rules.read_traits(values[None], 0), np.zeros(cells.shape)
    for t in range(years):
        year = rules.read_year(table, t, np.float64(census))
        for stage in range(rules.stage_count):
            activity, dormant_survival, own = (
                _rate(rules, rate, traits, stage, year) for rate in RATES[:FECUNDITY]
            )
            matrices[1, stage, stage] += (1 - activity) * dormant_survival
            for part, to in np.argwhere(cells[:, stage]).tolist() if activity else ():
                rate = _rate(rules, RATES[FECUNDITY + part], traits, stage, to, year, own)
                matrices[part, to, stage] += activity * rate
    return matrices / years


def young_of_founders(
    rules: Rules, values: np.ndarray, table: np.ndarray, size: float
) -> np.ndarray:
    """The expected young of `size` individuals in the first stage, in each year of `table`."""
    rules = rules.interpreted()
    traits, young = rules.read_traits(values[None], 0), np.zeros(len(table))
    for t in range(len(table)):
        year = rules.read_year(table, t, np.float64(size))
        if active := size * _rate(rules, "activity", traits, 0, year):
            weight = _rate(rules, "weight", traits, 0, year)
            crowding = weight + math.log(active) if rules.log_weights else weight * active
            calls = rules.calls("fecundity", traits, 0, year, crowding)
            young[t] = active * sum(_rate(rules, "fecundity", *one) for one in calls)
    return young


@np.errstate(all="ignore")
def _rate(rules: Rules, rate: str, traits: Traits, stage: int, *rest: Year | Any) -> np.float64:
    value = getattr(rules, rate)(traits, stage, *rest)
    return np.float64(value if rules.least(rate) <= value <= GREATEST[rate] else 0)
