"""A cluster's workers come late, leave early and share memory, and its disks may have no locks."""

import errno
import os
import shutil
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Future

import pytest
from builders import small

import evosim
from evosim.common.limits import usable_bytes
from evosim.running import clusters
from evosim.running.scheduler import open_scheduler


class Queue:
    """Stands for a Dask client, whose tasks wait until the test finishes them."""

    def __init__(self):
        self.workers, self.tasks = {}, []

    def nthreads(self):
        return self.workers

    def get_executor(self, pure):
        return self

    def submit(self, *_):
        self.tasks.append(Future())
        return self.tasks[-1]


class Enough(Exception):
    pass


def watch(queue, script, **options):
    """Share out 1,000 tasks. Between waits the generator `script` goes on, until it ends."""
    deadline = time.monotonic() + 60

    def meanwhile():
        assert time.monotonic() < deadline
        if next(script, Enough):
            raise Enough

    with open_scheduler(queue, **options) as scheduler, pytest.raises(Enough):
        tasks = [((0, number), number) for number in range(1000)]
        scheduler.run(abs, tasks, lambda *_: None, {}, meanwhile)


@pytest.fixture
def queue(monkeypatch):
    monkeypatch.setattr(clusters, "_SECONDS_BETWEEN_COUNTS", 0.001)
    monkeypatch.setattr("evosim.running.scheduler._SECONDS_TO_WAIT", 0.001)
    return Queue()


def test_tasks_in_flight_follow_workers_that_arrive_late(queue):
    def script():
        assert len(queue.tasks) == 64
        queue.workers = dict.fromkeys(range(10), 16)
        while len(queue.tasks) == 64:
            yield
        yield

    watch(queue, script())
    assert len(queue.tasks) == 320


def test_workers_still_limits_the_tasks_of_a_cluster(queue):
    queue.workers = dict.fromkeys(range(10), 16)
    watch(queue, iter(()), workers=5)
    assert len(queue.tasks) == 5


def test_tasks_that_go_to_separate_workers_share_no_memory(queue):
    queue.workers, orders = dict.fromkeys(range(10), 16), []
    with open_scheduler(queue) as scheduler:
        queue.submit = lambda *words: orders.append(words[-1])
        for unfinished in (10, 11):
            scheduler._submit(abs, 0, unfinished)
    assert [together for _, together in orders] == [1, 2]


def test_each_time_that_all_workers_are_gone_is_mentioned_once(queue, monkeypatch):
    monkeypatch.setattr(clusters, "_SECONDS_UNTIL_MISSED", 0)
    counted = threading.Semaphore(0)
    queue.workers, queue.nthreads = {"a": 4}, lambda: (counted.release(), queue.workers)[1]

    def script():
        for workers, warnings_so_far in (({"a": 4}, 0), ({}, 1), ({"b": 4}, 1), ({}, 2)):
            queue.workers = workers
            while counted.acquire(blocking=False):
                pass
            for _ in range(5):
                assert counted.acquire(timeout=60)
                yield
            assert len(said) == warnings_so_far

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        watch(queue, script())
    assert "no workers since" in str(said[0].message) and "--resume" in str(said[0].message)


def test_the_threads_of_a_dask_worker_share_its_limit():
    from distributed import Client

    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    worker = {"n_workers": 1, "threads_per_worker": 100, "memory_limit": "5GB"}
    with Client(**settings, **worker, processes=False) as client:
        with open_scheduler(client) as scheduler:
            shares = scheduler.map(lambda _: usable_bytes(), range(50))
            (alone,) = scheduler.map(lambda _: usable_bytes(), [0])
        assert shares == [pytest.approx(0.8 * 5e9 / 50)] * 50 and 2e8 < alone < 0.8 * 5e9
        large = small(genetics={"ploidy": 2, "loci": 100}, population__size=10**5, replicates=60)
        with pytest.raises(evosim.InputError, match="60 threads share this worker's memory"):
            evosim.run(large.replace({"record.final_population": False}), executor=client)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("answer", ["ENOLCK", "ENOTSUP", "ENOSYS"])
def test_a_run_is_stored_and_extended_on_a_disk_without_locks(tmp_path, monkeypatch, answer):
    fcntl = pytest.importorskip("fcntl", reason="Windows locks files in another way")

    def refuse(*_):
        raise OSError(getattr(errno, answer), os.strerror(getattr(errno, answer)))

    monkeypatch.setattr(fcntl, "flock", refuse)
    # As a job that was killed on another node leaves it.
    (folder := tmp_path / "r.h5.checkpoints").mkdir()
    (folder / "lock").write_text("1\nanother-node\n")
    evosim.run(small(), tmp_path / "r.h5")
    evosim.run(small(years=41), tmp_path / "r.h5", resume=True)
    assert evosim.open(tmp_path / "r.h5")["year"][-1] == 41
    assert [path.name for path in tmp_path.iterdir()] == ["r.h5"]


NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs cc and Linux")
def test_hdf5_needs_no_locks_either(tmp_path):
    """HDF5 locks from C, so here the C library's own function is replaced."""
    compiling = ["cc", "-shared", "-fPIC", "-x", "c", "-o", tmp_path / "no_locks.so", "-"]
    subprocess.run(compiling, input=NO_LOCKS.encode(), check=True)
    evosim.run(small(), tmp_path / "r.h5")

    def status(*words):
        environment = os.environ | {"LD_PRELOAD": str(tmp_path / "no_locks.so")}
        return subprocess.call([sys.executable, *words], cwd=tmp_path, env=environment)

    assert status("-c", "import h5py; h5py.File('r.h5')") == 1
    assert status("-m", "evosim", "run", "r.h5", "--resume", "--set", "years=41") == 0
    assert status("-m", "evosim", "run", "r.h5", "--set", "population.from=r.h5") == 0
    assert status("-m", "evosim", "compare", "r.h5") == 0
