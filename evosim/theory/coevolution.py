"""Where the species of one region evolve to, and which of them persist.

Each species answers to the traits of the others, whose numbers follow. They first follow selection
in small steps. Then each in turn is given the whole search for its ESS, which may branch, leap or
find that it cannot persist. That is repeated until no answer changes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evosim.theory.group_ecology import GroupEcology
from evosim.theory.peaks import fitness_peaks, polished
from evosim.theory.prediction import PredictedType, Prediction, trait_rows
from evosim.theory.rarity import growth_when_rare
from evosim.theory.selection import SIGNIFICANT, Selection
from evosim.theory.series import ROUGH, SKETCH, USUAL
from evosim.theory.singular import coevolve, solve
from evosim.theory.space import Space

_MOST_SEARCHES, _MOST_ROUNDS = 6, 40
_REACH = 0.05
# The longest step of one round, in the traits' scales.
_STRIDE = 0.2
# In the traits' scales: the way that may be left to go, on short series and on long ones.
_CLOSE = {SKETCH: 1e-2, USUAL: 3e-4}
_SAME = 3e-3
# Rounds that shrink by less than this are taken to shrink by this.
_SLOWEST = 0.9
# A head start leaves the other species this share of their founders.
_LATE_COMERS = 1e-6

Search = Callable[[GroupEcology], Prediction]


class Assembly(NamedTuple):
    """One end of coevolution. Each dictionary is by the position of a species that has founders."""

    # Each species' ecology among the others that persist, and what the search found there.
    ecologies: dict[int, GroupEcology]
    predictions: dict[int, Prediction]
    # Its types or, if it does not persist, the traits with which it would grow best when rare.
    rows: dict[int, np.ndarray]
    present: frozenset[int]
    settled: bool
    # Where small mutations first led each species, before any branching or leap.
    approached: dict[int, np.ndarray]

    def is_like(self, other: "Assembly") -> bool:
        return self.present == other.present and all(
            _same(self.rows[one], other.rows[one], self.predictions[one]) for one in self.present
        )


def assemblies(ecologies: dict[int, GroupEcology], search: Search) -> list[Assembly]:
    """The end that the founders reach, and any that another species' head start leads to."""
    founders = {species: one.held[None] for species, one in ecologies.items()}
    found = [first := _Coevolution(ecologies, search, founders, set(ecologies)).run()]
    for species in (
        sorted(ecologies.keys() - first.present) if first.settled and first.present else ()
    ):
        if not (alone := search(ecologies[species])).types:
            continue
        types = _nearest(alone, founders[species])
        established = {species: trait_rows(types)}
        # The winners that it would keep out. One with an Allee effect fails to invade anyway.
        late = [
            one
            for one in first.present
            if _can_found(ecologies[one], first.rows[one])
            and not _can_found(ecologies[one].among(established), first.rows[one])
        ]
        if not late and _can_found(ecologies[species], established[species]):
            continue
        # It may stay if it is established first.
        size = sum(one.summary.mean_population_size or 0 for one in types if one.summary)
        starts = [_LATE_COMERS if one in late else 1.0 for one in range(max(ecologies) + 1)]
        starts[species] = max(size / max(ecologies[species].scenario.founder_count, 1), 1)
        early = {
            number: one.with_options(focus=one.focus._replace(head_starts=tuple(starts)))
            for number, one in ecologies.items()
        }
        other = _Coevolution(early, search, first.rows | established, {species}).run()
        if other.settled and species in other.present and not any(map(other.is_like, found)):
            found.append(other)
    return found


def _can_found(ecology: GroupEcology, rows: np.ndarray) -> bool:
    return growth_when_rare(ecology, rows).growth_rate > 0


