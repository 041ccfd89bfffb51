"""Life cycles with dormant transitions, seasons, sums and competition, in awkward units."""

import math

import evosim
from evosim import Option, Parameter, Trait

ANY = (-math.inf, math.inf)
FLOATING, SETTLED, DEEP = range(3)
EGG, ADULT = range(2)
SPRING, SUMMER, AUTUMN = range(3)
GAUSSIAN, LOPSIDED, KINKED, RIPPLED, STEP, FLAT = range(6)


class Cysts(evosim.LifeCycle):
    """Algal cysts sink by their `ballast`, in kg per cubic metre, and storms lift them."""

    stages = ("floating", "settled", "deep")
    traits = (Trait("ballast", bounds=(1000, 1400)),)
    parameters = (
        Parameter("bloom"),
        Parameter("storm", bounds=(0, 1)),
        Parameter("crowding", default=0),
    )

    @staticmethod
    def activity(traits, stage, year):
        return (0.55, 0.2, 0.0)[stage]

    @staticmethod
    def dormant_survival(traits, stage, year):
        return (0.6, 0.8, 0.95)[stage]

    @staticmethod
    def dormant_transition(traits, stage, to, year):
        sinks = (traits.ballast - 1000) / 400
        if stage == FLOATING:
            return (1 - sinks, 0.7 * sinks, 0.3 * sinks)[to]
        if stage == SETTLED:
            return (year.storm, (1 - year.storm) * (1 - sinks), (1 - year.storm) * sinks)[to]
        return (0.0, year.storm, 1 - year.storm)[to]

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.bloom * (0.9, 0.1, 0.0)[to] / (1 + year.crowding * crowding)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return 0.15 if to == SETTLED else 0.0


class Aphids(evosim.LifeCycle):
    """Eggs hatch in spring. Adults bear adults until the nights reach `trigger` minutes."""

    stages = ("egg", "adult")
    seasons = ("spring", "summer", "autumn")
    traits = (Trait("trigger", bounds=(480, 840)),)
    parameters = (Parameter("sap"), Parameter("ladybirds", default=0))

    @staticmethod
    def activity(traits, stage, year):
        return 1.0 if stage == ADULT else (0.7, 0.1, 0.0)[year.season]

    @staticmethod
    def dormant_survival(traits, stage, year):
        return (0.9, 0.8, 0.6)[year.season]

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        eggs = (0.0, (840 - traits.trigger) / 360, 0.9)[year.season]
        young = year.sap * (1.5, 1.0, 0.5)[year.season] / (1 + year.ladybirds * year.census)
        return young * (eggs if to == EGG else 1 - eggs)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return (0.5, 0.3, 0.05)[year.season] if to == ADULT else 0.0


class Trees(evosim.LifeCycle):
    """Shade keeps saplings small, and thirst lowers seed set. `crown` is in square centimetres."""

    stages = ("sapling", "tree")
    sums = ("shade", "thirst")
    traits = (Trait("crown", bounds=(1e4, 9e5)),)
    parameters = (Parameter("seeds"), Parameter("ground"), Parameter("water"))

    @staticmethod
    def weight(traits, stage, year):
        # Whole numbers and others may stand side by side.
        return traits.crown * stage, 3 + 37 * stage

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return stage * (to == 0) * year.seeds / (1 + crowding.thirst / year.water)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        if to == 0:
            return 0.0
        return 0.75 if stage else 0.6 / (1 + crowding.shade / year.ground)


class Finches(evosim.LifeCycle):
    """A Gaussian kernel on a Gaussian capacity. `beak` is in micrometres."""

    traits = (Trait("beak", bounds=(7000, 13000)),)
    parameters = (Parameter("capacity"), Parameter("niche"), Parameter("supply", default=800))

    @staticmethod
    def competition(traits, other, year):
        return math.exp(-0.5 * ((traits.beak - other.beak) / year.niche) ** 2)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        capacity = year.capacity * math.exp(-0.5 * ((traits.beak - 9400) / year.supply) ** 2)
        return 3 / (1 + 2 * crowding / capacity)


