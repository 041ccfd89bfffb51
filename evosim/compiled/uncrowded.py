"""A life cycle's mean matrices where nothing crowds it, for λ, R0 and the generation time."""

import numpy as np

from evosim.compiled.compiler import kernel
from evosim.compiled.expectation import (
    Expectation,
    History,
    Work,
    fill_flows,
    project_year,
    read_season,
    take_on,
)
from evosim.compiled.lanes import LANES
from evosim.compiled.matrix import BIRTHS, SURVIVAL, Matrix
from evosim.compiled.rules import Rules
from evosim.environment.weather import Environment


def uncrowded_matrices(
    rules: Rules,
    environment: Environment,
    values: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray | None:
    """The mean matrices of births and of survival in the first season, by [to stage, from stage].

    The years in `table` have the environment's constants. None if a rate is impossible.
    """
    expectation, stages = Expectation(rules, environment), rules.stage_count
    matrix, everyone = expectation.matrix, np.ones((1, stages))
    flows, matrices = np.zeros(LANES * len(matrix.uses)), np.zeros((2, stages, stages))
    arguments = values[None].copy(), everyone, table, _nobody(rules, len(table)), weights, flows
    if expectation.run(_add_flows, 1, *arguments) is not None:
        return None
    for part in (BIRTHS, SURVIVAL):
        first = matrix.first_cell[part]
        cells, tos = matrix.cells[first[0] : first[-1]], np.arange(stages).repeat(np.diff(first))
        sources = matrix.uses["stage"][cells["flow"] // LANES]
        np.add.at(matrices[part], (tos, sources), cells["multiple"] * flows[cells["flow"]])
    return matrices


def uncrowded_year(
    rules: Rules,
    environment: Environment,
    values: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray | None:
    """The mean product of a year's seasons, in one weather. None if a rate is impossible."""
    stages = rules.stage_count
    traits, mean = np.tile(values, (stages, 1)), np.zeros((stages, stages))
    arguments = traits, np.eye(stages), table, _nobody(rules, len(table)), weights, mean
    fault = Expectation(rules, environment).run(_add_years, stages, *arguments)
    return mean if fault is None else None


def _nobody(rules: Rules, years: int) -> History:
    history = History.blank(rules, years)
    history.crowding[:] = rules.least("weight")
    return history


@kernel("the mean matrix")
def _add_flows(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    everyone: np.ndarray,
    table: np.ndarray,
    history: History,
    weights: np.ndarray,
    flows: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Add to `flows` those of each year in `table`, times its weight."""
    numbers = work.numbers[0]
    take_on(matrix, work, everyone, numbers)
    for t in range(len(table)):
        read_season(matrix, work, traits, numbers, weights[:0], table, history, t, 0, faults[0])
        fill_flows(matrix, work, 0, numbers)
        for index in range(0, len(flows), LANES):
            flows[index] += weights[t] * work.flows[index]


@kernel("the mean matrix")
def _add_years(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    one_in_each: np.ndarray,
    table: np.ndarray,
    history: History,
    weights: np.ndarray,
    mean: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Add to `mean` what each year makes of one individual in each stage, times its weight."""
    numbers, after, totals = work.numbers[0], work.numbers[1], work.totals[0]
    take_on(matrix, work, one_in_each, numbers)
    for t in range(len(table)):
        project_year(
            matrix, work, traits, numbers, table, history, t, False, after, totals, faults[0]
        )
        for stage in range(len(mean)):
            for to in range(len(mean)):
                mean[to, stage] += weights[t] * after[stage >> 2, to, stage & 3]
