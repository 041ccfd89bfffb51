"""Check a scenario's genetics, and lay out its genes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.environment.copula import lower_factor
from evosim.genetics.architecture import ADDITIVE, EFFECT, Architecture, GeneticOptions
from evosim.scenario.schema import FREE_RECOMBINATION, GeneticsSettings, TraitSettings

Traits = Mapping[str, TraitSettings]
# What each key is in a population that does not use it.
_NEEDS_SEX: dict[str, Any] = {
    "dominance": ADDITIVE,
    "recombination": FREE_RECOMBINATION,
    "recombination_between_traits": FREE_RECOMBINATION,
    "selfing": 0,
    "sexes": "hermaphrodite",
    "fathers": "fecundity",
    "positions": None,
}
_BY_LOCUS = ("positions", "chromosome", "allele_effect", "allele_frequency")


def build_architecture(
    genetics: GeneticsSettings, traits: Traits, *, type_count: int = 0, marked: Collection[str] = ()
) -> Architecture:
    """`marked` are the traits whose alleles are followed back to the founders' types."""
    loci = {name: trait.loci or genetics.loci for name, trait in traits.items()}
    _check_lists(traits, loci)
    sexual_options = _sexual_options(genetics, traits)
    if genetics.ploidy == 1 and sexual_options:
        place, value = next(iter(sexual_options.items()))
        raise InputError(
            f"{place} is {shown(value)}, but genetics.ploidy is 1, and haploids are clones. "
            "Remove it, or set the ploidy to 2."
        )
    each = traits.values()
    plain = Architecture(
        ploidy=genetics.ploidy,
        first_locus=np.cumsum([0, *loci.values()], dtype=np.int64),
        initial=np.array([trait.initial for trait in each], dtype=float),
        low=np.array([trait.limits[0] for trait in each], dtype=float),
        high=np.array([trait.limits[1] for trait in each], dtype=float),
        mutation_rate=np.array([t.mutation_rate * t.mutates for t in each], dtype=float),
        mutation_sd=np.array([trait.mutation_sd for trait in each], dtype=float),
    )
    noisy = any(trait.environmental_sd for trait in each)
    two_alleles = any(trait.allele_effect for trait in each)
    if not (sexual_options or genetics.pleiotropy or noisy or two_alleles or type_count):
        return plain

    sharing = _sharing_loci(genetics, traits, loci)
    order, crossover = _linkage_map(genetics, traits, loci, sharing, marked if type_count else ())
    inherited, separate = genetics.ploidy * len(order), genetics.sexes == "separate"
    effects = [np.broadcast_to(t.allele_effect or 0, loci[name]) for name, t in traits.items()]
    options = GeneticOptions(
        order=order,
        crossover=crossover,
        type_count=type_count,
        dominance=np.array([dominance_of(genetics, trait) for trait in each], dtype=float),
        environmental_sd=np.array([trait.environmental_sd for trait in each], dtype=float),
        pleiotropy=_pleiotropy(genetics, list(traits), sharing),
        allele_effect=np.concatenate(effects).astype(EFFECT),
        selfing=float(genetics.selfing),
        separate_sexes=separate,
        even_fathers=genetics.fathers == "even",
        first_deviation=inherited if noisy else -1,
        sex_column=inherited + noisy * len(traits) if separate else -1,
    )
    return plain._replace(options=options)


def dominance_of(genetics: GeneticsSettings, trait: TraitSettings) -> float:
    return genetics.dominance if trait.dominance is None else trait.dominance


def _sexual_options(genetics: GeneticsSettings, traits: Traits) -> dict[str, Any]:
    tables = {"genetics": genetics} | {f"traits.{name}": trait for name, trait in traits.items()}
    return {
        f"{place}.{key}": value
        for place, table in tables.items()
        for key, unused in _NEEDS_SEX.items()
        if (value := getattr(table, key, None)) not in (None, unused)
    }


def _check_lists(traits: Traits, loci: Mapping[str, int]) -> None:
    for name, trait in traits.items():
        for key in _BY_LOCUS:
            values, for_all = getattr(trait, key), key != "positions"
            if values is not None and len(values) not in (loci[name], *[1] * for_all):
                raise InputError(
                    f"traits.{name}.{key} is {shown(values)}, but the trait has {loci[name]} loci. "
                    f"Give one for each{', or one for all' * for_all}."
                )


