"""Years drawn from an environment, against the formulas of their distributions."""

import csv
import itertools
import math
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import evosim
from evosim import EvosimWarning, InputError
from evosim.environment.weather import Weather, long_series

pytestmark = pytest.mark.filterwarnings("error")

YEARS = 40_000
# Standard errors allowed: a correct sampler fails one check in 16,000.
Z = 4

LOGNORMAL = {"distribution": "lognormal", "mean": 3, "cv": 0.5}
BETA = {"distribution": "beta", "mean": 0.6, "sd": 0.2}
TWO_POINT = {"distribution": "two_point", "mean": 4, "cv": 0.5}
DROUGHT = {"distribution": "catastrophe", "usual": 1, "value": 0, "probability": 0.2}


def environment(parameters, /, **dependence):
    life_cycle = {"kind": "seed_bank", "density": "none", "dormant_survival": 0.8, "yield": 3}
    document = {
        "years": 10,
        "life_cycle": life_cycle | parameters,
        "environment": dependence,
        "population": {"size": 100},
        "traits": {"hatching_fraction": {"initial": 0.5}},
    }
    return evosim.load(document).parts.environment


def correlated(parameters, rank, **more):
    matrix = [[1, rank], [rank, 1]]
    return environment(parameters, parameters=list(parameters), correlation=matrix, **more)


def by_name(env, table):
    return dict(zip(env.ranges, table.T, strict=True))


def draw(env, years=YEARS, *, seed=1, replicate=0):
    weather = Weather(env, seed=seed, replicate=replicate)
    blocks = []
    while (drawn := sum(map(len, blocks))) < years:
        blocks.append(weather.ahead(drawn))
    return by_name(env, np.concatenate(blocks)[:years])


def kinds(env, *names):
    """The probability of each combination of the named parameters' values."""
    table, weights = env.kinds_of_year()
    columns = by_name(env, table)
    chances = {}
    for row, weight in enumerate(weights):
        kind = tuple(columns[name][row] for name in names)
        chances[kind] = chances.get(kind, 0) + weight
    return chances


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) <= Z * stats.sem(sample) + 1e-12


def rank_correlation(first, second):
    return stats.spearmanr(first, second).statistic


# Distributions

MOMENTS = [
    (
        {"distribution": "discrete", "values": [10, 0, 2], "probabilities": [0.2, 0.3, 0.5]},
        3,
        0.2 * 100 + 0.5 * 4 - 3**2,
    ),
    ({"distribution": "discrete", "values": [7, 1, 1]}, 3, 51 / 3 - 3**2),
    (TWO_POINT, 4, 2**2),
    ({"distribution": "gamma", "mean": 3, "cv": 2}, 3, 6**2),
    ({"distribution": "gamma", "mean": 3, "sd": 0.01}, 3, 0.01**2),
    (LOGNORMAL, 3, 1.5**2),
    ({"distribution": "lognormal", "mean": 3, "sd": 2}, 3, 2**2),
    (BETA, 0.6, 0.2**2),
    ({"distribution": "beta", "mean": 0.2, "cv": 1.5}, 0.2, 0.3**2),
    ({"distribution": "normal", "mean": 20, "sd": 2}, 20, 2**2),
    ({"distribution": "catastrophe", "usual": 5, "value": 1, "probability": 0.1}, 4.6, 0.09 * 4**2),
]


@pytest.mark.parametrize(("table", "mean", "variance"), MOMENTS)
def test_draws_have_the_moments_asked_for(table, mean, variance):
    values = draw(environment({"yield": table}))["yield"]
    assert_mean(values, mean)
    assert_mean((values - mean) ** 2, variance)


@pytest.mark.parametrize(("table", "mean", "variance"), MOMENTS)
def test_kinds_of_year_have_the_moments_asked_for(table, mean, variance):
    env = environment({"yield": table})
    years, weights = env.kinds_of_year()
    values = by_name(env, years)["yield"]
    # A midpoint rule errs by about the square of its step, which is 0.004.
    assert weights @ values == pytest.approx(mean, rel=0.004**2)
    assert weights @ (values - mean) ** 2 == pytest.approx(variance, rel=0.004**2)


