"""A result's named arrays, before xarray is needed, and how replicates and cases combine them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from evosim.common.validation import is_number
from evosim.scenario.sweeps import value_text

if TYPE_CHECKING:
    from evosim.results.result import Result

_BINS = 50
_GROUP_DIMENSIONS = ("patch", "species")


class Variable(NamedTuple):
    """An array with named dimensions. One named after its only dimension holds its labels."""

    dimensions: tuple[str, ...]
    values: np.ndarray


Variables: TypeAlias = dict[str, Variable]
Arrays: TypeAlias = dict[str, np.ndarray]
# How to take a case out of a sweep: its variables' types and shapes, and its labels' positions.
Layout: TypeAlias = dict[str, Any]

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
    "environment": "value of each varying parameter and cue in the year after the census",
    "cue_mean": "mean by which the cue is standardised",
    "cue_sd": "standard deviation by which the cue is standardised",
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
    "generations": "mean number of births in the census's lines of descent from the founders",
    "drift": "sum since year 0 of the shares of neutral gene diversity lost in each season",
    "short_term_drift": "drift of labels that are four to eight generations old",
    "long_term_drift": "drift of labels that are kept until much of their diversity is lost",
    "drift_variance": "about the sampling variance of long_term_drift less short_term_drift",
    "effective_size": "gain in generations over ploidy times that in drift, in the run's last half",
    "generation_time": "years over the gain in generations, in the run's last half",
    "patch_size": "individuals in each patch",
    "patch_trait_mean": "mean of the trait in each patch",
    "patch_trait_sd": "standard deviation of the trait in each patch",
    "species_size": "individuals of each species",
    "species_trait_mean": "mean of the trait in each species",
    "species_trait_sd": "standard deviation of the trait in each species",
    "patch_species_size": "individuals of each species in each patch",
    "patch_species_trait_mean": "mean of the trait in each species in each patch",
    "patch_species_trait_sd": "standard deviation of the trait in each species in each patch",
    "species_extinction_year": "first census that found none of the species; NaN if it persisted",
    "final_patch": "position, from 0, of the patch of each individual in final_traits",
    "final_species": "position, from 0, of the species of each individual in final_traits",
    "local_environment": "each patch's and species' own values of environment, which is their mean",
    "local_cue_mean": "mean by which the cue is standardised in each patch and species",
    "local_cue_sd": "standard deviation by which the cue is standardised in each patch and species",
    "F_ST": "1 - diversity within patches over that between them, at the trait's loci",
    "Q_ST": "differentiation among patches in the trait's genetic values, on the scale of F_ST",
    "species_F_ST": "F_ST within each species; F_ST is their mean",
    "species_Q_ST": "Q_ST within each species; Q_ST is their mean",
    "gene_pool_of": "number of the gene pool: one species in the patches that its young connect",
    "gene_pool_snapshot_traits": "traits of a random sample of each gene pool",
    "gene_pool_genetic_covariance": "covariance of the genetic values in each gene pool",
}


def labels(**dimensions: Sequence[object] | np.ndarray) -> Variables:
    return {name: Variable((name,), np.asarray(values)) for name, values in dimensions.items()}


def names_of(result: "Result", dimension: str) -> list[str]:
    """The names of a result's patches or species; none if it has no such table."""
    return list(map(str, result[dimension].tolist())) if dimension in result.variables else []


def stacked(parts: Sequence[Mapping[str, Variable]], dimension: str) -> Variables:
    """Join parts along a new first dimension. Short ones are padded with NaN."""
    joined = {}
    for name, first in parts[0].items():
        arrays = [part[name].values for part in parts]
        shape = tuple(np.max([array.shape for array in arrays], axis=0).astype(int))
        values = np.stack([_padded(array, shape) for array in arrays])
        joined[name] = Variable((dimension, *first.dimensions), values)
    return joined


def _padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.shape == shape:
        return values
    full = np.full(shape, np.nan, dtype=values.dtype if values.dtype.kind == "f" else float)
    full[tuple(slice(length) for length in values.shape)] = values
    return full


def histogram(snapshots: np.ndarray, low: np.ndarray, high: np.ndarray) -> Variables:
    """Bin `snapshots` (replicate, year, individual, trait) within the bounds `low` and `high`."""
    replicates, years, _, traits = snapshots.shape
    shares = np.empty((replicates, years, traits, _BINS), dtype=np.float32)
    edges = np.empty((traits, _BINS + 1))
    for trait in range(traits):
        values = snapshots[..., trait].reshape(replicates * years, -1)
        edges[trait] = _edges(values, low[trait], high[trait])
        rows, columns = np.nonzero(~np.isnan(values))
        bins = np.searchsorted(edges[trait, 1:-1], values[rows, columns], side="right")
        counts = np.bincount(rows * _BINS + bins, minlength=len(values) * _BINS)
        counts = counts.reshape(replicates, years, _BINS)
        totals = counts.sum(axis=2, keepdims=True)
        shares[:, :, trait] = counts / np.where(totals, totals, np.nan)
    return {
        "trait_histogram": Variable(("replicate", "snapshot_year", "trait", "bin"), shares),
        "bin_edges": Variable(("trait", "bin_edge"), edges),
    }


