"""Predictions for a scenario: in one year, through a changing climate, and for resampled data."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from evosim.common.errors import InputError
from evosim.common.threads import in_threads
from evosim.common.validation import check_positive, check_whole
from evosim.environment.streams import stream
from evosim.scenario.founder_types import type_traits
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.scenario import Scenario
from evosim.theory.dynamics import History, Types
from evosim.theory.ecology import Ecology
from evosim.theory.prediction import (
    DEFAULT_STANDARD_ERROR,
    Bootstrap,
    Estimate,
    Prediction,
    Waypoint,
)
from evosim.theory.search import predict
from evosim.theory.series import FINEST, ROUGH, USUAL

# Resamples and waypoints differ by far more than this.
_ROUGH_FACTOR = 10
_WAYPOINTS, _MOST_WAYPOINTS = 9, 25
_LEAST_RESAMPLES, _MOST_RESAMPLES = 2, 100_000
_STANDARD_ERROR = 0.0005
_MANY_TYPES = 500


def ess(
    scenario: ScenarioLike,
    *,
    year: int | None = None,
    standard_error: float = DEFAULT_STANDARD_ERROR,
    bootstrap: int | None = None,
    progress: bool = False,
) -> Prediction:
    scenario = load_one(scenario)
    check_question(scenario, year=year, standard_error=standard_error, bootstrap=bootstrap)
    ecology = Ecology(scenario, year=year)
    prediction = predict(ecology, standard_error)
    if bootstrap is None:
        return prediction
    return replace(prediction, bootstrap=_resample(ecology, bootstrap, standard_error, progress))


def check_question(
    scenario: Scenario, *, year: int | None, standard_error: float, bootstrap: int | None
) -> None:
    check_positive("standard_error", standard_error)
    check_whole("year", year or 0, least=0)
    if bootstrap is None:
        return
    check_whole("bootstrap", bootstrap, least=_LEAST_RESAMPLES, most=_MOST_RESAMPLES)
    if all(source.observations is None for source in scenario.parts.environment.sources):
        raise InputError(
            f'bootstrap is {bootstrap}, but no parameter has distribution = "data", so there '
            "are no rows to resample. Leave it out."
        )


def _resample(ecology: Ecology, count: int, standard_error: float, progress: bool) -> Bootstrap:
    def one(number: int) -> Prediction:
        generator = stream(ecology.scenario.seed or 0, "bootstrap", number)
        sources = [source.resampled(generator) for source in ecology.environment.sources]
        resampled = ecology.changed(environment=replace(ecology.environment, sources=sources))
        return predict(resampled, _ROUGH_FACTOR * standard_error)

    predictions = in_threads(one, range(count), bar="resamples" if progress else None)
    found = [prediction.traits for prediction in predictions if prediction.traits]
    intervals = {}
    for name in ecology.free if len(found) >= _LEAST_RESAMPLES else ():
        low, high = np.quantile([traits[name] for traits in found], [0.025, 0.975])
        intervals[name] = {"low": float(low), "high": float(high)}
    outcomes = Counter(str(prediction.outcome) for prediction in predictions)
    return Bootstrap(count, dict(outcomes.most_common()), intervals)


def predict_run(scenario: Scenario) -> Prediction:
    """The prediction for the last year and, if the environment changes, the path to it."""
    prediction, last = ess(scenario), scenario.settings.years
    if scenario.types:
        prediction = replace(prediction, founder_shares=lasting_shares(Ecology(scenario)))
    turning = np.unique(np.minimum(scenario.parts.environment.turning_years, last)).astype(int)
    if len(turning) < 2:
        return prediction
    spread = np.linspace(turning[0], turning[-1], _WAYPOINTS).round().astype(int)
    chosen = turning[np.linspace(0, len(turning) - 1, _MOST_WAYPOINTS - _WAYPOINTS).astype(int)]
    years = np.union1d(chosen, spread)[:-1].tolist()
    rough = _ROUGH_FACTOR * DEFAULT_STANDARD_ERROR
    earlier = in_threads(lambda year: ess(scenario, year=year, standard_error=rough), years)
    stops = zip([*years, int(turning[-1])], [*earlier, prediction], strict=True)
    return replace(prediction, path=[Waypoint(year, at.outcome, at.types) for year, at in stops])


def predicted_invasion(
    ecology: Ecology, resident: np.ndarray, mutant: np.ndarray
) -> tuple[Estimate | None, str]:
    """The rate and the resident's fate. There is no rate unless the resident persists."""
    for level in range(USUAL, FINEST + 1):
        residents = ecology.residents(resident[None], level)
        if (fate := residents.fate_of_individuals()) != "persists":
            return None, fate
        if residents.wipes_out(mutant[None])[0]:
            return Estimate(-math.inf, 0.0), fate
        rates, errors = residents.invasion_rates(mutant[None])
        if errors[0] <= _STANDARD_ERROR:
            break
    return Estimate(float(rates[0]), float(errors[0])), fate


def lasting_shares(ecology: Ecology) -> dict[str, float] | None:
    """Each type's mean share in the second half of a long series, or None if all die out."""
    scenario = ecology.scenario
    values = type_traits(scenario.types, scenario.settings.traits)
    types = Types.of(values, ecology.rules)
    types.log_size[:] = np.log([scenario.founder_count * one.share for one in scenario.types])
    table = ecology.drawn(USUAL if len(values) < _MANY_TYPES else ROUGH).table
    for half in np.array_split(table, 2):
        shares = ecology.project(types, half, History(*np.empty((2, len(half)))))
    left = (shares > 1e-6) & ~types.wiped_out
    if not left.any() or ecology.residents(values[left], ROUGH).fate() == "extinction":
        return None
    return {
        one.name: round(float(share), 6) for one, share in zip(scenario.types, shares, strict=True)
    }
