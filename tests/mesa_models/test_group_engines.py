"""The compiled year against its slow twin, among patches and species.

A replicate has the same founders and weather in both, so the comparison is paired.
"""

from functools import cache

import numpy as np
import pytest
from builders import diapause, discrete, lognormal, normal, seed_bank
from extra_builders import gauge, load, marsh, trees
from group_builders import H, named
from scipy import stats
from test_engines import ALPHA, MEASURES

import evosim
from evosim.simulation.memory import counts_clones

D = "dispersal"
BY_GROUP = [
    f"{level}_{measure}"
    for level in ("patch", "species", "patch_species")
    for measure in ("size", "trait_mean", "trait_sd")
]
EMPTY = {"population.size": 0}
ONE_WAY = [[0.2, 0.8, 0], [0, 0, 1], [0, 0.1, 0.9]]
UNEVEN = {"competition": [[1, 0.2], [1.8, 0.7]], "synchrony": 0.5}


def starting(trait, *values):
    return [{f"traits.{trait}.initial": value} for value in values]


def bank(patches, **keys):
    annual = seed_bank("beverton_holt", 0.7, lognormal(4, 0.5), crowding=0.3)
    return annual | {"landscape": {"patches": patches, "dispersal_cost": 0.3} | keys}


def pair(document, *species):
    return document | {"community": {"species": named(*species)} | UNEVEN}


def cohen():
    patches = named({"population.ceiling": 8}, EMPTY | {"population.ceiling": 25}, {})
    document = seed_bank("none", 0.7, discrete([8, 0.5])) | {"population": {"ceiling": 15}}
    return document | {"landscape": {"patches": patches, "layout": "line"}}


def with_cue():
    document = bank(named({}, {"yield.mean": 8}, EMPTY))
    document["traits"] |= {f"{D}_per_crop": {"initial": 0.4}}
    return document | {"cues": {"crop": {"of": "yield", "correlation": 0.9}}}


def everything():
    patches = named({"species.b.population.size": 0}, {"seeds.mean": 2, "population.ceiling": 12})
    document = marsh(5) | {"landscape": {"patches": patches, "dispersal_cost": 0.2}}
    return pair(document, {}, {"room": 8, "traits.day.initial": 160})


GRADIENT = named(*starting(H, 0.9, 0.5, 0.2))
FEW = named({"population.size": 1}, *starting(H, 0.9), {"population.size": 2})
LIFE = diapause(normal(0, 0.3), capacity=discrete([25, 10]), selection_strength=4)
GROVE = trees(ground=2e6, water=100) | {"population": {"stages": {"sapling": 0.6, "tree": 0.4}}}
CASES = {
    "islands": bank(named({}, {"yield.mean": 9}, EMPTY)),
    "ring": bank(named({}, EMPTY, EMPTY, {"yield.mean": 9}), layout="ring"),
    "grid": bank(named({}, *[EMPTY] * 4, {"yield.mean": 9}), layout="grid"),
    "one way": bank(named({}, {}, EMPTY), destinations=ONE_WAY),
    "ceilings in a line": cohen(),
    "cue": with_cue(),
    "sums": pair(GROVE, {}, {"traits.crown.initial": 6e5, "seeds": 5}),
    "log weights": pair(LIFE, {}, {"traits.switch_date.initial": -0.2}),
    "log kernel": pair(gauge("lopsided", 1, "FaintGauge"), {}, {"width": 3, "traits.x.initial": 2}),
    "everything": everything(),
}
POLLINATED = {
    "pollen": (bank(GRADIENT, destinations=ONE_WAY, pollen=0.6), {"selfing": 0.3}),
    "pollen among islands": (bank(GRADIENT, pollen=0.5), {"fathers": "even"}),
    "separate sexes": (bank(FEW, layout="line", pollen=0.4), {"sexes": "separate"}),
}


