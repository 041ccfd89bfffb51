"""Figures of a sweep: what was predicted and what evolved, as maps and along an axis."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number
from evosim.results.answers import Answers
from evosim.scenario.sweeps import CASE, value_text
from evosim.views.formatting import words
from evosim.views.members import short_name
from evosim.views.panels import Panel
from evosim.views.phase_diagrams import Map, all_maps, draw_map, draw_maps, plot_phase_diagram
from evosim.views.style import (
    BLUE,
    GREY,
    PALETTE,
    VERMILION,
    label,
    legend_below,
    literal,
    own_axes,
    whole_ticks,
)
from evosim.views.sweep_grid import grids, values_by_axis
from evosim.views.sweep_points import (
    RARE_GROWTH,
    SHARE,
    Point,
    Swept,
    answers_of,
    checked_trait,
    is_simulated,
    plotted_traits,
    species_of,
    species_points,
    trait_points,
)

_MOST_SERIES, _MOST_TICKS, _MOST_MAPS = len(PALETTE), 40, 24
# Values that span this factor get a logarithmic axis.
_WIDE = 50
_MARKERS = "osD^v<>p"


def is_mapped(answers: Answers) -> bool:
    """Whether a sweep has two keys that vary, or one and more cases than a legend could name."""
    counts = {axis: len(own) for axis, own in values_by_axis(answers).items()}
    return sum(count > (_MOST_SERIES if axis == CASE else 1) for axis, count in counts.items()) > 1


def sweep_figure(answers: Answers, name: str) -> Figure:
    """A sweep's phase diagram, if it has one, over its lines. Predictions alone need no lines."""
    maps = all_maps(answers) if is_mapped(answers) else []
    drawn, traits = maps[:_MOST_MAPS], plotted_traits(answers)
    measures = [SHARE, RARE_GROWTH] if species_of(answers) else []
    heights = [4.6 * math.ceil(len(drawn) / 2)] if maps else []
    if has_lines := is_simulated(answers) or not maps:
        heights.append(1.8 + 3 * len(traits + measures))
    figure = Figure(figsize=(11.5 if maps[1:] else 8.5, sum(heights)), layout="constrained")
    parts: Any = figure.subfigures(2, height_ratios=heights) if heights[1:] else [figure]
    if maps:
        draw_maps(parts[0], drawn, answers)
    if has_lines:
        _draw_lines(parts[-1], answers, traits, measures)
    rest = f": the first {len(drawn)} of {len(maps):,} maps. plot_phase_diagram draws any other"
    changed = any(getattr(case.result, "changed_settings", None) for case in answers.cases)
    name += ", against predictions for other parameters" * changed
    figure.suptitle(label(name) + rest * (len(maps) > len(drawn)))
    return figure


def map_panels(answers: Answers) -> list[Panel]:
    """The maps of `sweep_figure`, one by one."""
    maps = all_maps(answers) if is_mapped(answers) else []
    return [
        Panel(partial(draw_map, panel=one, answers=answers), _map_caption(one))
        for one in maps[:_MOST_MAPS]
    ]


def _map_caption(panel: Map) -> str:
    what = {"outcome": "predicted outcome", "verdict": "verdict"}.get(panel.show, panel.show)
    what += f" {words(panel.measure.trait)}" if panel.measure else ""
    in_strips = any(panel.cell(found).values[1:] for found in panel.grid.findings)
    strips = " A cell in strips has several types, clusters or patches." * in_strips
    return f"The {what}, with a cell for each case.{strips}"


def line_panels(answers: Answers) -> list[Panel]:
    """The other plots of `sweep_figure`, without any that would be empty."""
    measures = [SHARE, RARE_GROWTH] if species_of(answers) else []
    each = {trait: trait_points(answers, trait) for trait in plotted_traits(answers)}
    each |= {measure: species_points(answers, measure) for measure in measures}
    return [
        Panel(partial(_draw_points, points=points, along=None, measure=name), caption)
        for name, points in each.items()
        if (caption := _points_caption(points, name))
    ]


