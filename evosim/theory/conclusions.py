"""Turn what the search found into a prediction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evosim.theory import caveats
from evosim.theory.attractors import lasting_residents
from evosim.theory.invaders import Candidate
from evosim.theory.precision import Precision
from evosim.theory.prediction import (
    Invader,
    Outcome,
    PredictedType,
    Prediction,
    SearchEffort,
    SingularPoint,
)
from evosim.theory.residents import Start
from evosim.theory.selection import Selection
from evosim.theory.series import ROUGH, USUAL
from evosim.theory.singular import Singularity, same_types
from evosim.theory.space import Space
from evosim.theory.summaries import summaries

_FATE_NOTES = {
    "extinction": "No strategy that selection favours can persist here, at any density.",
    "unbounded": "Density never stops the growth. Set population.ceiling, or change the density.",
}
_NOTHING_SEEN = (
    "Every value tried dies out alike, so this may be wrong if only a narrow window of values can "
    "live. If so, put initial or the bounds near it."
)


@dataclass(frozen=True)
class Findings:
    space: Space
    # The states from which residents were followed. The first is the founders'.
    starts: list[Start]
    # Each singular point of a single type, and whether it is convergence stable.
    points: list[tuple[Candidate, bool]]
    # Each attractor, and the uninvadable end that invasions lead to from it, if they settle.
    routes: list[tuple[Candidate, Candidate | None]]
    founders_route: tuple[Candidate, Candidate | None] | None

    @cached_property
    def fates(self) -> list[tuple[Candidate, str]]:
        return [(end, end.selection.residents.fate()) for _, end in self.routes if end]

    @cached_property
    def ends(self) -> list[Candidate]:
        """The distinct ends of evolution at which a population persists."""
        ends: list[Candidate] = []
        for end, fate in self.fates:
            if fate == "persists" and not any(same_types(end.singular, e.singular) for e in ends):
                ends.append(end)
        return sorted(ends, key=lambda end: sorted(end.singular.points.tolist()))

    @cached_property
    def founders_persist(self) -> bool:
        """Whether the founders last. Unless numbers matter, evolution may yet rescue them."""
        founders = (Selection(self.space, point[None], ROUGH) for point in self.space.founders)
        lasts = (one.residents.fate_of_individuals() != "extinction" for one in founders)
        return len(self.starts) == 1 or any(lasts)


def conclude(findings: Findings, precision: Precision) -> Prediction:
    space, unsettled = findings.space, [at for at, end in findings.routes if end is None]
    lasting = [at for at in unsettled if at.selection.residents.fate() == "persists"]
    if any(fate == "unbounded" for _, fate in findings.fates):
        prediction = _with_fate("unbounded", space)
    elif findings.ends:
        prediction = _with_ends(findings, precision)
        if lasting:
            prediction.notes.append("From another singular point, the search did not settle.")
    elif findings.fates and not lasting:
        prediction = _with_fate("extinction", space)
    else:
        prediction = _without_end(findings, unsettled)
    if prediction.outcome == "extinction" and all(
        at.singular.unselected.any() for at, _ in findings.routes
    ):
        prediction.notes.append(_NOTHING_SEEN)
    listed = [pair for pair in findings.points if _is_singular(pair[0].singular, findings.ends)]
    points = [
        SingularPoint(
            space.named(state.selection.reported[0]),
            convergence_stable=attracts,
            locally_uninvadable=state.locally_uninvadable,
            globally_uninvadable=state.uninvadable,
        )
        for state, attracts in listed
    ]
    prediction.notes.extend(caveats.on_kinks([state for state, _ in listed] + findings.ends))
    return replace(prediction, singular_points=points, search=_effort(findings))


def _is_singular(singular: Singularity, ends: list[Candidate]) -> bool:
    """Whether the gradient is 0 there within its error, or changes its sign at a kink."""
    selection = singular.selection
    if selection.space.discrete.all() or (ends and selection.residents.dwindled):
        return False
    # On a plateau the search stops wherever it started.
    return singular.stationary and not singular.unselected.any()


def _with_ends(findings: Findings, precision: Precision) -> Prediction:
    space, ends = findings.space, findings.ends
    free, notes = space.ecology.free, caveats.on_empty_stages(ends)
    unselected = np.any([end.singular.unselected for end in ends], axis=0)
    if unselected.any():
        names = " or ".join(np.array(free)[unselected])
        note = f"Nothing selects on {names}, so no one value is stable. Hold it fixed."
        return Prediction("unresolved", free, notes=[*notes, note])

    types = [one for number, end in enumerate(ends) for one in _types(end.singular, number)]
    outcome: Outcome = "alternatives" if len(ends) > 1 else "coalition" if types[1:] else "ess"
    first, last = findings.founders_route or (None, None)
    same = (n for n, end in enumerate(ends) if last and same_types(last.singular, end.singular))
    reached = next(same, None if ends[1:] else 0) if findings.founders_persist else None
    notes += caveats.on_ends(ends, precision)
    notes += caveats.on_densities(ends, findings.starts)
    notes += caveats.on_founders(ends, first, reached, persist=findings.founders_persist)
    scales = np.concatenate([end.selection.scale for end in ends]).min(axis=0)
    return Prediction(
        outcome,
        free,
        types,
        best_invader=_best_invader(ends),
        notes=notes,
        scales=space.named_scales(scales),
        founders_reach=reached,
    )


def _types(singular: Singularity, alternative: int) -> list[PredictedType]:
    selection = singular.selection
    space, residents = selection.space, selection.residents
    errors = singular.reported_errors
    shares = residents.shares if len(errors) > 1 else [1.0]
    members = zip(selection.reported, errors, shares, summaries(residents), strict=True)
    return [
        PredictedType(
            space.named(point), space.named_errors(errors), float(share), alternative, summary
        )
        for point, errors, share, summary in sorted(members, key=lambda member: member[0].tolist())
    ]


def _without_end(findings: Findings, attractors: list[Candidate]) -> Prediction:
    space = findings.space
    spread = space.at(np.linspace(0.001, 0.999, 5)[:, None])
    points = [*spread, space.initial, *(state.singular.points[0] for state in attractors)]
    fates = {
        Selection(space, point[None], ROUGH, start).residents.fate()
        for point in points
        for start in findings.starts
    }
    if len(fates) == 1 and (fate := fates.pop()) != "persists":
        return _with_fate(fate, space)
    note = (
        "Every attractor can be invaded, and the search for a coalition did not settle."
        if attractors
        else "No value attracts: selection is nil, or drives a trait on without end."
    )
    invader = _best_invader(attractors) if attractors else None
    notes = caveats.on_vacancies(attractors) or [note, *caveats.on_branching(attractors)]
    return Prediction("unresolved", space.ecology.free, best_invader=invader, notes=notes)


def without_free_traits(space: Space) -> Prediction:
    residents = lasting_residents(space.ecology, space.ecology.held[None], USUAL)
    if (fate := residents.fate_of_individuals()) == "persists":
        traits, errors = space.named(space.initial), space.named_errors(space.initial)
        fixed = PredictedType(traits, errors, 1.0, summary=summaries(residents)[0])
        prediction = Prediction("ess", [], [fixed])
    else:
        prediction = _with_fate(fate, space)
    prediction.notes.append(
        "No trait is free, so each stays at its initial value. "
        "Give a trait a mutation_rate and a mutation_sd to solve for it."
    )
    return prediction


def _with_fate(fate: Outcome, space: Space) -> Prediction:
    return Prediction(fate, space.ecology.free, notes=[_FATE_NOTES[fate]])


def _best_invader(states: list[Candidate]) -> Invader:
    best = max(states, key=lambda state: state.rate)
    rate, error = (np.inf, 0.0) if best.mutant_is_unlimited else (best.rate, best.error)
    return Invader(best.selection.space.named(best.mutant), rate, error)


def _effort(findings: Findings) -> SearchEffort:
    space = findings.space
    return SearchEffort(
        residents=space.tried["residents"],
        mutants=space.tried["mutants"],
        optimiser="grid" if space.dimensions == 1 else "differential evolution",
        ranges=space.named_ranges(),
    )
