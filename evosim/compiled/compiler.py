"""Compile kernels, and keep them in numba's cache.

A kernel is compiled once for all life cycles, and calls their rates through `batches`.
"""

import contextlib
import gc
import threading
from collections.abc import Callable
from functools import cache, partial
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

_FRAMED = (np.ndarray, tuple)
_lock = threading.RLock()


class Kernel:
    """A function for Python to call, compiled on first use. Its arrays and tuples become frames.

    It releases the interpreter's lock, so threads run it in parallel.
    """

    def __init__(self, function: Callable[..., Any], what: str) -> None:
        self._function, self._what = function, what
        self._entries: dict[tuple, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.bound(*arguments)()

    def bound(self, *arguments: Any) -> Callable[[], Any]:
        """A call with these arguments, ready to be made again and again at little cost."""
        framed = [Frame(one) if isinstance(one, _FRAMED) else one for one in arguments]
        key = tuple([id(one._numba_type_) if type(one) is Frame else type(one) for one in framed])
        if key not in self._entries:
            signature = tuple(map(numba.typeof, framed))
            compiled = compile_cached(self._function, signature, self._what, nogil=True)
            self._entries[key] = compiled.entry_point
        return partial(self._entries[key], *framed)

    def is_cached(self) -> bool:
        """Whether it has been compiled before, here or in an earlier run."""
        version = _version(self._function)
        folder = _dispatcher(self._function, version, nogil=True).stats.cache_path
        return bool(self._entries) or (bool(folder) and any(Path(folder).glob(f"*{version}*.nbi")))


def kernel(what: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a function a `Kernel`. While it compiles, users are told `what` that is."""
    return lambda function: Kernel(function, what)


def compile_cached(function: Any, signature: Any, what: str, key: str = "", **options: Any) -> Any:
    """Compile a function, or load it from the cache, where its code or else `key` names it."""
    with _lock, contextlib.ExitStack() as stack:
        dispatcher = _dispatcher(function, _version(key or function), **options)
        stack.enter_context(event.install_listener("numba:compile", _Announcer(what, stack)))
        # Compiling makes millions of lasting objects, which the collector would scan many times.
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        dispatcher.compile(signature)
    return dispatcher.overloads[tuple(getattr(signature, "args", signature))]


@cache
def _version(code: Any) -> str:
    """numba names cache files after the function, so each version gets files of its own."""
    return fingerprint([code, _own_source()])


@cache
def _dispatcher(function: Any, version: str, **options: Any) -> Any:
    return cached(numba.njit(**OPTIONS, **options)(renamed(function, version)))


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
