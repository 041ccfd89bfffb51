"""Progress bars that several threads feed, and notices of what holds them up."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Self

from tqdm import tqdm

_SECONDS_BETWEEN_LOG_LINES = 30

# The bars that are open, and shown now or once their work proves slow.
_watched: list["Progress"] = []


class Progress:
    def __init__(
        self, name: str, total: int | None, *, unit: str, shown: bool, after: float = 0
    ) -> None:
        """A bar that appears `after` so many seconds. Without a `total`, it only counts."""
        self._bar = tqdm(
            desc=name,
            total=total,
            unit=f" {unit}",
            disable=not shown,
            mininterval=0.1 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOG_LINES,
            miniters=1,
            delay=after,
        )
        self._shown = shown
        self._done: dict[object, int] = {}
        self._lock = threading.Lock()

    def reach(self, task: object, done: int) -> None:
        """Note that `task` has done this many units in all. The bar shows the sum over tasks."""
        with self._lock:
            self._bar.update(done - self._done.get(task, 0))
            self._done[task] = done

    def __enter__(self) -> Self:
        if self._shown:
            _watched.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._shown:
            _watched.remove(self)
        self._bar.close()


@contextlib.contextmanager
def interlude(notice: str) -> Iterator[None]:
    """Tell anyone who watches a bar why it waits, and leave the wait out of its estimates."""
    if bars := list(_watched):
        tqdm.write(notice, file=sys.stderr)
    yield
    for one in bars:
        one._bar.unpause()
