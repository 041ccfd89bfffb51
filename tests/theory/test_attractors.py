"""Where the answer depends on the founders: their number, their stages and their values."""

import numpy as np
import pytest
from builders import discrete, evolving, normal, own, seed_bank

import evosim
from evosim.theory import questions

H = "hatching_fraction"


def greedy(size, seeds=6):
    return own("awkward.py:Allee", {"greed": evolving(0.1)}, size=size, gain=3, seeds=seeds)


@pytest.mark.parametrize(("size", "founders_reach"), [(100, 0), (5, None)])
def test_an_ess_that_needs_numbers_is_no_extinction(size, founders_reach):
    """(1 − g) exp(3g) is greatest at 2/3. Five founders find too few mates."""
    prediction = evosim.ess(greedy(size))
    assert prediction.traits["greed"] == pytest.approx(2 / 3, abs=1e-5)
    assert prediction.founders_reach == founders_reach
    assert any("These founders die out" in note for note in prediction.notes) == (size == 5)


def test_evolution_can_lead_to_extinction_at_every_density():
    """At 2/3, the most that 4 seeds give is 4/3 × 0.577, at 316 individuals."""
    assert evosim.ess(greedy(1000, seeds=4)).outcome == "extinction"


def test_a_plot_shows_the_residents_that_last_at_some_density():
    plot = evosim.pip(greedy(5), size=11)
    assert (~np.isnan(plot.rates[0])).tolist() == (6 * (1 - plot.x) * 0.577 > 1).tolist()


@pytest.mark.parametrize(("size", "founders_reach"), [(500, 0), (8000, 1)])
def test_each_stable_density_has_its_ess(size, founders_reach):
    prediction = evosim.ess(own("awkward.py:Budworm", {"x": evolving(0.5)}, size=size))
    # 0.5 (1 − u / 10)(1 + u²) = u. The middle root is unstable.
    low, _, high = np.sort(np.roots([-0.05, 0.5, -1.05, 0.5]))
    assert (prediction.outcome, prediction.founders_reach) == ("alternatives", founders_reach)
    for one, thousands in zip(prediction.types, (low, high), strict=True):
        assert one.traits["x"] == pytest.approx(thousands / (thousands + 3), abs=1e-5)
        assert one.summary.mean_population_size == pytest.approx(1000 * thousands, rel=1e-5)
    assert any("more than one stable density" in note for note in prediction.notes)


@pytest.mark.parametrize(
    ("noise", "flips"), [(0.03, False), pytest.param(0.12, True, marks=pytest.mark.slow)]
)
def test_a_population_that_flips_between_densities_is_named(noise, flips):
    scenario = own("awkward.py:Budworm", {"x": evolving(0.5)}, size=500, weather=normal(0, noise))
    assert any("flips between densities" in note for note in evosim.ess(scenario).notes) == flips


@pytest.mark.parametrize(("values", "reached"), [((0.8, 0.9), 1), ((0.1, 0.9), None)])
def test_founder_types_decide_the_alternative_and_not_initial(values, reached):
    """Aggression pays above a mean of a half, and costs below it."""
    trait = {"aggression": evolving(0.2) | {"bounds": [0, 1]}}
    game = own("textbook.py:Contest", trait, origin=0, unit=1, gain=-0.5, rivalry=-1, cost=0)
    game["population"]["types"] = [{"name": str(x), "share": 0.5, "aggression": x} for x in values]
    prediction = evosim.ess(game)
    assert [one.traits["aggression"] for one in prediction.types] == [0, 1]
    assert prediction.founders_reach == reached


def test_a_biennial_keeps_its_founders_year_class():
    """10 × 0.5 / (1 + N / 1000) = 1 gives 4,000 plants in one year, from 8,000 rosettes."""
    (ess,) = evosim.ess(own("awkward.py:Biennial", {"date": evolving(0.5)}, best_date=0.3)).types
    assert ess.summary.mean_population_size == pytest.approx(6000)


@pytest.mark.parametrize("years", [[0.2, 0.8], [0.2, 0.8] * 11])
def test_a_year_class_meets_only_its_own_years(tmp_path, years):
    (file := tmp_path / "dates.csv").write_text("\n".join(["best", *map(str, years)]))
    dates = {"distribution": "data", "file": str(file), "column": "best", "order": "sequence"}
    prediction = evosim.ess(own("awkward.py:Biennial", {"date": evolving(0.5)}, best_date=dates))
    assert prediction.traits["date"] == pytest.approx(0.8, abs=1e-5)


@pytest.mark.slow
def test_a_stage_that_is_never_occupied_is_named():
    traits = {"date": evolving(0.5), "relic_survival": evolving(0.5)}
    prediction = evosim.ess(own("awkward.py:Biennial", traits, best_date=0.3))
    assert prediction.outcome == "unresolved"
    assert 'Stage "relic" is never occupied' in prediction.notes[0]


@pytest.mark.slow
def test_every_singular_point_listed_has_no_gradient():
    traits = {name: evolving(0.5) for name in ("after_dry", "after_wet", "when_old")}
    scenario = own("awkward.py:ParentsYear", traits, seeds=discrete([20, 0.5]))
    scenario["environment"] = {"autocorrelation": 0.5}
    points = evosim.ess(scenario).singular_points
    assert points
    for point, name in ((point.traits, name) for point in points for name in traits):
        if 0 < point[name] < 1:
            mutant = point | {name: point[name] + 1e-4}
            rate = evosim.invade(
                scenario, resident=point, mutant=mutant, theory_only=True
            ).predicted
            assert abs(rate.growth_rate) < 4 * rate.standard_error


def founder_types(values, ploidy=1):
    scenario = seed_bank("saturated", 0.8, capacity=discrete([20000, 800]))
    scenario["traits"][H] = {"initial": 0.5}
    scenario["population"]["types"] = [{"name": str(h), "share": 0.5, H: h} for h in values]
    return evosim.load(scenario | {"genetics": {"ploidy": ploidy}})


@pytest.mark.parametrize(
    ("values", "ploidy", "expected"),
    [((0.4, 0.45), 1, 0.4), ((0.6, 0.9), 2, 0.6), ((0.2, 0.9), 2, 0.4166)],
)
def test_a_run_is_predicted_among_its_founders_values(values, ploidy, expected):
    """The ESS is 0.4166. Clones have only the founders' values; diploids also those between."""
    scenario = founder_types(values, ploidy)
    (question,) = questions.for_run(scenario)
    assert questions.answer(question).traits[H] == pytest.approx(expected, abs=0.004)
    assert evosim.ess(scenario).traits[H] == pytest.approx(0.4166, abs=0.004)
