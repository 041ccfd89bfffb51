"""How large a population becomes, from a trial run as counts, which is quick at any size."""

import contextlib

import numpy as np

from evosim.common.errors import EvosimError
from evosim.scenario.genes import build_architecture
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import GeneticsSettings, RecordSettings, TraitSettings
from evosim.simulation.simulation import Simulation

_MOST_YEARS = 200


def usual_census(scenario: Scenario) -> float:
    """The mean census of founders that cannot evolve: in all of the trial, or in its last half."""
    settings, genetics = scenario.settings, GeneticsSettings()
    traits = {
        name: TraitSettings(initial=trait.initial, bounds=trait.bounds)
        for name, trait in settings.traits.items()
    }
    changes = {
        "engine": "compiled",
        "genetics": genetics,
        "traits": traits,
        "record": RecordSettings(),
        "population": settings.population.alike().model_copy(
            update={"size": scenario.founder_count}
        ),
    }
    architecture = build_architecture(genetics, traits)
    clones = scenario.with_parts(settings.model_copy(update=changes), architecture=architecture)
    sizes = [scenario.founder_count]
    # The run itself reports an explosion or an impossible rate, if it meets one.
    with contextlib.suppress(EvosimError):
        trial = Simulation(clones, seed=scenario.seed or 0, replicate=0)
        while trial.size and trial.year < min(settings.years, _MOST_YEARS):
            trial.advance(trial.year + 1)
            sizes.append(trial.size)
    return float(max(np.mean(sizes), np.mean(sizes[len(sizes) // 2 :])))
