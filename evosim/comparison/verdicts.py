"""Judge what evolved against what was predicted, by the rules in docs/results.md."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

Verdict: TypeAlias = Literal["agrees", "still evolving", "differs", "inconclusive", "extinct"]
# The overall verdict is the first of these that any trait has.
_PRECEDENCE: tuple[Verdict, ...] = ("extinct", "still evolving", "differs", "inconclusive")
TOO_FEW_SURVIVORS = "A verdict needs two surviving replicates. Run more."
_MAY_BE_MOVING = "It may yet be moving, too slowly or unevenly to see. Run more years to be sure."


class Judgement(NamedTuple):
    """A verdict, with what would settle it if it is open."""

    verdict: Verdict
    advice: str | None = None
    # About how long a run would have to be, if this one was too short.
    years_needed: int | None = None


@dataclass(frozen=True)
class Interval:
    """A mean across replicates with its 95% t interval. What cannot be known is None."""

    mean: float | None
    low: float | None = None
    high: float | None = None

    @classmethod
    def across(cls, values: np.ndarray) -> "Interval":
        from scipy.special import stdtrit

        if len(values) < 2:
            return cls(float(values[0]) if len(values) else None)
        mean, error = float(values.mean()), values.std(ddof=1) / math.sqrt(len(values))
        half = float(stdtrit(len(values) - 1, 0.975) * error)
        return cls(mean, mean - half, mean + half)

    def within(self, centre: float, margin: float) -> bool:
        """Whether the whole interval is at most `margin` from `centre`."""
        if self.low is None or self.high is None:
            return False
        return centre - margin <= self.low and self.high <= centre + margin

    def beyond(self, centre: float, margin: float) -> bool:
        """Whether the whole interval is more than `margin` from `centre`."""
        if self.low is None or self.high is None:
            return False
        return self.low > centre + margin or self.high < centre - margin


def last_half(years: np.ndarray) -> np.ndarray:
    return years > years[-1] / 2


def late_trend(years: np.ndarray, values: np.ndarray) -> Interval:
    """The last quarter's mean less the third quarter's. `values` is replicates by years."""
    last = years > 0.75 * years[-1]
    third = last_half(years) & ~last
    if not third.any():
        return Interval(None)
    return Interval.across(values[:, last].mean(axis=1) - values[:, third].mean(axis=1))


def is_moving(change: Interval, tolerance: float) -> bool:
    # Means of equal numbers can differ by rounding, which is no evolution.
    return change.beyond(0, 1e-9 * tolerance)


def doubt_about_stasis(change: Interval, tolerance: float) -> str | None:
    """Advice if the late trend, kept up for another run, could pass the tolerance."""
    if change.low is None or change.high is None or 4 * max(-change.low, change.high) > tolerance:
        return _MAY_BE_MOVING
    return None


def judge(
    evolved: Interval, predicted: float | None, change: Interval, tolerance: float
) -> tuple[Verdict, str | None]:
    """The verdict on a trait, from its `late_trend` as `change`, and advice if it is open."""
    if evolved.mean is None:
        return "extinct", None
    if evolved.low is None or evolved.high is None:
        return "inconclusive", TOO_FEW_SURVIVORS
    if predicted is None:
        return "inconclusive", "The theory gives no single value to compare with."
    if evolved.within(predicted, tolerance):
        return "agrees", None
    if is_moving(change, tolerance):
        return "still evolving", "It was still moving in the last half of the run. Run more years."
    if change.low is None or change.high is None:
        return "inconclusive", "Too few years are recorded to see if it has settled. Record more."
    if evolved.beyond(predicted, tolerance):
        return "differs", doubt_about_stasis(change, tolerance)
    # The interval narrows with the square root of the number of replicates.
    room = abs(abs(evolved.mean - predicted) - tolerance)
    factor = ((evolved.high - evolved.mean) / room) ** 2 if room else math.inf
    remedy = (
        f"About {max(2, math.ceil(factor))} times as many replicates or years would settle it."
        if factor < 100
        else "The gap is about as large as the tolerance, so decide what gap matters and set it."
    )
    return "inconclusive", f"The interval crosses the edge of the tolerance. {remedy}"


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    given = set(verdicts)
    return next((verdict for verdict in _PRECEDENCE if verdict in given), "agrees")
