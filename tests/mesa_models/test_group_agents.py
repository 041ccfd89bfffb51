"""The twin among patches and species, against what one year should give by formula."""

import numpy as np
import pytest
from builders import discrete, seed_bank
from extra_builders import gauge, load, trees
from group_builders import H, community, landscape, named
from scipy import stats

import evosim

ALPHA = 1e-4
ONE_WAY = [[0.2, 0.8, 0], [0, 0, 1], [0, 0, 1]]
EMPTY = {"population.size": 0}


def sown(patches, seeds=3, model_class=evosim.AgentModel, **overrides):
    """A model after one year, in which 500 annuals a patch have had `seeds` young each."""
    traits = {H: {"initial": 1}, "dispersal": {"initial": 0}}
    document = seed_bank("none", 0, seeds) | {"traits": traits, "landscape": {"patches": patches}}
    model = model_class(load(document, population__size=500, **overrides))
    model.step()
    return model


def is_poisson(count, mean):
    return stats.poisson.ppf(ALPHA, mean) <= count <= stats.poisson.isf(ALPHA, mean)


def test_the_young_stay_die_or_land_as_the_matrix_says():
    routes = {"landscape__destinations": ONE_WAY, "landscape__dispersal_cost": 0.25}
    model = sown(named({}, EMPTY, EMPTY), traits__dispersal__initial=0.6, **routes)
    sizes = model.individuals().patch.value_counts()
    assert is_poisson(sizes["a"], 1500 * (0.4 + 0.6 * 0.75 * 0.2))
    assert is_poisson(sizes["b"], 1500 * 0.6 * 0.75 * 0.8)
    assert sizes["c"] == 0


def test_the_ceiling_thins_after_dispersal_and_a_mutation_comes_after_it_too():
    patches = named({}, EMPTY | {"population.ceiling": 70})
    leaving = {"initial": 1, "mutation_rate": 1, "mutation_sd": 0.5}
    settled = sown(patches, 1, traits__dispersal=leaving).individuals()
    assert settled.patch.tolist() == ["b"] * 70 and settled.dispersal.min() < 0.9


def test_a_newborn_leaves_by_its_own_deviation():
    # Nearly everyone is clipped to 0 or 1, whatever its mother was.
    leaving = {"initial": 0.5, "environmental_sd": 1e6}
    settled = sown(named({}, EMPTY), 1, traits__dispersal=leaving).individuals()
    assert settled.groupby("patch", observed=True).dispersal.mean().tolist() == [0, 1]


def test_pollen_comes_in_proportion_to_fathers_scores_and_the_routes():
    # A child's hatching fraction is its parents' mean, which tells its father's patch.
    start = f"traits.{H}.initial"
    patches = named({"yield": 4}, {start: 0.8, "yield": 1}, {start: 0.5, "yield": 2})
    routes = {"landscape__destinations": [[0, 1, 0], [1, 0, 0], [0.25, 0.75, 0]]}
    mating = {"genetics": {"ploidy": 2, "selfing": 0.5}, "landscape__pollen": 0.6}
    young = sown(patches, **routes | mating).individuals().round(3).groupby("patch", observed=True)
    # From b comes 500 * 0.8 * 1, and from c a quarter of 500 * 0.5 * 2. None reaches c.
    foreign = 0.5 * 0.6 * np.array([400, 125]) / 525
    counts = young[H].value_counts()["a"][[1, 0.9, 0.75]]
    expected = counts.sum() * np.append(1 - foreign.sum(), foreign)
    assert stats.chisquare(counts, expected).pvalue > ALPHA
    assert set(young.get_group("c")[H]) == {0.5}


def test_females_without_a_local_male_bear_only_what_pollen_sires():
    class Convent(evosim.AgentModel):
        def found_population(self):
            super().found_population()
            for one in [one for one in self.agents if one.genome.male and one.patch == 0]:
                one.remove()

    keys = {"genetics": {"ploidy": 2, "sexes": "separate"}, "landscape__pollen": 0.3}
    model = sown(2, 1, Convent, **keys)
    assert is_poisson(sum(one.patch == 0 for one in model.agents), 250 * 2 * 0.3)


def test_a_brood_too_large_to_disperse_is_an_explosion():
    with pytest.raises(evosim.EvosimError, match=r"exploded: in year 0.*before the ceiling"):
        sown(2, 1e30, traits__dispersal__initial=0.5)
    assert len(sown(2, 1e30, population__ceiling=30).agents) == 60


