"""Read vital rates (moments, yearly values or counts), their formulas and their correlations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evosim.common.errors import InputError, held_warnings, suggest, warn
from evosim.demography.cells import LONG_LAYOUTS, MOST_SURVIVAL, cell_name, distinct_names
from evosim.demography.formulas import Formula, rates_used
from evosim.demography.matrices import LARGEST_ENTRY
from evosim.demography.matrix_files import long_positions
from evosim.demography.vital_rates import (
    MOST_RATES,
    VitalRates,
    check_names,
    check_rate,
    check_rate_count,
)
from evosim.tables.cells import (
    UNCALCULATED,
    is_missing,
    is_numeric,
    listed,
    loosely,
    quoted,
    undecorated,
)
from evosim.tables.grids import holds_numbers, read_grid
from evosim.tables.sheets import Sheet, read_sheets
from evosim.tables.sites_and_years import (
    Where,
    YearRows,
    check_distinct,
    choose_sheets,
    choose_years,
    is_site_column,
    year_columns,
)
from evosim.tables.table import Rows, Table, find_table

# The rates that are wanted, or None for all. The others' cells are never read as numbers.
Only = frozenset[str] | None

_RATE_COLUMNS = ("rate", "vital_rate", "name", "parameter")
YEARLY_LAYOUTS = (("rate", "year"), ("year",), ("yr",), ("period",), ("census",), ("rate", "value"))
_TRIALS = ("start", "trials", "n", "at_risk", "total", "sample_size")
_SUCCESSES = ("successes", "surv", "survived", "survivors", "grow", "grew", "count", "events")
_ESTIMATES = ("value", "estimate", "mean")
_CLASSES = ("class", "stage", "age", "size_class")
# Of the greatest variance that a rate from 0 to 1 can have.
_MOST_VARIANCE = 0.99
_SPREADS = ("variance", "var", "sd", "cv")
_ERRORS = ("se", "standard_error", "std.error", "sd")
_SPAN = re.compile(r"(\d{4})\D+(\d{4}|\d\d)")
MEAN_LAYOUTS = [(name, "mean") for name in _RATE_COLUMNS]
_STRUCTURE_LAYOUTS = [(*pair, "formula") for pair in LONG_LAYOUTS]
_NEEDED = {
    "Structure": "row, col and formula",
    "Rates": "rate, mean and variance; or year, with a column for each rate; or rate, year and "
    "value; or, for counts, rate, year, trials and successes",
}


class Moments(NamedTuple):
    """The rates of a table that has a row for each."""

    rows: Rows
    names: list[str]
    means: np.ndarray
    variances: np.ndarray
    distributions: list[str]  # As the table states them.
    unused: tuple[str, ...]


@dataclass(frozen=True)
class YearlyRates:
    """Frames of years by rates, with NaN where a rate was not measured."""

    values: pd.DataFrame
    trials: pd.DataFrame | None = None  # For counts: how many individuals each value rests on.
    successes: pd.DataFrame | None = None
    distributions: dict[str, str] = field(default_factory=dict)  # As the table states them.
    unused: tuple[str, ...] = ()  # The table's other rates and columns, which were set aside.

    def model(self, structure: Any, **options: Any) -> VitalRates:
        """`VitalRates` with the years' means, variances and correlations, and its own `options`."""
        values = self.values.astype(float)
        names = [str(name) for name in values.columns]
        if once := [name for name, count in zip(names, values.count(), strict=True) if count == 1]:
            warn(f"There is a single year of {listed(once)}, so no variance: it is taken to be 0.")
        constant = values.min() == values.max()
        means = values.mean().mask(constant, values.max()).to_numpy(copy=True)
        variances = values.var().mask(constant, 0.0).to_numpy(copy=True)
        kinds = [
            self.distributions.get(name, "beta" if top <= MOST_SURVIVAL else "lognormal")
            for name, top in zip(names, values.max(), strict=True)
        ]
        for i in (i for i, kind in enumerate(kinds) if kind == "beta"):
            means[i] = 1 if 1 < means[i] <= MOST_SURVIVAL else means[i]
            most = _MOST_VARIANCE * means[i] * (1 - means[i])
            if variances[i] > most >= 0:
                warn(
                    f"{names[i]} has the variance {variances[i]:.4g}, more than a rate from 0 to 1 "
                    f"with the mean {means[i]:.4g} can have. It was lowered to {most:.4g}."
                )
                variances[i] = most
        if options.get("correlation") is None:
            both_vary = np.outer(variances > 0, variances > 0)
            correlation = values.corr().fillna(0).to_numpy() * both_vary
            np.fill_diagonal(correlation, 1)
            options["correlation"] = correlation
        return VitalRates(
            names,
            means=means,
            variances=variances,
            distributions=kinds,
            structure=structure,
            **options,
        )


