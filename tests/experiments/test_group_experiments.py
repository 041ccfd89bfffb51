"""Invasion, fixation and invasibility plots among patches and species."""

import math

import numpy as np
import pytest
from builders import SCENARIOS, discrete, seed_bank, shipped
from extra_builders import load
from group_builders import H, named
from scipy import stats

import evosim
from evosim.experiments.rarity import resample_individuals, resample_patches
from evosim.simulation.census import Census

ALPHA = 1e-4
# A simulated rate's error comes from at least 16 trials.
T = stats.t.isf(ALPHA / 2, 15)
D = "dispersal"
SLOW = pytest.mark.slow


def islands(count, size, cost=0.0, dispersal=0.5, **overrides):
    """Annuals without dormancy, whose many young compete for `size` places on each island."""
    document = seed_bank("saturated", 0, capacity=30 * size) | {
        "years": 5000,
        "landscape": {"patches": count, "dispersal_cost": cost},
        "population": {"size": size, "ceiling": size},
        "traits": {H: {"initial": 1}, D: {"initial": dispersal}},
    }
    return load(document, **overrides)


def neighbours(second=None, **overrides):
    """Two species that do not crowd each other, with 8 and 40 places."""
    sizes = [{"population.size": size, "population.ceiling": size} for size in (8, 40)]
    document = seed_bank("none", 0, 30) | {
        "years": 5000,
        "community": {"species": named(sizes[0] | (second or {}), sizes[1])},
        "traits": {H: {"initial": 1}},
    }
    return load(document, **overrides)


def assert_rate(invasion, expected, expected_error=0.0):
    rate = invasion.simulated
    assert rate and 0 < rate.standard_error < 0.01, invasion.notes
    assert abs(rate.growth_rate - expected) < T * math.hypot(rate.standard_error, expected_error)


def rate_among_kin(size, cost, resident, mutant):
    """The log of the dominant eigenvalue for the numbers of islands with 1 to `size` mutants."""
    held, arriving = np.arange(1, size + 1), size * resident * (1 - cost)
    staying = held * (1 - mutant)
    share = staying / (staying + (size - held) * (1 - resident) + arriving)
    matrix = stats.binom.pmf(held[:, None], size, share)
    matrix[0] += held * mutant * (1 - cost) / (1 - cost * resident)
    return math.log(np.linalg.eigvals(matrix).real.max())


@SLOW
@pytest.mark.parametrize(("size", "cost", "resident", "mutant"), [(4, 0.3, 0.1, 0.35)])
def test_the_rate_on_tiny_islands_includes_competition_among_kin(size, cost, resident, mutant):
    invasion = evosim.invade(islands(500, size, cost, resident), mutant={D: mutant})
    # Without kin, more of a costly dispersal could only lose.
    assert rate_among_kin(500, cost, resident, mutant) < 0
    assert_rate(invasion, rate_among_kin(size, cost, resident, mutant))
    assert invasion.predicted is None and invasion.resident_fate == "persists"
    assert "at most 100. So no rate is predicted" in invasion.notes[0]
    assert "competition among kin" in invasion.notes[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, pytest.param({"genetics__ploidy": 2, "landscape__pollen": 0.3}, marks=SLOW)]
)
def test_costly_dispersal_loses_among_large_steady_patches(keys):
    steady = {"life_cycle__capacity": 3000, "population__ceiling": None}
    # The scenario's own dispersal is 0, which must not keep these strategies at home.
    scenario = islands(3, 3000, 0.5, dispersal=0, **steady | keys)
    invasion = evosim.invade(scenario, resident={D: 0.3}, mutant={D: 0.5}, burn_in=5, workers=1)
    expected = math.log((1 - 0.5 * 0.5) / (1 - 0.5 * 0.3))
    assert invasion.predicted.growth_rate == pytest.approx(expected, abs=1e-4)
    assert_rate(invasion, expected)
    assert any("moves with pollen too" in note for note in invasion.notes) == bool(keys)


