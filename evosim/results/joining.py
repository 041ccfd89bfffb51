"""Join the cases of a sweep along its axes, and take one out again.

Cases may differ in their years, replicates or traits. Each such dimension has the labels of all
of them, and a case is NaN where it has none.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from evosim.common.validation import is_number
from evosim.results.variables import DESCRIPTIONS, Variable, Variables, labels
from evosim.scenario.sweeps import value_text

# How to take a case out again: its variables' types and shapes, and its labels' positions.
Layout: TypeAlias = dict[str, Any]


def join(axes: Mapping[str, list[Any]], cases: Sequence[Variables | None]) -> Variables:
    """The cases' variables, with a leading dimension for each axis. A failed case is None."""
    done = [case for case in cases if case is not None]
    axes = {_dimension(axis): values for axis, values in axes.items()}
    joined = labels(**{axis: _axis_labels(values) for axis, values in axes.items()})
    first = {name: variable for case in reversed(done) for name, variable in case.items()}
    lengths: dict[str, int] = {}
    for name, (dimensions, _) in first.items():
        arrays = [case[name].values for case in done if name in case]
        if dimensions == (name,):
            pooled, is_text = np.concatenate(arrays), arrays[0].dtype.kind in "UO"
            distinct = list(dict.fromkeys(pooled)) if is_text else np.unique(pooled)
            joined |= labels(**{name: distinct})
            arrays = [joined[name].values]
        for axis, dimension in enumerate(dimensions):
            lengths[dimension] = max(lengths.get(dimension, 0), *(a.shape[axis] for a in arrays))

    places = [case and _places(joined, case) for case in cases]
    sweep_shape = tuple(map(len, axes.values()))
    for name in [name for name in first if name not in joined]:
        dimensions, example = first[name]
        shape = tuple(lengths[dimension] for dimension in dimensions)
        whole = all(case and name in case and case[name].values.shape == shape for case in cases)
        kind = example.dtype if whole or example.dtype.kind == "f" else np.dtype(float)
        values = np.full((len(cases), *shape), np.nan if kind.kind == "f" else 0, dtype=kind)
        for number, case in enumerate(cases):
            if case and name in case:
                index = _index(dimensions, case[name].values.shape, places[number] or {})
                values[number, ...][index] = case[name].values
        joined[name] = Variable((*axes, *dimensions), values.reshape(*sweep_shape, *shape))
    return joined


def layout(joined: Variables, case: Variables) -> Layout:
    """What `take` needs to recover this case from the joined variables."""
    return {
        "variables": {name: [one.values.dtype.str, one.values.shape] for name, one in case.items()},
        "places": _places(joined, case),
    }


def take(joined: Variables, case_layout: Layout, point: tuple[int, ...]) -> Variables:
    """The variables of the case at this `point` of the axes. They are views where they can be."""
    case = {}
    for name, (kind, shape) in case_layout["variables"].items():
        dimensions, values = joined[name]
        if dimensions != (name,):
            dimensions, values = dimensions[len(point) :], values[point]
        values = values[_index(dimensions, shape, case_layout["places"])]
        case[name] = Variable(dimensions, values.astype(kind, copy=False))
    return case


def _dimension(axis: str) -> str:
    """An axis's dimension: not a variable's name, and without the slashes of an HDF5 path."""
    return f"sweep.{axis}" if axis in DESCRIPTIONS else axis.replace("/", "_")


def _axis_labels(values: Sequence[Any]) -> list[Any]:
    numbers = all(is_number(value) and abs(value) < 2**63 for value in values)
    return list(values) if numbers else [value_text(value) for value in values]


def _places(joined: Variables, case: Variables) -> dict[str, list[int]]:
    """Where a case's labels lie among the joined ones, if they are not simply the first."""
    places = {}
    for name, (dimensions, values) in case.items():
        if dimensions == (name,) and not np.array_equal(joined[name].values[: len(values)], values):
            order = np.argsort(joined[name].values)
            places[name] = order[np.searchsorted(joined[name].values[order], values)].tolist()
    return places


def _index(dimensions: Sequence[str], shape: Sequence[int], places: Mapping[str, list[int]]) -> Any:
    if not places.keys() & set(dimensions):
        return tuple(slice(length) for length in shape)
    return np.ix_(*(places.get(name, range(n)) for name, n in zip(dimensions, shape, strict=True)))
