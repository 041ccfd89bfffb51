"""The genetic architecture as kernels take it: one form, whichever options a scenario uses."""

from typing import NamedTuple

import numpy as np

from evosim.compiled.frames import records
from evosim.genetics.architecture import ADDITIVE, EFFECT, Architecture, GeneticOptions

_ALLELE = np.dtype([("trait", "i8"), ("rate", "f8"), ("second", EFFECT), ("pleiotropic", "i4")])
_UNLINKED = 0.5
# A mutation rate of 1 has an infinite hazard. At this one, an allele escapes once in 10**21.
_GREATEST_HAZARD = 50.0


class Genes(NamedTuple):
    architecture: Architecture
    options: GeneticOptions
    # For each allele copy of the traits, the hazard of a mutation in all of those before it. A last
    # entry holds the whole genome's.
    hazards: np.ndarray
    # For each of those copies, what a mutation does.
    alleles: np.ndarray
    # Whether meiosis must follow the map, and whether traits must be worked out after it.
    follows_map: bool
    develops: bool
    has_own_sires: bool
    two_allele_loci: np.ndarray

    @classmethod
    def of(cls, architecture: Architecture) -> "Genes":
        options = architecture.options or _plain_options(architecture)
        has_markers = len(options.order) > architecture.locus_count
        follows_map = has_markers or bool((options.crossover != _UNLINKED).any())
        develops = architecture.has_deviations or bool((options.dominance != ADDITIVE).any())
        return cls(
            architecture._replace(options=0),  # type: ignore[arg-type]
            options,
            hazards=np.append(0, np.cumsum(mutation_hazards(architecture))),
            alleles=_alleles(architecture, options),
            follows_map=follows_map,
            develops=develops or (follows_map and architecture.ploidy == 2),
            has_own_sires=architecture.has_own_sires,
            two_allele_loci=architecture.two_allele_loci,
        )


def mutation_hazards(architecture: Architecture) -> np.ndarray:
    """−log(1 − rate) for each allele copy. Traits that share loci mutate with the first of them."""
    with np.errstate(divide="ignore"):
        hazards = np.minimum(-np.log1p(-architecture.mutation_rate), _GREATEST_HAZARD)
    if architecture.options:
        hazards *= np.einsum("ttt->t", architecture.options.pleiotropy) != 0
    return hazards.repeat(architecture.ploidy * np.diff(architecture.first_locus))


def _alleles(architecture: Architecture, options: GeneticOptions) -> np.ndarray:
    copies = architecture.ploidy * np.diff(architecture.first_locus)
    traits = np.arange(len(copies)).repeat(copies)
    pleiotropic = np.count_nonzero(options.pleiotropy, axis=(1, 2)) > 1
    second = options.allele_effect.repeat(architecture.ploidy)
    return records(_ALLELE, traits, architecture.mutation_rate[traits], second, pleiotropic[traits])


def _plain_options(architecture: Architecture) -> GeneticOptions:
    traits, loci = len(architecture.initial), architecture.locus_count
    pleiotropy = np.zeros((traits,) * 3)
    pleiotropy[np.diag_indices(traits, 3)] = 1
    return GeneticOptions(
        order=np.arange(loci),
        crossover=np.full(loci, _UNLINKED),
        type_count=0,
        dominance=np.full(traits, ADDITIVE),
        environmental_sd=np.zeros(traits),
        pleiotropy=pleiotropy,
        allele_effect=np.zeros(loci, EFFECT),
        selfing=0.0,
        separate_sexes=False,
        even_fathers=False,
        first_deviation=-1,
        sex_column=-1,
    )
