"""The routes by which young and pollen travel between patches."""

from typing import NamedTuple

import numpy as np


class Routes(NamedTuple):
    """Where travellers land, as kernels take it: listed by the patch of arrival.

    Patch j receives from the patches `source[first[j]:first[j + 1]]`, and `share` is the chance
    that a traveller from each of those lands in j. Islands list nothing, as every pair would be
    too many: a traveller lands in any other patch with the same chance.
    """

    islands: bool
    first: np.ndarray
    source: np.ndarray
    share: np.ndarray
    # The chance that a newborn who leaves dies on the way.
    cost: float = 0.0
    # The chance that a father is from another patch.
    pollen: float = 0.0

    @classmethod
    def among_islands(cls, patches: int) -> "Routes":
        nowhere = np.empty(0, np.int64)
        return cls.between(patches, nowhere, nowhere, np.empty(0))._replace(islands=patches > 1)

    @classmethod
    def between(
        cls, patches: int, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> "Routes":
        """Routes that share out each source's travellers in proportion to their `weights`."""
        shares = weights / np.bincount(sources, weights, patches)[sources]
        order = np.lexsort((sources, targets))
        first = np.searchsorted(targets[order], np.arange(patches + 1))
        return cls(False, first.astype(np.int64), sources[order].astype(np.int64), shares[order])

    @classmethod
    def of_matrix(cls, destinations: np.ndarray) -> "Routes":
        sources, targets = np.nonzero(destinations)
        return cls.between(len(destinations), sources, targets, destinations[sources, targets])

    @classmethod
    def to_neighbours(cls, rows: int, columns: int, *, ring: bool = False) -> "Routes":
        """Routes to the nearest patches of a grid that is numbered row by row. A line has one."""
        cells = np.arange(rows * columns).reshape(rows, columns)
        pairs = [(cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])]
        pairs += [(cells[:, 0], cells[:, -1])] * (ring and columns > 2)
        ones, others = (np.concatenate(side, axis=None) for side in zip(*pairs, strict=True))
        sources, targets = np.append(ones, others), np.append(others, ones)
        return cls.between(cells.size, sources, targets, np.ones(len(sources)))

    @property
    def patch_count(self) -> int:
        return len(self.first) - 1

    @property
    def target(self) -> np.ndarray:
        """The patch of arrival of each listed route."""
        return np.arange(self.patch_count).repeat(np.diff(self.first))

    def row(self, patch: int) -> np.ndarray:
        """The chance that a traveller from `patch` lands in each patch."""
        if self.islands:
            return (np.arange(self.patch_count) != patch) / (self.patch_count - 1)
        own = self.source == patch
        return np.bincount(self.target[own], self.share[own], self.patch_count)

    def components(self) -> np.ndarray:
        """For each patch, the number of its connected component: the patches that routes join."""
        from scipy.sparse import coo_array, csgraph

        if self.islands:
            return np.zeros(self.patch_count, np.int64)
        graph = coo_array((self.share, (self.source, self.target)), (self.patch_count,) * 2)
        return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)

    def within(self, patches: np.ndarray) -> "Routes":
        """The routes among some patches, from which no young reach any other."""
        if len(patches) == self.patch_count:
            return self
        inner = Routes.of_matrix(np.array([self.row(patch)[patches] for patch in patches]))
        return inner._replace(cost=self.cost, pollen=self.pollen)
