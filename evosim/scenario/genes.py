"""Check a scenario's genetics, and build its genetic architecture and linkage map."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.environment.correlations import lower_factor
from evosim.genetics.architecture import ADDITIVE, EFFECT, Architecture, GeneticOptions
from evosim.scenario.schema import FREE_RECOMBINATION, GeneticsSettings, TraitSettings

_Traits = Mapping[str, TraitSettings]
# The keys that need sexual reproduction, each with its value when it is not used.
_CLONAL_DEFAULTS: dict[str, Any] = {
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
    genetics: GeneticsSettings,
    traits: _Traits,
    *,
    type_count: int = 0,
    marked: Collection[str] = (),
) -> Architecture:
    """Lay out the genome. Markers follow the `marked` traits' alleles back to founder types."""
    loci = loci_of(genetics, traits)
    _check_per_locus_lists(traits, loci)
    sexual_options = _sexual_options(genetics, traits)
    if genetics.ploidy == 1 and sexual_options:
        place, value = next(iter(sexual_options.items()))
        raise InputError(
            f"{place} is {shown(value)}, but genetics.ploidy is 1, and haploids are clones. "
            "Remove it, or set the ploidy to 2."
        )
    tables = traits.values()
    plain = Architecture(
        ploidy=genetics.ploidy,
        first_locus=np.cumsum([0, *loci.values()], dtype=np.int64),
        initial=np.array([trait.initial for trait in tables], dtype=float),
        low=np.array([trait.limits[0] for trait in tables], dtype=float),
        high=np.array([trait.limits[1] for trait in tables], dtype=float),
        mutation_rate=np.array([t.mutation_rate * t.mutates for t in tables], dtype=float),
        mutation_sd=np.array([trait.mutation_sd for trait in tables], dtype=float),
    )
    noisy = any(trait.environmental_sd for trait in tables)
    two_alleles = any(trait.allele_effect for trait in tables)
    if not (sexual_options or genetics.pleiotropy or noisy or two_alleles or type_count):
        return plain

    shared = pleiotropic_traits(genetics, traits, loci)
    order, crossover = _linkage_map(genetics, traits, loci, shared, marked if type_count else ())
    inherited, separate = genetics.ploidy * len(order), genetics.sexes == "separate"
    effects = [np.broadcast_to(t.allele_effect or 0, loci[name]) for name, t in traits.items()]
    options = GeneticOptions(
        order=order,
        crossover=crossover,
        type_count=type_count,
        dominance=np.array([dominance_of(genetics, trait) for trait in tables], dtype=float),
        environmental_sd=np.array([trait.environmental_sd for trait in tables], dtype=float),
        pleiotropy=_pleiotropy(genetics, list(traits), shared),
        allele_effect=np.concatenate(effects).astype(EFFECT),
        selfing=float(genetics.selfing),
        separate_sexes=separate,
        even_fathers=genetics.fathers == "even",
        first_deviation=inherited if noisy else -1,
        sex_column=inherited + noisy * len(traits) if separate else -1,
    )
    return plain._replace(options=options)


def loci_of(genetics: GeneticsSettings, traits: _Traits) -> dict[str, int]:
    return {name: trait.loci or genetics.loci for name, trait in traits.items()}


def dominance_of(genetics: GeneticsSettings, trait: TraitSettings) -> float:
    return genetics.dominance if trait.dominance is None else trait.dominance


def _sexual_options(genetics: GeneticsSettings, traits: _Traits) -> dict[str, Any]:
    tables = {"genetics": genetics} | {f"traits.{name}": trait for name, trait in traits.items()}
    return {
        f"{place}.{key}": value
        for place, table in tables.items()
        for key, unused in _CLONAL_DEFAULTS.items()
        if (value := getattr(table, key, None)) not in (None, unused)
    }


def _check_per_locus_lists(traits: _Traits, loci: Mapping[str, int]) -> None:
    for name, trait in traits.items():
        for key in _BY_LOCUS:
            values, for_all = getattr(trait, key), key != "positions"
            if values is not None and len(values) not in (loci[name], *[1] * for_all):
                raise InputError(
                    f"traits.{name}.{key} is {shown(values)}, but the trait has {loci[name]} loci. "
                    f"Give one for each{', or one for all' * for_all}."
                )


def pleiotropic_traits(
    genetics: GeneticsSettings, traits: _Traits, loci: Mapping[str, int]
) -> list[str]:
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
    for name, settings in zip(listed, shared, strict=True):
        for key, value in settings.items():
            if value != shared[0][key]:
                raise InputError(
                    f"traits.{name}.{key} is {shown(value)}, but traits.{listed[0]}.{key} is "
                    f"{shown(shared[0][key])}. They share their loci, so make the two equal."
                )
    return [name for name in traits if name in listed]


def _pleiotropy(genetics: GeneticsSettings, names: list[str], shared: list[str]) -> np.ndarray:
    """The Cholesky factors that correlate the steps of a mutation: see `GeneticOptions`."""
    factors = np.zeros((len(names),) * 3)
    for trait, name in enumerate(names):
        factors[trait, trait, trait] = name not in shared
    if genetics.pleiotropy:
        listed = [genetics.pleiotropy.traits.index(name) for name in shared]
        correlation = np.array(genetics.pleiotropy.correlation)[np.ix_(listed, listed)]
        columns = [names.index(name) for name in shared]
        factors[columns[0]][np.ix_(columns, columns)] = lower_factor(correlation)
    return factors


def _linkage_map(
    genetics: GeneticsSettings,
    traits: _Traits,
    loci: Mapping[str, int],
    shared: list[str],
    marked: Collection[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The loci in map order, and the chance of a crossover before each.

    A pleiotropic locus is one site for all its traits, and a marker lies at its locus's site.
    """
    owners = {name: trait for name, trait in traits.items() if name not in shared[1:]}
    sites_of, site_crossover = map_sites(genetics, owners, loci)
    sites = [sites_of[shared[0] if name in shared else name] for name in traits]
    markers = [places for name, places in zip(traits, sites, strict=True) if name in marked]
    if markers:
        # A clone's loci all have one ancestor.
        sites.append(np.unique(np.concatenate(markers))[: 1 if genetics.ploidy == 1 else None])
    site = np.concatenate(sites)
    order = np.argsort(site, kind="stable")
    is_first = np.diff(site[order], prepend=-1) > 0
    return order.astype(np.int64), np.where(is_first, site_crossover[site[order]], 0.0)


def map_sites(
    genetics: GeneticsSettings, traits: _Traits, loci: Mapping[str, int]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each trait's sites along the map, and the chance of a crossover before each site."""
    between = genetics.recombination_between_traits
    between = genetics.recombination if between is None else between
    sites, crossover = {}, np.empty(0)
    for name, trait in traits.items():
        if trait.positions is None:
            sites[name] = len(crossover) + np.arange(loci[name])
            chances = np.full(loci[name], genetics.recombination)
            chances[0] = between if len(crossover) else FREE_RECOMBINATION
            crossover = np.concatenate([crossover, chances])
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
