"""A progress bar that several threads feed."""

import sys
import threading
from typing import Self

from tqdm import tqdm

_SECONDS_BETWEEN_LOG_LINES = 30


class Progress:
    def __init__(self, name: str, total: int, *, unit: str, shown: bool) -> None:
        self._bar = tqdm(
            desc=name,
            total=total,
            unit=f" {unit}",
            disable=not shown,
            mininterval=0.1 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOG_LINES,
            miniters=1,
        )
        self._done: dict[object, int] = {}
        self._lock = threading.Lock()

    def reach(self, task: object, done: int) -> None:
        """Note that `task` has done this many units in all. The bar shows the sum over tasks."""
        with self._lock:
            self._bar.update(done - self._done.get(task, 0))
            self._done[task] = done

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()
