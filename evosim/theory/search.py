"""Predict where evolution ends, at strategies that no mutant invades: an ESS or a coalition."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from evosim.environment.streams import stream
from evosim.theory.ecology import Ecology
from evosim.theory.prediction import Invader, Outcome, PredictedType, Prediction, SingularPoint
from evosim.theory.selection import MARGIN, NIL, SIGNIFICANT, Selection, Space, distances
from evosim.theory.series import ROUGH, SKETCH, USUAL
from evosim.theory.singular import Singularity, refine, same_types, singular_points, solve
from evosim.theory.summaries import summaries

_GRID_SIDES = {1: 101, 2: 31, 3: 11}
_RANDOM_POINTS = 1500
_CLIMBS, _CLIMB_STEPS = 6, 14
# A mutant nearer than this to a resident is nearly neutral, and no evidence of anything.
_DISTINCT = 0.05
_SAME_STRATEGY = 0.02
_BRANCH_STEPS = np.array([0.006, 0.012, 0.025, 0.05])

_MOST_TYPES = 6
_MOST_INVASIONS = 8
_COALITION_REACH = 0.04
_LEAST_SHARE = 1e-3
# Each type of a coalition has a share of the census, and so of the evidence on where it lies.
_COALITION_ERROR_FACTOR = 3

_FATE_NOTES = {
    "extinction": "No strategy that selection favours can persist here, even when rare.",
    "unbounded": "Density never stops the growth. Set population.ceiling, or change the density.",
}
_TOO_FEW = "The mean population is less than one individual, so a real one would die out."


@dataclass(frozen=True)
class _Candidate:
    """A candidate end of evolution: residents at a singular point, and their fittest mutant."""

    singular: Singularity
    mutant: np.ndarray
    # The mutant's invasion fitness, and its standard error.
    rate: float
    error: float
    locally_uninvadable: bool
    uninvadable: bool


def predict(ecology: Ecology, standard_error: float) -> Prediction:
    """Find the singular points, and follow invasions from each attractor to where they end."""
    space = Space(ecology)
    if not space.dimensions:
        return replace(_without_free_traits(space), year=ecology.year)
    roots = singular_points(space, standard_error)
    rivals = np.reshape([at.points for at, stable in roots if stable], (-1, space.dimensions))
    tested = _distinct((_tested(at, rivals), stable) for at, stable in roots)
    points = [
        (_refined(state, rivals, standard_error) or state if attracts else state, attracts)
        for state, attracts in tested
    ]
    attractors = [state for state, attracts in points if attracts]
    followed = [_follow_invasions(at, attractors, rivals, standard_error) for at in attractors]
    ends: list[_Candidate] = []
    for end in followed:
        if end and not any(same_types(end.singular, other.singular) for other in ends):
            ends.append(end)

    prediction = _conclude(space, ends) if ends else _without_end(space, attractors)
    if ends and None in followed:
        prediction.notes.append("From another singular point, the search did not settle.")
    # An invader can lead to an ESS that lies beyond the scan.
    alone = [(end, True) for end in ends if len(end.singular.points) == 1]
    classified = [
        SingularPoint(
            space.named(state.singular.points[0]),
            convergence_stable=attracts,
            locally_uninvadable=state.locally_uninvadable,
            globally_uninvadable=state.uninvadable,
        )
        for state, attracts in _distinct(points + alone)
        # On a plateau the search stops wherever it started.
        if not state.singular.unselected.any()
    ]
    return replace(prediction, singular_points=classified, year=ecology.year)


def _tested(singular: Singularity, rivals: np.ndarray) -> _Candidate:
    """Seek the fittest mutant on short series of years, and judge it on the residents' own.

    The other attractors, `rivals`, are always tried, since a search can miss a narrow peak.
    """
    selection = singular.selection
    space, residents = selection.space, selection.points
    rough = selection.moved(residents, ROUGH)
    grid = space.inside(_grid(residents))
    rates = selection.moved(residents, SKETCH).invasion_rates(grid)[0]
    distinct = distances(grid, residents) >= _DISTINCT
    mutants = [
        _climb(rough, _separated_best(grid, rates)),
        grid[distinct][[rates[distinct].argmax()]],
        rivals[distances(rivals, residents) > _SAME_STRATEGY],
    ]
    directions = [selection.disruptive_direction(member) for member in range(len(residents))]
    for resident, direction in zip(residents, directions, strict=True):
        if direction is not None:
            mutants.append(resident + np.outer([*_BRANCH_STEPS, *-_BRANCH_STEPS], direction))

    points = space.inside(np.vstack(mutants))
    rates, errors = selection.invasion_rates(points)
    apart = distances(points, residents)
    invades = (rates > SIGNIFICANT * errors + NIL) & (apart > _BRANCH_STEPS[0] / 2)
    best = np.where(invades if invades.any() else apart >= _DISTINCT, rates, -np.inf).argmax()
    rate, error = float(rates[best]), float(errors[best])
    local = all(direction is None for direction in directions)
    return _Candidate(singular, points[best], rate, error, local, local and not invades.any())


def _grid(residents: np.ndarray) -> np.ndarray:
    """The searched range, and lines through each resident that reach well beyond it."""
    dimensions = residents.shape[1]
    if dimensions in _GRID_SIDES:
        box = np.array(list(product(np.linspace(0, 1, _GRID_SIDES[dimensions]), repeat=dimensions)))
    else:
        box = stream(0, "invaders").random((_RANDOM_POINTS, dimensions))
    offsets = np.geomspace(1.001 * _DISTINCT, 8, 16)
    steps = np.concatenate([offsets, -offsets])[:, None, None] * np.eye(dimensions)
    return np.vstack([box, (residents[:, None, None] + steps).reshape(-1, dimensions)])


def _separated_best(points: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The best points, no two of them close together."""
    chosen: list[np.ndarray] = []
    remaining = points[np.argsort(-rates, kind="stable")]
    while len(remaining) and len(chosen) < _CLIMBS:
        chosen.append(remaining[0])
        remaining = remaining[distances(remaining, remaining[:1]) > 2 * _DISTINCT]
    return np.array(chosen)


