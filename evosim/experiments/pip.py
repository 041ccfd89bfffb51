"""An invasibility plot, with some of its rates measured in individuals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from evosim.common.errors import InputError
from evosim.common.threads import in_threads, read_workers
from evosim.common.validation import check_whole
from evosim.experiments.invasion import InvasionTrials, Protocol, pooled
from evosim.experiments.setup import Contest, read_burn_in
from evosim.running.budget import plan_trials
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.scenario import Scenario
from evosim.theory import invasibility
from evosim.theory.invasibility import Invasibility, SimulatedRate

_MOST_POINTS = 30
_TRIALS, _COHORT, _YEARS = 12, 1000, 300


def pip(
    scenario: ScenarioLike,
    *,
    traits: Sequence[str] | None = None,
    size: int = 100,
    year: int | None = None,
    simulate: int | None = None,
    progress: bool = False,
) -> Invasibility:
    """Map invasion rates over one or two `traits`, by default the free ones.

    Other free traits are held where the prediction has them. With `simulate`, that many points
    along each axis are measured in individuals too.
    """
    scenario = load_one(scenario)
    if simulate is None:
        return invasibility.pip(scenario, traits=traits, size=size, year=year)
    count = check_whole("simulate", simulate, least=1, most=_MOST_POINTS)
    plot = invasibility.pip(scenario, traits=traits, size=size, year=year)
    middles = ((np.arange(count) + 0.5) / count * len(plot.x)).astype(int)
    columns = [i for i in np.unique(middles) if np.isfinite(plot.rates[:, i]).any()]
    xs, ys = plot.x[columns].tolist(), plot.y[np.unique(middles)].tolist()
    scenario = scenario.seeded()

    def traits_at(*values: float) -> dict[str, float]:
        known = plot.held | dict(zip(plot.traits, values, strict=True))
        return {name: known[name] for name in scenario.settings.traits}

    def measure(residents: list, points: list, mutants: list) -> list[SimulatedRate]:
        rates, errors = _measure(scenario, residents, mutants, plot, progress)
        return [SimulatedRate(*p, *own) for p, *own in zip(points, rates, errors, strict=True)]

    simulated = []
    if len(plot.traits) == 1:
        for x in xs:
            points = [(x, y) for y in ys if y != x]
            simulated += measure([traits_at(x)], points, [traits_at(y) for _, y in points])
    elif points := list(product(xs, ys)):
        simulated = measure(plot.residents, points, [traits_at(*point) for point in points])
    return replace(plot, simulated=simulated)


def _measure(
    scenario: Scenario,
    residents: list[dict],
    mutants: list[dict],
    plot: Invasibility,
    progress: bool,
) -> tuple[list[float], list[float]]:
    if not mutants:
        return [], []
    rows = np.array([list(one.values()) for one in residents])
    shares = np.array(
        [one.share for one in plot.prediction.types[: len(rows)]] if rows[1:].size else [1.0]
    )
    selfing = scenario.settings.genetics.selfing > 0
    commonest = residents[int(shares.argmax())]
    try:
        contests = (Contest(scenario, commonest, one, {}) for one in mutants)
        genotypes = np.array([one.genotypes(homozygotes_arise=selfing) for one in contests])
    except InputError:
        raise InputError(
            "With selfing and complete dominance, a plot's mutants have no value as homozygotes. "
            "Leave out --simulate, or measure single rates with `invade --homozygote`."
        ) from None
    experiment = InvasionTrials(scenario, rows, shares, year=plot.prediction.year or 0)
    budget = plan_trials(experiment.residents_scenario, read_workers(None))
    burn_in = max(read_burn_in(experiment.residents_scenario, row, None) for row in rows)
    protocol = Protocol(scenario.seed or 0, burn_in, _YEARS, _COHORT, budget.memory_each)
    trials = in_threads(
        lambda trial: experiment.run(trial, genotypes, protocol),
        range(_TRIALS),
        workers=budget.workers,
        bar="trials" if progress else None,
    )
    rates, errors = pooled(trials)
    return rates.tolist(), errors.tolist()
