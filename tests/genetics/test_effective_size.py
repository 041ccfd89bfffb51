"""The effective size and the generation time are those that population genetics predicts."""

import sys

import numpy as np
import pytest
from builders import discrete
from extra_builders import cysts, load
from genealogy_builders import bank, pair_times, wright_fisher
from scipy import stats

import evosim
from evosim.results.result import SweepResult
from evosim.views.ancestry_text import ancestry_text

ALPHA = 1e-3
ASKED = {"record": {"effective_size": True}, "replicates": 12}


def near(values, expected, slack=0.0):
    """Within the sampling error, which must be small, and the formula's own relative `slack`."""
    error = stats.sem(values) * stats.t.isf(ALPHA / 2, len(values) - 1)
    assert error < 0.12 * expected
    return abs(np.mean(values) - expected) <= error + (slack + 1e-9) * expected


def has_size(result, expected, slack=0.0):
    """It is the rate of drift that is unbiased."""
    return near(1 / result["effective_size"], 1 / expected, slack)


@pytest.mark.parametrize(
    ("genetics", "expected", "slack"),
    [
        ({"ploidy": 1}, 200, 0),
        ({"ploidy": 2}, 200, 0),
        # N / (1 + F), where F = s / (2 − s). By four generations, F is within (s / 2)⁴ of that.
        ({"ploidy": 2, "selfing": 0.6}, 200 / (1 + 0.6 / 1.4), 0.3**4),
        # The sexes' numbers vary, by terms in 1 / N.
        ({"ploidy": 2, "sexes": "separate"}, 200, 2 / 200),
    ],
)
def test_separate_generations(genetics, expected, slack):
    result = evosim.run(wright_fisher(200, 400, genetics=genetics, **ASKED))
    assert has_size(result, expected, slack)
    assert result["generation_time"] == pytest.approx(1)
    assert np.array_equal(result["drift"], result["short_term_drift"])


@pytest.mark.parametrize("ploidy", [1, 2])
def test_a_lone_individual_has_a_size_of_one(ploidy):
    assert has_size(evosim.run(wright_fisher(1, 400, genetics__ploidy=ploidy, **ASKED)), 1)


@pytest.mark.parametrize("ploidy", [1, 2])
def test_a_seed_bank(ploidy):
    """A pair meets after ploidy·H·K / b³ years, and a parent's mean age is 1 / b."""
    newborn = 1 - (1 - 0.3) * 0.9
    scenario = bank(200, 800, hatching=0.3, survival=0.9, genetics__ploidy=ploidy, **ASKED)
    result, slack = evosim.run(scenario), newborn / (0.3 * 200)
    assert has_size(result, 0.3 * 200 / newborn**2, slack)
    assert near(result["generation_time"], 1 / newborn, slack)


def test_fluctuations_give_the_harmonic_mean_of_the_years_that_happened():
    capacity = discrete([30, 600], [0.2, 0.8])
    scenario = bank(
        300, 400, life_cycle__capacity=capacity, genetics__ploidy=2, record_every=1, **ASKED
    )
    result = evosim.run(scenario)
    harmonic = stats.hmean(result["population_size"][:, 201:], axis=1)
    assert near(harmonic / result["effective_size"], 1)


def test_any_span_of_years_can_be_measured():
    shrinking = {"years": [0, 99, 100, 200], "values": [900, 900, 100, 100]}
    scenario = bank(900, 200, life_cycle__capacity=shrinking, genetics__ploidy=2, **ASKED)
    early = evosim.run(scenario).data.sel(snapshot_year=80)
    assert near(2 * early.drift.values / early.generations.values, 1 / 900, slack=1 / 900)


def test_how_often_the_census_is_recorded_is_no_matter():
    growing = {"years": [0, 90, 91], "values": [50, 50, 600]}
    scenario = bank(50, 200, life_cycle__capacity=growing, record_every=200, **ASKED)
    assert has_size(evosim.run(scenario), 600, slack=1 / 600)


