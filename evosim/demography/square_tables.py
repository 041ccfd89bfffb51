"""Tell a matrix from a table that is square by chance, and from a matrix that is transposed."""

import re

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.demography.cells import MOST_SURVIVAL, mentions_a_rate, names_no_stage
from evosim.tables.cells import quoted
from evosim.tables.grids import Grid
from evosim.tables.sheets import Sheet

_FROM_IN_CORNER = re.compile(r'"?(from(?![a-z])[^,;|\t"]{0,20})', re.IGNORECASE)
_YEAR = re.compile(r"(?:1[89]|2[01])\d\d\b")
_BOTH_READINGS = (
    "If it is a projection matrix, add --grid. If it is a life table or holds yearly rates, it is "
    "not: give its matrix, or give the rates with --rates and --structure."
)


def check_grid(sheet: Sheet, grid: Grid, *, has_births: bool) -> None:
    """Refuse a grid that may as well be a life table, a table of years, or a table of counts.

    A sign that some real matrices show too gets only a warning.
    """
    sign = _sign_in_names(sheet, grid) or _sign_in_columns(grid.values)
    # Young seldom enter every stage, and nothing else passes 1.
    if len(grid.values) > 2 and (grid.values > MOST_SURVIVAL).any(axis=1).all() and not has_births:
        sign = sign or "every row has numbers above 1, as counts or measurements do"
    if sign:
        raise InputError(f"{sheet.name} is square, but {sign}. {_BOTH_READINGS}")
    if not _is_named_on_both_sides(sheet, grid) and (doubt := _doubt(grid)):
        warn(f"{sheet.name} was read as a matrix, but may be none: {doubt}. {_BOTH_READINGS}")


def check_direction(sheet: Sheet, grid: Grid) -> None:
    """Warn of a grid that may be transposed, as Markov chains are. λ would not show it."""
    if corner := _FROM_IN_CORNER.match(_line_above(sheet, grid)):
        warn(
            f"{sheet.name} has {quoted(corner[1].strip())} in its corner, but each column was "
            'taken for the stage that is left. If the rows are "from", transpose the grid; if '
            'not, write "to/from" there.'
        )


def _line_above(sheet: Sheet, grid: Grid) -> str:
    above = [row for row in sheet.filled_rows if row.line < grid.lines[0]]
    return "\t".join(above[-1].cells) if above else ""


def _is_named_on_both_sides(sheet: Sheet, grid: Grid) -> bool:
    lines = _line_above(sheet, grid), sheet.rows[grid.lines[0] - 1].text
    return any(all(name in line for line in lines) for name in (grid.names or [])[:1])


def _doubt(grid: Grid) -> str:
    for name in filter(mentions_a_rate, grid.names or []):
        return f"{quoted(name)} seems to name a rate, and no stage"
    if len(grid.values) > 2 and (grid.values > 0).all():
        return "it has no 0, as if every stage led to every other"
    return ""


def _sign_in_names(sheet: Sheet, grid: Grid) -> str:
    if not grid.names:
        return ""
    if all(map(_YEAR.match, grid.names)):
        return f"it names years, such as {quoted(grid.names[0])}, and no stages"
    if _is_named_on_both_sides(sheet, grid):
        return ""
    above = _line_above(sheet, grid)
    # Ages that count up beside the grid were taken for its rows' numbers.
    has_own_ages = grid.names[0] in above and not any(re.search(r"\d", x) for x in grid.names)
    corner = re.findall(r"\w+", above)[:1] if has_own_ages else []
    for name in filter(names_no_stage, [*grid.names, *corner]):
        return f"{quoted(name)} names a measurement or a time, and no stage"
    return ""


def _sign_in_columns(values: np.ndarray) -> str:
    for number, column in enumerate(values.T, 1):
        steps = np.diff(column)
        if len(column) < 2:
            continue
        is_ordered = (steps > 0).all() or (steps < 0).all()
        if is_ordered and all(_YEAR.fullmatch(f"{x:g}") for x in column):
            return f"column {number} holds years ({column[0]:g} to {column[-1]:g})"
        # 0 and 1 may be a stage that always moves on, but 2 cannot be survival.
        rises = (steps > 0).all() and column[-1] > 1 and len(column) > 2
        # Young may rise down a column too, but not so regularly, and not from the first stage.
        if rises and (number == 1 or (column % 1 == 0).all() or np.allclose(steps, steps[0])):
            return f"column {number} may hold ages ({column[0]:g} to {column[-1]:g})"
    return ""
