"""The benchmark scenarios on islands: beside SLiM, beside one patch, and with more patches."""

import shutil
import subprocess
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from cross_check import traces
from measure import HERE, REPEATS, SCENARIOS, command, kernel_rates, report, seconds, shipped, sized
from peers import ALPHA, least_p_value, user_rate

import evosim
from evosim.scenario.overrides import with_overrides
from evosim.scenario.scenario import Scenario

_PATCHES, _SIZE, _YEARS = 100, 1000, 200
_DISPERSAL, _COST = 0.1, 0.5
_NAMES = {"diploids": "benchmark_diploid", "clones": "benchmark_haploid"}
_EVOLVING = {"traits.dispersal.mutation_rate": 0.001, "traits.dispersal.mutation_sd": 0.02}
# Ten times the patches should cost about ten times as much.
_MOST_GROWTH = 15
_EVERY, _SLIM_RUNS, _EVOSIM_RUNS = 20, 100, 1000
_FAULTS = {
    "dispersal times 1.5": {"traits.dispersal.initial": 1.5 * _DISPERSAL},
    "no cost": {"landscape.dispersal_cost": 0},
    "a ring": {"landscape.layout": "ring"},
}


def _islands(patches: int = _PATCHES, size: int = _SIZE, years: int = _YEARS) -> dict[str, Any]:
    """Overrides for a benchmark scenario. Dispersal is fixed, so it needs only one locus."""
    return sized(size, years) | {
        "landscape": {"patches": patches, "dispersal_cost": _COST},
        "traits.dispersal": {"initial": _DISPERSAL * (patches > 1), "loci": 1},
    }


def _slim(scenario: Scenario, seed: int, trace: int = 0) -> str:
    settings, trait = scenario.settings, scenario.settings.traits["hatching_fraction"]
    constants = {
        "PATCHES": settings.landscape.patches,
        "SIZE": settings.population.size,
        "YEARS": settings.years,
        "LOCI": settings.genetics.loci,
        "INITIAL": trait.initial,
        "RATE": trait.mutation_rate,
        "STEP": trait.mutation_sd,
        "DISPERSAL": _DISPERSAL,
        "COST": _COST,
        "TRACE": trace,
    }
    defined = [word for name, value in constants.items() for word in ("-d", f"{name}={value}")]
    words = ["slim", "-s", str(seed), *defined, HERE / "islands.slim"]
    return subprocess.check_output(words, text=True)


def _figures(scenario: Scenario) -> np.ndarray:
    """By run, what islands.slim traces."""
    data = evosim.run(scenario).data.sel(trait="hatching_fraction").isel(year=slice(1, None))
    among = data.patch_trait_mean.var("patch"), data.patch_size.var("patch")
    figures = np.stack([data.population_size, data.trait_mean, data.trait_sd**2, *among], axis=-1)
    return figures.reshape(len(figures), -1)


def _check_agreement() -> None:
    """Far from the ESS, with enough mutation and drift for the patches to differ."""
    changes = {
        "traits.hatching_fraction.initial": 0.6,
        "traits.hatching_fraction.mutation_rate": 0.01,
        "record_every": _EVERY,
        "replicates": _EVOSIM_RUNS,
    }
    scenario = shipped("benchmark_diploid", _islands(20, 200, 3 * _EVERY) | changes)
    outputs = (_slim(scenario, seed, _EVERY) for seed in range(1, _SLIM_RUNS + 1))
    theirs = np.array([traces(output) for output in outputs], float).reshape(_SLIM_RUNS, -1)
    agreement = least_p_value(theirs, _figures(scenario))
    report("diploids: SLiM agrees, within and among patches", agreement, "p", least=ALPHA)
    for fault, overrides in _FAULTS.items():
        agreement = least_p_value(theirs, _figures(scenario.replace(overrides)))
        report(f"diploids: caught with {fault}", agreement, "p", most=ALPHA)


def _beside_slim() -> None:
    scenario, ours, theirs = shipped("benchmark_diploid", _islands()), 0.0, 0.0
    # They take turns, as a machine's speed wanders.
    for seed in range(1, REPEATS + 1):
        ours = max(ours, user_rate("benchmark_diploid", _islands()))
        individual_years, elapsed = map(float, _slim(scenario, seed).split()[-2:])
        theirs = max(theirs, individual_years / elapsed)
    report("diploids, 100 islands of 1,000: evosim", ours / 1e6, "M/s")
    report("diploids, 100 islands of 1,000: SLiM", theirs / 1e6, "M/s")
    report("diploids, 100 islands of 1,000: evosim over SLiM", ours / theirs, "times", least=50)
    # Storing the result takes as long as a hundred of the years, and SLiM stores nothing.
    longer = user_rate("benchmark_diploid", _islands(years=10 * _YEARS))
    report("the same over ten times the years: evosim", longer / 1e6, "M/s")
    report("the same over ten times the years: over SLiM's rate above", longer / theirs, "times")


def _beside_one_patch(label: str, name: str) -> None:
    overrides = {
        "plain": {},
        "one": _islands(1, _PATCHES * _SIZE),
        "many": _islands(),
        "evolving": _islands() | _EVOLVING,
        "more": _islands(10 * _PATCHES),
        "larger": sized(10 * _PATCHES * _SIZE, _YEARS),
    }
    scenarios = {key: shipped(name, own) for key, own in overrides.items()}
    rates = kernel_rates(scenarios, rounds=REPEATS)
    many, what = rates["many"], f"{label}, 100 patches of 1,000"
    report(f"{what}: the year alone", many / 1e6, "M/s")
    report(f"{what}: over one of 100,000", many / rates["one"], "times", least=0.5)
    report(f"{what}: over the plain benchmark", many / rates["plain"], "times")
    report(f"{what}: with dispersal evolving", rates["evolving"] / 1e6, "M/s")
    growth = 10 * many / rates["more"]
    report(f"{label}, 1,000 patches over 100: time", growth, "times", most=_MOST_GROWTH)
    growth = 10 * rates["plain"] / rates["larger"]
    report(f"{label}, plain, ten times as many: time", growth, "times")


def _peak(name: str, overrides: dict[str, Any]) -> float:
    document = with_overrides(tomllib.loads((SCENARIOS / f"{name}.toml").read_text()), overrides)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "scenario.toml").write_text(tomli_w.dumps(document))
        return command("run", file, "--no-summary", "--workers", 1).peak_bytes


def _memory(label: str, name: str) -> None:
    """Beyond the peak of a tiny landscape, which is that of the imports and the compiled code."""
    sizes = (2, 2), (_PATCHES, _SIZE), (10 * _PATCHES, _SIZE)
    tiny, fewer, more = (_peak(name, _islands(*own)) for own in sizes)
    report(f"{label}, 100 patches: memory", (fewer - tiny) / 1e6, "MB")
    growth = (more - tiny) / (fewer - tiny)
    report(f"{label}, 1,000 patches over 100: memory", growth, "times", most=_MOST_GROWTH)


def _theory() -> None:
    islands, plain = shipped("islands"), shipped("bet_hedging")
    among, alone = seconds(lambda: evosim.ess(islands)), seconds(lambda: evosim.ess(plain))
    what = f"ESS of islands, {among:.3g} s, over bet_hedging's, {alone:.3g} s"
    report(what, among / alone, "times", most=30)


def measure() -> None:
    for label, name in _NAMES.items():
        _beside_one_patch(label, name)
        _memory(label, name)
    if shutil.which("slim"):
        _beside_slim()
        _check_agreement()
    else:
        print("SLiM is not on the PATH, so it is left out.")
    _theory()
