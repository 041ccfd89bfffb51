"""Limits on memory and cores, with Linux's cgroups laid out as SLURM, systemd and Docker do."""

import os
from types import SimpleNamespace

import psutil
import pytest
from builders import small

import evosim
from evosim.common import limits
from evosim.running.scheduler import read_workers

GB = 10**9
UNLIMITED = 9223372036854771712
JOB_1, JOB_2 = "slurm/uid_7/job_9", "system.slice/slurmstepd.scope/job_9"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sets the cgroups of a process that holds 1 GB, on 64 cores with 400 of 500 GB free."""
    memory = SimpleNamespace(total=500 * GB, available=400 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=GB, vms=GB))
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_CONTROL_GROUPS", tmp_path)

    def lay_out(membership, files):
        for name, content in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return lay_out


LAYOUTS = {
    "SLURM, version 1": (
        f"7:cpu,cpuacct:/\n4:memory:/{JOB_1}/step_0/task_0\n0::/",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            f"memory/{JOB_1}/memory.limit_in_bytes": 4 * GB,
            f"memory/{JOB_1}/step_0/task_0/memory.limit_in_bytes": UNLIMITED,
        },
    ),
    "SLURM, version 2": (
        f"0::/{JOB_2}/step_0/user/task_0",
        {f"{JOB_2}/memory.max": 4 * GB, f"{JOB_2}/step_0/user/task_0/memory.max": "max"},
    ),
    "Docker, version 1": ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 4 * GB}),
    "Docker, version 2": ("0::/", {"memory.max": 4 * GB}),
    "others in the job, version 1": (
        f"4:memory:/{JOB_1}",
        {
            f"memory/{JOB_1}/memory.limit_in_bytes": 9 * GB,
            f"memory/{JOB_1}/memory.stat": f"rss 0\ntotal_cache {2 * GB}\ntotal_rss {6 * GB}",
        },
    ),
    "others in the job, version 2": (
        f"0::/{JOB_2}",
        {f"{JOB_2}/memory.max": 9 * GB, f"{JOB_2}/memory.stat": f"anon {6 * GB}\nfile {2 * GB}"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_memory_limit_is_found(machine, layout):
    machine(*LAYOUTS[layout])
    assert limits.usable_bytes() == pytest.approx(0.8 * 3 * GB)


def test_a_system_without_cgroups_has_its_free_memory_and_cores(machine):
    assert (limits.usable_bytes(), read_workers(None)) == (0.8 * 400 * GB, 64)


def test_a_run_too_large_for_its_job_is_refused(machine):
    machine(*LAYOUTS["SLURM, version 1"])
    with pytest.raises(evosim.InputError, match="memory holds about"):
        evosim.run(small(genetics={"ploidy": 2, "loci": 100}, population__size=10**7))


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/user/session", {"user/cpu.max": "250000 100000", "user/session/cpu.max": "max 1"}, 3),
        (
            "3:cpuset:/other\n2:cpu,cpuacct:/job/step",
            {
                "cpu/job/cpu.cfs_quota_us": 50000,
                "cpu/job/cpu.cfs_period_us": 100000,
                "cpu/job/step/cpu.cfs_quota_us": -1,
                "cpu/job/step/cpu.cfs_period_us": 100000,
            },
            1,
        ),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
    ],
)
def test_a_cpu_quota_limits_the_workers(machine, membership, files, cores):
    machine(membership, files)
    assert read_workers(None) == cores


def test_workers_keep_to_the_cores_that_a_job_is_bound_to(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    assert read_workers(None) == 1


@pytest.mark.parametrize(("limit", "share"), [(32 * GB, 2 * GB), (None, 500 * GB / 16)])
def test_the_threads_of_a_worker_share_its_memory(machine, limit, share):
    with limits.within_worker(limit, tasks=16):
        assert limits.usable_bytes() == pytest.approx(0.8 * share)
    assert limits.usable_bytes() == 0.8 * 400 * GB
