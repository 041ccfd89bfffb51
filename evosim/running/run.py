"""Run a scenario or a sweep, and store the result."""

import contextlib
import math
import os
import platform
from collections.abc import Iterator, Mapping, Sequence, Set
from importlib import metadata
from typing import Any

import numpy as np

import evosim
from evosim.common.errors import EvosimError, InputError, warn
from evosim.common.progress import Progress
from evosim.common.threads import read_workers
from evosim.common.validation import check_positive
from evosim.results import joining
from evosim.results.checkpoints import Checkpoints, Replicate
from evosim.results.histogram import histogram
from evosim.results.result import Answer, Result, SweepResult
from evosim.results.safe_files import check_result_path, output_path
from evosim.results.storage import save
from evosim.results.variables import stacked
from evosim.running.budget import Budget, plan_run
from evosim.running.dispatch import Dispatcher, Key, each
from evosim.running.executors import Workers, workers_for
from evosim.running.recorder import TIMES, shared_variables
from evosim.running.replicate import Leg
from evosim.running.resume import Earlier, earlier_work, manifest, warn_of_version
from evosim.scenario.loading import ScenarioOrSweep, load
from evosim.scenario.scenario import Scenario, draw_seed
from evosim.scenario.sweeps import Sweep, describe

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
) -> Any:
    """Simulate every replicate of a scenario, a sweep or a list of scenarios.

    They run on all cores unless `workers` says otherwise, or in `executor`: a standard one, a Dask
    client or a scheduler's address. `engine` is "compiled", "agents" or a subclass of `AgentModel`.
    With an `output`, the result is stored, and progress is saved every `checkpoint_every` seconds.
    `resume` goes on from there, or extends a finished result. With `predict`, the result holds the
    prediction too.
    """
    model_class = engine if isinstance(engine, type) else None
    sweep = _prepared(Sweep.of(load(scenario)), seed, engine, model_class)
    seconds = check_positive("checkpoint_every", checkpoint_every)
    cores = read_workers(workers)
    budget = plan_run(sweep, None if executor is not None else cores)
    path = None if output is None else output_path(output)
    if path:
        check_result_path(path, overwrite=overwrite or resume)
    elif resume:
        raise InputError("resume is set, but there is no output to resume. Give its path.")

    checkpoints, versions = Checkpoints(path) if path else None, _versions(model_class)
    with (
        checkpoints.locked() if checkpoints else contextlib.nullcontext(),
        workers_for(executor, budget.workers if executor is None else workers) as pool,
    ):
        earlier = _begin(sweep, checkpoints, versions, overwrite=overwrite, resume=resume)
        # A subclass may have state that a checkpoint would lose.
        in_legs = (checkpoints or not pool.local) and not model_class
        legs = _legs(earlier, budget, seconds if in_legs else math.inf, model_class)
        sweep = earlier.sweep
        total = sum(one.settings.replicates * one.settings.years for _, one in sweep.cases)
        with Progress(sweep.name, total, unit="years", shown=progress) as bar:
            dispatcher = Dispatcher(pool, None if model_class else checkpoints, bar)
            dispatcher.replicates, dispatcher.failures = earlier.replicates, dict(budget.refused)
            for key, replicate in earlier.replicates.items():
                bar.reach(key, replicate.year)
            dispatcher.run(list(legs))
        try:
            if predict or dispatcher.failures:
                dispatcher.save()
            result = _result(earlier, dispatcher, versions)
            if predict:
                _predict(result, pool, progress)
            if checkpoints:
                _store(result, checkpoints, earlier, dispatcher.failures.keys())
        except BaseException:
            dispatcher.save()
            raise
    return result


def _store(
    result: Result | SweepResult, checkpoints: Checkpoints, earlier: Earlier, failed: Set[int]
) -> None:
    """A case that failed costs neither its progress nor its earlier, shorter result."""
    path, lost = checkpoints.result, failed & earlier.stored.keys()
    save(result, path, overwrite=earlier.overwrite and not lost)
    if result.path != path:
        cause = "holds a case that has now failed" if lost else "is taken or locked"
        warn(f'"{path}" {cause}, so it stays as it was. The result is "{result.path}".')
    if not lost:
        checkpoints.clear(but_cases=failed)


def _prepared(sweep: Sweep, seed: int | None, engine: Any, model_class: type | None) -> Sweep:
    if model_class and not issubclass(model_class, evosim.AgentModel):
        raise InputError(f"engine is {model_class.__name__}. Give a subclass of evosim.AgentModel.")
    scenarios = [case.scenario for case in sweep.cases]
    warn_of_version(scenarios[0].stored_by)
    for key, given in (("seed", seed), ("engine", engine)):
        swept = sweep.document and len({getattr(one.settings, key) for one in scenarios}) > 1
        if given is not None and (swept or key in sweep.axes):
            raise InputError(f"The {key} is given, but the sweep sets it too. Remove one.")
    if seed is not None:
        scenarios = [one.with_seed(seed) for one in scenarios]
    if engine is not None:
        scenarios = [one.with_engine("agents" if model_class else engine) for one in scenarios]
    return sweep.with_scenarios(scenarios)


