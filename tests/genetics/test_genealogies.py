"""A genealogy is the run's own ancestry, whatever the model, and follows the coalescent."""

import numpy as np
import pytest
from builders import diapause, normal
from extra_builders import aphids, cysts, load
from genealogy_builders import (
    H,
    bank,
    genetic_values,
    pair_times,
    root_times,
    same_tables,
    wright_fisher,
)
from scipy import stats

import evosim
from evosim.genetics import genealogist

ALPHA = 1e-3
VARYING = {"mutation_rate": 0.02, "mutation_sd": 0.02, "initial_sd": 0.05}
RECORD = {"genealogy": True, "genotypes": True, "final_sample": 40}


def varying_bank(years=60, **overrides):
    return bank(
        60, years, **{"traits": {H: {"initial": 0.5} | VARYING}, "record": RECORD} | overrides
    )


def pleiotropic():
    mapped = VARYING | {"positions": [40, 3, 3], "chromosome": [1, 1, 3]}
    genetics = {"ploidy": 2, "loci": 3, "dominance": 0.8, "sexes": "separate"}
    shared = {"traits": [H, "switch_date"], "correlation": [[1, 0.5], [0.5, 1]]}
    return load(
        diapause(normal(0.3, 0.1), capacity=60),
        years=60,
        population={"size": 60},
        genetics=genetics | {"pleiotropy": shared, "chromosome_lengths": [150, 20, 3]},
        traits={
            "switch_date": {"initial": 0.3, "environmental_sd": 0.05} | mapped,
            H: {"initial": 0.6} | mapped,
            "later_hatching_fraction": {"initial": 0.5, "loci": 2, "dominance": 0.1} | VARYING,
        },
        record=RECORD,
    )


def seasonal(**overrides):
    trigger = {"initial": 700, "mutation_rate": 0.05, "allele_effect": 7, "allele_frequency": 0.4}
    usual = {"years": 25, "population__size": 60, "traits__trigger": trigger, "record": RECORD}
    genetics = {"ploidy": 2, "loci": 3, "recombination": 0.2, "selfing": 0.3}
    return load(aphids(sap=4, ladybirds=0.03), **usual | {"genetics": genetics} | overrides)


def in_groups(**overrides):
    usual = {
        "landscape": {"patches": 3, "dispersal_cost": 0.2, "pollen": 0.1},
        "community": {
            "species": [{"name": "forb"}, {"name": "sedge grass"}],
            "competition": [[1, 0.2], [0.2, 1]],
        },
        "genetics": {"ploidy": 2, "loci": 2},
        "traits__dispersal": {"initial": 0.3} | VARYING,
        "life_cycle__capacity": 20,
    }
    return varying_bank(**usual | overrides)


TYPES = [{"name": "shy", "share": 0.5, H: 0.3}, {"name": "bold", "share": 0.5, H: 0.7}]
MODELS = {
    "clones": lambda: varying_bank(genetics__loci=3),
    "unlinked": lambda: varying_bank(genetics={"ploidy": 2, "loci": 19}),
    "founder types": lambda: varying_bank(
        genetics={"ploidy": 2, "loci": 2}, population__types=TYPES
    ),
    "pleiotropic": pleiotropic,
    "agents": lambda: in_groups(years=6, engine="agents", population__size=8),
}
# Each of these compiles a year of its own.
LONGER = {
    "seasons": seasonal,
    "groups": in_groups,
    "clones in groups": lambda: in_groups(genetics={}, landscape__pollen=0),
    "agents in seasons": lambda: seasonal(years=6, engine="agents"),
    "agents as clones": lambda: varying_bank(years=20, engine="agents"),
}
every_model = pytest.mark.parametrize(
    "build",
    [pytest.param(build, id=name) for name, build in MODELS.items()]
    + [pytest.param(build, id=name, marks=pytest.mark.slow) for name, build in LONGER.items()],
)


@pytest.fixture
def simplify_often(monkeypatch):
    def start():
        monkeypatch.setattr(genealogist, "FEWEST_BIRTHS", 2)
        monkeypatch.setattr(genealogist, "BIRTHS_PER_LIVING", 1)

    return start


