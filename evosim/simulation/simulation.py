"""One replicate, advanced by the compiled year."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evosim.compiled.compiler import compiled
from evosim.compiled.rules import FAULT
from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.genetics.pool import Pool
from evosim.scenario.scenario import Scenario
from evosim.simulation.founders import Census, founders
from evosim.simulation.memory import explosion, room_to_grow
from evosim.simulation.population import HEADROOM, ROW, Population
from evosim.simulation.tallies import Tallies
from evosim.simulation.year import Plan, run_years

# Individual-years in one compiled call: few enough that progress and Ctrl-C are prompt.
_WORK_PER_CALL = 10_000_000


class Simulation:
    """One replicate. It starts from the founders, unless the `census` of a `year` is given."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int,
        replicate: int,
        memory: float | None = None,
        census: Census | None = None,
        year: int = 0,
    ) -> None:
        self.parts = _, self.rules, environment, self.architecture = scenario.parts
        self.replicate = replicate
        self.weather = Weather(environment, seed=seed, replicate=replicate)
        self._ceiling = scenario.ceiling
        self._streams = {name: stream(seed, replicate, name) for name in ("demography", "genetics")}
        self._keys = {
            name: generator.integers(2**64, dtype=np.uint64)
            for name, generator in self._streams.items()
        }
        self._room = room_to_grow(scenario, memory)
        self._faults = np.zeros(1, dtype=FAULT)
        self._no_tallies = Tallies.for_years(np.empty(0), scenario.parts)

        self._capacity = 0
        self.populate(census or founders(scenario, seed=seed, replicate=replicate), year=year)

    def populate(self, census: Census, *, year: int = 0) -> None:
        """Replace the population. The year must not go back."""
        genomes, rows, stages, traits = census
        capacity = max(int(HEADROOM * max(len(rows), len(genomes))) + 1, self._capacity)
        self._population = self._empty(capacity).holding(rows, stages)
        self._population.state["year"] = year
        traits = self.architecture.express(genomes) if traits is None else traits
        self._pool = Pool.holding(genomes, traits, capacity=capacity)

    def _empty(self, capacity: int) -> Population:
        return Population.empty(self.architecture, self.rules, capacity=capacity)

    @property
    def year(self) -> int:
        """The current census's year. After an extinction, the first that found nobody."""
        return int(self._population.state["year"][0])

    @property
    def size(self) -> int:
        return int(self._population.state["size"][0])

    @property
    def individual_years(self) -> int:
        return int(self._population.state["individual_years"][0])

    def stages(self) -> np.ndarray:
        return self._population.rows_and_stages()[1].copy()

    def traits(self, individuals: Any = slice(None)) -> np.ndarray:
        return self._pool.traits[self._population.rows_and_stages()[0][individuals]]

    def genomes(self, individuals: Any = slice(None)) -> np.ndarray:
        return self._pool.genomes[self._population.rows_and_stages()[0][individuals]]

    def census(self) -> Census:
        """A copy of the population. Genomes are in the order of their first holders."""
        rows, nobody = self._population.rows_and_stages()[0], np.iinfo(ROW).max
        places = np.arange(len(rows), dtype=ROW)
        holders = np.full(int(rows.max(initial=0)) + 1, nobody, dtype=ROW)
        np.minimum.at(holders, rows, places)
        used = rows[np.sort(holders[holders != nobody])]
        holders[used] = places[: len(used)]
        return Census(
            self._pool.genomes[used], holders[rows], self.stages(), self._pool.traits[used]
        )

    def generator_states(self) -> dict[str, Any]:
        """The random states for a checkpoint. The weather is instead drawn again from year 0."""
        return {name: generator.bit_generator.state for name, generator in self._streams.items()}

    def restore_generators(self, states: dict[str, Any]) -> None:
        for name, generator in self._streams.items():
            generator.bit_generator.state = states[name]

    def advance(
        self,
        to_year: int,
        tallies: Tallies | None = None,
        should_stop: Callable[[], bool] = lambda: False,
        *,
        until_fixation: bool = False,
    ) -> None:
        """Run up to the census of `to_year`, which is left to be tallied later."""
        while self.year < to_year and self.size and not self._population.state["fixed"][0]:
            self._run_kernel(to_year, tallies or self._no_tallies, until_fixation=until_fixation)
            if needed := self._population.state["room_needed"][0]:
                self._enlarge(needed)
            elif should_stop():
                return

    def close(self) -> None:
        """Nothing needs releasing here, unlike in the agents engine."""

    def compile(self) -> None:
        """Compile the kernel or load it from the cache, without running a year."""
        self._run_kernel(self.year, self._no_tallies, census_only=True)

    def tally_census(self, tallies: Tallies) -> None:
        self._run_kernel(self.year + 1, tallies, census_only=True)

    def _run_kernel(
        self,
        to_year: int,
        tallies: Tallies,
        *,
        census_only: bool = False,
        until_fixation: bool = False,
    ) -> None:
        weather = self.weather.ahead(self.year)
        plan = Plan(
            weather=weather,
            stop_year=min(int(to_year), self.year + len(weather)),
            stop_work=self.individual_years + _WORK_PER_CALL,
            census_only=census_only,
            until_fixation=until_fixation,
            first_record=int(np.searchsorted(tallies.years, self.year)),
            ceiling=self._ceiling,
            demography_key=self._keys["demography"],
            genetics_key=self._keys["genetics"],
        )
        compiled(run_years, self.rules)(
            self.rules,
            self.architecture,
            self._population,
            self._pool,
            plan,
            tallies,
            self._faults,
            self._streams["demography"],
            self._streams["genetics"],
        )
        if self._faults[0]["found"]:
            raise self.rules.error(self._faults[0], self._pool.traits, when=f"in year {self.year}")

    def _enlarge(self, needed: float) -> None:
        if needed > self._room:
            raise explosion(needed, self._room, year=self.year, replicate=self.replicate)
        capacity = self._capacity = int(HEADROOM * needed)
        larger = self._empty(capacity)
        larger.state[:] = self._population.state
        self._population = larger.holding(*self._population.rows_and_stages())
        self._pool = self._pool.enlarged(self._population.rows_and_stages()[0], capacity=capacity)
        self._population.state["room_needed"] = 0
