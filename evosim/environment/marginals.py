"""Varying parameters as functions of standard normals: the marginals of a Gaussian copula."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

_NORMAL = NormalDist()
_FINE_CUTS = np.linspace(-8, 8, 4001)
_YEARS_REMEMBERED = 20_000


@dataclass(frozen=True)
class Marginal:
    """One parameter's distribution, as a map from a standard normal to its value."""

    from_normal: Callable[[np.ndarray], np.ndarray]
    # For finitely many outcomes: the normals at which one gives way to the next.
    cuts: np.ndarray | None = None

    def overflows(self) -> bool:
        """Whether some draws, or their squares, would not be finite."""
        normals = _FINE_CUTS[[0, -1]] if self.cuts is None else nodes([self.cuts])[0]
        with np.errstate(all="ignore"):
            return not (np.abs(self.from_normal(normals)) < 1e150).all()


def finite(values: Sequence[float] | np.ndarray, probabilities: Sequence[float]) -> Marginal:
    """A discrete marginal whose outcomes keep their order, from low normals to high."""
    chances = np.asarray(probabilities, dtype=float)
    outcomes = np.asarray(values, dtype=float)[chances > 0]
    below = np.cumsum(chances[chances > 0])[:-1] / chances.sum()
    cuts = np.array([_NORMAL.inv_cdf(min(share, 1 - 1e-16)) for share in below])
    return Marginal(lambda normals: outcomes[np.searchsorted(cuts, normals)], cuts)


def ascending(values: Sequence[float], probabilities: Sequence[float]) -> Marginal:
    """A discrete marginal whose value rises with the normal, as rank correlation needs."""
    order = np.argsort(values, kind="stable")
    return finite([values[i] for i in order], [probabilities[i] for i in order])


def nodes(cut_sets: Sequence[np.ndarray | None]) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature nodes and weights for expectations over marginals that share one normal.

    Exact for finite marginals. For continuous ones it is a midpoint rule, good to about 1e-6.
    """
    cuts = np.unique(np.concatenate([_FINE_CUTS if cuts is None else cuts for cuts in cut_sets]))
    if not len(cuts):
        return np.zeros(1), np.ones(1)
    normals = np.concatenate([[cuts[0] - 0.1], (cuts[1:] + cuts[:-1]) / 2, [cuts[-1] + 0.1]])
    weights = np.diff([0, *map(_NORMAL.cdf, cuts.tolist()), 1])
    # Two marginals' cuts can differ by rounding alone; no year falls between them.
    real = weights > 1e-15
    return normals[real], weights[real]


@dataclass(frozen=True)
class Source:
    """A source of variation: one parameter, or all from one data file, on a single normal.

    Correlation and autocorrelation act on the quantiles of its first parameter.
    """

    parameters: Mapping[str, Marginal]
    # For data: its rows in the file's order and, if used in sequence, the normals that give them.
    observations: Mapping[str, np.ndarray] | None = None
    sequence: np.ndarray | None = None
    # For scheduled change: the years that the schedules name, and the source in any year.
    turning_years: tuple[int, ...] = ()
    in_year: "Callable[[int], Source] | None" = None

    @classmethod
    def over_time(cls, in_year: "Callable[[int], Source]", turning_years: list[int]) -> "Source":
        if not turning_years:
            return in_year(0)
        remembered = lru_cache(_YEARS_REMEMBERED)(in_year)
        return replace(remembered(0), turning_years=tuple(turning_years), in_year=remembered)

    @classmethod
    def observed(cls, columns: Mapping[str, np.ndarray], *, in_sequence: bool) -> "Source":
        """A source that gives each row of these data columns the same chance."""
        order = np.argsort(next(iter(columns.values())), kind="stable")
        even = [1 / len(order)] * len(order)
        parameters = {name: finite(cells[order], even) for name, cells in columns.items()}
        if not in_sequence:
            return cls(parameters, columns)
        normals, _ = nodes([next(iter(parameters.values())).cuts])
        return cls(parameters, columns, sequence=normals[np.argsort(order)])

    @property
    def name(self) -> str:
        return next(iter(self.parameters))

    def at(self, year: int) -> "Source":
        return self.in_year(year) if self.in_year else self

    def spans(self, first_year: int, count: int) -> Iterator[tuple[slice, "Source"]]:
        """Runs of years in which the source does not change."""
        starts = [0]
        if self.turning_years:
            first, last = self.turning_years[0] - first_year, self.turning_years[-1] - first_year
            starts += range(max(first + 1, 1), min(last + 1, count))
        for start, end in zip(starts, [*starts[1:], count], strict=True):
            yield slice(start, end), self.at(first_year + start)

    def resampled(self, generator: np.random.Generator) -> "Source":
        """A bootstrap resample of the data's rows. A source without data is unchanged."""
        if self.observations is None:
            return self
        count = len(self.observations[self.name])
        rows = generator.integers(count, size=count)
        columns = {name: cells[rows] for name, cells in self.observations.items()}
        return Source.observed(columns, in_sequence=self.sequence is not None)