def read_rates(
    rates: Any,
    *,
    structure: Any,
    correlations: Any = None,
    where: Where | None = None,
    value: str | None = None,
    births: Any = None,
    nearest: bool = False,
    decimal: str | None = None,
    keep_unused: bool = False,
) -> VitalRates:
    """A model from its rates, formulas and correlations, each a path, a frame or a `File`.

    `rates` has means and variances, yearly values, or counts; `where` chooses among its rows.
    Those that no formula uses are set aside, unless `keep_unused`.
    """
    table, where = one_table(rates, "Rates", [*MEAN_LAYOUTS, *YEARLY_LAYOUTS], where, decimal)
    formulas, stages = read_structure(structure)
    only = None if keep_unused else rates_used(formulas)
    options: Any = {"structure": formulas, "stages": stages, "births": births, "nearest": nearest}
    found: Moments | YearlyRates
    if holds_moments(table, value):
        found = read_moments(table, where, only)
        varying = dict(zip(found.names, found.variances > 0, strict=True))
    else:
        found = yearly_rates(table, where, value, only)
        varying = dict(found.values.nunique() > 1)
    if found.unused:
        check_names(formulas, [*varying, *found.unused], stages)
    if correlations is not None:
        options["correlation"] = _read_correlations(correlations, varying, found.unused, decimal)
    if isinstance(found, YearlyRates):
        return found.model(**options)
    options |= {"means": found.means, "variances": found.variances}
    return VitalRates(found.names, distributions=found.distributions, **options)


def holds_moments(table: Table, value: str | None) -> bool:
    """Whether a table's column `mean` holds means over the years, not each year's estimate."""
    rate = table.find(*_RATE_COLUMNS)
    if rate is None or table.find("mean") is None:
        return False
    dates = year_columns(table, None, {rate})
    if not dates:
        if value:
            raise InputError(f"{table.name} has means and variances. Leave out --value.")
        return True
    if value or table.find(*_SPREADS) is None:
        return False
    sites = [i for i, name in enumerate(table.columns) if is_site_column(name)]
    # Spreads may be those between the years of each period, or of each rate's own study.
    dated = {
        (*map(row.cell, [rate, *sites]), row.cell(dates[0]))
        for row in table.rows
        if _is_one_year(row.cell(dates[0]), table.columns[dates[0]])
    }
    return len({key[:-1] for key in dated}) == len(dated)


def _is_one_year(label: str, column: str) -> bool:
    if span := _SPAN.fullmatch(label):
        return (int(span[2]) - int(span[1])) % 100 <= 1
    return bool(re.search(r"\by(?:ea)?r\b", loosely(column)) or re.match(r"\d{4}\b", label))


def read_yearly_rates(
    source: Any, *, where: Where | None = None, value: str | None = None, decimal: str | None = None
) -> YearlyRates:
    """One population's rates in each year, as values or counts. `value` names their column."""
    return yearly_rates(*rates_table(source, where, decimal), value)


def rates_table(source: Any, where: Where | None, decimal: str | None) -> tuple[Table, Where]:
    return one_table(source, "Rates", YEARLY_LAYOUTS, where, decimal)


def column_of_errors(table: Table) -> str | None:
    """The column of standard errors that stands beside a column of yearly estimates, if any."""
    is_long = table.find(*_RATE_COLUMNS) is not None and table.find(*_ESTIMATES) is not None
    index = table.find(*_ERRORS) if is_long else None
    return None if index is None else table.columns[index]


