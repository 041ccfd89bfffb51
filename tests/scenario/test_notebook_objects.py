"""Frames, arrays and frozen scipy distributions, wherever a scenario takes a file or a table."""

import json
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import evosim
from evosim import EvosimWarning, InputError
from evosim.environment.distributions import nodes
from evosim.environment.weather import Weather

pytestmark = pytest.mark.filterwarnings("error::evosim.EvosimWarning")

SEEDS = [1.234, 0.1 + 0.2, 1234.0, 7.0]
FIELD = pd.DataFrame(
    {
        "site": ["A", "A", "B", "B"],
        "year": [2001, 2002, 2001, 2002],
        "seeds": SEEDS,
        "rain": [10, 20, 30, 40],
        "plots": ["1,5", "2,5", "3,5", "4,5"],
    }
)
UNDATED = FIELD.drop(columns="year")
SURVIVAL = "life_cycle.dormant_survival"


def document(seeds=3, **tables):
    life_cycle = {"kind": "seed_bank", "density": "none", "dormant_survival": 0.8, "yield": seeds}
    traits = {"hatching_fraction": {"initial": 0.5}}
    rest = {"seed": 1, "years": 20, "population": {"size": 50}, "traits": traits}
    return {"life_cycle": life_cycle, **rest, **tables}


def data(file, **keys):
    return {"distribution": "data", "file": file, **keys}


def observed(scenario, name="yield"):
    return scenario.parts.environment.source_of(name).observations[name].tolist()


def moments(scenario, name):
    marginal = scenario.parts.environment.source_of(name).parameters[name]
    normals, weights = nodes([marginal.cuts])
    values = marginal.from_normal(normals)
    mean = weights @ values
    return mean, weights @ (values - mean) ** 2


@pytest.mark.parametrize(
    "seeds",
    [
        np.array(SEEDS),
        np.array(SEEDS)[:, None],
        FIELD.seeds,
        FIELD[["seeds"]],
        xr.DataArray(SEEDS, dims="time"),
        data(SEEDS),
        data(UNDATED, column="seeds"),
        data(UNDATED, column="seeds", decimal=","),
        data(UNDATED.set_index(["site", "rain"]).seeds, where={"site": UNDATED.site.unique()}),
        data(UNDATED.rename(columns={"site": "file"}), column="seeds", where={"file": ["A", "B"]}),
        data(UNDATED.to_dict("list"), column="seeds"),
        data(UNDATED.to_records(), column="seeds"),
        data(pd.DataFrame(np.c_[SEEDS[::-1], SEEDS]), column=1),
    ],
)
def test_data_is_read_exactly_however_it_is_given(seeds):
    plain = evosim.load(document())
    for scenario in (
        evosim.load(document(seeds)),
        evosim.load(document(), overrides={"life_cycle.yield": seeds}),
        plain.replace({"life_cycle.yield": seeds}).replace({"years": 5}),
    ):
        assert observed(scenario) == SEEDS
        json.dumps(scenario.to_dict())


def test_a_frame_takes_the_keys_of_a_file():
    scenario = evosim.load(document(data(FIELD, column="rain", by="year", combine="sum")))
    assert observed(scenario) == [40, 60]
    other = scenario.replace({"life_cycle.yield.file": FIELD.assign(rain=[1, 2, 3, 4])})
    assert observed(other) == [4, 6]
    assert len(other.files) == 1
    with pytest.warns(EvosimWarning, match='2 rows for each year.*by = "year"'):
        evosim.load(document(FIELD.set_index("year").seeds))


def test_a_later_change_to_the_frame_changes_no_scenario():
    frame = FIELD[["seeds"]].copy()
    scenario = evosim.load(document(frame))
    frame.loc[0, "seeds"] = 99
    assert observed(scenario.replace({"years": 5})) == SEEDS


@pytest.mark.parametrize(
    "seeds",
    [np.array([1, np.nan, 3]), np.ma.masked_equal([1, -9, 3], -9), pd.array([1, None, 3], "Int64")],
)
def test_gaps_are_missing_values(seeds):
    with pytest.warns(EvosimWarning, match="skipped 1 of 3 rows"):
        assert observed(evosim.load(document(seeds))) == [1, 3]


