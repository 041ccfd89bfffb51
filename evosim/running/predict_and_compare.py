"""Predict and compare, for one scenario or for every case of a sweep."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

from evosim.common.errors import EvosimError, InputError, warn
from evosim.common.progress import Progress
from evosim.common.threads import read_workers
from evosim.comparison import comparison
from evosim.comparison.comparison import DEFAULT_TOLERANCE, Tolerance, read_tolerances
from evosim.comparison.sweep_answers import Answers
from evosim.results import storage
from evosim.results.result import Answer, Result, SweepResult
from evosim.running.dispatch import each
from evosim.running.executors import workers_for
from evosim.scenario.loading import ScenarioOrSweep, load
from evosim.scenario.sweeps import Sweep, describe
from evosim.theory.prediction import DEFAULT_STANDARD_ERROR


def ess(
    scenario: ScenarioOrSweep,
    *,
    year: int | None = None,
    standard_error: float = DEFAULT_STANDARD_ERROR,
    bootstrap: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Any:
    """Predict the outcome of evolution in the scenario's free traits.

    A changing environment is taken as it is in `year`, by default the last. The theory takes more
    years until each trait's error is within `standard_error`, up to a limit. `bootstrap` is how
    many times to resample the rows of a `data` environment. A sweep or a list gives `Answers`;
    its cases are shared among `workers`, or in `executor`, as by `run`.
    """
    from evosim.theory import questions

    study, cores = load(scenario), read_workers(workers)
    asked = {"year": year, "standard_error": standard_error, "bootstrap": bootstrap}
    if not isinstance(study, Sweep) and executor is None:
        return questions.ess(study, progress=progress, **asked)  # type: ignore[arg-type]
    sweep = Sweep.of(study)
    for case in sweep.cases:
        questions.check_question(case.scenario, **asked)  # type: ignore[arg-type]
    with (
        workers_for(executor, cores if executor is None else workers) as pool,
        Progress(sweep.name, len(sweep.cases), unit="cases", shown=progress) as bar,
    ):
        found = each(partial(questions.ess, **asked), [one for _, one in sweep.cases], pool, bar)  # type: ignore[arg-type]
    if sweep.axes:
        return Answers(
            [_answer(case.parameters, one) for case, one in zip(sweep.cases, found, strict=True)]
        )
    if isinstance(found[0], EvosimError):
        raise found[0]
    return found[0]


def compare(
    result: Result | SweepResult | str | os.PathLike[str],
    *,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    scenario: ScenarioOrSweep | None = None,
) -> Any:
    """Judge a result against its stored prediction, or else a fresh one.

    `tolerance` is one number, or one for each of some traits. With `scenario`, the prediction is
    that scenario's instead. A sweep gives `Answers`.
    """
    result = result if isinstance(result, Result | SweepResult) else storage.open(result)
    if isinstance(result, Result):
        return comparison.compare(result, tolerance=tolerance, scenario=scenario)  # type: ignore[arg-type]
    assert isinstance(result, SweepResult)
    tolerances = read_tolerances(tolerance, result["trait"].tolist())
    others = _matching_scenarios(result, scenario)
    for case, other in zip(result.cases, others, strict=True):
        if case.result and not other:
            comparison.check_predictable(case.result)

    def judge(number: int) -> Any:
        if (own := result.cases[number].result) is None:
            return None
        known = {name: tolerances[name] for name in own["trait"].tolist()}
        return comparison.compare(own, tolerance=known, scenario=others[number])

    with (
        workers_for(None, read_workers(None)) as pool,
        Progress("", 0, unit="", shown=False) as bar,
    ):
        found = each(judge, range(len(others)), pool, bar)
    return Answers(
        [
            case if one is None else _answer(case.parameters, one)
            for case, one in zip(result.cases, found, strict=True)
        ]
    )


def _matching_scenarios(result: SweepResult, scenario: ScenarioOrSweep | None) -> list[Any]:
    if scenario is None:
        return [None] * len(result.cases)
    other = Sweep.of(load(scenario))
    if other.axes != result.scenario.axes:
        raise InputError(
            f"{other.name} lacks the result's sweep over {', '.join(result.scenario.axes)}. "
            "Give a scenario with the same axes and values."
        )
    return [case.scenario for case in other.cases]


def _answer(parameters: Mapping[str, Any], found: Any) -> Answer:
    if not isinstance(found, EvosimError):
        return Answer(dict(parameters), found)
    warn(f"The case {describe(parameters)} failed: {found}")
    return Answer(dict(parameters), None, str(found))
