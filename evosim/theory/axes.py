"""The coordinates in which the ESS is searched for.

Where bounds clip a reaction norm, fitness has kinks and plateaus that lie aslant the axes of value
and slope. If the cue has two values, the trait at each of those serves instead, and the kinks
become plain bounds.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evosim.genetics.architecture import Architecture

if TYPE_CHECKING:
    from evosim.theory.ecology import Ecology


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
            # Patches may standardise the cue each in their own way.
            constants = ecology.environment.constants
            if slopes[1:] or not evolves or not clipped or not {mean, sd} <= constants.keys():
                continue
            cues = (ecology.environment.listed_values(cue) - constants[mean]) / constants[sd]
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
