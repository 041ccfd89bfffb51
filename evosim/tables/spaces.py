"""Columns that are separated by spaces, whether aligned or not.

Spaces also stand in titles and names, and cannot mark an empty cell. So the header is found from
the rows of numbers upwards, and a row with a gap is read only where the columns are aligned.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from evosim.common.errors import InputError
from evosim.tables.cells import is_missing, is_numeric, is_unit, loosely, quoted, trim
from evosim.tables.sheets import MOST_TITLE_LINES, Sheet, TableRow

SPACES = " "
RULE = re.compile(r"\s*[-=_]{3}[-=_\s]*")
_QUOTED = r'"(?:\\.|""|[^"\\])*"(?!\S)'
_WORD = re.compile(rf"{_QUOTED}|\S+")
# Where two spaces or more divide the names, one space is part of a name.
_PHRASE = re.compile(rf"{_QUOTED}|\S+(?: \S+)*")
_LINES_SAMPLED = 200


class Word(NamedTuple):
    text: str
    start: int
    end: int


class SpacedHeader(NamedTuple):
    line: int
    names: list[Word]
    # Whether the cells stand under their names.
    is_aligned: bool


def words(line: str, pattern: re.Pattern[str] = _WORD) -> list[Word]:
    """A line's words and quoted phrases, with their positions."""
    return [Word(_unquoted(one[0]), *one.span()) for one in pattern.finditer(line.expandtabs())]


def _unquoted(word: str) -> str:
    is_quoted = len(word) > 1 and word[0] == word[-1] == '"'
    return trim(re.sub(r'\\"|""', '"', word[1:-1]) if is_quoted else word)


def _is_value(word: Word) -> bool:
    return is_numeric(word.text) or is_missing(word.text)


def _is_comment(row: TableRow) -> bool:
    return row.text.lstrip().startswith("#")


def find_spaced_header(sheet: Sheet, wanted: Collection[str]) -> SpacedHeader | None:
    """The line that names the columns, if spaces divide them. `wanted` are loose names."""
    rows = sheet.filled_rows[: MOST_TITLE_LINES + _LINES_SAMPLED]
    if not all(row.is_unsplit for row in rows):
        return None
    rows = [row for row in rows if not RULE.fullmatch(row.text)]
    lines = {row.line: words(row.text) for row in rows if not _is_comment(row)}
    shapes = {line: tuple(map(_is_value, found)) for line, found in lines.items()}
    counts = Counter(shape for shape in reversed(shapes.values()) if any(shape))
    shape = (counts or Counter(reversed(shapes.values()))).most_common(1)[0][0] if lines else ()
    if len(shape) < 2:
        return None
    first = next(line for line in shapes if shapes[line] == shape)
    # Names look like data in a table of words, or if they are years.
    if not any(shape) or any(map(is_numeric, wanted)):
        first += _has(lines[first], wanted)
    above = [row for row in rows if row.line < first]
    row = _row_of_names(sheet.name, above, wanted, len(shape))
    if row is None:
        return None
    text = row.text.replace("#", " ", 1) if _is_comment(row) else row.text
    if re.search("[;,|]", re.sub(rf"{_QUOTED}|\(.*?\)", "", text)):
        return None
    names, phrases = words(text), words(text, _PHRASE)
    if _has(phrases, wanted) and (len(phrases) == len(shape) or not _has(names, wanted)):
        names = phrases
    data = [found for line, found in lines.items() if line >= first and any(map(_is_value, found))]
    is_aligned = _are_aligned(names, data[:_LINES_SAMPLED])
    fits = is_aligned or len(shape) - len(names) in (0, 1) or (len(names) > 1 < len(lines) - 1)
    return SpacedHeader(row.line, names, is_aligned) if fits else None


def _has(names: Sequence[Word], wanted: Collection[str]) -> bool:
    return {loosely(name.text) for name in names}.issuperset(wanted)


def _row_of_names(
    file: str, above: Sequence[TableRow], wanted: Collection[str], width: int
) -> TableRow | None:
    """The nearest line above the data that is no row of units or incomplete row."""

    def has_wanted(text: str) -> bool:
        return _has(words(text), wanted) or _has(words(text, _PHRASE), wanted)

    nearest = None
    for row in (row for row in reversed(above) if not _is_comment(row)):
        if has_wanted(row.text):
            return row
        found = [word.text for word in words(row.text)]
        if any(map(str.isalpha, row.text)) and not any(map(is_numeric, found)):
            nearest = row
            # A title higher up may mention the column that this line fails to name.
            if len(found) >= width and 2 * sum(map(is_unit, found)) < len(found):
                break
    # As numpy.savetxt writes headers.
    texts = {row.text.replace("#", " ", 1): row for row in above if _is_comment(row)}
    named = [row for text, row in texts.items() if has_wanted(text) and len(words(text)) == width]
    if len(named) > 1:
        raise InputError(
            f"{file}: either line {named[0].line} or line {named[1].line} may name the columns. "
            "Remove the # from the one that does."
        )
    return named[0] if named else nearest


def _are_aligned(names: Sequence[Word], rows: Sequence[Sequence[Word]]) -> bool:
    is_padded = any(
        word.start - end > 1
        for row in (names, *rows)
        for end, word in zip([0, *(one.end for one in row)], row, strict=False)
    )
    full = [row for row in rows if len(row) == len(names)]
    in_place = sum(under_names(row, names) == [word.text for word in row] for row in full)
    if 2 * len(full) > len(rows):
        return is_padded and 2 * in_place > len(full)
    return is_padded and 2 * sum(under_names(row, names) is not None for row in rows) > len(rows)


def under_names(row: Sequence[Word], names: Sequence[Word]) -> list[str] | None:
    """The cells of an aligned row, or None if some word's column is in doubt."""
    cells, previous = [""] * len(names), -1
    for position, word in enumerate(row):
        under = [i for i, one in enumerate(names) if word.start < one.end and one.start < word.end]
        is_text = not is_numeric(word.text)
        if is_text and len(under) != 1:
            before, after = row[:position][-1:], row[position + 1 : position + 2]
            if before and word.start - before[0].end == 1 and not _is_value(before[0]):
                under = [previous]  # The "Creek" of "Mean Creek".
            elif word.start >= names[-1].end:
                break  # A remark beside the table.
            elif after and after[0].start - word.end == 1 and not _is_value(after[0]):
                under = [i for i, one in enumerate(names) if one.start >= word.end][:1]
        if len(under) != 1 or (is_numeric(cells[under[0]]) and not is_text):
            return None
        previous = under[0]
        cells[previous] = f"{cells[previous]} {word.text}".lstrip()
    return cells


def split_at_spaces(file: str, row: TableRow, width: int, names: Sequence[Word]) -> list[str]:
    """The `width` cells of a row. `names` are those of aligned columns, and otherwise empty."""
    found = words(row.text)
    texts = [word.text for word in found]
    if not any(map(_is_value, found)):
        return texts if len(found) == width else [row.text.strip()]
    placed = under_names(found, names) if names else None
    if placed is None and len(found) != width:
        raise InputError(
            f"{file}, line {row.line}: {quoted(' '.join(texts))} has {len(found)} cell(s) under "
            f"{width} column names, and spaces do not show which is which. Write NA for a missing "
            "value, put quotes around text with spaces, and start a note with #."
        )
    return placed or texts
