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
    stages = tuple(f"size {size:.3f}" for size in SIZES)
    traits = (evosim.Trait("flowering_size", bounds=(0, 5)),)
    parameters = (
        evosim.Parameter("seedling_size"),
        evosim.Parameter("seedling_sd"),
        evosim.Parameter("growth_intercept"),
        evosim.Parameter("growth_slope"),
        evosim.Parameter("growth_sd"),
        evosim.Parameter("survival_intercept", bounds=(-math.inf, math.inf)),
        evosim.Parameter("survival_slope"),
        evosim.Parameter("flowering_slope"),
        evosim.Parameter("seeds"),
        evosim.Parameter("seeds_slope"),
        evosim.Parameter("capacity"),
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
