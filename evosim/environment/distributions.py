"""The distributions that a scenario can give a parameter."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evosim.common.validation import Fault, NonNegative, Probability, Settings, shown
from evosim.environment.marginals import Marginal, ascending

# Thirds typed as 0.333333 are meant to sum to 1.
_ROUNDING = 1e-5
# A narrower beta is a constant for any purpose, and its quantiles cannot be computed.
_LEAST_BETA_CV = 1e-7


def check_sums_to_one(key: str, shares: list[float]) -> None:
    if abs(sum(shares) - 1) > _ROUNDING:
        raise Fault(key, f"is {shown(shares)}, which sums to {sum(shares):.6g}. Make the sum 1.")


class Distribution(Settings):
    """A parameter's inline table, such as `{ distribution = "beta", mean = 0.8, sd = 0.1 }`."""

    def marginal(self) -> Marginal:
        raise NotImplementedError


class Discrete(Distribution):
    distribution: Literal["discrete"]
    values: Annotated[list[float], Field(min_length=1)]
    probabilities: list[Probability]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.probabilities) != len(self.values):
            raise Fault(
                "probabilities",
                f"is {shown(self.probabilities)}, but there are {len(self.values)} values. "
                "Give one probability for each.",
            )
        check_sums_to_one("probabilities", self.probabilities)
        return self

    def marginal(self) -> Marginal:
        return ascending(self.values, self.probabilities)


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
        if self.relative_spread < _LEAST_BETA_CV:
            return ascending([self.mean], [1])
        from scipy.special import betaincinv, ndtr

        ratio = self._greatest_cv / self.relative_spread
        total = ratio * ratio - 1
        a, b = self.mean * total, (1 - self.mean) * total
        return Marginal(lambda normals: betaincinv(a, b, ndtr(normals)))


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "discrete": Discrete,
    "two_point": TwoPoint,
    "lognormal": Lognormal,
    "beta": Beta,
    "normal": Normal,
    "catastrophe": Catastrophe,
}
