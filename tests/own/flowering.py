"""An annual whose ESS is known for any parameters, so that it can be inverted by hand.

The best day is origin + unit (4 warmth (1 − warmth) + light water + (kelvin − 293)² / 20), and the
best height is warmth + light water + stretch light. Nothing lives above the warmth `lethal`.
"""

import math

import evosim

ANY = (-math.inf, math.inf)


def seeds(traits, year):
    growth = year.light * year.water
    day = (traits.day - year.origin) / year.unit - 4 * year.warmth * (1 - year.warmth) - growth
    day -= (year.kelvin - 293) ** 2 / 20
    height = traits.height - year.warmth - growth - year.stretch * year.light
    most = 0.5 if year.warmth > year.lethal else 50.0
    return most / (1 + day * day + height * height)


class Flowering(evosim.LifeCycle):
    traits = (evosim.Trait("day", bounds=ANY), evosim.Trait("height", bounds=ANY))
    parameters = (
        evosim.Parameter("origin", bounds=ANY, default=0),
        evosim.Parameter("unit", default=1),
        evosim.Parameter("warmth", bounds=(0, 1), default=0.2),
        evosim.Parameter("light", default=0.5),
        evosim.Parameter("water", default=0.8),
        evosim.Parameter("stretch", bounds=ANY, default=0),
        evosim.Parameter("kelvin", bounds=ANY, default=293),
        evosim.Parameter("lethal", default=1),
    )

    @staticmethod
    def weight(traits, stage, year):
        return 1.0

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return seeds(traits, year) / (1 + crowding / 1000)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return 0.0
