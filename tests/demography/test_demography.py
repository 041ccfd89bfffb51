"""The mean matrix, stochastic growth and Doak et al.'s equations, against outside answers."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from evosim import EvosimWarning, InputError, demography
from evosim.demography import Matrices, VitalRates
from evosim.demography.growth import components_of
from evosim.environment.correlations import nearest_correlation

pytestmark = pytest.mark.filterwarnings("ignore::evosim.EvosimWarning", "error::RuntimeWarning")

EXACT = {"rel": 1e-8, "abs": 1e-14}
# In standard errors. Their own estimates rest on 50 batches or more, and a test compares up to
# 72 values: by Student's t, chance alone would fail one such test in 300.
Z = 4.5


@pytest.fixture(scope="module")
def popbio(shared):
    """Made with R's popbio 2.8, from the data of Frost, Doak, Morris and others."""
    return json.loads(shared("reference/popbio.json").read_text())


@pytest.fixture(scope="module")
def hudsonia(shared):
    return demography.read_matrices(shared("data/hudsonia_matrices.csv"))


@pytest.fixture(scope="module")
def hudsonia_rates(shared):
    return demography.read_rates(
        shared("data/hudsonia_vital_rates.csv"),
        structure=shared("data/hudsonia_matrix_structure.csv"),
        correlations=shared("data/hudsonia_correlations.csv"),
    )


def radius(matrix):
    """By the real part, which stays smooth where a periodic matrix's moduli tie."""
    return np.linalg.eigvals(matrix).real.max()


def slope(function, at, step=1e-6):
    return (function(at + step) - function(at - step)) / (2 * step)


@pytest.mark.parametrize(
    ("key", "file", "options"),
    [
        ("tortoise_med.high", "tortoise_matrices", {"where": {"matrix": "med.high"}}),
        ("whale", "whale_matrix", {}),
        ("teasel", "teasel_matrix", {"births": "1:6,6"}),
        ("hudsonia_mean", "hudsonia_matrices", {"births": "1:2,3:6"}),
    ],
)
def test_the_mean_matrix_agrees_with_popbio(popbio, shared, key, file, options):
    expected = popbio["deterministic"][key]
    found = demography.mean_matrix(demography.read_matrices(shared(f"data/{file}.csv"), **options))
    fields = {"A": "matrix", "lambda": "lambda_"}
    for name in expected.keys() - {"split", "damping_ratio"}:
        value = np.array(getattr(found, fields.get(name, name)))
        assert value == pytest.approx(np.array(expected[name]), **EXACT), name
    # popbio's ratio is that of moduli rounded to five decimals.
    second = found.lambda_ / found.damping_ratio
    rounded = round(found.lambda_, 5) / round(second, 5)
    assert rounded == pytest.approx(expected["damping_ratio"], rel=1e-12)
    assert second == pytest.approx(np.sort(np.abs(np.linalg.eigvals(expected["A"])))[-2], **EXACT)


def test_sensitivities_to_rates_agree_with_popbio(popbio, hudsonia_rates):
    expected = pd.DataFrame(popbio["vital_rate_sensitivity_hudsonia"]).set_index("rate")
    found = demography.mean_matrix(hudsonia_rates).rates.loc[expected.index, expected.columns]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), **EXACT)


@pytest.mark.parametrize(
    ("key", "file", "options"),
    [
        ("hudsonia", "hudsonia", {}),
        ("hudsonia_maxt_2e6", "hudsonia", {}),
        ("hudsonia_prob_.1_.2_.3_.4", "hudsonia", {"weights": [1, 2, 3, 4]}),
        *(
            (f"silene_{site}", "silene", {"where": {"population": site}})
            for site in ("CC", "GU", "PA", "RG", "RI")
        ),
    ],
)
def test_stochastic_growth_agrees_with_popbio(popbio, shared, key, file, options):
    expected = popbio["stochastic_growth"][key]
    model = demography.read_matrices(shared(f"data/{file}_matrices.csv"), **options)
    found = demography.stochastic_growth(model)
    assert found.approximation == pytest.approx(expected["approx"], **EXACT)
    error = math.hypot(found.standard_error, np.ptp(expected["sim.CI"]) / 2 / 1.96)
    assert abs(found.simulated - expected["sim"]) < Z * error
    if "yearly_lambda" in expected:
        yearly = [demography.mean_matrix(matrix).lambda_ for matrix in model.values]
        assert yearly == pytest.approx(expected["yearly_lambda"], **EXACT)
        log_lambda = math.log(demography.mean_matrix(model).lambda_)
        assert log_lambda == pytest.approx(expected["log_lambda_mean"], **EXACT)


