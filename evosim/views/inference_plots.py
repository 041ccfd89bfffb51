"""Plots of the ESS's sensitivities, and of a fit."""

from itertools import combinations

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from evosim.common.errors import InputError, suggest
from evosim.theory.inference.fit_result import Fit
from evosim.theory.prediction import Prediction
from evosim.views import style
from evosim.views.inference_text import ranked_slopes
from evosim.views.style import label, legend_below, literal, own_axes, whole_ticks

_MOST_BARS, _MOST_PANELS = 15, 6
# As a share of the range.
_LEAST_SHOWN = 0.3


def sensitivity_figure(prediction: Prediction, name: str) -> Figure:
    ranked = dict([*ranked_slopes(prediction).items()][:_MOST_PANELS])
    heights = [1.1 + 0.28 * min(len(slopes), _MOST_BARS) for slopes in ranked.values()]
    figure = Figure(figsize=(8.5, 0.5 + sum(heights)), layout="constrained")
    panels = figure.subplots(len(ranked), height_ratios=heights, squeeze=False)
    for trait, (ax,) in zip(ranked, panels, strict=True):
        plot_sensitivity(prediction, trait, ax=ax)
    figure.suptitle(f"{label(name)}: what moves the prediction")
    return figure


def plot_sensitivity(
    prediction: Prediction, trait: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """How far a trait moves if each number grows by 1%, with two standard errors.

    The prediction is from `ess(..., sensitivity=True)`. The trait is by default its first.
    """
    if not isinstance(prediction, Prediction) or not (ranked := ranked_slopes(prediction)):
        raise InputError(
            "There are no sensitivities. Give one prediction from ess(..., sensitivity=True)."
        )
    trait = _chosen("trait", trait, list(ranked))
    ax, numbers = own_axes(ax), prediction.numbers or {}
    slopes = dict([*ranked[trait].items()][:_MOST_BARS])
    moves = np.array([(one.slope or 0) * numbers[key] / 100 for key, one in slopes.items()])
    errors = [abs((one.standard_error or 0) * numbers[key]) / 50 for key, one in slopes.items()]
    colours = np.where(moves > 0, style.VERMILION, style.BLUE).tolist()
    ax.barh(range(len(slopes)), moves, xerr=errors, color=colours)
    for row, (key, one) in enumerate(slopes.items()):
        if not numbers[key]:
            ax.text(0, row, f" is 0; its slope is {one.slope:.3g}", va="center", size="small")
    if not slopes:
        ax.text(0.5, 0.5, "No number moves it.", ha="center", transform=ax.transAxes)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(range(len(slopes)), map(literal, slopes))
    ax.set(
        xlabel=f"change in {label(trait)} if the number is 1% larger",
        ylim=(len(slopes) - 0.4, -0.6),
    )
    ax.locator_params("x", nbins=6)
    return ax


def _chosen(what: str, given: str | None, choices: list[str]) -> str:
    if given is not None and given not in choices:
        raise InputError(
            f'The {what} "{given}" is not among those to plot. {suggest(given, choices)}'
        )
    return given or choices[0]


def fit_figure(fit: Fit, name: str) -> Figure:
    """A panel for each observed trait of one unknown, or for each pair of several."""
    pairs = list(combinations(fit.ranges, 2))
    panels: list[tuple] = [(None, pair) for pair in pairs] or [
        (trait, None) for trait in fit.observed
    ]
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(2.5 + 4.5 * columns, 1.2 + 4.2 * rows), layout="constrained")
    for number, (trait, keys) in enumerate(panels):
        plot_fit(fit, trait, keys=keys, ax=figure.add_subplot(rows, columns, number + 1))
    figure.suptitle(f"{label(name)}: {fit.outcome}")
    legend_below(figure, columns=3)
    return figure


