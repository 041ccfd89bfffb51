"""Sweeps and lists of scenarios, here and on other workers."""

import csv
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from builders import SCENARIOS, discrete, seed_bank, shipped, small

import evosim
from evosim.compiled import batches
from evosim.simulation import clones, individuals

H, SURVIVAL = "hatching_fraction", "life_cycle.dormant_survival"
CASES = [
    {"name": "clones"},
    {"name": "=sexual", "genetics.ploidy": 2, "years": 25, "replicates": 2},
]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    sweep = small().to_dict() | {"sweep": {SURVIVAL: [0.5, 0.9], "cases": CASES}}
    return evosim.run(sweep, tmp_path_factory.mktemp("sweep") / "r.h5", predict=True)


def test_each_case_has_the_numbers_of_its_own_run(swept):
    with xr.open_dataset(swept.path) as plain:
        assert plain.trait_mean.dims == (SURVIVAL, "case", "replicate", "year", "trait")
        for case in evosim.open(swept.path).cases:
            changes = {
                k: v for k, v in CASES[case.parameters["case"] != "clones"].items() if k != "name"
            }
            alone = evosim.run(
                small().replace(changes | {SURVIVAL: case.parameters[SURVIVAL]})
            ).data
            assert case.result.data.equals(alone)
            own = plain.trait_mean.sel(case.parameters, drop=True)
            assert own.sel(year=alone.year, replicate=alone.replicate).equals(alone.trait_mean)
            assert int(own.count()) == alone.trait_mean.size


def test_a_sweep_replays_and_has_a_tidy_frame(swept):
    opened = evosim.open(swept.path)
    assert opened.data.identical(swept.data)
    assert evosim.run(opened.scenario).data.equals(swept.data)
    assert len(opened.scenario.replace({f"sweep.{SURVIVAL}": [0.1]}).cases) == 2
    assert swept.to_frame().groupby("case").size().to_dict() == {"clones": 246, "=sexual": 104}


def test_a_sweeps_result_has_its_predictions(swept):
    expected = evosim.ess(swept.scenario).to_frame()
    for result in (swept, evosim.open(swept.path)):
        assert result.prediction.to_frame().equals(expected)
        own = [case.result.prediction for case in result.cases]
        assert [case.result for case in result.prediction.cases] == own
    assert evosim.run(small(years=1, sweep={"seed": [1]})).prediction is None


@pytest.mark.filterwarnings("ignore:years is set, but the sweep sets it too")
@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {SURVIVAL: np.array([0.5, 0.75]), "years": range(2, 4)}},
        {f"sweep.{SURVIVAL}": np.linspace(0.5, 0.75, 2), "sweep.years": (2, np.int64(3))},
    ],
)
def test_a_scenario_is_replaced_by_a_sweep(changes):
    sweep = small().replace(changes)
    assert sweep == small(sweep={SURVIVAL: [0.5, 0.75], "years": [2, 3]})
    assert sweep.name == "bet_hedging"
    assert sweep.replace({"sweep": {}}) == small().replace({"sweep": {}}) == small()
    with pytest.raises(evosim.InputError, match="list of scenarios cannot be given further axes"):
        evosim.load([small()]).replace(changes)


def test_a_list_in_place_of_a_number_is_pointed_to_the_sweep():
    with pytest.raises(evosim.InputError, match=f'set "sweep.{SURVIVAL}"'):
        small().replace({SURVIVAL: [0.5, 0.75]})
    with pytest.raises(evosim.InputError) as refusal:
        small().replace({"life_cycle.capacity.values": [1, 2, 3]})
    assert "sweep" not in str(refusal.value)


