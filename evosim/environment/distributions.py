"""The distributions that a scenario can give a parameter, as marginals of a Gaussian copula."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from evosim.common.validation import Fault, NonNegative, Probability, Settings, shown
from evosim.environment.scipy_families import LEAST_CHANCE, Parameter, frozen, is_discrete, outcomes

_NORMAL = NormalDist()
_FINE_CUTS = np.linspace(-8, 8, 4001)
# Thirds typed as 0.333333 are meant to sum to 1.
_ROUNDING = 1e-5
# A narrower beta or gamma is a constant for any purpose, and its quantiles cannot be computed.
_LEAST_CV = 1e-7

_ArrayFunction: TypeAlias = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Marginal:
    """One parameter's distribution, as a map from a standard normal to its value."""

    from_normal: _ArrayFunction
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
    possible = np.asarray(values, dtype=float)[chances > 0]
    below = np.cumsum(chances[chances > 0])[:-1] / chances.sum()
    cuts = np.array([_NORMAL.inv_cdf(min(share, 1 - 1e-16)) for share in below])
    return Marginal(lambda normals: possible[np.searchsorted(cuts, normals)], cuts)


def ascending(values: Sequence[float], probabilities: Sequence[float]) -> Marginal:
    """A discrete marginal whose value rises with the normal, as rank correlation needs."""
    order = np.argsort(values, kind="stable")
    return finite([values[i] for i in order], [probabilities[i] for i in order])


def continuous(quantile: _ArrayFunction, upper_quantile: _ArrayFunction) -> Marginal:
    """A marginal from the values that have a given chance below them, and above them.

    Each serves its own half, since a chance near 1 has lost the digits of the tail.
    """
    from scipy.special import ndtr

    def from_normal(normals: np.ndarray) -> np.ndarray:
        normals = np.asarray(normals, dtype=float)
        values, low = np.empty_like(normals), normals < 0
        values[low] = quantile(ndtr(normals[low]))
        values[~low] = upper_quantile(ndtr(-normals[~low]))
        return values

    return Marginal(from_normal)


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


def describe_clipping(marginal: Marginal, low: float, high: float) -> str | None:
    """How often draws leave their range and what clipping does to them, if it is noticeable."""
    normals, weights = nodes([marginal.cuts])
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


def check_sums_to_one(key: str, shares: list[float] | dict[str, float]) -> None:
    total = sum(shares.values() if isinstance(shares, dict) else shares)
    if abs(total - 1) > _ROUNDING:
        raise Fault(key, f"is {shown(shares)}, which sums to {total:.6g}. Make the sum 1.")


class Distribution(Settings):
    """A parameter's inline table, such as `{ distribution = "beta", mean = 0.8, sd = 0.1 }`."""

    def marginal(self) -> Marginal:
        raise NotImplementedError


class Discrete(Distribution):
    distribution: Literal["discrete"]
    values: Annotated[list[float], Field(min_length=1)]
    # Equal chances are not filled in, so that `values` alone can be given another length.
    probabilities: list[Probability] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.probabilities is None:
            return self
        if len(self.probabilities) != len(self.values):
            raise Fault(
                "probabilities",
                f"is {shown(self.probabilities)}, but there are {len(self.values)} values. "
                "Give one probability for each, or none for equal chances.",
            )
        check_sums_to_one("probabilities", self.probabilities)
        return self

    def marginal(self) -> Marginal:
        return ascending(self.values, self.probabilities or [1.0] * len(self.values))


class TwoPoint(Distribution):
    distribution: Literal["two_point"]
    mean: float
    cv: NonNegative

    def marginal(self) -> Marginal:
        return ascending([self.mean * (1 - self.cv), self.mean * (1 + self.cv)], [0.5, 0.5])


class Catastrophe(Distribution):
    distribution: Literal["catastrophe"]
    usual: float
    value: float
    probability: Probability

    def marginal(self) -> Marginal:
        return ascending([self.value, self.usual], [self.probability, 1 - self.probability])


class Normal(Distribution):
    distribution: Literal["normal"]
    mean: float
    sd: NonNegative

    def marginal(self) -> Marginal:
        if self.sd == 0:
            return ascending([self.mean], [1])
        return Marginal(lambda normals: self.mean + self.sd * normals)


