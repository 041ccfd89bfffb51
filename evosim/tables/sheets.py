"""Text files, workbooks and pandas frames, all as lines of text, so that one reader serves them."""

import csv
import datetime
import io
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError
from evosim.common.files import decode, read_bytes, with_home
from evosim.tables.cells import loosely, readings
from evosim.tables.layout import MOST_TITLE_LINES
from evosim.tables.workbooks import is_workbook, read_workbook


class File(NamedTuple):
    """A file that is already in memory."""

    name: str
    content: bytes


@dataclass(frozen=True)
class Sheet:
    name: str  # For messages.
    title: str
    lines: list[str]  # In a workbook, line n is row n.
    is_one_of_several: bool = False
    tab: str = ""  # Its name in a workbook. The title of a lone sheet is its file's.

    def mentions(self, columns: Iterable[str]) -> bool:
        """Whether these could be names in its header."""
        return self._words.issuperset(map(loosely, columns))

    @cached_property
    def _words(self) -> set[str]:
        top = "\n".join(islice(filter(str.strip, self.lines), MOST_TITLE_LINES))
        return set(map(loosely, set(re.split('[\n;\t|,"#]', top))))


def read_sheets(source: Any, *, place: str) -> list[Sheet]:
    """Of a path, a `File` or a pandas frame. `place` says who asked for it."""
    if isinstance(source, str | os.PathLike):
        path = with_home(source)
        source = File(str(path), read_bytes(path, place=place))
    if hasattr(source, "itertuples"):
        return [Sheet(f"{place} (a frame)", "1", _lines(_frame_rows(source)))]
    if not (isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], bytes)):
        raise InputError(f"{place} is of type {type(source).__name__}. Give a path or a frame.")
    name, content = source
    if not is_workbook(content):
        return [Sheet(name, PurePath(name).stem, decode(content, name=name).split("\n"))]
    sheets = {title: _lines(rows) for title, rows in read_workbook(content, name=name).items()}
    filled = {title: lines for title, lines in sheets.items() if any(lines)}
    if len(filled) < 2:
        tab, lines = next(iter(filled.items()), ("", []))
        return [Sheet(name, PurePath(name).stem, lines, tab=tab)]
    return [
        Sheet(f'{name}, sheet "{title}"', title, lines, True, title)
        for title, lines in filled.items()
    ]


def _frame_rows(frame: Any) -> list[list[Any]]:
    index = frame.index
    has_labels = any(index.names) or index.dtype.kind not in "iu"
    names = [name or "" for name in index.names] if has_labels else []
    cells = frame.astype(object).where(frame.notna(), "NA").to_numpy().tolist()
    labels = index.to_frame().to_numpy().tolist() if has_labels else [[]] * len(cells)
    return [[*names, *frame.columns], *(a + b for a, b in zip(labels, cells, strict=True))]


def _lines(rows: Sequence[Sequence[Any]]) -> list[str]:
    texts = [[_text(cell) for cell in row] for row in rows]
    width = max((i + 1 for row in texts for i, cell in enumerate(row) if cell), default=0)
    buffer = io.StringIO()
    # Quotes keep a cell's commas from being taken for delimiters.
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in texts:
        if any(row[1:]):
            writer.writerow(row[:width] + [""] * (width - len(row)))
        else:  # It may be a comment, or a line of CSV that was pasted into one cell.
            buffer.write("".join(row) + "\t" * (width - 1) * any(row) + "\n")
    return buffer.getvalue().split("\n")


def _text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        text = repr(float(cell)).removesuffix(".0")
        # As text, 1.234 could be a thousand and more; 1.2340 cannot.
        return text + "0" if len(set(readings(text).values())) > 1 else text
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else " ".join(str(cell).split())
