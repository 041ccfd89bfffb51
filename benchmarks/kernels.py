"""The compiled year, in individual-years per CPU second."""

from measure import (
    HERE,
    SCENARIOS,
    kernel_rates,
    report,
    run_seconds,
    seconds,
    settings,
    shipped,
    sized,
)

import evosim

# As many individuals as the seed bank's benchmark, and its mutation rate.
_ALIKE = {
    "copepod": {"life_cycle.capacity": 40_000},
    "effort": {"life_cycle.crowding": 3e-5},
    "perennial": {"life_cycle.capacity.values": [100_000, 4000]},
}
_MUTATION_RATE = "traits.hatching_fraction.mutation_rate"
_SIZES = {"300": sized(300, 30_000), "10 million": sized(10**7, 30)}


def measure() -> None:
    _kinds()
    for ploidy in ("haploid", "diploid"):
        scenarios = {size: shipped(f"benchmark_{ploidy}", own) for size, own in _SIZES.items()}
        rates = kernel_rates(scenarios | {"usual": shipped(f"benchmark_{ploidy}")}, rounds=3)
        for size in _SIZES:
            report(
                f"{ploidy}, {size} individuals, over 100,000",
                rates[size] / rates["usual"],
                "times",
                least=0.5 if ploidy == "diploid" else None,
            )
    _options()
    _threads()


def _threads() -> None:
    million = [SCENARIOS / "benchmark_diploid.toml", *settings(sized(10**6, 200))]
    one, two = (run_seconds(*million, workers=workers, rounds=2) for workers in (1, 2))
    report("a million diploids, two threads over one", one / two, "times", least=1.5)


def _kinds() -> None:
    """Clones' cost follows their genotypes, so only diploids can be held to a common rate."""
    own = {"life_cycle.kind": f"{HERE.parent}/tests/own/seed_bank_copy.py:SeedBankCopy"}
    clones = {"seed_bank": shipped("benchmark_haploid")}
    diploids = {
        "seed_bank": shipped("benchmark_diploid"),
        "a user's copy of seed_bank": shipped("benchmark_diploid", own),
    }
    for name, sizes in _ALIKE.items():
        clones[f"{name}.toml"] = as_shipped = shipped(name, {"years": 500})
        mutation = {f"traits.{trait}.mutation_rate": 0.001 for trait in as_shipped.free_traits}
        alike = as_shipped.replace(sizes | mutation | {"population.size": 100_000, "years": 200})
        clones[f"{name} at the benchmark's size and mutation"] = alike
        diploids[name] = alike.replace({"genetics.ploidy": 2, "genetics.loci": 10, "years": 100})
    for name, rate in kernel_rates(clones).items():
        report(f"haploid {name}", rate / 1e6, "M/s")
    rates = kernel_rates(diploids, rounds=3)
    usual = rates.pop("seed_bank")
    for name, rate in rates.items():
        least = 0.8 if "copy" in name else 1 / 3
        report(f"diploid {name}, over seed_bank", rate / usual, "times", least=least)
    _mutation()


def _mutation() -> None:
    rates = kernel_rates(
        {
            str(rate): shipped("benchmark_haploid", {_MUTATION_RATE: rate})
            for rate in (0.01, 0.1, 1)
        },
        rounds=3,
    )
    for name, rate in rates.items():
        report(f"haploid seed_bank at a mutation rate of {name}", rate / 1e6, "M/s")


def _options() -> None:
    """The kernel holds no code for options that are off. What they add to a run is its records."""
    for ploidy in ("haploid", "diploid"):
        usual = shipped(f"benchmark_{ploidy}", {"years": 1000})
        bare = usual.replace({"record.genetics_every": 1000})
        times = [
            [seconds(lambda one=one: evosim.run(one), repeats=1) for one in (usual, bare)]
            for _ in range(8)
        ]  # type: ignore[misc]
        with_records, without = map(min, zip(*times, strict=True))
        report(
            f"{ploidy}: cost of the genetic records, options off",
            100 * (with_records / without - 1),
            "%",
            most=5,
        )
    plain = shipped("benchmark_diploid")
    rates = kernel_rates(
        {"plain": plain, "linked": plain.replace({"genetics.recombination": 0.1})}, rounds=3
    )
    report("diploid with a linkage map, over without", rates["linked"] / rates["plain"], "times")
