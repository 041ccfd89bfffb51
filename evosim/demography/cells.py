"""The cells of a stage matrix: what they are called, and which hold young and which survival."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.common.validation import shown
from evosim.demography.eigen import reachable
from evosim.tables.cells import listed, loosely, quoted

MOST_STAGES = 100

# The columns by which a table names cells: with a row for each cell, or with a column for each.
LONG_LAYOUTS = (
    ("row", "col"),
    ("row", "column"),
    ("to_stage", "from_stage"),
    ("to", "from"),
    ("i", "j"),
)
WIDE_LAYOUTS = (("a11",), ("a1_1",), ("a1.1",), ("a0101",), ("a12", "a21"))
# Published matrices have as few as two decimals.
MOST_SURVIVAL = 1.01 + 1e-12

_BLOCK = re.compile(r"\s*(\d{1,9})(?:[-:](\d{1,9}))?\s*,\s*(\d{1,9})(?:[-:](\d{1,9}))?\s*")
# The words for the columns of a life table, of yearly rates, of a census and of COMPADRE.
_RATE = r"[lmpqdnsbf]x|lxmx|surv(?:ival|ivorship)?|mort(?:ality)?|fec(?:undity)?|fertility|fate"
_MEASURE = re.compile(rf"{_RATE}|ages?|years?|yrs?|(?:age|year)(?:class|group)|mat(?:rix)?[au]")
# These add nothing that would tell one stage from another, as "first" or "2" would.
_FILLER = re.compile(
    r"class|group|x|in|of|at|mid(?:point)?|months?|weeks?|days?|rate|births|annual|census|mean"
)
_NOT_GIVEN = "R0, generation time, life expectancy and age at first reproduction are not given"
_NAME_THEM = "name the cells that are young with --births ROWS,COLUMNS, as in --births 1:2,3:6"


def numbered(count: int) -> list[str]:
    return [str(i + 1) for i in range(count)]


def cell_name(row: int, column: int, stages: Sequence[str] | None = None) -> str:
    is_named = stages and list(stages) != numbered(len(stages))
    between = f" (from {stages[column]} to {stages[row]})" if stages and is_named else ""
    return f"row {row + 1}, column {column + 1}{between}"


def names_no_stage(column: str) -> bool:
    """Whether a column's name, such as `age` or `lx`, shows that its table is no matrix."""
    words = _words(column)
    telling = [word for word in words if not _FILLER.fullmatch(word)]
    is_measure = bool(telling) and all(map(_MEASURE.fullmatch, telling))
    return is_measure or _MEASURE.fullmatch("".join(words)) is not None


def mentions_a_rate(column: str) -> bool:
    """Whether a column's name, such as `adult_survival`, is likelier a rate's than a stage's."""
    return any(re.fullmatch(rf"(?:{_RATE})\d*", word) for word in _words(column))


def _words(column: str) -> list[str]:
    """The words of a name, without a unit in brackets. The (x) of l(x) is no unit."""
    return re.findall(r"\w+", re.sub(r"\((?!x\)).*\)", "", loosely(column)))


def stage_list(stages: Sequence[str], chosen: np.ndarray) -> str:
    names = [stages[i] for i in chosen]
    return f"stage{'s' * (len(names) > 1)} {listed(names)}"


def stage_names(stages: Sequence[object] | None, count: int) -> tuple[str, ...]:
    if count > MOST_STAGES:
        raise InputError(f"There are {count} stages; the limit is {MOST_STAGES}. Merge some.")
    return distinct_names("stages", numbered(count) if stages is None else stages, count)


def distinct_names(what: str, given: Sequence[object], count: int) -> tuple[str, ...]:
    names = tuple(map(str, given))
    if len(names) != count:
        raise InputError(f"{what} has {len(names)} names, but {count} are needed. Give {count}.")
    if len(set(names)) < count:
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{what} has {quoted(twice)} twice. Give each a name of its own.")
    return names


