"""The correlations that a user's own life cycle would show without any buffering."""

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
from evosim.demography.buffering import points as compare
from evosim.demography.buffering.analysis import Buffering, reasons_to_leave_out
from evosim.demography.buffering.cycles import Cycle
from evosim.demography.buffering.points import Points
from evosim.demography.buffering.ranks import partial_spearman, spearman
from evosim.demography.buffering.reading import about, from_model
from evosim.demography.buffering.site_rates import UNBOUNDED, SiteRates
from evosim.demography.cells import MOST_STAGES
from evosim.demography.formulas import Formula
from evosim.demography.matrices import LARGEST_ENTRY
from evosim.environment.streams import stream

FERTILITIES = ("equal_cv", "equal_variance")
MOST_SERIES = 100_000
MOST_YEARS = 1000
MOST_FERTILITY_CV = 100
# Near 1, a beta distribution gives nothing but 0 and 1.
MOST_RELATIVE_CV = 0.95
_ENTRIES_AT_ONCE = 2_000_000
KEYS = ["group", "variability", "influence"]
# As in the paper.
YEARS, VARIABILITY = 5, 0.1
# From the legend of the paper's figure A1.
_PROBABILITY_RANGE, _FERTILITY_RANGE = (0.005, 0.995), (3.0, 10.0)


@dataclass(frozen=True)
class NullModel:
    summary: pd.DataFrame
    correlations: pd.DataFrame  # Of each series.
    settings: pd.DataFrame  # For each site, or each number of stages.
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """Without the single series."""
        tables = {name: getattr(self, name).to_dict("records") for name in ("summary", "settings")}
        return as_document({**tables, "seed": self.seed})


class Roles(NamedTuple):
    """For each rate. One that is of neither kind stays at its mean."""

    bounded: np.ndarray
    unbounded: np.ndarray
    tested: np.ndarray


class Design(NamedTuple):
    years: int
    relative_cv: float
    fertility_cv: float
    fertility: str

    def checked(self) -> "Design":
        check_whole("years", self.years, least=2, most=MOST_YEARS)
        for name, most in (
            ("relative_cv", MOST_RELATIVE_CV),
            ("fertility_cv", MOST_FERTILITY_CV),
        ):
            if not 1e-9 <= check_positive(name, getattr(self, name)) <= most:
                raise InputError(f"{name} is {getattr(self, name)}. Make it from 1e-9 to {most}.")
        if self.fertility not in FERTILITIES:
            hint = suggest(self.fertility, FERTILITIES)
            raise InputError(f"fertility is {shown(self.fertility)}. {hint}")
        return self


def checked_run(series: int, seed: int | None) -> tuple[int, int]:
    seed = secrets.randbits(53) if seed is None else check_whole("seed", seed, least=0)
    return check_whole("series", series, least=2, most=MOST_SERIES), seed