class _Coevolution:
    def __init__(
        self,
        ecologies: dict[int, GroupEcology],
        search: Search,
        rows: dict[int, np.ndarray],
        present: set[int],
    ) -> None:
        self._alone, self._search = ecologies, search
        self._rows, self._present = dict(rows), present
        # How much of one round's change the next one repeats, where they end.
        self._feedback = 0.0

    def run(self) -> Assembly:
        ecologies: dict[int, GroupEcology] = {}
        predictions: dict[int, Prediction] = {}
        approached, was_unresolved = dict[int, np.ndarray](), list[int]()
        for _ in range(_MOST_SEARCHES):
            for level in (SKETCH, USUAL):
                self._follow_selection(level)
            approached = approached or dict(self._rows)
            changed = False
            for species in self._alone:
                ecology = self._among_the_others(species)
                if species not in ecologies or not _same_others(ecology, ecologies[species]):
                    ecologies[species], predictions[species] = ecology, self._search(ecology)
                    changed |= self._adopt(ecology, predictions[species])
                else:
                    # The last search still holds, wherever small steps have led since.
                    self._adopt(ecology, predictions[species])
            # One species' want of an answer leaves all without, so more rounds would be wasted.
            unresolved = [n for n, one in predictions.items() if one.outcome == "unresolved"]
            if not changed or (unresolved and unresolved == was_unresolved):
                break
            was_unresolved = unresolved
        for species in self._alone.keys() - self._present:
            self._rows[species] = _best_when_rare(ecologies[species], self._rows[species])
        for species in self._present:
            predictions[species] = self._narrowed(predictions[species], self._rows[species])
        present, settled = frozenset(self._present), not changed and not unresolved
        return Assembly(ecologies, predictions, self._rows, present, settled, approached)

    def _among_the_others(self, species: int) -> GroupEcology:
        return self._alone[species].among({n: self._rows[n] for n in self._present - {species}})

    def _follow_selection(self, level: int) -> None:
        """Move the species towards where selection stops, until none has far left to go."""
        last, weight = None, 1.0
        for _ in range(_MOST_ROUNDS if len(self._present) > 1 else 0):
            moves, together = [], {}
            for species in sorted(self._present):
                together[species], move = self._step(species, level, weight)
                moves.append(move)
                # Far from the end they move at once, so that none overtakes another by its turn.
                if level != SKETCH:
                    self._rows[species] = together[species]
            self._rows |= together
            change = np.concatenate(moves, axis=None)
            if last is not None and last.shape == change.shape and last.any():
                self._feedback = float(change @ last / (last @ last))
                # Species that overshoot one another in turn are held to part of each step.
                weight /= 2 if self._feedback < -0.5 else 1
            left = (
                np.abs(change).max(initial=0) / weight / (1 - min(max(self._feedback, 0), _SLOWEST))
            )
            if left < _CLOSE[level]:
                break
            last = change

    def _step(self, species: int, level: int, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """A species' rows after a step towards its singular point, and that step in its scales."""
        rows = self._rows[species]
        space = Space(self._among_the_others(species).for_search(), among_founders=True)
        if space.discrete.all():
            return rows, np.empty(0)
        selection = _selection(space, rows, level)
        if not (singular := coevolve(selection, reach=_REACH)):
            return rows, np.zeros(selection.points.shape)
        if singular.points.shape != selection.points.shape:
            return _rows(space, singular.points), np.ones(singular.points.shape)
        move = weight * (singular.points - selection.points) / selection.scale
        move *= _STRIDE / max(np.abs(move).max(), _STRIDE)
        return _rows(space, selection.points + move * selection.scale), move

    def _adopt(self, ecology: GroupEcology, prediction: Prediction) -> bool:
        """Take a species' types from its search, and return whether that changed anything."""
        species, before = ecology.species, self._rows[ecology.species]
        if prediction.outcome in ("unresolved", "unbounded"):
            return False
        was_present = species in self._present
        rows = trait_rows(_nearest(prediction, before)) if prediction.types else before
        self._rows[species] = rows
        if prediction.types and _lasts_from_its_founders(ecology, rows):
            self._present.add(species)
            return not was_present or not _same(rows, before, prediction)
        self._present.discard(species)
        return was_present

    def _narrowed(self, prediction: Prediction, rows: np.ndarray) -> Prediction:
        """The prediction with only the types that it took, whose errors the other species feed."""
        if not prediction.types:
            return prediction
        factor = 1 / (1 - min(max(self._feedback, 0), _SLOWEST)) if len(self._present) > 1 else 1
        types = [
            replace(
                one,
                alternative=0,
                standard_error={name: factor * x for name, x in one.standard_error.items()},
            )
            for one in _nearest(prediction, rows)
        ]
        notes = [note for note in prediction.notes if "alternative" not in note]
        if others := len(prediction.alternatives) - 1:
            notes.append(
                f"Among the other species as they are predicted, it has {others} more possible "
                f"end{'s' * (others > 1)}. Founders with other traits may reach another community."
            )
        outcome = "coalition" if types[1:] else "ess"
        return replace(prediction, outcome=outcome, types=types, notes=notes, founders_reach=0)  # type: ignore[arg-type]


def _selection(space: Space, rows: np.ndarray, level: int) -> Selection:
    return Selection(space, space.inside(space.ecology.axes.searched(rows)[:, space.free]), level)


def _rows(space: Space, points: np.ndarray) -> np.ndarray:
    return space.ecology.axes.inherited(space.traits(points))


def _same_others(first: GroupEcology, second: GroupEcology) -> bool:
    return first.others.keys() == second.others.keys() and all(
        np.array_equal(rows, second.others[species]) for species, rows in first.others.items()
    )


def _scales(prediction: Prediction) -> np.ndarray:
    return np.array([prediction.scales.get(name, np.inf) for name in prediction.types[0].traits])


def _nearest(prediction: Prediction, rows: np.ndarray) -> list[PredictedType]:
    """The types of the alternative that lies nearest to these rows."""

    def distance(types: list[PredictedType]) -> float:
        gaps = np.abs(trait_rows(types)[:, None] - rows) / _scales(prediction)
        return float(gaps.max(axis=2).min(axis=0).max())

    return min(prediction.alternatives, key=distance)


def _same(first: np.ndarray, second: np.ndarray, prediction: Prediction) -> bool:
    if len(first) != len(second) or not prediction.types:
        return len(first) == len(second)
    errors = np.max([[*one.standard_error.values()] for one in prediction.types], axis=0)
    allowed = _SAME * _scales(prediction) + SIGNIFICANT * errors
    return bool((np.abs(first[:, None] - second) <= allowed).all(axis=2).any(axis=1).all())


def _lasts_from_its_founders(ecology: GroupEcology, rows: np.ndarray) -> bool:
    if _can_found(ecology, rows):
        return True
    return ecology.residents(rows, ROUGH).fate_of_individuals() == "persists"


def _best_when_rare(ecology: GroupEcology, rows: np.ndarray) -> np.ndarray:
    """The traits with which an excluded species dwindles most slowly."""
    space = Space(ecology.for_search(), among_founders=True)
    if not space.dimensions:
        return rows[:1]
    selection = _selection(space, rows[:1], ROUGH)
    tried = np.vstack([selection.points, polished(selection, fitness_peaks(selection))])
    selection = selection.moved(tried[[selection.invasion_rates(tried)[0].argmax()]])
    if not space.discrete.all() and (singular := solve(selection, reach=_REACH)):
        selection = singular.selection
    return _rows(space, selection.reported)
