"""Each species feels the others of its patch, by its row of the competition matrix."""

import numpy as np
import pytest
from patch_builders import HOLDINGS, after, assert_counts, by_stage, patchy

MATRIX = np.array([[1, 0.5, 0], [2, 0.25, 1], [0, 1, 1]])
SIZES = np.array([[30_000, 10_000, 20_000], [5000, 40_000, 0]])
MASSES, WIDTHS, PLACES = np.array([1, 3, 0.5]), np.array([1, 0.3, 2]), np.array([0, 1, -0.5])


def community(kind, holding, **overrides):
    names = "abc"
    species = [{"mass": m, "traits.x.initial": x} for m, x in zip(MASSES, PLACES, strict=True)]
    for own, width in zip(species, WIDTHS if "Felt" not in kind else (), strict=False):
        own["width"] = width
    patches = [
        {f"species.{name}.population.size": size for name, size in zip(names, row, strict=True)}
        for row in SIZES.tolist()
    ]
    matrix = {"community__competition": MATRIX.tolist()}
    return patchy(kind, patches, species, **matrix, **HOLDINGS[holding], **overrides)


def felt(effects, weights):
    """By group: the sum that it feels, or 0 if it is empty."""
    return ((SIZES * weights) @ effects.T * (SIZES > 0)).ravel()


@pytest.mark.parametrize("holding", HOLDINGS)
@pytest.mark.parametrize("kind", ["Felt", "FaintlyFelt"])
def test_a_species_feels_each_others_weights(kind, holding):
    assert_counts(after(community(kind, holding)).group_sizes(), felt(MATRIX, MASSES))


@pytest.mark.slow
@pytest.mark.parametrize("holding", HOLDINGS)
def test_each_sum_is_weighted(holding):
    expected = np.column_stack([felt(MATRIX, 1), felt(MATRIX, MASSES)])
    assert_counts(by_stage(after(community("Summed", holding))), expected)


@pytest.mark.slow
@pytest.mark.parametrize("holding", HOLDINGS)
@pytest.mark.parametrize("kind", ["Rivals", "FaintRivals"])
@pytest.mark.parametrize("spread", [0, 1e-3], ids=["in pairs", "on a grid"])
def test_a_kernel_takes_the_focal_species_year(kind, holding, spread):
    effects = MATRIX / (1 + np.exp((PLACES[:, None] - PLACES) / WIDTHS[:, None]))
    expected = np.column_stack([felt(effects, 1), felt(effects, MASSES)])
    simulation = after(community(kind, holding, traits__x__initial_sd=spread))
    assert_counts(by_stage(simulation), expected)


@pytest.mark.slow
@pytest.mark.parametrize("holding", HOLDINGS)
def test_an_immigrants_stage_follows_the_crowding_that_its_mother_felt(holding):
    # The founders of both patches have one genotype, and feel different sums.
    patches = [{"population.size": 40_000, "mass": 3}, {"population.size": 20_000, "mass": 0.5}]
    scenario = patchy("Rivals", patches, dispersal=1, life_cycle__width=1, **HOLDINGS[holding])
    assert_counts(by_stage(after(scenario)), np.array([[10_000, 5000], [20_000, 60_000]]))
