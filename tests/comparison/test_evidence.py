"""A verdict is a claim that the run could have refuted."""

import dataclasses

import pytest
from builders import discrete, shipped
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import TEXTBOOK, dates, judged, seed_size

import evosim
from evosim.views.text import comparison_text

OPEN = ("inconclusive", "still evolving")
MUTATING = {"mutation_rate": 0.01, "mutation_sd": 0.05}


def test_a_mass_in_grams_that_never_left_its_start_does_not_agree():
    trait = {"initial": 0.015, "mutation_rate": 0.01, "mutation_sd": 0.0001}
    mass = judged(seed_size(0.002, trait, years=20))
    assert mass.verdict in OPEN and mass.advice.startswith("mass: The run is too short")
    # Log fitness has the curvature −1 / 0.002², so it falls by a half within about 0.002.
    assert 0.0001 <= mass.tolerance <= 0.0004


def test_a_tiny_date_that_never_left_its_start_does_not_agree():
    assert judged(dates(3, years=100, unit=1e-6, rate=1e-4)).verdict in OPEN


@pytest.mark.parametrize("rate", [1e-12, 0.01])
def test_a_population_that_starts_at_the_ess_and_cannot_move_does_not_agree(rate):
    mass = judged(seed_size(2, {"initial": 2, "mutation_rate": rate, "mutation_sd": 0.1}, years=20))
    assert mass.verdict == "inconclusive" and "began near the prediction" in mass.advice


def test_a_population_that_starts_at_the_ess_and_could_have_left_agrees():
    assert judged(dates(0, years=400)).verdict == "agrees"


def test_a_population_split_around_the_ess_does_not_agree():
    # The generations overlap by 0.8, which is too little for a variance of 1 to cause branching.
    scenario = dates(0, years=1000, rate=1e-4, hatching=0.2, catastrophe_date=discrete([-1, 1]))
    scenario["life_cycle"]["capacity"] = 400
    types = [{"name": str(date), "share": 0.5, "switch_date": date} for date in (-1, 1)]
    date = judged(scenario | {"population": {"size": 2000, "types": types}})
    assert abs(date.evolved - date.predicted) < date.tolerance
    assert date.verdict in OPEN and "split" in date.advice


def test_a_verdict_on_few_survivors_says_so():
    # A year without seeds comes to 78% of the replicates.
    resources = {"distribution": "catastrophe", "usual": 40, "value": 1e-6, "probability": 0.01}
    trait = {"initial": 1.1} | MUTATING
    scenario = seed_size(1, trait, years=150, replicates=30, resources=resources)
    comparison = evosim.compare(evosim.run(scenario))
    said = f"{30 - comparison.extinct_replicates} survivors of 30"
    (line,) = (line for line in comparison_text(comparison).splitlines() if "Verdict" in line)
    assert said in line and said in comparison.traits["mass"].advice


@pytest.mark.parametrize(
    "short",
    [
        pytest.param({"years": 1000, "hatching": 0.005, "rate": 0.01}, id="long-lived"),
        pytest.param({"years": 20, "rate": 0.002}, id="twenty years"),
        pytest.param({"years": 1000, "rate": 1e-5}, id="short of mutations"),
    ],
)
def test_a_run_that_is_too_short_never_differs(short):
    for seed in (1, 2, 3):
        date = judged(dates(1.5, seed=seed, **short))
        assert date.verdict in OPEN and date.years_needed > 2 * short["years"]


def test_the_years_that_are_advised_are_enough():
    needed = judged(dates(1.5, years=20, rate=0.01)).years_needed
    assert judged(dates(1.5, years=needed, rate=0.01)).verdict == "agrees"
    assert judged(dates(1.5, years=needed // 10, rate=0.01)).verdict in OPEN


def test_founders_on_either_side_of_the_ess_agree_while_both_last():
    small = {"life_cycle__capacity__values": [5000, 200], "population__size": 5000}
    trait = judged(shipped("competition", replicates=16, years=1000, **small))
    assert (trait.predicted, trait.verdict) == (0.4, "agrees")


@pytest.mark.slow
def test_a_local_peak_on_the_way_is_named():
    scenario = dates(0, years=400) | {
        "traits": {"x": {"initial": 4.5, "bounds": [-3, 8]} | MUTATING}
    }
    peaks = {"height_1": 10, "width_1": 0.5, "height_2": 5, "width_2": 0.5, "x_2": 5}
    scenario["life_cycle"] = {"kind": f"{TEXTBOOK.as_posix()}:Peaks", "capacity": 1000} | peaks
    x = judged(scenario)
    assert x.verdict in OPEN and "selection leads to 5," in x.advice


def test_a_tolerance_as_wide_as_the_traits_scale_tests_nothing():
    date = judged(dates(3, years=400), tolerance=1)
    assert date.verdict == "inconclusive" and "too wide" in date.advice


def test_built_in_fractions_keep_their_tolerance_whatever_their_bounds():
    narrow = shipped("bet_hedging", years=4, traits__hatching_fraction__bounds=[0.2, 0.95])
    assert judged(narrow).tolerance == 0.02


def test_stored_code_is_judged_by_the_stored_course_and_cautiously_without_it(tmp_path):
    scenario = seed_size(1, {"initial": 1, "mutation_rate": 0.1, "mutation_sd": 0.1}, years=300)
    evosim.run(scenario, tmp_path / "result.h5", predict=True)
    stored = evosim.open(tmp_path / "result.h5")
    assert evosim.compare(stored).verdict == "agrees"
    older = dataclasses.replace(stored, course=None)
    mass = evosim.compare(older).traits["mass"]
    assert (mass.verdict, mass.gap.time) == ("inconclusive", None) and "--scenario" in mass.advice
    assert evosim.compare(older, scenario=scenario).verdict == "agrees"
    assert "parts" not in vars(stored.scenario)


def test_a_run_with_more_replicates_gets_a_new_course(tmp_path):
    scenario, path = dates(1, years=40), tmp_path / "result.h5"
    evosim.run(scenario | {"replicates": 2}, path, predict=True)
    evosim.run(scenario, path, resume=True)
    assert evosim.compare(path).traits["switch_date"].gap == judged(scenario).gap


@pytest.mark.slow
@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(
    start=st.sampled_from([0, 0.5, -2]),
    years=st.sampled_from([10, 400]),
    rate=st.sampled_from([1e-6, 0.05]),
)
def test_no_unit_or_origin_changes_a_verdict(start, years, rate):
    plain = judged(dates(start, years=years, rate=rate))
    for unit, origin in [(1e-6, 0), (1e6, 0), (1, 45_000), (1e-3, 45_000)]:
        other = judged(dates(start, years=years, rate=rate, unit=unit, origin=origin))
        assert other.verdict == plain.verdict
        # The tolerance is rounded to two digits.
        assert other.tolerance / unit == pytest.approx(plain.tolerance, rel=0.1)
        assert other.gap.time / unit == pytest.approx(plain.gap.time, abs=0.1 * plain.tolerance)


def test_diploids_that_cannot_mutate_never_differ_from_a_value_between_their_alleles():
    """At one locus the heterozygote is fittest, and holds the mean away from the best date."""
    scenario = dates(0, years=300, selection_strength=2) | {"genetics": {"ploidy": 2, "loci": 1}}
    scenario["traits"]["switch_date"] = {}
    types = [{"name": str(date), "share": 0.5, "switch_date": date} for date in (-1.2, 0.6)]
    scenario["population"]["types"] = types
    date = judged(scenario, tolerance=0.02)
    assert date.low > 0.04
    assert date.verdict == "inconclusive" and "no genotype that breeds true" in date.advice
