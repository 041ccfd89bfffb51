"""The groups of a landscape or a community: one for each species in each patch.

A group has its own parameters, weather, founders, census, ceiling and mating pool. The young move
between the groups of one species, and crowding is shared between the groups of one patch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evosim.common.validation import shown
from evosim.environment.routes import Routes

# The most that the theory takes. The simulation's limits are in the schema.
THEORY_PATCHES, THEORY_SPECIES, THEORY_GROUPS = 100, 12, 300


@dataclass(frozen=True, eq=False)
class Groups:
    """Arrays are indexed by [patch, species]. A group's number is its place in that order."""

    # Names, or numbers from 1. Each is empty if the scenario has no such table, and there is one.
    patches: tuple[str | int, ...]
    species: tuple[str, ...]
    # The number of founders, which may be 0; their traits; and their share in each stage.
    sizes: np.ndarray
    initial: np.ndarray  # patch, species, trait
    stage_shares: np.ndarray  # patch, species, stage
    # Infinite where there is none.
    ceilings: np.ndarray
    # Row i feels column j.
    competition: np.ndarray
    routes: Routes
    # For each species: the least and the greatest chance of leaving that a newborn can ever have.
    dispersal: np.ndarray

    @property
    def patch_count(self) -> int:
        return self.sizes.shape[0]

    @property
    def species_count(self) -> int:
        return self.sizes.shape[1]

    @property
    def count(self) -> int:
        return self.sizes.size

    def name_of(self, patch: int, species: int) -> str:
        """A group as messages name it."""
        names = [f"patch {shown(name)}" for name in self.patches[patch : patch + 1]]
        return ", ".join(names + [f"species {shown(one)}" for one in self.species[species:][:1]])

    @cached_property
    def regions(self) -> np.ndarray:
        """For each patch, the number of its *region*: the patches that the young connect."""
        if self.dispersal.any() and self.routes.cost < 1:
            return self.routes.components()
        return np.arange(self.patch_count)

    @cached_property
    def gene_pools(self) -> np.ndarray:
        """For each group, the number of its *gene pool*: one species in one region."""
        return self.regions[:, None] * self.species_count + np.arange(self.species_count)

    @property
    def beyond_the_theory(self) -> str | None:
        """Why the theory does not take so many groups, if it does not."""
        counts = [
            ("patches", self.patch_count, THEORY_PATCHES),
            ("species", self.species_count, THEORY_SPECIES),
            ("patches times species", self.count, THEORY_GROUPS),
        ]
        for what, count, most in counts:
            if count > most:
                return f"The scenario has {count:,} {what}, and the theory takes at most {most}."
        return None