def _sharing_loci(genetics: GeneticsSettings, traits: Traits, loci: Mapping[str, int]) -> list[str]:
    """The pleiotropic traits, in the life cycle's order."""
    listed = genetics.pleiotropy.traits if genetics.pleiotropy else []
    for name in listed:
        if name not in traits:
            raise InputError(f'genetics.pleiotropy.traits lists "{name}". {suggest(name, traits)}')
        if traits[name].allele_effect:
            raise InputError(
                f'genetics.pleiotropy.traits lists "{name}", whose loci have two alleles and no '
                "mutational steps to correlate. Take it off the list, or remove its allele_effect."
            )
    shared = [
        {"loci": loci[name], "mutation_rate": traits[name].mutation_rate * traits[name].mutates}
        | {key: getattr(traits[name], key) for key in ("positions", "chromosome")}
        for name in listed
    ]
    for name, own in zip(listed, shared, strict=True):
        for key, value in own.items():
            if value != shared[0][key]:
                raise InputError(
                    f"traits.{name}.{key} is {shown(value)}, but traits.{listed[0]}.{key} is "
                    f"{shown(shared[0][key])}. They share their loci, so make the two equal."
                )
    return [name for name in traits if name in listed]


def _pleiotropy(genetics: GeneticsSettings, names: list[str], sharing: list[str]) -> np.ndarray:
    factors = np.zeros((len(names),) * 3)
    for trait, name in enumerate(names):
        factors[trait, trait, trait] = name not in sharing
    if genetics.pleiotropy:
        listed = [genetics.pleiotropy.traits.index(name) for name in sharing]
        correlation = np.array(genetics.pleiotropy.correlation)[np.ix_(listed, listed)]
        own = [names.index(name) for name in sharing]
        factors[own[0]][np.ix_(own, own)] = lower_factor(correlation)
    return factors


def _linkage_map(
    genetics: GeneticsSettings,
    traits: Traits,
    loci: Mapping[str, int],
    sharing: list[str],
    marked: Collection[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Loci that are one, or a locus and its marker, share a site, with no crossover between."""
    owners = {name: trait for name, trait in traits.items() if name not in sharing[1:]}
    sites_of, site_crossover = _sites(genetics, owners, loci)
    sites = [sites_of[sharing[0] if name in sharing else name] for name in traits]
    markers = [own for name, own in zip(traits, sites, strict=True) if name in marked]
    if markers:
        # A clone's loci all have one ancestor.
        sites.append(np.unique(np.concatenate(markers))[: 1 if genetics.ploidy == 1 else None])
    site = np.concatenate(sites)
    order = np.argsort(site, kind="stable")
    is_first = np.diff(site[order], prepend=-1) > 0
    return order.astype(np.int64), np.where(is_first, site_crossover[site[order]], 0.0)


def _sites(
    genetics: GeneticsSettings, traits: Traits, loci: Mapping[str, int]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each trait's places along the map, and the chance of a crossover before each place."""
    between = genetics.recombination_between_traits
    between = genetics.recombination if between is None else between
    sites, crossover = {}, np.empty(0)
    for name, trait in traits.items():
        if trait.positions is None:
            sites[name] = len(crossover) + np.arange(loci[name])
            own = np.full(loci[name], genetics.recombination)
            own[0] = between if len(crossover) else FREE_RECOMBINATION
            crossover = np.concatenate([crossover, own])
    if not (placed := {name: trait for name, trait in traits.items() if name not in sites}):
        return sites, crossover
    position = np.concatenate([trait.positions or [] for trait in placed.values()])
    chromosome = np.concatenate(
        [np.broadcast_to(trait.chromosome or 1, loci[name]) for name, trait in placed.items()]
    )
    order = np.lexsort((position, chromosome))
    ends = np.cumsum([loci[name] for name in placed])
    sites |= dict(zip(placed, np.split(len(crossover) + np.argsort(order), ends[:-1]), strict=True))
    morgans = np.diff(position[order], prepend=0) / 100
    morgans[np.diff(chromosome[order], prepend=0) > 0] = np.inf
    # Haldane's map function: crossovers do not interfere.
    return sites, np.concatenate([crossover, -np.expm1(-2 * morgans) / 2])
