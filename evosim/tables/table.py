"""A table with named columns: finding it in a sheet, choosing its rows, and reading its numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import is_number, shown
from evosim.tables.cells import (
    DECIMAL_MARKS,
    UNCALCULATED,
    Number,
    decimal_marks,
    is_missing,
    is_numeric,
    is_spreadsheet_error,
    loosely,
    quoted,
    readings,
    trim,
    undecorated,
)
from evosim.tables.layout import Header, data_rows, find_header, warn_of_skipped
from evosim.tables.older_results import OlderFile, without_labelled_totals
from evosim.tables.sheets import File, Sheet, TableRow, read_sheets
from evosim.tables.totals import Totals

Rows = Sequence[TableRow]

CONDITIONS = "text, a number, a list of those, or a range such as { from = 2006, to = 2015 }"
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
        sheets = (_named_sheet(sheets, sheet, name),)
    fitting = [one for one in sheets if one.mentions(columns)]
    if len(fitting) > 1:
        raise InputError(
            f"{name} has {', '.join(columns)} in several sheets: "
            f"{', '.join(one.title for one in fitting)}. "
            f'Choose one, as in sheet = "{fitting[0].title}".'
        )
    chosen = (fitting or sheets)[0]
    table = _table(chosen, find_header(chosen, columns), columns, decimal)
    if isinstance(content, OlderFile):
        table.rows = without_labelled_totals(table.rows, len(table.columns))
        table.may_have_totals = False
    return table


def _named_sheet(sheets: Sequence[Sheet], tab: str, name: str) -> Sheet:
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
        if (key := (tuple(columns), decimal)) not in sheet.found:
            header = find_header(sheet, columns)
            fits = set(map(loosely, columns)) <= set(map(loosely, header.names))
            sheet.found[key] = _table(sheet, header, columns, decimal) if fits else None
        if table := sheet.found[key]:
            return table
    return None


def _table(sheet: Sheet, header: Header, columns: Sequence[str], decimal: str | None) -> "Table":
    for column in columns:
        header.index(column)  # A wrong name says more than the faults in the rows that it causes.
    return Table(header, data_rows(sheet, header, columns), decimal)


class Table:
    """Text is read as a number only when it is asked for, so faults in unused cells do no harm."""

    def __init__(self, header: Header, rows: list[TableRow], decimal: str | None) -> None:
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f'decimal is "{decimal}" for {header.file}. Use "," or ".".')
        self.name = header.file
        self.columns = header.names[: header.width]
        self.rows = rows
        self.index = header.index
        self.may_have_totals = True
        self._header = header
        self._decimal = decimal
        self._marks_in_column: dict[int, set[str]] = {}
        self._known_totals: dict[tuple[int, ...], Totals] = {}

    def find(self, *names: str) -> int | None:
        """The index of the first of these columns that the table has."""
        present = set(map(loosely, self.columns))
        return next((self.index(name) for name in names if loosely(name) in present), None)

    def other_columns(self, used: Iterable[int | None]) -> dict[int, str]:
        """The named columns that are not `used`, by index."""
        skipped = set(used)
        return {i: name for i, name in enumerate(self.columns) if name and i not in skipped}

    def place(self, row: TableRow, index: int) -> str:
        return f'{self.name}, line {row.line}, column "{self._header.names[index]}"'

    def labels(self, columns: Sequence[int], rows: Rows, separator: str = " ") -> list[str]:
        """Each row's cells in these columns, joined. None of the cells may be empty."""
        for index, row in product(columns, rows):
            self._check_calculated(row, index)
            if not row.cell(index):
                raise InputError(
                    f"{self.place(row, index)} is empty. Fill it in on every row; "
                    "a merged cell counts for its first row only."
                )
        return [separator.join(map(row.cell, columns)) for row in rows]

    def _check_calculated(self, row: TableRow, index: int) -> None:
        if row.cell(index) == UNCALCULATED:
            raise InputError(
                f"{self.place(row, index)} is a formula without a value: the program that wrote "
                "the workbook never calculated it. Open it in a spreadsheet, recalculate and save."
            )

    def select(self, where: Mapping[str, Any], measures: Sequence[str] = ()) -> list[TableRow]:
        """The rows that meet every condition, in the order of the file, without totals.

        A total must add up in the columns that will be read, if `measures` names them.
        """
        totals = self._totals(*map(self.index, measures))
        summaries = totals.proven | totals.unproven
        rows = self._matching(where, summaries)
        if all(row.line in summaries for row in rows):  # They were selected on purpose.
            return rows
        data = [row for row in rows if row.line not in summaries]
        for row in (row for row in rows if row.line in totals.unproven):
            for column in measures:  # A mistyped number would be the real cause.
                self.values(self.index(column), data)
            raise InputError(
                f"{self._header.quote(row)} is labelled as a total or another summary, but does "
                "not add up from the other rows. If it is one, delete it or leave it out with "
                "where; if it is data, give it another label."
            )
        warn_of_skipped(self.name, [(row, "a summary") for row in rows if row.line in summaries])
        self._warn_of_suspects(data, totals.suspect, measures)
        return data

    def _warn_of_suspects(self, data: Rows, lines: set[int], measures: Sequence[str]) -> None:
        for column in measures if lines else ():  # These lines will be refused instead.
            lines = lines - self._totals(self.index(column)).doubtful()
        suspect = [row for row in data if row.line in lines]
        if 0 < len(suspect) < len(data):
            more = f" (with {len(suspect) - 1} more like it)" if suspect[1:] else ""
            warn(
                f"{self._header.quote(suspect[0])} was read as data{more}, but may be a total or "
                "another summary. If it is one, delete it or leave it out with where; if it is "
                "data, another label silences this warning."
            )

    def _totals(self, *measures: int) -> Totals:
        if measures not in self._known_totals:
            rows = self.rows if self.may_have_totals else []
            self._known_totals[measures] = Totals(self._header, rows, measures, self._value_or_nan)
        return self._known_totals[measures]

    def _matching(self, where: Mapping[str, Any], summaries: set[int]) -> list[TableRow]:
        rows, met = self.rows, []
        # Ranges come last, so that they need numbers only in rows that are otherwise wanted.
        for column, condition in sorted(where.items(), key=lambda x: isinstance(x[1], dict)):
            index = self.index(column)
            if not is_condition(condition):
                raise InputError(
                    f"where.{self.columns[index]} is {_as_written(condition)} for {self.name}. "
                    f"Give {CONDITIONS}."
                )
            first_rows: dict[str, TableRow] = {}
            for row in rows:
                self._check_calculated(row, index)
                # "Total" among the years is in no range.
                is_label = row.line in summaries and not is_numeric(row.cell(index))
                if not (is_label and isinstance(condition, dict)):
                    first_rows.setdefault(row.cell(index), row)
            match = self._in_range if isinstance(condition, dict) else self._equal_to
            matches = match(index, first_rows, condition)
            met.append(f"{column} = {_as_written(condition)}")
            if not matches:
                given = condition if isinstance(condition, str) else ""
                advice = suggest(given, (cell or "(empty)" for cell in first_rows))
                raise InputError(f"{self.name} has no row where {' and '.join(met)}. {advice}")
            # Merged cells leave a label on the first row of its group only. NA may be a label.
            gaps = set(filter(is_missing, first_rows)) if all(map(is_numeric, matches)) else {""}
            gaps -= matches
            blank = [row for row in rows if row.cell(index) in gaps and row.line not in summaries]
            if blank:
                warn(
                    f"{self.place(blank[0], index)} is {blank[0].cell(index) or 'empty'}, so the "
                    f"row was left out ({len(blank)} in all). "
                    "Fill in the column if such rows belong."
                )
            rows = [row for row in rows if row.cell(index) in matches]
        return rows

    def _in_range(self, index: int, first_rows: dict[str, TableRow], limits: dict) -> set[str]:
        low, high = limits.get("from", -math.inf), limits.get("to", math.inf)
        values = self.values(index, list(first_rows.values()))
        return {cell for cell, x in zip(first_rows, values, strict=True) if low <= x <= high}

    def _equal_to(self, index: int, first_rows: dict[str, TableRow], condition: Any) -> set[str]:
        """The cells that equal one of the options in `condition`, or differ only in spelling."""
        options = condition if isinstance(condition, list) else [condition]
        numbers = [option for option in options if is_number(option)]
        texts = {trim(option) for option in options if isinstance(option, str)}
        values = {}
        if numbers:
            numeric = {cell: row for cell, row in first_rows.items() if is_numeric(cell)}
            values = dict(zip(numeric, self.values(index, list(numeric.values())), strict=True))
        matches = {cell for cell in first_rows if cell in texts or values.get(cell) in numbers}
        spellings = {loosely(text): text for text in texts}
        alike = {cell for cell in first_rows.keys() - matches if loosely(cell) in spellings}
        for cell in sorted(alike)[:5]:
            warn(
                f"{self.place(first_rows[cell], index)}: {quoted(cell)} was taken to mean "
                f'"{spellings[loosely(cell)]}". Spell them alike, or rename one if they differ.'
            )
        matches |= alike
        # A mark such as "BG?" may mean that the row does not belong, so it is not guessed at.
        meanings = spellings | {str(number): str(number) for number in numbers}
        marked = [cell for cell in first_rows.keys() - matches if undecorated(cell) in meanings]
        for cell in sorted(marked)[:5]:
            warn(
                f"{self.place(first_rows[cell], index)}: {shown(cell)} is not "
                f'"{meanings[undecorated(cell)]}", so the row was left out. '
                "Spell them alike if it belongs."
            )
        seen = set(map(loosely, matches))
        unmatched = [number for number in numbers if number not in values.values()]
        unmatched += sorted(text for text in texts if loosely(text) not in seen)
        if matches and unmatched:
            warn(
                f"where.{self.columns[index]} lists {_as_written(unmatched)}, which matches "
                f"no row of {self.name}. Correct it, or take it off the list."
            )
        return matches

    def numbers(self, column: str, rows: Rows) -> np.ndarray:
        """A column's `values`, checked for totals, notes and codes such as -999."""
        index = self.index(column)
        lines = self._totals(index).doubtful()
        doubtful = [row for row in rows if row.line in lines]
        if 0 < len(doubtful) < len(rows):  # If all are, they were selected on purpose.
            raise InputError(
                f"{self._header.quote(doubtful[0])} looks like a total or a note. Delete it or "
                "leave it out with where; if it is data, label it like the other rows."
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
        lines = [row.line for row in self.rows] if self._header.width == 1 else []
        return next((line + 1 for line, after in pairwise(lines) if after > line + 1), None)

    def values(self, index: int, rows: Rows) -> np.ndarray:
        """The numbers in a column of `rows`, with NaN for missing cells."""
        marks = self._decimal_marks(index)
        if len(marks) > 1:
            warn(
                f'{self.name}, column "{self._header.names[index]}" has both decimal points and '
                "decimal commas. Both were read; check the values, and use one mark."
            )
        values = [self._value(row, index, marks) for row in rows]
        for row, value in zip(rows, values, strict=True):
            cell = row.cell(index)
            # Taking the mark in 1,234 for a thousands separator is the riskier guess.
            if abs(value) >= 1000 and not self._decimal and len(set(readings(cell).values())) > 1:
                warn(
                    f"{self.place(row, index)}: {quoted(cell)} was read as {value:g}, going by "
                    f"the decimal mark of other cells. {_STATE_THE_MARK} to silence this warning."
                )
                break
        return np.array(values, dtype=float)

    def _decimal_marks(self, index: int) -> set[str]:
        if self._decimal:
            return {self._decimal}
        if index not in self._marks_in_column:
            self._marks_in_column[index] = decimal_marks(row.cell(index) for row in self.rows)
        return self._marks_in_column[index]

    @cached_property
    def _marks_in_file(self) -> set[str]:
        """Columns with text among their numbers prove nothing: "1,5" may be a list of plots."""
        columns = ({row.cell(i) for row in self.rows} for i in range(self._header.width))
        numeric = (own for own in columns if all(is_numeric(x) or is_missing(x) for x in own))
        return decimal_marks(cell for own in numeric for cell in own)

    def _value_or_nan(self, row: TableRow, index: int) -> float:
        try:
            return self._value(row, index, self._decimal_marks(index))
        except InputError:
            return math.nan

    def _value(self, row: TableRow, index: int, marks_in_column: set[str]) -> float:
        cell = row.cell(index)
        if isinstance(cell, Number):
            return float(cell)
        if is_missing(cell):
            return math.nan
        self._check_calculated(row, index)
        possible = readings(cell)
        if not possible or (self._decimal and self._decimal not in possible):
            raise InputError(f"{self.place(row, index)}: {quoted(cell)} {self._fault(cell)}")
        low, *higher = sorted(set(possible.values()), key=abs)
        if math.isinf(low):
            raise InputError(f"{self.place(row, index)}: {quoted(cell)} is too large. Correct it.")
        if not higher:
            return low
        marks = marks_in_column or self._marks_in_file
        if len(marks) == 1:
            return possible[next(iter(marks))]
        if not marks_in_column and self._header.delimiter == "," and "." in cell:
            return possible["."]  # Programs that write decimal commas do not delimit with them.
        raise InputError(
            f"{self.place(row, index)}: {quoted(cell)} could be {low:g} or {higher[0]:g}. "
            f"{_STATE_THE_MARK}."
        )

    def _fault(self, cell: str) -> str:
        if is_numeric(cell):
            return f'is not a number with decimal = "{self._decimal}". Correct one of the two.'
        if is_spreadsheet_error(cell):
            return "is a spreadsheet error. Repair the formula, or write NA if there is no value."
        if cell.lower().lstrip("+-−") in ("inf", "infinity", "∞"):
            return "is infinite. Write a finite number, or NA if there is no value."
        if cell.endswith("%"):
            return "is a percentage. Write a plain number, such as 0.25 for 25%."
        return "is not a number. Write one without units or notes, or NA if there is no value."


def is_condition(condition: object) -> bool:
    """Whether `Table.select` can take it: one of `CONDITIONS`."""
    if isinstance(condition, dict):
        has_limits = set() < condition.keys() <= {"from", "to"}
        return has_limits and all(map(is_finite, condition.values()))
    options = condition if isinstance(condition, list) else [condition]
    return bool(options) and all(isinstance(one, str) or is_finite(one) for one in options)


def is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def _as_written(condition: object) -> str:
    if isinstance(condition, Mapping):
        return "{ " + ", ".join(f"{k} = {_as_written(v)}" for k, v in condition.items()) + " }"
    if isinstance(condition, list | tuple):
        return "[" + ", ".join(map(_as_written, condition)) + "]"
    return f'"{condition}"' if isinstance(condition, str) else str(condition)


def _ends_with_its_sum(values: np.ndarray) -> bool:
    above = values[:-1][values[:-1] > 0].tolist()
    return len(above) > 3 and math.isclose(values[-1], sum(above), rel_tol=1e-6)
