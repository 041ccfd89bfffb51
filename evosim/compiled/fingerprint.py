"""A cache key for all the code that a kernel reaches. numba's own key sees only one file."""

import enum
import hashlib
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from evosim.life_cycles.function_source import global_names, with_inner_code


def fingerprint(value: object) -> str:
    digest = hashlib.sha256()
    for part in _parts(value, set(), frozenset()):
        digest.update(repr(part).encode())
    return digest.hexdigest()[:20]


def _names_used(code: CodeType) -> list[str]:
    return sorted({name for inner in with_inner_code(code) for name in inner.co_names})


@lru_cache(maxsize=1024)
def globals_used(code: CodeType) -> list[str]:
    """The globals that code loads. Attributes are left out: one may share a function's name."""
    return sorted(global_names(code))


def _parts(value: Any, seen: set[object], attributes: frozenset[str]) -> Iterator[object]:
    """What to hash for `value`. Of a module, only the `attributes` that its caller names."""
    # The Python behind a compiled function, an intrinsic or a cache, whose own text has an address.
    if callable(value) and not isinstance(value, FunctionType):
        value = getattr(value, "__wrapped__", value)
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen and not _from_library(value.__module__):
            seen.add(value)
            names = _names_used(value.__code__)
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            everything = [value.__code__, value.__defaults__, used, cells]
            yield from _parts(everything, seen, frozenset(names))
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _parts(value.co_consts, seen, attributes)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if (value, attributes) not in seen and not _from_library(value.__name__):
            seen.add((value, attributes))
            used = {name: vars(value)[name] for name in sorted(attributes & vars(value).keys())}
            yield from _parts(used, seen, attributes)
    elif isinstance(value, dict):
        yield from _parts(list(value.items()), seen, attributes)
    elif isinstance(value, list | tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _parts(item, seen, attributes)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, enum.EnumMeta):
        yield value.__qualname__, dict(value.__members__)
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", None)
    else:
        yield sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _from_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in {"llvmlite", "math", "numba", "numpy", "scipy"}
