"""Invasion and fixation in individuals, against reference values and diffusion formulas."""

import math

import numpy as np
import pytest
from builders import SCENARIOS, diapause, discrete, effort, normal, own_kind, seed_bank, shipped
from scipy import stats

import evosim
from evosim.experiments.mutants import ResidentYears, follow_mutants
from evosim.experiments.setup import genes_without_mutation
from evosim.simulation.breeding import Breeding

# The chance that a correct simulator fails one check.
ALPHA = 1e-4
# A simulated rate's error comes from at least 24 trials.
T = stats.t.isf(ALPHA / 2, 23)
H = "hatching_fraction"


def assert_rate(invasion, expected, rounding=0.0):
    rate = invasion.simulated
    assert 0 < rate.standard_error < 0.01
    assert abs(rate.growth_rate - expected) < T * rate.standard_error + rounding


@pytest.mark.parametrize(
    ("mutant", "resident", "expected"),
    [(0.5, 0.9, 0.194), (0.9, 0.5, -0.256), pytest.param(0.3, 0.2, 0.0486, marks=pytest.mark.slow)],
)
def test_reference_invasion_rates(mutant, resident, expected):
    invasion = evosim.invade(shipped("bet_hedging"), resident={H: resident}, mutant={H: mutant})
    assert_rate(invasion, expected, rounding=0.0005)


@pytest.mark.slow
def test_a_late_switcher_invades_the_singular_point():
    invasion = evosim.invade(
        diapause(normal(0, 1.5), capacity=1000) | {"seed": 1},
        resident={"switch_date": 0.444, H: 0.54},
        mutant={"switch_date": 1.5, H: 0.3},
    )
    assert_rate(invasion, 0.027, rounding=0.0005)


def dominant_root(a, b, c, d):
    """Of the matrix [[a, b], [c, d]]."""
    return (a + d + math.sqrt((a - d) ** 2 + 4 * b * c)) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("genetics", "from_own_effort"),
    [
        ({}, 1),
        ({"ploidy": 2}, 1),
        ({"ploidy": 2, "sexes": "separate"}, 1),
        # Half of an allele's young come through fathers, whose effort then gains them nothing.
        ({"ploidy": 2, "fathers": "even"}, None),
    ],
    ids=str,
)
def test_an_effort_invades_at_its_matrixs_rate(genetics, from_own_effort):
    resident, mutant = 0.3, 0.6
    kept = 1 - resident**6
    # At the residents' equilibrium their R0 is 1.
    adults = 0.6 * kept / (1 - 0.85 * kept)
    factor = 1 / (resident * (4 + 10 * adults))
    young = [fecundity * factor * mutant for fecundity in (4, 10)]
    if not from_own_effort:
        sired = 1 / (1 + adults) / 2
        young = [own / 2 + sired for own in young]
    expected = dominant_root(*young, 0.6 * (1 - mutant**6), 0.85 * (1 - mutant**6))
    scenario = effort(crowding=2e-3) | {"seed": 1, "genetics": genetics}
    invasion = evosim.invade(scenario, resident={"effort": resident}, mutant={"effort": mutant})
    assert_rate(invasion, math.log(expected))
    assert any("fathers" in note for note in invasion.notes) == (not from_own_effort)


def annual(size, **genetics):
    """A Wright–Fisher population, in which the date z has the fitness exp(−z²)."""
    scenario = diapause(0, capacity=1e3 * size, capacity_slope=0, selection_strength=1)
    return scenario | {
        "seed": 1,
        "years": 100_000,
        "population": {"size": size, "ceiling": size},
        "genetics": genetics,
        "traits": {"switch_date": {"initial": 0.5}, H: {"initial": 1}},
    }


def date(advantage):
    """The one whose fitness is that much above the resident's."""
    return {"switch_date": math.sqrt(0.25 - math.log1p(advantage))}


@pytest.mark.slow
def test_under_selfing_the_homozygote_counts():
    selfing, single, double = 0.8, 1.0, 1.25
    invasion = evosim.invade(
        annual(1000, ploidy=2, selfing=selfing), mutant=date(0), homozygote=date(double - 1)
    )
    a, b = single * (1 - selfing / 2), double * 2 * (1 - selfing)
    c, d = single * selfing / 4, double * selfing
    assert_rate(invasion, math.log(dominant_root(a, b, c, d)))


