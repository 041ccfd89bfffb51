"""Read vital rates (moments, yearly values or counts), their formulas and their correlations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError, held_warnings, suggest, warn
from evosim.demography.cells import LONG_LAYOUTS, MOST_SURVIVAL, cell_name, distinct_names
from evosim.demography.formulas import Formula
from evosim.demography.matrices import LARGEST_ENTRY
from evosim.demography.matrix_files import long_positions
from evosim.demography.vital_rates import MOST_RATES, VitalRates, check_rate, check_rate_count
from evosim.tables.cells import UNCALCULATED, is_missing, is_numeric, listed, loosely, quoted
from evosim.tables.grids import holds_numbers, read_grid
from evosim.tables.sheets import Sheet, read_sheets
from evosim.tables.sites_and_years import (
    Where,
    check_distinct,
    choose_sheets,
    choose_years,
    is_site_column,
    year_columns,
)
from evosim.tables.table import Rows, Table, find_table

_RATE_COLUMNS = ("rate", "vital_rate", "name", "parameter")
YEARLY_LAYOUTS = (("rate", "year"), ("year",), ("yr",), ("period",), ("census",), ("rate", "value"))
_TRIALS = ("start", "trials", "n", "at_risk", "total", "sample_size")
_SUCCESSES = ("successes", "surv", "survived", "survivors", "grow", "grew", "count", "events")
_CLASSES = ("class", "stage", "age", "size_class")
# Of the greatest variance that a rate from 0 to 1 can have.
_MOST_VARIANCE = 0.99
_SPREADS = ("variance", "var", "sd", "cv")
MEAN_LAYOUTS = [(name, "mean") for name in _RATE_COLUMNS]
_STRUCTURE_LAYOUTS = [(*pair, "formula") for pair in LONG_LAYOUTS]
_NEEDED = {
    "Structure": "row, col and formula",
    "Rates": "rate, mean and variance; or year, with a column for each rate; or rate, year and "
    "value; or, for counts, rate, year, trials and successes",
}


@dataclass(frozen=True)
class YearlyRates:
    """Frames of years by rates, with NaN where a rate was not measured."""

    values: pd.DataFrame
    trials: pd.DataFrame | None = None  # For counts: how many individuals each value rests on.
    successes: pd.DataFrame | None = None
    distributions: dict[str, str] = field(default_factory=dict)  # As the table states them.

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
) -> VitalRates:
    """A model from its rates, formulas and correlations, each a path, a frame or a `File`.

    `rates` has means and variances, yearly values, or counts; `where` chooses among its rows.
    """
    table, where = _table(rates, "Rates", [*MEAN_LAYOUTS, *YEARLY_LAYOUTS], where, decimal)
    formulas, stages = read_structure(structure)
    options: Any = {"structure": formulas, "stages": stages, "births": births, "nearest": nearest}
    if table.find("mean") is None or table.find(*_RATE_COLUMNS) is None:
        yearly = _yearly_rates(table, where, value)
        if correlations is not None:
            varying = yearly.values.nunique() > 1
            options["correlation"] = _read_correlations(correlations, dict(varying), decimal)
        return yearly.model(**options)
    if value:
        raise InputError(f"{table.name} has means and variances. Leave out --value.")
    names, means, variances, kinds = read_moments(table, where)
    if correlations is not None:
        varying = dict(zip(names, variances > 0, strict=True))
        options["correlation"] = _read_correlations(correlations, varying, decimal)
    return VitalRates(names, means=means, variances=variances, distributions=kinds, **options)


def read_yearly_rates(
    source: Any, *, where: Where | None = None, value: str | None = None, decimal: str | None = None
) -> YearlyRates:
    """One population's rates in each year, as values or counts. `value` names their column."""
    return _yearly_rates(*_table(source, "Rates", YEARLY_LAYOUTS, where, decimal), value)