def yearly_rates(table: Table, where: Where, value: str | None, only: Only = None) -> YearlyRates:
    """The rates of a table with a row for each rate and year, or with a column for each rate."""
    rate, group = _naming_columns(table, only)
    naming = [index for index in (rate, group) if index is not None]
    kind = table.find("distribution")
    used = {*naming} | ({kind} if kind is not None else set())
    dates = year_columns(table, None, used)
    if not dates:
        raise InputError(f'{table.name} has no column "year". {suggest("year", table.columns)}')
    years = choose_years(table, where, dates)
    others = table.other_columns([*used, *dates, *map(table.index, where)])
    measured = measurements_named_like_sites(table, only)
    # One number will do, so that a mistyped one is reported rather than its column dropped.
    numeric = [
        index
        for index, name in others.items()
        if not is_site_column(name) or name in measured
        if name in (only or ()) or any(is_numeric(row.cell(index)) for row in years.rows)
    ]
    columns, trials = _measurements(table, numeric, value, is_long=rate is not None)
    items = table.labels(naming, years.rows, "_")
    # The rate that each cell of each column holds.
    prefixes = {index: "" if rate is not None else table.columns[index] for index in columns}
    names = {i: ["_".join(filter(None, (prefixes[i], item))) for item in items] for i in columns}
    every = dict.fromkeys(name for own in names.values() for name in own)
    unused = tuple(name for name in every if only is not None and name not in only)
    wanted = every.keys() - unused
    check_rate_count(len(wanted))
    if rate is not None and unused:
        _check_spelling(years, rate, names[columns[0]], wanted)
    kept = [i for i in range(len(items)) if any(own[i] in wanted for own in names.values())]
    chosen = _some_rows(years, kept)
    chosen.check_one_population(
        [items[i] for i in kept],
        used=[*used, *columns, trials],
        describe=lambda i: (
            f"{table.name}: {items[kept[i]] or 'the row'} of year {quoted(chosen.labels[i])}"
        ),
    )

    def frame(names: dict[int, list[str]]) -> pd.DataFrame:
        cells: dict[str, dict[str, float]] = {}
        for index, own in names.items():
            if places := [i for i in kept if own[i] in wanted]:
                numbers = _measured(table, index, [years.rows[i] for i in places])
                for i, number in zip(places, numbers, strict=True):
                    cells.setdefault(own[i], {})[years.labels[i]] = number
        found = pd.DataFrame(cells, index=list(dict.fromkeys(chosen.labels)), dtype=float)
        return found.rename_axis(index="year", columns="rate")

    stated = {
        items[i]: years.rows[i].cell(kind)
        for i in kept
        if kind is not None and not is_missing(years.rows[i].cell(kind))
    }
    kinds = {item: loosely(text) for item, text in stated.items()}
    if trials is None:
        rates = YearlyRates(frame(names), distributions=kinds, unused=unused)
    else:
        _check_counts(table, chosen.rows, columns[0], trials)
        successes, counts = frame(names), frame({trials: items})
        rates = YearlyRates(successes / counts, counts, successes, kinds, unused)
    _check_gaps(rates.values.isna(), table.name)
    return rates


def _check_spelling(years: YearRows, column: int, names: list[str], wanted: set[str]) -> None:
    """Refuse to set aside a row that fills a gap in a rate of nearly the same name."""
    meanings = {undecorated(name): name for name in wanted}
    present = set(zip(names, years.labels, strict=True))
    for name, year, row in zip(names, years.labels, years.rows, strict=True):
        meant = meanings.get(undecorated(name))
        if meant and name not in wanted and (meant, year) not in present:
            raise InputError(
                f"{years.table.place(row, column)}: the rate is {quoted(name)} here, but "
                f"{quoted(meant)} elsewhere. Spell them alike, or rename one if they differ."
            )


def _some_rows(years: YearRows, kept: Sequence[int]) -> YearRows:
    return replace(
        years, rows=[years.rows[i] for i in kept], labels=[years.labels[i] for i in kept]
    )


def _naming_columns(table: Table, only: Only) -> tuple[int | None, int | None]:
    """The columns of rates' names and of classes, unless the formulas' names do without them."""
    rate, group = table.find(*_RATE_COLUMNS), table.find(*_CLASSES)
    if only and rate is not None and any(row.cell(rate) in only for row in table.rows):
        return rate, None
    has_own_columns = only and not only.isdisjoint(table.columns)
    return (None, None) if has_own_columns else (rate, group)


def measurements_named_like_sites(table: Table, only: Only) -> list[str]:
    """Columns such as `area` or `population` that the formulas use, or that are a yearly series."""
    if not only or only.isdisjoint(table.columns):
        return []
    dates, found = year_columns(table, None, set()), []
    is_yearly = len({tuple(map(row.cell, dates)) for row in table.rows}) == len(table.rows)
    for index, name in enumerate(table.columns):
        if is_site_column(name):
            cells = [row.cell(index) for row in table.rows if not is_missing(row.cell(index))]
            is_series = all(map(is_numeric, cells)) and len(set(cells)) > max(2, len(cells) / 2)
            if name in only or (is_yearly and is_series):
                found.append(name)
    return found


