"""What the mean matrix says: growth, structure, and what growth is sensitive to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.errors import InputError, warn
from evosim.demography.cells import (
    doubt_about_usual_births,
    excess_survival,
    stage_list,
    usual_births,
)
from evosim.demography.census import Census
from evosim.demography.eigen import Eigenanalysis, eigenanalysis, spectral_radius
from evosim.demography.lifetimes import Lifetime, lifetime, remaining_life
from evosim.demography.matrices import Matrices, is_table
from evosim.demography.matrix_files import read_matrices
from evosim.demography.vital_rates import VitalRates
from evosim.tables.cells import quoted

# A population, as its yearly matrices or as the vital rates that make them.
MatrixModel = Matrices | VitalRates


@dataclass(frozen=True)
class MeanMatrix:
    """The mean matrix's results. What is undefined or unknown is NaN; a warning gives the cause."""

    matrix: pd.DataFrame
    lambda_: float
    stable_stage: pd.Series
    reproductive_value: pd.Series  # 1 for the first stage that has any.
    sensitivity: pd.DataFrame
    elasticity: pd.DataFrame
    damping_ratio: float
    period: int
    R0: float
    generation_time: float  # log R0 / log λ
    fertility: pd.DataFrame | None  # The part of the matrix that R0 takes for young.
    births_assumed: bool
    rates: pd.DataFrame | None  # For vital rates: mean, sensitivity and elasticity.
    life_expectancy: float  # The censuses at which a newborn is alive, its first included.
    remaining_life: pd.Series  # The life expectancy of each stage.
    age_at_first_reproduction: float  # Of those who reach a stage that breeds; newborns are 1.
    survival_to_reproduction: float


def as_model(given: Any) -> MatrixModel:
    if isinstance(given, Matrices | VitalRates):
        return given
    return read_matrices(given) if is_table(given) else Matrices(given)


def by_stage(values: np.ndarray, stages: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(stages, name="to"), pd.Index(stages, name="from"))


def mean_eigenanalysis(model: MatrixModel) -> Eigenanalysis:
    found = eigenanalysis(model.mean)
    if found.lambda_ == 0:
        raise InputError(
            "λ is 0: in the mean matrix no stage ever leads back to itself, so everyone's line "
            "ends. Check that it holds the young as well as survival."
        )
    return found


def mean_matrix(model: Any) -> MeanMatrix:
    """Analyse the mean of `Matrices` or of arrays, or the matrix of `VitalRates`' means."""
    model = as_model(model)
    found, stages = mean_eigenanalysis(model), model.stages
    _warn_of_reducible_or_periodic(model.mean, found, stages)
    fertility, assumed = _fertility(model)
    life = Lifetime(np.full(len(stages), np.nan))
    if isinstance(model, Census) and model.newborn is None:
        life = Lifetime(remaining_life(model.mean, stages))
    elif fertility is not None:
        life = lifetime(model.mean, fertility, stages)
    rates = None
    if isinstance(model, VitalRates):
        slopes = model.rate_sensitivities(found.sensitivity)
        with np.errstate(invalid="ignore"):  # The slope of a root is infinite at 0.
            relative = slopes * model.means / found.lambda_ + 0.0
        rates = pd.DataFrame(
            {"mean": model.means, "sensitivity": slopes, "elasticity": relative},
            index=pd.Index(model.names, name="rate"),
        )
    index, second = pd.Index(stages, name="stage"), found.moduli[1]
    values = (
        found.reproductive_value / found.reproductive_value[(found.reproductive_value > 0).argmax()]
    )
    is_tied = found.period > 1 or len(found.components) > 1
    return MeanMatrix(
        matrix=by_stage(model.mean, stages),
        lambda_=found.lambda_,
        stable_stage=pd.Series(found.stable_stage, index, name="stable_stage"),
        reproductive_value=pd.Series(values, index, name="reproductive_value"),
        sensitivity=by_stage(found.sensitivity, stages),
        elasticity=by_stage(found.sensitivity * model.mean / found.lambda_, stages),
        damping_ratio=1.0 if is_tied else float(found.lambda_ / second) if second else math.inf,
        period=found.period,
        R0=life.R0,
        generation_time=life.generation_time,
        fertility=None if fertility is None else by_stage(fertility, stages),
        births_assumed=assumed,
        rates=rates,
        life_expectancy=life.life_expectancy,
        remaining_life=pd.Series(life.remaining_life, index, name="remaining_life"),
        age_at_first_reproduction=life.age_at_first_reproduction,
        survival_to_reproduction=life.survival_to_reproduction,
    )


def _warn_of_reducible_or_periodic(
    mean: np.ndarray, found: Eigenanalysis, stages: Sequence[str]
) -> None:
    for stage in np.flatnonzero(mean.diagonal() == 1).tolist():
        if len(mean) > 1 and mean[:, stage].sum() == 1:
            warn(
                f"Stage {stages[stage]} is never left: row {stage + 1}, column {stage + 1} of the "
                "mean matrix is 1, so λ cannot fall below 1. If it stands for the dead, remove it."
            )
    if len(found.components) > 1:
        parts = " and ".join(stage_list(stages, component) for component in found.components)
        warn(
            f"Separate parts of the mean matrix grow at the same rate: {parts}. So λ has no "
            "sensitivities, and there is no single stable structure. Analyse each part alone."
        )
        return
    if found.period > 1:
        warn(
            f"The mean matrix is periodic: {found.period} eigenvalues tie in modulus, so the "
            f"stages cycle every {found.period} years and never settle at the stable structure. "
            "Tuljapurkar's approximation assumes that they do; rely on the simulation."
        )
    leading = stage_list(stages, found.components[0])
    if len(unreached := np.flatnonzero(found.stable_stage == 0)):
        rest = spectral_radius(mean[np.ix_(unreached, unreached)])
        warn(
            f"In the mean matrix, {stage_list(stages, unreached)} cannot be reached from "
            f"{leading}, whose growth λ is. "
            + (f"The rest alone has λ = {rest:.6g}. " if rest else "")
            + f"Check row {unreached[0] + 1} for a missing transition."
        )
    if len(barren := np.flatnonzero((found.reproductive_value == 0) & (found.stable_stage > 0))):
        warn(
            f"In the mean matrix, {stage_list(stages, barren)} never reproduces into "
            f"{leading}, whose growth λ is. Its reproductive value is 0, and λ does "
            f"not depend on column {barren[0] + 1}'s entries."
        )


def _fertility(model: MatrixModel) -> tuple[np.ndarray | None, bool]:
    """The young in the mean matrix, unless they are in doubt, and whether they were assumed."""
    if isinstance(model, Matrices):
        counted = model.weights > 0
        years, weights = model.values[counted], model.weights[counted]
        names = [f"matrix {quoted(name)}" for name in np.array(model.names)[counted]]
        given = None if model.fertility is None else model.fertility[counted]
    else:
        years, weights, names = model.mean[None], np.ones(1), ["the matrix of mean rates"]
        given = None if model.births is None else years * model.births
    assumed = given is None
    young = years * usual_births(len(model.stages)) if given is None else given
    complaint = excess_survival(years - young, names, model.stages, assumed=assumed)
    if assumed:
        complaint = complaint or doubt_about_usual_births(model.mean, model.stages)
    if complaint:
        warn(complaint)
    if complaint and assumed:
        return None, True
    # The difference leaves exactly nothing in a cell that is all young.
    survival = np.tensordot(weights, years - young, 1)
    return np.where(young.any(axis=0), np.maximum(model.mean - survival, 0), 0), assumed
