"""Phase diagrams: a sweep's outcomes and traits as maps over two of its axes."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, islice
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgba
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, NullFormatter

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.comparison.comparison import Comparison
from evosim.results.answers import Answers, prediction_of
from evosim.scenario.sweeps import describe
from evosim.views import phases, style
from evosim.views.members import short_name
from evosim.views.phases import Cell, Measure
from evosim.views.style import label, literal, own_axes, side_label, whole_ticks
from evosim.views.sweep_grid import Grid, grids
from evosim.views.sweep_points import (
    Swept,
    answers_of,
    checked_trait,
    free_traits,
    is_simulated,
    species_of,
)

Shown = Literal["predicted", "evolved", "outcome", "verdict"]
_MOST_PATCHES = 4
# A colour bar spans at least this share of the trait's scale, or rounding would look like a trend.
_LEAST_SPAN = 0.02
# Values whose greatest is so many times their median get a logarithmic colour bar.
_SKEWED = 5
# Viridis without its darkest part, on which hatching would not show.
_COLOUR_MAP = ListedColormap(colormaps["viridis"](np.linspace(0.15, 1, 256)))


class _Look(NamedTuple):
    colour: Any
    hatch: str | None = None


# In the legend's order. Phases without a trait's value are grey or white, unlike the colour bar.
_LOOKS = {
    phases.ESS: _Look(style.SKY),
    phases.PERSISTS: _Look(style.BLUE),
    "coalition": _Look(style.ORANGE, "//"),
    "alternatives": _Look(style.PURPLE, "\\\\"),
    "agrees": _Look(style.GREEN),
    "still evolving": _Look(style.YELLOW),
    "differs": _Look(style.VERMILION),
    "inconclusive": _Look("white", ".."),
    phases.EVOLVED: _Look(style.SKY),
    phases.CLUSTERS: _Look(style.ORANGE, "//"),
    phases.PATCHES: _Look(style.ORANGE, "--"),
    phases.DIFFERENT_ENDS: _Look("white", "\\\\"),
    "extinction": _Look("lightgrey"),
    "extinct": _Look("lightgrey"),
    "unbounded": _Look("white", "++"),
    "unresolved": _Look("white", ".."),
    phases.ABSENT: _Look("white"),
    phases.NO_ANSWER: _Look("white", "xx"),
}
_COMMUNITY_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.VERMILION, style.YELLOW)
_COMMUNITY_LOOKS = [
    _Look(colour, hatch) for hatch in (None, "oo", "||", "**") for colour in _COMMUNITY_COLOURS
]


class Map(NamedTuple):
    """One panel of a phase diagram. A trait's map has a `measure`."""

    grid: Grid
    show: Shown
    measure: Measure | None = None

    def cell(self, found: Any) -> Cell:
        if self.measure is None:
            return (phases.outcome_cell if self.show == "outcome" else phases.verdict_cell)(found)
        of_trait = phases.predicted_cell if self.show == "predicted" else phases.evolved_cell
        return of_trait(found, self.measure)

    @property
    def title(self) -> str:
        what: str = "predicted outcome" if self.show == "outcome" else self.show
        if self.measure:
            trait, species, patch = self.measure
            what += f" {label(trait)}"
            what += f" of {short_name(species)}" if species else ""
            what += f" in patch {short_name(patch)}" if patch else ""
        parts = what, literal(describe(self.grid.held))
        return "\n".join(line for part in parts for line in textwrap.wrap(part, 45, max_lines=3))


