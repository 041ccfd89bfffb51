"""Scenarios that record genealogies, and what can be read from a tree sequence alone."""

import numpy as np

import evosim

H = "hatching_fraction"
TRAIT = {"initial": 0.5, "mutation_rate": 0.05, "mutation_sd": 0.02, "initial_sd": 0.03}


def bank(capacity, years, *, hatching=1.0, survival=0.8, **overrides):
    """A constant, saturated seed bank. Two underscores in a key stand for a dot."""
    life_cycle = {"kind": "seed_bank", "density": "saturated", "capacity": capacity}
    document = {
        "seed": 1,
        "years": years,
        "record_every": max(1, years // 10),
        "life_cycle": life_cycle | {"dormant_survival": survival},
        "population": {"size": capacity},
        "traits": {H: {"initial": hatching}},
        "record": {"genealogy": True},
    }
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return evosim.load(document, overrides=changes)


def wright_fisher(size, years, **overrides):
    """Far more young than the ceiling keeps, so that every census is exactly `size`."""
    exact = {"population__size": size, "population__ceiling": size}
    return bank(20 * size, years, **exact | overrides)


def mapped(years=30, **overrides):
    """Two loci, on two short chromosomes."""
    genetics = {
        "ploidy": 2,
        "loci": 2,
        "chromosome_lengths": [6, 2],
        "chromosome_bases": [900, 400],
    }
    traits = {H: TRAIT | {"positions": [2, 1], "chromosome": [1, 2]}}
    usual = {"genetics": genetics, "traits": traits, "replicates": 2, "record_every": 1}
    return bank(40, years, **usual | overrides)


def genetic_values(trees, traits=(H,)):
    """By individual and trait, from the mutations' metadata and the trees alone."""
    about = trees.metadata
    values = {
        name: np.full(trees.num_individuals, 1.0 * own["initial"])
        for name, own in about["traits"].items()
    }
    nodes = np.array([one.nodes for one in trees.individuals()])
    for site in (site for site in trees.sites() if site.metadata):
        tree = trees.at(site.position)
        for name in site.metadata["traits"]:
            effects = np.zeros(trees.num_nodes)
            # Older mutations are listed first, and a later one replaces them.
            for mutation in site.mutations:
                effects[list(tree.samples(mutation.node))] = mutation.metadata["effects"][name]
            own, dominance = effects[nodes], about["traits"][name]["dominance"]
            values[name] += about["ploidy"] * (
                dominance * own.max(1) + (1 - dominance) * own.min(1)
            )
    return np.column_stack([values[name] for name in traits])


def root_times(trees):
    return {trees.node(root).time for tree in trees.trees() for root in tree.roots}


def pair_times(result):
    """For each replicate, the mean time to the common ancestor of two different genomes."""
    times = []
    for replicate in range(len(result["replicate"])):
        trees = result.tree_sequence(replicate)
        assert all(tree.num_roots == 1 for tree in trees.trees())
        # The branches from two samples to their ancestor fall short of its time by their ages.
        times.append(trees.diversity(mode="branch") / 2 + trees.nodes_time[trees.samples()].mean())
    return np.array(times)


def same_tables(first, second):
    first.tables.assert_equals(second.tables, ignore_provenance=True)
    return True
