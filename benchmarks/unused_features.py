"""Plain scenarios, beside commits that lacked features which they do not use: then over now."""

import tempfile
from functools import partial
from pathlib import Path

from measure import SCENARIOS, beside, command, ess_seconds, run_seconds, settings, sized, unpack

_BEFORE = {"seasons, kernels or cues": "eac74ca", "genealogies": "dba5a74"}
# Each runs for these years, in one replicate.
_RUNS = {
    "benchmark_haploid": 10_000,
    "benchmark_diploid": 300,
    "bet_hedging": 10_000,
    "bet_hedging_diploid": 3000,
    "copepod": 5000,
    "effort": 5000,
}
_PREDICTIONS = ("bet_hedging", "effort", "copepod", "viral_latency")
_TURNS = 2


def measure() -> None:
    for features, commit in _BEFORE.items():
        print(f"Without {features}:")
        _beside(commit)


def _beside(commit: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        if not unpack(commit, old := Path(name)):
            return
        for scenario, years in _RUNS.items():
            beside(f"run {scenario}", 1, old, partial(_run, scenario, years), _TURNS)
        beside("run 1,000 haploids", 1, old, _few, _TURNS)
        for scenario in _PREDICTIONS:
            timed = partial(ess_seconds, SCENARIOS / f"{scenario}.toml")
            beside(f"ess {scenario}", 1, old, timed, _TURNS)
        beside("the README's first run", 1, old, _first_run, _TURNS)


def _run(scenario: str, years: int, code: Path) -> float:
    options = "--set", "replicates=1", "--set", f"years={years}"
    return run_seconds(SCENARIOS / f"{scenario}.toml", *options, code=code, rounds=5)


def _few(code: Path) -> float:
    options = settings(sized(1000, 50_000))
    return run_seconds(SCENARIOS / "benchmark_haploid.toml", *options, code=code, rounds=5)


def _first_run(code: Path) -> float:
    return command("run", SCENARIOS / "bet_hedging.toml", cold=True, code=code).seconds
