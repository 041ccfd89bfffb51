"""Choose one population's years from a table. Sites and pooled rows are never averaged unasked."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any

from evosim.common.errors import InputError, suggest, warn
from evosim.common.shells import as_argument
from evosim.tables.cells import is_missing, is_numeric, listed, loosely, quoted, readings
from evosim.tables.sheets import Sheet, TableRow
from evosim.tables.table import Table
from evosim.tables.totals import QUALIFIERS

Where = Mapping[str, Any]

_YEAR_COLUMNS = ("year", "yr", "matrix", "period", "interval", "census", "time", "date")
_SITE_COLUMN = re.compile(
    r"(?:matrix ?|study ?)?(?:site|(?:sub)?pop(?:ulation)?|plot|species|spp?|taxon|location"
    r"|locality|region|habitat|treatment|trt|transect|colony|island|area|sex)s?"
    r"[ .]?(?:id|name|code|no|nr|num(?:ber)?|#)?"
)
_POOLED = re.compile(
    r"(?<![a-z])(?:^pool$|pooled|means?|averaged?|avg|median|totals?|overall|combined|all)"
    rf"(?![a-z])(?! (?!(?:{QUALIFIERS})\b)[a-z]{{2}})"
)
_YEAR = r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)"
_YEARS = re.compile(rf"({_YEAR})(?:\s*(?:[-–/_]|to)\s*(\d\d\d\d|\d\d)(?![\d/-]))?")
_MONTH = r"(?:\d\d?|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*)"
_DATE = re.compile(
    rf"(?:{_YEAR}[-/.]{_MONTH}[-/.]\d\d?"
    rf"|(?:\d\d?[-/. ]{_MONTH}|{_MONTH}[-/. ]\d\d?),?[-/. ]{_YEAR})"
    r"(?:[ T][\d:.]+Z?)?",
    re.IGNORECASE,
)
_LAST_NUMBER = re.compile(r"(\d+)(?:[-–/](\d+))?(?=\D*$)")
_RANGE = re.compile(r"(\d+):(\d+)")


def choose_sheets(sheets: Sequence[Sheet], where: Where) -> tuple[list[Sheet], dict[str, Any]]:
    """The sheets that `where` names, as if "sheet" were a column, and the other conditions."""
    rest = dict(where)
    tabs = [sheet.tab for sheet in sheets]
    if len(sheets) == 1 and "sheet" in rest and _spelled_out(rest["sheet"], tabs) == tabs:
        del rest["sheet"]
    if len(sheets) == 1 or "sheet" not in rest:
        return list(sheets), rest
    titles = [sheet.title for sheet in sheets]
    chosen = _spelled_out(rest.pop("sheet"), titles)
    for title in chosen:
        if title not in titles:
            raise InputError(f"There is no sheet or file {quoted(title)}. {suggest(title, titles)}")
    return [sheet for sheet in sheets if sheet.title in chosen], rest


def choose_rows(table: Table, where: Where) -> list[TableRow]:
    """The rows that meet `where`, whose text may be a list (a,b), range (1:3) or pattern (a*)."""
    conditions = {}
    for column, condition in where.items():
        index = table.index(column)
        conditions[column] = _spelled_out(condition, (row.cell(index) for row in table.rows))
    return table.select(conditions)


def _spelled_out(condition: Any, cells: Iterable[str]) -> list[str]:
    """The cells that a condition means. A part that matches none is kept, to be reported."""
    present = dict.fromkeys(cells)
    if isinstance(condition, list | tuple | range):
        return [cell for part in condition for cell in _spelled_out(part, present)]
    if isinstance(condition, Mapping):
        are_numbers = all(isinstance(limit, Real) for limit in condition.values())
        if set(condition) - {"from", "to"} or not are_numbers:
            raise InputError(f'where has {condition}. Write a range as {{"from": 1, "to": 3}}.')
        low, high = condition.get("from", -1e300), condition.get("to", 1e300)
    elif (text := str(condition).strip()) in present:
        return [text]
    elif "," in text:
        return _spelled_out(text.split(","), present)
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
    for index, name in table.other_columns(taken).items():
        if re.search(r"\byear\b", loosely(name)) or holds_years(table.rows, index):
            return [index]
    return []


def holds_years(rows: Sequence[TableRow], index: int) -> bool:
    """Whether most of a column's cells are years, such as 2001 or 2001-02."""
    return _most_match(_YEARS, rows, index)


def holds_dates(rows: Sequence[TableRow], index: int) -> bool:
    """Whether most of a column's cells are days, such as 2001-06-11 or 11 June 2001."""
    return _most_match(_DATE, rows, index)


def _most_match(pattern: re.Pattern[str], rows: Sequence[TableRow], index: int) -> bool:
    return 2 * sum(bool(pattern.fullmatch(row.cell(index))) for row in rows) > len(rows)


def is_site_column(name: str) -> bool:
    return _SITE_COLUMN.fullmatch(loosely(name)) is not None


