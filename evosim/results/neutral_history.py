"""What msprime adds to a tree sequence: the ancestry of the founders, and neutral mutations."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.common.extras import needed
from evosim.common.limits import usable_bytes
from evosim.common.validation import is_number, shown
from evosim.environment.streams import stream
from evosim.results.effective_sizes import harmonic_mean
from evosim.results.variables import names_of

if TYPE_CHECKING:
    from evosim.results.result import Result

# The coalescent's time grows as the square of each of these.
_MOST_SIZE_TIMES_MORGANS, _MOST_CHROMOSOMES = 30_000, 300
_MOST_MUTATIONS, _BYTES_PER_MUTATION = 10_000_000, 500


def with_neutral_history(
    trees: Any,
    result: "Result",
    replicate: int,
    species: str | None,
    *,
    complete: bool,
    ancestral_size: float | None,
    mutation_rate: float,
) -> Any:
    """See `Result.tree_sequence`. The random numbers follow from the run's seed."""
    if not (is_number(mutation_rate) and 0 <= mutation_rate <= 1):
        raise InputError(
            f"The mutation rate is {shown(mutation_rate)}. Give the rate for each base and year, "
            "from 0 to 1, such as 1e-8."
        )
    complete = complete or ancestral_size is not None
    if not (complete or mutation_rate):
        return trees
    if species is None and len(names := names_of(result, "species")) > 1:
        raise InputError(
            "Species share no ancestors, so neutral history is added to one at a time. Choose one "
            f'with --species (species="{names[0]}" in Python).'
        )
    seeds = stream(result.seed or 0, replicate, "neutral history").integers(1, 2**32, 2).tolist()
    if complete:
        size, generation = _ancestral_population(result, species, ancestral_size)
        trees = _completed(
            trees, size, generation, result.scenario.settings.genetics.selfing, seeds[0]
        )
    return _mutated(trees, mutation_rate, seeds[1]) if mutation_rate else trees


def _ancestral_population(
    result: "Result", species: str | None, size: float | None
) -> tuple[float, float]:
    """Its effective size, unless that is given, and its generation time: the replicates' own."""
    if size is not None and not (is_number(size) and size >= 1):
        raise InputError(f"The ancestral size is {shown(size)}. Give a number from 1 up.")
    if "generation_time" not in result.variables:
        raise InputError(
            "To complete its history takes the run's generation time, but record.effective_size is "
            "false. Run it again without that key."
        )
    place = names_of(result, "species").index(species) if species else 0
    recorded, generation = (
        harmonic_mean(result[name].reshape(len(result.survived), -1)[:, place])
        for name in ("effective_size", "generation_time")
    )
    size = recorded if size is None else size
    if np.isnan(generation) or np.isnan(size):
        remedy = "Run it for more years" + ", or give --ancestral-size" * (not np.isnan(generation))
        raise InputError(
            "In the last half of the run there was too little breeding or drift to measure, so the "
            f"history before it cannot be drawn. {remedy}."
        )
    return size, generation


def _completed(trees: Any, size: float, generation: float, selfing: float, seed: int) -> Any:
    """Join the founders by the coalescent of one population. A `generation` is in years."""
    msprime, metadata = needed("msprime", "Completing a genealogy"), trees.metadata
    starts, bases, centimorgans = (
        np.array([one[key] for one in metadata["chromosomes"]], float)
        for key in ("start", "bases", "centimorgans")
    )
    # A crossover counts only between two different copies, which selfing makes rarer.
    effective = 1 - selfing / (2 - selfing)
    morgans = effective * centimorgans.sum() / 100
    if size * morgans > _MOST_SIZE_TIMES_MORGANS or len(starts) > _MOST_CHROMOSOMES:
        raise InputError(
            f"The coalescent would take too long for an effective size of {size:,.0f}, with "
            f"{morgans:.3g} morgans (chromosomes: {len(starts):,}). The limits are "
            f"{_MOST_SIZE_TIMES_MORGANS:,} for size times morgans, and {_MOST_CHROMOSOMES} "
            "chromosomes. Export it as it is, and complete a part of it with msprime."
        )
    # A chromosome's first base is where it parts from the last, with the chance of a half.
    positions = np.append(np.column_stack([starts, starts + 1]), trees.sequence_length)
    rates = np.column_stack([np.log(2) * (starts > 0), centimorgans / 100 / bases]).ravel()
    spans = np.diff(positions) > 0
    rate_map = msprime.RateMap(
        position=np.unique(positions), rate=effective / generation * rates[spans]
    )

    tables = trees.dump_tables()
    populations, node_populations = tables.populations.copy(), tables.nodes.population
    # msprime takes a lone population under this name, and no other.
    tables.populations.clear()
    tables.populations.add_row({"name": "pop_0", "description": ""})
    tables.nodes.population = 0 * node_populations
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msprime.TimeUnitsMismatchWarning)
        tables = msprime.sim_ancestry(
            initial_state=tables,
            population_size=size * generation,
            ploidy=metadata["ploidy"],
            recombination_rate=rate_map,
            random_seed=seed,
        ).dump_tables()
    tables.populations.replace_with(populations)
    name = "ancestors" + "_" * any(one.metadata["name"] == "ancestors" for one in populations)
    description = (
        f"Before the founders: effective size {size:.6g}, generation time {generation:.6g}"
    )
    ancestors = tables.populations.add_row({"name": name, "description": description})
    tables.nodes.population = np.pad(
        node_populations, (0, len(tables.nodes) - len(node_populations)), constant_values=ancestors
    )
    return tables.tree_sequence()


def _mutated(trees: Any, rate: float, seed: int) -> Any:
    """Add the neutral mutations that vary in the sample, at every base but the trait loci."""
    msprime = needed("msprime", "Adding neutral mutations")
    ages = trees.nodes_time[trees.edges_parent] - trees.nodes_time[trees.edges_child]
    most = min(_MOST_MUTATIONS, int(usable_bytes() / _BYTES_PER_MUTATION))
    if (expected := rate * float(ages @ (trees.edges_right - trees.edges_left))) > most:
        raise InputError(
            f"A mutation rate of {rate:g} would give about {expected:.3g} mutations, and the limit "
            f"here is {most:,}. The rate is for each base and year: lower it."
        )
    if unjoined := sum(tree.span for tree in trees.trees() if tree.num_roots > 1):
        warn(
            f"Along {100 * unjoined / trees.sequence_length:.3g}% of the sequence the sample has "
            "no common ancestor within the run, so its neutral diversity is too low. Add the "
            "founders' history with --complete (complete=True in Python)."
        )
    loci = trees.sites_position
    positions = np.unique([0, *loci, *(loci + 1), trees.sequence_length])
    rate_map = msprime.RateMap(position=positions, rate=rate * ~np.isin(positions[:-1], loci))
    trees = msprime.sim_mutations(trees, rate=rate_map, random_seed=seed)
    varying = trees.segregating_sites(windows="sites", span_normalise=False) > 0
    return trees.delete_sites(np.flatnonzero(~varying & ~np.isin(trees.sites_position, loci)))
