"""Slopes of the ESS, against formulas differentiated by hand."""

import numpy as np
import pandas as pd
import pytest
from builders import SCENARIOS, shipped
from inference_builders import (
    GOOD_CHANCE,
    GOOD_YIELD,
    LIGHT,
    SURVIVAL,
    WARMTH,
    H,
    cohen,
    cohen_ess,
    flowering,
    flowering_ess,
)
from matplotlib.figure import Figure

import evosim
from evosim.theory.inference.slopes import Measured, slope


def slopes(scenario, trait, **options):
    found = evosim.ess(scenario, sensitivity=True, **options)
    return {key: own[trait] for key, own in found.sensitivity.items()}


@pytest.mark.parametrize(("s", "seeds", "p"), [(0.8, 20, 0.6), (0.999, 3, 0.7), (1, 3e4, 0.01)])
def test_cohens_closed_form_differentiated_by_hand(s, seeds, p):
    found, hatching = slopes(cohen(s, seeds, p), H), cohen_ess(s, seeds, p)
    by_hand = {
        SURVIVAL: (s, -seeds * (1 - p) / (seeds - s) ** 2),
        GOOD_YIELD: (seeds, s * (1 - p) / (seeds - s) ** 2),
        GOOD_CHANCE: (p, seeds / (seeds - s)),
        "life_cycle.yield.probabilities.1": (1 - p, -seeds / (seeds - s)),
    }
    for key, (value, expected) in by_hand.items():
        own = found[key]
        assert own.slope == pytest.approx(expected, rel=0.005), key
        assert abs(own.slope - expected) <= 3 * own.standard_error, key
        assert own.elasticity == pytest.approx(own.slope * value / hatching, rel=1e-4)
    assert found["environment.autocorrelation"].slope == 0


def test_the_reference_slope_of_bet_hedging(cli, tmp_path):
    command = "ess", SCENARIOS / "bet_hedging.toml", "--sensitivity", "--csv", "slopes.csv"
    found = cli(*command, "--json").json
    own = found["sensitivity"][SURVIVAL][H]
    assert set(own) == {"slope", "elasticity", "standard_error"}
    assert own["slope"] == pytest.approx(-0.886, rel=0.03)
    assert 0 < own["standard_error"] < 0.01
    # Only the ratio of the two capacities can matter.
    good, bad = (found["sensitivity"][f"life_cycle.capacity.values.{n}"][H] for n in "01")
    assert good["elasticity"] == pytest.approx(-bad["elasticity"], rel=0.01)
    assert not any("mutation" in key or key == "years" for key in found["sensitivity"])
    assert (tmp_path / found["figure"]).read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv("slopes.csv").set_index("key").slope[SURVIVAL] == pytest.approx(own["slope"])


@pytest.mark.parametrize(("origin", "unit"), [(45_000.0, 1e-3), (0.0, 1e7)])
def test_slopes_in_awkward_units(origin, unit):
    found = slopes(flowering(origin, unit), "day")
    by_hand = {
        "life_cycle.origin": 1,
        "life_cycle.unit": flowering_ess()["day"],
        WARMTH: unit * 4 * (1 - 2 * 0.2),
        LIGHT: unit * 0.8,
    }
    assert {key: found[key].slope for key in by_hand} == pytest.approx(by_hand, rel=0.005)
    assert abs(found["life_cycle.stretch"].slope) < 1e-4 * unit


def test_a_trait_at_its_bound_moves_only_with_the_bound():
    bounded = cohen()
    bounded["traits"][H]["bounds"] = [0, 0.55]
    found = evosim.ess(bounded, sensitivity=True)
    moved = {key: own[H].slope for key, own in found.sensitivity.items() if own[H].slope}
    assert moved == pytest.approx({f"traits.{H}.bounds.1": 1})
    ax = evosim.plots.plot_sensitivity(found, ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.0055])


def test_without_a_strategy_there_are_no_slopes(cli):
    ended = cli("ess", SCENARIOS / "cohen.toml", "--sensitivity", "--set", f"{GOOD_YIELD}=0.5")
    assert ended.status == 0 and "no sensitivities" in ended.out and "Figure" not in ended.out


@pytest.mark.parametrize(
    ("function", "one_sided", "expected"),
    [
        (lambda x: np.tanh(1e4 * x), False, 1e4),
        (lambda x: 1e3 * x * x, False, 0),
        (np.exp, True, 1),
        (lambda x: 0.05 * np.tanh(1e4 * x), False, 500),
        (lambda x: 0.05 * np.sin(2 * np.pi * x / 0.02), False, 5 * np.pi),
        (lambda x: 0.05 * np.sign(x), False, None),
        (np.sqrt, True, None),
        (lambda x: 0.05 * (x > 0), False, None),
    ],
)
def test_a_step_suits_the_function_and_a_jump_has_no_slope(function, one_sided, expected):
    def at(x):
        return Measured(np.array([[function(x)]], dtype=float), np.full(1, 1e-9))

    found = slope(at, at(0.0), np.ones(1), room=1.0, one_sided=one_sided)
    assert (found and found.mean.item()) == (expected and pytest.approx(expected, rel=0.005))


@pytest.mark.parametrize("seed", range(20))
def test_a_square_root_has_no_slope_though_noise_hides_its_bend_at_last(seed):
    noise = np.random.default_rng(seed)

    def at(x):
        return Measured(np.sqrt(x) + 0.03 * x**0.25 * noise.normal(size=(1, 16)), np.zeros(1))

    assert slope(at, at(0.0), np.ones(1), room=1.0, one_sided=True) is None


@pytest.mark.slow
def test_all_the_types_of_a_coalition_follow_the_mean_date():
    found = evosim.ess(shipped("copepod"), sensitivity=True).sensitivity
    for label, own in found["life_cycle.catastrophe_date.mean"].items():
        assert own.slope == pytest.approx(int(label.endswith("switch_date")), abs=0.02)
    assert len(found["life_cycle.catastrophe_date.mean"]) == 4


@pytest.mark.slow
def test_species_slopes_include_their_answers_to_one_another():
    """The whole search, on either side, lets both species evolve."""
    scenario, key, step = shipped("two_annuals"), "community.species.1.yield.mean", 1.5
    found = evosim.ess(scenario, sensitivity=True).sensitivity[key]
    up, down = (evosim.ess(scenario.replace({key: 14 + x})).species for x in (step, -step))
    for name in up:
        own, rise = found[f"species.{name}.{H}"], up[name].traits[H] - down[name].traits[H]
        # Each whole search stops within 0.0002.
        assert own.slope == pytest.approx(rise / 2 / step, abs=3 * own.standard_error + 2e-4 / step)
