"""Many scenarios at once: every combination of `[sweep]`, or a list."""

import contextlib
import dataclasses
import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from evosim.common.errors import EvosimError, InputError, held_warnings, warn
from evosim.common.validation import is_number, shown
from evosim.scenario.objects import with_objects_stored
from evosim.scenario.overrides import dotted, plain, with_overrides
from evosim.scenario.scenario import Scenario, resolve
from evosim.scenario.traits import read_name

CASE = "case"
MOST_CASES = 20_000
_MOST_WARNINGS = 5
T = TypeVar("T")


class Case(NamedTuple):
    """One scenario of a sweep, with its value on each axis as `parameters`."""

    parameters: dict[str, Any]
    scenario: Scenario


class Answer(NamedTuple, Generic[T]):
    """One case's run, prediction or comparison. A case that failed has an `error` instead."""

    parameters: dict[str, Any]
    result: T | None
    error: str | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A grid of scenarios, as `evosim.load` gives for `[sweep]` or for a list.

    Its public attributes are `name`, `seed`, `cases`, `to_dict` and `replace`. Inside evosim a
    single scenario is a sweep without axes, so that both take one path. A public function enters
    that path with `of`, and leaves it with `unwrapped`.
    """

    name: str
    axes: dict[str, list[Any]]
    # The last axis varies fastest.
    cases: list[Case]
    # The scenario file's tables, with `[sweep]`. None for a list of scenarios.
    document: dict[str, Any] | None = None

    @classmethod
    def of(cls, loaded: "Scenario | Sweep") -> "Sweep":
        return loaded if isinstance(loaded, Sweep) else cls(loaded.name, {}, [Case({}, loaded)])

    def unwrapped(self) -> "Scenario | Sweep":
        return self if self.axes else self.cases[0].scenario

    @property
    def scenarios(self) -> list[Scenario]:
        return [case.scenario for case in self.cases]

    def only_scenario(self) -> Scenario:
        """The single scenario, for commands that take no sweep. A sweep with axes is refused."""
        if self.axes:
            raise InputError(
                f"{self.name} is a sweep of {len(self.cases)} cases, but one scenario is needed "
                'here. Remove [sweep], or switch it off with --set "sweep={}".'
            )
        return self.cases[0].scenario

    @classmethod
    def of_list(cls, scenarios: Sequence[Scenario]) -> "Sweep":
        if not 0 < len(scenarios) <= MOST_CASES:
            raise InputError(
                f"The list has {len(scenarios):,} scenarios. Give 1 to {MOST_CASES:,}."
            )
        names = [one.name for one in scenarios]
        if len(set(names)) < len(names):
            names = [f"{name} {number}" for number, name in enumerate(names)]
        cases = [Case({CASE: name}, one) for name, one in zip(names, scenarios, strict=True)]
        return cls("sweep", {CASE: names}, cases)

    @property
    def seed(self) -> int | None:
        """The cases' seed, if they have one in common."""
        seeds = {scenario.seed for scenario in self.scenarios}
        return seeds.pop() if len(seeds) == 1 else None

    def to_dict(self) -> dict[str, Any]:
        listed = {"sweep": {"cases": [{"name": name} for name in self.axes.get(CASE, [])]}}
        # A run may have set these two for every case.
        engines = {scenario.settings.engine for scenario in self.scenarios}
        common = {"seed": self.seed, "engine": engines.pop() if len(engines) == 1 else None}
        known = {key: value for key, value in common.items() if value is not None}
        return with_overrides(self.document or listed, known)

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario | Sweep":
        """A copy with some dotted keys changed."""
        if self.axes and self.document is None:
            changed = [Sweep.of(one.replace(overrides)) for one in self.scenarios]
            if any(one.axes for one in changed):
                raise InputError(
                    "A list of scenarios cannot be given further axes. Write its scenarios as "
                    "[[sweep.cases]] of one scenario, and sweep that."
                )
            return self.with_scenarios([one.only_scenario() for one in changed])
        first = self.cases[0].scenario
        document = self.to_dict() if self.axes else first.document()
        files = {name: data for one in self.scenarios for name, data in one.files.items()}
        expanded = expand(document, overrides, self.name, first.folder, files)
        return expanded.with_comment(first.comment).unwrapped()

    def with_comment(self, comment: str) -> "Sweep":
        return self.with_scenarios([one.with_comment(comment) for one in self.scenarios])

    def with_scenarios(self, scenarios: Sequence[Scenario]) -> "Sweep":
        cases = [
            case._replace(scenario=one) for case, one in zip(self.cases, scenarios, strict=True)
        ]
        return dataclasses.replace(self, cases=cases)

    def __eq__(self, other: object) -> bool:
        return self.cases == other.cases if isinstance(other, Sweep) else NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self.axes))

    def __repr__(self) -> str:
        return f"<Sweep {self.name}: {len(self.cases)} cases over {', '.join(self.axes)}>"


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def value_key(value: Any) -> str:
    """Text that is the same for equal values: for 1 and 1.0, or a table's keys in any order."""

    def normal(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {str(key): normal(item[key]) for key in sorted(item, key=str)}
        if isinstance(item, list):
            return list(map(normal, item))
        return float(item) + 0.0 if is_number(item) and abs(item) < 2**53 else item

    return value_text(normal(value))


def describe(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in parameters.items())


def case_answer(parameters: Mapping[str, Any], outcome: T | EvosimError) -> Answer[T]:
    """A case's outcome as an `Answer`. A failure is a warning, or raised if there are no axes."""
    if not isinstance(outcome, EvosimError):
        return Answer(dict(parameters), outcome)
    if not parameters:
        raise outcome
    warn(f"The case {describe(parameters)} failed: {outcome}")
    return Answer(dict(parameters), None, str(outcome))


def expand(
    document: Mapping[str, Any],
    overrides: Mapping[str, Any],
    name: str,
    folder: Path,
    known_files: Mapping[str, bytes],
) -> Sweep:
    """Build a sweep with a checked scenario for each combination of the axes' values."""
    if isinstance(table := document.get("sweep"), dict):
        document = {**document, "sweep": dict(dotted(table))}
    base, known_files = with_objects_stored(with_overrides(document, overrides), known_files)
    written, steps = dict(base), _read_axes(base.pop("sweep", {}))
    if not steps:
        single = partial(resolve, name=name, folder=folder, known_files=known_files)
        try:
            return Sweep.of(single(base))
        except InputError as error:
            if not (key := _meant_as_axis(base, overrides, single)):
                raise
            raise InputError(f'{error} For a case with each value, set "sweep.{key}".') from None
    swept = {key for axis in steps.values() for _, changes in axis for key in changes}
    for key in overrides:
        if any(f"{key}.".startswith(f"{whole}.") for whole in swept):
            warn(f"{key} is set, but the sweep sets it too, and the sweep's values hold.")

    cases, files = [], dict(known_files)
    with held_warnings() as caught:
        for point in product(*steps.values()):
            parameters = {axis: value for axis, (value, _) in zip(steps, point, strict=True)}
            # A table is set before the keys within it, whichever axis or case gives them.
            changes = [change for _, own in point for change in own.items()]
            changes.sort(key=lambda change: change[0].count("."))
            try:
                own = with_overrides(base, dict(changes))
                scenario = resolve(own, name=name, folder=folder, known_files=files)
            except InputError as error:
                raise InputError(f"In the sweep, with {describe(parameters)}: {error}") from None
            files |= scenario.files
            cases.append(Case(parameters, scenario))
    said = list(dict.fromkeys(caught))
    for message in said[:_MOST_WARNINGS]:
        warn(f"In the sweep, {message}")
    if more := len(said[_MOST_WARNINGS:]):
        warn(f"The sweep's cases gave {more} more warnings. Load one alone to see its own.")
    axes = {axis: [value for value, _ in own] for axis, own in steps.items()}
    return Sweep(name, axes, cases, written)


def _meant_as_axis(
    document: Mapping[str, Any], overrides: Mapping[str, Any], build: Callable[[Any], Scenario]
) -> str | None:
    """The key of a refused scenario that is given a list, whose first value alone would do."""
    for key, values in plain(overrides).items():
        if isinstance(values, list) and values:
            with contextlib.suppress(InputError), held_warnings():
                build(with_overrides(document, {key: values[0]}))
                return str(key)
    return None


def _read_axes(table: Any) -> dict[str, list[tuple[Any, dict[str, Any]]]]:
    """For each axis: its values, each with the keys that it changes."""
    if not isinstance(table, dict):
        raise InputError(f"sweep is {shown(table)}. Write a table of quoted dotted keys and lists.")
    axes: dict[str, list[tuple[Any, dict[str, Any]]]] = {}
    for key, values in dotted(table):
        if key == CASE or key.startswith("cases."):
            raise InputError(f'sweep has the key "{key}". Head each case with [[sweep.cases]].')
        if not isinstance(values, list) or not values:
            raise InputError(f'sweep."{key}" is {shown(values)}. Give a list of one value or more.')
        if key == "cases":
            axes[CASE] = [_read_case(number, case) for number, case in enumerate(values)]
        else:
            axes[key] = [(value, {key: value}) for value in values]
        own = [value for value, _ in axes[CASE if key == "cases" else key]]
        counts = Counter(map(value_key, own))
        if len(counts) < len(own):
            repeated = counts.most_common(1)[0][0]
            raise InputError(f'sweep."{key}" has {repeated} twice. Give it once.')
    for number, (_, changes) in enumerate(axes.get(CASE, [])):
        for key in changes.keys() & axes.keys():
            raise InputError(f"sweep.cases[{number}] sets {key}, which is swept too. Remove one.")
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        raise InputError(f"The sweep has {count:,} cases. Split it into parts of {MOST_CASES:,}.")
    return axes


def _read_case(number: int, case: Any) -> tuple[str, dict[str, Any]]:
    name = case.get("name") if isinstance(case, dict) else None
    name = read_name(name, place=f"sweep.cases[{number}].name")
    return name, {key: value for key, value in dotted(case) if key != "name"}
