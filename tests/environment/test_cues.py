"""Cues as they are drawn, against their definitions."""

import math

import numpy as np
import pytest
from builders import discrete, evolving, lognormal, normal, seed_bank
from scipy import stats

import evosim
from evosim import InputError
from evosim.environment.weather import Weather

pytestmark = pytest.mark.filterwarnings("error")

YEARS = 20_000
# A rank correlation's standard error is at most 1 / sqrt(years).
RANK_DOUBT = 4 / math.sqrt(YEARS)


def document(cues, seeds=None, **more):
    return seed_bank("none", 0.8, seeds or lognormal(3, 0.5)) | {"cues": cues} | more


def drawn(cues, seeds=None, *, years=YEARS, **more):
    environment = evosim.load(document(cues, seeds, **more)).parts.environment
    table = Weather(environment, seed=1, replicate=0).of(np.arange(years))
    return dict(zip(environment.ranges, table.T, strict=True))


@pytest.fixture
def field(tmp_path):
    """Columns of a small data file, in which the snow has ties."""
    (file := tmp_path / "field.csv").write_text(
        "year,snow,seeds\n2001,30,9\n2002,10,0.5\n2003,10,2\n2004,70,14\n2005,30,1\n"
    )
    return lambda column, **more: dict(distribution="data", file=str(file), column=column, **more)


@pytest.mark.parametrize("lag", [0, 1, 7, 1000])
def test_a_lagged_cue_is_the_parameter_that_many_years_ago(lag):
    years = drawn({"past": {"of": "yield", "lag": lag}}, years=9000)
    assert np.array_equal(years["past"][lag:], years["yield"][: 9000 - lag])


@pytest.mark.parametrize("autocorrelation", [0, 0.6])
def test_cues_leave_the_weather_as_it_was(autocorrelation):
    cues = {"a": {"of": "yield", "lag": 3, "correlation": 0.4}, "b": normal(0, 1)}
    alike = {"years": 5000, "environment": {"autocorrelation": autocorrelation}}
    assert np.array_equal(drawn(cues, **alike)["yield"], drawn({}, **alike)["yield"])


def test_the_year_before_the_first_is_autocorrelated_with_it():
    cues, replicates = {"past": {"of": "yield", "lag": 1}}, 300
    scenario = evosim.load(document(cues, environment={"autocorrelation": 0.7}))
    environment = scenario.parts.environment
    firsts = [Weather(environment, seed=1, replicate=n).ahead(0)[0] for n in range(replicates)]
    years = dict(zip(environment.ranges, np.transpose(firsts), strict=True))
    found = stats.spearmanr(years["past"], years["yield"]).statistic
    assert found == pytest.approx(0.7, abs=4 / math.sqrt(replicates))


@pytest.mark.parametrize(("rank", "lag"), [(0.7, 0), (-0.35, 2), (0, 0)])
def test_a_noisy_cue_has_its_rank_correlation_and_its_parameters_distribution(rank, lag):
    years = drawn({"forecast": {"of": "yield", "correlation": rank, "lag": lag}})
    found = stats.spearmanr(years["forecast"][lag:], years["yield"][: YEARS - lag]).statistic
    assert found == pytest.approx(rank, abs=RANK_DOUBT)
    variance = math.log(1 + 0.5**2)
    expected = stats.lognorm(math.sqrt(variance), scale=3 * math.exp(-variance / 2))
    assert stats.kstest(years["forecast"], expected.cdf).pvalue > 1e-4


def test_a_noisy_cue_of_two_kinds_of_year_is_right_as_often_as_the_copula_says():
    years = drawn({"forecast": {"of": "yield", "correlation": 0.6}}, discrete([0.2, 40]))
    # Sheppard's formula for two normals to have the same sign.
    chance = 0.5 + math.asin(2 * math.sin(math.pi * 0.6 / 6)) / math.pi
    right = int((years["forecast"] == years["yield"]).sum())
    assert stats.binomtest(right, YEARS, chance).pvalue > 1e-4