@every_model
def test_genetic_values_can_be_rebuilt_from_the_trees_alone(build, simplify_often):
    simplify_often()
    scenario = build()
    result = evosim.run(scenario)
    trees, traits = result.tree_sequence(0), scenario.settings.traits
    rebuilt, people = genetic_values(trees, traits), [one.metadata for one in trees.individuals()]
    alleles = result["final_genotypes"][0]
    stored = scenario.parts.architecture.genetic_values(alleles.reshape(len(alleles), -1))
    assert rebuilt == pytest.approx(stored, rel=1e-12) and (stored.std(axis=0) > 0).all()
    assert [list(map(one["genetic_values"].get, traits)) for one in people] == stored.tolist()
    final = result["final_traits"][0]
    assert [list(map(one["traits"].get, traits)) for one in people] == final.tolist()
    for column, trait in enumerate(traits.values()):
        if not trait.environmental_sd:
            assert rebuilt[:, column].clip(*trait.limits) == pytest.approx(final[:, column])
    assert root_times(trees) == {scenario.settings.years}


@every_model
def test_it_is_the_same_however_often_it_is_simplified(build, simplify_often):
    once = evosim.run(build()).tree_sequence(0)
    simplify_often()
    assert same_tables(evosim.run(build()).tree_sequence(0), once)


@every_model
def test_recording_changes_no_other_number_where_individuals_are_followed_anyway(build):
    scenario = build()
    if scenario.settings.genetics.ploidy == 1:
        scenario = scenario.replace({f"traits.{H}.mutation_rate": 0.5})
    plain = evosim.run(scenario.replace({"record.genealogy": False})).data
    recorded = evosim.run(scenario).data
    assert "effective_size" in recorded and "effective_size" not in plain
    assert recorded[list(plain)].equals(plain)


@pytest.mark.slow
def test_threads_share_a_population_without_changing_its_genealogy():
    scenario = bank(
        110_000, 3, genetics={"ploidy": 2, "loci": 2}, traits={H: {"initial": 0.95} | VARYING}
    )
    alone, shared = (evosim.run(scenario, workers=count) for count in (1, 2))
    assert same_tables(alone.tree_sequence(0), shared.tree_sequence(0))
    assert alone["drift"].tolist() == shared["drift"].tolist()


def test_changes_add_up_to_effects():
    trees = evosim.run(MODELS["clones"]()).tree_sequence(0)
    assert (trees.mutations_parent >= 0).any()
    for mutation in trees.mutations():
        before = (
            trees.mutation(mutation.parent).metadata["effects"][H] if mutation.parent >= 0 else 0
        )
        own = mutation.metadata
        assert before + own["changes"][H] == pytest.approx(own["effects"][H])
        assert float(mutation.derived_state) == own["effects"][H]


def test_parents_and_birth_years_are_those_of_the_trees():
    """Cysts breed more than once, so a whole census holds parents beside their young."""
    scenario = load(cysts(crowding=0.01), years=6, population__size=80, genetics__ploidy=2)
    result = evosim.run(scenario.replace({"record.genealogy": True}))
    trees, size = result.tree_sequence(0), result["population_size"][0, -1]
    people, tree = list(trees.individuals()), trees.first()
    assert len(people) == size and len({one.metadata["id"] for one in people}) == size
    stages = [one.metadata["stage"] for one in people]
    assert [stages.count(name) for name in result["stage"]] == result["stage_size"][0, -1].tolist()
    living_parents = 0
    for one in people:
        about = one.metadata
        assert about["birth_year"] == 6 - one.time
        assert (about["id"] < 80) == (about["birth_year"] == 0) == (about["mother"] is None)
        for node, parent, role in zip(one.nodes, one.parents, ("mother", "father"), strict=True):
            if parent >= 0:
                living_parents += 1
                assert people[parent].metadata["id"] == about[role]
                assert tree.parent(node) in people[parent].nodes
    assert living_parents > 10


