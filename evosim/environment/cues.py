"""Cues that are a parameter seen through noise, or as it was some years ago."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from evosim.common.validation import Fault, Settings, Whole, is_number, shown
from evosim.environment.correlations import normals_for_ranks
from evosim.environment.distributions import Marginal, nodes

LONGEST_LAG = 1000


class Sighting(Settings):
    """A cue's inline table, such as `{ of = "yield", correlation = 0.7, lag = 1 }`."""

    of: str
    correlation: Annotated[float, Field(ge=-1, le=1)] = 1.0
    lag: Annotated[Whole, Field(le=LONGEST_LAG)] = 0

    @field_validator("lag", mode="before")
    @classmethod
    def _looks_back(cls, lag: Any) -> Any:
        if is_number(lag) and lag < 0:
            raise Fault(
                "",
                f"is {shown(lag)}, but it counts years ago. Give 0 or more. For a forecast of this "
                "year, give a correlation instead.",
            )
        return lag

    @property
    def normal_correlation(self) -> float:
        return float(normals_for_ranks(self.correlation))


def blurred(normals: np.ndarray, noise: np.ndarray, correlation: float) -> np.ndarray:
    """Standard normals that have this correlation with the given ones."""
    return correlation * normals + math.sqrt(1 - correlation**2) * noise


def blurred_data(
    column: np.ndarray,
    values: np.ndarray,
    normals: np.ndarray,
    noise: np.ndarray,
    correlation: float,
) -> np.ndarray:
    """Values of a `column` of data, joined by the Gaussian copula to the `values` drawn from it.

    Rows are drawn by the ranks of another column, or in sequence, so a value's own normal is found
    from its rank. Where the drawn normal falls within its row's share places it among its ties.
    """
    from scipy.special import ndtr, ndtri

    ordered, rows = np.sort(column), len(column)
    below, through = (ordered.searchsorted(values, side) for side in ("left", "right"))  # type: ignore[call-overload]
    ranks = below + (through - below) * (ndtr(normals) * rows % 1)
    own = ndtri((ranks / rows).clip(1e-16, 1 - 1e-16))
    return ordered[(ndtr(blurred(own, noise, correlation)) * rows).astype(int).clip(max=rows - 1)]


def mean_and_sd(marginal: Marginal, low: float, high: float) -> tuple[float, float]:
    """The moments of a distribution whose draws are clipped to a range."""
    normals, weights = nodes([marginal.cuts])
    values = marginal.from_normal(normals).clip(low, high)
    if np.ptp(values) == 0:
        return float(values[0]), 0.0
    mean = np.average(values, weights=weights)
    return float(mean), math.sqrt(np.average((values - mean) ** 2, weights=weights))
