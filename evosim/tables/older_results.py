"""Data files in results that were stored while totals were still told by their labels alone.

Such a result must keep the rows that its run had, or it would neither compare nor replay.
"""

import re
from collections.abc import Sequence
from itertools import takewhile

from evosim.tables.cells import is_numeric, loosely
from evosim.tables.layout import first_cell
from evosim.tables.sheets import TableRow

_SUMMARY = re.compile(
    r"(?:grand |geometric |arithmetic |overall )?(?:(?:sub)?totals?|sum|means?|averages?|avg|median"
    r"|overall|summe|gesamt|mittelwert|somme|moyenne|suma|promedio|totale|totaal|durchschnitt"
    r"|(?:gesamt|teil)?ergebnis|gemiddelde|all):?",
    re.I,
)
_SPREAD = re.compile(
    r"(?:s\.?[de]\.?|sem|std?\.? ?dev\.?|std|cv|var(?:iance)?|min(?:imum)?|max(?:imum)?|n|count):?",
    re.I,
)


class OlderFile(bytes):
    """The content of a file in such a result."""


def without_labelled_totals(rows: Sequence[TableRow], width: int) -> list[TableRow]:
    """The rows, without summaries that end the table or have their label among numbers."""
    sample, labels = rows[:100], list(map(first_cell, rows))
    counts = [sum(is_numeric(row.cell(i)) for row in sample) for i in range(width)]
    numeric = [i for i, count in enumerate(counts) if 2 * count >= len(sample)]
    footer = takewhile(lambda x: _SUMMARY.fullmatch(x) or _SPREAD.fullmatch(x), reversed(labels))
    start = len(rows) - len(list(footer))
    names = set(map(loosely, labels[:start]))
    ends = (
        i
        for i, label in enumerate(labels[start:], start)
        if names and loosely(label) not in names and (0 in numeric or _SUMMARY.fullmatch(label))
    )
    body = rows[: next(ends, len(rows))]
    return [row for row in body if not any(_SUMMARY.fullmatch(row.cell(i)) for i in numeric)]
