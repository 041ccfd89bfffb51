"""How far the ESS is from the observed traits, at each place in the ranges of the unknowns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.common.validation import is_number, shown
from evosim.scenario.scenario import Scenario
from evosim.theory.inference.labels import labelled_ends, possible_labels
from evosim.theory.inference.uncertainty import answer_or_refusal
from evosim.theory.inference.unknowns import Unknown
from evosim.theory.nearby import KnownTypes, known_types
from evosim.theory.prediction import Prediction
from evosim.theory.questions import Question

# As shares of a trait's scale: the least difference, and the error of an observation without one.
_RESOLUTION, _LEAST_ERROR = 1e-4, 1e-3


class Observations(NamedTuple):
    """Observed traits by their labels. An error of 0 is one that is not given."""

    labels: list[str]
    values: np.ndarray
    errors: np.ndarray

    @classmethod
    def read(cls, scenario: Scenario, observed: Any, error: Any) -> "Observations":
        observed, error = _numbers("observed", observed), _numbers("error", error)
        if not observed:
            raise InputError("Nothing is observed. Give a trait's value, as TRAIT=VALUE.")
        for name in observed:
            _check_label(scenario, name)
        for name, value in error.items():
            if name not in observed:
                raise InputError(
                    f'error has "{name}", which is not observed. {suggest(name, observed)}'
                )
            if value < 0:
                raise InputError(f"The error of {name} is {value:g}. Give its standard error.")
        errors = [error.get(name, 0.0) for name in observed]
        return cls(list(observed), np.array([*observed.values()]), np.array(errors))

    def as_types(self, scenario: Scenario, own: Prediction) -> KnownTypes:
        """Where searches begin: at the observed traits, and otherwise at the scenario's `own`."""
        known, names = known_types(scenario, own), list(scenario.settings.traits)
        if not set(self.labels) <= set(names):
            return known
        groups = scenario.parts.groups
        everywhere = 0, tuple(range(groups.patch_count if groups else 1))
        for pool, rows in (
            known or {everywhere: scenario.parts.architecture.initial[None]}
        ).items():
            known[pool] = rows[:1].copy()
            known[pool][0, list(map(names.index, self.labels))] = self.values
        return known


def _numbers(place: str, given: Any) -> dict[str, float]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{place} is {shown(given)}. Give {{TRAIT: NUMBER}}.")
    numbers = {} if given is None else dict(given.items())
    for name, value in numbers.items():
        if not is_number(value) or not abs(value) < 1e150:
            raise InputError(
                f"{place} has {name} = {shown(value)}. Give a finite number, with a decimal point."
            )
    return {name: float(value) for name, value in numbers.items()}


def _check_label(scenario: Scenario, name: str) -> None:
    if name in (labels := possible_labels(scenario)):
        return
    if (
        trait := str(name).split(".")[-1]
    ) in scenario.settings.traits.keys() - scenario.free_traits:
        raise InputError(
            f'observed has the trait "{name}", which cannot evolve here. Give traits.{trait} a '
            "mutation_rate and a mutation_sd."
        )
    raise InputError(f'observed has the trait "{name}", which is unknown. {suggest(name, labels)}')


class Trial(NamedTuple):
    """The theory's answer at one place. Unless it predicts the observed traits, they are NaN."""

    place: np.ndarray
    outcome: str
    predicted: np.ndarray
    standard_errors: np.ndarray
    scales: np.ndarray

    @property
    def has_ess(self) -> bool:
        return not np.isnan(self.predicted).any()

    @property
    def resolution(self) -> np.ndarray:
        """The least difference in each trait that the theory tells."""
        return np.hypot(self.standard_errors, _RESOLUTION * self.scales)

    def predicts_as(self, other: "Trial") -> bool:
        return bool((np.abs(self.predicted - other.predicted) <= other.resolution).all())


@dataclass(frozen=True)
class Misfit:
    """Makes and judges the `Trial` at a place, which is a share of each unknown's range."""

    question: Question
    unknowns: Sequence[Unknown]
    observations: Observations
    # Turns differences in the traits into independent standard errors. Set by `weighted_at`.
    weights: np.ndarray | None = None

    def trial(self, place: np.ndarray, *, trusted: bool = False) -> Trial:
        """A `trusted` one is so near another's ESS that it is not tested for invaders."""
        place, labels = place.clip(0.0, 1.0), self.observations.labels
        numbers = {**(self.question.numbers or {}), **self.numbers(place)}
        question = self.question._replace(numbers=numbers, trusted=trusted)
        found = answer_or_refusal(question)
        if isinstance(found, InputError):
            return Trial(place, "refused", *np.full((3, len(labels)), np.nan))
        ends = [
            Trial(place, found.outcome, *np.transpose([end[name] for name in labels]))
            for end in labelled_ends(found)
            if end.keys() >= set(labels)
        ]
        none = Trial(place, found.outcome, *np.full((3, len(labels)), np.nan))
        return min(ends, key=self.distance, default=none)

    def is_met(self, trial: Trial) -> bool:
        """Whether it gives the observations, as nearly as the theory can tell."""
        gaps = np.abs(trial.predicted - self.observations.values)
        return bool((gaps < trial.resolution / 8).all())

    def distance(self, trial: Trial) -> float:
        """From the observations, in the traits' scales."""
        return float(np.linalg.norm((trial.predicted - self.observations.values) / trial.scales))

    def numbers(self, place: np.ndarray) -> dict[str, float]:
        return {one.key: one.value(x) for one, x in zip(self.unknowns, place, strict=True)}

    def weighted_at(self, trial: Trial, spread: np.ndarray | float = 0.0) -> "Misfit":
        """With the observations' errors, the theory's at a trial, and any further covariance.

        Weights that followed the place would favour those at which the theory is least precise.
        """
        errors = self.observations.errors
        own = np.hypot(np.where(errors > 0, errors, _LEAST_ERROR * trial.scales), trial.resolution)
        return replace(self, weights=np.linalg.inv(np.linalg.cholesky(np.diag(own**2) + spread)))

    def residuals(self, trial: Trial) -> np.ndarray:
        return self.weights @ (trial.predicted - self.observations.values)  # type: ignore[operator]

    def chi_squared(self, trial: Trial) -> float:
        return float(np.sum(self.residuals(trial) ** 2)) if trial.has_ess else math.inf
