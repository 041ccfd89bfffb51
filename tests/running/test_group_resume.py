"""With patches and species too, the numbers depend on the seed alone."""

import json
import shutil

import numpy as np
import pytest
import test_resume
from builders import effort, evolving, lognormal
from extra_builders import load, marsh
from group_builders import named
from patch_builders import after
from test_resume import FORMATS, contents

import evosim
from evosim.simulation import simulation
from evosim.simulation.simulation import Simulation

interrupted = test_resume.interrupted
TWO_ALLELES = {"initial": 0.4, "allele_effect": [0.2], "allele_frequency": [0.5]}
VARIETY = {
    "clones": {},
    "two alleles": {
        "traits__effort": TWO_ALLELES | {"mutation_rate": 0.02},
        "landscape__layout": "line",
    },
    "diploids": {
        "genetics": {"ploidy": 2, "loci": 2, "sexes": "separate"},
        "landscape__pollen": 0.2,
    },
}
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("marsh", "diploid marsh")]


def scenario_for(name, **overrides):
    """It outgrows its founders' arrays. Except in the marsh, the second species dies out."""
    usual = {
        "years": 24,
        "replicates": 2,
        "population__size": 30,
        "landscape": {"patches": 3, "dispersal_cost": 0.2},
        "traits__dispersal": evolving(0.3) | {"mutation_rate": 0.1},
    }
    if "marsh" in name:
        usual |= {"community": {"species": named({}, {})}, "genetics__ploidy": 1 + ("dip" in name)}
        return load(marsh(150), **usual | overrides)
    species = named({}, {"fecundity_1": 0, "fecundity_2": 0})
    usual |= {"community": {"species": species}, "population__ceiling": 400}
    document = effort((lognormal(4, 0.2), 10, 0.6, 0.85))
    return load(document, **usual | VARIETY[name] | overrides)


@pytest.mark.parametrize("name", [*VARIETY, *SLOW])
def test_a_stopped_or_a_finished_run_goes_on_to_the_same_file(tmp_path, interrupted, name):
    scenario = scenario_for(name)
    whole = evosim.run(scenario, tmp_path / "whole.h5")
    assert "marsh" in name or np.isfinite(whole["species_extinction_year"][:, 1]).any()
    interrupted(scenario, tmp_path / "stopped.h5", checkpoints=3, workers=1)
    evosim.run(scenario.replace({"years": 17}), tmp_path / "short.h5")
    for file in ("stopped.h5", "short.h5"):
        evosim.run(scenario, tmp_path / file, resume=True)
        assert contents(tmp_path / file) == contents(tmp_path / "whole.h5")


@pytest.mark.slow
def test_a_run_is_extended_across_blocks_of_weather(tmp_path):
    many = {"landscape__patches": 1024, "population__size": 2, "population__ceiling": 2}
    scenario = scenario_for(
        "clones", years=36, replicates=1, environment__autocorrelation=0.5, **many
    )
    assert scenario.parts.environment.block_years == 32
    evosim.run(scenario, tmp_path / "whole.h5")
    for years in (32, 36):
        evosim.run(scenario.replace({"years": years}), tmp_path / "r.h5", resume=True)
    assert contents(tmp_path / "r.h5") == contents(tmp_path / "whole.h5")


@pytest.mark.parametrize("name", [*VARIETY, *SLOW])
def test_running_out_of_room_changes_nothing(monkeypatch, name):
    scenario, stops, enlarge = scenario_for(name), [], Simulation._enlarge

    def everyone():
        run = after(scenario, 30)
        return np.column_stack([run.genomes(), run.stages(), run.groups()])

    monkeypatch.setattr(Simulation, "_enlarge", lambda *own: stops.append(enlarge(*own)))
    monkeypatch.setattr(simulation, "HEADROOM", 1.01)
    monkeypatch.setattr(simulation, "_LEAST_CAPACITY", 1)
    cramped = everyone()
    assert len(stops) > 3
    monkeypatch.setattr(simulation, "_LEAST_CAPACITY", 50_000)
    assert np.array_equal(everyone(), cramped)


@pytest.mark.filterwarnings("ignore:The earlier run was made")
def test_a_stored_checkpoint_with_groups_resumes(tmp_path):
    source = evosim.open(FORMATS / "groups_2.h5")
    shutil.copytree(FORMATS / "unfinished_groups_2.h5.checkpoints", tmp_path / "r.h5.checkpoints")
    with np.load(tmp_path / "r.h5.checkpoints/0-0.npz") as saved:
        year, groups = json.loads(str(saved["about"]))["state"][0], saved["final/group_of"]
        sizes = np.bincount(groups, saved["final/count_of"], minlength=4)
    resumed = evosim.run(source.scenario, tmp_path / "r.h5", resume=True)["patch_species_size"]
    assert 0 < year < 20 and np.array_equal(resumed[0, year].ravel(), sizes)
    assert np.array_equal(resumed[0, :year], source["patch_species_size"][0, :year])
