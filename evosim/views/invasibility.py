"""Invasibility plots, with their singular points and any simulated rates."""

from dataclasses import astuple
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from evosim.common.digits import brief, resolution
from evosim.theory.invasibility import Invasibility
from evosim.theory.prediction import Outcome, SingularPoint
from evosim.views.style import label, legend_below, literal, own_axes, whole_ticks

# Rates near a resident are tiny, and their sign is the point.
_LINEAR_RATES, _GREATEST_RATE = 1e-3, 1.0
_SINGULAR_POINT: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "clip_on": False}


def invasibility_figure(invasibility: Invasibility, name: str) -> Figure:
    figure = Figure(figsize=(7.5, 6.6), layout="constrained")
    plot_invasibility(invasibility, ax=figure.subplots())
    held = "".join(
        f", {label(trait)} = {brief(value, resolution([value]), digits=3)}"
        for trait, value in invasibility.held.items()
    )
    species = getattr(invasibility, "species", None)
    whose = f", {literal(species)}" if species else ""
    figure.suptitle(f"{label(name)}{whose}: {invasibility.prediction.outcome}{held}")
    legend_below(figure, columns=2)
    return figure


def plot_invasibility(invasibility: Invasibility, *, ax: Axes | None = None) -> Axes:
    """Invasion fitness: red if positive, blue if negative, grey if no resident persists."""
    ax, names = own_axes(ax), invasibility.traits
    x, y, rates = invasibility.x, invasibility.y, invasibility.rates
    norm = SymLogNorm(_LINEAR_RATES, vmin=-_GREATEST_RATE, vmax=_GREATEST_RATE)
    colours = colormaps["RdBu_r"].with_extremes(bad="lightgrey")
    mesh = ax.pcolormesh(x, y, rates, cmap=colours, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="mutant's log growth a year", extend="both")
    if len(names) == 1:
        ax.plot(x[[0, -1]], y[[0, -1]], color="black", linewidth=0.6)
        ax.set(xlabel=f"resident's {label(names[0])}", ylabel=f"mutant's {label(names[0])}")
    else:
        ax.set(xlabel=f"mutant's {label(names[0])}", ylabel=f"mutant's {label(names[1])}")
        places = np.array([[one[name] for name in names] for one in invasibility.residents])
        ax.plot(*places.T, "+", color="black", markersize=14, label="residents", clip_on=False)
    if measured := [one for one in invasibility.simulated or () if np.isfinite(one.growth_rate)]:
        x, y, rates, errors = np.transpose([astuple(one) for one in measured])
        clear = np.abs(rates) > 2 * errors
        style: dict[str, Any] = {"cmap": colours, "norm": norm, "edgecolors": "black", "s": 110}
        groups = (clear, "o", "simulated"), (~clear, "X", "simulated, sign unclear")
        for mask, marker, name in groups:
            if mask.any():
                ax.scatter(x[mask], y[mask], c=rates[mask], marker=marker, label=name, **style)
    for point in invasibility.prediction.singular_points:
        marker, meaning = _marker_and_class(point, invasibility.prediction.outcome)
        place = point.traits[names[0]], point.traits[names[-1]]
        size = 14 if marker == "*" else 7
        ax.plot(*place, marker, markersize=size, label=meaning, **_SINGULAR_POINT)
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax


def _marker_and_class(point: SingularPoint, outcome: Outcome) -> tuple[str, str]:
    if not point.convergence_stable:
        return "s", "repeller"
    if outcome == "extinction":
        return "v", "favoured, but dies out"
    if point.globally_uninvadable:
        return "*", "ESS"
    return ("^", "local ESS only") if point.locally_uninvadable else ("D", "branching point")
