"""Whole commands, from start to exit."""

import signal
import subprocess
import tempfile
import time

from measure import SCENARIOS, command, report, settings, sized, warm, words_for

_BANK = SCENARIOS / "bet_hedging.toml"


def measure() -> None:
    cold = command("run", _BANK, cold=True)
    report("run bet_hedging, nothing compiled", cold.seconds, "s", most=60)
    report("run bet_hedging, nothing compiled: memory", cold.peak_bytes / 1e9, "GB", most=1)
    report("run bet_hedging", warm("run", _BANK).seconds, "s")
    report("ess bet_hedging", warm("ess", _BANK).seconds, "s", most=10)
    report("--help", warm("--help").seconds, "s", most=0.5)
    trivial = settings({"years": 1, "replicates": 1})
    report(
        "a trivial run --no-summary",
        warm("run", _BANK, "--no-summary", *trivial).seconds,
        "s",
        most=2,
    )
    long = ["run", _BANK, "--no-summary", *settings({"years": 30_000, "record_every": 10})]
    one, two = (warm(*long, "--workers", workers).seconds for workers in (1, 2))
    report("replicates on two cores, over one", one / two, "times", least=1.7)
    contest = ["--resident", "hatching_fraction=0.9", "--mutant", "hatching_fraction=0.5"]
    for ploidy in (1, 2):
        invade = warm("invade", _BANK, *contest, "--set", f"genetics.ploidy={ploidy}")
        report(f"invade bet_hedging, ploidy {ploidy}", invade.seconds, "s")
    for ploidy in (1, 2):
        small = {
            "population.size": 200,
            "life_cycle.capacity": 104,
            "years": 10**6,
            "genetics.ploidy": ploidy,
        }
        neutral = ["--resident", "hatching_fraction=0.4", "--mutant", "hatching_fraction=0.4"]
        words = ["fixation", _BANK, *settings(small), *neutral, "--frequency", 0.5, "--trials"]
        command(*words, 1)
        report(
            f"10,000 neutral fixations from 0.5 among 200, ploidy {ploidy}",
            command(*words, 10_000).seconds,
            "s",
            most=30,
        )
    report(
        "from Ctrl-C to exit, at worst", max(map(_seconds_to_stop, (0.5, 1, 2, 5, 10))), "s", most=2
    )


def _seconds_to_stop(after: float) -> float:
    words = words_for("run", SCENARIOS / "benchmark_diploid.toml", *settings(sized(10**7, 1000)))
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL) as process,
    ):
        time.sleep(after)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait()
        return time.perf_counter() - start
