"""Rank correlation and autocorrelation, imposed on the normals of a Gaussian copula."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from evosim.common.validation import Fault, Settings, shown

_ROUNDING = 1e-9


def normal_correlation(rank_correlation: ArrayLike) -> np.ndarray:
    """The correlation of normals whose Spearman correlation is the one given."""
    rank = np.asarray(rank_correlation, dtype=float)
    return np.where(np.abs(rank) == 1, rank, 2 * np.sin(np.pi * rank / 6))


def check_correlation_matrix(key: str, rows: list[list[float]], names: list[str]) -> np.ndarray:
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows):
        raise Fault(
            key,
            f"is {shown(rows)}, but {size} names are listed for it. "
            f"Give {size} rows of {size} numbers.",
        )
    matrix = np.array(rows, dtype=float).reshape(size, size)
    for i, j in np.ndindex(size, size):
        if i == j and matrix[i, i] != 1:
            raise Fault(key, f"has {matrix[i, i]:g} for {names[i]} with itself. Make it 1.")
        if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
            raise Fault(
                key,
                f"has both {matrix[i, j]:g} and {matrix[j, i]:g} for {names[i]} with {names[j]}. "
                "Make the matrix symmetric.",
            )
    return matrix


def check_possible(key: str, rows: list[list[float]], of_normals: np.ndarray) -> None:
    smallest = np.linalg.eigvalsh(of_normals).min(initial=1)
    if smallest >= -_ROUNDING:
        return
    as_written = np.linalg.eigvalsh(rows).min()
    why = (
        "impossible: these correlations cannot all hold at once "
        f"(the matrix is not positive semidefinite; it has the eigenvalue {as_written:.3g})"
        if as_written < -_ROUNDING
        else "just impossible for a Gaussian copula: its normals would need the correlations "
        f"2·sin(πρ/6), whose matrix has the eigenvalue {smallest:.3g}"
    )
    raise Fault(key, f"is {shown(rows)}, which is {why}. Weaken some, or check their signs.")


def lower_factor(correlation: np.ndarray) -> np.ndarray:
    """Cholesky's factor. NumPy's refuses correlations of ±1, which leave a column of zeros."""
    factor = np.zeros_like(correlation)
    for j in range(len(correlation)):
        remainder = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if remainder[0] > _ROUNDING:
            factor[j:, j] = remainder / np.sqrt(remainder[0])
    return factor


class Dependence(Settings):
    """A scenario's `[environment]` table."""

    parameters: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] = []  # noqa: RUF012
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.parameters:
            if self.parameters.count(name) > 1:
                raise Fault("parameters", f'lists "{name}" twice. List it once.')
        matrix = check_correlation_matrix("correlation", self.correlation, self.parameters)
        check_possible("correlation", self.correlation, normal_correlation(matrix))
        return self

    def between(self, first: str, second: str) -> float:
        """The correlation of two parameters' normals."""
        if first not in self.parameters or second not in self.parameters:
            return float(first == second)
        rank = self.correlation[self.parameters.index(first)][self.parameters.index(second)]
        return float(normal_correlation(rank))


def autocorrelate(normals: np.ndarray, lag_one: float, previous: np.ndarray | None) -> np.ndarray:
    """Turn independent rows into a stationary AR(1) series that carries on from `previous`."""
    if lag_one == 0 or not normals.size:
        return normals
    from scipy.signal import lfilter

    shocks = normals * np.sqrt(1 - lag_one**2)
    shocks[0] = normals[0] if previous is None else shocks[0] + lag_one * previous
    return lfilter([1.0], [1.0, -lag_one], shocks, axis=0)
