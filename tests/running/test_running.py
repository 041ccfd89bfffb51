"""Runs from Python: reproducibility, bad luck, and evolution against the theory."""

import numpy as np
import pytest
from builders import discrete, seed_bank, shipped, small

import evosim

H = "hatching_fraction"


@pytest.mark.parametrize("ploidy", [1, 2])
def test_numbers_do_not_depend_on_workers_or_recording(ploidy):
    scenario = small(genetics__ploidy=ploidy, genetics__loci=3)
    data = evosim.run(scenario, workers=1).data
    assert evosim.run(scenario, workers=3).data.identical(data)
    thinned = evosim.run(scenario.replace({"record_every": 7})).data
    assert thinned.year.values.tolist() == [0, 7, 14, 21, 28, 35, 40]
    assert thinned.equals(data.sel(year=thinned.year))


def test_replicates_and_seeds_differ():
    sizes = [
        *evosim.run(small())["population_size"],
        *evosim.run(small(), seed=2)["population_size"],
    ]
    assert len({series.tobytes() for series in sizes}) == 6


def test_a_longer_run_begins_as_the_shorter_did():
    yearly = ["trait_mean", "population_size", "environment", "active_size"]
    short, long = (evosim.run(small(years=n)).data[yearly] for n in (40, 90))
    assert short.equals(long.sel(year=short.year))


def test_a_drawn_seed_is_recorded():
    first, second = evosim.run(small(seed=None)), evosim.run(small(seed=None))
    assert first.seed != second.seed
    assert evosim.run(small(), seed=first.seed).data.equals(first.data)


def test_the_recorded_environment_is_the_one_lived_in():
    scenario = seed_bank("saturated", 0, capacity=discrete([100, 1000]))
    scenario |= {"years": 5000, "seed": 1}
    data = evosim.run(scenario).data.isel(replicate=0)
    good = data.environment.sel(parameter="capacity").values[:-1] == 1000
    assert ((data.population_size.values[1:] > 500) == good).all()


def test_the_model_gives_the_numbers_of_a_run():
    model = evosim.Model(small(), replicate=2)
    model.run_model()
    frame = model.datacollector.get_model_vars_dataframe()
    assert frame[f"{H}_mean"].tolist() == evosim.run(small())["trait_mean"][2, :, 0].tolist()


def test_extinction_is_recorded_and_judged():
    result = evosim.run(seed_bank("none", 0, 0) | {"replicates": 2})
    assert result.extinction_years == [1, 1]
    assert (result["population_size"][:, 1:] == 0).all()
    assert np.isnan(result["trait_mean"][:, 1:]).all() and np.isnan(result["final_traits"]).all()
    comparison = evosim.compare(result)
    assert (comparison.verdict, comparison.extinct_replicates) == ("extinct", 2)
    assert comparison.traits[H].evolved is None


def test_the_dead_are_left_out_of_the_mean():
    # About a quarter of such populations last this long.
    result = evosim.run(small(replicates=60, life_cycle__capacity__values=[12, 0], years=24))
    alive = result["population_size"][:, -1] > 0
    assert 2 <= alive.sum() < 60
    comparison = evosim.compare(result)
    assert comparison.extinct_replicates == 60 - alive.sum()
    assert comparison.traits[H].evolved == pytest.approx(result["trait_mean"][alive, 13:].mean())


@pytest.mark.parametrize(
    ("overrides", "remedy"),
    [
        ({"population__size": 10**13, "genetics__ploidy": 2}, "Lower the size"),
        ({"life_cycle__capacity": 1e13}, "the capacity"),
        ({"years": 10**13}, "Raise record_every"),
        ({"replicates": 10**11}, "replicates"),
    ],
)
def test_too_large_a_run_is_refused_at_once(overrides, remedy):
    with pytest.raises(evosim.InputError, match=remedy):
        evosim.run(small(**overrides))


def test_an_explosion_stops_with_a_message(monkeypatch):
    monkeypatch.setattr("evosim.running.budget.usable_bytes", lambda: 5e7)
    with pytest.raises(evosim.EvosimError, match=r"exploded.*population\.ceiling"):
        evosim.run(seed_bank("ricker", 0.5, 10, crowding=0))


def test_field_data_with_huge_yields(shared):
    file = str(shared("data/clarkia_yearly.csv"))
    seeds = {"distribution": "data", "file": file, "column": "seeds_per_seedling"}
    with pytest.warns(evosim.EvosimWarning, match="skipped 17"):
        result = evosim.run(seed_bank("none", 0.7, seeds) | {"seed": 1})
    assert result["population_size"].max() == 10_000


def test_bet_hedging_agrees():
    assert evosim.compare(evosim.run(shipped("bet_hedging"))).verdict == "agrees"


@pytest.mark.parametrize("record_every", [1, 30])
def test_sixty_years_settle_nothing(record_every):
    result = evosim.run(shipped("bet_hedging", years=60, record_every=record_every))
    comparison = evosim.compare(result)
    assert comparison.verdict in ("still evolving", "inconclusive")


@pytest.mark.parametrize(
    ("name", "ess"),
    [("cohen", 0.39), pytest.param("bet_hedging_diploid", 0.4166, marks=pytest.mark.slow)],
)
def test_evolution_reaches_the_reference_ess(name, ess):
    assert evosim.compare(evosim.run(shipped(name))).traits[H].evolved == pytest.approx(
        ess, abs=0.03
    )


def test_without_a_free_trait_nothing_is_tested():
    result = evosim.run(small(traits={H: {"initial": 0.5}}))
    assert evosim.compare(result).verdict == "inconclusive"
