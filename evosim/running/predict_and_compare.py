"""Predict and compare, for every case of a sweep or for a single scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack, overload

from evosim.common.errors import EvosimError, InputError
from evosim.comparison.changes import changed_settings
from evosim.comparison.comparison import Comparison
from evosim.comparison.expected_course import expected_course, fits
from evosim.comparison.groups import judge_result
from evosim.comparison.tolerances import Tolerance, read_tolerances
from evosim.results.answers import Answers
from evosim.results.result import Result
from evosim.results.storage import ResultLike, read_result
from evosim.results.variables import names_of
from evosim.running.scheduler import Scheduler, open_scheduler
from evosim.scenario.cues import moments_of
from evosim.scenario.loading import ScenarioOrSweep, load_sweep
from evosim.scenario.scenario import Scenario
from evosim.scenario.sweeps import Answer, Sweep, case_answer
from evosim.theory import questions
from evosim.theory.course import Course
from evosim.theory.inference.draws import Draws
from evosim.theory.inference.sensitivity import with_sensitivity
from evosim.theory.inference.uncertainty import checked_draws, with_uncertainty
from evosim.theory.prediction import Prediction


class _EssOptions(TypedDict, total=False):
    year: int | None
    standard_error: float | None
    alleles: bool
    bootstrap: int | None
    draws: int | None
    sensitivity: bool
    workers: int | None
    executor: Any
    progress: bool


class _CompareOptions(TypedDict, total=False):
    tolerance: Tolerance
    scenario: ScenarioOrSweep | None


@overload
def ess(scenario: Scenario, **options: Unpack[_EssOptions]) -> Prediction: ...
@overload
def ess(
    scenario: ScenarioOrSweep, **options: Unpack[_EssOptions]
) -> Prediction | Answers[Prediction]: ...
def ess(
    scenario: ScenarioOrSweep,
    *,
    year: int | None = None,
    standard_error: float | None = None,
    alleles: bool = False,
    bootstrap: int | None = None,
    draws: int | None = None,
    sensitivity: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Prediction | Answers[Prediction]:
    """Predict the outcome of evolution in the scenario's free traits.

    A changing environment is taken as it is in `year`, by default the last. The theory takes more
    years until each trait's error is within `standard_error`, up to a limit; by default that is a
    thousandth of the trait's scale. With `alleles`, the answer is for a rare allele under the
    scenario's mating and non-heritable variation, and not for a clone. `bootstrap` is how many
    times to resample the rows of a `data` environment, and `draws` how many times to draw the
    `[uncertain]` numbers. `sensitivity` adds each trait's slope in each number of the scenario.
    A sweep or a list gives `Answers`. The work is shared among `workers`, or in `executor`, as by
    `run`.
    """
    sweep = load_sweep(scenario)
    asked = [
        questions.for_ess(one, year, standard_error, bootstrap, alleles=alleles)
        for one in sweep.scenarios
    ]
    if draws is not None:
        _check_not_swept(sweep)
    drawn = [None if draws is None else checked_draws(one, draws) for one in sweep.scenarios]
    tasks = sum(map(len, asked)) + len(asked) * (draws or 0)
    answers = []
    with (
        open_scheduler(executor, workers, progress=progress) as scheduler,
        scheduler.in_processes(tasks) as pool,
    ):
        found = pool.map_cases(questions.answer, asked, name=sweep.name, unit="predictions")
        for case, (question, *_), own, numbers in zip(
            sweep.cases, asked, found, drawn, strict=True
        ):
            prediction = _completed(question, own, numbers, sensitivity, pool)
            answers.append(case_answer(case.parameters, prediction))
    return Answers(answers).unwrapped()


def _check_not_swept(sweep: Sweep) -> None:
    """Draws of a key would replace each case's own value of it."""
    for case, scenario in zip(sweep.cases, sweep.scenarios, strict=True):
        if both := case.parameters.keys() & set(scenario.uncertain.keys):
            raise InputError(
                f'"{min(both)}" is both swept and uncertain, so every case would have the same '
                "draws of it. Take it out of [uncertain] or [sweep]."
            )


def _completed(
    question: questions.Question,
    found: list[Prediction] | EvosimError,
    draws: Draws | None,
    sensitivity: bool,
    scheduler: Scheduler,
) -> Prediction | EvosimError:
    """A case's prediction with its bootstrap, uncertainty and sensitivity, or else its failure."""
    if isinstance(found, EvosimError):
        return found
    prediction = questions.with_bootstrap(*found)
    try:
        if draws:
            prediction = with_uncertainty(question, prediction, draws, found[1:], scheduler.map)
        if sensitivity:
            prediction = with_sensitivity(question, prediction, scheduler.map)
    except EvosimError as error:
        return error
    return prediction


def predict_runs(
    scenarios: Sequence[Scenario], scheduler: Scheduler
) -> list[Prediction | EvosimError]:
    """The prediction for each run's last year, with its path in a changing environment."""
    asked = [questions.for_run(scenario) for scenario in scenarios]
    with scheduler.in_processes(sum(map(len, asked))) as pool:
        found = pool.map_cases(questions.answer, asked, name="predicting", unit="predictions")
    return [
        one if isinstance(one, EvosimError) else questions.with_path(scenario, *one)
        for scenario, one in zip(scenarios, found, strict=True)
    ]


