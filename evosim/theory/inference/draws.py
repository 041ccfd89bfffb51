"""Draw a scenario's uncertain numbers, and refuse draws that it cannot take."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import scipy

from evosim.common.digits import brief
from evosim.common.errors import InputError
from evosim.environment.streams import stream
from evosim.scenario.number_ranges import fault_with
from evosim.scenario.scenario import Scenario

# Each uncertain number's draws, by its dotted key.
Draws: TypeAlias = Mapping[str, np.ndarray]


def draw_numbers(scenario: Scenario, count: int) -> Draws:
    """So many draws, spread more evenly than chance would spread them."""
    distributions, file, posterior = scenario.uncertain
    generator, drawn = stream(scenario.seed or 0, "uncertain"), {}
    if distributions:
        sobol = scipy.stats.qmc.Sobol(len(distributions), rng=generator)
        chances = sobol.random_base2((count - 1).bit_length())[:count]
        normals = scipy.special.ndtri(
            chances + 0.5**31
        ).T  # The middle of each cell, which is never 0.
        for (key, distribution), own in zip(distributions.items(), normals, strict=True):
            drawn[key] = distribution.marginal().from_normal(own)
        _check_ranges(scenario, drawn, "Use a distribution that stays inside, such as a beta.")
    if file:
        _check_ranges(scenario, posterior, f"Mend or delete those rows of {file.file}.")
        # Neighbouring rows of a chain are alike, so one is taken from each stretch.
        places = (np.arange(count) + generator.random()) * posterior_rows(scenario) / count
        rows = generator.permutation(places.astype(int))
        drawn |= {key: values[rows] for key, values in posterior.items()}
    return drawn


def posterior_rows(scenario: Scenario) -> int:
    return max(map(len, scenario.uncertain.posterior.values()), default=0)


def row_of(draws: Draws, row: int) -> dict[str, float]:
    return {key: float(values[row]) for key, values in draws.items()}


def _check_ranges(scenario: Scenario, draws: Draws, remedy: str) -> None:
    for key, values in draws.items():
        outside = _outside(scenario, key, values)
        # A range may depend on another number that is drawn, as a beta's sd does on its mean.
        for row in (*outside[:1].tolist(), *outside[-1:].tolist()):
            if fault := fault_with(scenario, row_of(draws, row)):
                raise InputError(
                    f"uncertain: {len(outside):,} of {len(values):,} draws of {key} are outside "
                    f"its range, such as {brief(values[row])}: {fault} {remedy}"
                )


def _outside(scenario: Scenario, key: str, values: np.ndarray) -> np.ndarray:
    """The rows whose values the key cannot take, from the lowest to the highest."""

    def refused(row: int) -> bool:
        return bool(fault_with(scenario, {key: values[row]}))

    order = np.argsort(values)
    below, above = np.split(order, [np.searchsorted(values[order], scenario.numbers[key])])
    low, high = (
        side[bisect_left(side, True, key=refused) :]
        if len(side) and refused(side[-1])
        else side[:0]
        for side in (below[::-1], above)
    )
    return np.concatenate([low[::-1], high])