def test_columns_of_one_frame_take_the_same_row_and_bare_arrays_say_that_they_do_not():
    frame = FIELD[["seeds", "rain"]]
    cues = {"early": data(frame, column="rain")}
    environment = evosim.load(document(data(frame, column="seeds"), cues=cues)).parts.environment
    years = dict(zip(environment.ranges, Weather(environment, seed=1, replicate=0).ahead(0).T))  # noqa: B905
    assert set(zip(years["yield"], years["early"], strict=True)) == set(
        frame.itertuples(index=False)
    )
    with pytest.warns(EvosimWarning, match="yield and cues.early .* drawn independently"):
        evosim.load(document(frame.seeds, cues={"early": frame.rain}))


def test_patches_and_sweeps_take_objects():
    sites = {"patches": {"file": FIELD, "column": "site"}}
    scenario = evosim.load(document(data(FIELD, column="rain", by="year"), landscape=sites))
    own = [one.source_of("yield") for one in scenario.parts.environment.distinct]
    assert [one.observations["yield"].tolist() for one in own] == [[10, 20], [30, 40]]

    patches = [{"name": "a", "yield": FIELD.seeds}, {"name": "b", "yield": stats.poisson(3)}]
    written = evosim.load(document(landscape={"patches": patches})).to_dict()["landscape"]
    assert [one["yield"]["distribution"] for one in written["patches"]] == ["data", "scipy"]

    axes = {"life_cycle.yield": [FIELD.seeds, FIELD.rain], SURVIVAL: pd.Series([0.5, 0.6])}
    cases = evosim.load(document(sweep=axes)).replace({"years": 5}).cases
    assert [observed(case.scenario) for case in cases[1:3]] == [SEEDS, [10, 20, 30, 40]]
    assert [case.parameters[SURVIVAL] for case in cases] == [0.5, 0.6] * 2


def test_an_array_is_still_a_list_where_a_key_takes_one():
    seeds = {"distribution": "discrete", "values": np.array([1.0, 2.0])}
    scenario = evosim.load(document(seeds), overrides={"life_cycle.yield.values.1": np.float64(5)})
    assert scenario.to_dict()["life_cycle"]["yield"]["values"] == [1, 5]


def test_a_matrix_takes_frames_for_its_files():
    rates = pd.DataFrame({"year": [1, 2, 3], "s": [0.4, 0.5, 0.6], "f": [2.0, 3.0, 1.0]})
    structure = pd.DataFrame({"row": [1, 2, 2], "col": [2, 1, 2], "formula": ["f", "s", "s"]})
    life_cycle = {"kind": "matrix", "rates": rates, "structure": structure}
    life_cycle |= {"correlations": rates[["s", "f"]].corr(), "births": np.array([[1, 2]])}
    tables = {"life_cycle": life_cycle, "traits": {"variability_s": {"initial": 1}}}
    assert moments(evosim.load(document() | tables), "f") == pytest.approx((2, 1), rel=1e-4)


@pytest.mark.parametrize(
    ("cue", "mean", "variance"),
    [
        (stats.norm(-3, 2), -3, 4),
        (stats.lognorm(0.5, scale=2), 2 * math.exp(0.125), 4 * (math.exp(0.5) - math.exp(0.25))),
        (stats.gamma(a=2, loc=1, scale=3), 7, 18),
        (stats.weibull_min(2), math.sqrt(math.pi) / 2, 1 - math.pi / 4),
        ({"distribution": stats.uniform(2, 6)}, 5, 3),
        ({"distribution": "uniform", "low": 2, "high": 8}, 5, 3),
        (stats.poisson(400), 400, 400),
        (stats.poisson(2, loc=0.1), 2.1, 2),
        (stats.binom(10, 0.2), 2, 1.6),
        (stats.nbinom(2, 0.1), 18, 180),
        (stats.rv_discrete(values=([1, 5], [0.75, 0.25])), 2, 3),
        (stats.rv_discrete(values=([1, 5], [0.75, 0.25]))(loc=1), 3, 3),
    ],
)
def test_a_distribution_has_the_moments_of_its_formula(cue, mean, variance):
    stored = json.dumps(evosim.load(document(cues={"cue": cue})).to_dict())
    scenario = evosim.load(json.loads(stored))
    assert moments(scenario, "cue") == pytest.approx((mean, variance), rel=1e-4)


