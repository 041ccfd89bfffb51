"""The compiled year's slow, obvious twin: one `mesa.Agent` for each individual.

Subclass `Individual` to change what one does, and `AgentModel` to change the year.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mesa
import numpy as np
from scipy.special import logsumexp

from evosim.compiled.rules import LARGEST_SURVIVAL
from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.genetics.architecture import EFFECT, Architecture
from evosim.mesa_models.model import ScenarioModel
from evosim.scenario.genes import dominance_of
from evosim.scenario.scenario import Scenario
from evosim.simulation.founders import Census, founders
from evosim.simulation.memory import explosion, room_to_grow
from evosim.simulation.population import ROW, STAGE
from evosim.simulation.tallies import ACTIVE, EVERYONE, Tallies

# NumPy's limits for a Poisson mean, and for an urn that is drawn from without replacement.
_LARGEST_POISSON_MEAN, _LARGEST_URN = 1e18, 1e9


class Individual(mesa.Agent):
    """One individual: its `genome`, `traits` and `stage`, and whether it is `active` this year."""

    def __init__(self, model: "AgentModel", genome: "Genome", stage: int) -> None:
        super().__init__(model)
        self.genome, self.stage, self.active = genome, stage, False
        self.values = model.heredity.express(genome)
        self.traits = model.rules.read_traits(np.array([self.values]), 0)

    def rate(self, name: str, *arguments: Any) -> float:
        """What one of the life cycle's functions gives for this individual."""
        when = f"in year {self.model.year}"
        return self.model.rules.checked(name, self.traits, self.stage, *arguments, when=when)

    def wake(self) -> None:
        self.active = self.model.rng.random() < self.rate("activity", self.model.conditions)

    def weight(self) -> float:
        return self.rate("weight", self.model.conditions)

    def fecundity(self, to: int, crowding: float) -> float:
        """The mean number of young in stage `to`."""
        return self.rate("fecundity", to, self.model.conditions, crowding)

    def next_stage(self, crowding: float) -> int | None:
        """Draw the stage into which this individual survives, or None if it dies."""
        draw, conditions = self.model.rng.random(), self.model.conditions
        if not self.active:
            return self.stage if draw < self.rate("dormant_survival", conditions) else None
        chances = [self.rate("transition", to, conditions, crowding) for to in self.model.stages]
        if (survival := sum(chances)) > LARGEST_SURVIVAL:
            when = f"in year {self.model.year}"
            raise self.model.rules.complaint("transition", survival, self.traits, self.stage, when)
        for to, chance in enumerate(chances):
            if draw < chance:
                return to
            draw -= chance
        return None


