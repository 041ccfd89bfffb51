"""The dashboard's figures. Their margins are fixed, since fitting them to each frame is slow."""

import base64
import io
import threading
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from evosim.scenario.cues import slope_name
from evosim.scenario.landscapes import grid_shape
from evosim.theory.prediction import Prediction
from evosim.views.dashboard.run import LiveRun, predicted_types
from evosim.views.formatting import words
from evosim.views.members import short_name
from evosim.views.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    label,
    side_label,
    whole_ticks,
)

_WIDE, _NARROW, _DOTS_PER_INCH = (9.0, 3.1), (4.5, 3.4), 130
_BINS, _MOST_POINTS = 80, 1500
_MOST_TYPES, _LEAST_BAND_NAMED = 20, 0.08
# Of patches: those with names on an axis, and with error bars. Of species: those with maps.
_MOST_NAMES, _MOST_ERROR_BARS, _MOST_MAPS = 12, 100, 3
_MOST_NORMS = 4
# The share of its values that an axis spans at least, so that floats can tell its bins apart.
_FINEST_AXIS = 1e-11
_SPECIES_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, GREY, "black")
_Style = dict[str, Any]
# Matplotlib is not safe in several threads, and each visitor has one.
_drawing = threading.Lock()


class Picture(NamedTuple):
    title: str
    caption: str
    is_wide: bool
    # A PNG, as a data address.
    source: str


def pictures(run: LiveRun) -> list[Picture]:
    with _drawing:
        return [
            Picture(title, caption, _is_wide(figure), _as_address(figure))
            for title, caption, figure in figures(run)
        ]


def _is_wide(figure: Figure) -> bool:
    return bool(figure.get_figwidth() == _WIDE[0])


def _as_address(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 1})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def figures(run: LiveRun) -> Iterator[tuple[str, str, Figure]]:
    """Each figure that suits the scenario, with its title and caption."""
    if len(run.present.type_shares) > 1:
        yield "Founder types", "Each type's share through time, and now.", _types_figure(run)
    ranges = {trait: _range_of(run, trait) for trait in run.drawn_traits}
    for trait, limits in ranges.items():
        caption = "Where the individuals lie in each year, darker where most do, and now."
        yield f"{_title(trait)} through time", caption, _trait_figure(run, trait, limits)
    if len(ranges) > 1:
        yield (
            "Two traits now",
            "Each dot is an individual.",
            _pair_figure(run, *list(ranges.items())[:2]),
        )
    norms = [
        (trait, cue)
        for trait in run.traits
        for cue in run.scenario.settings.cues or ()
        if slope_name(trait, cue) in run.traits
    ]
    for trait, cue in norms[:_MOST_NORMS]:
        caption = "The mean that the individuals would express now, with any other cue at its mean."
        yield f"Reaction norm of {_title(trait).lower()}", caption, _norm_figure(run, trait, cue)
    if run.patches[1:]:
        yield from _patch_figures(run, ranges)
    caption = "Everyone alive, the dormant included."
    if run.history.interval > 1:
        caption += f" The band spans the least and most in each {run.history.interval:,} years."
    yield "Census", caption, _census_figure(run)


def _title(name: str) -> str:
    return words(name).capitalize()


def _colours(run: LiveRun) -> list[Any]:
    if (count := len(run.species)) <= len(_SPECIES_COLOURS):
        return list(_SPECIES_COLOURS[:count])
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _predicted_colours(run: LiveRun) -> list[Any]:
    return _colours(run) if run.species[1:] else [VERMILION]


def _one_panel(*, wide: bool = False) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDE[0], 2.1) if wide else _NARROW)
    return figure, figure.add_axes((0.11, 0.22, 0.68, 0.64) if wide else (0.21, 0.17, 0.75, 0.72))


def _past_and_present(run: LiveRun) -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=_WIDE)
    past, now = figure.add_axes((0.11, 0.15, 0.68, 0.74)), figure.add_axes((0.81, 0.15, 0.17, 0.74))
    _year_axis(past, run)
    now.set(xticks=[], xlabel="now")
    return figure, past, now


