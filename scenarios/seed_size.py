"""Seed size in an annual whose larger seedlings shade the smaller.

A plant makes R / m seeds of size m, of which the share exp(−a / m) establish. Without crowding that
gives f(m) = (R / m) exp(−a / m) young, and the best size is a. Crowding divides them by 1 + C / K,
where each plant from a seed of size m′ adds 2 / (1 + (m / m′)^k) to C.

With u = (k / 2) (1 − 1 / f(m)), the singular size solves m = a / (1 − u). It is a branching point
if u² > 1 − u, which is where u > 0.618.
"""

import math

import evosim


class SeedSize(evosim.LifeCycle):
    description = "an annual whose larger seedlings shade the smaller"
    traits = (evosim.Trait("seed_size", bounds=(0.5, 20), description="the mass m of one seed"),)
    parameters = (
        evosim.Parameter("resources", description="the mass R of a plant's seeds", better="high"),
        evosim.Parameter("reserve_needed", description="the seed mass a at which 37% establish"),
        evosim.Parameter("asymmetry", description="the power k of size in competition"),
        evosim.Parameter("capacity", description="the crowding K that halves a plant's young"),
    )

    @staticmethod
    def competition(traits, other, year):
        return 2 / (1 + (traits.seed_size / other.seed_size) ** year.asymmetry)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        seeds = year.resources / traits.seed_size
        establishing = math.exp(-year.reserve_needed / traits.seed_size)
        return seeds * establishing / (1 + crowding / year.capacity)
