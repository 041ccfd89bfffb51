"""The one way in which work is shared out: among threads, on a Dask cluster, or in an executor.

A task belongs to a case, such as one scenario of a sweep. A failure ends its own case and no other.
A task and its function may be sent to another machine, so both must be picklable.
"""

import contextlib
import math
import multiprocessing
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import evosim
from evosim.common.errors import EvosimError, InputError
from evosim.common.limits import usable_cores
from evosim.common.progress import Progress
from evosim.common.validation import check_whole, shown
from evosim.running.clusters import Workforce, connect, sharing_a_worker
from evosim.running.processes import process_pool

Task = TypeVar("Task")
Output = TypeVar("Output")
# A case's number, and a task's number within the case.
Key: TypeAlias = tuple[int, int]

# On Windows, Ctrl-C is seen only when a wait ends. Both must fit in a command's grace.
_SECONDS_TO_WAIT, _SECONDS_TO_STOP = 0.2, 0.8
# A queue this long makes an adaptive cluster grow.
_LEAST_TASKS_AT_ONCE = 64
# A process takes as long to start as this many small tasks.
_TASKS_PER_PROCESS = 16


@dataclass(frozen=True)
class Scheduler:
    """Hands tasks to an executor, a few at a time. `open_scheduler` makes one."""

    executor: Executor
    # How many tasks are handed out at a time. With None, that follows the workers.
    limit: int | None
    # Whether the workers are this process's threads, so that tasks can call back.
    local: bool
    shows_progress: bool
    # Set on an interrupt, for local tasks that can end early.
    stopping: threading.Event = field(default_factory=threading.Event)
    workforce: Workforce | None = None

    @property
    def at_once(self) -> int:
        """How many tasks to have handed out now."""
        threads = self.workforce.threads if self.workforce else 0
        return self.limit or max(_LEAST_TASKS_AT_ONCE, 2 * threads)

    def limited_to(self, workers: int) -> "Scheduler":
        """A copy that uses at most so many threads. Workers elsewhere are not limited."""
        return replace(self, limit=workers) if self.local else self

    @contextlib.contextmanager
    def in_processes(self, tasks: int) -> Iterator["Scheduler"]:
        """A scheduler for tasks that spend much of their time in Python, where threads take turns.

        It has processes in place of this one's threads, if the tasks are enough to be worth it.
        """
        count = min(self.at_once, tasks // _TASKS_PER_PROCESS)
        if not self.local or count < 2 or multiprocessing.current_process().daemon:
            yield self
            return
        with process_pool(count) as pool:
            yield replace(self, executor=pool, limit=2 * count, local=False)

    def map(
        self, work: Callable[[Task], Output], tasks: Sequence[Task], *, unit: str = ""
    ) -> list[Output]:
        """Do `work` on each task, and return the outputs in order. The first failure is raised."""
        (outputs,) = self.map_cases(work, [tasks], unit=unit)
        if isinstance(outputs, EvosimError):
            raise outputs
        return outputs

    def map_cases(
        self,
        work: Callable[[Task], Output],
        cases: Sequence[Sequence[Task]],
        *,
        name: str = "",
        unit: str = "",
    ) -> list[list[Output] | EvosimError]:
        """Each case's outputs of `work`, or its failure. With a `unit`, a bar counts the tasks."""
        tasks = {(case, n): task for case, own in enumerate(cases) for n, task in enumerate(own)}
        outputs: dict[Key, Output] = {}
        failures: dict[int, EvosimError] = {}
        counted = bool(unit) and len(tasks) > 1
        # A lone task has no count of its own, but the theory counts the residents that it tries.
        total, unit = (len(tasks), unit) if counted else (None, "residents")
        with Progress(name, total, unit=unit, shown=self.shows_progress) as bar:

            def collect(key: Key, output: Output) -> None:
                outputs[key] = output
                if counted:
                    bar.reach(0, len(outputs))

            # A lone task stays in the caller's thread, where Ctrl-C reaches it.
            alone = self.local and len(tasks) == 1
            scheduler = replace(self, executor=_InlineExecutor()) if alone else self
            scheduler.run(work, tasks.items(), collect, failures)
        return [
            failures.get(case) or [outputs[case, n] for n in range(len(own))]
            for case, own in enumerate(cases)
        ]

    def run(
        self,
        work: Callable[[Task], Output],
        tasks: Iterable[tuple[Key, Task]],
        collect: Callable[[Key, Output], Task | None],
        failures: dict[int, EvosimError],
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Do `work` on each task, and give its output to `collect`, which may return a sequel.

        A case's first failure goes into `failures`, and its other tasks are dropped. `meanwhile` is
        called while the workers are busy, several times a second.
        """
        waiting = deque(tasks)
        running: dict[Future[Output], Key] = {}

        def hand_out() -> None:
            while waiting and len(running) < self.at_once:
                key, task = waiting.popleft()
                if key[0] not in failures:
                    unfinished = len(running) + len(waiting) + 1
                    running[self._submit(work, task, unfinished)] = key

        def take_back(done: Iterable[Future[Output]]) -> None:
            for future in done:
                key = running.pop(future)
                try:
                    output = future.result()
                except Exception as failure:
                    failures.setdefault(key[0], _as_error(failure))
                    continue
                if (sequel := collect(key, output)) is not None:
                    waiting.appendleft((key, sequel))

        try:
            hand_out()
            while running:
                take_back(wait(running, _SECONDS_TO_WAIT, FIRST_COMPLETED).done)
                hand_out()
                meanwhile()
                if self.workforce and running:
                    self.workforce.warn_if_absent()
        except BaseException:
            self.stopping.set()
            take_back(wait(running, _SECONDS_TO_STOP if self.local else 0).done)
            for future in running:
                future.cancel()
            raise

    def _submit(
        self, work: Callable[[Task], Output], task: Task, unfinished: int
    ) -> Future[Output]:
        workers = max(self.workforce.workers, 1) if self.workforce else 1
        together = math.ceil(min(unfinished, self.limit or unfinished) / workers)
        try:
            return self.executor.submit(_on_worker, evosim.__version__, work, (task, together))
        except Exception as failure:
            refused: Future[Output] = Future()
            refused.set_exception(EvosimError(f"The workers take no more tasks ({failure})."))
            return refused


class _InlineExecutor(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future:
        future: Future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as failure:
            future.set_exception(failure)
        return future


def _on_worker(version: str, work: Callable[[Task], Output], order: tuple[Task, int]) -> Output:
    """Do a task, given with the number of tasks that each worker can expect at a time.

    Every release takes these three arguments, so that any worker can say that it is another.
    """
    if version != evosim.__version__:
        raise EvosimError(
            f"A worker has evosim {evosim.__version__}, but the run has {version}. "
            "Install the same version everywhere."
        )
    task, together = order
    with sharing_a_worker(together):
        return work(task)


def _as_error(failure: Exception) -> EvosimError:
    if isinstance(failure, EvosimError):
        return failure
    if isinstance(failure, CancelledError):
        return EvosimError(
            "The workers dropped its task, as when a cluster restarts or shuts down."
        )
    if isinstance(failure, MemoryError):
        return EvosimError(
            "Memory ran out. Use fewer workers, or fewer individuals, records or stages."
        )
    error = EvosimError(f"{type(failure).__name__}: {failure}")
    error.__cause__ = failure
    return error


def read_workers(workers: int | None) -> int:
    """The number of workers: that given, or else the cores that this process may use."""
    return usable_cores() if workers is None else check_whole("workers", workers, least=1)


@contextlib.contextmanager
def open_scheduler(
    executor: Any = None, workers: int | None = None, *, progress: bool = False
) -> Iterator[Scheduler]:
    """A scheduler on threads, or on `executor`: a standard one, or a Dask client or address."""
    count = read_workers(workers)
    with contextlib.ExitStack() as stack:
        if executor is None:
            # Threads suffice, since compiled code releases the interpreter's lock.
            threads = ThreadPoolExecutor(count)
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            yield Scheduler(threads, count, local=True, shows_progress=progress)
            return
        if isinstance(executor, str):
            executor = stack.enter_context(connect(executor))
        workforce = None
        if hasattr(executor, "get_executor"):
            workforce = stack.enter_context(Workforce(executor).counted())
            executor = executor.get_executor(pure=False)
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "Sending large graph")
        if not hasattr(executor, "submit"):
            raise InputError(
                f"executor is {shown(executor)}. Give a concurrent.futures executor, "
                "a Dask client, or a scheduler's address."
            )
        yield Scheduler(
            executor, workers, local=False, shows_progress=progress, workforce=workforce
        )
