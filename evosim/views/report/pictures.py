"""The report's plots. Each is a picture of its own, so that they stack on a narrow screen."""

import base64
import io
import textwrap
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from evosim.common.digits import brief, resolution
from evosim.common.errors import EvosimError
from evosim.comparison.comparison import Comparison
from evosim.experiments.pip import pip
from evosim.results.answers import Answers
from evosim.results.result import Result
from evosim.scenario.scenario import Scenario
from evosim.theory.invasibility import Invasibility
from evosim.views.formatting import listed, words
from evosim.views.group_figure import has_group_figure, numbers_row, run_panels
from evosim.views.invasibility import plot_invasibility
from evosim.views.members import has_several
from evosim.views.panels import Panel
from evosim.views.sweeps import line_panels, map_panels
from evosim.views.trajectories import history_panels

# In inches. At this width a phone shows ten-point labels as about eleven pixels.
_WIDTH, _LOW, _SQUARE, _TALL, _LEGEND_LINE = 4.6, 3.0, 3.6, 4.2, 0.2
_DOTS_PER_INCH, _LETTERS_ACROSS, _LETTERS_OF_A_KEY = 140, 58, 7
_LETTER, _LETTERS_UNDER_A_PLOT = 0.07, 44
_PLOT_SIZE, _MOST_INVASIBILITY_PLOTS = 60, 4
# With groups a mutant costs more, and each plot repeats the search for all the species' ESSs.
_GROUP_PLOT_SIZE, _MOST_GROUP_PLOTS, _MOST_GROUPS_PLOTTED = 24, 3, 8
# For the entries of a legend that do not explain themselves.
_GLOSSES = {
    "expected path": "The expected path is what selection should have done with the recorded "
    "genetic variance.",
}


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str
    # In pixels.
    width: int
    height: int

    @classmethod
    def of(cls, panel: Panel, height: float = _LOW) -> "Picture":
        figure = Figure(figsize=(_WIDTH, height), dpi=_DOTS_PER_INCH, layout="constrained")
        panel.draw(ax=(ax := figure.subplots()))
        _stand_long_names_up(figure, ax)
        glosses = [_GLOSSES[name] for name in _add_legend(figure, ax) if name in _GLOSSES]
        figure.savefig(image := io.BytesIO(), format="png", metadata={"Software": None})
        png = base64.b64encode(image.getvalue()).decode()
        return cls(" ".join([panel.caption, *glosses]), png, *figure.canvas.get_width_height())


def _stand_long_names_up(figure: Figure, ax: Axes) -> None:
    """Names along the x axis that would touch are turned upright, and the picture grows."""
    if not isinstance(ax.xaxis.get_major_locator(), FixedLocator):
        return
    names = ax.get_xticklabels()
    longest = max((len(one.get_text()) for one in names), default=0)
    if len(names) * (longest + 1) > _LETTERS_UNDER_A_PLOT:
        for one in names:
            one.set(rotation=90, ha="center", rotation_mode="default", fontsize=9)
        figure.set_figheight(figure.get_figheight() + _LETTER * longest)


