"""Figures across a landscape, of the last half of a run: a cline, a map, and numbers by patch."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from evosim.common.errors import InputError
from evosim.comparison.comparison import Comparison
from evosim.results.result import Result
from evosim.results.variables import names_of
from evosim.running.predict_and_compare import compare
from evosim.views.members import (
    add_key,
    layout_of,
    map_shape,
    members,
    one_species,
    short_name,
    trait_and_column,
)
from evosim.views.species import species_comparison
from evosim.views.style import GREY, VERMILION, own_axes, side_label, whole_ticks

# Beyond these, error bars become a band, and patches go by their numbers.
_MOST_BARS, _MOST_NAMED, _MOST_NAMED_ON_A_MAP = 50, 30, 36
# A grid may be this much longer than it is wide before its cells are stretched.
_LONGEST_GRID = 4
# Numbers that reach this multiple of their median get a logarithmic scale.
_SKEWED = 5


class _ByPatch(NamedTuple):
    """Arrays by patch, with NaN for what is unknown or for nobody."""

    predicted: np.ndarray
    evolved: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, comparison: Comparison, trait: str | None) -> "_ByPatch":
        """A trait's means or, without a trait, the numbers of individuals."""
        rows = []
        for patch in (comparison.patches or {}).values():
            if trait is None:
                rows.append([patch.predicted_size, patch.size, None, None])
            else:
                own = patch.traits[trait]
                predicted = None if patch.predicted_size == 0 else own.predicted
                rows.append([predicted, own.evolved, own.low, own.high])
        return cls(*np.array(rows, dtype=float).T)


def plot_patches(
    result: Result,
    trait: str | None = None,
    *,
    species: str | None = None,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each patch's evolved mean with its 95% interval, against the predicted mean.

    Along a line or a ring this is the cline. Each species is drawn, unless one is named.
    """
    _check_landscape(result)
    (trait, _), ax = trait_and_column(result, trait), own_axes(ax)
    _draw_along(ax, result, comparison or compare(result), trait, species)
    ax.set(ylabel=side_label(f"mean {trait}"))
    whole_ticks(ax.yaxis)
    return ax


def plot_patch_sizes(
    result: Result,
    *,
    species: str | None = None,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each patch's mean census in the last half of the run, against the predicted one."""
    _check_landscape(result)
    _draw_along(ax := own_axes(ax), result, comparison or compare(result), None, species)
    ax.set(ylabel="mean number", ylim=(0, 1.08 * ax.get_ylim()[1]))
    return ax


def _check_landscape(result: Result) -> None:
    if not isinstance(result, Result):
        raise InputError(
            "Patches are plotted from the result of one scenario. Of a sweep, give one case, "
            "such as result.cases[0].result."
        )
    if "patch" not in result.variables:
        raise InputError("The result has no patches to plot. That needs a [landscape].")


def _draw_along(
    ax: Axes, result: Result, comparison: Comparison, trait: str | None, species: str | None
) -> None:
    names, layout = names_of(result, "patch"), layout_of(result)
    places, joined = np.arange(1.0, len(names) + 1), layout in ("line", "ring")
    if several := species is None and len(comparison.species or ()) > 1:
        each = members(result, "species")
        series = [(species_comparison(comparison, x.name), x.colour, x.label) for x in each]
        add_key(ax, result, "species")
    else:
        series = [(one_species(comparison, species), "black", "last half of the run")]
    for number, (own, colour, name) in enumerate(series):
        values = _ByPatch.of(own, trait)
        x = places + 0.4 * (number - (len(series) - 1) / 2) / len(series)
        _draw_evolved(ax, x, values, colour, name, joined=joined)
        if np.isfinite(values.predicted).any():
            dashes: dict[str, Any] = {"marker": "_", "markersize": min(150 / len(x), 14)}
            dashes |= {"linestyle": "--" if joined else "", "zorder": 3}
            ax.plot(x, values.predicted, color=colour if several else VERMILION, **dashes)
            key = "predicted, in its own colour" if several else "predicted"
            ax.plot([], [], "--", color=GREY if several else VERMILION, label=key)
    if len(names) <= _MOST_NAMED:
        ticks = [short_name(name) for name in names]
        upright = len(ticks) * max(map(len, ticks)) > 40
        ax.set_xticks(places, ticks, rotation=90 * upright, fontsize=8 if upright else None)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    along = f", along the {layout}" * joined
    ax.set(xlabel=f"patch{along}", xlim=(0.4, len(names) + 0.6))


def _draw_evolved(
    ax: Axes, x: np.ndarray, values: _ByPatch, colour: Any, name: str | None, *, joined: bool
) -> None:
    _, mean, low, high = values
    if len(x) <= _MOST_BARS:
        ax.vlines(x, low, high, color=colour, linewidth=1)
        ax.plot(x, mean, "o", color=colour, markersize=3.5, label=name)
        return
    # The axis is for the means: a few patches that two replicates reached have vast intervals.
    ax.plot(x, mean, ".", color=colour, markersize=2, label=name, rasterized=True)
    if joined:
        limits = ax.dataLim.frozen()
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, rasterized=True)
        ax.dataLim.set(limits)


