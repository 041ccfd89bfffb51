"""Figures of one run through time: traits, founder types, numbers and weather."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from evosim.common.errors import InputError, suggest
from evosim.common.validation import check_whole
from evosim.comparison.comparison import Comparison, predicted_path
from evosim.comparison.verdicts import last_half
from evosim.results.result import Result
from evosim.running.predict_and_compare import compare
from evosim.theory.prediction import Prediction
from evosim.views.formatting import evenly_spaced, words
from evosim.views.group_trajectories import dimension_drawn, draw_numbers, draw_traits
from evosim.views.members import (
    mean_of_the_known,
    members,
    one_species,
    short_name,
    thinned,
    trait_and_column,
)
from evosim.views.norms import norms_of, plot_reaction_norm
from evosim.views.panels import WIDE, Panel
from evosim.views.style import (
    BLUE,
    GREEN,
    GREY,
    PALETTE,
    SKY,
    VERMILION,
    label,
    legend_below,
    literal,
    own_axes,
    side_label,
    whole_ticks,
)
from evosim.views.waterfall import draw_waterfall

_MOST_REPLICATES_DRAWN, _MOST_POINTS_DRAWN, _MOST_PARAMETERS_DRAWN = 30, 4000, 6
_MOST_YEARS_OF_TRAITS, _MOST_YEARS_OF_SHARES, _MOST_YEARS_OF_HISTORY = 3000, 1000, 1500
_MOST_REPLICATES_STACKED, _MOST_BANDS = 8, 1000
# A founder type's band is named inside the plot if it ends at least this share of the plot wide.
_LEAST_NAMED = 0.06
# Single years can be told apart only over a short stretch.
_YEARS_IN_DETAIL, _MOST_WEATHERS_DRAWN = 150, 3


def summary_figure(result: Result, comparison: Comparison) -> Figure:
    """Each free trait's mean and distribution through time, and any norms, under the verdict."""
    names = comparison.prediction.free_traits or list(comparison.traits)
    layout = [[f"mean {name}", f"spread {name}"] for name in names]
    if comparison.clusters and len(names) > 1:
        layout = [[*row, "clusters"] for row in layout]
    widths = [5.5] * len(layout[0])
    if explained := [name for name in names if comparison.traits[name].gap]:
        layout = [[*row, f"gap {name}"] for row, name in zip(layout, names, strict=True)]
        widths.append(3.2)
    if comparison.competition:
        layout.insert(0, ["shares"] * len(layout[0]))
    heights = [4.0 if "shares" in row else 2.6 for row in layout]
    norms = {f"norm {number}": norm for number, norm in enumerate(norms_of(result))}
    for first in range(0, len(norms), 2):
        pair = list(norms)[first : first + 2]
        layout.append([pair[0], pair[-1], *["."] * (len(widths) - 2)])
        heights.append(3.2)
    figure = Figure(figsize=(sum(widths), 1.6 + sum(heights)), layout="constrained")
    panels = figure.subplot_mosaic(layout, height_ratios=heights, width_ratios=widths)  # type: ignore[arg-type]
    for name in names:
        plot_trait(result, name, comparison=comparison, ax=panels[f"mean {name}"])
        plot_distribution(result, name, comparison=comparison, ax=panels[f"spread {name}"])
    for name in explained:
        plot_gap(result, name, comparison=comparison, ax=panels[f"gap {name}"])
    for key, norm in norms.items():
        plot_reaction_norm(result, norm.trait, cue=norm.cue, comparison=comparison, ax=panels[key])
    if "shares" in panels:
        plot_shares(result, ax=panels["shares"])
    if "clusters" in panels:
        plot_clusters(result, comparison=comparison, ax=panels["clusters"])
    figure.suptitle(run_title(result, comparison))
    legend_below(figure, columns=6)
    return figure