def _add_legend(figure: Figure, ax: Axes) -> list[str]:
    """Put a legend below the plot, in as many columns as fit, and return its entries."""
    entries: dict[str, Any] = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    # A legend beside the plot would leave it no room.
    if own := ax.get_legend():
        entries = dict(zip((one.get_text() for one in own.texts), own.legend_handles, strict=True))
        own.remove()
    if not entries:
        return []
    room = _LETTERS_ACROSS - _LETTERS_OF_A_KEY
    names = [textwrap.fill(name, room, max_lines=3, placeholder="…") for name in entries]
    columns = max(_LETTERS_ACROSS // (max(map(len, names)) + _LETTERS_OF_A_KEY), 1)
    lines = -(-sum(name.count("\n") + 1 for name in names) // columns)
    figure.set_figheight(figure.get_figheight() + _LEGEND_LINE * lines)
    figure.legend(
        entries.values(),
        names,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
    return list(entries)


@dataclass(frozen=True)
class Gallery:
    """Pictures under one heading, with notes on any that could not be made."""

    title: str
    pictures: list[Picture]
    notes: list[str] = field(default_factory=list)


def run_galleries(
    result: Result, comparison: Comparison, invasibility: Gallery | None
) -> list[Gallery]:
    groups = numbers_row(result, comparison) if has_group_figure(result) else []
    census, *weather = history_panels(result)
    galleries = [
        Gallery("Traits through time", list(map(_picture, run_panels(result, comparison)))),
        invasibility,
        Gallery(
            "Population size" + " and environment" * bool(weather),
            list(map(_picture, [census, *groups, *weather])),
        ),
    ]
    return [one for one in galleries if one and (one.pictures or one.notes)]


def _picture(panel: Panel) -> Picture:
    """A panel that a command's figure gives a whole row is given more height here."""
    return Picture.of(panel, _TALL if panel.width > 2 * _WIDTH else _LOW)


def sweep_galleries(answers: Answers) -> list[Gallery]:
    galleries = [
        Gallery("Phase diagram", [Picture.of(one, _TALL) for one in map_panels(answers)]),
        Gallery("Across the cases", [Picture.of(one) for one in line_panels(answers)]),
    ]
    return [one for one in galleries if one.pictures]


def invasibility_gallery(
    result: Result, comparison: Comparison, trusted: Scenario | None
) -> Gallery | None:
    """`trusted` is a scenario whose code may be run, which is that of the prediction."""
    if has_group_figure(result) and not comparison.prediction.types:
        return None
    title, scenario = "Which mutants invade", trusted or result.scenario
    if not trusted and result.opened and scenario.has_own_code:
        note = "Plotting this needs the life cycle's code, which a report never runs."
        return Gallery(title, [], [f"{note} Give --scenario."])
    free = scenario.free_traits or list(scenario.settings.traits)
    plotted = [free] if len(free) <= 2 else [[name] for name in free[:_MOST_INVASIBILITY_PLOTS]]
    plots: list[tuple[str | None, list[str]]] = [(None, traits) for traits in plotted]
    size, notes, pictures = _PLOT_SIZE, list[str](), []
    if has_group_figure(result):
        size, (plots, notes) = _GROUP_PLOT_SIZE, _group_plots(result, comparison, plotted)
    for species, traits in plots:
        try:
            plot = pip(scenario, traits=traits, species=species, size=size)
        except EvosimError as error:
            notes.append(f"It could not be plotted for {listed(map(words, traits))}: {error}")
            continue
        whose = species if has_several(result, "species") else None
        caption = _invasibility_caption(plot, whose, comparison)
        pictures.append(Picture.of(Panel(partial(plot_invasibility, plot), caption), _SQUARE))
    return Gallery(title, pictures, notes)


def _invasibility_caption(plot: Invasibility, species: str | None, comparison: Comparison) -> str:
    known = ~np.isnan(plot.rates)
    mutant = f"A rare mutant of {species}" if species else "A rare mutant"
    colours = f"{mutant} grows in any red part, and dwindles in any blue."
    said = [colours] * bool(known.any())
    said += ["Where the plot is grey, the resident dies out or grows without limit."] * (
        not known.all()
    )
    if held := listed(
        f"{words(name)} {brief(value, resolution([value]), digits=3)}"
        for name, value in plot.held.items()
    ):
        said.append(f"All have {held}.")
    said += ["The other species have their predicted traits."] * bool(species)
    if (year := comparison.prediction.year) is not None:
        said.append(f"The environment is that of year {year:,}.")
    said += ["This is for the other parameters."] * bool(comparison.changed_settings)
    return " ".join(said)


def _group_plots(
    result: Result, comparison: Comparison, plotted: list[list[str]]
) -> tuple[list[tuple[str | None, list[str]]], list[str]]:
    """The species and traits of the plots that are quick to make, and a note on any others."""
    prediction, species = comparison.prediction, comparison.species or {}
    command = f"“evosim pip SCENARIO{' --species NAME' * (len(species) > 1)}”"
    if len(prediction.gene_pools) > (len(species) or 1):
        return [], [f"Patches that lie apart each have their own answer. Give {command} just one."]
    groups = len(comparison.patches or [1]) * len(species or [1])
    if groups > _MOST_GROUPS_PLOTTED or plotted[1:] or "cue" in result.variables:
        slow = (
            "With many groups or traits, or with groups and cues, plotting this can take minutes."
        )
        return [], [f"{slow} To do so, run {command}."]
    lasting: list[str | None] = [name for name, one in species.items() if one.persists]
    plots = [(name, plotted[0]) for name in (lasting if species else [None])]
    kept = plots[:_MOST_GROUP_PLOTS]
    if len(kept) < len(plots) or len(lasting) < len(species):
        return kept, [f"Other species are left out. To plot one, run {command}."]
    return kept, []
