"""Dormant transitions, seasons, sums and competition against equations written out here.

Each matrix is indexed by [to stage, from stage].
"""

import math

import numpy as np
import pytest
from builders import discrete, lognormal, own_kind, shipped
from extra_builders import BURIED, aphids, cysts, finches, layered_bank, load, marsh, pond, trees
from scipy import optimize, stats

import evosim

# The chance that a correct simulator fails one check.
ALPHA = 1e-4
H, LATER = "hatching_fraction", "later_hatching_fraction"


def growth_and_shares(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, values.real.argmax()].real
    return values.real.max(), vector / vector.sum()


def cyst_matrices(bloom=2, storm=0.25, sinks=0.4):
    """Births and survival."""
    active, lasting = np.array([0.55, 0.2, 0]), np.array([0.45 * 0.6, 0.8 * 0.8, 0.95])
    moves = [
        [1 - sinks, storm, 0],
        [0.7 * sinks, (1 - storm) * (1 - sinks), storm],
        [0.3 * sinks, (1 - storm) * sinks, 1 - storm],
    ]
    return bloom * np.outer([0.9, 0.1, 0], active), moves * lasting + np.outer([0, 0.15, 0], active)


def bank_matrices(seeds=2.5, fresh=0.35, older=0.55, survivals=(0.85, 0.6, 0.95)):
    """Births and survival of fresh, older and buried seeds."""
    hatching, moves = np.array([fresh, older, 0]), [[0, 0, 0], [0.7, 0.7, 0.2], [0.3, 0.3, 0.8]]
    return np.outer([seeds, 0, 0], hatching), moves * (1 - hatching) * survivals


def aphid_matrix(season, sap, trigger=750):
    hatching, lasting, surviving = [(0.7, 0.9, 0.5), (0.1, 0.8, 0.3), (0, 0.6, 0.05)][season]
    young, eggs = sap * (1.5 - season / 2), [0, (840 - trigger) / 360, 0.9][season]
    of_an_adult = np.array([young * eggs, young * (1 - eggs) + surviving])
    return np.outer(of_an_adult, [hatching, 1]) + np.diag([(1 - hatching) * lasting, 0])


LINEAR = {"cysts": (cysts(), cyst_matrices()), "bank": (layered_bank(), bank_matrices())}
APHID_YEAR = aphid_matrix(2, 1.6) @ aphid_matrix(1, 1.6) @ aphid_matrix(0, 1.6)


@pytest.mark.parametrize("name", LINEAR)
def test_growth_with_dormant_transitions_is_that_of_the_matrix(name):
    scenario, (births, survival) = LINEAR[name]
    summary, lived = evosim.summarise(scenario), np.linalg.inv(np.eye(3) - survival)
    assert summary.lambda_ == pytest.approx(growth_and_shares(births + survival)[0])
    assert pytest.approx(growth_and_shares(births @ lived)[0]) == summary.R0


@pytest.mark.parametrize(
    ("left_out", "change"),
    [
        ("buried_survival", {"survivals": (0.85, 0.6, 0.6)}),
        ("later_dormant_survival", {"survivals": (0.85, 0.85, 0.95)}),
        (LATER, {"older": 0.35}),
    ],
)
def test_a_rate_that_a_bank_is_not_given_is_its_namesake(left_out, change):
    scenario = layered_bank()
    del scenario["traits" if left_out == LATER else "life_cycle"][left_out]
    growth, _ = growth_and_shares(sum(bank_matrices(**change)))
    assert evosim.summarise(scenario).lambda_ == pytest.approx(growth)


def test_growth_over_seasons_is_that_of_their_product():
    assert evosim.summarise(aphids()).lambda_ == pytest.approx(growth_and_shares(APHID_YEAR)[0])


@pytest.mark.parametrize(
    ("scenario", "matrix"),
    [*((scenario, sum(parts)) for scenario, parts in LINEAR.values()), (aphids(), APHID_YEAR)],
    ids=[*LINEAR, "aphids"],
)
def test_clones_reach_the_stable_stage_shares(scenario, matrix):
    many = load(scenario, years=60, population={"size": 10**12, "ceiling": 10**12})
    sizes = evosim.run(many, workers=1)["stage_size"][0, -1]
    # Among 10¹² individuals, a share is drawn to within about 10⁻⁶.
    assert sizes / sizes.sum() == pytest.approx(growth_and_shares(matrix)[1], abs=1e-5)


# Each of these gives a scenario of about `size`, and the census that it expects after a year.


def crowded_cysts(size):
    def year(numbers, storm):
        bloom = 2 / (1 + 4 / size * (numbers @ [0.55, 0.2, 0]))
        return sum(cyst_matrices(bloom, storm)) @ numbers

    return cysts(storm=discrete([0.1, 0.6]), crowding=4 / size), year


