"""Null models: the correlations in random series of matrices, in which no rate is buffered.

The life cycles are random too, as in Morris and Doak (2004), or they are a user's own.
"""

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from evosim.common.answers import as_document
from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import check_positive, check_whole, shown
from evosim.demography.buffering import points
from evosim.demography.buffering.analysis import Buffering, reasons_to_leave_out
from evosim.demography.buffering.points import ROUNDING, Points, Scatter
from evosim.demography.buffering.reading import naming_site
from evosim.demography.buffering.site_rates import UNBOUNDED, SiteRates, from_model
from evosim.demography.buffering.statistics import partial_spearman, relative_to_maximum, spearman
from evosim.demography.cells import MOST_STAGES, usual_births
from evosim.demography.formulas import Formula, Structure
from evosim.demography.matrices import LARGEST_ENTRY
from evosim.environment.streams import stream

_FERTILITIES = ("equal_cv", "equal_variance")
MOST_SERIES = 100_000
_MOST_YEARS = 1000
# With a relative CV near 1, a beta distribution gives nothing but 0 and 1.
_MOST_CV = {"relative_cv": 0.95, "fertility_cv": 100}
_ENTRIES_AT_ONCE = 2_000_000
_KEYS = ["group", "variability", "influence"]
# From Morris and Doak, and the legend of their figure A1.
_PAPERS_YEARS, _PAPERS_CV = 5, 0.1
_PROBABILITY_RANGE, _FERTILITY_RANGE = (0.005, 0.995), (3.0, 10.0)


@dataclass(frozen=True)
class NullModel:
    """The correlations of random series, their summary, and the settings that made them."""

    summary: pd.DataFrame
    correlations: pd.DataFrame  # Of each series.
    settings: pd.DataFrame  # For each site, or each number of stages.
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """The summary, settings and seed, without the single series."""
        tables = {name: getattr(self, name).to_dict("records") for name in ("summary", "settings")}
        return as_document({**tables, "seed": self.seed})


class _RandomCycle(NamedTuple):
    """A life cycle whose rates are drawn. A rate that is of neither kind stays at its mean."""

    structure: Structure
    births: np.ndarray  # For each cell.
    means: np.ndarray  # Series by rates.
    bounded: np.ndarray  # For each rate, as are the rest.
    unbounded: np.ndarray
    tested: np.ndarray


class _Variation(NamedTuple):
    """How many years a series has, and how much each kind of rate varies among them."""

    years: int
    relative_cv: float
    fertility_cv: float
    fertility: str

    def checked(self) -> "_Variation":
        check_whole("years", self.years, least=2, most=_MOST_YEARS)
        for name, most in _MOST_CV.items():
            if not 1e-9 <= check_positive(name, getattr(self, name)) <= most:
                raise InputError(f"{name} is {getattr(self, name)}. Make it from 1e-9 to {most}.")
        if self.fertility not in _FERTILITIES:
            hint = suggest(self.fertility, _FERTILITIES)
            raise InputError(f"fertility is {shown(self.fertility)}. {hint}")
        return self


def random_matrices(
    *,
    stages: int | Iterable[int] = range(3, 13),
    series: int = 1000,
    years: int = _PAPERS_YEARS,
    relative_cv: float = _PAPERS_CV,
    fertility_cv: float = _PAPERS_CV,
    fertility: str = "equal_cv",
    seed: int | None = None,
) -> NullModel:
    """The experiment of Morris and Doak's Tables 1 and 2, with `series` for each of `stages`.

    Each series is a random life cycle of their equation 5. Its survival and growth all have
    `relative_cv`. Its fertilities have `fertility_cv` ("equal_cv"), or all the variance that this
    gives the median one ("equal_variance").
    """
    variation = _Variation(years, relative_cv, fertility_cv, fertility).checked()
    series, seed = _checked_run(series, seed)
    given: list[Any] = (list(stages) if isinstance(stages, Iterable) else []) or [stages]
    sizes = sorted({check_whole("stages", size, least=2, most=MOST_STAGES) for size in given})
    tables = []
    for size in sizes:
        generator = stream(seed, "random matrices", size)
        found = _random_correlations(_size_classes(size, series, generator), variation, generator)
        tables.append(found.assign(stages=size))
    table = pd.concat(tables, ignore_index=True)
    settings = [{"stages": size, "series": series, **variation._asdict()} for size in sizes]
    return NullModel(_summary(table, _KEYS), table, pd.DataFrame(settings), seed)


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
    """The correlations that a life cycle of one's own would show without buffering.

    `population` is a result of `buffering_test`, whose uncorrected correlations are set beside the
    random ones; or `Matrices`, `VitalRates` or arrays. The years and the variabilities default to
    its own number and medians, or to Morris and Doak's if it does not vary.
    """
    series, seed = _checked_run(series, seed)
    tested = population if isinstance(population, Buffering) else None
    sites = tested._site_rates if tested else {"": from_model(population)}
    asked = {"years": years, "relative_cv": relative_cv, "fertility_cv": fertility_cv}
    given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    omitted = tested.rates.query("left_out == 'omitted'")["rate"] if tested else pd.Series()
    tables, settings = [], []
    for site, one in sites.items():
        with naming_site(site if len(sites) > 1 else "", set()):
            rates = _rates_to_draw(one, omitted)
            variation = _observed_variation(rates, fertility)._replace(**given).checked()
            cycle = _own_cycle(one, rates, series)
            found = _random_correlations(cycle, variation, stream(seed, "null", site))
        tables.append(found.assign(site=site))
        settings.append({"site": site, "series": series, **variation._asdict()})
    table = pd.concat(tables, ignore_index=True)
    summary = _summary(table, ["site", *_KEYS])
    if tested:
        summary = _beside_observed(summary, table, tested.correlations)
    return NullModel(summary, table, pd.DataFrame(settings), seed)


