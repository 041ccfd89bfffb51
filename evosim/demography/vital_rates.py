"""Vital rates that vary together from year to year, and the matrix that they make."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import shown
from evosim.demography.cells import birth_cells, cell_name, distinct_names, stage_names
from evosim.demography.formulas import Formula, Structure, parse_structure, rates_used
from evosim.demography.matrices import LARGEST_ENTRY, DrawnYears, as_floats
from evosim.environment.correlations import (
    NORMALS,
    checked_correlation,
    lower_factor,
    normals_for_pearson,
)
from evosim.environment.distributions import Beta, Lognormal, Marginal
from evosim.environment.streams import stream
from evosim.tables.cells import listed, quoted

MOST_RATES = 300
DISTRIBUTIONS = ("beta", "lognormal")
# 1 - 0.9 - 0.1 is not quite 0.
_ROUNDING = 1e-12
_MOST_CV = 100


class VitalRates:
    """Rates with their means, variances between years and Pearson correlations.

    `structure` maps (row, column), counted from 1, to a formula of the rates; or it is a square
    list of formulas. Other cells are 0. A rate's distribution is "beta" (from 0 to 1) or
    "lognormal". With `nearest`, impossible correlations give way to the nearest possible ones.
    """

    def __init__(
        self,
        names: Sequence[str],
        *,
        means: ArrayLike,
        variances: ArrayLike,
        structure: Any,
        distributions: Sequence[str | None] | None = None,
        correlation: ArrayLike | None = None,
        stages: Sequence[object] | None = None,
        births: Any = None,
        nearest: bool = False,
    ) -> None:
        count = len(names)
        check_rate_count(count)
        self.names = distinct_names("names", names, count)
        self.means = _numbers("means", means, self.names)
        self.variances = _numbers("variances", variances, self.names)
        self.distributions = self._checked_distributions(distributions)
        self.formulas = parse_structure(structure)
        self.stages = stage_names(stages, max(map(max, self.formulas)))
        self.stage_count = len(self.stages)
        self.structure = Structure(self.names, self.formulas, self.stage_count)
        filled = self.structure.filled()
        self.births = None if births is None else birth_cells(births, self.stages, filled)
        check_names(self.formulas, self.names, self.stages)
        given = np.eye(count) if correlation is None else correlation
        pearson = _numbers("correlation", given, self.names, axes=2)
        self.correlation = checked_correlation(pearson, self.names, nearest=nearest)
        self.mean = self._mean_matrix()

    def __repr__(self) -> str:
        return f"<VitalRates: {len(self.names)} rate(s) in {self.stage_count} stage(s)>"

    def matrix(self, rates: ArrayLike) -> np.ndarray:
        """The matrix for each set of rates along the last axis, as the formulas give it."""
        return self.structure.matrices(np.asarray(rates, dtype=float))

    def rate_sensitivities(self, to_cells: np.ndarray) -> np.ndarray:
        """Sensitivities to the mean rates, from those to the cells, by the chain rule."""
        return self.structure.sensitivities(self.means, to_cells)

    @cached_property
    def normal_correlation(self) -> np.ndarray:
        """The correlations of a Gaussian copula's normals that give the rates `correlation`."""
        varying = np.ix_(self._varying, self._varying)
        names = [self.names[i] for i in self._varying]
        full = np.eye(len(self.names))
        full[varying] = normals_for_pearson(self.correlation[varying], self._quantiles, names)
        return full

    @property
    def varies(self) -> bool:
        return bool(self._varying)

    @cached_property
    def cells(self) -> tuple[np.ndarray, ...]:
        """The rows and columns, from 0, of the entries that are not always 0."""
        # A cell such as g1 - g2 can be 0 at the means alone.
        nudges = stream(0, "cells").uniform(-1, 1, (50, len(self.names)))
        nearby = self.matrix(self.means + 0.1 * np.sqrt(self.variances) * nudges)
        return np.nonzero((self.mean > 0) | (nearby > _ROUNDING).any(axis=0))

    def draw_rates(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Random rates, with a row for each of `count` independent years."""
        normals = self._factor @ generator.standard_normal((count, len(self._varying))).T
        rates = np.repeat(self.means[:, None], count, axis=1)
        # Exact beta quantiles take a hundred times as long as these, which are good to 1e-5 sd.
        steps = (normals - NORMALS[0]) / (NORMALS[1] - NORMALS[0])
        for rate, table, step in zip(self._varying, self._quantiles, steps, strict=True):
            below = step.astype(np.intp).clip(0, len(table) - 2)
            rates[rate] = table[below] + (step - below).clip(0, 1) * np.diff(table)[below]
        return rates.T

    def draw(self, count: int, generator: np.random.Generator) -> DrawnYears:
        """Independent years' matrices. A negative entry is raised to 0."""
        rates = self.draw_rates(count, generator)
        named, entries = self.structure.by_name(rates), np.empty((len(self.cells[0]), count))
        for cell, (row, column) in enumerate(np.transpose(self.cells)):
            entries[cell] = self.formulas[row + 1, column + 1](named)
        if not (np.abs(entries) <= LARGEST_ENTRY).all():
            cell, year = np.argwhere(~(np.abs(entries) <= LARGEST_ENTRY))[0]
            row, column = (side[cell] for side in self.cells)
            raise self._bad_entry(row, column, entries[cell, year], rates[year], "in a random year")
        clipped = (entries < -_ROUNDING).T
        return DrawnYears(np.maximum(entries.T, 0, order="C"), np.arange(count), rates, clipped)

    @cached_property
    def _varying(self) -> list[int]:
        """The rates that vary. Rounding would swamp the quantiles of anything narrower."""
        return np.flatnonzero(self.variances > (1e-7 * self.means) ** 2).tolist()

    @cached_property
    def _quantiles(self) -> np.ndarray:
        """For each rate that varies, its values at `NORMALS`."""
        moments = ((self.means[i], self.variances[i], self.distributions[i]) for i in self._varying)
        return np.array([_marginal(*own).from_normal(NORMALS) for own in moments])

    @cached_property
    def _factor(self) -> np.ndarray:
        return lower_factor(self.normal_correlation[np.ix_(self._varying, self._varying)])

    def _checked_distributions(self, given: Sequence[str | None] | None) -> tuple[str, ...]:
        given = [None] * len(self.names) if given is None else given
        given = list(_in_order("distributions", given, self.names))
        if len(given) != len(self.names):
            raise InputError(f"distributions is {shown(given)}. Give one for each rate.")
        chosen, guessed = [], []
        for name, mean, variance, kind in zip(
            self.names, self.means, self.variances, given, strict=True
        ):
            chosen.append(check_rate(f"The rate {name}", mean, variance, kind))
            if not kind and variance > 0 and chosen[-1] == "beta":
                guessed.append(name)
        if guessed:
            warn(
                f"No distribution is given for {listed(guessed)}, so random years keep them from 0 "
                'to 1 (beta). Give any that can pass 1 the distribution "lognormal".'
            )
        return tuple(chosen)

    def _mean_matrix(self) -> np.ndarray:
        mean = self.matrix(self.means)
        for row, column in np.argwhere(~((mean >= -_ROUNDING) & (mean <= LARGEST_ENTRY))):
            raise self._bad_entry(row, column, mean[row, column], self.means, "at the mean rates")
        return np.maximum(mean, 0)

    def _bad_entry(
        self, row: int, column: int, value: float, rates: np.ndarray, when: str
    ) -> InputError:
        formula, named = self.formulas[row + 1, column + 1], self.structure.by_name(rates)
        values = listed([f"{name} = {named[name]:g}" for name in formula.names]) or "it uses none"
        return InputError(
            f"The formula of {cell_name(row, column, self.stages)}, {quoted(formula.text)}, gives "
            f"{value:g} {when} ({values}). An entry must be finite and not negative: correct the "
            "formula or the rates."
        )


def check_names(
    formulas: Mapping[tuple[int, int], Formula], names: Sequence[str], stages: Sequence[str] | None
) -> None:
    """Refuse a formula that uses a name not among `names`; warn of rates that none uses."""
    for (row, column), formula in formulas.items():
        for name in (name for name in formula.names if name not in names):
            raise InputError(
                f"The formula of {cell_name(row - 1, column - 1, stages)}, "
                f'{quoted(formula.text)}, uses "{name}", which is no rate. {suggest(name, names)}'
            )
    used = rates_used(formulas)
    if unused := [name for name in names if name not in used]:
        warn(
            f"No formula uses {listed(unused)}. If any is a vital rate, check the structure for a "
            "missing cell."
        )


def check_rate_count(count: int) -> None:
    if count > MOST_RATES:
        raise InputError(f"There are {count} rates; the limit is {MOST_RATES}. Use fewer.")


def check_rate(place: str, mean: float, variance: float, distribution: str | None) -> str:
    """Refuse impossible moments, and give the rate's distribution: by default beta, if it fits."""
    for what, value in (("mean", mean), ("variance", variance)):
        if not 0 <= value <= LARGEST_ENTRY:
            found = f"no {what}" if np.isnan(value) else f"the {what} {value:g}"
            raise InputError(f"{place} has {found}. Give a finite number, 0 or more.")
    most = mean * (1 - mean)
    if not distribution or (variance == 0 and distribution in ("constant", "fixed")):
        is_share = mean <= 1 and (variance == 0 or variance < most)
        distribution = "beta" if is_share else "lognormal"
        if variance > 0 and 0 < mean <= 1 and not is_share:
            warn(f"{place} varies too much to stay from 0 to 1, so it was taken to be lognormal.")
    if distribution not in DISTRIBUTIONS:
        raise InputError(
            f"{place} has the distribution {shown(distribution)}. "
            f"{suggest(distribution, DISTRIBUTIONS)}"
        )
    if distribution == "beta" and mean > 1:
        raise InputError(
            f"{place} is beta, but has the mean {mean:g}. Correct it, or make it lognormal."
        )
    if variance > 0 and (mean == 0 or (mean == 1 and distribution == "beta")):
        raise InputError(
            f"{place} has the mean {mean:g}, at the end of its range, so it cannot vary; but its "
            f"variance is {variance:g}. Make the variance 0, or correct the mean."
        )
    most = most if distribution == "beta" else (_MOST_CV * mean) ** 2
    if variance > 0 and variance >= most * (1 - _ROUNDING):
        raise InputError(
            f"{place} has the variance {variance:g}, too much for a {distribution} rate with the "
            f"mean {mean:g}. Make it less than {most:.4g}."
        )
    return distribution


def _marginal(mean: float, variance: float, distribution: str) -> Marginal:
    kind = Beta if distribution == "beta" else Lognormal
    spread = {"distribution": distribution, "mean": float(mean), "sd": float(variance**0.5)}
    return kind.model_validate(spread).marginal()


def _in_order(what: str, given: Any, names: Sequence[str]) -> Any:
    """A series or a frame that has names, put in the order of `names`; anything else as it is."""
    for axis, labels in enumerate(getattr(given, "axes", ())):
        if labels.dtype.kind not in "iu":
            if sorted(map(str, labels)) != sorted(names):
                raise InputError(
                    f"{what} is for {listed([*map(str, labels)])}. Name each rate once."
                )
            given = given.take([[*map(str, labels)].index(name) for name in names], axis=axis)
    return given


def _numbers(what: str, given: ArrayLike, names: Sequence[str], axes: int = 1) -> np.ndarray:
    shape, values = (len(names),) * axes, as_floats(_in_order(what, given, names))
    if values.shape != shape:
        size = " by ".join(map(str, shape))
        raise InputError(f"{what} is {shown(given)}. Give {size} numbers, in the rates' order.")
    return values
