"""Stored results: their layout, replay, and what a crash or a wrong file does."""

import errno
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from builders import seed_bank, small

import evosim
from evosim.results.safe_files import write_whole
from evosim.theory.prediction import Invader, PredictedType, Prediction

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def stored(tmp_path):
    return evosim.run(small(seed=2**100), tmp_path / "result.h5", predict=True)


def test_xarray_reads_a_result_alone(stored):
    with xr.open_dataset(stored.path) as data:
        assert data.equals(stored.data)
        assert data.trait_mean.dims == data.trait_sd.dims == ("replicate", "year", "trait")
        assert data.population_size.dims == ("replicate", "year")
        assert data.final_traits.dims == ("replicate", "individual", "trait")
        assert json.loads(data.attrs["seed"]) == 2**100
        assert json.loads(data.attrs["scenario"])["genetics"]["ploidy"] == 1
    with xr.open_datatree(stored.path) as tree:
        last = tree["final"]["count_of"][-int(tree["final"]["member_count"][2]) :]
        assert last.sum() == stored["population_size"][2, -1]


def test_an_opened_result_is_the_one_stored(stored):
    opened = evosim.open(stored.path)
    assert opened.data.identical(stored.data)
    assert (opened.scenario, opened.prediction) == (stored.scenario, stored.prediction)


def test_final_genomes_give_the_final_mean(tmp_path):
    result = evosim.run(small(genetics__ploidy=2, genetics__loci=4), tmp_path / "r.h5")
    with h5py.File(result.path) as file:
        first = file["final/genome_of"][: file["final/member_count"][0]]
        genomes = file["final/genomes"][()][first]
    traits = (0.5 + genomes.sum(axis=1, dtype=float)).clip(0, 1)
    assert traits.mean() == pytest.approx(result["trait_mean"][0, -1, 0], abs=1e-12)


def test_the_histogram_is_that_of_the_snapshots(stored):
    sample = stored["snapshot_traits"][1, -1, :, 0]
    counts, _ = np.histogram(sample[np.isfinite(sample)], stored["bin_edges"][0])
    assert stored["trait_histogram"][1, -1, 0] == pytest.approx(counts / counts.sum())


def test_the_frame_is_tidy(stored):
    frame = stored.to_frame()
    assert len(frame) == 3 * 41
    row = frame.query("replicate == 1 and year == 7").iloc[0]
    assert row.trait_mean == stored["trait_mean"][1, 7, 0]


def test_a_result_replays_without_its_data_file(tmp_path):
    table = tmp_path / "field.csv"
    table.write_text("year,seeds\n1,0.2\n2,9\n3,4\n")
    seeds = {"distribution": "data", "file": str(table), "column": "seeds"}
    evosim.run(seed_bank("none", 0.8, seeds), tmp_path / "r.h5")
    table.unlink()
    saved = evosim.open(tmp_path / "r.h5")
    assert evosim.run(saved.scenario, seed=saved.seed).data.equals(saved.data)


@pytest.mark.filterwarnings("ignore:The earlier run was made")
@pytest.mark.parametrize("name", ["result_1.h5", "clones_1.h5", "result_2.h5"])
def test_each_format_opens_whole(name):
    result = evosim.open(FORMATS / name)
    with xr.open_dataset(FORMATS / name) as plain:
        assert all(result.data[name].equals(plain[name]) for name in plain.variables)
    assert result.scenario.files == {"field.csv": b"year,seeds\n1,0.2\n2,9\n3,4\n"}
    assert evosim.compare(result).prediction.outcome == "ess"
    assert evosim.run(result.scenario).data.sizes["year"] == 21


@pytest.mark.parametrize(("name", "years"), [("sweep_1.h5", [5, 7]), ("sweep_2.h5", [21, 21])])
def test_a_sweep_of_each_format_opens_whole(name, years):
    result = evosim.open(FORMATS / name)
    with xr.open_dataset(FORMATS / name) as plain:
        assert all(result.data[name].equals(plain[name]) for name in plain.variables)
    assert [case.result.data.sizes["year"] for case in result.cases] == years
    assert [case.result.prediction.outcome for case in result.cases] == ["ess", "ess"]


def test_a_failed_write_leaves_the_earlier_result(stored):
    before = stored.path.read_bytes()

    def fill_the_disk(file):
        file.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")

    with pytest.raises(evosim.EvosimError, match="no space left"):
        write_whole(stored.path, fill_the_disk)
    assert stored.path.read_bytes() == before
    assert list(stored.path.parent.iterdir()) == [stored.path]


def test_a_name_taken_meanwhile_costs_neither_result(tmp_path):
    path = tmp_path / "r.h5"

    def race(file):
        path.write_text("theirs")
        file.write_text("ours")

    assert write_whole(path, race, overwrite=False).read_text() == "ours"
    assert path.read_text() == "theirs"


@pytest.mark.filterwarnings("ignore:.*is taken or locked")
def test_a_result_open_in_a_notebook_can_be_replaced(stored):
    with xr.open_dataset(stored.path) as held:
        new = evosim.run(small(years=5), stored.path, overwrite=True)
        assert held.trait_mean.equals(stored.data.trait_mean)
    # Windows replaces no open file, so there the new result gets a numbered name.
    assert (new.path == stored.path) == (os.name != "nt")
    assert evosim.open(new.path).data.sizes["year"] == 6


def test_the_simulation_is_kept_if_the_theory_fails(tmp_path, monkeypatch):
    def fail(scenario):
        raise ArithmeticError("no root")

    monkeypatch.setattr("evosim.theory.questions.answer", fail)
    with pytest.warns(evosim.EvosimWarning, match="without its prediction.*no root"):
        evosim.run(small(), tmp_path / "r.h5", predict=True)
    assert evosim.open(tmp_path / "r.h5").prediction is None


def test_wrong_files_are_named(stored, tmp_path):
    (tmp_path / "cut.h5").write_bytes(stored.path.read_bytes()[:5000])
    (tmp_path / "text.h5").write_text("year,size\n")
    h5py.File(tmp_path / "foreign.h5", "w").close()
    with h5py.File(stored.path, "r+") as file:
        file.attrs["format_version"] = 99
    causes = {
        "cut": "damaged",
        "text": "not HDF5",
        "foreign": "not from evosim",
        "absent": "does not exist",
        "result": "Upgrade",
    }
    for name, cause in causes.items():
        with pytest.raises(evosim.InputError, match=f"{name}.h5.*{cause}"):
            evosim.open(tmp_path / f"{name}.h5")


def test_a_prediction_with_numbers_that_json_lacks_still_opens():
    traits = {"effort": 0.4}
    unsure = PredictedType(traits, {"effort": np.nan}, 1.0)
    stored = Prediction("ess", ["effort"], [unsure], best_invader=Invader(traits, -np.inf, np.nan))
    opened = Prediction.from_dict(stored.to_dict())
    assert opened.traits == traits and opened.best_invader == Invader(traits, None, None)
    assert opened.to_dict() == stored.to_dict()
