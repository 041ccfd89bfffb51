"""The species that an experiment is about, and the others among which it lives."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evosim.common.validation import check_whole, shown
from evosim.scenario.scenario import Scenario
from evosim.theory.communities import focal_ecology, species_position
from evosim.theory.ecology import Ecology
from evosim.theory.focus import Focus


class Focal(NamedTuple):
    """The focal species. Without a community, it is the only one."""

    position: int
    name: str | None
    # Its row of traits, for those that a strategy leaves out.
    held: np.ndarray
    # The rows of traits of each other species that is present, by its position.
    others: Mapping[int, np.ndarray]
    # The year at which the environment is held, if it changes.
    year: int | None
    # None past the theory's limits.
    ecology: Ecology | None
    notes: list[str]

    @classmethod
    def read(
        cls,
        scenario: Scenario,
        species: str | None,
        year: int | None,
        *,
        needs_theory: bool,
        evolved: bool = False,
    ) -> "Focal":
        """The others are at their initial traits or, if `evolved`, at their predicted ones."""
        position, groups = species_position(scenario, species), scenario.parts.groups
        ecology, notes = None, []
        if groups and groups.beyond_the_theory and not needs_theory:
            everywhere = Focus(position, tuple(range(groups.patch_count)))
            others = {
                n: everywhere.founders(scenario, n).traits for n in range(groups.species_count)
            }
            held = others.pop(position)
            year = scenario.settings.years if year is None else check_whole("year", year, least=0)
            year = year if scenario.parts.environment.turning_years else None
            notes.append(f"{groups.beyond_the_theory} So no rate is predicted.")
        else:
            ecology = focal_ecology(scenario, species, year=year, evolved=evolved)
            held, others, year = ecology.held, dict(ecology.others), ecology.year
        names = groups.species if groups else ()
        if names[1:]:
            absent = [shown(one) for n, one in enumerate(names) if n not in {position, *others}]
            notes.append(
                f"This is within the species {shown(names[position])}. The others are held at "
                f"their {'predicted' if evolved else 'initial'} traits"
                + (f", without the excluded: {', '.join(absent)}." if absent else ".")
            )
        rows = {n: np.atleast_2d(own) for n, own in others.items()}
        return cls(position, names[position] if names else None, held, rows, year, ecology, notes)