def random_correlations(
    cycle: Cycle,
    means: np.ndarray,
    roles: Roles,
    design: Design,
    generator: np.random.Generator,
) -> pd.DataFrame:
    """For each series' row of `means`."""
    step = max(1, _ENTRIES_AT_ONCE // (design.years * max(cycle.young.size, len(cycle.names))))
    tables, clipped = [], 0
    for start in range(0, len(means), step):
        years = _draw(means[start : start + step], roles, design, generator)
        matrices = cycle.matrices(years)
        for *_, row, column in np.argwhere(~(np.abs(matrices) <= LARGEST_ENTRY))[:1]:
            raise InputError(
                f"The formula of row {row + 1}, column {column + 1} is not finite in a random "
                "year. Correct it, or lower the variability."
            )
        clipped += int((matrices < -1e-12).any(axis=(-2, -1)).sum())
        for one in _comparisons(cycle, years, np.where(matrices > 0, matrices, 0), roles):
            found = {
                "series": start + np.arange(len(years)),
                "spearman": spearman(one.x, one.y),
                "partial": partial_spearman(one.x, one.y, one.mean),
            }
            tables.append(pd.DataFrame(one.labels | found))
    if (share := clipped / (len(means) * design.years)) > 0.01:
        warn(
            f"In {share:.0%} of the null model's years, independent rates made an entry negative, "
            "and it was raised to 0. That distorts the matrix elements; the rates are as drawn."
        )
    return pd.concat(tables, ignore_index=True)


def summarised(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """`low` and `high` bound the mean; the percentiles bound single series."""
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
    means: np.ndarray,
    roles: Roles,
    design: Design,
    generator: np.random.Generator,
) -> np.ndarray:
    """Series by years by rates."""
    bounded, unbounded, _ = roles
    years = np.repeat(means[:, None], design.years, axis=1)
    # A beta distribution's variance is p(1 − p)/(a + b + 1).
    p, total = years[..., bounded], design.relative_cv**-2 - 1
    years[..., bounded] = generator.beta(p * total, (1 - p) * total)
    if unbounded.any():
        f, cv = years[..., unbounded], np.array(design.fertility_cv)
        if design.fertility == "equal_variance":
            cv = cv * np.median(f, axis=-1, keepdims=True) / f
        spread = np.log1p(cv**2)
        years[..., unbounded] = generator.lognormal(np.log(f) - spread / 2, np.sqrt(spread))
    return years


def _comparisons(
    cycle: Cycle,
    years: np.ndarray,
    matrices: np.ndarray,
    roles: Roles,
) -> Iterator[compare.Comparison]:
    growth, to_cells = compare.cell_influence(matrices.mean(axis=1))
    yield from compare.element_comparisons(
        compare.element_points(matrices, cycle.young, growth, to_cells)
    )
    mean = years.mean(axis=1)
    variance = np.where(roles.tested, years.var(axis=1, ddof=1), np.nan)
    slopes = cycle.sensitivities(mean, to_cells)
    yield from compare.rate_comparisons(
        Points(mean, variance, slopes, slopes * mean / growth, roles.bounded)
    )


def random_matrices(
    *,
    stages: int | Iterable[int] = range(3, 13),
    series: int = 1000,
    years: int = YEARS,
    relative_cv: float = VARIABILITY,
    fertility_cv: float = VARIABILITY,
    fertility: str = "equal_cv",
    seed: int | None = None,
) -> NullModel:
    """The experiment of Morris and Doak's Tables 1 and 2, with `series` for each of `stages`.

    Each series is a random life cycle of their equation 5. Its survival and growth all have
    `relative_cv`. Its fertilities have `fertility_cv` ("equal_cv"), or all the variance that this
    gives the median one ("equal_variance").
    """
    design = Design(years, relative_cv, fertility_cv, fertility).checked()
    series, seed = checked_run(series, seed)
    given: list[Any] = (list(stages) if isinstance(stages, Iterable) else []) or [stages]
    sizes = sorted({check_whole("stages", size, least=2, most=MOST_STAGES) for size in given})
    tables = []
    for size in sizes:
        cycle, generator = _size_classes(size), stream(seed, "random matrices", size)
        means = np.hstack(
            [
                _lines(generator, series, size, _PROBABILITY_RANGE),
                _lines(generator, series, size - 1, _PROBABILITY_RANGE)[:, ::-1],
                _lines(generator, series, size - 1, _FERTILITY_RANGE),
            ]
        )
        bounded = np.arange(len(cycle.names)) < 2 * size - 1
        roles = Roles(bounded, ~bounded, np.ones_like(bounded))
        found = random_correlations(cycle, means, roles, design, generator)
        tables.append(found.assign(stages=size))
    table = pd.concat(tables, ignore_index=True)
    settings = [{"stages": size, "series": series, **design._asdict()} for size in sizes]
    return NullModel(summarised(table, KEYS), table, pd.DataFrame(settings), seed)


def _size_classes(size: int) -> Cycle:
    """Equation 5."""
    texts = {(size, size): f"p{size}"}
    for j in range(1, size):
        texts[j, j], texts[j + 1, j] = f"p{j} * (1 - g{j})", f"p{j} * g{j}"
        texts[1, j + 1] = f"p{j + 1} * f{j + 1}"
    classes = {"p": range(1, size + 1), "g": range(1, size), "f": range(2, size + 1)}
    names = tuple(f"{letter}{j}" for letter, own in classes.items() for j in own)
    young = np.zeros((size, size), dtype=bool)
    young[0, 1:] = True
    return Cycle(names, {cell: Formula(text) for cell, text in texts.items()}, young)


def _lines(
    generator: np.random.Generator, series: int, length: int, limits: tuple[float, float]
) -> np.ndarray:
    """Rising lines. The paper says only that they are random; here their two ends are uniform."""
    low, high = np.sort(generator.uniform(*limits, (2, series)), axis=0)
    return np.linspace(low, high, length, axis=1)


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


def _varying(population: SiteRates) -> pd.DataFrame:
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


def _own_rates(population: SiteRates, omitted: pd.Series) -> pd.DataFrame:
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
    population: SiteRates,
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
