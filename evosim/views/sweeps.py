"""Figures of a sweep: what was predicted and what evolved, along one of its axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number
from evosim.comparison.comparison import Comparison
from evosim.comparison.sweep_answers import Answers, prediction_of
from evosim.scenario.sweeps import Answer, value_text
from evosim.views.style import (
    BLUE,
    PALETTE,
    VERMILION,
    label,
    legend_below,
    literal,
    own_axes,
    whole_ticks,
)

_MOST_SERIES, _MOST_TICKS = len(PALETTE), 40
# Values that span this factor get a logarithmic axis.
_WIDE = 50
_MARKERS = "osD^v<>p"


def _free_traits(answers: Answers) -> list[str]:
    predictions = [prediction_of(case.result) for case in answers.cases if case.result]
    free = [name for prediction in predictions for name in prediction.free_traits]
    fixed = [name for case in answers.cases for name in getattr(case.result, "traits", None) or ()]
    return list(dict.fromkeys(free or fixed))


def sweep_figure(answers: Answers, name: str) -> Figure:
    traits = _free_traits(answers)
    figure = Figure(figsize=(8.5, 1.8 + 3 * len(traits)), layout="constrained")
    panels = figure.subplots(max(len(traits), 1), squeeze=False)[:, 0]
    for trait, ax in zip(traits, panels, strict=False):
        plot_sweep(answers, trait, ax=ax)
    figure.suptitle(label(name))
    legend_below(figure, columns=2)
    return figure


def plot_sweep(
    answers: Answers, trait: str | None = None, *, along: str | None = None, ax: Axes | None = None
) -> Axes:
    """Predictions as lines, and evolved means with their intervals.

    `along` is the axis of the sweep to use for x; by default the numeric one with most values.
    The others give a series each. If they are too many, evolved is drawn against predicted.
    """
    ax, axes, traits = own_axes(ax), list(answers.cases[0].parameters), _free_traits(answers)
    trait = trait or next(iter(traits), "")
    known = {row.get("trait") for row in answers.rows()} - {None}
    if trait not in known | set(traits):
        raise InputError(
            f'The trait to plot is "{trait}". {suggest(trait, sorted(map(str, known)))}'
        )
    # Each axis's distinct values, by their text.
    values = {
        axis: {value_text(case.parameters[axis]): case.parameters[axis] for case in answers.cases}
        for axis in axes
    }
    numeric = {axis: all(map(is_number, own.values())) for axis, own in values.items()}
    along = along or max(axes, key=lambda axis: (numeric[axis], len(values[axis])))
    if along not in axes:
        raise InputError(f'The axis to plot along is "{along}". {suggest(along, axes)}')

    series: dict[str, list[Answer]] = {}
    for case in answers.cases:
        others = (
            f"{label(k.split('.')[-1])} {literal(value_text(v))}" if k != "case" else literal(v)
            for k, v in case.parameters.items()
            if k != along
        )
        series.setdefault(", ".join(others), []).append(case)
    simulated = any(isinstance(case.result, Comparison) for case in answers.cases)
    if len(series) > _MOST_SERIES and simulated:
        return _evolved_against_predicted(answers.cases, trait, ax)
    continuous, names = numeric[along], list(values[along])
    # Series that differ only in their genetics have one prediction.
    shared = len({repr(_predicted(cases, trait)) for cases in series.values()}) == 1
    for number, (name, cases) in enumerate(series.items()):
        own = [case.parameters[along] for case in cases]
        places = np.array(own if continuous else [names.index(value_text(v)) for v in own], float)
        offset = 0.4 * (number - (len(series) - 1) / 2) / len(series)
        x = places if continuous else places + offset
        colour, marker = PALETTE[number % len(PALETTE)], _MARKERS[number % len(_MARKERS)]
        suffix = f", {name}" if name else ""
        if not shared:
            named = suffix if len(series) <= _MOST_SERIES else None
            _draw_predicted(ax, x, _predicted(cases, trait), colour, named, joined=continuous)
        elif number == 0:
            _draw_predicted(ax, places, _predicted(cases, trait), "black", "", joined=continuous)
        _draw_evolved(ax, x, cases, trait, {"color": colour, "marker": marker}, suffix)
    if not continuous and len(names) <= _MOST_TICKS:
        tilted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(names)) > 60 else {}
        ax.set_xticks(range(len(names)), [literal(name[:40]) for name in names], **tilted)
    elif continuous and (least := min(values[along].values())) >= 0:
        positive = [value for value in values[along].values() if value > 0] or [1]
        if max(positive) > _WIDE * min(positive) and least > 0:
            ax.set_xscale("log")
        elif max(positive) > _WIDE * min(positive):
            ax.set_xscale("symlog", linthresh=min(positive))
    ax.set(xlabel=literal(along), ylabel=label(trait))
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax


def _predicted(cases: Sequence[Answer], trait: str) -> list[list[float]]:
    """For each case, the trait's value in each of its predicted types."""
    types = (prediction_of(case.result).types if case.result else [] for case in cases)
    return [[one.traits.get(trait, math.nan) for one in own] for own in types]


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
    ax: Axes, x: np.ndarray, cases: Sequence[Answer], trait: str, style: dict[str, Any], suffix: str
) -> None:
    """Draw evolved means with their intervals or, where a coalition is predicted, clusters."""
    style = style | {"linestyle": "", "markerfacecolor": "none"}
    clusters = [getattr(case.result, "clusters", None) or [] for case in cases]
    evolved, spread = _evolved(cases, trait)
    evolved[[bool(own) for own in clusters]] = np.nan
    if np.isfinite(evolved).any():
        ax.errorbar(x, evolved, spread, capsize=3, label=f"evolved{suffix}", **style)
    if places := [
        (at, one.traits.get(trait, math.nan))
        for at, own in zip(x, clusters, strict=True)
        for one in own
    ]:
        ax.plot(*np.transpose(places), label=f"evolved clusters{suffix}", **style)


def _evolved(cases: Sequence[Answer], trait: str) -> tuple[np.ndarray, np.ndarray]:
    """For each case, the trait's evolved mean or NaN, and the lengths of its error bars."""
    rows = [
        case.result.traits.get(trait) if isinstance(case.result, Comparison) else None
        for case in cases
    ]
    numbers = [[row.evolved, row.low, row.high] if row else [None] * 3 for row in rows]
    mean, low, high = np.array(numbers, float).T
    return mean, np.nan_to_num([mean - low, high - mean])


def _evolved_against_predicted(cases: Sequence[Answer], trait: str, ax: Axes) -> Axes:
    strategies = [prediction_of(case.result).traits if case.result else None for case in cases]
    predicted = np.array([(traits or {}).get(trait) for traits in strategies], float)
    evolved, spread = _evolved(cases, trait)
    dots: dict[str, Any] = {"fmt": "o", "markersize": 3, "linewidth": 0.6}
    ax.errorbar(predicted, evolved, spread, color=BLUE, label="cases", **dots)
    if np.isfinite(predicted).any():
        middle = np.nanmean(predicted)
        ax.axline((middle, middle), slope=1, color=VERMILION, linestyle="--", label="agreement")
    ax.set(xlabel=f"predicted {label(trait)}", ylabel=f"evolved {label(trait)}")
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax
