"""Answers as JSON documents."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

_MOST_ROWS = 200
Row = Mapping[str, Any]


def as_document(value: Any) -> Any:
    """Dataclasses, arrays and tuples as dictionaries and lists, with None for NaN and infinity."""
    if dataclasses.is_dataclass(value):
        # A name such as lambda_ has its underscore only for Python's sake.
        value = {f.name.rstrip("_"): getattr(value, f.name) for f in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_document(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_document(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class ShownAsTable:
    def _table(self) -> tuple[str, Iterable[Row]]:
        """A caption, and rows that need not all have the same keys."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        caption, every_row = self._table()
        rows = list(every_row)
        if len(rows) > _MOST_ROWS:
            caption, rows = (
                f"{caption} The first {_MOST_ROWS} of {len(rows)} rows:",
                rows[:_MOST_ROWS],
            )
        columns = list({key: None for row in rows for key in row})
        header = "".join(f"<th>{escape(key)}</th>" for key in columns)
        lines = ("".join(f"<td>{_cell(row.get(key))}</td>" for key in columns) for row in rows)
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        # The classes keep MathJax away from dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>'
            f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table></div>"
        )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return (
            ""
            if math.isnan(value)
            else f"{value:,.0f}"
            if 1e4 <= abs(value) < 1e12
            else f"{value:.4g}"
        )
    return "" if value is None else escape(str(value))