def test_the_table_keeps_names_as_text(cli, swept):
    document = cli("compare", swept.path, "--csv", "t.csv", "--figure", "f.svg", "--json").json
    assert document["cases"][1]["parameters"] == {SURVIVAL: 0.5, "case": "=sexual"}
    with Path("t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["case"] for row in rows] == ["clones", "'=sexual"] * 2
    for row, case in zip(rows, document["cases"], strict=True):
        assert float(row["evolved"]) == case["result"]["traits"][H]["evolved"]


def test_the_plot_shows_evolved_and_predicted_along_the_axis(swept):
    from matplotlib.figure import Figure

    answers = evosim.compare(swept)
    ax = evosim.plots.plot_sweep(answers, ax=Figure().subplots())
    clones = answers.to_frame().query("case == 'clones'")
    drawn = [line.get_xydata().tolist() for line in ax.lines]
    for column in ("predicted", "evolved"):
        assert clones[[SURVIVAL, column]].values.tolist() in drawn


def test_a_swept_ess_follows_cohens_formula(cli):
    seeds = "life_cycle.yield.values=[20, 0]"
    ended = cli(
        "ess",
        SCENARIOS / "cohen.toml",
        "--set",
        seeds,
        "--set",
        f"sweep.{SURVIVAL}=[0.8, 0.9]",
        "--json",
    )
    for case, survival in zip(ended.json["cases"], (0.8, 0.9), strict=True):
        assert case["parameters"] == {SURVIVAL: survival}
        expected = (0.4 * 20 - survival) / (20 - survival)
        assert case["result"]["types"][0]["traits"][H] == pytest.approx(expected, abs=1e-5)


def test_keys_without_quotes_are_the_same_keys(tmp_path):
    text = (SCENARIOS / "cohen.toml").read_text("utf-8")
    text += "[sweep]\nlife_cycle.dormant_survival = [0.8]\n[[sweep.cases]]\nname = 'a'\n"
    text += "life_cycle.yield = { distribution = 'lognormal', mean = 3, cv = 1 }\n"
    (tmp_path / "s.toml").write_text(text, "utf-8")
    (case,) = evosim.load(tmp_path / "s.toml").cases
    assert case.parameters == {SURVIVAL: 0.8, "case": "a"}
    assert case.scenario.to_dict()["life_cycle"]["yield"] == {
        "distribution": "lognormal",
        "mean": 3,
        "cv": 1,
    }


CAPACITY, TABLE = "life_cycle.capacity", {"distribution": "two_point", "mean": 100, "cv": 0.5}


@pytest.mark.parametrize(
    "within",
    [
        {f"{CAPACITY}.cv": [0.1, 0.2]},
        {"cases": [{"name": str(cv), f"{CAPACITY}.cv": cv} for cv in (0.1, 0.2)]},
    ],
)
def test_a_swept_table_does_not_undo_a_key_within_it(within):
    cases = evosim.load(small(), overrides={"sweep": within | {CAPACITY: [TABLE]}}).cases
    assert [one.to_dict()["life_cycle"]["capacity"]["cv"] for _, one in cases] == [0.1, 0.2]


def test_a_key_that_a_swept_table_undoes_is_mentioned():
    with pytest.warns(evosim.EvosimWarning, match="values is set, but the sweep sets it too"):
        small(sweep={CAPACITY: [TABLE]})


@pytest.mark.parametrize(("key", "values"), [("seed", [1, 2]), ("engine", ["compiled", "agents"])])
def test_an_argument_cannot_belie_an_axis(key, values):
    with pytest.raises(evosim.InputError, match="the sweep sets it too"):
        evosim.run(small(sweep={key: values}), **{key: values[0]})


def test_awkward_axes_are_stored(tmp_path):
    (tmp_path / "f.csv").write_text("seeds,wet/dry\n100,wet\n110,wet\n20,dry\n30,dry\n")
    data = {"distribution": "data", "file": str(tmp_path / "f.csv"), "column": "seeds"}
    sweep = {
        "environment": [{}, {"autocorrelation": 0.5}],
        f"{CAPACITY}.where.wet/dry": ["wet", "dry"],
        "cases": [{"name": "می\u200cشود", CAPACITY: data}],
        "replicates": [1, 2],
    }
    path = evosim.run(small().to_dict() | {"sweep": sweep}, tmp_path / "r.h5").path
    with xr.open_datatree(path) as tree:
        assert tree["environment"].dims[0] == "sweep.environment"
        assert tree["environment"].sel({f"{CAPACITY}.where.wet_dry": "dry"}).max() == 30
    assert len(evosim.open(path).cases) == 8


def test_an_infinite_value_is_null_in_json(cli):
    changes = ["sweep.traits.switch_date.bounds=[[-inf, 5]]", "years=1", "replicates=1"]
    words = [word for change in changes for word in ("--set", change)]
    (case,) = cli("run", SCENARIOS / "copepod.toml", *words, "--no-summary", "--json").json["cases"]
    assert case["parameters"] == {"traits.switch_date.bounds": [None, 5]}


def test_the_table_gives_no_verdict_on_a_fixed_trait():
    result = evosim.run(small(traits={H: {"initial": 0.5}}, sweep={"seed": [2]}))
    assert evosim.compare(result).to_frame().verdict.tolist() == ["fixed"]


def test_a_list_may_mix_life_cycles(tmp_path):
    scenarios = [
        small(),
        shipped("copepod", years=3, life_cycle__capacity=100, population__size=50),
    ]
    evosim.run(scenarios, tmp_path / "r.h5")
    opened = evosim.open(tmp_path / "r.h5")
    assert opened.data.case.values.tolist() == ["bet_hedging", "copepod"]
    assert opened.data.trait.values.tolist() == [H, "switch_date"]
    for case, scenario in zip(opened.cases, scenarios, strict=True):
        assert case.result.data.equals(evosim.run(scenario).data)
    assert evosim.run(opened.scenario).data.equals(opened.data)
    xr.open_datatree(tmp_path / "r.h5").close()


def test_the_printed_table_has_every_axis(cli):
    changes = ["--set", "years=2", "--set", "sweep.replicates=[2, 3]"]
    lines = cli("run", SCENARIOS / "bet_hedging.toml", *changes).out.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["replicates", "2", "3"]


def test_kernels_are_compiled_once_for_all_life_cycles_and_genetics():
    evosim.run(small(sweep={"genetics.ploidy": [1, 2]}))
    kernels = [*clones.run_years._entries, *individuals.run_years._entries]
    life_cycles, founders = len(batches._addresses), [{"name": "a", "share": 1}]
    axes = {SURVIVAL: [0.1, 1], "genetics.ploidy": [1, 2], "population.ceiling": [9, 99]}
    evosim.run(small(sweep=axes, population__types=founders))
    assert len(batches._addresses) == life_cycles
    evosim.run(shipped("perennial", years=2, replicates=1, sweep={"genetics.ploidy": [1, 2]}))
    assert [*clones.run_years._entries, *individuals.run_years._entries] == kernels


def test_many_predictions_in_processes_are_those_in_threads():
    sweep = shipped("cohen", sweep={SURVIVAL: np.linspace(0.1, 0.9, 32).tolist()})
    assert evosim.ess(sweep, workers=2).to_frame().equals(evosim.ess(sweep, workers=1).to_frame())


def test_one_failed_case_does_not_cost_the_rest(cli, monkeypatch):
    monkeypatch.setattr("evosim.running.budget.usable_bytes", lambda: 5e7)
    evosim.run(seed_bank("ricker", 0.5, 10, crowding=1e-3) | {"seed": 1}, "base.h5")
    arguments = ["run", "base.h5", "--set", "sweep.life_cycle.crowding=[0, 0.001]", "-o", "r.h5"]
    ended = cli(*arguments)
    assert ended.status == 1
    assert "crowding = 0 failed: The population exploded" in ended.err and "1 of 2" in ended.err
    failed, fine = evosim.open("r.h5").cases
    assert failed.result is None and "exploded" in failed.error
    assert fine.result.data.equals(evosim.open("base.h5").data)
    assert np.isnan(evosim.open("r.h5")["population_size"][0]).all()


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({SURVIVAL: []}, "a list of one value or more"),
        ({SURVIVAL: 0.5}, "a list of one value or more"),
        ({"life_cycle.dormant_survivl": [0.5]}, 'Did you mean "dormant_survival"'),
        ({SURVIVAL: [0.5, 1.2]}, "with life_cycle.dormant_survival = 1.2"),
        ({SURVIVAL: [1, 1.0]}, "twice"),
        ({"cases": [{"years": 1}]}, "name is missing"),
        ({"cases": {"name": "a"}}, "Head each case"),
        ({"cases": [{"name": "a", "years": 1}], "years": [2]}, "swept too"),
        ({"years": list(range(1, 200)), "seed": list(range(200))}, "39,800 cases"),
    ],
)
def test_bad_sweeps_are_refused(sweep, message):
    with pytest.raises(evosim.InputError, match=message):
        small(sweep=sweep)


