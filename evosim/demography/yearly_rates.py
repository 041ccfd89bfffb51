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
from evosim.tables import sites_and_years as selection
from evosim.tables.cells import is_missing, is_number, loosely, quoted
from evosim.tables.sites_and_years import Where, listed
from evosim.tables.table import Table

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
    distributions: dict[str, str] = field(default_factory=dict)  # Those that the table states.

    def model(self, structure: Any, **options: Any) -> VitalRates:
        """With the years' means, variances and correlations; `options` are `VitalRates`'s."""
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
    """From a row for each rate and year, or from a column for each rate."""
    rate, group, kind = (table.find(*names) for names in (RATE_COLUMNS, _CLASSES, ["distribution"]))
    naming = [index for index in (rate, group) if index is not None]
    used = {*naming} | ({kind} if kind is not None else set())
    years = selection.year_columns(table, None, used)
    if not years:
        raise InputError(f'{table.name} has no column "year". {suggest("year", table.columns)}')
    used |= {*years}
    rows, labels = selection.choose_years(table, where, years)
    unused = [i for i, name in enumerate(table.columns) if name and i not in used]
    chosen_by = {table.index(column) for column in where}
    unused = [
        i for i in unused if not selection.is_site_column(table.columns[i]) and i not in chosen_by
    ]
    numeric = [i for i in unused if _is_numeric(table.texts(i, rows))]
    columns, trials = _measurements(table, numeric, value, is_long=rate is not None)
    parts = [selection.filled_texts(table, [index], rows) for index in naming]
    items = ["_".join(cells) for cells in zip(*parts, strict=True)] or [""] * len(rows)
    used |= {*columns} | ({trials} if trials is not None else set())
    if twice := selection.check_one_population(table, rows, labels, items, used=used):
        raise InputError(
            f"{table.name}: {items[twice[0]] or 'the row'} of year {quoted(labels[twice[0]])} is "
            f"repeated, on lines {table.line(rows[twice[0]])} and {table.line(rows[twice[1]])}. "
            "Keep one."
        )
    selection.check_years(table, where, years, labels)

    def frame(indices: Sequence[int]) -> pd.DataFrame:
        cells: dict[str, dict[str, float]] = {}
        for index in indices:
            prefix = "" if rate is not None else table.columns[index]
            for item, label, number in zip(
                items, labels, _measured(table, index, rows), strict=True
            ):
                cells.setdefault("_".join(filter(None, (prefix, item))), {})[label] = number
        check_rate_count(len(cells))
        found = pd.DataFrame(cells, index=list(dict.fromkeys(labels)), dtype=float)
        return found.rename_axis(index="year", columns="rate")

    stated = zip(items, table.texts(kind, rows), strict=True) if kind is not None else ()
    kinds = {item: loosely(text) for item, text in stated if not is_missing(text)}
    if trials is None:
        return _complete(YearlyRates(frame(columns), distributions=kinds), table.name)
    _check_counts(table, rows, columns[0], trials)
    successes, counts = frame(columns), frame([trials])
    return _complete(YearlyRates(successes / counts, counts, successes, kinds), table.name)


def _is_numeric(cells: Sequence[str]) -> bool:
    """One number will do, so that a mistyped one is reported rather than its column dropped."""
    return any(map(is_number, cells))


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
    column = (
        table.index(value) if value else table.find(*_SUCCESSES) if trials is not None else None
    )
    column = plain if column is None else column
    if column is None and len(left) != 1:
        raise InputError(
            f'{table.name} has no column "value". Name that of the values, or of the successes, '
            f"with --value. {suggest('value', filter(None, table.columns))}"
        )
    column = left[0] if column is None else column
    return [column], None if column == plain else trials


def _measured(table: Table, index: int, rows: Sequence[int]) -> np.ndarray:
    values = table.values(index, rows)
    for bad in np.flatnonzero((values < 0) | (values > LARGEST_ENTRY)).tolist():
        fault = "negative" if values[bad] < 0 else "too large"
        raise InputError(
            f"{table.place(rows[bad], index)} is {values[bad]:g}, which is {fault}. Correct it, "
            "or write NA if there is no value."
        )
    return values


def _check_counts(table: Table, rows: Sequence[int], successes: int, trials: int) -> None:
    some, total = (_measured(table, index, rows) for index in (successes, trials))
    for bad in np.flatnonzero((some > total) | (some % 1 > 0) | (total % 1 > 0)).tolist():
        raise InputError(
            f"{table.place(rows[bad], successes)} is {some[bad]:g} out of {total[bad]:g}. Give "
            "whole numbers of individuals, no more than there were; give a proportion or a number "
            'of young in a column "value".'
        )


def _complete(rates: YearlyRates, name: str) -> YearlyRates:
    gaps = rates.values.isna()
    for rate in gaps.columns[gaps.all()]:
        raise InputError(f"{name} has no value of {rate} in any year. Add one, or delete the rate.")
    if missing := [f"{gaps.columns[j]} in {gaps.index[i]}" for i, j in np.argwhere(gaps)]:
        warn(f"{name} has no value of {listed(missing)}. Each rate rests on the years that it has.")
    return rates
