"""Name the parameters behind a built-in life cycle's impossible rate."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from evosim.common.validation import shown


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


class _WatchedYear:
    """A year that notes which of its columns are read, whether by name or by position."""

    def __init__(self, year: Any) -> None:
        self._year, self._read = year, set[int]()

    def __getitem__(self, column: int) -> Any:
        self._read.add(column)
        return self._year[column]

    def __getattr__(self, field: str) -> Any:
        return self[self._year._fields.index(field)]


def columns_read(function: Callable[..., Any], calls: Iterable[tuple], year: Any) -> set[int]:
    """The columns of `year` that `function` reads, in these calls that pass it."""
    watched = _WatchedYear(year)
    for arguments in calls:
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
            function(*(watched if one is year else one for one in arguments))
    return watched._read
