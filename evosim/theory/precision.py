"""Locate a singular point as precisely as was asked, on ever longer series of years."""

from dataclasses import dataclass, replace

import numpy as np

from evosim.theory.selection import MUTANT_STEP, Selection
from evosim.theory.series import FINEST, SKETCH, USUAL
from evosim.theory.singular import Singularity, coevolve, solve

# The standard error to aim for, as a share of a trait's scale: by default, and at the coarsest.
_DEFAULT, _COARSEST = 0.001, 0.03
# Each type of a coalition has a share of the census, and so of the evidence on where it lies.
_COALITION_FACTOR = 3
# A rough series will do if its error is within this share of the target.
_AMPLE = 0.25
_REACH = 0.03


@dataclass(frozen=True)
class Precision:
    """The standard error to aim for: as given in the traits' units, or else on their own scales."""

    standard_error: float | None = None
    # How many times larger an error will do.
    leeway: float = 1.0

    def relaxed(self, factor: float) -> "Precision":
        return replace(self, leeway=factor * self.leeway)

    def wanted(self, selection: Selection) -> np.ndarray:
        """The standard error that the answer should have, for each type and trait."""
        if self.standard_error is not None:
            return np.full(selection.points.shape, self.leeway * self.standard_error)
        factor = _COALITION_FACTOR if len(selection.points) > 1 else 1
        return self.leeway * factor * _DEFAULT * _scale(selection)

    def refine(
        self, singular: Singularity, *, uphill: bool = True, finest: int = FINEST
    ) -> Singularity | None:
        """Solve again on longer series, until every error is within the target."""
        while (level := singular.selection.level) < finest:
            selection = singular.selection
            target = np.minimum(self.wanted(selection), self.leeway * _COARSEST * _scale(selection))
            excess = (singular.errors / target).max()
            # Rare events are counted as if each came alone, which only a longer series can check.
            enough = level > SKETCH and not selection.series.rare
            if enough and excess <= (1 if level >= USUAL else _AMPLE):
                break
            # Each level of precision about halves the error.
            level = min(level + (2 if excess > 2.5 else 1), finest)
            longer = selection.moved(singular.points, level)
            finer = (
                coevolve(longer, reach=_REACH)
                if uphill
                else solve(longer, reach=_REACH, uphill=False)
            )
            if finer is None:
                return None
            if finer.selection.series.rare and len(finer.points) == len(singular.points):
                change = np.abs(finer.points - singular.points) + MUTANT_STEP * selection.room
                finer = replace(finer, least_error=change * ~finer.selection.pinned)
            singular = finer
        return singular


def _scale(selection: Selection) -> np.ndarray:
    """The traits' scales, which for the built-in fractions and efforts are taken as 1."""
    ecology, free = selection.space.ecology, selection.space.free
    fractions = (ecology.genes.low[free] >= 0) & (ecology.genes.high[free] <= 1)
    return np.where(fractions & ecology.rules.built_in, selection.space.width, selection.scale)
