"""Named arrays with named dimensions: what a result is made of, before xarray is needed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np


class Variable(NamedTuple):
    """An array with named dimensions. One named after its only dimension holds its labels."""

    dimensions: tuple[str, ...]
    values: np.ndarray


Variables: TypeAlias = dict[str, Variable]

DESCRIPTIONS = {
    "population_size": "individuals at the census, dormant included",
    "trait_mean": "mean of the trait at the census",
    "trait_sd": "standard deviation of the trait at the census",
    "stage_size": "individuals in each stage",
    "stage_trait_mean": "mean of the trait in each stage",
    "active_size": "individuals active in the year after the census",
    "active_trait_mean": "mean of the trait among the active",
    "dormant_size": "individuals dormant in the year after the census",
    "dormant_trait_mean": "mean of the trait among the dormant",
    "environment": "value of each varying parameter in the year after the census",
    "extinction_year": "first census that found nobody; NaN if the replicate survived",
    "snapshot_traits": "traits of a random sample of the census",
    "trait_histogram": "share of the snapshot in each bin",
    "bin_edges": "edges of the histogram's bins",
    "final_traits": "traits of a random sample of the last census",
    "final_genotypes": "allelic effects of the individuals in final_traits",
    "type_share": "share of the census, or of its alleles, that descends from each founder type",
    "type_traits": "traits of each founder type",
    "allele_frequency": "frequency of the allele that has an effect",
    "genetic_variance": "variance of the genetic values, before bounds",
    "genetic_covariance": "covariance of the genetic values, before bounds",
    "heritability": "genetic variance over total variance, before bounds",
    "heterozygosity": "share of the trait's loci at which an individual's two copies differ",
    "gene_diversity": "chance that two random copies of one of the trait's loci differ",
}


def labels(**dimensions: Sequence[object] | np.ndarray) -> Variables:
    return {name: Variable((name,), np.asarray(values)) for name, values in dimensions.items()}


def stacked(parts: Sequence[Mapping[str, Variable]], dimension: str) -> Variables:
    """Join parts along a new first dimension. Short ones are padded with NaN."""
    joined = {}
    for name, first in parts[0].items():
        arrays = [part[name].values for part in parts]
        shape = tuple(np.max([array.shape for array in arrays], axis=0).astype(int))
        values = np.stack([padded(array, shape) for array in arrays])
        joined[name] = Variable((dimension, *first.dimensions), values)
    return joined


def padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.shape == shape:
        return values
    full = np.full(shape, np.nan, dtype=values.dtype if values.dtype.kind == "f" else float)
    full[tuple(slice(length) for length in values.shape)] = values
    return full