def _horizon(run: LiveRun) -> int:
    """The last year of the time axis. It moves in jumps, so that the eye can follow the lines."""
    steps = (step * 10**power for power in range(1, 17) for step in (1, 2, 5))
    return min(next(step for step in steps if step > run.year), run.last_year)


def _year_axis(ax: Axes, run: LiveRun) -> None:
    ax.set(xlabel="year", xlim=(0, _horizon(run)))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.0f}")


def _key(figure: Figure, run: LiveRun, *entries: tuple[str, dict[str, Any]]) -> None:
    """A legend along the top: the species, and then each of `entries` with its style."""
    named = run.species if 1 < len(run.species) <= len(_SPECIES_COLOURS) else []
    own = [
        (short_name(str(name), 14), {"color": colour, "linewidth": 5})
        for name, colour in zip(named, _colours(run), strict=False)
    ]
    is_wide = _is_wide(figure)
    # A narrow figure has room for two, and the wide ones name the rest.
    if shown := (own if is_wide or len(own) == 2 else []) + list(entries):
        lines = [Line2D([], [], label=name, **style) for name, style in shown]
        size = "small" if is_wide and len(shown) < 7 else "x-small"
        figure.legend(
            handles=lines,
            loc="upper center",
            ncols=len(lines),
            frameon=False,
            fontsize=size,
            columnspacing=1,
        )


def _name_of(prediction: Prediction, run: LiveRun) -> str:
    if run.scenario.kept_to_founders:
        return "predicted among the founders"
    changes = bool(run.scenario.parts.environment.turning_years[1:])
    names = {"coalition": "predicted types", "alternatives": "possible ends"}
    return names.get(prediction.outcome, "each year's ESS" if changes else "predicted ESS")


def _range_of(run: LiveRun, trait: str) -> tuple[float, float]:
    """An axis for all that a trait has been or is predicted to be. It seldom moves."""
    column, settings = run.traits.index(trait), run.scenario.settings.traits[trait]
    seen = [own[:, column] for one in (*run.history.snapshots, run.present) for own in one.samples]
    paths = [
        *run.forecast.path(run.last_year),
        *run.forecast.path(run.last_year, with_mutation=True),
    ]
    predicted = [
        one.traits[trait]
        for _, own in paths
        for species in run.species
        for one in predicted_types(own, species, trait)
    ]
    values = np.concatenate([*seen, predicted])
    least, most = (values.min(), values.max()) if len(values) else (settings.initial,) * 2
    margin = max((most - least) / 10, 3 * settings.mutation_sd) or abs(most) / 10 or 1
    margin = max(margin, _FINEST_AXIS * abs(most))
    ticks = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(least - margin, most + margin)
    low, high = settings.limits
    if ticks[-1] - ticks[0] > (high - low) / 2:
        return low, high
    return max(low, ticks[0]), min(high, ticks[-1])


