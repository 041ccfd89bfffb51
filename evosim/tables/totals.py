"""Rows that sum up other rows. A row is a total only if its label and its arithmetic say so."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evosim.tables.cells import YEAR, is_missing, is_numeric, is_year_name, loosely
from evosim.tables.layout import Header
from evosim.tables.sheets import TableRow

# What a row's numbers may be, by the word in its label.
_STATISTICS: dict[str, Callable[[np.ndarray], list[float]]] = {
    # A row of totals holds the mean where a sum makes no sense, as for temperature.
    r"(?:sub)?totals?|totale|totaal|gesamt|(?:gesamt|teil)?ergebnis|all|overall": (
        lambda x: [x.sum(), x.mean()]
    ),
    r"sums?|summe|somme|suma": lambda x: [x.sum()],
    r"means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio|gemiddelde": lambda x: [
        x.mean(),
        np.exp(np.log(x).mean()),
    ],
    r"median": lambda x: [np.median(x)],
    r"s\.?d|std?\.? ?dev|std": lambda x: [x.std(), _sd(x)],
    r"s\.?e|sem": lambda x: [_sd(x) / math.sqrt(len(x))],
    r"var(?:iance)?": lambda x: [x.var(), _sd(x) ** 2],
    r"cv": lambda x: [sd / x.mean() * unit for sd in (x.std(), _sd(x)) for unit in (1, 100)],
    r"min(?:imum)?": lambda x: [x.min()],
    r"max(?:imum)?": lambda x: [x.max()],
    r"n|count": lambda x: [len(x)],
}
_SUMS_AND_MEANS = list(_STATISTICS)[:4]
_SUMMARY_WORD = re.compile(rf"\b(?:{'|'.join(_SUMS_AND_MEANS)})\b")
_SPREAD = re.compile("|".join(list(_STATISTICS)[4:]))
_LETTER = re.compile(r"[^\W\d]")
# These may also name a river, a season or a treatment.
_ALSO_A_NAME = {"sum", "somme", "suma", "all", "overall"}
# An estimate from all the data need not be the sum or the mean of the rows.
_POOLED = {"all", "overall", "pooled"}
# Words that stand beside "total" or "mean" without making it a name, as "Creek" does.
QUALIFIERS = (
    r"grand|geometric|arithmetic|weighted|overall|annual|yearly|long|term|general|général|of|over"
    r"|across|for|the|all|n|data|matrix|matrices|(?:year|site|plot|population|value)s?|\d+"
)


def _sd(values: np.ndarray) -> float:
    return values.std(ddof=1) if len(values) > 1 else math.nan


class _Label(NamedTuple):
    column: int
    text: str
    statistics: Callable[[np.ndarray], list[float]]
    # Whether it can be nothing but a summary, as "Total" or "Mean of all sites".
    is_bare: bool


class Totals:
    """The totals among a table's rows, going by the numbers in the `measures` columns.

    Without `measures`, every column but a row's labels counts.
    `number` reads a cell, and gives NaN for one that holds no number.
    """

    def __init__(
        self,
        header: Header,
        rows: Sequence[TableRow],
        measures: Collection[int],
        number: Callable[[TableRow, int], float],
    ) -> None:
        self._header, self._rows, self._measures, self._number = header, rows, measures, number
        self._others = [i for i in range(header.width) if i not in measures]
        self._columns: dict[int, tuple[np.ndarray, float]] = {}
        self._groups: dict[tuple[int, ...], dict[tuple[str, ...], list[int]]] = {}
        # The lines of the totals, and of the rows that are labelled as such but do not add up.
        self.proven: set[int] = set()
        self.unproven: set[int] = set()

        labels = self._find_labels()
        self._leave_out(labels)
        names = defaultdict(list)
        for position, label in labels.items():
            if not label.is_bare:
                names[label.column, label.text].append(position)
        # A season called Sum may add up in one year by chance, but not in all.
        for positions in names.values():
            if self._all_add_up(positions, labels[positions[0]]):
                self.proven.update(rows[position].line for position in positions)
        labels = {p: one for p, one in labels.items() if one.is_bare or rows[p].line in self.proven}
        self._leave_out(labels)
        for position, label in labels.items():
            if label.is_bare and not self._is_a_record(position, label):
                fits = self._adds_up(position, label) or not self._has_numbers(position)
                (self.proven if fits else self.unproven).add(rows[position].line)

    def doubtful(self) -> set[int]:
        """The lines that may be totals under another label, or under none."""
        (measure,), rows = self._measures, self._rows
        lines = set()
        for column in self._others:
            is_year = is_year_name(self._header.names[column])
            for position in _unlabelled(rows, column):
                row = rows[position]
                label = _Label(column, "", _STATISTICS[_SUMS_AND_MEANS[0]], is_bare=True)
                is_odd = is_year or (column == 0 and row.cells[0])
                if not is_missing(row.cell(measure)) and (is_odd or self._adds_up(position, label)):
                    lines.add(row.line)
        last = takewhile(lambda row: _plain(row.cells[0]) in _POOLED, reversed(rows))
        return lines | {row.line for row in last}

    def _find_labels(self) -> dict[int, _Label]:
        """The first label in each row that names a statistic, by the row's position."""
        labels: dict[int, _Label] = {}
        for column in self._others:
            cells = [row.cell(column) for row in self._rows]
            texts = {cell: _plain(cell) for cell in filter(_LETTER.search, set(cells))}
            summaries = {cell: text for cell, text in texts.items() if _SUMMARY_WORD.search(text)}
            spreads = {cell: text for cell, text in texts.items() if _SPREAD.fullmatch(text)}
            if not summaries and not spreads:
                continue
            # In "North total" and "Mean rain", the other word says what is summed.
            known = [*(texts[cell] for cell in texts.keys() - summaries), *self._header.names]
            words = {word for text in known for word in re.findall(r"\w+", loosely(text))}
            is_among_numbers = 2 * sum(map(is_numeric, cells)) >= len(cells)
            for position, cell in enumerate(cells):
                if cell in summaries:
                    labels.setdefault(position, _summary_label(column, summaries[cell], words))
                # N and SD are names too, unless they stand below a total or among years.
                elif cell in spreads and (is_among_numbers or position - 1 in labels):
                    statistics = _statistics_of(spreads[cell])
                    is_bare = position - 1 in labels and labels[position - 1].is_bare
                    label = _Label(column, cell, statistics, is_bare or is_among_numbers)
                    labels.setdefault(position, label)
        return labels

    def _leave_out(self, positions: Collection[int]) -> None:
        """Take all rows but these for the data that are summed."""
        self._is_data = np.ones(len(self._rows), dtype=bool)
        self._is_data[list(positions)] = False
        data = np.flatnonzero(self._is_data)
        self._runs = np.split(data, np.flatnonzero(np.diff(data) > 1) + 1) if len(data) else []
        self._run_starts = [run[0] for run in self._runs]
        self._groups.clear()

    def _sharing(self, position: int, keys: tuple[int, ...]) -> list[int]:
        """The rows of data that have this row's cells in the `keys` columns."""
        if keys not in self._groups:
            groups = self._groups[keys] = {}
            for other in np.flatnonzero(self._is_data).tolist():
                groups.setdefault(tuple(map(self._rows[other].cell, keys)), []).append(other)
        return self._groups[keys].get(tuple(map(self._rows[position].cell, keys)), [])

    def _is_a_record(self, position: int, label: _Label) -> bool:
        """Whether a row has a year or a name of its own, so that "mean" is a remark on it."""
        row, names = self._rows[position], self._header.names
        keys = tuple(i for i in self._others if i < label.column and row.cell(i) and names[i])
        if not keys or self._sharing(position, keys):
            return False
        is_remark = label.column > min(self._measures, default=1)
        return is_remark or any(YEAR.fullmatch(row.cell(i)) for i in keys)

    def _summed(self, position: int, label: _Label) -> Iterator[tuple[ArrayLike, list[int]]]:
        """The sets of rows that a row may sum up, each with the columns that would be sums."""
        row, keys = self._rows[position], tuple[int, ...]()
        columns = [i for i in self._measures or self._others if i != label.column]
        after = int(np.searchsorted(self._run_starts, position, side="right"))
        for run in self._runs[max(after - 1, 0) : after + 1]:
            yield (run[run < position] if run[0] < position else run), columns
        # Then those of the same site, of the same site and year, and so on.
        for column in self._others:
            is_key = column != label.column and row.cell(column)
            if is_key and (shared := self._sharing(position, (*keys, column))):
                keys += (column,)
                yield shared, [i for i in columns if i not in keys]
        yield self._sharing(position, ()), columns

    def _has_numbers(self, position: int) -> bool:
        row = self._rows[position]
        return any(is_numeric(row.cell(i)) for i in self._measures or self._others)

    def _all_add_up(self, positions: Sequence[int], label: _Label) -> bool:
        """Whether rows whose label may be a name add up, and not merely by repeating one number."""
        filled = list(filter(self._has_numbers, positions))
        return all(self._adds_up(position, label) for position in filled) and any(
            self._adds_up(position, label, least=2) for position in filled
        )

    def _adds_up(self, position: int, label: _Label, *, least: int = 0) -> bool:
        """Whether a row's numbers are its label's statistic of `least` or more nonzero numbers."""
        for members, columns in self._summed(position, label):
            others = np.setdiff1d(members, [position]).astype(int)
            fits = [
                self._fits(position, column, others, label, least)
                for column in columns
                if is_numeric(self._rows[position].cell(column))
            ]
            if any(fits) and sum(fits) >= len(fits) * (0.5 if label.is_bare else 1):
                return True
        return False

    def _fits(
        self, position: int, column: int, members: np.ndarray, label: _Label, least: int
    ) -> bool:
        values, rounding = self._column(column)
        total, parts = values[position], values[members][~np.isnan(values[members])]
        if not len(parts) or np.count_nonzero(parts) < least:
            return False
        unit = _last_digit(self._rows[position].cell(column), total)
        # Whole numbers come within a half of a mean too often for that to unmask a name.
        slack = (unit / 2 if label.is_bare or unit < 1 else 0) + 1e-9 * abs(total)
        with np.errstate(all="ignore"):
            expected = np.array(label.statistics(parts))
            # A sum gathers the rounding of all its parts, and a mean that of one.
            weights = np.where(expected == parts.sum(), len(parts), 1)
            return bool((np.abs(expected - total) <= slack + weights * rounding).any())

    def _column(self, column: int) -> tuple[np.ndarray, float]:
        """A column's numbers, and how far each may have been rounded. Counts are exact."""
        if column not in self._columns:
            values = np.array([self._number(row, column) for row in self._rows])
            data = np.flatnonzero(self._is_data).tolist()
            shown = {self._rows[i].cell(column): values[i] for i in data}
            units = [_last_digit(cell, x) for cell, x in shown.items() if not math.isnan(x)]
            unit = min(units, default=1.0)
            self._columns[column] = values, unit / 2 if unit < 0.5 else 0.0
        return self._columns[column]


