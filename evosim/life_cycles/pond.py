"""The copepods of Bullhead Pond: `diapause`, with two generations in a year.

Section 2.5.2 of the bet-hedging chapter gives this life cycle in words; the equations are our own.
In autumn, eggs hatch, and those that hatch mate and lay a `clutch` that hatches at once. In spring,
that second generation mates, and switches to resting eggs as `diapause` has it. The bank ages,
sinks and dies once a year, in autumn.
"""

from collections.abc import Callable

from evosim.life_cycles.diapause import Diapause
from evosim.life_cycles.interface import (
    RATES,
    Option,
    Parameter,
    Setup,
    Traits,
    Year,
    plain_function,
)

_AUTUMN = 0


class Pond(Diapause):
    description = (
        "a pond copepod with a bank of resting eggs, which must lay them as fish become active"
    )
    parameters = (
        *Diapause.parameters,
        Parameter(
            "clutch", description="the mean young of each hatchling in autumn", better="high"
        ),
    )
    options = (
        *Diapause.options,
        Option(
            "generations",
            choices=("one", "two"),
            default="two",
            description="the generations in a year",
            meanings={
                "one": "one generation a year",
                "two": "two generations a year, in autumn and in spring",
            },
        ),
    )

    def configure(self, setup: Setup) -> None:
        super().configure(setup)
        if setup.options["generations"] == "one":
            self.unused |= {"clutch"}
            return
        yearly = {rate: plain_function(self, rate) for rate in RATES}
        vars(self).update(_in_two_seasons(yearly, swimming=len(self.stages)))
        self.stages, self.seasons = [*self.stages, "second generation"], ("autumn", "spring")


def _in_two_seasons(
    yearly: dict[str, Callable[..., float]], swimming: int
) -> dict[str, Callable[..., float]]:
    """The rates of two generations, from those of one. The second is in the stage `swimming`."""
    hatches, lasts, moves = (yearly[rate] for rate in RATES[:3])
    resting_eggs = yearly["fecundity"]

    def activity(traits: Traits, stage: int, year: Year) -> float:
        if stage == swimming:
            return 1.0
        return hatches(traits, stage, year) if year.season == _AUTUMN else 0.0

    def dormant_survival(traits: Traits, stage: int, year: Year) -> float:
        return lasts(traits, stage, year) if year.season == _AUTUMN else 1.0

    def dormant_transition(traits: Traits, stage: int, to: int, year: Year) -> float:
        return moves(traits, stage, to, year) if year.season == _AUTUMN else 1.0 * (to == stage)

    def fecundity(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        if year.season == _AUTUMN:
            return year.clutch if to == swimming else 0.0
        return resting_eggs(traits, stage, to, year, crowding)

    return {
        one.__name__: one for one in (activity, dormant_survival, dormant_transition, fecundity)
    }  # type: ignore[attr-defined, misc]
