"""How far each replicate that died out had evolved."""

from dataclasses import dataclass

import numpy as np

from evosim.results.result import Result


@dataclass(frozen=True)
class Extinction:
    """One replicate's end, with the means of its free traits at its first and last censuses."""

    replicate: int
    # The first census that found nobody, and the last recorded one that found somebody.
    year: int
    last_recorded_year: int
    first_traits: dict[str, float]
    last_traits: dict[str, float]


def extinctions(result: Result, died: np.ndarray) -> list[Extinction]:
    """The replicates' ends, in their order. `died` has each one's year of extinction, or NaN."""
    names = result["trait"].tolist()
    free = {name: names.index(name) for name in result.scenario.free_traits}
    found = []
    for replicate in np.flatnonzero(np.isfinite(died)).tolist():
        last = np.flatnonzero(result["population_size"][replicate]).max(initial=0)
        first_traits, last_traits = (
            {name: float(means[column]) for name, column in free.items()}
            for means in result["trait_mean"][replicate, [0, last]]
        )
        years = int(died[replicate]), int(result["year"][last])
        found.append(Extinction(replicate, *years, first_traits, last_traits))
    return found
