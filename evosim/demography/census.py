"""Yearly matrices that are counted from the fates and recruits of individuals."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evosim.demography.matrices import Matrices

DEAD, UNKNOWN = -1, -2


class Individuals(NamedTuple):
    """One entry for each individual in each year. Years and stages are counted from 0."""

    year: np.ndarray
    stage: np.ndarray
    fate: np.ndarray  # Its stage a year later, `DEAD` or `UNKNOWN`.
    recruits: np.ndarray  # NaN where they were not counted.


class Counts(NamedTuple):
    """Sums over individuals, by year and by the stage in which they began it."""

    moves: np.ndarray  # By year, the stage entered and the stage left.
    followed: np.ndarray  # Those whose fate is known.
    recruits: np.ndarray
    parents: np.ndarray  # Those whose recruits were counted, even if they had none.


class Census(Matrices):
    """Matrices that keep their individuals. `newborn` is the stage of the recruits, if any."""

    def __init__(
        self,
        individuals: Individuals,
        *,
        names: Sequence[str],
        stages: Sequence[str],
        newborn: int | None,
        weights: Sequence[float] | Mapping[object, float] | None = None,
    ) -> None:
        self._shape, self.newborn = (len(names), len(stages)), newborn
        groups = np.ravel_multi_index((individuals.year, individuals.stage), self._shape)
        order = np.argsort(groups, kind="stable")
        self.individuals = Individuals(*(column[order] for column in individuals))
        self._groups = groups[order]
        self.counts = self._count(np.arange(len(order)))
        survival, young = self._rates(self.counts)
        super().__init__(
            survival + young, names=names, stages=stages, fertility=young, weights=weights
        )

    def resampled(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each year's survival and young, from individuals redrawn within their year and stage."""
        _, starts, sizes = np.unique(self._groups, return_index=True, return_counts=True)
        # The mean of n draws from n individuals varies too little, by (n − 1)/n.
        draws = np.maximum(sizes - 1, 1)
        drawn = np.repeat(starts, draws) + generator.integers(np.repeat(sizes, draws))
        return self._rates(self._count(drawn))

    def recruit_variances(self) -> np.ndarray:
        """For each stage, the variance of recruits among the individuals of one year, pooled."""
        counts, recruits = self.counts, self.individuals.recruits
        with np.errstate(invalid="ignore"):
            means = (counts.recruits / counts.parents).ravel()[self._groups]
            squares = np.nan_to_num(recruits - means) ** 2
            freedom = np.maximum(counts.parents - 1, 0).sum(axis=0)
            return np.bincount(self.individuals.stage, squares, self._shape[1]) / freedom

    def _count(self, chosen: np.ndarray) -> Counts:
        year, stage, fate, recruits = (column[chosen] for column in self.individuals)
        groups, (years, size), lived = self._groups[chosen], self._shape, fate >= 0

        def by_group(values: np.ndarray) -> np.ndarray:
            return np.bincount(groups, values, years * size).reshape(years, size)

        cells = ((year * size + fate) * size + stage)[lived]
        return Counts(
            moves=np.bincount(cells, minlength=years * size**2).reshape(years, size, size),
            followed=by_group(fate != UNKNOWN),
            recruits=by_group(np.nan_to_num(recruits)),
            parents=by_group(~np.isnan(recruits)),
        )

    def _rates(self, counts: Counts) -> tuple[np.ndarray, np.ndarray]:
        """Each year's matrices of survival and of young."""
        survival = _per_individual(counts.moves, counts.followed[:, None])
        young = np.zeros_like(survival)
        if self.newborn is not None:
            young[:, self.newborn] = _per_individual(counts.recruits, counts.parents)
        return survival, young


def _per_individual(sums: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Each year's ratio. A stage that has nobody in a year takes that of all the years together."""
    pooled = sums.sum(axis=0) / np.maximum(numbers.sum(axis=0), 1)
    return np.where(numbers > 0, sums / np.maximum(numbers, 1), pooled)
