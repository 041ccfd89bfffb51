"""What figures need of a result's patches and species: their records, colours and names.

All is read from the result's variables and settings, since its life cycle may be stored code.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from evosim.common.errors import InputError, suggest
from evosim.comparison.comparison import Comparison
from evosim.results.result import Result
from evosim.results.variables import names_of
from evosim.scenario.landscapes import grid_shape
from evosim.views.formatting import evenly_spaced
from evosim.views.species import species_comparison
from evosim.views.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, literal

# Yellow is too faint for a thin line.
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, GREY, "black")
_MOST_DRAWN, _LONGEST_NAME = 20, 28


class Member(NamedTuple):
    """A patch or a species. Its `label` for the legend is None if there are too many to name."""

    position: int
    name: str
    colour: Any
    label: str | None


def short_name(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name for a figure. A leading underscore would keep it out of the legend."""
    cut = name if len(name) <= longest else f"{name[: longest - 1]}…"
    return literal(" " * cut.startswith("_") + cut)


def members(result: Result, dimension: str) -> list[Member]:
    """The patches or species to draw: all of them, or an evenly spaced few of very many."""
    names = names_of(result, dimension)
    if len(names) > len(_COLOURS):
        scale, places = _scale(len(names)), evenly_spaced(len(names), _MOST_DRAWN)
        return [Member(n, names[n], scale.to_rgba(np.array(n + 1.0)), None) for n in places]
    numbered = result[dimension].dtype.kind in "iuf"
    return [
        Member(place, name, colour, f"{dimension} {name}" if numbered else short_name(name))
        for place, (name, colour) in enumerate(zip(names, _COLOURS, strict=False))
    ]


def _scale(count: int) -> ScalarMappable:
    return ScalarMappable(Normalize(1, count), colormaps["viridis"])


def add_key(ax: Axes, result: Result, dimension: str) -> None:
    """A colour bar, for more patches or species than a legend holds."""
    if (count := len(names := names_of(result, dimension))) <= len(_COLOURS):
        return
    drawn = f", {_MOST_DRAWN} of {count:,} drawn" * (count > _MOST_DRAWN)
    bar = ax.figure.colorbar(_scale(count), ax=ax, label=f"{dimension}{drawn}")
    if result[dimension].dtype.kind in "iuf":
        bar.ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    else:
        places = evenly_spaced(count, 12)
        bar.set_ticks([n + 1 for n in places], labels=[short_name(names[n]) for n in places])
        bar.ax.tick_params(labelsize="x-small")


def has_several(result: Result, dimension: str) -> bool:
    return dimension in result.variables and len(result[dimension]) > 1


def layout_of(result: Result) -> str | None:
    """A landscape's layout, which is None for islands and for a matrix of destinations."""
    landscape = result.scenario.settings.landscape
    return landscape.layout if landscape and landscape.layout != "islands" else None


def map_shape(result: Result) -> tuple[int, int]:
    landscape = result.scenario.settings.landscape
    if not landscape or landscape.layout != "grid":
        raise InputError('A map needs a landscape with layout = "grid". Use plot_patches.')
    return grid_shape(landscape, len(result["patch"]))


def one_species(comparison: Comparison, species: str | None) -> Comparison:
    """The comparison of the species named, which may be left out if there is no choice."""
    if species is not None:
        return species_comparison(comparison, species)
    if len(names := comparison.species or {}) > 1:
        raise InputError(
            f"This plot is of one species. Name it with species=. {suggest('', names)}"
        )
    return comparison


def species_position(result: Result, species: str) -> int:
    if species not in (known := names_of(result, "species")):
        remedy = suggest(species, known) if known else "The result has no [community]."
        raise InputError(f'The species to plot is "{species}". {remedy}')
    return known.index(species)


def trait_and_column(result: Result, trait: str | None) -> tuple[str, int]:
    names = result["trait"].tolist()
    trait = trait or (result.scenario.free_traits or names)[0]
    if trait not in names:
        raise InputError(f'The trait to plot is "{trait}". {suggest(trait, names)}')
    return trait, names.index(trait)


def mean_of_the_known(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """A mean that leaves out NaN, and is NaN, without a warning, where all are."""
    known = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(known, known, np.nan)


def thinned(result: Result, most: int) -> np.ndarray:
    """The positions of at most this many recorded years, evenly spaced."""
    return np.unique(np.linspace(0, len(result["year"]) - 1, most).astype(int))
