"""Rows and numbers from tables, as people and spreadsheets save them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from numbers import Real

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import shown
from evosim.tables.cells import (
    DECIMAL_MARKS,
    decimal_marks,
    is_missing,
    is_number,
    is_spreadsheet_error,
    loosely,
    quoted,
    readings,
    trim,
    undecorated,
)
from evosim.tables.layout import Header, Row, find_column, find_header, split_rows
from evosim.tables.rows import data_rows, doubtful_rows
from evosim.tables.sheets import File, Sheet, read_sheets
from evosim.tables.workbooks import UNCALCULATED

_MISSING_VALUE_CODES = (-999, -999.9, -9999, -99999)
_STATE_THE_MARK = (
    'Add decimal = "," or decimal = "." beside file in the scenario (in a command, --decimal)'
)


def read_table(
    content: bytes,
    *,
    name: str,
    columns: Sequence[str],
    decimal: str | None = None,
    sheet: str | None = None,
) -> "Table":
    """Read a table that has `columns`. Without `decimal`, the file must show its decimal mark."""
    sheets = read_sheets(File(name, content), place=name)
    if sheet is not None:
        sheets = [_named_sheet(sheets, sheet, name)]
    fitting = [one for one in sheets if one.mentions(columns)]
    if len(fitting) > 1:
        raise InputError(
            f"{name} has {', '.join(columns)} in several sheets: "
            f"{', '.join(one.title for one in fitting)}. "
            f'Choose one, as in sheet = "{fitting[0].title}".'
        )
    return sheet_table((fitting or sheets)[0], columns=columns, decimal=decimal)


def _named_sheet(sheets: list[Sheet], tab: str, name: str) -> Sheet:
    tabs = {one.tab: one for one in sheets if one.tab}
    if not tabs:
        raise InputError(f"sheet is {quoted(tab)}, but {name} has no sheets. Leave it out.")
    if tab not in tabs:
        raise InputError(
            f"{name} has no visible sheet {quoted(tab)} with data. {suggest(tab, tabs)}"
        )
    return tabs[tab]


def find_table(
    sheet: Sheet, layouts: Iterable[Sequence[str]], *, decimal: str | None = None
) -> "Table | None":
    """The sheet's table, if it has all the columns of one of the `layouts`."""
    for columns in filter(sheet.mentions, layouts):
        header = find_header(sheet.lines, name=sheet.name, columns=columns)
        if set(map(loosely, columns)) <= set(map(loosely, header.names)):
            return sheet_table(sheet, columns=columns, decimal=decimal)
    return None


def sheet_table(sheet: Sheet, *, columns: Sequence[str], decimal: str | None = None) -> "Table":
    lines, name = sheet.lines, sheet.name
    header = find_header(lines, name=name, columns=columns)
    for column in columns:
        find_column(header, column, name=name)
    rows = data_rows(split_rows(lines, header, name=name), header, name=name, columns=columns)
    return Table(name, header, rows, decimal)


