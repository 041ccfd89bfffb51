"""The gap between what evolved and what was predicted, in its parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evosim.comparison.verdicts import Interval
from evosim.theory.course import TraitCourse


@dataclass(frozen=True)
class Gap:
    """Four parts that sum to evolved less predicted. An unknown one is None, and counts as 0."""

    # A rare allele's singular point, less that of clones.
    mating: float | None
    # The population's being a distribution, and not a point.
    spread: float | None
    # Its not having arrived.
    time: float | None
    # Drift, small numbers or a fault. Its 95% interval includes the error of `spread`.
    unexplained: float
    low: float | None
    high: float | None

    @property
    def parts(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in ("mating", "spread", "time", "unexplained")}

    @property
    def total(self) -> float:
        return sum(part or 0 for part in self.parts.values())

    @classmethod
    def of(cls, gaps: np.ndarray, course: TraitCourse | None) -> "Gap":
        """The parts of `gaps`: each surviving replicate's late mean, less the ESS."""
        mating, spread, time, error = None, None, None, 0.0
        if course:
            mating, spread, time = course.mating, course.spread, float(np.mean(course.shortfall))
            gaps, error = (
                gaps - (mating or 0) - (spread or 0) - course.shortfall,
                course.spread_error,
            )
        return cls._with_rest(gaps, error, mating, spread, time)

    @classmethod
    def pooled(cls, gaps: np.ndarray, parts: Sequence["Gap"], weights: Sequence[float]) -> "Gap":
        """The `gaps` of several populations together, with the weighted mean of their `parts`."""
        known = [
            None if None in own else float(np.average(own, weights=weights))
            for own in zip(*((one.mating, one.spread, one.time) for one in parts), strict=True)
        ]
        return cls._with_rest(gaps - sum(filter(None, known)), 0.0, *known)

    @classmethod
    def _with_rest(cls, gaps: np.ndarray, error: float, *known: float | None) -> "Gap":
        mating, spread, time = known
        rest, high = float(gaps.mean()), Interval.across(gaps).high
        if high is None:
            return cls(mating, spread, time, rest, None, None)
        half = math.hypot(high - rest, 2 * error)
        return cls(mating, spread, time, rest, rest - half, rest + half)
