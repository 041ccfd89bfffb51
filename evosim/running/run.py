"""Run a scenario or a sweep, and store the result."""

import contextlib
import math
import os
import platform
from collections.abc import Iterator, Set
from importlib import metadata
from typing import Any

import evosim
from evosim.common.errors import EvosimError, InputError, warn
from evosim.common.progress import Progress
from evosim.common.validation import check_positive
from evosim.results.checkpoints import Checkpoints
from evosim.results.effective_sizes import effective_sizes
from evosim.results.result import Result, SweepResult
from evosim.results.safe_files import check_result_path, output_path
from evosim.results.storage import save
from evosim.results.variables import histogram, stacked
from evosim.running.budget import Budget, plan_run
from evosim.running.legs import Ledger, Leg
from evosim.running.predict_and_compare import course_for, predict_runs
from evosim.running.recorder import TIMES, shared_variables
from evosim.running.resume import Resumption, begin, warn_of_version
from evosim.running.scheduler import Key, Scheduler, open_scheduler, read_workers
from evosim.running.warm_up import compiling_the_theory
from evosim.scenario.loading import ScenarioOrSweep, load_sweep
from evosim.scenario.scenario import Scenario
from evosim.scenario.sweeps import Sweep, case_answer, describe

DEFAULT_CHECKPOINT_SECONDS = 30.0


def run(
    scenario: ScenarioOrSweep,
    output: str | os.PathLike[str] | None = None,
    *,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    engine: str | type | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: float = DEFAULT_CHECKPOINT_SECONDS,
    predict: bool = False,
    progress: bool = False,
) -> Result | SweepResult:
    """Simulate every replicate of a scenario, a sweep or a list of scenarios.

    They run on all cores unless `workers` says otherwise, or in `executor`: a standard one, a Dask
    client or a scheduler's address. `engine` is "compiled", "agents" or a subclass of `AgentModel`.
    With an `output`, the result is stored, and progress is saved every `checkpoint_every` seconds.
    `resume` goes on from there, or extends a finished result by years, replicates, or new values on
    a sweep's axes. With `predict`, the result holds the `prediction` too.
    """
    model_class = engine if isinstance(engine, type) else None
    sweep = _with_seed_and_engine(load_sweep(scenario), seed, engine, model_class)
    seconds = check_positive("checkpoint_every", checkpoint_every)
    budget = plan_run(sweep, read_workers(workers) if executor is None else None)
    path = None if output is None else output_path(output)
    if path:
        check_result_path(path, overwrite=overwrite or resume)
    elif resume:
        raise InputError("resume is set, but there is no output to resume. Give its path.")

    checkpoints, versions = Checkpoints(path) if path else None, _versions(model_class)
    with (
        checkpoints.locked() if checkpoints else contextlib.nullcontext(),
        open_scheduler(executor, workers, progress=progress) as scheduler,
    ):
        start = begin(sweep, checkpoints, versions, overwrite=overwrite, resume=resume)
        # A subclass may have state that a checkpoint would lose.
        in_legs = (checkpoints or not scheduler.local) and not model_class
        legs = dict(_first_legs(start, budget, seconds if in_legs else math.inf, model_class))
        ledger = Ledger(start.replicates, budget.refused, None if model_class else checkpoints)
        total = sum(one.settings.replicates * one.settings.years for one in sweep.scenarios)
        try:
            has_spare_core = predict and scheduler.local and scheduler.at_once > 1
            with (
                compiling_the_theory() if has_spare_core else contextlib.nullcontext(),
                Progress(sweep.name, total, unit="years", shown=progress) as bar,
            ):
                ledger.complete(legs, scheduler.limited_to(budget.workers), bar)
                # Before the wait for the theory, which on Windows Ctrl-C cannot end.
                if predict or ledger.failures:
                    ledger.save()
            result = _assemble(start, ledger, versions)
            if predict:
                _add_predictions(result, scheduler)
                _add_courses(result, scheduler)
            if checkpoints:
                _store(result, checkpoints, start, ledger.failures.keys())
        except BaseException:
            ledger.save()
            raise
    return result.unwrapped()


def _store(
    result: SweepResult, checkpoints: Checkpoints, start: Resumption, failed: Set[int]
) -> None:
    """Save the result. A case that failed loses neither its progress nor an earlier result."""
    path, lost = checkpoints.result, failed & start.stored.keys()
    stored = result.unwrapped().path = save(result, path, overwrite=start.overwrite and not lost)
    if stored != path:
        cause = "holds a case that has now failed" if lost else "is taken or locked"
        warn(f'"{path}" {cause}, so it stays as it was. The result is "{stored}".')
    if not lost:
        checkpoints.clear(but_cases=failed)


