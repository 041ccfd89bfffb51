"""Numbers and traits over time in evosim and in SLiM: diploids, and each life cycle's clones."""

import json
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from measure import HERE, report, shipped, sized
from peers import ALPHA, least_p_value, slim_output

import evosim
from evosim.scenario.scenario import Scenario
from evosim.simulation.memory import counts_clones

_EVERY, _SLIM_RUNS, _EVOSIM_RUNS = 50, 40, 400
_FAR_FROM_THE_ESS = sized(2000, 300) | {
    "traits.hatching_fraction.initial": 0.7,
    "traits.hatching_fraction.mutation_rate": 0.01,
    "record_every": _EVERY,
    "replicates": _EVOSIM_RUNS,
}

_FOUNDERS, _MUTATION_RATE, _RECORDED = 3000, 0.02, [3, 10, 20, 30]
# What a planted fault multiplies a survival by, and every mutation rate.
_WRONG_SURVIVAL, _WRONG_MUTATION = 0.95, 1.25
# Small and large clones draw their fates by different methods, so each range must occur.
_CLONE_SIZES = [1, 2, 11, 101, 1001, np.inf]

# stageMatrix in kinds.slim is this plant. Young enter two stages, and survivors up to three.
_PLANT = {
    "rates": """rate,mean,variance,distribution
early,0.5,0,beta
late,0.6,0,beta
growth,0.4,0,beta
seeds,6,0,lognormal
""",
    "structure": """row,col,formula
1,1,early * (1 - growth)
2,1,early * growth
3,1,0.05
1,2,0.3 * seeds
2,2,late * (1 - growth)
3,2,late * growth + 0.2
1,3,seeds
2,3,0.1 * seeds
3,3,late
""",
}


class Case(NamedTuple):
    """A life cycle, in which a list is a parameter's values in good and bad years."""

    life_cycle: dict[str, Any]
    # Each trait's start, which is away from the ESS, and its mutations' standard deviation.
    traits: dict[str, tuple[float, float]]
    # The survival that a planted fault lowers.
    survival: str = "dormant_survival"
    ceiling: int | None = None


_SEASON = {
    "dormant_survival": 0.85,
    "selection_strength": 0.5,
    "catastrophe_date": [-0.3, 0.4, 1.2],
    "capacity_slope": 0.3,
    "reference_date": 0.2,
}
_TIMING = {"switch_date": (-0.3, 0.2), "hatching_fraction": (0.7, 0.1)}
_CASES = {
    "seed_bank, saturated": Case(
        {
            "kind": "seed_bank",
            "density": "saturated",
            "dormant_survival": 0.8,
            "capacity": [5000, 600],
            "rain": [1, 0.6],
            "reference_size": 3000,
        },
        {"hatching_fraction": (0.8, 0.1), "density_response": (0.1, 0.15)},
    ),
    "seed_bank, ceiling": Case(
        {
            "kind": "seed_bank",
            "density": "none",
            "dormant_survival": 0.8,
            "yield": [0.5, 3, 15],
            "rain": 1,
        },
        {"hatching_fraction": (0.3, 0.05)},
        ceiling=4000,
    ),
    "diapause, soft": Case(
        {"kind": "diapause", "selection": "soft", "capacity": 2500} | _SEASON, _TIMING
    ),
    "diapause, hard": Case(
        {"kind": "diapause", "selection": "hard", "capacity": 4000} | _SEASON, _TIMING
    ),
    "effort": Case(
        {
            "kind": "effort",
            "density": "ricker",
            "density_acts_on": "both",
            "crowding": 1.5e-4,
            "trade_off": 3,
            "fecundity_1": [1.5, 3],
            "fecundity_2": [3, 5],
            "survival_1": 0.6,
            # Above 1, it meets the cap.
            "survival_2": [0.6, 1.2],
        },
        {"effort_1": (0.4, 0.08), "effort_2": (0.4, 0.08)},
        "survival_1",
    ),
    "perennial": Case(
        {
            "kind": "perennial",
            "density": "saturated",
            "capacity": [3000, 600],
            "trade_off": 3,
            "fecundity_1": 1,
            "fecundity_2": 2,
            "survival_1": 0.5,
            "survival_2": 0.7,
        }
        | _SEASON,
        _TIMING | {"effort": (0.3, 0.08)},
    ),
    "matrix": Case(
        {
            "kind": "matrix",
            "density": "beverton_holt",
            "crowding": 2e-4,
            "births": [[1, 2], [1, 3], [2, 3]],
            "early": 0.5,
            "growth": 0.4,
            # In a good year survival sums above 1, and some mutants' is clipped.
            "late": [0.35, 0.6, 0.95],
            "mean_late": 0.6,
            "cost_late": 0.6,
            "seeds": [2, 6, 10],
            "mean_seeds": 6,
            "cost_seeds": 0.8,
        },
        {"variability_late": (0.8, 0.3), "variability_seeds": (0.1, 0.3)},
        "early",
        ceiling=4000,
    ),
}


