"""Correlation matrices that people wrote: checking them, and repairing those that cannot hold."""

import warnings
from collections.abc import Sequence

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.common.validation import Fault, shown

ROUNDING = 1e-9
# Correlations printed with two decimals are this far from the true ones.
_PRINTING_ERROR = 0.005
_STEPS = 200
# Above 0, so that any Cholesky routine accepts a repaired matrix.
_LEAST_EIGENVALUE = 1e-8
_MOST_SHOWN = 5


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
    if fault := _bad_entry(matrix, names, tolerance=ROUNDING):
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
    changes = largest_changes(matrix, repaired, names)
    if not nearest and np.abs(repaired - matrix).max() > _PRINTING_ERROR:
        raise InputError(
            f"{fault} The nearest valid matrix moves {changes}. Correct the correlations, or use "
            "that one with --nearest-correlations (nearest=True in Python)."
        )
    warn(f"{fault} The nearest valid matrix was used instead; it moves {changes}.")
    return repaired


def negative_eigenvalue(matrix: np.ndarray) -> float | None:
    """The least eigenvalue of a symmetric matrix, unless the matrix is positive semidefinite."""
    least = np.linalg.eigvalsh(matrix).min(initial=1)
    return least if least < -ROUNDING else None


def _bad_entry(matrix: np.ndarray, names: Sequence[str], *, tolerance: float) -> str:
    """A complaint about the first entry that no correlation matrix can have, if there is one."""
    for i, j in np.argwhere(~(np.abs(matrix) <= 1 + ROUNDING)):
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
    if not (least := negative_eigenvalue(matrix)):
        return ""
    return (
        "The correlations cannot all hold at once: the matrix is not positive semidefinite (it has "
        f"the eigenvalue {least:.3g})."
    )


def largest_changes(before: np.ndarray, after: np.ndarray, names: Sequence[str]) -> str:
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
