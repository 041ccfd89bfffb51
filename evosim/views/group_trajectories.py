"""Figures through time by patch or by species: traits, numbers and differentiation."""

import numpy as np
from matplotlib.axes import Axes

from evosim.common.errors import InputError
from evosim.comparison.comparison import Comparison, predicted_path
from evosim.results.result import Result
from evosim.theory.prediction import Prediction
from evosim.views.members import (
    Member,
    add_key,
    has_several,
    mean_of_the_known,
    members,
    species_position,
    thinned,
    trait_and_column,
)
from evosim.views.species import species_prediction
from evosim.views.style import GREY, VERMILION, label, own_axes, side_label, whole_ticks

_MOST_YEARS, _MOST_THIN_LINES, _MOST_RUNNING_MEANS = 1500, 40, 40
_MOST_YEARS_MARKED = 20


def dimension_drawn(result: Result, species: str | None) -> str | None:
    """What a figure has a line for: each species or, within one, each patch; or else None."""
    if species is None and has_several(result, "species"):
        return "species"
    return "patch" if has_several(result, "patch") else "species" if species else None


def _lines(
    result: Result, name: str, species: str | None, years: np.ndarray
) -> tuple[str, list[tuple[Member, np.ndarray]]]:
    """The dimension drawn, and each of its members' records by replicate and year."""
    dimension = dimension_drawn(result, species) or "species"
    drawn, place = members(result, dimension), species_position(result, species) if species else 0
    if not species:
        values = result[f"{dimension}_{name}"]
    elif dimension == "patch":
        values = result[f"patch_species_{name}"][:, :, :, place]
    else:
        values = result[f"species_{name}"]
        drawn = [one for one in drawn if one.name == species] or [
            Member(place, species, GREY, None)
        ]
    return dimension, [(one, values[:, years, one.position]) for one in drawn]


def draw_traits(
    ax: Axes, result: Result, comparison: Comparison, trait: str, species: str | None
) -> None:
    """Each species' or patch's mean over replicates, and its prediction in the same colour."""
    column, drawn = trait_and_column(result, trait)[1], thinned(result, _MOST_YEARS)
    years, prediction = result["year"][drawn], comparison.prediction
    dimension, lines = _lines(result, "trait_mean", species, drawn)
    for one, values in lines:
        means = values[..., column]
        if means.shape[0] * len(lines) <= _MOST_THIN_LINES:
            ax.plot(years, means.T, color=one.colour, linewidth=0.4, alpha=0.35)
        mean = mean_of_the_known(means)
        ax.plot(years, mean, color=one.colour, linewidth=1.3, label=one.label)
        if len(seen := np.flatnonzero(np.isfinite(mean))) and seen[-1] < len(years) - 1:
            ax.plot(years[seen[-1]], mean[seen[-1]], "x", color=one.colour)
            ax.plot([], [], "x", color=GREY, label="last seen")

    if dimension == "patch" and len(lines) < len(result["patch"]):
        whole = (
            result["species_trait_mean"][:, :, species_position(result, species)]
            if species
            else result["trait_mean"]
        )
        mean = mean_of_the_known(whole[:, drawn, column])
        ax.plot(years, mean, color="black", linewidth=2, label="all patches")

    own = species_prediction(prediction, species) if species else prediction
    if dimension == "species":
        paths = [_paths(species_prediction(prediction, one.name), trait, years) for one, _ in lines]
    else:
        paths = [_in_patch(comparison, own, one, species, trait, years) for one, _ in lines]
    _draw_predicted(ax, years, [one for one, _ in lines], paths)
    add_key(ax, result, dimension)
    ax.set(xlabel="year", ylabel=side_label(f"mean {trait}"), xlim=(0, years[-1]))
    whole_ticks(ax.yaxis)


def _paths(prediction: Prediction, trait: str, years: np.ndarray) -> list[np.ndarray]:
    if prediction.path:
        return [predicted_path(prediction, trait, years)]
    return [np.full(len(years), one.traits[trait]) for one in prediction.types]


