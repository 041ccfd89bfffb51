"""The compiled year against the model's equations.

Where young must be told from survivors, every birth carries a mutation too small to matter. Clones
are tested both as counts and one by one.
"""

import math

import numpy as np
import pytest
from builders import census
from scipy import stats

import evosim
from evosim.life_cycles.interface import LifeCycle, Parameter, Trait
from evosim.life_cycles.kinds import BUILT_IN
from evosim.simulation import memory
from evosim.simulation.simulation import Simulation
from evosim.simulation.tallies import Tallies

# The chance that a correct simulator fails one check.
ALPHA = 1e-4
MARKED = {"mutation_rate": 1, "mutation_sd": 1e-12}
MUTATING = {"mutation_rate": 0.05, "mutation_sd": 0.05}
BOOM_OR_BUST = {"distribution": "two_point", "mean": 1000, "cv": 0.9}


@pytest.fixture(autouse=True, params=["counts", "individuals"])
def held_as(request, monkeypatch):
    """Hold haploids in one way, whatever their mutation rate."""
    monkeypatch.setattr(memory, "_MOST_MUTANTS_COUNTED", 1 if request.param == "counts" else -1)
    return request.param


def start(
    life_cycle, traits, *, size, ceiling=None, ploidy=1, loci=1, replicate=0, memory=1e9, threads=1
):
    scenario = {
        "years": 1,
        "life_cycle": life_cycle,
        "population": {"size": size} | ({"ceiling": ceiling} if ceiling else {}),
        "genetics": {"ploidy": ploidy, "loci": loci},
        "traits": traits,
    }
    return Simulation(
        evosim.load(scenario), seed=1, replicate=replicate, memory=memory, threads=threads
    )


def seed_bank(life_cycle, hatching, mutation=MARKED, **settings):
    return start(
        {"kind": "seed_bank", "density": "none", "dormant_survival": 0} | life_cycle,
        {"hatching_fraction": {"initial": hatching} | mutation},
        **settings,
    )


def fluctuating(mutation=MUTATING, **settings):
    life_cycle = {"density": "saturated", "capacity": BOOM_OR_BUST, "dormant_survival": 0.8}
    return seed_bank(life_cycle, 0.5, mutation, size=50, **settings)


def record(simulation, years):
    tallies = Tallies.for_years(np.array(years), simulation.parts)
    simulation.advance(years[-1], tallies)
    simulation.tally_census(tallies)
    return tallies.variables()


def is_young(simulation):
    return simulation.genomes()[:, -1] != 0


def assert_binomial(count, trials, chance):
    assert stats.binomtest(int(count), int(trials), chance).pvalue > ALPHA


def assert_poisson(count, mean):
    assert min(stats.poisson.cdf(count, mean), stats.poisson.sf(count - 1, mean)) > ALPHA / 2


def assert_proportions(counts, weights):
    counts, weights = np.asarray(counts), np.asarray(weights)
    possible = weights > 0
    assert not counts[~possible].any()
    expected = counts.sum() * weights[possible] / weights.sum()
    assert stats.chisquare(counts[possible], expected).pvalue > ALPHA


# One stage: the seed bank.


@pytest.mark.parametrize(
    ("density", "factor"),
    [
        ("none", lambda load: 1),
        ("beverton_holt", lambda load: 1 / (1 + load)),
        ("ricker", lambda load: math.exp(-load)),
        ("usher_gradual", lambda load: 1 / (1 + math.exp(1.25 * load - 1))),
        ("usher_sudden", lambda load: 1 / (1 + math.exp(12.5 * load - 10))),
        ("saturated", None),
    ],
)
def test_one_year_has_the_expected_counts(density, factor):
    size, crowding = 200_000, 1.1e-5
    life_cycle = {"density": density, "dormant_survival": 0.7}
    life_cycle |= {"yield": 5} if factor else {"capacity": 150_000}
    if density not in ("none", "saturated"):
        life_cycle["crowding"] = crowding
    simulation = seed_bank(life_cycle, 0.4, size=size)
    hatched = record(simulation, [0, 1])["active_size"][0]
    young = is_young(simulation).sum()

    assert_binomial(hatched, size, 0.4)
    assert_binomial(simulation.size - young, size - hatched, 0.7)
    assert_poisson(young, hatched * 5 * factor(crowding * hatched) if factor else 150_000)
    assert simulation.individual_years == size


