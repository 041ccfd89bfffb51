"""An individual's lifetime in the mean matrix, by the fundamental matrix (Caswell 2001, ch. 5).

The matrix is survival U plus young F. The fundamental matrix, (I − U)⁻¹, holds the censuses that
an individual of each column's stage can expect to spend in each row's, the present one included.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evosim.common.errors import warn
from evosim.demography.cells import MOST_SURVIVAL, stage_list
from evosim.demography.eigen import eigenanalysis, reachable, spectral_radius, strong_components


class Lifetime(NamedTuple):
    """What a newborn can expect. What is unknown is NaN, and a warning gives the cause."""

    remaining_life: np.ndarray  # The life expectancy of each stage.
    life_expectancy: float = math.nan
    age_at_first_reproduction: float = math.nan
    survival_to_reproduction: float = math.nan
    R0: float = math.nan
    generation_time: float = math.nan


def lifetime(mean: np.ndarray, fertility: np.ndarray, stages: Sequence[str]) -> Lifetime:
    """The lifetime that a matrix gives, of which `fertility` is the young."""
    survival, reach, (rows, columns) = mean - fertility, reachable(mean), np.nonzero(fertility)
    # The stages that a newborn can reach and then breed from.
    living = np.flatnonzero(reach[:, rows].any(axis=1) & reach[columns].any(axis=0))
    inner = np.ix_(living, living)
    names = [stages[i] for i in living.tolist()]
    r0, time = _r0_and_generation_time(mean[inner], fertility[inner], names)
    if survival.sum(axis=0).max() > MOST_SURVIVAL:
        warn(
            "Survival passes 1 in the mean matrix, so there is no life expectancy or age at first "
            "reproduction."
        )
        return Lifetime(np.full(len(mean), np.nan), R0=r0, generation_time=time)
    remaining = remaining_life(survival, stages)
    newborn = _newborn_shares(mean, fertility, living)
    if newborn is None:
        return Lifetime(remaining, R0=r0, generation_time=time)
    expectancy = float(newborn[newborn > 0] @ remaining[newborn > 0])
    age, chance = _first_reproduction(survival, fertility.sum(axis=0) > 0, newborn)
    return Lifetime(remaining, expectancy, age, chance, r0, time)


def remaining_life(survival: np.ndarray, stages: Sequence[str]) -> np.ndarray:
    """The life expectancy of each stage: the column sums of the fundamental matrix."""
    deathless = _deathless(survival)
    mortal = ~reachable(survival)[deathless].any(axis=0)
    if len(deathless):
        warn(
            f"In the mean matrix nobody dies out of {stage_list(stages, deathless)}, so the life "
            "expectancy of those who can reach it is infinite. Check its survival."
        )
    years = np.full(len(survival), np.inf)
    years[mortal] = _fundamental(survival[np.ix_(mortal, mortal)]).sum(axis=0)
    return years


def _deathless(survival: np.ndarray) -> np.ndarray:
    """The stages whose numbers never fall, though none are born into them."""
    found = np.zeros(len(survival), dtype=bool)
    for stages in strong_components(survival):
        found[stages] = spectral_radius(survival[np.ix_(stages, stages)]) >= 1 - 1e-12
    return np.flatnonzero(found)


def _fundamental(survival: np.ndarray) -> np.ndarray:
    # Rounding in the inverse must not connect stages that are not connected.
    inverse = np.linalg.inv(np.eye(len(survival)) - survival)
    return np.maximum(inverse * reachable(survival), 0)


def _r0_and_generation_time(
    mean: np.ndarray, fertility: np.ndarray, stages: Sequence[str]
) -> tuple[float, float]:
    survival = mean - fertility
    if len(deathless := _deathless(survival)):
        warn(
            f"R0 is infinite, and there is no generation time: {stage_list(stages, deathless)} "
            "is never left."
        )
        return math.inf, math.nan
    r0 = float(spectral_radius(fertility @ _fundamental(survival)))
    if r0 == 0:
        warn("No young ever have young of their own, so R0 is 0. Check births.")
        return 0.0, math.nan
    found = eigenanalysis(mean)
    if abs(math.log(found.lambda_)) < 1e-8:  # The ratio's limit, where both logs are rounding.
        return r0, float(1 / (found.reproductive_value @ fertility @ found.stable_stage))
    return r0, math.log(r0) / math.log(found.lambda_)


def _newborn_shares(
    mean: np.ndarray, fertility: np.ndarray, living: np.ndarray
) -> np.ndarray | None:
    """The share of the young that enters each stage, at the parents' stable structure."""
    born = fertility.any(axis=1).astype(float)
    if born.sum() > 1:
        born = fertility[:, living] @ eigenanalysis(mean[np.ix_(living, living)]).stable_stage
    if not born.sum() > 0:
        warn(
            "The mean matrix does not say in which stage the young start, so a newborn has no "
            "life expectancy or age at first reproduction. Check births."
        )
        return None
    return born / born.sum()


def _first_reproduction(
    survival: np.ndarray, breeds: np.ndarray, newborn: np.ndarray
) -> tuple[float, float]:
    """The mean age on entering a stage that breeds, among those who do; and their share."""
    before = survival * ~breeds  # The chain ends in those stages.
    reach = reachable(before)
    on_the_way = reach[breeds].any(axis=0) & reach[:, newborn > 0].any(axis=1)
    before = before[np.ix_(on_the_way, on_the_way)]
    if not on_the_way.any():
        warn("No newborn reaches a stage that breeds, so there is no age at first reproduction.")
        return math.nan, 0.0
    if len(_deathless(before)):
        warn("A stage before breeding is never left, so there is no age at first reproduction.")
        return math.nan, math.nan
    visits = _fundamental(before)
    chances = visits[breeds[on_the_way]].sum(axis=0)
    chance = chances @ newborn[on_the_way]
    # A census counts towards the age by the chance of going on from it to breed.
    return float(chances @ visits @ newborn[on_the_way] / chance), float(chance)
