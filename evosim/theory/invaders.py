"""Test residents at a singular point: can any mutant invade them?"""

from dataclasses import dataclass

import numpy as np

from evosim.theory.peaks import DISTINCT, fitness_peaks, polished
from evosim.theory.selection import NIL, SIGNIFICANT, Selection
from evosim.theory.series import ROUGH, SKETCH
from evosim.theory.singular import Cornered, Singularity

# Distances are shares of the residents' unit.
SAME_STRATEGY = 0.02
_NEAR_STEPS = np.array([0.006, 0.012, 0.025, 0.05])
_LEAST_APART = 0.003


@dataclass(frozen=True)
class Candidate:
    """A candidate end of evolution: residents at a singular point, and their fittest mutant."""

    singular: Singularity
    mutant: np.ndarray
    # The mutant's invasion fitness, and its standard error.
    rate: float
    error: float
    locally_uninvadable: bool
    uninvadable: bool
    # Other peaks, whose mutants cannot be told from the residents in fitness.
    ties: np.ndarray

    @property
    def selection(self) -> Selection:
        return self.singular.selection

    @property
    def mutant_is_unlimited(self) -> bool:
        mutant = self.selection.space.traits(self.mutant[None])[0]
        return self.selection.residents.leave_unlimited(mutant)

    @property
    def leaves_a_vacancy(self) -> bool:
        """Whether a continuous cue keeps all residents dormant in years that the mutant takes.

        A more extreme cue does the same to that mutant, so the invasions have no end.
        """
        ecology = self.selection.space.ecology
        cues = [cue for response in ecology.rules.responses for _, cue, *_ in response.slopes]
        if self.uninvadable or all(len(ecology.environment.listed_values(cue)) for cue in cues):
            return False
        return self.mutant_is_unlimited


def tested(singular: Singularity, rivals: np.ndarray) -> Candidate:
    """Seek the fittest mutant on short series of years, and judge it on the residents' own.

    The other attractors, `rivals`, are always tried, since a search can miss a narrow peak.
    """
    selection, residents = singular.selection, singular.points
    sketch, rough = (selection.moved(residents, level) for level in (SKETCH, ROUGH))
    sketch.scale = rough.scale = selection.scale
    far_rivals = rivals[selection.distances(rivals) > SAME_STRATEGY]
    peaks = np.vstack([polished(rough, fitness_peaks(sketch)), far_rivals])
    mutants = [peaks, _best_neighbour(sketch)]
    directions = [selection.disruptive_direction(member) for member in range(len(residents))]
    for resident, direction in zip(residents, directions, strict=True):
        if direction is not None:
            mutants.append(resident + np.outer([*_NEAR_STEPS, *-_NEAR_STEPS], direction))
    if not singular.stationary:
        uphill = selection.gradient * ~singular.stopped * selection.unit
        uphill *= selection.unit / np.abs(uphill).max()
        mutants += [residents + step * uphill for step in _NEAR_STEPS]

    points = selection.space.inside(np.vstack(mutants))
    rates, errors = selection.invasion_rates(points)
    apart, doubt = selection.distances(points), SIGNIFICANT * errors + NIL + singular.slack
    invades = (rates > doubt) & (apart > _LEAST_APART)
    local = all(direction is None for direction in directions)
    if isinstance(singular, Cornered):
        # A kink has no curvature, so the mutants nearby decide.
        local = not (invades & (apart <= 1.01 * _NEAR_STEPS[1])).any()
    # In a coalition, the error in each type's place blurs its curvature, so mutants decide.
    uninvadable = not invades.any() and (local or len(residents) > 1)
    eligible = invades if invades.any() else apart >= (DISTINCT if uninvadable else _LEAST_APART)
    best = np.where(eligible, rates, -np.inf).argmax()
    tied = ((np.abs(rates) <= doubt) & (apart > 2 * DISTINCT))[: len(peaks)]
    return Candidate(
        singular,
        points[best],
        float(rates[best]),
        float(errors[best]),
        locally_uninvadable=local,
        uninvadable=uninvadable,
        ties=_beyond_a_valley(rough, peaks[tied]),
    )


def _best_neighbour(selection: Selection) -> np.ndarray:
    """The fittest of the mutants that differ just distinctly from a resident in one trait."""
    axes = np.eye(selection.space.dimensions)
    steps = 1.001 * DISTINCT * np.vstack([axes, -axes])[:, None] * selection.unit
    points = selection.space.inside((selection.points + steps).reshape(-1, len(axes)))
    rates = selection.invasion_rates(points)[0]
    return points[[np.where(selection.distances(points) >= DISTINCT, rates, -np.inf).argmax()]]


def _beyond_a_valley(selection: Selection, peaks: np.ndarray) -> np.ndarray:
    """The peaks with lower fitness on the way to them from the nearest resident."""
    if not len(peaks):
        return peaks
    gaps = (np.abs(peaks[:, None] - selection.points) / selection.unit).max(axis=2)
    halfway = (peaks + selection.points[gaps.argmin(axis=1)]) / 2
    rates, errors = selection.invasion_rates(halfway)
    return peaks[rates < -SIGNIFICANT * errors - NIL]
