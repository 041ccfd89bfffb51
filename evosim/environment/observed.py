"""The `data` distribution: years taken from a user's own table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from evosim.common.errors import InputError, held_warnings, warn
from evosim.common.validation import Fault, Settings, shown
from evosim.tables.cells import (
    YEAR,
    is_missing,
    is_numeric,
    is_spreadsheet_error,
    is_year_name,
    loosely,
    readings,
)
from evosim.tables.sites_and_years import year_columns
from evosim.tables.table import CONDITIONS, Rows, Table, is_condition, is_finite, read_table


class Data(Settings):
    distribution: Literal["data"]
    file: str
    sheet: str | None = None
    column: str
    where: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    missing: Any = "skip"
    # A column, such as the year. The rows that share a value of it are one year.
    by: str | None = None
    combine: Literal["mean", "sum"] | None = None
    scale: float = 1.0
    threshold: float | None = None
    below: float | None = None
    above: float | None = None
    order: Literal["resample", "sequence"] = "resample"
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.missing != "skip" and not is_finite(self.missing):
            raise Fault("missing", f'is {shown(self.missing)}. Write "skip" or a number.')
        parts = {"threshold": self.threshold, "below": self.below, "above": self.above}
        absent = [key for key, value in parts.items() if value is None]
        if 0 < len(absent) < len(parts):
            raise Fault(absent[0], "is missing. Give threshold, below and above together.")
        if self.combine and self.by is None:
            raise Fault("by", "is missing, but combine is set. Name the column of the years.")
        for column, condition in self.where.items():
            if not is_condition(condition):
                raise Fault(f"where.{column}", f"is {shown(condition)}. Write {CONDITIONS}.")
        return self

    def filled(self, cells: np.ndarray) -> np.ndarray:
        return cells if self.missing == "skip" else np.where(np.isnan(cells), self.missing, cells)

    def transform(self, cells: np.ndarray) -> np.ndarray:
        """The parameter's value for each cell, or NaN where the row is to be skipped."""
        with np.errstate(over="ignore"):  # Loading refuses infinite values.
            cells = self.filled(cells) * self.scale
        if self.threshold is None:
            return cells
        # Scaling rounds: 0.57 × 100 falls just short of 57.
        reached = cells >= self.threshold - 1e-14 * abs(self.threshold)
        sides = np.array([self.below, self.above])[reached.astype(int)]
        return np.where(np.isnan(cells), np.nan, sides)


class Observed(NamedTuple):
    """The cells of some parameters from one file, year for year, and yet to be transformed."""

    cells: dict[str, np.ndarray]
    # With `by`: each year's value of that column.
    years: list[str] | None

    def in_years(self, years: Sequence[str]) -> "Observed":
        place = {year: row for row, year in enumerate(self.years or ())}
        rows = [place[year] for year in years]
        return Observed({name: own[rows] for name, own in self.cells.items()}, list(years))


@lru_cache(maxsize=4, typed=True)
def table_of(
    content: bytes, name: str, sheet: str | None, columns: tuple[str, ...], decimal: str | None
) -> tuple[Table, list[str]]:
    """A file's table and its warnings. It is remembered, as every patch may read the same one."""
    with held_warnings() as said:
        return read_table(content, name=name, sheet=sheet, columns=columns, decimal=decimal), said


