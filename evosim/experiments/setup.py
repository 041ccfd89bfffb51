"""Set a scenario up for an experiment: no mutation, a steady climate, and one locus that varies."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.compiled.expectation import lone_matrices
from evosim.environment.streams import stream
from evosim.genetics.architecture import ADDITIVE
from evosim.scenario.genes import build_architecture, dominance_of
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import GeneticsSettings, TraitSettings
from evosim.scenario.traits import strategy
from evosim.simulation.founders import Census
from evosim.simulation.simulation import Simulation

DEFAULT_BURN_IN = 200
_LONGEST_PERIOD = 100_000
Strategy = Mapping[str, float]
_MEMORIES_PER_BURN_IN = 10
# Without crowding, some life cycles have no deaths at all.
_LONGEST_LIFE = 500


def homozygote_of(
    scenario: Scenario, resident: np.ndarray, mutant: np.ndarray, given: Mapping[str, float]
) -> np.ndarray:
    """The mutant's value is the heterozygote's. Dominance gives the rest, unless it is `given`."""
    genetics, values = scenario.settings.genetics, []
    for (name, trait), usual, own in zip(
        scenario.settings.traits.items(), resident, mutant, strict=True
    ):
        higher = dominance_of(genetics, trait)
        shown = higher if own > usual else 1 - higher
        if name in given or own == usual:
            values.append(given.get(name, usual))
        elif shown > 0:
            values.append(usual + (own - usual) / shown)
        else:
            raise InputError(
                f"With a dominance of {higher:g}, no allele moves a heterozygote's {name} from "
                f"{usual:g} to {own:g}. Give the homozygote's value too, with --homozygote."
            )
    return np.array(values)


def for_experiment(
    scenario: Scenario,
    *,
    year: int,
    ploidy: int,
    dominance: np.ndarray | None = None,
    type_count: int = 0,
) -> Scenario:
    """All the traits share one locus, which does not mutate."""
    genetics, traits = scenario.settings.genetics, scenario.settings.traits
    mating = genetics.model_dump(include={"selfing", "sexes", "fathers"})
    one_locus = GeneticsSettings(ploidy=2, recombination=0, **mating)
    fixed = {
        name: TraitSettings(
            **trait.model_dump(include={"initial", "bounds", "environmental_sd"})
        ).model_copy(update={"dominance": ADDITIVE if dominance is None else dominance[column]})
        for column, (name, trait) in enumerate(traits.items())
    }
    architecture = build_architecture(
        one_locus if ploidy == 2 else GeneticsSettings(), fixed, type_count=type_count, marked=fixed
    )
    environment = scenario.parts.environment.at(year)
    compiled = scenario.with_engine("compiled")
    return compiled.with_parts(architecture=architecture, environment=environment)


def start(
    scenario: Scenario,
    values: np.ndarray,
    shares: np.ndarray,
    *,
    seed: int,
    trial: int,
    memory: float,
) -> Simulation:
    census = residents_of(scenario, values, shares, stream(seed, trial, "founders"))
    year = random_phase(scenario, stream(seed, trial, "phase"))
    return Simulation(scenario, seed=seed, replicate=trial, memory=memory, census=census, year=year)


def random_phase(scenario: Scenario, generator: np.random.Generator) -> int:
    """Years to skip, or data that repeats in sequence would give every trial the same weather."""
    sources = scenario.parts.environment.sources
    period = math.lcm(*(len(one.sequence) for one in sources if one.sequence is not None))
    return int(generator.integers(min(period, _LONGEST_PERIOD)))


def residents_of(
    scenario: Scenario, values: np.ndarray, shares: np.ndarray, generator: np.random.Generator
) -> Census:
    architecture = scenario.parts.architecture
    counts = np.ceil(scenario.settings.population.size * shares).astype(np.int64)
    return Census.of_types(architecture, values, counts).developed(architecture, generator)


class Contest(NamedTuple):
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
        """The carriers of one copy and of two, before bounds."""
        resident, mutant = self.rows
        if self.scenario.settings.genetics.ploidy == 1 or not homozygotes_arise:
            return np.array([mutant, mutant])
        return np.array([mutant, homozygote_of(self.scenario, resident, mutant, self.homozygote)])

    def reversed(self) -> "Contest":
        return Contest(self.scenario, self.mutant, self.resident, {})


def read_burn_in(scenario: Scenario, resident: np.ndarray, burn_in: int | None) -> int:
    """By default, long enough for the weather and long-lived residents to forget their start."""
    if burn_in is not None:
        return check_whole("burn_in", burn_in, least=0, most=10**9)
    _, rules, environment, _ = scenario.parts
    weather = 1 / (1 - abs(environment.lag_one))
    survival = lone_matrices(rules, resident, environment, scenario.settings.population.size)[1]
    # The dominant eigenvalue is the yearly survival of those who live longest.
    mortality = 1 - np.abs(np.linalg.eigvals(survival.clip(0, 1))).max()
    life = 1 / max(mortality, 1 / _LONGEST_LIFE)
    return max(DEFAULT_BURN_IN, int(_MEMORIES_PER_BURN_IN * max(weather, life)))
