"""What the experiments share: a mutant and a resident, and trials in a steady environment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.compiled.planning import lone_survival
from evosim.compiled.rules import DISPERSAL
from evosim.environment.group_weather import GroupEnvironment
from evosim.environment.routes import Routes
from evosim.environment.streams import stream
from evosim.experiments.focal import Focal
from evosim.experiments.markers import FOREIGN, MARKERS, RESIDENT, homozygotes
from evosim.genetics.architecture import ADDITIVE, Architecture
from evosim.running.budget import plan_trials
from evosim.running.scheduler import Scheduler
from evosim.scenario.genes import build_architecture, dominance_of
from evosim.scenario.groups import Groups
from evosim.scenario.landscapes import check_somewhere_to_go
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import GeneticsSettings, RecordSettings, TraitSettings
from evosim.scenario.stages import among_stages
from evosim.scenario.traits import strategy
from evosim.simulation.census import GROUP, Census
from evosim.simulation.simulation import Simulation

Strategy = Mapping[str, float]
_LEAST_BURN_IN, _MEMORIES_PER_BURN_IN = 200, 10
# Without crowding, some life cycles have no deaths at all.
_LONGEST_LIFE = 500
_LONGEST_PERIOD = 100_000


class Contest(NamedTuple):
    """The strategies of a resident and a mutant, with a value for every trait."""

    scenario: Scenario
    resident: dict[str, float]
    # In a diploid, the heterozygote.
    mutant: dict[str, float]
    # The traits that were given for the mutant's homozygote.
    homozygote: dict[str, float]

    @classmethod
    def read(
        cls,
        scenario: Scenario,
        resident: Strategy | None,
        mutant: Strategy,
        homozygote: Strategy | None,
        held: np.ndarray,
    ) -> "Contest":
        """`held` is a row of traits, for those that the resident leaves out."""
        traits = scenario.settings.traits
        if homozygote and scenario.settings.genetics.ploidy == 1:
            raise InputError("A homozygote is given, but genetics.ploidy is 1. Remove one of them.")
        usual = dict(zip(traits, held.tolist(), strict=True))
        residents = strategy(traits, {**usual, **(resident or {})}, place="resident")
        mutants = strategy(traits, {**residents, **mutant}, place="mutant")
        doubled = strategy(traits, homozygote or {}, place="homozygote")
        groups = scenario.parts.groups if scenario.parts.rules.disperses else None
        if groups and (leaving := max(residents[DISPERSAL], mutants[DISPERSAL])):
            check_somewhere_to_go(groups.routes, f"A strategy's dispersal is {leaving:g}")
        return cls(scenario, residents, mutants, {name: doubled[name] for name in homozygote or ()})

    @property
    def rows(self) -> np.ndarray:
        return np.array([list(self.resident.values()), list(self.mutant.values())])

    def genotypes(self, *, homozygotes_arise: bool = True) -> np.ndarray:
        """The traits of carriers of one and of two mutant alleles, before bounds are applied."""
        resident, mutant = self.rows
        if self.scenario.settings.genetics.ploidy == 1 or not homozygotes_arise:
            return np.array([mutant, mutant])
        return np.array([mutant, _homozygote(self.scenario, resident, mutant, self.homozygote)])

    def reversed(self) -> "Contest":
        return Contest(self.scenario, self.mutant, self.resident, {})

    def protocol(self, focal: Focal, seed: int) -> dict[str, Any]:
        """The fields of `Trials` among these residents."""
        return {
            "scenario": self.scenario,
            "residents": self.rows[:1],
            "shares": np.ones(1),
            "species": focal.position,
            "others": focal.others,
            "year": focal.year or 0,
            "seed": seed,
        }


def inbreeds(scenario: Scenario) -> bool:
    """Whether a rare allele has homozygotes: by selfing, or by mating with kin in a patch."""
    return scenario.settings.genetics.selfing > 0 or scenario.settings.landscape is not None


def _homozygote(
    scenario: Scenario, resident: np.ndarray, mutant: np.ndarray, given: Mapping[str, float]
) -> np.ndarray:
    """The traits of a mutant's homozygote: those `given`, and the others as dominance implies."""
    genetics, values = scenario.settings.genetics, []
    for (name, trait), usual, own in zip(
        scenario.settings.traits.items(), resident, mutant, strict=True
    ):
        dominance = dominance_of(genetics, trait)
        expressed = dominance if own > usual else 1 - dominance
        if name in given or own == usual:
            values.append(given.get(name, usual))
        elif expressed > 0:
            values.append(usual + (own - usual) / expressed)
        else:
            raise InputError(
                f"With a dominance of {dominance:g}, no allele moves a heterozygote's {name} from "
                f"{usual:.12g} to {own:.12g}. Give the homozygote's value too, with --homozygote."
            )
    return np.array(values)


