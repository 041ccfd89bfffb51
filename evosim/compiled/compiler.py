"""Compile kernels, and keep them in numba's cache.

A kernel is compiled once for all life cycles, and calls their rates through `batches`.
"""

import contextlib
import gc
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from evosim.common.numba_cache import cached
from evosim.common.progress import interlude
from evosim.compiled.fingerprint import fingerprint
from evosim.compiled.frames import Frame
from evosim.compiled.helpers import OPTIONS
from evosim.compiled.rebinding import renamed

_lock = threading.RLock()


class Kernel:
    """A function for Python to call, compiled on first use. Its arrays and tuples become frames.

    It releases the interpreter's lock, so threads run it in parallel.
    """

    def __init__(self, function: Callable[..., Any], what: str) -> None:
        self._function, self._what = function, what
        self._entries: dict[tuple, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        framed = [Frame(one) if isinstance(one, np.ndarray | tuple) else one for one in arguments]
        key = tuple([one._numba_type_ if type(one) is Frame else type(one) for one in framed])
        if key not in self._entries:
            signature = tuple(map(numba.typeof, framed))
            compiled = compile_cached(self._function, signature, self._what, nogil=True)
            self._entries[key] = compiled.entry_point
        return self._entries[key](*framed)


def kernel(what: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a function a `Kernel`. While it compiles, users are told `what` that is."""
    return lambda function: Kernel(function, what)


def compile_cached(function: Any, signature: Any, what: str, key: str = "", **options: Any) -> Any:
    """Compile a function, or load it from the cache, where its code or else `key` names it."""
    # numba names cache files after the function, so each version gets files of its own.
    version = fingerprint([key or function, str(signature), _own_source()])
    with _lock, contextlib.ExitStack() as stack:
        dispatcher = _dispatcher(function, version, tuple(options.items()))
        stack.enter_context(event.install_listener("numba:compile", _Announcer(what, stack)))
        # Compiling makes millions of lasting objects, which the collector would scan many times.
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        dispatcher.compile(signature)
    (compiled,) = dispatcher.overloads.values()
    return compiled


@cache
def _dispatcher(function: Any, version: str, options: tuple) -> Any:
    return cached(numba.njit(**OPTIONS, **dict(options))(renamed(function, version)))


@cache
def _own_source() -> list[bytes]:
    """The code that shapes every kernel, though none of them calls it."""
    files = ("compiler.py", "frames.py", "helpers.py", "lanes.py")
    return [Path(__file__).with_name(file).read_bytes() for file in files]


class _Announcer(event.Listener):
    """Says that numba has begun to compile, which it does only if its cache lacks the code."""

    def __init__(self, what: str, stack: contextlib.ExitStack) -> None:
        self._untold, self._stack = [what], stack

    def on_start(self, _: event.Event) -> None:
        if self._untold:
            notice = f"Compiling {self._untold.pop()}. Later runs reuse it."
            self._stack.enter_context(interlude(notice))

    def on_end(self, _: event.Event) -> None:
        pass