class Table:
    """Cells stay text until they are asked for, so faults in unused ones do no harm."""

    def __init__(self, name: str, header: Header, rows: list[Row], decimal: str | None) -> None:
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f'decimal is "{decimal}" for {name}. Use "," or ".".')
        self.name = name
        self.columns = header.names[: header.width]
        self._header = header
        self._rows = rows
        self._decimal = decimal

    def __len__(self) -> int:
        return len(self._rows)

    def index(self, column: str) -> int:
        return find_column(self._header, column, name=self.name)

    def find(self, *names: str) -> int | None:
        """The index of the first of these columns that the table has."""
        present = set(map(loosely, self.columns))
        return next((self.index(name) for name in names if loosely(name) in present), None)

    def texts(self, index: int, rows: Iterable[int]) -> list[str]:
        return [self._cell(row, index) for row in rows]

    def line(self, row: int) -> int:
        return self._rows[row].line

    def select(self, where: Mapping[str, object]) -> list[int]:
        """Indices of the rows that meet every condition, in the order of the file."""
        rows = list(range(len(self._rows)))
        met: list[str] = []
        # Ranges come last, so that they need numbers only in rows that are otherwise wanted.
        for column, condition in sorted(where.items(), key=lambda x: isinstance(x[1], Mapping)):
            index = find_column(self._header, column, name=self.name)
            if isinstance(condition, Mapping):
                matches = self._in_range(index, rows, condition)
            else:
                matches = self._equal_to(index, rows, condition)
            met.append(f"{column} = {_as_written(condition)}")
            if not matches:
                present = dict.fromkeys(self._cell(row, index) or "(empty)" for row in rows)
                given = condition if isinstance(condition, str) else ""
                raise InputError(
                    f"{self.name} has no row where {' and '.join(met)}. {suggest(given, present)}"
                )
            # Merged cells leave a label on the first row of its group only.
            left_out = {row: self._cell(row, index) for row in sorted(set(rows) - set(matches))}
            # Among labels, NA may be a name.
            is_numeric = all(is_number(self._cell(row, index)) for row in matches)
            if blank := [r for r, c in left_out.items() if not c or (is_numeric and is_missing(c))]:
                warn(
                    f"{self.place(blank[0], index)} is {left_out[blank[0]] or 'empty'}, so the "
                    f"row was left out ({len(blank)} in all). "
                    "Fill in the column if such rows belong."
                )
            rows = matches
        return rows

    def numbers(self, column: str, rows: Sequence[int]) -> np.ndarray:
        """The values of a column in `rows`, with NaN for missing cells."""
        index = find_column(self._header, column, name=self.name)
        doubtful = doubtful_rows(self._rows, index).intersection(rows)
        if 0 < len(doubtful) < len(set(rows)):  # If all are, they were selected on purpose.
            row = self._rows[min(doubtful)]
            raise InputError(
                f"{self.name}, line {row.line}: {quoted(self._header.delimiter.join(row.cells))} "
                "looks like a total or a note. Delete it or leave it out with where; if it is "
                "data, label it like the other rows."
            )
        values = self.values(index, rows)
        for position in np.flatnonzero(np.isin(values, _MISSING_VALUE_CODES))[:1]:
            warn(
                f"{self.place(rows[position], index)}: {values[position]:g} was read as a "
                "number. If it stands for a missing value, write NA."
            )
        if _ends_with_its_sum(values):
            warn(
                f"{self.place(rows[-1], index)}: {values[-1]:g} is the sum of the values above "
                "it, and was read as data. Delete it if it is a total."
            )
        return values

    def first_gap(self) -> int | None:
        """A skipped line within a single column, where an empty cell looks like an empty row."""
        lines = [row.line for row in self._rows] if self._header.width == 1 else []
        return next((line + 1 for line, after in pairwise(lines) if after > line + 1), None)

    def _cell(self, row: int, index: int) -> str:
        return self._rows[row].cell(index)

    def place(self, row: int, index: int) -> str:
        return f'{self.name}, line {self._rows[row].line}, column "{self._header.names[index]}"'

    def _in_range(self, index: int, rows: list[int], limits: Mapping) -> list[int]:
        if not limits or set(limits) - {"from", "to"} or not all(map(_is_real, limits.values())):
            raise self._bad_condition(index, limits)
        values = self.values(index, rows)
        inside = (values >= limits.get("from", -math.inf)) & (values <= limits.get("to", math.inf))
        return [rows[position] for position in np.flatnonzero(inside)]

    def _equal_to(self, index: int, rows: list[int], condition: object) -> list[int]:
        options = condition if isinstance(condition, list | tuple) else [condition]
        if not options or not all(isinstance(option, str | Real) for option in options):
            raise self._bad_condition(index, condition)
        numbers = {option for option in options if _is_real(option)}
        texts = {trim(str(option)) for option in options if not _is_real(option)}
        matches = {row for row in rows if self._cell(row, index) in texts}
        absent = set(numbers)
        if numbers:
            numeric = [row for row in rows if is_number(self._cell(row, index))]
            values = self.values(index, numeric)
            matches.update(row for row, x in zip(numeric, values, strict=True) if x in numbers)
            absent -= set(values.tolist())
        spellings = {loosely(text): text for text in texts}
        others = {self._cell(row, index): row for row in reversed(rows) if row not in matches}
        alike = {cell for cell in others if loosely(cell) in spellings}
        for cell in sorted(alike)[:5]:
            warn(
                f"{self.place(others[cell], index)}: {quoted(cell)} was taken to mean "
                f'"{spellings[loosely(cell)]}". Spell them alike, or rename one if they differ.'
            )
        # A mark such as "BG?" may mean that the row does not belong, so it is not guessed at.
        meanings = spellings | {str(number): str(number) for number in numbers}
        marked = [cell for cell in others if cell not in alike and undecorated(cell) in meanings]
        for cell in sorted(marked)[:5]:
            warn(
                f"{self.place(others[cell], index)}: {shown(cell)} is not "
                f'"{meanings[undecorated(cell)]}", so the row was left out. '
                "Spell them alike if it belongs."
            )
        chosen = [row for row in rows if row in matches or self._cell(row, index) in alike]
        seen = {loosely(cell) for cell in {self._cell(row, index) for row in chosen}}
        unmatched = [option for option in options if option in absent]
        unmatched += sorted(text for text in texts if loosely(text) not in seen)
        if chosen and unmatched:
            warn(
                f"where.{self._header.names[index]} lists {_as_written(unmatched)}, which matches "
                f"no row of {self.name}. Correct it, or take it off the list."
            )
        return chosen

    def _bad_condition(self, index: int, condition: object) -> InputError:
        return InputError(
            f"where.{self._header.names[index]} is {_as_written(condition)} for {self.name}. "
            "Give text, a number, a list of those, or a range such as { from = 2006, to = 2015 }."
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return decimal_marks(cell for row in self._rows for cell in row.cells)

    def values(self, index: int, rows: Sequence[int]) -> np.ndarray:
        """As `numbers`, for a caller that tells data from totals itself."""
        marks = (
            {self._decimal}
            if self._decimal
            else decimal_marks(row.cell(index) for row in self._rows)
        )
        if len(marks) > 1:
            warn(
                f'{self.name}, column "{self._header.names[index]}" has both decimal points and '
                "decimal commas. Both were read; check the values, and use one mark."
            )
        values = np.full(len(rows), np.nan)
        first_grouped = None
        for position, row in enumerate(rows):
            cell = self._cell(row, index)
            if is_missing(cell):
                continue
            possible = readings(cell)
            if not possible or (self._decimal and self._decimal not in possible):
                raise InputError(f"{self.place(row, index)}: {quoted(cell)} {self._fault(cell)}")
            if len(set(possible.values())) == 1:
                values[position] = possible.popitem()[1]
            else:
                mark = self._settle_mark(marks, row, index)
                values[position] = possible[mark]
                if first_grouped is None and not self._decimal and mark not in cell:
                    first_grouped = position
            if math.isinf(values[position]):
                raise InputError(
                    f"{self.place(row, index)}: {quoted(cell)} is too large. Correct it."
                )
        if first_grouped is not None:
            row = rows[first_grouped]
            warn(
                f"{self.place(row, index)}: {quoted(self._cell(row, index))} was read as "
                f"{values[first_grouped]:g}, going by the decimal mark of other cells. "
                f"{_STATE_THE_MARK} to silence this warning."
            )
        return values

    def _settle_mark(self, marks_in_column: set[str], row: int, index: int) -> str:
        """The decimal mark for a cell, such as 1,234, that is a number under either."""
        cell = self._cell(row, index)
        marks = marks_in_column or self._marks_in_file
        if len(marks) == 1:
            return next(iter(marks))
        if not marks and self._header.delimiter == "," and "." in cell:
            return "."  # Programs that write decimal commas do not delimit with them.
        low, high = sorted(readings(cell).values(), key=abs)
        raise InputError(
            f"{self.place(row, index)}: {quoted(cell)} could be {low:g} or {high:g}. "
            f"{_STATE_THE_MARK}."
        )

    def _fault(self, cell: str) -> str:
        if is_number(cell):
            return f'is not a number with decimal = "{self._decimal}". Correct one of the two.'
        if cell == UNCALCULATED:
            return "is a formula without a value. Open the file in a spreadsheet and save it."
        if is_spreadsheet_error(cell):
            return "is a spreadsheet error. Repair the formula, or write NA if there is no value."
        if cell.lower().lstrip("+-−") in ("inf", "infinity", "∞"):
            return "is infinite. Write a finite number, or NA if there is no value."
        if cell.endswith("%"):
            return "is a percentage. Write a plain number, such as 0.25 for 25%."
        return "is not a number. Write one without units or notes, or NA if there is no value."


def _is_real(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _as_written(condition: object) -> str:
    if isinstance(condition, Mapping):
        return "{ " + ", ".join(f"{k} = {_as_written(v)}" for k, v in condition.items()) + " }"
    if isinstance(condition, list | tuple):
        return "[" + ", ".join(map(_as_written, condition)) + "]"
    return f'"{condition}"' if isinstance(condition, str) else str(condition)


def _ends_with_its_sum(values: np.ndarray) -> bool:
    above = values[:-1][values[:-1] > 0].tolist()
    return len(above) > 3 and math.isclose(values[-1], sum(above), rel_tol=1e-6)