class Uniform(Distribution):
    distribution: Literal["uniform"]
    low: float
    high: float

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high < self.low:
            raise Fault("high", f"is {self.high:g}, but low is {self.low:g}. Make it no less.")
        return self

    def marginal(self) -> Marginal:
        if (width := self.high - self.low) == 0:
            return ascending([self.low], [1])
        return continuous(
            lambda below: self.low + width * below, lambda above: self.high - width * above
        )


class _MeanAndSpread(Distribution):
    """A distribution given by the mean and the cv or sd of the variable, not of its logarithm."""

    distribution: str
    mean: Annotated[float, Field(gt=0)]
    cv: Annotated[float, Field(ge=0, le=1e6)] | None = None
    sd: NonNegative | None = None

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        if (self.cv is None) == (self.sd is None):
            given = "neither cv nor sd" if self.cv is None else "both cv and sd"
            raise Fault("", f"has {given}. Give one of them.")
        return self

    @property
    def relative_spread(self) -> float:
        return self.cv if self.cv is not None else (self.sd or 0) / self.mean


class Lognormal(_MeanAndSpread):
    distribution: Literal["lognormal"]

    def marginal(self) -> Marginal:
        if self.relative_spread == 0:
            return ascending([self.mean], [1])
        variance = math.log1p(self.relative_spread * self.relative_spread)
        return Marginal(lambda normals: self.mean * np.exp(variance**0.5 * normals - variance / 2))


class Gamma(_MeanAndSpread):
    distribution: Literal["gamma"]

    def marginal(self) -> Marginal:
        if self.relative_spread < _LEAST_CV:
            return ascending([self.mean], [1])
        from scipy.special import gammainccinv, gammaincinv

        squared_cv = self.relative_spread * self.relative_spread
        shape, scale = 1 / squared_cv, self.mean * squared_cv
        return continuous(
            lambda below: scale * gammaincinv(shape, below),
            lambda above: scale * gammainccinv(shape, above),
        )


class Beta(_MeanAndSpread):
    distribution: Literal["beta"]
    mean: Annotated[float, Field(gt=0, lt=1)]

    @property
    def _greatest_cv(self) -> float:
        return math.sqrt((1 - self.mean) / self.mean)

    @model_validator(mode="after")
    def _check_variance(self) -> Self:
        if self.relative_spread >= self._greatest_cv:
            key, unit = ("cv", 1.0) if self.cv is not None else ("sd", self.mean)
            raise Fault(
                key,
                f"is {self.relative_spread * unit:g}, which no beta distribution with mean "
                f"{self.mean:g} can have. Make it less than {self._greatest_cv * unit:.4g}.",
            )
        return self

    def marginal(self) -> Marginal:
        if self.relative_spread < _LEAST_CV:
            return ascending([self.mean], [1])
        from scipy.special import betaincinv, ndtr

        ratio = self._greatest_cv / self.relative_spread
        total = ratio * ratio - 1
        a, b = self.mean * total, (1 - self.mean) * total
        return Marginal(lambda normals: betaincinv(a, b, ndtr(normals)))


class Scipy(Distribution):
    """A family of `scipy.stats`, with its parameters under the names that scipy gives them."""

    distribution: Literal["scipy"]
    family: str
    parameters: dict[str, Parameter] = {}  # noqa: RUF012 (pydantic copies defaults)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if is_discrete(variable := frozen(self.family, self.parameters)):
            outcomes(variable)
        return self

    def marginal(self) -> Marginal:
        if is_discrete(variable := frozen(self.family, self.parameters)):
            values, chances = outcomes(variable)
            return finite(values, chances.tolist())
        return continuous(
            lambda below: variable.ppf(below.clip(min=LEAST_CHANCE)),
            lambda above: variable.isf(above.clip(min=LEAST_CHANCE)),
        )


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "discrete": Discrete,
    "two_point": TwoPoint,
    "lognormal": Lognormal,
    "gamma": Gamma,
    "beta": Beta,
    "normal": Normal,
    "uniform": Uniform,
    "catastrophe": Catastrophe,
    "scipy": Scipy,
}
