"""Colours, labels and saving for all figures. Commands draw without pyplot or a screen."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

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
# The letters that fit beside one panel of a tall figure.
_LETTERS_BESIDE_PANEL = 32


def literal(text: str) -> str:
    """Text with its dollar signs escaped, which matplotlib would read as a formula."""
    return text.replace("$", r"\$")


def label(name: str) -> str:
    """A trait's or parameter's name as words for a figure."""
    return literal(name.replace("_", " "))


def side_label(name: str) -> str:
    """A name as words for a panel's y axis, in several lines if it is long, as a slope's is."""
    return textwrap.fill(label(name), _LETTERS_BESIDE_PANEL, break_long_words=False)


def whole_ticks(*axes: Axis) -> None:
    """Label ticks with their whole value, 45000.5, where matplotlib would write 0.5 and +4.5e4."""
    for axis in axes:
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            low, high = sorted(axis.get_view_interval())
            # Long labels would run into each other.
            if axis.axis_name == "x" and max(-low, high) > 100 * (high - low):  # type: ignore[attr-defined]
                axis.set_major_locator(MaxNLocator(4))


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