def by_plain_loops(matrices, *, burn_in):
    """Tuljapurkar's formula for many runs at once, with even vectors at both ends of each."""
    years, runs, size, _ = matrices.shape
    structure, values = np.full((2, years + 1, runs, size), 1 / size)
    for t, back in zip(range(years), range(years - 1, -1, -1), strict=True):
        structure[t + 1] = np.einsum("rij,rj->ri", matrices[t], structure[t])
        structure[t + 1] /= structure[t + 1].sum(axis=1, keepdims=True)
        values[back] = np.einsum("rij,ri->rj", matrices[back], values[back + 1])
        values[back] /= values[back].sum(axis=1, keepdims=True)
    slopes = values[1:, :, :, None] * structure[:-1, :, None, :]
    slopes /= (slopes * matrices).sum(axis=(2, 3), keepdims=True)
    kept = slice(burn_in, years - burn_in)
    by_run = slopes[kept].mean(axis=0), (slopes * matrices)[kept].mean(axis=0)
    return [(x.mean(axis=0), stats.sem(x, axis=0)) for x in by_run]


def assert_alike(first, second):
    (a, error_a), (b, error_b) = np.array(first), np.array(second)
    assert (np.abs(a - b) <= Z * np.hypot(error_a, error_b) + 1e-12).all()


def test_stochastic_sensitivities_are_popbios_once_its_runs_have_a_burn_in(popbio, hudsonia):
    reference = popbio["stochastic_sensitivity_hudsonia"]
    years = hudsonia.values[np.random.default_rng(1).integers(4, size=(2000, 100))]
    raw, settled = by_plain_loops(years, burn_in=0), by_plain_loops(years, burn_in=100)
    found = demography.stochastic_sensitivities(hudsonia, years=100_000)
    for i, name in enumerate(("sensitivit", "elasticit")):
        assert_alike(raw[i], [reference[f"{name}ies"][key] for key in ("mean", "se")])
        assert_alike(settled[i], [getattr(x, f"{name}y") for x in (found, found.standard_error)])
    assert found.elasticity.to_numpy().sum() == pytest.approx(1)


def test_stochastic_sensitivities_are_slopes_of_the_simulated_growth_rate(hudsonia):
    """With one seed, the slope's sampling error is that of the sensitivity over those years."""
    found = demography.stochastic_sensitivities(hudsonia, years=100_000)
    for cell in [(0, 0), (1, 0), (5, 5), (3, 4)]:

        def growth(shift, cell=cell):
            values = hudsonia.values.copy()
            values[:, *cell] += shift
            return demography.stochastic_growth(values, years=100_000).simulated

        error = found.standard_error.sensitivity.iloc[cell]
        assert_alike((slope(growth, 1e-8, 1e-8), error), (found.sensitivity.iloc[cell], error))


def test_the_compiled_loop_is_a_product_of_matrices():
    generator = np.random.default_rng(1)
    model = Matrices(generator.random((3, 4, 4)) * (generator.random((3, 4, 4)) < 0.7))
    (component,), years = components_of(model), model.draw(30, generator)
    product = np.linalg.multi_dot(model.values[years.order[::-1]])
    for matrix, backwards in ((product, False), (product.T, True)):
        shares, expected = np.full(4, 0.25), matrix.mean(axis=1)
        growth = component.project(years, shares, backwards=backwards)
        assert shares * math.exp(growth) == pytest.approx(expected, rel=1e-12)


def test_the_standard_error_is_the_spread_between_seeds():
    model = Matrices([[[0.1, 20], [0.02, 0.5]], [[0.3, 1], [0.1, 0.9]]])
    runs = [demography.stochastic_growth(model, years=5000, seed=seed) for seed in range(60)]
    variance = np.mean([run.standard_error**2 for run in runs])
    low, high = stats.chi2.interval(0.999, 59)
    assert low < 59 * np.var([run.simulated for run in runs], ddof=1) / variance < high


