"""Variability against influence, drawn as in the figures of Morris and Doak (2004)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evosim.common.errors import InputError, suggest
from evosim.demography.buffering.analysis import Buffering
from evosim.demography.buffering.null import NullModel
from evosim.demography.buffering.points import GROUPS, INFLUENCE
from evosim.views.style import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    label,
    legend_below,
    literal,
    own_axes,
)

_MARKS = {
    "survival": ("o", BLUE),
    "probability": ("o", BLUE),
    "stasis": ("o", BLUE),
    "growth": ("s", ORANGE),
    "reversion": ("D", GREEN),
    "fertility": ("^", PURPLE),
    "reproduction": ("^", PURPLE),
}
_LINES = ("-", "--", ":", "-.")
_MOST_ROWS = 30


def plot_buffering(
    found: Buffering,
    *,
    site: str | None = None,
    group: str = "zero_to_one_rates",
    variability: str = "relative_cv",
    correction: str = "none",
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the points and quantile lines of one row of `found.correlations`.

    With `log`, the axis of influence is logarithmic, which bends the lines.
    """
    wanted = {"site": site, "correction": correction, "group": group, "variability": variability}
    (test,) = _chosen(_tests(found), wanted).itertuples()
    ax, influence = own_axes(ax), INFLUENCE[variability]
    points = _points(found, test.site, correction, group)
    x = points[influence].abs()
    for kind, own in points.groupby("kind"):
        marker, colour = _MARKS[kind]
        (marks,) = ax.plot(x[own.index], own[variability], marker, color=colour, label=kind)
        marks.set(markeredgecolor="white", alpha=0.85, clip_on=False)
    if log and (x > 0).any():
        # Linear below the least influence, so that a rate with none has a place too.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(x[x > 0].min())))
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(0, 1.08 * points[variability].max() or 1)
    words = [f"ρ = {test.spearman:.2f}, P = {test.p:.2g}"] if np.isfinite(test.spearman) else []
    fits = found.regressions.dropna(subset="slope")
    for name, value in (wanted | {"site": test.site}).items():
        fits = fits[fits[name] == value]
    for i, fit in enumerate(fits.itertuples()):
        along = np.r_[x.min(), np.geomspace(x[x > 0].min(), x.max(), 200)]
        line, name = fit.intercept + fit.slope * along, f"quantile {fit.quantile:g}"
        ax.plot(along, line, _LINES[i % len(_LINES)], color="black", linewidth=1, label=name)
        words.append(f"{name}: P = {fit.p:.2g}")
    method = "uncorrected" if correction == "none" else label(correction).capitalize()
    _set_title(ax, test.site, method)
    ax.set_title("\n".join(words), loc="right", fontsize="x-small")
    ax.set(xlabel=f"absolute {influence}", ylabel=label(variability).replace("cv", "CV"))
    ax.legend(fontsize="small")  # Without its frame, its marks would look like points.
    return ax


def plot_null_model(
    null: NullModel,
    *,
    site: str | None = None,
    group: str = "zero_to_one_rates",
    variability: str = "relative_cv",
    ax: Axes | None = None,
) -> Axes:
    """The correlations of the random series, their mean, and the observed one if there is one."""
    wanted = {"site": site, "group": group, "variability": variability}
    values = _chosen(null.correlations, wanted)["spearman"].dropna()
    summary = _chosen(null.summary, wanted | {"statistic": "spearman"}).iloc[0]
    ax = own_axes(ax)
    ax.hist(values, bins=25, range=(-1, 1), color=SKY, edgecolor="white")
    ax.axvline(summary["mean"], color="black", label=f"mean, {summary['mean']:.2f}")
    if np.isfinite(observed := summary.get("observed", np.nan)):
        ax.axvline(observed, color=VERMILION, linestyle="--", label=f"observed, {observed:.2f}")
    measure = label(variability).replace("cv", "CV")
    ax.set(xlabel=f"ρ of {measure} and {INFLUENCE[variability]}", ylabel="series without buffering")
    _set_title(ax, summary.get("site", ""), GROUPS[group])
    ax.legend(frameon=False, fontsize="small")
    return ax


def buffering_figure(found: Buffering) -> Figure:
    """A row for each site and correction: the zero-to-one rates, and then the unbounded ones."""
    tests = _tests(found)
    tests = tests[tests["group"].str.endswith("rates")]
    panels = [
        ("zero_to_one_rates", "relative_cv"),
        ("zero_to_one_rates", "relative_variance"),
        ("unbounded_rates", "cv"),
        ("unbounded_rates", "variance"),
    ]
    present = set(tests[["site", "correction", "group"]].itertuples(index=False, name=None))
    panels = [panel for panel in panels if (tests["group"] == panel[0]).any()]
    rows = tests[["site", "correction"]].drop_duplicates().to_numpy().tolist()
    if not panels or len(rows) > _MOST_ROWS:
        raise InputError(
            f"The figure would have {len(rows)} rows of rates; it takes from 1 to "
            f"{_MOST_ROWS}. Choose with --where or --correction, or leave out --figure."
        )
    figure = Figure(figsize=(4 * len(panels), 2.9 * len(rows) + 0.5), layout="constrained")
    grid = figure.add_gridspec(len(rows), len(panels))
    for i, j in np.ndindex(len(rows), len(panels)):
        (site, correction), (group, variability) = rows[i], panels[j]
        if (site, correction, group) in present:
            chosen = {"group": group, "variability": variability, "correction": correction}
            ax = plot_buffering(found, site=site, ax=figure.add_subplot(grid[i, j]), **chosen)
            ax.legend().remove()
    legend_below(figure, columns=6)
    return figure


def _set_title(ax: Axes, site: str, subject: str) -> None:
    ax.set_title(f"{literal(site)}, {subject}" if site else subject, loc="left", fontsize="medium")


def _tests(found: Buffering) -> pd.DataFrame:
    if found.correlations.empty:
        raise InputError(
            "Nothing was tested, so there is nothing to plot. Give rates that vary, and their life "
            "cycle with --structure or --matrices."
        )
    return found.correlations


def _chosen(table: pd.DataFrame, wanted: dict[str, str | None]) -> pd.DataFrame:
    """The rows with the `wanted` values. A value may be None where there is no choice."""
    for name, value in wanted.items():
        choices = table[name].unique().tolist() if name in table else []
        if value is None and len(choices) < 2:
            continue
        if value not in choices:
            raise InputError(f"{name} is {value!r}, which has no plot. {suggest(value, choices)}")
        table = table[table[name] == value]
    return table


def _points(found: Buffering, site: str, correction: str, group: str) -> pd.DataFrame:
    if group.endswith("elements"):
        points = found.elements[found.elements["site"] == site]
        return points if group == "all_elements" else points[points["kind"] != "reproduction"]
    rates = found.rates
    points = rates[(rates["site"] == site) & (rates["correction"] == correction)]
    is_member = (points["kind"] == "fertility") == (group == "unbounded_rates")
    return points[is_member & (points["left_out"] == "")]
