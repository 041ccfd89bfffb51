"""Compiled expected dynamics of the carriers of an allele, where they differ from a clone's.

A carrier passes the allele on both as a mother and as a father. It also has a non-heritable
deviation, drawn at birth and kept for life, for which a few weighted values stand.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import kernel
from evosim.compiled.expectation import History, Work, activity_of, take_on, young_and_survivors
from evosim.compiled.frames import clear
from evosim.compiled.helpers import jitable
from evosim.compiled.matrix import BIRTHS, SURVIVAL, Matrix
from evosim.genetics.architecture import Architecture
from evosim.theory.dynamics import LEAST_GROWTH, Limits, Sums, log_total

# The standard normal's values, by how many traits have a deviation.
_NORMALS = {1: np.linspace(-4, 4, 17), 2: np.linspace(-3, 3, 7)}
_FEWEST_NORMALS = np.sqrt(3) * np.array([-1, 0, 1])


class Heredity(NamedTuple):
    """How an allele is expressed and passed on."""

    deviations: np.ndarray  # deviation, trait
    chances: np.ndarray
    # For each trait, the width of the deviations that one value stands for.
    spacing: np.ndarray
    # The share of an allele's new copies that come through fathers, other than by selfing.
    paternal_share: float
    even_fathers: bool

    @classmethod
    def of(cls, genes: Architecture, stage_count: int, pollen: float = 0) -> "Heredity | None":
        """The scenario's heredity, or None if an allele's fitness must be a clone's."""
        options = genes.options
        spreads = options.environmental_sd if options else np.zeros(len(genes.initial))
        selfing, even = (options.selfing, options.even_fathers) if options else (0.0, False)
        paternal_share = (1 - selfing) / 2 if genes.ploidy == 2 else 0.0
        # Fathers by fecundity gain as mothers do, unless she decides her young's stage or patch.
        if not spreads.any() and not (paternal_share and (even or stage_count > 1 or pollen)):
            return None
        normals = _NORMALS.get(int(np.count_nonzero(spreads)), _FEWEST_NORMALS)
        grid = np.array(list(product(*(normals if spread else [0.0] for spread in spreads))))
        chances = np.exp(-(grid**2).sum(axis=1) / 2)
        chances /= chances.sum()
        deviations = grid * spreads / np.sqrt(np.where(spreads > 0, chances @ grid**2, 1))
        spacing = spreads * (normals[1] - normals[0])
        return cls(deviations, chances, spacing, float(paternal_share), bool(even))

    def phenotypes(self, genotypes: np.ndarray, genes: Architecture) -> np.ndarray:
        """A row of traits for each deviation of each genotype.

        Each is the mean of the clipped values that it stands for. Clipping the one value instead
        would make the selection gradient jump, and feign singular points.
        """
        values, width = genotypes[:, None] + self.deviations, self.spacing
        ends = values - width / 2, values + width / 2
        below, above = (genes.low - ends[0]).clip(0, width), (ends[1] - genes.high).clip(0, width)
        # The share of a width that is beyond a bound is at the bound, and the rest is even.
        first, last = (end.clip(genes.low, genes.high) for end in ends)
        shift = (last - first) / 2 * (above - below) / np.where(width > 0, width, 1)
        return ((first + last) / 2 + shift).reshape(-1, genotypes.shape[1])


class Carriers(NamedTuple):
    """As `Types`, but with a row of `traits` and of `structure` for each deviation of each type."""

    traits: np.ndarray
    structure: np.ndarray
    log_size: np.ndarray
    wiped_out: np.ndarray
    occupied: np.ndarray
    # Room to work in.
    sizes: np.ndarray
    young: np.ndarray

    @classmethod
    def of(cls, phenotypes: np.ndarray, structure: np.ndarray, log_size: float) -> "Carriers":
        """Types that all have one `structure`, by deviation and stage, and one size."""
        (deviations, stages), rows = structure.shape, len(phenotypes)
        count = rows // deviations
        return cls(
            traits=np.ascontiguousarray(phenotypes),
            structure=np.tile(structure, (count, 1)),
            log_size=np.full(count, log_size),
            wiped_out=np.zeros(count, dtype=bool),
            occupied=np.zeros(stages, dtype=bool),
            sizes=np.ones(rows),
            young=np.zeros(stages),
        )


