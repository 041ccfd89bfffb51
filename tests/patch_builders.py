"""Landscapes and communities of the life cycles in own/patchy.py, and a year of them."""

import numpy as np
from builders import own
from extra_builders import load
from group_builders import named

from evosim.simulation.simulation import Simulation

HOLDINGS = {"clones": {}, "diploids": {"genetics": {"ploidy": 2, "loci": 2}}}
# A normal deviate passes this once in 150,000 times.
DEVIATIONS = 4.5


def patchy(kind="Annual", patches=None, species=None, dispersal=None, **overrides):
    """`patches` is a count or a list of tables. Two underscores in a key stand for a dot."""
    document = own(f"patchy.py:{kind}", {"x": {"initial": 0}})
    if patches:
        document["landscape"] = {
            "patches": patches if isinstance(patches, int) else named(*patches)
        }
    if species:
        document["community"] = {"species": named(*species)}
    if dispersal is not None:
        is_table = isinstance(dispersal, dict)
        document["traits"]["dispersal"] = dispersal if is_table else {"initial": dispersal}
    return load(document, **overrides)


def founded(*sizes, **keys):
    """A table for each size, with its own entry of each of the `keys`."""
    columns = {"population.size": sizes} | {k.replace("__", "."): v for k, v in keys.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def after(scenario, years=1, replicate=0):
    simulation = Simulation(scenario, seed=1, replicate=replicate)
    simulation.advance(years)
    return simulation


def by_stage(simulation):
    """The individuals by group and stage."""
    census, rules = simulation.census(), simulation.rules
    counts = np.zeros((simulation.parts.groups.count, rules.stage_count))
    np.add.at(counts, (census.groups, census.stages), 1 if census.counts is None else census.counts)
    return counts


def assert_counts(observed, expected, variance=None):
    """Counts are Poisson, or else vary no more than that, unless a `variance` is given."""
    spread = np.sqrt(expected if variance is None else variance)
    assert np.all(np.abs(observed - expected) <= DEVIATIONS * spread), (observed, expected)