class Plain(evosim.LifeCycle):
    """A seed bank with none of the optional declarations. `coat` is in nanometres."""

    stages = ("seed",)
    traits = (Trait("coat", bounds=(2e4, 7e4)),)
    parameters = (Parameter("seeds"), Parameter("room"))

    @staticmethod
    def activity(traits, stage, year):
        return (7e4 - traits.coat) / 5e4

    @staticmethod
    def dormant_survival(traits, stage, year):
        return 0.8

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.seeds / (1 + crowding / year.room)


class Dressed(Plain):
    """`Plain`, with each optional declaration in the form that should change nothing."""

    seasons = ("year",)
    sums = ("plants",)

    @staticmethod
    def dormant_transition(traits, stage, to, year):
        return 1.0

    @staticmethod
    def weight(traits, stage, year):
        return (1.0,)

    @staticmethod
    def competition(traits, other, year):
        return 1.0 + 0.0 * (traits.coat - other.coat)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return year.seeds / (1 + crowding.plants / year.room) + year.season


class Marsh(evosim.LifeCycle):
    """Every optional declaration at once. `height` is in millimetres, and `day` of the year."""

    stages = ("seed", "old seed", "plant")
    seasons = ("wet", "dry")
    sums = ("light", "silt")
    traits = (Trait("height", bounds=(200, 1800)), Trait("day", bounds=(60, 240)))
    parameters = (Parameter("seeds"), Parameter("room"), Parameter("flood", bounds=(0, 1)))

    @staticmethod
    def activity(traits, stage, year):
        if stage == 2:
            return 1.0
        return (0.8, 0.3)[stage] * (260 - traits.day) / 200 if year.season == 0 else 0.1

    @staticmethod
    def dormant_survival(traits, stage, year):
        return 0.9 - 0.1 * year.season

    @staticmethod
    def dormant_transition(traits, stage, to, year):
        below = traits.day / 300 if stage == 0 else 1 - year.flood
        return (1 - below, below, 0.0)[to]

    @staticmethod
    def weight(traits, stage, year):
        return traits.height / 1000 * (1 + stage), 1.0 + year.season

    @staticmethod
    def competition(traits, other, year):
        overlap = math.exp(-0.5 * ((traits.day - other.day) / (60 + 30 * year.season)) ** 2)
        return overlap * 2 / (1 + math.exp((traits.height - other.height) / 400))

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        seeds = year.seeds * (1 + year.season) * (2400 - traits.height) / 1400
        shaded = seeds / (1 + crowding.light / year.room)
        return shaded * (0.7, 0.0, 0.3 / (1 + year.census / year.room))[to]

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return 0.8 / (1 + crowding.silt / year.room / 4) if to == 2 else 0.0


class Gauge(evosim.LifeCycle):
    """Its young, in two stages, are the two sums that it feels for each one in the census."""

    stages = ("first", "second")
    sums = ("heads", "mass")
    traits = (Trait("x", bounds=ANY), Trait("y", bounds=ANY))
    parameters = (Parameter("width"),)
    options = (
        Option("shape", choices=("gaussian", "lopsided", "kinked", "rippled", "step", "flat")),
    )

    @staticmethod
    def dormant_transition(traits, stage, to, year):
        return 0.5

    @staticmethod
    def weight(traits, stage, year):
        return 1.0, 1 / (1 + (traits.x / 5000) ** 2)

    @staticmethod
    def competition(traits, other, year):
        across, along = (traits.x - other.x) / year.width, (traits.y - other.y) / 2e-6
        if year.shape == GAUSSIAN:
            effect = math.exp(-0.5 * across**2)
        elif year.shape == LOPSIDED:
            effect = 0.5 - 0.5 * math.tanh(across)
        elif year.shape == KINKED:
            effect = math.exp(-abs(across))
        elif year.shape == RIPPLED:
            effect = 0.5 + 0.5 * math.cos(2 * math.pi * across)
        else:
            effect = 1.0 if year.shape == FLAT or across <= 0 else 0.0
        return effect * math.exp(-0.5 * along**2)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return (crowding.mass if to else crowding.heads) / year.census


class FaintGauge(Gauge):
    """`Gauge`, with weights so small that only their logarithms can be held."""

    log_weights = True

    @staticmethod
    def weight(traits, stage, year):
        return -2000.0, -3000 - math.log1p((traits.x / 5000) ** 2)

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        return math.exp(crowding.mass + 3000 if to else crowding.heads + 2000) / year.census
