"""What a result holds of patches and species, alone and in a sweep."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import discrete, lognormal
from group_builders import annual, named
from patch_builders import HOLDINGS, founded, patchy

import evosim

FORMATS = Path(__file__).parents[1] / "formats"


def both(**overrides):
    species = [{"seeds": lognormal(2, 0.3)}, {"seeds": lognormal(3, 0.3), "traits.x.initial": 5}]
    usual = {"years": 8, "replicates": 2, "population__ceiling": 60, "traits__x__initial_sd": 1}
    return patchy("Annual", founded(40, 0, 20), species, 0.2, **usual | overrides)


@pytest.mark.parametrize("holding", HOLDINGS)
def test_the_records_are_those_of_the_individuals(holding, tmp_path):
    result = evosim.run(both(**HOLDINGS[holding]), tmp_path / "r.h5")
    with xr.open_dataset(result.path) as stored:
        assert stored.equals(result.data)
    assert all("long_name" in one.attrs for one in result.data.data_vars.values())
    data = result.data.sel(replicate=1, year=8, trait="x")
    assert data.patch.values.tolist() == ["a", "b", "c"]
    everyone = data[["final_traits", "final_patch", "final_species"]].to_dataframe().dropna()
    for names in (["patch"], ["species"], ["patch", "species"]):
        own, prefix = everyone.groupby([f"final_{n}" for n in names]).final_traits, "_".join(names)
        assert data[f"{prefix}_size"].values.ravel().tolist() == own.size().tolist()
        np.testing.assert_allclose(data[f"{prefix}_trait_mean"].values.ravel(), own.mean())
        np.testing.assert_allclose(data[f"{prefix}_trait_sd"].values.ravel(), own.std(ddof=0))
    assert data.local_environment.dims == ("patch", "species", "parameter")
    np.testing.assert_allclose(data.local_environment.mean(["patch", "species"]), data.environment)
    assert data.gene_pool_of.values.tolist() == [[0, 1]] * 3
    for pool, own in everyone.groupby("final_species").final_traits:
        sample = data.gene_pool_snapshot_traits[-1, int(pool)].dropna("gene_pool_sampled")
        np.testing.assert_allclose(np.sort(sample), np.sort(own), rtol=1e-6)
        variance = data.gene_pool_genetic_covariance[-1, int(pool)].sel(other_trait="x")
        assert variance == pytest.approx(own.var(ddof=0))


def test_founder_types_take_their_groups_traits_and_stages():
    types = [{"name": "near", "share": 0.25, "dispersal": 0}, {"name": "far", "share": 0.75}]
    patches = founded(40, 80, traits__x__initial=[1, 3])
    patches[1]["population.stages"] = {"small": 0.25, "large": 0.75}
    scenario = patchy("Indexed", patches, dispersal=0.4, population__types=types)
    data = evosim.run(scenario).data.sel(replicate=0, year=0)
    np.testing.assert_allclose(data.patch_trait_mean, [[1, 0.3], [3, 0.3]], rtol=1e-6)
    assert data.stage_size.values.tolist() == [60, 60]
    assert data.type_share.values.tolist() == [0.25, 0.75]


def test_a_species_is_lost_in_its_own_year_whatever_is_recorded():
    scenario = patchy(species=[{"seeds": 0.5}, {"seeds": 2}], population__ceiling=1000, years=40)
    sizes = evosim.run(scenario)["species_size"][0, :, 0]
    sparse = evosim.run(scenario.replace({"record_every": 40}))
    np.testing.assert_array_equal(sparse["species_extinction_year"], [[sizes.argmin(), np.nan]])
    assert sparse.survived.all() and "patch" not in sparse.data.dims


def test_each_patch_standardises_its_own_cue():
    patches = [{"seeds": discrete([1, 3])}, {"seeds": discrete([2, 8])}]
    scenario = patchy(patches=patches, cues={"sign": {"of": "seeds"}}, years=1)
    data = evosim.run(scenario).data.sel(cue="sign")
    assert (data.cue_mean, data.cue_sd) == (2, 1)
    assert [data.local_cue_mean.values.tolist(), data.local_cue_sd.values.tolist()] == [
        [2, 5],
        [1, 3],
    ]


def test_a_sweep_joins_any_patches_and_species(tmp_path):
    cases = {
        "plain": {},
        "three": {"landscape.patches": 3},
        "named": {"landscape.patches": [{"name": "wet"}, {"name": "2"}]},
        "twelve": {"landscape.patches": 12},
        "species": {"community.species": named({}, {})},
        "both": {"landscape.patches": 2, "community.species": named({}, {}, {})[::-1]},
    }
    for chosen in (list(cases), ["species", "three"]):
        sweep = {"cases": [{"name": name} | cases[name] for name in chosen]}
        result = evosim.run(
            annual() | {"seed": 1, "years": 4, "sweep": sweep}, tmp_path / chosen[0]
        )
        with xr.open_dataset(result.path, engine="h5netcdf") as stored:
            assert stored.equals(result.data)
        assert result.data.local_environment.dims[-3:] == ("patch", "species", "parameter")
        for case in evosim.open(result.path).cases:
            alone = evosim.run(case.result.scenario).data
            assert case.result.data.equals(alone)
            if "patch" in alone.dims:
                labels = alone.patch.values.astype(result.data.patch.dtype)
                joined = result.data.patch_size.sel(case.parameters).sel(patch=labels)
                assert np.array_equal(joined, alone.patch_size)


def test_a_run_goes_on_from_anothers_groups(tmp_path):
    first = evosim.run(both(), tmp_path / "first.h5")
    start = {"population.from": str(first.path)}
    second = evosim.run(first.scenario.replace(start))
    for name in ("patch_species_size", "patch_species_trait_mean"):
        np.testing.assert_allclose(second[name][:, 0], first[name][:, -1])
    others = {
        "patches are 1 to 3, but they are": {"landscape.patches": 3},
        "species are none, but they are": {"community": None, "life_cycle.seeds": 1},
    }
    for message, change in others.items():
        with pytest.raises(evosim.InputError, match=message):
            evosim.run(first.scenario.replace(start | change | {"traits.x.initial": 0}))


def test_records_of_many_patches_are_refused_at_once():
    with pytest.raises(evosim.InputError, match="Raise record_every"):
        evosim.run(patchy(patches=10_000, life_cycle__seeds=1, years=10**7))


@pytest.mark.filterwarnings("ignore:The earlier run was made")
def test_a_stored_result_with_groups_opens_whole():
    result = evosim.open(FORMATS / "groups_2.h5")
    with xr.open_dataset(result.path) as plain:
        assert result.data.equals(plain)
    again = evosim.run(result.scenario.replace({"population.from": str(result.path)}))
    assert np.array_equal(again["patch_species_size"][:, 0], result["patch_species_size"][:, -1])
