"""A copepod's egg bank: when to switch to resting eggs, and how many of them to hatch.

Equation 2.34 of the bet-hedging chapter. Fish become active on the catastrophe date, which
differs between years, and later fish leave time for more eggs.
"""

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.life_cycles.bank import DORMANT_SURVIVAL, FRESH, Bank
from evosim.life_cycles.density import CAPACITY
from evosim.life_cycles.interface import BuiltIn, Option, Parameter, Trait, Traits, Year

_ANY = (-math.inf, math.inf)
_SOFT = 0
# A mutant can be so much better timed than the residents that its advantage would overflow.
_LOG_GREATEST_ADVANTAGE = 500.0
# A typical season that changes the capacity more than this has its dates from another calendar.
_LOG_PLAUSIBLE_SEASON, _LOG_LARGEST_FLOAT = math.log(1e6), math.log(sys.float_info.max)


def log_timing(traits: Traits, year: Year) -> float:
    """Log fitness from timing: Gaussian stabilising selection about the catastrophe date."""
    miss = traits.switch_date - year.catastrophe_date
    return -year.selection_strength * miss * miss


def young_for(log_weight: float, year: Year, log_crowding: float) -> float:
    """An individual's young: its weight's share of a capacity that depends on the season."""
    season = year.capacity_slope * (year.catastrophe_date - year.reference_date)
    advantage = min(log_weight - log_crowding, _LOG_GREATEST_ADVANTAGE)
    return year.capacity * math.exp(season + advantage)


class Seasonal(BuiltIn):
    """A life cycle with a switch date. A subclass lists these declarations among its own."""

    references: Sequence[str] = (
        "Ellner, S. 1997. You bet your life: life-history strategies in fluctuating environments. "
        "Pages 3–24 in H. G. Othmer, F. R. Adler, M. A. Lewis, and J. C. Dallon, editors. Case "
        "Studies in Mathematical Modeling: Ecology, Physiology, and Cell Biology. Prentice-Hall.",
    )
    traits: Sequence[Trait] = (
        Trait(
            "switch_date", bounds=_ANY, description="the date of the switch to making dormant young"
        ),
    )
    parameters: Sequence[Parameter] = (
        Parameter(
            "selection_strength",
            description="how fast success falls with the squared error in the switch date",
        ),
        Parameter(
            "catastrophe_date",
            bounds=_ANY,
            description="the date on which the season ends, as when fish become active",
        ),
        Parameter(
            "capacity_slope",
            bounds=_ANY,
            default=0,
            description="the slope of log capacity on the catastrophe date",
        ),
        Parameter(
            "reference_date",
            bounds=_ANY,
            default=0,
            description="the catastrophe date at which the capacity is as stated",
        ),
    )

    def search_range(self, trait: str, years: Mapping[str, Any]) -> tuple[float, float] | None:
        """The catastrophe dates' range, widened by the width of the fitness function."""
        strength = np.mean(years["selection_strength"])
        if trait != "switch_date" or strength == 0:
            return None
        early, late = np.quantile(years["catastrophe_date"], [0.001, 0.999])
        return early - strength**-0.5, late + strength**-0.5

    def check_year(self, typical: Mapping[str, float]) -> None:
        if "capacity_slope" in self.unused:
            return
        slope, date = typical["capacity_slope"], typical["catastrophe_date"]
        season = slope * (date - typical["reference_date"])
        if not abs(season) > _LOG_PLAUSIBLE_SEASON:
            return
        found = (
            f"life_cycle.reference_date is {typical['reference_date']:.12g} and capacity_slope is "
            f"{slope:.12g}, so a typical catastrophe_date of {date:.12g} multiplies the capacity "
            f"by exp({season:.6g})"
        )
        remedy = f"Set reference_date near {date:.12g}, or bring capacity_slope nearer 0."
        if season > _LOG_LARGEST_FLOAT:
            raise InputError(f"{found}, which is too large to compute with. {remedy}")
        warn(f"{found}. {remedy}")

    def remedy(self, parameters: Collection[str]) -> str:
        if "capacity_slope" not in parameters:
            return super().remedy(parameters)
        return (
            "The capacity is multiplied by exp(capacity_slope × days after reference_date). "
            "To keep it small, set reference_date among the catastrophe dates, bring "
            "capacity_slope nearer 0, or lower the capacity."
        )


class Diapause(Seasonal, Bank):
    description = "a copepod with a bank of resting eggs, which must lay them as fish become active"
    stages: Sequence[str] = ("egg",)
    traits = (*Seasonal.traits, *Bank.traits)
    parameters: Sequence[Parameter] = (
        DORMANT_SURVIVAL,
        CAPACITY,
        *Seasonal.parameters,
        *Bank.parameters,
    )
    options: Sequence[Option] = (
        Option(
            "selection",
            choices=("soft", "hard"),
            default="soft",
            description="whether bad timing lowers the population's size",
            meanings={
                "soft": "soft selection, in which even a mistimed population fills the capacity",
                "hard": "hard selection, in which a mistimed population shrinks",
            },
        ),
    )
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
        return young_for(log_timing(traits, year), year, crowding) if to == FRESH else 0.0
