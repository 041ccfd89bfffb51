"""Ctrl-C at an awkward moment ends a command or a script with one line, and leaves no process."""

import ast
import concurrent.futures
import contextlib
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import Future

import psutil
import pytest
from builders import SCENARIOS

from evosim.cli import interrupts
from evosim.running import scheduler

SCRIPT = SCENARIOS / "bet_hedging_chapter" / "dormancy.py"
MANY_CASES = f"sweep.life_cycle.dormant_survival={[n / 1000 for n in range(500, 900)]}"
STARTS = {
    "evosim": "from evosim.cli.main import main; main()",
    "python -m evosim": "runpy.run_module('evosim', run_name='__main__')",
    "a script": f"sys.argv = [{str(SCRIPT)!r}]; sys.path[0] = {str(SCRIPT.parent)!r}\n"
    "runpy.run_path(sys.argv[0], run_name='__main__')",
}
# Presses Ctrl-C as a module is first looked for.
INTERRUPTED_IMPORT = """
import runpy, signal, sys

class Keyboard:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            {press}()

def plainly():
    signal.raise_signal(signal.SIGINT)

def in_a_library():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("as NumPy reports it") from None

class in_a_finalizer:
    def __del__(self):
        plainly()

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Keyboard())
{start}
"""


@pytest.mark.parametrize(
    ("start", "module", "press"),
    [
        ("evosim", "click", "plainly"),
        ("python -m evosim", "click", "plainly"),
        ("evosim", "numpy", "in_a_library"),
        ("a script", "numpy", "plainly"),
        ("a script", "numpy", "in_a_library"),
        ("a script", "numpy", "in_a_finalizer"),
        pytest.param("evosim", "numpy", "in_a_finalizer", marks=pytest.mark.slow),
    ],
)
def test_ctrl_c_during_an_import_prints_one_word(tmp_path, start, module, press):
    code = INTERRUPTED_IMPORT.format(module=module, press=press, start=STARTS[start])
    words = [sys.executable, "-c", code, "ess", SCENARIOS / "cohen.toml"]
    ended = subprocess.run(words, cwd=tmp_path, capture_output=True)
    assert (ended.returncode, ended.stderr.split()) == (130, [b"Stopped."])


def test_every_script_sees_to_ctrl_c_before_its_other_imports():
    for path in SCENARIOS.glob("*/*.py"):
        if "script.main(" in (source := path.read_text("utf-8")):
            _, first, *_ = ast.parse(source).body
            assert first.module.partition(".")[0] == "common", path.name
            assert "common.startup" in path.with_name("common.py").read_text("utf-8")


def test_waits_that_ctrl_c_cannot_break_leave_time_to_save(monkeypatch):
    """On Windows a wait for a lock runs to its end, and only then is the interrupt raised."""
    waited = []

    def wait(futures, timeout, *_):
        waited.append(timeout)
        if len(waited) == 1:
            raise KeyboardInterrupt
        return concurrent.futures.wait(futures, 0)

    class Busy:
        def submit(self, *_):
            return Future()

    monkeypatch.setattr(scheduler, "wait", wait)
    with pytest.raises(KeyboardInterrupt):
        scheduler.Scheduler(Busy(), 2, local=True, shows_progress=False).map(abs, [1, 2])
    assert sum(waited) <= interrupts._SECONDS_OF_GRACE - 0.4


IN_A_POOL = """
import os, sys
from evosim.running.processes import process_pool

with process_pool(1) as pool:
    print(pool.submit(os.getpid).result(), flush=True)
    sys.stdin.read()
    os._exit(1)
"""
AS_A_PROCESS_STARTS = """
import os, psutil, signal, sys

# As on Windows, it never changes.
os.getppid = psutil.Process().ppid().__int__
if "loky.backend.popen_loky_posix" in sys.orig_argv:
    signal.raise_signal(signal.SIGINT)
"""


def test_a_worker_outlasts_ctrl_c_as_it_starts_and_ends_quietly_with_its_parent(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(AS_A_PROCESS_STARTS)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", IN_A_POOL], env=environment, **pipes) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        try:
            # The worker holds the same pipe, which so ends when the worker does.
            assert parent.communicate(timeout=60)[1] == b""
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize(
    "words",
    [
        ["-m", "evosim", "run", SCENARIOS / "bet_hedging.toml", "--set", "years=100000"],
        ["-m", "evosim", "ess", SCENARIOS / "cohen.toml", "--workers", "2", "--set", MANY_CASES],
        [SCRIPT],
    ],
    ids=["run", "worker processes", "script"],
)
def test_ctrl_c_for_all_processes_at_any_early_moment_prints_no_traceback(tmp_path, words):
    chance = random.Random(1)
    for trial in range(25):
        (folder := tmp_path / str(trial)).mkdir()
        with subprocess.Popen(
            [sys.executable, *words], cwd=folder, stderr=subprocess.PIPE, start_new_session=True
        ) as process:
            # Python's own start, before any line of ours, takes less work than this.
            while sum(psutil.Process(process.pid).cpu_times()[:2]) < 0.1:
                time.sleep(0.005)
            time.sleep(chance.uniform(0, 3))
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate(timeout=60)[1].decode()
        assert process.returncode == 130 and "Traceback" not in said and "leaked" not in said, said
