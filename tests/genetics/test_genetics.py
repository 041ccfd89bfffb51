"""Inheritance against textbook results.

A hatching fraction that starts at 1 stays there under positive effects, so those are neutral.
"""

import numpy as np
import pytest
from builders import census
from scipy import stats

import evosim
from evosim.compiled.compiler import kernel
from evosim.compiled.random_words import uniform, word
from evosim.simulation.mating import _build_alias_table
from evosim.simulation.simulation import Simulation

# The chance that a correct simulator fails one check.
ALPHA = 1e-4
Z = stats.norm.isf(ALPHA / 2)


def generations(size, *, ploidy=2, loci=1, **trait):
    """Wright–Fisher generations: no seed bank, and exactly `size` young."""
    return evosim.load(
        {
            "years": 1,
            "life_cycle": {
                "kind": "seed_bank",
                "density": "none",
                "yield": 1e9,
                "dormant_survival": 0,
            },
            "population": {"size": size, "ceiling": size},
            "genetics": {"ploidy": ploidy, "loci": loci},
            "traits": {"hatching_fraction": {"initial": 1} | trait},
        }
    )


def descendants(scenario, genomes=None, counts=1, *, years=1, replicate=0):
    simulation = Simulation(scenario, seed=1, replicate=replicate, memory=1e9)
    if genomes is not None:
        simulation.populate(census(np.array(genomes), np.repeat(np.arange(len(genomes)), counts)))
    simulation.advance(years)
    return simulation


def assert_proportions(classes, expected):
    counts = np.bincount(classes.astype(int), minlength=len(expected))
    assert stats.chisquare(counts, len(classes) * np.array(expected)).pvalue > ALPHA


def test_heterozygotes_segregate_one_to_two_to_one():
    young = descendants(generations(40_000), [[0, 1]], 100).genomes()
    assert_proportions(young.sum(axis=1), [1 / 4, 1 / 2, 1 / 4])


def test_dihybrid_cross_gives_nine_to_three_to_three_to_one():
    young = descendants(generations(40_000, loci=2), [[0, 1, 0, 1]], 100).genomes()
    first, second = young.reshape(-1, 2, 2).max(axis=2).T
    assert_proportions(2 * first + second, np.array([1, 3, 3, 9]) / 16)


@pytest.mark.parametrize("loci", [3, 8, 15, 16, 33, 70])
def test_loci_assort_independently(loci):
    size = 10_000
    signs = 2.0 * descendants(generations(size, loci=loci), [[0, 1] * loci]).genomes() - 1
    # Each allele and each product of two is a fair ±1, within a child or in the next child.
    pairs = np.hstack([signs[::2], signs[1::2]])
    products = (pairs.T @ pairs)[np.triu_indices(4 * loci, k=1)]
    scores = np.concatenate([pairs.sum(axis=0), products]) / np.sqrt(len(pairs))
    assert np.abs(scores).max() < stats.norm.isf(ALPHA / 2 / len(scores))


def test_alleles_stay_at_their_loci():
    loci = 70
    young = descendants(generations(100, loci=loci), [np.arange(2 * loci)]).genomes()
    assert (young // 2 == np.arange(2 * loci) // 2).all()


def test_one_generation_of_random_mating_gives_hardy_weinberg_proportions():
    p, q = 0.3, 0.7
    young = descendants(generations(40_000), [[1, 1], [0, 0]], [300, 700]).genomes()
    assert_proportions(young.sum(axis=1), [q * q, 2 * p * q, p * p])


def test_haploids_are_clones():
    parents = [[1, 2, 3], [4, 5, 6]]
    young = descendants(generations(1000, ploidy=1, loci=3), parents, 500, years=5).genomes()
    assert np.unique(young, axis=0).tolist() == parents


@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize("rate", [0.01, 0.4, 1])
def test_mutation_adds_its_variance(ploidy, rate):
    size, loci, sd = 100_000, 5, 0.01
    trait = {"initial": 0.5, "mutation_rate": rate, "mutation_sd": sd}
    young = descendants(generations(size, ploidy=ploidy, loci=loci, **trait))
    steps, copies = young.traits()[:, 0] - 0.5, ploidy * loci

    variance = copies * rate * sd**2
    fourth_cumulant = copies * 3 * rate * (1 - rate) * sd**4
    assert abs(steps.mean()) < Z * np.sqrt(variance / size)
    error = np.sqrt((fourth_cumulant + 2 * variance**2) / size)
    assert abs(np.mean(steps**2) - variance) < Z * error
    for mutants in np.count_nonzero(young.genomes(), axis=0):
        assert stats.binomtest(int(mutants), size, rate).pvalue > ALPHA / copies


@pytest.mark.parametrize("ploidy", [1, 2])
def test_drift_removes_heterozygosity_at_one_over_the_number_of_copies(ploidy):
    size, years = 10, 8
    copies, scenario = ploidy * size, generations(size, ploidy=ploidy)
    all_different = np.arange(copies).reshape(size, ploidy)
    heterozygosity = []
    for replicate in range(1000):
        alleles = descendants(scenario, all_different, years=years, replicate=replicate).genomes()
        frequencies = np.unique(alleles, return_counts=True)[1] / copies
        heterozygosity.append(1 - np.sum(frequencies**2))
    # The founders' is 1 − 1/copies.
    assert stats.ttest_1samp(heterozygosity, (1 - 1 / copies) ** (years + 1)).pvalue > ALPHA


@pytest.mark.parametrize("ploidy", [1, 2])
def test_trait_is_the_sum_of_effects_clipped_to_its_bounds(ploidy):
    trait = {"initial": 0.5, "bounds": [0.4, 0.7], "mutation_rate": 0.01, "mutation_sd": 0.1}
    population = descendants(generations(2000, ploidy=ploidy, loci=40, **trait), years=10)
    unclipped = 0.5 + population.genomes().sum(axis=1, dtype=float)
    assert unclipped.min() < 0.4 and unclipped.max() > 0.7
    assert population.traits()[:, 0] == pytest.approx(unclipped.clip(0.4, 0.7), abs=1e-12)


build_alias_table = kernel("a test")(_build_alias_table)


@pytest.mark.parametrize("skew", [1, 2, 3])
def test_an_alias_table_holds_the_shares(skew):
    scores = np.random.default_rng(skew).exponential(size=200) ** (2 * skew)
    scores[::7] = 0
    kept, table = scores.copy(), np.empty((2, 200), dtype=np.uint32)
    build_alias_table(kept, float(scores.sum()), table)
    kept, aliases = kept.clip(max=1), table[0]
    drawn = (kept + np.bincount(aliases, 1 - kept, minlength=200)) / 200
    assert drawn == pytest.approx(scores / scores.sum(), abs=1e-13)
    assert not drawn[::7].any()


@kernel("a test")
def word_and_uniform(key, position):
    return word(key, position), uniform(key, position)


def test_words_are_splitmix64():
    # The published test vector for the seed 1234567.
    expected = [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]
    drawn = [word_and_uniform(np.uint64(1234567), position) for position in range(5)]
    # A uniform number is a word's first 53 bits, so it can be 0 but not 1.
    assert drawn == [(bits, (bits >> 11) / 2**53) for bits in expected]
