"""Competition kernels: how the time of a compiled year grows with the population."""

from itertools import pairwise

from measure import HERE, kernel_rates, report

import evosim
from evosim.scenario.scenario import Scenario

_SIZES = (10**4, 10**5, 10**6)
_KINDS = {"one trait": "Niche", "two traits": "TwoNiches"}
# Nearly every individual differs from the others, which is a kernel's worst case.
_TRAIT = {"initial": 0, "initial_sd": 0.3, "mutation_rate": 0.2, "mutation_sd": 0.02}


def measure() -> None:
    for traits, kind in _KINDS.items():
        for ploidy, who in ((1, "haploids"), (2, "diploids")):
            scenarios = {f"{size:,}": _scenario(kind, ploidy, size) for size in _SIZES}
            rates = kernel_rates(scenarios, rounds=3)
            report(f"{traits}, 100,000 {who}", rates["100,000"] / 1e6, "M/s")
            for few, many in pairwise(rates):
                growth = 10 * rates[few] / rates[many]
                report(f"  time for {many} over {few}", growth, "times", most=12)


def _scenario(kind: str, ploidy: int, size: int) -> Scenario:
    return evosim.load(
        {
            "years": 10,
            "life_cycle": {"kind": f"{HERE / 'niches.py'}:{kind}", "capacity": size, "width": 0.5},
            "population": {"size": size},
            "genetics": {"ploidy": ploidy},
            "traits": {"x": _TRAIT, "y": _TRAIT},
        }
    )
