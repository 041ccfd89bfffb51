"""The singular point for a rare allele, against conditions derived for each mating system."""

import numpy as np
import pytest
from builders import diapause, evolving, normal, own, shipped
from scipy.optimize import brentq, minimize_scalar

import evosim


def efforts(**genetics):
    scenario = shipped("effort_fathers", sweep={})
    return evosim.load(scenario, overrides={f"genetics.{k}": v for k, v in genetics.items()})


def effort_for_an_allele(selfing):
    """Where a carrier's lifetime copies, as mother and as one of equal fathers, are stationary."""

    def lifetime(e):
        """Young before density, and years lived."""
        adult_years = 0.6 * (1 - e**6) / (1 - 0.85 * (1 - e**6))
        return np.array([e * (4 + 10 * adult_years), 1 + adult_years])

    def gradient(e):
        slopes = np.log(lifetime(e + 1e-6) / lifetime(e - 1e-6))
        return slopes @ [1 + selfing, 1 - selfing]

    return brentq(gradient, 0.2, 0.9)


@pytest.mark.parametrize(
    ("genetics", "expected"),
    [
        ({"fathers": "even"}, 0.5016),
        ({"fathers": "even", "sexes": "separate"}, effort_for_an_allele(0)),
        ({"fathers": "even", "selfing": 0.6}, effort_for_an_allele(0.6)),
        ({"fathers": "fecundity"}, effort_for_an_allele(1)),
    ],
)
def test_equal_fathers_favour_a_long_life(genetics, expected):
    prediction = evosim.ess(efforts(**genetics), alleles=True)
    assert prediction.traits["effort"] == pytest.approx(expected, abs=1e-4)


def test_non_heritable_variation_moves_the_best_genotype():
    """The genotype with the most seedlings, on average over its phenotypes, wins."""
    trait = evolving(2) | {"environmental_sd": 0.4, "bounds": [-9, 9]}
    seeds = own(
        "textbook.py:SeedSize", {"mass": trait}, origin=0, unit=1, resources=40, steepness=4
    )
    normals = np.linspace(-6, 6, 2001)

    def seedlings(genotype):
        mass = (genotype + 0.4 * normals).clip(min=0)
        return np.exp(-(normals**2) / 2) @ (mass**3 / (1 + mass**4))

    best = minimize_scalar(lambda genotype: -seedlings(genotype), bounds=(0.5, 3)).x
    assert abs(best - 3**0.25) > 0.1
    assert evosim.ess(seeds, alleles=True).traits["mass"] == pytest.approx(best, abs=0.002)


def test_deviations_across_a_jump_are_not_averaged():
    trait = evolving(200) | {"environmental_sd": 10, "bounds": [0, 365]}
    frost = own("awkward.py:Frost", {"date": trait}, frost=251.3, spared=0.3)
    prediction = evosim.ess(frost, alleles=True)
    assert prediction.outcome == "unresolved"
    assert "too sharply within the environmental_sd of date" in prediction.notes[0]


def test_interbreeding_types_are_no_coalition():
    scenario = diapause(normal(0, 1.55)) | {"genetics": {"ploidy": 2}}
    prediction = evosim.ess(scenario, alleles=True, standard_error=0.02)
    assert (prediction.outcome, prediction.types) == ("unresolved", [])
    assert "variation is kept" in prediction.notes[0]
    assert not prediction.singular_points[0].globally_uninvadable