def test_each_species_feels_every_sum_through_its_row():
    species = named({"population.size": 3}, {"population.size": 5, "traits.crown.initial": 1e5})
    matrix = {"community": {"species": species, "competition": [[1, 0.5], [2, 0]]}}
    felt = {}

    class Watched(evosim.AgentModel):
        class individual_class(evosim.Individual):
            def fecundity(self, to, crowding):
                year = self.model.conditions
                felt[self.species] = (*crowding, year.census, year.species)
                return super().fecundity(to, crowding)

    Watched(load(trees() | matrix, population__stages={"tree": 1})).step()
    assert felt[0] == pytest.approx((3 * 3e5 + 0.5 * 5 * 1e5, 40 * (3 + 0.5 * 5), 3, 0))
    assert felt[1] == pytest.approx((2 * 3 * 3e5, 40 * 2 * 3, 5, 1))


@pytest.mark.parametrize(("name", "shift"), [("Gauge", 0), ("FaintGauge", -2000)])
def test_a_kernel_spans_species_and_takes_the_focal_ones_year(name, shift):
    species = named({"population.size": 3}, {"width": 4, "traits.x.initial": 2})
    matrix = {"community": {"species": species, "competition": [[1, 0.5], [2, 0]]}}
    felt = {}

    class Watched(evosim.AgentModel):
        def competition(self, active):
            own = super().competition(active)
            felt.update({one.species: sums.heads for one, sums in own.items()})
            return own

    Watched(load(gauge("gaussian", 1, name) | matrix, population__size=5)).step()
    expected = np.array([3 + 0.5 * 5 * np.exp(-2), 2 * 3 * np.exp(-1 / 8)])
    assert [felt[0], felt[1]] == pytest.approx(np.log(expected) + shift if shift else expected)


def test_a_subclass_in_a_plain_scenario_keeps_its_own_patch_species_and_conditions():
    class Homemade(evosim.AgentModel):
        class individual_class(evosim.Individual):
            species = "oak"

            def __init__(self, model, genome, stage):
                super().__init__(model, genome, stage)
                self.patch = "north"

        def begin_season(self, season):
            super().begin_season(season)
            self.conditions = self.conditions._replace(yield_=0.0)

    model = Homemade(load(seed_bank("none", 1, 50), population__size=40))
    dormant = sum(not one.active for one in model.agents)
    model.step()
    assert [(one.patch, one.species) for one in model.agents] == [("north", "oak")] * dormant
    assert list(model.individuals()) == [H, "stage"]


@pytest.mark.parametrize("model_class", [evosim.AgentModel, evosim.Model])
def test_models_list_and_collect_patches_and_species(model_class):
    species = named({"yield": discrete([0, 0]), "dormant_survival": 0}, {})
    scenario = community(species, landscape__patches=2, population__size=20, years=2)
    model = model_class(scenario)
    assert model.individuals().value_counts(["patch", "species"]).to_dict() == dict.fromkeys(
        [(1, "a"), (1, "b"), (2, "a"), (2, "b")], 20
    )
    model.run_model()
    collected, last = model.datacollector.get_model_vars_dataframe(), model.individuals()
    assert collected.species_a_size.tolist() == [40, 0, 0]
    assert collected.species_b_size.iloc[-1] == len(last) and set(last.species) == {"b"}
    assert np.isnan(collected[f"species_a_{H}_mean"].iloc[-1])
    assert collected[f"species_b_{H}_mean"].iloc[-1] == pytest.approx(last[H].mean())
    assert "species" not in model_class(landscape(2, population__size=2)).individuals()


def test_a_run_of_agents_records_what_its_model_holds():
    keys = {"population__size": 15, "years": 3, "traits__dispersal__initial": 0.3}
    scenario = community(named({}, {}), landscape__patches=3, **keys)
    model, data = evosim.AgentModel(scenario), evosim.run(scenario, engine="agents", workers=1).data
    model.run_model()
    by_group = model.individuals().groupby(["patch", "species"], observed=False)[H]
    last = data.isel(replicate=0, year=-1)
    assert last.patch_species_size.values.ravel().tolist() == by_group.size().tolist()
    means = last.patch_species_trait_mean.sel(trait=H).values.ravel()
    assert means == pytest.approx(by_group.mean().to_numpy(), nan_ok=True)
