"""The compiled year against its slow twin, for each of a life cycle's optional declarations."""

from itertools import product

import pytest
from builders import discrete, lognormal
from extra_builders import BURIED, aphids, cysts, finches, layered_bank, load, marsh, pond, trees
from test_engines import ALPHA, evidence

import evosim
from evosim.simulation.memory import counts_clones

H = "hatching_fraction"


def with_cues():
    scenario = layered_bank("saturated", None, capacity=discrete([30, 8]))
    scenario["traits"] |= {f"{H}_per_crop": {"initial": -0.25}}
    return scenario | {"cues": {"crop": {"of": "capacity", "lag": 1, "correlation": 0.8}}}


def in_stages(scenario, **shares):
    return scenario | {"population": {"stages": shares}}


# Each scenario, with the trait in which individuals differ and its spread.
KINDS = {
    "everything": (marsh(10), "day", 40),
    "dormant_transition": (cysts(storm=discrete([0.1, 0.6]), crowding=0.05), "ballast", 100),
    "seasons": (aphids(sap=lognormal(3, 0.3), ladybirds=0.05), "trigger", 80),
    "sums": (in_stages(trees(ground=2e6, water=100), sapling=0.7, tree=0.3), "crown", 2e5),
    "competition": (finches(capacity=30), "beak", 500),
    "cues": (in_stages(with_cues(), older=0.4, buried=0.6), f"{H}_per_crop", 0.2),
    "pond": (
        pond(capacity=20, clutch=1.5, selection_strength=4, later_dormant_survival=0.5, **BURIED),
        "switch_date",
        0.3,
    ),
}


def scenario_of(kind, held_as, replicates):
    document, trait, spread = KINDS[kind]
    initial, counted = document["traits"][trait]["initial"], held_as == "counts"
    types = [{"name": str(n), "share": 0.5, trait: initial + n * spread} for n in (-1, 1)]
    variation = {"mutation_rate": 0.05 if counted else 0.3, "mutation_sd": spread / 2}
    scenario = load(
        document,
        years=3,
        replicates=replicates,
        population__size=30,
        population__types=types,
        genetics={"ploidy": 2 if held_as == "diploids" else 1},
        **{f"traits__{trait}": variation},
    )
    assert counts_clones(scenario) == counted
    return scenario


@pytest.mark.parametrize(("held_as", "replicates"), [("counts", 100), ("diploids", 50)])
def test_engines_agree_with_every_addition_at_once(held_as, replicates):
    assert evidence(scenario_of("everything", held_as, replicates)) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "held_as"), [*product(KINDS, ["counts", "diploids"]), ("everything", "haploids")]
)
def test_engines_agree(kind, held_as):
    assert evidence(scenario_of(kind, held_as, 300)) > ALPHA


class DormantStay(evosim.AgentModel):
    class individual_class(evosim.Individual):
        def next_stage(self, crowding):
            stage = super().next_stage(crowding)
            return stage if self.active or stage is None else self.stage


class AllFeelAll(evosim.AgentModel):
    def competition(self, active):
        return {}


class FirstSeasonOnly(evosim.AgentModel):
    def begin_season(self, season):
        super().begin_season(0)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [DormantStay, AllFeelAll, FirstSeasonOnly])
def test_the_quick_check_finds_a_planted_fault(fault):
    assert evidence(scenario_of("everything", "counts", 100), fault) < ALPHA
