"""Answers as JSON documents, and as tables in Jupyter."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from evosim.common.digits import brief, resolution

_MOST_ROWS = 200
# The columns of a tidy table that a row's standard error, interval and tolerance belong to.
ESTIMATES = ("predicted", "evolved", "low", "high", "growth_rate", "probability")
# The `metadata` of a dataclass's field that its document leaves out.
NOT_IN_JSON = {"json": False}


def as_document(value: Any) -> Any:
    """A value as plain JSON data: dictionaries and lists, with None for NaN and infinity."""
    if dataclasses.is_dataclass(value):
        # A name such as lambda_ has its underscore only for Python's sake.
        fields = [f for f in dataclasses.fields(value) if f.metadata != NOT_IN_JSON]
        value = {f.name.rstrip("_"): getattr(value, f.name) for f in fields}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_document(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_document(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class JsonFields:
    """A dataclass whose fields are the keys of its JSON document."""

    def to_dict(self) -> dict[str, Any]:
        return as_document(self)


class ShownAsTable:
    """An object that Jupyter shows as the table that its `_table` gives."""

    def _table(self) -> tuple[str, Iterable[Mapping[str, Any]]]:
        """A caption, and rows that need not all have the same keys."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        import pandas as pd

        caption, rows = self._table()
        rows = list(rows)
        if len(rows) > _MOST_ROWS:
            caption += f" The first {_MOST_ROWS} of {len(rows)} rows:"
        frame = pd.DataFrame(_rounded(rows[:_MOST_ROWS]), dtype=object)
        table = frame.where(frame.notna(), "").to_html(index=False)
        # The classes keep MathJax away from dollar signs in names.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>{table}</div>'


def row_resolution(row: Mapping[str, Any], scale: float | None = None) -> float | None:
    """The least difference that must show among a row's `ESTIMATES`."""
    known = {key: value for key, value in row.items() if isinstance(value, float)}
    half_interval = (known.get("high", math.nan) - known.get("low", math.nan)) / 2
    errors = known.get("standard_error"), half_interval, known.get("tolerance")
    return resolution(map(known.get, ESTIMATES), errors, scale)


def _rounded(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Rows with their floats as text: an estimate to its error, others to tell a column's apart."""
    columns = {
        key: resolution(row[key] for row in rows if isinstance(row.get(key), float))
        for key in {key for row in rows for key in row} - {"standard_error", "tolerance"}
    }

    def cell(row: Mapping[str, Any], key: str) -> Any:
        if not isinstance(value := row[key], float) or math.isnan(value):
            return value
        return brief(value, row_resolution(row) if key in ESTIMATES else columns.get(key))

    return [{key: cell(row, key) for key in row} for row in rows]
