"""Life cycles that can mislead a search, each with an answer that is known by other means."""

import math

import evosim

ANY = (-math.inf, math.inf)


def thinned(year):
    return 1 / (1 + year.census / 1000)


class TwoSeedSizes(evosim.LifeCycle):
    """Two niches on a log scale of seed mass. The better is at `small`."""

    traits = (evosim.Trait("mass", bounds=(1e-9, math.inf)),)
    parameters = (evosim.Parameter("small"), evosim.Parameter("large"))

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        small = 3 * math.exp(-2 * math.log(traits.mass / year.small) ** 2)
        large = math.exp(-2 * math.log(traits.mass / year.large) ** 2)
        return (2 + small + large) * thinned(year)


class EverBigger(evosim.LifeCycle):
    """A larger seed is always a little better."""

    traits = (evosim.Trait("mass", bounds=(0, math.inf)),)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return 5 * traits.mass / (1 + traits.mass) * thinned(year)


class FiveTraits(evosim.LifeCycle):
    """A lottery with a broad, tilted peak and a higher, narrow one in a corner."""

    traits = tuple(evosim.Trait(name) for name in "abcde")
    parameters = (evosim.Parameter("width"),)

    @staticmethod
    def weight(t, stage, year):
        return two_hills(t, year)

    @staticmethod
    def fecundity(t, stage, to, year, crowding):
        return 1000 * two_hills(t, year) / crowding


def two_hills(t, year):
    tilted = 10 * (t.b + t.c - 0.9) ** 2 + (t.b - t.c + 0.5) ** 2
    broad = 50 * (t.a - 0.4) ** 2 + tilted + (t.d - 0.45) ** 2 + 3 * (t.e - 0.6) ** 2
    far = (t.a - 0.85) ** 2 + (t.b - 0.6) ** 2 + (t.c - 0.35) ** 2 + (t.d - 0.9) ** 2
    return math.exp(-broad) + 2 * math.exp(-(far + (t.e - 0.1) ** 2) / (2 * year.width**2))


class Resprouter(evosim.LifeCycle):
    """A shrub that pays for its bark in seeds. Fire comes when both drought and wind exceed 0."""

    traits = (evosim.Trait("bark"),)
    parameters = (
        evosim.Parameter("drought", bounds=ANY),
        evosim.Parameter("wind", bounds=ANY, default=1),
        evosim.Parameter("seeds"),
        evosim.Parameter("survival", bounds=(0, 1)),
    )

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        burns = year.drought > 0 and year.wind > 0
        return 0.0 if burns else year.seeds * (1 - traits.bark) * thinned(year)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        burns = year.drought > 0 and year.wind > 0
        return year.survival * (traits.bark if burns else 1.0)


class Allee(evosim.LifeCycle):
    """Greed g wins a share exp(gain · g) at a cost 1 − g, and the sparse find no mates."""

    traits = (evosim.Trait("greed"),)
    parameters = (evosim.Parameter("gain"), evosim.Parameter("seeds"))

    @staticmethod
    def weight(traits, stage, year):
        return math.exp(year.gain * traits.greed)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        share = math.exp(year.gain * traits.greed) * year.census / crowding
        mated = year.census / (100 + year.census)
        return year.seeds * (1 - traits.greed) * share * mated * thinned(year)


class Budworm(evosim.LifeCycle):
    """Ludwig's budworm has two stable densities N, and here the best trait is N / (N + 3000)."""

    traits = (evosim.Trait("x"),)
    parameters = (evosim.Parameter("weather", bounds=ANY, default=0),)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        u, mismatch = year.census / 1000, traits.x - year.census / (year.census + 3000)
        growth = 0.5 * (1 - u / 10) - u / (1 + u * u) - 0.05 * mismatch**2
        return math.exp(growth + year.weather)


class Biennial(evosim.LifeCycle):
    """Its two year classes never mix, and nothing ever enters the third stage."""

    stages = ("rosette", "flowering", "relic")
    traits = (evosim.Trait("date"), evosim.Trait("relic_survival", default=0))
    parameters = (evosim.Parameter("best_date", bounds=ANY),)

    @staticmethod
    def weight(traits, stage, year):
        return 1.0 if stage == 1 else 0.0

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        seeds = 10 * math.exp(-((traits.date - year.best_date) ** 2)) / (1 + crowding / 1000)
        return seeds if stage == 1 and to == 0 else 0.0

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        if stage == 2:
            return traits.relic_survival if to == 2 else 0.0
        return 0.5 if stage == 0 and to == 1 else 0.0


class Frost(evosim.LifeCycle):
    """Later flowers set more seeds, but only the share `spared` of them after the frost's date."""

    traits = (evosim.Trait("date", bounds=ANY), evosim.Trait("height", default=0.3))
    parameters = (evosim.Parameter("frost", bounds=ANY), evosim.Parameter("spared"))

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        seeds = 3 * math.exp((traits.date - 200) / 300 - (traits.height - 0.3) ** 2)
        return seeds * (year.spared if traits.date > year.frost else 1.0) * thinned(year)


class ParentsYear(evosim.LifeCycle):
    """Philippi's annual: fresh seeds germinate by their parents' year, and old ones alike."""

    stages = ("fresh from a dry year", "fresh from a wet year", "old")
    traits = tuple(evosim.Trait(name) for name in ("after_dry", "after_wet", "when_old"))
    parameters = (evosim.Parameter("seeds"),)

    @staticmethod
    def weight(traits, stage, year):
        return germination(traits, stage)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        if to != (1 if year.seeds > 1 else 0):
            return 0.0
        return germination(traits, stage) * year.seeds / (1 + 0.002 * crowding)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return 0.8 * (1 - germination(traits, stage)) if to == 2 else 0.0


def germination(traits, stage):
    return (traits.after_dry, traits.after_wet, traits.when_old)[stage]