@pytest.mark.slow
def test_a_deviation_lowers_residents_and_mutants_alike():
    scenario = annual(1000)
    scenario["traits"]["switch_date"]["environmental_sd"] = 1
    # A normal spread of variance v turns exp(−z²) into a multiple of exp(−z² / (1 + 2v)).
    assert_rate(evosim.invade(scenario, mutant={"switch_date": 0}), 0.25 / 3)


@pytest.mark.slow
def test_under_a_ceiling_the_rate_is_the_difference_in_growth():
    scenario = seed_bank("none", 0.9, discrete([20, 1])) | {"seed": 1}
    scenario["population"] = {"size": 500, "ceiling": 500}

    def growth(hatching):
        return sum(math.log(hatching * y + (1 - hatching) * 0.9) for y in (20, 1)) / 2

    invasion = evosim.invade(scenario, resident={H: 0.2}, mutant={H: 0.4}, reverse=True)
    assert_rate(invasion, growth(0.4) - growth(0.2))
    assert_rate(invasion.reverse, growth(0.2) - growth(0.4))


@pytest.mark.slow
def test_data_in_sequence_is_met_in_all_its_years(tmp_path):
    yields = [20] * 700 + [1] * 700
    (tmp_path / "f.csv").write_text("seeds\n" + "\n".join(map(str, yields)))
    data = {"distribution": "data", "file": str(tmp_path / "f.csv"), "column": "seeds"}
    scenario = seed_bank("none", 1, data | {"order": "sequence"}) | {"seed": 1}
    scenario["population"] = {"size": 500, "ceiling": 500}
    invasion = evosim.invade(scenario, resident={H: 0.2}, mutant={H: 0.22})
    # Only the good years tell the two apart.
    assert_rate(invasion, math.log((0.22 * 20 + 0.78) / (0.2 * 20 + 0.8)) / 2)


