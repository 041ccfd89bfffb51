"""Steps one and two of the test: a site's vital rates by kind, and their influence on λ."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError, suggest, warn
from evosim.demography.buffering.points import ROUNDING, Points
from evosim.demography.buffering.sampling import yearly_moments
from evosim.demography.cells import (
    MOST_SURVIVAL,
    excess_survival,
    has_leslie_corner,
    usual_births,
)
from evosim.demography.census import Census
from evosim.demography.formulas import Formula, Structure, rates_used
from evosim.demography.matrices import LARGEST_ENTRY, Matrices
from evosim.demography.mean import MatrixModel, mean_eigenanalysis
from evosim.demography.rate_files import YearlyRates
from evosim.demography.vital_rates import VitalRates, check_names
from evosim.tables.cells import listed, loosely, quoted

BOUNDED, UNBOUNDED = "probability", "fertility"
_COLUMNS = ["kind", "years", "mean", "variance", "sensitivity", "elasticity"]
_STAGE_RATE = re.compile(r"(survival|surv|growth|reversion|fertility|s|g|r|f) ?(.+)")
# Sampling and rounding move a mean less than this; another definition of the rate moves it more.
_MOST_DISAGREEMENT = 0.1
_NAME_THEM = "name the young's cells with --births ROWS,COLUMNS, as in --births"
_KINDS = {"s": "survival", "g": "growth", "r": "reversion", "f": "fertility"}


@dataclass(frozen=True)
class SiteRates:
    """The vital rates of one site, and whatever is known of their years and life cycle."""

    rates: pd.DataFrame  # What is unknown is NaN.
    yearly: YearlyRates | None = None
    standard_errors: pd.DataFrame | None = None
    guessed: tuple[str, ...] = ()  # Rates whose kind was told from their values alone.
    unused: tuple[str, ...] = ()  # Rates and columns that no formula uses.
    structure: Structure | None = None
    births: np.ndarray | None = None  # With a structure: which cells hold any reproduction.
    means: np.ndarray | None = None  # Of all the structure's rates.
    aliases: dict[str, str] = field(default_factory=dict)  # The structure's names for the rates.
    others: pd.DataFrame | None = None  # The structure's rates that are not among `rates`.
    matrices: np.ndarray | None = None  # Of each year.
    notes: list[str] = field(default_factory=list)

    def points(self, variance: pd.Series) -> Points:
        mean, *influence = self.rates[["mean", "sensitivity", "elasticity"]].to_numpy().T
        bounded = (self.rates["kind"] != UNBOUNDED).to_numpy()
        return Points(mean, variance.to_numpy(), influence[0], influence[1], bounded)


def from_moments(table: pd.DataFrame, distributions: Sequence[str], **more: Any) -> SiteRates:
    kinds = [BOUNDED if one == "beta" else UNBOUNDED for one in distributions]
    return SiteRates(table.assign(kind=kinds).reindex(columns=_COLUMNS), **more)


def from_years(yearly: YearlyRates, *, unbounded: Sequence[str] = ()) -> SiteRates:
    """Each rate's moments over the years, and its kind: as stated, or else told by its values."""
    values, stated = yearly.values, yearly.distributions | dict.fromkeys(unbounded, "lognormal")
    counted = [] if yearly.trials is None else list(yearly.trials)
    stated = dict.fromkeys(counted, "beta") | stated
    kinds = []
    for name, top in values.max().items():
        kinds.append(stated.get(name, "beta" if top <= MOST_SURVIVAL else "lognormal"))
        if kinds[-1] not in ("beta", "lognormal") and values[name].nunique() > 1:
            hint = suggest(kinds[-1], ["beta", "lognormal"])
            raise InputError(f"The rate {name} has the distribution {quoted(kinds[-1])}. {hint}")
        if top > (MOST_SURVIVAL if kinds[-1] == "beta" else LARGEST_ENTRY):
            raise InputError(
                f"The rate {name} is {top:g} in year {values[name].idxmax()}, too much for a "
                f"{kinds[-1]} rate. Correct the value or the distribution."
            )
    # Rounding can carry a probability just past 1.
    values = values.clip(upper=[1 if kind == "beta" else np.inf for kind in kinds], axis=1)
    guessed = tuple(name for name in values if name not in stated)
    yearly = replace(yearly, values=values)
    return from_moments(
        yearly_moments(values), kinds, yearly=yearly, guessed=guessed, unused=yearly.unused
    )


