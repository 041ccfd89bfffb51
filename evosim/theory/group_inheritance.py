"""Inheritance among patches, where the young are not simply their mothers' clones.

Each function turns the focal species' young, listed by their mother's row, into young by their own.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.frames import clear
from evosim.compiled.group_expectation import Places, Room, brought_by_pollen
from evosim.compiled.helpers import inlined, jitable
from evosim.theory.alleles import Heredity
from evosim.theory.distribution import Grid, State, inherit


class Mating(NamedTuple):
    """An allele's `Heredity`, and room for four numbers in each patch."""

    heredity: Heredity
    even_fathers: bool
    by_patch: np.ndarray

    @classmethod
    def of(cls, heredity: Heredity, patches: int) -> "Mating":
        return cls(heredity, heredity.even_fathers, np.zeros((4, patches)))


class Spread(NamedTuple):
    """A distribution on a grid, and room for the fathers of each patch."""

    grid: Grid
    state: State
    even_fathers: bool
    # At home and arriving: the fathers' scores, and those times their genotypes along each axis.
    fathers: np.ndarray

    @classmethod
    def of(cls, grid: Grid, state: State, patches: int) -> "Spread":
        fathers = np.zeros((2, 1 + grid.genotypes.shape[1], patches))
        return cls(grid, state, grid.even_fathers, fathers)


@inlined
def inherit_alleles(
    mating: Any, places: Places, room: Room, sired: Any, t: int, season: int
) -> None:
    if mating is not None:
        _pass_on_alleles(mating, places, room, sired[t], season)


@jitable
def _pass_on_alleles(mating: Mating, places: Places, room: Room, sired: Any, season: int) -> None:
    """Residents breed true. A rare allele's carriers are also fathers to residents' young."""
    heredity, focal, routes = mating.heredity, places.focal, places.routes
    width, stages, young = len(heredity.chances), room.young.shape[3], room.young[places.focal]
    sires, foreign_sires = mating.by_patch[0], mating.by_patch[1]
    scores, foreign_scores = mating.by_patch[2], mating.by_patch[3]
    residents = room.residents[focal]
    for patch in range(len(young)):
        own = sired[patch, season]
        if residents:
            clear(own)
        for row in range(residents):
            own[stages] += room.sizes[focal, row] * _score(
                room, mating.even_fathers, young, patch, row
            )
            for to in range(stages):
                own[to] += room.sizes[focal, row] * young[patch, row >> 2, to, row & 3]
        sires[patch] = own[stages]
    brought_by_pollen(routes, sires, foreign_sires)
    for first in range(0, room.rows[focal], width):
        paternal = heredity.paternal_share if first >= residents else 0.0
        for patch in range(len(young)):
            scores[patch] = 0.0
            for row in range(first, first + width):
                scores[patch] += _score(room, mating.even_fathers, young, patch, row)
        brought_by_pollen(routes, scores, foreign_scores)
        for patch in range(len(young)):
            # The carriers' share of the fathers, for each unit of their number.
            share = scores[patch] / sires[patch] if sires[patch] else 0.0
            if foreign_sires[patch]:
                share += routes.pollen * (foreign_scores[patch] / foreign_sires[patch] - share)
            for to in range(stages):
                born = 0.0
                for row in range(first, first + width):
                    born += young[patch, row >> 2, to, row & 3]
                born += paternal * (share * sired[patch, season, to] - born)
                for row in range(first, first + width):
                    young[patch, row >> 2, to, row & 3] = heredity.chances[row - first] * born


@inlined
def _score(room: Room, even_fathers: bool, young: np.ndarray, patch: int, row: int) -> float:
    """A row's score as a father in one patch."""
    if even_fathers:
        return room.active[patch, row]
    born = 0.0
    for to in range(young.shape[2]):
        born += young[patch, row >> 2, to, row & 3]
    return born


@inlined
def inherit_on_grid(spread: Any, places: Places, room: Room, t: int, season: int) -> None:
    if spread is not None:
        _pass_on_genotypes(spread, places, room, t, season)


@jitable
def _pass_on_genotypes(spread: Spread, places: Places, room: Room, t: int, season: int) -> None:
    """As `project_distribution` does, in each patch. The census is added to the state's sums."""
    grid, state, focal, young = spread.grid, spread.state, places.focal, room.young[places.focal]
    deviations, axes, classes = len(grid.deviation_shares), len(state.fathers), room.rows[focal]
    home, arriving, whole, born, lasting = spread.fathers[0], spread.fathers[1], 0.0, 0.0, 0.0
    clear(home)
    for patch in range(len(young)):
        for row in range(classes):
            whole += room.kept[focal, patch] * room.present[focal, patch, row]
    for patch in range(len(young)):
        for row in range(classes):
            sire, genotype = _score(room, spread.even_fathers, young, patch, row), row // deviations
            share = (
                (season == 0) * room.kept[focal, patch] * room.present[focal, patch, row] / whole
            )
            born += _score(room, False, young, patch, row)
            lasting += _score(room, False, room.after[focal], patch, row)
            state.class_years[row] += share
            home[0, patch] += sire
            for axis in range(axes):
                state.means[t, axis] += share * grid.genotypes[genotype, axis]
                home[1 + axis, patch] += sire * grid.genotypes[genotype, axis]
    state.newborn[t] += born / (born + lasting) if born else 0.0
    for part in range(1 + axes):
        brought_by_pollen(places.routes, home[part], arriving[part])
    for patch in range(len(young)):
        for axis in range(axes):
            mean = home[1 + axis, patch] / home[0, patch] if home[0, patch] else 0.0
            if arriving[0, patch]:
                mean += places.routes.pollen * (
                    arriving[1 + axis, patch] / arriving[0, patch] - mean
                )
            state.fathers[axis] = mean
        for stage in range(young.shape[2]):
            clear(state.young)
            for row in range(classes):
                state.young[row // deviations] += young[patch, row >> 2, stage, row & 3]
            inherit(grid, state, 1.0)
            for row in range(classes):
                share = grid.deviation_shares[row % deviations]
                young[patch, row >> 2, stage, row & 3] = state.inherited[row // deviations] * share
