"""Go on from checkpoints or from a finished result, if the scenario is still the same."""

import hashlib
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import evosim
from evosim.common.errors import InputError, warn
from evosim.common.validation import shown, validated
from evosim.results import storage
from evosim.results.checkpoints import Checkpoints, Replicate
from evosim.results.result import FinalState, Result
from evosim.results.variables import Variable
from evosim.running.recorder import TIMES, on_calendar
from evosim.running.scheduler import Key
from evosim.scenario.scenario import Scenario, draw_seed
from evosim.scenario.schema import ScenarioSettings
from evosim.scenario.sweeps import Sweep, describe
from evosim.simulation.census import Census
from evosim.simulation.memory import counts_clones

_MAY_GROW = ("years", "replicates")
_MOST_CHANGES_LISTED = 6


class Resumption(NamedTuple):
    """What a run starts from: the work already done, which is none for a fresh run."""

    # A scenario that gives no seed has the earlier run's here, or a new one.
    sweep: Sweep
    replicates: dict[Key, Replicate]
    # Whether the result may be replaced at the end.
    overwrite: bool
    # The cases that the stored result holds, by number.
    stored: Mapping[int, Result] = MappingProxyType({})


def begin(
    sweep: Sweep,
    checkpoints: Checkpoints | None,
    versions: dict[str, str],
    *,
    overwrite: bool,
    resume: bool,
) -> Resumption:
    """Resume or clear earlier work, draw any missing seed, and write the checkpoints' manifest."""
    start = Resumption(sweep, {}, overwrite)
    if checkpoints and resume:
        start = _earlier_work(sweep, checkpoints, versions, overwrite=overwrite)
    elif checkpoints:
        if checkpoints.has_progress() and not overwrite:
            raise InputError(
                f'"{checkpoints.result}" has an unfinished run. Go on with --resume, or start '
                "afresh with --overwrite."
            )
        checkpoints.clear()
    drawn = draw_seed()
    seeded = [one.seeded(drawn) for one in start.sweep.scenarios]
    start = start._replace(sweep=start.sweep.with_scenarios(seeded))
    if checkpoints:
        replaces = overwrite or (
            resume and (checkpoints.read_manifest() or {}).get("overwrite", False)
        )
        checkpoints.write_manifest(_manifest(start.sweep, versions, overwrite=replaces))
    return start


def _manifest(sweep: Sweep, versions: Mapping[str, str], *, overwrite: bool) -> dict[str, Any]:
    """A description of the run, by which a later one tells whether it may resume it."""
    cases = [
        {
            "parameters": case.parameters,
            "scenario": case.scenario.to_dict(),
            "files": {
                k: hashlib.sha256(data).hexdigest() for k, data in case.scenario.files.items()
            },
        }
        for case in sweep.cases
    ]
    return {"cases": cases, "versions": dict(versions), "overwrite": overwrite}


def _earlier_work(
    sweep: Sweep, checkpoints: Checkpoints, versions: Mapping[str, str], *, overwrite: bool
) -> Resumption:
    """Each replicate's furthest state, from the checkpoints or from the stored result."""
    stored: dict[int, Result] = {}
    if saved := checkpoints.read_manifest():
        sweep = _continued(sweep, versions, saved, f'the unfinished run of "{checkpoints.result}"')
        overwrite |= saved["overwrite"]
    if checkpoints.result.exists():
        try:
            result = storage.read(checkpoints.result, final_states=True)
            described = _manifest(result.scenario, result.versions, overwrite=False)
            sweep = _continued(sweep, versions, described, f'"{checkpoints.result}"')
            stored = result.completed
        except InputError:
            if not overwrite:
                raise
    finished, replicates = dict(_replicates_of(stored)), {}
    for number, case in enumerate(sweep.cases):
        settings = case.scenario.settings
        for key in ((number, replicate) for replicate in range(settings.replicates)):
            found = [finished.get(key), checkpoints.read(*key) if saved else None]
            usable = [
                one for one in found if one and (one.state or one.completes == settings.years)
            ]
            if usable:
                own = max(usable, key=lambda one: one.year)
                variables = on_calendar(own.variables, case.scenario, own.year)
                state = own.state and _as_held_now(own.state, case.scenario)
                replicates[key] = own._replace(variables=variables, state=state)
            elif any(found) and not overwrite:
                raise InputError(
                    f'"{checkpoints.result}" cannot be extended to more years, as it was run with '
                    "record.final_population = false. Start afresh, with --overwrite."
                )
    return Resumption(sweep, replicates, overwrite or bool(stored), stored)


