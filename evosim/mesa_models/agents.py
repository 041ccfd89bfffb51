"""The compiled year's slow, obvious twin: one `mesa.Agent` for each individual.

Subclass `Individual` to change what one does, and `AgentModel` to change the year.
"""

from typing import Any

import mesa
import numpy as np

from evosim.compiled.rules import LARGEST_SURVIVAL, LEAST_DORMANT_TOTAL
from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.mesa_models.heredity import Genome, Heredity
from evosim.mesa_models.model import ScenarioModel
from evosim.simulation.census import Census
from evosim.simulation.founders import founders
from evosim.simulation.memory import explosion, room_to_grow

# NumPy's limits for a Poisson mean, and for an urn that is drawn from without replacement.
_LARGEST_POISSON_MEAN, _LARGEST_URN = 1e18, 1e9


class Individual(mesa.Agent):
    """One individual: its `genome`, `traits` and `stage`, and whether it is `active` this year."""

    def __init__(self, model: "AgentModel", genome: Genome, stage: int) -> None:
        super().__init__(model)
        self.genome, self.stage, self.active = genome, stage, False
        self.values = model.heredity.express(genome)
        self.traits = model.rules.read_traits(np.array([self.values]), 0)

    def rate(self, name: str, *arguments: Any) -> float:
        """What one of the life cycle's functions gives for this individual."""
        when = f"in year {self.model.year}"
        return self.model.rules.checked(name, self.traits, self.stage, *arguments, when=when)

    def wake(self) -> None:
        self.active = self.model.rng.random() < self.rate("activity", self.model.conditions)

    def weight(self) -> float | tuple[float, ...]:
        """What it adds to the crowding: one number, or one for each of the life cycle's `sums`."""
        sums, conditions = range(len(self.model.rules.sum_names)), self.model.conditions
        weights = tuple(self.rate("weight", to, conditions) for to in sums)
        return weights or self.rate("weight", conditions)

    def fecundity(self, to: int, crowding: Any) -> float:
        """The mean number of young in stage `to`."""
        return self.rate("fecundity", to, self.model.conditions, crowding)

    def next_stage(self, crowding: Any) -> int | None:
        """Draw the stage into which this individual survives, or None if it dies."""
        draw, conditions = self.model.rng.random(), self.model.conditions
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
    """

    individual_class = Individual

    def found_population(self) -> None:
        scenario = self.evosim_scenario
        self.rules, self.genetics = scenario.parts.rules, scenario.settings.genetics
        self.stages = range(self.rules.stage_count)
        self.heredity = Heredity(scenario)
        self.weather = Weather(scenario.parts.environment, seed=self.seed, replicate=self.replicate)
        self.room = room_to_grow(scenario.with_engine("agents"))
        self.populate(founders(scenario, seed=self.seed, replicate=self.replicate), year=0)

    def populate(self, census: Census, *, year: int) -> None:
        self.remove_all_agents()
        layout, census = self.evosim_scenario.parts.architecture, census.as_individuals()
        genomes = [Genome.from_row(layout, row) for row in census.genomes]
        for row, stage in zip(census.rows.tolist(), census.stages.tolist(), strict=True):
            self.individual_class(self, genomes[row], stage)
        self.begin_year(year)

    def begin_year(self, year: int) -> None:
        self.year = year
        # Each year has its own streams, so a run can go on from any census.
        self.rng = stream(self.seed, self.replicate, "demography", year)
        self.genetic_rng = stream(self.seed, self.replicate, "genetics", year)
        self.begin_season(0)

    def begin_season(self, season: int) -> None:
        census = np.float64(len(self.agents))
        self.conditions = self.rules.read_year(self.weather.ahead(self.year), 0, census, season)
        with np.errstate(all="ignore"):
            self.agents.do("wake")

    def live_year(self) -> None:
        self.live_season()
        for season in range(1, self.rules.season_count):
            self.begin_season(season)
            self.live_season()
        self.begin_year(self.year + 1)

    @np.errstate(all="ignore")
    def live_season(self) -> None:
        everyone = list(self.agents)
        active = [one for one in everyone if one.active]
        crowding = self.crowding(active)
        felt = self.competition(active) if self.rules.competition else {}
        means = np.array(
            [[one.fecundity(to, felt.get(one, crowding)) for to in self.stages] for one in active]
        )
        means = means.reshape(len(active), len(self.stages))
        paternity = self.paternity(active, means.sum(axis=1))
        broods = self.broods(active, means, fathers=bool(paternity.any()))
        fates = [one.next_stage(felt.get(one, crowding)) for one in everyone]
        survives, broods = self.cull(np.array([fate is not None for fate in fates]), broods)

        self.give_birth(active, broods, paternity)
        for one, fate, kept in zip(everyone, fates, survives, strict=True):
            if kept:
                one.stage = fate
            else:
                one.remove()

    def crowding(self, active: list[Individual]) -> Any:
        """The sum of the weights, or a named tuple of the life cycle's `sums`."""
        return self.rules.crowding(self.rules.summed(self._weights(active), np.ones(len(active))))

    def competition(self, active: list[Individual]) -> dict[Individual, Any]:
        """The crowding that each feels, from every pair of different traits."""
        rules, year, when = self.rules, self.conditions, f"in year {self.year}"
        traits, weights = [rules.express(one.traits, year) for one in active], self._weights(active)
        felt = {}
        for own in set(traits):
            effect = {
                one: rules.checked_competition(own, one, year, when=when) for one in set(traits)
            }
            effects = np.array([effect[other] for other in traits])
            felt[own] = rules.crowding(rules.summed(weights, effects))
        return {one: felt[own] for one, own in zip(active, traits, strict=True)}

    def _weights(self, active: list[Individual]) -> np.ndarray:
        return np.array([one.weight() for one in active]).reshape(len(active), self.rules.sum_count)

    def paternity(self, active: list[Individual], fecundities: np.ndarray) -> np.ndarray:
        """Each active individual's relative chance of siring a given newborn."""
        chances = np.ones(len(active)) if self.genetics.fathers == "even" else fecundities
        if self.genetics.sexes == "separate":
            return chances * [one.genome.male for one in active]
        return chances

    def broods(self, active: list[Individual], means: np.ndarray, *, fathers: bool) -> np.ndarray:
        """The number of young, by mother and by their stage."""
        if self.genetics.sexes == "separate":
            # The life cycle's fecundity is an average over both sexes.
            female = np.array([not one.genome.male for one in active], dtype=bool)
            means = 2 * means * (female & fathers)[:, None]
        drawn = self.rng.poisson(means.clip(max=_LARGEST_POISSON_MEAN))
        return np.where(means < _LARGEST_POISSON_MEAN, drawn, means)

    def cull(self, survives: np.ndarray, broods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Thin the survivors and the young at random to the ceiling, before the young are made."""
        counts, ceiling = np.concatenate([survives, broods.ravel()]), self.evosim_scenario.ceiling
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
        if not broods.any():
            return
        fathers = iter(self.rng.choice(len(active), broods.sum(), p=paternity / paternity.sum()))
        for (place, stage), count in np.ndenumerate(broods):
            for _ in range(count):
                mother, father = active[place], active[next(fathers)]
                if self.rng.random() < self.genetics.selfing:
                    father = mother
                genome = self.heredity.child(mother.genome, father.genome, self.genetic_rng)
                self.individual_class(self, genome, stage)

    def traits_and_stages(self) -> tuple[np.ndarray, np.ndarray]:
        traits = np.array([one.values for one in self.agents]).reshape(-1, self.rules.trait_count)
        return traits, np.array([one.stage for one in self.agents], dtype=int)
