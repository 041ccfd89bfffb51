"""Go on from checkpoints or from a finished result, if the scenario is still the same."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import evosim
from evosim.common.errors import InputError, warn
from evosim.results import storage
from evosim.results.checkpoints import Checkpoints, Replicate
from evosim.results.effective_sizes import DERIVED
from evosim.results.result import FinalState, Result
from evosim.results.variables import Variable
from evosim.running.manifests import continuation, manifest
from evosim.running.recorder import TIMES, on_calendar
from evosim.running.scheduler import Key
from evosim.scenario.scenario import Scenario, draw_seed
from evosim.scenario.sweeps import Sweep
from evosim.simulation.census import Census
from evosim.simulation.memory import counts_clones

_START_AFRESH = "start afresh with --overwrite and without --resume"
# These are worked out again from the replicates together.
_OF_ALL_REPLICATES = ("replicate", "trait_histogram", *DERIVED)


class Resumption(NamedTuple):
    """What a run starts from: the work already done, which is none for a fresh run."""

    # A scenario that gives no seed has the earlier run's here, or a new one.
    sweep: Sweep
    replicates: dict[Key, Replicate]
    # Whether the result may be replaced at the end.
    overwrite: bool
    # The cases that the stored result holds, by their number in `sweep`.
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
        checkpoints.arrange(len(sweep.cases))
    drawn = draw_seed()
    seeded = [one.seeded(drawn) for one in start.sweep.scenarios]
    start = start._replace(sweep=start.sweep.with_scenarios(seeded))
    if checkpoints:
        replaces = overwrite or (
            resume and (checkpoints.read_manifest() or {}).get("overwrite", False)
        )
        cases = [start.sweep.cases[number] for number in checkpoints.order]
        checkpoints.write_manifest(manifest(cases, versions) | {"overwrite": replaces})
    return start


def _earlier_work(
    sweep: Sweep, checkpoints: Checkpoints, versions: Mapping[str, str], *, overwrite: bool
) -> Resumption:
    """Each replicate's furthest state, from the checkpoints or from the stored result."""
    stored: dict[int, Result] = {}
    name, begun = f'"{checkpoints.result}"', list[int]()
    if saved := checkpoints.read_manifest():
        # Starting afresh would cost a stored result too.
        only_unfinished = f'give up the unfinished work by deleting "{checkpoints.folder}"'
        remedy = only_unfinished if checkpoints.result.exists() else _START_AFRESH
        what = f"the unfinished run of {name}"
        sweep, begun = continuation(sweep, versions, saved, what=what, remedy=remedy)
        warn_of_version(saved["versions"]["evosim"])
        overwrite |= saved["overwrite"]
    checkpoints.arrange(len(sweep.cases), first=begun)
    if checkpoints.result.exists():
        try:
            result = storage.read(checkpoints.result, final_states=True)
            held = manifest(result.scenario.cases, result.versions)
            sweep, numbers = continuation(sweep, versions, held, what=name, remedy=_START_AFRESH)
            warn_of_version(result.versions["evosim"])
            stored = {numbers[earlier]: case for earlier, case in result.completed.items()}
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
                    f"{name} cannot be extended to more years, as it was run with "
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


def _replicates_of(cases: Mapping[int, Result]) -> Iterator[tuple[Key, Replicate]]:
    """Split stored results into replicates again, so that they can be extended."""
    for number, case in cases.items():
        for replicate in range(case.scenario.settings.replicates):
            variables = {
                name: Variable(dimensions[1:], values[replicate])
                for name, (dimensions, values) in case.variables.items()
                if dimensions[0] == "replicate" and name not in _OF_ALL_REPLICATES
            }
            variables |= {name: case.variables[name] for name in TIMES}
            state = case.final_states[replicate] if case.final_states else None
            genealogy = case.genealogies[replicate] if case.genealogies else None
            years = case.scenario.settings.years
            yield (number, replicate), Replicate(variables, state, years, genealogy)
