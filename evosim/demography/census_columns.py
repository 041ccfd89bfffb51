"""What a census's other columns mean: which gives the year, and whether one counts individuals."""

import re
from collections.abc import Collection, Hashable, Sequence

from evosim.common.errors import InputError, held_warnings, warn
from evosim.tables.cells import is_missing, is_year_name, listed, loosely, quoted, readings
from evosim.tables.layout import count_up
from evosim.tables.sites_and_years import (
    Where,
    YearRows,
    choose_rows,
    holds_dates,
    holds_years,
    is_site_column,
)
from evosim.tables.table import Table

IDENTITIES = ("id", "individual", "tag")

# Names for the year of a census, the plainest first. Any other year may be that of a birth.
_CENSUS_YEARS = (
    re.compile(r"matrix|period|interval|census"),
    re.compile(
        r"(?:census|survey|sampl(?:e|ing)|study|obs(?:ervation)?|start)[ .]?(?:year|yr)"
        r"|(?:year|yr)[ .]?(?:\(?t[01]?\)?|[01]|start|(?:of )?(?:census|survey))"
    ),
)
# These may be years, or occasions within one.
_OCCASION = re.compile(r"t|time|date|season|transition|visit|occasion|survey|session")
_TIME_WORD = re.compile(r"year|\b(?:yr|date)\b")
_TALLY = re.compile(r"n|counts?|freq(?:uency)?|number|individuals|value")


def census_year(table: Table, where: Where, used: Collection[int]) -> list[int]:
    """The column that is plainly the census's year; or none, if no column could be."""
    columns = table.other_columns([*used, table.find(*IDENTITIES)])
    names = {index: loosely(name) for index, name in columns.items()}
    occasions = [i for i, name in names.items() if _OCCASION.fullmatch(name)]
    plain = [
        *(i for i, name in names.items() if is_year_name(name)),
        *(i for pattern in _CENSUS_YEARS for i, name in names.items() if pattern.fullmatch(name)),
        *(i for i in occasions if holds_years(table.rows, i)),
    ]
    if plain:
        return plain[:1]
    with held_warnings():  # The reader will give them.
        rows = choose_rows(table, where)
    others = [
        i
        for i, name in names.items()
        if _TIME_WORD.search(name) or holds_years(rows, i) or holds_dates(rows, i)
    ]
    # A year has several individuals, and a column with one value divides nothing.
    possible = [
        f'"{columns[i]}"'
        for i in dict.fromkeys([*occasions, *others])
        if 1 < len({row.cell(i) for row in rows}) < len(rows)
    ]
    if possible:
        raise InputError(
            f'{table.name} has no column "year", and {listed(possible)} may or may not tell one '
            'census from the next. Add a column "year". Or, if each value of a column is one '
            f"year's census, name it, as in --matrix {possible[0]}; if all the rows are of one "
            f"census, add {' '.join(f'--pool {name}' for name in possible)}."
        )
    return []


def check_no_tallies(years: YearRows, transition: Sequence[int], used: Collection[int]) -> None:
    """Refuse rows that may each stand for several individuals.

    Individuals often share their year and their `transition`, the columns of stage, fate and any
    pooled groups. Tallies never do, unless a further column such as the observer divides them.
    """
    table, rows = years.table, years.rows
    names = table.other_columns([*used, *years.year_columns])
    cells = {i: [row.cell(i) for row in rows] for i in names if not is_site_column(names[i])}
    named = [i for i in cells if _TALLY.fullmatch(loosely(names[i])) and set(cells[i]) != {"1"}]
    possible = list(dict.fromkeys([*named, *(i for i in cells if _may_be_counts(cells[i]))]))
    if possible and table.find(*IDENTITIES) is None:
        keys = [(x, *map(row.cell, transition)) for x, row in zip(years.labels, rows, strict=True)]
        dividers = [i for i in cells if _divides_most(keys, cells[i])]
        for tally in possible:
            groups = (cells[i] for i in dividers if i != tally)
            if len(set(zip(keys, *groups, strict=True))) == len(rows):
                raise InputError(
                    f"{table.name} has one row for each stage and fate, and a column "
                    f"{quoted(names[tally])} as if it counted them. {_both_readings(names[tally])}"
                )
    for tally in named[:1]:
        warn(
            f"{table.name}: each row was taken for one individual, though there is a column "
            f"{quoted(names[tally])}. {_both_readings(names[tally])}"
        )


def _both_readings(column: str) -> str:
    return f'If it counts individuals, add --count "{column}"; if each row is one, add --count 1.'


def _may_be_counts(cells: Sequence[str]) -> bool:
    """Whether a column holds whole numbers, other than 0 and 1 alone or the rows' own numbers."""
    numbers = [readings(cell).values() for cell in set(cells) if not is_missing(cell)]
    are_whole = all(any(x >= 0 and x % 1 == 0 for x in own) for own in numbers)
    return are_whole and any(max(own) > 1 for own in numbers) and not count_up(cells)


def _divides_most(keys: Sequence[Hashable], cells: Sequence[str]) -> bool:
    """Whether most keys occur with most of a column's values, as with observers but not tags."""
    return 2 * len(set(zip(keys, cells, strict=True))) > len(set(keys)) * len(set(cells))
