"""The search gives the same answer in any unit, from any origin and within any bounds."""

import math

import numpy as np
import pytest
from builders import discrete, effort, evolving, normal, own
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import evosim

STANDARD = {"origin": 0, "unit": 1}


def within(initial, low, high):
    return evolving(initial) | {"bounds": [low, high]}


@pytest.mark.parametrize("highest", [1e3, 1e14])
def test_a_small_seed_is_found_in_a_range_of_many_orders_of_magnitude(highest):
    """Smith and Fretwell: m / (1 + m²) is greatest at m = 1, which here is 0.2."""
    traits = {"mass": within(0.5, 0.01, highest)}
    seeds = own("textbook.py:SeedSize", traits, origin=0, unit=0.2, resources=40, steepness=2)
    assert evosim.ess(seeds).traits["mass"] == pytest.approx(0.2, rel=1e-5)


def test_an_answer_far_beyond_the_founders_range_is_as_precise():
    traits = {"mass": within(1, 0, math.inf)}
    seeds = own("textbook.py:SeedSize", traits, origin=0, unit=1e5, resources=40, steepness=2)
    prediction = evosim.ess(seeds)
    assert prediction.traits["mass"] == pytest.approx(1e5, rel=1e-5)
    assert prediction.scales["mass"] > 1e4


@pytest.mark.slow
def test_selection_that_fades_without_end_has_no_ess():
    traits = {"mass": within(1, 0, math.inf)}
    prediction = evosim.ess(own("awkward.py:EverBigger", traits))
    assert (prediction.outcome, prediction.singular_points) == ("unresolved", [])


def test_a_sampled_answer_has_an_error_however_weak_selection_is():
    (ess,) = evosim.ess(lottery(within(0.8, -1, 1), normal(0.3, 0.2), 0.999999)).types
    assert 0 < ess.standard_error["date"] < 0.001
    assert ess.traits["date"] == pytest.approx(0.3, abs=4 * ess.standard_error["date"])


@pytest.mark.slow
def test_extinction_is_in_doubt_where_nothing_alive_was_seen():
    scenario = own("textbook.py:Peaks", {"x": within(0, -1e9, 1e9)}, height_1=9, x_1=12345)
    assert "only a narrow window" in evosim.ess(scenario).notes[-1]


@pytest.mark.parametrize("initial", [0.5, 300])
def test_a_narrow_peak_near_a_bound_beats_a_broad_one(initial):
    traits = {"mass": within(initial, 0.01, 1000)}
    prediction = evosim.ess(own("awkward.py:TwoSeedSizes", traits, small=0.4, large=300))
    assert prediction.traits["mass"] == pytest.approx(0.4, rel=1e-5)
    (lower,) = (p for p in prediction.singular_points if abs(p.traits["mass"] - 300) < 0.01)
    assert lower.locally_uninvadable and not lower.globally_uninvadable
    assert any("only as far as mass = 300" in note for note in prediction.notes) == (initial == 300)


@pytest.mark.slow
def test_a_peak_in_a_corner_of_five_traits_is_found():
    traits = {name: evolving(0.5) for name in "abcde"}
    prediction = evosim.ess(own("awkward.py:FiveTraits", traits, width=0.15))
    assert [*prediction.traits.values()] == pytest.approx([0.85, 0.6, 0.35, 0.9, 0.1], abs=1e-4)
    assert prediction.search.optimiser == "differential evolution"
    assert prediction.search.ranges["a"] == [0, 1]


@pytest.mark.slow
def test_a_climb_goes_on_past_a_saddle():
    """A start with y = 0 stays there, between the peaks near y = ±2."""
    traits = {"x": within(1, -3, 3), "y": within(0, -3, 3)}
    peaks = {"height_1": 9, "y_1": -2, "height_2": 9, "y_2": 2}
    prediction = evosim.ess(own("textbook.py:Peaks", traits, **peaks))
    top = brentq(lambda y: 2 * math.tanh(2 * y) - y, 1, 3)
    assert prediction.outcome == "alternatives"
    assert [one.traits["y"] for one in prediction.types] in [
        pytest.approx([side * top, -side * top], abs=1e-5) for side in (1, -1)
    ]


def lottery(trait, best_date, survival=0.5, **scale):
    scale = STANDARD | scale
    return own(
        "textbook.py:Lottery",
        {"date": trait},
        best_date=best_date,
        adult_survival=survival,
        **scale,
    )


@pytest.mark.parametrize("bounds", [(100, 140), (0, 365), (-1e6, 1e6)])
def test_a_coalition_is_found_whatever_the_bounds(bounds):
    prediction = evosim.ess(lottery(within(120, *bounds), discrete([-2, 2]), origin=120, unit=2))
    assert prediction.outcome == "coalition"
    dates = [one.traits["date"] for one in prediction.types]
    assert dates == pytest.approx([116.03, 123.97], abs=0.01)


