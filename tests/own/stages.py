"""Life cycles with many stages, written in the various ways that users write them."""

import math
from math import exp

import numpy as np

import evosim

SIZES = np.linspace(0.5, 3.0, 12)
LAST = len(SIZES) - 1
STEPS = (0.0, 0.3, 0.5, 0.6)


def share(to, mean):
    """The chance of entering a size class, by a normal density that is scaled to sum to 1."""
    total = 0.0
    for size in SIZES:
        total += exp(-((size - mean) ** 2))
    return exp(-((SIZES[to] - mean) ** 2)) / total


class Sized(evosim.LifeCycle):
    """Plants grow through size classes, and flower once, as `threshold` decides."""

    stages = tuple(f"size {size:.2f}" for size in SIZES)
    traits = (evosim.Trait("threshold", bounds=(0, 4)),)
    parameters = (evosim.Parameter("seeds"), evosim.Parameter("growth"))

    @staticmethod
    def weight(traits, stage, year):
        return SIZES[stage]

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        flowering = 1 / (1 + np.exp(3 * (traits.threshold - SIZES[stage])))
        return year.seeds * flowering * SIZES[stage] ** 2 * share(to, 0.5) / (1 + crowding / 500)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        flowering = 1 / (1 + np.exp(3 * (traits.threshold - SIZES[stage])))
        return 0.8 * (1 - flowering) * share(to, SIZES[stage] + year.growth)


class Tangled(evosim.LifeCycle):
    """Cells that only some traits, years or densities open, and calls that cannot be traced."""

    stages = ("seed", "small", "large", "old")
    traits = (evosim.Trait("leap", bounds=(0, 3)), evosim.Trait("waking"))
    parameters = (evosim.Parameter("seeds"), evosim.Parameter("growth"))

    @staticmethod
    def activity(traits, stage, year):
        return traits.waking * min(1.0, year.growth) if stage == 0 else 1.0

    @staticmethod
    def dormant_survival(traits, stage, year):
        return 0.7 - 0.1 * stage

    @staticmethod
    def weight(traits, stage, year):
        return stage * (1 + traits.leap)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        if to == 2 and year.census > 1e5 and not crowding < 7:
            return 0.01
        if to == 3 and traits.leap > 2.999:
            return -0.2 * (1 - stage - traits.leap)
        return (to == 0) * stage * year.seeds * math.exp(-crowding / 900)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        if stage == 1:
            # An index that depends on a trait.
            return STEPS[int(traits.leap)] if to == 2 else 0.1 * (to == 1)
        reach = stage
        while reach < min(stage + traits.leap * year.growth, 3):
            reach += 1
        return 0.6 if to == reach else 0.0
