"""Predicted and evolved reaction norms, against Cohen's (1967) optimum after each cue."""

import math

import numpy as np
import pytest
from builders import SCENARIOS, diapause, discrete, evolving, lognormal, normal, seed_bank, shipped
from pytest import approx
from scipy.optimize import minimize, minimize_scalar

import evosim

# From ../shared/reference/REFERENCE.md.
REFERENCE = {"early_rain": [0.4506, 0.2765], "last_crop": [0.408, -0.115]}
SURVIVAL = 0.85


def with_cue(scenario, cue, trait="hatching_fraction"):
    traits = scenario["traits"] | {f"{trait}_per_cue": evolving(0)}
    return scenario | {"seed": 1, "cues": {"cue": cue}, "traits": traits}


def from_data(folder, cues, seeds):
    rows = [f"{2000 + n},{cue},{y}" for n, (cue, y) in enumerate(zip(cues, seeds, strict=True))]
    (file := folder / "field.csv").write_text("\n".join(["year,cue,seeds", *rows]))
    data = {"distribution": "data", "file": str(file)}
    return with_cue(
        seed_bank("none", SURVIVAL, data | {"column": "seeds"}), data | {"column": "cue"}
    )


def growth(hatching, seeds, chances=None):
    factors = hatching * np.asarray(seeds) + (1 - hatching) * SURVIVAL
    return np.average(np.log(factors), axis=-1, weights=chances)


def best_hatching(seeds, chances=None):
    return minimize_scalar(lambda h: -growth(h, seeds, chances), bounds=(0, 1)).x


def standardised(cues):
    return (cues - np.mean(cues)) / np.std(cues)