def genes_without_mutation(
    scenario: Scenario,
    *,
    ploidy: int,
    recombination: float = 0,
    dominance: np.ndarray | None = None,
    type_count: int = 0,
) -> Architecture:
    """One locus for each trait, by default all linked, under the scenario's mating system."""
    genetics, traits = scenario.settings.genetics, scenario.settings.traits
    mating = genetics.model_dump(include={"selfing", "sexes", "fathers"})
    diploid = GeneticsSettings(ploidy=2, recombination=recombination, **mating)
    fixed = {
        name: TraitSettings(
            **trait.model_dump(include={"initial", "bounds", "environmental_sd"})
        ).model_copy(update={"dominance": ADDITIVE if dominance is None else dominance[column]})
        for column, (name, trait) in enumerate(traits.items())
    }
    return build_architecture(
        diploid if ploidy == 2 else GeneticsSettings(), fixed, type_count=type_count, marked=fixed
    )


@dataclass(frozen=True, kw_only=True)
class Trials:
    """An experiment's protocol. A trial follows from this and its number, on any machine."""

    scenario: Scenario
    # The resident types' rows of trait values, and their shares of the founders.
    residents: np.ndarray
    shares: np.ndarray
    # In a community: their species' position, and the rows of traits of the others by theirs.
    species: int = 0
    others: Mapping[int, np.ndarray] = field(default_factory=dict)
    # A changing environment is held as it is in this year.
    year: int
    seed: int
    burn_in: int = 0
    # The bytes that a trial may use. With 0, the machine that runs it decides.
    memory: float = 0

    def genes(self) -> Architecture:
        """The genetics of the simulated population."""
        raise NotImplementedError

    @cached_property
    def prepared(self) -> Scenario:
        """The scenario to simulate: with these `genes`, and the environment held at `year`.

        A trial has its own founders, so the scenario's types and standing variation are left out.
        """
        environment = self.scenario.parts.environment.at(self.year)
        settings = self.scenario.settings
        alike = {"initial_sd": 0.0, "allele_effect": None, "allele_frequency": None}
        changes = {
            "engine": "compiled",
            "record": RecordSettings(),
            "traits": {name: one.model_copy(update=alike) for name, one in settings.traits.items()},
            "population": settings.population.alike(),
        }
        plain = settings.model_copy(update=changes)
        groups = self.scenario.parts.groups
        if groups and groups.patch_count > 1 and self.scenario.parts.rules.disperses:
            # A trial's strategies may disperse otherwise than any that the scenario gives rise to.
            limits = np.tile(settings.traits[DISPERSAL].limits, (groups.species_count, 1))
            groups = replace(groups, dispersal=limits.astype(float))
        parts = {"architecture": self.genes(), "environment": environment, "groups": groups}
        return self.scenario.with_parts(plain, **parts)

    @property
    def _by_species(self) -> dict[int, np.ndarray]:
        return {**self.others, self.species: self.residents}

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the fields: `prepared` would lose its replaced parts on the way."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def planned(self, scheduler: Scheduler, burn_in: int | None) -> tuple[Self, Scheduler]:
        """These trials with a burn-in and memory set, and a scheduler with the workers that fit."""
        memory = 0.0
        if scheduler.local:
            workers, memory, *_ = plan_trials(self.prepared, scheduler.at_once)
            scheduler = scheduler.limited_to(workers)
        if burn_in is None:
            everyone = self._by_species.items()
            burn_in = max(self._default_burn_in(n, row) for n, rows in everyone for row in rows)
        else:
            burn_in = check_whole("burn_in", burn_in, least=0, most=10**9)
        return replace(self, burn_in=burn_in, memory=memory), scheduler

    def _default_burn_in(self, species: int, resident: np.ndarray) -> int:
        """A burn-in long enough for the weather and long-lived residents to forget their start."""
        _, rules, environment, _, groups = self.prepared.parts
        size = self.scenario.settings.population.size
        if groups and isinstance(environment, GroupEnvironment):
            patch = int(groups.sizes[:, species].argmax())
            environment, size = environment.of_group(patch, species), groups.sizes[patch, species]
        assert not isinstance(environment, GroupEnvironment)
        survival = lone_survival(rules, resident, environment, size)
        # The dominant eigenvalue is the yearly survival of those who live longest.
        mortality = 1 - np.abs(np.linalg.eigvals(survival.clip(0, 1))).max()
        life, weather = 1 / max(mortality, 1 / _LONGEST_LIFE), 1 / (1 - abs(environment.lag_one))
        return max(_LEAST_BURN_IN, int(_MEMORIES_PER_BURN_IN * max(weather, life)))

    def start(self, trial: int) -> Simulation:
        """The simulation of one trial: a population of residents, with its own weather."""
        census = self.founders(stream(self.seed, trial, "founders"))
        return self.resume(trial, census, self.random_phase(stream(self.seed, trial, "phase")))

    def resume(self, trial: int, census: Census, year: int) -> Simulation:
        """The simulation of one trial, from the census of a year."""
        return Simulation(
            self.prepared,
            seed=self.seed,
            replicate=trial,
            memory=self.memory,
            census=census,
            year=year,
        )

    def founders(self, generator: np.random.Generator) -> Census:
        genes = self.prepared.parts.architecture
        if groups := self.scenario.parts.groups:
            return self._founders_of_groups(groups, genes).developed(genes, generator)
        counts = np.ceil(self.scenario.settings.population.size * self.shares).astype(np.int64)
        by_stage = among_stages(counts, self.scenario.stage_shares)
        return Census.of_types(genes, self.residents, by_stage).developed(genes, generator)

    def _founders_of_groups(self, groups: Groups, genes: Architecture) -> Census:
        """Each species' types, in the numbers and stages that each patch gives its founders."""
        genomes, members = list[np.ndarray](), []
        for species, values in self._by_species.items():
            focal = species == self.species
            shares = self.shares if focal else np.full(len(values), 1 / len(values))
            sizes = np.ceil(np.outer(groups.sizes[:, species], shares))
            so_far = sizes[..., None] * groups.stage_shares[:, species, None].cumsum(axis=-1)
            counts = np.diff(np.rint(so_far).astype(np.int64), prepend=0)
            patches, types, stages = cells = np.nonzero(counts)
            numbers = patches * groups.species_count + species
            members.append((len(genomes) + types, stages, counts[cells], numbers))
            genomes.extend(homozygotes(genes, values, RESIDENT if focal else FOREIGN))
        rows, stages, counts, numbers = map(np.concatenate, zip(*members, strict=True))
        census = Census(np.array(genomes), rows, stages, None, counts, numbers.astype(GROUP))
        return census.by_group()

    def random_phase(self, generator: np.random.Generator) -> int:
        """A random count of years to skip, so that trials start at different rows of a sequence."""
        sources = self.prepared.parts.environment.sources
        period = math.lcm(*(len(one.sequence) for one in sources if one.sequence is not None))
        return int(generator.integers(min(period, _LONGEST_PERIOD)))