@pytest.mark.parametrize(
    ("table", "exact"),
    [
        (LOGNORMAL, stats.lognorm(math.sqrt(math.log(1.25)), scale=3 / math.sqrt(1.25))),
        (BETA, stats.beta(3, 2)),
        ({"distribution": "gamma", "mean": 6, "cv": 0.5}, stats.gamma(4, scale=1.5)),
        ({"distribution": "normal", "mean": 20, "sd": 2}, stats.norm(20, 2)),
    ],
)
def test_continuous_draws_have_the_right_shape(table, exact):
    assert stats.kstest(draw(environment({"yield": table}))["yield"], exact.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "table",
    [
        {"distribution": "normal", "mean": 0.5, "sd": 0},
        {"distribution": "lognormal", "mean": 0.5, "cv": 0},
        {"distribution": "gamma", "mean": 0.5, "cv": 1e-200},
        {"distribution": "beta", "mean": 0.5, "sd": 0},
        {"distribution": "beta", "mean": 0.5, "cv": 1e-200},
        {"distribution": "two_point", "mean": 0.5, "cv": 0},
        {"distribution": "catastrophe", "usual": 0.5, "value": 0, "probability": 0},
        {"distribution": "discrete", "values": [0, 0.5, 9], "probabilities": [0, 1, 0]},
    ],
)
def test_no_spread_gives_a_constant(table):
    assert set(draw(environment({"yield": table}), 100)["yield"]) == {0.5}


def test_clipping_warning_gives_the_share_and_the_realised_moments():
    # A normal censored at 0, with its mean one standard deviation above.
    inside, density = stats.norm.cdf(1), stats.norm.pdf(1)
    mean = 2 * (inside + density)
    cv = math.sqrt(4 * (2 * inside + density) - mean**2) / mean
    with pytest.warns(EvosimWarning, match=r"life_cycle\.yield: .* outside \[0, inf\]") as caught:
        env = environment({"yield": {"distribution": "normal", "mean": 2, "sd": 2}})
    figures = re.search(r"([\d.]+)% .* mean ([\d.]+) and cv ([\d.]+)\.", str(caught[0].message))
    assert figures.groups() == (f"{100 * (1 - inside):.3g}", f"{mean:.4g}", f"{cv:.4g}")
    values = draw(env)["yield"]
    assert_mean(values == 0, 1 - inside)
    assert_mean(values, mean)


def test_clipping_warning_for_two_values():
    # 0.4 and 1.2 become 0.4 and 1.
    with pytest.warns(EvosimWarning, match=r"50% .* \[0, 1\] .* mean 0\.7 and cv 0\.4286"):
        environment({"dormant_survival": {"distribution": "two_point", "mean": 0.8, "cv": 0.5}})


# Correlation


@pytest.mark.parametrize("rank", [-0.8, 0, 0.5])
def test_rank_correlation_is_realised(rank):
    # Enough years to tell 0.5 from the 0.483 that normals correlated at 0.5 would give.
    count = 200_000
    normal = {"distribution": "normal", "mean": 0.5, "sd": 0.05}
    years = draw(correlated({"yield": LOGNORMAL, "dormant_survival": normal}, rank), count)
    realised = rank_correlation(years["yield"], years["dormant_survival"])
    # The standard error is Bonett and Wright's.
    assert abs(realised - rank) < Z * (1 - rank**2) * math.sqrt((1 + rank**2 / 2) / count)
    assert_mean(years["yield"], 3)
    assert_mean((years["yield"] - 3) ** 2, 1.5**2)


@pytest.mark.parametrize("rank", [-1, 1])
def test_perfect_correlation_ranks_years_alike(rank):
    years = draw(correlated({"yield": LOGNORMAL, "dormant_survival": BETA}, rank), 1000)
    assert np.array_equal(np.argsort(years["yield"]), np.argsort(rank * years["dormant_survival"]))


def test_matrix_follows_the_order_of_its_names():
    names = ["rain", "dormant_survival", "yield"]
    matrix = [[1, -1, 0.3], [-1, 1, -0.3], [0.3, -0.3, 1]]
    parameters = {"yield": LOGNORMAL, "dormant_survival": BETA, "rain": BETA}
    years = draw(environment(parameters, parameters=names, correlation=matrix), 10_000)
    realised = stats.spearmanr(np.column_stack([years[name] for name in names])).statistic
    assert realised == pytest.approx(np.array(matrix), abs=Z / math.sqrt(10_000))


