"""The prediction for each draw of the uncertain numbers, and what the draws say together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evosim.common.digits import brief
from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.environment.streams import stream
from evosim.scenario.number_ranges import first_sentence
from evosim.scenario.scenario import Scenario
from evosim.theory.inference import MapTasks
from evosim.theory.inference.draws import Draws, draw_numbers, posterior_rows, row_of
from evosim.theory.inference.influence import (
    Correlated,
    correlated_columns,
    least_draws,
    variance_shares,
)
from evosim.theory.inference.labels import PredictedTrait, labelled
from evosim.theory.nearby import known_types
from evosim.theory.prediction import Prediction, Uncertainty
from evosim.theory.questions import ROUGH_FACTOR, Question, answer

# The name under which the resampled rows of field data have their influence.
DATA = "data"
_LEAST_DRAWS, _MOST_DRAWS = 2, 100_000
_QUANTILES = 0.025, 0.5, 0.975
# One draw in so many has the whole search, and at least a few do.
_DRAWS_PER_AUDIT, _LEAST_AUDITS = 25, 4
# Rough answers will do if their error is within this share of the extreme draws' range.
_ROUGH_ENOUGH = 1 / 40
# With fewer, the ends of a 95% interval are just the extremes.
ENOUGH_FOR_TAILS = 40
TOO_FEW_DRAWS = "A 95% interval from so few draws is too narrow. Use a few hundred."
# With fewer, a share of the variance can be out by a tenth.
_ENOUGH_FOR_SHARES = 100


def checked_draws(scenario: Scenario, count: int) -> Draws:
    check_whole("draws", count, least=_LEAST_DRAWS, most=_MOST_DRAWS)
    if not scenario.settings.uncertain:
        raise InputError(
            f"draws is {count}, but nothing is uncertain. Add an [uncertain] table, with a line "
            'such as "life_cycle.KEY" = { distribution = "beta", mean = 0.8, sd = 0.05 }.'
        )
    return draw_numbers(scenario, int(count))


def with_uncertainty(
    question: Question,
    prediction: Prediction,
    draws: Draws,
    resampled: Sequence[Prediction],
    map_tasks: MapTasks,
) -> Prediction:
    """The `prediction` for the scenario's own numbers, with the spread of those for the `draws`.

    `resampled` are the predictions of any bootstrap. Each draw then takes one of its resamples.
    """
    scenario, count = question.scenario, len(next(iter(draws.values())))
    resamples = paired_resamples(scenario, count, len(resampled))
    found, alike = predict_draws(question, prediction, draws, resamples, map_tasks)
    each, by_resample = list(map(labelled, found)), list(map(labelled, resampled))
    is_rough = alike.precision != question.precision
    shared = _shared_errors(answer(alike), prediction) if is_rough else {}
    # A patch has traits of its own only if a species has several types.
    mixed = any(len(one.types) > len({own.species for own in one.types}) for one in found)
    counts = Counter(name for one in each for name in one if mixed or "patches." not in name)
    intervals, correlated = {}, correlated_columns(scenario.uncertain.posterior)
    influence: dict[str, dict] = {key: {} for key in [*draws, *[DATA] * bool(resampled)]}
    for name in (name for name in counts if counts[name] >= _LEAST_DRAWS):
        rows = [row for row in range(count) if name in each[row]]
        own = np.array([each[row][name].value for row in rows])
        ends = np.quantile(_corrected(own, shared.get(name, 0), scenario, name), _QUANTILES)
        intervals[name] = dict(zip(("low", "median", "high"), ends.tolist(), strict=True))
        if resampled:
            rows = [row for row in rows if name in by_resample[resamples[row]]]
        sources = {key: values[rows] for key, values in draws.items()}
        if resampled:
            sources[DATA] = np.array([by_resample[resamples[row]][name].value for row in rows])
        shares = _influence([each[row][name] for row in rows], sources, correlated)
        for key, by_trait in influence.items():
            by_trait[name] = shares.get(key)
    outcomes = dict(Counter(str(one.outcome) for one in found).most_common())
    uncertainty = Uncertainty(
        count, outcomes, intervals, influence, {n: counts[n] for n in intervals}
    )
    notes = [
        *prediction.notes,
        *_off_centre(scenario, draws),
        *_notes(uncertainty, scenario, correlated),
    ]
    return replace(prediction, uncertainty=uncertainty, notes=notes)


def _shared_errors(rough: Prediction, precise: Prediction) -> dict[str, float]:
    """How far the years that all draws meet put each trait out, at the scenario's own numbers."""
    own, errors = labelled(precise), {}
    for name, trait in labelled(rough).items():
        # A greater difference is another end of evolution.
        if name in own and abs(error := trait.value - own[name].value) < 5 * trait.standard_error:
            errors[name] = error
    return errors


def _corrected(values: np.ndarray, error: float, scenario: Scenario, label: str) -> np.ndarray:
    """Those at a bound are held there by selection, and have no error."""
    genes = scenario.parts.architecture
    column = list(scenario.settings.traits).index(label.rpartition(".")[2])
    low, high = genes.low[column], genes.high[column]
    return np.where((values > low) & (values < high), (values - error).clip(low, high), values)


def paired_resamples(scenario: Scenario, draws: int, resamples: int) -> list:
    """For each draw, the number of its bootstrap resample, or None if there are none."""
    if not resamples:
        return [None] * draws
    return (stream(scenario.seed or 0, "pairing").permutation(draws) % resamples).tolist()


