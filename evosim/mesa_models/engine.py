"""The `agents` engine, through which `evosim.run` drives an `AgentModel`."""

from collections.abc import Callable
from functools import cached_property

import mesa
import numpy as np

from evosim.genetics.architecture import EFFECT
from evosim.genetics.turnover import Follower, Turnover
from evosim.mesa_models.agents import AgentModel
from evosim.mesa_models.births import AgentBirths
from evosim.scenario.scenario import Scenario
from evosim.simulation.census import GROUP, ROW, STAGE, Census
from evosim.simulation.tallies import ACTIVE, EVERYONE, Tallies


class AgentEngine:
    """An `AgentModel` with the interface of a `Simulation`."""

    def __init__(
        self, scenario: Scenario, model_class: type[AgentModel] | None, *, seed: int, replicate: int
    ) -> None:
        self.model = (model_class or AgentModel)(scenario, seed=seed, replicate=replicate)
        self.followers = list[Follower]()
        self.architecture, self._groups = scenario.parts.architecture, scenario.parts.groups

    @cached_property
    def _births(self) -> AgentBirths:
        births = AgentBirths(self.model, self.followers)
        self.model._after_season = births.note_season
        return births

    @property
    def turnover(self) -> Turnover:
        return self._births.turnover

    @property
    def year(self) -> int:
        return self.model.year

    @property
    def size(self) -> int:
        return len(self.model.agents)

    def _places(self, chosen: np.ndarray | None) -> np.ndarray:
        """Where among the model's agents these individuals are, numbered in order of group."""
        order = np.argsort(self.model.group_numbers(), kind="stable")
        return order if chosen is None else order[chosen]

    def traits(self, chosen: np.ndarray | None = None) -> np.ndarray:
        return self.model.traits_and_stages()[0][self._places(chosen)]

    def stages(self, chosen: np.ndarray | None = None) -> np.ndarray:
        return self.model.traits_and_stages()[1][self._places(chosen)]

    def genomes(self, chosen: np.ndarray | None = None) -> np.ndarray:
        rows = [one.genome.to_row(self.architecture) for one in self.model.agents]
        genomes = np.array(rows, EFFECT).reshape(-1, self.architecture.genome_length)
        return genomes[self._places(chosen)]

    def groups(self, chosen: np.ndarray | None = None) -> np.ndarray:
        return self.model.group_numbers()[self._places(chosen)]

    def group_sizes(self) -> np.ndarray:
        count = self._groups.count if self._groups else 1
        return np.bincount(self.model.group_numbers(), minlength=count)

    def census(self) -> Census:
        rows, stages = np.arange(self.size, dtype=ROW), self.stages().astype(STAGE)
        groups = self.groups().astype(GROUP) if self._groups else None
        return Census(self.genomes(), rows, stages, groups=groups)

    def advance(self, to_year: int, tallies: Tallies, should_stop: Callable[[], bool]) -> None:
        while self.year < to_year and self.size:
            self.tally_census(tallies)
            self.model.step()
            if should_stop():
                return

    def tally_census(self, tallies: Tallies) -> None:
        if self._groups and self.size:
            tallies.note_groups(self.year, self.traits(), self.groups())
        record = np.searchsorted(tallies.years, self.year)
        if not self.size or record == len(tallies.years) or tallies.years[record] != self.year:
            return
        traits, stages = self.model.traits_and_stages()
        tallies.origins[record], deviations = traits[0], traits - traits[0]
        in_stage = stages == np.arange(tallies.counts.shape[2])[:, None]
        active = np.array([one.active for one in self.model.agents], dtype=bool)
        powers = np.column_stack([np.ones(self.size), deviations, deviations**2])
        for part, members in ((EVERYONE, np.ones_like(active)), (ACTIVE, active)):
            tallies.moments[record, part] = [powers[mask].sum(0) for mask in in_stage & members]
        markers, second_alleles = np.split(tallies.copies[record], [tallies.type_count])
        if ancestry := self.architecture.columns.get("ancestry"):
            ancestors = self.genomes()[:, ancestry].astype(int).ravel()
            markers[:] = np.bincount(ancestors, minlength=len(markers))
        if len(loci := self.architecture.two_allele_loci):
            alleles = self.architecture.alleles(self.genomes())[:, loci]
            second_alleles[:] = (alleles != 0).mean(axis=2).sum(axis=0)

    def close(self) -> None:
        """Free the model and its agents."""
        self.model.remove_all_agents()
        # Mesa 3.3 numbers agents in a table that would keep every model until the process ends.
        getattr(mesa.Agent, "_ids", {}).pop(self.model, None)
