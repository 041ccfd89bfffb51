"""A perennial with all three traits: `effort`, with a seed bank and `diapause`'s season."""

import math

from evosim.life_cycles.bank import DORMANT_SURVIVAL, HATCHING_FRACTION
from evosim.life_cycles.density import SATURATED
from evosim.life_cycles.diapause import Seasonal, log_timing, young_for
from evosim.life_cycles.effort import Effort, crowded_young, eggs
from evosim.life_cycles.interface import Setup, Traits, Year

_BANK = 0


def _log_weight(traits: Traits, stage: int, year: Year) -> float:
    fecundity = eggs(traits, stage, year)
    return math.log(fecundity) + log_timing(traits, year) if fecundity > 0 else -math.inf


class Perennial(Effort, Seasonal):
    description = (
        "a perennial with a seed bank, whose reproduction must be timed and costs survival"
    )
    references = (*Effort.references, *Seasonal.references)
    stages = ("bank", "adult")
    parameters = (
        DORMANT_SURVIVAL,
        *Effort.parameters,
        *Seasonal.parameters,
    )

    def configure(self, setup: Setup) -> None:
        super().configure(setup)
        self.traits = (HATCHING_FRACTION, *Seasonal.traits, *self.traits)
        self.log_weights = setup.options["density"] == "saturated"
        if not self.log_weights:
            self.unused |= {"capacity_slope", "reference_date"}

    @staticmethod
    def activity(traits: Traits, stage: int, year: Year) -> float:
        # Adults are always active. An `if` here would be a branch that is often mispredicted.
        in_bank = 1.0 * (stage == _BANK)
        return in_bank * traits.hatching_fraction + (1 - in_bank)

    @staticmethod
    def dormant_survival(traits: Traits, stage: int, year: Year) -> float:
        return year.dormant_survival

    @staticmethod
    def weight(traits: Traits, stage: int, year: Year) -> float:
        return _log_weight(traits, stage, year) if year.density == SATURATED else 1.0

    @staticmethod
    def fecundity(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        if to != _BANK or crowding == -math.inf:
            return 0.0
        if year.density == SATURATED:
            return eggs(traits, stage, year) * young_for(log_timing(traits, year), year, crowding)
        return crowded_young(traits, stage, year, crowding) * math.exp(log_timing(traits, year))
