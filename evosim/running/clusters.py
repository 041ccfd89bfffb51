"""What the scheduler needs of Dask: a connection, the workers now there, and their memory."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from evosim.common.errors import EvosimError, InputError, warn
from evosim.common.limits import within_worker
from evosim.common.validation import shown

_SECONDS_TO_CONNECT, _SECONDS_BETWEEN_COUNTS = 10, 1.0
# A worker that restarts is back sooner than this.
_SECONDS_UNTIL_MISSED = 10.0


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask, which is not installed. Run: pip install "dask[distributed]"'
        ) from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (ValueError, TypeError, ImportError):
        raise InputError(
            f"The scheduler's address is {shown(address)}. Write it as tcp://HOST:PORT."
        ) from None
    except (OSError, RuntimeError):
        raise EvosimError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None


class Workforce:
    """The `threads` of a cluster's workers, who come and go as their jobs start and end."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self.workers = self.threads = 0
        self._last_seen, self._warned = time.time(), False

    @contextlib.contextmanager
    def counted(self) -> Iterator["Workforce"]:
        """Keep counting in a thread, so that a scheduler slow to answer delays no checkpoint."""
        done = threading.Event()

        def keep_counting() -> None:
            while not done.wait(_SECONDS_BETWEEN_COUNTS):
                self._count()

        self._count()
        threading.Thread(target=keep_counting, daemon=True).start()
        try:
            yield self
        finally:
            done.set()

    def _count(self) -> None:
        # If the scheduler is lost, the tasks fail and say so.
        with contextlib.suppress(Exception):
            threads = self._client.nthreads()
            self.workers, self.threads = len(threads), sum(threads.values())
        if self.threads:
            self._last_seen, self._warned = time.time(), False

    def warn_if_absent(self) -> None:
        """Warn once each time that no worker is left. The work waits, since more may be queued."""
        if self.threads or self._warned or time.time() - self._last_seen < _SECONDS_UNTIL_MISSED:
            return
        self._warned = True
        since = time.strftime("%H:%M:%S", time.localtime(self._last_seen))
        warn(
            f"The Dask cluster has had no workers since {since}, so the work is waiting. Their "
            "jobs may be queued, or past their walltime. Start more, or stop with Ctrl-C; a "
            "stored run goes on with --resume (resume=True in Python)."
        )


def sharing_a_worker(tasks: int) -> contextlib.AbstractContextManager[None]:
    """On a Dask worker, hold one of so many `tasks` to its share of the worker's memory."""
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, AttributeError, ValueError):
        return contextlib.nullcontext()
    limit, threads = worker.memory_manager.memory_limit, worker.state.nthreads
    # Dask may have spread the tasks unevenly.
    return within_worker(limit, tasks=min(max(tasks, worker.state.executing_count), threads))
