"""The values in a workbook (xlsx), and the names of the formats that are mistaken for one."""

import contextlib
import io
import re
import warnings
import zipfile
from itertools import zip_longest
from typing import Any

from evosim.common.errors import InputError, warn
from evosim.tables.cells import UNCALCULATED

_MOST_MEGABYTES_UNPACKED = 40
_MOST_CELLS = 2_000_000
_MOST_ROWS = 2**20  # Excel's own limit.

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = "Save it as an Excel Workbook (xlsx) or as CSV."
_EXPORT = "Export the table as CSV."
# How a file starts, what it then holds, what it is, and the remedy.
_OTHER_FORMATS = (
    (
        _OLE,
        "EncryptedPackage".encode("utf-16-le"),
        "an encrypted workbook",
        "Save a copy without the password.",
    ),
    (_OLE, "Workbook".encode("utf-16-le"), "an Excel 97-2003 workbook (xls)", _SAVE_AS),
    (_ZIP, b"xl/workbook.bin", "an Excel binary workbook (xlsb)", _SAVE_AS),
    (_ZIP, b"opendocument.spreadsheet", "an OpenDocument spreadsheet (ods)", _SAVE_AS),
    (_ZIP, b"Index/Document.iwa", "an Apple Numbers document", _SAVE_AS),
    (_ZIP, b"word/document.xml", "a Word document", "Paste the table into a spreadsheet."),
    (b"<?xml", b"schemas-microsoft-com:office:spreadsheet", "an XML Spreadsheet 2003", _SAVE_AS),
    (b"<?xml", b"opendocument.spreadsheet", "an OpenDocument spreadsheet (fods)", _SAVE_AS),
    (b"PAR1", b"\0", "a Parquet file", _EXPORT),
    (b"ARROW1", b"\0", "an Arrow (Feather) file", _EXPORT),
    (b"SQLite format 3", b"", "an SQLite database", _EXPORT),
    (b"\x93NUMPY", b"", "a NumPy array (npy)", _EXPORT),
    (b"MATLAB ", b"\0", "a MATLAB file", _EXPORT),
    (b"$FL2", b"", "an SPSS file", _EXPORT),
    (b"<stata_dta>", b"", "a Stata file", _EXPORT),
    (b"version https://git-lfs", b"", "a Git LFS pointer to the data", "Run git lfs pull."),
)
_WEB_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|table)\b", re.I)
_STRICT = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
# openpyxl reports this flag as set wherever a workbook does not mention it.
_CALCULATE_ON_LOAD = re.compile(rb"""\bfullCalcOnLoad\s*=\s*["'](?:1|true)["']""")

Values = list[list[Any]]


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP) and b"xl/workbook.xml" in content


def refuse_other_formats(content: bytes, name: str) -> None:
    """Name the format of a table that is neither text nor xlsx, whatever the file is called."""
    for start, sign, kind, remedy in _OTHER_FORMATS:
        if content.startswith(start) and sign in content:
            raise InputError(f"{name} is {kind}, which evosim does not read. {remedy}")
    if _WEB_PAGE.match(content):
        raise InputError(
            f"{name} is a web page (HTML). If it shows the table, open it in a spreadsheet and "
            "save it as CSV; otherwise download the file again."
        )
    if content.startswith(_ZIP) and not zipfile.is_zipfile(io.BytesIO(content)):
        raise InputError(f"{name} is a workbook or a zip archive that is cut short. Copy it again.")


def read_workbook(content: bytes, name: str) -> dict[str, Values]:
    """The values in each visible sheet. A formula gives the value that was saved with it."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > _MOST_MEGABYTES_UNPACKED * 2**20:
                raise _too_large(name, f"{_MOST_MEGABYTES_UNPACKED} MB when unpacked")
            settings = archive.read("xl/workbook.xml")
        if _STRICT in settings:
            raise InputError(
                f"{name} is a Strict Open XML workbook, which evosim does not read. {_SAVE_AS}"
            )
        sheets, hidden = _load(content, name, formulas=True)
        # openpyxl gives either the formulas or their saved values, never both.
        if any(UNCALCULATED in row for rows in sheets.values() for row in rows):
            saved, _ = _load(content, name, formulas=False)
            is_stale = _CALCULATE_ON_LOAD.search(settings) is not None
            sheets = {tab: _calculated(sheets[tab], saved[tab], is_stale) for tab in sheets}
    except (InputError, MemoryError):
        raise
    except Exception:  # Damage surfaces as any error of zip, XML or openpyxl.
        raise InputError(
            f"{name} is a damaged workbook. Open it in a spreadsheet and save it again."
        ) from None
    if hidden and all(cell is None for rows in sheets.values() for row in rows for cell in row):
        raise InputError(
            f"{name} has nothing in its visible sheets. Unhide the one with the data: "
            f"{', '.join(hidden)}."
        )
    if hidden:
        warn(f"{name}: skipped the hidden sheet(s) {', '.join(hidden)}. Unhide any that are data.")
    return sheets


def _calculated(formulas: Values, saved: Values, is_stale: bool) -> Values:
    """A sheet with the values of its formulas, where they were ever calculated.

    Programs that write formulas without calculating them store no value, or store 0 and mark the
    workbook as stale. Some mark it and store true values, so a 0 beside those is believed.
    """
    rows = [list(zip_longest(*pair)) for pair in zip(formulas, saved, strict=True)]
    calculated = {
        column
        for row in rows
        for column, (cell, value) in enumerate(row)
        if cell == UNCALCULATED and (value or not is_stale)
    }
    return [
        [
            value if value is not None and column in calculated else cell
            for column, (cell, value) in enumerate(row)
        ]
        for row in rows
    ]


def _load(content: bytes, name: str, *, formulas: bool) -> tuple[dict[str, Values], list[str]]:
    """The values in each visible sheet, and the names of the hidden ones."""
    import openpyxl

    sheets: dict[str, Values] = {}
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


def _too_large(name: str, limit: str) -> InputError:
    return InputError(
        f"{name} is larger than the limit of {limit}. Save the part that is needed as CSV."
    )
