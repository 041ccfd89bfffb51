"""Variability against influence: the pairs that are compared, in real and in random years."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evosim.demography.buffering.statistics import relative_to_maximum
from evosim.demography.eigen import eigenanalysis

# What each measure of variability is set against: equations 1 and 2 of Morris and Doak.
INFLUENCE = {
    "variance": "sensitivity",
    "cv": "elasticity",
    "relative_variance": "sensitivity",
    "relative_cv": "elasticity",
}
# Values that agree to this share of their size differ by rounding error alone.
ROUNDING = 1e-12
GROUPS = {
    "all_elements": "all elements",
    "zero_to_one_elements": "0-1 elements",
    "zero_to_one_rates": "0-1 rates",
    "unbounded_rates": "unbounded rates",
}


class Points(NamedTuple):
    """Rates or matrix elements along the last axis. One with a variance of NaN is left out."""

    mean: np.ndarray
    variance: np.ndarray
    sensitivity: np.ndarray
    elasticity: np.ndarray
    bounded: np.ndarray  # Does it lie from 0 to 1?

    def variability(self) -> dict[str, np.ndarray]:
        relative = np.where(self.bounded, relative_to_maximum(self.mean, self.variance), np.nan)
        return {
            "variance": self.variance,
            "cv": np.sqrt(self.variance) / np.where(self.mean > 0, self.mean, np.nan),
            "relative_variance": relative,
            "relative_cv": np.sqrt(relative),
        }


class Scatter(NamedTuple):
    """The points of one test: a measure of variability, `y`, against absolute influence, `x`."""

    group: str
    variability: str
    x: np.ndarray
    y: np.ndarray  # NaN outside the group.
    mean: np.ndarray

    @property
    def labels(self) -> dict[str, str]:
        influence = INFLUENCE[self.variability]
        return {"group": self.group, "variability": self.variability, "influence": influence}


def without_rounding(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.where(variance <= (ROUNDING * mean) ** 2, 0.0, variance)


def rate_scatters(rates: Points) -> Iterator[Scatter]:
    yield from _scatters(rates, "zero_to_one_rates", rates.bounded, relative=True)
    yield from _scatters(rates, "unbounded_rates", ~rates.bounded)


def element_scatters(elements: Points) -> Iterator[Scatter]:
    """The matrix elements of Pfister's test, whose correlations are spurious."""
    yield from _scatters(elements, "all_elements", np.ones_like(elements.bounded))
    yield from _scatters(elements, "zero_to_one_elements", elements.bounded)


def _scatters(
    points: Points, group: str, members: np.ndarray, *, relative: bool = False
) -> Iterator[Scatter]:
    for name, values in points.variability().items():
        y = np.where(members, values, np.nan)
        if (relative or not name.startswith("relative")) and np.isfinite(y).any():
            yield Scatter(group, name, np.abs(getattr(points, INFLUENCE[name])), y, points.mean)


def lambda_and_sensitivities(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """λ and its sensitivities for each mean matrix. λ has an axis to broadcast over points."""
    growth, to_cells = np.empty((*means.shape[:-2], 1)), np.empty(means.shape)
    for index in np.ndindex(means.shape[:-2]):
        found = eigenanalysis(means[index])
        growth[index], to_cells[index] = found.lambda_ or np.nan, found.sensitivity
    return growth, to_cells


def element_points(
    yearly: np.ndarray, young: np.ndarray, growth: np.ndarray, to_cells: np.ndarray
) -> Points:
    """The matrix elements, row by row. Any that is empty or never varies is left out."""
    flat = yearly.reshape(*yearly.shape[:-2], -1)
    mean = flat.mean(axis=-2)
    variance = without_rounding(mean, flat.var(axis=-2, ddof=1))
    sensitivity = to_cells.reshape(mean.shape)
    variance = np.where(variance > 0, variance, np.nan)
    return Points(mean, variance, sensitivity, sensitivity * mean / growth, ~young.ravel())
