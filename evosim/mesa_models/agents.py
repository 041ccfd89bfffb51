"""The compiled year's slow, obvious twin: one `mesa.Agent` for each individual.

Subclass `Individual` to change what one does, and `AgentModel` to change the year.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import mesa
import numpy as np

from evosim.common.errors import EvosimError
from evosim.compiled.rules import LARGEST_SURVIVAL, LEAST_DORMANT_TOTAL
from evosim.environment.routes import Routes
from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.mesa_models.heredity import Genome, Heredity
from evosim.mesa_models.model import ScenarioModel
from evosim.mesa_models.travel import Pollen, landing
from evosim.simulation.census import Census
from evosim.simulation.founders import founders
from evosim.simulation.memory import explosion, room_to_grow

# NumPy's limits for a Poisson mean, and for an urn that is drawn from without replacement.
_LARGEST_POISSON_MEAN, _LARGEST_URN = 1e18, 1e9

# A patch and a species.
Group = tuple[int, int]


class _Newborn(NamedTuple):
    """One that has a patch to settle in, but is yet to pass the ceiling and become an agent."""

    genome: Genome
    stage: int


class Individual(mesa.Agent):
    """One individual: its `genome`, `traits` and `stage`, and whether it is `active` this year.

    `patch` and `species` are positions, as `year.patch` and `year.species` are.
    """

    patch = species = 0

    def __init__(self, model: "AgentModel", genome: Genome, stage: int) -> None:
        super().__init__(model)
        self.genome, self.stage, self.active = genome, stage, False
        # Only where the scenario has them, since a subclass may have its own use for the names.
        if model.evosim_scenario.settings.landscape:
            self.patch = model._patch
        if model.evosim_scenario.settings.community:
            self.species = model._species
        self.values = model.heredity.express(genome)
        self.traits = model.rules.read_traits(np.array([self.values]), 0)

    def rate(self, name: str, *arguments: Any) -> float:
        """What one of the life cycle's functions gives for this individual."""
        when = f"in year {self.model.year}"
        return self.model.rules.checked(name, self.traits, self.stage, *arguments, when=when)

    def wake(self) -> None:
        self.active = self.model.rng.random() < self.rate(
            "activity", self.model.conditions_of(self)
        )

    def weight(self) -> float | tuple[float, ...]:
        """What it adds to the crowding: one number, or one for each of the life cycle's `sums`."""
        sums, conditions = range(len(self.model.rules.sum_names)), self.model.conditions_of(self)
        weights = tuple(self.rate("weight", to, conditions) for to in sums)
        return weights or self.rate("weight", conditions)

    def fecundity(self, to: int, crowding: Any) -> float:
        """The mean number of young in stage `to`."""
        return self.rate("fecundity", to, self.model.conditions_of(self), crowding)

    def next_stage(self, crowding: Any) -> int | None:
        """Draw the stage into which this individual survives, or None if it dies."""
        draw, conditions = self.model.rng.random(), self.model.conditions_of(self)
        if self.active:
            return self._stage_drawn(draw, "transition", 0, conditions, crowding)
        if not draw < self.rate("dormant_survival", conditions):
            return None
        if not self.model.rules.moves_dormant:
            return self.stage
        draw = self.model.rng.random() * LEAST_DORMANT_TOTAL
        return self._stage_drawn(draw, "dormant_transition", LEAST_DORMANT_TOTAL, conditions)

    def _stage_drawn(self, draw: float, rate: str, least: float, *arguments: Any) -> int | None:
        chances = [self.rate(rate, to, *arguments) for to in self.model.stages]
        if not least <= (total := sum(chances)) <= LARGEST_SURVIVAL:
            when = f"in year {self.model.year}"
            raise self.model.rules.complaint(rate, total, self.traits, self.stage, when)
        for to, chance in enumerate(chances):
            if draw < chance:
                return to
            draw -= chance
        return None