def _plain(cell: str) -> str:
    return loosely(cell.rstrip(":"))


def _statistics_of(word: str) -> Callable[[np.ndarray], list[float]]:
    return next(one for pattern, one in _STATISTICS.items() if re.fullmatch(pattern, word))


def _summary_label(column: int, text: str, known_words: set[str]) -> _Label:
    found = _SUMMARY_WORD.findall(text)
    word = next((one for one in found if one not in _POOLED), found[0])
    rest = set(re.findall(r"\w+", text)) - known_words - set(found)
    is_bare = word not in _ALSO_A_NAME and all(re.fullmatch(QUALIFIERS, one) for one in rest)
    return _Label(column, text, _statistics_of(word), is_bare)


def _last_digit(cell: str, value: float) -> float:
    """What a 1 in a number's last written digit is worth."""
    digits = re.sub(r"\D", "", re.split("[eE]", cell)[0])
    return float(f"{abs(value) / float(digits):.0e}") if float(digits) else 0.1 ** (len(digits) - 1)


def _unlabelled(rows: Sequence[TableRow], column: int) -> list[int]:
    """The rows without a year where most have one, and the last if only they lack a first cell."""
    cells = [row.cell(column) for row in rows]
    odd = []
    undated = [i for i, cell in enumerate(cells) if not YEAR.match(cell)]
    most = max(1, len(rows) / 2)
    if len(rows) - len(undated) > most and not any(cells[i][:1].isdigit() for i in undated):
        odd += undated
    for is_usual in (bool, lambda cell: cell.lstrip("+-−")[:1].isdigit()) if column == 0 else ():
        usual = list(map(is_usual, cells))
        if (count := sum(usual)) > most and all(usual[:count]):
            odd += range(count, len(rows))
    # NA says that a row's label is unknown, whereas an empty cell may say that it has none.
    return [i for i in odd if not (cells[i] and is_missing(cells[i]))]
