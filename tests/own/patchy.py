"""Life cycles whose young can be counted by hand, for landscapes and communities."""

import math

import evosim
from evosim import Parameter, Trait

ANY = (-math.inf, math.inf)
BY_POSITION = (0.5, 2.0, 1.25)


class Annual(evosim.LifeCycle):
    """Each has `seeds` young, and lives on with the chance `lasting`. Its trait is neutral."""

    traits = (Trait("x", bounds=ANY),)
    parameters = (Parameter("seeds"), Parameter("lasting", default=0), Parameter("cost", default=0))

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.seeds - year.cost * year.census

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return year.lasting


class Indexed(evosim.LifeCycle):
    """Its patch sets its yield, and a quarter more of its young are large in each next one."""

    stages = ("small", "large")
    traits = (Trait("x", bounds=ANY),)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        large = year.patch / 4
        return BY_POSITION[year.patch] * (large if to else 1 - large)


class Felt(evosim.LifeCycle):
    """A group's young are the crowding that it feels."""

    traits = (Trait("x", bounds=ANY),)
    parameters = (Parameter("mass"),)

    @staticmethod
    def weight(traits, stage, year):
        return year.mass

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return crowding / year.census


class FaintlyFelt(Felt):
    """`Felt`, with weights so small that only their logarithms can be held."""

    log_weights = True

    @staticmethod
    def weight(traits, stage, year):
        return math.log(year.mass) - 2000

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return math.exp(crowding + 2000) / year.census


class Summed(evosim.LifeCycle):
    """A group's young, in two stages, are the two sums that its members feel on average."""

    stages = ("first", "second")
    sums = ("heads", "mass")
    traits = (Trait("x", bounds=ANY),)
    parameters = (Parameter("mass"), Parameter("width"))

    @staticmethod
    def dormant_transition(traits, stage, to, year):
        return 0.5

    @staticmethod
    def weight(traits, stage, year):
        return 1.0, year.mass

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return (crowding.mass if to else crowding.heads) / year.census


class Rivals(Summed):
    """`Summed`, under a lopsided kernel."""

    @staticmethod
    def competition(traits, other, year):
        return 1 / (1 + math.exp((traits.x - other.x) / year.width))


class FaintRivals(Rivals):
    log_weights = True

    @staticmethod
    def weight(traits, stage, year):
        return -2000.0, math.log(year.mass) - 3000

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return math.exp(crowding.mass + 3000 if to else crowding.heads + 2000) / year.census
