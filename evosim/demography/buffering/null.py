"""The correlations that a user's own life cycle would show without any buffering."""

from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError
from evosim.demography.buffering import points as compare
from evosim.demography.buffering.analysis import Buffering, reasons_to_leave_out
from evosim.demography.buffering.population import UNBOUNDED, Population
from evosim.demography.buffering.reading import about, from_model
from evosim.demography.buffering.series import (
    KEYS,
    MOST_FERTILITY_CV,
    MOST_RELATIVE_CV,
    MOST_YEARS,
    VARIABILITY,
    YEARS,
    Design,
    NullModel,
    Roles,
    checked_run,
    random_correlations,
    summarised,
)
from evosim.environment.streams import stream


def null_model(
    population: Any,
    *,
    series: int = 1000,
    years: int | None = None,
    relative_cv: float | None = None,
    fertility_cv: float | None = None,
    fertility: str = "equal_cv",
    seed: int | None = None,
) -> NullModel:
    """The same experiment at the mean rates of a life cycle of one's own.

    `population` is a result of `buffering_test`, whose uncorrected correlations are set beside the
    random ones; or `Matrices`, `VitalRates` or arrays. The years and the variabilities default to
    its own number and medians, or to the paper's if it does not vary.
    """
    series, seed = checked_run(series, seed)
    tested = population if isinstance(population, Buffering) else None
    sites = tested._populations if tested else {"": from_model(population)}
    asked = {"years": years, "relative_cv": relative_cv, "fertility_cv": fertility_cv}
    given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    omitted = tested.rates.query("left_out == 'omitted'")["rate"] if tested else pd.Series()
    tables, settings = [], []
    for site, one in sites.items():
        with about(site if len(sites) > 1 else "", set()):
            rates = _own_rates(one, omitted)
            design = _usual_design(rates, fertility)._replace(**given).checked()
            found = _own_correlations(one, rates, series, design, stream(seed, "null", site))
        tables.append(found.assign(site=site))
        settings.append({"site": site, "series": series, **design._asdict()})
    table = pd.concat(tables, ignore_index=True)
    summary = summarised(table, ["site", *KEYS])
    if tested:
        summary = _beside_observed(summary, table, tested.correlations)
    return NullModel(summary, table, pd.DataFrame(settings), seed)


def _varying(population: Population) -> pd.DataFrame:
    """The rates that vary; if none does, all that could."""
    rates = population.rates
    if (rates["variance"] > 0).any():
        chosen = reasons_to_leave_out(population) == ""
    else:
        chosen = (rates["mean"] > 0) & ((rates["mean"] < 1) | (rates["kind"] == UNBOUNDED))
    if population.cycle is None or not chosen.any():
        raise InputError(
            "The null model needs a life cycle with rates that can vary. Give matrices, or rates "
            "with --structure or --matrices."
        )
    return rates[chosen]


def _own_rates(population: Population, omitted: pd.Series) -> pd.DataFrame:
    """Those that vary, by the cycle's names. The untested still move the matrix's elements."""
    rates = _varying(population)
    rates = rates.assign(tested=~rates.index.isin(omitted)).rename(index=population.aliases)
    if (others := population.others) is not None:
        rates = pd.concat([rates, others[others["variance"] > 0].assign(tested=False)])
    return rates


def _usual_design(rates: pd.DataFrame, fertility: str) -> Design:
    mean, variance = rates["mean"], rates["variance"].where(rates["variance"] > 0)
    unbounded = rates["kind"] == UNBOUNDED
    relative = np.sqrt(compare.share_of_most(mean, variance))[rates["tested"] & ~unbounded]
    relative_cv, fertility_cv = (
        float(np.clip(own.median(), 1e-9, most)) if own.count() else VARIABILITY
        for own, most in (
            (relative, MOST_RELATIVE_CV),
            ((np.sqrt(variance) / mean)[unbounded], MOST_FERTILITY_CV),
        )
    )
    years = rates["years"].clip(upper=MOST_YEARS).median()
    return Design(round(years) if years >= 2 else YEARS, relative_cv, fertility_cv, fertility)


def _own_correlations(
    population: Population,
    rates: pd.DataFrame,
    series: int,
    design: Design,
    generator: np.random.Generator,
) -> pd.DataFrame:
    assert population.cycle and population.means is not None
    own = rates.reindex(population.cycle.names)
    means = np.where(own["mean"].isna(), population.means, own["mean"])
    unbounded = (own["kind"] == UNBOUNDED).to_numpy()
    bounded = own["kind"].notna().to_numpy() & ~unbounded
    roles = Roles(bounded, unbounded, own["tested"].isin([True]).to_numpy())
    everywhere = np.broadcast_to(means, (series, len(means)))
    return random_correlations(population.cycle, everywhere, roles, design, generator)


def _beside_observed(
    summary: pd.DataFrame, table: pd.DataFrame, real: pd.DataFrame
) -> pd.DataFrame:
    keys = ["site", *KEYS]
    random = table.groupby(keys)
    observed = real[real["correction"] == "none"].set_index(keys)
    found = []
    for *labels, statistic in summary[[*keys, "statistic"]].itertuples(index=False):
        value = observed[statistic].get(tuple(labels), np.nan)
        values = random.get_group(tuple(labels))[statistic].dropna()
        # The real series counts as one more, so that P is never 0.
        p = ((values <= value + 1e-12).sum() + 1) / (len(values) + 1)
        found.append((value, np.nan if np.isnan(value) or values.empty else p))
    return summary.join(pd.DataFrame(found, columns=["observed", "p"]))
