"""Intervals and judged traits as the cells of a table."""

from evosim.common.digits import brief, number, resolution
from evosim.comparison.comparison import TraitComparison

JUDGED_HEADER = ["predicted", "evolved", "95% interval", "verdict", "tolerance"]


def interval(low: float | None, high: float | None, within: float | None = None) -> str:
    """An interval with the digits that its width needs, or that `within` does."""
    if low is None or high is None:
        return "-"
    within = within or half_width(low, high)
    return f"{number(low, within)} to {number(high, within)}"


def half_width(low: float | None, high: float | None) -> float | None:
    return None if low is None or high is None else (high - low) / 2


def judged_resolution(trait: TraitComparison) -> float | None:
    """The least difference that a verdict rests on: half the interval, or the tolerance."""
    errors = half_width(trait.low, trait.high), trait.tolerance
    return resolution([trait.predicted, trait.evolved], errors)


def judged_cells(trait: TraitComparison, *, free: bool = True) -> list[str]:
    """A trait's cells under `JUDGED_HEADER`."""
    within = judged_resolution(trait) if free else resolution([trait.evolved])
    values = [number(trait.predicted, within), number(trait.evolved, within)]
    judged = [trait.verdict, brief(trait.tolerance, digits=3)] if free else ["fixed", "-"]
    return [*values, interval(trait.low, trait.high, within), *judged]
