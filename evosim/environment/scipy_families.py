"""The distributions of `scipy.stats`, by the name of their family and their parameters."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import AllowInfNan, BeforeValidator, PlainSerializer

from evosim.common.errors import suggest
from evosim.common.validation import Fault, shown

_MOST_OUTCOMES = 100_000
# Many families' quantiles fail further out, and no study is long enough to draw such a year.
LEAST_CHANCE = 1e-12
USE_A_SAMPLE = "Give a large sample of it instead, such as its .rvs(10_000, random_state=1)."


def storable(value: float) -> float | str:
    """A parameter as JSON can hold it: an infinite one, such as an open end, is text."""
    return str(value) if math.isinf(value) else value


Parameter = Annotated[
    float,
    AllowInfNan(),
    BeforeValidator(lambda value: float(value) if value in ("inf", "-inf") else value),
    PlainSerializer(storable),
]


def parameter_names(family: Any) -> list[str]:
    """A family's parameters, in the order of its arguments."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if is_discrete(family) else [*shapes, "loc", "scale"]


def is_discrete(family: Any) -> bool:
    return hasattr(family, "pmf")


def frozen(name: str, parameters: Mapping[str, float]) -> Any:
    """The frozen distribution, or a `Fault` if scipy has none that is fit to draw years from."""
    return _frozen(name, tuple(parameters.items()))


@lru_cache(maxsize=256)
def _frozen(name: str, items: tuple[tuple[str, float], ...]) -> Any:
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    families = {key: one for key, one in vars(stats).items() if isinstance(one, kinds)}
    if name not in families:
        raise Fault("family", f"is {shown(name)}, not in scipy.stats. {suggest(name, families)}")
    family, parameters = families[name], dict(items)
    names = parameter_names(family)
    for key in (key for key in parameters if key not in names):
        raise Fault(f"parameters.{key}", f"is no parameter of {name}. {suggest(key, names)}")
    for key in (key for key in names if key not in (*parameters, "loc", "scale")):
        raise Fault(f"parameters.{key}", f"is missing. {name} takes: {', '.join(names)}.")
    for key in (key for key, value in items if math.isnan(value)):
        raise Fault(f"parameters.{key}", "is NaN. Give a finite number, or inf for an open end.")
    if not is_discrete(family) and type(family)._ppf is stats.rv_continuous._ppf:
        raise Fault(
            "",
            f"is scipy's {name}, which has no formula for its quantiles, so that every year "
            f"would take a search. {USE_A_SAMPLE}",
        )
    with np.errstate(all="ignore"):
        distribution = family(**parameters)
        # An end may be infinite, but not the middle.
        is_open = any(map(math.isinf, parameters.values()))
        if np.isnan(distribution.support()).any() or (
            is_open and not np.isfinite(distribution.median())
        ):
            raise Fault(
                "parameters",
                f"is {shown(parameters)}, which no {name} distribution has. "
                f"See help(scipy.stats.{name}) for their ranges.",
            )
    return distribution


@lru_cache(maxsize=256)
def outcomes(distribution: Any) -> tuple[np.ndarray, np.ndarray]:
    """The values of a discrete distribution and their chances, without its furthest tails."""
    lowest, highest = distribution.ppf(LEAST_CHANCE), distribution.support()[1]
    for count in (100, 3000, _MOST_OUTCOMES):
        values = lowest + np.arange(min(count, highest - lowest + 1))
        # A fractional loc comes off the values with rounding, which would give them no chance.
        shapes = {key: one for key, one in distribution.kwds.items() if key != "loc"}
        chances = distribution.dist.pmf(
            np.round(values - distribution.kwds.get("loc", 0)), **shapes
        )
        if chances.sum() > 1 - 1000 * LEAST_CHANCE:
            return values[chances > LEAST_CHANCE], chances[chances > LEAST_CHANCE]
    raise Fault(
        "",
        f"is scipy's {distribution.dist.name}, here with more than {_MOST_OUTCOMES:,} possible "
        f"values. Use a continuous family. Or else: {USE_A_SAMPLE}",
    )