def run_title(result: Result, comparison: Comparison) -> str:
    verdict = comparison.verdict if comparison.prediction.attempted else "no prediction"
    other = ", against a prediction for other parameters" * bool(comparison.changed_settings)
    died = f"{comparison.extinct_replicates} of {comparison.replicates} replicates died out"
    return f"{label(result.scenario.name)}: {verdict}{other} ({died})"


def summary_panels(result: Result, comparison: Comparison) -> list[Panel]:
    """The plots of `summary_figure`, one by one."""
    names = comparison.prediction.free_traits or list(comparison.traits)
    panels = [shares_panel(result)] if comparison.competition else []
    for name in names:
        mean = partial(plot_trait, result, name, comparison=comparison)
        split = " A mean does not show the clusters." * (len(comparison.clusters or ()) > 1)
        panels.append(Panel(mean, f"The mean {words(name)} through time.{split}"))
        panels.append(distribution_panel(result, comparison, name))
    if comparison.clusters and len(names) > 1:
        caption = "Individuals sampled from all the replicates, in the last half of the run."
        panels.append(Panel(partial(plot_clusters, result, comparison=comparison), caption))
    for name in (name for name in names if comparison.traits[name].gap):
        gap = partial(plot_gap, result, name, comparison=comparison)
        panels.append(Panel(gap, gap_caption(name)))
    return panels + norm_panels(result, comparison)


def shares_panel(result: Result) -> Panel:
    caption = "The founder types' shares through time, in a strip for each replicate shown."
    return Panel(partial(plot_shares, result), caption, 2 * WIDE)


def distribution_panel(result: Result, comparison: Comparison, trait: str) -> Panel:
    whose = "a replicate that survived" if result.survived.any() else "the longest-lived replicate"
    return Panel(
        partial(plot_distribution, result, trait, comparison=comparison),
        f"The distribution of {words(trait)} in samples from the whole of {whose}.",
    )


def gap_caption(trait: str, whose: str = "") -> str:
    return (
        f"The gap between the evolved and the predicted {words(trait)}{whose}, in its parts. "
        "The shaded band is the tolerance."
    )


def norm_panels(result: Result, comparison: Comparison) -> list[Panel]:
    return [
        Panel(
            partial(plot_reaction_norm, result, one.trait, cue=one.cue, comparison=comparison),
            f"The reaction norm of {words(one.trait)} on {words(one.cue)}. Selection acts on it "
            "only where the cue's values fall, which is shown in grey.",
        )
        for one in norms_of(result)
    ]


def history_panels(result: Result) -> list[Panel]:
    """The census through time, and the first few parameters and cues that vary."""
    names = result["parameter"].tolist() if "parameter" in result.variables else []
    whose = f", for up to {_MOST_WEATHERS_DRAWN} groups" if dimension_drawn(result, None) else ""
    census = "The whole census through time, any dormant individuals included."
    return [
        Panel(lambda ax: _draw_census(ax, result), census),
        *(
            Panel(
                partial(plot_environment, result, name),
                f"The values of {words(name)} in recorded years of the first replicate{whose}.",
            )
            for name in names[:_MOST_PARAMETERS_DRAWN]
        ),
    ]


