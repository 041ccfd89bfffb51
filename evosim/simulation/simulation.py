"""One replicate, advanced by a compiled year: that for counted clones, or that for individuals.

Each has a second form, for the groups of a landscape or a community.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numpy as np

from evosim.common.errors import EvosimError, InputError
from evosim.compiled.batches import ROW, STAGE, run_kernel
from evosim.compiled.frames import Frame
from evosim.environment.group_weather import GroupEnvironment
from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.genetics.genes import Genes
from evosim.genetics.pool import Parentage, Pool
from evosim.genetics.turnover import Follower, Turnover
from evosim.scenario.scenario import Scenario
from evosim.simulation import individuals
from evosim.simulation.census import Census
from evosim.simulation.fates import BATCH
from evosim.simulation.founders import founders
from evosim.simulation.grouping import Grouping
from evosim.simulation.memory import counts_clones, explosion, room_to_grow, uncountable, year_of
from evosim.simulation.population import HEADROOM, Population
from evosim.simulation.rates import Life
from evosim.simulation.tallies import Tallies

# The members that one compiled call takes through a year: few, so that Ctrl-C is prompt.
_WORK_PER_CALL = 5_000_000
# A return to Python after a season takes as long as this many.
_WORK_OF_A_RETURN = 1000
_LEAST_CAPACITY, _UNLIMITED = 256, -1


class Simulation:
    """One replicate. It starts from the founders, unless the `census` of a `year` is given.

    `stages`, `traits`, `genomes` and `groups` take the numbers of some individuals, or give
    everyone's. Individuals are numbered from 0, in order of group. If the scenario records
    ancestry, any `followers` are shown the `turnover` after each season.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int,
        replicate: int,
        memory: float | None = None,
        census: Census | None = None,
        year: int = 0,
        threads: int = 1,
    ) -> None:
        if scenario.settings.engine != "compiled":
            scenario = scenario.with_engine("compiled")
        self.parts = _, self.rules, environment, self.architecture, groups = scenario.parts
        self.replicate, self.counted = replicate, counts_clones(scenario)
        self._year, self._grouping = year_of(scenario), cast(Frame | None, None)
        self.weather = Weather(environment, seed=seed, replicate=replicate)
        keys = (stream(seed, replicate, name) for name in ("demography", "genetics"))
        self._settings = scenario.ceiling, *(key.integers(2**64, dtype=np.uint64) for key in keys)
        self._room = room_to_grow(scenario, memory)
        life = Life.of(self.parts)
        self._terms = life.terms
        self._life, self._genes = Frame(life), Frame(Genes.of(self.architecture))
        self._tallies = self._no_tallies = Frame(Tallies.for_years(np.empty(0), self.parts))
        desks = range(0 if self.counted or groups else threads)
        self._desks = [Frame(individuals.Desk.empty(self._terms, n, threads)) for n in desks]
        self._helpers = ThreadPoolExecutor(threads - 1) if self._desks[1:] else None

        self._record, self.followers = scenario.settings.record, list[Follower]()
        self._capacity = 0
        self.populate(census or founders(scenario, seed=seed, replicate=replicate), year=year)

    def populate(self, census: Census, *, year: int = 0) -> None:
        """Replace the population. The year must not go back."""
        census = census.as_clones() if self.counted else census.as_individuals()
        census = census.unshared() if self._record.follows_births else census
        if groups := self.parts.groups:
            # Under a kernel, a mother's crowding is kept by her row until her young are made.
            census = census.apart() if self.rules.competition and not self.counted else census
            census = census.by_group()
            self._grouping = Frame(Grouping.of(groups, census))
        genomes, rows, stages, traits, sizes, _ = census
        traits = self.architecture.express(genomes) if traits is None else traits
        members = rows.astype(np.int64) | stages.astype(np.int64) << STAGE
        self._hold(members, sizes, genomes, traits, max(len(rows), len(genomes)))
        self._state["year"] = year

    def _hold(
        self, members: np.ndarray, sizes: Any, genomes: np.ndarray, traits: np.ndarray, room: float
    ) -> None:
        """Put a census into new arrays that have at least this `room`."""
        capacity = max(int(HEADROOM * room) + 1, self._capacity, _LEAST_CAPACITY)
        if capacity != self._capacity:
            work = self._year.Work.empty(self.parts, self._terms, capacity)
            self._work, self._capacity = Frame(work), capacity
        pool = Pool.holding(genomes, traits, capacity=capacity)
        if self._record.follows_births:
            strands = self._record.genealogy and self.architecture.ploidy == 2
            pool = pool._replace(parentage=Parentage.beside(pool, strands=strands, batch=BATCH))
        self._population = Population.holding(members, sizes, pool, *self._settings)
        self._frame, self._state = Frame(self._population), self._population.state[0]
        if pool.parentage:
            first = self._grouping.value.first if self._grouping else np.array([0, len(members)])
            self.turnover = Turnover(pool, self._population.members, first)
            self._turnover = Frame(self.turnover)

    @property
    def year(self) -> int:
        """The current census's year. After an extinction, the first that found nobody."""
        return int(self._state["year"])

    @property
    def size(self) -> int:
        return int(self._state["size"])

    @property
    def individual_years(self) -> int:
        return int(self._state["individual_years"])

    def _members_and_sizes(self) -> tuple[np.ndarray, np.ndarray | None]:
        population, length = self._population, self._state["length"]
        return population.members[:length], population.sizes[:length] if self.counted else None

    def _members(self, chosen: np.ndarray | None) -> np.ndarray:
        """The members that these individuals are, or else one for every individual."""
        members, sizes = self._members_and_sizes()
        if sizes is None:
            return members if chosen is None else members[chosen]
        if chosen is None:
            return members.repeat(sizes)
        return members[sizes.cumsum().searchsorted(chosen, side="right")]

    def stages(self, chosen: np.ndarray | None = None) -> np.ndarray:
        return self._members(chosen) >> STAGE

    def traits(self, chosen: np.ndarray | None = None) -> np.ndarray:
        return self._population.pool.traits[self._members(chosen) & ROW]

    def genomes(self, chosen: np.ndarray | None = None) -> np.ndarray:
        return self._population.pool.genomes[self._members(chosen) & ROW]

    def group_sizes(self) -> np.ndarray:
        """The individuals in each group. They are numbered in order of group."""
        return self._grouping.value.sizes.copy() if self._grouping else np.array([self.size])

    def groups(self, chosen: np.ndarray | None = None) -> np.ndarray:
        """The number of each individual's group: patch * species_count + species."""
        sizes = self.group_sizes()
        if chosen is None:
            return np.arange(len(sizes)).repeat(sizes)
        return sizes.cumsum().searchsorted(chosen, side="right")

    def census(self) -> Census:
        """A copy of the population."""
        (members, sizes), pool = self._members_and_sizes(), self._population.pool
        counts = None if sizes is None else sizes.copy()
        census = Census(pool.genomes, members & ROW, members >> STAGE, pool.traits, counts)
        if self._grouping:
            lengths = np.diff(self._grouping.value.first)
            census = census._replace(groups=np.arange(len(lengths)).repeat(lengths))
        return census.compact()

    def advance(
        self,
        to_year: int,
        tallies: Tallies | None = None,
        should_stop: Callable[[], bool] = lambda: False,
        *,
        until_fixation: bool = False,
    ) -> None:
        """Run up to the census of `to_year`, which is left to be tallied later."""
        while self.year < to_year and self.size and not self._state["fixed"]:
            self._run_kernel(to_year, tallies, until_fixation=until_fixation)
            if size := self._state["size_needed"]:
                raise uncountable(size, year=self.year, replicate=self.replicate)
            if needed := self._state["room_needed"]:
                self._enlarge(needed)
            elif should_stop():
                return

    def close(self) -> None:
        if self._helpers:
            self._helpers.shutdown()

    def compile(self) -> None:
        """Compile the kernel or load it from the cache, without running a year."""
        self._run_kernel(self.year, None)

    def tally_census(self, tallies: Tallies) -> None:
        self._run_kernel(self.year + 1, tallies, census_only=True)

    def _run_kernel(
        self,
        to_year: int,
        tallies: Tallies | None,
        *,
        census_only: bool = False,
        until_fixation: bool = False,
    ) -> None:
        state, year = self._state, self.year
        if tallies is not self._tallies.value:
            self._tallies = self._no_tallies if tallies is None else Frame(tallies)
        weather = self.weather.ahead(year)
        state["first_year"], state["stop_year"] = year, min(to_year, year + len(weather))
        state["work_left"] = _WORK_PER_CALL
        state["record"] = self._tallies.value.years.searchsorted(year)
        state["census_only"], state["until_fixation"] = census_only, until_fixation
        rows = Frame(weather.reshape(-1, weather.shape[-1]) if self._grouping else weather)
        frames = self._life, self._genes, self._frame, self._work, rows, self._tallies
        if self.followers:
            self._run_followed(frames)
        else:
            self._run_seasons(frames, _UNLIMITED)
        if (fault := self._population.faults[0])["found"]:
            raise self._impossible_rate(fault)
        if self._grouping and (rejected := self._grouping.value.trouble["rejected"][0]):
            raise EvosimError(
                f"The young cannot be drawn {self._when()}, in replicate {self.replicate}: "
                f"{rejected:,} were tried, and nearly none would settle there. Yields are huge, "
                "and dispersal is close to 0 or 1 but free to vary. Lower the yields, keep "
                "traits.dispersal.bounds away from 0 and 1, or hold it fixed."
            )

    def _run_seasons(self, frames: tuple[Frame, ...], most: int) -> bool:
        """Call the kernel, and return whether it went through the `most` seasons allowed."""
        self._state["seasons_left"] = most
        if self._grouping:
            run_kernel(self._year.run_years, self.rules, *frames, self._grouping)
        elif self.counted:
            run_kernel(self._year.run_years, self.rules, *frames)
        else:
            self._run_individuals(frames)
        return not self._state["seasons_left"]

    def _run_followed(self, frames: tuple[Frame, ...]) -> None:
        state = self._state
        passed = int(state["year"] * self.rules.season_count + state["season"])
        while self._run_seasons(frames, 1):
            passed, self.turnover.first[-1] = passed + 1, state["length"]
            state["work_left"] -= _WORK_OF_A_RETURN
            for follower in self.followers:
                follower.note_season(self._turnover, passed)

    def _group_in_trouble(self) -> int:
        return int(self._grouping.value.trouble["group"][0]) if self._grouping else 0

    def _when(self) -> str:
        """The year and the group in which a kernel has had to stop."""
        if not (groups := self.parts.groups):
            return f"in year {self.year}"
        patch, species = divmod(self._group_in_trouble(), groups.species_count)
        return f"in year {self.year}, in {groups.name_of(patch, species)}"

    def _impossible_rate(self, fault: np.void) -> InputError:
        error = self.rules.error(fault, self._population.pool.traits, when=self._when())
        environment, groups = self.parts.environment, self.parts.groups
        if not (groups and self.rules.built_in and isinstance(environment, GroupEnvironment)):
            return error
        if environment.which.flat[self._group_in_trouble()] == environment.which.flat[0]:
            return error
        return InputError(
            f"{error} Values quoted here are those of {groups.name_of(0, 0)}, so check this "
            "group's own keys."
        )

    def _run_individuals(self, frames: tuple[Frame, ...]) -> None:
        def run(desk: Frame, share_only: bool = True) -> None:
            run_kernel(individuals.run_years, self.rules, *frames, desk, share_only)

        own, *others = self._desks
        run(own, share_only=False)
        while self._helpers and self._work.value.step["name"][0] != individuals.BETWEEN_YEARS:
            shares = [self._helpers.submit(run, desk) for desk in others]
            run(own)
            for share in shares:
                share.result()
            run(own, share_only=False)

    def _enlarge(self, needed: float) -> None:
        if needed > self._room:
            raise explosion(
                needed, self._room, year=self.year, replicate=self.replicate, counted=self.counted
            )
        members, sizes = self._members_and_sizes()
        pool = self._population.pool
        state = self._state
        rows = slice(int((members & ROW).max()) + 1)
        self._hold(members, sizes, pool.genomes[rows], pool.traits[rows], needed)
        self._population.state[0] = state
        self._state["room_needed"] = 0
