"""What is recorded of the patches, species and gene pools of a replicate.

An engine numbers its individuals in order of group, and `group_sizes()` says how many each group
has. So a sample of some groups is chosen without listing anybody else.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.environment.weather import AnyEnvironment
from evosim.genetics.differentiation import differentiation
from evosim.genetics.statistics import genetic_covariance
from evosim.results.variables import Variable, Variables, labels
from evosim.scenario.cues import moments_of
from evosim.scenario.groups import Groups
from evosim.simulation.tallies import Tallies, pooled

if TYPE_CHECKING:
    from evosim.running.recorder import Engine

# More gene pools than this share the samples that so many would have, down to the least for each.
_FULLY_SAMPLED_POOLS, _LEAST_POOL_SAMPLE = 20, 50
# With many patches, F_ST and Q_ST take this many individuals from each of some.
_SAMPLED_IN_A_PATCH = 4


def group_dimensions(groups: Groups) -> tuple[str, ...]:
    return ("patch",) * bool(groups.patches) + ("species",) * bool(groups.species)


def by_group(groups: Groups, values: np.ndarray, before: tuple = (), after: tuple = ()) -> Variable:
    """A variable whose axes for patch and species, if the scenario has them, lie between others."""
    lengths = [len(names) for names in (groups.patches, groups.species) if names]
    shape = (*values.shape[: len(before)], *lengths, *values.shape[len(before) + 2 :])
    return Variable((*before, *group_dimensions(groups), *after), values.reshape(shape))


def sampled_pools(groups: Groups) -> int:
    """How many gene pools have samples of their own: those that the theory can judge apart."""
    count = int(groups.gene_pools.max()) + 1
    return count if count > 1 and not groups.beyond_the_theory else 0


def pool_sample(groups: Groups, usual: int) -> int:
    """The size of each gene pool's sample, where that of the whole census is `usual`."""
    shared = usual * _FULLY_SAMPLED_POOLS // max(sampled_pools(groups), 1)
    return min(usual, max(shared, _LEAST_POOL_SAMPLE))


def shared_by_groups(groups: Groups, environment: AnyEnvironment, cues: list[str]) -> Variables:
    """The groups' labels and gene pools, and what standardises the cues in each."""
    names: dict[str, Any] = {"patch": groups.patches, "species": groups.species}
    names["gene_pool"] = np.arange(sampled_pools(groups))
    variables = labels(**{name: values for name, values in names.items() if len(values)})
    variables["gene_pool_of"] = by_group(groups, groups.gene_pools)
    if cues:
        moments = cue_moments(environment, cues)
        for name, values in zip(("local_cue_mean", "local_cue_sd"), moments, strict=True):
            variables[name] = by_group(groups, values, after=("cue",))
    return variables


def cue_moments(environment: Any, cues: list[str]) -> np.ndarray:
    """The cues' means and standard deviations, each by [patch, species,] and cue."""
    if not environment.group_shape:
        return np.transpose([[environment.constants[n] for n in moments_of(c)] for c in cues])
    each = np.array([cue_moments(own, cues) for own in environment.distinct])
    return np.moveaxis(each[environment.which], 2, 0)


def yearly_by_groups(groups: Groups, tallies: Tallies) -> Variables:
    """The sizes, means and standard deviations by patch, by species, and by both."""
    tables: dict[tuple[str, ...], tuple[np.ndarray, ...]] = {}
    if groups.patches:
        tables["patch",] = pooled(tallies.by_group, axis=2)
    if groups.species:
        tables["species",] = pooled(tallies.by_group, axis=1)
    if groups.patches and groups.species:
        tables["patch", "species"] = pooled(tallies.by_group[:, :, :, None], axis=3)
    variables = {}
    for dimensions, (sizes, means, spreads) in tables.items():
        prefix, own = "_".join(dimensions), ("year", *dimensions)
        variables[f"{prefix}_size"] = Variable(own, sizes)
        variables[f"{prefix}_trait_mean"] = Variable((*own, "trait"), means)
        variables[f"{prefix}_trait_sd"] = Variable((*own, "trait"), spreads)
    return variables


def final_positions(groups: Groups, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """The positions of the patches and species of these groups."""
    both = dict(zip(("patch", "species"), np.divmod(numbers, groups.species_count), strict=True))
    return {f"final_{name}": both[name].astype(float) for name in group_dimensions(groups)}


def _chosen_in(
    sizes: np.ndarray, sets: list[np.ndarray], most: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Individuals drawn at random from each of some sets of groups, and how many each gives."""
    ends, chosen = sizes.cumsum(), [np.empty(0, np.int64)]
    for own in sets:
        own_ends = sizes[own].cumsum()
        ranks = generator.choice(own_ends[-1], min(most, own_ends[-1]), replace=False)
        places = own_ends.searchsorted(ranks, side="right")
        chosen.append(ranks + (ends[own] - own_ends)[places])
    return np.concatenate(chosen), np.array([len(one) for one in chosen[1:]], np.int64)


def _pools(groups: Groups) -> list[np.ndarray]:
    return [np.flatnonzero(groups.gene_pools == pool) for pool in range(sampled_pools(groups))]


def sample_pools(
    groups: Groups, engine: "Engine", traits: np.ndarray, generator: np.random.Generator
) -> None:
    """Fill in `traits`, by gene pool and individual, as far as each pool has individuals."""
    chosen, counts = _chosen_in(engine.group_sizes(), _pools(groups), traits.shape[1], generator)
    traits[np.arange(traits.shape[1]) < counts[:, None]] = engine.traits(chosen)


def pool_covariances(
    groups: Groups, engine: "Engine", most: int, generator: np.random.Generator
) -> np.ndarray:
    """Each gene pool's G matrix."""
    sizes, pools, genes = engine.group_sizes(), _pools(groups), engine.architecture
    chosen, counts = _chosen_in(sizes, pools, pool_sample(groups, most), generator)
    samples = np.split(engine.genomes(chosen), counts.cumsum()[:-1])
    pairs = zip(samples, pools, strict=True)
    return np.array([genetic_covariance(genes, one, int(sizes[own].sum())) for one, own in pairs])


def differentiation_among_patches(
    groups: Groups, engine: "Engine", most: int, generator: np.random.Generator
) -> dict[str, np.ndarray]:
    """F_ST and Q_ST within each species, from about `most` of it, and their means over species."""
    sizes, each = engine.group_sizes(), []
    for species in range(groups.species_count):
        own = np.arange(species, groups.count, groups.species_count)
        # A patch must have a pair to compare.
        own = generator.permutation(own[sizes[own] > 1])[: max(most // _SAMPLED_IN_A_PATCH, 2)]
        from_each = max(most // max(len(own), 1), 2)
        chosen, counts = _chosen_in(sizes, list(own[:, None]), from_each, generator)
        each.append(differentiation(engine.architecture, engine.genomes(chosen), counts))
    found = {}
    for name in each[0]:
        values = np.array([one[name] for one in each])
        known = np.isfinite(values).sum(axis=0)
        found[name] = np.nansum(values, axis=0) / np.where(known, known, np.nan)
        found |= {f"species_{name}": values} if groups.species else {}
    return found