def plot_fit(
    fit: Fit,
    trait: str | None = None,
    *,
    keys: tuple[str, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A predicted trait against the one unknown or, for two `keys`, where they fit equally well."""
    if not isinstance(fit, Fit):
        raise InputError(f"plot_fit is given a {type(fit).__name__}. Give what evosim.fit returns.")
    ax, trait = own_axes(ax), _chosen("trait", trait, list(fit.observed))
    shown = [_chosen("key", key, list(fit.ranges)) for key in keys or list(fit.ranges)[:2]]
    for axis, key in zip("xy", shown, strict=False):
        scale = "log" if key in fit.logarithmic else "linear"
        ax.set(
            **{f"{axis}scale": scale, f"{axis}lim": fit.ranges[key], f"{axis}label": literal(key)}
        )
    if shown[1:]:
        _plot_plane(ax, fit, trait, shown)
    else:
        _plot_line(ax, fit, trait, shown[0])
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax


def _plot_line(ax: Axes, fit: Fit, trait: str, key: str) -> None:
    x = np.array([one.parameters[key] for one in fit.tried])
    y = np.array([one.traits[trait] if one.traits else np.nan for one in fit.tried])
    observed, margin = fit.observed[trait], 1.96 * fit.error.get(trait, 0)
    ax.plot(x, y, ".-", color=style.BLUE, markersize=4, label="predicted ESS")
    ax.axhline(
        observed, color=style.VERMILION, label="observed" + ", with its 95% interval" * bool(margin)
    )
    ax.axhspan(observed - margin, observed + margin, color=style.VERMILION, alpha=0.15, linewidth=0)
    low, high = _where_it_changes(fit, key, x, y)
    if len(lost := x[np.isnan(y) & (x >= low) & (x <= high)]):
        where = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(lost, 0 * lost + 0.02, "x", color=style.GREY, label="no single ESS", **where)  # type: ignore[arg-type]
    for one in (solution[key] for solution in fit.solutions or [fit.parameters]):
        if one.low is not None and one.high is not None:
            ax.axvspan(
                one.low,
                one.high,
                color=style.GREEN,
                alpha=0.2,
                linewidth=0,
                label="95% interval of the fit",
            )
        if one.value is not None:
            ax.axvline(one.value, color=style.GREEN, label="nearest" if fit.nearest else "fit")
    if high < 10 * low:
        ax.set_xscale("linear")
    ax.set(ylabel=label(trait), xlim=(low, high))


def _where_it_changes(fit: Fit, key: str, x: np.ndarray, y: np.ndarray) -> list[float]:
    """The range, or its part in which the ESS changes or fits, if that is too small to see."""
    steps = np.abs(np.diff(y))
    changes = steps > 0.01 * np.ptp(y[np.isfinite(y)]) if np.isfinite(steps).any() else steps > 0
    fits = [value for value in vars(fit.parameters[key]).values() if value is not None]
    if not changes.any():
        return fit.ranges[key]
    part = np.array([*x[:-1][changes], *x[1:][changes], *fits])
    if np.ptp(_shares(fit, [key], part[:, None])) > _LEAST_SHOWN:
        return fit.ranges[key]
    low, high = part.min(), part.max()
    margin = min((high - low) / 10, low / 2 if key in fit.logarithmic else np.inf)
    return [max(low - margin, fit.ranges[key][0]), min(high + margin, fit.ranges[key][1])]


def _plot_plane(ax: Axes, fit: Fit, trait: str, keys: list[str]) -> None:
    if len(fit.ranges) == 2:
        _plot_surface(ax, fit, trait, keys)
    if fit.curve:
        points = np.array([[one[key] for key in keys] for one in fit.curve])
        ax.plot(
            *points.T, "o", color=style.VERMILION, markersize=4, label="equal fits", clip_on=False
        )
    for x, y in ([solution[key] for key in keys] for solution in fit.solutions or [fit.parameters]):
        if x.value is not None and y.value is not None:
            name = "nearest" if fit.nearest else "fit, with its 95% intervals"
            ax.plot(x.value, y.value, "o", color="black", label=name, clip_on=False)
            if not fit.nearest:
                ax.plot(
                    np.array([[x.low, x.value], [x.high, x.value]]),
                    np.array([[y.value, y.low], [y.value, y.high]]),
                    color="black",
                )


def _plot_surface(ax: Axes, fit: Fit, trait: str, keys: list[str]) -> None:
    """One predicted trait in colour, and where each is at the ends of its observed interval."""
    points = np.array([[one.parameters[key] for key in keys] for one in fit.tried])
    lost = np.array([one.traits is None for one in fit.tried])
    if lost.any():
        ax.plot(
            *points[lost].T,
            "x",
            color=style.GREY,
            markersize=4,
            label="no single ESS",
            clip_on=False,
        )
    triangles = scipy.spatial.Delaunay(_shares(fit, keys, points)).simplices
    if not len(triangles := triangles[~lost[triangles].any(axis=1)]):
        return
    mesh = Triangulation(points[:, 0], points[:, 1], triangles)
    for name, colour in zip(fit.observed, np.roll(style.PALETTE, -3), strict=False):
        values = np.array([one.traits[name] if one.traits else np.nan for one in fit.tried])
        values[lost] = np.nanmean(values)
        if name == trait:
            colours = ax.tricontourf(mesh, values, levels=16, cmap="Blues")
            whole_ticks(
                ax.figure.colorbar(colours, ax=ax, label=f"predicted {label(trait)}").ax.yaxis
            )
            if fit.curve and fit.predicted:
                ax.tricontour(mesh, values, [fit.predicted[name]], colors=style.VERMILION)
        if error := fit.error.get(name):
            levels = fit.observed[name] + np.array([-1.96, 1.96]) * error
            ax.tricontour(mesh, values, levels, colors=colour, linestyles="--", linewidths=1)
            ax.plot([], "--", color=colour, linewidth=1, label=f"95% interval of {label(name)}")


def _shares(fit: Fit, keys: list[str], points: np.ndarray) -> np.ndarray:
    """Points as shares of the ranges, as they lie on the page."""
    rows = np.vstack([np.transpose([fit.ranges[key] for key in keys]), points])
    logarithmic = np.isin(keys, fit.logarithmic)
    rows[:, logarithmic] = np.log(rows[:, logarithmic])
    return (rows[2:] - rows[0]) / (rows[1] - rows[0])