def test_two_valued_parameters_agree_as_often_as_their_normals_do():
    coin = DROUGHT | {"probability": 0.5}
    years = draw(correlated({"yield": TWO_POINT, "rain": coin}, 0.6))
    # Sheppard's formula.
    agreement = 0.5 + math.asin(2 * math.sin(math.pi * 0.6 / 6)) / math.pi
    assert_mean((years["yield"] == 6) == (years["rain"] == 1), agreement)


def bartlett_error(lag_one, count):
    """A bound on the standard error of an AR(1) series' correlations."""
    return math.sqrt((1 + lag_one**2) / (1 - lag_one**2) / count)


@pytest.mark.parametrize("rank", [-0.5, 0.7])
def test_autocorrelation_is_realised(rank):
    count = 200_000
    values = draw(environment({"yield": LOGNORMAL}, autocorrelation=rank), count)["yield"]
    lag_one = 2 * math.sin(math.pi * rank / 6)
    error = bartlett_error(lag_one, count)
    for lag in (1, 2):
        expected = 6 / math.pi * math.asin(lag_one**lag / 2)
        assert abs(rank_correlation(values[lag:], values[:-lag]) - expected) < Z * error
    assert abs(np.log(values).var() / math.log(1.25) - 1) < Z * math.sqrt(2) * error


def test_autocorrelation_keeps_the_correlation_between_parameters():
    years = draw(correlated({"yield": LOGNORMAL, "rain": BETA}, 0.5, autocorrelation=0.5))
    error = bartlett_error(2 * math.sin(math.pi * 0.5 / 6), YEARS)
    assert abs(rank_correlation(years["yield"], years["rain"]) - 0.5) < Z * error
    assert abs(rank_correlation(years["rain"][1:], years["rain"][:-1]) - 0.5) < Z * error


def test_autocorrelated_years_are_stationary_from_the_first_and_across_blocks():
    normal = {"distribution": "normal", "mean": 20, "sd": 1}
    env = environment({"yield": normal}, autocorrelation=0.9)
    first, steps = [], []
    for replicate in range(300):
        weather = Weather(env, seed=1, replicate=replicate)
        block = by_name(env, weather.ahead(0))["yield"]
        first.append(block[0])
        steps.append(by_name(env, weather.ahead(len(block)))["yield"][0] - block[-1])
    assert_mean((np.array(first) - 20) ** 2, 1)
    assert_mean(np.array(steps) ** 2, 2 * (1 - 2 * math.sin(math.pi * 0.9 / 6)))


# Kinds of year


def test_constant_environment_has_one_kind_of_year():
    assert kinds(environment({}), "yield", "dormant_survival", "rain") == {(3, 0.8, 1): 1}


@pytest.mark.parametrize(
    ("rank", "expected"),
    [
        (0, {(2, 0): 0.1, (2, 1): 0.4, (6, 0): 0.1, (6, 1): 0.4}),
        (1, {(2, 0): 0.2, (2, 1): 0.3, (6, 1): 0.5}),
        (-1, {(2, 1): 0.5, (6, 0): 0.2, (6, 1): 0.3}),
    ],
)
def test_kinds_of_year_have_their_joint_probabilities(rank, expected):
    env = correlated({"yield": TWO_POINT, "rain": DROUGHT}, rank)
    assert kinds(env, "yield", "rain") == pytest.approx(expected)


def test_kinds_of_year_are_not_listed_when_no_short_list_is_exact():
    assert correlated({"yield": TWO_POINT, "rain": DROUGHT}, 0.5).kinds_of_year() is None
    assert environment({"yield": LOGNORMAL, "rain": BETA}).kinds_of_year() is None


# Series


def test_each_batch_of_a_long_series_holds_the_true_proportions():
    env = environment({"yield": TWO_POINT, "rain": DROUGHT})
    years = by_name(env, long_series(env, seed=1, batches=20, batch_years=500))
    assert set((years["yield"] == 6).reshape(20, 500).sum(axis=1)) == {250}
    assert set((years["rain"] == 0).reshape(20, 500).sum(axis=1)) == {100}
    assert_mean((years["yield"] == 6) & (years["rain"] == 0), 0.5 * 0.2)
    # Within a batch, years are drawn without replacement.
    assert_mean(years["yield"][1:] == years["yield"][:-1], 249 / 499)


