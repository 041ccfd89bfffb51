"""Choose one population's years from a table. Sites and pooled rows are never averaged unasked."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any

from evosim.common.errors import InputError, suggest, warn
from evosim.tables.cells import is_missing, is_number, loosely, quoted, readings
from evosim.tables.sheets import Sheet
from evosim.tables.table import Table

Where = Mapping[str, Any]

_YEAR_COLUMNS = ("year", "yr", "matrix", "period", "interval", "census", "time", "date")
_SITE_COLUMN = re.compile(
    r"(?:matrix ?|study ?)?(?:site|(?:sub)?pop(?:ulation)?|plot|species|spp?|taxon|location"
    r"|locality|region|habitat|treatment|trt|transect|colony|island|area|sex)s?"
    r"[ .]?(?:id|name|code|no|nr|num(?:ber)?|#)?"
)
_POOLED = re.compile(
    r"(?<![a-z])(?:^pool$|pooled|means?|averaged?|avg|median|totals?|overall|combined|all)"
    r"(?![a-z])"
)
_YEAR = r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)"
_YEARS = re.compile(rf"({_YEAR})(?:\s*(?:[-–/_]|to)\s*(\d\d\d\d|\d\d)(?![\d/-]))?")
_LAST_NUMBER = re.compile(r"(\d+)(?:[-–/](\d+))?(?=\D*$)")
_RANGE = re.compile(r"(\d+):(\d+)")


def listed(names: Collection[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(list(names)[:most]) + more


def choose_sheets(sheets: Sequence[Sheet], where: Where) -> tuple[list[Sheet], dict[str, Any]]:
    """The sheets that `where` names, as if "sheet" were a column, and the other conditions."""
    rest = dict(where)
    tabs = [sheet.tab for sheet in sheets]
    if len(sheets) == 1 and "sheet" in rest and _spelled_out(rest["sheet"], tabs) == tabs:
        del rest["sheet"]
    if len(sheets) == 1 or "sheet" not in rest:
        return list(sheets), rest
    titles = [sheet.title for sheet in sheets]
    chosen = [str(title) for title in _spelled_out(rest.pop("sheet"), titles)]
    for title in chosen:
        if title not in titles:
            raise InputError(f"There is no sheet or file {quoted(title)}. {suggest(title, titles)}")
    return [sheet for sheet in sheets if sheet.title in chosen], rest


def choose_rows(table: Table, where: Where) -> list[int]:
    """As `Table.select`, where text may also be a list (a,b), a range (1:3) or a pattern (a*)."""
    everything = range(len(table))
    return table.select(
        {
            column: _spelled_out(condition, table.texts(table.index(column), everything))
            for column, condition in where.items()
        }
    )


def _spelled_out(condition: Any, cells: Sequence[str]) -> list[Any]:
    """The cells that a condition means. A part that matches none is kept, to be reported."""
    present = dict.fromkeys(cells)
    if isinstance(condition, list | tuple | range):
        return [cell for part in condition for cell in _spelled_out(part, list(present))]
    if isinstance(condition, Mapping):
        if set(condition) - {"from", "to"} or not all(
            isinstance(x, Real) for x in condition.values()
        ):
            raise InputError(f'where has {condition}. Write a range as {{"from": 1, "to": 3}}.')
        low, high = condition.get("from", -1e300), condition.get("to", 1e300)
    elif (text := str(condition).strip()) in present:
        return [text]
    elif "," in text:
        return _spelled_out(text.split(","), list(present))
    elif span := _RANGE.fullmatch(text):
        low, high = float(span[1]), float(span[2])
    elif "." in readings(text):
        low = high = readings(text)["."]
    else:
        pattern = text.replace("[", "[[]")
        return [cell for cell in present if fnmatchcase(cell, pattern)] or [text]
    # A range holds the intervals that start in it, such as 2001-02.
    inside = [cell for cell in present if low <= _number(cell, is_range=low < high) <= high]
    return inside or [str(condition)]


def _number(cell: str, *, is_range: bool) -> float:
    interval = _YEARS.fullmatch(cell) if is_range else None
    return float(interval[1]) if interval else readings(cell).get(".", float("nan"))


def year_columns(table: Table, given: str | Sequence[str] | None, taken: set[int]) -> list[int]:
    """The columns that tell one year from another: those given, or else one that looks the part."""
    if given:
        return [table.index(name) for name in ([given] if isinstance(given, str) else given)]
    if (found := table.find(*_YEAR_COLUMNS)) is not None and found not in taken:
        return [found]
    for index, name in enumerate(table.columns):
        if index not in taken and name:
            cells = table.texts(index, range(len(table)))
            dated = sum(bool(_YEARS.fullmatch(cell)) for cell in cells)
            if re.search(r"\byear\b", loosely(name)) or 2 * dated > len(cells):
                return [index]
    return []


def is_site_column(name: str) -> bool:
    return _SITE_COLUMN.fullmatch(loosely(name)) is not None


def filled_texts(table: Table, columns: Sequence[int], rows: Sequence[int]) -> list[str]:
    """Each row's cells in these columns, joined."""
    parts = [table.texts(index, rows) for index in columns]
    for index, cells in zip(columns, parts, strict=True):
        if "" in cells:
            raise InputError(
                f"{table.place(rows[cells.index('')], index)} is empty. Fill it in on every row; "
                "a merged cell counts for its first row only."
            )
    return [" ".join(cells) for cells in zip(*parts, strict=True)] if parts else [""] * len(rows)


