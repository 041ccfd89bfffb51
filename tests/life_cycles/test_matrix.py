"""Individuals on a stage matrix, with heritable variability."""

import math
import shutil

import numpy as np
import pytest
from builders import SCENARIOS, shipped
from scipy import stats

import evosim

pytestmark = pytest.mark.filterwarnings("ignore:.*of years")
ALPHA = 1e-4
X = "variability_adult_survival"
# The plant of the shipped files.
JUVENILE, MATURATION, ADULT, SEEDLINGS = 0.5, 0.4, 0.5, 2.4


def plant(adult, seedlings, juvenile=JUVENILE):
    return np.array([[juvenile * (1 - MATURATION), seedlings], [juvenile * MATURATION, adult]])


def slope(**change):
    """Of the mean matrix's log growth rate."""
    usual = {"adult": ADULT, "seedlings": SEEDLINGS}
    moved = usual | {name: usual[name] + 1e-6 for name in change}
    after, before = (np.abs(np.linalg.eigvals(plant(**rates))).max() for rates in (moved, usual))
    return math.log(after / before) / 1e-6


def small_variance(name, **overrides):
    spreads = {
        "juvenile_survival": JUVENILE,
        "adult_survival": {"sd": 0.01},
        "seedlings": {"sd": 0.1},
    }
    return shipped(
        name, **{f"life_cycle__{key}": value for key, value in spreads.items()} | overrides
    )


@pytest.mark.slow
def test_without_correlation_variability_is_lost():
    assert evosim.ess(shipped("buffering_down")).traits == {X: 0}


def test_a_negative_correlation_keeps_the_variability_of_equation_5():
    # Equation 5 is 0 where S σ x = −ρ S' σ'. Its error is of the order of the cv, 0.04.
    expected = 0.8 * slope(seedlings=1) * 0.1 / (slope(adult=1) * 0.01)
    found = evosim.ess(small_variance("buffering_up"), standard_error=0.01).types[0]
    assert expected > 1
    assert abs(found.traits[X] - expected) < 0.04 * expected + 4 * found.standard_error[X]


@pytest.mark.slow
def test_a_cost_stops_the_buffering_where_it_balances_the_gain():
    cost, loss = 5e-5, (slope(adult=1) * 0.01) ** 2
    price = 2 * cost * ADULT * slope(adult=1)
    found = evosim.ess(
        small_variance("buffering_down", life_cycle__cost_adult_survival=cost), standard_error=0.003
    )
    expected = price / (price + loss)
    assert abs(found.traits[X] - expected) < 0.04 * expected + 4 * found.types[0].standard_error[X]


@pytest.mark.slow
def test_an_invasion_rate_is_a_difference_in_stochastic_growth():
    years, chance = 200_000, np.random.default_rng(1)
    adults = chance.choice([0.1, 0.9], years)
    growth = []
    for variability in (1, 2):
        structure, logs = np.full(2, 0.5), np.empty(years)
        for year, adult in enumerate((0.5 + variability * (adults - 0.5)).clip(0, 1).tolist()):
            structure = (
                0.3 * structure[0] + SEEDLINGS * structure[1],
                0.2 * structure[0] + adult * structure[1],
            )
            logs[year] = total = sum(structure)
            structure = (structure[0] / total, structure[1] / total)
        growth.append(np.log(logs).reshape(100, -1).mean(axis=1))
    steady = {"juvenile_survival": JUVENILE, "seedlings": SEEDLINGS}
    steady["adult_survival"] = {"distribution": "two_point", "mean": 0.5, "cv": 0.8}
    scenario = shipped(
        "buffering_down",
        population={"size": 500, "ceiling": 500},
        **{f"life_cycle__{k}": v for k, v in steady.items()},
    )
    invasion, gap = evosim.invade(scenario, mutant={X: 2}), growth[1] - growth[0]
    for rate in (invasion.predicted, invasion.simulated):
        error = math.hypot(rate.standard_error, stats.sem(gap))
        assert abs(rate.growth_rate - gap.mean()) < stats.t.isf(ALPHA / 2, 19) * error


@pytest.fixture
def files(tmp_path):
    def write(rates, structure, births, trait, **life_cycle):
        (tmp_path / "r.csv").write_text(f"rate,mean,variance,distribution\n{rates}\n")
        (tmp_path / "s.csv").write_text(f"row,col,formula\n{structure}\n")
        names = {"rates": tmp_path / "r.csv", "structure": tmp_path / "s.csv", "births": births}
        return {
            "seed": 1,
            "years": 1,
            "life_cycle": {"kind": "matrix"} | names | life_cycle,
            "population": {"size": 4000, "ceiling": 10**6},
            "traits": {f"variability_{trait}": {"initial": 1}},
        }

    return write