def plot_phase_diagram(
    answers: Swept,
    trait: str | None = None,
    *,
    show: Shown | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
    species: str | None = None,
    patch: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map over two axes of a sweep's prediction, comparison or result, with a cell for each case.

    `show` is the "predicted" or the "evolved" trait, the predicted "outcome", or the "verdict". By
    default it is the predicted trait, with other outcomes than an ESS marked; or the outcome, if no
    trait evolves or a community's `species` is not chosen. `patch` gives one patch's mean. `x` and
    `y` name the axes, and `at` gives a value for each further axis.
    """
    answers = answers_of(answers)
    grid, *others = grids(answers, x, y, at)
    if others:
        raise InputError(
            f"The sweep has more axes than a map. Give the others a value, as in at={grid.held}."
        )
    chosen = trait or species or patch is not None
    of_trait = chosen or (free_traits(answers) and not species_of(answers))
    show = show or ("predicted" if of_trait else "outcome")
    if show not in get_args(Shown):
        raise InputError(f"show is {shown(show)}. {suggest(show, get_args(Shown))}")
    if show in ("evolved", "verdict") and not is_simulated(answers):
        raise InputError(f'show is "{show}", which needs a run. Give the result of evosim.run.')
    measure = None
    if show in ("predicted", "evolved"):
        measure = _checked_measure(answers, trait, species, patch)
    elif chosen:
        raise InputError(f"The {show} is of a whole case. Leave out trait, species and patch.")
    return draw_map(own_axes(ax), Map(grid, show, measure), answers)


def _checked_measure(
    answers: Answers, trait: str | None, species: str | None, patch: str | int | None
) -> Measure:
    if species is None and (several := species_of(answers)):
        raise InputError(
            f"A trait's map is of one species. Name it with species=. {suggest('', several)}"
        )
    patch = None if patch is None else str(patch)
    for name, kind, field in ((species, "species", "species"), (patch, "patch", "patches")):
        if name is not None and name not in (known := _names(answers, field)):
            remedy = suggest(name, known) if known else "The sweep has none. Leave it out."
            raise InputError(f"The {kind} to plot is {shown(name)}. {remedy}")
    return Measure(checked_trait(answers, trait), species, patch)


def _names(answers: Answers, field: str) -> list[str]:
    """The names of all the cases' `species` or `patches`."""
    each = (getattr(found, field) or () for _, found, _ in answers.cases if found)
    return list(dict.fromkeys(name for own in each for name in own))


def all_maps(answers: Answers) -> list[Map]:
    """The outcome, then each trait of each species and patch. A run's map follows the theory's."""
    simulated, measures, maps = is_simulated(answers), list(_measures(answers)), []
    for grid in grids(answers):
        maps += [Map(grid, "outcome"), *[Map(grid, "verdict")] * simulated]
        for one in measures:
            maps += [Map(grid, "predicted", one), *[Map(grid, "evolved", one)] * simulated]
    return maps


def _measures(answers: Answers) -> Iterator[Measure]:
    patches = _names(answers, "patches")
    for trait in free_traits(answers):
        for species in species_of(answers) or [None]:  # type: ignore[list-item]
            whole = Measure(trait, species)
            yield whole
            # Patches have means of their own only where several types are predicted.
            cells = (phases.predicted_cell(case.result, whole) for case in answers.cases)
            if 1 < len(patches) <= _MOST_PATCHES and any(c.phase == "coalition" for c in cells):
                yield from (Measure(trait, species, patch) for patch in patches)


def draw_maps(figure: FigureBase, maps: Sequence[Map], answers: Answers) -> None:
    """Draw the maps two to a row."""
    layout = figure.add_gridspec(math.ceil(len(maps) / 2), min(len(maps), 2))
    for number, one in enumerate(maps):
        draw_map(figure.add_subplot(layout[number]), one, answers)


def draw_map(ax: Axes, panel: Map, answers: Answers) -> Axes:
    """Draw one map. Its colours are chosen from all the `answers`, so that maps can be compared."""
    grid, cells = panel.grid, list(map(panel.cell, panel.grid.findings))
    looks = _looks([panel.cell(case.result) for case in answers.cases])
    fills = np.array([to_rgba(looks[cell.name].colour) for cell in cells])
    ax.pcolormesh(grid.x.edges, grid.y.edges, fills.reshape(len(grid.y), len(grid.x), 4))
    if panel.measure and any(cell.values for cell in cells):
        _draw_values(ax, grid, cells, _colour_scale(answers, panel.measure), panel.measure.trait)
    numbers = defaultdict(list)
    for number, cell in enumerate(cells):
        numbers[cell.name].append(number)
    legend = []
    for name in filter(numbers.__contains__, looks):
        colour, hatch = looks[name]
        if hatch:
            boxes = _boxes(grid, [(number, 0, 1) for number in numbers[name]])
            region = Path.make_compound_path_from_polys(boxes)
            ax.add_artist(PathPatch(region, fill=False, linewidth=0, hatch=hatch))
        legend.append(Patch(facecolor=colour, edgecolor="black", hatch=hatch, label=name))
    grid.frame(ax)
    ax.set_title(panel.title, fontsize="medium")
    ax.legend(
        handles=legend,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        # In units of the font's size: clear of the ticks' labels and the axis's.
        borderaxespad=4 + 0.45 * grid.tilted_letters,
        ncols=max(1, min(3, 48 // max(len(name) + 4 for name in numbers))),
        frameon=False,
        fontsize="small",
        handleheight=1.3,
    )
    return ax


def _looks(cells: Sequence[Cell]) -> dict[str, _Look]:
    """Each name's look, in the legend's order."""
    communities = sorted({cell.name for cell in cells if cell.species})
    looks = dict(zip(communities, cycle(_COMMUNITY_LOOKS))) | _LOOKS
    # Where the colour bar gives the colour, the legend shows its middle.
    coloured = {cell.name for cell in cells if cell.values}
    return looks | {name: looks[name]._replace(colour=_COLOUR_MAP(0.5)) for name in coloured}


def _draw_values(ax: Axes, grid: Grid, cells: Sequence[Cell], norm: Normalize, trait: str) -> None:
    """Colour each cell by its value, or in strips by its several values."""
    single = np.array([cell.values[0] if cell.values else np.nan for cell in cells])
    colours: dict[str, Any] = {"cmap": _COLOUR_MAP, "norm": norm}
    mesh = ax.pcolormesh(grid.x.edges, grid.y.edges, single.reshape(len(grid.y), -1), **colours)
    strips = {
        (number, place / len(cell.values), (place + 1) / len(cell.values)): value
        for number, cell in enumerate(cells)
        for place, value in islice(enumerate(cell.values), 1, None)
    }
    if strips:
        boxes, values = _boxes(grid, list(strips)), list(strips.values())
        ax.add_collection(PolyCollection(boxes, array=values, linewidth=0, **colours))
    bar = ax.figure.colorbar(mesh, ax=ax, label=side_label(trait)).ax.yaxis
    if isinstance(norm, LogNorm):
        bar.set_major_formatter("{x:,g}")
        bar.set_minor_formatter(NullFormatter())
        low, high = bar.get_view_interval()
        bar.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    whole_ticks(bar)


def _boxes(grid: Grid, parts: Sequence[tuple[int, float, float]]) -> Any:
    """The corners of upright strips, each a cell's number and two shares of its width."""
    numbers, start, end = np.transpose(parts)
    row, column = np.divmod(numbers, len(grid.x))
    x = grid.x.coordinates(column - 0.5 + np.array([start, end, end, start]))
    y = grid.y.coordinates(row + np.array([[-0.5], [-0.5], [0.5], [0.5]]))
    return np.transpose([x, y])


def _colour_scale(answers: Answers, measure: Measure) -> Normalize:
    """One scale for a species' trait, whether predicted or evolved, in any patch."""
    values, scales = list[float](), list[float]()
    for found in (case.result for case in answers.cases if case.result):
        for own in {measure, measure._replace(patch=None)}:
            values += phases.predicted_cell(found, own).values
            if isinstance(found, Comparison):
                values += phases.evolved_cell(found, own).values
        scales.append(prediction_of(found).scales.get(measure.trait, 0))
    low, high = min(values), max(values)
    if low > 0 and high > _SKEWED * np.median(values):
        return LogNorm(low, high)
    margin = max(_LEAST_SPAN * np.median(scales) - (high - low), 0) / 2
    return Normalize(low - margin, high + margin)