def _climb(selection: Selection, points: np.ndarray) -> np.ndarray:
    """Maximise invasion fitness by a compass search, from all the points at once."""
    count, dimensions = points.shape
    compass = np.vstack([np.zeros(dimensions), np.eye(dimensions), -np.eye(dimensions)])
    points, steps = points.copy(), np.full(count, _DISTINCT)
    for _ in range(_CLIMB_STEPS):
        # Beside a resident there is only that resident's own peak, which its curvature judges.
        going = np.flatnonzero(distances(points, selection.points) > _DISTINCT / 2)
        if not len(going):
            break
        trials = selection.space.inside(points[going, None] + steps[going, None, None] * compass)
        rates = selection.invasion_rates(trials.reshape(-1, dimensions))[0]
        best = rates.reshape(len(going), -1).argmax(1)
        points[going] = trials[np.arange(len(going)), best]
        steps[going[best == 0]] /= 2
    return points


def _refined(state: _Candidate, rivals: np.ndarray, standard_error: float) -> _Candidate | None:
    """Locate an uninvadable candidate to the full precision, and test it again there."""
    if not state.uninvadable:
        return state
    factor = _COALITION_ERROR_FACTOR if len(state.singular.points) > 1 else 1
    singular = refine(state.singular, factor * standard_error)
    if singular is None:
        return None
    return state if singular is state.singular else _tested(singular, rivals)


def _distinct(points: Iterable[tuple[_Candidate, bool]]) -> list[tuple[_Candidate, bool]]:
    """Drop duplicate points. On a jagged gradient only one may be an ESS, and that is kept."""
    kept: list[tuple[_Candidate, bool]] = []
    for state, attracts in sorted(points, key=lambda pair: not pair[0].uninvadable):
        alike = (other for other, stable in kept if stable == attracts)
        if not any(same_types(state.singular, one.singular, attractors=attracts) for one in alike):
            kept.append((state, attracts))
    return sorted(kept, key=lambda pair: pair[0].singular.points.tolist())


def _follow_invasions(
    state: _Candidate, known: list[_Candidate], rivals: np.ndarray, standard_error: float
) -> _Candidate | None:
    """Add the best invader and let the types coevolve, again and again, until none invades."""
    visited = [state]
    while not state.uninvadable:
        selection = state.singular.selection
        points = np.vstack([selection.points, state.mutant])
        if winner := _ess_among(points[-1:], known):
            return winner
        if len(points) > _MOST_TYPES or len(visited) > _MOST_INVASIONS:
            return None
        singular = _coevolve(selection.moved(points, USUAL))
        if singular is None or any(same_types(singular, past.singular) for past in visited):
            return None
        same = next((other for other in known if same_types(singular, other.singular)), None)
        after = same or _ess_among(singular.points, known)
        if not (after := after or _refined(_tested(singular, rivals), rivals, standard_error)):
            return None
        visited.append(state := after)
    return state


