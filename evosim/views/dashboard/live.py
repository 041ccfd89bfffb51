"""The model behind the dashboard, its two figures, and its sliders."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure

from evosim.common.errors import EvosimError, held_warnings
from evosim.mesa_models.model import Model
from evosim.running.predict_and_compare import ess
from evosim.scenario.scenario import Scenario
from evosim.theory.prediction import Prediction
from evosim.theory.sentences import outcome_sentence
from evosim.views.style import BLUE, SKY, VERMILION, label, legend_below, whole_ticks

_STANDARD_ERROR, _BINS, _MOST_TRAITS, _MOST_YEARS_DRAWN = 0.005, 60, 3, 2000
_DISTRIBUTION_KEYS = ("mean", "cv", "sd", "usual", "value", "probability", "scale")
# The other keys of a distribution have the bounds of their parameter.
_POSITIVE = (0, math.inf)
_KEY_BOUNDS = {"cv": _POSITIVE, "sd": _POSITIVE, "scale": _POSITIVE, "probability": (0, 1)}
_MOST_VALUES, _STEPS = 4, 100
# A slider's value, min, max and step, as Mesa takes them.
Slider = dict[str, float]


class LiveModel(Model):
    """A `Model` and its prediction. At each reset Mesa makes one, with a keyword per slider."""

    scenario_shown: ClassVar[Scenario]
    # The sliders' first values. Those that have not moved change nothing.
    start: ClassVar[dict[str, float]] = {}

    def __init__(self, **kwargs: Any) -> None:
        changes = {key: value for key, value in kwargs.items() if value != self.start.get(key)}
        self.message, self.applied = "", changes
        try:
            with held_warnings() as warned:
                self._begin(self.scenario_shown.replace(changes))
            self.message = " ".join(warned)
        except EvosimError as error:
            self._begin(self.scenario_shown)
            self.applied = {}
            self.message = f"The sliders were not applied. {error}"

    def _begin(self, scenario: Scenario) -> None:
        self.prediction: Prediction = ess(scenario, standard_error=_STANDARD_ERROR)
        self.shown_traits = (scenario.free_traits or list(scenario.settings.traits))[:_MOST_TRAITS]
        super().__init__(scenario)

    def status(self) -> str:
        size = self.simulation.size
        state = f"{size:,} individuals" if size else "the population has died out"
        return f"Year {self.year}: {state}. {outcome_sentence(self.prediction)}"

    def _mark_prediction(self, line: Any, trait: str) -> None:
        name = "predicted ESS" if self.prediction.outcome == "ess" else "predicted types"
        for one in self.prediction.types:
            line(one.traits[trait], color=VERMILION, linestyle="--", label=name)

    def distribution_figure(self) -> Figure:
        figure = Figure(figsize=(5.5, 1.2 + 2.4 * len(self.shown_traits)), layout="constrained")
        panels = figure.subplots(len(self.shown_traits), squeeze=False)
        census, names = self.simulation.census(), self.simulation.rules.trait_names
        for trait, ax in zip(self.shown_traits, panels[:, 0], strict=True):
            values = np.asarray(census.traits)[census.rows, names.index(trait)]
            settings = self.evosim_scenario.settings.traits[trait]
            # The axis keeps still while the population moves.
            marks = [settings.initial, *(one.traits[trait] for one in self.prediction.types)]
            scale = self.prediction.scales.get(trait, 0)
            margin = (max(np.ptp(marks), 20 * settings.mutation_sd, scale) or 0.5) / 2
            low, high = settings.limits
            low = low if np.isfinite(low) else values.min(initial=min(marks) - margin)
            high = high if np.isfinite(high) else values.max(initial=max(marks) + margin)
            counts, edges = np.histogram(values, _BINS, (low, high), weights=census.counts)
            shares = counts / max(self.simulation.size, 1)
            ax.stairs(shares, edges, fill=True, color=SKY, label="population")
            self._mark_prediction(ax.axvline, trait)
            ax.set(xlabel=label(trait), ylabel="share of the census", xlim=(low, high))
            whole_ticks(ax.xaxis)
        legend_below(figure)
        return figure

    def history_figure(self) -> Figure:
        figure = Figure(figsize=(5.5, 1.2 + 2.4 * len(self.shown_traits)), layout="constrained")
        *panels, numbers = figure.subplots(len(self.shown_traits) + 1, sharex=True)
        history = self.datacollector.get_model_vars_dataframe()
        history = history.iloc[:: len(history) // _MOST_YEARS_DRAWN + 1]
        for trait, ax in zip(self.shown_traits, panels, strict=True):
            mean, spread = history[f"{trait}_mean"], history[f"{trait}_sd"]
            low, high = mean - spread, mean + spread
            ax.fill_between(history.year, low, high, color=SKY, alpha=0.4, label="± 1 sd")
            ax.plot(history.year, mean, color=BLUE, label="mean")
            self._mark_prediction(ax.axhline, trait)
            ax.set(ylabel=label(trait).replace(" ", "\n"))
            whole_ticks(ax.yaxis)
        numbers.plot(history.year, history.population_size, color=BLUE, linewidth=0.6)
        numbers.set(xlabel="year", ylabel="census", ylim=(0, None), xlim=(0, max(self.year, 10)))
        legend_below(figure)
        return figure


def sliders(scenario: Scenario) -> dict[str, Slider]:
    """A slider for each number that the dashboard offers to change, by its dotted key."""
    by_key: dict[str, Slider] = {}
    for parameter in scenario.parts.life_cycle.parameters:
        written = scenario.settings.life_cycle.get(parameter.name)
        by_key.update(_parameter_sliders(f"life_cycle.{parameter.name}", written, parameter.bounds))
    for name, trait in scenario.settings.traits.items():
        by_key[f"traits.{name}.initial"] = _slider(trait.initial, *trait.limits)
        if trait.mutation_sd:
            highest_rate = min(1, 5 * trait.mutation_rate or 1)
            by_key[f"traits.{name}.mutation_rate"] = _slider(trait.mutation_rate, 0, highest_rate)
            by_key[f"traits.{name}.mutation_sd"] = _slider(trait.mutation_sd, 0, math.inf)
    return by_key


def _parameter_sliders(
    key: str, written: Any, limits: tuple[float, float]
) -> Iterator[tuple[str, Slider]]:
    """Sliders for a constant, or for the numbers of a distribution. A schedule has none."""
    if isinstance(written, int | float):
        yield key, _slider(written, *limits)
    elif isinstance(written, dict) and "distribution" in written:
        for name in _DISTRIBUTION_KEYS:
            bounds = _KEY_BOUNDS.get(name, limits)
            yield from _parameter_sliders(f"{key}.{name}", written.get(name), bounds)
        for place, value in enumerate(written.get("values", [])[:_MOST_VALUES]):
            yield from _parameter_sliders(f"{key}.values.{place}", value, limits)


def _slider(value: float, low: float, high: float) -> Slider:
    reach = 2 * abs(value) or 2
    low = min(low, value) if math.isfinite(low) else value - reach
    high = max(high, value) if math.isfinite(high) else value + reach
    step = 10.0 ** math.floor(math.log10((high - low) / _STEPS))
    return {"value": float(value), "min": float(low), "max": float(high), "step": step}
