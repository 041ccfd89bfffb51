"""Fit numbers of a scenario to observed traits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from evosim.running.scheduler import open_scheduler
from evosim.scenario.loading import ScenarioOrSweep, load_sweep
from evosim.theory.inference.fit_result import Fit
from evosim.theory.inference.fitting import find_fit
from evosim.theory.inference.misfit import Misfit, Observations
from evosim.theory.inference.other_errors import OtherErrors
from evosim.theory.inference.unknowns import Vary, read_unknowns
from evosim.theory.questions import answer, for_ess

# Roughly, for choosing between threads and processes.
_TRIALS_PER_FURTHER_UNKNOWN, _TRIALS_PER_DRAW = 150, 5
# A resident and one invader, which may lead to another ESS.
_TYPES_TO_FOLLOW = 2


def fit(
    scenario: ScenarioOrSweep,
    *,
    observed: Mapping[str, float],
    vary: Vary,
    error: Mapping[str, float] | None = None,
    year: int | None = None,
    alleles: bool = False,
    bootstrap: int | None = None,
    draws: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Fit:
    """Find the values of some numbers that make the `observed` traits the ESS, with 95% intervals.

    `vary` is a dotted key, several, or a dictionary of each one's `(low, high)`. `error` holds the
    observations' standard errors. With `bootstrap` or `draws`, the intervals also allow for the
    field data or the other `[uncertain]` numbers. The other options are those of `ess`.
    """
    given = load_sweep(scenario).only_scenario()
    question = for_ess(given, year, None, bootstrap, alleles=alleles)[0]
    observations, unknowns = (
        Observations.read(given, observed, error),
        read_unknowns(question, vary),
    )
    others = OtherErrors.read(given, [one.key for one in unknowns], draws, bootstrap)
    # A coalition fits nothing, unless its types are those of patches or species.
    most_types = None if given.has_groups else _TYPES_TO_FOLLOW
    question = question._replace(scenario=given.with_numbers(others.means), most_types=most_types)
    tasks = _TRIALS_PER_FURTHER_UNKNOWN * (len(unknowns) - 1) + _TRIALS_PER_DRAW * len(
        others.resamples
    )
    with (
        open_scheduler(executor, workers, progress=progress) as scheduler,
        scheduler.in_processes(tasks) as pool,
    ):
        (own,) = pool.map(answer, [question])
        misfit = Misfit(
            question._replace(near=observations.as_types(given, own)), unknowns, observations
        )
        found = find_fit(misfit, others, pool.map)
    return replace(found, notes=found.notes + others.notes)
