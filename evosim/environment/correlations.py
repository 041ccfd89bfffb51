"""Correlation matrices: checking and repairing them, and the Gaussian copula that realises them.

The copula is a set of correlated normals, from which each variable takes its quantile.
"""

import warnings
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from evosim.common.errors import InputError, warn
from evosim.common.validation import Fault, Settings, shown

_ROUNDING = 1e-9
# Correlations printed with two decimals are this far from the true ones.
_PRINTING_ERROR = 0.005
_STEPS = 200
# Above 0, so that any Cholesky routine accepts a repaired matrix.
_LEAST_EIGENVALUE = 1e-8
_MOST_SHOWN = 5
# Where a variable's quantiles are tabulated, to find its Pearson correlations.
NORMALS = np.linspace(-8, 8, 4001)
_WEIGHTS = np.exp(-(NORMALS**2) / 2) / np.exp(-(NORMALS**2) / 2).sum()
_HERMITE_TERMS = 80
_NOTABLE_SHORTFALL = 0.01


def check_correlation_table(key: str, names: list[str], rows: list[list[float]]) -> None:
    """For a scenario's table that lists `names` under `key`, and `rows` under `correlation`."""
    for name in (name for name in names if names.count(name) > 1):
        raise Fault(key, f'lists "{name}" twice. List it once.')
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows):
        raise Fault(
            "correlation",
            f"is {shown(rows)}, but {size} names are listed for it. "
            f"Give {size} rows of {size} numbers.",
        )
    matrix = np.reshape(rows, (size, size))
    if fault := _bad_entry(matrix, names, tolerance=_ROUNDING):
        raise Fault("correlation", f"is wrong: {fault}")
    if fault := _contradiction(matrix):
        remedy = "Weaken some, or check their signs."
        raise Fault("correlation", f"is {shown(rows)}, which is impossible. {fault} {remedy}")


def checked_correlation(matrix: np.ndarray, names: Sequence[str], *, nearest: bool) -> np.ndarray:
    """A valid matrix from field estimates. If they cannot hold, `nearest` allows their repair."""
    if fault := _bad_entry(matrix, names, tolerance=1e-6):
        raise InputError(f"The correlations: {fault}")
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    if not (fault := _contradiction(matrix)):
        return matrix
    repaired = nearest_correlation(matrix)
    changes = _largest_changes(matrix, repaired, names)
    if not nearest and np.abs(repaired - matrix).max() > _PRINTING_ERROR:
        raise InputError(
            f"{fault} The nearest valid matrix moves {changes}. Correct the correlations, or use "
            "that one with --nearest-correlations (nearest=True in Python)."
        )
    warn(f"{fault} The nearest valid matrix was used instead; it moves {changes}.")
    return repaired


def _negative_eigenvalue(matrix: np.ndarray) -> float | None:
    """The least eigenvalue of a symmetric matrix, unless the matrix is positive semidefinite."""
    least = np.linalg.eigvalsh(matrix).min(initial=1)
    return least if least < -_ROUNDING else None


def _bad_entry(matrix: np.ndarray, names: Sequence[str], *, tolerance: float) -> str:
    """A complaint about the first entry that no correlation matrix can have, if there is one."""
    for i, j in np.argwhere(~(np.abs(matrix) <= 1 + _ROUNDING)):
        value = "missing" if np.isnan(matrix[i, j]) else f"{matrix[i, j]:g}"
        return f"{names[i]} with {names[j]} is {value}. Give one from -1 to 1."
    for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > tolerance).tolist():
        return (
            f"the diagonal has {matrix[i, i]:g} for {names[i]}. Make it 1; give correlations, not "
            "covariances."
        )
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > tolerance):
        return (
            f"{names[i]} with {names[j]} is both {matrix[i, j]:g} and {matrix[j, i]:g}. "
            "Make the matrix symmetric."
        )
    return ""


def _contradiction(matrix: np.ndarray) -> str:
    """A complaint if no variables can have all these correlations."""
    if not (least := _negative_eigenvalue(matrix)):
        return ""
    return (
        "The correlations cannot all hold at once: the matrix is not positive semidefinite (it has "
        f"the eigenvalue {least:.3g})."
    )


def _largest_changes(before: np.ndarray, after: np.ndarray, names: Sequence[str]) -> str:
    """The pairs whose correlations differ most, in words."""
    change = np.triu(np.abs(after - before), 1)
    pairs = np.argwhere(change >= change.max() / 10)
    pairs = pairs[np.argsort(-change[*pairs.T].round(9), kind="stable")]
    moves = [
        f"{names[i]} with {names[j]} from {before[i, j]:.4g} to {after[i, j]:.4g}"
        for i, j in pairs[:_MOST_SHOWN]
    ]
    return ", ".join(moves) + (", and others by no more" if len(pairs) > _MOST_SHOWN else "")


def nearest_correlation(matrix: np.ndarray) -> np.ndarray:
    """The valid matrix with the least sum of squared changes, by alternating projections."""
    from statsmodels.stats.correlation_tools import corr_clipped, corr_nearest
    from statsmodels.tools.sm_exceptions import IterationLimitWarning

    # It has no test of convergence, so it warns whenever it has had anything to repair.
    with warnings.catch_warnings(action="ignore", category=IterationLimitWarning):
        near = corr_nearest(matrix, _LEAST_EIGENVALUE, n_fact=_STEPS / len(matrix))
    # Its last step sets the diagonal, which can leave an eigenvalue just below 0.
    valid = corr_clipped(near, _LEAST_EIGENVALUE)
    np.fill_diagonal(valid, 1)
    return (valid + valid.T) / 2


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
    found = np.select([target >= most - _ROUNDING, target <= least + _ROUNDING], [1, -1], found)
    normal = np.eye(len(wanted))
    normal[first, second] = normal[second, first] = found
    if _negative_eigenvalue(normal):
        normal = nearest_correlation(normal)
    reached = normal.copy()
    reached[first, second] = realised(normal[first, second])
    if np.triu(np.abs(reached - wanted), 1).max() > _NOTABLE_SHORTFALL:
        warn(
            "Rates with these distributions cannot be drawn with quite these correlations. Random "
            f"years move {_largest_changes(wanted, reached, names)}."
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
        if remainder[0] > _ROUNDING:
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

    def factor(self, names: Sequence[str]) -> np.ndarray:
        """How much of each of some independent normals enters the normal of each of `names`."""
        correlation = [[self.between(a, b) for b in names] for a in names]
        return lower_factor(np.array(correlation).reshape(len(names), len(names)))


class Dependence(Settings):
    """A scenario's `[environment]` table, whose correlations are of ranks."""

    parameters: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] = []  # noqa: RUF012
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_correlation_table("parameters", self.parameters, self.correlation)
        normals = normals_for_ranks(self.correlation)
        if self.parameters and (least := _negative_eigenvalue(normals)):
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
