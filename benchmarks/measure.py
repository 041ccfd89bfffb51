"""What the benchmarks share: timing a command or a kernel, and printing a figure by its target."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import evosim
from evosim.scenario.scenario import Scenario
from evosim.simulation.simulation import Simulation

HERE = Path(__file__).resolve().parent
SCENARIOS = HERE.parent / "scenarios"
REPEATS = 3
FIRST_RELEASE = "99d654d"


class Cost(NamedTuple):
    seconds: float
    peak_bytes: float


def shipped(name: str, overrides: Mapping[str, Any] | None = None) -> Scenario:
    return evosim.load(SCENARIOS / f"{name}.toml", overrides=overrides)


def sized(size: int, years: int) -> dict[str, Any]:
    """Overrides for a benchmark scenario."""
    return {
        "population.size": size,
        "life_cycle.capacity.values": [size, size / 25],
        "years": years,
    }


def settings(overrides: Mapping[str, Any]) -> list[str]:
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def words_for(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "evosim", *map(str, arguments)]


def _environment(code: Path | None) -> dict[str, str]:
    return os.environ | ({"PYTHONPATH": str(code)} if code else {})


def in_python(
    setup: str, work: list[str], *, code: Path | None = None, rounds: int = REPEATS
) -> list[float]:
    """The least seconds of each statement in `work`, in a new process that has run `setup`."""
    program = (
        "import gc, sys, timeit, warnings, evosim; from evosim.cli.main import main\n"
        f"warnings.simplefilter('ignore')\n{setup}\n"
        "def timed(one): return timeit.timeit(one, 'gc.enable()', number=1, globals=globals())\n"
        f"times = [list(map(timed, {work!r})) for _ in range({rounds})]\n"
        "print('\\n', *map(min, zip(*times)))"
    )
    with tempfile.TemporaryDirectory() as folder:
        ended = subprocess.run(
            [sys.executable, "-c", program],
            cwd=folder,
            env=_environment(code),
            capture_output=True,
            text=True,
        )
    if ended.returncode:
        sys.exit(ended.stderr)
    return list(map(float, ended.stdout.splitlines()[-1].split()))


def run_seconds(
    scenario: Path,
    *options: object,
    workers: int = 1,
    code: Path | None = None,
    rounds: int = REPEATS,
) -> float:
    """The seconds of `evosim run --no-summary`, less its start-up.

    That is the imports, loading compiled code, and what a run of two individuals for a year takes.
    """
    words = ["run", scenario, "--no-summary", "--overwrite", "--workers", workers, *options]
    trivial = ["run", SCENARIOS / "benchmark_haploid.toml", *words[2:6], *settings(sized(2, 1))]
    whole, start_up, first = (
        f"main({list(map(str, one))})" for one in (words, trivial, [*words, "--set", "years=1"])
    )
    times = in_python(f"{first}; {start_up}", [whole, start_up], code=code, rounds=rounds)
    return times[0] - times[1]


def ess_seconds(scenario: Path, code: Path) -> float:
    work = f"evosim.ess({str(scenario)!r})"
    return in_python(work, [work], code=code)[0]


def command(*arguments: object, cold: bool = False, code: Path | None = None) -> Cost:
    """Run evosim, or that in the folder `code`, in an empty folder. `cold` has nothing compiled."""
    # A child's peak memory starts from its parent's, so a small process stands between.
    measuring = (
        "import os, subprocess, sys, time; start = time.perf_counter();"
        "child = subprocess.Popen(sys.argv[1:], stdout=sys.stderr);"
        "_, status, usage = os.wait4(child.pid, 0); child.returncode = 0;"
        "print(status, time.perf_counter() - start, usage.ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        ended = subprocess.run(
            [sys.executable, "-c", measuring, *words_for(*arguments)],
            cwd=folder,
            env=_environment(code) | ({"NUMBA_CACHE_DIR": folder} if cold else {}),
            capture_output=True,
            text=True,
        )
    status, elapsed, peak = map(float, ended.stdout.split())
    if status:
        sys.exit(ended.stderr)
    return Cost(elapsed, peak * (1 if sys.platform == "darwin" else 1024))


def warm(*arguments: object, code: Path | None = None) -> Cost:
    """The best of a few runs; the first compiles if it must."""
    return min(command(*arguments, code=code) for _ in range(REPEATS))


def seconds(work: Callable[[], object], *, repeats: int = 2) -> float:
    """The best of a few calls; the first compiles if it must."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def kernel_rates(scenarios: Mapping[str, Scenario], *, rounds: int = 10) -> dict[str, float]:
    """The best individual-years per CPU second. They take turns, as a machine's speed wanders."""
    rates = dict.fromkeys(scenarios, 0.0)
    for _ in range(rounds):
        for name, scenario in scenarios.items():
            simulation = Simulation(scenario, seed=1, replicate=0)
            simulation.compile()
            start = time.process_time()
            simulation.advance(scenario.settings.years)
            rate = simulation.individual_years / (time.process_time() - start)
            rates[name] = max(rates[name], rate)
    return rates


def unpack(commit: str, folder: Path) -> bool:
    """Put an earlier commit's files in a folder, if git has it."""
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        print(f"Skipped: git cannot give commit {commit} here.")
        return False
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return True


def beside(
    what: str, least: float, old: Path, seconds: Callable[[Path], float], turns: int = 1
) -> float:
    """Report the `old` code's best time over the checkout's, and return the old one."""
    times = [[seconds(code) for code in (old, HERE.parent)] for _ in range(turns)]
    before, now = map(min, zip(*times, strict=True))
    report(f"{what}: {before:.3g} s, now {now:.3g} s", before / now, "times", least=least)
    return before


def report(
    what: str, value: float, unit: str, *, least: float | None = None, most: float | None = None
) -> None:
    target = f"at least {least:g}" if least is not None else f"under {most:g}" if most else ""
    missed = (least is not None and not value >= least) or (most is not None and not value < most)
    print(f"{what:<66}{value:>9.3g} {unit:<8}{target}{'  MISSED' * bool(missed)}", flush=True)
