"""The benchmark scenarios in evosim and in its peers."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from measure import HERE, REPEATS, SCENARIOS, report, run_seconds, shipped, sized
from scipy import stats

import evosim
from evosim.scenario.overrides import with_overrides
from evosim.scenario.scenario import Scenario

_TARGETS = {"haploid": 400, "diploid": 85}
_SIMUPOP = os.environ.get("SIMUPOP_PYTHON", sys.executable)
_FWDPY11 = os.environ.get("FWDPY11_PYTHON", sys.executable)
# Agreement is checked where runs are quick, and mutation gives selection something to act on.
_SMALL = sized(300, 40) | {"traits.hatching_fraction.mutation_rate": 0.05}
# The nearest model that fwdpy11 can express has no seed bank, and stabilising selection.
_GENERATIONS = {
    "life_cycle.kind": "diapause",
    "life_cycle.density": None,
    "life_cycle.dormant_survival": 0,
    "life_cycle.catastrophe_date": 0.42,
    "life_cycle.selection_strength": 1,
    "traits.hatching_fraction": {"initial": 1, "loci": 1},
    "traits.switch_date": {"initial": 0.42, "mutation_rate": 0.001, "mutation_sd": 0.02},
}
_RUNS, _EVOSIM_RUNS = 40, 1000
ALPHA = 1e-3


class Run(NamedTuple):
    individual_years: float
    seconds: float
    mean: float
    variance: float


def slim_output(scenario: Scenario, seed: int, **extra: float | str) -> str:
    settings, trait = scenario.settings, scenario.settings.traits["hatching_fraction"]
    constants = {
        "PLOIDY": settings.genetics.ploidy,
        "LOCI": settings.genetics.loci,
        "YEARS": settings.years,
        "SIZE": settings.population.size,
        "RATE": trait.mutation_rate,
        "INITIAL": trait.initial,
    }
    defined = [
        word for pair in (constants | extra).items() for word in ("-d", "{}={}".format(*pair))
    ]
    return subprocess.check_output(
        ["slim", "-s", str(seed), *defined, HERE / "seed_bank.slim"], text=True
    )


def _slim(scenario: Scenario, seed: int) -> Run:
    return Run(*map(float, slim_output(scenario, seed).split()[-4:]))


def _simupop(scenario: Scenario, seed: int) -> Run:
    settings, genetics = scenario.settings, scenario.settings.genetics
    numbers = [genetics.ploidy, genetics.loci, settings.years, settings.population.size, seed]
    numbers_and_rate = map(str, [*numbers, settings.traits["hatching_fraction"].mutation_rate])
    words = [_SIMUPOP, str(HERE / "seed_bank_simupop.py"), *numbers_and_rate]
    return Run(*map(float, subprocess.check_output(words, text=True).split()))


def _agents(scenario: Scenario, seed: int) -> Run:
    model, start = evosim.AgentModel(scenario, seed=seed), time.process_time()
    model.run_model()
    elapsed, years = time.process_time() - start, model.datacollector.get_model_vars_dataframe()
    model.remove_all_agents()
    mean, spread = years[["hatching_fraction_mean", "hatching_fraction_sd"]].iloc[-1]
    return Run(years.population_size[:-1].sum(), elapsed, mean, spread**2)


def _has(python: str, module: str) -> bool:
    finding = f"import importlib.util as u, sys; sys.exit(not u.find_spec({module!r}))"
    return not subprocess.call([python, "-c", finding])


def _installed() -> dict[str, Callable[[Scenario, int], Run]]:
    found = {
        "SLiM": shutil.which("slim") and _slim,
        "simuPOP": _has(_SIMUPOP, "simuPOP") and _simupop,
        "agents": _agents,
    }
    for name in (name for name, peer in found.items() if not peer):
        print(f"{name} is not installed, so it is left out. See docs/benchmarks.md.")
    return {name: peer for name, peer in found.items() if peer}


def least_p_value(theirs: np.ndarray, ours: np.ndarray) -> float:
    """Of the columns' means, times their number."""
    return min(stats.ttest_ind(theirs, ours, equal_var=False).pvalue.min() * ours.shape[1], 1)


def user_rate(name: str, overrides: dict) -> float:
    """Individual-years a second, in the command that a user runs."""
    document = with_overrides(tomllib.loads((SCENARIOS / f"{name}.toml").read_text()), overrides)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "scenario.toml").write_text(tomli_w.dumps(document))
        return evosim.run(file)["population_size"][:, :-1].sum() / run_seconds(file, rounds=5)


def _best_rates(
    scenario: Scenario, peers: dict[str, Callable[[Scenario, int], Run]]
) -> dict[str, float]:
    """They take turns, as a machine's speed wanders."""
    rates = dict.fromkeys(["evosim", *peers], 0.0)
    for seed in range(1, REPEATS + 1):
        rates["evosim"] = max(rates["evosim"], user_rate(scenario.name, {}))
        for peer, run in peers.items():
            # The agents would take an hour over the whole of it.
            one = run(scenario.replace({"years": 5}) if peer == "agents" else scenario, seed)
            rates[peer] = max(rates[peer], one.individual_years / one.seconds)
    return rates


def _fwdpy11() -> None:
    if not _has(_FWDPY11, "fwdpy11"):
        print("fwdpy11 is not installed, so it is left out. See docs/benchmarks.md.")
        return
    words = [_FWDPY11, str(HERE / "generations_fwdpy11.py"), "10", "50", "100000", "1", "0.001"]
    run = Run(*map(float, subprocess.check_output(words, text=True).split()))
    theirs, ours = run.individual_years / run.seconds, user_rate("benchmark_diploid", _GENERATIONS)
    report("diploid generations: fwdpy11", theirs / 1e6, "M/s")
    report("diploid generations: evosim over fwdpy11", ours / theirs, "times")


def measure() -> None:
    _fwdpy11()
    peers = _installed()
    for name, target in _TARGETS.items():
        scenario, small = shipped(f"benchmark_{name}"), shipped(f"benchmark_{name}", _SMALL)
        rates = _best_rates(scenario, peers)
        rate = rates["evosim"]
        report(f"{name}: evosim", rate / 1e6, "M/s")
        data = evosim.run(small.replace({"replicates": _EVOSIM_RUNS})).data.squeeze("trait")
        work = data.population_size[:, :-1].sum("year")
        ours = np.transpose([work, data.trait_mean[:, -1], data.trait_sd[:, -1] ** 2])
        for peer, run in peers.items():
            theirs = rates[peer]
            report(f"{name}: {peer}", theirs / 1e6, "M/s")
            least = target if peer == "SLiM" else None
            report(f"{name}: evosim over {peer}", rate / theirs, "times", least=least)
            runs = np.delete([run(small, seed) for seed in range(1, _RUNS + 1)], 1, axis=1)
            agreement = least_p_value(runs, ours)
            report(
                f"{name}: {peer} agrees in numbers, mean and variance", agreement, "p", least=ALPHA
            )
