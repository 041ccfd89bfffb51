"""Figures of evolution beside its theory: a run through time, a sweep, and invasibility."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm, SymLogNorm
from matplotlib.figure import Figure

from evosim.common.errors import InputError, suggest
from evosim.common.validation import check_whole, is_number
from evosim.comparison.comparison import Comparison, predicted_path
from evosim.comparison.sweep_answers import Answers, prediction_of
from evosim.comparison.verdicts import last_half
from evosim.results.result import Result
from evosim.running.predict_and_compare import compare
from evosim.scenario.sweeps import Answer, value_text
from evosim.theory.invasibility import Invasibility
from evosim.theory.prediction import Outcome, Prediction, SingularPoint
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
)

_MOST_REPLICATES_DRAWN, _MOST_POINTS_DRAWN, _MOST_PARAMETERS_DRAWN = 30, 4000, 6
_MOST_YEARS_OF_TRAITS, _MOST_YEARS_OF_SHARES, _MOST_YEARS_OF_HISTORY = 3000, 1000, 1500
# A founder type's band is named inside the plot if it ends at least this wide.
_LEAST_NAMED = 0.06
# Single years can be told apart only over a short stretch.
_YEARS_IN_DETAIL = 150
_MOST_SERIES, _MOST_TICKS = len(PALETTE), 40
# Values that span this factor get a logarithmic axis.
_WIDE = 50
_MARKERS = "osD^v<>p"
# Rates near a resident are tiny, and their sign is the point.
_LINEAR_RATES, _GREATEST_RATE = 1e-3, 1.0
_SINGULAR_POINT: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "clip_on": False}


def summary_figure(result: Result, comparison: Comparison) -> Figure:
    """Each free trait's mean and distribution through time, under the verdict."""
    names = comparison.prediction.free_traits or list(comparison.traits)
    layout = [[f"mean {name}", f"spread {name}"] for name in names]
    if comparison.clusters and len(names) > 1:
        layout = [[*row, "clusters"] for row in layout]
    if comparison.competition:
        layout.insert(0, ["shares"] * len(layout[0]))
    size = (5.5 * len(layout[0]), 1.6 + 2.6 * len(layout))
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for name in names:
        plot_trait(result, name, comparison=comparison, ax=panels[f"mean {name}"])
        plot_distribution(result, name, comparison=comparison, ax=panels[f"spread {name}"])
    if "shares" in panels:
        plot_shares(result, ax=panels["shares"])
    if "clusters" in panels:
        plot_clusters(result, comparison=comparison, ax=panels["clusters"])
    died = f"{comparison.extinct_replicates} of {comparison.replicates} replicates died out"
    figure.suptitle(f"{label(result.scenario.name)}: {comparison.verdict} ({died})")
    legend_below(figure)
    return figure


def history_figure(result: Result) -> Figure:
    """The census through time, above each varying parameter."""
    parameters = result["parameter"].tolist() if "parameter" in result.variables else []
    shown = parameters[:_MOST_PARAMETERS_DRAWN]
    figure = Figure(figsize=(11, 3.2 + 1.7 * len(shown)), layout="constrained")
    heights = [1.6] + [1] * len(shown)
    panels = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    plot_population(result, ax=panels[0])
    for parameter, ax in zip(shown, panels[1:], strict=True):
        plot_environment(result, parameter, ax=ax)
    legend_below(figure)
    return figure