def from_model(data: Any, births: Any = None) -> SiteRates:
    """The rates of a model that is in memory: `VitalRates`, `Matrices` or arrays."""
    if not isinstance(data, VitalRates):
        return from_matrices(as_matrices(data, births))
    moments = pd.DataFrame({"mean": data.means, "variance": data.variances}, list(data.names))
    return _with_formulas(from_moments(moments, data.distributions), data)


def as_matrices(given: Any, births: Any) -> Matrices:
    if not isinstance(given, Matrices):
        return Matrices(given, births=births)
    if births is None:
        return given
    labels = {"names": given.names, "stages": given.stages}
    return Matrices(given.values, births=births, weights=list(given.weights), **labels)


def from_matrices(model: Matrices) -> SiteRates:
    if np.ptp(model.weights) > 1e-12:
        raise InputError("The matrices have unequal weights, which this test has not. Drop them.")
    young, notes = _fertility_and_notes(model)
    survival = model.values - young
    structure, means = _stage_structure(survival.mean(axis=0), young.mean(axis=0))
    values = pd.DataFrame(_stage_rates(survival, young), list(model.names))
    kinds = [_KINDS[name[0]] for name in values]
    fertilities = [name for name, kind in zip(values, kinds, strict=True) if kind == UNBOUNDED]
    yearly, errors = YearlyRates(values), None
    if isinstance(model, Census):
        yearly, errors = _counted(model, values)
        notes.append(
            f"Growth and reversion follow the order {listed(model.stages, 12)}. Give another with "
            "--stages."
        )
    found = from_years(yearly, unbounded=fertilities)
    if not isinstance(model, Census) and (rounded := _within_rounding(survival, found.rates)):
        notes.append(
            f"Rounding of the entries could make all the variation in {listed(rounded, 12)}. "
            "Leave out any that were estimated only once, with --omit."
        )
    rates = found.rates.assign(kind=kinds)
    found = SiteRates(rates, found.yearly, errors, matrices=model.values, notes=notes)
    return _with_influence(found, model, structure, young.mean(axis=0) > 0, means)


def _counted(census: Census, values: pd.DataFrame) -> tuple[YearlyRates, pd.DataFrame]:
    """The stages' rates with the counts behind them, and the fertilities' standard errors."""
    if census.newborn is None:
        raise InputError(
            "Without recruits there is no λ for the rates to influence. Name their column with "
            "--recruits."
        )
    moves, followed, _, parents = census.counts
    alive = moves.sum(axis=1)
    counts = {
        "s": (alive, followed),
        "g": (np.tril(moves, -1).sum(axis=1), alive),
        "r": (np.triu(moves, 1).sum(axis=1), alive),
    }

    def by_rate(arrays: dict[str, np.ndarray]) -> pd.DataFrame:
        own = {x: arrays[x[0]][:, int(x[1:]) - 1] for x in values.columns if x[0] in arrays}
        return pd.DataFrame(own, values.index, dtype=float)

    successes, trials = (by_rate({x: pair[i] for x, pair in counts.items()}) for i in (0, 1))
    # A year without individuals has no value, though its matrix borrows the other years'.
    measured = values.where(trials.join(by_rate({"f": parents})) > 0)
    errors = by_rate({"f": np.sqrt(census.recruit_variances() / np.maximum(parents, 1))})
    return YearlyRates(measured, trials, successes), errors.dropna(axis=1)


def with_structure(
    site: SiteRates, formulas: dict[tuple[int, int], Formula], stages: list[str] | None, births: Any
) -> SiteRates:
    """Add the rates' influence, from the formula of each cell."""
    # Only the means make the matrix, so no variance need fit a distribution.
    moments = {"means": site.rates["mean"], "variances": np.zeros(len(site.rates))}
    names = list(site.rates.index)
    if site.unused:
        check_names(formulas, [*names, *site.unused], stages)
    model = VitalRates(names, structure=formulas, stages=stages, births=births, **moments)
    return _with_formulas(site, model)


