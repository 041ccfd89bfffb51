"""Hand replicates to the workers leg by leg, and keep what comes back.

Only this process touches the disk, so workers need not share one.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import partial
from typing import Any, TypeAlias

from evosim.common.errors import EvosimError, warn
from evosim.common.progress import Progress
from evosim.results.checkpoints import Checkpoints, Replicate
from evosim.running.executors import Workers
from evosim.running.replicate import Leg, run_leg

# A case's number, and a replicate's.
Key: TypeAlias = tuple[int, int]
# Finished replicates are saved together this often, since a file can cost more than a short one.
_SECONDS_BETWEEN_SAVES = 2.0
_SECONDS_TO_STOP = 0.8


def as_error(failure: BaseException) -> EvosimError:
    if isinstance(failure, EvosimError):
        return failure
    if isinstance(failure, CancelledError):
        return EvosimError(
            "The workers dropped its task, as when a cluster restarts or shuts down."
        )
    error = EvosimError(f"{type(failure).__name__}: {failure}")
    error.__cause__ = failure
    return error


class Dispatcher:
    def __init__(self, workers: Workers, checkpoints: Checkpoints | None, bar: Progress) -> None:
        self._workers, self._checkpoints, self._bar = workers, checkpoints, bar
        self.replicates: dict[Key, Replicate] = {}
        self.failures: dict[int, EvosimError] = {}
        self._running: dict[Future, tuple[Key, Leg]] = {}
        self._unsaved: set[Key] = set()
        self._saved_at = time.monotonic()
        self._stopping = threading.Event()
        self._warned = False

    def run(self, legs: Iterable[tuple[Key, Leg]]) -> None:
        """A failure ends its own case, and no other."""
        waiting = deque(legs)
        try:
            while waiting or self._running:
                while waiting and len(self._running) < self._workers.at_once:
                    self._submit(*waiting.popleft())
                done, _ = wait(self._running, _SECONDS_BETWEEN_SAVES, FIRST_COMPLETED)
                unfinished = [following for future in done if (following := self._collect(future))]
                for key, leg in unfinished:
                    self._submit(key, leg)
                if unfinished or time.monotonic() > self._saved_at + _SECONDS_BETWEEN_SAVES:
                    self.save()
        except BaseException:
            self._stop()
            raise

    def _submit(self, key: Key, leg: Leg) -> None:
        if key[0] in self.failures:
            return
        callback = [partial(self._on_year, key)] if self._workers.local else []
        try:
            self._running[self._workers.executor.submit(run_leg, leg, *callback)] = key, leg
        except Exception as failure:
            raise EvosimError(f"The workers take no more tasks ({failure}).") from None

    def _on_year(self, key: Key, year: int) -> bool:
        self._bar.reach(key, year)
        return self._stopping.is_set() or key[0] in self.failures

    def _collect(self, future: Future) -> tuple[Key, Leg] | None:
        """Returns the next leg, if there is one."""
        key, leg = self._running.pop(future)
        try:
            replicate = self.replicates[key] = future.result()
        except Exception as failure:
            self.failures.setdefault(key[0], as_error(failure))
            return None
        self._bar.reach(key, replicate.year)
        if replicate.completes or key[0] not in self.failures:
            self._unsaved.add(key)
        return None if replicate.completes else (key, leg._replace(earlier=replicate))

    def _stop(self) -> None:
        self._stopping.set()
        if self._workers.local:
            wait(self._running, _SECONDS_TO_STOP)
        for future in list(self._running):
            if future.done():
                self._collect(future)
            else:
                future.cancel()
        self.save()

    def save(self) -> None:
        """A run goes on without checkpoints, as there may be room again by its end."""
        self._saved_at = time.monotonic()
        try:
            while self._checkpoints and self._unsaved:
                key = min(self._unsaved)
                if self.replicates[key].year:
                    self._checkpoints.write(*key, self.replicates[key])
                self._unsaved.remove(key)
        except EvosimError as error:
            if not self._warned:
                warn(f"The run goes on without a checkpoint. {error}")
            self._warned = True


def each(
    work: Callable[[Any], Any], tasks: Sequence[Any], workers: Workers, bar: Progress
) -> list[Any]:
    """The answer to each task, or its error."""
    answers: list[Any] = [None] * len(tasks)
    waiting = deque(enumerate(tasks))
    running: dict[Future, int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers.at_once:
                number, task = waiting.popleft()
                try:
                    running[workers.executor.submit(work, task)] = number
                except Exception as failure:
                    answers[number] = as_error(failure)
            for future in wait(running, _SECONDS_BETWEEN_SAVES, FIRST_COMPLETED).done:
                number = running.pop(future)
                try:
                    answers[number] = future.result()
                except Exception as failure:
                    answers[number] = as_error(failure)
                bar.reach(number, 1)
    finally:
        for future in running:
            future.cancel()
    return answers
