"""Hold `agrees` and `differs` to what the run could have refuted.

`agrees` needs a tolerance that is small on the trait's scale, and a population that could have
moved and is not split. `differs` needs a run long enough to have arrived.
"""

import math
from dataclasses import dataclass

import numpy as np

from evosim.common.digits import brief
from evosim.comparison.tolerances import Yardstick
from evosim.comparison.verdicts import Interval, Judgement, is_moving, last_half, late_trend
from evosim.results.result import Result
from evosim.theory.course import Course, TraitCourse
from evosim.theory.space import kept_to_founders

_WIDEST_TOLERANCE = 0.5  # Of the trait's scale.
# A population could have moved if it did, by so many tolerances, or would have undone a nudge.
_LEAST_MOVE, _MOST_DISPLACEMENT_LEFT = 2, 0.5
# Within half a standard deviation of the mean lies 38% of a normal, and 29% of a uniform.
_NEAR, _LEAST_SHARE_NEAR = 0.5, 0.15
# The e-foldings of selection that a coalition needs. Drift delays a split, so that needs most.
_E_FOLDINGS_TO_MOVE, _E_FOLDINGS_TO_SETTLE, _E_FOLDINGS_TO_SPLIT = 1, 5, 10
_NO_E_FOLDINGS = 1e-6
_NEEDS_THE_CODE = (
    "The result does not hold the course expected of it, and its life cycle is stored code, which "
    "comparing never runs. Give the scenario with --scenario (scenario= in Python)."
)
_NO_COURSE = "The theory could not follow this run's course, so its length cannot be judged."
_MORE_VARIATION = "Raise mutation_rate or mutation_sd, or give the founders an initial_sd."


@dataclass(frozen=True)
class TraitEvidence:
    """What a run shows about one free trait, for which single types are predicted."""

    result: Result
    column: int
    yardstick: Yardstick
    course: Course | None
    # For each surviving replicate: its late mean, and the predicted value nearest to that.
    late: np.ndarray
    predicted: np.ndarray
    # The prediction's own standard error.
    error: float

    def weigh(self, judgement: Judgement) -> Judgement:
        """The judgement of `judge`, withdrawn or explained if the run could not have shown it."""
        if judgement.verdict == "extinct" or len(self.late) < 2:
            return judgement
        if judgement.verdict != "agrees":
            judgement = self._between_founders() or judgement
        if judgement.verdict == "agrees":
            doubt = self._too_wide() or self._imprecise() or self._split() or self._immobile()
            return doubt or judgement
        if self._expected and (early := self._too_early(self._expected)):
            moving = judgement.verdict == "still evolving"
            return early._replace(verdict="still evolving") if moving else early
        if judgement.verdict != "differs":
            return judgement
        if not self._expected:
            return _without_course(self.course)
        return self._few_genotypes() or self._too_close_to_call(self._expected) or judgement

    @property
    def _expected(self) -> TraitCourse | None:
        name = self.result["trait"][self.column]
        return self.course.traits.get(name) if self.course else None

    @property
    def _years(self) -> np.ndarray:
        return np.array(self.course.years if self.course else [])

    def _mutates(self, trait: str) -> bool:
        return self.result.scenario.settings.traits[trait].mutates

    def _between_founders(self) -> Judgement | None:
        """Founders on either side of an ESS are nearly neutral, and long hold the mean at it."""
        ess = self._expected.unrestricted if self._expected else None
        tolerance = self.yardstick.tolerance
        if ess is None or np.abs(self.predicted - ess).max() > tolerance:
            return None
        if not Interval.across(self.late).within(ess, tolerance):
            return None
        return Judgement(
            "agrees",
            f"The best of the founders' values is within the tolerance of the ESS, about "
            f"{brief(ess, 10 * tolerance, digits=2)}, and so is the mean.",
        )

    def _too_wide(self) -> Judgement | None:
        tolerance, _, scale, guessed = self.yardstick
        if guessed:
            return _without_course(self.course)
        if scale is None or tolerance <= _WIDEST_TOLERANCE * scale:
            return None
        return Judgement(
            "inconclusive",
            f"The tolerance, {brief(tolerance)}, is too wide to test anything: fitness changes "
            f"greatly within {brief(scale, digits=2)}. Set it below half of that.",
        )

    def _imprecise(self) -> Judgement | None:
        if not 2 * self.error > self.yardstick.tolerance:
            return None
        return Judgement(
            "inconclusive",
            f"The prediction's own standard error, {brief(self.error, digits=2)}, is too large "
            f"for a tolerance of {brief(self.yardstick.tolerance)}. Widen the tolerance.",
        )

    def _split(self) -> Judgement | None:
        result, tolerance = self.result, self.yardstick.tolerance
        sampled = result["snapshot_traits"][result.survived, :, :, self.column]
        late = sampled[:, last_half(result["snapshot_year"])]
        distances = np.abs(late - self.predicted[:, None, None])[np.isfinite(late)]
        rounding = float(np.spacing(np.nanmax(np.abs(late))))
        near = max(tolerance, rounding, _NEAR * math.sqrt(np.mean(distances**2)))
        if (share := np.mean(distances <= near)) >= _LEAST_SHARE_NEAR:
            return None
        change = late_trend(result["year"], result["trait_sd"][result.survived, :, self.column])
        return Judgement(
            "still evolving" if is_moving(change, tolerance) else "inconclusive",
            f"The mean is as predicted, but the population is split around it: {share:.0%} of "
            f"individuals are within {brief(near, digits=2)} of the prediction. Run more years, "
            "or start from one type.",
        )

    def _immobile(self) -> Judgement | None:
        result = self.result
        start = result["trait_mean"][result.survived, 0, self.column]
        moved = np.mean(np.sign(self.predicted - start) * (self.late - start))
        needed = _LEAST_MOVE * self.yardstick.tolerance
        # Drift can carry a population far, but only selection brings it in from afar.
        if min(moved, np.abs(self.predicted - start).mean()) >= needed:
            return None
        if not self._expected:
            return _without_course(self.course)
        left, late = self._expected.displacement_left, result["year"][last_half(result["year"])]
        if np.interp(late, self._years, left).mean() <= _MOST_DISPLACEMENT_LEFT:
            return None
        years = self._run_needed(np.array(left), _MOST_DISPLACEMENT_LEFT)
        remedy = f"A test would take about {years:,} years." if years else _MORE_VARIATION
        return Judgement(
            "inconclusive",
            "It began near the prediction, with too little genetic variation to have left it in "
            f"this time. {remedy} Or start it further away.",
            years,
        )

    def _too_early(self, expected: TraitCourse) -> Judgement | None:
        """A judgement if the expected path is beyond the tolerance in any of the last half."""
        tolerance, distance = self.yardstick.tolerance, np.array(expected.distance)
        end = self.result["year"][-1]
        if distance[(self._years >= end / 2) & (self._years <= end)].max() <= tolerance:
            return None
        if years := self._run_needed(distance, tolerance / 2):
            advice = (
                "The run is too short for it to have arrived before the last half. "
                f"Run about {years:,} years."
            )
        elif not self._mutates(self.result["trait"][self.column]):
            advice = (
                "It cannot mutate, and selection on its founders' variation is not expected to "
                "have brought it there. Run more years or larger populations, or let it mutate."
            )
        elif not expected.at_rest:
            advice = f"It lacks the genetic variation ever to arrive. {_MORE_VARIATION}"
        elif self.course and not all(
            self._mutates(name) and other.at_rest for name, other in self.course.traits.items()
        ):
            advice = "Its best value depends on another trait, which lacks the variation to arrive."
        else:
            advice = (
                f"From this start, selection leads to {brief(expected.path[-1], tolerance)}, and "
                "only a large mutation can go on from there. Start nearer to the prediction, or "
                "raise mutation_sd."
            )
        return Judgement("inconclusive", advice, years)

    def _few_genotypes(self) -> Judgement | None:
        """Diploids that cannot mutate have only their founders' alleles, so not every value."""
        scenario = self.result.scenario
        if scenario.settings.genetics.ploidy == 1 or not kept_to_founders(scenario)[self.column]:
            return None
        return Judgement(
            "inconclusive",
            "It cannot mutate, and its founders' alleles may make no genotype that breeds true at "
            "the prediction. Let it mutate to test the theory.",
        )

    def _too_close_to_call(self, expected: TraitCourse) -> Judgement | None:
        """A judgement if the gap is beyond the tolerance only by time or the prediction's error."""
        gaps, tolerance = self.late - self.predicted, self.yardstick.tolerance
        if not Interval.across(gaps).beyond(0, tolerance + 2 * self.error):
            return Judgement(
                "inconclusive",
                "The gap passes the tolerance by less than twice the prediction's own standard "
                f"error, {brief(self.error, digits=2)}. Decide what gap matters, and set it.",
            )
        if Interval.across(gaps - expected.shortfall).beyond(0, tolerance):
            return None
        years = _two_digits(2 * self.result["year"][-1])
        return Judgement(
            "inconclusive",
            "The gap passes the tolerance only because it has not quite arrived. "
            f"Run about {years:,} years.",
            years,
        )

    def _run_needed(self, values: np.ndarray, limit: float) -> int | None:
        """The length of a run in whose whole last half the `values` are within the `limit`."""
        if values[-1] > limit:
            return None
        first = np.flatnonzero(values > limit).max(initial=-1) + 1
        return _two_digits(max(2 * self._years[first], 1.5 * self.result["year"][-1]))


