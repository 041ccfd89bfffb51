"""A sweep's cases as the cells of a map: two axes span it, and any others are held."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, product, takewhile
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator

from evosim.common.digits import brief
from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number, shown
from evosim.results.answers import Answers
from evosim.scenario.overrides import dotted, plain
from evosim.scenario.sweeps import CASE, value_key, value_text
from evosim.views.style import literal

_MOST_NUMBERS, _MOST_NAMES, _LONGEST_NAME, _MOST_RULED = 11, 16, 25, 25
# The letters that fit side by side under a map.
_LETTERS_UNDER_MAP = 42


class MapAxis:
    """An axis of a sweep whose values all get cells of one size, however they are spaced.

    Numbers are sorted and stay the plot's coordinates, so that a user can draw over the map. Any
    other values are at 0, 1, 2 and so on.
    """

    def __init__(self, key: str, values: Sequence[Any]) -> None:
        self.key = key
        numbers = {float(one) for one in values if is_number(one) and math.isfinite(one)}
        self.numeric = len(numbers) == len(values) > 1
        self.values = sorted(values) if self.numeric else list(values)
        self.centres = np.array(self.values if self.numeric else range(len(values)), float)
        # Between the plot's coordinates and places, which count cells from the first one's centre.
        self.places = _broken_line(self.centres, np.arange(len(values)))
        self.coordinates = _broken_line(np.arange(len(values)), self.centres)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def edges(self) -> np.ndarray:
        return self.coordinates(np.arange(len(self) + 1) - 0.5)

    @property
    def ticks(self) -> dict[float, str]:
        step = math.ceil(len(self) / (_MOST_NUMBERS if self.numeric else _MOST_NAMES))
        if self.numeric:
            gaps = [math.inf, *(high - low for low, high in pairwise(self.values)), math.inf]
            near = zip(self.values, pairwise(gaps), strict=True)
            names = [brief(value, min(beside), digits=3) for value, beside in near]
        else:
            names = list(map(literal, _shortened(_distinguished(self.values))))
        return dict(zip(self.centres[::step], names[::step], strict=True))


def _broken_line(knots: np.ndarray, values: np.ndarray) -> Callable[[Any], np.ndarray]:
    """Linear interpolation, which goes on straight beyond the first and the last knot."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(knots, values, k=1) if len(knots) > 1 else np.asarray


def _distinguished(values: Sequence[Any]) -> list[str]:
    """Values as text. Tables, such as distributions, are named by the keys in which they differ."""
    if len(values) < 2 or not all(isinstance(one, Mapping) for one in values):
        return list(map(value_text, values))
    tables = [dict(dotted(one)) for one in values]
    return [
        ", ".join(
            f"{key.removeprefix('parameters.')} {value_text(item)}"
            for key, item in table.items()
            if any(other.get(key) != item for other in tables)
        )
        for table in tables
    ]


def _shortened(names: list[str]) -> list[str]:
    """Names of which the long ones lose their middle, or else the words that all have in common."""
    half = _LONGEST_NAME // 2
    words = [re.findall(r"[\d.]+|[^\W\d_]+|.", name) for name in names]
    start, end = _letters_in_common(words), _letters_in_common([own[::-1] for own in words])
    ends = [f"{name[:half]}…{name[-half:]}" for name in names]
    middles = [
        "…" * (start > 0) + name[start : len(name) - end] + "…" * (end > 0) for name in names
    ]
    for cut in (ends, middles):
        pairs = zip(names, cut, strict=True)
        short = [name if len(name) <= _LONGEST_NAME else own for name, own in pairs]
        if len(set(short)) == len(names):
            return short
    return names


def _letters_in_common(words: list[list[str]]) -> int:
    """The length of the words with which all the lists begin."""
    alike = takewhile(lambda place: len(set(place)) == 1, zip(*words, strict=False))
    return sum(len(place[0]) for place in alike)


