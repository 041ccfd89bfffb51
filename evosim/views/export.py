"""Tables for spreadsheets, in which a user's text stays text."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evosim.results.safe_files import write_whole

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(cell: Any) -> Any:
    """A cell with an apostrophe before it, if a spreadsheet would run it as a formula."""
    looks_like_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if looks_like_formula else cell


def save_csv(frame: "pd.DataFrame", path: Path) -> Path:
    """Save a frame as CSV, without its index, and with no text that would run as a formula."""
    safe = frame.astype(object).map(_as_text).rename(columns=_as_text)
    text = safe.to_csv(index=False, lineterminator="\n")
    return write_whole(path, lambda file: file.write_text(text, "utf-8"))


def save_workbook(frames: Mapping[str, "pd.DataFrame"], path: Path) -> Path:
    """Save an xlsx file with a sheet for each frame, without its index."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    book.remove(book.active)
    for title, frame in frames.items():
        sheet = book.create_sheet(title)
        for row, values in enumerate([frame.columns, *frame.itertuples(index=False)], 1):
            for column, value in enumerate(values, 1):
                if isinstance(value, str):
                    cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                    # Typed as text, and marked to stay so when it is edited.
                    cell.data_type, cell.quotePrefix = "s", _as_text(value) != value
                elif not math.isnan(value):
                    sheet.cell(row, column, value if math.isfinite(value) else str(value))
    buffer = io.BytesIO()
    book.save(buffer)
    return write_whole(path, lambda file: file.write_bytes(buffer.getvalue()))