def _checked_run(series: int, seed: int | None) -> tuple[int, int]:
    seed = secrets.randbits(53) if seed is None else check_whole("seed", seed, least=0)
    return check_whole("series", series, least=2, most=MOST_SERIES), seed


def _random_correlations(
    cycle: _RandomCycle, variation: _Variation, generator: np.random.Generator
) -> pd.DataFrame:
    """The rank correlations of each scatter in each series."""
    series, rates = cycle.means.shape
    step = max(1, _ENTRIES_AT_ONCE // (variation.years * max(cycle.births.size, rates)))
    tables, clipped = [], 0
    for start in range(0, series, step):
        years = _draw(cycle, cycle.means[start : start + step], variation, generator)
        matrices = cycle.structure.matrices(years)
        for *_, row, column in np.argwhere(~(np.abs(matrices) <= LARGEST_ENTRY))[:1]:
            raise InputError(
                f"The formula of row {row + 1}, column {column + 1} is not finite in a random "
                "year. Correct it, or lower the variability."
            )
        clipped += int((matrices < -1e-12).any(axis=(-2, -1)).sum())
        for one in _scatters(cycle, years, np.where(matrices > 0, matrices, 0)):
            found = {
                "series": start + np.arange(len(years)),
                "spearman": spearman(one.x, one.y),
                "partial": partial_spearman(one.x, one.y, one.mean),
            }
            tables.append(pd.DataFrame(one.labels | found))
    if (share := clipped / (series * variation.years)) > 0.01:
        warn(
            f"In {share:.0%} of the null model's years, independent rates made an entry negative, "
            "and it was raised to 0. That distorts the matrix elements; the rates are as drawn."
        )
    return pd.concat(tables, ignore_index=True)


def _summary(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each correlation over the series. `low` and `high` bound its mean."""
    rows = []
    for labels, own in table.groupby(keys, sort=False):
        for statistic in ("spearman", "partial"):
            values = own[statistic].dropna()
            margin = scipy.stats.t.ppf(0.975, len(values) - 1) * values.sem()
            mean = values.mean()
            rows.append(
                dict(zip(keys, labels, strict=True))
                | {"statistic": statistic, "series": len(values)}
                | {"mean": mean, "low": mean - margin, "high": mean + margin}
                | {"percentile_5": values.quantile(0.05), "percentile_95": values.quantile(0.95)}
            )
    return pd.DataFrame(rows)


def _draw(
    cycle: _RandomCycle, means: np.ndarray, variation: _Variation, generator: np.random.Generator
) -> np.ndarray:
    """Independent beta and lognormal rates, as an array of series by years by rates."""
    bounded, unbounded = cycle.bounded, cycle.unbounded
    years = np.repeat(means[:, None], variation.years, axis=1)
    # A beta distribution's variance is p(1 − p)/(a + b + 1).
    p, total = years[..., bounded], variation.relative_cv**-2 - 1
    years[..., bounded] = generator.beta(p * total, (1 - p) * total)
    if unbounded.any():
        f, cv = years[..., unbounded], np.array(variation.fertility_cv)
        if variation.fertility == "equal_variance":
            cv = cv * np.median(f, axis=-1, keepdims=True) / f
        spread = np.log1p(cv**2)
        years[..., unbounded] = generator.lognormal(np.log(f) - spread / 2, np.sqrt(spread))
    return years


def _scatters(cycle: _RandomCycle, years: np.ndarray, matrices: np.ndarray) -> Iterator[Scatter]:
    growth, to_cells = points.lambda_and_sensitivities(matrices.mean(axis=1))
    elements = points.element_points(matrices, cycle.births, growth, to_cells)
    yield from points.element_scatters(elements)
    mean = years.mean(axis=1)
    variance = np.where(cycle.tested, years.var(axis=1, ddof=1), np.nan)
    slopes = cycle.structure.sensitivities(mean, to_cells, cancelled=ROUNDING)
    rates = Points(mean, variance, slopes, slopes * mean / growth, cycle.bounded)
    yield from points.rate_scatters(rates)


def _size_classes(size: int, series: int, generator: np.random.Generator) -> _RandomCycle:
    """The life cycle of equation 5, with random mean survival p, growth g and fertility f."""
    texts = {(size, size): f"p{size}"}
    for j in range(1, size):
        texts[j, j], texts[j + 1, j] = f"p{j} * (1 - g{j})", f"p{j} * g{j}"
        texts[1, j + 1] = f"p{j + 1} * f{j + 1}"
    classes = {"p": range(1, size + 1), "g": range(1, size), "f": range(2, size + 1)}
    names = tuple(f"{letter}{j}" for letter, own in classes.items() for j in own)
    structure = Structure(names, {cell: Formula(text) for cell, text in texts.items()}, size)
    survival = _rising_lines(generator, series, size, _PROBABILITY_RANGE)
    growth = _rising_lines(generator, series, size - 1, _PROBABILITY_RANGE)[:, ::-1]
    fertility = _rising_lines(generator, series, size - 1, _FERTILITY_RANGE)
    means, bounded = np.hstack([survival, growth, fertility]), np.arange(len(names)) < 2 * size - 1
    tested = np.ones_like(bounded)
    return _RandomCycle(structure, usual_births(size), means, bounded, ~bounded, tested)


def _rising_lines(
    generator: np.random.Generator, series: int, length: int, limits: tuple[float, float]
) -> np.ndarray:
    """Random means along the stages. Morris and Doak do not say how; here both ends are uniform."""
    low, high = np.sort(generator.uniform(*limits, (2, series)), axis=0)
    return np.linspace(low, high, length, axis=1)


def _rates_to_draw(site: SiteRates, omitted: pd.Series) -> pd.DataFrame:
    """The rates that vary, or all that could if none does, by their names in the structure."""
    rates = site.rates
    if (rates["variance"] > 0).any():
        chosen = reasons_to_leave_out(site) == ""
    else:
        chosen = (rates["mean"] > 0) & ((rates["mean"] < 1) | (rates["kind"] == UNBOUNDED))
    if site.structure is None or not chosen.any():
        raise InputError(
            "The null model needs a life cycle with rates that can vary. Give matrices, or rates "
            "with --structure or --matrices."
        )
    rates = rates.assign(tested=~rates.index.isin(omitted))[chosen].rename(index=site.aliases)
    # Rates that are not tested still move the matrix's elements.
    if (others := site.others) is not None:
        rates = pd.concat([rates, others[others["variance"] > 0].assign(tested=False)])
    return rates


def _observed_variation(rates: pd.DataFrame, fertility: str) -> _Variation:
    mean, variance = rates["mean"], rates["variance"].where(rates["variance"] > 0)
    unbounded = rates["kind"] == UNBOUNDED
    relative = np.sqrt(relative_to_maximum(mean, variance))[rates["tested"] & ~unbounded]
    observed = {"relative_cv": relative, "fertility_cv": (np.sqrt(variance) / mean)[unbounded]}
    relative_cv, fertility_cv = (
        float(np.clip(own.median(), 1e-9, _MOST_CV[name])) if own.count() else _PAPERS_CV
        for name, own in observed.items()
    )
    years = rates["years"].clip(upper=_MOST_YEARS).median()
    return _Variation(
        round(years) if years >= 2 else _PAPERS_YEARS, relative_cv, fertility_cv, fertility
    )


def _own_cycle(site: SiteRates, rates: pd.DataFrame, series: int) -> _RandomCycle:
    assert site.structure and site.births is not None and site.means is not None
    own = rates.reindex(site.structure.names)
    means = np.where(own["mean"].isna(), site.means, own["mean"])
    means = np.broadcast_to(means, (series, len(means)))
    unbounded = (own["kind"] == UNBOUNDED).to_numpy()
    bounded = own["kind"].notna().to_numpy() & ~unbounded
    tested = own["tested"].isin([True]).to_numpy()
    return _RandomCycle(site.structure, site.births, means, bounded, unbounded, tested)


def _beside_observed(
    summary: pd.DataFrame, table: pd.DataFrame, real: pd.DataFrame
) -> pd.DataFrame:
    """The summary with each observed correlation, and its P among the random ones."""
    keys = ["site", *_KEYS]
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