@dataclass(frozen=True)
class YearRows:
    """The rows of a table that were chosen for analysis, and the year of each."""

    table: Table
    rows: list[TableRow]
    labels: list[str]  # Empty text if no column gives the year.
    year_columns: list[int]
    were_chosen: bool  # Whether `where` named the years.

    def check_one_population(
        self,
        items: Sequence[Hashable],
        *,
        used: Iterable[int | None],
        describe: Callable[[int], str],
        remedy: str = "Keep one.",
        can_pool: bool = False,
    ) -> None:
        """Refuse rows from several sites, and a year that has one of its `items` twice.

        Sites may show in the labels, or in a column that is not `used`. `describe` names the item
        at a position, for a message. `can_pool` offers to take all the sites for years.
        """
        table, keys = self.table, list(zip(self.labels, items, strict=True))
        others = table.other_columns([*used, *self.year_columns])
        for index in sorted(others, key=lambda index: not is_site_column(others[index])):
            self._check_undivided(index, keys, can_pool=can_pool)
        check_distinct(self.rows, keys, describe, remedy)
        if len(self.year_columns) == 1:  # Whoever names several means to pool their groups.
            column = table.columns[self.year_columns[0]]
            check_labels(self.labels, place=table.name, column=column, chosen=self.were_chosen)

    def _check_undivided(self, index: int, keys: Sequence[Hashable], *, can_pool: bool) -> None:
        """Refuse a column that divides the rows into groups, as one of sites does."""
        table, labels = self.table, self.labels
        name, cells = table.columns[index], [row.cell(index) for row in self.rows]
        groups = {loosely(cell): cell for cell in dict.fromkeys(cells)}
        if len(groups) < 2:
            return
        names = [cell or "(empty)" for cell in groups.values()]
        divides = len(set(zip(keys, cells, strict=True))) > len(set(keys))
        if is_site_column(name) or (divides and len(groups) * 2 <= max(len(cells), 4)):
            pooled = [name, *(table.columns[i] for i in self.year_columns)]
            flags = [f"--matrix {as_argument(column)}" for column in pooled]
            pool = f"; or take them all for years of one population with {' '.join(flags)}"
            choice = as_argument(f"{name}={names[0]}")
            raise InputError(
                f'{table.name} holds several groups in the column "{name}": {listed(names)}. '
                f"Choose one, as in --where {choice}{pool if can_pool else ''}."
            )
        follows_years = len(set(zip(labels, cells, strict=True))) == len(set(labels))
        if follows_years and not any(is_numeric(cell) or is_missing(cell) for cell in groups):
            warn(
                f'{table.name}: the years differ in the column "{name}" ({listed(names)}), and '
                "were taken for one population. If they are not, choose with --where."
            )


def check_distinct(
    rows: Sequence[TableRow], keys: Sequence[Hashable], describe: Callable[[int], str], remedy: str
) -> None:
    """Refuse two rows with one key. `describe` names what the row at a position holds."""
    positions: dict[Hashable, int] = {}
    for position, key in enumerate(keys):
        if (first := positions.setdefault(key, position)) != position:
            lines = f"{rows[first].line} and {rows[position].line}"
            raise InputError(f"{describe(first)} is repeated, on lines {lines}. {remedy}")


def choose_years(table: Table, where: Where, columns: list[int]) -> YearRows:
    """The rows that meet `where` and pool no others. `columns` give the year."""
    rows = choose_rows(table, where)
    labels = table.labels(columns, rows)
    kept = true_years(labels, place=table.name)
    were_chosen = any(table.index(column) in columns for column in where)
    return YearRows(table, [rows[i] for i in kept], [labels[i] for i in kept], columns, were_chosen)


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
    dates = {label: _YEARS.search(label) or _LAST_NUMBER.search(label) for label in distinct}
    dated = {label: date for label, date in dates.items() if date}
    rests = {label: label[: date.start()] + label[date.end() :] for label, date in dated.items()}
    rests_differ = len(set(rests.values())) > 1
    # A label such as plot2 has a number, but no year.
    stems = [rests[label].strip(" -") for label, date in dated.items() if date.re is not _YEARS]
    choose = f"Choose those you mean with --where {as_argument(f'{column}=NAME,NAME')}"
    fault = ""
    repeats_a_year = rests_differ and len({date[0] for date in dated.values()}) < len(dated)
    if repeats_a_year and all(map(_DATE.fullmatch, distinct)):
        fault = (
            f"{listed(distinct)} are dates, and several fall in one year. "
            'Add a column "year" that gives the year of each row'
        )
    elif repeats_a_year:
        first = next(iter(dated))
        pattern = first.replace(dated[first][0], "*")
        fault = (
            f"{listed(distinct)} look like several sites, with the same years in each. "
            f'Choose one, as in --where "{column}={pattern}"'
        )
    elif len(dated) > 1 and any(map(is_site_column, stems)):
        fault = (
            f"{listed(distinct)} look like several sites. "
            f'Choose one, as in --where "{column}={distinct[0]}"'
        )
    elif odd := _no_single_years(distinct, dated):
        fault = f"{listed([quoted(x) for x in odd])} is no single year, as the others are. {choose}"
    if fault and not chosen:
        raise InputError(f"{place}: {fault}.")
    has_names = rests_differ and any(re.search(r"[^\W\d_]", rest) for rest in rests.values())
    if len(distinct) > 1 and (fault or has_names or len(dated) < len(distinct)):
        warn(
            f"{place}: {listed(distinct)} were taken for years of one population, though their "
            f"names do not say so. If they are sites or scenarios, choose one with --where."
        )


def _no_single_years(labels: Sequence[str], dated: Mapping[str, re.Match[str]]) -> list[str]:
    """The labels that lack a date where most have one, or that span other labels' years."""
    if len(dated) > max(1, len(labels) / 2) and len(dated) < len(labels):
        return [label for label in labels if label not in dated]
    spans = {}
    for label, date in dated.items():
        start, end = int(date[1]), int(date[2] or date[1])
        # Two short numbers that lie far apart are a month or a plot, and a year.
        if (length := (end - start) % 100) <= len(labels) or date.re is _YEARS:
            spans[label] = (start, length)
    # A span that holds the starts of two others pools them.
    return [
        label
        for label, (start, length) in spans.items()
        if length > 1
        and sum(start <= s < start + length and n < length for s, n in spans.values()) > 1
    ]
