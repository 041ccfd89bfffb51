"""Judge a reaction norm as a whole, where its value and slopes can drift without changing it."""

from collections.abc import Mapping

import numpy as np

from evosim.common.digits import brief
from evosim.comparison.verdicts import Interval, Judgement, last_half
from evosim.results.result import Result
from evosim.theory.prediction import Prediction, TiedNorm


def judge_tied_norms(
    result: Result, prediction: Prediction, tolerances: Mapping[str, float]
) -> dict[str, Judgement]:
    """One judgement for all the free traits of each tied norm."""
    if result.survived.sum() < 2:
        return {}
    judged: dict[str, Judgement] = {}
    for tie in prediction.tied_norms:
        free = [name for name in (tie.trait, *tie.slopes) if name in prediction.free_traits]
        tolerance = min(tolerances[name] for name in free)
        judged |= dict.fromkeys(free, _judge(result, prediction, tie, tolerance))
    return judged


def _judge(result: Result, prediction: Prediction, tie: TiedNorm, tolerance: float) -> Judgement:
    """It agrees if the expressed trait has come to the predicted one in every kind of year."""
    names, limits = [tie.trait, *tie.slopes], result.scenario.settings.traits[tie.trait].limits
    columns = [result["trait"].tolist().index(name) for name in names]
    sampled = result["snapshot_traits"][result.survived][..., columns]
    values = np.array([prediction.types[0].traits[name] for name in names])
    late, gaps, moved = sampled[:, last_half(result["snapshot_year"])], [], False
    for cues in tie.cues:
        design = np.array([1, *cues])
        predicted = np.clip(values @ design, *limits)
        misses = (late @ design).clip(*limits) - predicted
        gaps.append(Interval.across(np.nanmean(misses, axis=(1, 2))))
        moved |= abs(np.nanmean((sampled[:, 0] @ design).clip(*limits)) - predicted) > tolerance
    worst = max((gap.mean or 0 for gap in gaps), key=abs)
    found = (
        "It is judged by the reaction norm, which other values and slopes give too. That is at "
        f"most {brief(abs(worst), tolerance / 10)} from the predicted one, against a tolerance of "
        f"{tolerance:g}."
    )
    if abs(worst) > tolerance:
        advice = "If more years leave it there, evolution and theory differ."
        return Judgement("inconclusive", f"{found} {advice}")
    if not all(gap.within(0, tolerance) for gap in gaps):
        return Judgement("inconclusive", f"{found} More years or replicates may settle it.")
    if not moved:
        return Judgement("inconclusive", f"{found} The founders began there, so start elsewhere.")
    return Judgement("agrees", found)
