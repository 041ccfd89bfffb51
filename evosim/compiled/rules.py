"""A life cycle bound to the layout of one scenario's arrays."""

import copy
import keyword
import math
import numbers
from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.compiled.culprits import Inputs, columns_read
from evosim.compiled.fingerprint import fingerprint
from evosim.life_cycles.interface import RATES, BuiltIn, LifeCycle, plain_function
from evosim.life_cycles.kinds import blaming

# Sums over any population must stay finite.
LARGEST_RATE = 1e290
# Transitions that are meant to sum to 1 may round to a little more.
LARGEST_SURVIVAL = 1 + 1e-9
GREATEST = dict(zip(RATES, (1, 1, LARGEST_RATE, LARGEST_RATE, LARGEST_SURVIVAL), strict=True))

# Where compiled code leaves the first impossible rate that it meets.
FAULT = np.dtype(
    [("rate", "i8"), ("value", "f8"), ("stage", "i8"), ("row", "i8"), ("found", "?")], align=True
)
_ALLOWED_IN_WORDS = (
    "a probability from 0 to 1",
    "a probability from 0 to 1",
    f"a finite number up to {LARGEST_RATE:g}, not negative unless it is a logarithm",
    f"a finite number up to {LARGEST_RATE:g}, not negative",
    "probabilities that sum to at most 1",
)


class Rules:
    """A life cycle's rate functions, as simulation and theory call them, compiled or in Python.

    `read_traits(values, row)` and `read_year(table, row, census)` make the named tuples that the
    life cycle's functions take. Passed by value, they let the compiler lift whatever depends on the
    year alone out of a loop over individuals.
    """

    def __init__(
        self,
        life_cycle: LifeCycle,
        *,
        kind: str,
        traits: Sequence[str],
        year_columns: Sequence[str],
        inputs: Inputs,
    ) -> None:
        self.kind, self.inputs = kind, inputs
        self._life_cycle, self.year_names = life_cycle, tuple(year_columns)
        self.built_in = type(life_cycle).__module__.startswith("evosim.")
        self.trait_names = tuple(traits)
        self.stage_names = tuple(life_cycle.stages)
        self.trait_count = len(traits)
        self.stage_count = len(life_cycle.stages)
        self.log_weights = bool(life_cycle.log_weights)
        self.activity = plain_function(life_cycle, "activity")
        self.dormant_survival = plain_function(life_cycle, "dormant_survival")
        self.weight = plain_function(life_cycle, "weight")
        self.fecundity = plain_function(life_cycle, "fecundity")
        self.transition = plain_function(life_cycle, "transition")

        left_out = {
            t.name: repr(float(t.default)) for t in life_cycle.traits if t.default is not None
        }
        self.read_traits = _reader("Traits", "values, row", left_out | _cells(traits))
        year_fields = _cells(year_columns) | {"census": "census"}
        self.read_year = _reader("Year", "values, row, census", year_fields)

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        return {name: getattr(self, name) for name in (*RATES, "read_traits", "read_year")}

    @cached_property
    def fingerprint(self) -> str:
        """A hash that differs whenever the compiled code would."""
        return fingerprint([self.trait_count, self.stage_count, self.log_weights, self.functions])

    def least(self, rate: str) -> float:
        return -math.inf if rate == "weight" and self.log_weights else 0.0

    def interpreted(self) -> "Rules":
        """A copy for Python, whose functions give NaN where compiled code would give no number."""
        rules = copy.copy(self)
        for rate in RATES:
            setattr(rules, rate, partial(_as_if_compiled, rate, getattr(self, rate)))
        return rules

    def error(self, fault: np.void, values: np.ndarray, *, when: str) -> InputError:
        """The error for a `fault` that compiled code left while it read these trait `values`."""
        traits = self.read_traits(values, fault["row"])
        return self.complaint(RATES[fault["rate"]], fault["value"], traits, fault["stage"], when)

    def complaint(self, rate: str, value: float, traits: Any, stage: int, when: str) -> InputError:
        """The error for an impossible rate, naming the stage and traits that gave it."""
        values = {name: getattr(traits, _field(name)) for name in self.trait_names}
        named = ", ".join(f"{name} = {own:.10g}" for name, own in values.items())
        return InputError(
            f'{self.kind}: {rate} gave {value:.10g} for stage "{self.stage_names[stage]}" with '
            f"{named}, {when}. It must give {_ALLOWED_IN_WORDS[RATES.index(rate)]}. "
            f"{self._remedy(rate, traits, stage)}"
        )

    def _remedy(self, rate: str, traits: Any, stage: int) -> str:
        """What to change: a user's own function, or the parameters that a built-in one reads."""
        if not self.built_in or not isinstance(self._life_cycle, BuiltIn):
            return "Check the function and the parameters that it uses."
        year = self.read_year(self.inputs.typical_year, 0, np.float64(1))
        function = plain_function(self._life_cycle, rate)
        read = columns_read(function, self.calls(rate, traits, stage, year), year)
        names = [
            name
            for column, name in enumerate(self.year_names)
            if column in read and name in self.inputs.written
        ]
        source = f"It comes from these keys of life_cycle: {self.inputs.listed(names)}. "
        return source * bool(names) + self._life_cycle.remedy(names)

    def calls(
        self, rate: str, traits: Any, stage: int, year: Any, crowding: float = 1.0
    ) -> list[tuple]:
        """The arguments of each call that a rate gets for an individual of this stage."""
        if rate not in ("fecundity", "transition"):
            return [(traits, stage, year)]
        return [(traits, stage, to, year, np.float64(crowding)) for to in range(self.stage_count)]

    def checked(self, rate: str, traits: Any, stage: int, *rest: Any, when: str) -> float:
        """Call a rate function in Python, and raise an error if its value is impossible."""
        try:
            value = float(getattr(self, rate)(traits, stage, *rest))
        except OverflowError:
            value = math.inf
        except (ArithmeticError, ValueError):
            value = math.nan
        if not self.least(rate) <= value <= GREATEST[rate]:
            raise self.complaint(rate, value, traits, stage, when)
        return value


def _as_if_compiled(rate: str, function: Any, *arguments: Any) -> float:
    try:
        value = function(*arguments)
    except (ArithmeticError, ValueError):
        return math.nan
    except Exception:
        with blaming(function.__code__.co_filename, f"{rate} fails with "):
            raise
    return float(value) if isinstance(value, numbers.Real | np.bool_) else math.nan


def _field(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name


def _cells(names: Iterable[str]) -> dict[str, str]:
    return {name: f"values[row, {column}]" for column, name in enumerate(names)}


def _reader(type_name: str, arguments: str, fields: Mapping[str, str]) -> Callable[..., Any]:
    """A function that builds a named tuple from the expressions in `fields`.

    It is generated, as numba cannot build a tuple in a loop. Names never enter the source text.
    """
    names = [_field(name) for name in fields]
    source = f"lambda {arguments}: make({', '.join(fields.values())})"
    return eval(source, {"make": namedtuple(type_name, names), "__name__": __name__})
