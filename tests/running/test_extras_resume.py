"""With every optional declaration and a lagged cue, the numbers depend on the seed alone."""

import numpy as np
import pytest
import test_resume
from extra_builders import load, marsh
from test_resume import contents

import evosim
from evosim.simulation import simulation
from evosim.simulation.simulation import Simulation

interrupted = test_resume.interrupted
HOLDINGS = {
    "clones": (300, {}),
    "diploids": (300, {"genetics": {"ploidy": 2, "loci": 3}}),
    "agents": (5, {"engine": "agents", "years": 10}),
}


def evolving(room, **overrides):
    """Its population outgrows its founders' arrays, and has enough types to be interpolated."""
    usual = {"years": 30, "replicates": 2, "population__size": room}
    for trait, step in {"height": 50, "day": 5, "day_per_last_year": 5}.items():
        usual |= {f"traits__{trait}__mutation_rate": 0.04, f"traits__{trait}__mutation_sd": step}
    return load(marsh(room), **usual | overrides)


@pytest.mark.parametrize("name", HOLDINGS)
def test_a_stopped_run_resumes_to_the_same_file(tmp_path, interrupted, name):
    room, overrides = HOLDINGS[name]
    scenario = evolving(room, **overrides)
    evosim.run(scenario, tmp_path / "whole.h5")
    interrupted(scenario, tmp_path / "r.h5")
    evosim.run(scenario, tmp_path / "r.h5", resume=True)
    assert contents(tmp_path / "r.h5") == contents(tmp_path / "whole.h5")


# The first is within the cue's lag, and the second where one block of weather ends.
@pytest.mark.parametrize("years", [1, 4096])
@pytest.mark.parametrize("ploidy", [1, 2])
def test_a_finished_run_is_extended(tmp_path, ploidy, years):
    scenario = evolving(30, years=years + 5, replicates=1, genetics__ploidy=ploidy)
    evosim.run(scenario, tmp_path / "whole.h5")
    evosim.run(scenario.replace({"years": years}), tmp_path / "r.h5")
    evosim.run(scenario, tmp_path / "r.h5", resume=True)
    assert contents(tmp_path / "r.h5") == contents(tmp_path / "whole.h5")


def individuals_after(years, scenario, threads=1):
    run = Simulation(scenario, seed=1, replicate=0, threads=threads)
    run.advance(years)
    run.close()
    return np.column_stack([run.genomes(), run.stages()])


def test_any_number_of_threads_gives_the_same_bits():
    # Threads share a step only if it has over 90,000 individuals.
    scenario = evolving(110_000, genetics__ploidy=2)
    alone = individuals_after(2, scenario)
    assert len(alone) > 110_000
    assert np.array_equal(individuals_after(2, scenario, threads=3), alone)


@pytest.mark.parametrize("ploidy", [1, 2])
def test_running_out_of_room_within_a_year_changes_nothing(monkeypatch, ploidy):
    scenario, seasons, enlarge = evolving(500, genetics__ploidy=ploidy), set(), Simulation._enlarge

    def noting_the_season(self, needed):
        seasons.add(int(self._state["season"]))
        enlarge(self, needed)

    monkeypatch.setattr(Simulation, "_enlarge", noting_the_season)
    monkeypatch.setattr(simulation, "HEADROOM", 1.01)
    cramped = individuals_after(20, scenario)
    assert 1 in seasons
    monkeypatch.setattr(simulation, "_LEAST_CAPACITY", 50_000)
    assert np.array_equal(individuals_after(20, scenario), cramped)
