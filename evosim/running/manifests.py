"""Describe a run, and tell whether a later one continues it.

A later run may have more years, more replicates, and more values on a sweep's axes. Its cases are
matched with the earlier ones by their values, since a new value moves those that follow it.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from evosim.common.errors import InputError
from evosim.common.validation import is_number, shown, validated
from evosim.scenario.schema import ScenarioSettings
from evosim.scenario.sweeps import Case, Sweep, describe, value_key

_MAY_GROW = ("years", "replicates")
_MOST_CHANGES_LISTED = 6


class Continuation(NamedTuple):
    """A sweep as the sequel of an earlier run."""

    # With the earlier run's seeds, where it gives none.
    sweep: Sweep
    # For each of the earlier run's cases, in its order: that case's number in `sweep`.
    numbers: list[int]


def manifest(cases: Sequence[Case], versions: Mapping[str, str]) -> dict[str, Any]:
    """A description of a run, by which a later one tells whether it may resume it."""
    return {"cases": list(map(_described, cases)), "versions": dict(versions)}


def _described(case: Case) -> dict[str, Any]:
    files = {name: hashlib.sha256(data).hexdigest() for name, data in case.scenario.files.items()}
    return {"parameters": case.parameters, "scenario": case.scenario.to_dict(), "files": files}


def continuation(
    sweep: Sweep, versions: Mapping[str, str], saved: Mapping[str, Any], *, what: str, remedy: str
) -> Continuation:
    """Match the sweep with the `saved` manifest of `what`, or refuse it, naming what differs."""
    before, numbers = saved["cases"], list[int]()
    changes = list(_changed_axes([case["parameters"] for case in before], sweep))
    if not changes:
        number_of = {value_key(case.parameters): n for n, case in enumerate(sweep.cases)}
        numbers = [number_of[value_key(case["parameters"])] for case in before]
        earlier = dict(zip(numbers, before, strict=True))
        sweep = _with_seeds(sweep, {n: case["scenario"]["seed"] for n, case in earlier.items()})
        each = (_changes(case, _described(sweep.cases[n])) for n, case in earlier.items())
        changes = list(dict.fromkeys(change for own in each for change in own))
    if saved["versions"].get("model") != versions.get("model"):
        changes.append(f"the model's class was {saved['versions'].get('model', 'the usual one')}")
    if changes:
        more = len(changes[_MOST_CHANGES_LISTED:])
        raise InputError(
            f"The scenario is not that of {what}: {'; '.join(changes[:_MOST_CHANGES_LISTED])}"
            f"{f'; and {more} more' * bool(more)}. Only years and replicates may grow, and a "
            f"sweep's axes may gain values. Undo the change, choose another output, or {remedy}."
        )
    return Continuation(sweep, numbers)


def _with_seeds(sweep: Sweep, seeds: Mapping[int, int]) -> Sweep:
    """The sweep with its earlier cases' `seeds`. New cases share the one that was drawn."""
    scenarios = sweep.scenarios
    drawn = next((seed for number, seed in seeds.items() if scenarios[number].seed is None), None)
    for number, one in enumerate(scenarios):
        if (seed := seeds.get(number, drawn)) is not None:
            scenarios[number] = one.seeded(seed)
    return sweep.with_scenarios(scenarios)


def _changed_axes(before: Sequence[Mapping[str, Any]], sweep: Sweep) -> Iterator[str]:
    """The axes that have come or gone since the cases `before`, and the values that have gone."""
    for axis in sweep.axes:
        if axis not in before[0]:
            first = describe(sweep.cases[0].parameters)
            yield f"the sweep has gained the case {first}, whose axis {axis} is new"
    for axis in before[0]:
        if axis not in sweep.axes:
            yield f"the sweep has lost the axis {axis}"
            continue
        kept = set(map(value_key, sweep.axes[axis]))
        for key, value in {value_key(case[axis]): case[axis] for case in before}.items():
            if key not in kept:
                hint = _on_rounding(value, sweep.axes[axis])
                yield f"the sweep has lost {describe({axis: value})}{hint}"


def _on_rounding(lost: Any, values: Sequence[Any]) -> str:
    """A hint, as a finer `linspace` may miss an earlier value by its last digit."""
    near = [one for one in values if is_number(lost) and is_number(one) and math.isclose(one, lost)]
    return f" ({shown(near[0])} is not quite that)" if near else ""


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
