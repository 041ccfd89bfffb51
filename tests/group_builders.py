"""Scenarios with patches and species."""

from builders import lognormal, seed_bank
from extra_builders import load

H = "hatching_fraction"


def annual():
    return seed_bank("beverton_holt", 0.7, lognormal(5, 0.5), crowding=0.1)


def named(*tables):
    """Tables for patches or species, called a, b, c and so on."""
    return [{"name": chr(ord("a") + number)} | table for number, table in enumerate(tables)]


def landscape(patches, **overrides):
    """An annual in these patches. Two underscores in a key stand for a dot."""
    return load(annual() | {"landscape": {"patches": patches}}, **overrides)


def community(species, **overrides):
    return load(annual() | {"community": {"species": species}}, **overrides)