def _measurements(
    table: Table, numeric: list[int], value: str | None, *, is_long: bool
) -> tuple[list[int], int | None]:
    """The columns of values or successes, and that of trials if they are counts."""
    if not is_long:
        if not (value or numeric):
            raise InputError(f"{table.name} has no rates. Give each a column of numbers.")
        return [table.index(value)] if value else numeric, None
    trials = table.find(*_TRIALS)
    left = [index for index in numeric if index != trials]
    plain = table.find(*_ESTIMATES)
    if value:
        column = table.index(value)
    elif trials is not None and (successes := table.find(*_SUCCESSES)) is not None:
        column = successes
    elif plain is not None or len(left) == 1:
        column = left[0] if plain is None else plain
    else:
        raise InputError(
            f'{table.name} has no column "value". Name that of the values, or of the successes, '
            f"with --value. {suggest('value', filter(None, table.columns))}"
        )
    if not value and column == table.find("mean") and (spread := table.find(*_SPREADS)) is not None:
        warn(
            f'{table.name} has a row for each rate and year, so "{table.columns[column]}" was read '
            f'as the year\'s estimate, as --value mean would, and "{table.columns[spread]}" was '
            "set aside. If that is the variation between years, delete the column of years."
        )
    return [column], None if column in map(table.find, _ESTIMATES + _ERRORS) else trials


def _measured(table: Table, index: int, rows: Rows) -> np.ndarray:
    values = table.values(index, rows)
    for bad in np.flatnonzero((values < 0) | (values > LARGEST_ENTRY)).tolist():
        fault = "negative" if values[bad] < 0 else "too large"
        raise InputError(
            f"{table.place(rows[bad], index)} is {values[bad]:g}, which is {fault}. Correct it, "
            "or write NA if there is no value."
        )
    return values


def _check_counts(table: Table, rows: Rows, successes: int, trials: int) -> None:
    some, total = (_measured(table, index, rows) for index in (successes, trials))
    for bad in np.flatnonzero((some > total) | (some % 1 > 0) | (total % 1 > 0)).tolist():
        raise InputError(
            f"{table.place(rows[bad], successes)} is {some[bad]:g} out of {total[bad]:g}. Give "
            "whole numbers of individuals, no more than there were; give a proportion or a number "
            'of young in a column "value".'
        )


def _check_gaps(gaps: pd.DataFrame, name: str) -> None:
    for rate in gaps.columns[gaps.all()]:
        raise InputError(f"{name} has no value of {rate} in any year. Add one, or delete the rate.")
    if missing := [f"{gaps.columns[j]} in {gaps.index[i]}" for i, j in np.argwhere(gaps)]:
        warn(f"{name} has no value of {listed(missing)}. Each rate rests on the years that it has.")


def one_table(
    source: Any,
    place: str,
    layouts: Sequence[Sequence[str]],
    where: Where | None,
    decimal: str | None,
) -> tuple[Table, Where]:
    """The one sheet that has such a table, and the conditions that are left for its rows."""
    sheets, rest = choose_sheets(read_sheets(source, place=place), where or {})
    found = [(sheet, find_table(sheet, layouts, decimal=decimal)) for sheet in sheets]
    tables = {sheet.title: table for sheet, table in found if table}
    if len(tables) > 1:
        raise InputError(
            f"{place}: several sheets hold such a table: {listed(tables)}. Keep one; "
            f'or, for rates, choose one, as in --where "sheet={next(iter(tables))}".'
        )
    if not tables:
        rows = sheets[0].filled_rows
        state = f"starts with {quoted(rows[0].text)}" if rows else "is empty"
        needed = _NEEDED[place]
        raise InputError(f"{place}: {sheets[0].name} {state}. It needs the columns {needed}.")
    return next(iter(tables.values())), rest