def scenario_of(case, held_as, replicates, *, dispersing=True):
    """Founders differ in dispersal: as two types if they are counted, and else each in its own."""
    document, mating = POLLINATED.get(case) or (CASES[case], {})
    counted = held_as == "counts"
    keys = {"genetics": {"ploidy": 2 if held_as == "diploids" else 1} | mating}
    if "landscape" in document and dispersing:
        leaving = {"initial": 0.4, "mutation_rate": 0.1, "mutation_sd": 0.3}
        keys[f"traits.{D}"] = leaving | (
            {} if counted else {"initial_sd": 0.3, "environmental_sd": 0.1}
        )
        types = [{"name": str(value), "share": 0.5, D: value} for value in (0.1, 0.7)]
        keys |= {"population.types": types} if counted else {}
    if held_as == "haploids":
        keys[f"traits.{next(iter(document['traits']))}.environmental_sd"] = 0.05
    scenario = load(document, years=3, replicates=replicates, population__size=12, **keys)
    assert counts_clones(scenario) == counted
    return scenario


def measures(scenario, engine):
    """Replicates by measures, in the first year lived and the last."""
    data = evosim.run(scenario, engine=engine, workers=1).data.isel(year=[1, -1], genetics_year=-1)
    count, names = data.sizes["replicate"], [*MEASURES, *BY_GROUP]
    return np.hstack([data[name].values.reshape(count, -1) for name in names if name in data])


compiled_measures = cache(lambda scenario: measures(scenario, "compiled"))


def evidence(scenario, engine="agents"):
    """The least p-value for a difference in a measure's mean or spread, times their number."""
    first, second = compiled_measures(scenario), measures(scenario, engine)
    # The trait of a patch that is nearly always empty has too few values to test.
    known = np.isfinite(first + second).sum(axis=0) >= 20
    first, second = first[:, known], second[:, known]
    centre = np.nanmean([first, second], axis=(0, 1))
    gaps = np.hstack([first - second, np.abs(first - centre) - np.abs(second - centre)])
    # Single precision leaves differences that are no error.
    gaps = gaps[:, np.nanmax(np.abs(gaps), axis=0) > 1e-5 * np.tile(np.abs(centre) + 1e-2, 2)]
    return stats.ttest_1samp(gaps, 0, nan_policy="omit").pvalue.min() * gaps.shape[1]


@pytest.mark.parametrize(
    ("case", "held_as"), [("ceilings in a line", "counts"), ("pollen", "diploids")]
)
def test_engines_agree_quickly(case, held_as):
    assert evidence(scenario_of(case, held_as, 40)) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "held_as"),
    [(case, "counts") for case in ("ring", "one way", "ceilings in a line", "cue", "sums")]
    + [
        (case, "diploids")
        for case in ("islands", "grid", "ceilings in a line", "cue", "log weights")
    ]
    + [(case, "diploids") for case in POLLINATED]
    + [("one way", "haploids")],
)
def test_engines_agree(case, held_as):
    assert evidence(scenario_of(case, held_as, 150)) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "held_as"),
    [("log kernel", "diploids"), ("everything", "counts"), ("everything", "diploids")],
)
def test_engines_agree_under_a_kernel(case, held_as):
    assert evidence(scenario_of(case, held_as, 80)) > ALPHA


@pytest.mark.slow
def test_engines_agree_where_only_pollen_travels():
    assert evidence(scenario_of("separate sexes", "diploids", 150, dispersing=False)) > ALPHA


class FreeTravel(evosim.AgentModel):
    def found_population(self):
        super().found_population()
        self._routes = self._routes._replace(cost=0)


class NoPollen(evosim.AgentModel):
    def found_population(self):
        super().found_population()
        self._routes = self._routes._replace(pollen=0)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "fault"), [("islands", FreeTravel), ("pollen", NoPollen)])
def test_a_planted_fault_is_found(case, fault):
    assert evidence(scenario_of(case, "diploids", 150), fault) < ALPHA