@SLOW
@pytest.mark.parametrize(
    ("name", "species", "resident", "mutant"),
    [
        ("islands", None, {D: 0.6}, {D: 0.15}),
        ("islands", None, {H: 0.8}, {H: 0.5}),
        ("two_annuals", "fecund", {H: 0.3}, {H: 0.6}),
    ],
)
def test_the_simulated_rate_is_the_theorys_in_large_patches(name, species, resident, mutant):
    invasion = evosim.invade(shipped(name), species=species, resident=resident, mutant=mutant)
    assert_rate(invasion, invasion.predicted.growth_rate, invasion.predicted.standard_error)
    assert invasion.to_dict()["species"] == species


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: islands(101, 5), "the residents number only about 505"),
        (lambda: islands(300, 4, landscape__layout="ring"), "a patch holds only about 4"),
        (lambda: islands(101, 60, cost=1), "the mutant cannot pass between"),
    ],
)
def test_a_rate_that_cannot_be_measured_is_not_given(build, reason):
    invasion = evosim.invade(build(), mutant={D: 0.2}, burn_in=0, workers=1)
    assert invasion.simulated is None and f"measured, because {reason}" in invasion.notes[-1]


def test_without_the_theory_the_simulation_finds_that_residents_die_out():
    invasion = evosim.invade(islands(101, 5, life_cycle__capacity=0), mutant={D: 0.2}, workers=1)
    assert (invasion.resident_fate, invasion.simulated) == ("extinction", None)


def test_resampling_keeps_a_cohorts_make_up_and_leaves_the_residents():
    groups, generator = np.arange(3).repeat(2), np.random.default_rng(1)
    counts, carried = np.array([500, 10, 500, 30, 500, 60]), np.array([[0, 1] * 3])
    census = Census(np.zeros((2, 1)), carried[0], np.zeros(6, int), None, counts, groups)
    thinned = resample_individuals(census, carried, 50, generator)
    assert thinned.counts.tolist() == [500, 5, 500, 15, 500, 30]


def test_resampling_whole_patches_keeps_kin_together():
    # The first 20 islands hold three carriers and a resident, and the others four residents.
    rows = ((np.arange(400) % 4 > 0) & (np.arange(400) < 80)).astype(int)
    census = Census(np.zeros((2, 1)), rows, np.zeros(400, int), groups=np.arange(100).repeat(4))
    groups, generator = islands(100, 4).parts.groups, np.random.default_rng(1)
    for size in (30, 150):
        after = resample_patches(census, rows[None], size, groups, generator)
        assert (after.groups == census.groups).all()
        carriers = after.rows.reshape(100, 4).sum(axis=1)
        assert (set(carriers), carriers.sum()) == ({0, 3}, size)


def assert_chance(fate, expected):
    assert fate.fixed + fate.lost == fate.trials
    assert stats.binomtest(fate.fixed, fate.trials, expected).pvalue > ALPHA


@pytest.mark.parametrize("keys", [{}, {"genetics__ploidy": 2, "landscape__pollen": 0.5}])
def test_a_neutral_allele_fixes_in_a_landscape_at_its_frequency(keys):
    scenario = islands(3, 3, dispersal=0 if keys else 0.5, **keys)
    fate = evosim.fixation(scenario, mutant={H: 1}, frequency=0.3, trials=200, burn_in=2, workers=1)
    assert_chance(fate, 0.3)
    assert fate.notes == []


@pytest.mark.parametrize("ploidy", [1, pytest.param(2, marks=SLOW)])
def test_a_neutral_allele_fixes_within_its_own_species(ploidy):
    scenario = neighbours(genetics__ploidy=ploidy)
    fate = evosim.fixation(scenario, species="a", mutant={H: 1}, trials=400, burn_in=1, workers=1)
    copies = 8 * ploidy
    assert (fate.neutral, fate.species) == (1 / copies, "a")
    assert 'within the species "a". The others are held at their initial' in fate.notes[0]
    assert_chance(fate, 1 / copies)
    # Kimura and Ohta's mean time, whose standard deviation is 0.54 of it.
    mean = -2 * copies * (copies - 1) * math.log(1 - 1 / copies)
    assert fate.mean_years_to_fixation == pytest.approx(mean, rel=0.1 + 4 * 0.54 / fate.fixed**0.5)


