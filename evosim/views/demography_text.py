"""A demographic analysis as plain text."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from evosim.demography.analysis import Analysis
from evosim.demography.matrices import Matrices
from evosim.tables.cells import listed
from evosim.views.formatting import paragraphs, table

_MOST_STAGES_SHOWN = 12
_MOST_CELLS_SHOWN = 15
_MOST_YEARS_NAMED = 30
_LIFETIME = (
    "R0",
    "generation_time",
    "life_expectancy",
    "age_at_first_reproduction",
    "survival_to_reproduction",
)


def _number(value: float, digits: int = 4) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def _with_error(value: float, error: float) -> str:
    """A value ± its error, to the error's second digit or the value's sixth."""
    if not (error > 0 and math.isfinite(value)):
        return _number(value, 6)
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    return f"{value:.{min(digits, 6)}g} ± {error:.2g}"


def analysis_text(found: Analysis, saved: Mapping[str, str]) -> str:
    mean = found.mean
    stages = pd.DataFrame(
        {"stable share": mean.stable_stage, "reproductive value": mean.reproductive_value}
    )
    if mean.fertility is not None:
        stages["remaining life"] = mean.remaining_life
    grids = {
        "Sensitivity of λ": mean.sensitivity,
        "Elasticity of λ": mean.elasticity,
        "Stochastic elasticity of λs": found.stochastic.elasticity,
    }
    if not found.model.varies:
        del grids["Stochastic elasticity of λs"]
    fits = len(stages) <= _MOST_STAGES_SHOWN
    return paragraphs(
        _model_line(found),
        _growth(found),
        _births(found),
        _census(found),
        _frame_table(stages, "stage"),
        *(f"{title}\n{_frame_table(grid, 'to / from')}" for title, grid in grids.items() if fits),
        "" if fits else "For the sensitivity and elasticity of each cell, use --csv or --json.",
        _variability(found),
        "\n".join(f"Saved: {path}" for path in saved.values()),
    )


def _frame_table(frame: pd.DataFrame, corner: str) -> str:
    rows = [[name, *map(_number, values)] for name, *values in frame.itertuples()]
    return table([corner, *frame.columns], rows)


def _model_line(found: Analysis) -> str:
    model = found.model
    if not isinstance(model, Matrices):
        return f"{len(model.names)} vital rate(s) in {len(model.stages)} stage(s), at their means"
    names = list(model.names)
    if np.ptp(model.weights):
        names = [f"{n} (weight {w:.3g})" for n, w in zip(names, model.weights, strict=True)]
    return (
        f"{len(model.stages)} stage(s) in {len(names)} year(s): {listed(names, _MOST_YEARS_NAMED)}"
    )


def _growth(found: Analysis) -> str:
    mean, growth = found.mean, found.log_lambda_s
    how = f"simulated ({growth.years:,} years, seed {growth.seed})" if growth.years else "exact"
    ends = {} if found.intervals is None else found.intervals.summary.to_dict("index")

    def row(label: str, value: float, quantity: str = "") -> list[str]:
        return [label, _number(value, 6), _interval(**ends[quantity]) if quantity in ends else ""]

    return table(
        row("λ of the mean matrix", mean.lambda_, "lambda"),
        [
            row("log λ", math.log(mean.lambda_)),
            row("log λs, Tuljapurkar's approximation", growth.approximation, "log_lambda_s"),
            [f"log λs, {how}", _with_error(growth.simulated, growth.standard_error), ""],
            row("damping ratio", mean.damping_ratio),
            *(row(name.replace("_", " "), getattr(mean, name), name) for name in _LIFETIME),
        ],
    )


def _interval(low: float, high: float) -> str:
    return "" if math.isnan(low) else f"({_number(low)} to {_number(high)})"


def _census(found: Analysis) -> str:
    """The matrices that a census gave, with their intervals."""
    if (ends := found.intervals) is None:
        return ""
    years = [
        [year, str(count), _number(value), _interval(low, high)]
        for year, count, value, low, high in ends.years.itertuples()
    ]
    entries = [
        [start, to, _number(value), _interval(low, high)]
        for (to, start), value, low, high in ends.mean_entries.itertuples()
    ]
    fits = len(found.model.stages) <= _MOST_STAGES_SHOWN
    return paragraphs(
        f"In brackets are 95% intervals, from {ends.resamples:,} resamples of the individuals.\n"
        "They hold for these years, and leave out the chance of other years.",
        table(["year", "individuals", "λ", ""], years),
        table(["from", "to", "mean entry", ""], entries if fits else []),
    )


def _births(found: Analysis) -> str:
    if found.mean.fertility is None:
        return "For R0 and the figures below it, name the cells that are young with --births."
    ages = "Ages and lifetimes count censuses, and a newborn's first is 1."
    if not found.mean.births_assumed:
        return ages
    return (
        f"{ages}\nR0 and the figures below it take row 1, from column 2 on, for the young.\n"
        "If other cells are young, name them all with --births."
    )


def _variability(found: Analysis) -> str:
    rows = found.variability.table
    if rows.empty:
        return ""
    title = "Sensitivity of log λs to each standard deviation, without and with correlations"
    if isinstance(found.model, Matrices) and len(rows) > _MOST_CELLS_SHOWN:
        title += f"\n(the {_MOST_CELLS_SHOWN} of {len(rows)} cells with the largest sd elasticity)"
        ranks = rows["sd_elasticity"].abs().fillna(0).rank(ascending=False, method="first")
        rows = rows[ranks <= _MOST_CELLS_SHOWN]
    shown = {
        "mean": "mean",
        "sd": "sd",
        "sensitivity": "sensitivity",
        "elasticity": "elasticity",
        "sd_sensitivity_uncorrelated": "classic",
        "sd_sensitivity": "corrected",
        "sd_elasticity": "sd elasticity",
    }
    columns = {heading: list(map(_number, rows[key])) for key, heading in shown.items()}
    simulated, errors = found.stochastic.rates, found.stochastic.standard_error.rates
    if simulated is not None and errors is not None:
        pairs = simulated["sd_sensitivity"], errors["sd_sensitivity"]
        columns["simulated"] = list(map(_with_error, *pairs))
    columns[""] = ["reversed" if sign else "" for sign in rows["reversed"]]
    body = table([rows.index.name, *columns], list(zip(rows.index, *columns.values(), strict=True)))
    everything = found.variability.table
    names = list(everything.index[everything["reversed"]])
    reversal = f"\nCorrelations reverse the sign for {listed(names, 12)}." if names else ""
    return f"{title}\n{body}{reversal}"