def weigh_coalition(
    judgement: Judgement, course: Course | None, years: int, *, began_there: bool, has_split: bool
) -> Judgement:
    """The judgement on a coalition's clusters, withdrawn if the run could not have shown it."""
    if judgement.verdict not in ("agrees", "differs", "still evolving"):
        return judgement
    if judgement.verdict == "agrees" and not began_there:
        return judgement
    if course is None or course.settling is None:
        return judgement if judgement.verdict == "still evolving" else _without_course(course)
    e_foldings, needed = course.settling, _E_FOLDINGS_TO_SETTLE
    reason = "The run is too short for the predicted types to have formed."
    if judgement.verdict == "agrees":
        needed = _E_FOLDINGS_TO_MOVE
        reason = "It began as the predicted types, with too little variation to have left them."
    elif not has_split and course.branching is not None:
        e_foldings, needed = course.branching, _E_FOLDINGS_TO_SPLIT
    if e_foldings >= needed:
        return judgement
    if judgement.verdict != "still evolving":
        judgement = Judgement("inconclusive")
    if e_foldings < _NO_E_FOLDINGS:
        return judgement._replace(advice=f"{reason} {_MORE_VARIATION}")
    years = _two_digits(years * needed / e_foldings)
    remedy = f"At its present genetic variance, a test takes about {years:,} years."
    return Judgement(judgement.verdict, f"{reason} {remedy}", years)


def _without_course(course: Course | None) -> Judgement:
    return Judgement("inconclusive", _NO_COURSE if course else _NEEDS_THE_CODE)


def _two_digits(years: float) -> int:
    unit = 10 ** max(math.floor(math.log10(years)) - 1, 0)
    return int(math.ceil(years / unit) * unit)
