"""Tell what a table holds, and part it by site, so that each is read and tested alone."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from evosim.common.errors import InputError, held_warnings
from evosim.common.files import read_bytes, with_home
from evosim.demography import cells
from evosim.demography.yearly_rates import RATE_COLUMNS, YEARLY_LAYOUTS
from evosim.tables import sites_and_years as selection
from evosim.tables.cells import loosely
from evosim.tables.sheets import File, read_sheets
from evosim.tables.sites_and_years import Where
from evosim.tables.table import Table, find_table

Layout = Literal["matrices", "moments", "years"]

_MOST_SITES = 100
_LAYOUTS: dict[Layout, Sequence[Sequence[str]]] = {
    "matrices": cells.LONG_LAYOUTS + cells.WIDE_LAYOUTS,
    "moments": [(name, "mean") for name in RATE_COLUMNS],
    "years": YEARLY_LAYOUTS,
}


@dataclass(frozen=True)
class Source:
    given: Any  # A `File` or a frame.
    layout: Layout
    table: Table | None  # None for square grids, and for tables in several sheets.

    def conditions(self, where: Where) -> dict[str, Any]:
        """Those that concern it, when other tables stand beside it."""
        table = self.table
        return {k: v for k, v in where.items() if table and table.find(k) is not None}


def open_source(
    given: Any, *, place: str, where: Where, decimal: str | None, of_rates: bool = False
) -> Source:
    if isinstance(given, str | os.PathLike):  # Once, as a pipe cannot be read for each site.
        given = File(str(with_home(given)), read_bytes(with_home(given), place=place))
    with held_warnings():  # Its reader will give them.
        sheets, _ = selection.choose_sheets(read_sheets(given, place=place), where)
        for layout, columns in list(_LAYOUTS.items())[of_rates:]:
            found = [find_table(sheet, columns, decimal=decimal) for sheet in sheets]
            # The formulas of a matrix are laid out as its entries are.
            if tables := [t for t in found if t is not None and t.find("formula") is None]:
                return Source(given, layout, tables[0] if len(tables) == 1 else None)
    return Source(given, "years" if of_rates else "matrices", None)


def split_sites(
    sources: Sequence[Source], where: Where, by: Sequence[str], years: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Each site's name, and the conditions that choose it. Columns named as `years` part none."""
    found: dict[str, dict[str, Any]] = {}
    for source in sources:
        own = source.conditions(where)
        groups = _groups(source.table, own, by, years) if source.table is not None else {}
        if len(groups) > len(found):
            found = groups
    if by and not found:
        raise InputError(f'No single table has the column "{by[0]}". Correct --by, or drop it.')
    if len(found) > _MOST_SITES:
        raise InputError(
            f"There are {len(found)} sites; the limit is {_MOST_SITES}. Choose some with --where."
        )
    return {name: {**where, **own} for name, own in (found or {"": {}}).items()}


def _groups(
    table: Table, where: Where, by: Sequence[str], years: Sequence[str]
) -> dict[str, dict[str, Any]]:
    with held_warnings():
        rows = selection.choose_rows(table, where)
    named, pooled = ({loosely(name) for name in names} for names in (by, years))
    columns = [
        index
        for index, name in enumerate(table.columns)
        if loosely(name) in named
        or (selection.is_site_column(name) and loosely(name) not in pooled)
        if any(table.texts(index, rows))
    ]
    if not named <= {loosely(table.columns[index]) for index in columns}:
        return {}
    groups: dict[tuple[str, ...], tuple[str, ...]] = {}
    for own in zip(*(selection.filled_texts(table, [i], rows) for i in columns), strict=True):
        groups.setdefault(tuple(map(loosely, own)), own)
    names = [table.columns[index] for index in columns]
    return {" / ".join(own): dict(zip(names, own, strict=True)) for own in groups.values()}
