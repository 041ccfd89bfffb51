"""Text files, workbooks (xlsx) and pandas frames, all as sheets of rows."""

import datetime
import json
import math
import os
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError
from evosim.common.files import decode, read_bytes, with_home
from evosim.tables.cells import Number, loosely, trim
from evosim.tables.workbooks import Values, is_workbook, read_workbook, refuse_other_formats

MOST_TITLE_LINES = 1000
_FRAME_FILE = b'{"rows of a frame": '


class File(NamedTuple):
    """A file that is already in memory."""

    name: str
    content: bytes


class TableRow(NamedTuple):
    line: int  # From 1. In a workbook, the number of the row.
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))

    @property
    def is_unsplit(self) -> bool:
        """Whether it is one piece of text: a line of a file, or a title or CSV in column A."""
        return not (any(self.cells[1:]) or isinstance(self.cells[0], Number))


@dataclass(frozen=True, eq=False)
class Sheet:
    """A text file's rows are unsplit, since the columns that are wanted decide its delimiter."""

    name: str  # For messages.
    title: str
    rows: list[TableRow]  # One for each line, even an empty one.
    tab: str = ""  # Its name in a workbook. The title of a lone sheet is its file's.
    is_one_of_several: bool = False
    starts_with_header: bool = False  # If that is known, as it is of a stored frame.
    # The tables and grids that were found in it, kept so that no reader splits it again.
    found: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def filled_rows(self) -> list[TableRow]:
        return [row for row in self.rows if any(map(str.strip, row.cells))]

    def mentions(self, columns: Iterable[str]) -> bool:
        """Whether all these names stand near its top, as they would in a header."""
        return self._words.issuperset(map(loosely, columns))

    @cached_property
    def _words(self) -> set[str]:
        cells = {cell for row in self.filled_rows[:MOST_TITLE_LINES] for cell in row.cells}
        words = {word for cell in cells for word in re.split('[;\t|,"#]', cell)}
        if not self.is_one_of_several:  # Else a page of notes would seem to have the columns.
            words |= {part for word in words for part in (*word.split(), *word.split("  "))}
        return set(map(loosely, words))


def read_sheets(source: Any, *, place: str, number: int = 1) -> tuple[Sheet, ...]:
    """The sheets of a path, a `File` or a frame. Sheets that were read before come back unchanged.

    `place` says who asked for them. A frame has no name, so its `number` in a list is its title.
    """
    match source:
        case tuple([Sheet(), *_]):
            return source
        case str() | os.PathLike():
            path = with_home(source)
            return _file_sheets(str(path), read_bytes(path, place=place))
        case tuple([name, bytes(content)]):
            return _file_sheets(name, content)
    if not hasattr(source, "itertuples"):
        raise InputError(f"{place} is of type {type(source).__name__}. Give a path or a frame.")
    return (Sheet(f"{place} (a frame)", str(number), _typed_rows(_frame_values(source))),)


def frame_as_file(frame: Any) -> bytes:
    """A frame as JSON, in which numbers stay numbers, whatever decimal mark its text has."""
    rows = [[_untyped(cell) for cell in row.cells] for row in _typed_rows(_frame_values(frame))]
    return _FRAME_FILE + json.dumps(rows, separators=(",", ":")).encode() + b"}"


def _file_sheets(name: str, content: bytes) -> tuple[Sheet, ...]:
    stem = PurePath(name).stem
    if content.startswith(_FRAME_FILE):
        (values,) = json.loads(content).values()
        return (Sheet(name, stem, _typed_rows(values), starts_with_header=True),)
    if not is_workbook(content):
        refuse_other_formats(content, name)
        lines = decode(content, name=name).split("\n")
        return (Sheet(name, stem, [TableRow(i, [line]) for i, line in enumerate(lines, 1)]),)
    tabs = {tab: _typed_rows(values) for tab, values in read_workbook(content, name).items()}
    filled = {tab: rows for tab, rows in tabs.items() if any(row.text for row in rows)}
    if len(filled) < 2:
        tab = next(iter(filled), "")
        return (Sheet(name, stem, filled.get(tab, []), tab),)
    return tuple(Sheet(f'{name}, sheet "{tab}"', tab, filled[tab], tab, True) for tab in filled)


def _typed_rows(values: Sequence[Sequence[Any]]) -> list[TableRow]:
    """Rows of one length, which ends at the last column that holds anything."""
    rows = [TableRow(line, list(map(_typed, row))) for line, row in enumerate(values, 1)]
    width = max((i + 1 for row in rows for i, cell in enumerate(row.cells) if cell), default=1)
    return [TableRow(row.line, [row.cell(i) for i in range(width)]) for row in rows]


def _typed(value: Any) -> str:
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return Number(repr(float(value)).removesuffix(".0"))
    if isinstance(value, int | np.integer | Decimal) and not isinstance(value, bool):
        return Number(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else trim(" ".join(str(value).split()))


def _untyped(cell: str) -> str | float:
    if not isinstance(cell, Number):
        return cell
    return int(cell) if cell.isdecimal() else float(cell)


def _frame_values(frame: Any) -> Values:
    """The frame as it would be saved: with a header, and with its index unless that just counts."""
    index = frame.index
    has_labels = any(index.names) or index.dtype.kind not in "iu"
    names = [name or "" for name in index.names] if has_labels else []
    cells = frame.astype(object).where(frame.notna(), "NA").to_numpy().tolist()
    labels = index.to_frame().to_numpy().tolist() if has_labels else [[]] * len(cells)
    return [[*names, *frame.columns], *(a + b for a, b in zip(labels, cells, strict=True))]
