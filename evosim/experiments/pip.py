"""Invasibility plots, with some of their rates measured in individuals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.experiments.focal import Focal
from evosim.experiments.group_invasion import CohortTrials, measure
from evosim.experiments.growth import pooled
from evosim.experiments.invasion import InvasionTrials
from evosim.experiments.setup import Contest, inbreeds
from evosim.running.scheduler import Scheduler, open_scheduler
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.scenario import Scenario
from evosim.theory.invasibility import Invasibility, SimulatedRate, map_invasibility

_MOST_POINTS = 30
_TRIALS, _COHORT, _YEARS = 12, 1000, 300
_GROUP_TRIALS, _GROUP_YEARS = 8, 100
_UNMEASURED = "Some rates could not be measured in individuals. `invade` says why for any one."


@dataclass(frozen=True)
class SpeciesInvasibility(Invasibility):
    """An invasibility plot of one species in a community."""

    species: str | None = None


def pip(
    scenario: ScenarioLike,
    *,
    traits: Sequence[str] | None = None,
    species: str | None = None,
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
    `executor`, as by `run`. In a community the plot is of the `species` named, among the others at
    their predicted traits.
    """
    scenario = load_one(scenario)
    if simulate is not None:
        simulate = check_whole("simulate", simulate, least=1, most=_MOST_POINTS)
    focal = Focal.read(scenario, species, year, needs_theory=True, evolved=True)
    assert focal.ecology is not None
    with open_scheduler(executor, workers, progress=progress) as scheduler:
        plot = map_invasibility(focal.ecology, traits, size, scheduler.map)
        plot.prediction.notes.extend(focal.notes)
        if simulate is not None:
            rates = _simulate(scenario.seeded(), focal, plot, simulate, scheduler)
            plot = replace(plot, simulated=rates)
    return SpeciesInvasibility(**vars(plot), species=focal.name) if focal.name else plot


def _simulate(
    scenario: Scenario, focal: Focal, plot: Invasibility, count: int, scheduler: Scheduler
) -> list[SimulatedRate]:
    """The rates at `count` by `count` evenly spaced points of the plot."""
    middles = np.unique(((np.arange(count) + 0.5) / count * len(plot.x)).astype(int))
    columns = [i for i in middles if np.isfinite(plot.rates[:, i]).any()]
    xs, ys = plot.x[columns].tolist(), plot.y[middles].tolist()

    def traits_at(*values: float) -> dict[str, float]:
        known = plot.held | dict(zip(plot.traits, values, strict=True))
        return {name: known[name] for name in scenario.settings.traits}

    def rates_at(residents: list, points: list, mutants: list) -> list[SimulatedRate]:
        if not mutants:
            return []
        protocol, genotypes = _protocol(scenario, focal, plot, residents, mutants)
        if scenario.has_groups:
            rates, errors = _among_groups(protocol, genotypes, scheduler, plot.prediction.notes)
        else:
            trials = InvasionTrials(**protocol, mutants=genotypes, years=_YEARS, cohort=_COHORT)
            trials, own = trials.planned(scheduler, None)
            rates, errors = pooled(own.map(trials.run, range(_TRIALS), unit="trials"))
        measured = zip(points, rates.tolist(), errors.tolist(), strict=True)
        return [SimulatedRate(x, y, rate, error) for (x, y), rate, error in measured]

    if len(plot.traits) == 2:
        points = list(product(xs, ys))
        return rates_at(plot.residents, points, [traits_at(*point) for point in points])
    simulated = []
    for x in xs:
        points = [(x, y) for y in ys if y != x]
        simulated += rates_at([traits_at(x)], points, [traits_at(y) for _, y in points])
    return simulated


def _protocol(
    scenario: Scenario, focal: Focal, plot: Invasibility, residents: list[dict], mutants: list[dict]
) -> tuple[dict[str, Any], np.ndarray]:
    """The fields of the trials among these residents, and each mutant's genotypes."""
    types = plot.prediction.types[: len(residents)]
    shares = np.array([one.share for one in types] if residents[1:] else [1.0])
    contests = [Contest(scenario, residents[shares.argmax()], one, {}) for one in mutants]
    try:
        genotypes = [one.genotypes(homozygotes_arise=inbreeds(scenario)) for one in contests]
    except InputError:
        cause = "selfing" if scenario.settings.genetics.selfing else "patches"
        raise InputError(
            f"With {cause} and complete dominance, a plot's mutants have no value as homozygotes. "
            "Leave out --simulate, or measure single rates with `invade --homozygote`."
        ) from None
    rows = np.array([list(one.values()) for one in residents])
    protocol = contests[0].protocol(focal, scenario.seed or 0)
    return protocol | {"residents": rows, "shares": shares}, np.array(genotypes)


def _among_groups(
    protocol: dict[str, Any], genotypes: np.ndarray, scheduler: Scheduler, notes: list[str]
) -> np.ndarray:
    """The mutants' rates and then their errors, or NaN. What limits them is added to `notes`."""
    found, said = np.full((len(genotypes), 2), np.nan), list[str]()
    coalition = any(len(rows) > 1 for rows in (protocol["residents"], *protocol["others"].values()))
    if coalition and protocol["scenario"].settings.genetics.ploidy == 2:
        genotypes = genotypes[:0]
        said.append("No rate is simulated, because the diploid types of a coalition would cross.")
    for row, own in zip(found, genotypes, strict=False):
        trials = CohortTrials(
            **protocol, genotypes=own, years=_GROUP_YEARS, first_trials=_GROUP_TRIALS
        )
        measured = measure(*trials.planned(scheduler, None), math.inf)
        if measured.rate:
            row[:] = measured.rate.growth_rate, measured.rate.standard_error
        else:
            said.append(_UNMEASURED)
    notes.extend(note for note in dict.fromkeys(said) if note not in notes)
    return found.T
