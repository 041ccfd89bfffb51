"""The joint distribution of a life cycle's parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evosim.environment import marginals
from evosim.environment.copula import Copula, lower_factor
from evosim.environment.marginals import Marginal, Source

_MOST_NODES = 100_000


@dataclass(frozen=True)
class Environment:
    """A year's parameters: constants, and sources that each draw on one normal of a copula."""

    # Every parameter's range, in the order of a table's columns.
    ranges: Mapping[str, tuple[float, float]]
    constants: Mapping[str, float]
    sources: Sequence[Source]
    copula: Copula

    @property
    def varying(self) -> list[str]:
        return [name for name in self.ranges if any(name in s.parameters for s in self.sources)]

    @property
    def lag_one(self) -> float:
        return self.copula.lag_one

    @property
    def turning_years(self) -> list[int]:
        """The years that any schedule names."""
        return sorted({year for source in self.sources for year in source.turning_years})

    def at(self, year: int) -> "Environment":
        """The environment as it is in `year`, going on for ever."""
        return replace(self, sources=[source.at(year) for source in self.sources])

    def table(self, normals: np.ndarray, *, first_year: int | None = 0) -> np.ndarray:
        """Years by parameters, from years by sources of normals that are yet to be correlated.

        `first_year` places schedules, and data that is used in sequence. With None, that data
        follows its normal too.
        """
        columns, years = list(self.ranges), (first_year or 0) + np.arange(len(normals))
        table = np.empty((len(normals), len(columns)))
        table[:] = [self.constants.get(name, np.nan) for name in columns]
        for source, loadings in zip(self.sources, self._loadings(), strict=True):
            # Not a matrix product, whose rounding varies with the machine.
            own = np.sum([loadings[j] * normals[:, j] for j in np.flatnonzero(loadings)], 0)
            for span, steady in source.spans(first_year or 0, len(normals)):
                if steady.sequence is not None and first_year is not None:
                    own[span] = steady.sequence[years[span] % len(steady.sequence)]
                for name, marginal in steady.parameters.items():
                    drawn = marginal.from_normal(own[span]).clip(*self.ranges[name])
                    table[span, columns.index(name)] = drawn
        return table

    def kinds_of_year(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Every kind of year and its probability, or None if they cannot be listed."""
        loadings = self._loadings()
        several_sequences = sum(source.sequence is not None for source in self.sources) > 1
        if several_sequences or not np.isin(loadings, (-1, 0, 1)).all():
            return None
        normals, weights = np.zeros((1, 0)), np.ones(1)
        for signs in loadings.T:
            cut_sets = [
                None if marginal.cuts is None else sign * marginal.cuts
                for sign, source in zip(signs, self.sources, strict=True)
                for marginal in source.parameters.values()
                if sign
            ]
            own_normals, own_weights = marginals.nodes([np.empty(0), *cut_sets])
            if len(weights) * len(own_weights) > _MOST_NODES:
                return None
            normals = np.column_stack(
                [normals.repeat(len(own_weights), axis=0), np.tile(own_normals, len(weights))]
            )
            weights = np.outer(weights, own_weights).ravel()
        return self.table(normals, first_year=None), weights

    def _loadings(self) -> np.ndarray:
        """How much of each independent normal enters each source's own."""
        names = [source.name for source in self.sources]
        correlation = [[self.copula.between(a, b) for b in names] for a in names]
        return lower_factor(np.array(correlation).reshape(len(names), len(names)))


def describe_clipping(marginal: Marginal, low: float, high: float) -> str | None:
    """How often draws leave their range and what clipping does to them, if it is noticeable."""
    normals, weights = marginals.nodes([marginal.cuts])
    drawn = marginal.from_normal(normals)
    clipped = drawn.clip(low, high)
    share = weights[drawn != clipped].sum()
    if share < 1e-6:
        return None
    mean = weights @ clipped
    sd = math.sqrt(weights @ (clipped - mean) ** 2)
    spread = f"cv {sd / abs(mean):.4g}" if mean else f"sd {sd:.4g}"
    return (
        f"{100 * share:.3g}% of draws fall outside [{low:g}, {high:g}] and are clipped. "
        f"That leaves mean {mean:.4g} and {spread}."
    )
