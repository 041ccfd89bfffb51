"""Find all the values of the unknowns that make the observed traits the ESS.

A survey of the ranges shows where the misfit dips, and a descent from each dip finds its bottom.
Intervals are those of the profile likelihood, for normal errors in the observations.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy

from evosim.common.digits import brief
from evosim.theory.inference import MapTasks
from evosim.theory.inference.fit_result import Fit, FittedNumber, TriedNumbers
from evosim.theory.inference.least_squares import (
    Z_95,
    Dip,
    End,
    Intervals,
    descend,
    interval_end,
    outermost,
    twin_dips,
)
from evosim.theory.inference.misfit import Misfit, Trial
from evosim.theory.inference.other_errors import OtherErrors
from evosim.theory.inference.survey import dips, finer_places, spaced_out, survey_places
from evosim.theory.questions import ROUGH_FACTOR, answer

_MOST_WIDENINGS, _MOST_REFINEMENTS, _MOST_ROUNDS = 3, 16, 4
# How many descents there may be, and how far apart they start: to solutions, and onto a curve.
_TO_SOLUTIONS, _ONTO_A_CURVE = (10, 0.12), (40, 0.04)
# Equal fits this share of a range apart are on a curve, and not one solution.
_APART = 0.05
# An observation is out of reach if a misfit as large as its least has less than this chance.
_LEAST_CHANCE = 0.01
_WITHOUT_ERROR = (
    "An observation without a standard error is taken to be good to a thousandth of the trait's "
    "scale. Give its own with --error."
)


class _Minima(NamedTuple):
    misfit: Misfit
    # The bottom of each descent, the lowest first; and every trial made.
    minima: list[Trial]
    tried: list[Trial]

    @property
    def least(self) -> float:
        return self.misfit.chi_squared(self.minima[0])

    def after_descents(self, starts: Sequence[Dip], map_tasks: MapTasks) -> "_Minima":
        paths = map_tasks(partial(descend, self.misfit), starts) if starts else []
        minima = [*self.minima, *(path[-1] for path in paths if path[-1].has_ess)]
        tried = [*self.tried, *(one for path in paths for one in path)]
        return _Minima(self.misfit, sorted(minima, key=self.misfit.chi_squared), tried)


def find_fit(misfit: Misfit, others: OtherErrors, map_tasks: MapTasks) -> Fit:
    found = _search_widely(misfit, map_tasks)
    if not found.minima:
        counts = Counter(one.outcome for one in found.tried).most_common()
        listed = ", ".join(f"{count} {outcome}" for outcome, count in counts)
        nothing = {one.key: FittedNumber(None, None, None) for one in misfit.unknowns}
        notes = [f"The values tried gave: {listed}.", *_on_patches(misfit)]
        return _fit(found, "out of reach", nothing, notes=notes)
    best = found.minima[0]
    misfit = found.misfit.weighted_at(best, others.covariance(found.misfit, best, map_tasks))
    # The weights have changed, and with them the bottom of any dip that may matter.
    limit = 2 * misfit.chi_squared(best) + (2 * Z_95) ** 2
    starts = spaced_out([Dip(x.place) for x in found.minima if misfit.chi_squared(x) < limit], 1e-6)
    again = _Minima(misfit, [], found.tried).after_descents(starts, map_tasks)
    found = again if again.minima else found
    return (
        _with_intervals(found, others, map_tasks) if _is_in_reach(found) else _out_of_reach(found)
    )


def _search_widely(misfit: Misfit, map_tasks: MapTasks) -> _Minima:
    """Search the ranges, and wider ones while the best fit is at an end that is a guess."""
    found, scenario = _search(misfit, map_tasks), misfit.question.scenario
    for _ in range(_MOST_WIDENINGS if found.minima else 0):
        misfit, best = found.misfit, found.minima[0]
        unknowns = [
            one.widened(scenario, int(place))
            if place in (0, 1) and one.guessed[int(place)]
            else one
            for one, place in zip(misfit.unknowns, best.place, strict=True)
        ]
        elsewhere = (one for one in found.minima if np.abs(one.place - best.place).max() > _APART)
        if unknowns == misfit.unknowns or any(one.predicts_as(best) for one in elsewhere):
            break
        wider = _search(replace(misfit, unknowns=unknowns), map_tasks)
        if not wider.minima or misfit.chi_squared(wider.minima[0]) >= found.least:
            break
        found = wider
        if wider.minima[0].predicts_as(best):
            break
    return found


def _search(misfit: Misfit, map_tasks: MapTasks) -> _Minima:
    question, count = misfit.question, len(misfit.unknowns)
    own = np.array([one.place(question.scenario.numbers[one.key]) for one in misfit.unknowns])
    rough = question._replace(precision=question.precision.relaxed(ROUGH_FACTOR))
    roughly = replace(misfit, question=rough).trial
    tried = map_tasks(roughly, survey_places(own), unit="trials")
    if not any(one.has_ess for one in tried):
        return _Minima(misfit, [], tried)
    for _ in range(_MOST_REFINEMENTS):
        if not (finer := finer_places(tried)):
            break
        tried += map_tasks(roughly, finer)
    nearest = min((one for one in tried if one.has_ess), key=misfit.distance)
    misfit, too_many = misfit.weighted_at(nearest), count > len(misfit.observations.labels)
    most, gap = _ONTO_A_CURVE if too_many else _TO_SOLUTIONS
    starts = spaced_out(dips(misfit, tried), gap if count > 1 else 0)[:most]
    found = _Minima(misfit, [], tried).after_descents(starts, map_tasks)
    best = min(tried, key=misfit.chi_squared)
    if not found.minima or misfit.chi_squared(best) < found.least - 1:
        found = found.after_descents([Dip(best.place)], map_tasks)
    if too_many or not found.minima:
        return found
    return found.after_descents(twin_dips(misfit, found.minima[0]), map_tasks)


def _is_in_reach(found: _Minima) -> bool:
    best = found.minima[0]
    free = np.sum((best.place > 0) & (best.place < 1))
    return bool(
        scipy.special.chdtrc(max(len(best.predicted) - free, 1), found.least) >= _LEAST_CHANCE
    )


def _out_of_reach(found: _Minima) -> Fit:
    misfit, best, notes = found.misfit, found.minima[0], []
    if all(one.predicts_as(best) for one in found.tried if one.has_ess):
        notes.append("The ESS is the same at every value tried, so none is nearer. Vary another.")
    for one, place in zip(misfit.unknowns, best.place, strict=True):
        if place in (0, 1):
            notes.append(
                f"The nearest has {one.key} at the end of its range, {brief(one.value(place))}."
            )
    beyond = (one for one in found.tried if np.abs(one.place - best.place).max() < 0.01)
    if outcomes := sorted({one.outcome for one in beyond if not one.has_ess}):
        notes.append(f"Just beyond the nearest, the outcome is {' or '.join(outcomes)}.")
    notes += [_WITHOUT_ERROR] * (not misfit.observations.errors.all())
    nearest = {key: FittedNumber(x, None, None) for key, x in misfit.numbers(best.place).items()}
    return _fit(found, "out of reach", nearest, nearest=_traits(misfit, best), notes=notes)


def _on_patches(misfit: Misfit) -> list[str]:
    groups, name = misfit.question.scenario.parts.groups, misfit.observations.labels[0]
    if not groups or groups.patch_count == 1 or name.startswith("patches."):
        return []
    return [f"Where patches differ, observe one of them: patches.{groups.patches[0]}.{name}."]


def _with_intervals(found: _Minima, others: OtherErrors, map_tasks: MapTasks) -> Fit:
    misfit, best = found.misfit, found.minima[0]
    fitting = [one for one in found.minima if misfit.chi_squared(one) < found.least + Z_95**2]
    if len(best.place) > len(best.predicted):
        return _on_a_curve(found, fitting, map_tasks)
    ends = _ends(found, [best], map_tasks)
    profiles = _profiles(ends)
    found = found._replace(tried=[*found.tried, *profiles])
    if any(
        np.abs(one.place - best.place).max() > _APART for one in profiles if one.predicts_as(best)
    ):
        return _on_a_curve(found, [*fitting, *profiles], map_tasks)
    solutions = [(best, ends)]
    for other in fitting[1:]:
        if all(_are_separate(misfit, other, *known) for known in solutions):
            solutions.append((other, _ends(found, [other], map_tasks)))
    if others.resamples:
        solutions = [(one, others.intervals(misfit, one, map_tasks)) for one, _ in solutions]
    return _several(found, solutions) if solutions[1:] else _only(found, solutions[0][1])


def _on_a_curve(found: _Minima, fitting: list[Trial], map_tasks: MapTasks) -> Fit:
    misfit, ends = found.misfit, _ends(found, fitting, map_tasks, _MOST_ROUNDS)
    equal = [one for one in (*fitting, *_profiles(ends)) if one.predicts_as(found.minima[0])]
    places = sorted((one.place for one in spaced_out(equal, 2e-3)), key=tuple)
    curve = list(map(misfit.numbers, places))
    advice = "Fix one of the numbers" if ends[1:] else "Vary another number"
    notes = [*_notes(found, ends), f"{advice}, or observe another trait."]
    found = found._replace(tried=[*found.tried, *_profiles(ends)])
    return _fit(found, "not identified", _numbers(misfit, None, ends), curve=curve, notes=notes)


def _several(found: _Minima, solutions: list[tuple[Trial, Intervals]]) -> Fit:
    """Each solution with its own intervals, and the least intervals that hold them all."""
    ends = [
        (min((low for low, _ in own), key=_place), max((high for _, high in own), key=_place))
        for own in zip(*(ends for _, ends in solutions), strict=True)
    ]
    return _fit(
        found,
        "not identified",
        _numbers(found.misfit, None, ends),
        solutions=[_numbers(found.misfit, *one) for one in solutions],
        notes=[*_notes(found, ends), "Narrow a range to choose one, or observe another trait."],
    )


def _only(found: _Minima, ends: Intervals) -> Fit:
    misfit, best, notes = found.misfit, found.minima[0], [*_notes(found, ends)]
    numbers = _numbers(misfit, best, ends)
    # An interval that is the whole range says nothing.
    if any(low.cause == high.cause == "range" for low, high in ends):
        parameters = _numbers(misfit, None, ends)
        return _fit(found, "not identified", parameters, solutions=[numbers], notes=notes)
    fitted = misfit.numbers(best.place)
    whole = answer(misfit.question._replace(numbers=fitted, near=None, most_types=None))
    if guessed := [one.key for one in misfit.unknowns if any(one.guessed)]:
        notes.append(
            f"The range of {', '.join(guessed)} is only a guess, and other values may fit beyond "
            "it. Give KEY=LOW:HIGH for all that is plausible."
        )
    if whole.outcome != best.outcome or whole.outcome == "alternatives":
        notes.append(
            f"At these values the whole search gives the outcome {whole.outcome}, so evolution "
            "need not end at the observed traits. Look at them with `ess`."
        )
    return _fit(found, "fitted", numbers, solutions=[numbers], prediction=whole, notes=notes)


def _profiles(ends: Intervals) -> list[Trial]:
    return [trial for pair in ends for end in pair for trial in end.profile]


def _place(end: End) -> float:
    return end.place


def _ends(found: _Minima, fits: Sequence[Trial], map_tasks: MapTasks, rounds: int = 1) -> Intervals:
    """Each unknown's interval, from the outermost of some trials that fit.

    Where the way to one end passes another, that one is sought anew in the next of the `rounds`.
    """
    havens = np.array([one.place for one in found.tried if one.has_ess])
    ways, fits = list(product(range(len(fits[0].place)), (-1, 1))), [*fits]
    ends: dict[tuple[int, int], End] = {}
    for _ in range(rounds):
        follow = partial(_end, found.misfit, found.least, havens, tuple(fits))
        for way, end in zip(ways, map_tasks(follow, ways), strict=True):
            fits += end.profile
            earlier = ends[way].profile if way in ends else []
            ends[way] = end._replace(profile=[*earlier, *end.profile])
        ways = [
            (axis, side)
            for (axis, side), end in ends.items()
            if side * outermost(fits, axis, side).place[axis] > side * end.place
        ]
        if not ways:
            break
    return [(ends[axis, -1], ends[axis, 1]) for axis in range(len(fits[0].place))]


def _end(
    misfit: Misfit, least: float, havens: np.ndarray, fits: Sequence[Trial], way: tuple[int, int]
) -> End:
    return interval_end(misfit, least, havens, fits, *way)


def _are_separate(misfit: Misfit, other: Trial, known: Trial, ends: Intervals) -> bool:
    """Whether a minimum is outside a known one's intervals, or fits as well beyond a rise."""
    low, high = np.transpose([[end.place for end in pair] for pair in ends])
    # An end at which the ESS is lost is known only roughly.
    if (np.abs(other.place - (low + high) / 2) > 0.52 * (high - low)).any():
        return True
    if misfit.chi_squared(other) > misfit.chi_squared(known) + 0.1 or np.allclose(
        other.place, known.place, atol=1e-3
    ):
        return False
    between = misfit.trial((other.place + known.place) / 2)
    rises = misfit.chi_squared(between) > misfit.chi_squared(other)
    return rises and not between.predicts_as(other) and not between.predicts_as(known)