def test_family_size_is_poisson():
    size, mean = 50_000, 2.5
    simulation = seed_bank({"yield": mean}, 1, {}, size=size)
    # Positive effects leave a hatching fraction of 1 as it is, so they can serve as names.
    simulation.populate(census(np.arange(size)[:, None], np.arange(size)))
    simulation.advance(1)
    families = np.bincount(simulation.genomes()[:, 0].astype(int), minlength=size)

    error = math.sqrt((mean + 2 * mean**2) / size)
    assert abs(np.mean((families - mean) ** 2) - mean) < stats.norm.isf(ALPHA / 2) * error
    expected = [*stats.poisson.pmf(range(9), mean), stats.poisson.sf(8, mean)]
    assert_proportions(np.bincount(families.clip(max=9)), expected)


def test_yearly_total_of_young_is_poisson():
    simulation = seed_bank({"density": "saturated", "capacity": 30}, 1, {}, size=30)
    sizes = record(simulation, range(1, 5001))["population_size"]
    edges = np.arange(18, 44)
    expected = np.diff([0, *stats.poisson.cdf(edges, 30), 1])
    assert_proportions(np.bincount(np.searchsorted(edges, sizes)), expected)


def test_ceiling_culls_survivors_and_young_alike():
    size, ceiling = 100_000, 60_000
    free = seed_bank({"yield": 2, "dormant_survival": 1}, 0.5, size=size)
    culled = seed_bank({"yield": 2, "dormant_survival": 1}, 0.5, size=size, ceiling=ceiling)
    # With one seed, the two years are the same up to the cull.
    free.advance(1)
    culled.advance(1)
    assert culled.size == ceiling
    kept = stats.hypergeom(free.size, is_young(free).sum(), ceiling)
    assert ALPHA / 2 < kept.cdf(is_young(culled).sum()) < 1 - ALPHA / 2


@pytest.mark.parametrize("huge", [1e9, 1e15, 1e200])
def test_huge_yields_are_thinned_before_the_young_are_created(huge):
    life_cycle = {"yield": huge, "dormant_survival": 1}
    simulation = seed_bank(life_cycle, 0.5, size=1000, ceiling=2000, memory=1e6)
    simulation.advance(1)
    assert simulation.size == is_young(simulation).sum() == 2000


def test_zero_yield_leaves_the_dormant():
    simulation = seed_bank({"yield": 0, "dormant_survival": 1}, 0.3, size=1000)
    hatched = record(simulation, [0, 1])["active_size"][0]
    assert simulation.size == 1000 - hatched
    assert not is_young(simulation).any()


def test_a_year_in_which_none_hatches_has_no_young():
    life_cycle = {"density": "saturated", "capacity": 500, "rain": 0, "dormant_survival": 1}
    recorded = record(seed_bank(life_cycle, 0.5, size=100), [0, 1, 2])
    assert recorded["population_size"].tolist() == [100, 100, 100]
    assert np.isnan(recorded["active_trait_mean"]).all()
    assert (recorded["dormant_trait_mean"] == 0.5).all()


@pytest.mark.parametrize("ploidy", [1, 2])
def test_one_that_hatches_alone_fills_the_capacity(ploidy):
    simulation = seed_bank({"density": "saturated", "capacity": 5000}, 1, size=1, ploidy=ploidy)
    simulation.advance(1)
    assert_poisson(simulation.size, 5000)