def norm_at(prediction, cues):
    value, slope = prediction.traits.values()
    return np.clip(value + slope * np.asarray(cues), 0, 1)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_shipped_scenarios_give_their_reference_values(name):
    assert list(evosim.ess(shipped(name)).traits.values()) == approx(REFERENCE[name], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize("name", REFERENCE)
def test_they_evolve_to_those_values(name, ploidy):
    result = evosim.run(shipped(name, genetics__ploidy=ploidy))
    means = result["trait_mean"]
    assert means[:, means.shape[1] // 2 :].mean(axis=(0, 1)) == approx(REFERENCE[name], abs=0.03)


def test_a_useless_cue_gives_no_slope():
    scenario = with_cue(seed_bank("none", SURVIVAL, discrete([9, 0.1])), normal(-3e4, 2e3))
    found = list(evosim.ess(scenario).traits.values())
    assert found == approx([best_hatching([9, 0.1]), 0], abs=1e-4)


def test_after_each_noisy_forecast_hatching_is_the_best_for_those_odds():
    scenario = seed_bank("none", SURVIVAL, discrete([9, 0.1]))
    prediction = evosim.ess(with_cue(scenario, {"of": "yield", "correlation": 0.55}))
    right = 0.5 + math.asin(2 * math.sin(math.pi * 0.55 / 6)) / math.pi
    expected = [best_hatching([9, 0.1], [good, 1 - good]) for good in (1 - right, right)]
    doubt = 4 * sum(prediction.types[0].standard_error.values())
    assert norm_at(prediction, [-1, 1]) == approx(expected, abs=doubt) and doubt < 0.03


def test_a_perfect_cue_ends_bet_hedging_and_steeper_norms_are_as_good():
    scenario = seed_bank("none", SURVIVAL, discrete([9, 0.1]))
    prediction = evosim.ess(with_cue(scenario, {"of": "yield"}))
    assert norm_at(prediction, [-1, 1]) == approx([0, 1], abs=1e-3)
    assert [tie.trait for tie in prediction.tied_norms] == ["hatching_fraction"]


@pytest.mark.slow
def test_the_error_covers_an_optimum_that_lies_along_a_kink(tmp_path):
    seeds = np.array([0.1, 8, 5, 0.2, 0.05, 3, 12, 0.3, 0.4, 0.1, 6])
    (file := tmp_path / "seeds.csv").write_text("\n".join(["seeds", *map(str, seeds)]))
    data = {"distribution": "data", "file": str(file), "column": "seeds", "order": "sequence"}
    found = evosim.ess(with_cue(seed_bank("none", 0.8, data), {"of": "yield", "lag": 3})).types[0]

    def loss(norm):
        hatching = np.clip(norm[0] + norm[1] * np.roll(standardised(seeds), 3), 0, 1)
        return -np.log(hatching * seeds + (1 - hatching) * 0.8).mean()

    best = minimize(loss, [0.5, -0.2], method="Nelder-Mead", tol=1e-12).x
    for name, value in zip(found.traits, best, strict=True):
        assert found.traits[name] == approx(value, abs=4 * found.standard_error[name])
        assert found.standard_error[name] <= 0.002


@pytest.mark.parametrize("case", range(4))
def test_a_norm_that_bounds_clip_is_the_best_of_a_fine_grid(tmp_path, case):
    generator = np.random.default_rng(case)
    cues = 3.7 * generator.integers(3 + 2 * case, size=25) + 11
    z = standardised(cues)
    seeds = np.exp(1 + 1.5 * (-1) ** case * z + 1.5 * generator.normal(size=25)).round(3) + 0.001

    def fitness(value, slope):
        return growth(np.clip(np.clip(value, 0, 1) + slope * z, 0, 1), seeds)

    grid = np.reshape(np.meshgrid(np.linspace(0, 1, 101), np.linspace(-4, 4, 401)), (2, -1, 1))
    start = grid[:, fitness(*grid).argmax(), 0]
    best = minimize(lambda norm: -fitness(*norm), start, method="Nelder-Mead", tol=1e-9)
    prediction = evosim.ess(from_data(tmp_path, cues, seeds))
    assert prediction.outcome == "ess"
    assert fitness(*prediction.traits.values()) > -best.fun - 1e-6


def test_a_switch_date_follows_a_forecast_by_the_regression_on_it():
    # Hard selection without a bank is quadratic in the error, so least squares is the ESS.
    scenario = diapause(
        normal(120, 9), selection="hard", selection_strength=0.002, capacity_slope=0
    )
    scenario["traits"] = {
        "switch_date": {"initial": 110, "mutation_rate": 0.01, "mutation_sd": 1},
        "hatching_fraction": {"initial": 1},
    }
    cue = {"of": "catastrophe_date", "correlation": 0.7}
    prediction = evosim.ess(with_cue(scenario, cue, "switch_date"))
    expected = {"switch_date": 120, "switch_date_per_cue": 9 * 2 * math.sin(math.pi * 0.7 / 6)}
    for name, value in expected.items():
        error = prediction.types[0].standard_error[name]
        assert prediction.traits[name] == approx(value, abs=4 * error) and error < 0.1


def test_a_mutant_that_alone_hatches_into_a_capacity_has_no_finite_rate(cli):
    slope = "hatching_fraction_per_last_crop"
    words = "invade", SCENARIOS / "last_crop.toml", "--theory-only", "--mutant", f"{slope}=-0.3"
    # The standardised cue is ±1, so only the steeper residents' norm reaches 0.
    vacant, filled = (
        ("--resident", f"hatching_fraction=0.4,{slope}=-0.41"),
        (
            "--resident",
            f"hatching_fraction=0.4,{slope}=-0.39",
        ),
    )
    assert "infinite in theory" in cli(*words, *vacant).out
    assert cli(*words, *vacant, "--json").json["predicted"]["growth_rate"] is None
    assert cli(*words, *filled, "--json").json["predicted"]["growth_rate"] > 0


@pytest.mark.slow
def test_no_norm_is_stable_if_an_extreme_cue_leaves_a_capacity_vacant():
    prediction = evosim.ess(shipped("last_crop", life_cycle__capacity=lognormal(3000, 1)))
    assert prediction.outcome == "unresolved" and "bounds = [0.01, 1]" in prediction.notes[0]


def test_a_slope_is_held_to_its_traits_tolerance():
    result = evosim.run(shipped("early_rain", years=20, replicates=2))
    assert [one.tolerance for one in evosim.compare(result).traits.values()] == [0.02, 0.02]


@pytest.mark.parametrize("ploidy", [1, 2])
def test_individuals_hatch_by_their_clipped_norm(ploidy):
    # With no yield and no deaths in the bank, the census falls by just those that hatch.
    scenario = seed_bank("none", 1, 0) | {"years": 1, "replicates": 12, "seed": 1}
    scenario |= {"cues": {"cue": lognormal(40, 0.5)}, "genetics": {"ploidy": ploidy}}
    scenario["population"] = {"size": 20_000}
    scenario["traits"] = {
        "hatching_fraction": {"initial": 0.2},
        "hatching_fraction_per_cue": {"initial": 0.25},
    }
    result = evosim.run(scenario)
    cues = result.data["environment"].sel(parameter="cue").values[:, 0]
    expected = np.clip(0.2 + 0.25 * (cues - 40) / 20, 0, 1)
    hatched = 1 - result["population_size"][:, 1] / 20_000
    assert hatched == approx(expected, abs=4 * math.sqrt(0.25 / 20_000))
    assert expected.min() == 0