def _begin(
    sweep: Sweep,
    checkpoints: Checkpoints | None,
    versions: dict[str, str],
    *,
    overwrite: bool,
    resume: bool,
) -> Earlier:
    earlier = Earlier(sweep, {}, overwrite)
    if checkpoints and resume:
        earlier = earlier_work(sweep, checkpoints, versions, overwrite=overwrite)
    elif checkpoints:
        if checkpoints.has_progress() and not overwrite:
            raise InputError(
                f'"{checkpoints.result}" has an unfinished run. Go on with --resume, or start '
                "afresh with --overwrite."
            )
        checkpoints.clear()
    drawn = draw_seed()
    seeded = [
        one if one.seed is not None else one.with_seed(drawn) for _, one in earlier.sweep.cases
    ]
    earlier = earlier._replace(sweep=earlier.sweep.with_scenarios(seeded))
    if checkpoints:
        replaces = overwrite or (
            resume and (checkpoints.read_manifest() or {}).get("overwrite", False)
        )
        checkpoints.write_manifest(manifest(earlier.sweep, versions, overwrite=replaces))
    return earlier


def _legs(
    earlier: Earlier, budget: Budget, seconds: float, model_class: Any
) -> Iterator[tuple[Key, Leg]]:
    for case, (_, scenario) in enumerate(earlier.sweep.cases):
        for number in range(scenario.settings.replicates):
            begun = earlier.replicates.get((case, number))
            if not begun or begun.completes != scenario.settings.years:
                begun = None if model_class else begun
                yield (
                    (case, number),
                    Leg(scenario, number, begun, seconds, budget.memory_each, model_class),
                )


def _result(
    earlier: Earlier, dispatcher: Dispatcher, versions: dict[str, str]
) -> Result | SweepResult:
    sweep, failures = earlier.sweep, dispatcher.failures
    if len(failures) == len(sweep.cases):
        if not sweep.axes:
            raise failures[0]
        raise EvosimError(
            f"Every case failed. With {describe(sweep.cases[0].parameters)}: {failures[0]}"
        )
    cases = [
        failures.get(case) or assemble_case(one, case, dispatcher.replicates, versions)
        for case, (_, one) in enumerate(sweep.cases)
    ]
    for number, old in earlier.stored.items():
        new = cases[number]
        if isinstance(new, Result) and new.scenario.settings.years == old.scenario.settings.years:
            new.prediction = old.prediction
    if isinstance(cases[0], Result) and not sweep.axes:
        return cases[0]
    for case in sorted(failures):
        warn(f"The case {describe(sweep.cases[case].parameters)} failed: {failures[case]}")
    return assemble_sweep(sweep, cases, versions)


def _predict(result: Result | SweepResult, pool: Workers, progress: bool) -> None:
    """A simulation is kept even if its prediction fails."""
    from evosim.theory.questions import predict_run

    cases = [result] if isinstance(result, Result) else [c.result for c in result.cases if c.result]
    cases = [case for case in cases if not case.prediction]
    with Progress("predicting", len(cases), unit="cases", shown=progress and len(cases) > 1) as bar:
        predictions = each(predict_run, [case.scenario for case in cases], pool, bar)
    for case, prediction in zip(cases, predictions, strict=True):
        if isinstance(prediction, EvosimError):
            warn(f"A simulation is kept without its prediction, which failed: {prediction}")
        else:
            case.prediction = prediction


def _versions(model_class: type | None) -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "scipy")}
    own = {"model": model_class.__qualname__} if model_class else {}
    return {"evosim": evosim.__version__, "python": platform.python_version(), **libraries, **own}


def assemble_case(
    scenario: Scenario, case: int, finished: Mapping[Key, Replicate], versions: dict[str, str]
) -> Result:
    replicates = [finished[case, number] for number in range(scenario.settings.replicates)]
    own = [{k: v for k, v in one.variables.items() if k not in TIMES} for one in replicates]
    # In a fixed order, which a resumed replicate's variables may not have.
    variables = shared_variables(scenario) | dict(sorted(stacked(own, "replicate").items()))
    genes = scenario.parts.architecture
    variables |= histogram(variables["snapshot_traits"].values, genes.low, genes.high)
    states = [one.state for one in replicates if one.state]
    return Result(scenario, variables, versions, final_states=states)


def assemble_sweep(
    sweep: Sweep, cases: Sequence[Result | EvosimError], versions: dict[str, str]
) -> SweepResult:
    results = [case if isinstance(case, Result) else None for case in cases]
    variables = joining.join(sweep.axes, [one.variables if one else None for one in results])
    answers = []
    points = np.ndindex(*map(len, sweep.axes.values()))
    for (parameters, _), case, point in zip(sweep.cases, cases, points, strict=True):
        if isinstance(case, Result):
            # The joined arrays stand in for the case's own, so that memory holds one copy.
            case.variables = joining.take(
                variables, joining.layout(variables, case.variables), point
            )
            answers.append(Answer(parameters, case))
        else:
            answers.append(Answer(parameters, None, str(case)))
    return SweepResult(sweep, variables, versions, answers)
