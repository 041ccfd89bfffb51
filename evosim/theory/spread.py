"""How far a population's mean lies from the singular point because it is a distribution.

An infinite population is projected on a grid of genotypes, at the variance that a run recorded.
Lopsided fitness, the mean's swings between years and the mixture's own ecology all take effect.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import checked
from evosim.compiled.compiler import compiled, inlined
from evosim.compiled.expectation import BIRTHS, SURVIVAL, add_column, expected_crowding
from evosim.compiled.rules import FAULT, Rules
from evosim.environment.streams import stream
from evosim.theory.dynamics import LOG_LARGEST, LOG_SMALLEST
from evosim.theory.ecology import Ecology
from evosim.theory.gradients import Gradients
from evosim.theory.residents import Start
from evosim.theory.series import ROUGH, SKETCH

# The grid's spacing and radius in standard deviations, for one, two and three dimensions.
_GRIDS = ((0.5, 8.0), (1.0, 6.5), (1.25, 5.2))
_BLOCKS, _TUNINGS = 5, 3
# Limits on the work, as matrix elements evaluated: some 3% of a long run's own.
_USUAL_ELEMENTS, _MOST_ELEMENTS, _ELEMENTS_PER_INDIVIDUAL = 1_000_000, 30_000_000, 0.005
# A shift is withheld if its standard error is above this share of the standard deviation.
_MOST_ERROR = 0.1
# A standard deviation below this share of the trait's scale shifts nothing that could be seen.
_NEGLIGIBLE = 2e-3
# With mutations far larger than the population's spread, the shift can be a third too large.
_LARGE_STEP_ERROR = 0.3
# The reference population is this much narrower, and so stands for a point.
_NARROWING = 0.02
_MOST_AT_EDGE, _MOST_MISMATCH, _FURTHEST_SINGULAR = 0.02, 2.5, 0.3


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
    # Each year's mean genotype, and the newborn's share of the next census.
    means: np.ndarray  # year, axis
    newborn: np.ndarray
    sizes: np.ndarray
    survivors: np.ndarray  # class, stage
    young: np.ndarray  # genotype, stage
    inherited: np.ndarray  # genotype
    fathers: np.ndarray  # axis
    parents: np.ndarray  # axis


def project_distribution(
    rules: Rules,
    table: np.ndarray,
    grid: Grid,
    log_ceiling: float,
    state: State,
    faults: np.ndarray,
) -> None:
    """Project the population through the years of `table`."""
    fault: Any = faults[0]
    classes, deviations = len(grid.traits), len(grid.deviation_shares)
    axes = grid.genotypes.shape[1]
    for t in range(len(table)):
        census = math.exp(state.log_size[0])
        for row in range(classes):
            state.sizes[row] = census
        year = rules.read_year(table, t, census)
        crowding = expected_crowding(rules, grid.traits, state.sizes, state.shares, year, fault)
        active = 0.0
        for axis in range(axes):
            state.means[t, axis], state.fathers[axis] = 0.0, 0.0
        for row in range(classes):
            traits, genotype = rules.read_traits(grid.traits, row), row // deviations
            young, survivors = state.young[genotype], state.survivors[row]
            for stage in range(rules.stage_count):
                share = state.shares[row, stage]
                # One call in a loop compiles in half the time of two.
                for part in (BIRTHS, SURVIVAL):
                    into = young if part == BIRTHS else survivors
                    add_column(rules, traits, stage, share, year, crowding, part, into, row, fault)
                awake = share * checked.activity(rules, traits, stage, year, row, fault)
                active += awake
                state.class_years[row] += share
                for axis in range(axes):
                    state.means[t, axis] += share * grid.genotypes[genotype, axis]
                    state.fathers[axis] += awake * grid.genotypes[genotype, axis]
        born = _average_fathers(rules, grid, state, active)
        for stage in range(rules.stage_count):
            _add_young(grid, state, stage)
        growth = 1e-300
        for row in range(classes):
            for stage in range(rules.stage_count):
                growth += state.survivors[row, stage]
        for row in range(classes):
            for stage in range(rules.stage_count):
                state.shares[row, stage] = state.survivors[row, stage] / growth
                state.survivors[row, stage] = 0.0
        state.newborn[t] = born / growth
        log_size = state.log_size[0] + math.log(growth)
        state.log_size[0] = max(min(log_size, log_ceiling, LOG_LARGEST), LOG_SMALLEST)


@inlined
def _average_fathers(rules: Rules, grid: Grid, state: State, active: float) -> float:
    """Turn the sum of the active's genotypes into the fathers' mean, and count the young."""
    born = 0.0
    for axis in range(len(state.fathers)):
        born, by_fecundity = 0.0, 0.0
        for genotype in range(len(grid.genotypes)):
            for stage in range(rules.stage_count):
                born += state.young[genotype, stage]
                by_fecundity += state.young[genotype, stage] * grid.genotypes[genotype, axis]
        if born > 0:
            state.fathers[axis] = (
                state.fathers[axis] / active if grid.even_fathers else by_fecundity / born
            )
    return born


@inlined
def _add_young(grid: Grid, state: State, stage: int) -> None:
    """Give one stage's young their genotypes and deviations, and move them to the survivors."""
    genotypes, axes = grid.genotypes.shape
    born = 0.0
    for genotype in range(genotypes):
        born += state.young[genotype, stage]
        state.inherited[genotype] = 0.0
    if born == 0:
        return
    if grid.true_bred < 1:
        _outcross(grid, state, stage, born)
    for genotype in range(genotypes):
        young = grid.true_bred * state.young[genotype, stage]
        state.inherited[genotype] += young
        state.young[genotype, stage] = 0.0
        for axis in range(axes):
            for side in range(2):
                state.inherited[genotype] -= young * grid.mutation[axis]
                state.inherited[grid.neighbours[genotype, axis, side]] += (
                    young * grid.mutation[axis]
                )
    deviations = len(grid.deviation_shares)
    for row in range(len(grid.traits)):
        young = state.inherited[row // deviations] * grid.deviation_shares[row % deviations]
        state.survivors[row, stage] += young


@inlined
def _outcross(grid: Grid, state: State, stage: int, born: float) -> None:
    """Set `inherited` to the outcrossed young: normal about the mean of mothers and fathers."""
    genotypes, axes = grid.genotypes.shape
    for axis in range(axes):
        mothers = 0.0
        for genotype in range(genotypes):
            mothers += state.young[genotype, stage] * grid.genotypes[genotype, axis]
        state.parents[axis] = (mothers / born + state.fathers[axis]) / 2
    total = 0.0
    for genotype in range(genotypes):
        exponent = 0.0
        for axis in range(axes):
            miss = grid.genotypes[genotype, axis] - state.parents[axis]
            exponent -= miss * miss / (2 * grid.newborn_variance[axis])
        state.inherited[genotype] = math.exp(exponent)
        total += state.inherited[genotype]
    for genotype in range(genotypes):
        state.inherited[genotype] *= (1 - grid.true_bred) * born / total


class _Summary(NamedTuple):
    """A projection's averages over its years. All but `traits` are along the grid's axes."""

    mean: np.ndarray
    # The change in the mean, per year.
    trend: np.ndarray
    covariance: np.ndarray
    # The mean of the traits as they are expressed.
    traits: np.ndarray
    newborn: float
    at_edge: float


@dataclass
class _Population:
    """A distribution about the point `centre`. The columns of `axes` are one standard deviation."""

    gradients: Gradients
    centre: np.ndarray
    axes: np.ndarray
    start: Start

    def __post_init__(self) -> None:
        scenario, frame = self.gradients.ecology.scenario, self.gradients.frame
        settings, genes, count = scenario.settings, scenario.parts.architecture, self.axes.shape[1]
        self.spacing, radius = _GRIDS[count - 1]
        cells, neighbours = _lattice(count, radius / self.spacing)
        genotypes = self.spacing * cells
        values = np.tile(frame.origin, (len(cells), 1))
        values[:, frame.columns] += (self.centre + genotypes @ self.axes.T) * frame.scales
        traits, weights = values.clip(genes.low, genes.high), np.ones(1)
        if heredity := self.gradients.ecology.heredity:
            traits, weights = heredity.phenotypes(values, genes), heredity.chances
        genetics = settings.genetics
        true_bred = 1.0 if genetics.ploidy == 1 else float(genetics.selfing)
        self.grid = Grid(
            *(genotypes, neighbours, weights, traits, true_bred, genetics.fathers == "even"),
            mutation=np.zeros(count),
            newborn_variance=np.ones(count),
        )
        normal = np.outer(np.exp(-(genotypes**2).sum(axis=1) / 2), weights).reshape(-1, 1)
        self._shares = normal / normal.sum() * self.start.structure.sum(axis=0)
        self._log_size = np.clip([self.start.log_size], LOG_SMALLEST, LOG_LARGEST)

    def project(self, table: np.ndarray) -> _Summary | None:
        """Go on through these years. None if a rate is impossible or nobody is left."""
        ecology, grid = self.gradients.ecology, self.grid
        (classes, stages), (genotypes, axes) = self._shares.shape, grid.genotypes.shape
        state = State(
            shares=self._shares,
            log_size=self._log_size,
            class_years=np.zeros(classes),
            means=np.zeros((len(table), axes)),
            newborn=np.zeros(len(table)),
            sizes=np.zeros(classes),
            survivors=np.zeros((classes, stages)),
            young=np.zeros((genotypes, stages)),
            inherited=np.zeros(genotypes),
            fathers=np.zeros(axes),
            parents=np.zeros(axes),
        )
        faults, log_ceiling = np.zeros(1, dtype=FAULT), math.log(ecology.scenario.ceiling)
        kernel = compiled(project_distribution, ecology.rules)
        kernel(ecology.rules, table, grid, log_ceiling, state, faults)
        if faults[0]["found"] or not state.shares.sum() > 0.5:
            return None
        by_class = state.class_years / len(table)
        shares = by_class.reshape(genotypes, -1).sum(axis=1)
        squares = (shares * grid.genotypes.T) @ grid.genotypes
        at_edge = (grid.neighbours == np.arange(genotypes)[:, None, None]).any(axis=(1, 2))
        return _Summary(
            mean=state.means.mean(axis=0),
            trend=(state.means[-1] - state.means[0]) / (len(table) - 1),
            covariance=squares - state.means.T @ state.means / len(table),
            traits=by_class @ self.gradients.frame.points(grid.traits),
            newborn=float(state.newborn.mean()),
            at_edge=float(shares[at_edge].sum()),
        )

    def yet_to_move(self, summary: _Summary, jacobian: np.ndarray) -> np.ndarray:
        """How much further the mean would go in the long run, to judge by its trend."""
        rates = summary.covariance @ self.axes.T @ jacobian @ self.axes
        return -self.axes @ np.linalg.lstsq(rates, summary.trend, rcond=None)[0]


def _lattice(dimensions: int, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The whole-numbered points within a ball, and each one's neighbours along each axis."""
    steps = range(-int(radius), int(radius) + 1)
    cells = [cell for cell in product(steps, repeat=dimensions) if math.hypot(*cell) <= radius]
    number = {cell: place for place, cell in enumerate(cells)}
    neighbours = [
        [[number.get(tuple(cell + side * axis), place) for side in (-1, 1)] for axis in units]
        for place, cell in enumerate(cells)
        for units in [np.eye(dimensions, dtype=int)]
    ]
    return np.array(cells, dtype=float), np.array(neighbours, dtype=np.int64)


class Shift(NamedTuple):
    """Each trait's shift and its standard error. All is NaN where it cannot be told."""

    value: np.ndarray
    error: np.ndarray
    # The part of it that deviations alone make, as bounds clip them and survival sorts them.
    expression: np.ndarray

    @classmethod
    def unknown(cls, traits: int) -> "Shift":
        return cls(*np.full((3, traits), np.nan))


def shift_by_spread(
    gradients: Gradients, centre: np.ndarray, covariance: np.ndarray, *, work: float = 0
) -> Shift:
    """The long-run mean of a population with this G matrix, less its singular point, `centre`.

    It is unknown for a trait at its bound, for more than three traits, and if no distribution of
    that variance stays about the point. `work` is the run's individual-years, which pay for more.
    """
    inner = ~gradients.frame.at_bound(centre)
    if heredity := gradients.ecology.heredity:
        # Deviations move the mean however little the genotypes vary.
        noisy = heredity.deviations[:, gradients.frame.columns].any(axis=0)
        covariance = covariance + np.diag(noisy * (2 * _NEGLIGIBLE) ** 2)
    variances, directions = np.linalg.eigh(covariance * np.outer(inner, inner))
    axes = (directions * np.sqrt(variances.clip(0)))[:, variances > _NEGLIGIBLE**2]
    shifts: np.ndarray | None = np.zeros((_BLOCKS, 2, len(centre)))
    if axes.size:
        elements = max(_USUAL_ELEMENTS, work * _ELEMENTS_PER_INDIVIDUAL)
        shifts = (
            _shifts(gradients, centre, axes, elements) if axes.shape[1] <= len(_GRIDS) else None
        )
    if shifts is None:
        return Shift.unknown(len(centre))
    shift, expression = shifts.mean(axis=0)
    error = shifts[:, 0].std(axis=0, ddof=1) / math.sqrt(_BLOCKS)
    known = inner & (error <= _MOST_ERROR * np.sqrt(covariance.diagonal()) + _NEGLIGIBLE)
    error = np.hypot(error, _doubt_from_large_steps(gradients, covariance) * (shift - expression))
    return Shift(*np.where(known, [shift, error, expression], np.nan))


def _doubt_from_large_steps(gradients: Gradients, covariance: np.ndarray) -> np.ndarray:
    """The shift's relative error, as the grid has small steps where clones' mutations are large."""
    genes, frame = gradients.ecology.genes, gradients.frame
    steps = (genes.mutation_sd[frame.columns] / frame.scales) ** 2 * (genes.ploidy == 1)
    return _LARGE_STEP_ERROR * steps / (steps + covariance.diagonal() + _NEGLIGIBLE**2)


def _shifts(
    gradients: Gradients, centre: np.ndarray, axes: np.ndarray, elements: float
) -> np.ndarray | None:
    """The shift and its part from `expression`, in each of several blocks of years."""
    # Along the curvature's own axes, selection wears each variance down independently.
    residents = gradients.residents(centre[None])
    curvatures, rotation = np.linalg.eigh(axes.T @ gradients.curvature(residents, centre) @ axes)
    wide, narrow = (
        _Population(gradients, centre, width * axes @ rotation, residents.state)
        for width in (1, _NARROWING)
    )
    blocks = _blocks(gradients.ecology, len(wide.grid.traits), elements)
    if not blocks or not (point := narrow.project(blocks[-1])):
        return None

    # Mutation makes up for what selection takes. Then it is tuned, as is the variance of the young.
    grid, most = wide.grid, 0.4 / len(curvatures)
    grid.mutation[:] = (-curvatures / max(point.newborn, 1e-9) / 2 / wide.spacing**2).clip(0, most)
    for table in blocks[-_TUNINGS:]:
        if not (found := wide.project(table)):
            return None
        factor = 1 / found.covariance.diagonal().clip(1 / _MOST_MISMATCH, _MOST_MISMATCH)
        grid.mutation[:] = np.minimum(grid.mutation * factor, most)
        grid.newborn_variance[:] *= factor

    shifts, jacobian = [], gradients.at(centre[None]).jacobian[0]
    for table in blocks:
        # Both meet the same years, so the years' own luck cancels.
        found, point = wide.project(table), narrow.project(table)
        if not found or not point or not found.at_edge < _MOST_AT_EDGE:
            return None
        variance = found.covariance.diagonal().mean()
        singular = centre + narrow.axes @ point.mean + narrow.yet_to_move(point, jacobian)
        # The singular point is far off if these years lack what matters, such as a rare disaster.
        astray = np.abs(singular - centre).max() > _FURTHEST_SINGULAR
        if astray or not 1 / _MOST_MISMATCH < variance < _MOST_MISMATCH:
            return None
        expression = point.traits - centre - narrow.axes @ point.mean
        rest = found.traits + wide.yet_to_move(found, jacobian) - singular - expression
        # The rest is in proportion to the variance, which the tuning leaves a little off.
        shifts.append([expression + rest / variance, expression])
    return np.array(shifts)


def _blocks(ecology: Ecology, classes: int, elements: float) -> list[np.ndarray]:
    """Blocks of as many years as it takes to evaluate so many matrix `elements`, within limits."""
    each_year, least = classes * ecology.rules.stage_count**2, ecology.drawn(SKETCH).burn_in_years
    if each_year * least * _BLOCKS > _MOST_ELEMENTS:
        return []
    years = min(elements, _MOST_ELEMENTS) / each_year / _BLOCKS
    series = ecology.drawn(ROUGH if years >= ecology.drawn(ROUGH).burn_in_years else SKETCH)
    batches = int(np.clip(years / series.burn_in_years, 1, series.batches // _BLOCKS))
    blocks = np.split(series.table[: _BLOCKS * batches * series.burn_in_years], _BLOCKS)
    if ecology.environment.lag_one:
        return blocks
    # A batch has every kind of year in proportion, so unshuffled they would damp slow swings.
    generator = stream(ecology.seed, "spread")
    return [generator.permutation(block) for block in blocks]
