"""One replicate as the dashboard follows it: its model, its history and its predictions."""

import time
from functools import cached_property

import numpy as np

from evosim.environment.weather import Weather
from evosim.mesa_models.model import Model
from evosim.running.budget import plan_trials
from evosim.scenario.cues import moments_of
from evosim.theory.prediction import PredictedType, Prediction
from evosim.views.dashboard.forecast import Forecast
from evosim.views.dashboard.history import History, Snapshot, snapshot

_MOST_TRAITS_DRAWN = 4
# The share of years left out at each end of a cue's range, lest a long tail fill its plot.
_TAIL = 0.005


class LiveRun:
    """It has the numbers that `evosim.run` gives for this replicate."""

    def __init__(self, forecast: Forecast, replicate: int) -> None:
        self.scenario = scenario = forecast.scenario
        plan_trials(scenario, 1)
        self.forecast, self.model = forecast, Model(scenario, replicate=replicate)
        # It stops here, until it is asked to go on.
        self.last_year = scenario.settings.years
        self.history = History()
        self.history.note(self.model)
        self._take_census()
        groups = scenario.parts.groups
        self.species: list[str | None] = [*(groups.species if groups else ())] or [None]
        self.patches = [str(name) for name in (groups.patches if groups else ())]
        self.traits = list(scenario.parts.rules.trait_names)
        of_interest = {*scenario.free_traits, *forecast.unmutating} or {*self.traits}
        self.drawn_traits = [name for name in self.traits if name in of_interest][
            :_MOST_TRAITS_DRAWN
        ]

    @property
    def year(self) -> int:
        return self.present.year

    @property
    def is_extinct(self) -> bool:
        return not self.present.sizes.any()

    @property
    def has_ended(self) -> bool:
        return self.is_extinct or self.year >= self.last_year

    def live_until(self, year: float, seconds: float) -> None:
        """Go on towards a year, for one year at least and then for no more than `seconds`."""
        model, deadline, last = self.model, time.monotonic() + seconds, min(year, self.last_year)
        try:
            while model.year + 1 <= last and model.simulation.size:
                # `step` would also add a row to Mesa's table, which grows without end.
                model.live_year()
                self.history.note(model)
                if time.monotonic() > deadline:
                    break
            if model.year > self.year:
                self._take_census()
        finally:
            # A model that has failed gives no census, so the page stays at the last one.
            self.history.forget_after(self.year)

    def _take_census(self) -> None:
        self.present: Snapshot = snapshot(self.model)
        # The varying parameters and cues of the year to come. Groups have no one value.
        self.weather: dict[str, float] = {}
        if not self.scenario.has_groups:
            environment = self.scenario.parts.environment
            row = self.model.simulation.weather.ahead(self.year)[0].tolist()
            values = dict(zip(environment.ranges, row, strict=True))
            self.weather = {name: values[name] for name in environment.varying}

    def prediction(self, *, with_mutation: bool = False) -> Prediction | None:
        answer = self.forecast.at(self.year, with_mutation=with_mutation)
        return answer if isinstance(answer, Prediction) else None

    @cached_property
    def cue_axes(self) -> dict[str, tuple[np.ndarray, tuple[float, float] | None]]:
        """Each cue's usual range, standardised, and its mean and sd if all groups share them."""
        environment = self.scenario.parts.environment
        years = {0, *environment.turning_years[-1:]}
        tables = [Weather(environment.at(year), seed=0, replicate=0).ahead(0) for year in years]
        rows = np.concatenate(tables).reshape(-1, len(environment.ranges))
        columns, axes = dict(zip(environment.ranges, rows.T, strict=True)), {}
        for cue in self.scenario.settings.cues or ():
            mean, sd = (columns[name] for name in moments_of(cue))
            ends = np.quantile((columns[cue] - mean) / sd, [_TAIL, 1 - _TAIL])
            axes[cue] = ends, None if np.ptp(mean) or np.ptp(sd) else (mean[0], sd[0])
        return axes


def predicted_types(
    prediction: Prediction | None, species: str | None, *traits: str
) -> list[PredictedType]:
    """A species' predicted types, if they persist and the theory was free to move a trait."""
    if prediction is None or prediction.outcome not in ("ess", "coalition", "alternatives"):
        return []
    if traits and not {*traits} & {*prediction.free_traits}:
        return []
    return [one for one in prediction.types if one.species in (species, None)]
