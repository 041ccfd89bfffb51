"""Correlations between rates: checking them, repairing them, and giving them to a copula."""

from collections.abc import Sequence

import numpy as np

from evosim.common.errors import InputError, warn

# Correlations printed with two decimals are this far from the true ones.
_ROUNDING = 0.005
_NOISE = 1e-9
_MOST_STEPS = 200
_MOST_SHOWN = 5
_HERMITE_TERMS = 80
_NOTABLE_SHORTFALL = 0.01

# Each rate's quantiles are tabulated at these normals.
NORMALS = np.linspace(-8, 8, 4001)
_WEIGHTS = np.exp(-(NORMALS**2) / 2) / np.exp(-(NORMALS**2) / 2).sum()


def checked_correlation(
    matrix: np.ndarray, names: Sequence[str], *, nearest: bool, place: str
) -> np.ndarray:
    """A valid correlation matrix. An impossible one is replaced only if `nearest` allows it."""
    for i, j in np.argwhere(~(np.abs(matrix) <= 1 + _NOISE)):
        value = "missing" if np.isnan(matrix[i, j]) else f"{matrix[i, j]:g}"
        raise InputError(f"{place}: {names[i]} with {names[j]} is {value}. Give one from -1 to 1.")
    for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-6).tolist():
        raise InputError(
            f"{place}: {names[i]} with itself is {matrix[i, i]:g}. Make it 1; give correlations, "
            "not covariances."
        )
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-6):
        raise InputError(
            f"{place}: {names[i]} with {names[j]} is both {matrix[i, j]:g} and {matrix[j, i]:g}. "
            "Make the matrix symmetric."
        )
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    smallest = np.linalg.eigvalsh(matrix).min(initial=1)
    if smallest >= -_NOISE:
        return matrix
    repaired = nearest_correlation(matrix)
    fault = (
        f"{place} cannot all hold at once: the matrix is not positive semidefinite (it has the "
        f"eigenvalue {smallest:.3g})."
    )
    changes = _largest_changes(matrix, repaired, names)
    if not nearest and np.abs(repaired - matrix).max() > _ROUNDING:
        raise InputError(
            f"{fault} The nearest valid matrix moves {changes}. Correct the correlations, or use "
            "that one with --nearest-correlations (nearest=True in Python)."
        )
    warn(f"{fault} The nearest valid matrix was used instead; it moves {changes}.")
    return repaired


def _largest_changes(before: np.ndarray, after: np.ndarray, names: Sequence[str]) -> str:
    change = np.triu(np.abs(after - before), 1)
    pairs = np.argwhere(change >= change.max() / 10)
    pairs = pairs[np.argsort(-change[*pairs.T].round(9), kind="stable")]
    moves = [
        f"{names[i]} with {names[j]} from {before[i, j]:.4g} to {after[i, j]:.4g}"
        for i, j in pairs[:_MOST_SHOWN]
    ]
    return ", ".join(moves) + (", and others by no more" if len(pairs) > _MOST_SHOWN else "")


def nearest_correlation(matrix: np.ndarray) -> np.ndarray:
    """The least sum of squared changes, by Higham's alternating projections."""
    current, correction = matrix, np.zeros_like(matrix)
    for _ in range(_MOST_STEPS):
        values, vectors = np.linalg.eigh(current - correction)
        # A floor above 0 leaves a matrix that any Cholesky routine accepts.
        definite = (vectors * np.maximum(values, 1e-8)) @ vectors.T
        correction = definite - (current - correction)
        previous, current = current, definite.copy()
        np.fill_diagonal(current, 1)
        if max(np.abs(current - previous).max(), np.abs(current - definite).max()) < _NOISE:
            break
    scale = np.sqrt(definite.diagonal())
    valid = (definite + definite.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(valid, 1)
    return valid


def copula_correlation(
    wanted: np.ndarray, quantiles: np.ndarray, names: Sequence[str]
) -> np.ndarray:
    """The correlations of normals that give varying rates the `wanted` Pearson correlations.

    Skewed rates are less correlated than their normals. By Mehler's formula, their correlation is
    a power series in that of the normals, whose terms are products of Hermite coefficients.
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
    found = np.select([target >= most - _NOISE, target <= least + _NOISE], [1, -1], found)
    normal = np.eye(len(wanted))
    normal[first, second] = normal[second, first] = found
    if np.linalg.eigvalsh(normal).min() < -_NOISE:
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
    """At `NORMALS`, scaled to have variance 1."""
    terms = [np.ones_like(NORMALS), NORMALS]
    for k in range(1, _HERMITE_TERMS):
        terms.append((NORMALS * terms[k] - k**0.5 * terms[k - 1]) / (k + 1) ** 0.5)
    return np.array(terms)
