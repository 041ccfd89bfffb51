"""The figures' colours and panels, and evolved traits drawn beside their predictions."""

from common import script
from common.evolution import GENETICS

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")


def panels(rows: int, columns: int, **shared: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(4.3 * columns, 7), 3.4 * rows + 1.2), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def save(run: script.Run, name: str, figure: Figure, *, columns: int = 3) -> None:
    """Save a figure with one legend below all its panels."""
    entries = {}
    for ax in figure.axes:
        entries.update(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
    run.save_figure(name, figure)


def draw_evolved(ax: Axes, evolved: pd.DataFrame, x: Any, *, apart: float, y: Any = None) -> None:
    """Draw evolved traits at `x`, ploidies a little `apart`. `y` maps traits to the axis."""
    evolved = evolved.assign(x=x)
    for genetics, side in zip(GENETICS, (-0.5, 0.5), strict=True):
        own = evolved[evolved.genetics == genetics]
        mean, low, high = (y(own[k], own) if y else own[k] for k in ("evolved", "low", "high"))
        ax.errorbar(
            own.x + side * apart, mean, [mean - low, high - mean], **evolved_markers(genetics)
        )
    if len(lost := evolved[evolved.verdict == "extinct"]):
        ess = y(lost.ess, lost) if y else lost.ess
        ax.plot(lost.x, ess, "kx", zorder=5, label="ESS at which all replicates died out")


def evolved_markers(genetics: str) -> dict[str, Any]:
    return {
        "fmt": "^" if genetics == "haploid" else "D",
        "color": "black",
        "markerfacecolor": "white",
        "markersize": 5,
        "zorder": 5,
        "label": f"evolved, {genetics} (95% interval)",
    }