def with_matrices(site: SiteRates, model: Matrices) -> SiteRates:
    """Add the rates' influence from matrices, for rates that are named by stage, as s3 is."""
    whole = from_matrices(model)
    stages = {loosely(name): str(i) for i, name in enumerate(model.stages, 1)}
    names = {}
    for given, mean in site.rates["mean"].items():
        found = _STAGE_RATE.fullmatch(loosely(given))
        names[given] = name = found[1][0] + stages.get(found[2], found[2]) if found else ""
        if not name or (name not in whole.rates.index and mean > 0):
            raise InputError(
                f"The rate {quoted(given)} is not in the matrices. Name each by its stage, as in "
                f"s3, survival_3, growth_3, reversion_3 or fertility_3. "
                f"{suggest(name, whole.rates.index)}"
            )
    if len(set(names.values())) < len(names):
        twice = [given for given, name in names.items() if list(names.values()).count(name) > 1]
        raise InputError(f"{listed(twice)} name the same rate of the matrices. Keep one.")
    known = whole.rates.reindex(names.values()).set_axis(site.rates.index)
    kinds = pd.Series([_KINDS[name[0]] for name in names.values()], known.index)
    for given in kinds.index[(kinds != UNBOUNDED) & (site.rates["kind"] == UNBOUNDED)]:
        raise InputError(
            f"The rate {given} passes 1 or is said to be unbounded, but {kinds[given]} lies from 0 "
            "to 1. Correct it."
        )
    gaps = (known["mean"] - site.rates["mean"]).abs()
    for given in gaps[(gaps > _MOST_DISAGREEMENT) & (kinds != UNBOUNDED)].index[:1]:
        warn(
            f"{given} has the mean {site.rates['mean'][given]:.4g}, but the matrices give "
            f"{known['mean'][given]:.4g}. Check that the two are of one population, and that "
            "growth and reversion are shares of the survivors."
        )
    rates = site.rates.assign(kind=kinds, **known[["sensitivity", "elasticity"]])
    return replace(
        whole,
        rates=rates,
        yearly=site.yearly,
        standard_errors=site.standard_errors,
        aliases=names,
        others=whole.rates.drop(list(names.values()), errors="ignore"),
    )


def _fertility_and_notes(model: Matrices) -> tuple[np.ndarray, list[str]]:
    young, notes = model.fertility, []
    if young is None:
        young, last = model.values * usual_births(len(model.stages)), len(model.stages)
        if has_leslie_corner(model.mean):
            raise InputError(
                f"Row 1, column 1 of the mean matrix is {model.mean[0, 0]:.4g}, which may be young "
                f"or survival: {_NAME_THEM} 1,1:{last}"
                + (f" or --births 1,2:{last}." if last > 1 else ".")
            )
        notes = [
            f"Only row 1, from column 2 on, was taken for young. Otherwise, {_NAME_THEM} 1:2,3:6."
        ]
    names = [f"matrix {quoted(name)}" for name in model.names]
    if complaint := excess_survival(model.values - young, names, model.stages, assumed=False):
        raise InputError(" ".join([complaint, *notes]))
    return young, notes


def _within_rounding(survival: np.ndarray, rates: pd.DataFrame) -> list[str]:
    """The survival rates that may seem to vary only because they are sums of rounded entries."""
    steps = (10.0**-digits for digits in range(2, 9))
    step = next((x for x in steps if np.abs(survival / x - np.rint(survival / x)).max() < 1e-6), 0)
    terms = (survival > 0).sum(axis=1).max(axis=0)
    doubtful = (terms > 1) & (np.ptp(survival.sum(axis=1), axis=0) < terms * step * (1 - 1e-6))
    names = [f"s{stage + 1}" for stage in np.flatnonzero(doubtful)]
    return [name for name in names if rates["variance"][name] > 0]


