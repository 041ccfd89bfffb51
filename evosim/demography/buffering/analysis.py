"""Steps three and four of the test: correct each variance, and set it against the influence."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.answers import as_document
from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.demography.buffering import points
from evosim.demography.buffering.points import Points, Scatter
from evosim.demography.buffering.reading import (
    SINGLE_YEAR,
    Request,
    matching_rates,
    naming_site,
    read_sites,
)
from evosim.demography.buffering.sampling import METHODS, corrected_variances
from evosim.demography.buffering.site_rates import UNBOUNDED, SiteRates
from evosim.demography.buffering.statistics import (
    FEWEST_POINTS,
    QUANTILES,
    QuantileFit,
    checked_quantiles,
    fit_quantile,
    one_tailed_p,
    partial_spearman,
    spearman,
)
from evosim.demography.census_files import CensusOptions
from evosim.tables.cells import listed
from evosim.tables.sites_and_years import Where

Names = str | Sequence[str] | None
_Rows = dict[str, list[dict[str, Any]]]  # For each of the tables.

CORRECTIONS = ("none", *METHODS)
_USUAL_CORRECTIONS = ("none", "white", "kendall")
_LABELS = ["site", "correction", "group", "variability", "influence"]
# Morris and Doak held nine fertilities too few for a regression.
_ENOUGH_TO_REGRESS = 10
_MEASURED = ["mean", *points.INFLUENCE, "sensitivity", "elasticity"]
_COLUMNS = {
    "rates": ["site", "correction", "rate", "kind", "years", *_MEASURED, "left_out"],
    "elements": ["site", "row", "col", "kind", "mean", "variance", "cv", *_MEASURED[-2:]],
    "correlations": [*_LABELS, "points", "spearman", "p", "partial"],
    "regressions": [*_LABELS, "points", "quantile", *QuantileFit._fields],
}


@dataclass(frozen=True)
class Buffering:
    """The test's tidy tables, with NaN for what cannot be told; `notes` gives the causes."""

    rates: pd.DataFrame
    elements: pd.DataFrame
    correlations: pd.DataFrame
    regressions: pd.DataFrame
    notes: list[str]
    _site_rates: dict[str, SiteRates] = field(repr=False)

    @property
    def sites(self) -> list[str]:
        return list(self._site_rates)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in _COLUMNS}

    def to_dict(self) -> dict[str, Any]:
        tables = {name: table.to_dict("records") for name, table in self.tables().items()}
        return as_document({"sites": self.sites, **tables, "notes": self.notes})


def buffering_test(
    data: Any,
    *,
    structure: Any = None,
    matrices: Any = None,
    standard_errors: Any = None,
    births: Any = None,
    unbounded: Names = None,
    omit: Names = None,
    corrections: Names = None,
    quantiles: float | Sequence[float] = QUANTILES,
    by: Names = None,
    where: Where | None = None,
    matrix: Names = None,
    value: str | None = None,
    decimal: str | None = None,
    grid: bool = False,
    stage: str | None = None,
    fate: str | None = None,
    recruits: str | None = None,
    recruits_to: str | int | None = None,
    stages: str | Sequence[object] | None = None,
    missing_fate: str | None = None,
    pool: Names = None,
    count: str | int | None = None,
) -> Buffering:
    """Test whether variability falls as influence rises, in each site apart.

    `data` is matrices, a census or vital rates: paths, frames, arrays, `Matrices` or `VitalRates`.
    Rates take their influence from the formulas of `structure`, from `matrices`, or from columns
    of their own. `unbounded` names rates that could pass 1, and `omit` those to leave out. `by`
    names further columns that tell sites apart. The rest are as for `read_matrices`.
    """
    chosen, methods = checked_quantiles(quantiles), _names(corrections)
    for name in (name for name in methods if name not in CORRECTIONS):
        raise InputError(f'There is no correction "{name}". {suggest(name, CORRECTIONS)}')
    if not isinstance(where, Mapping | None):
        raise InputError(f'where is {shown(where)}. Map columns to values: {{"site": "North"}}.')
    request = Request(
        structure=structure,
        matrices=matrices,
        standard_errors=standard_errors,
        births=births,
        unbounded=_names(unbounded),
        by=_names(by),
        where=dict(where or {}),
        matrix=_names(matrix),
        value=value,
        decimal=decimal,
        grid=grid,
        census=CensusOptions(stage, fate, recruits, recruits_to, stages, missing_fate, pool, count),
    )
    populations = read_sites(data, request)
    known = list(
        {name: None for one in populations.values() for name in (*one.rates.index, *one.unused)}
    )
    omitted = matching_rates(_names(omit), known, flag="--omit")
    rows: _Rows = {name: [] for name in _COLUMNS}
    notes: dict[str, list[str]] = {}
    for site, population in populations.items():
        with naming_site(site if len(populations) > 1 else "", set()):
            own, remarks = _test_site(population, omitted, methods, chosen)
        for name, found in own.items():
            rows[name] += [{"site": site, **row} for row in found]
        for note in dict.fromkeys(remarks):
            notes.setdefault(note, []).append(site)
    return Buffering(
        **{name: pd.DataFrame(rows[name], columns=columns) for name, columns in _COLUMNS.items()},
        notes=[
            note if len(sites) == len(populations) else f"{', '.join(sites)}: {note}"
            for note, sites in notes.items()
        ],
        _site_rates=populations,
    )