class AgentModel(ScenarioModel):
    """One replicate of a scenario, with an agent for each individual. A step is a year.

    Between steps, the year's `conditions` are drawn, and each individual is `active` or not in
    its first season.

    A *group* is one species in one patch, and a plain scenario is one group. The groups take each
    step of a season in turn. Meanwhile `conditions`, the ceiling and newborn individuals are those
    of the group whose turn it is.
    """

    individual_class = Individual
    # The group whose turn it is.
    _patch = _species = 0
    _pollen: Mapping[Group, Pollen] = {}
    # Where a run follows ancestry, it is told of the end of each season.
    _after_season: Callable[[], None] | None = None

    @cached_property
    def _shape(self) -> Group:
        """The numbers of patches and of species."""
        groups = self.evosim_scenario.parts.groups
        return (groups.patch_count, groups.species_count) if groups else (1, 1)

    @cached_property
    def _years(self) -> dict[Group, Any]:
        return {}

    def found_population(self) -> None:
        scenario = self.evosim_scenario
        self.rules, self.genetics = scenario.parts.rules, scenario.settings.genetics
        self.stages = range(self.rules.stage_count)
        self.heredity = Heredity(scenario)
        self.weather = Weather(scenario.parts.environment, seed=self.seed, replicate=self.replicate)
        self.room = room_to_grow(scenario.with_engine("agents"))
        self.populate(founders(scenario, seed=self.seed, replicate=self.replicate), year=0)

    @property
    def conditions(self) -> Any:
        """The life cycle's `year`, for the group whose turn it is. See also `conditions_of`."""
        return self._years[self._patch, self._species]

    @conditions.setter
    def conditions(self, year: Any) -> None:
        self._years[self._patch, self._species] = year

    def conditions_of(self, individual: Individual) -> Any:
        """The life cycle's `year`, for an individual's own species and patch."""
        return self._years[self._group_of(individual)]

    def _group_of(self, one: Individual) -> Group:
        settings = self.evosim_scenario.settings
        return one.patch if settings.landscape else 0, one.species if settings.community else 0

    def _by_group(self, individuals: Iterable[Individual]) -> dict[Group, list[Individual]]:
        members: dict[Group, list[Individual]] = {key: [] for key in np.ndindex(self._shape)}
        for one in individuals:
            members[self._group_of(one)].append(one)
        return members

    def _turns(self, groups: Iterable[Group]) -> Iterator[Group]:
        """Give each of these groups its turn, and then hand the turn back."""
        before = self._patch, self._species
        for group in groups:
            self._patch, self._species = group
            yield group
        self._patch, self._species = before

    def _each(self, individuals: list[Individual]) -> Iterator[Individual]:
        """Each of these individuals, in its own group's turn."""
        turns = self._turns(map(self._group_of, individuals))
        return (one for _, one in zip(turns, individuals, strict=True))

    def populate(self, census: Census, *, year: int) -> None:
        self.remove_all_agents()
        layout, census = self.evosim_scenario.parts.architecture, census.as_individuals()
        if self.evosim_scenario.settings.record.follows_births:
            census = census.unshared()
        genomes = [Genome.from_row(layout, row) for row in census.genomes]
        numbers = [0] * len(census.rows) if census.groups is None else census.groups.tolist()
        turns = self._turns(divmod(number, self._shape[1]) for number in numbers)
        for _, row, stage in zip(turns, census.rows.tolist(), census.stages.tolist(), strict=True):
            self.individual_class(self, genomes[row], stage)
        self.begin_year(year)

    def begin_year(self, year: int) -> None:
        self.year = year
        # Each year has its own streams, so a run can go on from any census.
        self.rng = stream(self.seed, self.replicate, "demography", year)
        self.genetic_rng = stream(self.seed, self.replicate, "genetics", year)
        self.begin_season(0)

    def begin_season(self, season: int) -> None:
        members, now = self._by_group(self.agents), self.weather.ahead(self.year)[0]
        table = now.reshape(len(members), now.shape[-1])
        for row, group in enumerate(self._turns(members)):
            census = np.float64(len(members[group]))
            self.conditions = self.rules.read_year(table, row, census, season)
            with np.errstate(all="ignore"):
                for one in members[group]:
                    one.wake()

    def live_year(self) -> None:
        for season in range(self.rules.season_count):
            if season:
                self.begin_season(season)
            self.live_season()
            if self._after_season:
                self._after_season()
        self.begin_year(self.year + 1)

    @np.errstate(all="ignore")
    def live_season(self) -> None:
        everyone = self._by_group(self.agents)
        active = {group: [one for one in own if one.active] for group, own in everyone.items()}
        felt, means, paternity = dict[Individual, Any](), {}, {}
        for group in self._turns(everyone):
            rivals = [one for species in range(self._shape[1]) for one in active[group[0], species]]
            felt |= dict.fromkeys(everyone[group], self.crowding(rivals))
            felt |= self.competition(rivals) if self.rules.competition else {}
            rows = [[one.fecundity(to, felt[one]) for to in self.stages] for one in active[group]]
            means[group] = np.array(rows).reshape(len(rows), len(self.stages))
            paternity[group] = self.paternity(active[group], means[group].sum(axis=1))
        self._pollen = self._shed_pollen(active, paternity)

        broods, fates = {}, {}
        for group in self._turns(everyone):
            broods[group] = self._sired_broods(active[group], means[group], paternity[group])
            fates[group] = [one.next_stage(felt[one]) for one in everyone[group]]
        self._check_room(broods)
        arrivals = self._dispersed(active, broods, paternity) if self._young_move else None

        for group in self._turns(everyone):
            survives = np.array([fate is not None for fate in fates[group]], dtype=bool)
            if arrivals is None:
                survives, young = self.cull(survives, broods[group])
                self.give_birth(active[group], young, paternity[group])
            else:
                survives, young = self.cull(survives, np.ones((len(arrivals[group]), 1), int))
                self._settle(compress(arrivals[group], young.ravel()))
            for one, fate, kept in zip(everyone[group], fates[group], survives, strict=True):
                if kept and fate is not None:
                    one.stage = fate
                else:
                    one.remove()

    def crowding(self, active: list[Individual]) -> Any:
        """The sum of the weights, or a named tuple of the life cycle's `sums`.

        `active` holds those of every species in the patch.
        """
        return self.rules.crowding(self.rules.summed(self._weights(active), self._impacts(active)))

    def competition(self, active: list[Individual]) -> dict[Individual, Any]:
        """The crowding that each of the group feels, from every pair of different traits."""
        rules, year, when = self.rules, self.conditions, f"in year {self.year}"
        traits = {one: rules.express(one.traits, self.conditions_of(one)) for one in active}
        weights, impacts = self._weights(active), self._impacts(active)
        focal = [one for one in active if self._group_of(one)[1] == self._species]
        felt, kinds = {}, set(traits.values())
        for own in {traits[one] for one in focal}:
            effect = {one: rules.checked_competition(own, one, year, when=when) for one in kinds}
            effects = impacts * [effect[traits[other]] for other in active]
            felt[own] = rules.crowding(rules.summed(weights, effects))
        return {one: felt[traits[one]] for one in focal}

    def _weights(self, active: list[Individual]) -> np.ndarray:
        weights = [one.weight() for one in self._each(active)]
        return np.array(weights).reshape(len(active), self.rules.sum_count)

    def _impacts(self, active: list[Individual]) -> np.ndarray:
        """How much the species whose turn it is feels each of these."""
        groups = self.evosim_scenario.parts.groups
        row = groups.competition[self._species] if groups else [1.0]
        return np.array([row[self._group_of(one)[1]] for one in active])

    def paternity(self, active: list[Individual], fecundities: np.ndarray) -> np.ndarray:
        """Each active individual's relative chance of siring a given newborn."""
        chances = np.ones(len(active)) if self.genetics.fathers == "even" else fecundities
        if self.genetics.sexes == "separate":
            return chances * [one.genome.male for one in active]
        return chances

    @cached_property
    def _routes(self) -> Routes:
        groups = self.evosim_scenario.parts.groups
        return groups.routes if groups else Routes.among_islands(1)

    def _shed_pollen(
        self, active: dict[Group, list[Individual]], paternity: dict[Group, np.ndarray]
    ) -> dict[Group, Pollen]:
        """The pollen that travels to each group, if any does."""
        arriving: dict[Group, Pollen] = {}
        for species in range(self._shape[1] if self._routes.pollen else 0):
            own = [(patch, species) for patch in range(self._shape[0])]
            pollen = Pollen(self._routes, [active[g] for g in own], [paternity[g] for g in own])
            arriving |= {group: pollen for group in own if pollen.reaches(group[0])}
        return arriving

    def _sired_broods(
        self, active: list[Individual], means: np.ndarray, paternity: np.ndarray
    ) -> np.ndarray:
        """The broods. With no father at home, only those sired from elsewhere are born."""
        if not paternity.any() and (self._patch, self._species) in self._pollen:
            return self.broods(active, means * self._routes.pollen, fathers=True)
        return self.broods(active, means, fathers=bool(paternity.any()))

    def broods(self, active: list[Individual], means: np.ndarray, *, fathers: bool) -> np.ndarray:
        """The number of young, by mother and by their stage."""
        if self.genetics.sexes == "separate":
            # The life cycle's fecundity is an average over both sexes.
            female = np.array([not one.genome.male for one in active], dtype=bool)
            means = 2 * means * (female & fathers)[:, None]
        drawn = self.rng.poisson(means.clip(max=_LARGEST_POISSON_MEAN))
        return np.where(means < _LARGEST_POISSON_MEAN, drawn, means)

    @property
    def _ceiling(self) -> float:
        if groups := self.evosim_scenario.parts.groups:
            return float(groups.ceilings[self._patch, self._species])
        return self.evosim_scenario.ceiling

    @property
    def _young_move(self) -> bool:
        groups = self.evosim_scenario.parts.groups
        return bool(groups and groups.dispersal.any())

    def _check_room(self, broods: dict[Group, np.ndarray]) -> None:
        """Stop if the groups together would outgrow memory. `cull` checks each by itself."""
        if len(broods) == 1:
            return
        born = sum(young.sum() for young in broods.values())
        kept = sum(min(broods[group].sum(), self._ceiling) for group in self._turns(broods))
        needed = len(self.agents) + (born if self._young_move else kept)
        if needed > self.room:
            error = explosion(needed, self.room, year=self.year, replicate=self.replicate)
            why = " The agents engine makes all dispersing young before the ceiling thins them."
            raise EvosimError(f"{error}{why}") if self._young_move else error

    def cull(self, survives: np.ndarray, broods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Thin a group's survivors and young at random to the ceiling, before the young are made.

        Where the young disperse, each that stayed or arrived is a brood of one.
        """
        counts, ceiling = np.concatenate([survives, broods.ravel()]), self._ceiling
        if (needed := len(survives) + min(broods.sum(), ceiling)) > self.room:
            raise explosion(needed, self.room, year=self.year, replicate=self.replicate)
        if counts.sum() >= max(_LARGEST_URN, ceiling):
            counts = self.rng.multinomial(int(ceiling), counts / counts.sum())
        elif counts.sum() > ceiling:
            counts = self.rng.multivariate_hypergeometric(counts.astype(int), int(ceiling))
        kept, young = np.split(counts, [len(survives)])
        return kept > 0, young.astype(int).reshape(broods.shape)

    def give_birth(
        self, active: list[Individual], broods: np.ndarray, paternity: np.ndarray
    ) -> None:
        """Make the young, in a scenario where they all stay at home."""
        for mother, father, stage in self._matings(active, broods, paternity):
            genome = self.heredity.child(mother.genome, father.genome, self.genetic_rng)
            self.individual_class(self, genome, stage)

    def _matings(
        self, active: list[Individual], broods: np.ndarray, paternity: np.ndarray
    ) -> Iterator[tuple[Individual, Individual, int]]:
        """The mother, father and stage of each of a group's young."""
        if not broods.any():
            return
        pollen, local = self._pollen.get((self._patch, self._species)), []
        if paternity.any():
            drawn = self.rng.choice(len(active), int(broods.sum()), p=paternity / paternity.sum())
            local = [active[place] for place in drawn]
        fathers = iter(local)
        for (place, stage), count in np.ndenumerate(broods):
            for _ in range(int(count)):
                mother, father = active[place], next(fathers, None)
                if self.rng.random() < self.genetics.selfing:
                    father = mother
                elif pollen and (father is None or self.rng.random() < self._routes.pollen):
                    father = pollen.father(self._patch, self.rng)
                assert father is not None
                yield mother, father, stage

    def _dispersed(
        self,
        active: dict[Group, list[Individual]],
        broods: dict[Group, np.ndarray],
        paternity: dict[Group, np.ndarray],
    ) -> dict[Group, list[_Newborn]]:
        """The young that stay in each group, or land in it. Each leaves by its own traits."""
        arrivals: dict[Group, list[_Newborn]] = {group: [] for group in active}
        for home in self._turns(active):
            for mother, father, stage in self._matings(active[home], broods[home], paternity[home]):
                rng, heredity = self.genetic_rng, self.heredity
                genome = heredity.unmutated_child(mother.genome, father.genome, rng)
                traits = self.rules.read_traits(np.array([heredity.express(genome)]), 0)
                leaving = self.rules.chance_of_leaving(traits, self.conditions)
                patch = landing(self._routes, self._patch, leaving, self.rng)
                if patch is not None:
                    arrivals[patch, self._species].append(_Newborn(genome, stage))
        return arrivals

    def _settle(self, young: Iterable[_Newborn]) -> None:
        for genome, stage in young:
            self.heredity.mutate(genome.alleles, self.genetic_rng)
            self.individual_class(self, genome, stage)

    def group_numbers(self) -> np.ndarray:
        places = [self._group_of(one) for one in self.agents]
        return np.array([patch * self._shape[1] + species for patch, species in places], dtype=int)

    def traits_and_stages(self) -> tuple[np.ndarray, np.ndarray]:
        traits = np.array([one.values for one in self.agents]).reshape(-1, self.rules.trait_count)
        return traits, np.array([one.stage for one in self.agents], dtype=int)
