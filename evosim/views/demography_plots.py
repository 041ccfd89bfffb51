"""The cost of variability, drawn as in figures 1 and 2 of Doak et al. (2005)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evosim.common.errors import InputError, suggest
from evosim.demography.analysis import Analysis
from evosim.demography.doak import Variability
from evosim.views.style import BLUE, GREY, VERMILION, legend_below, literal, own_axes

_MOST_RATES = 30


def plot_sd_sensitivities(found: Analysis | Variability, *, ax: Axes | None = None) -> Axes:
    """Classic and corrected sensitivities to each standard deviation, side by side."""
    rows, ax = _varying(found), own_axes(ax)
    classic, corrected = rows["sd_sensitivity_uncorrelated"], rows["sd_sensitivity"]
    x, flipped = np.arange(len(rows)), rows["reversed"].to_numpy()
    ax.bar(x - 0.2, classic, 0.4, color=GREY, label="classic: no correlations")
    ax.bar(x[~flipped] + 0.2, corrected[~flipped], 0.4, color=BLUE, label="corrected")
    if flipped.any():
        marked: dict[str, Any] = {"hatch": "////", "edgecolor": "white", "linewidth": 0}
        name = "corrected: sign reversed"
        ax.bar(x[flipped] + 0.2, corrected[flipped], 0.4, color=VERMILION, label=name, **marked)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    names = [
        literal(name) + " *" * sign for name, sign in zip(rows.index, flipped.tolist(), strict=True)
    ]
    ax.set_xticks(x, names, rotation=90 if len(rows) > 8 else 0)
    ax.set(
        xlabel=_rate_axis_label(found, rows),
        ylabel="sensitivity of log λs to the standard deviation",
    )
    if len(rows):
        ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small")
    return ax


def plot_sd_contributions(found: Analysis | Variability, *, ax: Axes | None = None) -> Axes:
    """Each rate's direct part of its sd sensitivity, against the part through correlations."""
    rows, ax = _varying(found), own_axes(ax)
    direct = rows["sd_sensitivity_uncorrelated"]
    indirect, flipped = rows["sd_sensitivity"] - direct, rows["reversed"]
    edge = 1.3 * np.abs([*direct, *indirect]).max(initial=0) or 1.0
    ax.fill([-edge, 0, -edge], [edge, 0, -edge], color="0.93", linewidth=0)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.scatter(direct[~flipped], indirect[~flipped], color=BLUE, zorder=3)
    ax.scatter(direct[flipped], indirect[flipped], color=VERMILION, marker="^", s=60, zorder=3)
    points = np.column_stack([direct, indirect])
    for name, point in zip(rows.index, points, strict=True):
        # Names in a crowd would cover one another.
        if (np.abs(points - point) < edge * np.array([0.07, 0.09])).all(axis=1).sum() == 1:
            ax.annotate(
                literal(name), point, (0, 6), textcoords="offset points", ha="center", size="small"
            )
    regions = [
        (0.02, 0.58, "left", "direct is\nlarger"),
        (0.55, 0.97, "center", "indirect is larger: sign reversed"),
        (0.55, 0.03, "center", "indirect is larger"),
    ]
    for x, y, side, text in regions:
        ax.text(x, y, text, transform=ax.transAxes, ha=side, va="center", color="0.35")
    ax.set(xlim=(-edge, edge / 12), ylim=(-edge, edge))
    ax.locator_params(axis="x", nbins=4)
    ax.set(xlabel="direct contribution", ylabel="indirect contribution, through correlations")
    return ax


def plot_rate_correlations(
    found: Analysis | Variability, rate: str, *, ax: Axes | None = None
) -> Axes:
    """One rate's correlations with the others, which explain its indirect contribution."""
    spread = _variability(found)
    if rate not in spread.table.index:
        raise InputError(f'There is no rate "{rate}". {suggest(rate, spread.table.index)}')
    others, ax = _varying(found).index.drop(rate, errors="ignore"), own_axes(ax)
    ax.bar(range(len(others)), spread.correlation.loc[rate, others], color=BLUE)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(range(len(others)), map(literal, others), rotation=90 if len(others) > 8 else 0)
    ax.set(xlabel=others.name, ylabel=f"correlation with {literal(rate)}", ylim=(-1, 1))
    return ax


def variability_figure(found: Variability) -> Figure:
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    bars, points = figure.subplots(1, 2, width_ratios=(3, 2))
    if legend := plot_sd_sensitivities(found, ax=bars).get_legend():
        legend.remove()
    plot_sd_contributions(found, ax=points)
    if _varying(found).empty:
        figure.suptitle("Nothing varies, or λ has no sensitivities")
    else:
        legend_below(figure)
    return figure


def _variability(found: Analysis | Variability) -> Variability:
    return found.variability if isinstance(found, Analysis) else found


def _varying(found: Analysis | Variability) -> pd.DataFrame:
    """The rows of the rates that vary; if they are many, those with the largest sd elasticity."""
    rows = _variability(found).table
    rows = rows[(rows["sd"] > 0) & np.isfinite(rows["sd_sensitivity"])]
    return rows[rows["sd_elasticity"].abs().rank(ascending=False, method="first") <= _MOST_RATES]


def _rate_axis_label(found: Analysis | Variability, rows: pd.DataFrame) -> str:
    is_cut = len(rows) == _MOST_RATES < (_variability(found).table["sd"] > 0).sum()
    cut = f" (the {_MOST_RATES} with the largest sd elasticity)" * int(is_cut)
    return rows.index.name + cut + "; * marks a reversed sign" * int(rows["reversed"].any())