def reasons_to_leave_out(site: SiteRates, omitted: Sequence[str] = ()) -> pd.Series:
    """For each rate, why it is not tested; or an empty text if it is."""
    rates, yearly = site.rates, site.yearly
    counted = [] if yearly is None or yearly.trials is None else list(yearly.trials)
    has_influence = np.isfinite(rates[["sensitivity", "elasticity"]]).all(axis=1)
    reasons = {
        "omitted": rates.index.isin(omitted),
        "a single year": rates["years"] == 1,
        "a mean of 0": rates["mean"] == 0,
        "a mean of 1": (rates["mean"] == 1) & site.points(rates["variance"]).bounded,
        # The same value every year was estimated once, unless counts show otherwise.
        "no variance": (rates["variance"] == 0) & ~rates.index.isin(counted),
        "no sensitivity": ~has_influence & has_influence.any(),
    }
    return pd.Series(np.select(list(reasons.values()), list(reasons), ""), rates.index)


def _names(given: Names) -> list[str]:
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [] if given is None else list(dict.fromkeys(map(str, several)))


def _test_site(
    site: SiteRates, omitted: list[str], methods: list[str], quantiles: list[float]
) -> tuple[_Rows, list[str]]:
    """A site's rows for each of the tables, and its notes."""
    rates = site.rates
    if rates["variance"].isna().all():
        raise InputError(SINGLE_YEAR)
    rows: _Rows = {name: [] for name in _COLUMNS}
    left_out, variances = reasons_to_leave_out(site, omitted), _variances(site, methods)
    notes = [*site.notes, *_rate_notes(site, left_out, variances, methods)]
    scatters: list[tuple[str, Scatter]] = []
    if site.matrices is not None and site.births is not None and len(site.matrices) > 1:
        influence = points.lambda_and_sensitivities(site.matrices.mean(axis=0))
        elements = points.element_points(site.matrices, site.births, *influence)
        rows["elements"] = _element_rows(elements)
        scatters += [("none", one) for one in points.element_scatters(elements)]
    for correction, variance in variances.items():
        reasons = left_out.mask((left_out == "") & variance.isna(), "cannot be corrected")
        table = rates.assign(left_out=reasons, **site.points(variance).variability())
        table = table.assign(correction=correction, rate=table.index)
        rows["rates"] += table.to_dict("records")
        tested = site.points(variance.where(reasons == ""))
        scatters += [(correction, one) for one in points.rate_scatters(tested)]
    for correction, scatter in scatters:
        notes += _test_scatter(scatter, correction, quantiles, rows)
    return rows, notes


