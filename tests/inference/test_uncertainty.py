"""Draws of uncertain numbers, against the same draws put through a formula."""

import re

import numpy as np
import pandas as pd
import pytest
from builders import SCENARIOS, normal, own, seed_bank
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
from scipy import stats

import evosim
from evosim.theory.inference.draws import draw_numbers
from evosim.theory.inference.influence import correlated_columns, variance_shares

BETA = {"distribution": "beta", "mean": 0.6, "sd": 0.05}
QUANTILES = [0.025, 0.5, 0.975]


def uncertainty(scenario, draws, **options):
    return evosim.ess(scenario, draws=draws, workers=1, **options).uncertainty


def test_the_interval_is_that_of_the_numbers_own_distribution():
    found = uncertainty(cohen(uncertain={GOOD_CHANCE: BETA}), 64)
    assert found.outcomes == {"ess": 64}
    # Each 64th of the distribution has one draw, so a quantile is at most two of those out.
    for end, chance in zip(found.traits[H].values(), QUANTILES, strict=True):
        least, most = stats.beta(57, 38).ppf(np.clip([chance - 2 / 64, chance + 2 / 64], 0, 1))
        assert cohen_ess(chance=least) < end < cohen_ess(chance=most)
    assert found.influence[GOOD_CHANCE][H] > 0.99


def test_influences_are_the_shares_of_a_linear_models_variance():
    spreads = {"life_cycle.origin": normal(45_000, 2e-5), LIGHT: normal(0.5, 0.05)}
    spreads["life_cycle.stretch"] = normal(0, 0.1)
    found = uncertainty(flowering(45_000.0, 1e-3) | {"uncertain": spreads}, 64)
    # The day's sds are 2e-5, 0.8 × 0.05 × 1e-3 and 0.
    shares = [one["day"] for one in found.influence.values()]
    assert shares == pytest.approx([0.2, 0.8, 0], abs=0.06)


def test_correlated_numbers_have_the_shares_that_knowing_each_would_remove():
    generator = np.random.default_rng(1)
    a, noise, c = generator.standard_normal((3, 20_000))
    b = -0.8 * a + 0.6 * noise
    # a + b has the variance 0.4, and its mean at a given a is 0.2 a.
    sources = {"a": a, "b": 1e9 * np.exp(b), "c": c}
    correlated = correlated_columns(sources)
    assert correlated == {"a": ["b"], "b": ["a"]}
    shares = variance_shares(a + b + c * c / 2, sources, correlated)
    assert shares == pytest.approx({"a": 0.04 / 0.9, "b": 0.04 / 0.9, "c": 0.5 / 0.9}, abs=0.02)


def test_outcomes_are_counted_and_the_interval_is_of_those_with_an_ess():
    warmth = {"distribution": "uniform", "low": 0, "high": 0.4}
    found = uncertainty(flowering(lethal=0.3) | {"uncertain": {WARMTH: warmth}}, 16)
    assert (found.outcomes, found.counts) == ({"ess": 12, "extinction": 4}, {"day": 12})
    assert found.traits["day"]["high"] < flowering_ess(warmth=0.3)["day"]


def test_a_posteriors_rows_stay_together(tmp_path):
    light = np.linspace(0.2, 1, 20)
    file = tmp_path / "posterior.csv"
    pd.DataFrame({"lp__": -light, LIGHT: light, WATER: 0.3 / light}).to_csv(file, index=False)
    with pytest.warns(evosim.EvosimWarning, match="lp__"):
        found = evosim.ess(flowering() | {"uncertain": {"draws": str(file)}}, draws=24, workers=1)
    day = flowering_ess(light=1, water=0.3)["day"]
    assert [*found.uncertainty.traits["day"].values()] == pytest.approx([day] * 3, abs=1e-5)
    assert found.uncertainty.influence == {LIGHT: {"day": None}, WATER: {"day": None}}
    assert any("only 20 rows" in note for note in found.notes)


def test_draws_combine_with_the_bootstrap():
    yields = pd.Series([20.0] * 24 + [0.0] * 16, name="seeds")
    scenario = seed_bank("none", 0.8, yields) | {"seed": 1}
    scenario["uncertain"] = {SURVIVAL: {"distribution": "beta", "mean": 0.8, "sd": 0.05}}
    found = evosim.ess(scenario, draws=40, bootstrap=20, workers=1)
    # Survival moves the ESS by 0.001, and the share of good years among 40 by 0.08.
    assert found.uncertainty.influence["data"][H] > 0.95
    assert found.uncertainty.influence[SURVIVAL][H] < 0.02
    ends = found.uncertainty.traits[H]
    assert 0.15 < ends["high"] - ends["low"] < 0.5
    assert found.bootstrap.resamples == 20


def test_a_run_uses_its_own_values_and_replays_with_its_posterior(tmp_path):
    (file := tmp_path / "posterior.csv").write_text(f"{SURVIVAL}\n0.1\n0.2\n")
    plain = evosim.run(cohen())
    evosim.run(cohen(uncertain={"draws": str(file)}), output=tmp_path / "run.h5")
    file.unlink()
    stored = evosim.open(tmp_path / "run.h5")
    assert stored.data.trait_mean.equals(plain.data.trait_mean)
    assert sorted(draw_numbers(stored.scenario, 2)[SURVIVAL]) == [0.1, 0.2]


