"""The samplers, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from evosim.compiled import samplers
from evosim.compiled.compiler import kernel
from evosim.compiled.random_words import word

# The chance that a correct sampler fails one check.
ALPHA = 1e-5
DRAWS, KEY = 1_000_000, np.uint64(2026)


@kernel("the samplers' test")
def fill(key, trials, value, counts, reals):
    for i in range(len(counts)):
        own = word(key, i)
        counts[i] = (
            samplers.binomial(own, trials, value) if trials else samplers.poisson(own, value)
        )
    for i in range(reals.shape[1]):
        reals[0, i], reals[1, i] = samplers.normal(word(key, i)), samplers.exponential(word(key, i))


def counts(trials, value):
    drawn = np.empty(DRAWS, dtype=np.int64)
    fill(KEY, trials, float(value), drawn, np.empty((2, 0)))
    return drawn


def assert_follows(drawn, distribution):
    """Compare in bins that reach far into both tails."""
    tails = [2e-5, 1e-4, 1e-3, 0.01]
    edges = np.unique(
        distribution.ppf([*tails, *np.linspace(0.02, 0.98, 49), *1 - np.array(tails)])
    )
    edges = edges[distribution.sf(edges) > 1e-5]
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(drawn)
    observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > ALPHA


@pytest.mark.parametrize("trials", [1, 2, 15, 16, 17, 128, 129, 1000, 10**6])
@pytest.mark.parametrize("chance", [1e-4, 0.02, 0.08, 0.5, 0.77, 0.9999])
def test_binomial(trials, chance):
    drawn = counts(trials, chance)
    assert 0 <= drawn.min() <= drawn.max() <= trials
    assert_follows(drawn, stats.binom(trials, chance))


@pytest.mark.parametrize("chance", [3e-6, 2.3e-5])
def test_a_chance_between_two_short_numbers_is_exact(chance):
    assert stats.binomtest(int(counts(100, chance).sum()), 100 * DRAWS, chance).pvalue > ALPHA


@pytest.mark.parametrize("mean", [1e-3, 0.7, 4, 9.99, 10, 14.3, 100, 1e4, 1e9])
def test_poisson(mean):
    assert_follows(counts(0, mean), stats.poisson(mean))


@pytest.mark.parametrize("mean", [0.5, 9, 40])
def test_rare_events_among_very_many_are_poisson(mean):
    assert_follows(counts(10**18, mean / 1e18), stats.poisson(mean))


@pytest.mark.parametrize(
    ("trials", "value", "mean", "variance"),
    [(0, 1e15, 10**15, 1e15), (0, 1e18, 10**18, 1e18), (10**16, 0.25, 10**16 // 4, 1e16 * 3 / 16)],
)
def test_very_large_counts_are_normal(trials, value, mean, variance):
    drawn = counts(trials, value)
    assert_follows((drawn - mean) / variance**0.5, stats.norm())
    assert stats.binomtest(int((drawn % 2).sum()), DRAWS).pvalue > ALPHA


def test_certain_outcomes():
    assert not counts(7, 0).any() and not counts(0, 0).any()
    assert (counts(10**12, 1) == 10**12).all()


def test_normal_and_exponential():
    reals = np.empty((2, DRAWS))
    fill(KEY, 0, 0.0, np.empty(0, dtype=np.int64), reals)
    assert_follows(reals[0], stats.norm())
    assert_follows(reals[1], stats.expon())