def _yearly_rates(table: Table, where: Where, value: str | None) -> YearlyRates:
    """The rates of a table with a row for each rate and year, or with a column for each rate."""
    rate, group, kind = (
        table.find(*names) for names in (_RATE_COLUMNS, _CLASSES, ["distribution"])
    )
    naming = [index for index in (rate, group) if index is not None]
    used = {*naming} | ({kind} if kind is not None else set())
    dates = year_columns(table, None, used)
    if not dates:
        raise InputError(f'{table.name} has no column "year". {suggest("year", table.columns)}')
    years = choose_years(table, where, dates)
    rows, labels = years.rows, years.labels
    unused = table.other_columns([*used, *dates, *map(table.index, where)])
    # One number will do, so that a mistyped one is reported rather than its column dropped.
    numeric = [
        index
        for index, name in unused.items()
        if not is_site_column(name) and any(is_numeric(row.cell(index)) for row in rows)
    ]
    columns, trials = _measurements(table, numeric, value, is_long=rate is not None)
    items = table.labels(naming, rows, "_")
    years.check_one_population(
        items,
        used=[*used, *columns, trials],
        describe=lambda i: f"{table.name}: {items[i] or 'the row'} of year {quoted(labels[i])}",
    )

    def frame(indices: Sequence[int]) -> pd.DataFrame:
        cells: dict[str, dict[str, float]] = {}
        for index in indices:
            prefix = "" if rate is not None else table.columns[index]
            numbers = _measured(table, index, rows)
            for item, label, number in zip(items, labels, numbers, strict=True):
                cells.setdefault("_".join(filter(None, (prefix, item))), {})[label] = number
        check_rate_count(len(cells))
        found = pd.DataFrame(cells, index=list(dict.fromkeys(labels)), dtype=float)
        return found.rename_axis(index="year", columns="rate")

    stated = zip(items, [row.cell(kind) for row in rows], strict=True) if kind is not None else ()
    kinds = {item: loosely(text) for item, text in stated if not is_missing(text)}
    if trials is None:
        rates = YearlyRates(frame(columns), distributions=kinds)
    else:
        _check_counts(table, rows, columns[0], trials)
        successes, counts = frame(columns), frame([trials])
        rates = YearlyRates(successes / counts, counts, successes, kinds)
    _check_gaps(rates.values.isna(), table.name)
    return rates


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
    plain = table.find("value", "estimate")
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
    return [column], None if column == plain else trials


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


def _table(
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


def read_moments(table: Table, where: Where) -> tuple[list[str], np.ndarray, np.ndarray, list[str]]:
    """The names, means, variances and stated distributions of a table's rates."""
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
    rows, names = chosen.rows, table.labels([rate], chosen.rows)
    used = [rate, mean, spread, kind]
    chosen.check_one_population(
        names, used=used, describe=lambda i: f"{table.name}: the rate {names[i]}"
    )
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
    return names, means, variances, kinds


def read_structure(source: Any) -> tuple[dict[tuple[int, int], Formula], list[str] | None]:
    """The formula of each cell, by row and column from 1, and the stages' names if given."""
    table, _ = _table(source, "Structure", _STRUCTURE_LAYOUTS, None, None)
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


def _read_correlations(source: Any, varying: dict[str, bool], decimal: str | None) -> np.ndarray:
    """The correlations of all the rates. A rate that the grid leaves out is independent."""
    sheet = _correlation_sheet(read_sheets(source, place="Correlations"))
    grid, names = read_grid(sheet, decimal=decimal, most=MOST_RATES), list(varying)
    if grid.names is None:
        raise InputError(
            f"{sheet.name} does not name its rates. Put their names above the columns."
        )
    for name in distinct_names(sheet.name, grid.names, len(grid.names)):
        if name not in varying:
            raise InputError(
                f"{sheet.name} names {quoted(name)}, which is no rate. {suggest(name, names)}"
            )
    # One triangle will do, and a constant has no correlations to give.
    values = np.where(np.isnan(grid.values), grid.values.T, grid.values)
    varies = np.array([varying[name] for name in grid.names])
    is_known = np.eye(len(values), dtype=bool) | ~np.outer(varies, varies)
    values = np.where(np.isnan(values) & is_known, np.eye(len(values)), values)
    positions = [names.index(name) for name in grid.names]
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