def values_by_axis(answers: Answers) -> dict[str, list[Any]]:
    points = [case.parameters for case in answers.cases]
    return {
        key: list({value_key(point[key]): point[key] for point in points}.values())
        for key in points[0]
    }


class Grid(NamedTuple):
    """The cases that one map shows."""

    x: MapAxis
    y: MapAxis
    # The value of each other axis that has several.
    held: dict[str, Any]
    # Each cell's prediction or comparison, or None. Row by row, from the bottom.
    findings: list[Any]

    def frame(self, ax: Axes) -> None:
        """Scale, label and bound the plot's axes."""
        ax.set_xscale("function", functions=(self.x.places, self.x.coordinates))
        ax.set_yscale("function", functions=(self.y.places, self.y.coordinates))
        # Lines between the cells, if they are few, tell a cell from a strip within one.
        ruled = max(len(self.x), len(self.y)) <= _MOST_RULED
        for axis, own in ((ax.xaxis, self.x), (ax.yaxis, self.y)):
            axis.set_major_locator(FixedLocator(list(own.ticks)))
            axis.set_major_formatter(FixedFormatter(list(own.ticks.values())))
            axis.set_minor_locator(FixedLocator(own.edges[1:-1].tolist() if ruled else []))
            axis.set_tick_params(which="minor", length=0)
            axis.grid(which="minor", color="white", linewidth=0.8)
            axis.set_label_text(literal(own.key))
        ax.set(xlim=self.x.edges[[0, -1]], ylim=self.y.edges[[0, -1]])
        if self.tilted_letters:
            for text in ax.get_xticklabels():
                text.set(rotation=45, ha="right", rotation_mode="anchor")

    @property
    def tilted_letters(self) -> int:
        """The length of the longest label along x, or 0 if they all fit side by side."""
        lengths = list(map(len, self.x.ticks.values()))
        return max(lengths) if (max(lengths) + 1) * len(lengths) > _LETTERS_UNDER_MAP else 0


def grids(
    answers: Answers,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> list[Grid]:
    """A grid for each combination of the axes other than `x` and `y` that `at` leaves open.

    By default `x` and `y` are the two keys with most values, in the sweep's order.
    """
    values, at = values_by_axis(answers), plain(at or {})
    if len(values) < 2:
        raise InputError(
            f"A phase diagram needs a sweep with two axes, but this has {len(values) or 'none'}. "
            "Give [sweep] two keys."
        )
    named = [key for key in (x, y, *at) if key is not None]
    for key in named:
        if key not in values:
            raise InputError(f"The sweep has no axis {shown(key)}. {suggest(key, values)}")
        if named.count(key) > 1:
            raise InputError(f'The axis "{key}" is given twice among x, y and at. Give it once.')
    for key, value in at.items():
        if value_key(value) not in map(value_key, values[key]):
            known = suggest("", map(value_text, values[key]))
            raise InputError(f"The sweep has no case with {key} = {shown(value)}. {known}")
    unnamed, wanted = [key for key in values if key not in named], [x, y].count(None)
    if len(unnamed) < wanted:
        raise InputError(f"at holds {', '.join(at)}, which leaves no two axes to map. Hold fewer.")
    ranked = sorted(unnamed, key=lambda key: (len(values[key]) < 2, key == CASE, -len(values[key])))
    chosen = iter(key for key in unnamed if key in ranked[:wanted])
    across, up = (MapAxis(key, values[key]) for key in (x or next(chosen), y or next(chosen)))

    others = {
        key: [at[key]] if key in at else own
        for key, own in values.items()
        if key not in (across.key, up.key) and own[1:]
    }
    keys = [*others, up.key, across.key]
    found = {value_key([point[key] for key in keys]): one for point, one, _ in answers.cases}
    return [
        Grid(
            across,
            up,
            dict(zip(others, held, strict=True)),
            [found.get(value_key([*held, *point])) for point in product(up.values, across.values)],
        )
        for held in product(*others.values())
    ]