def predict_draws(
    question: Question,
    prediction: Prediction,
    draws: Draws,
    resamples: Sequence[int | None],
    map_tasks: MapTasks,
) -> tuple[list[Prediction], Question]:
    """Each draw's prediction from a short search, and the `question` as it was put to them.

    The most extreme draws have the whole search. Unless one of them has alternative ends, the
    others just follow the types of the `prediction`, and test whether a mutant invades them.
    """
    certain = question.scenario.with_numbers(question.numbers or {})
    rough = question.precision.relaxed(ROUGH_FACTOR)
    asked = [
        question._replace(scenario=certain, numbers=row_of(draws, row), resample=resample)
        for row, resample in enumerate(resamples)
    ]

    def answers(rows: Sequence[int], unit: str = "", **how: Any) -> dict[int, Any]:
        tasks = [asked[row]._replace(**how) for row in rows]
        return dict(zip(rows, map_tasks(answer_or_refusal, tasks, unit=unit), strict=True))

    found = answers(_extreme_rows(draws, len(asked)), precision=rough)
    audited = [one for one in found.values() if isinstance(one, Prediction)]
    alone = not any(own.alternatives[1:] for one in (prediction, *audited) for own in _pools(one))
    near = known_types(certain, prediction) if alone else None
    precision, found = (rough, found) if _rough_will_do(audited) else (question.precision, {})
    rest = [row for row in range(len(asked)) if row not in found]
    found |= answers(rest, "draws", precision=precision, near=near) if rest else {}
    if refused := {row: one for row, one in found.items() if isinstance(one, InputError)}:
        values = ", ".join(f"{key} = {x:.6g}" for key, x in row_of(draws, min(refused)).items())
        raise InputError(
            f"uncertain: {len(refused):,} of {len(asked):,} draws are outside what the model can "
            f"take, such as {values}: {first_sentence(refused[min(refused)])} Make the "
            "distributions narrower, or give draws that go together in a file."
        )
    alike = question._replace(precision=precision, near=near)
    return [found[row] for row in range(len(asked))], alike


def answer_or_refusal(question: Question) -> Prediction | InputError:
    try:
        return answer(question)
    except InputError as error:
        return error


def _pools(prediction: Prediction) -> list[Prediction]:
    return [prediction, *(pool.prediction for pool in prediction.gene_pools)]


def _extreme_rows(draws: Draws, count: int) -> list[int]:
    """The rows with each number's least and greatest draws, then the next, up to a few in all."""
    orders = np.array([np.argsort(values) for values in draws.values()] or [np.arange(count)])
    inwards = np.vstack([orders, orders[:, ::-1]]).T.ravel().tolist()
    return list(dict.fromkeys(inwards))[: max(count // _DRAWS_PER_AUDIT, _LEAST_AUDITS)]


def _rough_will_do(extremes: Sequence[Prediction]) -> bool:
    """All draws meet the same years, so their errors do not average out. Some trait must vary."""
    each = list(map(labelled, extremes))
    for name in {name for one in each for name in one}:
        values, errors, _ = np.transpose([one[name] for one in each if name in one])
        if np.ptp(values) > 0 and np.median(errors) <= _ROUGH_ENOUGH * np.ptp(values):
            return True
    return not any(each)


def _influence(traits: Sequence[PredictedTrait], sources: Draws, correlated: Correlated) -> dict:
    if len(traits) < least_draws(len(sources)):
        return {}
    values, errors, scales = np.transpose(traits)
    # The search stops within a tenth of its error, so less is no variation.
    if values.std() <= 0.2 * np.median(errors) + 1e-7 * np.median(scales):
        return {}
    return variance_shares(values, sources, correlated)


def _off_centre(scenario: Scenario, draws: Draws) -> list[str]:
    return [
        f"The prediction is for the scenario's own {key}, {brief(own)}, but the draws of it run "
        f"from {brief(values.min())} to {brief(values.max())}."
        for key, values in draws.items()
        if not values.min() <= (own := scenario.numbers[key]) <= values.max()
    ]


def _notes(uncertainty: Uncertainty, scenario: Scenario, correlated: Correlated) -> list[str]:
    notes, count, shares = [], uncertainty.draws, [*uncertainty.influence.values()]
    if 0 < (rows := posterior_rows(scenario)) < count:
        notes.append(f"The posterior has only {rows:,} rows, so the {count:,} draws repeat them.")
    if min(uncertainty.counts.values(), default=count) < ENOUGH_FOR_TAILS:
        notes.append(TOO_FEW_DRAWS)
    elif count < _ENOUGH_FOR_SHARES and shares[1:]:
        notes.append("Shares from so few draws can be out by a tenth or more. Use a few hundred.")
    for name, behind in uncertainty.counts.items():
        if behind < (least := least_draws(len(shares))):
            notes.append(f"The influences on {name} need {least} draws that predict it.")
        elif shares[0][name] is None:
            notes.append(f"{name} varies too little for anything to have an influence on it.")
        elif (total := sum(one[name] or 0 for one in shares)) > 1.1 and correlated:
            notes.append(
                f"The shares of {name} sum to {total:.2f}, as some numbers are correlated."
            )
        elif total < 0.8:
            notes.append(
                f"The shares of {name} sum to {total:.2f}. The rest of its variance goes only if "
                "several numbers are known."
            )
    return notes
