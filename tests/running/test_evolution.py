"""Whole runs of the shipped scenarios end where the theory says."""

import pytest
from builders import shipped

import evosim

pytestmark = pytest.mark.filterwarnings("ignore:.*clipped")
DATE, H = "switch_date", "hatching_fraction"


def test_the_main_example_evolves_to_its_ess():
    # From 0.9. The mean of its eight replicates has a standard error of about 0.003.
    comparison = evosim.compare(evosim.run(shipped("bet_hedging")))
    assert comparison.verdict == "agrees"
    assert comparison.traits[H].evolved == pytest.approx(0.4166, abs=4 * 0.003)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ploidy"), [("effort", 1), ("perennial", 1), ("perennial", 2)], ids=str
)
def test_evolution_finds_the_ess(name, ploidy):
    assert evosim.compare(evosim.run(shipped(name, genetics__ploidy=ploidy))).verdict == "agrees"


@pytest.mark.slow
def test_copepods_split_into_the_two_types():
    comparison = evosim.compare(evosim.run(shipped("copepod")))
    assert (comparison.verdict, len(comparison.clusters)) == ("agrees", 2)
    assert comparison.prediction.outcome == "coalition"
    assert comparison.correlations[DATE][H] < -0.8
    # The reference's coalition. Between seeds, dates vary by 0.025, fractions by 0.01 and shares
    # by 0.025. Each tolerance is four times that, and room for mutants that blur the two types.
    early, late = sorted(comparison.clusters, key=lambda cluster: cluster.traits[DATE])
    assert [early.traits[DATE], late.traits[DATE]] == pytest.approx([0.046, 1.500], abs=0.15)
    assert [early.traits[H], late.traits[H]] == pytest.approx([0.720, 0.231], abs=0.06)
    assert early.share == pytest.approx(0.42, abs=0.12)


@pytest.mark.slow
def test_recombination_breaks_the_copepods_coalition():
    comparison = evosim.compare(
        evosim.run(shipped("copepod", genetics__ploidy=2, genetics__loci=10))
    )
    assert comparison.verdict != "agrees"
    assert comparison.clusters_by_replicate == [1, 1, 1, 1]


@pytest.mark.slow
def test_even_fathers_lower_the_effort():
    # 0.5016 is the ESS of a matrix with half an allele's own young, and half the residents' mean.
    for case in evosim.compare(evosim.run(shipped("effort_fathers"))).cases:
        expected = {"fecundity": 0.5637, "even": 0.5016}[case.parameters["genetics.fathers"]]
        assert case.result.traits["effort"].evolved == pytest.approx(expected, abs=0.02)
