"""The search where fitness is very flat, very narrow, kinked or exactly symmetrical."""

from pathlib import Path

import numpy as np
import pytest
from builders import diapause, discrete, effort, evolving, normal, shipped
from scipy.optimize import minimize_scalar

import evosim

Z, H = "switch_date", "hatching_fraction"
PEAKS = f"{(Path(__file__).parents[1] / 'own' / 'landscapes.py').as_posix()}:Peaks"


def peaks(trait, **parameters):
    return {
        "years": 10,
        "life_cycle": {"kind": PEAKS} | parameters,
        "population": {"size": 1000},
        "traits": {"x": trait},
    }


@pytest.mark.parametrize(
    ("initial", "best", "width"), [(2000, 2003, 10), (0.001, 0.002, 0.002), (0, 300, 400)]
)
def test_a_peak_is_found_at_any_scale(initial, best, width):
    prediction = evosim.ess(peaks(evolving(initial), best=best, width=width))
    assert prediction.outcome == "ess"
    assert prediction.traits["x"] == pytest.approx(best, abs=width / 1000)
    # At equilibrium, 5 / (1 + N / 1000) = 1.
    assert prediction.types[0].summary.mean_population_size == pytest.approx(4000, rel=1e-3)


def test_an_ess_beyond_the_scan_is_among_the_singular_points():
    prediction = evosim.ess(peaks(evolving(0.5), best=0.5, width=0.3, other=4, other_height=6))
    found = {round(p.traits["x"], 3): p.globally_uninvadable for p in prediction.singular_points}
    assert found == {0.5: False, 4: True}


def test_each_kink_between_two_peaks_is_a_repeller():
    trait = evolving(1) | {"bounds": [0.2, 5.8]}
    prediction = evosim.ess(peaks(trait, best=2.5, width=20, ripple=1))
    assert prediction.traits["x"] == pytest.approx(2.5, abs=1e-3)
    repellers = [p.traits["x"] for p in prediction.singular_points if not p.convergence_stable]
    assert repellers == pytest.approx([1, 2, 3, 4, 5], abs=0.01)


def two_efforts(rates):
    traits = {"effort_1": evolving(0.5), "effort_2": evolving(0.5)}
    return effort(rates, density="beverton_holt") | {"traits": traits}


@pytest.mark.parametrize("early", [0, 4])
def test_two_efforts_maximise_lifetime_young_at_one_singular_point(early):
    """At an equilibrium with density on fecundity, the ESS maximises R0."""
    prediction = evosim.ess(two_efforts((early, 10, 0.3, 0.6)))
    late = minimize_scalar(lambda e: -10 * e / (1 - 0.6 * (1 - e**6)), bounds=(0, 1))
    first = (early / (6 * 0.3 * -late.fun)) ** (1 / 5)
    assert prediction.traits == pytest.approx({"effort_1": first, "effort_2": late.x}, abs=0.002)
    assert len(prediction.singular_points) == 1


def test_a_plateau_has_no_singular_points():
    prediction = evosim.ess(diapause(normal(0, 1), selection_strength=0), standard_error=0.01)
    assert (prediction.outcome, prediction.singular_points) == ("unresolved", [])
    assert f"Nothing selects on {Z}" in prediction.notes[0]


@pytest.mark.slow
def test_a_neutral_mixture_of_two_esss_is_no_coalition():
    """Crowding is set before the date is drawn, so mirror images grow alike among any residents."""
    scenario = diapause(discrete([-2, 2]), selection="hard", capacity_slope=0)
    prediction = evosim.ess(scenario | {"seed": 1})
    assert prediction.outcome == "alternatives"
    assert sorted(one.traits[Z] for one in prediction.types) == pytest.approx([-2, 2], abs=0.01)


def test_a_fraction_of_an_individual_is_no_resident():
    # With the fish on day 50, the mean w of day 110 is 1.3e-5: 0.03 young a year in all.
    scenario = shipped("copepod_rescue")
    invasion = evosim.invade(scenario, resident={Z: 110}, mutant={Z: 100}, theory_only=True)
    assert (invasion.resident_fate, invasion.predicted) == ("extinction", None)
    plot = evosim.pip(shipped("copepod_rescue", life_cycle__capacity=0.01), size=5)
    assert np.isnan(plot.rates).all()
    assert "less than one individual" in plot.prediction.notes[0]


def test_a_plot_of_one_trait_owns_up_to_a_coalition_in_two():
    plot = evosim.pip(diapause(normal(0, 1.55)), traits=[Z], size=2)
    assert H in plot.held
    assert "the outcome is coalition" in plot.prediction.notes[-1]
