"""The parts of a gap as a waterfall: each bar begins where the one above it ends."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from evosim.comparison.gap import Gap
from evosim.views.gap_text import signed
from evosim.views.style import BLUE, GREY, SKY, VERMILION

_HEIGHT = 0.6


def draw_waterfall(ax: Axes, gap: Gap, tolerance: float) -> None:
    reached, parts = 0.0, gap.parts
    for row, (name, value) in enumerate(parts.items()):
        colour = GREY if name == "unexplained" else SKY
        ax.barh(row, value or 0, _HEIGHT, left=reached, color=colour)
        reached += value or 0
        ax.vlines(reached, row - _HEIGHT / 2, row + 1 + _HEIGHT / 2, color=GREY, linewidth=0.6)
    ax.barh(len(parts), reached, _HEIGHT, color=BLUE)
    if gap.low is not None and gap.high is not None:
        half = (gap.high - gap.low) / 2
        ax.errorbar(reached, len(parts) - 1, xerr=half, color="black", linewidth=1, capsize=3)
    ax.axvspan(-tolerance, tolerance, color=VERMILION, alpha=0.12, linewidth=0, zorder=0)
    ax.axvline(0, color=VERMILION, linestyle="--")
    labels = [
        f"{name}\n{'unknown' if value is None else signed(value, tolerance)}"
        for name, value in (parts | {"gap": reached}).items()
    ]
    ax.use_sticky_edges = False
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set(xlabel="evolved less predicted", ylim=(len(labels) - 0.5, -0.5))
    ax.xaxis.set_major_locator(MaxNLocator(3))
