"""How the twin's young and pollen travel between patches, one at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evosim.environment.routes import Routes


def landing(routes: Routes, home: int, leaving: float, rng: np.random.Generator) -> int | None:
    """The patch of a newborn with this chance of `leaving`, or None if it dies on the way."""
    if not rng.random() < leaving:
        return home
    if rng.random() < routes.cost:
        return None
    return int(rng.choice(routes.patch_count, p=routes.row(home)))


class Pollen:
    """One species' fathers in one season: by patch, the active and their chances of paternity."""

    def __init__(
        self, routes: Routes, active: Sequence[Sequence[Any]], paternity: Sequence[np.ndarray]
    ) -> None:
        self._active, self._paternity = active, paternity
        shed = [scores.sum() * routes.row(patch) for patch, scores in enumerate(paternity)]
        # By the patch that it reaches, and the patch that it comes from.
        self._arriving = np.array(shed).T

    def reaches(self, patch: int) -> bool:
        return bool(self._arriving[patch].any())

    def father(self, patch: int, rng: np.random.Generator) -> Any:
        """Draw the father of a grain that has travelled to this patch."""
        source = _drawn(self._arriving[patch], rng)
        return self._active[source][_drawn(self._paternity[source], rng)]


def _drawn(scores: np.ndarray, rng: np.random.Generator) -> int:
    return int(rng.choice(len(scores), p=scores / scores.sum()))
