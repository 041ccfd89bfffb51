"""Fits, against ESSs that can be inverted by hand."""

import math

import numpy as np
import pytest
from builders import SCENARIOS, shipped
from inference_builders import (
    GOOD_CHANCE,
    GOOD_YIELD,
    LIGHT,
    SURVIVAL,
    WARMTH,
    WATER,
    H,
    cohen,
    cohen_ess,
    flowering,
    flowering_ess,
)
from matplotlib.figure import Figure
from scipy import stats

import evosim

COHEN = SCENARIOS / "cohen.toml"
Z = stats.norm.ppf(0.975)
# A day as a spreadsheet's date, on which fitness changes within minutes.
DATE = {"origin": 45_000.0, "unit": 1e-3}


def fit(scenario, **options):
    return evosim.fit(scenario, workers=1, **options)


def chance_for(hatching, survival=0.8, seeds=20.0):
    return (hatching * (seeds - survival) + survival) / seeds


def yield_for(hatching, survival=0.8, chance=0.6):
    return survival * (1 - hatching) / (chance - hatching)


@pytest.mark.parametrize(
    ("key", "name", "value"),
    [(SURVIVAL, "survival", 0.5), (GOOD_YIELD, "seeds", 5.0), (GOOD_CHANCE, "chance", 0.9)],
)
def test_a_number_is_recovered_from_its_own_ess(key, name, value):
    found = fit(cohen(), observed={H: cohen_ess(**{name: value})}, vary=key)
    assert found.outcome == "fitted"
    assert found.parameters[key].value == pytest.approx(value, rel=2e-3)
    assert found.prediction.traits == pytest.approx(found.observed, abs=1e-4)
    assert any("without a standard error" in note for note in found.notes)


def test_an_interval_is_the_observations_own_turned_round_however_lopsided():
    found = fit(cohen(), observed={H: 0.55}, error={H: 0.02}, vary={GOOD_YIELD: (1.5, 1e4)})
    own, ends = found.parameters[GOOD_YIELD], (0.55 - Z * 0.02, 0.55 + Z * 0.02)
    assert own.value == pytest.approx(yield_for(0.55), rel=1e-3)
    assert (own.low, own.high) == pytest.approx([*map(yield_for, ends)], rel=0.01)


def test_a_range_that_was_only_guessed_widens():
    found = fit(cohen(seeds=3), observed={H: cohen_ess(seeds=200)}, vary=GOOD_YIELD)
    assert found.parameters[GOOD_YIELD].value == pytest.approx(200, rel=0.02)


@pytest.mark.slow
def test_an_origin_far_larger_than_the_traits_scale_is_found():
    day = flowering_ess(**DATE | {"origin": 45_000.25})["day"]
    found = fit(
        flowering(**DATE), observed={"day": day}, vary={"life_cycle.origin": (44_999, 45_001)}
    )
    assert found.parameters["life_cycle.origin"].value == pytest.approx(45_000.25, abs=1e-6)


@pytest.mark.parametrize("warmth", [0.3, 0.47])
def test_both_of_two_solutions_are_given_even_within_one_cell_of_the_survey(warmth):
    day = flowering_ess(**DATE, warmth=warmth)["day"]
    found = fit(flowering(**DATE), observed={"day": day}, vary={WARMTH: (0, 0.9)})
    assert found.outcome == "not identified"
    values = sorted(one[WARMTH].value for one in found.solutions)
    assert values == pytest.approx([warmth, 1 - warmth], abs=1e-3)
    whole = found.parameters[WARMTH]
    assert whole.value is None and whole.low < warmth and whole.high > 1 - warmth


@pytest.mark.slow
def test_a_solution_at_which_nothing_lives_is_none():
    day = flowering_ess(warmth=0.3)["day"]
    found = fit(
        flowering(lethal=0.6), observed={"day": day}, error={"day": 0.2}, vary={WARMTH: (0, 0.62)}
    )
    own = found.parameters[WARMTH]
    assert (found.outcome, own.value) == ("fitted", pytest.approx(0.3, abs=1e-3))
    assert own.high == pytest.approx(0.6, abs=0.01)
    assert any("no ESS is found beyond" in note for note in found.notes)


