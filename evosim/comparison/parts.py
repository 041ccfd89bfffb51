"""Parts of a run with patches or species, each as a result of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evosim.results.result import Result
from evosim.results.variables import Variable, names_of
from evosim.theory.prediction import Prediction

_LEAST_JUDGED = 2
_YEARLY = ("replicate", "year")
_OF_THE_WHOLE = ("type_share", "final_traits", "genetic_variance", "genetic_covariance")


def _by_group(result: Result, name: str) -> np.ndarray:
    """A yearly variable by [replicate, year, patch, species], whichever of those there are."""
    present = [one for one in ("patch", "species") if one in result.variables]
    values = result["_".join([*present, name])]
    absent = [axis for axis, one in enumerate(("patch", "species"), 2) if one not in present]
    return np.expand_dims(values, tuple(absent))


def part_of(
    result: Result, patches: Sequence[int] | slice = slice(None), species: int | None = None
) -> Result:
    """The yearly records of some patches, for one species or for all. It has no snapshots."""

    def chosen(name: str) -> np.ndarray:
        own = _by_group(result, name)[:, :, patches]
        own = own if species is None else own[:, :, :, [species]]
        return own.reshape(*own.shape[:2], -1, *own.shape[4:])

    sizes, means, spreads = map(chosen, ("size", "trait_mean", "trait_sd"))
    size = sizes.sum(axis=2)
    shares = (sizes / np.where(size > 0, size, np.nan)[..., None])[..., None]
    mean = (shares * np.nan_to_num(means)).sum(axis=2)
    variance = (shares * np.nan_to_num(spreads**2 + (means - mean[:, :, None]) ** 2)).sum(axis=2)
    # The first year of the emptiness that lasts to the end.
    empty_since = (size[:, ::-1] == 0).cumprod(axis=1).sum(axis=1)
    died = np.where(empty_since > 0, result["year"][-empty_since], np.nan)
    own = {
        "population_size": Variable(_YEARLY, size),
        "trait_mean": Variable((*_YEARLY, "trait"), mean),
        "trait_sd": Variable((*_YEARLY, "trait"), np.sqrt(variance)),
        "extinction_year": Variable(("replicate",), died),
    }
    dropped = (*_OF_THE_WHOLE, "snapshot_traits")
    shared = {name: one for name, one in result.variables.items() if name not in dropped}
    return replace(result, variables=shared | own, prediction=None, course=None, final_states=[])


def gene_pool_groups(result: Result) -> list[tuple[list[int], int]]:
    """The patches and the species of each of the run's gene pools, in their order."""
    species_count = len(names_of(result, "species")) or 1
    pools = result["gene_pool_of"].reshape(-1, species_count).astype(int)
    patches: list[list[int]] = [[] for _ in range(pools.max() + 1)]
    for (patch, _), number in np.ndenumerate(pools):
        patches[number].append(patch)
    return [(own, number % species_count) for number, own in enumerate(patches)]


def gene_pools(result: Result, prediction: Prediction) -> list[tuple[Result, np.ndarray]]:
    """Each of several gene pools, to be judged as a lone population, and where it lasted.

    A species evolves otherwise once a competitor is lost. So, where enough replicates keep all the
    species that should persist, only those count as its survivors.
    """
    places = gene_pool_groups(result)
    parts = [_sampled(part_of(result, *place), result, n) for n, place in enumerate(places)]
    lasted, count = [part.survived for part in parts], len(names_of(result, "species")) or 1
    for first in range(0, len(parts), count):
        expected = [
            n for n in range(first, first + count) if prediction.gene_pools[n].prediction.types
        ]
        years = np.reshape([parts[n]["extinction_year"] for n in expected], (-1, len(lasted[0])))
        died = np.fmin.reduce(years, initial=np.nan)
        for number in expected if np.isnan(died).sum() >= _LEAST_JUDGED else ():
            parts[number].variables["extinction_year"] = Variable(("replicate",), died)
    return list(zip(parts, lasted, strict=True))


def _sampled(part: Result, result: Result, number: int) -> Result:
    """A gene pool's records, with its own snapshots and genetic variances."""
    covariance = result["gene_pool_genetic_covariance"][:, :, number]
    genetic = ("replicate", "genetics_year", "trait")
    part.variables |= {
        "snapshot_traits": Variable(
            result.variables["snapshot_traits"].dimensions,
            result["gene_pool_snapshot_traits"][:, :, number],
        ),
        "genetic_covariance": Variable((*genetic, "other_trait"), covariance),
        "genetic_variance": Variable(genetic, covariance.diagonal(axis1=2, axis2=3)),
    }
    return part
