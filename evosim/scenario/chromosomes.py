"""Lay a scenario's loci on chromosomes that have lengths. It needs only the settings."""

from collections.abc import Mapping

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import shown
from evosim.genetics.chromosomes import Chromosomes, place_sites
from evosim.scenario.genes import loci_of, map_sites, pleiotropic_traits
from evosim.scenario.schema import (
    FREE_RECOMBINATION,
    LARGEST_COUNT,
    GeneticsSettings,
    ScenarioSettings,
    TraitSettings,
)

_Traits = Mapping[str, TraitSettings]
_CENTIMORGANS = 100
_BASES_PER_MORGAN = 1e8
_BASES_WITHOUT_CROSSOVERS = 1e6


def check_chromosomes(settings: ScenarioSettings) -> None:
    genetics = settings.genetics
    if settings.record.genealogy or genetics.chromosome_lengths or genetics.chromosome_bases:
        lay_out_chromosomes(genetics, settings.traits)


def lay_out_chromosomes(genetics: GeneticsSettings, traits: _Traits) -> Chromosomes:
    """The map's chromosomes, and then those that the traits without positions make."""
    loci = loci_of(genetics, traits)
    shared = pleiotropic_traits(genetics, traits, loci)
    owners = [name for name in traits if name not in shared[1:]]
    mapped = {name: traits[name] for name in owners if traits[name].positions}
    others = {name: traits[name] for name in owners if name not in mapped}

    numbers, lengths, chromosome, morgans = _on_the_map(genetics, mapped)
    own, own_morgans = _off_the_map(genetics, others, loci)
    own_lengths = own_morgans[np.diff(own, append=np.inf) > 0]
    on_map, last_number = len(numbers), numbers.max(initial=0)
    numbers = np.append(numbers, last_number + 1 + np.arange(len(own_lengths)))
    chromosome, morgans = np.append(chromosome, on_map + own), np.append(morgans, own_morgans)
    lengths = np.append(lengths, own_lengths)

    first = dict(zip(loci, np.cumsum([0, *loci.values()]).tolist(), strict=False))
    width, rows = max(len(shared), 1), []
    for name in (*mapped, *others):
        moved = shared if name in shared else [name] * width
        rows.append(np.add.outer(np.arange(loci[name]), [first[one] for one in moved]))
    order = np.lexsort((morgans, chromosome))
    chromosome, morgans = chromosome[order], morgans[order]
    sites = np.bincount(chromosome, minlength=len(numbers))
    starts = np.append(0, _bases(genetics, numbers, lengths, sites, on_map).cumsum())
    bases = place_sites(chromosome, morgans, lengths, starts)
    site_loci = np.concatenate(rows)[order].astype(np.int64)
    return Chromosomes(numbers, starts, lengths, chromosome, bases, morgans, site_loci)


def _on_the_map(genetics: GeneticsSettings, traits: _Traits) -> tuple[np.ndarray, ...]:
    """The chromosomes' numbers and lengths, and each locus's place among them and in morgans."""
    given = genetics.chromosome_lengths or []
    if given and genetics.ploidy == 1:
        raise InputError(
            f"genetics.chromosome_lengths is {shown(given)}, but genetics.ploidy is 1, and clones "
            "have no crossovers. Give the genome's size as genetics.chromosome_bases, or set the "
            "ploidy to 2."
        )
    named, places = list[int](), list[float]()
    for name, trait in traits.items():
        positions = trait.positions or []
        own = np.broadcast_to(trait.chromosome or 1, len(positions)).tolist()
        if given:
            _check_within(given, name, own, positions)
        named, places = named + own, places + positions
    listed = range(1, len(given) + 1) if given[1:] or not named else named
    numbers = np.unique(np.array(listed, np.int64))
    chromosome, morgans = numbers.searchsorted(named), np.divide(places, _CENTIMORGANS)
    lengths = np.zeros(len(numbers)) + np.divide(given or 0, _CENTIMORGANS)
    np.maximum.at(lengths, chromosome, morgans)
    return numbers, lengths, chromosome, morgans


def _check_within(lengths: list[float], name: str, numbers: list[int], places: list[float]) -> None:
    for number, place in zip(numbers, places, strict=True):
        if lengths[1:] and number > len(lengths):
            raise InputError(
                f"traits.{name}.chromosome has {number}, but genetics.chromosome_lengths lists "
                f"only {len(lengths)}. List a length for each chromosome from 1 to {number}."
            )
        if place > (length := lengths[number - 1 if lengths[1:] else 0]):
            raise InputError(
                f"traits.{name}.positions has {place:g}, but genetics.chromosome_lengths makes "
                f"chromosome {number} only {length:g} centimorgans long. Lengthen it, or move the "
                "locus."
            )


def _off_the_map(
    genetics: GeneticsSettings, traits: _Traits, loci: Mapping[str, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Each locus's chromosome, from 0, and its place in morgans. Free recombination parts two."""
    chances = map_sites(genetics, traits, loci)[1]
    if genetics.ploidy == 1:
        chances[1:] = 0
    begins = chances == FREE_RECOMBINATION
    chromosome = begins.cumsum() - 1
    # Haldane's map function, inverted.
    places = (-np.log1p(-2 * np.where(begins, 0, chances)) / 2).cumsum()
    return chromosome, places - places[begins][chromosome]


def _bases(
    genetics: GeneticsSettings,
    numbers: np.ndarray,
    morgans: np.ndarray,
    sites: np.ndarray,
    on_map: int,
) -> np.ndarray:
    """The chromosomes' lengths in bases. The first `on_map` are the map's."""
    given = genetics.chromosome_bases or []
    if given[1:] and len(given) != on_map:
        raise InputError(
            f"genetics.chromosome_bases is {shown(given)}, but the map has {on_map} chromosomes. "
            f"Give one number for all{', or one for each' * (on_map > 1)}."
        )
    with np.errstate(over="ignore"):
        usual = np.rint(morgans * _BASES_PER_MORGAN)
    bases = np.maximum(np.where(morgans > 0, usual, _BASES_WITHOUT_CROSSOVERS), sites.clip(2))
    bases[: len(given) if len(given) != 1 else None] = given
    if (crowded := np.flatnonzero(bases < sites)).size:
        place = crowded[0]
        raise InputError(
            f"genetics.chromosome_bases is {bases[place]:.0f} for chromosome {numbers[place]}, "
            f"which has {sites[place]} loci. Give it at least a base for each."
        )
    if bases.sum() > LARGEST_COUNT:
        raise InputError(
            f"The chromosomes have {bases.sum():.3g} bases in all, and at most {LARGEST_COUNT:.0e} "
            "can be told apart. Lower genetics.chromosome_bases, or the map's positions and "
            "lengths, which are in centimorgans."
        )
    return bases.astype(np.int64)
