"""A population's yearly stage matrices."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.demography.cells import (
    LONG_LAYOUTS,
    WIDE_LAYOUTS,
    birth_cells,
    cell_name,
    distinct_names,
    names_no_stage,
    numbered,
    stage_names,
)
from evosim.tables.cells import loosely, quoted

# Products of a few such entries still fit a float.
LARGEST_ENTRY = 1e30


class DrawnYears(NamedTuple):
    """Random years. Year t has the entries `entries[order[t]]` in the model's `cells`."""

    entries: np.ndarray
    order: np.ndarray
    rates: np.ndarray | None = None  # Year by rate, for a model that has them.
    clipped: np.ndarray | None = None  # Year by cell: was a negative entry raised to 0?


class Matrices:
    """One matrix, a list of them, or a mapping from years to them; each an array or a frame.

    Entry [i, j] is what an individual of stage j gives to stage i a year later. `births` names the
    cells that are young; or `fertility` gives the part of each matrix that is. `weights` are the
    years' relative frequencies, in order or by name.
    """

    def __init__(
        self,
        matrices: Any,
        *,
        names: Sequence[object] | None = None,
        stages: Sequence[object] | None = None,
        births: Any = None,
        fertility: Any = None,
        weights: Sequence[float] | Mapping[Any, float] | None = None,
    ) -> None:
        given = _as_list(matrices)
        if names is None:
            names = list(matrices) if isinstance(matrices, Mapping) else numbered(len(given))
        self.names = distinct_names("names", names, len(given))
        order = None if stages is None else list(map(str, stages))
        self.values, labels = _stacked(given, self.names, order)
        self.stages = stage_names(labels if stages is None else stages, self.values.shape[1])
        for name, matrix in zip(self.names, self.values, strict=True):
            check_entries(matrix, f"Matrix {quoted(name)}", self.stages)
        self.weights = _year_frequencies(weights, self.names)
        self.fertility: np.ndarray | None = None
        if births is not None:
            filled = np.asarray(self.values.any(axis=0))
            self.fertility = self.values * birth_cells(births, self.stages, filled)
        elif fertility is not None:
            self.fertility = self._checked_fertility(fertility, labels or list(self.stages))
        # Around a year that counts, so that an entry which never changes is its own mean exactly.
        base = self.values[self.weights.argmax()]
        self.mean: np.ndarray = base + np.tensordot(self.weights, self.values - base, 1)
        self.cells = np.nonzero(self.values[self.weights > 0].any(axis=0))
        self.varies = bool((self.values[self.weights > 0] != base).any())
        self._entries = np.ascontiguousarray(self.values[:, self.cells[0], self.cells[1]])

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Matrices: {len(self)} year(s) of {len(self.stages)} stage(s)>"

    def draw(self, count: int, generator: np.random.Generator) -> DrawnYears:
        """Independent years, each one of the matrices, chosen by their weights."""
        return DrawnYears(self._entries, generator.choice(len(self), count, p=self.weights))

    def _checked_fertility(self, fertility: Any, stages: list[str]) -> np.ndarray:
        """`fertility` as one array, aligned with the matrices and no greater than they are."""
        if isinstance(fertility, Mapping):
            by_name = {str(name): part for name, part in fertility.items()}
            if set(by_name) != set(self.names):
                raise InputError(
                    f"fertility is for {shown(list(by_name))}, but the matrices are "
                    f"{shown(self.names)}. Name them alike."
                )
            fertility = [by_name[name] for name in self.names]
        parts = _as_list(fertility)
        part = _stacked(parts, numbered(len(parts)), stages)[0]
        if part.shape != self.values.shape:
            raise InputError(
                f"fertility has the shape {part.shape}, but the matrices have "
                f"{self.values.shape}. Give one matrix of young for each."
            )
        # Either may have been rounded.
        for year, row, column in np.argwhere(~((part >= 0) & (part <= self.values * 1.01 + 1e-4))):
            raise InputError(
                f"Matrix {quoted(self.names[year])}, {cell_name(row, column, self.stages)}: the "
                f"young are {part[year, row, column]:g}, of an entry of "
                f"{self.values[year, row, column]:g}. Make them from 0 to the whole entry."
            )
        return np.minimum(part, self.values)


def check_entries(
    matrix: np.ndarray, place: str, stages: Sequence[str] | None, lines: np.ndarray | None = None
) -> None:
    """Refuse a missing, negative or huge entry. `lines` are the entries' lines in a file."""
    for row, column in np.argwhere(~((matrix >= 0) & (matrix <= LARGEST_ENTRY))):
        value = matrix[row, column]
        line = f" (line {lines[row, column]})" if lines is not None and lines[row, column] else ""
        if np.isnan(value):
            fault = "is missing. Give every entry, with 0 where there is no transition"
        elif value < 0:
            fault = f"is {value:g}, which is negative. Make it 0 or more"
        else:
            fault = f"is {value:g}, which is too large. Correct it"
        raise InputError(f"{place}: the entry in {cell_name(row, column, stages)}{line} {fault}.")


