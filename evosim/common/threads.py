"""Use the machine's cores for compiled work, which releases the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from evosim.common.progress import Progress
from evosim.common.validation import check_whole

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def read_workers(workers: int | None) -> int:
    if workers is not None:
        return check_whole("workers", workers, least=1)
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return len(cores) or os.cpu_count() or 1


def in_threads(
    work: Callable[[Task], Answer],
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    bar: str | None = None,
) -> list[Answer]:
    """`bar` names the tasks on a progress bar."""
    answers: list[Answer] = []
    pool = ThreadPoolExecutor(read_workers(workers))
    try:
        with Progress("", len(tasks), unit=bar or "", shown=bool(bar)) as progress:
            for answer in pool.map(work, tasks):
                answers.append(answer)
                progress.reach(0, len(answers))
    finally:
        pool.shutdown(cancel_futures=True)
    return answers
