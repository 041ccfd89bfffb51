"""The compiled year against its slow twin, with one agent for each individual.

A replicate has the same founders and weather in both, so the comparison is paired.
"""

import gc
import weakref
from functools import cache

import mesa
import numpy as np
import pytest
from builders import diapause, discrete, effort, lognormal, normal, seed_bank, shipped, small
from scipy import stats

import evosim
from evosim.genetics import genes
from evosim.simulation.memory import counts_clones

# The chance that two correct engines fail one comparison.
ALPHA = 1e-4
DATE, H = "switch_date", "hatching_fraction"
VARIED = {"initial_sd": 0.2, "mutation_rate": 0.2, "mutation_sd": 0.1}
CAPACITY = discrete([60, 20])
PERENNIAL = effort(
    (1, 2, 0.7, 0.5),
    kind="perennial",
    density="saturated",
    capacity=CAPACITY,
    dormant_survival=0.8,
    selection_strength=4,
    catastrophe_date=normal(0, 0.3),
    trade_off=2,
)
KINDS = {
    "seed_bank": seed_bank("beverton_holt", 0.7, lognormal(5, 0.5), crowding=0.1),
    "cohen": seed_bank("none", 0.7, discrete([30, 0.5])) | {"population": {"ceiling": 50}},
    "diapause": diapause(normal(0, 0.3), capacity=CAPACITY, selection_strength=4),
    "effort": effort(crowding=0.02, density_acts_on="both", trade_off=2),
    "perennial": PERENNIAL | {"traits": {name: {"initial": 0.5} for name in (H, DATE, "effort")}},
}
DETAILED = {
    "genetics.recombination": 0.1,
    "genetics.dominance": 0.8,
    "genetics.sexes": "separate",
    "genetics.pleiotropy": {"traits": [DATE, H], "correlation": [[1, -0.8], [-0.8, 1]]},
    f"traits.{DATE}.environmental_sd": 0.2,
    "population.types": [{"name": "a", "share": 0.5, H: 0.3}, {"name": "b", "share": 0.5, H: 0.7}],
}
MEASURES = [
    "population_size",
    "active_size",
    "stage_size",
    "trait_mean",
    "trait_sd",
    "active_trait_mean",
    "genetic_covariance",
    "gene_diversity",
    "heterozygosity",
    "type_share",
]


def scenario_of(kind, ploidy, replicates, **overrides):
    varied = {f"traits.{t}.{key}": x for t in KINDS[kind]["traits"] for key, x in VARIED.items()}
    sizes = {"seed": 1, "years": 4, "replicates": replicates, "population.size": 40}
    genetics = {"genetics": {"ploidy": ploidy, "loci": 2}}
    return evosim.load(KINDS[kind], overrides=varied | sizes | genetics | overrides)


def measures(scenario, engine):
    """Replicates by measures, in the last year."""
    data = evosim.run(scenario, engine=engine, workers=1).data.isel(year=-1, genetics_year=-1)
    count = data.sizes["replicate"]
    return np.hstack([data[name].values.reshape(count, -1) for name in MEASURES if name in data])


compiled_measures = cache(lambda scenario: measures(scenario, "compiled"))


def evidence(scenario, engine="agents"):
    """The least p-value for a difference in a measure's mean or spread, times their number."""
    first, second = compiled_measures(scenario), measures(scenario, engine)
    centre = np.nanmean([first, second], axis=(0, 1))
    gaps = np.hstack([first - second, np.abs(first - centre) - np.abs(second - centre)])
    gaps = gaps[:, np.nanstd(gaps, axis=0) > 0]
    return stats.ttest_1samp(gaps, 0, nan_policy="omit").pvalue.min() * gaps.shape[1]


SIZES = pytest.mark.parametrize("replicates", [150, pytest.param(3000, marks=pytest.mark.slow)])


# The quick check of `diapause` is that on genetic detail.
QUICK_PLOIDY = {"seed_bank": 2, "effort": 1}


@pytest.mark.parametrize(
    ("kind", "ploidy", "replicates"),
    [(kind, ploidy, 150) for kind, ploidy in QUICK_PLOIDY.items()]
    + [pytest.param(k, ploidy, 3000, marks=pytest.mark.slow) for k in KINDS for ploidy in (1, 2)],
)
def test_engines_agree(kind, ploidy, replicates):
    assert evidence(scenario_of(kind, ploidy, replicates)) > ALPHA


def counted(kind, replicates):
    """A scenario whose clones are counted: two founder types, and few enough mutants."""
    traits = list(KINDS[kind]["traits"])
    founders = [{"share": 0.5, traits[0]: value} for value in (0.3, 0.7)]
    rare = {f"traits.{trait}.mutation_rate": 0.06 / len(traits) for trait in traits}
    alike = {f"traits.{trait}.initial_sd": 0 for trait in traits}
    types = {"population.types": [{"name": f"type {n}"} | one for n, one in enumerate(founders)]}
    scenario = scenario_of(kind, 1, replicates, **rare | alike | types)
    assert counts_clones(scenario)
    return scenario


