"""Tables with a whole matrix in one cell, as COMPADRE and COMADRE export them."""

import math
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from evosim.common.errors import InputError, held_warnings, warn
from evosim.tables.cells import is_missing, listed, loosely, quoted, readings
from evosim.tables.layout import find_header
from evosim.tables.sheets import MOST_TITLE_LINES, Sheet, TableRow
from evosim.tables.sites_and_years import Where, YearRows, choose_rows
from evosim.tables.table import Table, find_table

# A bracket and then four numbers, the fewest that make a matrix of two stages. Between them a
# bracket closes only for the next row's to open, unlike the [1,] that R prints beside a grid.
_ENTRY = r"(?:-?[\d.][\d.eE+-]*|NA)"
_MATRIX = re.compile(rf"\[[\s\[]*(?:{_ENTRY}(?:[\s,;]+|[\s,]*\][\s,;]*\[\s*)){{3}}{_ENTRY}")
_ROW_END = re.compile(r";|\][\s,]*\[")
_STAGE_COLUMNS = ("MatrixClassAuthor", "classnames", "stages")
_COMPOSITE = "MatrixComposite"


def find_matrix_cells(sheet: Sheet, decimal: str | None) -> Table | None:
    """The sheet's table, if it has a column of matrices."""
    if not _MATRIX.search(" ".join(row.text for row in sheet.filled_rows[:MOST_TITLE_LINES])):
        return None
    names = ("matA", "mat_A", "matrix_A", "A", "matU", "matrix", "year")
    table = find_table(sheet, [[name] for name in names], decimal=decimal)
    if table is None and _has_header(sheet):
        table = find_table(sheet, [[]], decimal=decimal)
    return table if table and matrix_columns(table) else None


def _has_header(sheet: Sheet) -> bool:
    try:
        find_header(sheet, [])
    except InputError:
        return False
    return True


def _find(table: Table, *names: str) -> int | None:
    """The first of these columns, also if R's janitor has made matrix_start_year of its name."""
    present = {loosely(name).replace(" ", ""): i for i, name in enumerate(table.columns)}
    return next((present[name.lower()] for name in names if name.lower() in present), None)


def matrix_columns(table: Table) -> list[int]:
    columns = table.other_columns([])
    return [i for i in columns if any(_MATRIX.match(row.cell(i)) for row in table.rows)]


def matrices_in(table: Table, row: TableRow, columns: Mapping[str, int]) -> dict[str, np.ndarray]:
    """A row's matrices, by the keys of `columns`. All but the first may be missing, as NaN."""
    first = next(iter(columns.values()))
    given = [i for i in columns.values() if i == first or not is_missing(row.cell(i))]
    found = {i: _matrix_in(table, row, i) for i in given}
    if len({len(matrix) for matrix in found.values()}) > 1:
        names = listed([table.columns[i] for i in found])
        raise InputError(f"{table.name}, line {row.line}: {names} differ in size. Correct one.")
    return {key: found.get(i, found[first] * np.nan) for key, i in columns.items()}


def _matrix_in(table: Table, row: TableRow, column: int) -> np.ndarray:
    """The matrix [1 2; 3 4], [[1, 2], [3, 4]] or, row by row, [1 2 3 4]. NA gives NaN."""
    text, place = row.cell(column), table.place(row, column)
    if not (text.startswith("[") and text.endswith("]")):
        raise InputError(
            f"{place}: {quoted(text)} is no matrix. Write one as [0 2.5; 0.3 0.6], in quotes if it "
            "holds the table's delimiter; or leave the row out with --where."
        )
    lines = [line.replace(",", " ").split() for line in _ROW_END.split(text.strip("[]; "))]
    words = [word for line in lines for word in line]
    for word in (word for word in words if not (is_missing(word) or "." in readings(word))):
        raise InputError(f"{place}: {quoted(word)} is not a number. Correct it.")
    size = math.isqrt(len(words))
    lengths = list(map(len, lines))
    # Commas that part entries have a space after them, or no spaces among them.
    has_decimal_commas = re.search(r"\d,\d", text) and re.search(r"\d \d", text)
    if not words or has_decimal_commas or lengths not in ([size**2], [size] * size):
        raise InputError(
            f"{place}: {quoted(text)} is no square matrix. Give as many rows as columns, with "
            "decimal points, as in [0 2.5; 0.3 0.6]."
        )
    return np.reshape([readings(word).get(".", np.nan) for word in words], (size, size))


def stages_in(table: Table, row: TableRow, size: int) -> list[str] | None:
    """The stages' names from a cell such as [seed||plant], if there is one for each."""
    column = _find(table, *_STAGE_COLUMNS)
    cell = "" if column is None else row.cell(column)
    names = [name.strip() for name in cell.strip("[]").split("||")]
    return names if len(set(names)) == len(names) == size and all(names) else None


def year_column(table: Table) -> str | None:
    column = _find(table, "MatrixStartYear")
    return None if column is None else table.columns[column]


def single_years(table: Table, where: Where) -> Where:
    """`where`, narrowed to the matrices of single years if the table says which those are.

    Several species are refused, since COMPADRE's names for their columns are its own.
    """
    with held_warnings():  # The reader will give them.
        rows = choose_rows(table, where)
    if (species := _find(table, "SpeciesAuthor", "SpeciesAccepted")) is not None:
        names = list(dict.fromkeys(row.cell(species) for row in rows))
        if len(names) > 1:
            raise InputError(
                f"{table.name} holds several species or studies: {listed(names)}. Choose one, as "
                f'in --where "{table.columns[species]}={names[0]}".'
            )
    if (column := _find(table, _COMPOSITE)) is None or len(rows) == 1:
        return where
    kinds = Counter(row.cell(column) for row in rows)
    others = [kind for kind in kinds if loosely(kind) in ("mean", "pooled", "seasonal")]
    if len(others) == len(kinds):
        raise InputError(
            f"{table.name} has no matrix of a single year: {_COMPOSITE} is {listed(others)}. "
            "Choose one row with --where; multiply seasons into years first."
        )
    if not others:
        return where
    warn(
        f"{table.name}: left out {sum(kinds[kind] for kind in others)} row(s) whose {_COMPOSITE} "
        f"is {listed(others)}, which are no single years. To analyse one, choose it with --where."
    )
    return {**where, table.columns[column]: [kind for kind in kinds if kind not in others]}


def warn_of_time_step(years: YearRows) -> None:
    table = years.table
    if (column := _find(table, "ProjectionInterval", "AnnualPeriodicity")) is not None:
        steps = {x for x in table.values(column, years.rows).tolist() if not math.isnan(x)}
        if steps - {1}:
            warn(
                f'{table.name}: "{table.columns[column]}" is '
                f"{listed([f'{x:g}' for x in sorted(steps)])}, not 1. Growth and ages are in the "
                "matrices' own steps, and not in years."
            )