def _ess_among(points: np.ndarray, known: list[_Candidate]) -> _Candidate | None:
    """A known ESS among `points`. Nothing can invade it, so it protects no polymorphism."""
    near = (ess for ess in known if distances(ess.singular.points, points)[0] < _SAME_STRATEGY)
    return next((ess for ess in near if ess.uninvadable), None)


def _coevolve(selection: Selection) -> Singularity | None:
    """Evolve types together. An excluded one may yet return, so it is dropped only at the end."""
    while singular := solve(selection, reach=_COALITION_REACH):
        present = singular.selection.residents.shares > _LEAST_SHARE
        if present.all():
            break
        selection = selection.moved(singular.points[present])
    return singular


def _conclude(space: Space, ends: list[_Candidate]) -> Prediction:
    """The prediction from the uninvadable ends of evolution, less those that cannot persist."""
    free = space.ecology.free
    fates = [end.singular.selection.residents.fate() for end in ends]
    ends = [end for end, fate in zip(ends, fates, strict=True) if fate == "persists"]
    if "unbounded" in fates or not ends:
        return _with_fate("unbounded" if "unbounded" in fates else "extinction", free)
    unselected = np.any([end.singular.unselected for end in ends], axis=0)
    if unselected.any():
        names = " or ".join(np.array(free)[unselected])
        note = f"Nothing selects on {names}, so no one value is stable. Hold it fixed."
        return Prediction("unresolved", free, notes=[note])

    types = [one for number, end in enumerate(ends) for one in _types(end.singular, number)]
    outcome: Outcome = "alternatives" if len(ends) > 1 else "coalition" if types[1:] else "ess"
    notes = [caveat for end in ends if (caveat := _note_on_bound(end.singular))]
    if any(end.singular.selection.residents.fate_of_individuals() != "persists" for end in ends):
        notes.append(_TOO_FEW)
    return Prediction(outcome, free, types, best_invader=_best_invader(space, ends), notes=notes)


def _note_on_bound(singular: Singularity) -> str | None:
    """A caveat if the answer is reported as a bound at which the population would die out."""
    selection = singular.selection
    if not selection.at_bound.any():
        return None
    rows = np.array([list(selection.space.named(point).values()) for point in singular.points])
    if selection.space.ecology.residents(rows, ROUGH).fate() != "extinction":
        return None
    return (
        f"The answer lies within {MARGIN:.1%} of the range from a bound, and is given as that, "
        "though the bound itself dies out. Narrow the trait's bounds to find it exactly."
    )


def _types(singular: Singularity, alternative: int) -> list[PredictedType]:
    space, residents = singular.selection.space, singular.selection.residents
    members = zip(
        singular.points, singular.errors, residents.shares, summaries(residents), strict=True
    )
    return [
        PredictedType(
            space.named(point), space.named_errors(errors), float(share), alternative, summary
        )
        for point, errors, share, summary in sorted(members, key=lambda member: member[0].tolist())
    ]


def _without_end(space: Space, attractors: list[_Candidate]) -> Prediction:
    free = space.ecology.free
    starts = space.inside(np.linspace(0, 1, 5)[:, None].repeat(space.dimensions, axis=1))
    points = [*starts, space.initial, *(state.singular.points[0] for state in attractors)]
    fates = {Selection(space, point[None], ROUGH).residents.fate() for point in points}
    if len(fates) == 1 and (fate := fates.pop()) != "persists":
        return _with_fate(fate, free)
    note = (
        "Every attractor can be invaded, and the search for a coalition did not settle."
        if attractors
        else "No value attracts: selection is nil, or drives a trait on without end."
    )
    invader = _best_invader(space, attractors) if attractors else None
    return Prediction("unresolved", free, best_invader=invader, notes=[note])


def _without_free_traits(space: Space) -> Prediction:
    residents = space.ecology.residents(space.ecology.held[None], USUAL)
    if (fate := residents.fate_of_individuals()) == "persists":
        traits, errors = space.named(space.initial), space.named_errors(space.initial)
        fixed = PredictedType(traits, errors, 1.0, summary=summaries(residents)[0])
        prediction = Prediction("ess", [], [fixed])
    else:
        prediction = _with_fate(fate, [])
    prediction.notes.append(
        "No trait is free, so each stays at its initial value. "
        "Give a trait a mutation_rate and a mutation_sd to solve for it."
    )
    return prediction


def _with_fate(fate: Outcome, free: list[str]) -> Prediction:
    return Prediction(fate, free, notes=[_FATE_NOTES[fate]])


def _best_invader(space: Space, states: list[_Candidate]) -> Invader:
    best = max(states, key=lambda state: state.rate)
    return Invader(space.by_name(space.traits(best.mutant[None])[0]), best.rate, best.error)
