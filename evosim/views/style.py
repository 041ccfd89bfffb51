"""Colours, labels and saving for all figures. Commands draw without pyplot or a screen."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evosim.results.safe_files import write_whole

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"
GREY = "#777777"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, YELLOW, GREY)


def literal(text: str) -> str:
    """Text with its dollar signs escaped, which matplotlib would read as a formula."""
    return text.replace("$", r"\$")


def label(name: str) -> str:
    """A trait's or parameter's name as words for a figure."""
    return literal(name.replace("_", " "))


def own_axes(ax: Axes | None) -> Axes:
    """The axes given, or new ones that a notebook will show."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return ax


def legend_below(figure: Figure, *, columns: int = 4) -> None:
    """One legend for all the panels, with each label once."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        entries.update(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )


def save_figure(figure: Figure, path: Path, *, overwrite: bool = True) -> Path:
    kind = path.suffix.lower()[1:]
    return write_whole(
        path, lambda file: figure.savefig(file, format=kind, dpi=150), overwrite=overwrite
    )