def test_an_experiment_needs_one_scenario():
    with pytest.raises(evosim.InputError, match="is a sweep of 2 cases"):
        evosim.invade(small(sweep={"seed": [1, 2]}), mutant={H: 0.1})


def test_any_executor_gives_the_same_numbers():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert evosim.run(small(), executor=pool).data.identical(evosim.run(small()).data)


@pytest.mark.slow
def test_dask_survives_a_killed_worker_without_a_shared_disk(cli, tmp_path):
    from distributed import Client, LocalCluster

    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / "own.py").write_bytes(
        (Path(__file__).parents[1] / "own/seed_bank_copy.py").read_bytes()
    )
    (folder / "field.csv").write_text("year,seeds\n1,20000\n2,800\n")
    scenario = small(
        life_cycle__kind=f"{folder}/own.py:SeedBankCopy",
        life_cycle__capacity={
            "distribution": "data",
            "file": f"{folder}/field.csv",
            "column": "seeds",
        },
        years=3000,
        sweep={SURVIVAL: [0.7, 0.8]},
    )
    local = evosim.run(scenario, "local.h5")
    for file in folder.iterdir():
        file.unlink()

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), threading.Event()

        def kill_once_there_is_progress():
            deadline = time.monotonic() + 120
            while (
                not list(Path().glob("dask.h5.checkpoints/*.npz")) and time.monotonic() < deadline
            ):
                time.sleep(0.005)
            psutil.Process(victim).kill()
            if not Path("dask.h5").exists():
                killed.set()

        killer = threading.Thread(target=kill_once_there_is_progress)
        killer.start()
        words = [
            "--scheduler",
            cluster.scheduler_address,
            "--checkpoint-every",
            0.02,
            "--no-summary",
        ]
        ended = cli("run", "local.h5", "-o", "dask.h5", *words)
        killer.join()
        assert ended.status == 0 and killed.is_set()
        cohen = seed_bank("none", 0.9, discrete([20, 0.05], [0.4, 0.6]))
        assert evosim.ess([cohen], executor=client).cases[0].result == evosim.ess(cohen)
    assert evosim.open("dask.h5").data.identical(local.data)
