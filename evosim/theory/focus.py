"""The part of a landscape or a community that the theory solves at one time: one gene pool."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from evosim.environment.group_weather import GroupEnvironment
from evosim.scenario.groups import Groups
from evosim.scenario.scenario import Scenario


class Founders(NamedTuple):
    """One species' founders in some patches."""

    counts: np.ndarray  # patch, stage
    # Their mean traits, and those in which they differ between patches or stored genomes.
    traits: np.ndarray
    varying: np.ndarray


class Focus(NamedTuple):
    """One species in the patches of one region, among other species whose traits are held."""

    species: int
    patches: tuple[int, ...]
    # The rows of traits of each other species that is present, by its position.
    others: Mapping[int, np.ndarray] = MappingProxyType({})
    # For each species: what its founders' number is multiplied by as the theory starts it.
    head_starts: tuple[float, ...] = ()

    def __reduce__(self) -> tuple:
        return Focus, (self.species, self.patches, dict(self.others), self.head_starts)

    def is_lone(self, groups: Groups) -> bool:
        """Whether it is a plain population: one group, which nothing leaves or crowds."""
        stays = len(self.patches) == 1 and not groups.dispersal.any()
        return stays and groups.competition.tolist() == [[1]]

    def founders(self, scenario: Scenario, species: int) -> Founders:
        groups, patches = groups_of(scenario), list(self.patches)
        genes, stages = scenario.parts.architecture, groups.stage_shares.shape[-1]
        initial = groups.initial[patches, species]
        counts = groups.sizes[patches, species, None] * groups.stage_shares[patches, species]
        weights, values = counts.sum(axis=1), initial
        if stored := scenario.stored_founders:
            first = stored.population(0)
            sizes = first.get("count_of", np.ones(len(first["stage_of"])))
            cells = first["group_of"].astype(np.int64) * stages + first["stage_of"]
            counts = np.bincount(cells, sizes, groups.count * stages)
            counts = counts.reshape(groups.stage_shares.shape)[patches, species]
            own = np.isin(first["group_of"], np.array(patches) * groups.species_count + species)
            weights = sizes * own
            values = genes.genetic_values(first["genomes"])[first["genome_of"]]
        if not weights.any():
            return Founders(counts, initial[0], np.zeros(len(initial[0]), bool))
        least, most = values[weights > 0].min(axis=0), values[weights > 0].max(axis=0)
        # Averaging equal numbers could change their last digit.
        mean = np.average(values, 0, weights).clip(least, most)
        return Founders(counts, mean.clip(genes.low, genes.high), least < most)

    def view(self, scenario: Scenario) -> Scenario:
        """The gene pool as a scenario of its own, with its founders, ceiling and weather."""
        settings, groups, parts = scenario.settings, groups_of(scenario), scenario.parts
        counts, initial, varying = self.founders(scenario, self.species)
        ceiling = groups.ceilings[list(self.patches), self.species].sum()
        by_stage = counts.sum(axis=0) / max(counts.sum(), 1)
        population = {
            "size": round(counts.sum()),
            "ceiling": int(ceiling) if np.isfinite(ceiling) else None,
            "stages": dict(zip(parts.rules.stage_names, by_stage.tolist(), strict=True)),
            "from_result": None,
        }
        pairs = zip(settings.traits.items(), initial.tolist(), strict=True)
        changes = {
            "traits": {name: one.model_copy(update={"initial": x}) for (name, one), x in pairs},
            "population": settings.population.model_copy(update=population),
            "landscape": None,
            "community": None,
        }
        weather = parts.environment
        assert isinstance(weather, GroupEnvironment)
        view = scenario.with_parts(
            settings.model_copy(update=changes),
            architecture=parts.architecture._replace(initial=initial),
            environment=(
                weather.of_group(self.patches[0], self.species)
                if self.is_lone(groups)
                else weather.within(np.array(self.patches))
            ),
            groups=None,
        )
        # Stored founders replace the types and the standing variation.
        usual = [
            n
            for n in view.free_traits
            if settings.traits[n].mutates or not scenario.stored_founders
        ]
        differs = dict(zip(settings.traits, varying.tolist(), strict=True))
        vars(view)["free_traits"] = [name for name in differs if differs[name] or name in usual]
        return view

    def own_years(self, groups: Groups, table: np.ndarray) -> np.ndarray:
        """The part of a table of all groups' weather that its `view` has."""
        own = table[:, list(self.patches)]
        return np.ascontiguousarray(own[:, 0, self.species] if self.is_lone(groups) else own)


def groups_of(scenario: Scenario) -> Groups:
    assert scenario.parts.groups is not None
    return scenario.parts.groups
