"""Predict where evolution ends, at strategies that no mutant invades: an ESS or a coalition."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from evosim.theory.attractors import other_starts
from evosim.theory.conclusions import Findings, conclude, without_free_traits
from evosim.theory.ecology import Ecology
from evosim.theory.invaders import SAME_STRATEGY, Candidate, tested
from evosim.theory.norms import with_ties
from evosim.theory.peaks import fitness_peaks
from evosim.theory.precision import Precision
from evosim.theory.prediction import Prediction
from evosim.theory.residents import Start
from evosim.theory.scan import singular_points
from evosim.theory.selection import SIGNIFICANT, Selection
from evosim.theory.series import SKETCH, USUAL
from evosim.theory.singular import (
    LEAST_SHARE,
    Singularity,
    coevolve,
    on_any_bound_within_error,
    same_types,
    solve,
)
from evosim.theory.space import Space

_MOST_TYPES, _MOST_SPECIALISTS = 6, 12
_SPARE_INVASIONS = 2
# In log growth a year.
_LARGE_GAIN = 0.05
_COALITION_LEEWAY = 10
_COALITION_REACH, _FOUNDERS_REACH = 0.04, 0.05
# Besides the founders and the singular points, these places are tried for a second density.
_PROBED_SHARES = np.array([0.15, 0.5, 0.85])
_MOST_PROBED_POINTS = 4


def predict(
    ecology: Ecology,
    precision: Precision,
    *,
    among_founders: bool = False,
    most_types: int | None = None,
) -> Prediction:
    """Find the singular points, and follow invasions from each attractor to where they end.

    With `among_founders`, traits that cannot mutate take only the values that founders give them.
    """
    ecology = ecology.for_search()
    space = Space(ecology, among_founders=among_founders)
    if not space.dimensions:
        return replace(without_free_traits(space), year=ecology.year)
    # Each patch may have a specialist.
    most_types = most_types or min(_MOST_TYPES + ecology.patch_count - 1, _MOST_SPECIALISTS)
    searches = [_Search(space, ecology.founders, precision, most_types)]
    found = [state.singular.points[0] for state in searches[0].attractors][:_MOST_PROBED_POINTS]
    probed = np.vstack([space.founders[0], *found, space.at(_PROBED_SHARES[:, None])])
    starts = other_starts(ecology, space.traits(probed))
    searches += [_Search(space, start, precision, most_types) for start in starts]

    routes = [pair for one in searches for pair in zip(one.attractors, one.ends, strict=True)]
    # An invader can lead to an ESS that lies beyond the scan.
    alone = [(end, True) for _, end in routes if end and len(end.singular.points) == 1]
    findings = Findings(
        space,
        starts=[ecology.founders, *starts],
        points=_distinct([point for one in searches for point in one.points] + alone),
        routes=routes,
        founders_route=_founders_route(space, routes, searches[0].attractors),
    )
    return with_ties(replace(conclude(findings, precision), year=ecology.year), ecology)


class _Search:
    """The search among residents that begin at one density."""

    def __init__(self, space: Space, start: Start, precision: Precision, most_types: int) -> None:
        self._precision, self._most_types = precision, most_types
        roots = singular_points(space, start, precision)
        if not all(_is_lifeless(at) for at, attracts in roots if attracts):
            roots = [(at, attracts) for at, attracts in roots if not _is_lifeless(at)]
        stable = [at.points for at, attracts in roots if attracts]
        self._rivals = np.reshape(stable, (-1, space.dimensions))
        states = _distinct((tested(at, self._rivals), attracts) for at, attracts in roots)
        # Each singular point, and whether it is convergence stable.
        self.points = [
            (self._refined(state) or state if attracts else state, attracts)
            for state, attracts in states
        ]
        self.attractors = [state for state, attracts in self.points if attracts]
        # Where invasions lead from each attractor, or None if they do not settle.
        self.ends = [self._follow_invasions(state) for state in self.attractors]

    def _refined(self, state: Candidate) -> Candidate | None:
        """Locate an uninvadable candidate to the full precision, and test it again there."""
        if not state.uninvadable:
            return state
        singular = self._precision.refine(state.singular)
        if singular is None:
            return None
        singular = on_any_bound_within_error(singular)
        return state if singular is state.singular else tested(singular, self._rivals)

    def _follow_invasions(self, state: Candidate) -> Candidate | None:
        """Add the best invader and let the types coevolve, again and again, until none invades."""
        visited = [state]
        while not state.uninvadable:
            points = np.vstack([state.singular.points, state.mutant])
            if winner := self._ess_among(points[-1:]) or self._ess_beyond_kinks(state):
                return winner
            if (
                len(points) > self._most_types
                or len(visited) > self._most_types + _SPARE_INVASIONS
                or state.leaves_a_vacancy
            ):
                return None
            if state.selection.space.ecology.patch_count > 1:
                points = self._with_specialists(state.selection, points)
            singular = self._coevolve(
                state.selection.moved(points, max(state.selection.level, USUAL))
            )
            unchanged = singular and len(points) > 2 and same_types(singular, state.singular)
            if unchanged and state.selection.residents.fate() == "persists":
                return state  # The invader stays too rare to count as a type.
            if singular is None or any(same_types(singular, past.singular) for past in visited):
                return None
            same = (one for one in self.attractors if same_types(singular, one.singular))
            after = next(same, None) or self._ess_among(singular.points)
            if not (after := after or self._refined(tested(singular, self._rivals))):
                return None
            visited.append(state := after)
        return state

    def _with_specialists(self, selection: Selection, points: np.ndarray) -> np.ndarray:
        """Let in mutants that gain much, as small steps would take long to reach each patch."""
        for _ in range(2 * self._most_types):
            selection = selection.moved(points, SKETCH)
            points = points[selection.residents.greatest_shares > LEAST_SHARE]
            if len(points) == self._most_types or not len(peaks := fitness_peaks(selection)):
                break
            rates, errors = selection.invasion_rates(peaks)
            if not (gains := rates - SIGNIFICANT * errors).max() > _LARGE_GAIN:
                break
            points = np.vstack([points, peaks[gains.argmax()]])
        return points

    def _coevolve(self, selection: Selection) -> Singularity | None:
        """Evolve types together, on enough years to tell where they are."""
        singular = coevolve(selection, reach=_COALITION_REACH)
        return singular and Precision(leeway=_COALITION_LEEWAY).refine(singular)

    def _ess_beyond_kinks(self, state: Candidate) -> Candidate | None:
        """The one known ESS, if it invades. A clipped norm has many small peaks on the way."""
        esss = [one for one in self.attractors if one.uninvadable]
        if len(esss) != 1 or not state.selection.space.kinked_norms:
            return None
        (rate,), (error,) = state.selection.invasion_rates(esss[0].singular.points)
        return esss[0] if rate > SIGNIFICANT * error else None

    def _ess_among(self, points: np.ndarray) -> Candidate | None:
        """A known ESS among `points`. Nothing can invade it, so it protects no polymorphism."""
        esss = (one for one in self.attractors if one.uninvadable)
        return next((e for e in esss if e.selection.distances(points).min() < SAME_STRATEGY), None)


def _is_lifeless(singular: Singularity) -> bool:
    """Whether the search stopped only because nothing lives there to be selected."""
    return singular.selection.residents.dwindled and bool(singular.unselected.any())


def _distinct(points: Iterable[tuple[Candidate, bool]]) -> list[tuple[Candidate, bool]]:
    """Drop duplicate points. On a jagged gradient only one may be an ESS, and that is kept."""
    kept: list[tuple[Candidate, bool]] = []
    for state, attracts in sorted(points, key=lambda pair: _rank(pair[0])):
        alike = (other for other, stable in kept if stable == attracts)
        if not any(same_types(state.singular, one.singular, attractors=attracts) for one in alike):
            kept.append((state, attracts))
    return sorted(kept, key=lambda pair: pair[0].singular.points.tolist())


def _rank(state: Candidate) -> tuple[bool, bool]:
    return state.selection.residents.dwindled, not state.uninvadable


def _founders_route(
    space: Space,
    routes: list[tuple[Candidate, Candidate | None]],
    at_their_density: list[Candidate],
) -> tuple[Candidate, Candidate | None] | None:
    """The attractor that the founders reach by small mutations, and the end that it leads to."""
    # With one attractor there is nothing to decide, unless it is a peak that must be left.
    peaks = [at for at, end in routes if at.locally_uninvadable and at is not end]
    if len(routes) < 2 and not peaks:
        return routes[0] if routes else None
    starts = (Selection(space, point[None], SKETCH) for point in space.founders)
    found = [_route_from(start, routes, at_their_density) for start in starts]
    return found[0] if all(route is found[0] for route in found) else None


def _route_from(
    selection: Selection,
    routes: list[tuple[Candidate, Candidate | None]],
    at_their_density: list[Candidate],
) -> tuple[Candidate, Candidate | None] | None:
    reached = solve(selection, reach=_FOUNDERS_REACH)
    if reached and selection.space.dimensions == 1:
        # On a jagged gradient a step can pass an attractor, which small mutations would not.
        start, end = selection.points.item(), reached.points.item()
        places = {one.singular.points.item(): one.singular for one in at_their_density}
        passed = [place for place in places if min(start, end) < place < max(start, end)]
        reached = places[min(passed, key=lambda place: abs(place - start))] if passed else reached
    same = (route for route in routes if reached and same_types(reached, route[0].singular))
    return min(same, key=lambda route: _rank(route[0]), default=None)
