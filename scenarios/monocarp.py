"""A monocarpic perennial, which grows for years, flowers once and dies.

It is an integral projection model, in 100 classes of size. Size is the logarithm of a rosette's
diameter. A larger plant sets more seed, but one that waits may die first. Crowding acts only on the
seedlings, and on all alike, so the ESS is the flowering size with the most seed in a lifetime (R0).

The plants that flower are the active ones, and those that wait are dormant, though they grow. So no
plant both sets seed and survives.
"""

import math

import numpy as np

import evosim

CLASSES = 100
EDGES = np.linspace(0, 5, CLASSES + 1)
SIZES = (EDGES[:-1] + EDGES[1:]) / 2


def logistic(x):
    return (1 + math.tanh(x / 2)) / 2


def share_in(size_class, mean, sd):
    """A class's share of normal sizes. The end classes take the tails, so that no plant is lost."""
    low = (EDGES[size_class] - mean) / sd if size_class > 0 else -math.inf
    high = (EDGES[size_class + 1] - mean) / sd if size_class < CLASSES - 1 else math.inf
    return (math.erf(high / math.sqrt(2)) - math.erf(low / math.sqrt(2))) / 2


def seeds(stage, year):
    return year.seeds * math.exp(year.seeds_slope * SIZES[stage])


class Monocarp(evosim.LifeCycle):
    description = "a monocarpic perennial, which grows for years, flowers once and dies"
    stages = tuple(f"size {size:.3f}" for size in SIZES)
    traits = (
        evosim.Trait(
            "flowering_size",
            bounds=(0, 5),
            description="the log diameter at which half the plants flower",
        ),
    )
    parameters = (
        evosim.Parameter("seedling_size", description="the mean log diameter of seedlings"),
        evosim.Parameter("seedling_sd", description="the standard deviation of seedlings' size"),
        evosim.Parameter("growth_intercept", description="next year's mean size after size 0"),
        evosim.Parameter(
            "growth_slope", description="the slope of next year's size on this year's"
        ),
        evosim.Parameter("growth_sd", description="the standard deviation of next year's size"),
        evosim.Parameter(
            "survival_intercept",
            bounds=(-math.inf, math.inf),
            description="logit survival at size 0",
        ),
        evosim.Parameter("survival_slope", description="the slope of logit survival on size"),
        evosim.Parameter("flowering_slope", description="the slope of logit flowering on size"),
        evosim.Parameter("seeds", description="the seedlings of a plant of size 0"),
        evosim.Parameter("seeds_slope", description="the slope of log seedlings on size"),
        evosim.Parameter("capacity", description="the most seedlings that can establish"),
    )

    @staticmethod
    def activity(traits, stage, year):
        return logistic(year.flowering_slope * (SIZES[stage] - traits.flowering_size))

    @staticmethod
    def dormant_survival(traits, stage, year):
        return logistic(year.survival_intercept + year.survival_slope * SIZES[stage])

    @staticmethod
    def dormant_transition(traits, stage, to, year):
        mean = year.growth_intercept + year.growth_slope * SIZES[stage]
        return share_in(to, mean, year.growth_sd)

    @staticmethod
    def weight(traits, stage, year):
        return seeds(stage, year)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        seedlings = seeds(stage, year) / (1 + crowding / year.capacity)
        return seedlings * share_in(to, year.seedling_size, year.seedling_sd)
