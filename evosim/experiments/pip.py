"""Invasibility plots, with some of their rates measured in individuals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.experiments.invasion import InvasionTrials, pooled
from evosim.experiments.setup import Contest
from evosim.running.scheduler import Scheduler, open_scheduler
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.scenario import Scenario
from evosim.theory.ecology import Ecology
from evosim.theory.invasibility import Invasibility, SimulatedRate, map_invasibility

_MOST_POINTS = 30
_TRIALS, _COHORT, _YEARS = 12, 1000, 300


def pip(
    scenario: ScenarioLike,
    *,
    traits: Sequence[str] | None = None,
    size: int = 100,
    year: int | None = None,
    simulate: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Invasibility:
    """Map invasion rates over one or two `traits`, by default the free ones.

    Other free traits are held where the prediction has them. With `simulate`, that many points
    along each axis are measured in individuals too. The work is shared among `workers`, or in
    `executor`, as by `run`.
    """
    scenario = load_one(scenario)
    if simulate is not None:
        simulate = check_whole("simulate", simulate, least=1, most=_MOST_POINTS)
    with open_scheduler(executor, workers, progress=progress) as scheduler:
        plot = map_invasibility(Ecology(scenario, year=year), traits, size, scheduler.map)
        if simulate is None:
            return plot
        return replace(plot, simulated=_simulate(scenario.seeded(), plot, simulate, scheduler))


def _simulate(
    scenario: Scenario, plot: Invasibility, count: int, scheduler: Scheduler
) -> list[SimulatedRate]:
    """The rates at `count` by `count` evenly spaced points of the plot."""
    middles = np.unique(((np.arange(count) + 0.5) / count * len(plot.x)).astype(int))
    columns = [i for i in middles if np.isfinite(plot.rates[:, i]).any()]
    xs, ys = plot.x[columns].tolist(), plot.y[middles].tolist()

    def traits_at(*values: float) -> dict[str, float]:
        known = plot.held | dict(zip(plot.traits, values, strict=True))
        return {name: known[name] for name in scenario.settings.traits}

    def measure(residents: list, points: list, mutants: list) -> list[SimulatedRate]:
        if not mutants:
            return []
        experiment, own = _trials(scenario, plot, residents, mutants).planned(scheduler, None)
        rates, errors = pooled(own.map(experiment.run, range(_TRIALS), unit="trials"))
        measured = zip(points, rates.tolist(), errors.tolist(), strict=True)
        return [SimulatedRate(x, y, rate, error) for (x, y), rate, error in measured]

    if len(plot.traits) == 2:
        points = list(product(xs, ys))
        return measure(plot.residents, points, [traits_at(*point) for point in points])
    simulated = []
    for x in xs:
        points = [(x, y) for y in ys if y != x]
        simulated += measure([traits_at(x)], points, [traits_at(y) for _, y in points])
    return simulated


def _trials(
    scenario: Scenario, plot: Invasibility, residents: list[dict], mutants: list[dict]
) -> InvasionTrials:
    types = plot.prediction.types[: len(residents)]
    shares = np.array([one.share for one in types] if residents[1:] else [1.0])
    selfing = scenario.settings.genetics.selfing > 0
    try:
        contests = (Contest(scenario, residents[shares.argmax()], one, {}) for one in mutants)
        genotypes = np.array([one.genotypes(homozygotes_arise=selfing) for one in contests])
    except InputError:
        raise InputError(
            "With selfing and complete dominance, a plot's mutants have no value as homozygotes. "
            "Leave out --simulate, or measure single rates with `invade --homozygote`."
        ) from None
    return InvasionTrials(
        scenario=scenario,
        residents=np.array([list(one.values()) for one in residents]),
        shares=shares,
        year=plot.prediction.year or 0,
        seed=scenario.seed or 0,
        mutants=genotypes,
        years=_YEARS,
        cohort=_COHORT,
    )
