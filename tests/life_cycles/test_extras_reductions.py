"""Where an addition should change nothing, the plain model comes back."""

import numpy as np
import pytest
from builders import diapause, discrete, lognormal, normal, own, seed_bank
from extra_builders import load, pond

import evosim

H, LATER, DATE = "hatching_fraction", "later_hatching_fraction", "switch_date"


def rate(scenario, **mutant):
    found = evosim.invade(load(scenario), mutant=mutant, theory_only=True, workers=1)
    return found.predicted.growth_rate


def bank(size, **parameters):
    scenario = seed_bank("saturated", 0.8, capacity=discrete([size, size / 25]), **parameters)
    return scenario | {"population": {"size": size}, "traits": {H: {"initial": 0.5}}}


def with_older_seeds(scenario):
    return scenario | {"traits": scenario["traits"] | {LATER: {"initial": 0.5}}}


def test_equal_ages_are_the_plain_bank_in_theory():
    plain, aged = bank(1000), with_older_seeds(bank(1000, later_dormant_survival=0.8))
    assert rate(aged, **{H: 0.3, LATER: 0.3}) == pytest.approx(rate(plain, **{H: 0.3}), rel=1e-9)


@pytest.mark.parametrize(
    "layered",
    [
        with_older_seeds(bank(10**12, later_dormant_survival=0.8)),
        bank(10**12, burial=0, mixing=0.4),
    ],
    ids=["equal ages", "no burial"],
)
def test_idle_layers_are_the_plain_bank_in_clones(layered):
    plain, found = (evosim.run(load(one), workers=1) for one in (bank(10**12), layered))
    assert found["stage_size"].shape[-1] == 2
    # The weather is the same, and the fewest, 2 × 10¹⁰, vary by chance by 7 in a million.
    for name in ("population_size", "active_size"):
        assert found[name] == pytest.approx(plain[name], rel=5e-5)


def coated(name):
    traits = {"coat": {"initial": 4e4, "mutation_rate": 0.05, "mutation_sd": 3e3}}
    return own(f"extras.py:{name}", traits, seeds=lognormal(5, 1.5), room=300)


def test_one_season_one_sum_and_a_flat_kernel_are_the_plain_model_in_theory():
    dressed, plain = coated("Dressed"), coated("Plain")
    assert rate(dressed, coat=5.5e4) == pytest.approx(rate(plain, coat=5.5e4), rel=1e-9)
    assert vars(evosim.summarise(dressed)) == pytest.approx(vars(evosim.summarise(plain)))


@pytest.mark.parametrize("ploidy", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_one_season_one_sum_and_a_flat_kernel_draw_the_plain_models_individuals(ploidy):
    dressed, plain = (
        evosim.run(load(coated(name), years=30, genetics__ploidy=ploidy), workers=1)
        for name in ("Dressed", "Plain")
    )
    assert np.array_equal(dressed["population_size"], plain["population_size"])
    assert dressed["trait_mean"] == pytest.approx(plain["trait_mean"], rel=1e-12)


@pytest.mark.parametrize("generations", ["one", pytest.param("two", marks=pytest.mark.slow)])
def test_the_pond_without_burial_is_diapause_in_theory(generations):
    # A clutch that is the same for all cancels from a clone's share of the capacity.
    mutant = {DATE: -0.2, H: 0.4}
    expected = rate(diapause(normal(0, 0.3)), **mutant)
    assert rate(pond(generations=generations), **mutant) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("ploidy", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_pond_with_one_generation_draws_the_individuals_of_diapause(ploidy):
    one, plain = (
        evosim.run(load(scenario, genetics__ploidy=ploidy), workers=1).data
        for scenario in (pond(generations="one"), diapause(normal(0, 0.3)))
    )
    assert one.equals(plain)