class AgentModel(ScenarioModel):
    """One replicate of a scenario, with an agent for each individual. A step is a year.

    Between steps, the year's `conditions` are drawn, and each individual is `active` or not.
    """

    individual_class = Individual

    def found_population(self) -> None:
        scenario = self.evosim_scenario
        self.rules, self.genetics = scenario.parts.rules, scenario.settings.genetics
        self.stages = range(self.rules.stage_count)
        self.heredity = Heredity(scenario)
        self.weather = Weather(scenario.parts.environment, seed=self.seed, replicate=self.replicate)
        self.room = room_to_grow(scenario.with_engine("agents"))
        self.populate(founders(scenario, seed=self.seed, replicate=self.replicate), year=0)

    def populate(self, census: Census, *, year: int) -> None:
        self.remove_all_agents()
        layout = self.evosim_scenario.parts.architecture
        genomes = [Genome.from_row(layout, row) for row in census.genomes]
        for row, stage in zip(census.rows.tolist(), census.stages.tolist(), strict=True):
            self.individual_class(self, genomes[row], stage)
        self.begin_year(year)

    def begin_year(self, year: int) -> None:
        self.year = year
        # Each year has its own streams, so a run can go on from any census.
        self.rng = stream(self.seed, self.replicate, "demography", year)
        self.genetic_rng = stream(self.seed, self.replicate, "genetics", year)
        census = np.float64(len(self.agents))
        self.conditions = self.rules.read_year(self.weather.ahead(year), 0, census)
        with np.errstate(all="ignore"):
            self.agents.do("wake")

    @np.errstate(all="ignore")
    def live_year(self) -> None:
        everyone = list(self.agents)
        active = [one for one in everyone if one.active]
        crowding = self.crowding(active)
        means = np.array([[one.fecundity(to, crowding) for to in self.stages] for one in active])
        means = means.reshape(len(active), len(self.stages))
        paternity = self.paternity(active, means.sum(axis=1))
        broods = self.broods(active, means, fathers=bool(paternity.any()))
        fates = [one.next_stage(crowding) for one in everyone]
        survives, broods = self.cull(np.array([fate is not None for fate in fates]), broods)

        self.give_birth(active, broods, paternity)
        for one, fate, kept in zip(everyone, fates, survives, strict=True):
            if kept:
                one.stage = fate
            else:
                one.remove()
        self.begin_year(self.year + 1)

    def crowding(self, active: list[Individual]) -> float:
        weights = np.array([one.weight() for one in active])
        return logsumexp(weights) if self.rules.log_weights and active else weights.sum()

    def paternity(self, active: list[Individual], fecundities: np.ndarray) -> np.ndarray:
        """Each active individual's relative chance of siring a given newborn."""
        chances = np.ones(len(active)) if self.genetics.fathers == "even" else fecundities
        if self.genetics.sexes == "separate":
            return chances * [one.genome.male for one in active]
        return chances

    def broods(self, active: list[Individual], means: np.ndarray, *, fathers: bool) -> np.ndarray:
        """The number of young, by mother and by their stage."""
        if self.genetics.sexes == "separate":
            # The life cycle's fecundity is an average over both sexes.
            female = np.array([not one.genome.male for one in active], dtype=bool)
            means = 2 * means * (female & fathers)[:, None]
        drawn = self.rng.poisson(means.clip(max=_LARGEST_POISSON_MEAN))
        return np.where(means < _LARGEST_POISSON_MEAN, drawn, means)

    def cull(self, survives: np.ndarray, broods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Thin the survivors and the young at random to the ceiling, before the young are made."""
        counts, ceiling = np.concatenate([survives, broods.ravel()]), self.evosim_scenario.ceiling
        if (needed := len(survives) + min(broods.sum(), ceiling)) > self.room:
            raise explosion(needed, self.room, year=self.year, replicate=self.replicate)
        if counts.sum() >= max(_LARGEST_URN, ceiling):
            counts = self.rng.multinomial(int(ceiling), counts / counts.sum())
        elif counts.sum() > ceiling:
            counts = self.rng.multivariate_hypergeometric(counts.astype(int), int(ceiling))
        kept, young = np.split(counts, [len(survives)])
        return kept > 0, young.astype(int).reshape(broods.shape)

    def give_birth(
        self, active: list[Individual], broods: np.ndarray, paternity: np.ndarray
    ) -> None:
        if not broods.any():
            return
        fathers = iter(self.rng.choice(len(active), broods.sum(), p=paternity / paternity.sum()))
        for (place, stage), count in np.ndenumerate(broods):
            for _ in range(count):
                mother, father = active[place], active[next(fathers)]
                if self.rng.random() < self.genetics.selfing:
                    father = mother
                genome = self.heredity.child(mother.genome, father.genome, self.genetic_rng)
                self.individual_class(self, genome, stage)

    def traits_and_stages(self) -> tuple[np.ndarray, np.ndarray]:
        traits = np.array([one.values for one in self.agents]).reshape(-1, self.rules.trait_count)
        return traits, np.array([one.stage for one in self.agents], dtype=int)


@dataclass(frozen=True)
class Genome:
    # A row for each locus and a column for each copy. Rows after the traits' loci are markers,
    # which say from which founder type an allele comes.
    alleles: np.ndarray
    # Drawn at birth, and not inherited.
    deviations: np.ndarray
    male: bool

    @classmethod
    def from_row(cls, layout: Architecture, row: np.ndarray) -> "Genome":
        """Unpack the single row of numbers in which founders and results hold a genome."""
        part = {name: row[columns] for name, columns in layout.columns.items()}
        alleles = np.concatenate([part["genomes"], part.get("ancestry", row[:0])])
        deviations = part.get("deviation", np.zeros(len(layout.initial), dtype=EFFECT))
        return cls(alleles.reshape(-1, layout.ploidy), deviations, bool(part.get("male", [0])[0]))

    def to_row(self, layout: Architecture) -> np.ndarray:
        deviations = self.deviations if layout.has_deviations else np.empty(0)
        sex = [self.male] if layout.options and layout.options.separate_sexes else []
        return np.concatenate([self.alleles.ravel(), deviations, sex])


class Heredity:
    """Genetics one birth at a time. It shares no code with the compiled inheritance."""

    def __init__(self, scenario: Scenario) -> None:
        self.settings = scenario.settings.genetics
        self.traits = scenario.settings.traits
        layout = scenario.parts.architecture
        ends = layout.first_locus.tolist()
        self.loci = {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.traits)}
        if layout.options:
            self.order, self.crossover = layout.options.order, layout.options.crossover
        else:
            self.order, self.crossover = np.arange(ends[-1]), np.full(ends[-1], 0.5)
        # Traits that share their loci mutate together.
        pleiotropy = self.settings.pleiotropy
        self.groups = [(pleiotropy.traits, np.array(pleiotropy.correlation))] if pleiotropy else []
        shared = pleiotropy.traits if pleiotropy else []
        self.groups += [([name], np.eye(1)) for name in self.traits if name not in shared]

    def express(self, genome: Genome) -> list[float]:
        values = []
        for (name, trait), deviation in zip(self.traits.items(), genome.deviations, strict=True):
            value, dominance = trait.initial + float(deviation), dominance_of(self.settings, trait)
            for copies in genome.alleles[self.loci[name]].tolist():
                # A heterozygote lies between the two homozygotes, as far up as its dominance says.
                value += len(copies) * (dominance * max(copies) + (1 - dominance) * min(copies))
            low, high = trait.limits
            values.append(min(max(value, low), high))
        return values

    def child(self, mother: Genome, father: Genome, rng: np.random.Generator) -> Genome:
        if self.settings.ploidy == 1:
            alleles = mother.alleles.copy()
        else:
            alleles = np.column_stack([self.gamete(mother, rng), self.gamete(father, rng)])
        self.mutate(alleles, rng)
        deviations = [rng.normal(0, trait.environmental_sd) for trait in self.traits.values()]
        male = self.settings.sexes == "separate" and rng.random() < 0.5
        return Genome(alleles, np.array(deviations, dtype=EFFECT), male)

    def gamete(self, parent: Genome, rng: np.random.Generator) -> np.ndarray:
        """Walk along the map, and change strands at each crossover."""
        strands = np.cumsum(rng.random(len(self.order)) < self.crossover) % 2
        gamete = np.empty(len(self.order), dtype=EFFECT)
        gamete[self.order] = parent.alleles[self.order, strands]
        return gamete

    def mutate(self, alleles: np.ndarray, rng: np.random.Generator) -> None:
        for names, correlation in self.groups:
            first, effects = self.traits[names[0]], alleles[self.loci[names[0]]]
            for locus, copy in np.argwhere(rng.random(effects.shape) < first.mutation_rate):
                if first.allele_effect:
                    second_allele = np.broadcast_to(first.allele_effect, len(effects))[locus]
                    effects[locus, copy] = 0 if effects[locus, copy] else second_allele
                    continue
                steps = rng.multivariate_normal(np.zeros(len(names)), correlation, method="eigh")
                for name, step in zip(names, steps, strict=True):
                    alleles[self.loci[name]][locus, copy] += self.traits[name].mutation_sd * step


class AgentEngine:
    """An `AgentModel` with the interface of a `Simulation`, for `evosim.run`."""

    def __init__(
        self, scenario: Scenario, model_class: type[AgentModel] | None, *, seed: int, replicate: int
    ) -> None:
        self.model = (model_class or AgentModel)(scenario, seed=seed, replicate=replicate)
        self.architecture = scenario.parts.architecture

    @property
    def year(self) -> int:
        return self.model.year

    @property
    def size(self) -> int:
        return len(self.model.agents)

    def traits(self, individuals: Any = slice(None)) -> np.ndarray:
        return self.model.traits_and_stages()[0][individuals]

    def genomes(self, individuals: Any = slice(None)) -> np.ndarray:
        rows = [one.genome.to_row(self.architecture) for one in self.model.agents]
        return np.array(rows, EFFECT).reshape(-1, self.architecture.genome_length)[individuals]

    def census(self) -> Census:
        stages = self.model.traits_and_stages()[1].astype(STAGE)
        return Census(self.genomes(), np.arange(self.size, dtype=ROW), stages)

    def generator_states(self) -> dict[str, Any]:
        """No random state needs saving: each year's streams follow from the seed."""
        return {}

    def advance(self, to_year: int, tallies: Tallies, should_stop: Callable[[], bool]) -> None:
        while self.year < to_year and self.size:
            self.tally_census(tallies)
            self.model.step()
            if should_stop():
                return

    def tally_census(self, tallies: Tallies) -> None:
        record = np.searchsorted(tallies.years, self.year)
        if not self.size or record == len(tallies.years) or tallies.years[record] != self.year:
            return
        traits, stages = self.model.traits_and_stages()
        tallies.origins[record], deviations = traits[0], traits - traits[0]
        in_stage = stages == np.arange(tallies.counts.shape[2])[:, None]
        active = np.array([one.active for one in self.model.agents], dtype=bool)
        for group, members in ((EVERYONE, np.ones_like(active)), (ACTIVE, active)):
            tallies.counts[record, group] = (in_stage & members).sum(axis=1)
            tallies.sums[record, group] = [deviations[mask].sum(0) for mask in in_stage & members]
            tallies.squares[record, group] = (deviations[members] ** 2).sum(axis=0)
        if ancestry := self.architecture.columns.get("ancestry"):
            ancestors = self.genomes()[:, ancestry].astype(int).ravel()
            counts = np.bincount(ancestors, minlength=tallies.type_shares.shape[1])
            tallies.type_shares[record] = counts / len(ancestors)
        if len(loci := self.architecture.two_allele_loci):
            alleles = self.architecture.alleles(self.genomes())[:, loci]
            tallies.allele_frequencies[record] = (alleles != 0).mean(axis=(0, 2))

    def close(self) -> None:
        """Free the agents. Mesa 3.3 would keep them for as long as the process lives."""
        self.model.remove_all_agents()
