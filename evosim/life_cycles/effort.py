"""Reproductive effort in two stages: equation 2 of Benton and Grant (1999)."""

from collections.abc import Sequence

from evosim.common.errors import InputError
from evosim.life_cycles.density import DENSITY, SATURATED, DensityDependent, density_factor
from evosim.life_cycles.interface import Option, Parameter, Setup, Trait, Traits, Year

_ACTS_ON = Option(
    "density_acts_on",
    choices=("fecundity", "survival", "both"),
    default="fecundity",
    description="the rates that crowding lowers",
    meanings={
        "fecundity": "crowding that lowers fecundity",
        "survival": "crowding that lowers survival",
        "both": "crowding that lowers both fecundity and survival",
    },
)
_FECUNDITY, _SURVIVAL = 0, 1
_FIRST, _SECOND = 0, 1
_EFFORT = "the share of resources that goes to reproduction, at a cost in survival"
_BY_STAGE = {
    "effort_1": "the reproductive effort of the first stage",
    "effort_2": "the reproductive effort of the second stage",
}


def _effort_traits(setup: Setup) -> tuple[Trait, ...]:
    """One effort, or one for each stage. Unused ones are 0, so `effort` can add them."""
    by_stage = sorted(setup.traits.intersection(_BY_STAGE))
    if by_stage and "effort" in setup.traits:
        raise InputError(
            f"traits.effort and traits.{by_stage[0]} are both given. "
            "Give effort alone, or effort_1 and effort_2."
        )
    staged = (
        Trait(name, default=None if by_stage else 0, description=words)
        for name, words in _BY_STAGE.items()
    )
    return (Trait("effort", default=0 if by_stage else None, description=_EFFORT), *staged)


def effort(traits: Traits, stage: int) -> float:
    return traits.effort + (traits.effort_1 if stage == _FIRST else traits.effort_2)


def eggs(traits: Traits, stage: int, year: Year) -> float:
    """Fecundity before density dependence."""
    return (year.fecundity_1 if stage == _FIRST else year.fecundity_2) * effort(traits, stage)


def crowded_young(traits: Traits, stage: int, year: Year, crowding: float) -> float:
    """Fecundity after density dependence."""
    factor = 1.0 if year.density_acts_on == _SURVIVAL else density_factor(year, crowding)
    return eggs(traits, stage, year) * factor


def _power(base: float, exponent: float) -> float:
    # A whole exponent takes a few multiplications, and is several times as fast.
    return base ** int(exponent) if exponent <= 64 and exponent == int(exponent) else base**exponent


class Effort(DensityDependent):
    description = "an organism with two stages, whose reproduction costs it survival"
    references: Sequence[str] = (
        "Benton, T. G., and A. Grant. 1999. Optimal reproductive effort in stochastic, "
        "density-dependent environments. Evolution 53: 677–688.",
    )
    stages = ("first", "second")
    parameters = (
        Parameter(
            "fecundity_1", description="the first stage's young at full effort", better="high"
        ),
        Parameter(
            "fecundity_2", description="the second stage's young at full effort", better="high"
        ),
        # Clipping draws to these bounds is the model's cap on survival.
        Parameter(
            "survival_1",
            bounds=(0, 1),
            description="the first stage's survival at no effort",
            better="high",
        ),
        Parameter(
            "survival_2",
            bounds=(0, 1),
            description="the second stage's survival at no effort",
            better="high",
        ),
        Parameter(
            "trade_off", description="the power z with which effort E scales survival, as 1 − E^z"
        ),
        *DensityDependent.parameters,
    )
    options = (DENSITY, _ACTS_ON)

    def configure(self, setup: Setup) -> None:
        self.traits = _effort_traits(setup)
        super().configure(setup)
        if setup.options["density"] in ("none", "saturated"):
            self.unused |= {_ACTS_ON.name}

    @staticmethod
    def weight(traits: Traits, stage: int, year: Year) -> float:
        return eggs(traits, stage, year) if year.density == SATURATED else 1.0

    @staticmethod
    def fecundity(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        if to != _FIRST:
            return 0.0
        if year.density != SATURATED:
            return crowded_young(traits, stage, year, crowding)
        return year.capacity * (eggs(traits, stage, year) / crowding) if crowding > 0 else 0.0

    @staticmethod
    def transition(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        if to != _SECOND:
            return 0.0
        survival = year.survival_1 if stage == _FIRST else year.survival_2
        factor = 1.0 if year.density_acts_on == _FECUNDITY else density_factor(year, crowding)
        return survival * (1 - _power(effort(traits, stage), year.trade_off)) * factor