def read_observed(content: bytes, parameters: Mapping[str, Data]) -> Observed:
    """The cells of the parameters that come from one file, by their dotted keys."""
    (first_name, first), *others = parameters.items()
    for name, other in others:
        if other.sheet != first.sheet:
            stated, absent = (name, first_name) if first.sheet is None else (first_name, name)
            raise InputError(
                f"{absent}.sheet is missing, but {stated} names a sheet of "
                f"{first.file}. Name one for both: those from one sheet take the same row."
            )
        for key in ("where", "by", "order"):
            if getattr(other, key) != getattr(first, key):
                raise InputError(
                    f"{name}.{key} is {shown(getattr(other, key))}, but "
                    f"{first_name}.{key} is {shown(getattr(first, key))}. Parameters "
                    "from one file take the same row: make the two equal, or give one of them a "
                    "copy of the file under another name."
                )
    try:
        by = [] if first.by is None else [first.by]
        columns = dict.fromkeys([*(d.column for d in parameters.values()), *first.where, *by])
        decimal = next((data.decimal for data in parameters.values() if data.decimal), None)
        table, said = table_of(content, first.file, first.sheet, tuple(columns), decimal)
        for message in said:
            warn(message)
        rows = table.select(first.where, [data.column for data in parameters.values()])
        labels = np.array(_labels(table, table.index(by[0]), rows) if by else [])
        cells = {name: table.numbers(data.column, rows) for name, data in parameters.items()}
    except InputError as error:
        raise InputError(f"{' and '.join(parameters)}: {error}") from None

    if any(data.missing != "skip" for data in parameters.values()) and (gap := table.first_gap()):
        warn(
            f"{first_name}: line {gap} of {first.file} was skipped as an empty row. "
            "If such lines are missing values, write NA in them."
        )
    values = {name: data.transform(cells[name]) for name, data in parameters.items()}
    complete = ~np.isnan(list(values.values())).any(axis=0)
    gaps = " or ".join(f'"{parameters[n].column}"' for n in values if np.isnan(values[n]).any())
    if not complete.any():
        raise InputError(
            f"{first_name}: none of the {len(rows)} rows chosen from {first.file} has a "
            f"value for {gaps}. Choose other rows, or set missing to a number."
        )
    if not complete.all():
        warn(
            f"{first_name}: skipped {np.sum(~complete)} of {len(rows)} rows of "
            f"{first.file}, where {gaps} is missing. Set missing to a number to keep them."
        )
    cells = {name: column[complete] for name, column in cells.items()}
    if by:
        return _by_year(cells, labels[complete], parameters)
    measures = {table.index(data.column) for data in parameters.values()}
    if (column := _year_column(table, measures)) is not None:
        _warn_if_years_repeat(first_name, table, column, rows, np.asarray(complete))
    return Observed(cells, None)


def _year_column(table: Table, measures: set[int]) -> int | None:
    """The column that is called year, or else the one that looks most like it."""
    for index in (i for i, name in enumerate(table.columns) if is_year_name(name)):
        return index
    found = year_columns(table, None, measures)
    # A column called date or period comes first there, but may stand beside one of years.
    found += year_columns(table, None, measures.union(found))
    dated = (i for i in found if any(YEAR.fullmatch(row.cell(i)) for row in table.rows))
    return next(dated, found[0] if found else None)


def _warn_if_years_repeat(
    place: str, table: Table, column: int, rows: Rows, used: np.ndarray
) -> None:
    """Plots within a year vary far more than the years do, so taking them for years misleads."""
    # A merged cell leaves the year on the first of its rows only.
    years, year = [], ""
    for row in rows:
        years.append(year := row.cell(column) or year)
    known = (
        one for one in compress(years, used) if not (is_missing(one) or is_spreadsheet_error(one))
    )
    counts = Counter(readings(year).get(".", loosely(year)) for year in known).values()
    if counts and max(counts) > 1:
        fewest, most, name = min(counts), max(counts), table.columns[column]
        each = f"{fewest} to {most}" if fewest < most else most
        warn(
            f'{place}: {table.name} has {each} rows for each year in its column "{name}", and '
            f"each of the {used.sum()} rows was taken for a year of its own. To make "
            f'{len(counts)} year(s) of them, add by = "{name}", with combine = "mean" or "sum"; or '
            "choose one row a year with where."
        )


def _labels(table: Table, column: int, rows: Rows) -> list[str]:
    """Each row's cell, spelt so that 2006 and 2006.0 are one year."""
    cells = table.labels([column], rows)
    for row in (row for row, cell in zip(rows, cells, strict=True) if is_missing(cell)):
        raise InputError(
            f"{table.place(row, column)} is {row.cell(column)}, so its year is unknown. Fill it "
            "in, or leave the row out with where."
        )
    if all(map(is_numeric, cells)):
        return [f"{value:.15g}" for value in table.values(column, rows)]
    return list(map(loosely, cells))


def _by_year(
    cells: Mapping[str, np.ndarray], labels: np.ndarray, parameters: Mapping[str, Data]
) -> Observed:
    """Combine the rows of each year. Numbered years run in order; others as they first appear."""
    order = list(dict.fromkeys(labels.tolist()))
    if all(map(is_numeric, order)):
        order.sort(key=float)
    elif all(map(YEAR.match, order)):  # Such as 2001/02.
        order.sort(key=lambda year: year[:4])
    years = {year: place for place, year in enumerate(order)}
    places, combined = np.array([years[year] for year in labels]), {}
    for name, data in parameters.items():
        sums = np.bincount(places, data.filled(cells[name]))
        combined[name] = sums if data.combine == "sum" else sums / np.bincount(places)
    return Observed(combined, list(years))