def test_two_unknowns_and_one_observation_give_the_curve_of_equal_fits():
    ranges = {GOOD_CHANCE: (0.4, 0.9), GOOD_YIELD: (4, 40)}
    found = fit(cohen(), observed={H: 0.55}, error={H: 0.01}, vary=ranges)
    assert found.outcome == "not identified"
    assert all(one.value is None for one in found.parameters.values())
    chances, seeds = np.array([[*one.values()] for one in found.curve]).T
    assert chances == pytest.approx(chance_for(0.55, seeds=seeds), abs=2e-4)
    assert (seeds.min(), seeds.max()) == (4, 40) and len(seeds) > 8
    own = found.parameters[GOOD_CHANCE]
    ends = chance_for(0.55 - Z * 0.01, seeds=40), chance_for(0.55 + Z * 0.01, seeds=4)
    assert (own.low, own.high) == pytest.approx(ends, abs=5e-4)
    ax = evosim.plots.plot_fit(found, ax=Figure().subplots())
    (drawn,) = (line for line in ax.lines if line.get_label() == "equal fits")
    assert drawn.get_xdata().tolist() == chances.tolist()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (GOOD_CHANCE, GOOD_YIELD)


@pytest.mark.slow
def test_the_intervals_of_three_unknowns_hold_all_their_equal_fits():
    varied = [SURVIVAL, GOOD_YIELD, GOOD_CHANCE]
    found = fit(COHEN, observed={H: 0.45}, error={H: 0.02}, vary=varied)
    assert len(found.curve) > 8
    for key, own in found.parameters.items():
        assert all(own.low <= point[key] <= own.high for point in found.curve)


def test_a_trait_at_its_bound_identifies_nothing():
    bounded = cohen()
    bounded["traits"][H]["bounds"] = [0, 0.7]
    found = fit(bounded, observed={H: 0.7}, vary={GOOD_CHANCE: (0.5, 1)})
    own = found.parameters[GOOD_CHANCE]
    assert (found.outcome, own.value, own.high) == ("not identified", None, 1)
    assert own.low == pytest.approx(chance_for(0.7), abs=0.005)


def test_an_observation_that_no_value_gives_is_out_of_reach_with_the_nearest():
    found = fit(cohen(), observed={H: 0.7}, error={H: 0.02}, vary={GOOD_YIELD: (3, 50)})
    assert found.outcome == "out of reach"
    assert found.nearest == pytest.approx({H: cohen_ess(seeds=50)})
    assert vars(found.parameters[GOOD_YIELD]) == {"value": 50, "low": None, "high": None}


@pytest.mark.slow
def test_the_nearest_may_be_a_peak_inside_the_range():
    found = fit(flowering(), observed={"day": 2}, vary={WARMTH: (0.1, 0.97)})
    assert found.outcome == "out of reach"
    assert found.nearest == pytest.approx({"day": flowering_ess(warmth=0.5)["day"]}, abs=1e-3)


def test_an_observation_within_its_error_of_the_reachable_is_fitted_with_a_note():
    found = fit(cohen(), observed={H: 0.61}, error={H: 0.02}, vary={GOOD_YIELD: (3, 50)})
    assert (found.outcome, found.parameters[GOOD_YIELD].value) == ("fitted", 50)
    assert "No value gives the observation exactly" in found.notes[0]


def test_no_ess_anywhere_is_out_of_reach_and_says_why(cli):
    ended = cli("fit", COHEN, "--observed", f"{H}=0.5", "--vary", f"{GOOD_YIELD}=0.1:0.5")
    assert "out of reach" in ended.out and "17 extinction" in ended.out


