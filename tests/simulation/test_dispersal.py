"""The young and the pollen move between patches as the model says."""

import time

import numpy as np
import pytest
from builders import discrete, lognormal, seed_bank
from extra_builders import aphids, layered_bank, load
from patch_builders import DEVIATIONS, HOLDINGS, after, assert_counts, by_stage, founded, patchy
from scipy import stats

import evosim
from evosim.simulation import individuals_in_groups
from evosim.simulation.simulation import Simulation

either = pytest.mark.parametrize("holding", HOLDINGS)
DIPLOIDS = HOLDINGS["diploids"]
ONE_WAY = [[0.25, 0.75, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0, 1], [0, 0, 0, 1]]
DESTINATIONS = {
    "islands": (1 - np.eye(4)) / 3,
    "line": [[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 1, 0]],
    "ring": [[0, 0.5, 0, 0.5], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0.5, 0, 0.5, 0]],
    "grid": [[0, 0.5, 0.5, 0], [0.5, 0, 0, 0.5], [0.5, 0, 0, 0.5], [0, 0.5, 0.5, 0]],
    "one way": ONE_WAY,
}


def routes(layout):
    if layout == "one way":
        return {"landscape__destinations": ONE_WAY}
    return {"landscape__layout": layout}


def by_origin(simulation, patches):
    """The individuals by the patch that x names, and the patch that they are in."""
    census, counts = simulation.census(), np.zeros((patches, patches))
    origins = census.traits[census.rows, 0].round().astype(int)
    np.add.at(counts, (origins, census.groups), 1 if census.counts is None else census.counts)
    return counts


@pytest.mark.parametrize("layout", DESTINATIONS)
@pytest.mark.parametrize(
    "genetics",
    # Clones that all differ come one by one, and a few large ones by binomials.
    [{}, {"traits__x__initial_sd": 1e-3}, DIPLOIDS],
    ids=["clones", "small clones", "diploids"],
)
def test_the_young_land_as_the_routes_say(layout, genetics):
    sizes, seeds = np.array([20_000, 8000, 0, 12_000]), np.array([1, 3, 2, 0.5])
    patches = founded(*sizes.tolist(), seeds=seeds.tolist(), traits__x__initial=range(4))
    scenario = patchy(
        patches=patches, dispersal=0.3, landscape__dispersal_cost=0.4, **routes(layout), **genetics
    )
    moves = 0.7 * np.eye(4) + 0.3 * 0.6 * np.array(DESTINATIONS[layout])
    assert_counts(by_origin(after(scenario), 4), (sizes * seeds)[:, None] * moves)


@pytest.mark.parametrize("genetics", [{"traits__x__initial_sd": 1e-3}, DIPLOIDS])
def test_islands_that_send_very_different_numbers(genetics):
    sizes = np.array([3000, 1000, 0, 100_000, 2000])
    patches = founded(*sizes.tolist(), traits__x__initial=range(5))
    scenario = patchy(patches=patches, dispersal=0.4, life_cycle__seeds=1, **genetics)
    assert_counts(by_origin(after(scenario), 5), sizes[:, None] * (0.1 + 0.5 * np.eye(5)))


def test_a_vast_island_does_not_swamp_what_it_receives():
    own = {"seeds": [1e9, 1], "traits__x__initial": [0, 1], "population__ceiling": [10**15, 1000]}
    patches = founded(10**15, 1000, **own)
    # All leave, so the first holds only the thousand young of the second.
    counts = by_origin(after(patchy(patches=patches, dispersal=1)), 2)
    assert_counts(counts[:, 0], np.array([0, 1000]))


def test_a_newborn_leaves_by_its_own_genotype():
    # Half the young are heterozygous, and leave with a chance that neither parent has.
    types = [{"name": n, "share": 0.5, "dispersal": d} for n, d in (("home", 0), ("away", 1))]
    scenario = patchy(
        patches=founded(20_000, 0),
        dispersal=0.5,
        life_cycle__seeds=2,
        landscape__dispersal_cost=0.2,
        population__types=types,
        genetics__ploidy=2,
    )
    simulation, counts = after(scenario), np.zeros((2, 3))
    np.add.at(counts, (simulation.groups(), (2 * simulation.traits()[:, 1]).round().astype(int)), 1)
    born, leaving = 40_000 * np.array([0.25, 0.5, 0.25]), np.array([0, 0.5, 1])
    assert_counts(counts, np.array([born * (1 - leaving), born * leaving * 0.8]))


def test_a_newborn_leaves_by_its_own_deviation():
    dispersal = {"initial": 0.5, "environmental_sd": 0.1}
    simulation = after(patchy(patches=founded(40_000, 0), dispersal=dispersal, life_cycle__seeds=1))
    leavers = simulation.traits()[simulation.groups() == 1, 1]
    # Weighting by the chance of leaving adds the variance over the mean.
    assert leavers.mean() == pytest.approx(0.52, abs=DEVIATIONS * 0.1 / np.sqrt(len(leavers)))


@either
def test_a_new_mutation_acts_only_after_settling(holding):
    dispersal = {"initial": 0, "mutation_rate": 0.1, "mutation_sd": 0.5}
    scenario = patchy(
        patches=founded(5000, 0), dispersal=dispersal, life_cycle__seeds=1, **HOLDINGS[holding]
    )
    assert after(scenario, 1).group_sizes()[1] == 0 < after(scenario, 2).group_sizes()[1]


@either
def test_dispersal_answers_to_the_cue_at_home(holding, tmp_path):
    (file := tmp_path / "signs.csv").write_text("year,up,down\n1,1,-1\n2,-1,1\n")
    series = {"distribution": "data", "file": str(file), "order": "sequence", "column": "up"}
    scenario = patchy(
        patches=founded(
            20_000, 20_000, traits__x__initial=[0, 1], cues__sign__column=["up", "down"]
        ),
        dispersal=0.5,
        life_cycle__seeds=1,
        cues={"sign": series},
        traits__dispersal_per_sign={"initial": 0.3},
        **HOLDINGS[holding],
    )
    assert_counts(by_origin(after(scenario), 2), 20_000 * np.array([[0.2, 0.8], [0.2, 0.8]]))


@either
@pytest.mark.parametrize("dispersal", [0.3, {"initial": 0.3, "initial_sd": 1e-6}])
def test_the_ceiling_thins_survivors_stayers_and_immigrants_alike(holding, dispersal):
    # The first has 10,000 survivors, 14,000 stayers and 30,000 immigrants.
    patches = founded(20_000, 20_000, seeds=[1, 5], traits__x__initial=[0, 1], lasting=[0.5, 0])
    patches[0]["population.ceiling"] = 9000
    scenario = patchy(patches=patches, dispersal=dispersal, **HOLDINGS[holding])
    counts = by_origin(after(scenario), 2)
    assert counts[:, 0].sum() == 9000
    assert_counts(counts, np.array([[9000 * 24 / 54, 6000], [9000 * 30 / 54, 70_000]]))


@either
@pytest.mark.parametrize("seeds", [1e12, 1e200])
def test_young_above_the_ceiling_are_never_made(holding, seeds):
    scenario = patchy(
        patches=founded(100, 300, traits__x__initial=[0, 1]),
        dispersal={"initial": 0.25, "initial_sd": 1e-6},
        life_cycle__seeds=seeds,
        population__ceiling=5000,
        **HOLDINGS[holding],
    )
    assert_counts(by_origin(after(scenario), 2), 5000 * np.array([[0.5, 0.1], [0.5, 0.9]]))


def test_young_that_are_all_rejected_end_in_an_error():
    scenario = patchy(
        patches=founded(100, 0),
        dispersal={"initial": 0, "mutation_rate": 0.01, "mutation_sd": 0.1},
        life_cycle__seeds=1e4 * individuals_in_groups.MOST_REJECTED,
        population__ceiling=5000,
        **DIPLOIDS,
    )
    with pytest.raises(evosim.EvosimError, match='cannot be drawn in year 0, in patch "b"'):
        after(scenario)


@either
def test_the_young_take_their_stage_from_home_and_a_class_may_index_by_patch(holding):
    patches = founded(20_000, 10_000, 16_000)
    simulation = after(patchy("Indexed", patches, dispersal=0.5, **HOLDINGS[holding]))
    born = np.array([[10_000, 0], [15_000, 5000], [10_000, 10_000]])
    assert_counts(by_stage(simulation), (0.25 + 0.25 * np.eye(3)) @ born)


