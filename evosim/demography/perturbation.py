"""Stochastic sensitivities and elasticities, by Tuljapurkar's perturbation of simulated years.

With this year's stage structure w and next year's reproductive values v, log λs changes with the
entry in row i and column j by the mean over the years of v[i]·w[j] / (v·A·w).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import held_warnings
from evosim.common.validation import check_whole
from evosim.demography.growth import Component, checked_years, components_of, fastest_component
from evosim.demography.matrices import DrawnYears
from evosim.demography.mean import MatrixModel, as_model, by_stage, mean_eigenanalysis
from evosim.demography.vital_rates import VitalRates
from evosim.environment.streams import stream

_LEAST_BATCHES = 50
_MOST_NUMBERS_AT_ONCE = 4_000_000
_RATE_COLUMNS = ["sensitivity", "elasticity", "sd_sensitivity", "sd_elasticity"]


@dataclass(frozen=True)
class Estimates:
    """Stochastic sensitivities and elasticities, or their standard errors."""

    sensitivity: pd.DataFrame  # Of log λs, to adding the same to an entry in every year.
    elasticity: pd.DataFrame  # Of λs, to scaling an entry in every year.
    rates: pd.DataFrame | None  # Both measures, for vital rates and their standard deviations.


@dataclass(frozen=True)
class StochasticSensitivities(Estimates):
    """Simulated estimates. They are NaN for a new link between stages that never mix."""

    standard_error: Estimates
    years: int


def stochastic_sensitivities(
    model: Any, *, years: int | None = None, seed: int = 1
) -> StochasticSensitivities:
    """Simulate the sensitivities of log λs: exact but for sampling error, for any variance."""
    model = as_model(model)
    years, seed = checked_years(model, years, share=10), check_whole("seed", seed, least=0)
    found = mean_eigenanalysis(model)
    # Estimates travel as one vector: sensitivities, elasticities, and then the rates' table.
    mean, simulated = _without_variation(model, found.sensitivity / found.lambda_), 0
    errors = np.where(np.isfinite(mean), 0.0, np.nan)
    if model.varies:
        mean, errors, simulated = _simulate(model, years, seed, size=len(mean))
    return StochasticSensitivities(
        **vars(_as_frames(model, mean)), standard_error=_as_frames(model, errors), years=simulated
    )


def _simulate(model: MatrixModel, years: int, seed: int, *, size: int) -> tuple[Any, Any, int]:
    """The mean of the batches' estimates, its standard error, and the years that they took."""
    component, *others = components_of(model)
    if others:
        with held_warnings():  # The growth rate's own simulation gives them.
            component, _, _ = fastest_component(model, years, seed)
    # Welford's sums: the batches of a large matrix would not fit in memory.
    count, mean, squares = 0, np.zeros(size), np.zeros(size)
    width = max(len(component.cells), len(component.stages))
    batch = min(years // _LEAST_BATCHES, _MOST_NUMBERS_AT_ONCE // width)
    for count, estimate in enumerate(_batches(model, component, years, batch, seed), 1):
        change = estimate - mean
        mean += change / count
        squares += change * (estimate - mean)
    return mean, np.sqrt(squares / max(count * (count - 1), 1)), count * batch


def _as_frames(model: MatrixModel, vector: np.ndarray) -> Estimates:
    *cells, rest = np.split(vector + 0.0, [model.mean.size, 2 * model.mean.size])
    sensitivity, elasticity = (by_stage(x.reshape(model.mean.shape), model.stages) for x in cells)
    if not isinstance(model, VitalRates):
        return Estimates(sensitivity, elasticity, None)
    table = rest.reshape(len(_RATE_COLUMNS), -1).T
    index = pd.Index(model.names, name="rate")
    return Estimates(sensitivity, elasticity, pd.DataFrame(table, index, _RATE_COLUMNS))


def _without_variation(model: MatrixModel, sensitivity: np.ndarray) -> np.ndarray:
    parts = [sensitivity, sensitivity * model.mean]
    if isinstance(model, VitalRates):
        slopes = model.rate_sensitivities(sensitivity)
        with np.errstate(invalid="ignore"):
            parts += [slopes, slopes * model.means, np.zeros((2, len(slopes)))]
    return np.concatenate(parts, axis=None)


def _batches(
    model: MatrixModel, component: Component, years: int, batch: int, seed: int
) -> Iterator[np.ndarray]:
    """An estimate from each `batch` of years."""
    generator, count = stream(seed, "sensitivities"), math.ceil(years / batch)
    width = 2 * len(component.stages)
    width += len(model.cells[0]) + len(model.names) if isinstance(model, VitalRates) else 1
    # Runs are as long as memory allows, as each needs a burn-in at both ends.
    most = max(1, _MOST_NUMBERS_AT_ONCE // (width * batch))
    for done in range(0, count, most):
        length = min(most, count - done) * batch
        drawn = model.draw(length + 2 * component.burn_in, generator)
        shares, values = np.empty((2, len(drawn.order), len(component.stages)))
        final = component.founders()
        if component.project(drawn, final, history=shares) == -math.inf:
            yield np.array(np.nan)  # Nobody is left.
            return
        # Only the cohort that exists has a value.
        last_values = (final > 0) * component.reproductive_value
        component.project(drawn, last_values, history=values, backwards=True)
        for first in range(component.burn_in, component.burn_in + length, batch):
            span = slice(first, first + batch)
            own = drawn._replace(order=drawn.order[span])
            yield _estimate(model, component, own, shares[span], values[::-1][span])


def _estimate(
    model: MatrixModel,
    component: Component,
    years: DrawnYears,
    shares: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """One batch's estimates. `shares` holds each year's w, and `values` the next year's v."""
    entries = years.entries[years.order][:, component.cells]
    slopes = values[:, component.rows] * shares[:, component.columns]
    growth = np.einsum("tc,tc->t", slopes, entries)[:, None]
    slopes /= growth
    sensitivity, elasticity = np.full(model.mean.shape, np.nan), np.zeros(model.mean.shape)
    sensitivity[model.cells] = 0  # Entries outside the fastest component have no effect.
    inside = (values / growth).T @ shares / len(growth)
    block = np.ix_(component.stages, component.stages)
    sensitivity[block] = np.where(component.keeps_period, inside, np.nan)
    rows, columns = component.stages[component.rows], component.stages[component.columns]
    elasticity[rows, columns] = (slopes * entries).mean(axis=0)
    parts = [sensitivity, elasticity]
    if isinstance(model, VitalRates):
        parts += _to_rates(model, component, years, shares, values / growth)
    return np.concatenate(parts, axis=None)


def _to_rates(
    model: VitalRates,
    component: Component,
    years: DrawnYears,
    shares: np.ndarray,
    values: np.ndarray,
) -> list[np.ndarray]:
    """The `_RATE_COLUMNS`, by the chain rule year by year."""
    rates = np.asarray(years.rates)[years.order]
    named, slopes = model.structure.by_name(rates), np.zeros(rates.shape)
    position = {stage + 1: i for i, stage in enumerate(component.stages.tolist())}
    keeps_period = component.keeps_period
    with np.errstate(invalid="ignore"):
        for (row, column), formula in model.formulas.items():
            i, j = position.get(row), position.get(column)
            if i is not None and j is not None and keeps_period[i, j]:
                # An entry that was raised to 0 stays there.
                to_cell = values[:, i] * shares[:, j] * (formula(named) >= -1e-12)
            else:
                to_cell = np.where(formula(named).any(), 0.0, np.nan)
            for name in formula.names:
                slope = formula.derivative(name, named)
                slopes[:, model.names.index(name)] += np.where(slope == 0, 0, to_cell * slope)
        # A wider spread stretches each deviation from the mean. Taken as a covariance, the
        # effect is free of the noise in the deviations' own mean, which is known to be 0.
        sds, centred = np.sqrt(model.variances), slopes - slopes.mean(axis=0)
        spread = (centred * (rates - model.means)).sum(axis=0) / (len(rates) - 1)
        to_sd = np.divide(spread, sds, out=np.zeros_like(sds), where=sds > 0)
        return [slopes.mean(axis=0), slopes.mean(axis=0) * model.means + spread, to_sd, spread]