def test_weights_are_shares_and_a_year_without_weight_is_absent():
    model = Matrices(
        {"wet": [[2]], "dry": [[0.5]], "fire": [[0]]}, weights={"dry": 1, "wet": 3, "fire": 0}
    )
    found = demography.stochastic_growth(model, years=100_000)
    assert abs(found.simulated - math.log(2) / 2) < Z * found.standard_error
    variance = 0.75 * 0.25 * 1.5**2 * 2
    assert found.approximation == pytest.approx(math.log(1.625) - variance / 2 / 1.625**2)


def leslie(young):
    return [[0, 0, young], [0.5, 0, 0], [0, 0.4, 0]]


def test_a_periodic_matrix_has_its_real_root():
    with pytest.warns(EvosimWarning, match="periodic: 3 eigenvalues tie"):
        found = demography.mean_matrix(leslie(40))
    assert (found.lambda_, found.R0, found.generation_time) == pytest.approx((2, 8, 3))
    assert (found.damping_ratio, found.period) == (1, 3)
    assert found.stable_stage.tolist() == pytest.approx(np.array([20, 5, 1]) / 26)
    assert found.elasticity.to_numpy() == pytest.approx((np.array(leslie(1)) > 0) / 3)


def test_cohorts_that_never_mix_grow_by_the_mean_log():
    found = demography.analyse([leslie(1), leslie(400)], years=300_000)
    growth, stochastic = found.log_lambda_s, found.stochastic
    assert abs(growth.simulated - math.log(20 * 0.2) / 3) < Z * growth.standard_error
    slopes, errors = stochastic.sensitivity, stochastic.standard_error.sensitivity
    assert abs(slopes.iloc[0, 2] - (1 + 1 / 400) / 2 / 3) < Z * errors.iloc[0, 2]
    assert math.isnan(slopes.iloc[0, 0])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ([[3, 0.3], [0, 0], 0.5], "stage 3 cannot be reached"),
        ([[0, 0], [0, 0.5], 0.5], "stage 3 never reproduces"),
        ([[0, 0], [0, 0.5], 1.0], "Stage 3 is never left"),
    ],
)
def test_a_stage_outside_the_life_cycle_changes_nothing(extra, message):
    column, row, staying = extra
    matrix = np.block([[np.array([[0, 6], [0.5, 0.5]]), np.c_[column]], [np.r_[row], staying]])
    with pytest.warns(EvosimWarning, match=message):
        found = demography.mean_matrix(matrix)
    assert (found.lambda_, found.R0) == pytest.approx((2, 6))
    assert found.sensitivity.iloc[2, 2] == 0


def test_a_stage_that_outlasts_a_declining_population_is_named():
    matrix = [[0, 0.5, 0], [0.5, 0, 0], [0, 0.2, 0.9]]
    with pytest.warns(EvosimWarning, match="from stage 3, whose growth λ is.*λ = 0.5"):
        found = demography.mean_matrix(matrix)
    assert (found.lambda_, found.R0, found.generation_time) == pytest.approx((0.9, 0.25, 2))


def test_parents_that_never_die_have_no_generation_time():
    with pytest.warns(EvosimWarning, match="nobody dies out of stage 2"):
        found = demography.mean_matrix([[0, 4], [0.5, 1]])
    assert (found.lambda_, found.R0) == pytest.approx((2, math.inf))
    assert math.isnan(found.generation_time)


def test_the_steadier_of_two_separate_loops_wins_in_the_long_run():
    found = demography.analyse([np.diag([2.4, 1.1]), np.diag([0.2, 1.1])], years=10_000)
    assert found.mean.lambda_ == pytest.approx(1.3)
    assert found.log_lambda_s.simulated == pytest.approx(math.log(1.1))
    assert np.diag(found.stochastic.elasticity).tolist() == pytest.approx([0, 1])


def test_loops_that_tie_have_no_sensitivities():
    with pytest.warns(EvosimWarning, match="same rate: stage 1 and stage 2"):
        found = demography.analyse([[0.8, 0], [0.1, 0.8]]).to_dict()
    assert (found["lambda"], found["sensitivity"]) == (0.8, [[None, None], [None, None]])


def test_a_matrix_without_a_loop_is_refused():
    with pytest.raises(InputError, match="λ is 0"):
        demography.mean_matrix([[0, 0], [0.5, 0]])


