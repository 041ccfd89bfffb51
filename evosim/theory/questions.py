"""Predictions as tasks for the scheduler: the ESS, its bootstrap, and its path through time.

`for_ess` and `for_run` list the questions, `answer` solves one, and `with_bootstrap` and
`with_path` join the answers. `predicted_invasion` gives the experiments one mutant's rate.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import check_positive, check_whole
from evosim.scenario.scenario import Scenario
from evosim.scenario.traits import type_traits
from evosim.theory.allele_search import predict_for_alleles
from evosim.theory.communities import predict_groups
from evosim.theory.ecology import Ecology
from evosim.theory.nearby import KnownTypes, predict_nearby
from evosim.theory.precision import Precision
from evosim.theory.prediction import (
    Bootstrap,
    Estimate,
    Prediction,
    Waypoint,
)
from evosim.theory.search import predict
from evosim.theory.series import FINEST, ROUGH, USUAL

# Resamples, draws and waypoints are solved this many times less precisely, as they differ by more.
ROUGH_FACTOR = 10
_WAYPOINTS, _MOST_WAYPOINTS = 9, 25
_LEAST_RESAMPLES, _MOST_RESAMPLES = 2, 100_000
_INVASION_ERROR = 0.0005
_MANY_TYPES = 500
# Numbers that set the run, its start or its speed, on which no end of evolution depends.
_NOT_IN_THE_THEORY = re.compile(
    r"(.*\.)?(population\.(?!ceiling).*|mutation_rate|mutation_sd|initial_sd)|record.*|replicates"
)
_ONLY_FOR_ALLELES = re.compile(r"genetics\..*|landscape\.pollen|traits\.\w+\.(?!initial|bounds).*")


class Question(NamedTuple):
    """One search for the outcome of evolution. It can be answered on any machine."""

    scenario: Scenario
    # The year at which a changing environment is held. None is the last.
    year: int | None = None
    precision: Precision = Precision()
    # The number of a bootstrap resample, to use in place of the data's own rows.
    resample: int | None = None
    # Whether to predict the long-run shares of the founder types too.
    with_founders: bool = False
    # Whether traits that cannot mutate keep to the founders' values, as they must in a run.
    among_founders: bool = False
    # Whether a mutant is a rare allele under the scenario's genetics, and not a clone.
    alleles: bool = False
    # Whether a scenario past the theory's limits goes without a prediction, and is not refused.
    optional: bool = False
    # Numbers to use in place of the scenario's own, by their dotted keys.
    numbers: Mapping[str, float] | None = None
    # Types to follow. The whole search is made only if they lead to nothing uninvadable.
    near: KnownTypes | None = None
    # Whether to spare the search for their invaders, as beside types that have had it.
    trusted: bool = False
    # Invasions that need more types than this are left unresolved. None is the search's own limit.
    most_types: int | None = None

    @property
    def options(self) -> dict[str, Any]:
        """Those of its `Ecology`."""
        return {key: getattr(self, key) for key in ("year", "resample", "alleles")}

    def depends_on(self, key: str) -> bool:
        """Whether a number of the scenario can move an end of evolution."""
        starts = tuple(f"traits.{name}.initial" for name in self.scenario.free_traits)
        if _NOT_IN_THE_THEORY.fullmatch(key) or key.endswith(starts):
            return False
        return self.alleles or not _ONLY_FOR_ALLELES.fullmatch(key)

    def changed_scenario(self) -> Scenario:
        return self.scenario.with_numbers(self.numbers) if self.numbers else self.scenario


def answer(question: Question) -> Prediction:
    scenario, options = question.changed_scenario(), question.options
    if not (groups := scenario.parts.groups):
        found = _search(question, Ecology(scenario, **options))
    elif question.optional and (reason := groups.beyond_the_theory):
        found = Prediction("unresolved", scenario.free_traits, notes=[reason], attempted=False)
    else:
        found = predict_groups(scenario, partial(_search, question), **options)
    return replace(found, kept_to_founders=scenario.kept_to_founders * question.among_founders)


def _search(question: Question, ecology: Ecology) -> Prediction:
    known = question.near or {}
    found = predict_nearby(ecology, question.precision, known, trusted=question.trusted)
    # Whether alleles can keep a coalition is for their own search to say.
    if found and not (question.alleles and found.types[1:]):
        return found
    if question.alleles:
        return predict_for_alleles(ecology, question.precision)
    prediction = predict(
        ecology,
        question.precision,
        among_founders=question.among_founders,
        most_types=question.most_types,
    )
    if not question.with_founders or ecology.others:
        return prediction
    return replace(prediction, founder_shares=_long_run_shares(ecology))


def _long_run_shares(ecology: Ecology) -> dict[str, float] | None:
    """Each founder type's mean share in the last half of a long series; None if all die out."""
    scenario = ecology.scenario
    values = type_traits(scenario.types, scenario.settings.traits)
    types = ecology.types(values, ecology.founders)
    types.log_size[:] = np.log([scenario.founder_count * one.share for one in scenario.types])
    table = ecology.drawn(USUAL if len(values) < _MANY_TYPES else ROUGH).table
    for half in np.array_split(table, 2):
        shares = ecology.project(types, half, ecology.blank_history(len(half)))
    left = (shares > 1e-6) & ~types.wiped_out
    if not left.any() or ecology.residents(values[left], ROUGH).fate() == "extinction":
        return None
    names = [one.name for one in scenario.types]
    return {name: round(float(share), 6) for name, share in zip(names, shares, strict=True)}


