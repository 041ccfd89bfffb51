"""Drift in a bank whose seeds change stage, and mating between a year's generations."""

import numpy as np
import pytest
from extra_builders import layered_bank, load, pond

import evosim
from evosim.simulation.simulation import Simulation

pytestmark = pytest.mark.slow
H, DATE = "hatching_fraction", "switch_date"


@pytest.mark.parametrize("ploidy", [1, 2])
def test_a_bank_that_ages_and_sinks_loses_heterozygosity_at_the_right_rate(ploidy):
    # Two lineages meet only when both are in newborns, as each is in one year of T, the mean age
    # of parents. They then share one of the A parents. So the effective size is A T².
    capacity, replicates, hatching = 60, 2500, np.array([0.35, 0.55, 0])
    moves = np.array([[0, 0, 0], [0.7, 0.7, 0.2], [0.3, 0.3, 0.8]])
    lived = np.linalg.inv(np.eye(3) - moves * (1 - hatching) * [0.85, 0.6, 0.8])
    parents = capacity * hatching @ lived[:, 0]
    age = capacity * hatching @ lived @ lived[:, 0] / parents
    years, census = round(ploidy * parents * age**2), capacity * lived[:, 0]

    shares = dict(zip(("fresh", "older", "buried"), census / census.sum(), strict=True))
    scenario = load(
        layered_bank("saturated", None, capacity=capacity, buried_survival=0.8),
        population={"size": round(census.sum()), "stages": shares},
        genetics={"ploidy": ploidy},
        traits__hatching_fraction={"initial": 0.35, "allele_effect": 1e-9, "allele_frequency": 0.5},
    )
    frequency = np.empty((replicates, 2))
    for replicate in range(replicates):
        simulation = Simulation(scenario, seed=1, replicate=replicate, memory=1e9)
        for place, year in enumerate((0, years)):
            simulation.advance(year)
            frequency[replicate, place] = (simulation.genomes()[:, :ploidy] != 0).mean()
    first, last = (2 * frequency * (1 - frequency)).T
    # The loss, in units of the expected one. The formula leaves out terms of the order of 1/A.
    loss, error = np.log(first.mean() / last.mean()), last.std() / last.mean() / replicates**0.5
    assert error < 0.025
    assert loss == pytest.approx(1, abs=4 * error + 1 / parents)


@pytest.mark.parametrize(("generations", "left"), [("one", 1 / 2), ("two", (1 + 1 / 10) / 4)])
@pytest.mark.parametrize(("engine", "size"), [("compiled", 100_000), ("agents", 3000)])
def test_each_generation_of_the_pond_mates(generations, left, engine, size):
    # The founders are two pure lines. One mating halves their variance. A second halves the part
    # that is due to linkage disequilibrium, which is 9/10 of it among ten free loci.
    lines = [{"name": str(date), "share": 0.5, DATE: date} for date in (-20, 20)]
    scenario = load(
        pond(generations=generations, selection_strength=0, capacity=size, capacity_slope=0),
        years=1,
        population={"size": size, "types": lines},
        genetics={"ploidy": 2, "loci": 10},
        traits={DATE: {"initial": 0}, H: {"initial": 1}},
    )
    spread = evosim.run(scenario, engine=engine, workers=1).data.trait_sd.sel(trait=DATE)[0]
    # In each of two generations, a sample's variance has a relative error of at most √(2/n).
    assert float(spread[1] / spread[0]) ** 2 == pytest.approx(left, rel=4 * (4 / size) ** 0.5)
