"""Small seeded runs and predictions, whose stored outputs show when a change moves any number.

It detects change, and says nothing of correctness. Last bits depend on the processor, so on a new
machine refresh before making a change, and compare after it.

    python tests/baseline/baseline.py             lists the outputs that differ in any bit
    python tests/baseline/baseline.py --refresh   stores the new ones, after a deliberate change
"""

import argparse
import hashlib
import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import evosim

STORED = Path(__file__).with_name("baseline.json")
SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"

# A shipped scenario of each kind, scaled down to a few hundred individuals.
KINDS = {
    "seed_bank": ("bet_hedging", {"life_cycle.capacity.values": [600, 24]}),
    "diapause": ("copepod", {"life_cycle.capacity": 300}),
    "effort": ("effort", {"life_cycle.crowding": 3e-3}),
    "perennial": ("perennial", {"life_cycle.capacity.values": [600, 24]}),
    "matrix": ("buffering_down", {"population.ceiling": 300, "record_every": 1}),
    "own": ("viral_latency", {"population.ceiling": 300}),
}
DIPLOID = {"genetics.ploidy": 2, "genetics.loci": 3}
GENETIC_OPTIONS = DIPLOID | {
    "genetics.sexes": "separate",
    "genetics.fathers": "even",
    "genetics.dominance": 0.7,
    "genetics.recombination": 0.1,
    "traits.hatching_fraction.environmental_sd": 0.02,
}
MUTANT = {"resident": {"hatching_fraction": 0.8}, "mutant": {"hatching_fraction": 0.6}}


def scenario(kind, changes=None):
    name, smaller = KINDS[kind]
    short = {"seed": 7, "years": 30, "replicates": 2, "population.size": 300}
    return evosim.load(SCENARIOS / f"{name}.toml", overrides=short | smaller | (changes or {}))


def digest(values):
    """Every bit of an array, and a sum weighted by position, which rounding hardly moves."""
    flat = np.nan_to_num(values.astype(float).ravel())
    return {
        "shape": str(values.shape),
        "sha256": hashlib.sha256(flat.tobytes()).hexdigest()[:16],
        "weighted_sum": float(np.abs(flat) @ np.linspace(1, 2, len(flat))),
    }


def run(kind, changes=None):
    variables = evosim.run(scenario(kind, changes)).data.data_vars
    return {name: digest(variable.values) for name, variable in variables.items()}


def ess(kind):
    return evosim.ess(scenario(kind), standard_error=0.02).to_dict()


def summary(kind):
    return evosim.summarise(scenario(kind)).to_dict()


def comparison():
    return evosim.compare(evosim.run(scenario("seed_bank"))).to_dict()


def fixation(changes=None):
    longer = scenario("seed_bank", {"years": 400} | (changes or {}))
    return evosim.fixation(longer, **MUTANT, frequency=0.05, trials=30).to_dict()


def invasibility():
    return evosim.pip(scenario("seed_bank"), size=4).to_dict()


def demography():
    rates = evosim.demography.read_rates(
        SCENARIOS / "plant_rates.csv",
        structure=SCENARIOS / "plant_structure.csv",
        correlations=SCENARIOS / "plant_correlations.csv",
    )
    return evosim.demography.analyse(rates, years=2000, seed=7).to_dict()


CASES = {
    **{f"run {kind} haploid": partial(run, kind) for kind in KINDS},
    **{f"run {kind} diploid": partial(run, kind, DIPLOID) for kind in KINDS},
    "run with genetic options": partial(run, "seed_bank", GENETIC_OPTIONS),
    "run agents haploid": partial(run, "effort", {"engine": "agents", "years": 8}),
    "run agents diploid": partial(run, "seed_bank", {"engine": "agents", "years": 8} | DIPLOID),
    "run matrix with correlations": partial(
        run, "matrix", {"life_cycle.correlations": "plant_correlations.csv"}
    ),
    **{f"ess {kind}": partial(ess, kind) for kind in KINDS},
    **{f"summary {kind}": partial(summary, kind) for kind in KINDS},
    "comparison": comparison,
    "fixation haploid": fixation,
    "fixation diploid": partial(fixation, DIPLOID),
    "invasibility": invasibility,
    "demography": demography,
}


def leaves(document, path=""):
    if not isinstance(document, dict | list):
        yield path, document
        return
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        yield from leaves(value, f"{path}.{key}" if path else str(key))


def outputs(case):
    """Each number or text that a case gives, by its dotted path."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", evosim.EvosimWarning)
        return dict(leaves(CASES[case]()))


def stored():
    return json.loads(STORED.read_text("utf-8"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--refresh", action="store_true", help="store the present outputs")
    refresh, now = parser.parse_args().refresh, {case: outputs(case) for case in CASES}
    before = stored() if STORED.exists() else {}
    changed = [
        f"{case}: {path} was {old.get(path)}, and is {new.get(path)}"
        for case in before | now
        for old, new in [(before.get(case, {}), now.get(case, {}))]
        for path in old | new
        if old.get(path) != new.get(path)
    ]
    print(*changed, f"{len(changed)} of {sum(map(len, now.values()))} outputs differ.", sep="\n")
    if refresh:
        STORED.write_text(json.dumps(now, indent=1) + "\n", "utf-8")
    return bool(changed) and not refresh


if __name__ == "__main__":
    sys.exit(main())
