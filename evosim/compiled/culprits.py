"""Find what a life cycle's function reads: the parameters behind a fault, or the traits."""

import contextlib
import dis
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from evosim.common.validation import shown
from evosim.compiled.rebinding import rebound
from evosim.life_cycles.function_source import with_inner_code


class Inputs(NamedTuple):
    """A scenario's parameters: as its file gives them, and as one typical year's row of values.

    `typical_traits` has a few rows of traits that its individuals may have.
    """

    written: Mapping[str, Any]
    typical_year: np.ndarray
    typical_traits: np.ndarray

    def listed(self, names: Iterable[str]) -> str:
        return ", ".join(f"{name} = {_as_toml(self.written[name])}" for name in names)


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_as_toml(item)}' for key, item in value.items())} }}"
    return f"{value:.12g}" if isinstance(value, float) else shown(value)


class _Watched:
    """A named tuple that notes which of its fields are read, whether by name or by position."""

    def __init__(self, values: Any) -> None:
        self._values, self._read = values, set[int]()

    def __getitem__(self, column: int) -> Any:
        self._read.add(range(len(self._values))[column])
        return self._values[column]

    def __getattr__(self, field: str) -> Any:
        return self[self._values._fields.index(field)]


def columns_read(function: Callable[..., Any], calls: Iterable[tuple], values: Any) -> set[int]:
    """The columns of the named tuple `values` that `function` reads, in calls that pass it."""
    watched = _Watched(values)
    for arguments in calls:
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
            function(*(watched if one is values else one for one in arguments))
    return watched._read


class Reading(NamedTuple):
    """`holder.field` in some code, and the constant that it meets next, as in a comparison."""

    holder: str
    field: str
    constant: Any


def readings(function: Any) -> list[Reading]:
    """The attributes that a function reads, in any branch or helper."""
    found: list[Reading] = []

    def noting(function: Any) -> Any:
        for code in with_inner_code(function.__code__):
            found.extend(_readings_in(code))
        return function

    # A function that fails here is reported when it is tried in Python.
    with contextlib.suppress(Exception):
        rebound(function, noting)
    return found


@lru_cache(maxsize=1024)
def _readings_in(code: CodeType) -> list[Reading]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    return [
        Reading(
            # One instruction can load two variables.
            before.argval[-1] if isinstance(before.argval, tuple) else before.argval,
            step.argval,
            after.argval if after.opname == "LOAD_CONST" else None,
        )
        for before, step, after in zip(steps, steps[1:], steps[2:], strict=False)
        if step.opname == "LOAD_ATTR"
    ]


def traits_read(competition: Any, traits: Any, year: Any) -> set[str]:
    """The traits that `competition` names in any branch or helper, or reads by position."""
    read = {one.field for one in readings(competition) if one.holder != "year"}
    with contextlib.suppress(Exception):
        columns = columns_read(competition, [(traits, traits, year)], traits)
        read.update(traits._fields[column] for column in columns)
    return read
