"""F_ST and Q_ST: the estimators, and Wright's islands."""

from itertools import combinations, product

import numpy as np
import pytest
from patch_builders import founded, patchy
from scipy import stats

import evosim
from evosim.genetics.differentiation import differentiation


@pytest.mark.parametrize("ploidy", [1, 2])
def test_the_estimators_compare_pairs_within_and_between_patches(ploidy):
    genes = patchy(life_cycle__seeds=1, genetics={"ploidy": ploidy, "loci": 3}).parts.architecture
    counts, generator = np.array([2, 5, 3]), np.random.default_rng(1)
    sample = generator.integers(3, size=(10, 3 * ploidy)).astype(np.float32)
    patches = np.split(sample, counts.cumsum()[:-1])

    def gaps(pairs):
        def one(a, b):
            unlike = a.reshape(3, ploidy, 1) != b.reshape(3, 1, ploidy)
            return unlike.mean(), (a.sum() - b.sum()) ** 2 / 2

        return np.mean([one(*pair) for pair in pairs], axis=0, dtype=float)

    within = np.mean([gaps(combinations(own, 2)) for own in patches], axis=0)
    between = np.mean([gaps(product(*two)) for two in combinations(patches, 2)], axis=0)
    found, among = differentiation(genes, sample, counts), between[1] - within[1]
    assert found["F_ST"] == pytest.approx(1 - within[0] / between[0])
    assert found["Q_ST"] == pytest.approx(among / (among + ploidy * within[1]))


def test_species_are_measured_apart():
    # The first is fixed for another allele in each patch; the second has no variation.
    patches = founded(50, 50, 1, species__a__traits__x__initial=[0, 1, 2])
    scenario = patchy(patches=patches, species=[{}, {}], life_cycle__seeds=1, years=1)
    data = evosim.run(scenario).data.sel(replicate=0, genetics_year=0, trait="x")
    for name in ("F_ST", "Q_ST"):
        np.testing.assert_array_equal(data[f"species_{name}"], [1, np.nan])
        assert data[name] == 1


def exact_f_st(ploidy, islands, size, leaving, years):
    """In each year, from the chances of identity in one individual, one patch and two patches."""
    together = (1 - leaving) ** 2 + leaving**2 / (islands - 1)
    apart = (1 - together) / (islands - 1)
    own, within, between, course = 0.0, 0.0, 0.0, [0.0]
    for _ in range(years):
        own = (1 if ploidy == 1 else (1 + own) / 2) / size + (1 - 1 / size) * within
        within, between = (one * own + (1 - one) * between for one in (together, apart))
        course.append((within - between) / (1 - between))
    return np.array(course)


@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize(
    ("islands", "size", "leaving", "years"),
    [(100, 10, 0.05, 100), pytest.param(400, 50, 0.01, 500, marks=pytest.mark.slow)],
)
def test_neutral_islands_have_wrights_f_st(ploidy, islands, size, leaving, years):
    scenario = patchy(
        patches=islands,
        dispersal=leaving,
        life_cycle__seeds=1000,
        population={"size": size, "ceiling": size},
        traits__x__initial_sd=1,
        genetics__ploidy=ploidy,
        years=years,
        replicates=12,
        record={"genetics_every": years // 10},
    )
    found = evosim.run(scenario).data.F_ST.sel(trait="x", genetics_year=slice(years / 2, None))
    course = exact_f_st(ploidy, islands, size, leaving, years)
    means = found.mean("genetics_year").values
    assert stats.ttest_1samp(means, course[found.genetics_year].mean()).pvalue > 1e-3
    assert stats.sem(means) < 0.01
    # Wright's formula leaves out terms of the order of the migration rate and of 1 / size.
    assert course[-1] == pytest.approx(
        1 / (1 + 2 * ploidy * size * leaving), rel=leaving + 1 / size
    )
