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
from evosim.demography.growth import checked_years, fastest_loop
from evosim.demography.matrices import Years
from evosim.demography.mean import Model, as_model, by_stage, leading
from evosim.demography.projection import Loop, loops_of
from evosim.demography.vital_rates import VitalRates
from evosim.environment.streams import stream

_LEAST_BATCHES = 50
_MOST_NUMBERS_AT_ONCE = 4_000_000
_RATE_COLUMNS = ["sensitivity", "elasticity", "sd_sensitivity", "sd_elasticity"]


@dataclass(frozen=True)
class Estimates:
    sensitivity: pd.DataFrame  # Of log λs, to adding the same to an entry in every year.
    elasticity: pd.DataFrame  # Of λs, to scaling an entry in every year.
    rates: pd.DataFrame | None  # The same for vital rates, and for their standard deviations.


@dataclass(frozen=True)
class StochasticSensitivities(Estimates):
    """NaN where no simulation can tell: for a new link between stages that never mix."""

    standard_error: Estimates
    years: int


def stochastic_sensitivities(
    model: Any, *, years: int | None = None, seed: int = 1
) -> StochasticSensitivities:
    """Exact but for sampling error, however much the years vary."""
    model = as_model(model)
    years, seed = checked_years(model, years, share=10), check_whole("seed", seed, least=0)
    found = leading(model)
    if not model.varies:
        exact = _without_variation(model, found.sensitivity / found.value)
        errors = np.where(np.isfinite(exact), 0.0, np.nan)
        return StochasticSensitivities(
            **vars(_labelled(model, exact)), standard_error=_labelled(model, errors), years=0
        )
    loop, *others = loops_of(model)
    if others:
        with held_warnings():  # The growth rate's own simulation gives them.
            loop = fastest_loop(model, years, seed).loop
    # Welford's sums: the batches of a large matrix would not fit in memory.
    count, mean, squares = 0, np.zeros(_size(model)), np.zeros(_size(model))
    batch = min(
        years // _LEAST_BATCHES, _MOST_NUMBERS_AT_ONCE // max(len(loop.cells), len(loop.stages))
    )
    for count, estimate in enumerate(_batches(model, loop, -(-years // batch), batch, seed), 1):
        change = estimate - mean
        mean += change / count
        squares += change * (estimate - mean)
    errors = np.sqrt(squares / max(count * (count - 1), 1))
    return StochasticSensitivities(
        **vars(_labelled(model, mean)), standard_error=_labelled(model, errors), years=count * batch
    )


def _size(model: Model) -> int:
    """Estimates travel as one vector: sensitivities, elasticities, and then the rates' table."""
    rates = len(model.names) if isinstance(model, VitalRates) else 0
    return 2 * model.mean.size + rates * len(_RATE_COLUMNS)


def _labelled(model: Model, vector: np.ndarray) -> Estimates:
    *cells, rest = np.split(vector + 0.0, [model.mean.size, 2 * model.mean.size])
    sensitivity, elasticity = (by_stage(x.reshape(model.mean.shape), model.stages) for x in cells)
    if not isinstance(model, VitalRates):
        return Estimates(sensitivity, elasticity, None)
    table = rest.reshape(len(_RATE_COLUMNS), -1).T
    index = pd.Index(model.names, name="rate")
    return Estimates(sensitivity, elasticity, pd.DataFrame(table, index, _RATE_COLUMNS))


def _without_variation(model: Model, sensitivity: np.ndarray) -> np.ndarray:
    parts = [sensitivity, sensitivity * model.mean]
    if isinstance(model, VitalRates):
        slopes = model.rate_sensitivities(sensitivity)
        with np.errstate(invalid="ignore"):
            parts += [slopes, slopes * model.means, np.zeros((2, len(slopes)))]
    return np.concatenate(parts, axis=None)


def _batches(model: Model, loop: Loop, count: int, batch: int, seed: int) -> Iterator[np.ndarray]:
    """Runs are as long as memory allows, as each needs a burn-in at both ends."""
    generator = stream(seed, "sensitivities")
    width = 2 * len(loop.stages)
    width += len(model.cells[0]) + len(model.names) if isinstance(model, VitalRates) else 1
    most = max(1, _MOST_NUMBERS_AT_ONCE // (width * batch))
    for done in range(0, count, most):
        length = min(most, count - done) * batch
        drawn = model.draw(length + 2 * loop.burn_in, generator)
        structure, values = np.empty((2, len(drawn.order), len(loop.stages)))
        shares = loop.founders()
        if loop.project(drawn, shares, history=structure) == -math.inf:
            yield np.full(_size(model), np.nan)
            return
        # Only the cohort that exists has a value.
        loop.project(drawn, (shares > 0) * loop.worth, history=values, backwards=True)
        for first in range(loop.burn_in, loop.burn_in + length, batch):
            span = slice(first, first + batch)
            years = Years(drawn.entries, drawn.order[span], drawn.rates)
            yield _estimate(model, loop, years, structure[span], values[::-1][span])


def _estimate(
    model: Model, loop: Loop, years: Years, structure: np.ndarray, values: np.ndarray
) -> np.ndarray:
    entries = years.entries[years.order][:, loop.cells]
    slopes = values[:, loop.to] * structure[:, loop.start]
    growth = np.einsum("tc,tc->t", slopes, entries)[:, None]
    slopes /= growth
    sensitivity, elasticity = np.full(model.mean.shape, np.nan), np.zeros(model.mean.shape)
    sensitivity[model.cells] = 0  # Entries outside the fastest loop have no effect.
    keeps_period = (loop.cohort[:, None] - loop.cohort - 1) % (loop.cohort.max() + 1) == 0
    inside = (values / growth).T @ structure / len(growth)
    sensitivity[np.ix_(loop.stages, loop.stages)] = np.where(keeps_period, inside, np.nan)
    elasticity[loop.stages[loop.to], loop.stages[loop.start]] = (slopes * entries).mean(axis=0)
    parts = [sensitivity, elasticity]
    if isinstance(model, VitalRates) and years.rates is not None:
        parts += _to_rates(model, loop, years.rates[years.order], values / growth, structure)
    return np.concatenate(parts, axis=None)


def _to_rates(
    model: VitalRates, loop: Loop, rates: np.ndarray, values: np.ndarray, structure: np.ndarray
) -> list[np.ndarray]:
    """The chain rule, year by year."""
    named, slopes = model.by_name(rates), np.zeros(rates.shape)
    column = {name: i for i, name in enumerate(model.names)}
    position = {stage + 1: i for i, stage in enumerate(loop.stages.tolist())}
    with np.errstate(invalid="ignore"):
        for (to, start), formula in model.formulas.items():
            i, j = position.get(to), position.get(start)
            is_inside = i is not None and j is not None
            if is_inside and (loop.cohort[i] - loop.cohort[j] - 1) % (loop.cohort.max() + 1) == 0:
                # An entry that was raised to 0 stays there.
                to_cell = values[:, i] * structure[:, j] * (formula(named) >= -1e-12)
            else:
                to_cell = np.where(formula(named).any(), 0.0, np.nan)
            for name in formula.names:
                slope = formula.derivative(name, named)
                slopes[:, column[name]] += np.where(slope == 0, 0, to_cell * slope)
        # A wider spread stretches each deviation from the mean. Taken as a covariance, the
        # effect is free of the noise in the deviations' own mean, which is known to be 0.
        sds, centred = np.sqrt(model.variances), slopes - slopes.mean(axis=0)
        spread = (centred * (rates - model.means)).sum(axis=0) / (len(rates) - 1)
        to_sd = np.divide(spread, sds, out=np.zeros_like(sds), where=sds > 0)
        return [slopes.mean(axis=0), slopes.mean(axis=0) * model.means + spread, to_sd, spread]
