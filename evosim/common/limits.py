"""The cores and the memory that this process may use, within a container or a cluster's job."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import psutil

_SHARE_TO_USE = 0.8
_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class _Worker(NamedTuple):
    memory_limit: float
    # The tasks that run in it at the same time.
    tasks: int


_worker: ContextVar[_Worker | None] = ContextVar("worker", default=None)


def usable_cores() -> int:
    """The cores that this process may run on, or fewer under a CPU quota."""
    from loky import cpu_count

    # The library sees a container's quota, but not that of a job or a user within the machine.
    cores = cpu_count()
    for group in _control_groups("cpu"):
        first_version = _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        match _words(group / "cpu.max") or first_version:
            case [quota, period] if quota.isdecimal():
                cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def usable_bytes() -> float:
    """Most of the free memory, within the limits of a container, job, worker or `ulimit -v`."""
    process, machine = psutil.Process(), psutil.virtual_memory()
    own = process.memory_info()
    limits = [(machine.total, machine.total - machine.available)]
    limits += [(limit, max(used, own.rss)) for limit, used in _control_group_memory()]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append((limit, own.vms))
    worker = _worker.get() or _Worker(math.inf, 1)
    limits.append((worker.memory_limit, own.rss))
    # Tasks share the limit, not what is free: that already lacks what the other tasks have taken.
    free = min(min(limit - used, limit / worker.tasks) for limit, used in limits)
    return _SHARE_TO_USE * max(free, 0)


@contextlib.contextmanager
def within_worker(memory_limit: float | None, *, tasks: int) -> Iterator[None]:
    """Hold this thread to its share of a worker's memory, which so many `tasks` use at a time."""
    token = _worker.set(_Worker(memory_limit or math.inf, tasks))
    try:
        yield
    finally:
        _worker.reset(token)


def advice_on_sharing() -> str:
    """A sentence to end a refusal with, if other tasks have some of the memory."""
    worker = _worker.get()
    if not worker or worker.tasks == 1:
        return ""
    return f" {worker.tasks} threads share this worker's memory: give it fewer, or more memory."


def _control_group_memory() -> Iterator[tuple[int, int]]:
    """Each limit, and what all the processes under it hold, apart from files that are cached."""
    for group in _control_groups("memory"):
        match _words(group / "memory.max") or _words(group / "memory.limit_in_bytes"):
            case [limit] if limit.isdecimal():
                words = _words(group / "memory.stat")
                held = dict(zip(words[::2], words[1::2], strict=False))
                yield int(limit), int(held.get("anon") or held.get("total_rss") or 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux cgroups, of version 1 or 2, and of those above them.

    SLURM limits a job, and runs its processes some levels below. A container sees only the top.
    """
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = _CONTROL_GROUPS / controller if controllers else _CONTROL_GROUPS
            own = Path(path.lstrip("/"))
            yield from (top / group for group in (own, *own.parents))


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _text(file: Path) -> str:
    """A file's content, or nothing if this system lacks it."""
    try:
        return file.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
