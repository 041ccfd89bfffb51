"""An annual with a seed bank (Cohen 1966), with crowding, years without rain and a density cue."""

import math

from evosim.life_cycles.bank import DORMANT_SURVIVAL, FRESH, Bank
from evosim.life_cycles.density import SATURATED, DensityDependent, density_factor
from evosim.life_cycles.interface import Parameter, Setup, Trait, Traits, Year


def _germinates(fraction: float, traits: Traits, year: Year) -> float:
    if traits.density_response == 0:
        return fraction * year.rain
    log_cue = traits.density_response * math.log(year.census / year.reference_size)
    return min(1.0, fraction * math.exp(min(log_cue, 700.0))) * year.rain


class SeedBank(DensityDependent, Bank):
    description = "an annual with a bank of dormant seeds"
    references = (
        "Cohen, D. 1966. Optimizing reproduction in a randomly varying environment. "
        "Journal of Theoretical Biology 12: 119–129.",
    )
    stages = ("seed",)
    traits = (
        *Bank.traits,
        Trait(
            "density_response",
            bounds=(-math.inf, math.inf),
            default=0,
            description="the power of the relative census by which hatching is multiplied",
        ),
    )
    parameters = (
        DORMANT_SURVIVAL,
        Parameter("yield", description="the mean seeds of a plant without crowding", better="high"),
        Parameter(
            "rain",
            bounds=(0, 1),
            default=1,
            description="the factor by which a year's rain scales hatching",
        ),
        *DensityDependent.parameters,
        Parameter(
            "reference_size",
            bounds=(1, math.inf),
            description="the census at which the density response has no effect",
        ),
        *Bank.parameters,
    )
    hatches = staticmethod(_germinates)

    def configure(self, setup: Setup) -> None:
        super().configure(setup)
        if setup.options["density"] == "saturated":
            self.unused |= {"yield"}
        if "density_response" not in setup.traits:
            self.unused |= {"reference_size"}

    @staticmethod
    def activity(traits: Traits, stage: int, year: Year) -> float:
        return _germinates(traits.hatching_fraction, traits, year)

    @staticmethod
    def dormant_survival(traits: Traits, stage: int, year: Year) -> float:
        return year.dormant_survival

    @staticmethod
    def fecundity(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        if to != FRESH:
            return 0.0
        if year.density == SATURATED:
            return year.capacity / crowding
        return year.yield_ * density_factor(year, crowding)
