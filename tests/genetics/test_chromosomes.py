"""Loci lie on chromosomes that have lengths, and crossovers fall along those by Haldane's map."""

import math
from itertools import combinations

import numpy as np
import pytest
from genealogy_builders import H, bank, wright_fisher
from scipy import stats

import evosim
from evosim.scenario.chromosomes import lay_out_chromosomes

ALPHA = 1e-3
POSITIONS = f"traits__{H}__positions"


def laid_out(**overrides):
    settings = bank(10, 1, **{"genetics__ploidy": 2} | overrides).settings
    return lay_out_chromosomes(settings.genetics, settings.traits)


@pytest.mark.parametrize(
    ("overrides", "numbers", "bases", "sites"),
    [
        ({"genetics__loci": 2}, [1, 2], [1e6, 1e6], [5e5, 1.5e6]),
        ({"genetics__ploidy": 1, "genetics__loci": 2}, [1], [1e6], [2.5e5, 7.5e5]),
        ({"genetics__chromosome_lengths": 30}, [1, 2], [3e7, 1e6], [3.05e7]),
        ({POSITIONS: 12, "genetics__chromosome_lengths": [30, 5]}, [1, 2], [3e7, 5e6], [1.2e7]),
        ({POSITIONS: 12, f"traits__{H}__chromosome": 7}, [7], [1.2e7], [1.2e7 - 1]),
        (
            {"genetics__loci": 4, POSITIONS: [8, 2, 2, 8], "genetics__chromosome_bases": 100},
            [1],
            [100],
            [25, 26, 98, 99],
        ),
        (
            {"genetics__loci": 2, "genetics__recombination": (1 - math.exp(-0.2)) / 2},
            [1],
            [1e7],
            [0, 1e7 - 1],
        ),
    ],
)
def test_the_layout_is_as_the_manual_says(overrides, numbers, bases, sites):
    chromosomes = laid_out(**overrides)
    assert chromosomes.numbers.tolist() == numbers
    assert chromosomes.bases.tolist() == bases
    assert chromosomes.site_base.tolist() == sites


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({POSITIONS: 40, "genetics__chromosome_lengths": 30}, "positions has 40.*only 30 centi"),
        (
            {POSITIONS: 4, f"traits__{H}__chromosome": 3, "genetics__chromosome_lengths": [9, 9]},
            "chromosome has 3.*lists only 2",
        ),
        ({"genetics__ploidy": 1, "genetics__chromosome_lengths": 30}, "clones.*chromosome_bases"),
        ({POSITIONS: 4, "genetics__chromosome_bases": [9, 9]}, r"\[9, 9\].*the map has 1"),
        (
            {"genetics": {"loci": 5, "chromosome_bases": 3}},
            "is 3 for chromosome 1, which has 5 loci",
        ),
        ({POSITIONS: 1e300}, "bases in all.*centimorgans"),
        ({"genetics__chromosome_lengths": []}, "chromosome_lengths"),
        ({"genetics__chromosome_lengths": -1}, "chromosome_lengths"),
    ],
)
def test_a_map_that_cannot_be_is_refused(overrides, message):
    with pytest.raises(evosim.InputError, match=message):
        laid_out(**overrides)


@pytest.fixture(scope="module")
def gametes():
    """One generation's strands at some bases, and each gamete's crossovers on chromosome 1."""
    genetics = {"ploidy": 2, "loci": 4, "chromosome_lengths": [240, 35, 20]}
    trait = {"initial": 1, "positions": [30, 31, 150, 10], "chromosome": [1, 1, 1, 2]}
    scenario = wright_fisher(
        4000, 1, genetics=genetics, traits={H: trait}, record__final_sample=4000
    )
    trees = evosim.run(scenario).tree_sequence()
    starts = [one["start"] for one in trees.metadata["chromosomes"]]
    places = [(0, cm) for cm in (0, 12, 30, 30.5, 31, 60, 140, 150, 200, 239.9)]
    places += [(1, 0), (1, 10), (1, 30), (2, 1), (2, 19)]
    # Which of its parent's nodes is which is no matter, so long as the two differ.
    parents = [trees.at(starts[n] + cm * 1e6).parent_array[:8000].copy() for n, cm in places]
    within = (trees.edges_left > 0) & (trees.edges_left < starts[1]) & (trees.edges_child < 8000)
    return places, parents, np.bincount(trees.edges_child[within], minlength=8000)


def test_any_two_bases_recombine_by_haldanes_function(gametes):
    places, parents, _ = gametes
    pairs = list(combinations(zip(places, parents, strict=True), 2))
    for ((chromosome, cm), first), ((other, other_cm), second) in pairs:
        morgans = (other_cm - cm) / 100 if chromosome == other else math.inf
        test = stats.binomtest(int((first != second).sum()), 8000, -math.expm1(-2 * morgans) / 2)
        assert test.pvalue > ALPHA / len(pairs), (chromosome, cm, other, other_cm)


def test_a_chromosomes_crossovers_are_poisson_in_number(gametes):
    counts = np.bincount(gametes[2].clip(max=8))
    chances = np.append(stats.poisson.pmf(np.arange(8), 2.4), stats.poisson.sf(7, 2.4))
    assert stats.chisquare(counts, 8000 * chances).pvalue > ALPHA