def _points_caption(points: Sequence[Point], measure: str) -> str:
    ran = [one for one in points if one.evolved[0] is not None]
    kinds = ["as predicted"] * any(one.predicted for one in points)
    kinds += ["as simulated, in the last half of each run"] * bool(ran)
    if not kinds:
        return ""
    means = (one for one in ran if not one.clusters and not one.patches)
    bars = " Bars are 95% intervals." * any(one.evolved[1] is not None for one in means)
    return f"The {words(measure)}, {' and '.join(kinds)}.{bars}"


def _draw_lines(figure: Figure, answers: Answers, traits: list[str], measures: list[str]) -> None:
    """A panel for each trait, and for each of a community's `measures`."""
    points = [trait_points(answers, trait) for trait in traits]
    points += [species_points(answers, measure) for measure in measures]
    panels = figure.subplots(max(len(points), 1), squeeze=False)[:, 0]
    for ax, own, name in zip(panels, points, traits + measures, strict=False):
        _draw_points(ax, own, None, name)
    if measures:
        panels[-1].axhline(0, color=GREY, linewidth=0.6)
    legend_below(figure, columns=2)


def plot_sweep(
    answers: Swept, trait: str | None = None, *, along: str | None = None, ax: Axes | None = None
) -> Axes:
    """Predictions as lines, and evolved means with their intervals; over two keys, a phase diagram.

    `along` is the axis of the sweep to use for x; by default the numeric one with most values.
    The others give a series each, and so does each species. If they are too many, evolved is
    drawn against predicted. A sweep over two keys gives lines only with `along`, or for a
    community's `trait`.
    """
    answers = answers_of(answers)
    as_lines = along or (trait and species_of(answers))
    if not as_lines and is_mapped(answers) and len(grids(answers)) == 1:
        return plot_phase_diagram(answers, trait, ax=ax)
    trait = checked_trait(answers, trait)
    ax = _draw_points(own_axes(ax), trait_points(answers, trait), along, trait)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _setting(key: str, value: Any) -> str:
    """A case's name, or a key without its first table and its value."""
    if key == "case":
        return literal(value)
    return f"{label(key.split('.', 1)[-1].replace('.', ' '))} = {literal(value_text(value))}"


def _draw_points(ax: Axes, points: list[Point], along: str | None, measure: str) -> Axes:
    axes = list(points[0].parameters)
    # Each axis's distinct values, by their text.
    values = {
        axis: {value_text(one.parameters[axis]): one.parameters[axis] for one in points}
        for axis in axes
    }
    numeric = {axis: all(map(is_number, own.values())) for axis, own in values.items()}
    along = along or max(axes, key=lambda axis: (numeric[axis], len(values[axis])))
    if along not in axes:
        raise InputError(f'The axis to plot along is "{along}". {suggest(along, axes)}')

    series: dict[str, list[Point]] = {}
    for case in points:
        others = (_setting(key, value) for key, value in case.parameters.items() if key != along)
        species = [short_name(case.species)] if case.species else []
        series.setdefault(", ".join([*species, *others]), []).append(case)
    if len(series) > _MOST_SERIES and any(one.simulated for one in points):
        return _evolved_against_predicted(points, measure, ax)
    continuous, names = numeric[along], list(values[along])
    # Series that differ only in their genetics have one prediction.
    shared = len({repr(_predicted(cases)) for cases in series.values()}) == 1
    for number, (name, cases) in enumerate(series.items()):
        own = [case.parameters[along] for case in cases]
        places = np.array(own if continuous else [names.index(value_text(v)) for v in own], float)
        offset = 0.4 * (number - (len(series) - 1) / 2) / len(series)
        x = places if continuous else places + offset
        colour, marker = PALETTE[number % len(PALETTE)], _MARKERS[number % len(_MARKERS)]
        suffix = f", {name}" if name else ""
        if not shared:
            named = suffix if len(series) <= _MOST_SERIES else None
            _draw_predicted(ax, x, _predicted(cases), colour, named, joined=continuous)
        elif number == 0:
            _draw_predicted(ax, places, _predicted(cases), "black", "", joined=continuous)
        _draw_evolved(ax, x, cases, {"color": colour, "marker": marker}, suffix)
    if not continuous and len(names) <= _MOST_TICKS:
        tilted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(names)) > 60 else {}
        ax.set_xticks(range(len(names)), [literal(name[:40]) for name in names], **tilted)
    elif continuous and (least := min(values[along].values())) >= 0:
        positive = [value for value in values[along].values() if value > 0] or [1]
        if max(positive) > _WIDE * min(positive) and least > 0:
            ax.set_xscale("log")
        elif max(positive) > _WIDE * min(positive):
            ax.set_xscale("symlog", linthresh=min(positive))
    ax.set(xlabel=literal(along), ylabel=label(measure))
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax


def _predicted(points: Sequence[Point]) -> list[list[float]]:
    return [list(one.predicted) for one in points]


def _draw_predicted(
    ax: Axes,
    x: np.ndarray,
    values: list[list[float]],
    colour: str,
    suffix: str | None,
    *,
    joined: bool,
) -> None:
    """Draw the predictions. `suffix` ends their names in the legend; None leaves them out."""
    order = np.argsort(x, kind="stable")
    single = np.array([own[0] if len(own) == 1 else math.nan for own in values])
    names = [None if suffix is None else name + suffix for name in ("predicted", "predicted types")]
    if np.isfinite(single).any():
        style: dict[str, Any] = (
            {"marker": "."} if joined else {"linestyle": "", "marker": "_", "markersize": 30}
        )
        ax.plot(x[order], single[order], color=colour, label=names[0], **style)
    several = [(at, value) for at, own in zip(x, values, strict=True) if own[1:] for value in own]
    if several:
        ax.plot(*np.transpose(several), "x", color=colour, markersize=9, label=names[1])


def _draw_evolved(
    ax: Axes, x: np.ndarray, points: Sequence[Point], style: dict[str, Any], suffix: str
) -> None:
    """Draw evolved means with their intervals or, where several types are predicted, parts."""
    style = style | {"linestyle": "", "markerfacecolor": "none"}
    evolved, spread = _evolved(points)
    evolved[[bool(one.clusters or one.patches) for one in points]] = np.nan
    if np.isfinite(evolved).any():
        ax.errorbar(x, evolved, spread, capsize=3, label=f"evolved{suffix}", **style)
    for kind, size in (("clusters", None), ("patches", 3)):
        pairs = zip(x, points, strict=True)
        if places := [(at, value) for at, one in pairs for value in getattr(one, kind)]:
            name = f"evolved {kind}{suffix}"
            ax.plot(*np.transpose(places), label=name, markersize=size, **style)


def _evolved(points: Sequence[Point]) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the evolved mean or NaN, and the lengths of its error bars."""
    mean, low, high = np.array([one.evolved for one in points], float).T
    return mean, np.nan_to_num([mean - low, high - mean])


def _evolved_against_predicted(points: Sequence[Point], trait: str, ax: Axes) -> Axes:
    predicted = np.array([one.ess for one in points], float)
    evolved, spread = _evolved(points)
    dots: dict[str, Any] = {"fmt": "o", "markersize": 3, "linewidth": 0.6}
    ax.errorbar(predicted, evolved, spread, color=BLUE, label="cases", **dots)
    if np.isfinite(predicted).any():
        middle = np.nanmean(predicted)
        ax.axline((middle, middle), slope=1, color=VERMILION, linestyle="--", label="agreement")
    ax.set(xlabel=f"predicted {label(trait)}", ylabel=f"evolved {label(trait)}")
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax
