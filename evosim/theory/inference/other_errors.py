"""What a fit is uncertain by besides its observations: field data, and other uncertain numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evosim.common.errors import EvosimError, InputError, warn
from evosim.scenario.scenario import Scenario
from evosim.theory.inference import MapTasks
from evosim.theory.inference.draws import Draws
from evosim.theory.inference.labels import labelled
from evosim.theory.inference.uncertainty import checked_draws, paired_resamples, predict_draws
from evosim.theory.questions import Question, answer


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
            notes.append("The other uncertain numbers are taken as exact, unless --draws is given.")
        if not bootstrap and scenario.has_field_data:
            notes.append("The field data are taken as exact, unless --bootstrap is given.")
        return cls(
            drawn, paired_resamples(scenario, draws or bootstrap or 0, bootstrap or 0), notes
        )

    def covariance(
        self, question: Question, labels: list[str], map_tasks: MapTasks, fitted: dict[str, float]
    ) -> np.ndarray | float:
        """That of the predicted traits over the draws, where the unknowns have these values."""
        if not self.resamples:
            return 0.0
        question = question._replace(numbers=fitted)
        found = predict_draws(question, answer(question), self.draws, self.resamples, map_tasks)
        rows = [
            [one[name].value for name in labels]
            for one in map(labelled, found)
            if one.keys() >= set(labels)
        ]
        lost = (
            f"At the best fit, {len(found) - len(rows)} of {len(found)} draws have no single ESS."
        )
        if len(rows) < 2:
            raise EvosimError(f"{lost} Use more, or fit without them.")
        if len(rows) < len(found):
            warn(f"{lost} The intervals leave those out.")
        return np.atleast_2d(np.cov(np.transpose(rows)))
