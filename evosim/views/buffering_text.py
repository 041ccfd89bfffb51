"""The test for buffering as plain text."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from evosim.common.digits import number
from evosim.demography.buffering.analysis import Buffering
from evosim.demography.buffering.null import NullModel
from evosim.demography.buffering.points import GROUPS
from evosim.views.formatting import paragraphs, table

_LEGEND = (
    "Variances are set against absolute sensitivities, and cvs against absolute elasticities.\n"
    "rho is Spearman's, with a one-tailed P. The slope of a quantile has a two-tailed P.\n"
    "Buffering predicts that both are negative. Judge it by the 0-1 rates' relative measures:\n"
    "the others can be negative without it. With few years and means near 0 or 1 so can these,\n"
    "which --null 1000 checks."
)


def buffering_text(found: Buffering, null: NullModel | None, saved: Mapping[str, str]) -> str:
    # Several sites' rates would bury the tests.
    shows_rates = len(found.sites) == 1 or found.correlations.empty
    parts = []
    for site in found.sites:
        rates, correlations, regressions = (
            one[one["site"] == site] for one in (found.rates, found.correlations, found.regressions)
        )
        parts += [
            f"Site {site}" if site else "",
            _rates_table(rates) if shows_rates else "",
            _tests_table(correlations, regressions),
            _null_text(null, site) if null else "",
        ]
    hint = [] if shows_rates else ["Each rate's figures are in --csv, --xlsx and --json."]
    return paragraphs(
        *parts,
        "" if found.correlations.empty else _LEGEND,
        "\n".join(found.notes + hint),
        "\n".join(f"Saved {path}" for path in saved.values()),
    )


def _finite(value: float) -> str:
    return number(value if math.isfinite(value) else None)


def _signed(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:+.3f}"


def _rates_table(rates: pd.DataFrame) -> str:
    """Each rate's figures, with a column of variances for each correction."""
    corrections = dict(list(rates.groupby("correction", sort=False)))
    first = next(iter(corrections.values()))
    numbers = {"mean": first["mean"]}
    for measure, word in (("variance", "variance"), ("relative_variance", "relative")):
        for name, own in corrections.items():
            numbers[word if name == "none" else f"{word}, {name}"] = own[measure]
    numbers |= {name: first[name] for name in ("sensitivity", "elasticity")}
    columns = {name: list(first[name]) for name in ("rate", "kind")}
    columns |= {name: list(map(_finite, own)) for name, own in numbers.items() if own.notna().any()}
    return table(list(columns), list(zip(*columns.values(), strict=True)))


def _labels(row: Any) -> list[str]:
    return [GROUPS[row.group], row.variability.replace("_", " ")]


def _tests_table(correlations: pd.DataFrame, regressions: pd.DataFrame) -> str:
    quantiles = regressions["quantile"].unique()
    fits = {
        (fit.group, fit.correction, fit.variability, fit.quantile): (fit.slope, fit.p)
        for fit in regressions.itertuples()
    }
    header = ["correction", "group", "variability", "n", "rho", "P"]
    header += [name for one in quantiles for name in (f"slope {one:g}", "P")]
    rows = []
    for row in correlations.itertuples():
        cells = [row.correction, *_labels(row), str(row.points), _signed(row.spearman)]
        cells.append(_finite(row.p))
        for one in quantiles:
            fit = fits.get((row.group, row.correction, row.variability, one))
            cells += map(_finite, fit) if fit else ["", ""]
        rows.append(cells)
    return table(header, rows)


def _null_text(null: NullModel, site: str) -> str:
    summary = null.summary
    own = summary[(summary["site"] == site) & (summary["statistic"] == "spearman")]
    (settings,) = null.settings[null.settings["site"] == site].itertuples()
    rows = [
        [
            *_labels(row),
            _signed(row.observed),
            _signed(row.mean),
            f"{_signed(row.percentile_5)} to {_signed(row.percentile_95)}",
            _finite(row.p),
        ]
        for row in own.itertuples()
    ]
    return (
        f"Without buffering: {settings.series:,} series of {settings.years} years, relative cv "
        f"{settings.relative_cv:.3g}, fertility cv {settings.fertility_cv:.3g}, seed {null.seed}\n"
    ) + table(["group", "variability", "observed rho", "null mean", "middle 90%", "P"], rows)