def plot_trait(
    result: Result,
    trait: str | None = None,
    *,
    comparison: Comparison | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each replicate's mean of a trait through time, over the prediction."""
    (trait, column), ax = _trait_and_column(result, trait), own_axes(ax)
    comparison = comparison or compare(result)
    drawn = _thinned(result, _MOST_YEARS_OF_TRAITS)
    years, means = result["year"][drawn], result["trait_mean"][:, drawn, column]
    lines = ax.plot(years, means[:_MOST_REPLICATES_DRAWN].T, color=SKY, linewidth=0.6)
    lines[0].set_label("replicates")
    alive = np.isfinite(means).sum(axis=0)
    mean = np.nansum(means, axis=0) / np.where(alive, alive, np.nan)
    ax.plot(years, mean, color=BLUE, linewidth=1.6, label="mean of the living")
    if len(dead := means[~result.survived]):
        last = np.isfinite(dead).sum(axis=1) - 1
        ax.plot(years[last], dead[np.arange(len(dead)), last], "x", color=GREY, label="died out")

    judged, prediction = comparison.traits[trait], comparison.prediction
    _mark_prediction(ax, prediction, trait, years)
    if judged.predicted is not None and not prediction.path:
        band = judged.predicted - judged.tolerance, judged.predicted + judged.tolerance
        ax.axhspan(*band, color=VERMILION, alpha=0.12, linewidth=0, label="tolerance")
    ax.set(xlabel="year", ylabel=f"mean {label(trait)}", xlim=(0, years[-1]))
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
    (trait, column), ax = _trait_and_column(result, trait), own_axes(ax)
    comparison = comparison or compare(result)
    if replicate is None:  # The one that lived longest.
        replicate = int(np.nan_to_num(result["extinction_year"], nan=np.inf).argmax())
    years, edges = result["snapshot_year"], result["bin_edges"][column]
    between = np.concatenate([years[:1], (years[1:] + years[:-1]) / 2, years[-1:]])
    shares = result["trait_histogram"][replicate, :, column].T
    mesh = ax.pcolormesh(between, edges, shares, cmap="Blues", norm=PowerNorm(0.5, 0, 1))
    mesh.set_rasterized(True)
    ax.figure.colorbar(mesh, ax=ax, label=f"share of replicate {replicate}")
    _mark_prediction(ax, comparison.prediction, trait, years)
    ax.set(xlabel="year", ylabel=label(trait))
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
    points = late[..., [_trait_and_column(result, name)[1] for name in names]].reshape(-1, 2)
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
    return ax


def plot_shares(result: Result, *, replicate: int | None = None, ax: Axes | None = None) -> Axes:
    """The founder types' stacked shares: in one replicate, or averaged over those alive."""
    if "type_share" not in result.variables:
        raise InputError("The result has no types. Give population.types or population.grid.")
    ax, names = own_axes(ax), [literal(name) for name in result["type"].tolist()]
    drawn = _thinned(result, _MOST_YEARS_OF_SHARES)
    years, shares = result["year"][drawn], result["type_share"][:, drawn]
    if replicate is not None:
        shares = shares[[check_whole("replicate", replicate, least=0, most=len(shares) - 1)]]
    mean = np.nansum(shares, axis=0) / np.isfinite(shares).sum(axis=0).clip(min=1)
    if len(names) <= len(PALETTE):
        bands = ax.stackplot(years, mean.T, colors=PALETTE, linewidth=0)
        ax.legend(
            bands[::-1], names[::-1], loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
        )
    else:
        _stack_by_trait(result, ax, years, mean, names)
    whose = "mean share" if replicate is None else f"share in replicate {replicate}"
    ax.set(xlabel="year", ylabel=f"type's {whose}", xlim=(0, years[-1]), ylim=(0, 1))
    return ax


def plot_population(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each replicate's census, dormant included."""
    ax, drawn = own_axes(ax), _thinned(result, _MOST_YEARS_OF_HISTORY)
    years, sizes = result["year"][drawn], result["population_size"][:, drawn]
    lines = ax.plot(years, sizes[:_MOST_REPLICATES_DRAWN].T, color=SKY, linewidth=0.4)
    lines[0].set_label("replicates")
    ax.plot(years, sizes.mean(axis=0), color=BLUE, linewidth=1, label="their mean")
    ax.set(xlabel="year", ylabel="population size", xlim=(0, years[-1]), ylim=(0, None))
    return ax


def plot_environment(
    result: Result, parameter: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A parameter in the first replicate: its first years, or all if the climate changes."""
    if "parameter" not in result.variables:
        raise InputError("No parameter varies in this result, so there is no environment to plot.")
    ax, names = own_axes(ax), result["parameter"].tolist()
    if (parameter := parameter or names[0]) not in names:
        raise InputError(f'The parameter to plot is "{parameter}". {suggest(parameter, names)}')
    years, values = result["year"], result["environment"][0, :, names.index(parameter)]
    if _has_schedule(result.scenario.settings.life_cycle.get(parameter)):
        drawn, style = _thinned(result, _MOST_YEARS_OF_HISTORY), "."
    else:
        drawn, style = np.arange(min(len(years), _YEARS_IN_DETAIL)), ".-"
    ax.plot(years[drawn], values[drawn], style, color=GREEN, linewidth=0.6, markersize=3)
    ax.set(xlabel="year, in the first replicate", ylabel=label(parameter))
    return ax


def _trait_and_column(result: Result, trait: str | None) -> tuple[str, int]:
    names = result["trait"].tolist()
    trait = trait or (result.scenario.free_traits or names)[0]
    if trait not in names:
        raise InputError(f'The trait to plot is "{trait}". {suggest(trait, names)}')
    return trait, names.index(trait)


def _thinned(result: Result, most: int) -> np.ndarray:
    """The positions of at most this many recorded years, evenly spaced."""
    return np.unique(np.linspace(0, len(result["year"]) - 1, most).astype(int))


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


def _stack_by_trait(
    result: Result, ax: Axes, years: np.ndarray, shares: np.ndarray, names: list[str]
) -> None:
    """Stack more types than a legend holds, coloured by the first trait in which they differ."""
    column = int((np.ptp(result["type_traits"], axis=0) > 0).argmax())
    values = result["type_traits"][:, column]
    order = np.argsort(values, kind="stable")
    colours = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"])
    edge = 0.3 if len(names) <= 100 else 0
    fills = colours.to_rgba(values[order])
    ax.stackplot(years, shares.T[order], colors=fills, edgecolor="white", linewidth=edge)
    ax.figure.colorbar(colours, ax=ax, label=f"type's {label(result['trait'][column])}")
    last = shares[-1, order]
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    for kind, middle in zip(order, np.cumsum(last) - last / 2, strict=True):
        if shares[-1, kind] >= _LEAST_NAMED:
            ax.text(0.98 * years[-1], middle, names[kind], ha="right", va="center", bbox=box)


def _has_schedule(value: object) -> bool:
    if isinstance(value, dict):
        return {"years", "values"} <= value.keys() or any(map(_has_schedule, value.values()))
    return isinstance(value, list) and any(map(_has_schedule, value))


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
    return ax


def invasibility_figure(invasibility: Invasibility, name: str) -> Figure:
    figure = Figure(figsize=(7.5, 6.6), layout="constrained")
    plot_invasibility(invasibility, ax=figure.subplots())
    held = "".join(f", {label(trait)} = {value:.3g}" for trait, value in invasibility.held.items())
    figure.suptitle(f"{label(name)}: {invasibility.prediction.outcome}{held}")
    legend_below(figure, columns=2)
    return figure


def plot_invasibility(invasibility: Invasibility, *, ax: Axes | None = None) -> Axes:
    """Invasion fitness: red if positive, blue if negative, grey if no resident persists."""
    ax, names = own_axes(ax), invasibility.traits
    x, y, rates = invasibility.x, invasibility.y, invasibility.rates
    norm = SymLogNorm(_LINEAR_RATES, vmin=-_GREATEST_RATE, vmax=_GREATEST_RATE)
    colours = colormaps["RdBu_r"].with_extremes(bad="lightgrey")
    mesh = ax.pcolormesh(x, y, rates, cmap=colours, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="mutant's log growth a year", extend="both")
    if len(names) == 1:
        ax.plot(x[[0, -1]], y[[0, -1]], color="black", linewidth=0.6)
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
    return ax


def _marker_and_class(point: SingularPoint, outcome: Outcome) -> tuple[str, str]:
    if not point.convergence_stable:
        return "s", "repeller"
    if outcome == "extinction":
        return "v", "favoured, but dies out"
    if point.globally_uninvadable:
        return "*", "ESS"
    return ("^", "local ESS only") if point.locally_uninvadable else ("D", "branching point")