@pytest.mark.parametrize("layout", ["islands", "line", "one way"])
def test_pollen_comes_as_seeds_would_and_selfing_comes_first(layout):
    sizes, seeds, values = np.array([20_000, 8000, 4000, 6000]), [1, 3, 2, 1], [0, 2, 8, 32]
    scenario = patchy(
        patches=founded(*sizes.tolist(), seeds=seeds, traits__x__initial=values),
        landscape__pollen=0.4,
        landscape__dispersal_cost=0.9,
        genetics={"ploidy": 2, "selfing": 0.25},
        **routes(layout),
    )
    simulation, counts = after(scenario), np.zeros((4, 4))
    homes = simulation.groups()
    sires = (2 * simulation.traits()[:, 0] - np.take(values, homes)).round()
    np.add.at(counts, (np.searchsorted(values, sires), homes), 1)
    arriving = (sizes * seeds)[:, None] * np.array(DESTINATIONS[layout])
    shares = 0.7 * np.eye(4) + 0.3 * arriving / arriving.sum(axis=0)
    assert_counts(counts, shares * sizes * seeds)


def test_a_father_is_local_if_no_other_patch_has_one():
    scenario = patchy(
        patches=founded(9000, 0), life_cycle__seeds=1, landscape__pollen=0.5, **DIPLOIDS
    )
    assert_counts(after(scenario).group_sizes(), np.array([9000, 0]))


@pytest.mark.parametrize(("males", "young"), [(1, 0.3 * 20_000), (0, 0)])
def test_females_without_males_bear_only_what_pollen_sires(males, young):
    scenario = patchy(
        patches=founded(10_000, 100),
        life_cycle__seeds=1,
        landscape__pollen=0.3,
        genetics={"ploidy": 2, "sexes": "separate"},
    )
    simulation = Simulation(scenario, seed=1, replicate=0)
    census, male = simulation.census(), simulation.architecture.columns["male"]
    assert np.bincount(census.groups, census.genomes[census.rows, male][:, 0]).tolist() == [
        5000,
        50,
    ]
    census.genomes[census.rows, male] = males * (census.groups == 1)[:, None]
    simulation.populate(census)
    simulation.advance(1)
    assert_counts(simulation.group_sizes(), np.array([young, 0]))


@either
def test_an_empty_patch_is_settled_again(holding):
    scenario = patchy(
        patches=founded(500, 0, 0),
        dispersal=1,
        life_cycle__seeds=2,
        landscape__destinations=[[0, 1, 0], [0, 0, 1], [1, 0, 0]],
        years=6,
        **HOLDINGS[holding],
    )
    data = evosim.run(scenario).data.squeeze("replicate")
    occupied = np.eye(3, dtype=bool)[np.arange(7) % 3]
    assert np.array_equal(data.patch_size > 0, occupied)
    assert np.array_equal(data.patch_trait_mean.sel(trait="x").notnull(), occupied)
    assert data.extinction_year.isnull()


@either
def test_an_impossible_rate_names_its_patch_and_species(holding):
    patches = [{}, {"species.b.cost": 1e-3}, {}]
    scenario = patchy(patches=patches, species=[{}, {}], life_cycle__seeds=3, **HOLDINGS[holding])
    with pytest.raises(evosim.InputError, match=r'fecundity gave -.* patch "b", species "b"'):
        after(scenario.replace({"population.size": 2900, "life_cycle.lasting": 1}), 3)


@either
def test_a_landscape_that_explodes_says_so(holding):
    scenario = patchy(patches=3, dispersal=0.5, life_cycle__seeds=1e30, **HOLDINGS[holding])
    with pytest.raises(evosim.EvosimError, match="exploded: in year 0"):
        after(scenario)


@pytest.mark.slow
@either
def test_dormant_layers_stay_and_only_the_young_move(holding):
    document = layered_bank() | {"landscape": {"patches": 2}} | HOLDINGS[holding]
    tables = [{"name": "a", "population.size": 40_000}, {"name": "b", "population.size": 0}]
    scenario = load(
        document,
        landscape__patches=tables,
        traits__dispersal={"initial": 0.4},
        population__ceiling=10**6,
    )
    young, waiting = 40_000 * 0.35 * 2.5, 40_000 * 0.65 * 0.85
    expected = np.array([[0.6 * young, 0.7 * waiting, 0.3 * waiting], [0.4 * young, 0, 0]])
    assert_counts(by_stage(after(scenario)), expected)


