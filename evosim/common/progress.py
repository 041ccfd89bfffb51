"""Progress bars that several threads feed, and notices of what holds them up."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Self

from tqdm import tqdm

_SECONDS_BETWEEN_LOG_LINES = 30
# Work of unknown length is shown only once it has taken this long.
_SECONDS_UNTIL_SLOW = 3

# The bars that are open, and a None for each command, whose user watches even without one.
_watched: list["Progress | None"] = []
_unwanted: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)


class Abandoned(Exception):
    """Ends work that nobody waits for any more."""


class Progress:
    def __init__(self, name: str, total: int | None, *, unit: str, shown: bool) -> None:
        """Without a `total` it counts `tick`s, and appears only if the work proves slow."""
        self._interval = 0.1 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOG_LINES
        self._bar = tqdm(
            desc=name,
            total=total,
            unit=f" {unit}",
            disable=not shown,
            mininterval=0.1 if total is None else self._interval,
            miniters=1,
            delay=_SECONDS_UNTIL_SLOW if total is None else 0,
        )
        self._shown, self._counts_ticks, self._drawn = shown, total is None, total is not None
        self._done: dict[object, int] = {}
        self._lock = threading.Lock()

    def reach(self, task: object, done: int) -> None:
        """Note that `task` has done this many units in all. The bar shows the sum over tasks."""
        with self._lock:
            if self._bar.update(done - self._done.get(task, 0)):
                self._bar.mininterval, self._drawn = self._interval, True
            self._done[task] = done

    def __enter__(self) -> Self:
        if self._shown:
            _watched.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._shown:
            _watched.remove(self)
        self._bar.close()


def tick() -> None:
    """Count one more step of work whose length is not known."""
    if (unwanted := _unwanted.get()) and unwanted.is_set():
        raise Abandoned
    for one in _watched[-1:]:
        if one and one._counts_ticks:
            one.reach(tick, one._done.get(tick, 0) + 1)


@contextlib.contextmanager
def until(unwanted: threading.Event) -> Iterator[None]:
    """Leave the block at this thread's first `tick` after the event is set."""
    token = _unwanted.set(unwanted)
    try:
        with contextlib.suppress(Abandoned):
            yield
    finally:
        _unwanted.reset(token)


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """Give notices, even while no bar is open."""
    _watched.append(None)
    try:
        yield
    finally:
        _watched.remove(None)


def say(line: str) -> None:
    """Print a line of its own on stderr, above any bar."""
    if any(one and one._drawn for one in _watched):
        tqdm.write(line, file=sys.stderr)
    else:
        print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def interlude(notice: str) -> Iterator[None]:
    """Tell anyone who watches why they wait, and leave the wait out of the bars' estimates."""
    bars, started = [one for one in _watched if one], time.time()
    if _watched:
        say(notice)
    yield
    for one in bars:
        one._bar.start_t += time.time() - started
        one._bar.last_print_t += time.time() - started
