"""Copies of functions that see other globals: compiled helpers, or stand-ins for `math`."""

import builtins
from collections.abc import Callable, Mapping
from types import CellType, FunctionType
from typing import Any

from evosim.compiled.fingerprint import globals_used


def renamed(function: Any, suffix: str) -> Any:
    """A copy of `function` with a suffix to its name."""
    copy = with_globals(function, {})
    copy.__qualname__ = f"{function.__name__}_{suffix}"
    return copy


def with_globals(function: Any, changes: Mapping[str, Any], cells: tuple | None = None) -> Any:
    scope, cells = function.__globals__ | changes, cells or function.__closure__
    return FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)


def rebound(
    value: Any,
    for_function: Callable[[Any], Any],
    for_other: Callable[[Any], Any] = lambda value: value,
    callers: tuple[Any, ...] = (),
) -> Any:
    """Replace a life cycle's function, and all that it uses, by what these functions make of them.

    `for_function` gets a copy of each plain function, whose own helpers are replaced already.
    """
    value = getattr(value, "py_func", value)
    if not isinstance(value, FunctionType) or str(value.__module__).startswith("numpy"):
        return for_other(value)
    if value in callers:
        raise TypeError(f"{value.__name__} calls itself; write a loop instead")

    def replaced(used: Any) -> Any:
        return rebound(used, for_function, for_other, (*callers, value))

    scope = vars(builtins) | value.__globals__
    used = {name: replaced(scope[name]) for name in globals_used(value.__code__) if name in scope}
    cells = tuple(CellType(replaced(cell.cell_contents)) for cell in value.__closure__ or ())
    # Loading from the cache imports a function's module, and a user's has no lasting name.
    return for_function(with_globals(value, used | {"__name__": __name__}, cells))