def crowded_bank(size):
    def year(numbers, seeds):
        return sum(bank_matrices(seeds / (1 + 4 / size * (numbers @ [0.35, 0.55, 0])))) @ numbers

    return layered_bank("beverton_holt", lognormal(4, 0.5), crowding=4 / size), year


def hunted_aphids(size):
    def year(numbers, sap):
        for season in range(3):
            numbers = aphid_matrix(season, sap / (1 + numbers.sum() / size)) @ numbers
        return numbers

    return aphids(sap=lognormal(3, 0.3), ladybirds=1 / size), year


def thirsty_trees(size):
    def year(numbers, seeds):
        saplings, grown = numbers
        shade, thirst = 3e5 * grown, 3 * saplings + 40 * grown
        growing = 0.6 * saplings / (1 + shade / (4e4 * size))
        return np.array([seeds * grown / (1 + thirst / (2.5 * size)), growing + 0.75 * grown])

    return trees(seeds=lognormal(9, 0.5), ground=4e4 * size, water=2.5 * size), year


def buried_pond(size):
    def year(numbers, date):
        # Whatever the clutch, the second generation's eggs fill the capacity.
        eggs, buried, _ = numbers
        eggs, buried = eggs * 0.4 * 0.9, buried * 0.95
        laid = size * math.exp(0.5 * date)
        return np.array([laid + 0.7 * eggs + 0.2 * buried, 0.3 * eggs + 0.8 * buried, 0])

    traits = {"switch_date": {"initial": 0.3}, H: {"initial": 0.6}}
    return pond(capacity=size, **BURIED) | {"traits": traits}, year


