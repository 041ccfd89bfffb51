"""How far a population's mean lies from the singular point because it is a distribution.

An infinite population is projected on a grid of genotypes, at the variance that a run recorded.
Lopsided fitness, the mean's swings between years and the mixture's own ecology all take effect.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from evosim.compiled.expectation import History
from evosim.environment.streams import stream
from evosim.theory.distribution import Grid, State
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


class _Summary(NamedTuple):
    """A projection's averages over its years. All but the traits are along the grid's axes."""

    mean: np.ndarray
    # The change in the mean, per year.
    trend: np.ndarray
    covariance: np.ndarray
    # The mean of the traits as they are expressed.
    traits: np.ndarray
    by_patch: np.ndarray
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
            *(genotypes, neighbours, weights, traits.copy(), true_bred, genetics.fathers == "even"),
            mutation=np.zeros(count),
            newborn_variance=np.ones(count),
        )
        normal = np.outer(np.exp(-(genotypes**2).sum(axis=1) / 2), weights).reshape(-1, 1)
        self._shares = normal / normal.sum() * self.start.structure.sum(axis=0)
        self._log_size = np.clip([self.start.log_size], LOG_SMALLEST, LOG_LARGEST)

    def project(self, table: np.ndarray) -> _Summary | None:
        """Go on through these years. None if a rate is impossible or nobody is left."""
        ecology, grid = self.gradients.ecology, self.grid
        classes, (genotypes, axes) = len(self._shares), grid.genotypes.shape
        state = State(
            shares=self._shares,
            log_size=self._log_size,
            class_years=np.zeros(classes),
            means=np.zeros((len(table), axes)),
            newborn=np.zeros(len(table)),
            history=History.blank(ecology.rules, len(table)),
            sizes=np.zeros(classes),
            young=np.zeros(genotypes),
            inherited=np.zeros(genotypes),
            fathers=np.zeros(axes),
            parents=np.zeros(axes),
        )
        if (by_patch := ecology.project_distribution(table, grid, state)) is None:
            return None
        points, present = self.gradients.frame.points(grid.traits), by_patch.sum(axis=1)[:, None]
        by_class = state.class_years / len(table)
        shares = by_class.reshape(genotypes, -1).sum(axis=1)
        squares = (shares * grid.genotypes.T) @ grid.genotypes
        at_edge = (grid.neighbours == np.arange(genotypes)[:, None, None]).any(axis=(1, 2))
        return _Summary(
            mean=state.means.mean(axis=0),
            trend=(state.means[-1] - state.means[0]) / (len(table) - 1),
            covariance=squares - state.means.T @ state.means / len(table),
            traits=by_class @ points,
            by_patch=by_patch @ points / np.where(present > 0, present, np.nan),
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
    # By patch and trait: how far local selection moves the patch's mean from that of all.
    clines: np.ndarray | None = None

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
    shift, expression, *clines = shifts.mean(axis=0)
    error = shifts[:, 0].std(axis=0, ddof=1) / math.sqrt(_BLOCKS)
    known = inner & (error <= _MOST_ERROR * np.sqrt(covariance.diagonal()) + _NEGLIGIBLE)
    error = np.hypot(error, _doubt_from_large_steps(gradients, covariance) * (shift - expression))
    found = np.where(known, [shift, error, expression, *clines], np.nan)
    return Shift(found[0], found[1], found[2], found[3:] if clines else None)


def _doubt_from_large_steps(gradients: Gradients, covariance: np.ndarray) -> np.ndarray:
    """The shift's relative error, as the grid has small steps where clones' mutations are large."""
    genes, frame = gradients.ecology.genes, gradients.frame
    steps = (genes.mutation_sd[frame.columns] / frame.scales) ** 2 * (genes.ploidy == 1)
    return _LARGE_STEP_ERROR * steps / (steps + covariance.diagonal() + _NEGLIGIBLE**2)


def _shifts(
    gradients: Gradients, centre: np.ndarray, axes: np.ndarray, elements: float
) -> np.ndarray | None:
    """The shift, its part from `expression` and the clines, in each of several blocks of years."""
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
        clines = (found.by_patch - found.traits) / variance
        shifts.append([expression + rest / variance, expression, *clines])
    return np.array(shifts)


def _blocks(ecology: Ecology, classes: int, elements: float) -> list[np.ndarray]:
    """Blocks of as many years as it takes to evaluate so many matrix `elements`, within limits."""
    rules, least = ecology.rules, ecology.drawn(SKETCH).burn_in_years
    groups = math.prod(ecology.environment.group_shape)
    each_year = classes * rules.stage_count**2 * rules.season_count * groups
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
