"""Say in one line which of a life cycle's functions is at fault."""

import linecache
import math
import numbers
import re
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.compiled.rules import Rules
from evosim.life_cycles.interface import RATES
from evosim.life_cycles.kinds import blaming

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_PREAMBLE = re.compile(r"Failed in \w+ mode pipeline|^$")
_LONGEST_CAUSE = 160


@np.errstate(all="ignore")
def check_founders(rules: Rules, initial: np.ndarray, size: int) -> None:
    """Refuse a built-in life cycle whose founders have an impossible rate in a typical year."""
    traits = rules.read_traits(initial[None], 0)
    year = rules.read_year(rules.inputs.typical_year, 0, np.float64(size))
    checked = partial(rules.checked, when="in a typical year")
    if not (active := size * checked("activity", traits, 0, year)):
        return
    weight = checked("weight", traits, 0, year)
    crowding = weight + math.log(active) if rules.log_weights else weight * active
    for rate in ("fecundity", "transition"):
        for arguments in rules.calls(rate, traits, 0, year, crowding):
            checked(rate, *arguments)


def try_in_python(rules: Rules, initial: np.ndarray, size: int) -> None:
    """Call each rate uncompiled, so that a slip such as a wrong name shows with its line."""
    traits = rules.read_traits(initial[None], 0)
    year = rules.read_year(rules.inputs.typical_year, 0, np.float64(size))
    for rate in RATES:
        function = rules.functions[rate]
        for stage in range(rules.stage_count):
            for arguments in rules.calls(rate, traits, stage, year):
                with blaming(function.__code__.co_filename, f"{rate} fails with "):
                    value = _call_rate(function, arguments, (traits, year))
                    again = _call_rate(function, arguments, (traits, year))
                if not isinstance(value, numbers.Real | np.bool_):
                    raise InputError(
                        f"{rules.kind}: {rate} returns {value!r} for stage "
                        f'"{rules.stage_names[stage]}". Return a number in every case.'
                    )
                if not np.array_equal(float(value), float(again), equal_nan=True):
                    raise InputError(
                        f"{rules.kind}: {rate} gives different answers to the same arguments. "
                        "Return the mean or the probability, and let evosim draw the outcome. "
                        "Put what varies between years into a parameter."
                    )


def _call_rate(function: Callable[..., Any], arguments: tuple, named_tuples: tuple) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except (ArithmeticError, ValueError):
        # Compiled code gives NaN or infinity here, which is reported if a run ever meets it.
        return 0.0
    except AttributeError as error:
        for holder in named_tuples:
            if id(error.obj) == id(holder):
                name, hint = type(holder).__name__.lower(), suggest(error.name, holder._fields)
                error.args = (f"{name} has no {error.name}. {hint[:-1]}",)
        raise


def explain(
    rules: Rules, compiled_function: Callable[[str], Any], failure: Exception
) -> InputError | None:
    """Compile each function alone, to find the one that stopped a kernel."""
    import numba

    ones = np.ones((1, 1000))
    traits, year = rules.read_traits(ones, 0), rules.read_year(ones, 0, 1.0)
    for rate in RATES:
        types = tuple(map(numba.typeof, rules.calls(rate, traits, 0, year)[0]))
        try:
            function = compiled_function(rate)
            function.compile(types)
            returned = function.overloads[types].signature.return_type
        except Exception as error:
            return _will_not_compile(rules, rate, error)
        if not isinstance(returned, numba.types.Number | numba.types.Boolean):
            return InputError(
                f"{rules.kind}: {rate} can return something other than a number ({returned}). "
                "Return a number in every case."
            )
    if isinstance(failure, numba.core.errors.NumbaError):
        return None
    return InputError(
        f"{rules.kind}: a function raised {type(failure).__name__}: {failure}. Make "
        f"{', '.join(RATES)} return a number for every trait value within its bounds."
    )


def _will_not_compile(rules: Rules, rate: str, error: Exception) -> InputError:
    text, file = _COLOURS.sub("", str(error)), rules.functions[rate].__code__.co_filename
    lines = [line.strip() for line in text.splitlines() if not _PREAMBLE.search(line)]
    match = re.search(rf'File "[^"]*{re.escape(file.rsplit("/")[-1])}", line (\d+)', text)
    where = match and f" at line {match[1]}, `{linecache.getline(file, int(match[1])).strip()}`"
    cause = textwrap.shorten(lines[0] if lines else repr(error), _LONGEST_CAUSE, placeholder="")
    return InputError(
        f"{rules.kind}: {rate} cannot be compiled{where or ''}: {cause.rstrip('.:')}. "
        "Use only numbers, tuples, if, for, the math module and plain functions of your own, "
        "and keep constants outside the class."
    )
