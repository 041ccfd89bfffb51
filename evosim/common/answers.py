"""Answers as JSON documents, and as tables in Jupyter."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

_MOST_ROWS = 200


def as_document(value: Any) -> Any:
    """A value as plain JSON data: dictionaries and lists, with None for NaN and infinity."""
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
        frame = pd.DataFrame(rows, dtype=object)
        if len(frame) > _MOST_ROWS:
            caption += f" The first {_MOST_ROWS} of {len(frame)} rows:"
        table = (
            frame.where(frame.notna(), "")
            .head(_MOST_ROWS)
            .to_html(index=False, float_format=_rounded)
        )
        # The classes keep MathJax away from dollar signs in names.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>{table}</div>'


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