@pytest.mark.slow
def test_the_long_lived_form_a_coalition():
    """As survival nears 1, the types' variance makes up the dates' less the niche's."""
    scenario = lottery(within(0, -5, 5), normal(0, math.sqrt(1.1 / 0.995)), 0.995)
    prediction = evosim.ess(scenario)
    assert prediction.outcome == "coalition"
    for one, side in zip(prediction.types, (-1, 1), strict=True):
        error = 4 * one.standard_error["date"]
        assert one.traits["date"] == pytest.approx(side * math.sqrt(1.1 / 0.995 - 1), abs=error)


def test_the_nearly_immortal_settle():
    """With survival 1 − E⁶, lifetime young are 2E / E⁶, so less effort is always better."""
    assert evosim.ess(effort((1, 2, 1, 1))).traits == {"effort": 0}


@pytest.mark.parametrize("spared", [0, 0.3])
@pytest.mark.parametrize(
    "others", [{}, pytest.param({"height": evolving(0.6)}, marks=pytest.mark.slow)]
)
def test_the_edge_of_a_jump_is_found_and_named(spared, others):
    traits = {"date": within(100, 0, 365)} | others
    prediction = evosim.ess(own("awkward.py:Frost", traits, frost=251.3, spared=spared))
    assert 251.28 < prediction.traits["date"] <= 251.3
    assert prediction.traits.get("height", 0.3) == pytest.approx(0.3, abs=1e-3)
    assert 0 < prediction.types[0].standard_error["date"] < 0.02
    assert any("a kink or a jump at date = 251.3" in note for note in prediction.notes)


def test_a_peak_that_cannot_be_told_from_the_best_is_named():
    peaks = {"height_1": 9, "x_1": -4, "height_2": normal(9, 1), "x_2": 4}
    scenario = own("textbook.py:Peaks", {"x": within(0, -9, 9)}, **peaks)
    # The mean logarithms of the two heights are equal to within 1e-6.
    scenario["life_cycle"]["height_1"] = 9 * math.exp(-1 / 162 - 3 / 4 / 81**2 - 2.5 / 81**3)
    scenario["environment"] = {"autocorrelation": 0.3}
    assert any("cannot tell which is fitter" in note for note in evosim.ess(scenario).notes)


def model(kind, unit, origin, bounded, value):
    """A scenario with the trait in this unit and from this origin, and the trait's name."""
    name, initial, reach, parameters = {
        "SeedSize": ("mass", 3, (0.01, 500), {"resources": 40, "steepness": 1.5 + value}),
        "SeedBank": (
            "germination",
            0.8,
            (0, 1),
            {"seeds": discrete([9000, 300]), "seed_survival": 0.5 + value / 3, "shared": 1},
        ),
        "Lottery": ("date", 1, (-30, 50), {"best_date": normal(value, 0.7), "adult_survival": 0.5}),
        "Shading": (
            "height",
            0,
            (-3, 9),
            {"growth": normal(1.5, 0.2), "asymmetry": 0.2 + value / 2},
        ),
    }[kind]
    trait = {"initial": origin + unit * initial, "mutation_rate": 0.01, "mutation_sd": 0.02 * unit}
    if bounded or kind == "SeedBank":
        trait["bounds"] = [origin + unit * end for end in reach]
    return own(f"textbook.py:{kind}", {name: trait}, origin=origin, unit=unit, **parameters), name


@settings(max_examples=16, deadline=None)
@given(
    st.sampled_from(["SeedSize", "SeedBank", "Lottery", "Shading"]),
    st.sampled_from([(1e-6, 0), (1e6, 0), (1, 45_000)]),
    st.booleans(),
    st.floats(0, 1),
)
def test_no_prediction_depends_on_the_unit_or_the_origin(kind, scale, bounded, value):
    unit, origin = scale
    (plain, name), (other, _) = (
        model(kind, 1, 0, bounded, value),
        model(kind, *scale, bounded, value),
    )
    first, second = evosim.ess(plain), evosim.ess(other)
    assert (first.outcome, len(first.notes)) == (second.outcome, len(second.notes))

    def measures(prediction, unit, origin):
        places = [one.traits[name] for one in (*prediction.types, *prediction.singular_points)]
        spreads = [prediction.scales[name], *(one.standard_error[name] for one in prediction.types)]
        return np.array([*np.subtract(places, origin), *spreads]) / unit

    # The search stops within a tenth of a standard error.
    error = 0.2 * first.types[0].standard_error[name] + 1e-5
    assert measures(second, unit, origin) == pytest.approx(measures(first, 1, 0), abs=error)
