"""What one cell of a table can mean. A cell is text, or a `Number` that was stored as one."""

import re
import unicodedata
from collections.abc import Collection, Iterable

DECIMAL_MARKS = (".", ",")
# A formula without a value is read as a spreadsheet error, so it matters only where it is used.
UNCALCULATED = "#UNCALCULATED!"
YEAR = re.compile(r"(?:1[89]|2[01])\d\d(?![.,]?\d*[1-9]|\d)")

_YEAR_NAMES = {"year", "years", "yr", "yyyy", "jahr", "jaar", "année", "annee", "año", "ano", "år"}
_UNIT = re.compile(
    r"[(\[]\D.*[)\]]|.*[%°].*|[a-zµ]+\d?/[a-z]+\^?[\d²³]?|deg ?[cf]?|[kcmµ]?[mgl][23²³]?|ha"
    r"|in|inch(?:es)?|days?|hours?|h|yrs?|ppm|counts?|-",
    re.I,
)
_MISSING_WORDS = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "missing"}
_MISSING_MARKS = {"", ".", "?", "-", "--", "---", "–", "—"}
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|NV|#{2,})|Err:\d+")
# Colour codes, HTML, footnote marks, and a note after a tab or a line break.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|<[^<>]*>|&\w+;|[*?†‡`]|[\t\n].*")
# Not NFKC, which would turn 10² into 102.
_PLAIN_SIGNS = str.maketrans("−–‐‑－＋．，’\u00a0\u2009\u202f", "-----+.,'   ")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
        rf"|(?!0)\d{{1,3}}(?P<separator>[{other} '])\d{{3}}(?:(?P=separator)\d{{3}})*"
        rf"(?:[{mark}]\d*)?)"
    )
    for mark, other in (DECIMAL_MARKS, DECIMAL_MARKS[::-1])
}


class Number(str):
    """A number from a workbook or a frame. No decimal mark applies to it: `float` gives it exactly.

    It is also its own digits, since a number may be a label, such as a year.
    """


def trim(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b").strip()


def loosely(text: str) -> str:
    """One form for spellings that differ in case, spacing, underscores or a final period."""
    folded = unicodedata.normalize("NFKC", trim(text)).casefold()
    return " ".join(folded.replace("_", " ").split()).removesuffix(".")


def undecorated(text: str) -> str:
    """The loose form of a label, without markup, footnote marks or notes."""
    return loosely(_DECORATION.sub("", text))


def quoted(text: str) -> str:
    """Text for a message, cut short if it is long."""
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def listed(names: Collection[str], most: int = 6) -> str:
    """Names for a message, cut short if they are many."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(list(names)[:most]) + more


def is_missing(cell: str) -> bool:
    return cell in _MISSING_MARKS or cell.lower() in _MISSING_WORDS


def is_year_name(column: str) -> bool:
    return loosely(column) in _YEAR_NAMES


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None


def is_spreadsheet_error(cell: str) -> bool:
    return _SPREADSHEET_ERROR.fullmatch(cell) is not None


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if isinstance(cell, Number):
        return dict.fromkeys("." if "." in cell else DECIMAL_MARKS, float(cell))
    plain = cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)
    values = {}
    for mark, pattern in _NUMBER.items():
        if found := pattern.fullmatch(plain):
            digits = plain.replace(found["separator"], "") if found["separator"] else plain
            values[mark] = float(digits.replace(",", "."))
    return values


def is_numeric(cell: str) -> bool:
    return bool(readings(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves: 1,5 and 1.234.567 prove a comma, 1,234 nothing."""
    return {mark for cell in set(cells) if len(marks := readings(cell)) == 1 for mark in marks}
