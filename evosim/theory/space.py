"""The space of the free traits. A point holds their values, in their own units."""

from collections import Counter
from functools import cached_property
from itertools import product

import numpy as np

from evosim.scenario.scenario import Scenario
from evosim.scenario.traits import type_traits
from evosim.theory.ecology import Ecology
from evosim.theory.norms import Norm, listed_norms
from evosim.theory.scale import search_range, widths_around

# A bound itself can be degenerate, so no point is nearer to it than these shares of the range, or
# of the founders' distance from it if that is less.
_OFF_BOUND, _OFF_BOUND_BY_FOUNDERS = 1e-13, 1e-11
_MOST_FOUNDERS_FOLLOWED = 4
_MOST_PAIRS_AT_ONCE = 2_000_000


def kept_to_founders(scenario: Scenario) -> np.ndarray:
    """Which traits have no variation but that between the founder types."""
    return np.array([scenario.is_kept_to_founders(name) for name in scenario.settings.traits])


class Space:
    """The free traits, along a point's last axis: their bounds, and the range worth searching."""

    def __init__(self, ecology: Ecology, *, among_founders: bool = False) -> None:
        """With `among_founders`, traits that cannot mutate keep to what the founders hold."""
        self.ecology, genes = ecology, ecology.genes
        self._names = ecology.rules.trait_names
        self.free = [self._names.index(name) for name in ecology.free]
        self.dimensions = len(self.free)
        self.low, self.high = genes.low[self.free], genes.high[self.free]
        ranges = np.array([search_range(ecology, trait) for trait in self.free]).reshape(-1, 2)
        # The traits that can only have the values of one of the `lineages`.
        self.discrete = np.zeros(self.dimensions, dtype=bool)
        self.lineages = np.empty((0, self.dimensions))
        if among_founders and ecology.scenario.types:
            self._keep_to_founders(ranges)
        self.origin, self.width = ranges[:, 0], ranges[:, 1] - ranges[:, 0]
        bounds = np.array([self.low, self.high])
        founders = _OFF_BOUND_BY_FOUNDERS * np.abs(ecology.held[self.free] - bounds)
        gaps = np.minimum(_OFF_BOUND * self.width, np.where(founders > 0, founders, np.inf))
        # The least distance from the lower bounds, and from the upper.
        self.off_bounds = np.fmax(gaps, 1000 * np.spacing(np.abs(bounds)))
        self.initial = self.inside(ecology.held[self.free])
        # How many residents and mutants the search has tried.
        self.tried: Counter[str] = Counter()

    def _keep_to_founders(self, ranges: np.ndarray) -> None:
        scenario = self.ecology.scenario
        frozen = kept_to_founders(scenario)[self.free]
        founders = type_traits(scenario.types, scenario.settings.traits)[:, self.free]
        least, most = founders.min(axis=0)[frozen], founders.max(axis=0)[frozen]
        ranges[frozen] = np.column_stack([least, most])
        self.low[frozen], self.high[frozen] = least, most
        # Mating makes the values between the founders' too.
        if self.ecology.genes.ploidy == 1 and frozen.any():
            self.discrete = frozen
            self.lineages = np.unique(founders * frozen, axis=0)

    @cached_property
    def kinked_norms(self) -> list[Norm]:
        """The reaction norms whose kinks and ties lie aslant these axes."""
        ends = [self._names[one.trait] for one in self.ecology.axes.ends]
        norms = [] if self.discrete.any() else listed_norms(self.ecology)
        return [one for one in norms if one.free.sum() > 1 and one.names[0] not in ends]

    def gentlest(self, points: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The points with the least slopes that give the same reaction norms."""
        rows, sizes = self.traits(points), self._among_all(units.min(axis=0))
        for row, norm in product(rows, self.kinked_norms):
            row[norm.columns] = norm.gentlest(row[norm.columns], sizes[norm.columns].max())
        return self.inside(rows[:, self.free])

    def inside(self, points: np.ndarray) -> np.ndarray:
        """The nearest points that the traits can take."""
        points = points.clip(self.low + self.off_bounds[0], self.high - self.off_bounds[1])
        if not self.discrete.any():
            return points
        rows = (points * self.discrete / self.width).reshape(-1, self.dimensions)
        parts = np.array_split(rows, 1 + len(rows) * len(self.lineages) // _MOST_PAIRS_AT_ONCE)
        gaps = (((part[:, None] - self.lineages / self.width) ** 2).sum(axis=2) for part in parts)
        nearest = self.lineages[np.concatenate([gap.argmin(axis=1) for gap in gaps])]
        return np.where(self.discrete, nearest.reshape(points.shape), points)

    def widths_around(self, points: np.ndarray) -> np.ndarray:
        """The width of the searched range, or more where selection has led out of it."""
        return widths_around(points, self.origin, self.origin + self.width)

    @cached_property
    def founders(self) -> np.ndarray:
        """Points that span the founders: the means of stored populations, types, or `initial`."""
        scenario, axes = self.ecology.scenario, self.ecology.axes
        genes, rows = scenario.parts.architecture, self.ecology.held[None]
        if stored := scenario.stored_founders:
            kept = map(stored.population, range(min(len(stored.sizes), _MOST_FOUNDERS_FOLLOWED)))
            rows = axes.searched(np.array([
                np.average(
                    genes.genetic_values(one["genomes"])[one["genome_of"]], 0, one.get("count_of")
                )
                for one in kept
            ]))  # fmt: skip
        elif scenario.types:
            rows = axes.searched(type_traits(scenario.types, scenario.settings.traits))
        points = np.unique(self.inside(rows[:, self.free]), axis=0)
        chosen = np.linspace(0, len(points) - 1, _MOST_FOUNDERS_FOLLOWED).round().astype(int)
        return points[np.unique(chosen)]

    def at(self, shares: np.ndarray | float) -> np.ndarray:
        """The points at these shares of the searched range."""
        return self.inside(self.origin + self.width * shares)

    def traits(self, points: np.ndarray) -> np.ndarray:
        """Rows of all the traits, the fixed ones included."""
        rows = self.ecology.held[None].repeat(len(points), axis=0)
        rows[:, self.free] = points.clip(self.low, self.high)
        return rows

    def named(self, point: np.ndarray) -> dict[str, float]:
        """All the traits of a point, as they are inherited."""
        row = self.ecology.axes.inherited(self.traits(point[None]))[0]
        for ends in self.ecology.axes.ends:
            # Converting from a norm's ends leaves rounding where a value should be 0.
            own = row[ends.columns]
            row[ends.columns] = own * (np.abs(own) > 1e-12 * np.abs(own).max())
        return dict(zip(self._names, row.tolist(), strict=True))

    def named_errors(self, errors: np.ndarray) -> dict[str, float]:
        row = self.ecology.axes.inherited_errors(self._among_all(errors))
        return dict(zip(self._names, row.tolist(), strict=True))

    def named_scales(self, scales: np.ndarray) -> dict[str, float]:
        """The free traits' scales."""
        row = self.ecology.axes.inherited_scales(self._among_all(scales))
        return dict(zip(self.ecology.free, row[self.free].tolist(), strict=True))

    def named_ranges(self) -> dict[str, list[float]]:
        """The range of each free trait that is searched evenly."""
        low, high = self._among_all(self.origin), self._among_all(self.origin + self.width)
        for ends in self.ecology.axes.ends:
            # The ends cover every norm, and so those of the usual range of slopes.
            high[ends.slope] = high[ends.trait] - low[ends.trait]
            low[ends.slope] = -high[ends.slope]
        return {self._names[one]: [float(low[one]), float(high[one])] for one in self.free}

    def _among_all(self, values: np.ndarray) -> np.ndarray:
        row = np.zeros(len(self._names))
        row[self.free] = values
        return row

    @property
    def mutational_variance(self) -> np.ndarray:
        """Each trait's mutational variance; as for steps of equal share if any has none."""
        genes = self.ecology.genes
        supply = np.diff(genes.first_locus) * genes.mutation_rate * genes.mutation_sd**2
        variance = supply[self.free]
        return variance if variance[~self.discrete].all() else self.width**2