def _edges(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Bin edges over the trait's bounds, or just its values if they fill little of those."""
    least, greatest = float(np.nanmin(values)), float(np.nanmax(values))
    if (low, high) != (0, 1) and not high - low <= 4 * (greatest - least):
        margin = 0.05 * (greatest - least) or min(0.5, 0.05 * abs(least) or 0.5)
        low, high = max(low, least - margin), min(high, greatest + margin)
    return np.linspace(low, high, _BINS + 1)


def join(axes: Mapping[str, list[Any]], cases: Sequence[Variables | None]) -> Variables:
    """The cases' variables, with a leading dimension for each axis. A failed case is None.

    Cases may differ in their years, replicates or traits. Each such dimension has the labels of all
    of them, and a case is NaN where it has none. A variable that lacks a dimension in one case, as
    `local_environment` lacks `species` without a community, is the same all along it there.
    """
    done = [case for case in cases if case is not None]
    axes = {_dimension(axis): values for axis, values in axes.items()}
    joined = labels(**{axis: _axis_labels(values) for axis, values in axes.items()})
    first = {name: variable for case in reversed(done) for name, variable in case.items()}
    lengths: dict[str, int] = {}
    for name, (dimensions, _) in first.items():
        own = [case[name] for case in done if name in case]
        if dimensions == (name,):
            # Numbered patches become text, if other cases name theirs.
            pooled = np.concatenate([one.values for one in own])
            is_text = pooled.dtype.kind in "UO"
            joined |= labels(
                **{name: list(dict.fromkeys(pooled)) if is_text else np.unique(pooled)}
            )
            own = [joined[name]]
        for one in own:
            for dimension, length in zip(one.dimensions, one.values.shape, strict=True):
                lengths[dimension] = max(lengths.get(dimension, 0), length)

    places = [case and _places(joined, case) for case in cases]
    sweep_shape = tuple(map(len, axes.values()))
    for name in [name for name in first if name not in joined]:
        held = {n: case[name] for n, case in enumerate(cases) if case and name in case}
        dimensions = _all_dimensions([one.dimensions for one in held.values()])
        shape = tuple(lengths[dimension] for dimension in dimensions)
        arrays = {n: _broadcast(one, dimensions, shape) for n, one in held.items()}
        widest = np.result_type(*{one.dtype for one in arrays.values()})
        whole = len(arrays) == len(cases) and all(one.shape == shape for one in arrays.values())
        kind = widest if whole or widest.kind == "f" else np.dtype(float)
        values = np.full((len(cases), *shape), np.nan if kind.kind == "f" else 0, dtype=kind)
        for number, array in arrays.items():
            values[number, ...][_index(dimensions, array.shape, places[number] or {})] = array
        joined[name] = Variable((*axes, *dimensions), values.reshape(*sweep_shape, *shape))
    return joined


def _all_dimensions(each: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """A variable's dimensions in any case. Only `patch` and `species` can come and go."""
    longest = max(each, key=len)
    if all(set(one) <= set(longest) for one in each):
        return longest
    place = min(longest.index(name) for name in _GROUP_DIMENSIONS if name in longest)
    return (*longest[:place], *_GROUP_DIMENSIONS, *longest[place + 1 :])


def _broadcast(variable: Variable, dimensions: Sequence[str], shape: Sequence[int]) -> np.ndarray:
    """The values, repeated along the `dimensions` that they lack to the lengths in `shape`."""
    own = dict(zip(variable.dimensions, variable.values.shape, strict=True))
    expanded = variable.values.reshape([own.get(name, 1) for name in dimensions])
    lengths = [own.get(name, length) for name, length in zip(dimensions, shape, strict=True)]
    return np.broadcast_to(expanded, lengths)


def layout(joined: Variables, case: Variables) -> Layout:
    """What `take` needs to recover this case from the joined variables."""
    lacking = {}
    for name, (dimensions, _) in case.items():
        if lacks := {*_GROUP_DIMENSIONS} & {*joined[name].dimensions} - {*dimensions}:
            lacking[name] = sorted(lacks)
    return {
        "variables": {name: [one.values.dtype.str, one.values.shape] for name, one in case.items()},
        "places": _places(joined, case),
    } | ({"lacking": lacking} if lacking else {})


def take(joined: Variables, case_layout: Layout, point: tuple[int, ...]) -> Variables:
    """The variables of the case at this `point` of the axes. They are views where they can be."""
    case = {}
    for name, (kind, shape) in case_layout["variables"].items():
        dimensions, values = joined[name]
        if dimensions != (name,):
            dimensions, values = dimensions[len(point) :], values[point]
        for lacked in case_layout.get("lacking", {}).get(name, ()):
            values = values[(slice(None),) * dimensions.index(lacked) + (0,)]
            dimensions = tuple(one for one in dimensions if one != lacked)
        values = values[_index(dimensions, shape, case_layout["places"])]
        case[name] = Variable(dimensions, values.astype(kind, copy=False))
    return case


def _dimension(axis: str) -> str:
    """An axis's dimension: not a variable's name, and without the slashes of an HDF5 path."""
    return f"sweep.{axis}" if axis in DESCRIPTIONS else axis.replace("/", "_")


def _axis_labels(values: Sequence[Any]) -> list[Any]:
    numbers = all(is_number(value) and abs(value) < 2**63 for value in values)
    return list(values) if numbers else [value_text(value) for value in values]


def _places(joined: Variables, case: Variables) -> dict[str, list[int]]:
    """Where a case's labels lie among the joined ones, if they are not simply the first."""
    places = {}
    for name, (dimensions, values) in case.items():
        if dimensions != (name,):
            continue
        everyone = joined[name].values
        own = values.astype(str) if everyone.dtype.kind == "U" else values
        if not np.array_equal(everyone[: len(own)], own):
            order = np.argsort(everyone)
            places[name] = order[np.searchsorted(everyone[order], own)].tolist()
    return places


def _index(dimensions: Sequence[str], shape: Sequence[int], places: Mapping[str, list[int]]) -> Any:
    if not places.keys() & set(dimensions):
        return tuple(slice(length) for length in shape)
    return np.ix_(*(places.get(name, range(n)) for name, n in zip(dimensions, shape, strict=True)))