@pytest.mark.slow
def test_a_long_lived_resident_gets_the_years_to_settle():
    capacity, survival, resident, mutant = 10, 0.995, 0.002, 0.004
    scenario = effort((1, 1, survival, survival), density="saturated", capacity=capacity)
    scenario |= {"seed": 1, "population": {"size": 50}}
    invasion = evosim.invade(scenario, resident={"effort": resident}, mutant={"effort": mutant})
    # At equilibrium a resident's young replace its deaths, and a mutant has twice as many.
    assert_rate(invasion, math.log(survival + 2 * (1 - survival)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("genetics", "young"),
    [
        ({}, 3),
        ({"ploidy": 2}, 3),
        ({"ploidy": 2, "sexes": "separate"}, 0),
    ],
    ids=str,
)
def test_where_no_resident_wakes_a_mutant_has_the_capacity_and_no_mate(genetics, young):
    scenario = seed_bank("saturated", 1, capacity=3) | {"seed": 1, "genetics": genetics}
    invasion = evosim.invade(scenario, resident={H: 0}, mutant={H: 0.5})
    # A hermaphrodite fertilises itself, so homozygotes soon make up the cohort.
    assert_rate(invasion, math.log(0.5 + 0.5 * young))


MORPHS = """\
import evosim


class Morphs(evosim.LifeCycle):
    stages = ["small", "large"]
    traits = [evosim.Trait("large_per_million", bounds=(0, 1e6))]
    needs_ceiling = True

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        large = traits.large_per_million / 1e6
        return (6.0 if stage else 2.0) * (large if to else 1 - large)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ploidy", "large"), [(1, 0.8), (2, (0.8 + 0.2) / 2)])
def test_young_that_a_mutant_sires_take_their_stage_from_the_mother(ploidy, large, tmp_path):
    scenario = own_kind(tmp_path, "Morphs", MORPHS, {"large_per_million": 2e5})
    scenario |= {"seed": 1, "genetics": {"ploidy": ploidy}}
    invasion = evosim.invade(scenario, mutant={"large_per_million": 8e5})
    assert_rate(invasion, math.log((2 + 4 * large) / (2 + 4 * 0.2)))


SPORES = """\
import evosim


class Spores(evosim.LifeCycle):
    stages = ["adult", "spore"]
    traits = [evosim.Trait("runners", bounds=(0, 100))]
    needs_ceiling = True

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 0.0 if stage else 20_000.0 if to else traits.runners
"""


@pytest.mark.parametrize("ploidy", [1, 2])
def test_a_cohort_keeps_a_stage_that_few_young_enter(ploidy, tmp_path):
    """Spores come to nothing, so growth is by runners, which get 4 of the cohort's places."""
    scenario = evosim.load(own_kind(tmp_path, "Spores", SPORES, {"runners": 20}))
    years, runners = 1000, np.array([20.0])
    breeding = Breeding.empty(scenario.parts.rules, years)
    breeding.totals[:], breeding.active[:], breeding.crowding[:] = (1, 20_020, 20_020, 0), [1, 0], 1
    residents = ResidentYears(np.empty((years, 0)), breeding)
    genes = genes_without_mutation(scenario, ploidy=ploidy, recombination=0.5)
    parts, generator = scenario.parts._replace(architecture=genes), np.random.default_rng(1)
    growth = follow_mutants(parts, residents, runners, [runners] * 2, 4000, generator)[1:]
    # The places of 80 ± 9 runners, rounded at random, vary by at most 0.2 + 0.25. An unstratified
    # sample would vary by 4, and have none in one year of 55.
    places = np.exp(growth) * 4000 / 20_020
    assert places.min() > 0 and places.var() < 1
    assert abs(places.mean() - 4000 * 20 / 20_020) < 4 * math.sqrt(0.45 / years)


def test_a_mutant_that_a_year_wipes_out_has_no_simulated_rate():
    scenario = seed_bank("saturated", 0.9, capacity=discrete([500, 0], [0.9, 0.1])) | {"seed": 1}
    invasion = evosim.invade(scenario, mutant={H: 1})
    assert invasion.simulated is None and "left none" in invasion.notes[-1]


def test_residents_too_few_to_last_are_reported():
    scenario = seed_bank("saturated", 0.5, capacity=1.5) | {"seed": 1}
    invasion = evosim.invade(scenario, mutant={H: 0.6})
    assert invasion.simulated is None and "died out in 24 of 24" in invasion.notes[-1]


def test_crashes_too_deep_for_a_cohort_give_no_simulated_rate():
    # A crash leaves 25 residents, who all die with a chance of 1e-11, and 0.5 of a cohort of 4,000.
    crashes = discrete([200_000, 25], [0.05, 0.95])
    scenario = seed_bank("saturated", 0.9, capacity=crashes) | {"seed": 1}
    invasion = evosim.invade(scenario, resident={H: 1}, mutant={H: 0.5}, burn_in=0)
    notes = " ".join(invasion.notes)
    assert invasion.simulated is None
    assert "the residents lasted" in notes and "died out" not in notes


def test_a_pairwise_plot_has_a_simulated_overlay():
    scenario = shipped("bet_hedging", life_cycle__capacity__values=[5000, 200])
    plot = evosim.pip(scenario, size=20, simulate=2)
    assert len(plot.simulated) == 2
    for one in plot.simulated:
        predicted = evosim.invade(
            scenario, resident={H: one.x}, mutant={H: one.y}, theory_only=True
        )
        gap = abs(one.growth_rate - predicted.predicted.growth_rate)
        assert gap < stats.t.isf(ALPHA / 2, 11) * one.standard_error


def assert_fixes(fate, expected):
    assert (fate.undecided, fate.extinct) == (0, 0)
    assert fate.probability == fate.fixed / fate.trials
    assert stats.binomtest(fate.fixed, fate.trials, expected).pvalue > ALPHA
    interval = stats.binomtest(fate.fixed, fate.trials).proportion_ci()
    assert (fate.low, fate.high) == pytest.approx(interval)


@pytest.mark.parametrize("genetics", [{}, {"ploidy": 2}, {"ploidy": 2, "selfing": 0.9}], ids=str)
@pytest.mark.parametrize("frequency", [0.013, pytest.param(0.3, marks=pytest.mark.slow)])
def test_a_neutral_allele_fixes_at_its_starting_frequency(genetics, frequency):
    scenario = annual(40, **genetics)
    scenario["life_cycle"] |= {"capacity": discrete([40, 15])}
    scenario["traits"][H]["initial"] = 0.5
    fate = evosim.fixation(scenario, mutant={H: 0.5}, frequency=frequency, trials=2000, burn_in=20)
    assert fate.neutral == frequency
    assert_fixes(fate, frequency)


@pytest.mark.slow
@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize("advantage", [-0.01, 0.02])
def test_a_weakly_selected_allele_follows_the_diffusion_formula(ploidy, advantage):
    size, frequency = 100 // ploidy, 0.2
    homozygote = date((1 + advantage) ** 2 - 1) if ploidy == 2 else None
    fate = evosim.fixation(
        annual(size, ploidy=ploidy),
        mutant=date(advantage),
        homozygote=homozygote,
        frequency=frequency,
        trials=3000,
        burn_in=0,
    )
    strength = 2 * ploidy * size * math.log1p(advantage)
    assert_fixes(fate, math.expm1(-strength * frequency) / math.expm1(-strength))


@pytest.mark.parametrize(("dominance", "homozygote"), [(0.5, 0.3), (0.75, 0.1), (0, 0.4)])
def test_dominance_gives_the_homozygote(dominance, homozygote):
    fate = evosim.fixation(
        annual(10, ploidy=2, dominance=dominance), mutant={"switch_date": 0.4}, trials=1
    )
    assert fate.homozygote["switch_date"] == pytest.approx(homozygote)


@pytest.mark.slow
def test_in_a_small_population_the_invasion_rate_misjudges_the_winner():
    fate = evosim.fixation(
        shipped("small_population"), mutant={H: 0.013}, frequency=0.5, trials=2000
    )
    assert fate.invasion_rate.growth_rate < -T * fate.invasion_rate.standard_error
    assert stats.binomtest(fate.fixed, fate.fixed + fate.lost, 0.5, "greater").pvalue < ALPHA


def test_open_trials_are_undecided_and_never_lost():
    short = annual(100) | {"years": 20}
    fate = evosim.fixation(short, mutant=date(0), frequency=0.1, trials=2000, burn_in=0)
    assert fate.undecided > 500 and fate.fixed + fate.lost + fate.undecided == 2000
    assert abs(fate.probability - 0.1) < stats.norm.isf(ALPHA / 2) * math.sqrt(0.09 / 2000)
    assert fate.high > (fate.fixed + fate.undecided) / 2000
    none = evosim.fixation(short | {"years": 1}, mutant=date(0), frequency=0.5, trials=10)
    assert (none.probability, none.undecided, none.low, none.high) == (None, 10, 0, 1)


def test_populations_that_die_out_decide_nothing():
    fate = evosim.fixation(seed_bank("none", 0, 0), mutant={H: 0.6}, trials=5)
    assert (fate.probability, fate.extinct, fate.lost) == (None, 5, 0)


def test_experiments_do_not_depend_on_the_workers():
    one, two = (evosim.fixation(annual(20), mutant=date(0.1), trials=60, workers=n) for n in (1, 2))
    assert one == two


BANK = SCENARIOS / "bet_hedging.toml"


def test_the_commands_give_the_contracts_fields(cli):
    contest = ["--set", "life_cycle.capacity=50", "--resident", f"{H}=0.5", "--mutant", f"{H}=0.6"]
    fate = cli("fixation", BANK, *contest, "--frequency", 0.2, "--trials", 30, "--json").json
    assert fate["low"] < fate["probability"] < fate["high"] and fate["undecided"] == 0
    invasion = cli("invade", BANK, *contest, "--reverse", "--json").json
    assert (
        invasion["simulated"]["growth_rate"] > 0 > invasion["reverse"]["simulated"]["growth_rate"]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--frequency", 1], "frequency is 1.0"),
        (["--trials", 0], "trials is 0"),
        (["--homozygote", f"{H}=0.1"], "ploidy is 1"),
        (["--set", "genetics.ploidy=2", "--set", "genetics.dominance=1"], "--homozygote"),
    ],
)
def test_bad_trials_are_refused(cli, arguments, words):
    ended = cli("fixation", BANK, "--mutant", f"{H}=0.6", *arguments)
    assert ended.status == 2 and words in ended.err