def traces(output: str) -> list[list[str]]:
    return [line.split()[1:] for line in output.splitlines() if line.startswith("trace")]


def _check_diploids() -> None:
    scenario = shipped("benchmark_diploid", _FAR_FROM_THE_ESS)
    data = evosim.run(scenario, workers=1).data.squeeze("trait").isel(year=slice(1, None))
    ours = np.stack([data.trait_mean, data.trait_sd**2], axis=-1)
    outputs = (slim_output(scenario, seed, TRACE=_EVERY) for seed in range(1, _SLIM_RUNS + 1))
    theirs = np.array([traces(output) for output in outputs], dtype=float)
    print("year   mean: evosim     SLiM   variance: evosim     SLiM")
    for year, own, other in zip(data.year.values, ours.mean(0), theirs.mean(0), strict=True):
        print(f"{year:>4}{own[0]:>15.4f}{other[0]:>9.4f}{own[1]:>19.5f}{other[1]:>9.5f}")
    agreement = least_p_value(theirs.reshape(_SLIM_RUNS, -1), ours.reshape(_EVOSIM_RUNS, -1))
    report("diploids: they agree in every year", agreement, "p", least=ALPHA)


def _weather(case: Case) -> dict[str, list[float]]:
    """One series for every run of both programs: each run's own would drown a small fault."""
    rng = np.random.default_rng(1)
    return {
        name: rng.choice(values, _RECORDED[-1]).tolist()
        for name, values in case.life_cycle.items()
        if isinstance(values, list) and name != "births"
    }


def _scenario(case: Case, folder: Path) -> Scenario:
    weather, file = _weather(case), folder / "weather.csv"
    pd.DataFrame(weather).to_csv(file, index_label="year")
    series = {"distribution": "data", "file": str(file), "order": "sequence"}
    life_cycle = case.life_cycle | {name: series | {"column": name} for name in weather}
    if life_cycle["kind"] == "matrix":
        for key, table in _PLANT.items():
            (folder / f"{key}.csv").write_text(table)
            life_cycle[key] = str(folder / f"{key}.csv")
    return evosim.load(
        {
            "seed": 1,
            "years": _RECORDED[-1],
            "replicates": _EVOSIM_RUNS,
            "life_cycle": life_cycle,
            "population": {"size": _FOUNDERS} | ({"ceiling": case.ceiling} if case.ceiling else {}),
            "traits": {
                name: {"initial": initial, "mutation_rate": _MUTATION_RATE, "mutation_sd": step}
                for name, (initial, step) in case.traits.items()
            },
            "record": {"final_population": False, "final_sample": 1},
        }
    )


def _counted(scenario: Scenario) -> xr.Dataset:
    assert counts_clones(scenario), "This would check individuals, and not counts."
    return evosim.run(scenario, workers=1).data


def _our_runs(case: Case, data: xr.Dataset) -> np.ndarray:
    """By run, year and figure, in the order that kinds.slim prints them."""
    data = data.sel(year=_RECORDED, trait=list(case.traits))
    moments = np.stack([data.trait_mean, data.trait_sd**2], axis=-1)
    return np.dstack(
        [data.population_size, data.stage_size, moments.reshape(*moments.shape[:2], -1)]
    )


