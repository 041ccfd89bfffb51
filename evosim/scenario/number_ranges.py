"""The values that a number of a scenario can take, found by trying them."""

from collections.abc import Mapping

from evosim.common.errors import InputError
from evosim.scenario.scenario import Scenario

_HALVINGS = 40


def first_sentence(error: InputError) -> str:
    """An error without its remedy, which is for someone who has typed the value."""
    return str(error).split(". ")[0].removesuffix(".") + "."


def fault_with(scenario: Scenario, values: Mapping[str, float]) -> str | None:
    """Why the scenario cannot have these numbers, if it cannot."""
    try:
        scenario.with_numbers(values)
    except InputError as error:
        return first_sentence(error)
    return None


def farthest(scenario: Scenario, key: str, towards: float) -> float:
    """How far a number can go from its own value towards another, if the rest stay as they are."""
    if not fault_with(scenario, {key: towards}):
        return towards
    inside, outside = scenario.numbers[key], towards
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (
            (inside, middle) if fault_with(scenario, {key: middle}) else (middle, outside)
        )
    # A limit is usually a round number, and is often allowed itself.
    low, high = sorted([inside, outside])
    rounded = next((x for n in range(-6, 16) if low <= (x := round(outside, n)) <= high), inside)
    return inside if fault_with(scenario, {key: rounded}) else rounded + 0.0