def _numbers(misfit: Misfit, best: Trial | None, ends: Intervals) -> dict[str, FittedNumber]:
    values = misfit.numbers(best.place) if best else {}
    return {
        one.key: FittedNumber(values.get(one.key), one.value(low.place), one.value(high.place))
        for one, (low, high) in zip(misfit.unknowns, ends, strict=True)
    }


def _notes(found: _Minima, ends: Intervals) -> Iterator[str]:
    misfit, best = found.misfit, found.minima[0]
    if (np.abs(best.predicted - misfit.observations.values) > 10 * best.resolution).any():
        listed = ", ".join(
            f"{name} = {brief(x)}" for name, x in (_traits(misfit, best) or {}).items()
        )
        yield f"No value gives the observation exactly. The best, {listed}, is within its error."
    for one, pair in zip(misfit.unknowns, ends, strict=True):
        for end in pair:
            value = brief(one.value(end.place))
            if end.cause == "range":
                yield f"The interval of {one.key} stops at {value} only because its range does."
            elif end.cause == "no ESS":
                yield f"The interval of {one.key} stops at {value} because no ESS is found beyond."
    if not misfit.observations.errors.all():
        yield _WITHOUT_ERROR


def _traits(misfit: Misfit, trial: Trial) -> dict[str, float] | None:
    labels = misfit.observations.labels
    return dict(zip(labels, trial.predicted.tolist(), strict=True)) if trial.has_ess else None


def _fit(found: _Minima, outcome: Any, parameters: dict[str, FittedNumber], **fields: Any) -> Fit:
    misfit, (labels, values, errors) = found.misfit, found.misfit.observations
    tried = sorted({tuple(one.place): one for one in found.tried}.items())
    return Fit(
        outcome,
        parameters,
        observed=dict(zip(labels, values.tolist(), strict=True)),
        error={name: error for name, error in zip(labels, errors.tolist(), strict=True) if error},
        ranges={one.key: [one.low, one.high] for one in misfit.unknowns},
        logarithmic=[one.key for one in misfit.unknowns if one.logarithmic],
        tried=[
            TriedNumbers(misfit.numbers(one.place), one.outcome, _traits(misfit, one))
            for _, one in tried
        ],
        predicted=_traits(misfit, found.minima[0]) if found.minima else None,
        chi_squared=found.least if found.minima else None,
        **fields,
    )
