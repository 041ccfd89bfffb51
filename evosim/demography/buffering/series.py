"""Random series of matrices in which no rate is buffered, and their correlations."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from evosim.common.answers import as_document
from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import check_positive, check_whole, shown
from evosim.demography.buffering import points as compare
from evosim.demography.buffering.cycles import Cycle
from evosim.demography.buffering.points import Points
from evosim.demography.buffering.ranks import partial_spearman, spearman
from evosim.demography.matrices import LARGEST_ENTRY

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
