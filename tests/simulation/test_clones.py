"""Clones held as counts, in numbers that could never be listed. `test_simulation` has the rest."""

import math
import re

import h5py
import numpy as np
import pytest
from builders import seed_bank, shipped
from scipy import optimize, stats

import evosim
from evosim.simulation.memory import counts_clones
from evosim.simulation.recruitment import sample_of
from evosim.simulation.simulation import Simulation

# The chance that a correct simulator fails one check.
ALPHA = 1e-4
Z = stats.norm.isf(ALPHA / 2)
H = "hatching_fraction"
LAKE = 10**10


def generations(size, loci=1, **trait):
    """Wright–Fisher generations. A hatching fraction of 1 makes positive effects neutral."""
    changes = {"population": {"size": size, "ceiling": size}, "genetics.loci": loci, "seed": 1}
    return evosim.load(
        seed_bank("none", 0, 1e6), overrides=changes | {f"traits.{H}": {"initial": 1} | trait}
    )


def after(scenario, years):
    simulation = Simulation(scenario, seed=1, replicate=0)
    simulation.advance(years)
    return simulation.census()


def test_a_lake_follows_the_expected_year():
    data = evosim.run(shipped("benchmark_egg_bank", years=400)).data.squeeze()
    size, active = data.population_size.values, data.active_size.values[:-1]
    hatching, capacity = data.trait_mean.values[:-1], data.environment.values[:-1]
    woken = (active - size[:-1] * hatching) / np.sqrt(size[:-1] * hatching * (1 - hatching))
    dormant = size[:-1] - active
    next_year = (size[1:] - capacity - 0.8 * dormant) / np.sqrt(capacity + 0.16 * dormant)
    for scores in (woken, next_year):
        assert stats.kstest(scores, "norm").pvalue > ALPHA


@pytest.mark.parametrize(
    ("sizes", "wanted"),
    [([3, 1, 0, 5], 4), ([40, 900, 2], 11), ([10**12, 3 * 10**12, 50], 3 * 10**12)],
)
def test_a_sample_of_counts_is_hypergeometric(sizes, wanted):
    sizes, generator, count = np.array(sizes), np.random.default_rng(1), 4000
    drawn = np.array([sample_of(sizes, wanted, generator) for _ in range(count)])
    assert (drawn.sum(axis=1) == wanted).all() and (drawn <= sizes).all() and drawn.min() >= 0
    total, shares = float(sizes.sum()), sizes[sizes > 0] / sizes.sum()
    variances = wanted * shares * (1 - shares) * (total - wanted) / (total - 1)
    scores = (drawn[:, sizes > 0] - wanted * shares) / np.sqrt(variances)
    assert np.abs(scores.mean(axis=0)).max() < Z / math.sqrt(count)
    assert (stats.ttest_1samp(scores**2, 1).pvalue > ALPHA).all()


def test_each_locus_of_each_birth_mutates_independently():
    size, loci, rate = 400_000, 5, 0.03
    genomes, rows, _, _, counts, _ = after(
        generations(size, loci, mutation_rate=rate, mutation_sd=1), 1
    )
    mutated = genomes[rows] != 0
    patterns = np.bincount(mutated.sum(axis=1).clip(max=3), counts)
    chances = [*stats.binom.pmf(range(3), loci, rate), stats.binom.sf(2, loci, rate)]
    assert stats.chisquare(patterns, size * np.array(chances)).pvalue > ALPHA
    assert stats.chisquare(counts @ mutated).pvalue > ALPHA
    assert stats.kstest(genomes[rows][mutated], "norm").pvalue > ALPHA


@pytest.mark.parametrize("rate", [1e-3, 0.3])
def test_two_allele_loci_make_no_more_clones_than_genotypes(rate):
    alleles = {"allele_effect": 0.1, "allele_frequency": [0, 0.2, 1], "mutation_rate": rate}
    years, scenario = 20, generations(LAKE, 3, **alleles)
    genomes, rows, _, _, counts, _ = after(scenario, years)
    assert len(counts) == 8
    # Mutation either way brings each frequency towards a half, and the loci stay independent.
    frequencies = 0.5 + (np.array([0, 0.2, 1]) - 0.5) * (1 - 2 * rate) ** years
    expected = np.where(genomes[rows] != 0, frequencies, 1 - frequencies).prod(axis=1)
    # Each year's drift adds at most a binomial's variance.
    assert (np.abs(counts / LAKE - expected) < Z * np.sqrt((years + 1) * expected / LAKE)).all()