def _slim_runs(case: Case, stages: int, folder: Path) -> np.ndarray:
    """SLiM is given the case itself, so that a fault in evosim's loading would show too."""
    words = {key: value for key, value in case.life_cycle.items() if isinstance(value, str)}
    numbers = {key: v for key, v in case.life_cycle.items() if isinstance(v, int | float)}
    model = {"density": "saturated"} | words
    model |= {
        "parameters": numbers | _weather(case),
        "size": _FOUNDERS,
        "stages": stages,
        "recorded": _RECORDED,
        "traits": list(case.traits),
        "initial": [float(initial) for initial, _ in case.traits.values()],
        "mutation_sd": [float(step) for _, step in case.traits.values()],
        "mutation_rate": _MUTATION_RATE,
    }
    if case.ceiling:
        model["ceiling"] = case.ceiling
    (folder / "case.json").write_text(json.dumps(model))
    command = ["-d", "CASE='case.json'", HERE / "kinds.slim"]
    outputs = (
        subprocess.check_output(["slim", "-s", str(seed), *command], cwd=folder, text=True)
        for seed in range(1, _SLIM_RUNS + 1)
    )
    return np.array([traces(output) for output in outputs], dtype=float)


def _agreement(theirs: np.ndarray, ours: np.ndarray) -> float:
    theirs, ours = theirs.reshape(len(theirs), -1), ours.reshape(len(ours), -1)
    both = np.vstack([theirs, ours])
    assert np.isfinite(both).all(), "A population died out."
    # A census at its ceiling in every run of both has no t statistic, and its NaN would pass.
    varies = np.ptp(both, axis=0) > 0
    return least_p_value(theirs[:, varies], ours[:, varies])


def _clone_sizes(scenario: Scenario) -> np.ndarray:
    """In the whole censuses of a few runs, in each recorded year."""
    whole = {"replicates": 10, "record.final_sample": 10 * _FOUNDERS}
    runs = (_counted(scenario.replace(whole | {"years": year})) for year in _RECORDED)
    padded = (traits for data in runs for traits in data.final_traits.values)
    censuses = (traits[np.isfinite(traits[:, 0])] for traits in padded)
    return np.concatenate([np.unique(one, axis=0, return_counts=True)[1] for one in censuses])


def _check_clones(name: str, case: Case, folder: Path) -> None:
    scenario = _scenario(case, folder)
    clones = _clone_sizes(scenario)
    assert np.histogram(clones, _CLONE_SIZES)[0].all(), "Some sizes of clone do not occur."
    data = _counted(scenario)
    stages = data.sizes["stage"]
    ours, theirs = _our_runs(case, data), _slim_runs(case, stages, folder)

    print(f"\n{name}, with clones of {clones.min()} to {clones.max()}")
    labels = ["census", *(f"stage {stage + 1}" for stage in range(stages))]
    for trait, (initial, _) in case.traits.items():
        labels += [f"{trait}: mean, from {initial}", f"{trait}: variance"]
    print(f"  in year {_RECORDED[-1]:<32}{'evosim':>12}{'SLiM':>12}")
    for label, own, other in zip(labels, ours[:, -1].mean(0), theirs[:, -1].mean(0), strict=True):
        print(f"  {label:<40}{own:>12.5g}{other:>12.5g}")
    report(f"{name}: they agree in every year", _agreement(theirs, ours), "p", least=ALPHA)

    faults = {
        f"{case.survival} times {_WRONG_SURVIVAL}": {
            f"life_cycle.{case.survival}": case.life_cycle[case.survival] * _WRONG_SURVIVAL
        },
        f"mutation rates times {_WRONG_MUTATION}": {
            f"traits.{trait}.mutation_rate": _MUTATION_RATE * _WRONG_MUTATION
            for trait in case.traits
        },
    }
    for fault, overrides in faults.items():
        wrong = _our_runs(case, _counted(scenario.replace(overrides)))
        report(f"{name}: caught with {fault}", _agreement(theirs, wrong), "p", most=ALPHA)


def measure() -> None:
    if not shutil.which("slim"):
        print("SLiM is not on the PATH, so this is left out.")
        return
    _check_diploids()
    for name, case in _CASES.items():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            # The cases clip rates on purpose, and a census at its ceiling has no variance.
            warnings.filterwarnings("ignore", ".*(clipped|rescaled|Precision loss)")
            _check_clones(name, case, Path(folder))
