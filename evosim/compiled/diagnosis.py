"""Say in one line which of a life cycle's functions is at fault."""

import linecache
import math
import numbers
import re
import textwrap
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import shown
from evosim.compiled.culprits import readings
from evosim.compiled.rules import LARGEST_SURVIVAL, LEAST_DORMANT_TOTAL, Rules
from evosim.life_cycles.kinds import blaming

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_PREAMBLE = re.compile(r"Failed in \w+ mode pipeline|^$")
_LONGEST_CAUSE = 160
_TABLES = {"patch": "[landscape]", "species": "[community]"}
_ARGUMENTS = ("traits", "year", "crowding")


@np.errstate(all="ignore")
def check_founders(rules: Rules, initial: np.ndarray, size: int) -> None:
    """Refuse a built-in life cycle whose founders have an impossible rate in a typical year."""
    traits = rules.read_traits(initial[None], 0)
    checked = partial(rules.checked, when="in a typical year")
    year = rules.read_year(rules.inputs.typical_year, 0, np.float64(size))
    if not (active := size * checked("activity", traits, 0, year)):
        return
    weights = [checked("weight", *call) for call in rules.calls("weight", traits, 0, year)]
    crowding = rules.crowding(rules.summed(np.array([weights]), np.array([active])))
    for rate in ("fecundity", "transition"):
        for arguments in rules.calls(rate, traits, 0, year, crowding):
            checked(rate, *arguments)


def try_in_python(rules: Rules, initial: np.ndarray, size: int) -> None:
    """Call each rate uncompiled, so that a slip such as a wrong name shows with its line."""
    traits = rules.read_traits(initial[None], 0)
    for season, stage in product(range(rules.season_count), range(rules.stage_count)):
        year = rules.read_year(rules.inputs.typical_year, 0, np.float64(size), season)
        where = f'for stage "{rules.stage_names[stage]}"'
        _check_weights(rules, rules.express(traits, year), stage, year)
        values = {
            rate: [
                _tried(rules, rate, one, where) for one in rules.calls(rate, traits, stage, year)
            ]
            for rate in rules.used_rates
        }
        total = sum(values.get("dormant_transition", [1]))
        waits = values["activity"][0] < 1 and values["dormant_survival"][0] > 0
        if waits and not LEAST_DORMANT_TOTAL <= total <= LARGEST_SURVIVAL:
            raise rules.complaint("dormant_transition", total, traits, stage, "in a typical year")
    if rules.competition:
        own = rules.express(traits, year)
        _tried(rules, "competition", (own, own, year), "for two founders")
    _check_words(rules)


def _check_words(rules: Rules) -> None:
    """A season or an option's choice is a position, which never equals a word."""
    functions = [*rules.written.values(), rules.competition] if rules.choices else []
    for _, name, constant in (one for function in functions for one in readings(function)):
        choices = rules.choices.get(name, ())
        for word in constant if isinstance(constant, tuple | frozenset) else [constant]:
            if isinstance(word, str) and word in choices:
                slip = (
                    f'{rules.kind} compares year.{name} with "{word}", but it holds a position, '
                    f'and so never equals a word. Write {choices.index(word)} for "{word}".'
                )
                # Such a test of an option may be harmless, in a model that has always run.
                if name == "season" and rules.season_names:
                    raise InputError(slip)
                warn(slip)


def _check_weights(rules: Rules, traits: Any, stage: int, year: Any) -> None:
    with blaming(rules.file("weight"), "weight fails with "):
        value = _call_rate(rules.written["weight"], (traits, stage, year), failed=None)
    sums, given = rules.sum_names, len(value) if isinstance(value, tuple) else 0
    found = f'{rules.kind}: weight returns {_plain(value)} for stage "{rules.stage_names[stage]}"'
    if given and not sums:
        raise InputError(f'{found}. Return one number, or name each in sums = ("light", ...).')
    if sums and value is not None and (given != len(sums) or not all(map(_is_number, value))):
        raise InputError(
            f"{found}, but sums is {shown(sums)}. Return a tuple with one number for each: "
            f"({', '.join(sums)}{',' * (len(sums) == 1)})."
        )


def _plain(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_plain, value))}{',' * (len(value) == 1)})"
    return f"{value:.6g}" if _is_number(value) else repr(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_)


def _tried(rules: Rules, rate: str, arguments: tuple, where: str) -> float:
    function = rules.functions[rate]
    with blaming(rules.file(rate), f"{rate} fails with "):
        value, again = _call_rate(function, arguments), _call_rate(function, arguments)
    if not _is_number(value):
        raise InputError(
            f"{rules.kind}: {rate} returns {value!r} {where}. Return a number in every case."
        )
    if float(value) != float(again) and not (math.isnan(value) and math.isnan(again)):
        raise InputError(
            f"{rules.kind}: {rate} gives different answers to the same arguments. "
            "Return the mean or the probability, and let evosim draw the outcome. "
            "Put what varies between years into a parameter."
        )
    return float(value)


def _call_rate(function: Callable[..., Any], arguments: tuple, failed: Any = 0.0) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except (ArithmeticError, ValueError):
        # Compiled code gives NaN or infinity here, which is reported if a run ever meets it.
        return failed
    except AttributeError as error:
        holder: Any = error.obj
        if isinstance(holder, tuple) and (name := type(holder).__name__.lower()) in _ARGUMENTS:
            known = [one for one in holder._fields if not one.startswith("_")]  # type: ignore[attr-defined]
            advice = suggest(error.name, known)[:-1]
            if (name, error.name) == ("year", "season"):
                advice = 'It needs a tuple of names, such as seasons = ("wet", "dry")'
            elif name == "year" and error.name in _TABLES:
                advice = f"It needs a scenario with {_TABLES[error.name]}"
            error.args = (f"{name} has no {error.name}. {advice}",)
        elif isinstance(holder, float) and holder is arguments[-1]:
            advice = f'It needs a tuple of names, such as sums = ("{error.name}",)'
            error.args = (f"crowding has no {error.name}. {advice}",)
        raise


def explain(
    rules: Rules, compiled_function: Callable[[str], Any], failure: Exception
) -> InputError | None:
    """Compile each function alone, to find the one that stopped a kernel."""
    import numba

    ones = np.ones((1, 1000))
    traits, year = rules.read_traits(ones, 0), rules.read_year(ones, 0, 1.0)
    calls = {rate: rules.calls(rate, traits, 0, year)[0] for rate in rules.used_rates}
    calls |= {"competition": (traits, traits, year)} if rules.competition else {}
    for rate, arguments in calls.items():
        types = tuple(map(numba.typeof, arguments))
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
        f"{', '.join(calls)} return a number for every trait value within its bounds."
    )


def _will_not_compile(rules: Rules, rate: str, error: Exception) -> InputError:
    text, file = _COLOURS.sub("", str(error)), rules.file(rate)
    lines = [line.strip() for line in text.splitlines() if not _PREAMBLE.search(line)]
    match = re.search(rf'File "[^"]*{re.escape(file.rsplit("/")[-1])}", line (\d+)', text)
    where = match and f" at line {match[1]}, `{linecache.getline(file, int(match[1])).strip()}`"
    cause = textwrap.shorten(lines[0] if lines else repr(error), _LONGEST_CAUSE, placeholder="")
    return InputError(
        f"{rules.kind}: {rate} cannot be compiled{where or ''}: {cause.rstrip('.:')}. "
        "Use only numbers, tuples, if, for, the math module and plain functions of your own, "
        "and keep constants outside the class."
    )
