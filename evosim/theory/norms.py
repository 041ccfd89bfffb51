"""Reaction norms that meet their trait's bounds.

Clipping puts kinks in fitness, and makes some norms alike that differ in value and slope. Both lie
aslant the axes of value and slope. A cue with two values has the most of them, so its norm is
searched for as the trait at those two values, for which they are plain bounds.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evosim.compiled.readers import Response
from evosim.environment.distributions import nodes
from evosim.environment.weather import Environment
from evosim.genetics.architecture import Architecture
from evosim.theory.prediction import Prediction, TiedNorm
from evosim.theory.series import ROUGH

if TYPE_CHECKING:
    from evosim.theory.ecology import Ecology

_MOST_CUE_VALUES = 1000
# Shares of a trait's scale: a step along a tie, and what is no change in a norm.
_STEP, _UNCHANGED = 0.1, 1e-3


class Ends(NamedTuple):
    """The columns of a trait and its slope, which hold the trait at these two standardised cues."""

    trait: int
    slope: int
    low_cue: float
    high_cue: float

    @property
    def columns(self) -> list[int]:
        return [self.trait, self.slope]

    @property
    def from_inherited(self) -> np.ndarray:
        return np.array([[1, self.low_cue], [1, self.high_cue]])


class Axes(NamedTuple):
    """The coordinates of a search: the traits themselves, but for the `ends` of some norms."""

    ends: tuple[Ends, ...] = ()

    @classmethod
    def for_search(cls, ecology: "Ecology") -> "Axes":
        names, traits, found = ecology.rules.trait_names, ecology.scenario.settings.traits, []
        for trait, low, high, slopes in ecology.rules.responses:
            slope, cue, mean, sd = slopes[0]
            evolves = all(traits[one].mutates and one in ecology.free for one in (trait, slope))
            clipped = np.isfinite([low, high]).any() and np.isinf(traits[slope].limits).all()
            if slopes[1:] or not evolves or not clipped:
                continue
            constants = ecology.environment.constants
            cues = (_values_of(ecology.environment, cue) - constants[mean]) / constants[sd]
            # Only with the cue's mean between them does the trait's own value stay within bounds.
            if len(cues) == 2 and cues[0] < 0 < cues[1]:
                found.append(Ends(names.index(trait), names.index(slope), *cues))
        return cls(tuple(found))

    def inherited(self, rows: np.ndarray) -> np.ndarray:
        """Rows of traits, from rows in these coordinates."""
        rows = rows.copy() if self.ends else rows
        for trait, slope, low_cue, high_cue in self.ends:
            rows[..., slope] = (rows[..., slope] - rows[..., trait]) / (high_cue - low_cue)
            rows[..., trait] -= low_cue * rows[..., slope]
        return rows

    def searched(self, rows: np.ndarray) -> np.ndarray:
        """Rows in these coordinates, before any bounds, from rows of traits."""
        rows = rows.copy()
        for ends in self.ends:
            rows[..., ends.columns] = rows[..., ends.columns] @ ends.from_inherited.T
        return rows

    def genes(self, genes: Architecture) -> Architecture:
        """The genes as the search sees them: each slope's column is like its trait's."""
        source = np.arange(len(genes.initial))
        for ends in self.ends:
            source[ends.slope] = ends.trait
        low, high, loci = genes.low[source], genes.high[source], np.diff(genes.first_locus)[source]
        return genes._replace(
            first_locus=np.cumsum([0, *loci]),
            initial=self.searched(genes.initial).clip(low, high),
            low=low,
            high=high,
            mutation_rate=genes.mutation_rate[source],
            mutation_sd=genes.mutation_sd[source],
        )

    def inherited_errors(self, errors: np.ndarray) -> np.ndarray:
        """The traits' standard errors, at the most that the errors in these coordinates allow."""
        errors = errors.copy()
        for ends in self.ends:
            errors[ends.columns] = np.abs(np.linalg.inv(ends.from_inherited)) @ errors[ends.columns]
        return errors

    def inherited_scales(self, scales: np.ndarray) -> np.ndarray:
        """How far each trait can go before it has moved either end by its scale."""
        scales = scales.copy()
        for ends in self.ends:
            scales[ends.columns] = (scales[ends.columns, None] / abs(ends.from_inherited)).min(0)
        return scales


def _values_of(environment: Environment, cue: str) -> np.ndarray:
    """The different values that a cue takes: none if they cannot be listed."""
    sighting = environment.source_of(cue).sighting
    name = sighting.of if sighting else cue
    marginal = environment.source_of(name).parameters[name]
    if marginal.cuts is None:
        return np.empty(0)
    return np.unique(
        marginal.from_normal(nodes([marginal.cuts])[0]).clip(*environment.ranges[name])
    )


def with_ties(prediction: Prediction, ecology: "Ecology") -> Prediction:
    """The prediction with a note on each norm that other values and slopes give as well."""
    if prediction.outcome == "unresolved" and ecology.rules.responses:
        note = (
            "A slope may be driven on for ever, as a norm turns into a threshold, or be caught "
            "where its norm meets a bound. Narrow the slope's bounds, or run the scenario."
        )
        return replace(prediction, notes=[*prediction.notes, note])
    found = (_tie(prediction, ecology, one) for one in ecology.rules.responses if prediction.traits)
    ties = [tie for tie in found if tie]
    notes = [
        f"Other values of {' and '.join([tie.trait, *tie.slopes])} give the same reaction norm, as "
        "bounds clip it or cues go together. They are as fit, and drift decides among them."
        for tie in ties
    ]
    return replace(prediction, tied_norms=ties, notes=[*prediction.notes, *notes])


def _tie(prediction: Prediction, ecology: "Ecology", response: Response) -> TiedNorm | None:
    """The norm, if some step in its free traits changes nothing in any year."""
    from scipy.linalg import null_space

    years = dict(zip(ecology.environment.ranges, ecology.drawn(ROUGH).table.T, strict=True))
    columns = [(years[cue] - years[mean]) / years[sd] for _, cue, mean, sd in response.slopes]
    cues = np.unique(np.transpose(columns), axis=0)
    names = [response.trait, *(slope for slope, *_ in response.slopes)]
    scales = np.array([prediction.scales.get(name, 0.0) for name in names])
    if len(cues) > _MOST_CUE_VALUES or not scales.any():
        return None
    design = np.column_stack([np.ones(len(cues)), cues])
    values = np.array([prediction.types[0].traits[name] for name in names])
    bounds = np.transpose([ecology.scenario.settings.traits[name].limits for name in names])
    norm, free = (design @ values).clip(response.low, response.high), scales > 0
    unchanged = _UNCHANGED * np.abs(design * scales).max(axis=0)[free].min()
    inside = (norm > response.low + unchanged) & (norm < response.high - unchanged)
    # A step must keep the unclipped values. If all are clipped, it may just steepen the norm.
    kept = np.vstack([design[inside] * scales, np.diag(~free)])
    steeper = np.append(0, np.sign(values[1:])) * free
    for direction in [*null_space(kept).T, *-null_space(kept).T, steeper]:
        other = (values + _STEP * direction * scales).clip(*bounds)
        moved = (np.abs(other - values) > _STEP / 4 * scales).any()
        if moved and np.abs((design @ other).clip(*response[1:3]) - norm).max() < unchanged:
            return TiedNorm(response.trait, names[1:], cues.tolist())
    return None