@overload
def compare(result: Result, **options: Unpack[_CompareOptions]) -> Comparison: ...
@overload
def compare(
    result: ResultLike, **options: Unpack[_CompareOptions]
) -> Comparison | Answers[Comparison]: ...
def compare(
    result: ResultLike,
    *,
    tolerance: Tolerance = None,
    scenario: ScenarioOrSweep | None = None,
) -> Comparison | Answers[Comparison]:
    """Judge a result against its stored prediction, or else a fresh one.

    `tolerance` is one number, or one for each of some traits; the default follows from the
    trait's own scale. With `scenario`, the prediction is that scenario's instead, and
    `changed_settings` says how it differs. A sweep gives `Answers`.
    """
    run = read_result(result)
    tolerances, completed = read_tolerances(tolerance, run["trait"].tolist()), run.completed
    others = matching_scenarios(run.scenario, scenario)
    if scenario is None:
        for case in completed.values():
            _check_predictable(case)

    def judge(number: int) -> Comparison:
        case, other = completed[number], others[number]
        prediction = _prediction_for(case, other)
        judged = judge_result(case, prediction, course_for(case, prediction, other), tolerances)
        changes = changed_settings(case.scenario, other) if other else []
        return replace(judged, changed_settings=changes)

    with open_scheduler() as scheduler:
        found = scheduler.map_cases(judge, [[number] for number in completed])
    answers = [Answer[Comparison](one.parameters, None, one.error) for one in run.cases]
    for number, one in zip(completed, found, strict=True):
        judged = one if isinstance(one, EvosimError) else one[0]
        answers[number] = case_answer(answers[number].parameters, judged)
    return Answers(answers).unwrapped()


def matching_scenarios(sweep: Sweep, given: ScenarioOrSweep | None) -> Sequence[Scenario | None]:
    """The `given` scenario to predict from for each case of `sweep`; None if none is given."""
    if given is None:
        return [None] * len(sweep.cases)
    other = load_sweep(given)
    if sweep.axes and other.axes != sweep.axes:
        raise InputError(
            f"{other.name} lacks the result's sweep over {', '.join(sweep.axes)}. "
            "Give a scenario with the same axes and values."
        )
    return other.scenarios if sweep.axes else [other.only_scenario()]


def _check_predictable(result: Result) -> None:
    if result.prediction is None and result.opened and result.scenario.has_own_code:
        raise InputError(
            f'"{result.path}" holds no prediction, and its life cycle is stored code, which '
            "comparing never runs. Give the scenario with --scenario (scenario= in Python)."
        )


def _prediction_for(result: Result, other: Scenario | None) -> Prediction:
    """The prediction of the `other` scenario, or the result's own, made now if it has none."""
    if other is None and result.prediction:
        return result.prediction
    if other and list(other.settings.traits) != result["trait"].tolist():
        raise InputError(
            f"The scenario has the traits {', '.join(other.settings.traits)}, but the result "
            f"has {', '.join(result['trait'])}. Give a scenario with the result's traits."
        )
    if other:
        _check_same_groups(result, other)
    with open_scheduler() as scheduler:
        (prediction,) = predict_runs([other or result.scenario], scheduler)
    if isinstance(prediction, EvosimError):
        raise prediction
    if other is None:
        result.prediction = prediction
    else:
        prediction.notes.extend(_notes_on_rescaled_cues(result, other))
    return prediction


def _check_same_groups(result: Result, other: Scenario) -> None:
    """Several gene pools are judged one by one, so the scenario must have the run's."""
    groups = other.parts.groups
    run = result["gene_pool_of"].ravel().tolist() if result.scenario.has_groups else [0]
    given = groups.gene_pools.ravel().tolist() if groups else [0]
    names = [list(map(str, own)) for own in ((groups.patches, groups.species) if groups else ())]
    same_names = names == [names_of(result, "patch"), names_of(result, "species")]
    if (any(run) or any(given)) and not (same_names and run == given):
        what = "joins other patches by dispersal" if same_names else "has other patches or species"
        raise InputError(f"The scenario {what} than the result. Give one with the result's.")


def _notes_on_rescaled_cues(result: Result, other: Scenario) -> list[str]:
    notes, constants = [], other.parts.environment.constants
    for place, cue in enumerate(result["cue"] if "cue" in result.variables else ()):
        mean, sd = result["cue_mean"][place], result["cue_sd"][place]
        other_mean, other_sd = map(constants.get, moments_of(cue), (mean, sd))
        if math.hypot(other_mean - mean, other_sd - sd) > 1e-6 * sd:
            notes.append(
                f"The cue {cue} has the mean {mean:.6g} and sd {sd:.6g} in the run, but "
                f"{other_mean:.6g} and {other_sd:.6g} in the prediction. Norms are compared and "
                "drawn against the standardised cue, so equal ones differ in the cue's own units."
            )
    return notes


def course_for(result: Result, prediction: Prediction, other: Scenario | None) -> Course | None:
    """The course that the `other` scenario expects of a run, or its own, made now if need be.

    It is None if that would run stored code.
    """
    if other:
        return expected_course(result, prediction, other)
    if not fits(result.course, prediction):
        if result.opened and result.scenario.has_own_code:
            return None
        result.course = expected_course(result, prediction, result.scenario)
    return result.course
