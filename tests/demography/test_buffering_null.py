"""Random matrices: the paper's experiment, and the null model of a user's own life cycle."""

import numpy as np
import pytest
from scipy import stats

from evosim import InputError, plots
from evosim.demography import VitalRates
from evosim.demography.buffering import buffering_test, null_model, random_matrices

RATES, FERTILITIES = "zero_to_one_rates", "unbounded_rates"


def scores(null):
    """Each mean correlation, and its standard error."""
    groups = null.correlations.groupby(["group", "variability"])["spearman"]
    return groups.mean(), groups.sem()


def ages(survival, variances):
    """Each age survives into the next, and the last stays and breeds."""
    count = len(survival)
    structure = {(min(j + 1, count), j): f"s{j}" for j in range(1, count + 1)}
    return VitalRates(
        [*(f"s{j}" for j in range(1, count + 1)), "f"],
        means=[*survival, 3],
        variances=[*variances, 0],
        distributions=["beta"] * count + ["lognormal"],
        structure=structure | {(1, count): "f"},
    )


@pytest.mark.parametrize("series", [150, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("fertility", "biased", "expected", "unbiased"),
    [("equal_cv", "variance", -0.23, "cv"), ("equal_variance", "cv", 0.19, "variance")],
)
def test_the_pattern_of_tables_1_and_2(series, fertility, biased, expected, unbiased):
    mean, error = scores(random_matrices(series=series, fertility=fertility, seed=1))
    z = mean / error
    # The reference has two decimals, and the error of 10,000 series.
    margin = 0.005 + 4 * np.hypot(error[FERTILITIES, biased], 0.0054)
    assert mean[FERTILITIES, biased] == pytest.approx(expected, abs=margin)
    assert abs(z[FERTILITIES, unbiased]) < 4
    for spurious in [("all_elements", "variance"), ("zero_to_one_elements", "cv"), (RATES, "cv")]:
        assert z[spurious] < -4
    assert abs(z[RATES, "relative_variance"]) < 4
    assert abs(z[RATES, "relative_cv"]) < 4


def test_a_seed_is_recorded_and_replays():
    first = random_matrices(stages=4, series=20)
    assert random_matrices(stages=4, series=20, seed=first.seed).summary.equals(first.summary)
    row, values = first.summary.iloc[0], first.correlations["spearman"][:20]
    assert [row["low"], row["high"]] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )


def test_the_null_model_matches_a_plain_simulation():
    """With means near 1, five years leave even the relative variance biased."""
    means = np.array([0.997, 0.995, 0.99, 0.6, 0.5, 0.3])
    null = null_model(ages(means, 0.04 * means * (1 - means)), series=400, seed=2)
    assert null.settings["relative_cv"].item() == pytest.approx(0.2)
    generator, plain = np.random.default_rng(3), []
    for _ in range(400):
        years = generator.beta(24 * means, 24 * (1 - means), (5, 6))
        s = years.mean(axis=0)
        # λ^5 (λ − s6) = 3 s1 s2 s3 s4 s5, so the first five have one elasticity.
        growth = np.roots([1, -s[5], 0, 0, 0, 0, -3 * s[:5].prod()]).real.max()
        influence = np.r_[1 / s[:5], 1 / (growth - s[5])]
        plain.append(stats.spearmanr(influence, years.var(axis=0) / s / (1 - s)).statistic)
    ours = null.correlations.query("variability == 'relative_variance'")["spearman"]
    assert stats.ttest_ind(ours, plain).pvalue > 1e-3
    assert stats.ttest_1samp(ours, 0).pvalue < 1e-3


def test_planted_buffering_stands_out_from_the_null_model():
    means = np.linspace(0.3, 0.7, 8)
    # An age's sensitivity is inverse to its mean; the last, which stays, has the greatest.
    shares = np.r_[np.linspace(0.01, 0.02, 7), 0.005]
    found = buffering_test(ages(means, shares * means * (1 - means)))
    null = null_model(found, series=199, seed=4)
    row = null.summary.query("variability == 'relative_variance' and statistic == 'spearman'")
    random = null.correlations.query("variability == 'relative_variance'")["spearman"]
    assert row["observed"].item() < -0.6
    assert row["p"].item() == ((random <= row["observed"].item() + 1e-9).sum() + 1) / 200 < 0.05
    ax = plots.plot_null_model(null, variability="relative_variance")
    assert sum(bar.get_height() for bar in ax.patches) == 199
    assert ax.lines[1].get_xdata()[0] == row["observed"].item()


def test_one_matrix_is_enough_for_a_null_model():
    null = null_model([[0.2, 2, 3], [0.3, 0.4, 0], [0, 0.2, 0.7]], series=5, seed=5)
    assert null.settings[["years", "relative_cv", "fertility_cv"]].values.tolist() == [
        [5, 0.1, 0.1]
    ]
    assert null.summary.query("statistic == 'spearman'")["series"].eq(5).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"series": 10**6}, "100,000"),
        ({"years": 1}, "years is 1"),
        ({"relative_cv": 1}, "relative_cv is 1"),
        ({"fertility": "equal"}, "equal_cv"),
        ({"stages": []}, "stages is"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_a_bad_design_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        random_matrices(**options)
