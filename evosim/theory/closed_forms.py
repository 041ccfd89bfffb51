"""Closed forms for Cohen's (1966) seed bank, numbered as in the bet-hedging chapter.

These check the numerical theory from outside, so they must share no code with it.

A random variable is a list of values with optional `probabilities`, equal by default so that a
sample of observed years works. Years are independent, and growth rates are natural logarithms
per year. Where no hatching fraction beats any other, the optimum is reported as 1.
"""

import math
import reprlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evosim.common.errors import InputError

__all__ = [
    "GrowthRates",
    "clauss_venable_optimum",
    "cohen_growth_rate",
    "cohen_optimum",
    "favours_dormancy",
    "good_bad_years_optimum",
    "lewontin_cohen",
    "saturated_favours_dormancy",
    "small_variance_favours_dormancy",
    "small_variance_growth_rate",
]

_Floats = NDArray[np.float64]

_SUM_TOLERANCE = 1e-6  # Admits probabilities that were stored in single precision.
_BISECTIONS = 52  # One more could round the midpoint up to 1, where the slope may have a pole.


class GrowthRates(NamedTuple):
    """Growth of the mean population, log E[λ], and of a typical one, E[log λ]."""

    mean: float
    typical: float


def cohen_growth_rate(
    *,
    hatching_fraction: float,
    yields: ArrayLike,
    dormant_survival: float,
    probabilities: ArrayLike | None = None,
) -> float:
    """Long-run growth rate E log[HY + (1 − H)s] (2.23); −inf if one year can kill every seed."""
    hatching = _fraction("hatching_fraction", hatching_fraction)
    survival = _fraction("dormant_survival", dormant_survival)
    values, weights = _distribution("yields", yields, probabilities)
    return _mean_log(hatching * values + (1 - hatching) * survival, weights)


def cohen_optimum(
    *, yields: ArrayLike, dormant_survival: float, probabilities: ArrayLike | None = None
) -> float:
    """The hatching fraction in [0, 1] that maximises `cohen_growth_rate` (root of 2.24).

    With no dormant survival the answer is 1, even if a year of zero yield dooms every strategy.
    """
    survival = _fraction("dormant_survival", dormant_survival)
    values, weights = _distribution("yields", yields, probabilities)
    if not _dormancy_pays(values, weights, survival):
        return 1.0
    if weights @ (values - survival) <= 0:
        return 0.0
    # Each term of 2.24 is 1 / (H + offset), which stays finite strictly between the bounds.
    # Bisection never visits the bounds, so zero yields need no special case.
    with np.errstate(divide="ignore", over="ignore"):
        offsets = survival / (values - survival)
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if weights @ (1 / (middle + offsets)) > 0:
            low = middle
        else:
            high = middle
    return (low + high) / 2


def lewontin_cohen(
    *, growth_factors: ArrayLike, probabilities: ArrayLike | None = None
) -> GrowthRates:
    """Both growth rates of Lewontin and Cohen (1969), from 2.15 and 2.18.

    If `mean` is positive and `typical` negative, the expected size grows without limit although
    the population is certain to dwindle.
    """
    values, weights = _distribution("growth_factors", growth_factors, probabilities)
    mean = float(np.average(values, weights=weights))
    return GrowthRates(
        mean=math.log(mean) if mean > 0 else -math.inf, typical=_mean_log(values, weights)
    )


def small_variance_growth_rate(*, mean: float, sd: float) -> float:
    """Approximate E[log λ] from the mean and standard deviation of the growth factor λ (2.22)."""
    mean, cv_squared = _mean_and_cv_squared(mean, sd)
    return math.log(mean) - cv_squared / 2


def small_variance_favours_dormancy(*, mean: float, sd: float, dormant_survival: float) -> bool:
    """Approximate `favours_dormancy` from the mean and standard deviation of the yield (2.27)."""
    mean, cv_squared = _mean_and_cv_squared(mean, sd)
    return _fraction("dormant_survival", dormant_survival) * (1 + cv_squared) > mean


def favours_dormancy(
    *, yields: ArrayLike, dormant_survival: float, probabilities: ArrayLike | None = None
) -> bool:
    """Whether the optimal hatching fraction is below 1: s E[1/Y] > 1 (2.25)."""
    survival = _fraction("dormant_survival", dormant_survival)
    values, weights = _distribution("yields", yields, probabilities)
    return _dormancy_pays(values, weights, survival)


def saturated_favours_dormancy(
    *, capacities: ArrayLike, dormant_survival: float, probabilities: ArrayLike | None = None
) -> bool:
    """Whether dormancy invades when each year's total seed crop is K: s E[K] E[1/K] > 1 (2.33)."""
    survival = _fraction("dormant_survival", dormant_survival)
    values, weights = _distribution("capacities", capacities, probabilities)
    if not values.any():
        raise InputError(
            "capacities is 0 in every possible year, so there is no population to invade. "
            "Give at least one capacity above 0, with a probability above 0."
        )
    relative = values / values.max()  # Keeps a constant capacity exactly on the threshold at s = 1.
    return _dormancy_pays(relative / np.average(relative, weights=weights), weights, survival)