def test_extinction_is_recorded():
    simulation = seed_bank({"yield": 0}, 0.5, size=100)
    recorded = record(simulation, range(4))
    assert (simulation.year, simulation.size) == (1, 0)
    assert recorded["population_size"].tolist() == [100, 0, 0, 0]
    assert np.isnan(recorded["trait_mean"][1:]).all() and np.isnan(recorded["trait_sd"][1:]).all()


@pytest.mark.parametrize("growth", [3, 1e30])
def test_explosion_stops_with_a_message(growth):
    life_cycle = {"density": "beverton_holt", "crowding": 0, "yield": growth}
    with pytest.raises(evosim.EvosimError, match=r"exploded.*population\.ceiling"):
        seed_bank(life_cycle, 1, size=100, memory=1e6).advance(100)


def test_founders_beyond_memory_are_refused():
    with pytest.raises(evosim.InputError, match=r"population\.size is 1,000,000,000,000"):
        seed_bank({"yield": 1}, 1, {"initial_sd": 0.1}, size=10**12)


@pytest.mark.parametrize("ploidy", [1, 2])
def test_outcome_is_independent_of_chunks_tallies_and_room(ploidy):
    whole, stepped, tallied, roomy = (fluctuating(ploidy=ploidy, loci=3) for _ in range(4))
    whole.advance(60)
    for year in range(61):
        stepped.advance(year)
        stepped.tally_census(Tallies.for_years(np.array([year]), stepped.parts))
    record(tallied, range(0, 61, 3))
    # Spare genomes make the arrays so large that they are never enlarged.
    roomy.populate(census(np.zeros((50_000, 3 * ploidy)), np.zeros(50, dtype=int)))
    roomy.advance(60)

    assert whole.year == 60 and whole.traits().std() > 0
    for other in (stepped, tallied, roomy):
        assert np.array_equal(other.genomes(), whole.genomes())


@pytest.mark.parametrize(("ploidy", "ceiling"), [(1, None), (2, None), (2, 130_000)])
def test_any_number_of_threads_gives_the_same_bits(staged, ploidy, ceiling):
    settings = {"capacity": 110_000, "vigour": MUTATING, "ploidy": ploidy, "ceiling": ceiling}
    runs = [staged(**settings, size=120_000, threads=threads) for threads in (1, 2, 5)]
    first, *others = [record(simulation, range(5)) for simulation in runs]
    for simulation, recorded in zip(runs[1:], others, strict=True):
        assert np.array_equal(simulation.genomes(), runs[0].genomes())
        assert np.array_equal(simulation.stages(), runs[0].stages())
        assert all(np.array_equal(recorded[name], first[name], equal_nan=True) for name in first)
        simulation.close()


def test_replicates_differ():
    first, second = (record(fluctuating(replicate=r), range(20)) for r in (0, 1))
    assert not np.array_equal(first["population_size"], second["population_size"])


def test_genetics_leaves_the_weather_as_it_was():
    life_cycle = {"density": "saturated", "capacity": BOOM_OR_BUST}
    plain = seed_bank(life_cycle, 0.8, {}, size=100)
    sexual = seed_bank(life_cycle, 0.8, MUTATING, size=100, ploidy=2, loci=4)
    booms = [record(one, range(100))["population_size"] > 1000 for one in (plain, sexual)]
    assert np.array_equal(*booms)
    assert 0 < booms[0].sum() < 99


def test_tallies_are_the_populations_moments():
    recorded = record(fluctuating(ploidy=2), range(0, 31, 5))
    simulation = fluctuating(ploidy=2)
    for index, year in enumerate(range(0, 31, 5)):
        simulation.advance(year)
        assert recorded["population_size"][index] == simulation.size
        assert recorded["trait_mean"][index] == pytest.approx(simulation.traits().mean(axis=0))
        assert recorded["trait_sd"][index] == pytest.approx(simulation.traits().std(axis=0))