def plot_map(
    result: Result,
    trait: str | None = None,
    *,
    species: str | None = None,
    predicted: bool = False,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A grid's patches, coloured by a trait's evolved mean or by the `predicted` one.

    The evolved mean is over the replicates and the last half of the run, and both maps have the
    same colours. A patch where nobody lives is grey.
    """
    _check_landscape(result)
    map_shape(result)
    (trait, _), ax = trait_and_column(result, trait), own_axes(ax)
    draw_map(ax, result, comparison or compare(result), trait, species, predicted=predicted)
    return ax


def draw_map(
    ax: Axes,
    result: Result,
    comparison: Comparison,
    trait: str | None,
    species: str | None,
    *,
    predicted: bool = False,
) -> None:
    """A map of a trait or, without one, of the numbers of individuals."""
    values, (rows, columns) = (
        _ByPatch.of(one_species(comparison, species), trait),
        map_shape(result),
    )
    if predicted and not np.isfinite(values.predicted).any():
        raise InputError("The patches have no predicted means to map. Leave out predicted.")
    both = np.concatenate([values.evolved, values.predicted])
    known = both[np.isfinite(both)]
    shown = values.predicted if predicted else values.evolved
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    # A few patches that boomed would leave all the others one colour.
    skewed = trait is None and high > _SKEWED * np.median(known) > 0
    if trait is None:
        shown = np.where(shown > 0, shown, np.nan)
    image = ax.imshow(
        shown.reshape(rows, columns),
        colormaps["viridis" if trait else "cividis"].with_extremes(bad="lightgrey"),
        norm=LogNorm(known[known > 0].min(), high) if skewed else Normalize(low, high),
        extent=(0.5, columns + 0.5, rows + 0.5, 0.5),
        aspect="equal" if max(rows, columns) <= _LONGEST_GRID * min(rows, columns) else "auto",
        interpolation="nearest",
    )
    bar = ax.figure.colorbar(image, ax=ax, label=side_label(f"mean {trait or 'number'}"))
    whole_ticks(bar.ax.yaxis)
    if rows * columns <= _MOST_NAMED_ON_A_MAP and columns <= 6:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
        for place, name in enumerate(names_of(result, "patch")):
            row, column = divmod(place, columns)
            text = short_name(name, 30 // columns)
            ax.text(column + 1, row + 1, text, ha="center", va="center", size=7, bbox=box)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    words = [short_name(species or ""), "predicted" if predicted else "last half of the run"]
    ax.set(xlabel="column", ylabel="row")
    ax.set_title(", ".join(filter(None, words)), fontsize="medium")