def good_bad_years_optimum(
    *,
    good_probability: float,
    good_yield: float = math.inf,
    bad_yield: float = 0.0,
    dormant_survival: float = 1.0,
) -> float:
    """The optimal hatching fraction with two kinds of year: the exact root of 2.28, in [0, 1].

    The default yields are the chapter's limit, in which the answer is `good_probability` for any
    dormant survival above 0.
    """
    probability = _fraction("good_probability", good_probability)
    good = _non_negative("good_yield", good_yield, allow_infinite=True)
    bad = _non_negative("bad_yield", bad_yield)
    survival = _fraction("dormant_survival", dormant_survival)
    if bad > good:
        raise InputError(
            f"bad_yield is {bad}, above good_yield ({good}). "
            "Swap them, and give the probability of the larger as good_probability."
        )
    if bad >= survival or (probability == 1 and good >= survival):
        return 1.0
    if good <= survival:
        return 0.0
    gain = probability * (survival / (survival - bad))
    loss = (1 - probability) * (survival / (good - survival))
    return min(max(gain - loss, 0.0), 1.0)


def clauss_venable_optimum(
    *, good_given_rain: float, good_yield: float, dormant_survival: float
) -> float:
    """The optimal fraction hatching after rain, (PY − s)/(Y − s) (Clauss and Venable 2000).

    Rainless years treat every strategy alike, so their frequency drops out, leaving good years
    and bad years of zero yield. The result lies in [0, 1], and is 1 with no dormant survival.
    """
    return good_bad_years_optimum(
        good_probability=_fraction("good_given_rain", good_given_rain),
        good_yield=good_yield,
        dormant_survival=dormant_survival,
    )


def _mean_log(values: _Floats, weights: _Floats) -> float:
    return float(weights @ np.log(values)) if values.all() else -math.inf


def _dormancy_pays(yields: _Floats, weights: _Floats, survival: float) -> bool:
    if survival == 0:
        return False
    with np.errstate(divide="ignore", over="ignore"):
        # Subtracting inside the mean keeps rounded weights from breaking the tie at Y = s.
        return bool(weights @ (survival / yields - 1) > 0)


def _mean_and_cv_squared(mean: float, sd: float) -> tuple[float, float]:
    mean = _number("mean", mean)
    if not 0 < mean < math.inf:
        raise InputError(f"mean is {mean}. Give a finite number above 0.")
    cv = _non_negative("sd", sd) / mean
    return mean, cv * cv


def _as_floats(given: object) -> _Floats | None:
    """None unless the input is numeric: a bare cast would accept text, booleans and None."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        return None
    return array.astype(np.float64) if array.dtype.kind in "iuf" else None


def _number(name: str, given: object) -> float:
    array = _as_floats(given)
    if array is None or array.ndim != 0:
        raise InputError(f"{name} is {reprlib.repr(given)}. Give one number, an int or a float.")
    return float(array)


def _fraction(name: str, given: object) -> float:
    value = _number(name, given)
    if not 0 <= value <= 1:
        raise InputError(f"{name} is {value}. Give a number from 0 to 1.")
    return value


def _non_negative(name: str, given: object, *, allow_infinite: bool = False) -> float:
    value = _number(name, given)
    if not value >= 0 or (math.isinf(value) and not allow_infinite):
        kind = "number" if allow_infinite else "finite number"
        raise InputError(f"{name} is {value}. Give a {kind} of 0 or more.")
    return value


def _numbers(name: str, given: object) -> _Floats:
    array = _as_floats(given)
    if array is None or array.ndim > 1 or array.size == 0:
        raise InputError(
            f"{name} is {reprlib.repr(given)}. Give a flat list of one or more numbers."
        )
    return np.atleast_1d(array)


def _require_each(name: str, values: _Floats, valid: NDArray[np.bool_], remedy: str) -> None:
    if not valid.all():
        index = int(np.argmin(valid))
        raise InputError(f"{name}[{index}] is {values[index]}. {remedy}")


def _distribution(
    name: str, given: ArrayLike, probabilities: ArrayLike | None
) -> tuple[_Floats, _Floats]:
    """The values that can occur, and their probabilities."""
    values = _numbers(name, given)
    _require_each(
        name, values, np.isfinite(values) & (values >= 0), "Give a finite number of 0 or more."
    )
    values = np.abs(values)  # Dividing by −0.0 would give the wrong infinity.
    if probabilities is None:
        return values, np.full(values.size, 1 / values.size)
    weights = _numbers("probabilities", probabilities)
    if weights.size != values.size:
        raise InputError(
            f"probabilities has length {weights.size}, but {name} has length {values.size}. "
            "Give one probability per value, or leave probabilities out to make them equal."
        )
    _require_each(
        "probabilities", weights, (weights >= 0) & (weights <= 1), "Give a number from 0 to 1."
    )
    total = weights.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"probabilities sum to {total:.10g}. Adjust them to sum to 1.")
    possible = weights > 0
    return values[possible], weights[possible] / total
