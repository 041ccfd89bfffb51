"""The gap between evolved and predicted, in its parts: as cells of a table, and in words."""

import math

from evosim.comparison.comparison import Comparison, TraitComparison
from evosim.comparison.gap import Gap

_MEANINGS = {
    "mating": "comes from mating and from variation that is not inherited",
    "spread": "comes from the population's being a distribution and not a point",
    "time": "comes from its not having arrived",
    "unexplained": "is unexplained",
}
GAP_TITLE = "The gap between evolved and predicted, in its parts"
GAP_HEADER = ["evolved less predicted", *_MEANINGS, "its 95% interval"]


def signed(value: float | None, tolerance: float) -> str:
    """A part of a gap, to about a hundredth of the tolerance."""
    if value is None:
        return "-"
    decimals = 2 - math.floor(math.log10(tolerance) + 1e-9)
    if not (rounded := round(value, decimals)):
        return "0"
    return f"{rounded:+.3g}" if decimals > 6 else f"{rounded:+,.{max(decimals, 0)}f}"


def gap_cells(gap: Gap, tolerance: float) -> list[str]:
    """A gap's cells under `GAP_HEADER`."""
    values = gap.total, *gap.parts.values(), gap.low, gap.high
    *cells, low, high = (signed(value, tolerance) for value in values)
    return [*cells, "-" if gap.low is None else f"{low} to {high}"]


def gap_rows(comparison: Comparison) -> list[list[str]]:
    """For each trait that has a gap: its name, and the cells under `GAP_HEADER`."""
    traits = comparison.traits.items()
    return [[name, *gap_cells(one.gap, one.tolerance)] for name, one in traits if one.gap]


def gap_sentence(name: str, trait: TraitComparison) -> str:
    """What a gap that is wider than the tolerance comes from, the largest part first."""
    gap, tolerance = trait.gap, trait.tolerance
    if not gap or abs(gap.total) <= tolerance or gap.time is None:
        return ""
    known = {part: value for part, value in gap.parts.items() if value is not None}
    parts = [
        f"{signed(value, tolerance)} {_MEANINGS[part]}"
        for part, value in sorted(known.items(), key=lambda item: -abs(item[1]))
        if part == "unexplained" or signed(value, tolerance) != "0"
    ]
    total = signed(gap.total, tolerance)
    return f"The gap in {name.replace('_', ' ')} is {total}, of which {'; '.join(parts)}."