def choose_years(table: Table, where: Where, years: list[int]) -> tuple[list[int], list[str]]:
    """The rows that meet `where` and pool no others, and the label of each one's year."""
    rows = choose_rows(table, where)
    labels = filled_texts(table, years, rows)
    kept = true_years(labels, place=table.name)
    return [rows[i] for i in kept], [labels[i] for i in kept]


def check_years(table: Table, where: Where, years: list[int], labels: Sequence[str]) -> None:
    if len(years) == 1:  # Whoever names several columns means to pool their groups.
        chosen = years[0] in map(table.index, where)
        check_labels(labels, place=table.name, column=table.columns[years[0]], chosen=chosen)


def true_years(labels: Sequence[str], *, place: str) -> list[int]:
    """The positions of the labels that do not say that they pool other years."""
    distinct = dict.fromkeys(labels)
    pooled = [label for label in distinct if _POOLED.search(loosely(label))]
    if len(pooled) in (0, len(distinct)):  # If all do, they were chosen on purpose.
        return list(range(len(labels)))
    warn(
        f"{place}: left out {listed([quoted(label) for label in pooled])}, which is no single "
        "year. To analyse it alone, choose it with --where."
    )
    return [i for i, label in enumerate(labels) if label not in pooled]


def check_labels(labels: Sequence[str], *, place: str, column: str, chosen: bool) -> None:
    """Look for sites and summaries within the labels. If they were `chosen`, only warn."""
    distinct = list(dict.fromkeys(labels))
    dated = {label: _date_and_rest(label) for label in distinct if re.search(r"\d", label)}
    rests = dict.fromkeys(rest for _, rest in dated.values())
    choose = f"Choose those you mean with --where {column}=NAME,NAME"
    fault = ""
    if len(rests) > 1 and len({date for date, _ in dated.values()}) < len(dated):
        first = next(iter(dated))
        pattern = first.replace(dated[first][0], "*")
        fault = (
            f"{listed(distinct)} look like several sites, with the same years in each. "
            f'Choose one, as in --where "{column}={pattern}"'
        )
    elif len(dated) > 1 and any(map(_numbers_a_site, dated)):
        fault = (
            f"{listed(distinct)} look like several sites. "
            f'Choose one, as in --where "{column}={distinct[0]}"'
        )
    elif odd := _no_single_years(distinct, dated):
        fault = f"{listed([quoted(x) for x in odd])} is no single year, as the others are. {choose}"
    if fault and not chosen:
        raise InputError(f"{place}: {fault}.")
    has_names = len(rests) > 1 and any(re.search(r"[^\W\d_]", rest) for rest in rests)
    if len(distinct) > 1 and (fault or has_names or len(dated) < len(distinct)):
        warn(
            f"{place}: {listed(distinct)} were taken for years of one population, though their "
            f"names do not say so. If they are sites or scenarios, choose one with --where."
        )