def plot_trait(
    result: Result,
    trait: str | None = None,
    *,
    species: str | None = None,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each replicate's mean of a trait through time, over the prediction and the expected path.

    A community has a line for each species. A landscape has one for each patch, which in a
    community is for the `species` named.
    """
    (trait, column), ax = trait_and_column(result, trait), own_axes(ax)
    comparison = comparison or compare(result)
    if dimension_drawn(result, species):
        draw_traits(ax, result, comparison, trait, species)
        return ax
    drawn = thinned(result, _MOST_YEARS_OF_TRAITS)
    years, means = result["year"][drawn], result["trait_mean"][:, drawn, column]
    lines = ax.plot(years, means[:_MOST_REPLICATES_DRAWN].T, color=SKY, linewidth=0.6)
    lines[0].set_label("replicates")
    ax.plot(years, mean_of_the_known(means), color=BLUE, linewidth=1.6, label="mean of the living")
    if len(dead := means[~result.survived]):
        last = np.isfinite(dead).sum(axis=1) - 1
        ax.plot(years[last], dead[np.arange(len(dead)), last], "x", color=GREY, label="died out")

    judged, prediction = comparison.traits[trait], comparison.prediction
    _mark_prediction(ax, prediction, trait, years)
    if comparison.course and (expected := comparison.course.traits.get(trait)):
        path = np.interp(years, comparison.course.years, expected.path)
        ax.plot(years, path, ":", color="black", linewidth=1.6, label="expected path")
    if judged.predicted is not None and not prediction.path:
        band = judged.predicted - judged.tolerance, judged.predicted + judged.tolerance
        ax.axhspan(*band, color=VERMILION, alpha=0.12, linewidth=0, label="tolerance")
    ax.set(xlabel="year", ylabel=side_label(f"mean {trait}"), xlim=(0, years[-1]))
    whole_ticks(ax.yaxis)
    return ax


def plot_gap(
    result: Result,
    trait: str | None = None,
    *,
    species: str | None = None,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A waterfall from a trait's ESS to what evolved, by the parts of the gap, for one species."""
    (trait, _), ax = trait_and_column(result, trait), own_axes(ax)
    judged = one_species(comparison or compare(result), species).traits[trait]
    if not judged.gap:
        raise InputError(
            f"{trait} has no gap to plot. That needs a free trait, a single ESS and a survivor."
        )
    draw_waterfall(ax, judged.gap, judged.tolerance)
    return ax


def plot_distribution(
    result: Result,
    trait: str | None = None,
    *,
    replicate: int | None = None,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One replicate's distribution through time. Pooling several could feign a branching."""
    (trait, column), ax = trait_and_column(result, trait), own_axes(ax)
    comparison = comparison or compare(result)
    if replicate is None:  # The one that lived longest.
        replicate = int(np.nan_to_num(result["extinction_year"], nan=np.inf).argmax())
    years, edges = result["snapshot_year"], result["bin_edges"][column]
    between = np.concatenate([years[:1], (years[1:] + years[:-1]) / 2, years[-1:]])
    shares = result["trait_histogram"][replicate, :, column].T
    mesh = ax.pcolormesh(between, edges, shares, cmap="Blues", norm=PowerNorm(0.5, 0, 1))
    mesh.set_rasterized(True)
    ax.figure.colorbar(mesh, ax=ax, label=f"share of replicate {replicate}")
    # A path through a changing environment is a mean, which is of one gene pool at most.
    whole = comparison.prediction
    pools = [pool.prediction for pool in whole.gene_pools] if whole.path else []
    for prediction in pools or [whole]:
        _mark_prediction(ax, prediction, trait, years)
    ax.set(xlabel="year", ylabel=side_label(trait))
    whole_ticks(ax.yaxis)
    return ax


def plot_clusters(
    result: Result, *, comparison: Comparison | None = None, ax: Axes | None = None
) -> Axes:
    """Individuals of the last half of the run, in the first two free traits."""
    comparison, ax = comparison or compare(result), own_axes(ax)
    names = list(dict.fromkeys([*result.scenario.free_traits, *comparison.traits]))[:2]
    if len(names) < 2:
        raise InputError(f"The result has only {names[0]}. Use plot_distribution for one trait.")
    late = result["snapshot_traits"][:, last_half(result["snapshot_year"])]
    points = late[..., [trait_and_column(result, name)[1] for name in names]].reshape(-1, 2)
    points = points[:: max(len(points) // _MOST_POINTS_DRAWN, 1)]
    ax.plot(
        *points.T, ".", color=SKY, markersize=3, alpha=0.4, label="individuals", rasterized=True
    )
    for types, marker, colour, meaning in (
        (comparison.clusters or [], "o", BLUE, "clusters"),
        (comparison.prediction.types, "x", VERMILION, "predicted types"),
    ):
        if types:
            x, y = ([one.traits[name] for one in types] for name in names)
            ax.plot(x, y, marker, color=colour, markersize=9, markeredgewidth=2, label=meaning)
    ax.set(xlabel=label(names[0]), ylabel=label(names[1]))
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax


def plot_shares(result: Result, *, replicate: int | None = None, ax: Axes | None = None) -> Axes:
    """The founder types' stacked shares, in one replicate or in a strip for each.

    They are never averaged: replicates that each lost a different type would feign coexistence.
    """
    if "type_share" not in result.variables:
        raise InputError("The result has no types. Give population.types or population.grid.")
    ax, count = own_axes(ax), len(result.survived)
    if replicate is None:
        shown = _representative_replicates(result)
    else:
        shown = [check_whole("replicate", replicate, least=0, most=count - 1)]
    drawn, names = thinned(result, _MOST_YEARS_OF_SHARES), result["type"].tolist()
    years, many = result["year"][drawn], len(names) > len(PALETTE)
    order, colours = _colour_by_trait(result, ax) if many else (np.arange(len(names)), PALETTE)
    names = [literal(names[kind]) for kind in order]
    # The first replicate is at the top, and a gap parts each strip from the next.
    floors = 1.1 * np.arange(len(shown))[::-1]
    style: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.3 * (many and len(names) <= 100)}
    for own, floor in zip(shown, floors, strict=True):
        shares = np.nan_to_num(result["type_share"][own, drawn][:, order]).T
        edges = floor + np.vstack([np.zeros(len(years)), shares.cumsum(axis=0)])
        bands = [
            ax.fill_between(years, low, high, facecolor=colour, **style)
            for low, high, colour in zip(edges, edges[1:], colours, strict=False)
        ]
        if many:
            _name_bands(ax, years[-1], edges[:, -1], names, least=_LEAST_NAMED * len(shown))
    if not many:
        ax.legend(
            bands[::-1], names[::-1], loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
        )
    whose = f"replicate {shown[0]}"
    if len(shown) > 1:
        ax.set_yticks(floors + 0.5, [str(own) for own in shown])
        whose = "each replicate" if len(shown) == count else f"{len(shown)} of {count} replicates"
    limits = {"xlim": (0, years[-1]), "ylim": (0, floors[0] + 1)}
    ax.set(xlabel="year", ylabel=f"type's share in {whose}", **limits)
    return ax


def plot_population(result: Result, *, species: str | None = None, ax: Axes | None = None) -> Axes:
    """Each replicate's census, dormant included; by species or patch as in `plot_trait`."""
    ax = own_axes(ax)
    if dimension_drawn(result, species):
        draw_numbers(ax, result, species)
    else:
        _draw_census(ax, result)
    return ax


def _draw_census(ax: Axes, result: Result) -> None:
    drawn = thinned(result, _MOST_YEARS_OF_HISTORY)
    years, sizes = result["year"][drawn], result["population_size"][:, drawn]
    lines = ax.plot(years, sizes[:_MOST_REPLICATES_DRAWN].T, color=SKY, linewidth=0.4)
    lines[0].set_label("replicates")
    ax.plot(years, sizes.mean(axis=0), color=BLUE, linewidth=1, label="their mean")
    ax.set(xlabel="year", ylabel="population size", xlim=(0, years[-1]), ylim=(0, None))


def plot_environment(
    result: Result, parameter: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A parameter in the first replicate: its first years, or all if the climate changes.

    With groups it is drawn for a few species in the first patch, or else for a few patches.
    """
    if "parameter" not in result.variables:
        raise InputError("No parameter varies in this result, so there is no environment to plot.")
    ax, names = own_axes(ax), result["parameter"].tolist()
    if (parameter := parameter or names[0]) not in names:
        raise InputError(f'The parameter to plot is "{parameter}". {suggest(parameter, names)}')
    years = result["year"]
    if _is_scheduled(result, parameter):
        drawn, style = thinned(result, _MOST_YEARS_OF_HISTORY), "."
    else:
        drawn, style = np.arange(min(len(years), _YEARS_IN_DETAIL)), ".-"
    for values, own in _weather_lines(result, names.index(parameter)):
        ax.plot(years[drawn], values[drawn], style, linewidth=0.6, markersize=3, **own)
    ax.set(xlabel="year, in the first replicate", ylabel=label(parameter))
    whole_ticks(ax.yaxis)
    return ax


def _weather_lines(result: Result, column: int) -> list[tuple[np.ndarray, dict[str, Any]]]:
    """Values by year, with their style. A mean over groups would be weather that nobody met."""
    if not (dimension := dimension_drawn(result, None)):
        return [(result["environment"][0, :, column], {"color": GREEN})]
    values = result["local_environment"][0, ..., column]
    if values.ndim == 3:
        values = values[:, 0] if dimension == "species" else values[:, :, 0]
    each = members(result, dimension)
    few = [each[place] for place in evenly_spaced(len(each), _MOST_WEATHERS_DRAWN)]
    return [
        (
            values[:, one.position],
            {"color": one.colour, "label": one.label or f"{dimension} {short_name(one.name)}"},
        )
        for one in few
    ]


def _is_scheduled(result: Result, parameter: str) -> bool:
    settings = result.scenario.settings
    patches = settings.landscape.patches if settings.landscape else None
    groups = [
        *(patches if isinstance(patches, list) else ()),
        *(settings.community.species if settings.community else ()),
    ]
    own = [value for one in groups for key, value in one.items() if parameter in key.split(".")]
    return _has_schedule([settings.life_cycle.get(parameter), *own])


def _mark_prediction(ax: Axes, prediction: Prediction, trait: str, years: np.ndarray) -> None:
    if prediction.path:
        path = predicted_path(prediction, trait, years)
        ax.plot(years, path, "--", color=VERMILION, label="predicted")
        for at in prediction.path:
            if len(values := [one.traits[trait] for one in at.types]) > 1:
                when = [at.year] * len(values)
                ax.plot(when, values, "o", color=VERMILION, label="predicted types")
        return
    for number, one in enumerate(prediction.types):
        name = None if number else "predicted"
        ax.axhline(one.traits[trait], color=VERMILION, linestyle="--", label=name)


def _representative_replicates(result: Result) -> list[int]:
    """All the replicates, or a few in which each type ends commonest about as often as in all."""
    leaders = np.where(result.survived, result["type_share"][:, -1].argmax(axis=1), -1)
    count = min(len(leaders), _MOST_REPLICATES_STACKED, _MOST_BANDS // len(result["type"]) or 1)
    places = ((np.arange(count) + 0.5) * len(leaders) / count).astype(int)
    return sorted(np.argsort(leaders, kind="stable")[places].tolist())


def _colour_by_trait(result: Result, ax: Axes) -> tuple[np.ndarray, Any]:
    """An order and colours for more types than a legend holds, by the first trait that differs."""
    column = int((np.ptp(result["type_traits"], axis=0) > 0).argmax())
    values = result["type_traits"][:, column]
    order = np.argsort(values, kind="stable")
    colours = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"])
    bar = ax.figure.colorbar(colours, ax=ax, label=f"type's {label(result['trait'][column])}")
    whole_ticks(bar.ax.yaxis)
    return order, colours.to_rgba(values[order])


def _name_bands(
    ax: Axes, last_year: int, edges: np.ndarray, names: list[str], *, least: float
) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    for name, low, high in zip(names, edges, edges[1:], strict=False):
        if high - low >= least:
            ax.text(0.98 * last_year, (low + high) / 2, name, ha="right", va="center", bbox=box)


def _has_schedule(value: object) -> bool:
    if isinstance(value, dict):
        return {"years", "values"} <= value.keys() or any(map(_has_schedule, value.values()))
    return isinstance(value, list) and any(map(_has_schedule, value))
