"""The sampling corrections, rank correlations and quantile regressions, on bare numbers."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from evosim import InputError
from evosim.demography.buffering import quantile_regression, relative_variance, sampling_variance
from evosim.demography.buffering.statistics import one_tailed_p, partial_spearman, spearman

COUNTS = {"woodpecker": "data/woodpecker_counts.csv", "tortoise": "data/tortoise_growth_counts.csv"}


def popbio(shared, species, method):
    document = json.loads(shared("reference/popbio.json").read_text())
    return pd.DataFrame(document["sampling_variance"][species][method]).set_index("rate")


def log_likelihood(trials, successes, mean, variance):
    if variance == 0:
        return stats.binom.logpmf(successes, trials, mean).sum()
    size = mean * (1 - mean) / variance - 1
    return stats.betabinom.logpmf(successes, trials, mean * size, (1 - mean) * size).sum(axis=-1)


@pytest.mark.parametrize("species", COUNTS)
def test_kendall_on_a_grid_and_akcakaya_match_popbio(shared, species):
    found = sampling_variance(shared(COUNTS[species]), grid=1000)
    kendall = popbio(shared, species, "Kendall_grades1000")
    if species == "tortoise":  # See the next test.
        kendall.loc["g5", ["MLE.var", "cor.MLE.var"]] = 1e-5, 1.5e-5
    columns = ["mean", "kendall_mean", "variance", "kendall_ml", "kendall"]
    np.testing.assert_allclose(found.loc[kendall.index, columns], kendall, rtol=1e-8)
    weighted = popbio(shared, species, "varEst_weighted").clip(lower=0)
    columns = ["weighted_variance", "weighted_sampling", "akcakaya"]
    np.testing.assert_allclose(found.loc[weighted.index, columns], weighted, rtol=1e-8)


def test_popbio_misses_the_best_point_of_its_grid_for_g5(shared):
    theirs = popbio(shared, "tortoise", "Kendall_grades1000").loc["g5"]
    counts = pd.read_csv(shared(COUNTS["tortoise"])).query("rate == 'g5'")
    at = [counts["start"], counts["grow"], theirs["MLE.mean"]]
    assert log_likelihood(*at, 1e-5) > log_likelihood(*at, theirs["MLE.var"]) + 0.02


@pytest.mark.parametrize("species", COUNTS)
def test_kendall_without_a_grid_is_likelier_than_popbio_and_within_a_step(shared, species):
    found, counts = sampling_variance(shared(COUNTS[species])), pd.read_csv(shared(COUNTS[species]))
    for rate, theirs in popbio(shared, species, "Kendall_grades1000").iterrows():
        trials, successes = counts[counts["rate"] == rate].iloc[:, 2:].to_numpy().T
        ours = found.loc[rate, ["kendall_mean", "kendall_ml"]]
        assert log_likelihood(trials, successes, *ours) > log_likelihood(
            trials, successes, theirs["MLE.mean"], theirs["MLE.var"]
        )
        assert ours["kendall_ml"] == pytest.approx(theirs["MLE.var"], abs=0.2 / 999 + 1e-5)


def test_kendall_is_never_beaten_by_a_search():
    generator = np.random.default_rng(1)
    trials = np.ceil(np.exp(generator.uniform(0.1, 6, (4, 25)))).astype(int)
    successes = generator.binomial(trials, generator.beta(4, 2, trials.shape))
    found = sampling_variance(successes, trials=trials)
    mean, share = np.meshgrid(np.linspace(0.01, 0.99, 50), np.geomspace(1e-5, 0.99, 40))
    a, b = (side.reshape(-1, 1) * (1 / share.reshape(-1, 1) - 1) for side in (mean, 1 - mean))
    for n, k, ours in zip(trials.T, successes.T, found.itertuples(), strict=True):
        best = stats.betabinom.logpmf(k, n, a, b).sum(axis=1).max()
        assert log_likelihood(n, k, ours.kendall_mean, ours.kendall_ml) > best - 1e-9


@pytest.mark.parametrize("trials", [10**5, 10**7, 10**10])
def test_kendall_on_large_counts_tends_to_the_fit_of_a_beta(trials):
    successes = np.rint(trials * np.random.default_rng(2).beta(8, 4, 12))
    expected = stats.beta(*stats.beta.fit(successes / trials, floc=0, fscale=1))
    found = sampling_variance(successes, trials=trials).iloc[0]
    # They differ by about the sampling variance, which is below 1/trials.
    assert found["kendall_ml"] == pytest.approx(expected.var(), abs=1 / trials + 1e-8)
    assert sampling_variance([0.3 * trials] * 5, trials=trials)["kendall"].item() == 0


def test_white_subtracts_a_sampling_variance_that_is_the_same_each_year():
    values = np.array([2.0, 3.5, 2.5, 5.0])
    assert sampling_variance(values, standard_errors=0.5)["white"].item() == pytest.approx(
        values.var(ddof=1) - 0.25, rel=1e-12
    )
    assert sampling_variance(values, standard_errors=2)["white"].item() == 0


def test_white_solves_its_equation():
    trials, successes = np.array([40, 12, 90, 25]), np.array([30, 4, 50, 21])
    found, values = sampling_variance(successes, trials=trials).iloc[0], successes / trials
    pooled = np.average(values * (1 - values) * trials / (trials - 1), weights=trials - 1)
    for method, within in (("white", pooled), ("white_yearly", values * (1 - values))):
        weights = 1 / (found[method] + within / trials)
        mean = weights @ values / weights.sum()
        assert weights @ (values - mean) ** 2 / 3 == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize(
    ("mean", "variance", "sizes", "studies"),
    [
        (0.6, 0.02, (10, 30), 30),
        (0.9, 0.004, (10, 50), 30),
        pytest.param(0.97, 0.0005, (20, 80), 400, marks=pytest.mark.slow),
        pytest.param(0.3, 0.01, (1, 40), 400, marks=pytest.mark.slow),
    ],
)
def test_both_corrections_recover_a_known_variance(mean, variance, sizes, studies):
    generator, size = np.random.default_rng(3), mean * (1 - mean) / variance - 1
    found = []
    for _ in range(studies // 10):
        trials = generator.integers(*sizes, (200, 10))
        chances = generator.beta(mean * size, (1 - mean) * size, trials.shape)
        found.append(sampling_variance(generator.binomial(trials, chances), trials=trials))
    found = pd.concat(found)
    assert stats.ttest_1samp(found["variance"], variance).pvalue < 1e-10
    for method in ("white", "kendall"):
        assert stats.ttest_1samp(found[method], variance).pvalue > 1e-3


def test_counts_at_the_limits():
    trials = pd.DataFrame(
        {"none": 9, "all": 9, "either": 9, "single": 1, "once": [9, 0, np.nan, 0]}, index=range(4)
    )
    successes = pd.DataFrame(
        {"all": 9, "none": 0, "either": [0, 9, 9, 9], "single": [0, 1, 1, 0], "once": [3, 0, 0, 0]}
    )
    found = sampling_variance(successes, trials=trials)[["white", "kendall"]]
    assert (found.loc[["none", "all"]] == 0).all(axis=None)
    assert found.loc["either"].tolist() == pytest.approx([0.25, 0.25])
    assert found.loc[["single", "once"]].isna().all(axis=None)


def test_the_most_variable_rate_has_a_relative_variance_of_1():
    values = np.array([1, 1, 1, 0])
    means = pd.Series({"extreme": values.mean(), "mild": 0.2, "certain": 1})
    variances = pd.Series({"certain": 0, "mild": 0.04, "extreme": values.var()})
    found = relative_variance(means, variances)
    np.testing.assert_allclose(found["relative_variance"], [1, 0.25, np.nan])
    np.testing.assert_allclose(found["relative_cv"], [1, 0.5, np.nan])
    assert found["maximum_cv"]["extreme"] == pytest.approx(values.std() / values.mean())


def test_quantile_regressions_match_quantreg(shared):
    rates = pd.read_csv(shared("reference/silene_quantreg_input.csv"))
    fits = json.loads(shared("reference/quantreg.json").read_text())["fits"]
    assert len(fits) == 20
    for fit in fits:
        own = rates[rates["population"] == fit["population"]]
        found = quantile_regression(own[fit["x"][4:-1]].abs(), own[fit["y"]], quantiles=fit["tau"])
        names = ("intercept", "slope", "check_loss", "rank_stat", "p_chisq")
        assert found.iloc[0].tolist() == pytest.approx([fit[name] for name in names], rel=1e-8)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e6])
def test_a_quantile_line_is_the_best_through_two_points_in_any_order(scale):
    generator = np.random.default_rng(4)
    x, y = 10 ** generator.uniform(-6, 0, 20), generator.normal(size=20).clip(0) * scale
    found = quantile_regression(x, y, quantiles=[0.3, 0.7])
    for quantile, fit in found.iterrows():
        misses = np.array(
            [
                y - y[i] - (x - x[i]) * (y[j] - y[i]) / (x[j] - x[i])
                for i, j in combinations(range(20), 2)
            ]
        )
        least = np.maximum(quantile * misses, (quantile - 1) * misses).sum(axis=1).min()
        assert fit["check_loss"] / least == pytest.approx(1, rel=1e-9)
    assert quantile_regression(x[::-1], y[::-1], quantiles=[0.3, 0.7]).equals(found)


def test_spearman_matches_scipy_with_ties_gaps_and_rounding():
    x, y = np.random.default_rng(5).integers(1, 8, (2, 30)) / 10
    expected = stats.spearmanr(x, y, alternative="less")
    assert one_tailed_p(x, y) == pytest.approx(expected.pvalue)
    blurred = np.r_[x * (1 + 1e-14 * np.arange(30)), 0.35, np.nan]
    assert spearman(blurred, np.r_[y, np.nan, 0.35]) == pytest.approx(expected.statistic)


def test_few_points_get_the_exact_chance():
    assert one_tailed_p(np.arange(3.0), -np.arange(3.0)) == 1 / 6
    # The reverse order, and the four that swap one pair of its neighbours.
    assert one_tailed_p(np.arange(5.0), np.array([5.0, 4, 3, 1, 2])) == 5 / 120


def test_a_partial_correlation_is_that_of_the_ranks_residuals():
    x, y, held = np.random.default_rng(6).normal(size=(3, 25)).cumsum(axis=0)
    *ranks, z = stats.rankdata([x, y, held], axis=1)
    residuals = [one - np.polyval(np.polyfit(z, one, 1), z) for one in ranks]
    assert partial_spearman(x, y, held) == pytest.approx(np.corrcoef(residuals)[0, 1])
    assert np.isnan(partial_spearman(x, y, 2 * x))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sampling_variance([3, 12], trials=[10, 10]), "is 12 at index 1"),
        (lambda: sampling_variance([0.3, 0.4], trials=[10, 10]), "whole numbers"),
        (lambda: sampling_variance([3, 4], trials=[10, 10, 10]), "shape"),
        (lambda: sampling_variance([3, 4], trials=1e11), "limit"),
        (lambda: sampling_variance([0.3, 0.4]), "without sample sizes"),
        (lambda: sampling_variance([0.3, 0.4], standard_errors=[0.1, np.nan]), "every year"),
        (lambda: sampling_variance(["a", "b"], trials=3), "finite numbers"),
        (lambda: relative_variance(1.3, 0.1), "mean is 1.3"),
        (lambda: relative_variance([0.3], [-0.1]), "variance is -0.1"),
        (lambda: quantile_regression([1, 1, 1], [1, 2, 3]), "two values"),
        (lambda: quantile_regression([1, 2, 3], [1, 2, 3], quantiles=70), "between 0 and 1"),
    ],
)
def test_bad_numbers_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