def _binned(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """The share of the values in each bin."""
    places = ((values - limits[0]) / (limits[1] - limits[0]) * _BINS).astype(int).clip(0, _BINS - 1)
    return np.bincount(places, minlength=_BINS) / max(len(values), 1)


def _trait_figure(run: LiveRun, trait: str, limits: tuple[float, float]) -> Figure:
    figure, past, now = _past_and_present(run)
    column, snapshots, half = (
        run.traits.index(trait),
        run.history.snapshots,
        run.history.interval / 2,
    )
    image = np.ones((_BINS, len(snapshots), 3))
    for place, colour in enumerate(_colours(run)):
        shares = np.transpose([_binned(one.samples[place][:, column], limits) for one in snapshots])
        # The root keeps a small cluster in sight beside a large one.
        ink = np.sqrt(shares / shares.max(axis=0).clip(min=1e-9))[..., None]
        image *= 1 - 0.85 * ink * (1 - np.array(to_rgb(colour)))
        present = _binned(run.present.samples[place][:, column], limits)
        now.stairs(
            present,
            np.linspace(*limits, _BINS + 1),
            orientation="horizontal",
            fill=True,
            color=colour,
            alpha=0.6,
        )
    extent = (-half, snapshots[-1].year + half, *limits)
    past.imshow(image, origin="lower", aspect="auto", extent=extent, interpolation="nearest")
    entries = _mark_predictions(run, trait, past, now)
    # A line at a bound would be lost in the frame.
    room = (limits[1] - limits[0]) / 100
    ends = limits[0] - room, limits[1] + room
    past.set(ylabel=side_label(trait), ylim=ends, xlim=(0, _horizon(run)))
    now.set(ylim=ends, yticks=[])
    whole_ticks(past.yaxis)
    _key(figure, run, *entries.items())
    return figure


def _mark_predictions(run: LiveRun, trait: str, past: Axes, now: Axes) -> dict[str, dict[str, Any]]:
    """Draw the predictions through time, and return their entries for the legend."""
    entries = {}
    for mutating, dashes in ((False, "--"), (True, ":")):
        path = run.forecast.path(_horizon(run), with_mutation=mutating)
        for species, colour in zip(run.species, _predicted_colours(run), strict=True):
            style = {"color": colour, "linestyle": dashes, "linewidth": 1.8}
            stops = [
                (year, sorted(one.traits[trait] for one in predicted_types(own, species, trait)))
                for year, own in path
            ]
            for years, values in _stretches(stops):
                past.plot(years, values, marker="" if years[1:] else ".", **style)
            for one in predicted_types(run.prediction(with_mutation=mutating), species, trait):
                now.axhline(one.traits[trait], **style)
            for _, own in path:
                if predicted_types(own, species, trait):
                    name = "ESS with mutation" if mutating else _name_of(own, run)
                    entries[name] = style | ({"color": GREY} if run.species[1:] else {})
    return entries


def _stretches(
    stops: list[tuple[int, list[float]]],
) -> Iterator[tuple[list[int], list[list[float]]]]:
    """Runs of years with the same number of predicted types, which lines can join."""
    breaks = [
        place for place in range(1, len(stops)) if len(stops[place][1]) != len(stops[place - 1][1])
    ]
    for first, end in pairwise([0, *breaks, len(stops)]):
        if stops and stops[first][1]:
            yield [year for year, _ in stops[first:end]], [values for _, values in stops[first:end]]


def _types_figure(run: LiveRun) -> Figure:
    figure = Figure(figsize=(_WIDE[0], 3.6))
    past, now = figure.add_axes((0.11, 0.13, 0.56, 0.83)), figure.add_axes((0.81, 0.13, 0.17, 0.83))
    snapshots = [*run.history.snapshots, run.present]
    shares = np.nan_to_num([one.type_shares for one in snapshots])
    # Those that lead now, and then those that ever did well.
    drawn = np.sort(np.lexsort((shares.max(axis=0), shares[-1]))[-_MOST_TYPES:])
    count = shares.shape[1]
    few = count <= len(_SPECIES_COLOURS)
    colours = [_SPECIES_COLOURS[n] if few else colormaps["tab20"](n % 20) for n in drawn]
    years = [one.year for one in snapshots]
    if not run.year:
        years[-1] = 1
    past.stackplot(years, shares[:, drawn].T, colors=colours, edgecolor="white", linewidth=0.4)
    rest = f" ({len(drawn)} of {count:,} types)" * (len(drawn) < count)
    past.set(ylabel=f"share{rest}", ylim=(0, 1))
    _year_axis(past, run)
    places = np.arange(len(drawn))
    now.barh(places, shares[-1, drawn], color=colours)
    names = [short_name(run.scenario.types[n].name, 17) for n in drawn]
    now.set_yticks(places, names, fontsize="small")
    if len(grid := run.scenario.settings.population.grid or {}) == 1:
        now.set_ylabel(side_label(*grid))
    _name_bands(past, years, shares[:, drawn], names)
    end = next(end for end in (0.01, 0.1, 1) if end == 1 or shares[-1].max() < end)
    now.set(xlim=(0, end), xticks=[0, end], xlabel="share now", ylim=(-0.6, len(drawn) - 0.4))
    return figure


def _name_bands(ax: Axes, years: list[int], shares: np.ndarray, names: list[str]) -> None:
    """Write each name in its band, if that is thick enough near the present."""
    record = len(years) - 1 - len(years) // 10
    middles = shares[record].cumsum() - shares[record] / 2
    for name, share, middle in zip(names, shares[record], middles, strict=True):
        if share > _LEAST_BAND_NAMED and years[record] > ax.get_xlim()[1] / 4:
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            ax.text(years[record], middle, name, ha="right", va="center", bbox=box)


def _pair_figure(run: LiveRun, *axes: tuple[str, tuple[float, float]]) -> Figure:
    figure, ax = _one_panel()
    (x, x_limits), (y, y_limits) = axes
    columns, prediction, entries = [run.traits.index(x), run.traits.index(y)], run.prediction(), {}
    cross: _Style = {"marker": "X", "markersize": 10, "linestyle": "", "markeredgecolor": "white"}
    for species, sample, colour, mark in zip(
        run.species, run.present.samples, _colours(run), _predicted_colours(run), strict=True
    ):
        dots = sample[:: len(sample) * len(run.species) // _MOST_POINTS + 1, columns]
        ax.plot(*dots.T, ".", color=colour, alpha=0.25, markersize=7, markeredgewidth=0)
        for one in predicted_types(prediction, species, x, y):
            ax.plot(one.traits[x], one.traits[y], color=mark, clip_on=False, zorder=3, **cross)
            entries["predicted"] = cross | {"color": GREY if run.species[1:] else mark}
    ax.set(xlabel=label(x), ylabel=side_label(y), xlim=x_limits, ylim=y_limits)
    whole_ticks(ax.xaxis, ax.yaxis)
    _key(figure, run, *entries.items())
    return figure


def _norm_figure(run: LiveRun, trait: str, cue: str) -> Figure:
    figure, ax = _one_panel()
    (ends, moments), slope, entries = run.cue_axes[cue], slope_name(trait, cue), {}
    standardised = np.linspace(ends[0], ends[1], 41)
    cues = moments[0] + moments[1] * standardised if moments else standardised
    limits = run.scenario.settings.traits[trait].limits
    for species, sample, colour, mark in zip(
        run.species, run.present.samples, _colours(run), _predicted_colours(run), strict=True
    ):
        if len(sample):
            values, slopes = sample[:, [run.traits.index(trait), run.traits.index(slope)]].T[
                ..., None
            ]
            ax.plot(
                cues,
                (values + slopes * standardised).clip(*limits).mean(axis=0),
                color=colour,
                linewidth=2.5,
            )
        for one in predicted_types(run.prediction(), species, trait, slope):
            line = (one.traits[trait] + one.traits[slope] * standardised).clip(*limits)
            ax.plot(cues, line, "--", color=mark)
            entries["predicted"] = {"linestyle": "--", "color": GREY if run.species[1:] else mark}
    if np.isfinite(limits).all() and np.ptp(ax.get_ylim()) > np.ptp(limits) / 20:
        ax.set_ylim(np.add(limits, np.array([-1, 1]) * np.ptp(limits) / 50))
    unit = "" if moments else ", in sd from its local mean"
    ax.set(xlabel=f"{label(cue)}{unit}", ylabel=side_label(f"expressed {trait}"))
    whole_ticks(ax.xaxis, ax.yaxis)
    _key(figure, run, *entries.items())
    return figure


def _patch_figures(
    run: LiveRun, ranges: dict[str, tuple[float, float]]
) -> Iterator[tuple[str, str, Figure]]:
    by_group, landscape = run.present.by_group, run.scenario.settings.landscape
    assert by_group is not None and landscape is not None
    sizes, (means, variances) = by_group[..., 0], np.split(by_group[..., 1:], 2, axis=-1)
    means = np.where(sizes[..., None] > 0, means, np.nan)
    for trait, limits in ranges.items():
        column = run.traits.index(trait)
        figure = _by_patch(run, means[..., column], np.sqrt(variances[..., column]), trait)
        figure.axes[0].set(ylim=limits)
        yield f"{_title(trait)} by patch", "Each patch's mean now, ± 1 sd.", figure
        mapped = run.species[:_MOST_MAPS] if landscape.layout == "grid" else []
        for place, species in enumerate(mapped):
            figure, ax = _one_panel()
            cells = means[:, place, column].reshape(grid_shape(landscape, len(run.patches)))
            shown = ax.imshow(cells, vmin=limits[0], vmax=limits[1], interpolation="nearest")
            ax.set(xticks=[], yticks=[], facecolor="#dddddd", position=(0.03, 0.05, 0.7, 0.9))
            figure.colorbar(shown, cax=figure.add_axes((0.76, 0.05, 0.04, 0.9)))
            whose = f" of {species}" * bool(species)
            yield (
                f"Map of {_title(trait).lower()}{whose}",
                "Each patch's mean now. Grey is empty.",
                figure,
            )
    yield "Census by patch", "Everyone alive in each patch now.", _by_patch(run, sizes, None, None)


def _by_patch(
    run: LiveRun, values: np.ndarray, sds: np.ndarray | None, trait: str | None
) -> Figure:
    """A trait's means by patch and species or, without a `trait`, the census."""
    figure, ax = _one_panel()
    count, prediction, entries = len(run.patches), run.prediction(), {}
    dash: _Style = {
        "marker": "_",
        "markersize": max(4, min(18, 150 / count)),
        "markeredgewidth": 2,
        "linestyle": "",
    }
    for place, (species, colour, mark) in enumerate(
        zip(run.species, _colours(run), _predicted_colours(run), strict=True)
    ):
        x = np.arange(1, count + 1) + 0.6 * ((place + 0.5) / len(run.species) - 0.5)
        if sds is not None and count <= _MOST_ERROR_BARS:
            ax.vlines(x, values[:, place] - sds[:, place], values[:, place] + sds[:, place], colour)
        ax.plot(x, values[:, place], "o", color=colour, markersize=np.clip(50 / count**0.5, 1, 5))
        if (
            trait
            and prediction
            and prediction.patches
            and predicted_types(prediction, species, trait)
        ):
            patches = [
                (own.species or {}).get(species or "", own) for own in prediction.patches.values()
            ]
            ax.plot(
                x, [(own.traits or {}).get(trait, np.nan) for own in patches], color=mark, **dash
            )
            entries["predicted"] = dash | {"color": GREY if run.species[1:] else mark}
    ax.set(xlabel="patch", ylabel=side_label(trait or "individuals"), xlim=(0.5, count + 0.5))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if count <= _MOST_NAMES:
        names = [short_name(name, max(60 // count, 5)) for name in run.patches]
        ax.set_xticks(range(1, count + 1), names, fontsize="small" if count < 7 else "xx-small")
    if trait is None:
        _count_axis(ax)
    whole_ticks(ax.yaxis)
    _key(figure, run, *entries.items())
    return figure


def _count_axis(ax: Axes) -> None:
    ax.set_ylim(0, max(1.05 * ax.get_ylim()[1], 1))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.yaxis.set_major_formatter("{x:,.0f}" if ax.get_ylim()[1] < 1e6 else EngFormatter())


def _census_figure(run: LiveRun) -> Figure:
    figure, ax = _one_panel(wide=True)
    history = run.history
    years = [one.year for one in history.snapshots]
    least, most = np.transpose(history.least), np.transpose(history.most)
    for place, colour in enumerate(_colours(run)):
        opacity = 0.55 if history.interval > 1 else 1
        ax.fill_between(
            years, least[place], most[place], color=colour, alpha=opacity, linewidth=0.9
        )
        ax.plot(run.year, run.present.sizes[place], "o", color=colour, clip_on=False)
    _year_axis(ax, run)
    _count_axis(ax)
    ax.set(ylabel="individuals")
    _key(figure, run)
    return figure
