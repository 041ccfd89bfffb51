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
# The rates are drawn at about this many points along each axis, and at more if they are known.
_POINTS_DRAWN = 240
_SINGULAR_POINT: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "clip_on": False}


def invasibility_figure(invasibility: Invasibility, name: str) -> Figure:
    figure = Figure(figsize=(7.5, 6.6), layout="constrained")
    plot_invasibility(invasibility, ax=figure.subplots())
    figure.suptitle(f"{label(name)}{_title(invasibility)}")
    legend_below(figure, columns=2)
    return figure


def _title(invasibility: Invasibility) -> str:
    held = "".join(
        f", {label(trait)} = {brief(value, resolution([value]), digits=3)}"
        for trait, value in invasibility.held.items()
    )
    species = getattr(invasibility, "species", None)
    whose = f", {literal(species)}" if species else ""
    return f"{whose}: {invasibility.prediction.outcome}{held}"


def plot_invasibility(invasibility: Invasibility, *, ax: Axes | None = None) -> Axes:
    """Invasion fitness: red if positive, blue if negative, grey if no resident persists.

    The rates are interpolated between those of the grid, and a line follows their zero.
    """
    ax, names = own_axes(ax), invasibility.traits
    x, y, rates, signs = _interpolated(invasibility)
    norm = SymLogNorm(_LINEAR_RATES, vmin=-_GREATEST_RATE, vmax=_GREATEST_RATE)
    colours = colormaps["RdBu_r"].with_extremes(bad="lightgrey")
    mesh = ax.pcolormesh(x, y, rates, cmap=colours, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="mutant's log growth a year", extend="both")
    if (signs < 0).any() and (signs > 0).any():
        ax.contour(x, y, signs, levels=[0], colors="black", linewidths=1)
    if len(names) == 1:
        ax.plot(x[[0, -1]], y[[0, -1]], color="black", linewidth=1)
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


def _interpolated(plot: Invasibility) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A finer grid's x, y and rates, and a field whose zero is theirs but for the diagonal.

    With one trait, the rate is 0 on the diagonal too, and a contour breaks where its two branches
    cross. The rate over (mutant − resident) is smooth there, and has only the other branch.
    """
    size, pairwise = len(plot.x), len(plot.traits) == 1
    steepest = np.abs(plot.rates[np.isfinite(plot.rates)]).max(initial=_GREATEST_RATE)
    field = plot.rates.clip(-steepest, steepest)
    if pairwise:
        field = _over_distance(field)
    places = np.linspace(0, size - 1, max(_POINTS_DRAWN // size, 1) * (size - 1) + 1)
    weights = (1 - np.abs(places[:, None] - np.arange(size))).clip(0)
    known = weights @ np.isfinite(field) @ weights.T
    field = weights @ np.nan_to_num(field) @ weights.T / np.where(known >= 0.5, known, np.nan)
    rates = field * (places[:, None] - places) if pairwise else field
    return weights @ plot.x, weights @ plot.y, rates, field


def _over_distance(rates: np.ndarray) -> np.ndarray:
    """Each rate over its mutant's steps from the resident; on the diagonal, the gradient."""
    steps = np.arange(len(rates))
    distances = steps[:, None] - steps
    ratios = rates / np.where(distances, distances, np.nan)
    below, above = np.diagonal(ratios, -1), np.diagonal(ratios, 1)
    ratios[steps, steps] = (np.append(below, above[-1]) + np.insert(above, 0, below[0])) / 2
    return ratios


def _marker_and_class(point: SingularPoint, outcome: Outcome) -> tuple[str, str]:
    if not point.convergence_stable:
        return "s", "repeller"
    if outcome == "extinction":
        return "v", "favoured, but dies out"
    if point.globally_uninvadable:
        return "*", "ESS"
    return ("^", "local ESS only") if point.locally_uninvadable else ("D", "branching point")
