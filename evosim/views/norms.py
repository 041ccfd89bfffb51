"""Reaction norms: a trait against a cue, as it evolved and as it was predicted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from evosim.common.errors import InputError, suggest
from evosim.comparison.comparison import Comparison
from evosim.comparison.verdicts import last_half
from evosim.results.result import Result
from evosim.running.predict_and_compare import compare
from evosim.scenario.cues import responding
from evosim.theory.prediction import Prediction
from evosim.views.members import Member, add_key, has_several, mean_of_the_known
from evosim.views.samples import late_samples
from evosim.views.style import BLUE, GREY, SKY, VERMILION, label, own_axes, side_label, whole_ticks

_POINTS, _BINS, _MOST_VALUES_LISTED, _MOST_REPLICATES_DRAWN = 101, 40, 30, 30
# The share of years left out at each end of a continuous cue, lest a long tail fill the plot.
_TAIL, _MOST_CUES_COUNTED = 0.005, 1_000_000
# Shares of the plot's height: for the cue's values, below the lines, and for the rarest of them.
_STRIP, _LEAST_BAR = 0.15, 0.005


class Norm(NamedTuple):
    """A trait, a cue, and the trait that is the slope of the one on the other."""

    trait: str
    cue: str
    slope: str


def norms_of(result: Result) -> list[Norm]:
    """A result's norms. They are read from its names, since its life cycle may be stored code."""
    traits = result["trait"].tolist()
    cues = result["cue"].tolist() if "cue" in result.variables else []
    found = [
        Norm(trait, cue, slope)
        for slope in traits
        for cue in cues
        for trait in responding([slope], [cue])
        if trait in traits
    ]
    # A slope has no norm of its own, whatever the cues are called.
    return [one for one in found if all(one.trait != other.slope for other in found)]