@pytest.mark.parametrize(
    ("changes", "counted"),
    [
        ({}, True),
        ({f"traits.{H}.mutation_rate": 0.5}, False),
        ({"genetics.loci": 100}, False),
        ({f"traits.{H}.environmental_sd": 0.1}, False),
        ({"genetics.ploidy": 2}, False),
    ],
)
def test_clones_that_nearly_all_differ_are_not_counted(changes, counted):
    assert counts_clones(shipped("bet_hedging").replace(changes)) == counted


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({f"traits.{H}.mutation_rate": 0.1}, "different clones.*mutation rates"),
        ({f"traits.{H}.initial_sd": 0.1}, "different clones.*founders' variation"),
        ({f"traits.{H}.environmental_sd": 0.1}, "individuals in a year"),
    ],
)
def test_too_many_genotypes_are_refused_at_once(changes, words):
    with pytest.raises(evosim.InputError, match=words):
        evosim.run(shipped("benchmark_egg_bank").replace(changes))


def test_rare_standing_alleles_make_few_clones():
    scenario = generations(LAKE, 30, allele_effect=0.1, allele_frequency=1e-6)
    frequencies = evosim.run(scenario.replace({"years": 1}))["allele_frequency"][0, 0]
    assert np.abs(frequencies * LAKE - 10_000).max() < stats.norm.isf(ALPHA / 60) * 100


@pytest.mark.parametrize(
    "variation", [{"initial_sd": 0.1}, {"allele_effect": 0.1, "allele_frequency": [0.5, 0.2, 0.1]}]
)
def test_an_experiment_has_none_of_the_founders_variation(variation):
    found = evosim.fixation(generations(LAKE, 3, **variation), mutant={H: 0.1}, trials=3, burn_in=1)
    assert found.lost == 3


def test_growth_beyond_whole_numbers_stops_with_a_message():
    growing = seed_bank("beverton_holt", 0, 100, crowding=0) | {"traits": {H: {"initial": 1}}}
    with pytest.raises(evosim.EvosimError, match=r"in year 6.*population\.ceiling") as stop:
        evosim.run(growing | {"seed": 1})
    # The first year's 100,000 young make nearly all the sampling error, and three digits are given.
    size = float(re.search(r"would hold (\S+)", str(stop.value))[1])
    assert size == pytest.approx(1e17, rel=Z / math.sqrt(100_000) + 0.005)


def test_a_lake_is_stored_extended_and_used_as_founders(tmp_path):
    path, lake = tmp_path / "lake.h5", shipped("benchmark_egg_bank", years=30)
    evosim.run(lake.replace({"years": 11}), path)
    extended = evosim.run(lake, path, resume=True)
    assert extended.data.equals(evosim.run(lake).data)
    size = extended["population_size"][0, -1]
    with h5py.File(path) as file:
        assert file["final/count_of"][()].sum() == size and len(file["final/genomes"]) < 1000
    later = evosim.run(lake.replace({"population.from": str(path), "years": 1}))
    assert later["population_size"][0, 0] == size
    assert later["trait_sd"][0, 0] == pytest.approx(extended["trait_sd"][0, -1])


def test_a_model_of_a_lake_has_means_but_no_list():
    model = evosim.Model(lake := shipped("benchmark_egg_bank", years=5))
    model.run_model()
    sizes = model.datacollector.get_model_vars_dataframe().population_size
    assert sizes.tolist() == evosim.run(lake)["population_size"][0].tolist()
    with pytest.raises(evosim.EvosimError, match="A row for each of"):
        model.individuals()


def test_one_copy_in_a_lake_fixes_as_a_branching_process_does():
    """Half of the mutants hatch and leave 2.5 young, so one lasts with p = (1 − e^(−2.5 p)) / 2."""
    scenario = generations(LAKE).replace({"years": 400})
    found = evosim.fixation(scenario, resident={H: 0.4}, mutant={H: 0.5}, trials=1500, burn_in=1)
    assert found.undecided == 0
    chance = optimize.brentq(lambda p: p + math.expm1(-2.5 * p) / 2, 0.01, 1)
    assert stats.binomtest(found.fixed, 1500, chance).pvalue > ALPHA


def test_a_mutant_invades_a_lake_at_the_predicted_rate():
    found = evosim.invade(shipped("benchmark_egg_bank"), resident={H: 0.9}, mutant={H: 0.5})
    error = math.hypot(found.simulated.standard_error, found.predicted.standard_error)
    gap = found.simulated.growth_rate - found.predicted.growth_rate
    assert abs(gap) < stats.t.isf(ALPHA / 2, 23) * error
