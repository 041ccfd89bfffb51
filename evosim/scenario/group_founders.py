"""Put together a scenario's `Groups`: their founders and ceilings, routes and competition."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import is_number, shown, validated
from evosim.compiled.readers import Response
from evosim.compiled.rules import DISPERSAL
from evosim.scenario.group_keys import GroupKeys, OwnKeys
from evosim.scenario.groups import Groups
from evosim.scenario.habitats import Habitats
from evosim.scenario.landscapes import check_somewhere_to_go, read_routes, read_square
from evosim.scenario.overrides import with_overrides
from evosim.scenario.schema import LARGEST_COUNT, GroupPopulation, ScenarioSettings, TraitSettings
from evosim.scenario.stages import stage_shares
from evosim.scenario.traits import FounderType, check_types, read_types, strategy, type_traits

_DEFAULT_CEILING_FACTOR = 10


def default_ceiling(size: int) -> int:
    return min(_DEFAULT_CEILING_FACTOR * size, LARGEST_COUNT)


def initial_traits(keys: OwnKeys) -> dict[str, Any]:
    """The traits whose initial values these groups set."""
    ends = "traits.", ".initial"
    own = {key: value for key, value in keys.founders.items() if key.startswith(ends[0])}
    return {key.removeprefix(ends[0]).removesuffix(ends[1]): value for key, value in own.items()}


def as_founder_types(keys: GroupKeys) -> list[FounderType]:
    """The groups as founder types, from which a trait's missing `initial` is worked out."""
    types = []
    for own in keys.own:
        for name, value in (traits := initial_traits(own)).items():
            if not is_number(value) or not abs(value) < 1e30:
                raise InputError(
                    f"In {own.label}: traits.{name}.initial is {shown(value)}. Give a number."
                )
        types.append(FounderType(own.label, 1.0, traits, f"In {own.label}: traits"))
    return types


def read_groups(
    settings: ScenarioSettings, keys: GroupKeys, habitats: Habitats, responses: Sequence[Response]
) -> Groups:
    """The groups of a scenario whose traits are resolved."""
    patches, species = keys.which.shape
    first_group = np.unique(keys.which, return_index=True)[1]
    own_habitats = [habitats.each[place] for place in habitats.which.flat[first_group]]

    def founders(own: OwnKeys, habitat: Any) -> tuple[Any, ...]:
        return _founders(settings, own, habitat.life_cycle.stages, habitat.life_cycle.needs_ceiling)

    found = habitats.for_each(keys.own, own_habitats, founders)
    sizes, ceilings, initial, shares = (
        np.array(one)[keys.which] for one in zip(*found, strict=True)
    )
    for number in np.flatnonzero(~sizes.any(axis=0)):
        who = f"The species {shown(keys.species[number])}" if keys.species else "The landscape"
        raise InputError(f"{who} has no founders: population.size is 0 everywhere. Give it some.")
    rows = settings.community.competition if settings.community else None
    competition = np.ones((species, species))
    if rows is not None:
        competition = read_square("community.competition", rows, species, "species")
    routes = read_routes(settings.landscape, patches)
    dispersal = _dispersal_ranges(settings, initial, responses)
    if dispersal.any():
        check_somewhere_to_go(routes, "traits.dispersal can be above 0")
    if routes.pollen:
        check_somewhere_to_go(routes, f"landscape.pollen is {routes.pollen:g}")
        if settings.genetics.ploidy == 1:
            raise InputError(
                f"landscape.pollen is {routes.pollen:g}, but genetics.ploidy is 1, and haploids "
                "are clones. Remove it, or set the ploidy to 2."
            )
    names = keys.patches, keys.species
    return Groups(*names, sizes, initial, shares, ceilings, competition, routes, dispersal)


def _founders(
    settings: ScenarioSettings, keys: OwnKeys, stages: Sequence[str], needs_ceiling: bool
) -> tuple[int, float, list[float], np.ndarray]:
    """One group's number of founders, its ceiling, and their traits and stages."""
    usual = settings.population
    table = usual.model_dump(include={"size", "ceiling"}, exclude_none=True)
    changes = {key: value for key, value in keys.founders.items() if key.startswith("population.")}
    table = with_overrides({"population": table}, changes)["population"]
    own = validated(GroupPopulation, table, place="population")
    types, traits = read_types(usual), initial_traits(keys)
    for name in traits:
        if any(name in one.traits for one in types) or settings.traits[name].allele_effect:
            cause = "its loci have two alleles" if not types else "the founder types set it"
            raise InputError(f"traits.{name}.initial is set, but {cause}. Remove one of the two.")
    if own.size and own.size != usual.size:
        check_types(types, settings.traits, own.size)
    # Few founders, as of an invader, must not cap a group for ever.
    default = default_ceiling(max(own.size, usual.size)) if needs_ceiling else math.inf
    ceiling = own.ceiling or default
    values = list(strategy(settings.traits, traits, place="traits").values())
    return own.size, float(ceiling), values, stage_shares(own.stages or usual.stages, stages)


def _dispersal_ranges(
    settings: ScenarioSettings, initial: np.ndarray, responses: Sequence[Response]
) -> np.ndarray:
    """For each species, the least and the greatest dispersal that a newborn can have."""
    traits: Mapping[str, TraitSettings] = settings.traits
    ranges = np.zeros((initial.shape[1], 2))
    if not settings.landscape or DISPERSAL not in traits:
        return ranges
    trait, column = traits[DISPERSAL], list(traits).index(DISPERSAL)
    among_types = type_traits(read_types(settings.population), traits)[:, column]
    alike = not np.ptp(initial[..., column], axis=0).any() and (among_types == trait.initial).all()
    varies = trait.mutates or trait.initial_sd or trait.environmental_sd or trait.allele_effect
    responds = any(one.trait == DISPERSAL for one in responses)
    fixed = alike and not (varies or responds or settings.population.from_result)
    ranges[:] = initial[0, :, column, None] if fixed else trait.limits
    return ranges