def test_uncertain_numbers_take_objects():
    posterior = pd.DataFrame({SURVIVAL: [0.7, 0.8, 0.9], "life_cycle.yield": SEEDS[:3]})
    for draws in (posterior, {"file": posterior}, posterior.to_dict("series")):
        found = evosim.load(document()).replace({"uncertain.draws": draws}).uncertain.posterior
        assert {key: list(own) for key, own in found.items()} == posterior.to_dict("list")
    table = {SURVIVAL: stats.beta(2, 2), "life_cycle": {"yield": np.array([4, 9, 1])}}
    found = evosim.load(document(uncertain=table)).uncertain.distributions
    medians = [one.marginal().from_normal(np.zeros(1))[0] for one in found.values()]
    assert medians == pytest.approx([0.5, 4])
    with pytest.warns(EvosimWarning, match="drawn independently.*uncertain.draws"):
        evosim.load(document(uncertain=posterior.to_dict("series")))


class Own(stats.rv_continuous):
    def _pdf(self, x):
        return 1.0


@pytest.mark.parametrize(
    ("seeds", "message"),
    [
        (FIELD, "columns site, year, seeds.*Choose one"),
        (data(FIELD, column="seed"), 'no column "seed". Did you mean "seeds"'),
        (data(FIELD, column="site"), 'line 2, column "site": "A" is not a number'),
        (data(FIELD, column="seeds", where={1: "A"}), r"yield\.where"),
        (data("<frame 0123>", column="seeds"), "a frame or an array that is not here"),
        (np.ones((3, 2)), "3 rows of 2 values"),
        (np.ones((2, 2, 2)), "is no table"),
        (np.array([]), "is empty"),
        (np.array([1, np.inf]), "is infinite"),
        ([1, 2], r'"discrete".*\[sweep\]'),
        ({"distribution": "discrete", "values": FIELD}, "values is a DataFrame"),
        ({"distribution": "uniform", "low": 3, "high": 2}, "high is 2, but low is 3"),
        (stats.gamma, r"without its parameters.*gamma\(a, loc, scale\)"),
        (stats.gamma(-1), "which no gamma distribution has"),
        (stats.norm([1, 2]), "an array for loc"),
        (stats.norm(math.nan), "finite"),
        (stats.zipf(1.5), "more than 100,000 possible values"),
        (stats.vonmises(1), "no formula for its quantiles.*sample"),
        (stats.multivariate_normal([0, 0]), "cannot be stored"),
        (stats.Normal(mu=1, sigma=1), "cannot be stored"),
        (Own(a=0, b=1, name="norm")(), "cannot be stored"),
        ({"distribution": "scipy", "family": "gama"}, 'Did you mean "gamma"'),
        ({"distribution": "scipy", "family": "gamma"}, r"parameters\.a is missing"),
        ({"distribution": "scipy", "family": "norm", "parameters": {"sd": 1}}, "no parameter"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(seeds, message):
    with pytest.raises(InputError, match=message) as caught:
        evosim.load(document(seeds))
    assert str(caught.value).startswith("life_cycle.yield")


@pytest.mark.slow
def test_a_result_replays_in_another_process(tmp_path):
    uncertain = {"draws": pd.DataFrame({"life_cycle.yield.scale": [0.9, 1.1]})}
    given = document(np.array([0.5, 2, 9]), uncertain=uncertain)
    scenario = evosim.load(given, overrides={SURVIVAL: stats.beta(8, 2)})
    first = evosim.run(scenario, output=tmp_path / "first.h5")
    replay = [sys.executable, "-m", "evosim", "run", "first.h5", "--output", "again.h5"]
    subprocess.run(replay, cwd=tmp_path, capture_output=True, check=True)
    again = evosim.open(tmp_path / "again.h5")
    assert again.scenario == scenario
    assert again.data.population_size.equals(first.data.population_size)


def test_a_scipy_distribution_may_have_an_open_end():
    scenario = evosim.load(document(stats.truncnorm(0, np.inf)))
    stored = json.loads(json.dumps(scenario.to_dict(), allow_nan=False))
    assert evosim.load(stored) == scenario
    assert moments(scenario, "yield")[0] == pytest.approx(math.sqrt(2 / math.pi), rel=1e-3)
    assert scenario.replace({"life_cycle.yield.parameters.b": math.inf}) == scenario
    for void in (stats.gamma(np.inf), stats.expon(scale=np.inf)):
        with pytest.raises(InputError, match=r"which no .* distribution has"):
            evosim.load(document(void))
