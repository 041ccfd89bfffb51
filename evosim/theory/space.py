"""The free traits as coordinates, in which 0 to 1 spans the values worth searching."""

import numpy as np

from evosim.theory.ecology import Ecology
from evosim.theory.series import ROUGH

# A bound is judged by residents this far inside it, since the bound itself can be degenerate.
MARGIN = 1e-3
_MUTATION_STEPS_SEARCHED = 20


class Space:
    """The trait space that the theory searches. A point's last axis is the free traits."""

    def __init__(self, ecology: Ecology) -> None:
        self._genes, self._held = ecology.scenario.parts.architecture, ecology.held
        self._names = ecology.rules.trait_names
        self.free = [self._names.index(name) for name in ecology.free]
        self.dimensions = len(self.free)
        ends = np.array([self._search_range(ecology, trait) for trait in self.free]).reshape(-1, 2)
        self.origin, self.width = ends[:, 0], ends[:, 1] - ends[:, 0]
        # The traits' bounds as coordinates. The search may leave the unit box, but not these.
        self.low = self.point(self._genes.low) + MARGIN
        self.high = self.point(self._genes.high) - MARGIN
        self.initial = self.inside(self.point(self._held))

    def _search_range(self, ecology: Ecology, trait: int) -> tuple[float, float]:
        genes = self._genes
        low, high, initial = genes.low[trait], genes.high[trait], genes.initial[trait]
        years = dict(zip(ecology.environment.ranges, ecology.drawn(ROUGH).table.T, strict=True))
        hint = ecology.scenario.parts.life_cycle.search_range(self._names[trait], years)
        if hint and max(low, hint[0]) < min(high, hint[1]) and np.isfinite(hint).all():
            return max(low, hint[0]), min(high, hint[1])
        if np.isfinite([low, high]).all():
            return low, high
        reach = max(1, abs(initial), _MUTATION_STEPS_SEARCHED * genes.mutation_sd[trait])
        return max(low, initial - reach), min(high, initial + reach)

    def point(self, traits: np.ndarray) -> np.ndarray:
        return (traits[..., self.free] - self.origin) / self.width

    def inside(self, points: np.ndarray) -> np.ndarray:
        return points.clip(self.low, self.high)

    def traits(self, points: np.ndarray) -> np.ndarray:
        """Rows of all the traits, the fixed ones included."""
        rows = np.tile(self._held, (len(points), 1))
        rows[:, self.free] = self.origin + self.width * points
        return rows.clip(self._genes.low, self._genes.high)

    def named(self, point: np.ndarray) -> dict[str, float]:
        """A point's traits as they are reported: one on the margin stands for the bound."""
        outward = (point >= self.high).astype(float) - (point <= self.low)
        return self._by_name(self.traits((point + 2 * MARGIN * outward)[None])[0])

    def named_errors(self, errors: np.ndarray) -> dict[str, float]:
        row = np.zeros(len(self._names))
        row[self.free] = errors * self.width
        return self._by_name(row)

    def _by_name(self, row: np.ndarray) -> dict[str, float]:
        return dict(zip(self._names, row.tolist(), strict=True))

    @property
    def mutational_variance(self) -> np.ndarray:
        """Each coordinate's mutational variance, relative to the largest; all 1 if any has none."""
        genes = self._genes
        supply = np.diff(genes.first_locus) * genes.mutation_rate * genes.mutation_sd**2
        variance = supply[self.free] / self.width**2
        return variance / variance.max() if variance.all() else np.ones(self.dimensions)


def distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The distance from each point to the nearest of `others`, in the maximum norm."""
    return np.abs(points[:, None] - others[None]).max(axis=2, initial=0).min(axis=1)