@pytest.mark.parametrize(
    ("kind", "replicates"),
    [("cohen", 150)] + [pytest.param(kind, 3000, marks=pytest.mark.slow) for kind in KINDS],
)
def test_counts_agree_with_agents(kind, replicates):
    assert evidence(counted(kind, replicates)) > ALPHA


@pytest.mark.parametrize("replicates", [40, pytest.param(1500, marks=pytest.mark.slow)])
def test_counts_of_a_matrix_model_agree_with_agents(replicates):
    sizes = {"years": 6, "record_every": 1, "replicates": replicates, "population__size": 60}
    scenario = shipped("buffering_down", **sizes, population__ceiling=90)
    scenario = scenario.replace({f"traits.{t}.mutation_rate": 0.1 for t in scenario.free_traits})
    assert counts_clones(scenario) and evidence(scenario) > ALPHA


@pytest.mark.slow
def test_a_fault_planted_in_the_counts_is_found(monkeypatch):
    true_hazards = genes.mutation_hazards
    monkeypatch.setattr(genes, "mutation_hazards", lambda given: true_hazards(given) / 2)
    # It moves a measure by 0.29 standard deviations. Detection takes 4.6 standard errors, and
    # 3.1 more make a miss rarer than 1 in 1,000: (7.7 / 0.29)² is about 700 replicates.
    assert evidence(counted("cohen", 750)) < ALPHA


@pytest.mark.slow
@SIZES
def test_engines_agree_on_genetic_detail(replicates):
    assert evidence(scenario_of("diapause", 2, replicates, **DETAILED)) > ALPHA


class TooFecund(evosim.AgentModel):
    class individual_class(evosim.Individual):
        def fecundity(self, to, crowding):
            return 1.15 * super().fecundity(to, crowding)


class NoSegregation(evosim.AgentModel):
    def found_population(self):
        super().found_population()
        self.heredity.gamete = lambda parent, rng: parent.alleles[:, 0]


class CullsOnlyTheYoung(evosim.AgentModel):
    def cull(self, survives, broods):
        return survives, super().cull(np.zeros_like(survives), broods)[1]


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        # The same scenario and replicates as the quick check in which the engines agree.
        ("seed_bank", NoSegregation),
        pytest.param("diapause", TooFecund, marks=pytest.mark.slow),
        pytest.param("cohen", CullsOnlyTheYoung, marks=pytest.mark.slow),
    ],
)
def test_a_planted_fault_is_found(kind, fault):
    assert evidence(scenario_of(kind, 2, 150), fault) < ALPHA


def test_agents_write_the_same_kind_of_result_and_replay_it(cli):
    scenario = small(years=5, population__size=50, genetics__ploidy=2)
    compiled = evosim.run(scenario, "compiled.h5")
    ended = cli("run", "compiled.h5", "--engine", "agents", "-o", "agents.h5", "--no-summary")
    assert ended.status == 0
    agents = evosim.open("agents.h5")
    assert {k: v.dims for k, v in agents.data.items()} == {
        k: v.dims for k, v in compiled.data.items()
    }
    assert agents.data.environment.equals(compiled.data.environment)
    assert not agents.data.population_size.equals(compiled.data.population_size)
    assert evosim.run(agents.scenario).data.equals(agents.data)


def test_each_individual_is_a_mesa_agent():
    scenario = small(years=3, population__size=30, life_cycle__capacity=40)
    model = evosim.AgentModel(scenario, replicate=1)
    model.run_model()
    sizes = model.datacollector.get_model_vars_dataframe().population_size.tolist()
    assert sizes == evosim.run(scenario, engine="agents")["population_size"][1].tolist()
    assert len(model.agents) == len(model.individuals()) == sizes[-1]
    assert all(isinstance(one, mesa.Agent) for one in model.agents)


def test_agents_work_with_batch_run():
    scenario = small(years=4, population__size=30, life_cycle__capacity=40)
    parameters = {"scenario": [scenario], "replicate": [0, 1]}
    rows = mesa.batch_run(
        evosim.AgentModel, parameters, data_collection_period=1, display_progress=False
    )
    sizes = evosim.run(scenario, engine="agents")["population_size"]
    assert {row["replicate"] for row in rows} == {0, 1}
    assert all(row["population_size"] == sizes[row["replicate"], row["year"]] for row in rows)


def test_a_finished_replicate_is_freed():
    models = []

    class Watched(evosim.AgentModel):
        def found_population(self):
            models.append(weakref.ref(self))
            super().found_population()

    evosim.run(small(years=2, replicates=3, population__size=30), engine=Watched, workers=1)
    gc.collect()
    assert [model() for model in models] == [None] * 3


def test_agents_die_out_and_thin_huge_yields():
    dead = evosim.run(seed_bank("none", 0, 0), engine="agents")
    assert dead.extinction_years == [1]
    huge = seed_bank("none", 0.5, 1e30) | {"years": 2, "population": {"size": 20}}
    assert evosim.run(huge, engine="agents")["population_size"].tolist() == [[20, 200, 200]]
