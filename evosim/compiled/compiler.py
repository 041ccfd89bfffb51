"""Compile a generic kernel for one life cycle, and keep it in numba's cache.

`Rules` is a numba type of its own that carries no data. A call such as `rules.activity(...)`
is resolved from the type as the kernel compiles, and inlined.
"""

import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import CellType, FunctionType
from typing import Any, TypeVar

import numba
from numba import extending

from evosim.common.numba_cache import cached
from evosim.compiled.diagnosis import explain
from evosim.compiled.fingerprint import fingerprint, globals_used
from evosim.compiled.rules import Rules
from evosim.life_cycles.interface import RATES

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, which the kernels report with the function's name.
_OPTIONS = {"error_model": "numpy"}
# Kernels allocate nothing, so they can do without reference counts, which dominate short years.
_KERNEL_OPTIONS = {**_OPTIONS, "_nrt": False}

_rules_by_fingerprint: dict[str, Rules] = {}
_kernels: dict[tuple[Callable[..., Any], str], Any] = {}
_lock = threading.Lock()


def jitable(function: Function) -> Function:
    """Mark a plain function as one that kernels may call."""
    return extending.register_jitable(**_KERNEL_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Mark a function that kernels call for each individual, so that it is always inlined."""
    return extending.register_jitable(forceinline=True, **_KERNEL_OPTIONS)(function)


def allocating(function: Function) -> Function:
    """Mark a function that kernels may call, and that needs numba's memory manager."""
    return extending.register_jitable(_nrt=True, **_OPTIONS)(function)


def compiled(kernel: Callable[..., None], rules: Rules) -> Callable[..., None]:
    """Compile `kernel` for these rules. It releases the GIL, so threads run it in parallel."""
    with _lock:
        if (kernel, rules.fingerprint) not in _kernels:
            # numba names cache files after the function, so each version gets files of its own.
            version = fingerprint([kernel, rules.fingerprint, Path(__file__).read_bytes()])
            jit = numba.njit(nogil=True, **_KERNEL_OPTIONS)
            _kernels[kernel, rules.fingerprint] = cached(jit(_renamed(kernel, version)))
        dispatcher = _kernels[kernel, rules.fingerprint]
    return dispatcher if rules.built_in else partial(_explaining_failure, dispatcher, rules)


def _explaining_failure(dispatcher: Any, rules: Rules, *arguments: Any) -> None:
    try:
        dispatcher(*arguments)
    except Exception as failure:
        if explained := explain(rules, partial(_compiled_function, rules.fingerprint), failure):
            raise explained from None
        raise


def _renamed(function: Any, suffix: str, replace: Callable[[Any], Any] | None = None) -> Any:
    """A copy of `function`, with `replace` applied to the outside values that it uses."""
    scope, cells = function.__globals__, function.__closure__
    if replace:
        used = [name for name in globals_used(function.__code__) if name in scope]
        # Loading from the cache imports a function's module, and a user's has no lasting name.
        scope = scope | {name: replace(scope[name]) for name in used} | {"__name__": __name__}
        cells = cells and tuple(CellType(replace(cell.cell_contents)) for cell in cells)
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    copy.__qualname__ = f"{function.__name__}_{suffix}"
    return copy


def _with_helpers(value: Any, suffix: str, callers: tuple[Any, ...] = ()) -> Any:
    """Compile a life cycle's function and the plain functions it calls, which need no decorator."""
    value = getattr(value, "py_func", value)
    if not isinstance(value, FunctionType) or str(value.__module__).startswith("numpy"):
        return value
    if value in callers:
        raise TypeError(f"{value.__name__} calls itself; write a loop instead")
    copy = _renamed(value, suffix, lambda used: _with_helpers(used, suffix, (*callers, value)))
    return numba.njit(forceinline=True, _nrt=True, **_OPTIONS)(copy)


@cache
def _compiled_function(fingerprint: str, name: str) -> Any:
    return _with_helpers(_rules_by_fingerprint[fingerprint].functions[name], fingerprint)


class RulesType(numba.types.Dummy):
    def __init__(self, fingerprint: str) -> None:
        self.fingerprint = fingerprint
        super().__init__(name=f"Rules_{fingerprint}")


extending.register_model(RulesType)(extending.models.OpaqueModel)


@extending.typeof_impl.register(Rules)
def _type_of_rules(rules: Rules, context: Any) -> RulesType:
    _rules_by_fingerprint.setdefault(rules.fingerprint, rules)
    return RulesType(rules.fingerprint)


@extending.unbox(RulesType)
def _unbox_rules(rules_type: RulesType, rules: Any, boxing: Any) -> Any:
    return extending.NativeValue(boxing.context.get_dummy_value())


def _expose_function(name: str) -> None:
    @extending.overload_method(RulesType, name, forceinline=True, strict=False, **_KERNEL_OPTIONS)
    def method(rules: Any, *arguments: Any) -> Callable[..., Any]:
        function = _compiled_function(rules.fingerprint, name)
        if name in RATES:
            return lambda rules, *arguments: numba.float64(function(*arguments))
        return lambda rules, *arguments: function(*arguments)


def _expose_constant(name: str) -> None:
    @extending.overload_attribute(RulesType, name, strict=False, jit_options=_KERNEL_OPTIONS)
    def attribute(rules: Any) -> Callable[..., Any]:
        value = getattr(_rules_by_fingerprint[rules.fingerprint], name)
        return lambda rules: value


for _name in (*RATES, "read_traits", "read_year"):
    _expose_function(_name)
for _name in ("trait_count", "stage_count", "log_weights"):
    _expose_constant(_name)