def for_ess(
    scenario: Scenario,
    year: int | None,
    standard_error: float | None,
    bootstrap: int | None,
    *,
    alleles: bool = False,
) -> list[Question]:
    """The question for the scenario as it is, then one for each bootstrap resample of its data."""
    if standard_error is not None:
        check_positive("standard_error", standard_error)
    check_whole("year", year or 0, least=0)
    if bootstrap is not None:
        check_whole("bootstrap", bootstrap, least=_LEAST_RESAMPLES, most=_MOST_RESAMPLES)
        if not scenario.has_field_data:
            raise InputError(
                f'bootstrap is {bootstrap}, but no parameter has distribution = "data", so there '
                "are no rows to resample. Leave it out."
            )
    first = Question(scenario, year, Precision(standard_error), alleles=alleles)
    rough = first._replace(precision=first.precision.relaxed(ROUGH_FACTOR))
    return [first, *(rough._replace(resample=number) for number in range(bootstrap or 0))]


def with_bootstrap(prediction: Prediction, *resampled: Prediction) -> Prediction:
    """The prediction with bootstrap intervals, from the answers to the questions of `for_ess`."""
    if not resampled:
        return prediction
    free = prediction.free_traits
    outcomes = dict(Counter(str(one.outcome) for one in resampled).most_common())
    species = {
        name: _intervals(
            free, [own.traits for own in _of("species", name, resampled) if own.persists]
        )
        for name in prediction.species or ()
    }
    patches = {
        name: _intervals(free, [own.traits for own in _of("patches", name, resampled)])
        for name in prediction.patches or ()
    }
    whole = _intervals(free, [one.traits for one in resampled])
    return replace(
        prediction,
        bootstrap=Bootstrap(len(resampled), outcomes, whole, species or None, patches or None),
    )


def _of(table: str, name: str, predictions: Sequence[Prediction]) -> list[Any]:
    return [getattr(one, table)[name] for one in predictions]


def _intervals(
    free: list[str], resampled: list[dict[str, float] | None]
) -> dict[str, dict[str, float]]:
    """The middle 95% of each trait, among the resamples that have traits."""
    found, intervals = [traits for traits in resampled if traits], {}
    for name in free if len(found) >= _LEAST_RESAMPLES else ():
        low, high = np.quantile([traits[name] for traits in found], [0.025, 0.975])
        intervals[name] = {"low": float(low), "high": float(high)}
    return intervals


def for_run(scenario: Scenario) -> list[Question]:
    """The question for a run's last year, then one for each waypoint of a changing environment."""
    last = Question(
        scenario, with_founders=bool(scenario.types), among_founders=True, optional=True
    )
    rough = last._replace(precision=Precision(leeway=ROUGH_FACTOR), with_founders=False)
    return [last, *(rough._replace(year=year) for year in _waypoint_years(scenario)[:-1])]


def with_path(scenario: Scenario, last: Prediction, *earlier: Prediction) -> Prediction:
    """The last year's prediction with its waypoints, from the answers to `for_run`'s questions."""
    if not earlier or not last.attempted:
        return last
    pools = [
        replace(
            pool, prediction=with_path(scenario, pool.prediction, *(one.prediction for one in past))
        )
        for pool, *past in zip(*(one.gene_pools for one in (last, *earlier)), strict=True)
    ]
    stops = zip(_waypoint_years(scenario), [*earlier, last], strict=True)
    return replace(
        last, path=[Waypoint(year, at.outcome, at.types) for year, at in stops], gene_pools=pools
    )


def _waypoint_years(scenario: Scenario) -> list[int]:
    """Years that span the environment's change within the run, with its turning points."""
    turning = scenario.parts.environment.turning_years
    turning = np.unique(np.minimum(turning, scenario.settings.years)).astype(int).tolist()
    if len(turning) < 2:
        return []
    spread = np.linspace(turning[0], turning[-1], _WAYPOINTS).round().astype(int)
    chosen = np.linspace(0, len(turning) - 1, _MOST_WAYPOINTS - _WAYPOINTS).astype(int)
    return np.union1d(np.take(turning, chosen), spread).tolist()


def predicted_invasion(
    ecology: Ecology, resident: np.ndarray, mutant: np.ndarray
) -> tuple[Estimate | None, str]:
    """The mutant's invasion rate, or None unless the resident persists; and the resident's fate."""
    for level in range(USUAL, FINEST + 1):
        residents = ecology.residents(resident[None], level)
        if (fate := residents.fate_of_individuals()) != "persists":
            return None, fate
        if residents.wipes_out(mutant[None])[0]:
            return Estimate(-math.inf, 0.0), fate
        if residents.leave_unlimited(mutant):
            return Estimate(math.inf, 0.0), fate
        rates, errors = residents.invasion_rates(mutant[None])
        if errors[0] <= _INVASION_ERROR:
            break
    return Estimate(float(rates[0]), float(errors[0])), fate
