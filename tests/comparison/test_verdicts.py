"""The rules of a verdict, on made-up trajectories."""

import numpy as np
import pytest
from scipy import stats

from evosim.comparison.verdicts import Interval, judge, last_half, late_trend, overall

STILL, MOVING = Interval(0, -0.004, 0.004), Interval(0.02, 0.01, 0.03)


def test_the_interval_is_students():
    values = np.array([0.3, 0.5, 0.45, 0.2])
    interval = Interval.across(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert (interval.low, interval.high) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("evolved", "predicted", "change", "verdict"),
    [
        (Interval(None), None, STILL, "extinct"),
        (Interval(0.5), 0.5, STILL, "inconclusive"),
        (Interval(0.5, 0.49, 0.51), None, MOVING, "inconclusive"),
        (Interval(0.5, 0.49, 0.51), 0.5, MOVING, "agrees"),
        (Interval(0.6, 0.59, 0.61), 0.5, MOVING, "still evolving"),
        (Interval(0.6, 0.59, 0.61), 0.5, STILL, "differs"),
        (Interval(0.4, 0.39, 0.41), 0.5, Interval(None), "inconclusive"),
        (Interval(0.5, 0.47, 0.53), 0.5, STILL, "inconclusive"),
        (Interval(0.52, 0.51, 0.53), 0.5, STILL, "inconclusive"),
    ],
)
def test_the_first_matching_rule_wins(evolved, predicted, change, verdict):
    found, advice = judge(evolved, predicted, change, 0.02)
    assert found == verdict
    assert bool(advice) == (verdict in ("inconclusive", "still evolving"))


def test_differs_comes_with_a_doubt_if_another_run_could_move_it_by_the_tolerance():
    verdict, advice = judge(Interval(1.1, 1, 1.2), 2.1, Interval(0.06, -0.04, 0.16), 0.25)
    assert verdict == "differs" and "Run more years" in advice


def test_halves_and_quarters():
    years = np.arange(9)
    assert years[last_half(years)].tolist() == [5, 6, 7, 8]
    assert late_trend(years, np.array([years, 3 * years])).mean == 4
    assert late_trend(np.array([0, 8]), np.ones((2, 2))).mean is None


def test_all_traits_must_agree():
    assert overall(["agrees", "agrees"]) == "agrees"
    assert overall(["agrees", "inconclusive"]) == "inconclusive"
    assert overall(["differs", "still evolving"]) == "still evolving"