def test_tallies_tell_the_active_from_the_dormant():
    simulation = seed_bank({"yield": 0, "dormant_survival": 1}, 0.5, {}, size=1000)
    simulation.populate(census(np.linspace(-0.5, 0.5, 1000)[:, None], np.arange(1000)))
    everyone = simulation.traits()
    recorded = record(simulation, [0, 1])
    dormant = simulation.traits()
    assert recorded["dormant_size"][0] == len(dormant)
    assert recorded["dormant_trait_mean"][0, 0] == pytest.approx(dormant.mean())
    active_mean = (everyone.sum() - dormant.sum()) / (1000 - len(dormant))
    assert recorded["active_trait_mean"][0, 0] == pytest.approx(active_mean)


# Several stages and traits, log weights and unequal fecundities.

ACTIVITY = np.array([0.5, 1.0, 0.8])
DORMANT_SURVIVAL = np.array([0.6, 0.0, 0.9])
# From the row's stage to the column's.
TRANSITIONS = np.array([[0.1, 0.5, 0.2], [0.0, 0.3, 0.7], [0.25, 0.0, 0.0]])
MOVES = ACTIVITY[:, None] * TRANSITIONS + np.diag((1 - ACTIVITY) * DORMANT_SURVIVAL)
BIRTHS = np.array([[0.0, 1.0, 0.0], [0.2, 0.3, 0.5], [0.6, 0.0, 0.4]])


class Staged(LifeCycle):
    """The active share `capacity` young in proportion to exp(vigour)."""

    stages = ("small", "medium", "large")
    traits = (Trait("vigour", bounds=(-math.inf, math.inf)), Trait("mark", bounds=(-1, 1)))
    parameters = (Parameter("capacity"), Parameter("survival"))
    log_weights = True

    @staticmethod
    def activity(traits, stage, year):
        return ACTIVITY[stage]

    @staticmethod
    def dormant_survival(traits, stage, year):
        return DORMANT_SURVIVAL[stage]

    @staticmethod
    def weight(traits, stage, year):
        return traits.vigour

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.capacity * math.exp(traits.vigour - crowding) * BIRTHS[stage, to]

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return year.survival * TRANSITIONS[stage, to]


@pytest.fixture
def staged(monkeypatch):
    monkeypatch.setitem(BUILT_IN, "staged", Staged)

    def make(*, capacity, survival=1, vigour=None, mark=MARKED, size=1, **settings):
        return start(
            {"kind": "staged", "capacity": capacity, "survival": survival},
            {"vigour": {"initial": 0} | (vigour or {}), "mark": {"initial": 0} | mark},
            size=size,
            **settings,
        )

    return make


def populate_stages(simulation, each):
    """`each` individuals in every stage, with a negligible vigour that names the stage."""
    stages = np.tile(np.arange(3), each)
    simulation.populate(census(np.array([[0, 0], [1, 0], [2, 0]]) * 2.0**-40, stages, stages))


def counts_by_origin(simulation, chosen):
    """Rows are the first stage of an individual or of its mother, and columns its stage now."""
    origins = (simulation.genomes()[chosen, 0] * 2.0**40).astype(int)
    return np.bincount(3 * origins + simulation.stages()[chosen], minlength=9).reshape(3, 3)


def test_survivors_and_young_enter_their_stages(staged):
    each, simulation = 50_000, staged(capacity=100_000)
    populate_stages(simulation, each)
    simulation.advance(1)
    young = is_young(simulation)

    for counts, chances in zip(counts_by_origin(simulation, ~young), MOVES, strict=True):
        assert_proportions([*counts, each - counts.sum()], [*chances, round(1 - sum(chances), 12)])
    assert_poisson(young.sum(), 100_000)
    for counts, shares in zip(counts_by_origin(simulation, young), BIRTHS, strict=True):
        if np.count_nonzero(shares) > 1:
            assert_proportions(counts, shares)
        else:
            assert np.array_equal(counts > 0, shares > 0)


