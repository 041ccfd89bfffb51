"""The cells of an Excel workbook (xlsx)."""

import contextlib
import io
import warnings
import zipfile
from itertools import zip_longest
from typing import Any

from evosim.common.errors import InputError, warn

_MOST_MEGABYTES_UNPACKED = 40
_MOST_CELLS = 2_000_000
_MOST_ROWS = 2**20  # Excel's own limit.
# Read as a spreadsheet error, so that it matters only in a cell that is used.
UNCALCULATED = "#UNCALCULATED!"


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def read_workbook(content: bytes, *, name: str) -> dict[str, list[list[Any]]]:
    """The rows of each visible sheet. A formula gives the value that was saved with it."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > _MOST_MEGABYTES_UNPACKED * 2**20:
            raise _too_large(name, f"{_MOST_MEGABYTES_UNPACKED} MB when unpacked")
        sheets, hidden = _sheets(content, name, formulas=True)
        if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
            saved, _ = _sheets(content, name, formulas=False)
            sheets = {title: _with_values(sheets[title], saved[title]) for title in sheets}
    except (InputError, MemoryError):
        raise
    except Exception:  # Damage surfaces as any error of zip, XML or openpyxl.
        raise InputError(
            f"{name} is a damaged workbook. Open it in a spreadsheet and save it again."
        ) from None
    if hidden:
        warn(f"{name}: skipped the hidden sheet(s) {', '.join(hidden)}. Unhide any that are data.")
    return sheets


def _sheets(
    content: bytes, name: str, *, formulas: bool
) -> tuple[dict[str, list[list[Any]]], list[str]]:
    import openpyxl

    sheets: dict[str, list[list[Any]]] = {}
    hidden, cells = [], 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it drops.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas)
        with contextlib.closing(book):
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    hidden.append(sheet.title)
                    continue
                sheet.reset_dimensions()  # Some programs state them wrongly.
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows():
                    rows.append([_value(cell) for cell in row])
                    cells += len(row)
                    if cells > _MOST_CELLS or len(rows) > _MOST_ROWS:
                        raise _too_large(name, f"{_MOST_CELLS:,} cells")
    return sheets, hidden


def _value(cell: Any) -> Any:
    if cell.data_type == "f":
        return UNCALCULATED
    # A formula whose value is empty text was calculated all the same.
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _is_formula(cell: Any) -> bool:
    return cell is UNCALCULATED


def _with_values(rows: list[list[Any]], saved: list[list[Any]]) -> list[list[Any]]:
    return [
        [cell if value is None else value for cell, value in zip_longest(row, values)]
        for row, values in zip(rows, saved, strict=True)
    ]


def _too_large(name: str, limit: str) -> InputError:
    return InputError(
        f"{name} is larger than the limit of {limit}. Save the part that is needed as CSV."
    )
