"""The tables of data from which parameters take their years, alone or matched between groups."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.environment.correlations import Copula
from evosim.environment.observed import Data, Observed, read_observed
from evosim.environment.weather import Calendar, Source

if TYPE_CHECKING:
    from evosim.scenario.parameters import ParameterValue

_MOST_YEARS_LISTED = 8


class DataTable(NamedTuple):
    """The parameters that come from one table, and so take the same row."""

    values: Mapping[str, "ParameterValue"]
    observed: Observed
    calendar: Calendar | None = None

    @property
    def first(self) -> Data:
        return next(iter(self.values.values())).at(0)

    def source(self) -> Source:
        years = sorted({year for value in self.values.values() for year in value.turning_years})
        return Source.over_time(partial(_in_year, self), years)


def _in_year(table: DataTable, year: int) -> Source:
    pairs = zip(table.values.items(), table.observed.cells.values(), strict=True)
    columns = {name: value.at(year).transform(cells) for (name, value), cells in pairs}
    in_sequence = table.first.order == "sequence"
    return Source.observed(columns, in_sequence=in_sequence, calendar=table.calendar)


def read_data_tables(
    values: Mapping[str, "ParameterValue"], copula: Copula, read: Callable[..., bytes]
) -> list[DataTable]:
    # Two spellings of one path are one file, but a renamed copy is another. The disk is not
    # asked, since a stored scenario must group its files the same way without it.
    by_file: dict[tuple[str, bytes], dict[str, Data]] = {}
    # A correlated parameter leads its file, since the correlation acts on its quantiles.
    for name in sorted(values, key=lambda name: name not in copula.parameters):
        if isinstance(data := values[name].at(0), Data):
            content = read(data.file, place=f"{values[name].place}.file")
            by_file.setdefault((_file_name(data), content), {})[name] = data
    sheets = [(key[1], sheet) for key, group in by_file.items() for sheet in _by_sheet(group)]
    tables = []
    for content, group in sheets:
        first = next(iter(group.values()))
        in_sequence = first.order == "sequence"
        correlated = [name for name in group if name in copula.parameters]
        if len(correlated) > (0 if in_sequence else 1):
            reason = "is used in sequence" if in_sequence else "gives them the same row"
            raise InputError(
                f"environment.parameters lists {' and '.join(correlated)}, but {first.file} "
                f"{reason}, which fixes the correlation. Take {correlated[-1]} off the list."
            )
        if in_sequence and copula.lag_one:
            warn(f"environment.autocorrelation does not act on {first.file}: it is in sequence.")
        observed = read_observed(content, {values[name].place: group[name] for name in group})
        tables.append(DataTable({name: values[name] for name in group}, observed))
    return tables


def _file_name(data: Data) -> str:
    return PureWindowsPath(data.file).name.casefold()


def _by_sheet(group: dict[str, Data]) -> list[dict[str, Data]]:
    """Split a file's parameters by sheet, unless one names none and so could mean any."""
    sheets = dict.fromkeys(data.sheet for data in group.values())
    if None in sheets:
        return [group]
    return [{name: data for name, data in group.items() if data.sheet == sheet} for sheet in sheets]


def matched(by_group: Sequence[list[DataTable]]) -> list[list[DataTable]]:
    """The groups' tables, with those that have `by` put on common calendars.

    Tables share a calendar if they give the same parameter, or come from the same file.
    """
    tables = [table for own in by_group for table in own]
    # For each calendar: the parameters and the files that are on it.
    calendars: list[set[object]] = []
    for table in tables:
        if table.first.by is not None:
            own: set[object] = {*table.values, (_file_name(table.first), table.first.sheet)}
            own = own.union(*filter(own.intersection, calendars))
            calendars = [*(one for one in calendars if not one & own), own]
    changed: dict[int, DataTable] = {}
    for number, own in enumerate(calendars):
        sharing = [one for one in tables if one.first.by is not None and own & set(one.values)]
        changed |= dict(zip(map(id, sharing), _on_one_calendar(sharing, number), strict=True))
    _warn_if_unmatched([table for table in tables if table.first.by is None])
    return [[changed.get(id(table), table) for table in own] for own in by_group]


def _on_one_calendar(tables: list[DataTable], number: int) -> list[DataTable]:
    first, place = tables[0].first, next(iter(tables[0].values.values())).place
    if len({table.first.order for table in tables}) > 1:
        raise InputError(f"{place}.order differs between groups whose years match. Make it equal.")
    listed = [table.observed.years or [] for table in tables]
    common = set(listed[0]).intersection(*listed)
    years = [year for year in listed[0] if year in common]
    remedy = "Fill in the gaps, set missing to a number, or leave out the sites that lack them."
    if not years:
        raise InputError(
            f'{place}.by is "{first.by}", but {first.file} has no {first.by} with a value for '
            f"every patch and species. {remedy}"
        )
    if lost := sorted({year for own in listed for year in own} - common):
        named = ", ".join(lost[:_MOST_YEARS_LISTED]) + ", ..." * (len(lost) > _MOST_YEARS_LISTED)
        warn(
            f"{place}: only {len(years)} of {len(years) + len(lost)} values of {first.by} have "
            f"data for every patch and species, so these are left out: {named}. {remedy}"
        )
    tables = [table._replace(observed=table.observed.in_years(years)) for table in tables]
    # Correlation and autocorrelation act on the ranks of the groups' mean.
    leading = [next(iter(_in_year(table, 0).observations.values())) for table in tables]  # type: ignore[union-attr]
    calendar = Calendar(number, np.mean(leading, axis=0))
    return [table._replace(calendar=calendar) for table in tables]


def _warn_if_unmatched(tables: list[DataTable]) -> None:
    wheres: dict[str, set[str]] = {}
    for table in tables:
        if table.first.order == "resample":
            place = next(iter(table.values.values())).place
            wheres.setdefault(place, set()).add(repr(table.first.where))
    for place in (place for place, own in wheres.items() if len(own) > 1):
        warn(
            f"{place} takes other rows in each patch or species, and each draws its own year. "
            'To have them all live through the same year, add by = "year", or that column\'s name.'
        )
