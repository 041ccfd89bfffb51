"""The compiled simulation as a Mesa model."""

import numpy as np

from evosim.mesa_models.base import ScenarioModel
from evosim.simulation.simulation import Simulation
from evosim.simulation.tallies import Tallies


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
        return self.simulation.traits(), self.simulation.stages()

    def _moments(self) -> tuple[int, np.ndarray, np.ndarray]:
        tallies = Tallies.for_years(np.array([self.year]), self.evosim_scenario.parts)
        self.simulation.tally_census(tallies)
        variables = tallies.variables()
        return self.simulation.size, variables["trait_mean"][0], variables["trait_sd"][0]
