"""The seed bank's theory against closed forms and values computed apart from evosim."""

import math

import numpy as np
import pytest
from builders import discrete, lognormal, seed_bank

import evosim
from evosim import closed_forms

H = "hatching_fraction"
BOOM_OR_BUST = seed_bank("saturated", 0.8, capacity=discrete([20000, 800]))


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (seed_bank("none", 0.9, discrete([20, 0.05], [0.4, 0.6])), 0.3953),
        (seed_bank("none", 0.99, discrete([20, 0.05], [0.4, 0.6])), 0.3900),
        (seed_bank("none", 0.9, discrete([20, 0], [0.4, 0.6])), 0.3717),
        (seed_bank("none", 0.8, lognormal(3, 3)), 0.6003),
        (BOOM_OR_BUST, 0.4166),
        (seed_bank("saturated", 0.8, capacity=discrete([60000, 40000])), 1),
        (seed_bank("beverton_holt", 0.9, lognormal(10, 2), crowding=1e-4), 0.3436),
        (seed_bank("ricker", 0.9, lognormal(4, 1), crowding=1e-4), 0.486),
    ],
)
def test_reference_ess(scenario, expected):
    prediction = evosim.ess(scenario)
    assert prediction.outcome == "ess"
    assert prediction.traits[H] == pytest.approx(expected, abs=0.005)
    assert prediction.types[0].standard_error[H] <= 0.001
    assert prediction.best_invader.growth_rate < 0
    (point,) = prediction.singular_points
    assert point.convergence_stable and point.locally_uninvadable and point.globally_uninvadable


@pytest.mark.parametrize(
    ("mutant", "resident", "expected"), [(0.5, 0.9, 0.194), (0.9, 0.5, -0.256), (0.3, 0.2, 0.0486)]
)
def test_reference_invasion_rates(mutant, resident, expected):
    rate = predicted_rate(BOOM_OR_BUST, resident, mutant)
    assert rate.growth_rate == pytest.approx(expected, abs=0.005)
    assert 0 < rate.standard_error < 0.001


def predicted_rate(scenario, resident, mutant):
    invasion = evosim.invade(scenario, resident={H: resident}, mutant={H: mutant}, theory_only=True)
    return invasion.predicted


@pytest.mark.parametrize("chance", [0.2, 0.5, 0.9, 0.998])
def test_without_density_the_ess_is_exact(chance):
    scenario = seed_bank("none", 0.9, discrete([50, 0], [chance, 1 - chance]))
    (ess,) = evosim.ess(scenario).types
    assert ess.traits[H] == pytest.approx((chance * 50 - 0.9) / (50 - 0.9), abs=1e-5)
    assert ess.standard_error[H] == 0


def test_under_a_ceiling_the_rate_is_the_difference_in_growth():
    bank = {"yields": [20, 0.05], "probabilities": [0.4, 0.6], "dormant_survival": 0.9}
    growth = [closed_forms.cohen_growth_rate(hatching_fraction=h, **bank) for h in (0.2, 0.4)]
    rate = predicted_rate(seed_bank("none", 0.9, discrete([20, 0.05], [0.4, 0.6])), 0.2, 0.4)
    assert rate.growth_rate == pytest.approx(growth[1] - growth[0], abs=1e-9)


def test_a_resident_does_not_invade_itself():
    scenario = seed_bank("ricker", 0.9, lognormal(4, 1), crowding=1e-4)
    scenario["population"]["ceiling"] = 5000
    assert predicted_rate(scenario, 0.6, 0.6).growth_rate == 0


@pytest.mark.slow
def test_standard_errors_match_the_spread_across_seeds():
    from scipy.stats import chi2

    scenario = BOOM_OR_BUST | {"environment": {"autocorrelation": 0.5}}
    types = [evosim.ess(scenario | {"seed": n}, standard_error=0.01).types[0] for n in range(16)]
    variance = np.var([one.traits[H] for one in types], ddof=1)
    stated = np.mean([one.standard_error[H] ** 2 for one in types])
    assert chi2.ppf(1e-3, 15) < 15 * variance / stated < chi2.ppf(1 - 1e-3, 15)


def test_narrow_bounds_hold_the_ess():
    narrow = {f"traits.{H}.bounds": [0.45, 0.8]}
    assert evosim.ess(evosim.load(BOOM_OR_BUST, overrides=narrow)).traits[H] == 0.45


@pytest.mark.parametrize(
    ("scenario", "outcome"),
    [
        (seed_bank("none", 0.5, 0.9), "extinction"),
        (seed_bank("none", 0, 0), "extinction"),
        # At its best, 0.1 log(5) + 0.9 log(0.825) is below 0.
        (seed_bank("none", 0.9, discrete([50, 0], [0.1, 0.9])), "extinction"),
        (seed_bank("none", 1, 0), "extinction"),
        (seed_bank("ricker", 0.5, lognormal(0.9, 1), crowding=1e-4), "extinction"),
        (seed_bank("saturated", 0, capacity=discrete([0, 100])), "extinction"),
        (seed_bank("ricker", 0.5, 3, crowding=0), "unbounded"),
        (seed_bank("saturated", 1, capacity=100), "unresolved"),
    ],
)
def test_outcomes_without_an_ess(scenario, outcome):
    prediction = evosim.ess(scenario)
    assert (prediction.outcome, prediction.types, prediction.traits) == (outcome, [], None)
    assert prediction.notes


def test_a_dying_resident_has_no_invasion_rate():
    scenario = seed_bank("none", 0.9, discrete([20, 0], [0.4, 0.6]))
    invasion = evosim.invade(scenario, resident={H: 0.99}, mutant={H: 0.4}, theory_only=True)
    assert (invasion.resident_fate, invasion.predicted) == ("extinction", None)
    assert predicted_rate(scenario, 0.4, 1).growth_rate == -math.inf


def test_a_very_rare_fatal_year_is_not_missed():
    seeds = {"distribution": "catastrophe", "usual": 100, "value": 0, "probability": 1e-7}
    assert evosim.ess(seed_bank("beverton_holt", 0, seeds, crowding=1e-3)).outcome == "extinction"