def _variances(site: SiteRates, methods: list[str]) -> pd.DataFrame:
    """The rates' variances, with a column for each correction that is asked for or is usual."""
    wanted = methods or list(_USUAL_CORRECTIONS)
    table = site.rates[["variance"]].rename(columns={"variance": "none"})
    if site.yearly:
        errors = site.standard_errors
        table = table.join(corrected_variances(site.yearly, errors, wanted))
    table = table.reindex(columns=wanted).dropna(axis=1, how="all")
    for name in (name for name in methods if name not in table):
        other = ", or --standard-errors" if name == "white" else ""
        raise InputError(
            f'The correction "{name}" needs counts of two individuals or more: a table with the '
            f"columns rate, year, trials and successes{other}. Give those, or leave out "
            "--correction."
        )
    return table


def _element_rows(elements: Points) -> list[dict[str, Any]]:
    row, column = np.divmod(np.arange(len(elements.mean)), round(len(elements.mean) ** 0.5))
    moves = np.select([row > column, row < column], ["growth", "reversion"], "stasis")
    table = pd.DataFrame(elements._asdict() | elements.variability())
    kind = np.where(elements.bounded, moves, "reproduction")
    table = table.assign(row=row + 1, col=column + 1, kind=kind)
    return table.dropna(subset="variance").to_dict("records")


def _test_scatter(
    scatter: Scatter, correction: str, quantiles: list[float], rows: _Rows
) -> list[str]:
    """Add a scatter's rank correlation and quantile regressions to `rows`, and give any notes."""
    used = np.isfinite(scatter.x) & np.isfinite(scatter.y)
    x, y, mean = scatter.x[used], scatter.y[used], scatter.mean[used]
    labels = {**scatter.labels, "correction": correction, "points": len(x)}
    group, notes = points.GROUPS[scatter.group], []
    if not len(x):
        return []
    if len(x) < FEWEST_POINTS:
        rows["correlations"].append(labels)
        return [f"Fewer than {FEWEST_POINTS} points are too few to test: {group}."]
    rho, partial = float(spearman(x, y)), float(partial_spearman(x, y, mean))
    correlation = {"spearman": rho, "p": one_tailed_p(x, y), "partial": partial}
    rows["correlations"].append(labels | correlation)
    if np.isnan(rho):
        notes.append(f"Where all the points tie, there is no correlation: {group}.")
    is_enough = len(x) >= _ENOUGH_TO_REGRESS
    if scatter.group == "zero_to_one_rates" and not is_enough:
        notes.append(f"With fewer than {_ENOUGH_TO_REGRESS} rates, a regression's P is only rough.")
    elif not (is_enough and scatter.group.endswith("rates")):
        return notes
    for quantile in quantiles:
        fit = fit_quantile(x, y, quantile)
        rows["regressions"].append(labels | {"quantile": quantile} | fit._asdict())
    return notes


def _rate_notes(
    site: SiteRates, left_out: pd.Series, variances: pd.DataFrame, methods: list[str]
) -> list[str]:
    rates, tested = site.rates, left_out == ""

    def named(chosen: pd.Series) -> str:
        return listed(rates.index[chosen].tolist(), 12)

    notes = [f"Left out ({why}): {named(left_out == why)}." for why in left_out[~tested].unique()]
    for correction, variance in variances.items():
        if names := named(tested & variance.isna()):
            notes.append(f"Left out of {correction}, for want of sample sizes: {names}.")
    if not methods and variances.shape[1] == 1:
        notes.append("Without counts or standard errors, sampling variance was not removed.")
    guessed, unbounded = tested & rates.index.isin(site.guessed), rates["kind"] == UNBOUNDED
    if names := named(guessed & unbounded):
        notes.append(f"Taken for fertilities, since they pass 1: {names}.")
    if names := named(guessed & ~unbounded):
        notes.append(
            f"Taken to lie from 0 to 1: {names}. Name any that could pass 1 with --unbounded."
        )
    if rates["sensitivity"].isna().all():
        notes.append(
            "The rates have no sensitivities, so nothing was tested. Give the life cycle with "
            "--structure or --matrices."
        )
    elif names := named(tested & (rates["sensitivity"] == 0)):
        notes.append(
            f"λ does not depend on {names}. Check for a stage that cannot be reached, or that "
            "never reproduces."
        )
    return notes