def test_a_cue_of_its_own_is_correlated_as_a_parameter_is():
    joined = {"parameters": ["yield", "warmth"], "correlation": [[1, -0.5], [-0.5, 1]]}
    years = drawn({"warmth": normal(-4, 300)}, environment=joined)
    found = stats.spearmanr(years["warmth"], years["yield"]).statistic
    assert found == pytest.approx(-0.5, abs=RANK_DOUBT)


def test_a_cue_from_a_parameters_file_takes_the_same_row(field):
    years = drawn({"snow": field("snow")}, field("seeds"), years=500)
    rows = set(zip(years["snow"], years["yield"], strict=True))
    assert rows == {(30, 9), (10, 0.5), (10, 2), (70, 14), (30, 1)}


def test_data_in_sequence_looks_back_round_to_its_last_rows(field):
    years = drawn({"past": {"of": "yield", "lag": 2}}, field("seeds", order="sequence"), years=7)
    assert years["past"].tolist() == [14, 1, 9, 0.5, 2, 14, 1]


def test_a_noisy_view_of_data_keeps_the_datas_frequencies(field):
    cues = {"snow": field("snow"), "felt": {"of": "snow", "correlation": 0.8}}
    years = drawn(cues, field("seeds"))
    counts = [(years["felt"] == value).sum() for value in (10, 30, 70)]
    assert stats.chisquare(counts, YEARS * np.array([0.4, 0.4, 0.2])).pvalue > 1e-4
    means = [years["felt"][years["snow"] == value].mean() for value in (10, 30, 70)]
    assert means == sorted(means)


def test_a_lagged_cue_follows_a_schedule_late():
    seeds = normal({"years": [10, 20], "values": [50, 500]}, 2)
    years = drawn({"past": {"of": "yield", "lag": 4}}, seeds, years=40)
    assert np.array_equal(years["past"][4:], years["yield"][:-4])
    assert (years["mean of past"][-1], years["sd of past"][-1]) == pytest.approx((50, 2), rel=1e-3)


def test_data_is_standardised_over_n(field):
    years, snow = drawn({"snow": field("snow")}, years=1), [30, 10, 10, 70, 30]
    scale = years["mean of snow"][0], years["sd of snow"][0]
    assert scale == pytest.approx((np.mean(snow), np.std(snow)))


@pytest.mark.parametrize(
    ("cues", "message"),
    [
        ({}, r'hatching_fraction_per_snow is a slope on the cue "snow".*Add snow to \[cues\]'),
        ({"snows": normal(0, 1)}, r'"snow", which does not exist.*snows'),
        ({"snow": 12}, r"cues.snow never varies: it is always 12.*some spread"),
        ({"snow": discrete([5, 5])}, r"cues.snow never varies"),
        ({"snow": {"of": "dormant_survival"}}, r"never varies: dormant_survival is always 0.8"),
        ({"snow": {"of": "yield", "lag": -1}}, r"cues.snow.lag is -1.*Give 0 or more"),
        ({"snow": {"of": "yield", "lag": 1001}}, r"cues.snow.lag.*1,?000"),
        ({"snow": {"of": "yield", "correlation": 70}}, r"cues.snow.correlation.*70"),
        ({"snow": normal(0, 1) | {"lag": 1}}, r'both distribution and lag.*of = "snow"'),
        ({"snow": "yield"}, r'cues.snow is "yield". Write \{ of = "yield" \}'),
        ({"a": {"of": "yield"}, "snow": {"of": "a"}}, r'snow.of is "a".*Write of = "yield"'),
        ({"snow": {"of": "yeild"}}, r'cues.snow.of is "yeild".*yield'),
    ],
)
def test_a_bad_cue_is_named_with_its_remedy(cues, message):
    scenario = document(cues)
    scenario["traits"]["hatching_fraction_per_snow"] = evolving(0)
    with pytest.raises(InputError, match=message):
        evosim.load(scenario)


def test_a_cue_cannot_take_a_parameters_name():
    with pytest.raises(InputError, match=r'cues.yield has a name.*of = "yield"'):
        evosim.load(document({"yield": normal(0, 1)}))