def test_seeds_that_are_buried_for_good_do_not_count():
    """Burial without mixing is a slow death, though the buried are most of the census."""
    buried = {"life_cycle__burial": 0.5, "life_cycle__buried_survival": 0.97}
    scenario = bank(
        200, 3000, hatching=0.7, genetics__ploidy=2, **buried | ASKED | {"replicates": 24}
    )
    result, newborn = evosim.run(scenario), 1 - (1 - 0.7) * 0.8 * 0.5
    # Labels are measured from a quarter of a pair's time on. Older buried seeds hide some drift.
    outlasting = 2 * 0.97 ** (2 * 0.7 * 200 / newborn**3 / 4)
    assert has_size(result, 0.7 * 200 / newborn**2, slack=outlasting)
    assert "another rate in the long term" in ancestry_text(SweepResult.of(result))


@pytest.mark.slow
def test_islands_that_seldom_mix_drift_as_their_leading_eigenvalue_says():
    size, patches, leaving = 20, 10, 0.005
    # The chances that two lineages were in one patch a year ago, if they now are, and are not.
    together = (1 - leaving) ** 2 + leaving**2 / (patches - 1)
    apart, distinct = (1 - together) / (patches - 1), 1 - 1 / (2 * size)
    moves = [[together * distinct, 1 - together], [apart * distinct, 1 - apart]]
    expected = 1 / (2 * (1 - np.linalg.eigvals(moves).max()))
    landscape = {"landscape": {"patches": patches}, "traits__dispersal": {"initial": leaving}}
    scenario = wright_fisher(
        size, 6000, genetics__ploidy=2, **landscape | ASKED | {"replicates": 40}
    )
    assert expected > 2 * size * patches and has_size(evosim.run(scenario), expected)


def test_what_cannot_be_measured_is_nan():
    asleep = evosim.run(bank(50, 5, hatching=0, survival=1, **ASKED))
    dead = evosim.run(bank(50, 5, hatching=0, survival=0, **ASKED))
    for result in (asleep, dead):
        assert np.isnan([result["effective_size"], result["generation_time"]]).all()
    assert (asleep["generations"] == 0).all() and np.isnan(dead["drift"][:, 1:]).all()


def test_it_needs_no_tskit(monkeypatch):
    monkeypatch.setitem(sys.modules, "tskit", None)
    assert evosim.run(wright_fisher(20, 20, **ASKED))["effective_size"].shape == (12,)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "agents"])
def test_each_species_has_its_own(engine):
    species = [
        {"name": "few", "population.ceiling": 15},
        {"name": "many", "population.ceiling": 40},
    ]
    scenario = wright_fisher(
        15,
        300,
        life_cycle__capacity=120,
        community={"species": species, "competition": [[1, 0], [0, 1]]},
        landscape={"patches": 2},
        traits__dispersal={"initial": 0.5},
        genetics__ploidy=2,
        engine=engine,
        **ASKED,
    )
    sizes = evosim.run(scenario).data.effective_size
    assert near(1 / sizes.sel(species="few").values, 1 / 30)
    assert near(1 / sizes.sel(species="many").values, 1 / 80)


@pytest.mark.slow
@pytest.mark.parametrize("ploidy", [1, 2])
def test_it_foretells_the_depth_of_the_genealogy_in_a_life_cycle_without_a_formula(ploidy):
    document = cysts(crowding=0.02, bloom=discrete([1.5, 6]))
    scenario = load(document, years=6000, record_every=100, replicates=400, population__size=100)
    record = {"genealogy": True, "final_population": False, "final_sample": 30}
    result = evosim.run(scenario.replace({"record": record, "genetics.ploidy": ploidy}))
    foretold = ploidy * result["effective_size"] * result["generation_time"]
    # A pair's ancestor is dated by its own birth, which is up to a generation earlier.
    slack = result["generation_time"].mean() / foretold.mean()
    assert near(pair_times(result), foretold.mean(), slack)
