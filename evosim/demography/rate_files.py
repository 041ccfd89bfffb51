"""Read vital rates, the formulas of their matrix, and their correlations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evosim.common.errors import InputError, held_warnings, suggest
from evosim.demography import cells
from evosim.demography.formulas import Formula
from evosim.demography.vital_rates import MOST_RATES, VitalRates, check_rate, check_rate_count
from evosim.demography.yearly_rates import RATE_COLUMNS, YEARLY_LAYOUTS, YearlyRates, yearly_rates
from evosim.tables.cells import UNCALCULATED, is_missing, loosely, quoted
from evosim.tables.grids import holds_numbers, read_grid
from evosim.tables.sheets import Sheet, read_sheets
from evosim.tables.sites_and_years import Where, check_distinct, choose_sheets, choose_years, listed
from evosim.tables.table import Table, find_table

_SPREADS = ("variance", "var", "sd", "cv")
MEAN_LAYOUTS = [(name, "mean") for name in RATE_COLUMNS]
_STRUCTURE_LAYOUTS = [(*pair, "formula") for pair in cells.LONG_LAYOUTS]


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
    options = {"structure": formulas, "stages": stages, "births": births, "nearest": nearest}
    if table.find("mean") is None or table.find(*RATE_COLUMNS) is None:
        yearly = yearly_rates(table, where, value)
        if correlations is not None:
            varying = yearly.values.nunique() > 1
            options["correlation"] = _read_correlations(correlations, dict(varying), decimal)
        return yearly.model(**options)
    if value:
        raise InputError(f"{table.name} has means and variances. Leave out --value.")
    names, means, variances, distributions = read_moments(table, where)
    if correlations is not None:
        varying = dict(zip(names, variances > 0, strict=True))
        options["correlation"] = _read_correlations(correlations, varying, decimal)
    return VitalRates(
        names,
        means=means,
        variances=variances,
        distributions=distributions,
        **options,  # type: ignore[arg-type]
    )


def read_yearly_rates(
    source: Any, *, where: Where | None = None, value: str | None = None, decimal: str | None = None
) -> YearlyRates:
    """One population's rates in each year, as values or counts. `value` names their column."""
    return yearly_rates(*_table(source, "Rates", YEARLY_LAYOUTS, where, decimal), value)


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
        needed = (
            "row, col and formula"
            if layouts is _STRUCTURE_LAYOUTS
            else "rate, mean and variance; or year, with a column for each rate; or rate, year and "
            "value; or, for counts, rate, year, trials and successes"
        )
        rows = sheets[0].filled_rows
        state = f"starts with {quoted(rows[0].text)}" if rows else "is empty"
        raise InputError(f"{place}: {sheets[0].name} {state}. It needs the columns {needed}.")
    return next(iter(tables.values())), rest


def read_moments(table: Table, where: Where) -> tuple[list[str], np.ndarray, np.ndarray, list[str]]:
    """The names, means, variances and stated distributions of a table's rates."""
    rate, mean, spread, kind = (
        table.find(*names) for names in (RATE_COLUMNS, ["mean"], _SPREADS, ["distribution"])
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
    positions, stages = cells.long_positions(table, rows)
    names = [cells.cell_name(*position, stages) for position in positions]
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
    for name in cells.distinct_names(sheet.name, grid.names, len(grid.names)):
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