def _with_seed_and_engine(
    sweep: Sweep, seed: int | None, engine: Any, model_class: type | None
) -> Sweep:
    if model_class and not issubclass(model_class, evosim.AgentModel):
        raise InputError(f"engine is {model_class.__name__}. Give a subclass of evosim.AgentModel.")
    scenarios = sweep.scenarios
    warn_of_version(scenarios[0].stored_by)
    for key, given in (("seed", seed), ("engine", engine)):
        swept = sweep.document and len({getattr(one.settings, key) for one in scenarios}) > 1
        if given is not None and (swept or key in sweep.axes):
            raise InputError(f"The {key} is given, but the sweep sets it too. Remove one.")
    if seed is not None:
        scenarios = [one.with_seed(seed) for one in scenarios]
    if engine is not None:
        scenarios = [one.with_engine("agents" if model_class else engine) for one in scenarios]
    if model_class and any(one.settings.record.follows_births for one in scenarios):
        raise InputError(
            f"engine is {model_class.__name__}, but a subclass may breed in ways that cannot be "
            "followed. Set record.genealogy and record.effective_size to false, or use the "
            '"compiled" or the "agents" engine.'
        )
    return sweep.with_scenarios(scenarios)


def _first_legs(
    start: Resumption, budget: Budget, seconds: float, model_class: Any
) -> Iterator[tuple[Key, Leg]]:
    """The next leg of each replicate that is not yet complete."""
    for case, scenario in enumerate(start.sweep.scenarios):
        for number in range(scenario.settings.replicates):
            begun = start.replicates.get((case, number))
            if not begun or begun.completes != scenario.settings.years:
                begun = None if model_class else begun
                leg = Leg(
                    scenario,
                    number,
                    begun,
                    seconds,
                    budget.memory_each,
                    model_class,
                    budget.threads,
                )
                yield (case, number), leg


def _assemble(start: Resumption, ledger: Ledger, versions: dict[str, str]) -> SweepResult:
    """The result of the whole sweep, from its finished replicates."""
    sweep, failures = start.sweep, ledger.failures
    if sweep.axes and len(failures) == len(sweep.cases):
        raise EvosimError(
            f"Every case failed. With {describe(sweep.cases[0].parameters)}: {failures[0]}"
        )
    answers = [
        case_answer(parameters, failures.get(case) or _assemble_case(one, case, ledger, versions))
        for case, (parameters, one) in enumerate(sweep.cases)
    ]
    for case, old in start.stored.items():
        new = answers[case].result
        if new and new.scenario.settings.years == old.scenario.settings.years:
            new.prediction = old.prediction
            # The course follows from every replicate's records.
            if new.scenario.settings.replicates == old.scenario.settings.replicates:
                new.course = old.course
    return SweepResult.joined(sweep, answers, versions)


def _assemble_case(
    scenario: Scenario, case: int, ledger: Ledger, versions: dict[str, str]
) -> Result:
    replicates = [ledger.replicates[case, number] for number in range(scenario.settings.replicates)]
    own = [{k: v for k, v in one.variables.items() if k not in TIMES} for one in replicates]
    # In a fixed order, which a resumed replicate's variables may not have.
    variables = shared_variables(scenario) | dict(sorted(stacked(own, "replicate").items()))
    genes = scenario.parts.architecture
    variables |= histogram(variables["snapshot_traits"].values, genes.low, genes.high)
    variables |= effective_sizes(variables, genes.ploidy)
    states = [one.state for one in replicates if one.state]
    genealogies = [one.genealogy for one in replicates if one.genealogy]
    return Result(scenario, variables, versions, final_states=states, genealogies=genealogies)


def _add_predictions(result: SweepResult, scheduler: Scheduler) -> None:
    """Predict for the cases that lack it. A simulation is kept even if its prediction fails."""
    cases = [case for case in result.completed.values() if not case.prediction]
    predictions = predict_runs([case.scenario for case in cases], scheduler)
    for case, prediction in zip(cases, predictions, strict=True):
        if isinstance(prediction, EvosimError):
            warn(f"A simulation is kept without its prediction, which failed: {prediction}")
        else:
            case.prediction = prediction


def _add_courses(result: SweepResult, scheduler: Scheduler) -> None:
    """Add each case's expected course, here and not on a cluster, which lacks the records."""
    cases = [[(case, case.prediction)] for case in result.completed.values() if case.prediction]
    workers = scheduler.at_once if scheduler.local else None
    with open_scheduler(workers=workers, progress=scheduler.shows_progress) as threads:
        for found in threads.map_cases(
            lambda task: course_for(*task, None), cases, name="expecting", unit="courses"
        ):
            if isinstance(found, EvosimError):
                warn(f"A simulation is kept without its expected course, which failed: {found}")


def _versions(model_class: type | None) -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "scipy")}
    own = {"model": model_class.__qualname__} if model_class else {}
    return {"evosim": evosim.__version__, "python": platform.python_version(), **libraries, **own}
