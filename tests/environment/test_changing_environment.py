"""Schedules, the lag behind a moving ESS, and predictions from observed years."""

import math

import numpy as np
import pytest
from builders import discrete, normal, seed_bank
from scipy import stats

import evosim
from evosim import InputError

H = "hatching_fraction"
# The schedule from `ramp` is this far along in years 0 to 59.
PROGRESS = np.array([0] * 10 + [step / 40 for step in range(40)] + [1] * 10)


def ramp(start, end):
    return {"years": [10, 50], "values": [start, end]}


def yields(seeds, deviate, first_year=0, count=60):
    """Each year's yield, if every year lies `deviate` standard deviations above the mean."""
    environment = evosim.load(seed_bank("none", 0.9, seeds)).parts.environment
    normals = np.full((count, len(environment.sources)), float(deviate))
    table = environment.table(normals, first_year=first_year)
    return table[:, list(environment.ranges).index("yield")]


@pytest.mark.parametrize(
    ("seeds", "expected"),
    [
        (ramp(2, 10), 2 + 8 * PROGRESS),
        (normal(ramp(20, 30), 2), 20 + 10 * PROGRESS + 1.5 * 2),
        (normal(20, ramp(0, 2)), 20 + 1.5 * 2 * PROGRESS),
        (normal(ramp(30, 20), ramp(1, 2)), 30 - 10 * PROGRESS + 1.5 * (1 + PROGRESS)),
        (discrete([1, ramp(2, 10)]), 2 + 8 * PROGRESS),
    ],
    ids=["constant", "mean", "sd", "mean and sd", "listed value"],
)
def test_a_schedule_is_linear_between_its_points_and_constant_outside(seeds, expected):
    assert yields(seeds, 1.5) == pytest.approx(expected)
    for first in (9, 10, 11, 30, 50, 55):
        assert yields(seeds, 1.5, first, 5) == pytest.approx(expected[first : first + 5])


def test_a_schedule_can_turn_back():
    seeds = {"years": [1, 3, 7], "values": [2, 6, 4]}
    assert yields(seeds, 0, count=9) == pytest.approx([2, 2, 4, 6, 5.5, 5, 4.5, 4, 4])


@pytest.mark.parametrize(
    ("seeds", "message"),
    [
        ({"years": [0, 10], "values": [1]}, "one value for each"),
        ({"years": [10, 10], "values": [1, 2]}, "later than the one before"),
        ({"years": [10, 5], "values": [1, 2]}, "later than the one before"),
        ({"years": [], "values": []}, r"yield\.years"),
        ({"years": [-1, 5], "values": [1, 2]}, r"yield\.years"),
        ({"years": [0.5, 5], "values": [1, 2]}, r"yield\.years"),
        ({"years": [0, 5]}, r"yield\.values"),
        ({"year": [0, 5], "values": [1, 2]}, "years"),
        (ramp(1, "many"), r"yield\.values"),
        (ramp(1, math.nan), r"yield\.values"),
        (ramp(1, -1), r"yield.*-1"),
        (normal(20, ramp(1, -1)), r"yield\.sd.*-1"),
    ],
)
def test_bad_schedules_are_refused(seeds, message):
    with pytest.raises(InputError, match=message):
        evosim.load(seed_bank("none", 0.9, seeds))


def cohen(good_years):
    """The ESS when a year gives 50 seeds or none, and dormant survival is 0.9."""
    return (good_years * 50 - 0.9) / (50 - 0.9)


def improving():
    """Good years go from 50% to 90%."""
    seeds = {"distribution": "catastrophe", "usual": 50, "value": 0, "probability": ramp(0.5, 0.1)}
    return seed_bank("none", 0.9, seeds) | {"years": 60}


@pytest.mark.parametrize(("year", "good_years"), [(0, 0.5), (20, 0.6), (50, 0.9), (1000, 0.9)])
def test_the_ess_of_a_given_year(year, good_years):
    prediction = evosim.ess(improving(), year=year)
    assert prediction.year == year
    assert prediction.traits[H] == pytest.approx(cohen(good_years), abs=1e-5)


def test_the_ess_is_of_the_last_year_by_default():
    prediction = evosim.ess(improving() | {"years": 30})
    assert prediction.year == 30
    assert prediction.traits[H] == pytest.approx(cohen(0.7), abs=1e-5)


@pytest.mark.parametrize("year", [-1, 2.5])
def test_a_bad_year_is_refused(year):
    with pytest.raises(InputError, match="year"):
        evosim.ess(improving(), year=year)


