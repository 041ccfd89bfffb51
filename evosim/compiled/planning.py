"""The expected matrix in plain Python, cell by cell: for planning a run, as it compiles nothing.

An impossible rate counts as 0 here, and the run reports it if it ever arises.
"""

import math
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from evosim.compiled.batches import DORMANT_TRANSITION, FECUNDITY, TRANSITION
from evosim.compiled.rules import GREATEST, Rules
from evosim.compiled.tracing import trace
from evosim.environment.weather import AnyEnvironment, Weather
from evosim.life_cycles.interface import RATES, Traits, Year

_YEARS_OF_A_LONE_INDIVIDUAL = 32
# With many stages, fewer years have to do.
_MOST_CELLS = 20_000


def lone_matrices(
    rules: Rules, values: np.ndarray, environment: AnyEnvironment, census: float
) -> np.ndarray:
    """The mean matrices of births and of survival for an individual crowded only by itself.

    Each is indexed by [season, to stage, from stage]. Among groups, the years take them in turn.
    """
    possible = trace(rules, environment).multiples[..., : rules.stage_count] != 0
    cells = possible[[FECUNDITY, TRANSITION]]
    years = min(_YEARS_OF_A_LONE_INDIVIDUAL, 1 + _MOST_CELLS // max(cells.sum(), 1))
    table, rules = Weather(environment, seed=0, replicate=0).ahead(0), rules.interpreted()
    if environment.group_shape:
        table = table[:years].reshape(years, math.prod(environment.group_shape), -1)
        stride = max(table.shape[1] // years, 1)
        table = table[np.arange(years), np.arange(years) * stride % table.shape[1]]
    traits, seasons = rules.read_traits(values[None], 0), range(rules.season_count)
    matrices = np.zeros((2, len(seasons), *cells.shape[1:]))
    for t, season, stage in product(range(years), seasons, range(rules.stage_count)):
        year, own = rules.read_year(table, t, np.float64(census), season), matrices[:, season]
        activity, lasting = (_rate(rules, rate, traits, stage, year) for rate in RATES[:2])
        moves = np.flatnonzero(possible[DORMANT_TRANSITION, stage]).tolist()
        for to in moves if rules.moves_dormant else [stage]:
            chance = _rate(rules, "dormant_transition", traits, stage, to, year)
            own[1, to, stage] += (1 - activity) * lasting * chance
        felt = rules.crowding(_weights(rules, traits, stage, year))
        for part, to in np.argwhere(cells[:, stage]).tolist() if activity else ():
            rate = _rate(rules, RATES[FECUNDITY + part], traits, stage, to, year, felt)
            own[part, to, stage] += activity * rate
    return matrices / years


def lone_survival(
    rules: Rules, values: np.ndarray, environment: AnyEnvironment, census: float
) -> np.ndarray:
    """The matrix of survival through a whole year, from the seasons' `lone_matrices`."""
    return reduce(np.matmul, lone_matrices(rules, values, environment, census)[1, ::-1])


def young_of_founders(
    rules: Rules, values: np.ndarray, table: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The expected young of so many in each stage, in the first season of each year in `table`."""
    rules, stages = rules.interpreted(), np.flatnonzero(sizes).tolist()
    traits, young = rules.read_traits(values[None], 0), np.zeros(len(table))
    for t in range(len(table)):
        year = rules.read_year(table, t, np.float64(sizes.sum()))
        awake = {one: sizes[one] * _rate(rules, "activity", traits, one, year) for one in stages}
        if not (active := {stage: number for stage, number in awake.items() if number}):
            continue
        weights = [_weights(rules, traits, stage, year) for stage in active]
        felt = rules.crowding(rules.summed(np.array(weights), np.array(list(active.values()))))
        for stage, number in active.items():
            calls = rules.calls("fecundity", traits, stage, year, felt)
            young[t] += number * sum(_rate(rules, "fecundity", *one) for one in calls)
    return young


def _weights(rules: Rules, traits: Traits, stage: int, year: Year) -> list[np.float64]:
    return [_rate(rules, "weight", *one) for one in rules.calls("weight", traits, stage, year)]


@np.errstate(all="ignore")
def _rate(rules: Rules, rate: str, traits: Traits, stage: int, *rest: Year | Any) -> np.float64:
    value = rules.rates[rate](traits, stage, *rest)
    return np.float64(value if rules.least(rate) <= value <= GREATEST[rate] else 0)