@dataclass(frozen=True, kw_only=True)
class AlleleTrials(Trials):
    """Trials in which a mutant allele is part of the population, and a marker follows it."""

    # The traits of the heterozygote, and of the mutant allele's homozygote.
    genotypes: np.ndarray

    def genes(self) -> Architecture:
        settings, dominance = self.scenario.settings, None
        if settings.genetics.ploidy == 2:
            resident = self.residents[self.shares.argmax()]
            dominance = _dominance(list(settings.traits), *(self.genotypes - resident))
        # Each marker is a founder type. A plain scenario needs only the first two.
        types = len(MARKERS) if self.scenario.has_groups else 2
        return genes_without_mutation(
            self.scenario, ploidy=settings.genetics.ploidy, dominance=dominance, type_count=types
        )

    def isolated_parts(self, rows: np.ndarray) -> int:
        """How many sets of patches those with these `rows` of traits cannot reach from outside."""
        _, rules, _, _, groups = self.scenario.parts
        if groups is None:
            return 1
        routes, leaves = groups.routes, False
        if rules.disperses and routes.cost < 1:
            slopes = [s[0] for one in rules.responses if one.trait == DISPERSAL for s in one.slopes]
            columns = [rules.trait_names.index(name) for name in (DISPERSAL, *slopes)]
            spread = self.scenario.settings.traits[DISPERSAL].environmental_sd
            leaves = bool(rows[:, columns].any() or spread)
        return _sources(routes) if leaves or routes.pollen else groups.patch_count


def _sources(routes: Routes) -> int:
    """The number of strongly connected components that no route enters."""
    from scipy.sparse import coo_array, csgraph

    if routes.islands:
        return 1
    graph = coo_array((routes.share, (routes.source, routes.target)), (routes.patch_count,) * 2)
    count, component = csgraph.connected_components(graph, connection="strong")
    starts, ends = component[routes.source], component[routes.target]
    return count - len(np.unique(ends[starts != ends]))


def _dominance(names: list[str], heterozygote: np.ndarray, homozygote: np.ndarray) -> np.ndarray:
    """Each trait's dominance, from how far the two mutant genotypes lie from the resident."""
    for name, first, second in zip(names, heterozygote, homozygote, strict=True):
        if first and abs(second) < 1e-4 * abs(first):
            raise InputError(
                f"The homozygote has the resident's {name}, but the heterozygote does not. "
                "Give the two homozygotes different values."
            )
    additive = np.full(len(names), ADDITIVE)
    share = np.divide(heterozygote, homozygote, additive, where=homozygote != 0)
    return np.where(homozygote > 0, share, 1 - share)