def birth_cells(births: Any, stages: Sequence[str], filled: np.ndarray) -> np.ndarray:
    """The mask of the cells that are young. `filled` says which cells hold anything.

    `births` is a mask, or (row, column) pairs and text such as "1:2,3:6", counted from 1.
    """
    size = len(stages)
    if np.asarray(births, dtype=object).shape == (size, size) and np.asarray(births).dtype == bool:
        return np.array(births)
    mask = np.zeros((size, size), dtype=bool)
    for block in births if isinstance(births, list | tuple | np.ndarray) else [births]:
        if isinstance(block, int):
            raise InputError(
                f"births is {shown(births)}. Give each cell brackets of its own, as in "
                f"[[1, {size}]]."
            )
        is_pair = isinstance(block, list | tuple | np.ndarray)
        found = _BLOCK.fullmatch(",".join(map(str, block)) if is_pair else str(block))
        top, bottom, left, right = (
            (int(found[i] or found[i - 1]) for i in (1, 2, 3, 4)) if found else (0, 0, 0, 0)
        )
        if not (1 <= top <= bottom <= size and 1 <= left <= right <= size):
            raise InputError(
                f"births has {shown(block)}. Give rows and then columns, from 1 to {size}, as in "
                f'"1,{size}" or "1,1:{size}".'
            )
        mask[top - 1 : bottom, left - 1 : right] = True
        if not filled[top - 1 : bottom, left - 1 : right].any():
            warn(
                f"births has {shown(block)}, where the matrix is always 0, as in "
                f"{cell_name(top - 1, left - 1, stages)}. Give the young's row first, and then "
                "their parents' column."
            )
    return mask


def usual_births(size: int) -> np.ndarray:
    """The cells that are young unless a user says otherwise: row 1, from column 2 on."""
    mask = np.zeros((size, size), dtype=bool)
    mask[0, 1:] = True
    return mask


def has_leslie_corner(mean: np.ndarray) -> bool:
    """Whether the corner of a Leslie matrix is filled: it may be young, or a seed bank."""
    by_age = np.eye(len(mean), k=-1, dtype=bool)
    by_age[0] = by_age[-1, -1] = True
    return bool(mean[0, 0] > 0 and not mean[~by_age].any())


def doubt_about_usual_births(mean: np.ndarray, stages: Sequence[str]) -> str:
    """A complaint if some cell may be young or survival, so that `usual_births` is a guess."""
    # A move back to a stage after the first may be shrinkage, or young that skip the first.
    doubtful = np.triu(mean > 0, 1)
    doubtful[0] = False
    if mean[0, 0] > 0:
        # Survivors may return to a stage in which they can stay, unless that is too many for them.
        doubtful[0] = (mean[0] > 0) & (mean.sum(axis=0) <= MOST_SURVIVAL)
        doubtful[0, 0] = has_leslie_corner(mean) or mean[0, 1] > 0
    reach = reachable(mean)
    doubtful &= reach[:, 0] | reach.T  # No newborn ever comes to the other cells.
    if not doubtful.any():
        return ""
    certain = usual_births(len(mean)) & (mean > 0) & ~doubtful
    cells = [f"{cell_name(i, j, stages)} is {mean[i, j]:.4g}" for i, j in np.argwhere(doubtful)]
    more = f" (and {len(cells) - 2} more cells)" if len(cells) > 2 else ""
    without = f", and {_births_flags(certain)} for survival" if certain.any() else ""
    return (
        f"In the mean matrix {' and '.join(cells[:2])}{more}, which may be young or survival. "
        f"{_NOT_GIVEN} until the young are named: {_births_flags(certain | doubtful)} takes "
        f"{'them' if cells[1:] else 'it'} for young{without}."
    )


def _births_flags(mask: np.ndarray) -> str:
    """The options that name these cells, with one for each run of them in a row."""
    flags = []
    for row, cells in enumerate(mask, 1):
        edges = np.flatnonzero(np.diff(cells, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2):
            flags.append(f"--births {row},{start + 1}" + (f":{end}" if end > start + 1 else ""))
    return " ".join(flags[:6]) + " ..." * (len(flags) > 6)


def excess_survival(
    survival: np.ndarray, names: Sequence[str], stages: Sequence[str], *, assumed: bool
) -> str:
    """A complaint about the worst column that sums to more than 1, if any does."""
    sums = survival.sum(axis=1)
    count = int((sums > MOST_SURVIVAL).sum())
    if not count:
        return ""
    year, column = np.unravel_index(sums.argmax(), sums.shape)
    rows = np.flatnonzero(survival[year, :, column])
    terms = listed([f"{survival[year, row, column]:.4g} in row {row + 1}" for row in rows], 8)
    largest = cell_name(int(survival[year, :, column].argmax()), int(column), stages)
    others = f" {count - 1} other column(s) pass 1 too." if count > 1 else ""
    start = (
        f"In {names[year]}, survival from stage {stages[column]} (column {column + 1}) sums to "
        f"{sums[year, column]:.4g}: {terms}.{others}"
    )
    if assumed:
        return (
            f"{start} Only the first row was taken for young, which cannot be right. "
            f"{_NOT_GIVEN}. Correct the entries or, if young enter other stages, {_NAME_THEM}."
        )
    return (
        f"{start} No more than all can survive. Check the entries, such as {largest}, and births."
    )