def test_a_solution_between_two_plateaus_is_found():
    bounded = flowering(**DATE)
    bounded["traits"]["day"]["bounds"] = [44_999.999, 45_000.003]
    day = flowering_ess(**DATE, light=2.5)["day"]
    found = fit(bounded, observed={"day": day}, error={"day": 1e-5}, vary={LIGHT: (0, 11)})
    assert found.parameters[LIGHT].value == pytest.approx(2.5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, [0, 6]])
def test_both_solutions_are_found_in_a_small_part_of_a_guessed_range(bounds):
    scenario = flowering(kelvin=286)
    scenario["traits"]["day"] |= {"bounds": bounds} if bounds else {}
    observed = {"day": flowering_ess()["day"] + 8**2 / 20}
    found = fit(scenario, observed=observed, error={"day": 0.02}, vary="life_cycle.kelvin")
    values = sorted(one["life_cycle.kelvin"].value for one in found.solutions)
    assert (found.outcome, values) == ("not identified", pytest.approx([285, 301], abs=0.01))


def test_other_uncertain_numbers_count_with_their_own_centre_and_skew():
    water = stats.lognorm(0.3, scale=1.6)
    scenario = flowering() | {"uncertain": {WATER: water}}
    # Light is 0.4 / water, and the scenario's own water, 0.8, is beside the point.
    found = fit(scenario, observed={"day": flowering_ess()["day"]}, vary={LIGHT: (0, 1)}, draws=32)
    own = found.parameters[LIGHT]
    # Each 32nd of the distribution has one draw, and the ends lie between the outermost two.
    assert 0.4 / water.ppf(0.9999) < own.low < 0.4 / water.ppf(30 / 32)
    assert 0.4 / water.ppf(2 / 32) < own.high < 0.4 / water.ppf(0.0001)
    assert own.value == pytest.approx(0.4 / water.mean(), rel=0.05)


@pytest.mark.slow
def test_other_uncertain_numbers_and_the_observation_add_their_variances():
    scenario = flowering() | {"uncertain": {"life_cycle.origin": stats.norm(0, 0.02)}}
    how = {"observed": {"day": flowering_ess()["day"]}, "error": {"day": 0.02}}
    own = fit(scenario, **how, vary={LIGHT: (0, 1)}, draws=256).parameters[LIGHT]
    # From 256 independent draws, the width has a standard error of 6%.
    assert own.high - own.low == pytest.approx(2 * Z * math.hypot(0.02, 0.02) / 0.8, rel=0.18)


def test_the_command_gives_json_and_a_figure(cli, tmp_path):
    arguments = "--observed", f"{H}=0.5", "--error", f"{H}=0.02", "--vary", f"{GOOD_CHANCE}=0.3:1"
    found = cli("fit", COHEN, "--set", "life_cycle.yield.values.1=0", *arguments, "--json").json
    expected = [chance_for(0.5 + side * Z * 0.02, survival=0.99) for side in (0, -1, 1)]
    assert found["outcome"] == "fitted"
    assert found["parameters"] == {
        GOOD_CHANCE: pytest.approx(
            dict(zip(("value", "low", "high"), expected, strict=True)), abs=2e-4
        )
    }
    assert (tmp_path / found["figure"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (f"--observed hatching=0.4 --vary {SURVIVAL}", 'Did you mean "hatching_fraction"'),
        (f"--observed {H}=0,4 --vary {SURVIVAL}", "decimal point"),
        (f"--observed {H}=0.4 --observed {H}=0.5 --vary {SURVIVAL}", "twice"),
        (f"--observed {H}=0.4 --vary {SURVIVAL}=0:0.5 --vary {SURVIVAL}=0.5:1", "twice"),
        (f"--observed {H}=nan --vary {SURVIVAL}", "finite number"),
        (f"--observed {H}=0.4 --error effort=0.1 --vary {SURVIVAL}", '"effort", which is not obs'),
        (f"--observed {H}=0.4 --error {H}=-1 --vary {SURVIVAL}", "Give its standard error"),
        (f"--observed {H}=0.4 --vary dormant_survival", f'Did you mean "{SURVIVAL}"'),
        (f"--observed {H}=0.4 --vary life_cycle.yield", GOOD_YIELD),
        (f"--observed {H}=0.4 --vary population.size", "whole numbers"),
        (f"--observed {H}=0.4 --vary traits.{H}.mutation_sd", "no ESS depends"),
        (f"--observed {H}=0.4 --vary {SURVIVAL}=0.2-0.9", "KEY=LOW:HIGH"),
        (f"--observed {H}=0.4 --vary {SURVIVAL}=0.9:0.2", "the lower first"),
        (f"--observed {H}=0.4 --vary {SURVIVAL}=10:90", "outside [0, 1]"),
        (f"--observed {H}=0.4 --vary {SURVIVAL} --draws 50", "nothing is uncertain"),
        (f"--observed {H}=0.4 --vary {SURVIVAL} --set traits.{H}.mutation_rate=0", "cannot evolve"),
    ],
)
def test_bad_input_is_named(cli, arguments, said):
    ended = cli("fit", COHEN, *arguments.split())
    assert ended.status == 2 and said in ended.err


