"""Rare years count at their true weight, or the answer says that they could not."""

import pytest
from builders import catastrophe, discrete, evolving, normal, own, seed_bank

import evosim

H = "hatching_fraction"


def shrub(seed=1, **weather):
    traits = {"bark": evolving(0.5)}
    scenario = own("awkward.py:Resprouter", traits, seeds=0.01, survival=0.999, **weather)
    return scenario | {"seed": seed}


@pytest.mark.parametrize("seed", [4, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3))])
def test_one_fire_in_ten_thousand_years_keeps_the_bark(seed):
    (ess,) = evosim.ess(shrub(seed, drought=catastrophe(0, 1, 1e-4))).types
    # The reference value has three digits.
    assert ess.traits["bark"] == pytest.approx(0.0735, abs=4 * ess.standard_error["bark"] + 5e-5)
    assert 0 < ess.standard_error["bark"] < 0.001


@pytest.mark.parametrize("autocorrelation", [0, pytest.param(0.6, marks=pytest.mark.slow)])
def test_a_year_too_rare_for_any_series_counts(autocorrelation):
    """Where a fixed number of young is shared, a rare failure keeps a bank of p / (1 − s)."""
    scenario = seed_bank("saturated", 0.5, capacity=catastrophe(1e5, 0, 1e-6))
    scenario["environment"] = {"autocorrelation": autocorrelation}
    (ess,) = evosim.ess(scenario).types
    assert 1 - ess.traits[H] == pytest.approx(1e-6 / 0.5, rel=0.02)
    assert ess.standard_error[H] > 0


@pytest.mark.slow
def test_a_rare_year_in_a_continuous_tail_is_drawn_at_last():
    """A normal exceeds 3.719 in one year of ten thousand."""
    (ess,) = evosim.ess(shrub(drought=normal(-3.719, 1))).types
    assert ess.traits["bark"] == pytest.approx(0.0735, abs=4 * ess.standard_error["bark"] + 5e-5)


@pytest.mark.parametrize(
    "weather",
    [
        {"drought": normal(-5.3, 1)},
        {"drought": catastrophe(0, 1, 2e-4), "wind": catastrophe(0, 1, 2e-4)},
    ],
)
def test_years_that_could_not_be_counted_are_owned_up_to(weather):
    prediction = evosim.ess(shrub(**weather))
    assert any("could not be counted at their true weight" in note for note in prediction.notes)
    assert prediction.types[0].standard_error["bark"] > 0


def test_a_standard_error_that_is_not_reached_is_said():
    scenario = seed_bank("saturated", 0.8, capacity=discrete([20000, 800]))
    assert evosim.ess(scenario).notes == []
    (note,) = evosim.ess(scenario, standard_error=1e-6).notes
    assert f"A standard error of 1e-06 was not reached for {H}" in note
