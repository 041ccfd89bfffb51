"""Tables and paragraphs for the terminal."""

from collections.abc import Mapping, Sequence


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Left-aligned columns under a header, or nothing if there are no rows."""
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))
    return "\n".join(lines)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)


def filled_table(rows: Sequence[Mapping[str, str]]) -> str:
    """A table of rows by column name, without the columns that are empty in all of them."""
    keys = dict.fromkeys(key for row in rows for key in row)
    header = [key for key in keys if any(row.get(key) for row in rows)]
    return table(header, [[row.get(key) or "-" for key in header] for row in rows])


def evenly_spaced(count: int, most: int) -> list[int]:
    """At most so many of `count` positions, with the first and the last among them."""
    if count <= most:
        return list(range(count))
    return [round(step * (count - 1) / max(most - 1, 1)) for step in range(most)]
