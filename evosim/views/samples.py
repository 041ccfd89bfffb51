"""The individuals that were sampled late in a run, by species or by patches that lie apart."""

from typing import NamedTuple

import numpy as np

from evosim.comparison.comparison import Comparison
from evosim.comparison.verdicts import last_half
from evosim.results.result import Result
from evosim.theory.prediction import Prediction
from evosim.views.members import Member, has_several, members, species_position
from evosim.views.species import species_prediction
from evosim.views.style import BLUE


class Sample(NamedTuple):
    member: Member
    # For each replicate, individuals by traits. It has no rows where they died out.
    individuals: list[np.ndarray]
    prediction: Prediction


def late_samples(result: Result, comparison: Comparison, species: str | None) -> list[Sample]:
    """A sample of each species, or else of each gene pool; none if all are of one gene pool."""
    prediction, sampled = comparison.prediction, "gene_pool_snapshot_traits" in result.variables
    place = None if species is None else species_position(result, species)
    if has_several(result, "species"):
        drawn = [one for one in members(result, "species") if place in (None, one.position)]
        return [
            Sample(one, _of_species(result, one.position), species_prediction(prediction, one.name))
            for one in drawn or [Member(place or 0, species or "", BLUE, None)]
        ]
    if not sampled or not prediction.gene_pools:
        return []
    # A gene pool goes by the first of its patches.
    pools = result["gene_pool_of"].ravel().astype(int)
    firsts = {pools[one.position]: one for one in reversed(members(result, "patch"))}
    return [
        Sample(one, _of_pools(result, np.array([pool])), prediction.gene_pools[pool].prediction)
        for pool, one in sorted(firsts.items())
    ]


def _of_species(result: Result, position: int) -> list[np.ndarray]:
    if "gene_pool_snapshot_traits" in result.variables:
        return _of_pools(result, np.unique(result["gene_pool_of"][..., position]).astype(int))
    # Past the theory's limits, only the last sample says which species an individual is of.
    pairs = zip(result["final_traits"], result["final_species"], strict=True)
    return [traits[species == position] for traits, species in pairs]


def _of_pools(result: Result, pools: np.ndarray) -> list[np.ndarray]:
    late = result["gene_pool_snapshot_traits"][:, last_half(result["snapshot_year"])][:, :, pools]
    return [own[np.isfinite(own[..., 0])].astype(float) for own in late]