def test_a_year_that_kills_everyone_is_named():
    with pytest.warns(EvosimWarning, match='extinction is certain.*"dry", row 1, column 2'):
        found = demography.analyse({"wet": [[0, 9], [0.5, 0]], "dry": [[0, 0], [0.5, 0]]})
    assert found.log_lambda_s.simulated == -math.inf
    assert found.stochastic.elasticity.isna().all(axis=None)


def test_a_single_year_is_said_to_be_one():
    with pytest.warns(EvosimWarning, match="single year"):
        found = demography.stochastic_growth([[0, 6], [0.5, 0.5]])
    assert (found.approximation, found.simulated) == pytest.approx([math.log(2)] * 2)


def test_generation_time_at_replacement_is_the_mean_age_of_parents():
    found = demography.mean_matrix([[0, 0.5, 3], [0.5, 0, 0], [0, 0.5, 0]])
    assert (found.R0, found.generation_time) == pytest.approx((1, 2 * 0.25 + 3 * 0.75))


def test_young_in_several_stages_must_be_named():
    matrix = [[0, 0, 3], [0.5, 0, 2], [0, 0.4, 0.5]]
    with pytest.warns(EvosimWarning, match="stage 3 .* sums to 2.5.*--births"):
        assert math.isnan(demography.mean_matrix(matrix).R0)
    for births in ("1:2,3", [(1, 3), (2, 3)], np.array(matrix) > 1):
        found = demography.mean_matrix(Matrices(matrix, births=births))
        assert pytest.approx((3 * 0.5 + 2) * 0.4 / 0.5) == found.R0


def test_the_corner_of_a_leslie_matrix_is_not_guessed():
    with pytest.warns(EvosimWarning, match="may be young or survival"):
        assert math.isnan(demography.mean_matrix([[0.2, 3], [0.5, 0]]).R0)
    assert (
        pytest.approx(1.7)
        == demography.mean_matrix(Matrices([[0.2, 3], [0.5, 0]], births="1,1:2")).R0
    )


@pytest.mark.filterwarnings("error::evosim.EvosimWarning")
def test_survival_may_pass_one_by_rounding_alone():
    def years(growth):
        return Matrices(
            {2001: [[0.5, 2], [0.1, 0.5]], 2002: [[0.5, 2], [growth, 0.5]]}, births="1,2"
        )

    assert pytest.approx(2 * 0.30005 / 0.25) == demography.mean_matrix(years(0.5001)).R0
    with pytest.warns(EvosimWarning, match='"2002".*column 1.*sums to 1.3: 0.5 in row 1, 0.8 in'):
        demography.mean_matrix(years(0.8))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 6), st.floats(0.15, 0.9))
def test_sensitivities_of_any_pattern_are_slopes_of_the_spectral_radius(seed, size, fill):
    generator = np.random.default_rng(seed)
    matrix = generator.uniform(0.1, 1, (size, size)) * (generator.random((size, size)) < fill)
    if not np.linalg.matrix_power(matrix, size).any():
        return
    found = demography.mean_matrix(matrix)
    assert found.lambda_ == pytest.approx(radius(matrix))
    assert matrix @ found.stable_stage == pytest.approx(
        found.lambda_ * found.stable_stage.to_numpy()
    )
    change = generator.random((size, size))
    expected = slope(lambda x: radius(matrix + x * change), 0, 1e-8)
    assert (found.sensitivity.to_numpy() * change).sum() == pytest.approx(expected, rel=1e-4)


def growth_by_equation_3(model, sds, correlation):
    def growth(rate, value):
        return radius(model.matrix(np.where(np.arange(len(sds)) == rate, value, model.means)))

    slopes = [
        slope(lambda x, i=i: growth(i, x), mean, 1e-4 * mean) for i, mean in enumerate(model.means)
    ]
    return lambda sds=sds, correlation=correlation: (
        math.log(radius(model.mean))
        - (slopes * sds) @ correlation @ (slopes * sds) / 2 / radius(model.mean) ** 2
    )


