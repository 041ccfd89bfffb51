"""Show the agents' births to those who follow ancestry, as the compiled year would."""

import numpy as np

from evosim.compiled.frames import Frame
from evosim.genetics.pool import Parentage, Pool
from evosim.genetics.turnover import Follower, Turnover
from evosim.mesa_models.agents import AgentModel
from evosim.mesa_models.heredity import Genome


class AgentBirths:
    """Gives each agent's genome a row of a pool, and shows `followers` each season's `turnover`."""

    def __init__(self, model: AgentModel, followers: list[Follower]) -> None:
        self._model, self._followers = model, followers
        _, self._rules, _, self._architecture, groups = model.evosim_scenario.parts
        self._group_count = groups.count if groups else 1
        self._seasons_passed = model.year * self._rules.season_count
        # By the `id` of each living genome: its row, and itself, so that the `id` stays its own.
        self._rows: dict[int, tuple[int, Genome]] = {}
        self.turnover = self._surveyed()

    def note_season(self) -> None:
        self.turnover, self._seasons_passed = self._surveyed(), self._seasons_passed + 1
        for follower in self._followers:
            follower.note_season(Frame(self.turnover), self._seasons_passed)

    def _surveyed(self) -> Turnover:
        groups, agents = self._model.group_numbers(), list(self._model.agents)
        genomes = [agents[place].genome for place in np.argsort(groups, kind="stable")]
        earlier = self._rows
        pool = self._pool(len(earlier) + len(genomes))
        free, parentage = iter(np.flatnonzero(pool.held == 0).tolist()), pool.parentage
        assert parentage
        self._rows = {id(one): earlier.get(id(one)) or (next(free), one) for one in genomes}
        for row, genome in self._rows.values():
            pool.genomes[row] = genome.to_row(self._architecture)
            if earlier and not pool.held[row]:
                parentage.parents[row] = [earlier[parent][0] for parent in genome.parents]
                for side, strands in enumerate(genome.strands):
                    parentage.strands.genomes[row, side : 2 * len(strands) : 2] = strands
        members = np.array([row for row, _ in self._rows.values()], np.int64)
        first = np.append(0, np.bincount(groups, minlength=self._group_count).cumsum())
        return Turnover(pool, members, first.astype(np.int64))

    def _pool(self, capacity: int) -> Pool:
        """A new pool in which the last season's genomes hold their rows."""
        genomes = np.empty((0, self._architecture.genome_length))
        if self._rows:
            genomes = self.turnover.pool.genomes
        pool = Pool.holding(genomes, genomes[:, :0], capacity=max(capacity, len(genomes), 1))
        pool.held[[row for row, _ in self._rows.values()]] = 1
        parentage = Parentage.beside(pool, strands=True, batch=0)
        # Any of them may have, and comparing it with its parents will tell.
        parentage.mutated[:] = True
        return pool._replace(parentage=parentage)
