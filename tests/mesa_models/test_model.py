"""The Mesa model, against the simulation that it steps."""

import mesa
import numpy as np
import pytest
from builders import SCENARIOS

import evosim
from evosim.simulation.simulation import Simulation

SCENARIO = {
    "years": 12,
    "life_cycle": {
        "kind": "seed_bank",
        "density": "saturated",
        "dormant_survival": 0.8,
        "capacity": {"distribution": "two_point", "mean": 300, "cv": 0.5},
    },
    "population": {"size": 200},
    "genetics": {"ploidy": 2, "loci": 3},
    "traits": {"hatching_fraction": {"initial": 0.5, "mutation_rate": 0.1, "mutation_sd": 0.05}},
}


def history(model):
    model.run_model()
    return model.datacollector.get_model_vars_dataframe()


def test_model_collects_every_census_of_the_same_simulation():
    model = evosim.Model(SCENARIO, seed=5, replicate=2)
    collected = history(model)
    assert isinstance(model, mesa.Model)
    assert model.year == model.steps == 12
    assert list(collected["year"]) == list(range(13))

    simulation = Simulation(evosim.load(SCENARIO), seed=5, replicate=2)
    for census in collected.itertuples():
        simulation.advance(census.year)
        assert census.population_size == simulation.size
        assert census.hatching_fraction_mean == pytest.approx(simulation.traits().mean())
        assert census.hatching_fraction_sd == pytest.approx(simulation.traits().std())
    individuals = model.individuals()
    assert np.array_equal(individuals[["hatching_fraction"]], simulation.traits())
    assert set(individuals["stage"]) == {"seed"}


def test_model_stops_at_extinction():
    barren = {"life_cycle.capacity": 0, "life_cycle.dormant_survival": 0}
    model = evosim.Model(evosim.load(SCENARIO, overrides=barren), seed=1)
    collected = history(model)
    assert list(collected["population_size"]) == [200, 0]
    assert np.isnan(collected["hatching_fraction_mean"][1])
    assert model.individuals().empty
    model.step()
    assert (model.year, model.running) == (1, False)


def test_seed_is_the_arguments_then_the_scenarios_then_mesas():
    seeded = SCENARIO | {"seed": 2}
    assert evosim.Model(seeded, seed=0, rng=3).seed == 0
    assert evosim.Model(seeded, rng=3).seed == 2
    assert evosim.Model(SCENARIO, rng=np.int64(3)).seed == 3


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1)])
def test_drawn_seed_is_kept_and_replays(rng):
    model = evosim.Model(SCENARIO, rng=rng)
    assert model.seed != evosim.Model(SCENARIO).seed
    assert history(model).equals(history(evosim.Model(SCENARIO, seed=model.seed)))


@pytest.mark.parametrize("name", ["seed", "replicate"])
@pytest.mark.parametrize("value", [-1, 1.5, "1", True])
def test_bad_seed_or_replicate_is_refused(name, value):
    with pytest.raises(evosim.InputError, match=f"{name} is .*whole number"):
        evosim.Model(SCENARIO, **{name: value})


def test_model_reads_a_scenario_file():
    model = evosim.Model(SCENARIOS / "bet_hedging.toml")
    model.step()
    assert (model.year, model.running) == (1, True)


def test_batch_run_gives_each_replicate_its_own_history():
    rows = mesa.batch_run(
        evosim.Model,
        {"scenario": [SCENARIO | {"seed": 5}], "replicate": [0, 1]},
        data_collection_period=1,
        display_progress=False,
    )
    sizes = [[row["population_size"] for row in rows if row["replicate"] == r] for r in (0, 1)]
    assert sizes[0] != sizes[1]
    for replicate in (0, 1):
        alone = history(evosim.Model(SCENARIO, seed=5, replicate=replicate))
        # Some versions of Mesa leave out the last census.
        assert sizes[replicate][:12] == list(alone["population_size"][:12])
