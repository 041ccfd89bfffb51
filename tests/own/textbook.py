"""Textbook life cycles, each with its traits in any unit and from any origin.

A trait enters as (trait − origin) / unit. Every other parameter is on that standard scale.
"""

import math

import evosim

ANY = (-math.inf, math.inf)
SCALE = (evosim.Parameter("origin", bounds=ANY), evosim.Parameter("unit"))
CAPACITY = evosim.Parameter("capacity", default=10_000)
SURVIVAL = evosim.Parameter("adult_survival", bounds=(0, 1), default=0)


def standard(value, year):
    return (value - year.origin) / year.unit


def fraction(value, year):
    return min(1.0, max(0.0, standard(value, year)))


def recruits(seedlings, crowding, year):
    """Beverton and Holt's thinning, for a lifetime's seedlings spread over the adult's years."""
    return (1 - year.adult_survival) * seedlings / (1 + crowding / year.capacity)


def seedlings_of_size(traits, year):
    mass = max(0.0, standard(traits.mass, year))
    return year.resources * mass ** (year.steepness - 1) / (1 + mass**year.steepness)


class SeedSize(evosim.LifeCycle):
    """Smith and Fretwell's trade-off: resources / m seeds, of which m^k / (1 + m^k) establish."""

    traits = (evosim.Trait("mass", bounds=ANY),)
    parameters = (
        *SCALE,
        CAPACITY,
        SURVIVAL,
        evosim.Parameter("resources"),
        evosim.Parameter("steepness"),
    )

    @staticmethod
    def weight(traits, stage, year):
        return seedlings_of_size(traits, year)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return recruits(seedlings_of_size(traits, year), crowding, year)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return year.adult_survival


def peak(height, x, y, z, width, ridge):
    if height == 0:
        return 0.0
    return height * math.exp(-(x * x + y * y + z * z + 2 * ridge * x * y) / (2 * width * width))


def seedlings_on_peaks(traits, year):
    x = (traits.x - year.origin_x) / year.unit_x
    y = (traits.y - year.origin_y) / year.unit_y
    z = (traits.z - year.origin_z) / year.unit_z
    return (
        peak(year.height_1, x - year.x_1, y - year.y_1, z - year.z_1, year.width_1, year.ridge)
        + peak(year.height_2, x - year.x_2, y - year.y_2, z - year.z_2, year.width_2, year.ridge)
        + peak(year.height_3, x - year.x_3, y - year.y_3, z - year.z_3, year.width_3, year.ridge)
    )


class Peaks(evosim.LifeCycle):
    """Up to three Gaussian peaks of fecundity, in up to three traits."""

    traits = tuple(evosim.Trait(name, bounds=ANY, default=0) for name in "xyz")
    parameters = (
        CAPACITY,
        SURVIVAL,
        evosim.Parameter("ridge", bounds=(-1, 1), default=0),
        *(evosim.Parameter(f"origin_{name}", bounds=ANY, default=0) for name in "xyz"),
        *(evosim.Parameter(f"unit_{name}", default=1) for name in "xyz"),
        *(evosim.Parameter(f"{name}_{n}", bounds=ANY, default=0) for name in "xyz" for n in "123"),
        *(evosim.Parameter(f"height_{n}", default=0) for n in "123"),
        *(evosim.Parameter(f"width_{n}", default=1) for n in "123"),
    )

    @staticmethod
    def weight(traits, stage, year):
        return seedlings_on_peaks(traits, year)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return recruits(seedlings_on_peaks(traits, year), crowding, year)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return year.adult_survival


class SeedBank(evosim.LifeCycle):
    """Cohen's annual. `seeds` is each plant's yield or, if `shared` is 1, that of all together."""

    traits = (evosim.Trait("germination", bounds=ANY),)
    parameters = (
        *SCALE,
        evosim.Parameter("seeds"),
        evosim.Parameter("seed_survival", bounds=(0, 1)),
        evosim.Parameter("shared", bounds=(0, 1)),
    )

    @staticmethod
    def activity(traits, stage, year):
        return fraction(traits.germination, year)

    @staticmethod
    def dormant_survival(traits, stage, year):
        return year.seed_survival

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.seeds / max(crowding, 1e-30) if year.shared else year.seeds


def log_match(traits, year):
    return -((standard(traits.date, year) - year.best_date) ** 2) / 2


class Lottery(evosim.LifeCycle):
    """Chesson and Warner's lottery: the sites of dead adults go to the young that are on time."""

    traits = (evosim.Trait("date", bounds=ANY),)
    parameters = (*SCALE, CAPACITY, SURVIVAL, evosim.Parameter("best_date", bounds=ANY))
    log_weights = True

    @staticmethod
    def weight(traits, stage, year):
        return log_match(traits, year)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        share = math.exp(min(log_match(traits, year) - crowding, 200.0))
        return (1 - year.adult_survival) * year.capacity * share

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return year.adult_survival


class Shading(evosim.LifeCycle):
    """Ricker's annual with asymmetric competition: y shades x by exp(asymmetry · (y − x))."""

    traits = (evosim.Trait("height", bounds=ANY),)
    parameters = (
        *SCALE,
        CAPACITY,
        evosim.Parameter("growth", bounds=ANY),
        evosim.Parameter("asymmetry"),
    )
    log_weights = True

    @staticmethod
    def weight(traits, stage, year):
        return year.asymmetry * standard(traits.height, year)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        height = standard(traits.height, year)
        shade = math.exp(min(crowding - year.asymmetry * height, 200.0))
        return math.exp(year.growth - height**2 / 2 - shade / year.capacity)


def payoff(own, mean, year):
    return own * (year.gain - year.rivalry * mean) - year.cost * own**2 / 2


class Contest(evosim.LifeCycle):
    """A game against the population's mean aggression. Without `cost` it is hawk and dove."""

    traits = (evosim.Trait("aggression", bounds=ANY),)
    parameters = (
        *SCALE,
        CAPACITY,
        SURVIVAL,
        *(evosim.Parameter(name, bounds=ANY) for name in ("gain", "rivalry", "cost")),
    )

    @staticmethod
    def weight(traits, stage, year):
        return fraction(traits.aggression, year)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        mean = min(1.0, crowding / year.census) if year.census > 0 else 0.0
        advantage = payoff(fraction(traits.aggression, year), mean, year) - payoff(mean, mean, year)
        return recruits(5 * math.exp(advantage), 4 * year.census, year)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return year.adult_survival
