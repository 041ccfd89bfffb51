"""Reproductive effort against Benton and Grant (1999), and against formulas."""

import csv
import math

import numpy as np
import pytest
from builders import discrete, effort, evolving
from scipy.optimize import minimize_scalar

import evosim
from evosim import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*clipped:evosim.EvosimWarning")

RATES = ["fecundity_1", "fecundity_2", "survival_1", "survival_2"]
HISTORY_3, HISTORY_5, HISTORY_13 = (0.5, 5, 0.5, 0.75), (4, 10, 0.6, 0.85), (4, 10, 0.3, 0.3)


def predicted_effort(scenario):
    prediction = evosim.ess(scenario)
    assert prediction.outcome == "ess", prediction
    return prediction.traits["effort"]


@pytest.mark.parametrize("number", range(31))
def test_table_1(shared, number):
    rows = list(csv.DictReader(shared("reference/benton_grant_table1.csv").read_text().split()))
    assert len(rows) == 31
    row = rows[number]
    scenario = effort([float(row[rate]) for rate in RATES], density_acts_on=row["density_acts_on"])
    assert predicted_effort(scenario) == pytest.approx(float(row["exact_ess"]), abs=0.002)


def varying(means, cv, pattern, **parameters):
    """`pattern` is the correlation between fecundities, between survivals, and across the two."""
    f, s, x = pattern
    rates = [{"distribution": "two_point", "mean": mean, "cv": cv} for mean in means]
    correlation = [[1, f, x, x], [f, 1, x, x], [x, x, 1, s], [x, x, s, 1]]
    environment = {"parameters": RATES, "correlation": correlation}
    return effort(rates, **parameters) | {"environment": environment}


@pytest.mark.parametrize(
    ("pattern", "cv", "expected"),
    [
        ((1, 1, 1), 0.5, 0.6422),
        ((1, 1, 1), 0.9, 0.7672),
        ((0, 0, 0), 0.5, 0.640),
        ((0, 0, 0), 0.9, 0.7103),
        ((1, 1, -1), 0.5, 0.6469),
        ((1, 1, -1), 0.9, 0.7034),
        ((1, 1, 0), 0.5, 0.6411),
        ((1, 1, 0), 0.9, 0.7206),
    ],
)
def test_varying_rates_with_density_on_fecundity(pattern, cv, expected):
    assert predicted_effort(varying(HISTORY_5, cv, pattern)) == pytest.approx(expected, abs=0.01)


def test_varying_rates_with_density_on_survival():
    scenario = varying(HISTORY_3, 0.5, (1, 1, 1), density_acts_on="survival")
    assert predicted_effort(scenario) == pytest.approx(0.7385, abs=0.01)


def test_constant_rates_at_the_capped_means():
    capped = (4, 10, 0.6, (0.85 * 0.5 + 1) / 2)
    assert predicted_effort(effort(capped)) == pytest.approx(0.633, abs=0.01)


def test_life_history_13_has_two_late_efforts():
    traits = {"effort_1": {"initial": 0.5}, "effort_2": evolving(0.5)}
    prediction = evosim.ess(effort(HISTORY_13) | {"traits": traits})
    assert (prediction.outcome, prediction.traits) == ("alternatives", None)
    late = sorted(one.traits["effort_2"] for one in prediction.types)
    assert late == pytest.approx([0.88, 1], abs=0.01)
    assert sorted(one.alternative for one in prediction.types) == [0, 1]
    assert [(one.traits["effort_1"], one.share) for one in prediction.types] == [(0.5, 1)] * 2