def _as_held_now(state: FinalState, scenario: Scenario) -> FinalState:
    """Format 1 lists clones one by one. They become counts, as the other replicates' will be."""
    if "count_of" in state.arrays or not counts_clones(scenario):
        return state
    architecture = scenario.parts.architecture
    census = Census.from_arrays(architecture, state.arrays)
    census = census._replace(traits=state.arrays.get("genome_traits")).as_clones()
    return state._replace(arrays=census.to_arrays(architecture))


def warn_of_version(stored_by: str | None) -> None:
    if stored_by not in (None, evosim.__version__):
        warn(
            f"The earlier run was made by evosim {stored_by}, and this is {evosim.__version__}. "
            "The model is the same, but the samplers may have changed, and with them the random "
            "numbers."
        )


def _continued(
    sweep: Sweep, versions: Mapping[str, str], saved: Mapping[str, Any], what: str
) -> Sweep:
    """The sweep with the `saved` run's seeds. Only its years and replicates may have changed."""
    before = saved["cases"]
    if [case["parameters"] for case in before] != [case.parameters for case in sweep.cases]:
        changes = [_changed_axes([case["parameters"] for case in before], sweep)]
    else:
        seeds = [case["scenario"]["seed"] for case in before]
        sweep = sweep.with_scenarios(list(map(Scenario.seeded, sweep.scenarios, seeds)))
        now = _manifest(sweep, versions, overwrite=False)["cases"]
        pairs = zip(before, now, strict=True)
        changes = list(dict.fromkeys(change for pair in pairs for change in _changes(*pair)))
    if saved["versions"].get("model") != versions.get("model"):
        changes.append(f"the model's class was {saved['versions'].get('model', 'the usual one')}")
    if changes:
        more = len(changes[_MOST_CHANGES_LISTED:])
        raise InputError(
            f"The scenario is not that of {what}: {'; '.join(changes[:_MOST_CHANGES_LISTED])}"
            f"{f'; and {more} more' * bool(more)}. Only years and replicates may grow. Undo the "
            "change, choose another output, or start afresh with --overwrite and without --resume."
        )
    warn_of_version(saved["versions"]["evosim"])
    return sweep


def _changed_axes(before: list[dict[str, Any]], sweep: Sweep) -> str:
    now = [case.parameters for case in sweep.cases]
    for these, those, verb in ((now, before, "has gained"), (before, now, "has lost")):
        if odd := next((one for one in these if one and one not in those), None):
            return f"the sweep {verb} the case {describe(odd)}"
    return "the sweep has another order"


def _changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    # Keys that have been added since the earlier run take their defaults.
    old = dict(_flat(validated(ScenarioSettings, before["scenario"]).document()))
    new = dict(_flat(now["scenario"]))
    for key in old | new:
        if old.get(key) != new.get(key) and not (key in _MAY_GROW and new[key] > old[key]):
            was, now_is = (shown(one[key]) if key in one else "not set" for one in (old, new))
            yield f"{key} was {was} and is {now_is}"
    for name, digest in now["files"].items():
        if before["files"].get(name, digest) != digest:
            yield f'the file "{name}" has changed'


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _replicates_of(cases: Mapping[int, Result]) -> Iterator[tuple[Key, Replicate]]:
    """Split stored results into replicates again, so that they can be extended."""
    for number, case in cases.items():
        for replicate in range(case.scenario.settings.replicates):
            variables = {
                name: Variable(dimensions[1:], values[replicate])
                for name, (dimensions, values) in case.variables.items()
                if dimensions[0] == "replicate" and name not in ("replicate", "trait_histogram")
            }
            variables |= {name: case.variables[name] for name in TIMES}
            state = case.final_states[replicate] if case.final_states else None
            yield (number, replicate), Replicate(variables, state, case.scenario.settings.years)
