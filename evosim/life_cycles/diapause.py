"""A copepod's egg bank: when to switch to resting eggs, and how many of them to hatch.

Equation 2.34 of the bet-hedging chapter. Fish become active on the catastrophe date, which
differs between years, and later fish leave time for more eggs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evosim.life_cycles.interface import LifeCycle, Option, Parameter, Trait, Traits, Year

_ANY = (-math.inf, math.inf)
_SOFT = 0
# A mutant can be so much better timed than the residents that its advantage would overflow.
_LOG_GREATEST_ADVANTAGE = 500.0


def log_timing(traits: Traits, year: Year) -> float:
    """Log fitness from timing: Gaussian stabilising selection about the catastrophe date."""
    miss = traits.switch_date - year.catastrophe_date
    return -year.selection_strength * miss * miss


def young_for(log_weight: float, year: Year, log_crowding: float) -> float:
    """An individual's young: its weight's share of a capacity that depends on the season."""
    season = year.capacity_slope * (year.catastrophe_date - year.reference_date)
    advantage = min(log_weight - log_crowding, _LOG_GREATEST_ADVANTAGE)
    return year.capacity * math.exp(season + advantage)


class Seasonal(LifeCycle):
    """A life cycle with a switch date. A subclass lists these declarations among its own."""

    traits: Sequence[Trait] = (Trait("switch_date", bounds=_ANY),)
    parameters: Sequence[Parameter] = (
        Parameter("selection_strength"),
        Parameter("catastrophe_date", bounds=_ANY),
        Parameter("capacity_slope", bounds=_ANY, default=0),
        Parameter("reference_date", bounds=_ANY, default=0),
    )

    def search_range(self, trait: str, years: Mapping[str, Any]) -> tuple[float, float] | None:
        """The catastrophe dates' range, widened by the width of the fitness function."""
        strength = np.mean(years["selection_strength"])
        if trait != "switch_date" or strength == 0:
            return None
        early, late = np.quantile(years["catastrophe_date"], [0.001, 0.999])
        return early - strength**-0.5, late + strength**-0.5


class Diapause(Seasonal):
    stages = ("egg",)
    traits = (*Seasonal.traits, Trait("hatching_fraction"))
    parameters = (
        Parameter("dormant_survival", bounds=(0, 1)),
        Parameter("capacity"),
        *Seasonal.parameters,
    )
    options = (Option("selection", choices=("soft", "hard"), default="soft"),)
    log_weights = True
    uncrowded = None

    @staticmethod
    def activity(traits: Traits, stage: int, year: Year) -> float:
        return traits.hatching_fraction

    @staticmethod
    def dormant_survival(traits: Traits, stage: int, year: Year) -> float:
        return year.dormant_survival

    @staticmethod
    def weight(traits: Traits, stage: int, year: Year) -> float:
        return log_timing(traits, year) if year.selection == _SOFT else 0.0

    @staticmethod
    def fecundity(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        return young_for(log_timing(traits, year), year, crowding)
