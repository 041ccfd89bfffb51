"""Intervals and judged traits as the cells of a table."""

from collections.abc import Mapping, Sequence

from evosim.common.digits import brief, number, resolution
from evosim.comparison.comparison import Comparison, TraitComparison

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


def coalition_cells(comparison: Comparison, trait: str) -> list[str]:
    """A trait in each predicted type and in each evolved cluster. Their mean is nobody's."""
    within = comparison.traits[trait].tolerance
    return [
        "; ".join(number(one.traits[trait], within) for one in types) or "-"
        for types in (comparison.prediction.types, comparison.clusters or [])
    ]


def strategy_texts(
    strategies: Sequence[Mapping[str, float]], scales: Mapping[str, float]
) -> list[str]:
    """Strategies that are shown together, with the digits that tell them apart."""
    within = {
        name: resolution([one[name] for one in strategies], scale=scales.get(name))
        for name in (strategies[0] if strategies else ())
    }
    return [
        ", ".join(f"{name} = {brief(value, within[name])}" for name, value in one.items())
        for one in strategies
    ]