@pytest.mark.slow
@either
def test_the_young_of_every_season_move(holding):
    document = aphids() | {"landscape": {"patches": 2}} | HOLDINGS[holding]
    tables = [{"name": "a", "population.size": 2000}, {"name": "b", "population.size": 0, "sap": 1}]
    scenario = load(document, landscape__patches=tables, traits__dispersal={"initial": 0.2})
    expected, sap = np.array([[2000.0, 0], [0, 0]]), np.array([1.6, 1])
    seasons = [(0.7, 0.9, 1.5, 0, 0.5), (0.1, 0.8, 1, 0.25, 0.3), (0, 0.6, 0.5, 0.9, 0.05)]
    for hatching, lasting, brood, eggs, survival in seasons:
        active = expected @ [hatching, 1]
        young = np.array([[0.8, 0.2], [0.2, 0.8]]) @ (active * sap * brood)
        waiting = expected[:, 0] * (1 - hatching) * lasting
        expected = np.column_stack([waiting + eggs * young, survival * active + (1 - eggs) * young])
    runs = np.array([by_stage(after(scenario, replicate=n)) for n in range(200)])
    assert_counts(runs.mean(axis=0), expected, runs.var(axis=0, ddof=1) / len(runs))


@pytest.mark.parametrize("layout", ["islands", "grid"])
def test_ten_thousand_patches_of_any_size_are_quick(layout):
    two_alleles = {"allele_effect": [1], "allele_frequency": [0.5], "mutation_rate": 0.01}
    scenario = patchy(
        patches=10_000,
        dispersal=0.5,
        life_cycle__seeds=1,
        landscape__layout=layout,
        population__size=10**11,
        traits__x={"initial": 0} | two_alleles,
    )
    simulation = after(scenario)
    start = time.process_time()
    simulation.advance(3)
    # A binomial for each pair of patches would take some ten seconds.
    assert time.process_time() - start < 1
    assert len(simulation.census().rows) == 20_000


@pytest.mark.slow
@either
@pytest.mark.parametrize("life", ["bank", "layers"])
def test_one_patch_is_the_plain_model(holding, life):
    weather = discrete([600, 24])
    bank = seed_bank("saturated", 0.8, capacity=weather)
    document = bank if life == "bank" else layered_bank(seeds=lognormal(3, 0.5))
    document |= {"years": 30, "replicates": 1000} | HOLDINGS[holding]
    changes = {
        "population__ceiling": 700,
        "population__size": 300,
        "traits__hatching_fraction": {"initial": 0.7, "mutation_rate": 0.05, "mutation_sd": 0.1},
    }
    plain = evosim.run(load(document, **changes))
    patch = evosim.run(load(document, seed=2, landscape={"patches": 1}, **changes))
    for name in ("population_size", "stage_size", "trait_mean", "trait_sd", "active_size"):
        ends = (one[name][:, -1].reshape(1000, -1)[:, 0] for one in (plain, patch))
        assert stats.ks_2samp(*ends, method="asymp").pvalue > 1e-4, name


@pytest.mark.slow
@pytest.mark.parametrize("mutation_rate", [0.02, 0.2], ids=["clones", "individuals"])
@pytest.mark.parametrize(("size", "cost"), [(1, 0.5), (4, 0.3)])
def test_kin_competition_sets_dispersal_on_tiny_islands(size, cost, mutation_rate):
    root = np.sqrt(1 + 4 * cost**2 * size * (size - 1))
    expected = (1 + 2 * cost * size - root) / (2 * cost * size * (1 + cost))
    # Both have the same small mutational variance, as the formula is for rare mutants.
    step = 0.02 * np.sqrt(0.02 / mutation_rate)
    scenario = patchy(
        patches=1000,
        dispersal={"initial": 0.5, "mutation_rate": mutation_rate, "mutation_sd": step},
        life_cycle__seeds=1000,
        landscape__dispersal_cost=cost,
        population={"size": size, "ceiling": size},
        years=3000,
        replicates=6,
        record_every=50,
    )
    late = evosim.run(scenario).data.trait_mean.sel(trait="dispersal", year=slice(1200, None))
    means = late.mean("year").values
    allowed = stats.t.ppf(0.9995, len(means) - 1) * stats.sem(means)
    assert means.mean() == pytest.approx(expected, abs=allowed) and allowed < 0.06
