"""Annuals under Gaussian competition, in one trait and in two."""

import math

import evosim
from evosim.life_cycles.interface import Traits, Year


class Niche(evosim.LifeCycle):
    traits = tuple(evosim.Trait(name, bounds=(-math.inf, math.inf)) for name in "xy")
    parameters = (evosim.Parameter("capacity"), evosim.Parameter("width"))

    @staticmethod
    def competition(traits: Traits, other: Traits, year: Year) -> float:
        return math.exp(-((traits.x - other.x) ** 2) / (2 * year.width**2))

    @staticmethod
    def fecundity(traits: Traits, stage: int, to: int, year: Year, crowding: float) -> float:
        capacity = year.capacity * math.exp(-(traits.x**2 + traits.y**2) / 2)
        return 2 / (1 + crowding / capacity)


class TwoNiches(Niche):
    @staticmethod
    def competition(traits: Traits, other: Traits, year: Year) -> float:
        apart = (traits.x - other.x) ** 2 + (traits.y - other.y) ** 2
        return math.exp(-apart / (2 * year.width**2))
