"""Find a table's header and delimiter, and split the lines below into cells."""

import contextlib
import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from evosim.common.errors import InputError, suggest, warn
from evosim.tables.cells import (
    is_missing,
    is_number,
    is_spreadsheet_error,
    loosely,
    quoted,
    trim,
)

# The comma is last so that it loses ties: in a single column it is a decimal mark.
DELIMITERS = ";\t|,"
_DELIMITER_LINE = re.compile(r'"?sep=([^"])"?[;,\s]*', re.IGNORECASE)
MOST_TITLE_LINES = 1000
_LONGEST_HEADER = 100_000  # Below the csv module's limit for one cell.
_MOST_HEADER_LINES = 30
_QUOTED_THEN_COMMA = re.compile(r'\s*"[^"]*"\s*,')


class Header(NamedTuple):
    line: int  # Its last, if some names are wrapped.
    delimiter: str
    names: list[str]

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max((i + 1 for i, name in enumerate(self.names) if name), default=0)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def find_header(lines: Sequence[str], *, name: str, columns: Sequence[str]) -> Header:
    """The line and delimiter that give most of `columns`, or else most names of any kind."""
    wanted = {loosely(column) for column in columns}
    delimiters = DELIMITERS
    best, best_score, positions = None, (0, False, 0), list[int]()
    has_rows = False
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    for number, line in islice(filled, MOST_TITLE_LINES):
        if best and number <= best.line:
            continue
        if declared := _DELIMITER_LINE.fullmatch(line):
            delimiters = declared[1]
            continue
        is_comment = line.lstrip().startswith("#")
        if best and best_score[0] == len(wanted) and not is_comment:
            cells = _split(line, best.delimiter)
            values = [cells[i] for i in positions if i < len(cells)]
            if any(map(is_number, values)):
                break  # The data have begun.
            if any(cells) and len(cells) >= best.width:
                has_rows |= any(map(is_missing, values)) or any(map(is_number, cells))
        # A year can name a column, but below a row of names it is a value.
        numbers_name = best is None or best.width < 2
        for delimiter in delimiters:
            names, last_line = _split_wrapped(lines, number, delimiter)
            if is_comment and names and loosely(names[0]) not in wanted:
                names[0] = names[0].lstrip("# ") or "#"  # As numpy.savetxt writes headers.
            words = [loosely(cell) for cell in names if cell and not is_number(cell)]
            found = wanted.intersection(map(loosely, names) if numbers_name else words)
            score = (len(found), not is_comment, len(words))
            # A title such as "Portal, rain, daily" names the column too, but has no rows.
            was_title = best is not None and best.line < number and not has_rows
            is_as_good = bool(wanted) and found == wanted and score[:2] == best_score[:2]
            if words and (score > best_score or (was_title and is_as_good)):
                best, best_score, has_rows = Header(last_line, delimiter, names), score, False
                positions = [i for i, cell in enumerate(names) if loosely(cell) in wanted]
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise InputError(f"{name} is empty. Save the table again, with column names on top.")
    if best is None or (not best_score[0] and _holds_only_numbers(best)):
        raise InputError(
            f"{name} starts with {quoted(first)} and has no column names. "
            f"Add a first line that names the columns, including {', '.join(columns)}."
        )
    return best


def _holds_only_numbers(header: Header) -> bool:
    return not any(character.isalpha() for character in "".join(header.names))


def find_column(header: Header, column: str, *, name: str) -> int:
    positions = [i for i, found in enumerate(header.names) if found == column] or [
        i for i, found in enumerate(header.names) if loosely(found) == loosely(column)
    ]
    if len(positions) > 1:
        raise InputError(
            f"{name}, line {header.line}: columns {positions[0] + 1} and {positions[1] + 1} are "
            f'both called "{column}". Rename one of them.'
        )
    if not positions:
        message = f'{name} has no column "{column}". {suggest(column, filter(None, header.names))}'
        if header.width == 1 and " " in header.names[0]:
            message += " Separate columns by commas, semicolons or tabs, not by spaces."
        raise InputError(message)
    return positions[0]


def split_rows(lines: Sequence[str], header: Header, *, name: str) -> Iterator[Row]:
    """The rows below the header, without comments and empty rows."""
    position = header.line
    width = header.width
    commented_out = []

    def remaining_lines() -> Iterator[str]:
        nonlocal position
        while position < len(lines):
            position += 1
            yield lines[position - 1] + "\n"
        raise csv.Error  # Only an open quote asks for a line after the last.

    reader = csv.reader(remaining_lines(), delimiter=header.delimiter, skipinitialspace=True)
    while position < len(lines):
        start, line = position + 1, lines[position]
        if _is_comment(line, header.delimiter):
            if width > 1 and _looks_like_data(line, header):
                commented_out.append(start)
            position += 1
            continue
        try:
            cells = [trim(cell) for cell in next(reader)]
        except csv.Error:
            raise _unclosed_quote(name, start, line) from None
        # Two stray quotes would make one cell of all the rows between them.
        spanned = lines[start - 1 : position]
        if len(spanned) > 1 and sum(_looks_like_data(part, header) for part in spanned) > 1:
            raise _unclosed_quote(name, start, line)
        if width == 1 and line.strip() == '""':
            cells = ["NA"]  # How pandas tells a missing value from an empty line.
        elif width == 1 and _QUOTED_THEN_COMMA.match(line) and any(_split(line, ",")[1:]):
            # R's row name in "1",15 is no part of the number.
            raise InputError(
                f"{name}, line {start}: {quoted(line)} has more cells than the 1 that the header "
                "names. Name every column, or save the table without row names."
            )
        elif width == 1 and cells:
            cells[0] = cells[0].rstrip(",|")
        if any(cells):
            yield Row(start, cells)
    if commented_out:
        warn(
            f"{name}: skipped {len(commented_out)} row(s) that start with #, first on line "
            f"{commented_out[0]}. Remove the # from any that are data."
        )


def _split(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True)
    return [trim(cell) for cell in next(reader)]


def _split_wrapped(lines: Sequence[str], number: int, delimiter: str) -> tuple[list[str], int]:
    """The names that start on a line, and the line they end on: spreadsheets let a name wrap."""
    following = lines[number - 1 : number - 1 + _MOST_HEADER_LINES]
    reader = csv.reader(
        (line + "\n" for line in following), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    with contextlib.suppress(csv.Error):
        names = [trim(" ".join(cell.split())) for cell in next(reader)]
        if reader.line_num > 1:
            return names, number + reader.line_num - 1
    return _split(following[0], delimiter), number


def _is_comment(line: str, delimiter: str) -> bool:
    line = line.lstrip(" ")
    if line.startswith("#"):
        return not is_spreadsheet_error(line.partition(delimiter)[0].rstrip(" ,"))
    return line.startswith("```")


def _looks_like_data(line: str, header: Header) -> bool:
    cells = line.replace('"', "").split(header.delimiter)
    return len(cells) >= header.width and any(is_number(trim(cell)) for cell in cells)


def _unclosed_quote(name: str, number: int, line: str) -> InputError:
    return InputError(
        f"{name}, line {number}: a quote in {quoted(line)} is not closed, or a cell is far too "
        "long. Close the quote or remove it."
    )
