"""Where tasks run: in this process's threads, on a Dask cluster, or in the user's executor."""

import contextlib
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

from evosim.common.errors import EvosimError, InputError
from evosim.common.validation import shown

_SECONDS_TO_CONNECT = 10
# Enough to make an adaptive cluster grow.
_LEAST_TASKS_AT_ONCE = 64


class Workers(NamedTuple):
    executor: Executor
    # How many tasks to hand out at a time.
    at_once: int
    # Whether tasks can be given callbacks.
    local: bool


@contextlib.contextmanager
def workers_for(executor: Any, count: int | None) -> Iterator[Workers]:
    """`executor` is None, an executor, a Dask client, or the address of a Dask scheduler."""
    with contextlib.ExitStack() as stack:
        if executor is None:
            # Threads suffice, since compiled code releases the interpreter's lock.
            threads = ThreadPoolExecutor(count)
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            yield Workers(threads, count or 1, local=True)
            return
        if isinstance(executor, str):
            executor = stack.enter_context(_connect(executor))
        at_once = _LEAST_TASKS_AT_ONCE
        if hasattr(executor, "get_executor"):
            at_once = max(at_once, 2 * sum(executor.nthreads().values()))
            executor = executor.get_executor(pure=False)
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "Sending large graph")
        if not hasattr(executor, "submit"):
            raise InputError(
                f"executor is {shown(executor)}. Give a concurrent.futures executor, "
                "a Dask client, or a scheduler's address."
            )
        yield Workers(executor, count or at_once, local=False)


def _connect(address: str) -> Any:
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
