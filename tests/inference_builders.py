"""Scenarios whose ESS has a formula, for the tests of inference."""

from builders import discrete, own, seed_bank

SURVIVAL, GOOD_YIELD, GOOD_CHANCE = (
    f"life_cycle.{key}" for key in ("dormant_survival", "yield.values.0", "yield.probabilities.0")
)
H = "hatching_fraction"
WARMTH, LIGHT, WATER = (f"life_cycle.{key}" for key in ("warmth", "light", "water"))


def cohen(survival=0.8, seeds=20.0, chance=0.6, **tables):
    """Good years give `seeds`, and bad ones nothing."""
    years = discrete([seeds, 0], [chance, 1 - chance])
    return seed_bank("none", survival, years) | {"seed": 1} | tables


def cohen_ess(survival=0.8, seeds=20.0, chance=0.6):
    """Cohen (1966), equation 8."""
    return (chance * seeds - survival) / (seeds - survival)


def flowering(origin=0.0, unit=1.0, *, both=False, **parameters):
    """The day evolves and, with `both`, the height too."""
    traits = {
        "day": {"initial": origin + unit, "mutation_rate": 0.01, "mutation_sd": 0.1 * unit},
        "height": {"initial": 0.5, "mutation_rate": 0.01 * both, "mutation_sd": 0.1},
    }
    return own("flowering.py:Flowering", traits, origin=origin, unit=unit, **parameters)


def flowering_ess(origin=0.0, unit=1.0, warmth=0.2, light=0.5, water=0.8, stretch=0.0):
    return {
        "day": origin + unit * (4 * warmth * (1 - warmth) + light * water),
        "height": warmth + light * water + stretch * light,
    }
