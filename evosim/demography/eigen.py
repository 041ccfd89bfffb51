"""The eigenanalysis of any non-negative matrix: reducible, periodic or neither.

A component is a strongly connected component of the life-cycle graph: a largest group of stages
that all lead to one another. A single stage counts only if it leads to itself.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

_TIE = 1e-10


@dataclass(frozen=True)
class Eigenanalysis:
    """The dominant eigenvalue and its vectors, which are NaN if several components share it."""

    lambda_: float
    stable_stage: np.ndarray  # Sums to 1.
    reproductive_value: np.ndarray  # Its product with `stable_stage` is 1.
    components: list[np.ndarray]  # The stages of each component that grows at λ.
    period: int
    moduli: np.ndarray  # Of all the eigenvalues, descending.

    @property
    def sensitivity(self) -> np.ndarray:
        return np.outer(self.reproductive_value, self.stable_stage)


def eigenanalysis(matrix: np.ndarray) -> Eigenanalysis:
    """Each component is solved alone, since over the whole matrix rounding would split ties."""
    groups = strong_components(matrix)
    spectra = [_moduli(matrix, stages) for stages in groups]
    moduli = np.sort(np.concatenate([*spectra, np.zeros(len(matrix) + 1)]))[::-1]
    value = float(moduli[0])
    leading = [g for g, s in zip(groups, spectra, strict=True) if s.max() >= value * (1 - _TIE)]
    if len(leading) != 1:
        unknown = np.full(len(matrix), np.nan)
        return Eigenanalysis(value, unknown, unknown, leading, 1, moduli)
    (stages,) = leading
    right, left = (_right_vector(one, stages, value) for one in (matrix, matrix.T))
    right /= right.sum()
    period = int(cohorts(matrix[np.ix_(stages, stages)]).max()) + 1
    return Eigenanalysis(value, right, left / (left @ right), leading, period, moduli)


def spectral_radius(matrix: np.ndarray) -> float:
    return max((_moduli(matrix, stages).max() for stages in strong_components(matrix)), default=0.0)


def strong_components(matrix: np.ndarray) -> list[np.ndarray]:
    """The stages of each component, in the order of their first stages."""
    labels, _ = _graph((matrix > 0).tobytes(), len(matrix))
    groups = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())]
    return [stages for stages in groups if len(stages) > 1 or matrix[stages[0], stages[0]] > 0]


def reachable(matrix: np.ndarray) -> np.ndarray:
    """Whether column j's stage leads to row i's, in any number of years, none included."""
    _, distances = _graph((matrix > 0).tobytes(), len(matrix))
    return np.isfinite(distances)


def cohorts(component: np.ndarray) -> np.ndarray:
    """For each stage of a component's matrix, the years from stage 0, modulo the period."""
    _, distances = _graph((component > 0).tobytes(), len(component))
    years, (rows, columns) = distances[:, 0].astype(int), np.nonzero(component)
    return years % np.gcd.reduce(years[columns] + 1 - years[rows])


@lru_cache(maxsize=32)  # A null model has thousands of matrices with the same links.
def _graph(links: bytes, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stage's component, and the fewest years from each column's stage to each row's."""
    graph = np.frombuffer(links, dtype=bool).reshape(size, size)
    _, labels = scipy.sparse.csgraph.connected_components(graph, connection="strong")
    return labels, scipy.sparse.csgraph.shortest_path(graph, unweighted=True)


def _moduli(matrix: np.ndarray, stages: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(matrix[np.ix_(stages, stages)]))


def _right_vector(matrix: np.ndarray, component: np.ndarray, value: float) -> np.ndarray:
    """The right eigenvector, which is exactly 0 in the stages that the component never feeds."""
    values, vectors = np.linalg.eig(matrix[np.ix_(component, component)])
    vector = np.zeros(len(matrix))
    # Of those that tie in modulus, the positive one has the greatest real part.
    vector[component] = np.abs(vectors[:, values.real.argmax()])
    if len(component) < len(matrix):
        fed = np.setdiff1d(np.flatnonzero(reachable(matrix)[:, component[0]]), component)
        remainder = value * np.eye(len(fed)) - matrix[np.ix_(fed, fed)]
        vector[fed] = np.linalg.solve(remainder, matrix[fed] @ vector)
    return vector