def test_a_seed_banks_ages_are_geometric():
    newborn = 1 - (1 - 0.3) * 0.9
    ages = evosim.run(bank(3000, 40, hatching=0.3, survival=0.9)).tree_sequence(0).individuals_time
    chances = np.append(stats.geom.pmf(np.arange(1, 9), newborn), stats.geom.sf(8, newborn))
    # The sample's error, and that of the cohorts' Poisson sizes.
    inflation = 1 + len(ages) * newborn / 3000
    statistic = stats.chisquare(np.bincount(ages.astype(int).clip(max=8)), len(ages) * chances)[0]
    assert stats.chi2.sf(statistic / inflation, 8) > ALPHA


@pytest.mark.slow
def test_seasons_are_fractions_of_a_year():
    times = evosim.run(seasonal()).tree_sequence(0).nodes_time
    assert set(np.round(3 * times % 3, 9) % 3) == {0, 1, 2}


@pytest.mark.parametrize("engine", ["agents", pytest.param("compiled", marks=pytest.mark.slow)])
def test_populations_are_the_patches_and_species(engine):
    result = evosim.run(in_groups(years=5, engine=engine, population__size=8))
    trees = result.tree_sequence(0)
    homes = [trees.population(one.population).metadata for one in trees.individuals()]
    assert [home["patch"] - 1 for home in homes] == result["final_patch"][0].tolist()
    species = result["species"][result["final_species"][0].astype(int)].tolist()
    assert [home["species"] for home in homes] == species
    parents, children = (trees.nodes_population[n] for n in (trees.edges_parent, trees.edges_child))
    assert (parents % 2 == children % 2).all() and (parents != children).any()
    own = result.tree_sequence(0, species="sedge grass")
    assert own.num_individuals == species.count("sedge grass") < len(species)
    assert genetic_values(own) == pytest.approx(genetic_values(trees)[np.array(species) != "forb"])


def agrees(times, expected, slack=0.0):
    """Within the sampling error, and any `slack` that the formula itself has."""
    error = stats.sem(times) * stats.t.isf(ALPHA / 2, len(times) - 1)
    assert error < expected / 3
    return abs(times.mean() - expected) < error + slack


@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize("replicates", [60, pytest.param(3000, marks=pytest.mark.slow)])
def test_without_dormancy_a_pair_meets_as_wright_and_fisher_say(ploidy, replicates):
    scenario = wright_fisher(10 // ploidy, 200, genetics__ploidy=ploidy, replicates=replicates)
    assert agrees(pair_times(evosim.run(scenario)), 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ploidy", "hatching", "survival", "capacity"),
    [(1, 0.5, 0.8, 40), (2, 0.5, 0.8, 40), (1, 0.2, 0.9, 40), (2, 0.3, 0.6, 60)],
)
def test_a_pair_in_a_seed_bank_meets_as_the_formula_says(ploidy, hatching, survival, capacity):
    newborn = 1 - (1 - hatching) * survival
    expected = ploidy * hatching * capacity / newborn**3
    scenario = bank(
        capacity,
        round(20 * expected),
        hatching=hatching,
        survival=survival,
        genetics__ploidy=ploidy,
        replicates=1000,
        record={
            "genealogy": True,
            "effective_size": False,
            "final_population": False,
            "final_sample": 30,
        },
    )
    # The formula is for many parents, and dates a meeting by a birth and not the parent's own.
    slack = expected * newborn / (hatching * capacity) + 1 / newborn
    assert agrees(pair_times(evosim.run(scenario)), expected, slack)


@pytest.mark.slow
def test_a_pair_within_an_island_meets_as_if_there_were_no_islands():
    """Strobeck's (1987) invariance. Between islands it takes (patches − 1) / 2m years longer."""
    scenario = wright_fisher(
        15,
        2500,
        landscape={"patches": 4},
        traits__dispersal={"initial": 0.05},
        replicates=600,
    )
    result, within, between = evosim.run(scenario), [], []
    for replicate in range(600):
        trees = result.tree_sequence(replicate)
        islands = [trees.samples(number) for number in range(4)]
        within.append(trees.diversity(islands, mode="branch").mean() / 2)
        between.append(trees.divergence(islands[:2], mode="branch") / 2)
    assert agrees(np.array(within), 60)
    # Terms in the square of the dispersal are left out.
    assert agrees(np.array(between) - within, 3 / (2 * 0.05), slack=0.05 * 30)