def as_floats(given: Any) -> np.ndarray:
    """An array of floats. What is no such array gives a single NaN, whose shape fits nothing."""
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def is_square(array: np.ndarray) -> bool:
    return array.ndim == 2 and array.shape[0] == array.shape[1]


def _as_list(matrices: Any) -> list[Any]:
    if isinstance(matrices, Mapping):
        given = list(matrices.values())
    elif isinstance(matrices, list | tuple | np.ndarray) and np.iterable(matrices):
        first = np.asarray(matrices[0], dtype=object) if len(matrices) else np.empty((0, 0))
        is_one = first.ndim < 2 and not (first.ndim == 1 and np.iterable(next(iter(first), 0)))
        given = [matrices] if is_one else list(matrices)
    else:
        given = [matrices]
    if not given:
        raise InputError("There are no matrices. Give at least one.")
    return given


def _stacked(
    given: list[Any], names: Sequence[str], order: list[str] | None
) -> tuple[np.ndarray, list[str] | None]:
    """The matrices as one array, and the stages' names if frames have them.

    Frames are matched by name: to `order` if it has the same names, or else to the first frame.
    """
    arrays: list[np.ndarray] = []
    stages: list[str] | None = None
    for name, matrix in zip(names, given, strict=True):
        array = as_floats(matrix)
        if not (is_square(array) and array.size) or is_table(matrix):
            raise InputError(
                f"Matrix {quoted(name)} is no square array of numbers. Give as many rows as "
                "columns; for a file or a long table, use read_matrices."
            )
        if arrays and array.shape != arrays[0].shape:
            raise InputError(
                f"Matrix {quoted(name)} has {len(array)} stages, but matrix {quoted(names[0])} has "
                f"{len(arrays[0])}. Give every matrix the same size."
            )
        if hasattr(matrix, "columns"):
            array, own = _aligned(matrix, array, name)
            if own and not stages:
                stages = order if order and sorted(order) == sorted(own) else own
            if own and stages:
                if sorted(own) != sorted(stages):
                    raise InputError(
                        f"Matrix {quoted(name)} has the stages {shown(own)}, but an earlier one "
                        f"has {shown(stages)}. Name them alike."
                    )
                places = [own.index(stage) for stage in stages]
                array = array[np.ix_(places, places)]
        arrays.append(array)
    return np.array(arrays), stages


def _aligned(frame: Any, array: np.ndarray, name: str) -> tuple[np.ndarray, list[str] | None]:
    """The array with its rows in the order of its columns; and the stages' names, if any."""
    rows, columns = (list(map(str, side)) for side in (frame.index, frame.columns))
    unnamed = list(map(str, range(len(array))))
    for names in (rows, columns):
        distinct_names(f"Matrix {quoted(name)}", names, len(names))
    keys = (rows, columns)
    if set(rows) != set(columns):
        keys = ([*map(loosely, rows)], [*map(loosely, columns)])
    if len(set(keys[0])) == len(array) and set(keys[0]) == set(keys[1]):
        array = array[[keys[0].index(key) for key in keys[1]]]
    elif columns == unnamed and frame.index.dtype.kind not in "iu":
        return array, rows
    elif frame.index.dtype.kind not in "iu" and set(keys[0]) & set(keys[1]):
        raise InputError(
            f"Matrix {quoted(name)} has the rows {shown(rows)}, but the columns {shown(columns)}. "
            "Name them alike."
        )
    return array, None if columns == unnamed else columns


def is_table(given: Any) -> bool:
    """Whether a frame's rows are entries, years, individuals or ages. It may be square too."""
    if not hasattr(given, "columns"):
        return False
    rows, columns = ({loosely(str(x)) for x in side} for side in (given.index, given.columns))
    has_layout = any(columns.issuperset(map(loosely, x)) for x in LONG_LAYOUTS + WIDE_LAYOUTS)
    return rows != columns and (has_layout or any(map(names_no_stage, columns)))


def _year_frequencies(weights: Any, names: Sequence[str]) -> np.ndarray:
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if hasattr(weights, "items"):
        by_name = {str(name): weight for name, weight in weights.items()}
        for name in by_name.keys() - set(names):
            raise InputError(
                f"weights names {quoted(name)}, which is no year. {suggest(name, names)}"
            )
        for name in (name for name in names if name not in by_name):
            raise InputError(f"weights leaves out {quoted(name)}. Give every year a weight.")
        weights = [by_name[name] for name in names]
    shares = as_floats(weights)
    is_valid = shares.shape == (len(names),) and ((shares >= 0) & (shares < LARGEST_ENTRY)).all()
    if not is_valid or not shares.any():
        raise InputError(
            f"weights is {shown(weights)}. Give {len(names)} numbers of 0 or more, one for each "
            "year, and not all 0."
        )
    return shares / shares.sum()