def test_young_that_all_enter_one_stage(staged):
    simulation = staged(capacity=1000, size=100)
    simulation.advance(1)
    assert set(simulation.stages()[is_young(simulation)]) == {1}


def test_ceiling_keeps_each_survivors_stage(staged):
    simulation = staged(capacity=0, ceiling=30_000)
    populate_stages(simulation, 50_000)
    simulation.advance(1)
    assert simulation.size == 30_000
    # Culling at random leaves a sample of independent fates, whose spread is at most multinomial.
    assert_proportions(counts_by_origin(simulation, slice(None)).ravel(), MOVES.ravel())


@pytest.mark.parametrize("vigour", [-5000, 5000])
def test_log_weights_fill_the_capacity_beyond_the_range_of_floats(staged, vigour):
    simulation = staged(capacity=20_000, vigour={"initial": vigour}, size=100)
    simulation.advance(1)
    assert_poisson(is_young(simulation).sum(), 20_000)


@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize(
    "fecundities",
    [
        pytest.param(np.ones(20), id="equal"),
        pytest.param(np.linspace(0, 1, 20), id="by rejection"),
        pytest.param([0, 1, 300, *range(15), 0, 0], id="by guide table"),
    ],
)
def test_parents_are_chosen_in_proportion_to_fecundity(staged, ploidy, fecundities):
    simulation = staged(capacity=100_000, survival=0, mark={}, ploidy=ploidy)
    vigour = [math.log(fecundity) if fecundity else -5000 for fecundity in fecundities]
    genomes = np.column_stack([np.divide(vigour, ploidy), np.arange(20)]).repeat(ploidy, axis=1)
    simulation.populate(census(genomes, np.arange(20), np.ones(20, dtype=int)))
    simulation.advance(1)

    parents = simulation.genomes()[:, ploidy:].astype(int).T
    for sex in parents:
        assert_proportions(np.bincount(sex, minlength=20), fecundities)
    if ploidy == 2:
        selfing = np.sum(np.square(fecundities)) / np.sum(fecundities) ** 2
        assert_binomial(np.sum(parents[0] == parents[1]), simulation.size, selfing)


def test_traits_are_inherited_independently(staged):
    simulation = staged(capacity=40_000, survival=0, mark={}, ploidy=2)
    simulation.populate(
        census(np.array([[0, 1, 0, 1]]), np.zeros(10, dtype=int), np.ones(10, dtype=int))
    )
    simulation.advance(1)
    genotypes = (simulation.genomes() @ [8, 4, 2, 1]).astype(int)
    assert_proportions(np.bincount(genotypes, minlength=16), np.ones(16))


@pytest.mark.parametrize("ploidy", [1, 2])
def test_staged_tallies_are_the_populations_moments(staged, ploidy):
    settings = {"capacity": BOOM_OR_BUST, "mark": MUTATING, "ploidy": ploidy, "loci": 2}
    # The large mean would swamp a variance found from raw squares.
    settings["vigour"] = {"initial": 1e6} | MUTATING
    recorded = record(staged(**settings, size=20), [7, 30])
    simulation = staged(**settings, size=20)
    for year in range(31):
        simulation.advance(year)
    traits, stages = simulation.traits(), simulation.stages()

    assert np.array_equal(traits, simulation.architecture.express(simulation.genomes()))
    assert recorded["trait_sd"][1] == pytest.approx(traits.std(axis=0))
    for stage in range(3):
        assert recorded["stage_size"][1, stage] == np.sum(stages == stage)
        expected = traits[stages == stage].mean(axis=0)
        assert recorded["stage_trait_mean"][1, stage] == pytest.approx(expected, rel=1e-12)


def test_impossible_rate_is_reported_with_its_place(staged):
    simulation = staged(capacity=10, survival=1.5, size=100)
    with pytest.raises(evosim.InputError, match=r'transition gave 1\.2 for stage "small".*year 0'):
        simulation.advance(1)