def test_equations_2_to_6_are_slopes_of_equation_3(hudsonia_rates):
    model, found = hudsonia_rates, demography.variability(hudsonia_rates)
    sds, unit = np.sqrt(model.variances), np.eye(len(model.names))
    growth = growth_by_equation_3(model, sds, model.correlation)
    # The growth rate is quadratic in these, so a large step is exact.
    near = {"rel": 1e-6, "abs": 1e-14}
    assert found.approximation == pytest.approx(growth(), **EXACT)
    for i, row in enumerate(found.table.itertuples()):
        corrected = (growth(sds + unit[i]) - growth(sds - unit[i])) / 2
        classic = (growth(sds + unit[i], unit) - growth(sds - unit[i], unit)) / 2
        assert row.sd_sensitivity == pytest.approx(corrected, **near)
        assert row.sd_sensitivity_uncorrelated == pytest.approx(classic, **near)
        assert row.sd_elasticity == pytest.approx(corrected * sds[i], **near)
        assert row.variance_sensitivity == pytest.approx(growth(unit[i]) - growth(0 * sds), **near)
    for i, j in itertools.combinations(range(13), 2):
        pair = np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])
        expected = growth(correlation=model.correlation + pair) - growth()
        assert found.correlation_sensitivity.iloc[i, j] == pytest.approx(expected, **near)
        elasticity = expected * model.correlation[i, j]
        assert found.correlation_elasticity.iloc[i, j] == pytest.approx(elasticity, **near)
        by_covariance = expected / sds[i] / sds[j]
        assert found.covariance_sensitivity.iloc[i, j] == pytest.approx(by_covariance, rel=1e-6)


def test_hudsonia_has_two_reversed_signs(hudsonia_rates):
    table = demography.variability(hudsonia_rates).table
    assert table.index[table["reversed"]].tolist() == ["s5", "s6"]
    ratios = table["sd_sensitivity"] / table["sd_sensitivity_uncorrelated"]
    assert round(ratios.abs().max(), 1) == 19.4


def test_cells_of_yearly_matrices_obey_the_same_equations(hudsonia):
    table = demography.variability(hudsonia).table

    def growth(stretch):
        values = hudsonia.values.copy()
        values[:, 5, 5] += stretch * (values[:, 5, 5] - values[:, 5, 5].mean())
        return demography.variability(values).approximation

    assert table.loc["a66", "sd"] == pytest.approx(hudsonia.values[:, 5, 5].std(ddof=1))
    assert table.loc["a66", "sd_elasticity"] == pytest.approx(slope(growth, 0, 0.1))


def three_rates(*, sds=(0.004, 0.06, 0.03), between=-0.8, structure=((0, "f"), ("g", "s"))):
    return VitalRates(
        ["g", "f", "s"],
        means=[0.3, 2, 0.6],
        variances=np.square(sds),
        distributions=["beta", "lognormal", "beta"],
        correlation=[[1, 0, between], [0, 1, 0.3], [between, 0.3, 1]],
        structure=structure,
    )


def test_equations_3_and_5_match_a_simulation_at_small_variance():
    found = demography.analyse(three_rates(), years=500_000)
    growth, table, stochastic = found.log_lambda_s, found.variability.table, found.stochastic
    assert abs(growth.simulated - growth.approximation) < Z * growth.standard_error
    assert found.mean.lambda_ > math.exp(growth.simulated + Z * growth.standard_error)
    for name in ("sd_sensitivity", "sd_elasticity"):
        errors = stochastic.standard_error.rates[name]
        assert_alike((stochastic.rates[name], errors), (table[name], 0 * errors))
    assert table["reversed"].tolist() == [True, False, False]
    assert (
        stochastic.rates["sd_sensitivity"]["g"]
        > Z * stochastic.standard_error.rates["sd_sensitivity"]["g"]
    )


@pytest.mark.slow
def test_equations_4b_and_6b_match_the_difference_between_simulations():
    """Both use the same normals, so their difference is precise; seeds give its error."""
    models = [three_rates(between=between) for between in (-0.8, 0.8)]
    slopes = [
        np.diff([demography.stochastic_growth(m, seed=seed).simulated for m in models])[0] / 1.6
        for seed in range(30)
    ]
    expected = demography.variability(models[0])
    assert Z * stats.sem(slopes) < abs(np.mean(slopes)) / 3
    assert abs(np.mean(slopes) - expected.correlation_sensitivity.loc["g", "s"]) < Z * stats.sem(
        slopes
    )