def test_the_lag_of_a_population_that_cannot_follow():
    scenario = improving() | {"replicates": 3}
    scenario["traits"][H] = {"initial": 0.2, "mutation_rate": 0.01, "mutation_sd": 1e-9}
    comparison = evosim.compare(evosim.run(scenario, seed=1))
    lag = comparison.traits[H].lag
    assert comparison.extinction_years == []
    assert lag.mean == pytest.approx(cohen(0.5 + 0.4 * PROGRESS[11:51]).mean() - 0.2, abs=1e-4)
    assert lag.final == pytest.approx(cohen(0.9) - 0.2, abs=1e-4)


def test_the_years_of_extinction():
    # Year 20 gives no seeds and none survives in the soil, so the census of year 21 is empty.
    scenario = seed_bank("none", 0, {"years": [19, 20], "values": [4, 0]}) | {"replicates": 3}
    comparison = evosim.compare(evosim.run(scenario, seed=1))
    assert (comparison.verdict, comparison.extinction_years) == ("extinct", [21, 21, 21])
    assert comparison.traits[H].lag.final is None


def observed(folder, rows):
    """Good in 60% of the years."""
    path = folder / f"{rows}.csv"
    path.write_text("seeds\n" + "50\n0\n50\n0\n50\n" * (rows // 5))
    return seed_bank("none", 0.9, {"distribution": "data", "file": str(path), "column": "seeds"})


@pytest.mark.slow
def test_the_bootstrap_interval_covers_the_estimate_and_shrinks_with_more_rows(tmp_path):
    few, many = (
        evosim.ess(observed(tmp_path, rows), bootstrap=16).bootstrap.traits[H] for rows in (25, 900)
    )
    assert few["low"] < cohen(0.6) < few["high"]
    assert many["low"] < cohen(0.6) < many["high"]
    # It should be about a sixth as wide.
    assert many["high"] - many["low"] < (few["high"] - few["low"]) / 2


@pytest.mark.slow
def test_the_bootstrap_interval_is_the_binomial_one(tmp_path):
    resamples, widths = 100, []
    for rows in (25, 400):
        prediction = evosim.ess(observed(tmp_path, rows), bootstrap=resamples)
        interval = prediction.bootstrap.traits[H]
        assert prediction.bootstrap.outcomes == {"ess": resamples}
        assert prediction.traits[H] == pytest.approx(cohen(0.6), abs=1e-5)
        assert interval["low"] < prediction.traits[H] < interval["high"]
        # Of 100 draws, the 2.5% point is the third or fourth least. Its rank is beta distributed.
        ranks = np.array([stats.beta.ppf(1e-4, 3, 98), stats.beta.isf(1e-4, 4, 97)])
        for end, levels in (("low", ranks), ("high", 1 - ranks[::-1])):
            least, most = cohen(stats.binom.ppf(levels, rows, 0.6) / rows)
            assert least - 1e-4 < interval[end] < most + 1e-4
        widths.append(interval["high"] - interval["low"])
    # Sixteen times the rows give about a quarter of the width.
    assert widths[1] < widths[0] / 2


def test_the_bootstrap_needs_data():
    with pytest.raises(InputError, match="no rows to resample"):
        evosim.ess(improving(), bootstrap=10)


@pytest.mark.parametrize("resamples", [0, 1, 2.5])
def test_the_bootstrap_needs_several_resamples(tmp_path, resamples):
    with pytest.raises(InputError, match="bootstrap"):
        evosim.ess(observed(tmp_path, 10), bootstrap=resamples)


@pytest.mark.slow
def test_a_jagged_gradient_gives_every_alternative(shared):
    """The expected values are from a scan of invasion rates made apart from evosim.

    The last lies just beside an attractor, 0.319, that can be invaded. The gradient also falls
    through 0 between 0.299 and 0.303, by so little that chaos can hide it.
    """
    seeds = {
        "distribution": "data",
        "file": str(shared("data/clarkia_yearly.csv")),
        "column": "seeds_per_seedling",
        "where": {"site": "BG"},
        "order": "sequence",
    }
    prediction = evosim.ess(seed_bank("usher_sudden", 0.7, seeds, crowding=1e-3))
    assert prediction.outcome == "alternatives"
    found = sorted(one.traits[H] for one in prediction.types)
    plain = [value for value in found if not 0.299 < value < 0.303]
    assert plain == pytest.approx([0.2540, 0.2766, 0.3253], abs=0.002)
    # Founders at 0.5 come down to the first.
    assert prediction.types[prediction.founders_reach].traits[H] == found[-1]
