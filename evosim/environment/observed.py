"""The `data` distribution: years taken from a user's own table."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from evosim.common.errors import InputError, warn
from evosim.common.validation import Fault, Settings, shown
from evosim.tables.table import CONDITIONS, is_condition, is_finite, read_table


class Data(Settings):
    distribution: Literal["data"]
    file: str
    sheet: str | None = None
    column: str
    where: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    missing: Any = "skip"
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
        for column, condition in self.where.items():
            if not is_condition(condition):
                raise Fault(f"where.{column}", f"is {shown(condition)}. Write {CONDITIONS}.")
        return self

    def transform(self, cells: np.ndarray) -> np.ndarray:
        """The parameter's value for each cell, or NaN where the row is to be skipped."""
        if self.missing != "skip":
            cells = np.where(np.isnan(cells), self.missing, cells)
        with np.errstate(over="ignore"):  # Loading refuses infinite values.
            cells = cells * self.scale
        if self.threshold is None:
            return cells
        # Scaling rounds: 0.57 × 100 falls just short of 57.
        reached = cells >= self.threshold - 1e-14 * abs(self.threshold)
        sides = np.array([self.below, self.above])[reached.astype(int)]
        return np.where(np.isnan(cells), np.nan, sides)


def read_observed(content: bytes, parameters: Mapping[str, Data]) -> dict[str, np.ndarray]:
    """The cells of the parameters that come from one file, by their dotted keys.

    They go row for row, and are yet to be transformed.
    """
    (first_name, first), *others = parameters.items()
    for name, other in others:
        if other.sheet != first.sheet:
            stated, absent = (name, first_name) if first.sheet is None else (first_name, name)
            raise InputError(
                f"{absent}.sheet is missing, but {stated} names a sheet of "
                f"{first.file}. Name one for both: those from one sheet take the same row."
            )
        for key in ("where", "order"):
            if getattr(other, key) != getattr(first, key):
                raise InputError(
                    f"{name}.{key} is {shown(getattr(other, key))}, but "
                    f"{first_name}.{key} is {shown(getattr(first, key))}. Parameters "
                    "from one file take the same row: make the two equal, or give one of them a "
                    "copy of the file under another name."
                )
    try:
        table = read_table(
            content,
            name=first.file,
            sheet=first.sheet,
            columns=list(dict.fromkeys([*(d.column for d in parameters.values()), *first.where])),
            decimal=next((data.decimal for data in parameters.values() if data.decimal), None),
        )
        rows = table.select(first.where)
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
    return {name: column[complete] for name, column in cells.items()}
