"""The twin's genetics, one birth at a time. It shares no code with the compiled inheritance."""

from dataclasses import dataclass

import numpy as np

from evosim.genetics.architecture import EFFECT, Architecture
from evosim.scenario.genes import dominance_of
from evosim.scenario.scenario import Scenario


@dataclass(frozen=True)
class Genome:
    # A row for each locus and a column for each copy. Rows after the traits' loci are markers,
    # which say from which founder type an allele comes.
    alleles: np.ndarray
    # Drawn at birth, and not inherited.
    deviations: np.ndarray
    male: bool
    # For a genealogy: the `id` of its mother's genome and its father's, and for each of the two
    # gametes, which of the parent's copies it has at each locus.
    parents: tuple[int, ...] = ()
    strands: tuple[np.ndarray, ...] = ()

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
    """How a scenario's genomes are expressed, inherited and mutated."""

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
        # Those of the gametes of the child that is being made.
        self._strands: list[np.ndarray] = []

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
        alleles = self._inherited(mother, father, rng)
        self.mutate(alleles, rng)
        return self._developed(alleles, mother, father, rng)

    def unmutated_child(self, mother: Genome, father: Genome, rng: np.random.Generator) -> Genome:
        """A child as it disperses. Its new mutations come once it has settled."""
        return self._developed(self._inherited(mother, father, rng), mother, father, rng)

    def _inherited(self, mother: Genome, father: Genome, rng: np.random.Generator) -> np.ndarray:
        if self.settings.ploidy == 1:
            return mother.alleles.copy()
        return np.column_stack([self.gamete(mother, rng), self.gamete(father, rng)])

    def _developed(
        self, alleles: np.ndarray, mother: Genome, father: Genome, rng: np.random.Generator
    ) -> Genome:
        deviations = [rng.normal(0, trait.environmental_sd) for trait in self.traits.values()]
        male = self.settings.sexes == "separate" and rng.random() < 0.5
        parents, strands, self._strands = (id(mother), id(father)), tuple(self._strands), []
        return Genome(alleles, np.array(deviations, dtype=EFFECT), male, parents, strands)

    def gamete(self, parent: Genome, rng: np.random.Generator) -> np.ndarray:
        """Walk along the map, and change strands at each crossover."""
        strands = np.empty(len(self.order), dtype=bool)
        strands[self.order] = np.cumsum(rng.random(len(self.order)) < self.crossover) % 2
        self._strands.append(strands)
        return np.where(strands, parent.alleles[:, 1], parent.alleles[:, 0])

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
