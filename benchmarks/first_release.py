"""Beside the first release, which is taken from git. Each figure is its time over today's."""

import shutil
import tempfile
import time
from pathlib import Path

from measure import (
    FIRST_RELEASE,
    HERE,
    SCENARIOS,
    beside,
    command,
    ess_seconds,
    in_python,
    report,
    run_seconds,
    unpack,
    warm,
)

_SPEED_CASES = HERE.parents[1] / "shared" / "cases" / "speed"
_VIRAL = SCENARIOS / "viral_latency.toml"
# Each scenario runs for its own years, but in this many replicates.
_REPLICATES = 1


def measure() -> None:
    with tempfile.TemporaryDirectory() as name:
        old, scratch = Path(name) / "old", Path(name)
        if not unpack(FIRST_RELEASE, old):
            return
        _waits(old, scratch)
        _theory(old, scratch)
        for scenario in sorted((old / "scenarios").glob("*.toml")):
            arguments = scenario, "--set", f"replicates={_REPLICATES}"
            beside(
                f"run {scenario.stem}",
                1,
                old,
                lambda code, given=arguments: run_seconds(*given, code=code, rounds=2),
            )


def _waits(old: Path, scratch: Path) -> None:
    readme = "run", SCENARIOS / "bet_hedging.toml"
    beside(
        "the README's first run",
        2,
        old,
        lambda code: command(*readme, cold=True, code=code).seconds,
        2,
    )

    scenario, source = Path(shutil.copy(_VIRAL, scratch)), _VIRAL.with_suffix(".py").read_text()

    def after_an_edit(code: Path) -> float:
        # A new constant each time, so that no cache has it.
        edited = source.replace("max(0.0, 1 -", f"max({time.time() * 1e-30}, 1 -")
        scenario.with_suffix(".py").write_text(edited)
        return command("run", scenario, "--set", "years=20", code=code).seconds

    command("run", _VIRAL, "--set", "years=20", code=HERE.parent)
    beside("an edited life cycle, 20 years", 4, old, after_an_edit, 2)


def _theory(old: Path, scratch: Path) -> None:
    beside(
        "ess viral_latency, the command",
        4,
        old,
        lambda code: warm("ess", _VIRAL, code=code).seconds,
    )
    viral = beside("ess viral_latency, in Python", 4, old, lambda code: ess_seconds(_VIRAL, code))
    if _SPEED_CASES.exists():
        cases = Path(
            shutil.copytree(_SPEED_CASES, scratch / "speed", copy_function=shutil.copyfile)
        )
        classes = cases / "size_classes.py"
        classes.write_text(classes.read_text().replace("N = 40", "N = 100"))
        for what, name in (("100 size classes", "size_classes"), ("200 ages", "ages")):
            report(
                f"ess on {what}", ess_seconds(cases / f"{name}.toml", HERE.parent), "s", most=viral
            )
    else:
        print(f"Skipped: {_SPEED_CASES} is absent; it is not distributed with evosim.")
    setup = (
        f"sys.path.append({str(HERE)!r}); from theory import factorial\n"
        f"evosim.ess(effort := evosim.load({str(SCENARIOS / 'effort.toml')!r}))"
    )
    study = ["evosim.ess(factorial(effort), standard_error=0.003)"]
    beside("700 effort ESSs", 2, old, lambda code: in_python(setup, study, code=code, rounds=1)[0])
