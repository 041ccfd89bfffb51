"""Peak memory of a whole run, beyond that of a tiny one."""

from measure import SCENARIOS, command, report, run_seconds, settings, shipped, sized, warm

import evosim

_LIMITS = {"haploid": 100, "diploid": 400}


def _peak(name: str, overrides: dict) -> float:
    return command(
        "run", SCENARIOS / f"{name}.toml", "--no-summary", *settings(overrides)
    ).peak_bytes


def _egg_bank() -> None:
    """Ten thousand million eggs, beside the benchmark's hundred thousand over as many years."""
    years = settings({"years": shipped("benchmark_egg_bank").settings.years})
    files = [SCENARIOS / f"benchmark_{name}.toml" for name in ("egg_bank", "haploid")]
    lake, usual = (warm("run", file, "--no-summary", "--workers", 1, *years) for file in files)
    report(
        "egg bank: whole peak, over benchmark_haploid",
        lake.peak_bytes / usual.peak_bytes,
        "times",
        most=2,
    )
    report(
        "egg bank: whole command, over benchmark_haploid",
        lake.seconds / usual.seconds,
        "times",
        most=2,
    )
    own, other = (run_seconds(file, *years) for file in files)
    report("egg bank: less its start-up", own, "s")
    report("egg bank: less its start-up, over benchmark_haploid", own / other, "times", most=2)


def measure() -> None:
    _egg_bank()
    for ploidy, limit in _LIMITS.items():
        name, large = f"benchmark_{ploidy}", sized(3_000_000, 30)
        census = evosim.run(shipped(name, large))["population_size"].max()
        each = (_peak(name, large) - _peak(name, sized(100, 30))) / census
        report(f"{ploidy}: for each of the peak census", each, "bytes", most=limit)
        short, long = (_peak(name, sized(100_000, years)) for years in (500, 5000))
        report(f"{ploidy}: whole peak with ten times the years", long / short, "times", most=1.1)