@pytest.mark.parametrize(
    ("ploidy", "size"), [(1, 10**12), pytest.param(2, 10**5, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    "model", [crowded_cysts, crowded_bank, hunted_aphids, thirsty_trees, buried_pond]
)
def test_each_census_is_what_the_equations_make_of_the_last(model, ploidy, size):
    scenario, year = model(size)
    scenario = load(scenario, years=60, population__size=size, genetics__ploidy=ploidy)
    result = evosim.run(scenario, workers=1)
    sizes, weather = result["stage_size"][0], result["environment"][0, :, 0]
    expected = np.array([year(sizes[t].astype(float), weather[t]) for t in range(60)])
    assert not sizes[1:][expected == 0].any()
    errors = (sizes[1:] - expected) / np.sqrt(expected.clip(min=1))
    errors = errors[:, expected.any(axis=0)]
    # Chance is that of a Poisson number, which broods and later seasons widen a few times over.
    assert errors.std(axis=0).max() < 5
    assert stats.ttest_1samp(errors, 0).pvalue.min() > ALPHA / errors.shape[1]


@pytest.mark.parametrize("engine", ["compiled", "agents"])
def test_the_active_are_recorded_in_the_first_season(engine):
    data = evosim.run(load(aphids(), years=1, population__size=2000), engine=engine).data
    assert data.population_size[0, 0] == 2000
    # Of eggs, 70% are active in spring, 10% in summer and none in autumn.
    assert stats.binomtest(int(data.active_size[0, 0]), 2000, 0.7).pvalue > ALPHA


def predicted_rate(scenario, **strategies):
    return evosim.invade(scenario, theory_only=True, workers=1, **strategies).predicted.growth_rate


def test_a_mutant_meets_the_census_of_each_season():
    numbers, censuses = np.array([1e4, 0]), np.zeros(3)
    for season in [0, 1, 2] * 500:
        censuses[season] = numbers.sum()
        numbers = aphid_matrix(season, 3 / (1 + censuses[season] / 1e4)) @ numbers
    spring, summer, autumn = (aphid_matrix(n, 3 / (1 + censuses[n] / 1e4), 600) for n in range(3))
    scenario = aphids(sap=3, ladybirds=1e-4)
    assert evosim.summarise(scenario).mean_population_size == pytest.approx(censuses[0])
    growth, _ = growth_and_shares(autumn @ summer @ spring)
    assert predicted_rate(scenario, mutant={"trigger": 600}) == pytest.approx(math.log(growth))


def test_two_sums_set_the_equilibrium():
    def saplings(grown):
        """As many as replace the quarter of the trees that die."""
        return 0.25 * grown * (1 + 3e5 * grown / 4e7) / 0.6

    def surplus(grown):
        return 9 * grown / (1 + (3 * saplings(grown) + 40 * grown) / 2500) - saplings(grown)

    grown = optimize.brentq(surplus, 1, 1e6)
    assert evosim.summarise(trees()).mean_population_size == pytest.approx(grown + saplings(grown))


@pytest.mark.parametrize("beak", [8200, 9800, 11000])
def test_a_mutant_feels_the_residents_through_the_kernel(beak):
    # The residents are at their own capacity.
    capacity = stats.norm(9400, 800).pdf
    load_felt = math.exp(-0.5 * ((beak - 9900) / 500) ** 2) * capacity(9900) / capacity(beak)
    rate = predicted_rate(finches(), mutant={"beak": beak})
    assert rate == pytest.approx(math.log(3 / (1 + 2 * load_felt)))


BARNACLES = """\
import evosim


class Barnacles(evosim.LifeCycle):
    traits = [evosim.Trait("level", bounds=(0, 4000))]

    @staticmethod
    def competition(traits, other, year):
        return max(0.0, 1 - ((traits.level - other.level) / 300) ** 2) ** 2

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 700 / crowding
"""


def test_young_that_share_a_capacity_through_a_kernel_have_no_finite_growth_alone(tmp_path):
    scenario = load(own_kind(tmp_path, "Barnacles", BARNACLES, {"level": 1000}))
    summary = evosim.summarise(scenario).to_dict()
    assert (summary["lambda"], summary["R0"]) == (None, None)
    assert predicted_rate(scenario, mutant={"level": 1150}) == pytest.approx(-2 * math.log(0.75))
    assert predicted_rate(scenario, mutant={"level": 1301}) == math.inf


@pytest.mark.slow
def test_a_simulated_mutant_beyond_the_kernels_reach_is_crowded_by_itself(tmp_path):
    scenario = load(own_kind(tmp_path, "Barnacles", BARNACLES, {"level": 1000}))
    found = evosim.invade(scenario, mutant={"level": 1301}).simulated
    # A thousandth is left for the correction for small counts.
    assert found.growth_rate == pytest.approx(math.log(700), abs=4 * found.standard_error + 1e-3)


@pytest.mark.parametrize(("niche", "invades"), [(799, True), (801, False)])
def test_the_capacitys_peak_is_invaded_only_under_a_narrower_kernel(niche, invades):
    for beak in (9300, 9500):
        rate = predicted_rate(finches(niche=niche), resident={"beak": 9400}, mutant={"beak": beak})
        assert (rate > 0) == invades


def evolving_finches(niche, **overrides):
    mutation = {"traits__beak__mutation_rate": 0.01, "traits__beak__mutation_sd": 50}
    return load(finches(niche=niche), **mutation | overrides)


@pytest.mark.slow
def test_a_kernel_wider_than_the_capacity_gives_an_ess():
    prediction = evosim.ess(evolving_finches(840), workers=1)
    assert prediction.outcome == "ess"
    assert prediction.traits["beak"] == pytest.approx(9400, abs=1)


@pytest.mark.slow
def test_a_kernel_narrower_than_the_capacity_gives_a_branching_point():
    prediction = evosim.ess(evolving_finches(760), workers=1)
    (point,) = prediction.singular_points
    assert point.traits["beak"] == pytest.approx(9400, abs=1)
    assert point.convergence_stable and not point.locally_uninvadable
    assert prediction.outcome != "ess"


@pytest.mark.slow
def test_clones_branch_only_under_the_narrower_kernel():
    def beaks(niche):
        scenario = evolving_finches(niche, years=3000, replicates=4)
        return evosim.run(scenario, workers=1)["final_traits"][..., 0]

    narrow, wide = beaks(500), beaks(1200)
    # Types fill the capacity once their variance is 800² less the kernel's: an sd of 624.
    assert narrow.std(axis=1) == pytest.approx(624, rel=0.15)
    # Without branching, mutation and selection balance at a variance of √(μσ²/s), where s is
    # (2/3)(1/800² − 1/1200²): an sd of 81 at most, as drift and rare mutation lower it.
    assert wide.std(axis=1).max() < 2 * 81
    assert wide.mean(axis=1) == pytest.approx(9400, abs=2 * 81)


@pytest.mark.slow
@pytest.mark.parametrize("ploidy", [1, 2])
def test_simulated_mutants_grow_as_predicted_with_every_addition(ploidy):
    scenario = load(marsh(1000), genetics__ploidy=ploidy)
    found = evosim.invade(scenario, mutant={"height": 1100, "day": 150}, workers=1)
    error = math.hypot(found.simulated.standard_error, found.predicted.standard_error)
    assert abs(found.predicted.growth_rate) > 10 * error
    assert found.simulated.growth_rate == pytest.approx(found.predicted.growth_rate, abs=4 * error)


# From an independent calculation for scenarios/seed_age.toml.
SEED_AGE = {H: 0.292, LATER: 0.497}


@pytest.mark.slow
def test_fresh_seeds_should_hatch_less_than_older_ones():
    assert evosim.ess(shipped("seed_age"), workers=1).traits == pytest.approx(SEED_AGE, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("ploidy", [1, 2])
def test_hatching_by_age_evolves_to_its_ess(ploidy):
    means = evosim.run(shipped("seed_age", genetics__ploidy=ploidy), workers=1).data.trait_mean
    evolved = means.sel(year=slice(2500, None)).mean(["replicate", "year"])
    assert evolved.sel(trait=[*SEED_AGE]).values == pytest.approx([*SEED_AGE.values()], abs=0.03)
