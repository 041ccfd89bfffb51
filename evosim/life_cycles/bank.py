"""A bank of seeds or eggs, which may age and be buried.

With a `later_` trait or parameter, a seed is fresh for its first year and older after it. With
burial, a dormant survivor may sink, and cannot hatch until mixing brings it up.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from evosim.life_cycles.interface import BuiltIn, Parameter, Setup, Trait, Traits, Year

_Declared = TypeVar("_Declared", Trait, Parameter)

FRESH = 0
_LATER_FRACTION, _LATER_SURVIVAL = "later_hatching_fraction", "later_dormant_survival"
_BURIAL = ("burial", "mixing", "buried_survival")
# What a trait or a parameter means once its later namesake is given.
_OF_THE_FRESH = (
    (_LATER_FRACTION, "hatching_fraction", "the chance of hatching in the first year"),
    (_LATER_SURVIVAL, "dormant_survival", "the chance of surviving the first year of dormancy"),
)
# The number of a stage that a bank lacks.
_NONE = -1

HATCHING_FRACTION = Trait(
    "hatching_fraction", description="the chance of hatching in a year, and not staying dormant"
)
DORMANT_SURVIVAL = Parameter(
    "dormant_survival",
    bounds=(0, 1),
    description="the chance of surviving a year of dormancy",
    better="high",
)


class Bank(BuiltIn):
    """A life cycle with a bank. A subclass lists these declarations among its own.

    Its `activity` and `dormant_survival` are for a plain bank, and are replaced for any other.
    """

    traits: Sequence[Trait] = (
        HATCHING_FRACTION,
        Trait(_LATER_FRACTION, description="the chance of hatching in each year after the first"),
    )
    parameters: Sequence[Parameter] = (
        Parameter(
            _LATER_SURVIVAL,
            bounds=(0, 1),
            description="the chance of surviving each year of dormancy after the first",
            better="high",
        ),
        Parameter(
            "burial",
            bounds=(0, 1),
            default=0,
            description="the chance that a dormant survivor is buried, and then cannot hatch",
        ),
        Parameter(
            "mixing",
            bounds=(0, 1),
            default=0,
            description="the chance that a buried survivor comes up",
        ),
        Parameter(
            "buried_survival",
            bounds=(0, 1),
            description="the chance of surviving a year while buried",
            better="high",
        ),
    )

    @staticmethod
    def hatches(fraction: float, traits: Traits, year: Year) -> float:
        """The chance of hatching, for one whose hatching fraction at its age is `fraction`."""
        return fraction

    def configure(self, setup: Setup) -> None:
        super().configure(setup)
        given = setup.traits | setup.parameters
        ages, buries = bool(given & {_LATER_FRACTION, _LATER_SURVIVAL}), bool(given & {*_BURIAL})
        # What is absent is not declared at all, so that a plain bank's years stay small.
        absent = {_LATER_FRACTION, _LATER_SURVIVAL, *_BURIAL[2 * buries :]} - given
        self.parameters = [one for one in self.parameters if one.name not in absent]
        self.traits = [
            Trait(one.name, default=0) if one.name in absent else one for one in self.traits
        ]
        first = {name: text for later, name, text in _OF_THE_FRESH if later in given}
        self.traits = [_described(one, first) for one in self.traits]
        self.parameters = [_described(one, first) for one in self.parameters]
        if ages or buries:
            self.stages = [*(("fresh", "older") if ages else self.stages), *["buried"] * buries]
            older, buried = int(ages), len(self.stages) - 1 if buries else _NONE
            vars(self).update(_functions(self.hatches, given, older, buried))


def _described(declared: _Declared, descriptions: Mapping[str, str]) -> _Declared:
    return replace(declared, description=descriptions.get(declared.name, declared.description))


def _functions(
    hatches: Callable[..., float], given: frozenset[str], older: int, buried: int
) -> dict[str, Callable[..., float]]:
    """The rates of a bank with these stages. Each rate that is not `given` is its namesake."""
    later_fraction = _later_fraction if _LATER_FRACTION in given else _fraction
    later_survival = _later_survival if _LATER_SURVIVAL in given else _survival
    buried_survival = _buried_survival if "buried_survival" in given else later_survival
    ends_buried = _never if buried == _NONE else _ends_buried

    def activity(traits: Traits, stage: int, year: Year) -> float:
        fraction = traits.hatching_fraction if stage == FRESH else later_fraction(traits)
        return 0.0 if stage == buried else hatches(fraction, traits, year)

    def dormant_survival(traits: Traits, stage: int, year: Year) -> float:
        if stage == buried:
            return buried_survival(year)
        return year.dormant_survival if stage == FRESH else later_survival(year)

    def dormant_transition(traits: Traits, stage: int, to: int, year: Year) -> float:
        below = ends_buried(stage == buried, year)
        return below if to == buried else 1 - below if to == older else 0.0

    return {one.__name__: one for one in (activity, dormant_survival, dormant_transition)}  # type: ignore[attr-defined, misc]


def _fraction(traits: Traits) -> float:
    return traits.hatching_fraction


def _later_fraction(traits: Traits) -> float:
    return traits.later_hatching_fraction


def _survival(year: Year) -> float:
    return year.dormant_survival


def _later_survival(year: Year) -> float:
    return year.later_dormant_survival


def _buried_survival(year: Year) -> float:
    return year.buried_survival


def _ends_buried(was_buried: bool, year: Year) -> float:
    return 1 - year.mixing if was_buried else year.burial


def _never(was_buried: bool, year: Year) -> float:
    return 0.0