@SLOW
def test_selection_in_one_species_follows_kimuras_formula():
    scenario = neighbours(traits={H: {"initial": 0.8}}, life_cycle__yield=300)
    fate = evosim.fixation(scenario, species="b", mutant={H: 0.84}, frequency=0.1, trials=2000)
    s = math.log(1.05)
    assert_chance(fate, math.expm1(-2 * 40 * s * 0.1) / math.expm1(-2 * 40 * s))


def test_a_trial_is_extinct_if_its_species_dies_though_others_last():
    scenario = neighbours({"yield": discrete([0, 30], [0.9, 0.1])})
    fate = evosim.fixation(scenario, species="a", mutant={H: 1}, trials=9, burn_in=30, workers=1)
    assert (fate.extinct, fate.probability) == (9, None)
    assert "The species died out first in 9 trials" in fate.notes[-1]


def test_patches_without_gene_flow_never_fix_and_a_note_says_so():
    scenario = islands(101, 1, dispersal=0, years=20)
    fate = evosim.fixation(scenario, mutant={H: 1}, trials=3, burn_in=0, workers=1)
    assert (fate.neutral, fate.undecided, fate.invasion_rate) == (1 / 101, 3, None)
    assert "no rate is predicted" in fate.notes[0] and "cannot pass between" in fate.notes[1]


def test_the_residents_other_traits_are_its_own_species(cli):
    own = f"community.species.1.traits.{H}.initial=0.7"
    contest = "--species", "fecund", "--mutant", f"{H}=0.7", "--set", own
    said = cli("invade", SCENARIOS / "two_annuals.toml", *contest, "--theory-only", "--json").json
    assert (said["species"], said["resident"]) == ("fecund", {H: 0.7})
    assert said["predicted"]["growth_rate"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("build", "keys", "message"),
    [
        (neighbours, {}, "species is not given. Name it with --species"),
        (neighbours, {"species": "c"}, 'species is "c".* a, b'),
        (lambda: islands(2, 5), {"species": "a"}, r"there is no \[community\]"),
        (lambda: shipped("bet_hedging"), {"species": "a"}, r"there is no \[community\]"),
    ],
)
def test_a_wrong_species_is_refused(build, keys, message):
    with pytest.raises(evosim.InputError, match=message):
        evosim.pip(build(), **keys)
    for experiment in (evosim.invade, evosim.fixation):
        with pytest.raises(evosim.InputError, match=message):
            experiment(build(), mutant={H: 0.5}, **keys)


def test_what_needs_the_theory_is_refused_past_its_limit():
    with pytest.raises(evosim.InputError, match="101 patches, and the theory takes at most 100"):
        evosim.pip(islands(101, 5))
    with pytest.raises(evosim.InputError, match="101 patches, and the theory takes at most 100"):
        evosim.invade(islands(101, 5), mutant={D: 0.2}, theory_only=True)


def test_a_mutant_that_disperses_needs_somewhere_to_go():
    with pytest.raises(evosim.InputError, match=r"dispersal is 0\.2, but there is nowhere to go"):
        evosim.fixation(islands(1, 5, dispersal=0), mutant={D: 0.2})


@SLOW
def test_a_species_plot_is_among_the_others_predicted_traits():
    plot = evosim.pip(shipped("two_annuals"), species="fecund", size=4, simulate=2)
    assert plot.prediction.traits[H] == pytest.approx(0.702, abs=0.01)
    assert plot.to_dict()["species"] == "fecund"
    assert any("their predicted traits" in note for note in plot.prediction.notes)
    measured = [one for one in plot.simulated if math.isfinite(one.growth_rate)]
    assert measured
    for one in measured:
        predicted = plot.rates[plot.y == one.y, plot.x == one.x].item()
        # From 8 trials. The plot's own rates are rough.
        assert abs(one.growth_rate - predicted) < stats.t.isf(ALPHA, 7) * one.standard_error + 0.005