def plot_reaction_norm(
    result: Result,
    trait: str | None = None,
    *,
    cue: str | None = None,
    species: str | None = None,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The evolved reaction norm over the predicted one, above the values that the cue took.

    A surviving replicate's line is the mean of what its individuals would express, each within the
    trait's bounds, over the last half of the run. Other cues are held at their means.

    Each species has its own lines, unless one is named, and so has each set of patches that lies
    apart. If the cue's mean or spread differs among groups, the axis is the standardised cue.
    """
    norm, ax = _chosen(result, trait, cue), own_axes(ax)
    comparison = comparison or compare(result)
    seen, mean, sd, is_standardised = _cue_values(result, norm.cue)
    cues = _draw_cue(ax, seen, mean)
    standardised = (cues - mean) / sd
    limits = result.scenario.settings.traits[norm.trait].limits
    columns = [result["trait"].tolist().index(name) for name in (norm.trait, norm.slope)]

    def mean_expressed(individuals: np.ndarray) -> np.ndarray:
        if not len(individuals):
            return np.full(len(cues), np.nan)
        values, slopes = individuals[:, columns].T[..., None]
        return (values + slopes * standardised).clip(*limits).mean(axis=0)

    def predicted(prediction: Prediction) -> list[np.ndarray]:
        rows = ([one.traits[name] for name in result["trait"]] for one in prediction.types)
        return [mean_expressed(np.array([row])) for row in rows]

    if samples := late_samples(result, comparison, species):
        for one in samples:
            lines = np.array([mean_expressed(own) for own in one.individuals])
            _draw_sample(ax, cues, lines, predicted(one.prediction), one.member)
        add_key(ax, result, "species" if has_several(result, "species") else "patch")
    else:
        for line in predicted(comparison.prediction):
            # On top, as dashes let a line that agrees with them show through.
            ax.plot(cues, line, "--", color=VERMILION, label="predicted", zorder=3)
        survivors = np.flatnonzero(result.survived).tolist()
        evolved = [list(map(mean_expressed, _groups(result, own, comparison))) for own in survivors]
        if evolved:
            _draw_evolved(ax, cues, np.array(evolved), comparison)
    if not result.survived.any():
        ax.set_title("every replicate died out", fontsize="medium")
    _name_each_line_once(ax)
    _make_room_for_cue(ax, limits)
    others = sum(one.trait == norm.trait for one in norms_of(result)) > 1
    held = ", with other cues at their means" * others
    held = ", in standard deviations from its local mean" * is_standardised + held
    ax.set(xlabel=f"{label(norm.cue)}{held}", ylabel=side_label(f"expressed {norm.trait}"))
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax


def _chosen(result: Result, trait: str | None, cue: str | None) -> Norm:
    if not isinstance(result, Result):
        raise InputError(
            "A reaction norm is plotted from the result of one scenario. Of a sweep, give one "
            "case, such as result.cases[0].result."
        )
    if not (norms := norms_of(result)):
        raise InputError(
            "The result has no reaction norm to plot. That needs a cue in [cues], and a slope on "
            "it: a trait named TRAIT_per_CUE."
        )
    if trait and trait not in (traits := list(dict.fromkeys(one.trait for one in norms))):
        raise InputError(f'"{trait}" has no reaction norm to plot. {suggest(trait, traits)}')
    norms = [one for one in norms if one.trait == trait or not trait]
    if cue and cue not in (cues := list(dict.fromkeys(one.cue for one in norms))):
        whose = f"{trait} has no" if trait else "No trait has a"
        raise InputError(f'{whose} slope on the cue "{cue}". {suggest(cue, cues)}')
    return next(one for one in norms if one.cue == cue or not cue)


def _cue_values(result: Result, cue: str) -> tuple[np.ndarray, float, float, bool]:
    """The values that a cue took, their mean and sd, and whether they had to be standardised."""
    place, column = result["cue"].tolist().index(cue), result["parameter"].tolist().index(cue)
    mean, sd = result["cue_mean"][place], result["cue_sd"][place]
    if "local_environment" not in result.variables:
        return result["environment"][..., column].ravel(), mean, sd, False
    seen = result["local_environment"][..., column]
    seen = seen[:, :: max(seen.size // _MOST_CUES_COUNTED, 1)]
    means, sds = result["local_cue_mean"][..., place], result["local_cue_sd"][..., place]
    if (means == mean).all() and (sds == sd).all():
        return seen.ravel(), mean, sd, False
    return ((seen - means) / sds).ravel(), 0.0, 1.0, True


def _draw_cue(ax: Axes, seen: np.ndarray, mean: float) -> np.ndarray:
    """Draw how often the cue took each value, and return the cues at which to draw the norms."""
    values, counts = np.unique(seen, return_counts=True)
    style: dict[str, Any] = {"color": GREY, "alpha": 0.5, "label": "the cue's values"}
    style["transform"] = ax.get_xaxis_transform()
    if len(values) > _MOST_VALUES_LISTED:
        low, high = np.quantile(seen, [_TAIL, 1 - _TAIL])
        counts, edges = np.histogram(seen, _BINS, (low, high) if low < high else None)
        heights = _STRIP * np.append(counts, counts[-1]) / counts.max()
        ax.fill_between(edges, 0, heights, step="post", linewidth=0, **style)
        return np.linspace(edges[0], edges[-1], _POINTS)
    heights = np.maximum(_STRIP * counts / counts.max(), _LEAST_BAR)
    ax.vlines(values, 0, heights, linewidth=6, **style)
    # A short run may have met one value only, but the mean always lies between two.
    ends = [*values, mean]
    return np.union1d(np.linspace(min(ends), max(ends), _POINTS), values)


def _groups(result: Result, replicate: int, comparison: Comparison) -> list[np.ndarray]:
    """A replicate's sampled individuals: all together or, in a coalition, by nearest cluster."""
    names = result["trait"].tolist()
    late = result["snapshot_traits"][replicate, last_half(result["snapshot_year"])]
    individuals = late[np.isfinite(late[..., 0])].astype(float)
    if not comparison.clusters:
        return [individuals]
    centres = np.array([[one.traits[name] for name in names] for one in comparison.clusters])
    units = np.array([comparison.traits[name].tolerance for name in names])
    nearest = (((individuals[:, None] - centres) / units) ** 2).sum(axis=2).argmin(axis=1)
    return [individuals[nearest == number] for number in range(len(centres))]


def _draw_evolved(ax: Axes, cues: np.ndarray, lines: np.ndarray, comparison: Comparison) -> None:
    """Draw `lines`, which are by surviving replicate, group and cue, and their means."""
    drawn = lines[:_MOST_REPLICATES_DRAWN].reshape(-1, len(cues))
    ax.plot(cues, drawn.T, color=SKY, linewidth=0.6, label="replicates")
    if comparison.clusters:
        # As in the comparison, a replicate with another number of clusters is not averaged in.
        counts = [count for count in comparison.clusters_by_replicate or [] if count is not None]
        means = np.ma.masked_invalid(lines[np.equal(counts, lines.shape[1])]).mean(axis=0)
        ax.plot(cues, means.T, color=BLUE, linewidth=1.6, label="clusters' norms")
    # The mean of replicates that reached different alternatives would be a norm that none has.
    elif comparison.prediction.outcome != "alternatives":
        ax.plot(cues, lines.mean(axis=0).T, color=BLUE, linewidth=1.6, label="mean of the living")


def _draw_sample(
    ax: Axes, cues: np.ndarray, lines: np.ndarray, predicted: list[np.ndarray], member: Member
) -> None:
    """One species' or region's `lines`, by replicate and cue, and their mean, in its colour."""
    if member.label:
        ax.plot(cues, lines[:_MOST_REPLICATES_DRAWN].T, color=member.colour, lw=0.4, alpha=0.35)
    ax.plot(cues, mean_of_the_known(lines), color=member.colour, lw=1.6, label=member.label)
    for line in predicted:
        ax.plot(cues, line, "--", color=member.colour, zorder=3)
        ax.plot([], [], "--", color=GREY, label="predicted, in its own colour")


def _name_each_line_once(ax: Axes) -> None:
    named = set()
    for line in ax.lines:
        if (name := line.get_label()) in named:
            line.set_label(f"_{name}")
        named.add(name)


def _make_room_for_cue(ax: Axes, limits: Sequence[float]) -> None:
    """Lower the axis by the strip of the cue's values, with no ticks beyond the trait's bounds."""
    low, high = ax.get_ylim()
    ticks = ax.get_yticks() if ax.lines else np.empty(0)
    margin = 1e-9 * (high - low)
    ax.set_yticks(ticks[(ticks >= limits[0] - margin) & (ticks <= limits[1] + margin)])
    ax.set_ylim(high - (high - low) / (1 - _STRIP), high)