@pytest.mark.slow
def test_two_traits_identify_two_numbers_with_the_intervals_of_linear_theory():
    truth, error = {"light": 0.7, "water": 0.3, "stretch": 1.0}, {"day": 0.002, "height": 0.002}
    scenario = flowering(both=True, stretch=1)
    found = fit(scenario, observed=flowering_ess(**truth), error=error, vary=[LIGHT, WATER])
    slopes = np.array([[0.3, 0.7], [1.3, 0.7]]) / 0.002
    halves = Z * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    assert found.outcome == "fitted"
    assert [one.value for one in found.parameters.values()] == pytest.approx([0.7, 0.3], abs=1e-3)
    assert [(x.high - x.low) / 2 for x in found.parameters.values()] == pytest.approx(
        halves, rel=0.03
    )


@pytest.mark.slow
def test_numbers_that_act_only_as_a_product_are_not_identified_by_two_traits():
    ranges = {LIGHT: (0.2, 2), WATER: (0.2, 2)}
    found = fit(flowering(both=True), observed=flowering_ess(light=0.7), vary=ranges)
    assert found.outcome == "not identified" and len(found.curve) > 4
    assert [one[LIGHT] * one[WATER] for one in found.curve] == pytest.approx(
        [0.56] * len(found.curve), abs=1e-3
    )


@pytest.mark.slow
def test_a_species_trait_is_fitted_among_its_rivals():
    key, trait = "community.species.0.dormant_survival", f"species.patient.{H}"
    scenario = shipped("two_annuals").replace({key: 0.85})
    own = evosim.fit(
        scenario, observed={trait: 0.487}, error={trait: 0.002}, vary={key: (0.8, 0.95)}
    )
    # The reference ESS, to three decimals, is for 0.9.
    assert (
        own.parameters[key].low < 0.9 < own.parameters[key].high < own.parameters[key].low + 0.005
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["exact", "simulated"])
def test_intervals_cover_the_truth_in_90_to_99_percent_of_200_studies(model):
    """Each study sows 400 seeds, and has the binomial error of its own count."""
    scenario, key, truth, hatching = {
        "exact": (cohen(), GOOD_CHANCE, 0.45, cohen_ess(chance=0.45)),
        # The reference ESS.
        "simulated": (
            shipped("bet_hedging", life_cycle__dormant_survival=0.5),
            SURVIVAL,
            0.8,
            0.417,
        ),
    }[model]
    covered = 0
    for seen in np.random.default_rng(1).binomial(400, hatching, 200) / 400:
        error = math.sqrt(seen * (1 - seen) / 400)
        own = fit(scenario, observed={H: seen}, error={H: error}, vary=key).parameters[key]
        covered += own.low <= truth <= own.high
    print(f"{model}: {covered} of 200")
    assert 180 <= covered <= 198