@pytest.mark.parametrize("autocorrelation", [0, 0.6])
def test_long_series_keeps_both_correlations(autocorrelation):
    env = correlated({"yield": LOGNORMAL, "rain": BETA}, -0.4, autocorrelation=autocorrelation)
    years = by_name(env, long_series(env, seed=1, batches=4, batch_years=5000))
    error = bartlett_error(2 * math.sin(math.pi * autocorrelation / 6), 20_000)
    assert abs(rank_correlation(years["yield"], years["rain"]) + 0.4) < Z * error
    lagged = rank_correlation(years["yield"][1:], years["yield"][:-1])
    assert abs(lagged - autocorrelation) < Z * error


def test_long_series_depends_on_its_seed_alone():
    env = environment({"yield": LOGNORMAL})
    first, again, other = (
        by_name(env, long_series(env, seed=seed, batches=2, batch_years=50))["yield"]
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.isin(first, other).any()


@pytest.mark.parametrize("asked", [range(0, 9000, 7), [4095, 4096, 4096, 4097], [8999]])
def test_weather_is_the_same_however_it_is_asked_for(asked):
    env = correlated({"yield": LOGNORMAL, "rain": DROUGHT}, 0.5, autocorrelation=0.5)
    weather = Weather(env, seed=1, replicate=0)
    picked = by_name(env, np.array([weather.ahead(year)[0] for year in asked]))
    for name, values in draw(env, 9000).items():
        np.testing.assert_array_equal(picked[name], values[list(asked)])


def test_seeds_and_replicates_have_independent_weather():
    env = environment({"yield": LOGNORMAL})
    series = [draw(env, 4000, seed=s, replicate=r)["yield"] for s, r in [(1, 0), (1, 1), (2, 0)]]
    for first, second in itertools.combinations(series, 2):
        assert abs(rank_correlation(first, second)) < Z / math.sqrt(4000)


def test_varying_another_parameter_leaves_the_first_as_it_was():
    alone = draw(environment({"yield": LOGNORMAL}), 100)
    together = draw(environment({"yield": LOGNORMAL, "dormant_survival": BETA}), 100)
    assert np.array_equal(alone["yield"], together["yield"])


# Data

FIELD = """site,visit,seeds,survival,mm
A,1,30,0.1,12
A,2,10,0.9,25
A,3,,0.5,40
A,4,20,0.3,NA
B,1,7,0.2,5
B,2,7,0.4,60
B,3,0,0.6,25
"""


@pytest.fixture
def data(tmp_path):
    path = tmp_path / "field.csv"
    path.write_text(FIELD)
    return lambda column, **keys: {"distribution": "data", "file": path, "column": column, **keys}


@pytest.mark.parametrize(
    ("column", "keys", "expected"),
    [
        ("seeds", {"where": {"site": "B"}}, [7, 7, 0]),
        ("seeds", {"where": {"visit": 2}}, [10, 7]),
        ("seeds", {"where": {"visit": [4, 1]}}, [30, 20, 7]),
        ("seeds", {"where": {"site": "A", "visit": {"from": 1, "to": 2}}}, [30, 10]),
        ("seeds", {"where": {"visit": {"from": 4}}}, [20]),
        ("seeds", {"missing": 1}, [30, 10, 1, 20, 7, 7, 0]),
        ("seeds", {"missing": 1, "scale": 0.5}, [15, 5, 0.5, 10, 3.5, 3.5, 0]),
        ("mm", {"missing": 0, "threshold": 25, "below": 1, "above": 9}, [1, 9, 9, 1, 1, 9, 9]),
        (
            "mm",
            {"where": {"site": "B"}, "scale": 0.5, "threshold": 25, "below": 1, "above": 9},
            [1, 9, 1],
        ),
    ],
)
def test_data_in_sequence_repeats_the_rows_chosen(data, column, keys, expected):
    env = environment({"yield": data(column, order="sequence", **keys)})
    assert np.array_equal(draw(env, 5000)["yield"], np.resize(expected, 5000))
    series = long_series(env, seed=1, batches=2, batch_years=10)
    assert np.array_equal(by_name(env, series)["yield"], np.resize(expected, 20))


@pytest.mark.parametrize("label", ["B?", "**B**", "<b>B</b>", '"B\nflooded"'])
def test_a_row_with_a_marked_label_is_left_out_with_a_warning(data, tmp_path, label):
    (tmp_path / "field.csv").write_text(f"{FIELD}{label},2004,99,0.5,1\n")
    with pytest.warns(EvosimWarning, match='line 9.* is not "B", so the row was left out'):
        env = environment({"yield": data("seeds", where={"site": "B"})})
    assert set(kinds(env, "yield")) == {(0,), (7,)}


def test_resampled_rows_are_equally_likely_and_independent(data):
    env = environment({"yield": data("seeds", where={"site": "B"})})
    assert kinds(env, "yield") == pytest.approx({(0,): 1 / 3, (7,): 2 / 3})
    zero = draw(env)["yield"] == 0
    assert_mean(zero, 1 / 3)
    assert_mean(zero[::2] & zero[1::2], 1 / 9)


def test_missing_rows_are_skipped_before_a_threshold(data):
    with pytest.warns(EvosimWarning, match='skipped 1 of 7 rows .* "mm" is missing'):
        env = environment({"rain": data("mm", threshold=25, below=0, above=1)})
    assert kinds(env, "rain") == pytest.approx({(0,): 2 / 6, (1,): 4 / 6})


def test_parameters_from_one_file_take_the_same_row(data, tmp_path):
    respelt = data("survival", file=f"{tmp_path}/./field.csv")
    with pytest.warns(EvosimWarning, match="skipped 1 of 7 rows"):
        env = environment({"yield": data("seeds"), "dormant_survival": respelt})
    rows = {(30, 0.1), (10, 0.9), (20, 0.3), (7, 0.2), (7, 0.4), (0, 0.6)}
    years = draw(env, 1000)
    assert set(zip(years["yield"], years["dormant_survival"], strict=True)) == rows
    assert kinds(env, "yield", "dormant_survival") == pytest.approx(dict.fromkeys(rows, 1 / 6))


def test_other_rows_need_a_copy_of_the_file(data, tmp_path):
    seeds = data("seeds", where={"site": "B"})
    survival = data("survival", where={"visit": 1})
    with pytest.raises(InputError, match=r"yield\.where is .* same row.* copy"):
        environment({"yield": seeds, "dormant_survival": survival})
    copy = tmp_path / "copy.csv"
    copy.write_text(FIELD)
    env = environment({"yield": seeds, "dormant_survival": survival | {"file": copy}})
    expected = {(0, 0.1): 1 / 6, (0, 0.2): 1 / 6, (7, 0.1): 1 / 3, (7, 0.2): 1 / 3}
    assert kinds(env, "yield", "dormant_survival") == pytest.approx(expected)


def test_correlation_acts_on_the_column_that_is_listed(data):
    site = {"site": "B"}
    env = environment(
        {
            "dormant_survival": data("survival", where=site),
            "yield": data("mm", where=site),
            "rain": DROUGHT | {"probability": 1 / 3},
        },
        parameters=["yield", "rain"],
        correlation=[[1, -1], [-1, 1]],
    )
    expected = dict.fromkeys([(5, 0.2, 1), (25, 0.6, 1), (60, 0.4, 0)], 1 / 3)
    assert kinds(env, "yield", "dormant_survival", "rain") == pytest.approx(expected)


def test_data_outside_the_range_is_clipped(data):
    with pytest.warns(EvosimWarning, match=r"66\.7% of draws"):
        env = environment({"rain": data("seeds", where={"site": "B"})})
    assert kinds(env, "rain") == pytest.approx({(0,): 1 / 3, (1,): 2 / 3})


@pytest.mark.parametrize("site", ["CP3", None])
def test_clarkia_yields_keep_their_zeros_and_skip_their_gaps(shared, site):
    path = shared("data/clarkia_yearly.csv")
    with path.open(newline="") as file:
        cells = [r["seeds_per_seedling"] for r in csv.DictReader(file) if site in (r["site"], None)]
    expected = [float(cell) for cell in cells if cell]
    table = {"distribution": "data", "file": path, "column": "seeds_per_seedling"}
    table["where"] = {"site": site} if site else {}
    with pytest.warns(EvosimWarning, match=f"skipped {cells.count('')} of {len(cells)} rows"):
        warnings.filterwarnings("ignore", ".*rows for each year")
        in_sequence = environment({"yield": table | {"order": "sequence"}})
        resampled = environment({"yield": table})
    assert draw(in_sequence, len(expected))["yield"].tolist() == expected
    assert kinds(resampled, "yield")[0,] == pytest.approx(expected.count(0) / len(expected))
    assert_mean(draw(resampled)["yield"], np.mean(expected))


def test_rows_that_share_a_year_warn_unless_they_are_combined(data, tmp_path):
    (tmp_path / "field.csv").write_text("Year,seeds\n2001,1\n,NA\n,5\n2002,4\n")
    with pytest.warns(EvosimWarning, match='1 to 3 rows for each year.*by = "Year"'):
        environment({"yield": data("seeds", missing=0)})
    (tmp_path / "field.csv").write_text("Year,seeds\n2001,1\n2002,4\n2001,NA\n2001.0,5\n")
    for combine, expected in [("mean", [2, 4]), ("sum", [6, 4])]:
        seeds = data("seeds", missing=0, by="year", combine=combine, order="sequence")
        assert draw(environment({"yield": seeds}), 2)["yield"].tolist() == expected


@pytest.mark.parametrize("name", ["census_year", "season", "Jahr"])
def test_repeated_years_are_found_under_any_name(data, tmp_path, name):
    (tmp_path / "field.csv").write_text(
        f"date,{name},seeds\nMay,2001,1\nJune,2001,5\nJuly,2002,4\n"
    )
    with pytest.warns(EvosimWarning, match=f'1 to 2 rows for each year.*by = "{name}"'):
        environment({"yield": data("seeds")})


@pytest.mark.parametrize("years", [(10, 11, 9), ("2002/03", "2003/04", "2001/02")])
def test_combined_years_run_in_their_own_order(data, tmp_path, years):
    (tmp_path / "field.csv").write_text("year,seeds\n{},5\n{},7\n{},1\n".format(*years))
    seeds = data("seeds", by="year", order="sequence")
    assert draw(environment({"yield": seeds}), 3)["yield"].tolist() == [1, 5, 7]


def test_gaps_in_a_single_column_are_filled_or_reported(data, tmp_path):
    filled = {"yield": data("seeds", missing=0)}
    (tmp_path / "field.csv").write_text('seeds\n3\n""\n5\n\n')
    assert kinds(environment(filled), "yield") == pytest.approx({(y,): 1 / 3 for y in (0, 3, 5)})
    (tmp_path / "field.csv").write_text("seeds\n3\n\n5\n")
    with pytest.warns(EvosimWarning, match="line 3 .* write NA"):
        assert kinds(environment(filled), "yield") == pytest.approx({(3,): 0.5, (5,): 0.5})


def test_a_scaled_value_on_the_threshold_is_above_it(data, tmp_path):
    (tmp_path / "field.csv").write_text("cm\n0.56\n0.57\n0.58\n")
    env = environment({"rain": data("cm", scale=100, threshold=57, below=0, above=1)})
    assert kinds(env, "rain") == pytest.approx({(0,): 1 / 3, (1,): 2 / 3})


@pytest.mark.parametrize(
    ("rank", "message"),
    [
        # With one correlation r throughout, the least eigenvalue is 1 + 2r.
        (-0.6, r"not positive semidefinite.* -0\.2\)"),
        (-0.5, f"Gaussian copula.* {1 - 4 * math.sin(math.pi / 12):.3g}"),
    ],
)
def test_an_impossible_matrix_is_refused_for_its_true_reason(rank, message):
    varying = {"yield": LOGNORMAL, "dormant_survival": BETA, "rain": DROUGHT}
    matrix = np.where(np.eye(3), 1, rank).tolist()
    with pytest.raises(InputError, match=message):
        environment(varying, parameters=list(varying), correlation=matrix)
