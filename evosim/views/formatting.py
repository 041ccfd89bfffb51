"""Tables as rows of text, which the terminal and the report both show; and lists in words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

THE_REST = "--json and --csv have them all."


@dataclass(frozen=True)
class Table:
    """Cells under a header. As text it is aligned columns, followed by its remarks."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    # The report shows this above it.
    title: str = ""
    # A sentence on the rows that there is no room for.
    left_out: str = ""
    remarks: Sequence[str] = ()

    @classmethod
    def filled(
        cls, rows: Sequence[Mapping[str, str]], title: str = "", left_out: str = ""
    ) -> "Table":
        """A table of rows by column name, without the columns that are empty in all of them."""
        keys = dict.fromkeys(key for row in rows for key in row)
        header = [key for key in keys if any(row.get(key) for row in rows)]
        return cls(
            header, [[row.get(key) or "-" for key in header] for row in rows], title, left_out
        )

    def __str__(self) -> str:
        rest = self.left_out and f"{self.left_out} {THE_REST}"
        return lines(table(self.header, self.rows), rest, *self.remarks)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Left-aligned columns under a header, or nothing if there are no rows."""
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))


def lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def paragraphs(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)


def filled_table(rows: Sequence[Mapping[str, str]]) -> str:
    return str(Table.filled(rows))


def listed(items: Iterable[str], most: int | None = None) -> str:
    """Items as "a, b and c", with a count of any past `most`. Commas in them bring semicolons."""
    every = list(items)
    if most is not None and len(every) > most + 1:
        every = [*every[:most], f"{len(every) - most:,} more"]
    if len(every) < 2:
        return "".join(every)
    if any(", " in re.sub(r"\([^()]*\)", "", item) for item in every):
        return f"{'; '.join(every[:-1])}; and {every[-1]}"
    return f"{', '.join(every[:-1])} and {every[-1]}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    """A share as a percentage, which is 0% or 100% only if it is exactly so."""
    digits = next((n for n in range(4) if 0 < round(100 * share, n) < 100), None)
    if digits is None:
        return f"{share:.0%}" if share in (0, 1) else "nearly 100%" if share > 0.5 else "nearly 0%"
    return f"{share:.{digits}%}"


def words(name: str) -> str:
    """A trait's or a parameter's name for a sentence."""
    return name.replace("_", " ")


def evenly_spaced(count: int, most: int) -> list[int]:
    """At most so many of `count` positions, with the first and the last among them."""
    if count <= most:
        return list(range(count))
    return [round(step * (count - 1) / max(most - 1, 1)) for step in range(most)]
