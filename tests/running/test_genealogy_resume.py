"""A genealogy is kept through checkpoints, extension and a cluster."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
import test_resume
from genealogy_builders import TRAIT, H, genetic_values, mapped, root_times, same_tables
from test_resume import FORMATS, contents

import evosim
from evosim.genetics import genealogist

interrupted = test_resume.interrupted


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"genetics": {}, "traits": {H: TRAIT}},
        pytest.param(
            {"landscape": {"patches": 2}, "traits__dispersal": TRAIT}, marks=pytest.mark.slow
        ),
        pytest.param({"engine": "agents"}, marks=pytest.mark.slow),
    ],
)
def test_a_run_that_is_stopped_or_extended_gives_the_same_file(
    tmp_path, interrupted, monkeypatch, overrides
):
    monkeypatch.setattr(genealogist, "FEWEST_BIRTHS", 2)
    monkeypatch.setattr(genealogist, "BIRTHS_PER_LIVING", 3)
    scenario = mapped(**overrides)
    evosim.run(scenario, tmp_path / "whole.h5")
    interrupted(scenario, tmp_path / "stopped.h5", checkpoints=10, workers=1)
    evosim.run(scenario.replace({"years": 13, "replicates": 1}), tmp_path / "extended.h5")
    evosim.run(scenario.replace({"years": 13}), tmp_path / "extended.h5", resume=True)
    for name in ("stopped.h5", "extended.h5"):
        evosim.run(scenario, tmp_path / name, resume=True)
        assert contents(tmp_path / name) == contents(tmp_path / "whole.h5")


def test_workers_elsewhere_give_the_same_genealogy():
    with ThreadPoolExecutor(1) as executor:
        result = evosim.run(mapped(), executor=executor, checkpoint_every=1e-9)
    assert same_tables(result.tree_sequence(1), evosim.run(mapped()).tree_sequence(1))


@pytest.mark.slow
def test_a_cluster_gives_the_same_genealogy():
    from distributed import Client

    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        result = evosim.run(mapped(), executor=client, checkpoint_every=1e-9)
    assert same_tables(result.tree_sequence(1), evosim.run(mapped()).tree_sequence(1))


@pytest.mark.filterwarnings("ignore:The earlier run was made")
@pytest.mark.parametrize("name", ["genealogy_2.h5", "unfinished_genealogy_2.h5.checkpoints"])
def test_each_format_opens_and_goes_on(tmp_path, name):
    (shutil.copytree if (FORMATS / name).is_dir() else shutil.copy)(FORMATS / name, tmp_path / name)
    source, path = (
        evosim.open(FORMATS / "genealogy_2.h5"),
        tmp_path / name.removesuffix(".checkpoints"),
    )
    for result in (source, evosim.run(source.scenario.replace({"years": 430}), path, resume=True)):
        trees = result.tree_sequence(0)
        assert trees.sites_position.tolist() == [2e6, 7e6] and trees.sequence_length == 14e6
        assert root_times(trees) == {result.scenario.settings.years}
        assert genetic_values(trees).clip(0, 1) == pytest.approx(result["final_traits"][0])
