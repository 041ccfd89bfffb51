"""The numbers that a fit varies, and the range over which it looks for each."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from evosim.common.digits import brief
from evosim.common.errors import InputError, warn
from evosim.common.validation import is_number, shown
from evosim.scenario.number_ranges import farthest, fault_with
from evosim.scenario.numbers import check_is_number, is_count
from evosim.scenario.scenario import Scenario
from evosim.theory.questions import Question

# Keys, or each key's lowest and highest value. None leaves the range to the fit.
Vary: TypeAlias = str | Iterable[str] | Mapping[str, tuple[float, float] | None]

_MOST_UNKNOWNS = 6
# A number without a limit is first tried so many times smaller and larger than it is.
_REACH = 30
# One that can have either sign goes so many times its size each way, and less among several.
_SPAN_ALONE, _SPAN_AMONG_SEVERAL = 10, 2
# A limit farther off than so many times a number's size is none.
_FAR = 1000
# A range of positive numbers with this ratio of its ends is covered evenly in logarithms.
_WIDE = 50
# A range may go this share of its width past a limit, as 0:1 does for a beta's mean.
_OVERLAP = 0.05


class Unknown(NamedTuple):
    """A number that is varied. Its `place` is 0 at the low end of its range, and 1 at the high."""

    key: str
    low: float
    high: float
    logarithmic: bool = False
    # Whether each end is only a guess, and neither the user's nor a limit of the model.
    guessed: tuple[bool, bool] = (False, False)

    def value(self, place: float) -> float:
        if place in (0, 1):
            return self.high if place else self.low
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** place)
        return float(self.low + place * (self.high - self.low))

    def place(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def widened(self, scenario: Scenario, end: int) -> "Unknown":
        """With a guessed end, 0 or 1, much farther out."""
        sign, ends, guessed = 2 * end - 1, [self.low, self.high], list(self.guessed)
        wanted = ends[end] + sign * _REACH * (self.high - self.low)
        wanted = ends[end] * _REACH ** (2 * sign) if self.logarithmic else wanted
        ends[end] = farthest(scenario, self.key, wanted)
        guessed[end] = ends[end] == wanted
        return self._replace(low=ends[0], high=ends[1], guessed=(guessed[0], guessed[1]))


def read_unknowns(question: Question, vary: Vary) -> list[Unknown]:
    scenario = question.scenario
    keys = [vary] if isinstance(vary, str) else vary
    if not isinstance(keys, Iterable) or not all(isinstance(key, str) for key in keys):
        raise InputError(f"vary is {shown(vary)}. Give dotted keys, or {{KEY: (LOW, HIGH)}}.")
    ranges = keys if isinstance(keys, Mapping) else dict.fromkeys(keys)
    if not 0 < len(ranges) <= _MOST_UNKNOWNS:
        raise InputError(f"vary has {len(ranges)} keys. Give 1 to {_MOST_UNKNOWNS}.")
    for key in ranges:
        check_is_number(key, scenario.numbers, place="vary has the key")
        if is_count(key):
            raise InputError(
                f'vary has the key "{key}", which takes only whole numbers. Sweep it with `ess`.'
            )
        if not question.depends_on(key):
            hint = " without --alleles" * question._replace(alleles=True).depends_on(key)
            raise InputError(
                f'vary has the key "{key}", on which no ESS depends{hint}. Vary another.'
            )
    span = _SPAN_AMONG_SEVERAL if len(ranges) > 1 else _SPAN_ALONE
    return [
        _by_default(scenario, key, span) if ends is None else _as_given(scenario, key, ends)
        for key, ends in ranges.items()
    ]


def _by_default(scenario: Scenario, key: str, span: float) -> Unknown:
    """All that the number can be or, on a side without a limit, a wide range about its value."""
    value = scenario.numbers[key]
    far = [value + sign * _FAR * max(abs(value), 1) for sign in (-1, 1)]
    low, high = (farthest(scenario, key, towards) for towards in far)
    guessed = (low == far[0], high == far[1])
    if high - low < 1e-4 * abs(value or 1):
        raise InputError(
            f'vary has the key "{key}", which cannot change alone: '
            f"{fault_with(scenario, {key: value + abs(value or 1) / 100})} Vary another."
        )
    if guessed == (False, True) and 0 <= low < value / _REACH:
        return Unknown(key, value / _REACH, value * _REACH, True, (True, True))
    size = span * (abs(value) or 1)
    return Unknown(
        key,
        value - size if guessed[0] else low,
        value + size if guessed[1] else high,
        False,
        guessed,
    )


def _as_given(scenario: Scenario, key: str, ends: Any) -> Unknown:
    given = list(ends) if isinstance(ends, Iterable) else []
    numbers = len(given) == 2 and all(is_number(end) and abs(end) < 1e300 for end in given)
    if not numbers or given[0] >= given[1]:
        raise InputError(
            f"The range of {key} is {shown(ends)}. Give two finite numbers, the lower first."
        )
    low, high = (farthest(scenario, key, float(end)) for end in given)
    for end, limit in zip(given, (low, high), strict=True):
        if (lost := abs(end - limit) / (given[1] - given[0])) > _OVERLAP:
            raise InputError(
                f"The range of {key} goes to {brief(end)}, but {fault_with(scenario, {key: end})} "
                f"End it at {brief(round(limit, 9))}."
            )
        if lost > 1e-6:
            warn(f"The range of {key} ends at {brief(limit)}, which is as far as it can go.")
    return Unknown(key, low, high, given[0] > 0 and high >= _WIDE * low)