def read_moments(table: Table, where: Where, only: Only = None) -> Moments:
    rate, mean, spread, kind = (
        table.find(*names) for names in (_RATE_COLUMNS, ["mean"], _SPREADS, ["distribution"])
    )
    assert rate is not None and mean is not None
    if spread is None:
        raise InputError(
            f'{table.name} has no column "variance", "sd" or "cv". Add one, of the variation '
            f"between years. {suggest('variance', filter(None, table.columns))}"
        )
    chosen = choose_years(table, where, [])
    every = table.labels([rate], chosen.rows)
    kept = [i for i, name in enumerate(every) if only is None or name in only]
    chosen, names = _some_rows(chosen, kept), [every[i] for i in kept]
    rows, used = chosen.rows, [rate, mean, spread, kind]
    try:
        chosen.check_one_population(
            names, used=used, describe=lambda i: f"{table.name}: the rate {names[i]}"
        )
    except InputError as error:
        if not year_columns(table, None, {rate}):
            raise
        raise InputError(f"{error} If each mean is one year's, add --value mean.") from None
    check_rate_count(len(names))
    means, variances = table.values(mean, rows), table.values(spread, rows)
    if (measure := loosely(table.columns[spread])) in ("sd", "cv"):
        with np.errstate(over="ignore"):  # The sign is kept, to be refused.
            variances = variances * np.abs(variances) * (means**2 if measure == "cv" else 1)
    texts = ["" if kind is None else row.cell(kind) for row in rows]
    kinds = ["" if is_missing(text) else loosely(text).replace("-", "") for text in texts]
    with held_warnings():  # Only to give an error its line; the model warns.
        for i, row in enumerate(rows):
            place = f"{table.name}, line {row.line}: the rate {names[i]}"
            check_rate(place, means[i], variances[i], kinds[i])
    unused = tuple(name for name in dict.fromkeys(every) if name not in names)
    return Moments(rows, names, means, variances, kinds, unused)


def read_structure(source: Any) -> tuple[dict[tuple[int, int], Formula], list[str] | None]:
    """The formula of each cell, by row and column from 1, and the stages' names if given."""
    table, _ = one_table(source, "Structure", _STRUCTURE_LAYOUTS, None, None)
    rows, column = table.rows, table.index("formula")
    positions, stages = long_positions(table, rows)
    names = [cell_name(*position, stages) for position in positions]
    remedy = "Keep one, or add the two formulas."
    check_distinct(rows, positions, lambda i: f"{table.name}: {names[i]}", remedy)
    formulas = {}
    for row, (to, start), name in zip(rows, positions, names, strict=True):
        if (text := str(row.cell(column))) == UNCALCULATED:
            raise InputError(
                f"{table.place(row, column)} is a spreadsheet's own formula. Write it without "
                "the =, as text."
            )
        formulas[to + 1, start + 1] = Formula(text, place=f"{table.name}, line {row.line}, {name}")
    return formulas, stages


def _read_correlations(
    source: Any, varying: dict[str, bool], unused: Sequence[str], decimal: str | None
) -> np.ndarray:
    """The correlations of all the rates. A rate that the grid leaves out is independent."""
    sheet = _correlation_sheet(read_sheets(source, place="Correlations"))
    grid, names = read_grid(sheet, decimal=decimal, most=MOST_RATES), list(varying)
    if grid.names is None:
        raise InputError(
            f"{sheet.name} does not name its rates. Put their names above the columns."
        )
    for name in distinct_names(sheet.name, grid.names, len(grid.names)):
        if name not in varying and name not in unused:
            raise InputError(
                f"{sheet.name} names {quoted(name)}, which is no rate. {suggest(name, names)}"
            )
    # One triangle will do, and a constant has no correlations to give.
    kept = {name: i for i, name in enumerate(grid.names) if name in varying}
    values = grid.values[np.ix_([*kept.values()], [*kept.values()])]
    values = np.where(np.isnan(values), values.T, values)
    varies = np.array([varying[name] for name in kept], dtype=bool)
    is_known = np.eye(len(values), dtype=bool) | ~np.outer(varies, varies)
    values = np.where(np.isnan(values) & is_known, np.eye(len(values)), values)
    positions = [names.index(name) for name in kept]
    full = np.eye(len(names))
    full[np.ix_(positions, positions)] = values
    return full


def _correlation_sheet(sheets: Sequence[Sheet]) -> Sheet:
    named = [sheet for sheet in sheets if "corr" in sheet.title.lower()]
    fitting = named or [sheet for sheet in sheets if holds_numbers(sheet)] or sheets[:1]
    if len(fitting) > 1:
        raise InputError(
            f"Correlations: several sheets could hold them: "
            f"{listed([sheet.title for sheet in fitting])}. Call the right one "
            '"correlations".'
        )
    return fitting[0]
