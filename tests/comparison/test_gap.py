"""The gap's parts answer to formulas and to whole runs, and the explanation can fail."""

import dataclasses

import numpy as np
import pytest
from builders import normal, shipped
from matplotlib.figure import Figure
from runs import dates, judged, seed_size

import evosim
from evosim.theory.ecology import Ecology
from evosim.theory.expected_path import ChangingGradients, expected_paths
from evosim.theory.gradients import Frame, Gradients
from evosim.theory.spread import shift_by_spread
from evosim.views import findings, plots, text

H = "hatching_fraction"
MUTATING = {"mutation_rate": 0.01, "mutation_sd": 0.05}


def gradients_about(scenario, traits, free):
    """Selection about a singular point, with scales of 1."""
    scenario = evosim.load(scenario)
    genes = scenario.parts.architecture
    limits = np.array([genes.low, genes.high])[:, :free]
    frame = Frame(np.array(traits, dtype=float), list(range(free)), np.ones(free), limits, 7.0)
    return Gradients(Ecology(scenario), frame, np.zeros((1, free)), singular=True)


def path(gradients, start, covariance, years):
    covariances = np.tile(covariance, (1, len(years) - 1, 1, 1))
    changing = ChangingGradients({0: gradients})
    return expected_paths(changing, np.array([start], dtype=float), years, covariances)[0]


def test_the_path_solves_landes_equation():
    # dm/dt = V (1 − m²) / (m (1 + m²)), so V t = −ln|1 − m²| − m² / 2 + a constant.
    gradients = gradients_about(seed_size(1, {"initial": 6} | MUTATING, years=1), [1], 1)
    for start in (0.06, 6):
        masses = np.geomspace(start, 1, 12)[:-1]
        clock = -np.log(np.abs(1 - masses**2)) - masses**2 / 2
        found = 1 + path(gradients, [start - 1], [[0.01]], (clock - clock[0]) / 0.01)[:, 0]
        assert found == pytest.approx(masses, rel=0.02)


def test_a_neutral_trait_follows_the_one_that_it_is_correlated_with():
    # With one date and no deaths in the bank, the hatching fraction is neutral.
    gradients = gradients_about(dates(2, years=1, hatching=0.5, catastrophe_date=0), [0, 0.5], 2)
    covariance = [[0.01, 0.001], [0.001, 0.01]]
    end = path(gradients, [2, 0], covariance, np.linspace(0, 5000, 11))[-1]
    assert end == pytest.approx([0, -2 * 0.001 / 0.01], abs=0.002)


@pytest.mark.parametrize(("ploidy", "factor"), [(1, 1 / 3), (2, 1 / 2)])
def test_lopsided_fitness_shifts_the_mean_in_proportion_to_the_variance(ploidy, factor):
    # Here w″ = −1 and w‴ = 3. Clones balance at cov(m, w) = 0, and a normal at mean(w′) = 0.
    scenario = seed_size(1, {"initial": 1} | MUTATING, years=1) | {"genetics": {"ploidy": ploidy}}
    shift = shift_by_spread(gradients_about(scenario, [1], 1), np.zeros(1), np.array([[0.0025]]))
    # The next term is smaller by some ten times the variance.
    assert shift.value[0] == pytest.approx(factor * 3 * 0.0025, rel=0.05)


def test_the_spread_at_a_bound_is_unknown():
    mass = judged(seed_size(1, {"initial": 2.2, "bounds": [2, 5]} | MUTATING, years=50))
    assert mass.predicted == 2 and mass.gap.spread is None
    assert mass.gap.total == pytest.approx(mass.evolved - 2)


@pytest.mark.parametrize("bound", [-1.5, -1.3, -1.1])
def test_deviations_that_a_bound_clips_move_the_alleles_optimum_smoothly(bound):
    def mean_fitness(genotype):
        dates = np.maximum(genotype + np.linspace(-6, 6, 2001), bound)
        return np.exp(-(dates**2) / 2) @ np.exp(-(np.linspace(-6, 6, 2001) ** 2) / 2)

    best = max(np.linspace(-1, 1, 1001), key=mean_fitness)
    scenario = dates(0, years=4, catastrophe_date=0)
    scenario["traits"]["switch_date"] |= {"bounds": [bound, 9], "environmental_sd": 1}
    # The theory's deviations are 0.5 apart, so its error is of the order of 0.5² / 12.
    assert judged(scenario).gap.mating == pytest.approx(best, abs=0.02)


