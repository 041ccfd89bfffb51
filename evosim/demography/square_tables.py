"""Tell a matrix from a table that is square by chance, and from a matrix that is transposed."""

import re

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.demography.cells import MOST_SURVIVAL, names_no_stage
from evosim.tables.cells import quoted
from evosim.tables.grids import Grid
from evosim.tables.sheets import Sheet

_FROM_IN_CORNER = re.compile(r'"?(from(?![a-z])[^,;|\t"]{0,20})', re.IGNORECASE)
_YEAR = re.compile(r"(?:1[89]|2[01])\d\d\b")


def check_grid(sheet: Sheet, grid: Grid, *, has_births: bool) -> None:
    """Refuse a grid that may as well be a life table, a table of years, or a table of counts."""
    sign = _sign_in_names(sheet, grid) or _sign_in_columns(grid.values)
    # Young seldom enter every stage, and nothing else passes 1.
    if len(grid.values) > 2 and (grid.values > MOST_SURVIVAL).any(axis=1).all() and not has_births:
        sign = sign or "every row has numbers above 1, as counts or measurements do"
    if sign:
        raise InputError(
            f"{sheet.name} is square, but {sign}. If it is a projection matrix, add --grid. If it "
            "is a life table or holds yearly rates, it is not: give its matrix, or give the rates "
            "with --rates and --structure."
        )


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


def _sign_in_names(sheet: Sheet, grid: Grid) -> str:
    if not grid.names:
        return ""
    if all(map(_YEAR.match, grid.names)):
        return f"it names years, such as {quoted(grid.names[0])}, and no stages"
    above, first = _line_above(sheet, grid), sheet.rows[grid.lines[0] - 1].text
    if grid.names[0] in above and grid.names[0] in first:  # Rows and columns are named alike.
        return ""
    # Ages that count up beside the grid were taken for its rows' numbers.
    has_own_ages = grid.names[0] in above and not any(re.search(r"\d", x) for x in grid.names)
    corner = re.findall(r"\w+", above)[:1] if has_own_ages else []
    for name in filter(names_no_stage, [*grid.names, *corner]):
        return f"{quoted(name)} names a measurement or a time, and no stage"
    return ""


def _sign_in_columns(values: np.ndarray) -> str:
    for number, column in enumerate(values.T, 1):
        steps = np.diff(column)
        if len(column) < 2 or (column % 1 != 0).any():
            continue
        is_ordered = (steps > 0).all() or (steps < 0).all()
        if is_ordered and all(_YEAR.fullmatch(f"{x:g}") for x in column):
            return f"column {number} holds years ({column[0]:g} to {column[-1]:g})"
        # 0 and 1 may be a stage that always moves on, but 2 cannot be survival.
        if (steps > 0).all() and column[-1] > 1 and len(column) > 2:
            return f"column {number} may hold ages ({column[0]:g} to {column[-1]:g})"
    return ""
