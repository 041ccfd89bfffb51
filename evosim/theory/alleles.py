"""Compiled expected dynamics of the carriers of an allele, where they differ from a clone's.

A carrier passes the allele on both as a mother and as a father. It also has a non-heritable
deviation, drawn at birth and kept for life, for which a few weighted values stand.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import checked
from evosim.compiled.compiler import inlined
from evosim.compiled.expectation import BIRTHS, SURVIVAL, add_column, expected_crowding
from evosim.compiled.rules import Rules
from evosim.genetics.architecture import Architecture
from evosim.life_cycles.interface import Year
from evosim.theory.dynamics import LEAST_GROWTH, log_total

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
    def of(cls, genes: Architecture, stage_count: int) -> "Heredity | None":
        """The scenario's heredity, or None if an allele's fitness must be a clone's."""
        options = genes.options
        spreads = options.environmental_sd if options else np.zeros(len(genes.initial))
        selfing, even = (options.selfing, options.even_fathers) if options else (0.0, False)
        paternal_share = (1 - selfing) / 2 if genes.ploidy == 2 else 0.0
        # Fathers by fecundity gain as mothers do, unless the mother decides her young's stage.
        if not spreads.any() and not (paternal_share and (even or stage_count > 1)):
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
    occupancy: np.ndarray
    # Room to work in.
    shares: np.ndarray
    sizes: np.ndarray
    young: np.ndarray
    survivors: np.ndarray

    @classmethod
    def of(
        cls, genotypes: np.ndarray, heredity: Heredity, genes: Architecture, stages: int
    ) -> "Carriers":
        count, deviations = len(genotypes), len(heredity.chances)
        return cls(
            traits=heredity.phenotypes(genotypes, genes),
            structure=np.zeros((count * deviations, stages)),
            log_size=np.zeros(count),
            wiped_out=np.zeros(count, dtype=bool),
            occupancy=np.zeros(stages),
            shares=np.ones(count),
            sizes=np.ones(count * deviations),
            young=np.zeros(stages),
            survivors=np.zeros((deviations, stages)),
        )


class MatingHistory(NamedTuple):
    """As `History`, with the young in each stage that a unit of a father's score sires."""

    census: np.ndarray
    crowding: np.ndarray
    sired: np.ndarray


def project_genotypes(
    rules: Rules,
    heredity: Heredity,
    table: np.ndarray,
    types: Carriers,
    log_ceiling: float,
    felt_range: tuple[float, float],
    history: MatingHistory,
    shares: np.ndarray,
    faults: np.ndarray,
) -> None:
    """As `project_residents`, for residents that breed true."""
    fault: Any = faults[0]
    count, deviations = len(types.log_size), len(heredity.chances)
    for t in range(len(table)):
        log_census = log_total(types.log_size, types.shares)
        for k in range(count):
            shares[k] += types.shares[k]
            types.log_size[k] -= max(log_census - log_ceiling, 0.0)
        census = math.exp(min(max(min(log_census, log_ceiling), felt_range[0]), felt_range[1]))
        for row in range(len(types.sizes)):
            types.sizes[row] = census * types.shares[row // deviations]
            for stage in range(rules.stage_count):
                types.occupancy[stage] += types.structure[row, stage]
        year = rules.read_year(table, t, census)
        crowding = expected_crowding(rules, types.traits, types.sizes, types.structure, year, fault)
        history.census[t], history.crowding[t] = census, crowding
        scores = 0.0
        for to in range(rules.stage_count):
            history.sired[t, to] = 0.0
        for k in range(count):
            scores += types.shares[k] * _live(rules, heredity, types, k, year, crowding, fault)
            for to in range(rules.stage_count):
                history.sired[t, to] += types.shares[k] * types.young[to]
            types.log_size[k] += math.log(_recruit(rules, heredity, types, k))
        for to in range(rules.stage_count):
            history.sired[t, to] = history.sired[t, to] / scores if scores else 0.0


def grow_alleles(
    rules: Rules,
    heredity: Heredity,
    table: np.ndarray,
    history: MatingHistory,
    types: Carriers,
    log_growth: np.ndarray,
    faults: np.ndarray,
) -> None:
    """As `grow_mutants`, for the carriers of rare alleles, who mate with residents."""
    fault: Any = faults[0]
    batch_years = len(table) // log_growth.shape[1]
    for t in range(batch_years * log_growth.shape[1]):
        year = rules.read_year(table, t, history.census[t])
        for k in range(len(types.log_size)):
            score = _live(rules, heredity, types, k, year, history.crowding[t], fault)
            for to in range(rules.stage_count):
                sired = score * history.sired[t, to]
                types.young[to] += heredity.paternal_share * (sired - types.young[to])
            log_growth[k, t // batch_years] += math.log(_recruit(rules, heredity, types, k))


@inlined
def _live(
    rules: Rules,
    heredity: Heredity,
    types: Carriers,
    k: int,
    year: Year,
    crowding: float,
    fault: Any,
) -> float:
    """Fill `survivors` and `young` for one type's year, and return its score as a father."""
    deviations, active, born = len(heredity.chances), 0.0, 0.0
    for to in range(rules.stage_count):
        types.young[to] = 0.0
    for deviation in range(deviations):
        row, after = k * deviations + deviation, types.survivors[deviation]
        traits = rules.read_traits(types.traits, row)
        for to in range(rules.stage_count):
            after[to] = 0.0
        for stage in range(rules.stage_count):
            share = types.structure[row, stage]
            if share != 0:
                add_column(rules, traits, stage, share, year, crowding, SURVIVAL, after, row, fault)
                young = types.young
                add_column(rules, traits, stage, share, year, crowding, BIRTHS, young, row, fault)
                active += share * checked.activity(rules, traits, stage, year, row, fault)
    for to in range(rules.stage_count):
        born += types.young[to]
    return active if heredity.even_fathers else born


@inlined
def _recruit(rules: Rules, heredity: Heredity, types: Carriers, k: int) -> float:
    """Join the young to the survivors, and return the factor by which the type grew."""
    deviations, growth = len(heredity.chances), 0.0
    for deviation in range(deviations):
        for to in range(rules.stage_count):
            types.survivors[deviation, to] += heredity.chances[deviation] * types.young[to]
            growth += types.survivors[deviation, to]
    if growth < LEAST_GROWTH:
        types.wiped_out[k] = True
        return LEAST_GROWTH
    for deviation in range(deviations):
        for to in range(rules.stage_count):
            share = types.survivors[deviation, to] / growth
            types.structure[k * deviations + deviation, to] = share
    return growth