def test_competing_clones_follow_their_own_fitness_and_not_that_of_their_mean():
    # Each year the late type falls behind by the factor exp(−2² / 2), from odds of 99 to 1.
    types = [{"name": "early", "switch_date": 0, "share": 0.01}]
    types += [{"name": "late", "switch_date": 2, "share": 0.99}]
    scenario = dates(0, years=4, rate=0, catastrophe_date=0)
    date = judged(scenario | {"population": {"size": 500, "types": types}})
    odds = 99 * np.exp(-2 * np.array([3, 4]))
    assert date.gap.time == pytest.approx(np.mean(2 * odds / (1 + odds)))


def test_a_short_run_is_short_of_time():
    result = evosim.run(shipped("bet_hedging", years=300))
    comparison = evosim.compare(result)
    trait = comparison.to_dict()["traits"][H]
    gap, whole = trait["gap"], trait["evolved"] - trait["predicted"]
    assert list(gap) == ["mating", "spread", "time", "unexplained", "low", "high"]
    assert sum(list(gap.values())[:4]) == pytest.approx(whole)
    assert gap["time"] >= 0.75 * whole > 0.05 and gap["mating"] == 0
    assert "course" not in comparison.to_dict()

    assert f"{gap['time']:+.4f}" in text.comparison_text(comparison)
    assert "comes from its not having arrived" in " ".join(findings.explanation(comparison))
    figure = Figure()
    bars = plots.plot_gap(result, comparison=comparison, ax=figure.add_subplot()).patches
    assert [bar.get_width() for bar in bars[:5]] == pytest.approx([*list(gap.values())[:4], whole])
    lines = plots.plot_trait(result, comparison=comparison, ax=figure.add_subplot()).lines
    assert "expected path" in [line.get_label() for line in lines]


def test_the_course_never_uses_the_means_that_evolved():
    result = evosim.run(dates(2, years=60), predict=True)
    result["trait_mean"][:, 1:, 0] += 1
    before, after = result.course, evosim.compare(dataclasses.replace(result, course=None)).course
    assert before == after


def test_a_simulator_that_has_the_wrong_weather_leaves_the_gap_unexplained():
    faulty = evosim.run(dates(2, years=600, catastrophe_date=normal(0.5, 0.2)))
    claimed = dataclasses.replace(faulty, scenario=evosim.load(dates(2, years=600)))
    date = evosim.compare(claimed).traits["switch_date"]
    assert date.verdict == "differs"
    assert date.gap.unexplained == pytest.approx(0.5, abs=date.gap.high - date.gap.low)


@pytest.mark.slow
def test_a_fault_in_the_simulator_alone_is_unexplained():
    class Favoured(evosim.Individual):
        def fecundity(self, to, crowding):
            # Log fitness gains the slope 0.5, against a curvature of −1.
            return super().fecundity(to, crowding) * np.exp(0.5 * self.traits.switch_date)

    class Faulty(evosim.AgentModel):
        individual_class = Favoured

    scenario = dates(0, years=300, rate=0.2, capacity=200)
    date = evosim.compare(evosim.run(scenario, engine=Faulty)).traits["switch_date"]
    assert date.verdict == "differs"
    assert date.gap.unexplained == pytest.approx(0.5, abs=date.gap.high - date.gap.low)


def is_explained(gap):
    return abs(gap.unexplained) <= 0.005 or gap.low <= 0 <= gap.high


@pytest.mark.slow
def test_even_fathers_gap_is_explained():
    # 0.5016 is the ESS of a matrix with half an allele's own young, and half the residents' mean.
    for case in evosim.compare(evosim.run(shipped("effort_fathers"))).cases:
        gap = case.result.traits["effort"].gap
        mating = {"fecundity": 0, "even": 0.5016 - 0.5637}[case.parameters["genetics.fathers"]]
        assert gap.mating == pytest.approx(mating, abs=2e-4) and is_explained(gap)


@pytest.mark.slow
def test_the_largest_seed_banks_gap_is_explained_at_any_mutation_rate():
    scenario = shipped(
        "seed_bank_drift", sweep__cases=None, life_cycle__capacity__values=[1e4, 400]
    )
    for case in evosim.compare(evosim.run(scenario)).cases:
        assert is_explained(case.result.traits[H].gap)
