"""Rows that sum up other rows. A row is a total only if its label and its arithmetic say so."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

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
# Whole numbers may have been rounded, but small ones are counts and often close by chance.
_MOST_ROUNDING = 0.02
# A row this close to adding up may be a total that was not brought up to date.
_NEARLY = 0.2
_ROWS_SAMPLED = 40


def _sd(values: np.ndarray) -> float:
    return values.std(ddof=1) if len(values) > 1 else math.nan


class _Label(NamedTuple):
    column: int
    text: str
    statistics: Callable[[np.ndarray], list[float]]
    # Whether it can be nothing but a summary, as "Total" in the place of a year or a site.
    is_bare: bool
    # Whether it stands beside what names the row, as a note or a score of "average" does.
    is_remark: bool = False
    # Whether it has words of its own, as "Mean Creek" or "all plants flowered".
    is_phrase: bool = False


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
        self._groups: dict[tuple[int, ...], dict[tuple[str, ...], np.ndarray]] = {}
        # The lines of the totals, and of the rows that are labelled as such but do not add up.
        self.proven: set[int] = set()
        self.unproven: set[int] = set()
        # The lines that count as data, though there is some sign that they are totals.
        self.suspect: set[int] = set()

        labels = self._find_labels()
        summaries = {position for position, label in labels.items() if label.is_bare}
        names = defaultdict(list)
        for position, label in labels.items():
            if not label.is_bare:
                names[label].append(position)
        # Rows with remarks are nearly always data, so the other labels are judged with them in.
        for are_remarks in (False, True):
            own = {label: at for label, at in names.items() if label.is_remark == are_remarks}
            self._leave_out(summaries.union(*own.values()))
            for label, positions in own.items():
                if self._are_totals(positions, label):
                    summaries.update(positions)
                    self._check(positions, label)
                elif self._may_be_totals(positions, label):
                    self.suspect.update(rows[position].line for position in positions)
        self._leave_out(summaries)
        for position, label in labels.items():
            if label.is_bare:
                self._check([position], label)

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
            self._leave_out(
                [i for i, cell in enumerate(cells) if cell in summaries or cell in spreads]
            )
            for position, cell in enumerate(cells):
                above = labels.get(position - 1)
                if cell in summaries:
                    label = _summary_label(column, summaries[cell], words)
                # N and SD are names too, unless they stand among years or below a total.
                elif cell in spreads and (is_among_numbers or (above and above.column == column)):
                    is_bare = is_among_numbers or labels[position - 1].is_bare
                    label = _Label(column, cell, _statistics_of(spreads[cell]), is_bare)
                else:
                    continue
                labels.setdefault(position, self._in_its_place(position, label, is_among_numbers))
        return labels

    def _in_its_place(self, position: int, label: _Label, is_among_numbers: bool) -> _Label:
        """A label, weakened unless it heads its row or stands for a year or a plot's number."""
        row, keys = self._rows[position], self._keys(position, label)
        follows_numbers = label.column > min(self._measures, default=1)
        is_dated = any(YEAR.fullmatch(row.cell(i)) for i in keys)
        # With a year or a name that no other row has, it has nothing to sum up.
        if keys and (follows_numbers or is_dated) and not self._sharing(position, keys).size:
            return label._replace(is_bare=False, is_remark=True)
        may_be_a_key = label.column < min(self._measures, default=self._header.width)
        may_be_a_key |= is_year_name(self._header.names[label.column])
        if (is_among_numbers and may_be_a_key) or not (keys or follows_numbers):
            return label
        # "Total" in the place of a plot's name ends its year, but "average" may be a score.
        is_plain = label.is_bare and not follows_numbers and "average" not in label.text
        if is_plain and not self._is_amid_its_group(position, label):
            return label
        is_remark = (follows_numbers and bool(keys)) or label.is_phrase
        return label._replace(is_bare=False, is_remark=is_remark)

    def _keys(self, position: int, label: _Label) -> tuple[int, ...]:
        """The columns before a row's label that say which group the row belongs to."""
        row, names = self._rows[position], self._header.names
        return tuple(i for i in self._others if i < label.column and row.cell(i) and names[i])

    def _leave_out(self, positions: Collection[int]) -> None:
        """Take all rows but these for the data that are summed."""
        self._is_data = np.ones(len(self._rows), dtype=bool)
        self._is_data[list(positions)] = False
        data = np.flatnonzero(self._is_data)
        self._runs = np.split(data, np.flatnonzero(np.diff(data) > 1) + 1) if len(data) else []
        self._run_starts = [run[0] for run in self._runs]
        self._groups.clear()

    def _sharing(self, position: int, keys: tuple[int, ...]) -> np.ndarray:
        """The rows of data that have this row's cells in the `keys` columns."""
        if keys not in self._groups:
            groups = defaultdict(list)
            for other in np.flatnonzero(self._is_data).tolist():
                groups[tuple(map(self._rows[other].cell, keys))].append(other)
            self._groups[keys] = {cells: np.array(own) for cells, own in groups.items()}
        return self._groups[keys].get(tuple(map(self._rows[position].cell, keys)), np.arange(0))

    def _is_amid_its_group(self, position: int, label: _Label) -> bool:
        """Whether the rows above and below are data of its own group, as a total's are not."""
        row, keys = self._rows[position], self._keys(position, label)
        return 0 < position < len(self._rows) - 1 and all(
            self._is_data[other] and all(self._rows[other].cell(i) == row.cell(i) for i in keys)
            for other in (position - 1, position + 1)
        )

    def _are_totals(self, positions: Sequence[int], label: _Label) -> bool:
        """Whether the rows with a label that may be a name stand where totals do, and add up.

        A season called Sum may add up in one year by chance, but not in most.
        """
        filled = list(filter(self._has_numbers, positions))[:_ROWS_SAMPLED]
        if len(filled) == 1 and label.is_remark:
            return False
        # Without keys, only the totals themselves show where groups end.
        placed = [one for one in filled if len(filled) == 1 or self._keys(one, label)]
        if any(self._is_amid_its_group(position, label) for position in placed):
            return False
        misses = sum(not self._adds_up(position, label) for position in filled)
        # Zeros, or one number that is repeated, add up too easily.
        telling = sum(self._adds_up(position, label, least=2) for position in filled)
        most_misses = 0 if label.is_remark else min(telling, (len(filled) - 1) // 2)
        return telling > 0 and misses <= most_misses

    def _may_be_totals(self, positions: Sequence[int], label: _Label) -> bool:
        """Whether rows that were not shown to be totals stand where those do, or come close."""
        filled = list(filter(self._has_numbers, positions))
        if not filled or not self._is_data.any():
            return False
        sample = filled[:_ROWS_SAMPLED]
        is_last = not self._is_data[filled[-1] :].any()
        is_amid = any(self._is_amid_its_group(one, label) for one in sample)
        end_groups = not is_amid and all(self._keys(one, label) for one in sample)
        if (is_last or end_groups) and not label.is_remark:
            return True
        # Rows with a score of "average" are near the mean by their nature.
        is_score = label.is_remark or (is_amid and self._keys(sample[0], label))
        margin = 0 if is_score else _NEARLY
        close = sum(self._adds_up(position, label, least=2, margin=margin) for position in sample)
        return 2 * close >= len(sample)

    def _check(self, positions: Sequence[int], label: _Label) -> None:
        for position in positions:
            fits = self._adds_up(position, label) or not self._has_numbers(position)
            (self.proven if fits else self.unproven).add(self._rows[position].line)

    def _summed(self, position: int, label: _Label) -> Iterator[tuple[np.ndarray, tuple[int, ...]]]:
        """The sets of rows that a row may sum up, each with the columns that its rows share."""
        row, keys = self._rows[position], tuple[int, ...]()
        after = int(np.searchsorted(self._run_starts, position, side="right"))
        for run in self._runs[max(after - 1, 0) : after + 1]:
            yield (run[run < position] if run[0] < position else run), ()
        # Then those of the same site, of the same site and year, and so on.
        for column in self._others:
            is_key = column != label.column and row.cell(column)
            if is_key and (shared := self._sharing(position, (*keys, column))).size:
                keys += (column,)
                yield shared, keys
        yield self._sharing(position, ()), ()

    def _has_numbers(self, position: int) -> bool:
        row = self._rows[position]
        return any(is_numeric(row.cell(i)) for i in self._measures or self._others)

    def _adds_up(self, position: int, label: _Label, *, least: int = 0, margin: float = 0) -> bool:
        """Whether a row's numbers are its label's statistic of `least` or more nonzero numbers.

        Beyond rounding, they may be off by the fraction `margin`.
        """
        row, names = self._rows[position], self._header.names
        numeric = [i for i in range(self._header.width) if is_numeric(row.cell(i))]
        used = [i for i in numeric if i in self._measures or not self._measures]
        unused = [i for i in numeric if i not in used and names[i] and not is_year_name(names[i])]
        share = 0.5 if label.is_bare else 1
        for members, keys in self._summed(position, label):
            others = members[members != position]
            fits = [
                self._fits(position, i, others, label, least, margin) for i in used if i not in keys
            ]
            if any(fits) and sum(fits) >= share * len(fits):
                return True
            # A ratio of two totals is no statistic of its column, but those totals show the row.
            fits = [
                self._fits(position, i, others, label, least=2, margin=0)
                for i in unused
                if label.text and any(self._rows[one].cell(i) != row.cell(i) for one in others)
            ]
            if sum(fits) >= max(share * len(fits), 1 if label.is_bare else 2):
                return True
        return False

    def _fits(
        self,
        position: int,
        column: int,
        members: np.ndarray,
        label: _Label,
        least: int,
        margin: float,
    ) -> bool:
        values, rounding = self._column(column)
        total, parts = values[position], values[members][~np.isnan(values[members])]
        if math.isnan(total) or not len(parts) or np.count_nonzero(parts) < least:
            return False
        own = last_digit(self._rows[position].cell(column), total) / 2
        with np.errstate(all="ignore"):
            expected = np.array(label.statistics(parts))
            is_sum, most = expected == parts.sum(), _MOST_ROUNDING * abs(total)
            slack = own if own < 0.5 or label.is_bare else min(own, most)
            # A sum gathers the rounding of all its parts, and a mean that of one.
            if rounding < 0.5:
                slack += rounding * np.where(is_sum, len(parts), 1)
            else:
                slack += is_sum * min(rounding * len(parts), most)
            return bool((np.abs(expected - total) <= slack + (margin + 1e-9) * abs(total)).any())

    def _column(self, column: int) -> tuple[np.ndarray, float]:
        """A column's numbers, and how far each may have been rounded."""
        if column not in self._columns:
            values = np.array([self._number(row, column) for row in self._rows])
            data = np.flatnonzero(self._is_data).tolist()
            shown = {self._rows[i].cell(column): values[i] for i in data}
            units = [last_digit(cell, x) for cell, x in shown.items() if not math.isnan(x)]
            self._columns[column] = values, min([1.0, *units]) / 2
        return self._columns[column]


def _plain(cell: str) -> str:
    return loosely(cell.rstrip(":"))


def _statistics_of(word: str) -> Callable[[np.ndarray], list[float]]:
    return next(one for pattern, one in _STATISTICS.items() if re.fullmatch(pattern, word))


def _summary_label(column: int, text: str, known_words: set[str]) -> _Label:
    found = _SUMMARY_WORD.findall(text)
    word = next((one for one in found if one not in _POOLED), found[0])
    rest = set(re.findall(r"\w+", text)) - known_words - {*found, "per"}
    is_phrase = not all(re.fullmatch(QUALIFIERS, one) for one in rest)
    is_bare = word not in _ALSO_A_NAME and not is_phrase
    return _Label(column, text, _statistics_of(word), is_bare, is_phrase=is_phrase)


def last_digit(cell: str, value: float) -> float:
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
