"""What the experiments share: a mutant and a resident, and trials in a steady environment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.compiled.planning import lone_survival
from evosim.environment.streams import stream
from evosim.genetics.architecture import ADDITIVE, Architecture
from evosim.running.budget import plan_trials
from evosim.running.scheduler import Scheduler
from evosim.scenario.genes import build_architecture, dominance_of
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import GeneticsSettings, TraitSettings
from evosim.scenario.stages import among_stages
from evosim.scenario.traits import strategy
from evosim.simulation.census import Census
from evosim.simulation.simulation import Simulation

Strategy = Mapping[str, float]
_LEAST_BURN_IN, _MEMORIES_PER_BURN_IN = 200, 10
# Without crowding, some life cycles have no deaths at all.
_LONGEST_LIFE = 500
_LONGEST_PERIOD = 100_000
_FOUNDER_KEYS = ("types", "grid", "from_result")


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
    ) -> "Contest":
        traits = scenario.settings.traits
        if homozygote and scenario.settings.genetics.ploidy == 1:
            raise InputError("A homozygote is given, but genetics.ploidy is 1. Remove one of them.")
        residents = strategy(traits, resident or {}, place="resident")
        mutants = strategy(traits, {**residents, **mutant}, place="mutant")
        doubled = strategy(traits, homozygote or {}, place="homozygote")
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
            "traits": {name: one.model_copy(update=alike) for name, one in settings.traits.items()},
            "population": settings.population.model_copy(update=dict.fromkeys(_FOUNDER_KEYS)),
        }
        plain = settings.model_copy(update=changes)
        return self.scenario.with_parts(plain, architecture=self.genes(), environment=environment)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the fields: `prepared` would lose its replaced parts on the way."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def planned(self, scheduler: Scheduler, burn_in: int | None) -> tuple[Self, Scheduler]:
        """These trials with a burn-in and memory set, and a scheduler with the workers that fit."""
        memory = 0.0
        if scheduler.local:
            workers, memory, *_ = plan_trials(self.prepared, scheduler.at_once)
            scheduler = scheduler.limited_to(workers)
        if burn_in is None:
            burn_in = max(map(self._default_burn_in, self.residents))
        else:
            burn_in = check_whole("burn_in", burn_in, least=0, most=10**9)
        return replace(self, burn_in=burn_in, memory=memory), scheduler

    def _default_burn_in(self, resident: np.ndarray) -> int:
        """A burn-in long enough for the weather and long-lived residents to forget their start."""
        _, rules, environment, _, _ = self.prepared.parts
        size = self.scenario.settings.population.size
        survival = lone_survival(rules, resident, environment, size)
        # The dominant eigenvalue is the yearly survival of those who live longest.
        mortality = 1 - np.abs(np.linalg.eigvals(survival.clip(0, 1))).max()
        life, weather = 1 / max(mortality, 1 / _LONGEST_LIFE), 1 / (1 - abs(environment.lag_one))
        return max(_LEAST_BURN_IN, int(_MEMORIES_PER_BURN_IN * max(weather, life)))

    def start(self, trial: int) -> Simulation:
        """The simulation of one trial: a population of residents, with its own weather."""
        census = self.founders(stream(self.seed, trial, "founders"))
        year = self.random_phase(stream(self.seed, trial, "phase"))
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
        counts = np.ceil(self.scenario.settings.population.size * self.shares).astype(np.int64)
        by_stage = among_stages(counts, self.scenario.stage_shares)
        return Census.of_types(genes, self.residents, by_stage).developed(genes, generator)

    def random_phase(self, generator: np.random.Generator) -> int:
        """A random count of years to skip, so that trials start at different rows of a sequence."""
        sources = self.prepared.parts.environment.sources
        period = math.lcm(*(len(one.sequence) for one in sources if one.sequence is not None))
        return int(generator.integers(min(period, _LONGEST_PERIOD)))
