"""Run replicates in legs: stretches of years, each of which ends in a checkpoint.

A leg follows from its arguments alone, so any machine can run it. Only the `Ledger` touches the
disk, so workers need not share one.
"""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from evosim.common.errors import EvosimError, warn
from evosim.common.progress import Progress
from evosim.results.checkpoints import Checkpoints, Replicate
from evosim.results.result import FinalState
from evosim.running.recorder import Engine, Recorder
from evosim.running.scheduler import Key, Scheduler
from evosim.scenario.scenario import Scenario
from evosim.simulation.census import Census
from evosim.simulation.simulation import Simulation

# Finished replicates are saved in batches, as writing one can take longer than running it.
_SECONDS_BETWEEN_SAVES = 2.0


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
    # How many threads may share one large population. They change no number.
    threads: int = 1
    # Called often with the year reached. It returns True to end the leg.
    on_year: Callable[[int], bool] | None = None


def run_leg(leg: Leg) -> Replicate:
    """Simulate and record a leg, and return the replicate's records and state so far."""
    settings, engine = leg.scenario.settings, _engine_for(leg)
    first_year, deadline = engine.year, time.monotonic() + leg.seconds
    recorder = Recorder(leg.scenario, leg.replicate, engine, leg.start, memory=leg.memory)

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
        variables, genealogy = recorder.at_the_end(engine)
        return Replicate(variables, state, settings.years, genealogy)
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
    return Simulation(
        scenario,
        seed=seed,
        replicate=leg.replicate,
        memory=leg.memory,
        census=census,
        year=year,
        threads=leg.threads,
    )


def _final_state(engine: Engine) -> FinalState:
    arrays = engine.census().to_arrays(engine.architecture)
    for follower in engine.followers:
        arrays |= follower.to_arrays(engine.turnover)
    return FinalState(engine.year, arrays)


class Ledger:
    """How far each replicate has come, by case and number, and which cases have failed."""

    def __init__(
        self,
        replicates: dict[Key, Replicate],
        failures: Mapping[int, EvosimError],
        checkpoints: Checkpoints | None,
    ) -> None:
        self.replicates, self.failures, self._checkpoints = replicates, dict(failures), checkpoints
        self._unsaved: set[Key] = set()
        self._save_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._warned = False

    def complete(self, legs: Mapping[Key, Leg], scheduler: Scheduler, bar: Progress) -> None:
        """Run each replicate to its end, starting with its leg in `legs`."""

        def on_year(key: Key, year: int) -> bool:
            bar.reach(key, year)
            return scheduler.stopping.is_set() or key[0] in self.failures

        def collect(key: Key, replicate: Replicate) -> Leg | None:
            self.replicates[key] = replicate
            bar.reach(key, replicate.year)
            if replicate.completes or key[0] not in self.failures:
                self._unsaved.add(key)
            if replicate.completes:
                return None
            self._save_at = 0
            return legs[key]._replace(start=replicate)

        def save_if_due() -> None:
            if time.monotonic() > self._save_at:
                self.save()

        for key, replicate in self.replicates.items():
            bar.reach(key, replicate.year)
        if scheduler.local:
            legs = {key: leg._replace(on_year=partial(on_year, key)) for key, leg in legs.items()}
        scheduler.run(run_leg, legs.items(), collect, self.failures, save_if_due)

    def save(self) -> None:
        """Write the new checkpoints. A failure only warns, as the disk may have room later."""
        self._save_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
        try:
            while self._checkpoints and self._unsaved:
                key = min(self._unsaved)
                if self.replicates[key].year:
                    self._checkpoints.write(*key, self.replicates[key])
                self._unsaved.remove(key)
        except EvosimError as error:
            if not self._warned:
                warn(f"The run goes on without a checkpoint. {error}")
            self._warned = True