@pytest.mark.parametrize("engine", ["compiled", "agents"])
def test_cells_are_clipped_and_survival_is_rescaled(files, engine):
    rates = "s.a,0.9,0,beta\nf,2,0,lognormal"
    scenario = files(rates, "1,1,s.a\n2,1,s.a - 0.3\n3,1,f\n1,2,s.a", [[3, 1]], "s_a")
    with pytest.warns(evosim.EvosimWarning, match="100% of years a stage's survival sums above 1"):
        sizes = evosim.run(scenario, engine=engine)["stage_size"][0, 1].tolist()
    assert sizes[0] + sizes[1] == 4000
    assert stats.binomtest(sizes[0], 4000, 0.9 / 1.5).pvalue > ALPHA
    assert abs(sizes[2] - 8000) < stats.norm.isf(ALPHA / 2) * math.sqrt(8000)

    scenario["life_cycle"]["s_a"] = 0.2
    with pytest.warns(evosim.EvosimWarning, match="100% of years a cell is negative"):
        assert evosim.run(scenario, engine=engine)["stage_size"][0, 1, 1] == 0


def test_the_warning_says_how_often_a_rate_is_clipped():
    two_years = {"distribution": "discrete", "values": [0.4, 0.9], "probabilities": [0.8, 0.2]}
    changes = {"life_cycle__adult_survival": two_years, "life_cycle__mean_adult_survival": 0.5}
    with pytest.warns(evosim.EvosimWarning, match="a rate leaves its range") as caught:
        shipped("buffering_down", traits={X: {"initial": 2}}, **changes)
    share = float(str(caught[0].message).split("in ")[1].split("%")[0]) / 100
    assert stats.binomtest(round(4096 * share), 4096, 0.2).pvalue > ALPHA


@pytest.mark.slow
def test_hudsonia(shared):
    names = {
        "rates": "vital_rates",
        "structure": "matrix_structure",
        "correlations": "correlations",
    }
    life_cycle = {key: shared(f"data/hudsonia_{name}.csv") for key, name in names.items()}
    scenario = evosim.load(
        {
            "years": 5,
            "life_cycle": life_cycle | {"kind": "matrix", "births": ["1:2,3:6"]},
            "population": {"size": 1000},
            "traits": {"variability_s3": {"initial": 1}},
        }
    )
    # SOURCES.md gives the matrix of mean rates this λ, and each formula is nearly linear.
    assert evosim.summarise(scenario).lambda_ == pytest.approx(0.9586, abs=1e-3)
    assert evosim.ess(scenario).outcome == "extinction"


@pytest.mark.parametrize("engine", ["agents", pytest.param("compiled", marks=pytest.mark.slow)])
def test_a_result_replays_without_the_files(cli, engine):
    cli("examples", "buffering_up", "--copy", "mine")
    sizes = ["--set", "years=20", "--set", "population={size=30, ceiling=30}"]
    words = [*sizes, "--engine", engine, "-o", "r.h5", "--no-summary"]
    assert cli("run", "mine/buffering_up.toml", *words).status == 0
    shutil.rmtree("mine")
    first = evosim.open("r.h5")
    assert evosim.run(first.scenario).data.equals(first.data)
    weather = first.data.environment.sel(parameter=["adult_survival", "seedlings"]).values.reshape(
        -1, 2
    )
    assert stats.pearsonr(*weather.T).statistic < -0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"life_cycle.births": None}, "births is missing"),
        ({"life_cycle.births": [[1, 3]]}, r"births has \[1, 3\]"),
        ({"life_cycle.births": [1, 2]}, r"births is \[1, 2\].*\[\[1, 2\]\]"),
        ({"life_cycle.structure": "absent.csv"}, "life_cycle.structure.*does not exist"),
        ({"life_cycle.rates": 3}, "life_cycle.rates is 3"),
        ({"traits.variability_adults.initial": 1}, f'Did you mean "{X}"'),
        ({"traits": {}}, "no trait"),
        ({"life_cycle.cost_seedlings": 0.1}, "cost_seedlings is not a key"),
        ({"life_cycle.adult_survival.sd": 0.6}, "adult_survival has the variance 0.36"),
        ({"environment": {"parameters": ["seedlings"], "correlation": [[1]]}}, "hold correlations"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(evosim.InputError, match=message):
        evosim.load(SCENARIOS / "buffering_up.toml", overrides=change)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "direction"), [("buffering_down", -1), ("buffering_up", 1)])
def test_variability_evolves(name, direction):
    evolved = evosim.compare(evosim.run(shipped(name))).traits[X]
    assert min(direction * (evolved.low - 1), direction * (evolved.high - 1)) > 0