def _numbers_a_site(label: str) -> bool:
    """As in plot2, where the only number is no year."""
    return not re.search(_YEAR, label) and is_site_column(_date_and_rest(label)[1].strip(" -"))


def _date_and_rest(label: str) -> tuple[str, str]:
    found = _YEARS.search(label) or _LAST_NUMBER.search(label)
    assert found
    rest = label[: found.start()] + label[found.end() :]
    return found[0], rest


def _no_single_years(labels: Sequence[str], dated: Mapping[str, tuple[str, str]]) -> list[str]:
    if len(dated) > max(1, len(labels) / 2) and len(dated) < len(labels):
        return [label for label in labels if label not in dated]
    spans = {}
    for label in labels:
        if found := _YEARS.search(label) or _LAST_NUMBER.search(label):
            start, end = int(found[1]), int(found[2] or found[1])
            # Two short numbers that lie far apart are a month or a plot, and a year.
            if (length := (end - start) % 100) <= len(labels) or found.re is _YEARS:
                spans[label] = (start, length)
    # A span that holds the starts of two others pools them.
    return [
        label
        for label, (start, length) in spans.items()
        if length > 1
        and sum(start <= s < start + length and n < length for s, n in spans.values()) > 1
    ]


def check_one_population(
    table: Table,
    rows: Sequence[int],
    labels: Sequence[str],
    items: Sequence[Hashable],
    *,
    used: set[int],
    years: Sequence[int] | None = None,
) -> tuple[int, int] | None:
    """Refuse rows that another column, not yet `used`, divides into groups.

    Each year's label should have each item once. Returns the positions of two rows that repeat
    one and that no column tells apart. With the columns of `years`, pooling is offered.
    """
    keys = list(zip(labels, items, strict=True))
    distinct = len(set(keys))
    others = [i for i, name in enumerate(table.columns) if name and i not in used]
    for index in sorted(others, key=lambda i: not is_site_column(table.columns[i])):
        name, cells = table.columns[index], table.texts(index, rows)
        groups = {loosely(cell): cell for cell in dict.fromkeys(cells)}
        if len(groups) < 2:
            continue
        divided = len(set(zip(keys, cells, strict=True)))
        names = [cell or "(empty)" for cell in groups.values()]
        if is_site_column(name) or (divided > distinct and len(groups) * 2 <= max(len(rows), 4)):
            flags = " ".join(
                f"--matrix {_typed(table.columns[i])}" for i in (index, *(years or ()))
            )
            pool = (
                ""
                if years is None
                else f"; or take them all for years of one population with {flags}"
            )
            raise InputError(
                f'{table.name} holds several groups in the column "{name}": {listed(names)}. '
                f"Choose one, as in --where {_typed(f'{name}={names[0]}')}{pool}."
            )
        follows_years = len(set(zip(labels, cells, strict=True))) == len(set(labels))
        if follows_years and not any(is_number(cell) or is_missing(cell) for cell in groups):
            warn(
                f'{table.name}: the years differ in the column "{name}" ({listed(names)}), and '
                "were taken for one population. If they are not, choose with --where."
            )
    first: dict[Hashable, int] = {}
    return next(((first[k], i) for i, k in enumerate(keys) if first.setdefault(k, i) != i), None)


def _typed(argument: str) -> str:
    return f'"{argument}"' if " " in argument else argument