@kernel("the theory's genotypes")
def project_genotypes(
    matrix: Matrix,
    work: Work,
    heredity: Heredity,
    table: np.ndarray,
    types: Carriers,
    limits: Limits,
    history: History,
    sums: Sums,
    faults: np.ndarray,
) -> None:
    """As `project_residents`, for residents that breed true."""
    count, deviations, now = len(types.log_size), len(heredity.chances), sums.shares[1]
    take_on(matrix, work, types.structure, work.numbers[0])
    siring: Any = history.sired
    for step in range(len(table) * matrix.rates.seasons):
        t, season = divmod(step, matrix.rates.seasons)
        log_census = log_total(types.log_size, now)
        for k in range(count):
            sums.shares[0, k] += now[k] * (season == 0)
            types.log_size[k] -= max(log_census - limits.ceiling, 0.0)
        census = math.exp(min(max(min(log_census, limits.ceiling), limits.least), limits.greatest))
        for row in range(len(types.sizes)):
            types.sizes[row] = census * now[row // deviations]
            for stage in range(len(types.young)):
                types.occupied[stage] |= types.structure[row, stage] != 0.0
        history.census[t, season], sired, scores = census, siring[t, season], 0.0
        young_and_survivors(
            matrix, work, types.traits, types.structure, types.sizes, table, history, t, season,
            faults[0],
        )  # fmt: skip
        clear(sired)
        for k in range(count):
            scores += now[k] * _breed(matrix, work, heredity, types, k)
            for to in range(len(sired)):
                sired[to] += now[k] * types.young[to]
            types.log_size[k] += math.log(_recruit(work, heredity, types, k))
        for to in range(len(sired)):
            sired[to] = sired[to] / scores if scores else 0.0


@kernel("the theory's alleles")
def grow_alleles(
    matrix: Matrix,
    work: Work,
    heredity: Heredity,
    table: np.ndarray,
    history: History,
    types: Carriers,
    log_growth: np.ndarray,
    faults: np.ndarray,
) -> None:
    """As `grow_mutants`, for the carriers of rare alleles, who mate with residents."""
    batch_years, nobody = len(table) // len(log_growth), types.sizes[:0]
    take_on(matrix, work, types.structure, work.numbers[0])
    siring: Any = history.sired
    for step in range(batch_years * len(log_growth) * matrix.rates.seasons):
        t, season = divmod(step, matrix.rates.seasons)
        young_and_survivors(
            matrix, work, types.traits, types.structure, nobody, table, history, t, season,
            faults[0],
        )  # fmt: skip
        logs = log_growth[t // batch_years]
        for k in range(len(types.log_size)):
            score = _breed(matrix, work, heredity, types, k)
            for to in range(len(types.young)):
                sired = score * siring[t, season, to]
                types.young[to] += heredity.paternal_share * (sired - types.young[to])
            logs[k] += math.log(_recruit(work, heredity, types, k))


@jitable
def _breed(matrix: Matrix, work: Work, heredity: Heredity, types: Carriers, k: int) -> float:
    """Put one type's young in `young`, and return its score as a father."""
    deviations, active, born = len(heredity.chances), 0.0, 0.0
    for stage in range(len(types.young)):
        young = 0.0
        for row in range(k * deviations, (k + 1) * deviations):
            young += work.numbers[BIRTHS, row >> 2, stage, row & 3]
            active += types.structure[row, stage] * activity_of(matrix, work, row, stage)
        types.young[stage], born = young, born + young
    return active if heredity.even_fathers else born


@jitable
def _recruit(work: Work, heredity: Heredity, types: Carriers, k: int) -> float:
    """Join the young to the survivors, and return the factor by which the type grew."""
    first, growth = k * len(heredity.chances), 0.0
    for to in range(len(types.young)):
        growth += types.young[to]
    for row in range(first, first + len(heredity.chances)):
        growth += work.totals[SURVIVAL, row]
    if growth < LEAST_GROWTH:
        types.wiped_out[k] = True
        return LEAST_GROWTH
    for row in range(first, first + len(heredity.chances)):
        for to in range(len(types.young)):
            young = heredity.chances[row - first] * types.young[to]
            types.structure[row, to] = (
                work.numbers[SURVIVAL, row >> 2, to, row & 3] + young
            ) / growth
    return growth