@pytest.mark.parametrize(("rates", "spent"), [(HISTORY_5, 0.56), (HISTORY_3, 0.8)])
def test_summaries_match_the_two_by_two_matrix(rates, spent):
    b1, b2 = np.multiply(rates[:2], spent)
    p1, p2 = np.multiply(rates[2:], 1 - spent**6)
    growth = (b1 + p2 + math.sqrt((b1 - p2) ** 2 + 4 * b2 * p1)) / 2
    lifetime_young = b1 + p1 * b2 / (1 - p2)
    ages = np.arange(2, 500)
    parents_age = b1 / growth + (ages * p1 * p2 ** (ages - 2) * b2 / growth**ages).sum()

    summary = evosim.summarise(effort(rates), {"effort": spent})
    found = (summary.lambda_, summary.R0, summary.generation_time)
    assert found == pytest.approx((growth, lifetime_young, parents_age))
    # At equilibrium, R0 exp(−βN) = 1.
    assert summary.mean_population_size == pytest.approx(math.log(lifetime_young) / 1e-3)


def best_effort(years):
    """With two like stages and no density, the ESS maximises the mean log of one number."""

    def decline(spent):
        return -sum(
            chance * math.log(fecundity * spent + 0.9 * (1 - spent**trade_off))
            for chance, fecundity, trade_off in years
        )

    return minimize_scalar(decline, bounds=(0, 0.999), method="bounded").x


def test_a_varying_trade_off():
    scenario = effort((1.5, 1.5, 0.9, 0.9), density="none", trade_off=discrete([1.2, 10]))
    expected = best_effort([(0.5, 1.5, 1.2), (0.5, 1.5, 10)])
    assert abs(expected - best_effort([(1, 1.5, 5.6)])) > 0.03
    assert predicted_effort(scenario) == pytest.approx(expected, abs=0.005)


def test_catastrophes():
    failing = {"distribution": "catastrophe", "usual": 3, "value": 0, "probability": 0.3}
    scenario = effort((failing, failing, 0.9, 0.9), density="none")
    scenario["environment"] = {"parameters": RATES[:2], "correlation": [[1, 1], [1, 1]]}
    expected = best_effort([(0.7, 3, 6), (0.3, 0, 6)])
    assert abs(expected - best_effort([(1, 2.1, 6)])) > 0.03
    assert predicted_effort(scenario) == pytest.approx(expected, abs=0.005)


def test_one_effort_and_efforts_by_stage_are_refused_together():
    traits = {"effort": evolving(0.5), "effort_1": evolving(0.5)}
    with pytest.raises(InputError, match="Give effort alone, or effort_1 and effort_2"):
        evosim.load(effort() | {"traits": traits})


def test_one_stage_effort_needs_the_other():
    with pytest.raises(InputError, match="effort_2"):
        evosim.load(effort() | {"traits": {"effort_1": evolving(0.5)}})


def test_a_missing_parameter_is_named_with_the_others():
    scenario = effort()
    del scenario["life_cycle"]["trade_off"]
    with pytest.raises(InputError, match="trade_off") as refusal:
        evosim.load(scenario)
    assert all(rate in str(refusal.value) for rate in RATES)


def test_an_unknown_trait_is_named_with_the_choices():
    scenario = effort()
    scenario["traits"]["switch_date"] = evolving(0)
    with pytest.raises(InputError, match=r"switch_date.*effort, effort_1.*effort_2"):
        evosim.load(scenario)


def test_a_resident_that_dies_out_is_reported():
    # R0 is 0.01 (4 + 0.6 × 10 / 0.15) = 0.44.
    invasion = evosim.invade(
        effort(), resident={"effort": 0.01}, mutant={"effort": 0.5}, theory_only=True
    )
    assert (invasion.resident_fate, invasion.predicted) == ("extinction", None)
    assert "dies out" in invasion.notes[0]
    assert evosim.summarise(effort(), {"effort": 0.01}).mean_population_size is None


def test_no_effort_saves_a_hopeless_life_history():
    # R0 is at most 0.2 + 0.3 × 0.5 / 0.7.
    prediction = evosim.ess(effort((0.2, 0.5, 0.3, 0.3)))
    assert (prediction.outcome, prediction.types) == ("extinction", [])