def _with_formulas(site: SiteRates, model: VitalRates) -> SiteRates:
    unbounded = site.rates.index[site.rates["kind"] == UNBOUNDED]
    assumed = usual_births(len(model.stages)) & unbounded.empty
    young = assumed if model.births is None else model.births.copy()
    for (row, column), formula in model.formulas.items():
        young[row - 1, column - 1] |= unbounded.isin(formula.names).any()
    if site.yearly:
        years = site.yearly.values.reindex(columns=site.rates.index)
        # A rate that was measured once, or has only a mean, is the same in every year.
        constant = site.rates["mean"][~(site.rates["variance"] > 0)]
        matrices = model.matrix(years.fillna(constant).dropna().to_numpy())
        if len(matrices) > 1 and ((matrices >= -1e-12) & (matrices <= LARGEST_ENTRY)).all():
            site = replace(site, matrices=np.where(matrices > 1e-12, matrices, 0))
    survival = (model.mean * ~young)[None]
    names = ["the matrix of mean rates"]
    if fault := excess_survival(survival, names, model.stages, assumed=False):
        note = f"{fault} If more cells are young, {_NAME_THEM} 1:2,3:6."
        site = replace(site, notes=[note])
    site = _with_influence(site, model, model.structure, young, model.means)
    # A model that was built in memory still has the rates that no formula uses.
    is_used = site.rates.index.isin(rates_used(model.formulas))
    unused = (*site.unused, *site.rates.index[~is_used])
    return replace(site, rates=site.rates[is_used], unused=unused)


def _with_influence(
    site: SiteRates, model: MatrixModel, structure: Structure, births: np.ndarray, means: np.ndarray
) -> SiteRates:
    found = mean_eigenanalysis(model)
    if len(found.components) > 1:
        parts = " and ".join(listed([model.stages[i] for i in part]) for part in found.components)
        raise InputError(
            f"Separate parts of the mean matrix grow at the same rate: stages {parts}. So λ has "
            "no sensitivities. Analyse each part alone."
        )
    slopes = structure.sensitivities(means, found.sensitivity, cancelled=ROUNDING)
    rates = site.rates.assign(sensitivity=slopes)
    rates["elasticity"] = rates["sensitivity"] * rates["mean"] / found.lambda_ + 0.0
    return replace(site, rates=rates, structure=structure, births=births, means=means)


def _stage_rates(survival: np.ndarray, young: np.ndarray) -> dict[str, np.ndarray]:
    """Each stage's survival, the shares of its survivors that grow and revert, and its fertility.

    The shares are NaN in a year without survivors. A rate that is always 0 is not listed.
    """
    alive = survival.sum(axis=-2)
    with np.errstate(invalid="ignore"):
        rates = {
            "s": alive,
            "g": np.tril(survival, -1).sum(axis=-2) / alive,
            "r": np.triu(survival, 1).sum(axis=-2) / alive,
            "f": young.sum(axis=-2),
        }
    return {
        f"{letter}{stage + 1}": values[..., stage]
        for stage in range(alive.shape[-1])
        for letter, values in rates.items()
        if (values[..., stage] > 0).any()
    }


def _stage_structure(survival: np.ndarray, young: np.ndarray) -> tuple[Structure, np.ndarray]:
    """A matrix as formulas of its `_stage_rates`, and the rates that give that matrix.

    Individuals that grow, revert or are born keep their proportions among the stages entered.
    """
    rates = _stage_rates(survival, young)
    terms: dict[tuple[int, int], list[str]] = {}
    for j in range(1, len(survival) + 1):
        if f"s{j}" in rates:
            moving = "".join(f" - {name}" for name in (f"g{j}", f"r{j}") if name in rates)
            terms[j, j] = [f"s{j} * (1{moving})"]
    for product, part in (
        ("s{0} * g{0}", np.tril(survival, -1)),
        ("s{0} * r{0}", np.triu(survival, 1)),
        ("f{0}", young),
    ):
        for i, j in np.argwhere(part).tolist():
            share = float(part[i, j] / part[:, j].sum())
            terms.setdefault((i + 1, j + 1), []).append(f"{product.format(j + 1)} * {share!r}")
    formulas = {cell: Formula(" + ".join(parts)) for cell, parts in terms.items()}
    return Structure(tuple(rates), formulas, len(young)), np.array(list(rates.values()))