def _in_patch(
    comparison: Comparison,
    prediction: Prediction,
    patch: Member,
    species: str | None,
    trait: str,
    years: np.ndarray,
) -> list[np.ndarray]:
    """A patch's predicted mean. In a changing environment it is its gene pool's, if one type's."""
    pools = (one.prediction for one in prediction.gene_pools if patch.name in one.patches)
    if (own := next(pools, prediction)).path and own.traits:
        return _paths(own, trait, years)
    judged = (comparison.patches or {})[patch.name]
    judged = judged.species[species] if species and judged.species else judged
    if (value := judged.traits[trait].predicted) is None or judged.predicted_size == 0:
        return []
    # Only the last year has a prediction by patch.
    return [np.where(years >= 0.9 * years[-1] * bool(own.path), value, np.nan)]


def _draw_predicted(
    ax: Axes, years: np.ndarray, drawn: list[Member], paths: list[list[np.ndarray]]
) -> None:
    every = [path for own in paths for path in own]
    shared = all(len(own) == 1 and np.allclose(own[0], every[0], 1e-9, 0, True) for own in paths)
    if shared and paths[1:]:
        ax.plot(years, every[0], "--", color=VERMILION, label="predicted", zorder=3)
        return
    for one, own in zip(drawn, paths, strict=True):
        for path in own:
            ax.plot(years, path, "--", color=one.colour, linewidth=1.1, zorder=3)
    if every:
        ax.plot([], [], "--", color=GREY, label="predicted, in its own colour")


def draw_numbers(ax: Axes, result: Result, species: str | None) -> None:
    """Each species' or patch's census, on a scale that shows the rare beside the common."""
    drawn = thinned(result, _MOST_YEARS)
    dimension, lines = _lines(result, "size", species, drawn)
    years = result["year"][drawn]
    # Means over short stretches, as single years would hide the lines behind one another.
    starts = np.arange(0, len(years), max(len(years) // _MOST_RUNNING_MEANS, 1))
    lengths, largest = np.diff(starts, append=len(years)), []
    for one, sizes in lines:
        if dimension == "species" and len(sizes) * len(lines) <= _MOST_THIN_LINES:
            ax.plot(years, sizes.T, color=one.colour, linewidth=0.3, alpha=0.25)
        when, mean = (np.add.reduceat(x, starts) / lengths for x in (years, sizes.mean(axis=0)))
        ax.plot(when, mean, color=one.colour, linewidth=1.3, label=one.label, zorder=3)
        largest.append(sizes.max())
    if dimension == "species":
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    add_key(ax, result, dimension)
    ax.set(xlabel="year", xlim=(0, years[-1]), ylabel=f"mean number, by {dimension}")
    ax.set_ylim(0, 2 * max(*largest, 1) if dimension == "species" else None)


def plot_differentiation(
    result: Result, trait: str | None = None, *, species: str | None = None, ax: Axes | None = None
) -> Axes:
    """F_ST at a trait's loci, and the trait's Q_ST, through time: means over the replicates.

    In a community each species has its own pair of lines, unless one is named.
    """
    if not has_several(result, "patch"):
        raise InputError("F_ST and Q_ST compare patches. Give a [landscape] with two or more.")
    (trait, column), ax = trait_and_column(result, trait), own_axes(ax)
    years = result["genetics_year"]
    marker = "." if len(years) <= _MOST_YEARS_MARKED else ""
    for name, style in (("F_ST", ":"), ("Q_ST", "-")):
        lines = [("black", result[name])]
        if species is not None:
            lines = [("black", result[f"species_{name}"][:, :, species_position(result, species)])]
        elif has_several(result, "species"):
            each = result[f"species_{name}"]
            lines = [(one.colour, each[:, :, one.position]) for one in members(result, "species")]
        for colour, values in lines:
            mean = mean_of_the_known(values[..., column])
            ax.plot(years, mean, style, color=colour, linewidth=1.3, marker=marker, clip_on=False)
        ax.plot([], [], style, color="black", label=f"${name[0]}_{{ST}}$")
    ax.set(xlabel="year", ylabel="differentiation among patches", xlim=(0, years[-1]))
    ax.set_title(label(trait), fontsize="medium")
    return ax
