"""The Gaussian copula: correlated normals, from which each variable takes its quantile."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from evosim.common.errors import warn
from evosim.common.validation import Fault, Settings, shown
from evosim.environment.correlations import (
    ROUNDING,
    check_correlation_table,
    largest_changes,
    nearest_correlation,
    negative_eigenvalue,
)

# Where a variable's quantiles are tabulated, to find its Pearson correlations.
NORMALS = np.linspace(-8, 8, 4001)
_WEIGHTS = np.exp(-(NORMALS**2) / 2) / np.exp(-(NORMALS**2) / 2).sum()
_HERMITE_TERMS = 80
_NOTABLE_SHORTFALL = 0.01


def normals_for_ranks(rank_correlation: ArrayLike) -> np.ndarray:
    """The correlation of normals whose Spearman correlation is the one given."""
    rank = np.asarray(rank_correlation, dtype=float)
    return np.where(np.abs(rank) == 1, rank, 2 * np.sin(np.pi * rank / 6))


def rounded_as_ranks(normals: np.ndarray) -> np.ndarray:
    """Correlations of normals, moved by up to 1e-15 to where a scenario's ranks could put them.

    Stored runs of the matrix kind drew their years so, and need it to replay bit for bit.
    """
    return normals_for_ranks((6 / np.pi * np.arcsin(normals / 2)).round(15).clip(-1, 1))


def normals_for_pearson(
    wanted: np.ndarray, quantiles: np.ndarray, names: Sequence[str]
) -> np.ndarray:
    """The correlations of normals that give rates the `wanted` Pearson correlations.

    `quantiles` has a row for each rate: its values at `NORMALS`. Skewed rates are less correlated
    than their normals. By Mehler's formula, their correlation is a power series in that of the
    normals, whose terms are products of Hermite coefficients.
    """
    first, second = np.nonzero(np.triu(wanted, 1))
    if not len(first):
        return np.eye(len(wanted))
    centred = quantiles - (quantiles @ _WEIGHTS)[:, None]
    standard = centred / np.sqrt(centred**2 @ _WEIGHTS)[:, None]
    coefficients = (_hermite_polynomials() * _WEIGHTS) @ standard.T
    series = coefficients[:, first] * coefficients[:, second]
    # The series converges slowly at ±1, where the sum is direct.
    least, most = (
        ((standard * _WEIGHTS) @ x.T)[first, second] for x in (standard[:, ::-1], standard)
    )

    def realised(normal: np.ndarray) -> np.ndarray:
        inside = np.polynomial.polynomial.polyval(normal, series, tensor=False)
        return np.select([normal == 1, normal == -1], [most, least], inside)

    target, found = wanted[first, second], np.zeros(len(first))
    for halving in range(1, 45):
        found += np.sign(target - realised(found)) / 2**halving
    found = np.select([target >= most - ROUNDING, target <= least + ROUNDING], [1, -1], found)
    normal = np.eye(len(wanted))
    normal[first, second] = normal[second, first] = found
    if negative_eigenvalue(normal):
        normal = nearest_correlation(normal)
    reached = normal.copy()
    reached[first, second] = realised(normal[first, second])
    if np.triu(np.abs(reached - wanted), 1).max() > _NOTABLE_SHORTFALL:
        warn(
            "Rates with these distributions cannot be drawn with quite these correlations. Random "
            f"years move {largest_changes(wanted, reached, names)}."
        )
    return normal


def _hermite_polynomials() -> np.ndarray:
    """The Hermite polynomials at `NORMALS`, scaled to have variance 1."""
    terms = [np.ones_like(NORMALS), NORMALS]
    for k in range(1, _HERMITE_TERMS):
        terms.append((NORMALS * terms[k] - k**0.5 * terms[k - 1]) / (k + 1) ** 0.5)
    return np.array(terms)


def lower_factor(correlation: np.ndarray) -> np.ndarray:
    """Cholesky's factor. NumPy's refuses correlations of ±1, which leave a column of zeros."""
    factor = np.zeros_like(correlation)
    for j in range(len(correlation)):
        remainder = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if remainder[0] > ROUNDING:
            factor[j:, j] = remainder / np.sqrt(remainder[0])
    return factor


class Copula(NamedTuple):
    """The correlations of the parameters' normals. Parameters that it omits are independent."""

    parameters: list[str]
    correlation: np.ndarray
    lag_one: float = 0.0  # Of each normal with itself a year later.

    def between(self, first: str, second: str) -> float:
        if first not in self.parameters or second not in self.parameters:
            return float(first == second)
        return self.correlation[self.parameters.index(first), self.parameters.index(second)]


class Dependence(Settings):
    """A scenario's `[environment]` table, whose correlations are of ranks."""

    parameters: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] = []  # noqa: RUF012
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_correlation_table("parameters", self.parameters, self.correlation)
        if self.parameters and (least := negative_eigenvalue(normals_for_ranks(self.correlation))):
            raise Fault(
                "correlation",
                f"is {shown(self.correlation)}, which is just impossible for a Gaussian copula: "
                "its normals would need the correlations 2·sin(πρ/6), whose matrix has the "
                f"eigenvalue {least:.3g}. Weaken some, or check their signs.",
            )
        return self

    def copula(self) -> Copula:
        lag_one = float(normals_for_ranks(self.autocorrelation))
        return Copula(self.parameters, normals_for_ranks(self.correlation), lag_one)


def autocorrelate(normals: np.ndarray, lag_one: float, previous: np.ndarray | None) -> np.ndarray:
    """Turn independent rows into a stationary AR(1) series that carries on from `previous`."""
    if lag_one == 0 or not normals.size:
        return normals
    from scipy.signal import lfilter

    shocks = normals * np.sqrt(1 - lag_one**2)
    shocks[0] = normals[0] if previous is None else shocks[0] + lag_one * previous
    return lfilter([1.0], [1.0, -lag_one], shocks, axis=0)
