"""Compiled expected dynamics of an infinite population that is spread over a grid of genotypes."""

import math
from typing import NamedTuple

import numpy as np

from evosim.compiled.compiler import kernel
from evosim.compiled.expectation import History, Work, activity_of, take_on, young_and_survivors
from evosim.compiled.frames import clear
from evosim.compiled.helpers import jitable
from evosim.compiled.matrix import BIRTHS, SURVIVAL, Matrix
from evosim.theory.dynamics import LEAST_GROWTH, LOG_LARGEST, LOG_SMALLEST


class Grid(NamedTuple):
    """Genotypes on a lattice, and how they are inherited.

    A *class* is a genotype with one of the deviations that are not inherited. A genotype's classes
    are adjacent rows.
    """

    # In standard deviations along the grid's axes.
    genotypes: np.ndarray  # genotype, axis
    neighbours: np.ndarray  # genotype, axis, side. At the edge, the genotype itself.
    deviation_shares: np.ndarray
    traits: np.ndarray  # class, trait
    # The share of young that have their mother's genotype. The others are normal about the parents.
    true_bred: float
    even_fathers: bool
    # Along each axis: the chance of a step to either side, and the outcrossed young's variance.
    mutation: np.ndarray
    newborn_variance: np.ndarray


class State(NamedTuple):
    """A population on a grid, its sums over the years, and room to work in."""

    shares: np.ndarray  # class, stage
    log_size: np.ndarray
    class_years: np.ndarray
    # Each year's mean genotype, and the newborn's shares of its seasons' ends, summed.
    means: np.ndarray  # year, axis
    newborn: np.ndarray
    history: History
    sizes: np.ndarray
    young: np.ndarray  # genotype
    inherited: np.ndarray  # genotype
    fathers: np.ndarray  # axis
    parents: np.ndarray  # axis


@kernel("the theory's distributions")
def project_distribution(
    matrix: Matrix,
    work: Work,
    table: np.ndarray,
    grid: Grid,
    log_ceiling: float,
    state: State,
    faults: np.ndarray,
) -> None:
    """Project the population through the years of `table`."""
    (classes, stages), deviations = state.shares.shape, len(grid.deviation_shares)
    log_ceiling = log_ceiling if log_ceiling < LOG_LARGEST else LOG_LARGEST
    take_on(matrix, work, state.shares, work.numbers[0])
    for step in range(len(table) * matrix.rates.seasons):
        t, season = divmod(step, matrix.rates.seasons)
        state.history.census[t, season] = census = math.exp(state.log_size[0])
        for row in range(classes):
            state.sizes[row] = census
        young_and_survivors(
            matrix, work, grid.traits, state.shares, state.sizes, table, state.history, t, season,
            faults[0],
        )  # fmt: skip
        born, growth, sires = 0.0, LEAST_GROWTH, 0.0
        clear(state.fathers)
        for row in range(classes):
            share, active, young = 0.0, 0.0, work.totals[BIRTHS, row]
            for stage in range(stages):
                share += state.shares[row, stage]
                active += state.shares[row, stage] * activity_of(matrix, work, row, stage)
            sire = active if grid.even_fathers else young
            genotype = grid.genotypes[row // deviations]
            born += young
            growth += young + work.totals[SURVIVAL, row]
            sires += sire
            counted = share if season == 0 else 0.0
            state.class_years[row] += counted
            for axis in range(len(genotype)):
                state.means[t, axis] += counted * genotype[axis]
                state.fathers[axis] += sire * genotype[axis]
        for stage in range(stages):
            clear(state.young)
            for row in range(classes):
                state.young[row // deviations] += work.numbers[BIRTHS, row >> 2, stage, row & 3]
            inherit(grid, state, sires)
            for row in range(classes):
                young = state.inherited[row // deviations] * grid.deviation_shares[row % deviations]
                survivors = work.numbers[SURVIVAL, row >> 2, stage, row & 3]
                state.shares[row, stage] = (survivors + young) / growth
        state.newborn[t] += born / growth
        log_size = state.log_size[0] + math.log(growth)
        log_size = log_size if log_size < log_ceiling else log_ceiling
        state.log_size[0] = log_size if log_size > LOG_SMALLEST else LOG_SMALLEST


@jitable
def inherit(grid: Grid, state: State, sires: float) -> None:
    """Turn the `young` of one stage, by their mother's genotype, into `inherited`, by their own."""
    genotypes, axes = grid.genotypes.shape
    born, outcrossed = 0.0, 0.0
    clear(state.inherited)
    clear(state.parents)
    for genotype in range(genotypes):
        born += state.young[genotype]
    if born == 0.0:
        return
    if grid.true_bred < 1.0:
        # Outcrossed young are normal about the mean of mothers and fathers.
        for axis in range(axes):
            for genotype in range(genotypes):
                state.parents[axis] += state.young[genotype] * grid.genotypes[genotype, axis]
            state.parents[axis] = (state.parents[axis] / born + state.fathers[axis] / sires) / 2.0
        for genotype in range(genotypes):
            exponent = 0.0
            for axis in range(axes):
                miss = grid.genotypes[genotype, axis] - state.parents[axis]
                exponent -= miss * miss / (2.0 * grid.newborn_variance[axis])
            state.inherited[genotype] = math.exp(exponent)
            outcrossed += state.inherited[genotype]
        for genotype in range(genotypes):
            state.inherited[genotype] *= (1.0 - grid.true_bred) * born / outcrossed
    for genotype in range(genotypes):
        young = grid.true_bred * state.young[genotype]
        state.inherited[genotype] += young
        for axis in range(axes):
            mutants = young * grid.mutation[axis]
            state.inherited[genotype] -= 2.0 * mutants
            state.inherited[grid.neighbours[genotype, axis, 0]] += mutants
            state.inherited[grid.neighbours[genotype, axis, 1]] += mutants
