"""Interpolated competition against every pair.

A `Gauge` bears as many young as it feels crowding, over the census. In clones of 10¹¹ or more, one
year therefore measures each one's sums, far more finely than they are interpolated.
"""

import numpy as np
import pytest
from extra_builders import gauge, load
from scipy import stats

import evosim
from evosim.simulation import memory
from evosim.simulation.census import Census
from evosim.simulation.simulation import Simulation

# The stated error, as a share of an individual's sum and of the greatest.
OWN_SHARE, GREATEST_SHARE = 1e-3, 1e-6
KERNELS = {
    "gaussian": lambda gap: np.exp(-0.5 * gap**2),
    "lopsided": lambda gap: 0.5 - 0.5 * np.tanh(gap),
    "kinked": lambda gap: np.exp(-np.abs(gap)),
    "rippled": lambda gap: np.cos(np.pi * gap) ** 2,
    "step": lambda gap: 1.0 * (gap <= 0),
    "flat": np.ones_like,
}
SPREADS = {
    "bell": lambda rng, count: rng.normal(4000, 300, count),
    "even": lambda rng, count: np.linspace(3000, 5000, count),
    "two peaks": lambda rng, count: rng.normal(np.resize([3000, 5000, 5000], count), 40),
    "long tail": lambda rng, count: 3000 + 100 * rng.lognormal(0, 1, count),
    "one stray": lambda rng, count: np.append(rng.normal(4000, 20, count - 1), 4e6),
}


def one_year(shape, width, spread, count, *, y_sd=0.0, size=10**11, name="Gauge"):
    """Each clone's young in each stage: as drawn, and as every pair has it. Also its number."""
    rng = np.random.default_rng(1)
    traits = np.column_stack([SPREADS[spread](rng, count), rng.normal(0, y_sd, count)])
    # Alleles are stored in single precision, and clones are told apart by them.
    traits = rng.permutation(np.unique(traits.astype(np.float32), axis=0))
    rows, numbers = np.arange(len(traits)), rng.integers(size, 3 * size, len(traits))
    census = Census(traits, rows, np.zeros_like(rows), counts=numbers)
    simulation = Simulation(load(gauge(shape, width, name)), seed=1, replicate=0, census=census)
    simulation.advance(1)
    after, young = simulation.census().as_clones(), np.zeros((len(traits), 2))
    row_of = {tuple(own): row for row, own in enumerate(traits.tolist())}
    mothers = [row_of[tuple(own)] for own in after.genomes[after.rows].tolist()]
    np.add.at(young, (mothers, after.stages), after.counts)

    (x, y), numbers = traits.astype(float).T, numbers[:, None]
    weights = numbers * np.column_stack([np.ones_like(x), 1 / (1 + (x / 5000) ** 2)])
    effects = (
        KERNELS[shape]((own_x - x) / width) * np.exp(-0.5 * ((own_y - y) / 2e-6) ** 2)
        for own_x, own_y in zip(x, y, strict=True)
    )
    felt = np.array([effect @ weights for effect in effects])
    return young, numbers * felt / numbers.sum(), numbers


def assert_within_the_stated_error(young, expected, numbers):
    greatest = numbers * (expected / numbers).max(axis=0)
    # Six standard deviations of a Poisson number are passed twice in 10⁹ draws.
    allowed = OWN_SHARE * expected + GREATEST_SHARE * greatest + 6 * np.sqrt(expected)
    assert (np.abs(young - expected) / allowed).max() < 1


@pytest.mark.parametrize("y_sd", [0, 1e-6], ids=["one trait", "two traits"])
@pytest.mark.parametrize("shape", ["gaussian", "lopsided"])
@pytest.mark.parametrize("spread", ["bell", "two peaks", "long tail"])
def test_interpolated_sums_are_within_the_stated_error(shape, spread, y_sd):
    # So many cost more in pairs than on the grid.
    assert_within_the_stated_error(*one_year(shape, 500, spread, 4200, y_sd=y_sd))


@pytest.mark.parametrize("count", [1, 2, 32, 33, 100, 900])
@pytest.mark.parametrize("shape", KERNELS)
def test_any_kernel_among_a_few_types(shape, count):
    assert_within_the_stated_error(*one_year(shape, 170, "bell", count))


@pytest.mark.parametrize(
    ("shape", "spread"), [("lopsided", "one stray"), ("step", "one stray"), ("rippled", "even")]
)
def test_two_coarse_grids_that_agree_are_not_believed(shape, spread):
    # A stray leaves all the others by one node. The ripples repeat at every node of ten steps.
    assert_within_the_stated_error(*one_year(shape, 200, spread, 900))


@pytest.mark.slow
def test_a_plane_that_is_many_kernels_wide_is_interpolated():
    # Each trait spans about eight standard deviations of the kernel.
    assert_within_the_stated_error(*one_year("gaussian", 300, "bell", 17_000, y_sd=2e-6))


def test_log_weights_are_felt_as_plain_ones():
    year = one_year("lopsided", 500, "bell", 900, y_sd=1e-6, name="FaintGauge")
    assert_within_the_stated_error(*year)


@pytest.mark.slow
def test_individuals_in_many_blocks_feel_the_same_sums(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_MUTANTS_COUNTED", -1)
    young, expected, _ = one_year("lopsided", 500, "bell", 100, y_sd=1e-6, size=1000)
    assert stats.chi2.sf(((young - expected) ** 2 / expected).sum(), young.size) > 1e-4


@pytest.mark.slow
def test_a_kernel_too_sharp_to_interpolate_says_so():
    message = (
        r"competition is too sharp to interpolate over x from 3000 to 5000.*in year 0, "
        r"and 17,000 competitors.*Make it smoother or wider, or the population smaller"
    )
    with pytest.raises(evosim.InputError, match=message):
        one_year("gaussian", 0.1, "even", 17_000)
