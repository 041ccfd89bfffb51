"""Whole runs of the shipped scenarios end where the theory says."""

import pytest
from builders import shipped

import evosim

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*clipped")]


@pytest.mark.parametrize(
    ("name", "ploidy"), [("effort", 1), ("perennial", 1), ("perennial", 2)], ids=str
)
def test_evolution_finds_the_ess(name, ploidy):
    assert evosim.compare(evosim.run(shipped(name, genetics__ploidy=ploidy))).verdict == "agrees"


def test_copepods_split_into_the_two_types():
    comparison = evosim.compare(evosim.run(shipped("copepod")))
    assert (comparison.verdict, len(comparison.clusters)) == ("agrees", 2)
    assert comparison.correlations["switch_date"]["hatching_fraction"] < -0.8


def test_recombination_breaks_the_copepods_coalition():
    comparison = evosim.compare(
        evosim.run(shipped("copepod", genetics__ploidy=2, genetics__loci=10))
    )
    assert comparison.verdict != "agrees"
    assert comparison.clusters_by_replicate == [1, 1, 1, 1]


def test_even_fathers_lower_the_effort():
    # 0.5016 is the ESS of a matrix with half an allele's own young, and half the residents' mean.
    for case in evosim.compare(evosim.run(shipped("effort_fathers"))).cases:
        expected = {"fecundity": 0.5637, "even": 0.5016}[case.parameters["genetics.fathers"]]
        assert case.result.traits["effort"].evolved == pytest.approx(expected, abs=0.02)
