"""The compiled simulation as a Mesa model, on a base that it shares with `AgentModel`."""

from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd

from evosim.common.validation import check_whole
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.simulation.memory import check_listable
from evosim.simulation.simulation import Simulation
from evosim.simulation.tallies import Tallies, pooled


class ScenarioModel(mesa.Model):
    """One replicate of a scenario, a year at each step.

    The seed is the first of `seed`, the scenario's and `rng` (if an integer); failing those it is
    drawn. `datacollector` has a row for each census from year 0: `year`, `population_size`, and
    `TRAIT_mean` and `TRAIT_sd` for each trait. A community adds `species_NAME_size` and
    `species_NAME_TRAIT_mean` for each species.

    For `mesa.batch_run`, give the scenarios in a list, put the seed in the scenario and vary
    `replicate`. In Mesa 3.5 `batch_run` replaces a `seed` parameter with its own `rng` argument.
    """

    year: int

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        seed: int | None = None,
        replicate: int = 0,
        rng: Any = None,
    ) -> None:
        loaded = load_one(scenario)
        seed = loaded.seed if seed is None else seed
        if seed is None:
            is_seed = isinstance(rng, int | np.integer)
            seed = int(rng if is_seed else np.random.default_rng(rng).integers(2**63))
        seed = check_whole("seed", seed, least=0)
        super().__init__(rng=seed)
        self.seed = seed
        self.replicate = check_whole("replicate", replicate, least=0)
        # Not `scenario`, which Mesa 3.5 keeps for itself.
        self.evosim_scenario = loaded
        self.found_population()
        self._census = self._take_census()
        reporters = {name: partial(_latest, name) for name in self._census}
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    def found_population(self) -> None:
        raise NotImplementedError

    def live_year(self) -> None:
        raise NotImplementedError

    def traits_and_stages(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def group_numbers(self) -> np.ndarray:
        """Each individual's patch * species_count + species, in the order of `individuals`."""
        raise NotImplementedError

    def step(self) -> None:
        """Live one year. It may go past the scenario's last; after extinction nothing changes."""
        if self._census["population_size"]:
            self.live_year()
        self._census = self._take_census()
        self.datacollector.collect(self)
        if self.year >= self.evosim_scenario.settings.years or not self._census["population_size"]:
            self.running = False

    def individuals(self) -> pd.DataFrame:
        """A row for everyone alive, dormant included, with each trait and the `stage`.

        A landscape adds the name of its `patch`, and a community that of its `species`, unless a
        trait is called so.
        """
        rules, (traits, stages) = self.evosim_scenario.parts.rules, self.traits_and_stages()
        frame = pd.DataFrame(traits, columns=list(rules.trait_names))
        frame["stage"] = pd.Categorical.from_codes(stages, rules.stage_names)
        if groups := self.evosim_scenario.parts.groups:
            patches, species = np.divmod(self.group_numbers(), groups.species_count)
            places = {"patch": (patches, groups.patches), "species": (species, groups.species)}
            for column, (positions, names) in places.items():
                if names and column not in frame:
                    frame[column] = pd.Categorical.from_codes(positions, list(names))
        return frame

    def _moments(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The population's size, and each trait's mean and standard deviation."""
        traits = self.traits_and_stages()[0]
        known = traits if len(traits) else np.full((1, traits.shape[1]), np.nan)
        return len(traits), known.mean(axis=0), known.std(axis=0)

    def _tally_groups(self, tallies: Tallies) -> None:
        tallies.note_groups(self.year, self.traits_and_stages()[0], self.group_numbers())

    def _take_census(self) -> dict[str, float]:
        size, means, spreads = self._moments()
        census: dict[str, float] = {"year": self.year, "population_size": size}
        for column, trait in enumerate(self.evosim_scenario.settings.traits):
            census[f"{trait}_mean"] = float(means[column])
            census[f"{trait}_sd"] = float(spreads[column])
        return census | self._census_of_species()

    def _census_of_species(self) -> dict[str, float]:
        parts, census = self.evosim_scenario.parts, dict[str, float]()
        if not parts.groups or not parts.groups.species:
            return census
        tallies = Tallies.for_years(np.array([self.year]), parts)
        self._tally_groups(tallies)
        sizes, means, _ = pooled(tallies.by_group[0], axis=0)
        for name, size, own in zip(parts.groups.species, sizes.tolist(), means, strict=True):
            census[f"species_{name}_size"] = size
            for trait, mean in zip(parts.rules.trait_names, own.tolist(), strict=True):
                census[f"species_{name}_{trait}_mean"] = mean
        return census


class Model(ScenarioModel):
    """One replicate of a scenario, a year at each step, with the numbers that `evosim.run` gives.

    There are no `mesa.Agent`s: see `individuals`, or `evosim.AgentModel`.
    """

    def found_population(self) -> None:
        self.simulation = Simulation(self.evosim_scenario, seed=self.seed, replicate=self.replicate)
        self.year = 0

    def live_year(self) -> None:
        self.simulation.advance(self.year + 1)
        self.year = self.simulation.year

    def traits_and_stages(self) -> tuple[np.ndarray, np.ndarray]:
        check_listable(self.evosim_scenario, self.simulation.size)
        return self.simulation.traits(), self.simulation.stages()

    def group_numbers(self) -> np.ndarray:
        return self.simulation.groups()

    def _tally_groups(self, tallies: Tallies) -> None:
        self.simulation.tally_census(tallies)

    def _moments(self) -> tuple[int, np.ndarray, np.ndarray]:
        tallies = Tallies.for_years(np.array([self.year]), self.evosim_scenario.parts)
        self.simulation.tally_census(tallies)
        variables = tallies.variables()
        return self.simulation.size, variables["trait_mean"][0], variables["trait_sd"][0]


def _latest(name: str, model: ScenarioModel) -> float:
    return model._census[name]
