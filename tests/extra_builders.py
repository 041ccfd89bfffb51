"""Scenarios for the life cycles in own/extras.py, and for banks that age and sink."""

from builders import diapause, discrete, lognormal, normal, own, seed_bank

import evosim

BURIED = {"burial": 0.3, "mixing": 0.2, "buried_survival": 0.95}


def load(document, **overrides):
    """Two underscores in a key stand for a dot."""
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return evosim.load({"seed": 1} | document, overrides=changes)


def _own(name, initial, **parameters):
    traits = {trait: {"initial": value} for trait, value in initial.items()}
    return own(f"extras.py:{name}", traits, **parameters)


def cysts(**parameters):
    return _own("Cysts", {"ballast": 1160}, **{"bloom": 2, "storm": 0.25} | parameters)


def aphids(**parameters):
    return _own("Aphids", {"trigger": 750}, **{"sap": 1.6} | parameters)


def trees(**parameters):
    usual = {"seeds": 9, "ground": 4e7, "water": 2500}
    return _own("Trees", {"crown": 3e5}, **usual | parameters)


def finches(**parameters):
    return _own("Finches", {"beak": 9900}, **{"capacity": 5000, "niche": 500} | parameters)


def gauge(shape, width, name="Gauge"):
    return _own(name, {"x": 0, "y": 0}, shape=shape, width=width)


def marsh(room):
    """Every addition: the class's own, founders in three stages, a lagged cue and a noisy one."""
    initial = {"height": 900, "day": 120, "day_per_last_year": 30, "height_per_forecast": -200}
    scenario = _own(
        "Marsh", initial, seeds=lognormal(3, 0.4), room=room, flood=discrete([0.1, 0.7])
    )
    scenario["population"]["stages"] = {"seed": 0.5, "old seed": 0.3, "plant": 0.2}
    cues = {"last_year": {"of": "seeds", "lag": 2}, "forecast": {"of": "flood", "correlation": 0.7}}
    return scenario | {"cues": cues}


def layered_bank(density="none", seeds=2.5, **parameters):
    """A seed bank with fresh, older and buried seeds."""
    layers = {"later_dormant_survival": 0.6} | BURIED
    scenario = seed_bank(density, 0.85, seeds, **layers | parameters)
    initial = {"hatching_fraction": 0.35, "later_hatching_fraction": 0.55}
    return scenario | {"traits": {trait: {"initial": value} for trait, value in initial.items()}}


def pond(**parameters):
    clutch = {} if parameters.get("generations") == "one" else {"clutch": 2.5}
    return diapause(normal(0, 0.3), kind="pond", **clutch | parameters)