def test_a_shared_formula_shifts_the_mean_which_equation_5_leaves_out():
    """In one stage log λs is E log g + E log s, whatever the correlation."""
    model = three_rates(structure=[["g * s * f"]])
    with pytest.warns(EvosimWarning, match="For g, the simulated .* other sign"):
        found = demography.analyse(model, years=500_000).stochastic
    errors = found.standard_error.rates["sd_sensitivity"]
    assert abs(found.rates["sd_sensitivity"]["g"] + 0.004 / 0.3**2) < Z * errors["g"]


def test_skewed_rates_have_the_moments_and_correlations_asked_for():
    means, variances = [0.9, 2, 3], [0.03, 3, 4]
    model = VitalRates(
        ["s", "f", "h"],
        means=means,
        variances=variances,
        distributions=["beta", "lognormal", "lognormal"],
        correlation=[[1, -0.5, 0.3], [-0.5, 1, -0.2], [0.3, -0.2, 1]],
        structure=[["s + f + h"]],
    )
    exact = math.log1p(-0.2 * (0.75 * 4 / 9) ** 0.5) / (math.log(1.75) * math.log(13 / 9)) ** 0.5
    assert model.normal_correlation[1, 2] == pytest.approx(exact, abs=1e-8)
    rates = model.draw_rates(200_000, np.random.default_rng(1))
    scores = (rates - means) / np.sqrt(variances)
    products = scores[:, :, None] * scores[:, None, :]
    assert (np.abs(scores.mean(axis=0)) < Z * stats.sem(scores)).all()
    assert (np.abs(products.mean(axis=0) - model.correlation) < Z * stats.sem(products)).all()
    assert stats.kstest(rates[:, 0], stats.beta(1.8, 0.2).cdf).pvalue > 1e-3


def test_a_correlation_that_the_distributions_cannot_reach_is_reported():
    model = VitalRates(
        ["a", "b"],
        means=[2, 2],
        variances=[4, 4],
        correlation=[[1, -1], [-1, 1]],
        structure=[["a + b"]],
    )
    # Two lognormals with cv 1 reach (exp(-log 2) - 1) / 1.
    with pytest.warns(EvosimWarning, match="a with b from -1 to -0.5"):
        assert model.normal_correlation[0, 1] == -1


def test_impossible_correlations_are_refused_with_the_nearest_on_offer():
    options = {"means": [2] * 3, "variances": [0.01] * 3, "structure": [["a + b + c"]]}
    options["correlation"] = np.where(np.eye(3), 1, -0.9)
    with pytest.raises(InputError, match=r"not positive semidefinite.*-0.9 to -0.5.*--nearest"):
        VitalRates(["a", "b", "c"], **options)
    with pytest.warns(EvosimWarning, match="nearest valid matrix was used"):
        model = VitalRates(["a", "b", "c"], **options, nearest=True)
    assert model.correlation == pytest.approx(np.where(np.eye(3), 1, -0.5), abs=1e-6)


def test_the_nearest_correlation_matrix_is_the_constrained_minimum():
    """By symmetry it is [[1, a, b], [a, 1, a], [b, a, 1]], and singular where b = 2a² - 1."""
    a = np.linspace(0, 1, 1_000_001)
    best = a[(2 * (1 - a) ** 2 + (2 * a**2 - 1) ** 2).argmin()]
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert found[0] == pytest.approx([1, best, 2 * best**2 - 1], abs=1e-5)


def test_rates_at_the_ends_of_their_range_are_constants():
    options = {"means": [0, 1, 2], "structure": [["z", "f"], ["0.5 * s", "0.3"]]}
    options["distributions"] = ["beta", "beta", "lognormal"]
    found = demography.analyse(VitalRates("zsf", variances=[0, 0, 0.1], **options), years=1000)
    assert found.variability.table["sd_sensitivity"].tolist()[:2] == [0, 0]
    assert found.variability.table.notna().all(axis=None)
    for name, variances in (("z", [0.1, 0, 0]), ("s", [0, 0.1, 0])):
        with pytest.raises(InputError, match=f"rate {name} has the mean .* cannot vary"):
            VitalRates("zsf", variances=variances, **options)


def test_negative_entries_are_raised_to_zero_and_counted():
    model = VitalRates("ab", means=[2, 2], variances=[0.1, 0.1], structure=[[0.5, 1], ["a - b", 0]])
    with pytest.warns(EvosimWarning, match=r"row 2, column 1 was negative in 50%"):
        found = demography.stochastic_growth(model, years=200_000)
    assert found.simulated > math.log(0.5) + Z * found.standard_error
