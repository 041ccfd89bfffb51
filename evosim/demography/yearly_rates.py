"""Vital rates as they were measured each year: values, or counts of individuals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError, suggest, warn
from evosim.demography.births import MOST_SURVIVAL
from evosim.demography.matrices import LARGEST_ENTRY
from evosim.demography.vital_rates import VitalRates, check_rate_count
from evosim.tables.cells import is_missing, is_numeric, loosely, quoted
from evosim.tables.sites_and_years import Where, choose_years, is_site_column, listed, year_columns
from evosim.tables.table import Rows, Table

RATE_COLUMNS = ("rate", "vital_rate", "name", "parameter")
YEARLY_LAYOUTS = (("rate", "year"), ("year",), ("yr",), ("period",), ("census",), ("rate", "value"))
_TRIALS = ("start", "trials", "n", "at_risk", "total", "sample_size")
_SUCCESSES = ("successes", "surv", "survived", "survivors", "grow", "grew", "count", "events")
_CLASSES = ("class", "stage", "age", "size_class")
# Of the greatest variance that a rate from 0 to 1 can have.
_MOST_VARIANCE = 0.99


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
            correlation = values.corr().fillna(0).to_numpy() * np.outer(
                variances > 0, variances > 0
            )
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


def yearly_rates(table: Table, where: Where, value: str | None) -> YearlyRates:
    """The rates of a table with a row for each rate and year, or with a column for each rate."""
    rate, group, kind = (table.find(*names) for names in (RATE_COLUMNS, _CLASSES, ["distribution"]))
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
