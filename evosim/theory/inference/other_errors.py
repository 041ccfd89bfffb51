"""What a fit is uncertain by besides its observations: field data, and other uncertain numbers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from evosim.common.errors import EvosimError, InputError, warn
from evosim.environment.streams import stream
from evosim.scenario.scenario import Scenario
from evosim.theory.inference import MapTasks
from evosim.theory.inference.draws import Draws, row_of
from evosim.theory.inference.labels import labelled
from evosim.theory.inference.least_squares import Z_95, Dip, End, Intervals, descend
from evosim.theory.inference.misfit import Misfit, Trial
from evosim.theory.inference.uncertainty import (
    ENOUGH_FOR_TAILS,
    TOO_FEW_DRAWS,
    checked_draws,
    paired_resamples,
    predict_draws,
)
from evosim.theory.questions import ROUGH_FACTOR, answer

_TAIL = 0.025
# Draws are fitted more roughly while the traits' spread is so many times the theory's error.
_SPREAD_PER_ERROR = 30


class OtherErrors(NamedTuple):
    draws: Draws
    # For each draw, the number of its bootstrap resample, or None.
    resamples: list[int | None]
    # On what is left out.
    notes: list[str]

    @classmethod
    def read(
        cls, scenario: Scenario, varied: Sequence[str], draws: int | None, bootstrap: int | None
    ) -> "OtherErrors":
        drawn = {} if draws is None else checked_draws(scenario, draws)
        drawn, notes = {key: drawn[key] for key in drawn if key not in varied}, []
        if draws and not drawn:
            raise InputError(
                f"draws is {draws}, but only what is varied is uncertain. Leave it out."
            )
        if not draws and set(scenario.uncertain.keys) - set(varied):
            notes.append(
                "The other uncertain numbers have the scenario's own values, as if exact, unless "
                "--draws is given."
            )
        if not bootstrap and scenario.has_field_data:
            notes.append("The field data are taken as exact, unless --bootstrap is given.")
        count = draws or bootstrap or 0
        notes += [TOO_FEW_DRAWS] * (0 < count < ENOUGH_FOR_TAILS)
        return cls(drawn, paired_resamples(scenario, count, bootstrap or 0), notes)

    @property
    def means(self) -> dict[str, float]:
        return {key: float(values.mean()) for key, values in self.draws.items()}

    def covariance(self, misfit: Misfit, best: Trial, map_tasks: MapTasks) -> np.ndarray | float:
        """That of the predicted traits over the draws, at a best fit."""
        if not self.resamples:
            return 0.0
        question = misfit.question._replace(numbers=misfit.numbers(best.place), near=None)
        found, _ = predict_draws(question, answer(question), self.draws, self.resamples, map_tasks)
        labels = misfit.observations.labels
        rows = [
            [one[name].value for name in labels]
            for one in map(labelled, found)
            if one.keys() >= set(labels)
        ]
        _check_enough(len(rows), len(found))
        return np.atleast_2d(np.cov(np.transpose(rows)))

    def intervals(self, misfit: Misfit, best: Trial, map_tasks: MapTasks) -> Intervals:
        """The middle 95% of a solution, fitted again for each draw and a draw of the observations.

        The traits' covariance would not do, as it changes with the unknowns.
        """
        count, (_, values, errors) = len(self.resamples), misfit.observations
        generator = stream(misfit.question.scenario.seed or 0, "observations")
        normals = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        seen = values + errors * generator.permuted(np.tile(normals, (len(values), 1)), axis=1).T
        covariance = np.linalg.inv(misfit.weights.T @ misfit.weights)  # type: ignore[union-attr,operator]
        leeway = (np.sqrt(np.diag(covariance)) / best.resolution).min() / _SPREAD_PER_ERROR
        precision = misfit.question.precision.relaxed(np.clip(leeway, 1, ROUGH_FACTOR))
        question = misfit.question._replace(precision=precision)
        tasks = [
            replace(
                misfit,
                question=question._replace(numbers=row_of(self.draws, row), resample=rows),
                observations=misfit.observations._replace(values=seen[row]),
            )
            for row, rows in enumerate(self.resamples)
        ]
        paths = map_tasks(partial(descend, dip=Dip(best.place)), tasks, unit="fits")
        fits = [(own, path[-1]) for own, path in zip(tasks, paths, strict=True) if path[-1].has_ess]
        _check_enough(len(fits), count)
        if len(fits) < count:
            warn(
                f"At the best fit, {count - len(fits)} of {count} draws have no single ESS. The "
                "intervals leave those out."
            )
        # With more observations than unknowns, no draw is met exactly.
        exact = len(values) <= len(best.place)
        short = sum(exact and own.chi_squared(one) > (Z_95 / 10) ** 2 for own, one in fits)
        if short > _TAIL * count:
            warn(
                f"For {short} of {count} draws, no value near the fit gives the observation. They "
                "count in the intervals with the values that come nearest."
            )
        places = [one.place for _, one in fits]
        ends = np.quantile(places, [_TAIL, 1 - _TAIL], axis=0, method="normal_unbiased")
        return [(_end(low), _end(high)) for low, high in ends.T]


def _end(place: float) -> End:
    return End(place, "range" if place in (0, 1) else "misfit", [])


def _check_enough(with_ess: int, count: int) -> None:
    if with_ess < 2:
        raise EvosimError(
            f"At the best fit, {count - with_ess} of {count} draws have no single ESS. Use more, "
            "or fit without them."
        )
