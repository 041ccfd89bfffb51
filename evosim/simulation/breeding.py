"""What a rare mutant needs to know of a simulated population, in each season of some years."""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import STAGE
from evosim.compiled.competition import most_nodes, stand_ins
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.rules import AXES, Rules
from evosim.simulation.crowding import Crowding

# The census, the expected young, the sum of the fathers' scores, and how many `rivals` there are.
_TOTALS = np.dtype([("census", "f8"), ("young", "f8"), ("sires", "f8"), ("rivals", "i8")])


class Breeding(NamedTuple):
    """Each is indexed by recorded year and season."""

    totals: np.ndarray
    active: np.ndarray  # and by stage
    crowding: np.ndarray  # and by sum
    # Under competition, points that stand for the active.
    rivals: np.ndarray | None

    @classmethod
    def empty(cls, rules: Rules, years: int) -> "Breeding":
        steps, point = (years, rules.season_count), AXES + rules.sum_count
        return cls(
            np.zeros(steps, _TOTALS),
            np.zeros((*steps, rules.stage_count)),
            np.zeros((*steps, rules.sum_count)),
            np.zeros((*steps, most_nodes(rules), point)) if rules.competition else None,
        )


@jitable
def note_breeding(
    breeding: Breeding,
    state: Any,
    active: np.ndarray,
    sizes: np.ndarray,
    crowding: Crowding,
    young: float,
    sires: float,
) -> None:
    """Note the present season. Without `sizes`, each of the `active` is one individual."""
    totals: Any = breeding.totals[state.record, state.season]
    by_stage = breeding.active[state.record, state.season]
    totals.census, totals.young, totals.sires = state.size, young, sires
    clear(by_stage)
    for i in range(len(active)):
        by_stage[active[i] >> STAGE] += sizes[i] if len(sizes) else 1
    copy(crowding.sums[0], breeding.crowding[state.record, state.season])
    totals.rivals = _note_rivals(crowding.rivalry, breeding.rivals, state, len(active))


@inlined
def _note_rivals(rivalry: Any, rivals: Any, state: Any, count: int) -> int:
    if rivalry is None:
        return 0
    points = stand_ins(rivalry, count)
    copy(points, rivals[state.record, state.season])
    return len(points)
