"""The expected shares of founder types that breed true and cannot mutate, in a run's weather."""

from itertools import pairwise

import numpy as np

from evosim.environment.weather import Weather
from evosim.scenario.traits import type_traits
from evosim.theory.ecology import Ecology


def log_sizes_in_run(ecology: Ecology, weather: Weather, years: np.ndarray) -> np.ndarray:
    """Each founder type's log size in an infinite population: `years`, from 0, by types."""
    scenario = ecology.scenario
    types = ecology.types(type_traits(scenario.types, scenario.settings.traits), ecology.founders)
    types.log_size[:] = np.log([scenario.founder_count * one.share for one in scenario.types])
    sizes = [types.log_size.copy()]
    for first, last in pairwise(years):
        table = ecology.own_years(weather.of(np.arange(first, last)))
        ecology.project(types, table, ecology.blank_history(len(table)))
        sizes.append(types.log_size.copy())
    return np.array(sizes)


def shares_of(log_sizes: np.ndarray) -> np.ndarray:
    """Shares that sum to 1 along the last axis."""
    sizes = np.exp(log_sizes - log_sizes.max(axis=-1, keepdims=True))
    return sizes / sizes.sum(axis=-1, keepdims=True)