def test_the_command_says_what_to_measure(cli):
    tables = {SURVIVAL: "mean=0.8,sd=0.05", GOOD_CHANCE: "mean=0.6,sd=0.05"}
    sets = [f'--set=uncertain."{key}"={{distribution="beta",{x}}}' for key, x in tables.items()]
    ended = cli("ess", SCENARIOS / "cohen.toml", *sets, "--draws", 16, "--csv", "draws.csv")
    assert "16 draws of the uncertain numbers gave: 16 ess" in ended.out
    assert f"measure {GOOD_CHANCE} better" in ended.out
    assert pd.read_csv("draws.csv").set_index("key").influence[GOOD_CHANCE] > 0.9


def test_a_scenarios_own_value_outside_its_draws_is_pointed_out():
    off = cohen(chance=0.9, uncertain={GOOD_CHANCE: BETA})
    found = evosim.ess(off, draws=np.int64(4), workers=1)
    assert any(f"own {GOOD_CHANCE}, 0.9, but" in note for note in found.notes)


def test_a_key_cannot_be_both_swept_and_drawn():
    both = cohen(uncertain={SURVIVAL: BETA}, sweep={SURVIVAL: [0.3, 0.9]})
    with pytest.raises(evosim.InputError, match="both swept and uncertain"):
        evosim.ess(both, draws=10)


def test_draws_outside_a_range_are_refused_with_their_count():
    # The upper quarter of this is above 1.
    survival = {"distribution": "uniform", "low": 0.7, "high": 1.1}
    with pytest.raises(evosim.InputError, match=f"32 of 128 draws of {SURVIVAL} are outside"):
        uncertainty(cohen(uncertain={SURVIVAL: survival}), 128)
    # A year's yield would be clipped to 0, and not refused, if it were typed.
    with pytest.raises(evosim.InputError, match=f"64 of 128 draws of {GOOD_YIELD} are outside"):
        uncertainty(cohen(uncertain={GOOD_YIELD: normal(0, 1)}), 128)


def test_all_of_a_posteriors_rows_are_checked_though_few_are_drawn():
    posterior = pd.DataFrame({SURVIVAL: [0.8] * 497 + [1.01, -0.2, 1.3]})
    with pytest.raises(evosim.InputError, match="3 of 500 draws"):
        uncertainty(cohen(uncertain={"draws": posterior}), 10)


def test_draws_that_are_impossible_only_together_are_counted():
    scenario = cohen()
    scenario["life_cycle"]["dormant_survival"] = {"distribution": "beta", "mean": 0.5, "sd": 0.1}
    rows = {f"{SURVIVAL}.mean": [0.5, 0.5, 0.95], f"{SURVIVAL}.sd": [0.1, 0.3, 0.3]}
    with pytest.raises(evosim.InputError, match="1 of 3 draws are outside what the model"):
        uncertainty(scenario | {"uncertain": {"draws": pd.DataFrame(rows)}}, 3)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"life_cycle.dormant_survivl": BETA}, f'Did you mean "{SURVIVAL}"'),
        ({"life_cycle.yield": BETA}, "Name a number in it"),
        ({SURVIVAL: 0.8}, "Give a dotted key a distribution"),
        ({SURVIVAL: {"distribution": "data"}}, 'draws = "FILE"'),
        ({"draws": pd.DataFrame({SURVIVAL: [0.7, 0.8], "sigma": [1, 2]})}, 'the column "sigma"'),
        ({"draws": pd.DataFrame({SURVIVAL: [0.7, None], GOOD_YIELD: [9, 8]})}, "has no value"),
        ({"draws": pd.DataFrame({SURVIVAL: [0.7, 0.8]}), SURVIVAL: BETA}, "Remove one"),
        ({"draws": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_bad_table_is_refused_as_the_scenario_loads(table, said):
    with pytest.raises(evosim.InputError, match=re.escape(said)):
        evosim.load(cohen(uncertain=table))


@pytest.mark.slow
def test_a_draw_whose_followed_type_is_invaded_gets_the_whole_search():
    """The peak at 6 is the higher in half of the draws."""
    traits = {"x": {"initial": 0.1, "mutation_rate": 0.01, "mutation_sd": 0.3, "bounds": [-2, 8]}}
    scenario = own("textbook.py:Peaks", traits, height_1=5, height_2=4, x_2=6)
    scenario["uncertain"] = {
        "life_cycle.height_2": {"distribution": "uniform", "low": 3, "high": 7}
    }
    found = uncertainty(scenario, 32)
    assert found.traits["x"]["low"] == pytest.approx(0, abs=1e-3)
    assert found.traits["x"]["high"] == pytest.approx(6, abs=1e-3)


@pytest.mark.slow
def test_a_trait_that_hardly_varies_has_its_interval_at_its_own_prediction():
    survival = {"distribution": "beta", "mean": 0.9, "sd": 0.03}
    uncertain = {"uncertain": {"community.species.0.dormant_survival": survival}}
    scenario = evosim.load(SCENARIOS / "two_annuals.toml", overrides=uncertain)
    found = evosim.ess(scenario, draws=40, workers=1)
    rival = found.uncertainty.traits[f"species.fecund.{H}"]
    # Within the default standard error of the prediction, which is a tenth of that of the draws.
    assert rival["median"] == pytest.approx(found.species["fecund"].traits[H], abs=1e-3)
