"""Run one leg of a replicate: a stretch of years that follows from its arguments alone."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from evosim.results.checkpoints import Replicate
from evosim.results.result import FinalState
from evosim.running.recorder import Engine, Recorder
from evosim.scenario.scenario import Scenario
from evosim.simulation.founders import Census
from evosim.simulation.simulation import Simulation


class Leg(NamedTuple):
    """A stretch of one replicate's years, which ends after `seconds` or with the run."""

    scenario: Scenario
    replicate: int
    # Where an earlier leg ended. Without it, the leg starts from the founders.
    start: Replicate | None
    seconds: float
    # The bytes that it may use. With 0, the machine that runs it decides.
    memory: float
    model_class: Any
    # Called often with the year reached. It returns True to end the leg.
    on_year: Callable[[int], bool] | None = None


def run_leg(leg: Leg) -> Replicate:
    """Simulate and record a leg, and return the replicate's records and state so far."""
    settings, engine = leg.scenario.settings, _engine_for(leg)
    first_year, deadline = engine.year, time.monotonic() + leg.seconds
    recorder = Recorder(leg.scenario, leg.replicate, first_year, leg.start and leg.start.variables)

    def should_stop() -> bool:
        asked = leg.on_year is not None and leg.on_year(engine.year)
        return asked or (engine.year > first_year and time.monotonic() > deadline)

    try:
        for year in recorder.sampled_years:
            engine.advance(year, recorder.tallies, should_stop)
            if engine.size and engine.year < settings.years and should_stop():
                return Replicate(recorder.before(engine.year), _final_state(engine), None)
            recorder.sample(engine, year)
        engine.tally_census(recorder.tallies)
        state = _final_state(engine) if settings.record.final_population else None
        return Replicate(recorder.at_the_end(engine), state, settings.years)
    finally:
        engine.close()


def _engine_for(leg: Leg) -> Engine:
    scenario, seed, state = leg.scenario, leg.scenario.seed or 0, leg.start and leg.start.state
    census = Census.from_arrays(scenario.parts.architecture, state.arrays) if state else None
    if state and census:
        census = census._replace(traits=state.arrays.get("genome_traits"))
    year = state.year if state else 0
    if scenario.settings.engine == "agents":
        from evosim.mesa_models.engine import AgentEngine

        engine = AgentEngine(scenario, leg.model_class, seed=seed, replicate=leg.replicate)
        if census:
            engine.model.populate(census, year=year)
        return engine
    simulation = Simulation(
        scenario, seed=seed, replicate=leg.replicate, memory=leg.memory, census=census, year=year
    )
    if state:
        simulation.restore_generators(state.generators)
    return simulation


def _final_state(engine: Engine) -> FinalState:
    genomes, rows, stages, traits = engine.census()
    arrays = {name: genomes[:, columns] for name, columns in engine.architecture.columns.items()}
    arrays |= {} if traits is None else {"genome_traits": traits}
    arrays |= {"genome_of": rows, "stage_of": stages}
    return FinalState(engine.year, arrays, engine.generator_states())
