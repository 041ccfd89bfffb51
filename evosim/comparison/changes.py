"""The settings in which the scenario of a prediction differs from that of the run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from evosim.life_cycles.kinds import file_of
from evosim.scenario.scenario import Scenario
from evosim.scenario.sweeps import value_key, value_text

# They say how a run is made and recorded, or what `ess --draws` is to draw.
_NOT_OF_THE_MODEL = ("seed", "years", "replicates", "record_every", "engine", "record", "uncertain")
_NAMES_A_FILE = re.compile(
    r"(.+\.)?(file|rates|structure|correlations)|life_cycle\.kind|population\.from"
)
_MOST_LISTED, _LONGEST_VALUE = 12, 200


@dataclass(frozen=True)
class Change:
    """A dotted key's value in the run and in the prediction. It is None where it is not set.

    The two are equal only where they name files whose contents differ.
    """

    key: str
    run: Any
    prediction: Any

    def __str__(self) -> str:
        if self.run == self.prediction:
            return f"{self.key} is {self.run}, whose file has other contents than in the run"
        verb = "has" if self.prediction is None else "is"
        return f"{self.key} {verb} {_text(self.prediction)}, where the run had {_text(self.run)}"


def _text(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    text = "no value" if value is None else value_text(int(value) if whole else value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."


def changes_note(changes: Sequence[Change]) -> str:
    if not changes:
        return ""
    more = len(changes[_MOST_LISTED:])
    listed = "; ".join(map(str, changes[:_MOST_LISTED])) + f"; and {more:,} more" * bool(more)
    return f"The prediction is for other parameters than the run's. In it, {listed}."


def changed_settings(run: Scenario, other: Scenario) -> list[Change]:
    """What differs between the two models. This runs the `other`'s life cycle, not the run's."""
    # A changing environment is predicted as it is in the last year.
    dated = bool(other.parts.environment.turning_years)
    ignored = [key for key in _NOT_OF_THE_MODEL if not (dated and key == "years")]
    was, now = (
        {key: value for key, value in one.to_dict().items() if key not in ignored}
        for one in (run, other)
    )

    def differs(change: Change) -> bool:
        before, after = (
            _file(change.key, change.run, run),
            _file(change.key, change.prediction, other),
        )
        if before and after:
            return before != after
        return value_key(change.run) != value_key(change.prediction)

    return list(filter(differs, _pairs(was, now, "")))


def _file(key: str, value: Any, scenario: Scenario) -> tuple[bytes, str] | None:
    """The content of the file that a key names, and of any class in it. Its path is no matter."""
    if not isinstance(value, str) or not _NAMES_A_FILE.fullmatch(key):
        return None
    name = file_of(value) or value
    return (scenario.files[name], value.removeprefix(name)) if name in scenario.files else None


def _pairs(was: Any, now: Any, key: str) -> Iterator[Change]:
    """The two values of each key. Tables and lists that are not of one form are taken whole."""
    tables = isinstance(was, Mapping) and isinstance(now, Mapping)
    if tables and was.get("distribution") == now.get("distribution"):
        for name in {**was, **now}:
            yield from _pairs(was.get(name), now.get(name), f"{key}.{name}" if key else name)
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for place, pair in enumerate(zip(was, now, strict=True)):
            yield from _pairs(*pair, f"{key}.{place}")
    else:
        yield Change(key, was, now)
