"""Follow a mutant allele until it is lost or has taken over."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evosim.common.answers import Row, ShownAsTable, as_document
from evosim.common.errors import InputError
from evosim.common.threads import in_threads, read_workers
from evosim.common.validation import check_whole, is_number, shown
from evosim.environment.streams import stream
from evosim.experiments.setup import (
    Contest,
    Strategy,
    for_experiment,
    random_phase,
    read_burn_in,
    residents_of,
    start,
)
from evosim.genetics.architecture import ADDITIVE
from evosim.running.budget import plan_trials
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.scenario import Scenario
from evosim.simulation.founders import Census
from evosim.simulation.simulation import Simulation
from evosim.theory.ecology import Ecology
from evosim.theory.prediction import Estimate
from evosim.theory.questions import predicted_invasion

FATE = np.dtype([("frequency", "f8"), ("years", "i8")])
_MOST_TRIALS = 100_000_000
# Trials that share a weather and a set-up, which would cost more than a small one itself.
_SERIES = 25


class Protocol(NamedTuple):
    seed: int
    frequency: float
    burn_in: int
    time_limit: int
    memory: float


class FixationTrials:
    def __init__(
        self, scenario: Scenario, resident: np.ndarray, genotypes: np.ndarray, *, year: int
    ) -> None:
        """`genotypes` are the traits of the heterozygote, and of the mutant allele's homozygote."""
        ploidy, dominance = scenario.settings.genetics.ploidy, None
        if ploidy == 2:
            dominance = _dominance(list(scenario.settings.traits), *(genotypes - resident))
        self.scenario = for_experiment(
            scenario, year=year, ploidy=ploidy, dominance=dominance, type_count=2
        )
        self._resident = resident[None]
        architecture = self.scenario.parts.architecture
        both = Census.of_types(architecture, np.array([resident, genotypes[-1]]), np.ones(2, int))
        self._inherited = slice(architecture.columns["ancestry"].stop)
        self._marker = architecture.columns["ancestry"]
        self._homozygotes = both.genomes[:, self._inherited]

    def run(self, series: int, count: int, protocol: Protocol) -> np.ndarray:
        """Trials one after another in one weather, each with new founders and its own burn-in.

        Each gives the allele's last frequency, or NaN if the population died out first.
        """
        seed, whole = protocol.seed, np.ones(1)
        simulation = start(
            self.scenario, self._resident, whole, seed=seed, trial=series, memory=protocol.memory
        )
        generator, fates = stream(seed, series, "introduction"), np.zeros(count, dtype=FATE)
        for trial in range(count):
            census = residents_of(self.scenario, self._resident, whole, generator)
            skipped = 1 + random_phase(self.scenario, generator)
            simulation.populate(census, year=simulation.year + skipped)
            simulation.advance(simulation.year + protocol.burn_in)
            began = simulation.year
            if simulation.size:
                census = self._with_mutants(simulation, protocol.frequency, generator)
                simulation.populate(census, year=began)
                simulation.advance(began + protocol.time_limit, until_fixation=True)
            last = (
                simulation.genomes()[:, self._marker].mean(dtype=float)
                if simulation.size
                else np.nan
            )
            fates[trial] = last, simulation.year - began
        return fates

    def _with_mutants(
        self, simulation: Simulation, frequency: float, generator: np.random.Generator
    ) -> Census:
        """Allele copies are chosen at random, and their number is rounded up or down at random."""
        genomes, size, ploidy = (
            simulation.genomes(),
            simulation.size,
            simulation.architecture.ploidy,
        )
        mutants = int(frequency * size * ploidy + generator.random())
        is_mutant = (generator.permutation(size * ploidy) < mutants).reshape(size, ploidy)
        if simulation.architecture.shares_genomes:
            return Census(self._homozygotes, is_mutant[:, 0], simulation.stages())
        loci = self._homozygotes.shape[1] // ploidy
        resident, mutant = self._homozygotes
        genomes[:, self._inherited] = np.where(np.tile(is_mutant, loci), mutant, resident)
        return Census(genomes, np.arange(size), simulation.stages())


def _dominance(names: list[str], heterozygote: np.ndarray, homozygote: np.ndarray) -> np.ndarray:
    """From how far each genotype lies from the resident."""
    for name, first, second in zip(names, heterozygote, homozygote, strict=True):
        if first and abs(second) < 1e-4 * abs(first):
            raise InputError(
                f"The homozygote has the resident's {name}, but the heterozygote does not. "
                "Give the two homozygotes different values."
            )
    share = np.divide(
        heterozygote, homozygote, np.full(len(names), ADDITIVE), where=homozygote != 0
    )
    return np.where(homozygote > 0, share, 1 - share)


@dataclass(frozen=True)
class Fixation(ShownAsTable):
    """Trials in which the whole population died out count in no probability."""

    probability: float | None
    low: float | None
    high: float | None
    neutral: float
    trials: int
    fixed: int
    lost: int
    undecided: int
    extinct: int
    mean_years_to_fixation: float | None
    resident: dict[str, float]
    mutant: dict[str, float]
    homozygote: dict[str, float] | None
    invasion_rate: Estimate | None
    seed: int
    notes: list[str]

    def _table(self) -> tuple[str, list[Row]]:
        keys = ("probability", "low", "high", "neutral", "fixed", "lost", "undecided", "extinct")
        return " ".join(["Fixation.", *self.notes]), [{key: getattr(self, key) for key in keys}]

    def to_dict(self) -> dict[str, Any]:
        return as_document(self)


def fixation(
    scenario: ScenarioLike,
    *,
    resident: Strategy | None = None,
    mutant: Strategy,
    homozygote: Strategy | None = None,
    frequency: float | None = None,
    trials: int = 1000,
    burn_in: int | None = None,
    year: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Fixation:
    """Follow a mutant allele from `frequency`, for at most the scenario's years, many times.

    By default that is one copy in a population of the founders' size. In a diploid, `mutant` is
    the heterozygote.
    """
    scenario = load_one(scenario)
    settings, contest = scenario.settings, Contest.read(scenario, resident, mutant, homozygote)
    if frequency is None:
        frequency = 1 / max(settings.genetics.ploidy * settings.population.size, 2)
    if not is_number(frequency) or not 0 < frequency < 1:
        raise InputError(f"frequency is {shown(frequency)}. Give a number between 0 and 1.")
    trials = check_whole("trials", trials, least=1, most=_MOST_TRIALS)
    ecology, genotypes = Ecology(scenario, year=year), contest.genotypes()
    experiment = FixationTrials(scenario, contest.rows[0], genotypes, year=ecology.year or 0)
    budget = plan_trials(experiment.scenario, read_workers(workers))
    seed = scenario.seeded().seed or 0
    burn_in = read_burn_in(experiment.scenario, contest.rows[0], burn_in)
    protocol = Protocol(seed, float(frequency), burn_in, settings.years, budget.memory_each)

    def series(first: int) -> np.ndarray:
        return experiment.run(first // _SERIES, min(_SERIES, trials - first), protocol)

    bar = f"series of {_SERIES} trials" if progress else None
    fates = np.concatenate(
        in_threads(series, range(0, trials, _SERIES), workers=budget.workers, bar=bar)
    )
    last = fates["frequency"]
    fixed, lost, extinct = (int(np.sum(one)) for one in (last == 1, last == 0, np.isnan(last)))
    undecided = trials - fixed - lost - extinct
    genes = scenario.parts.architecture
    doubled = dict(
        zip(settings.traits, genotypes[1].clip(genes.low, genes.high).tolist(), strict=True)
    )
    return Fixation(
        float(np.nanmean(last)) if fixed + lost else None,
        *_interval(fixed, undecided, trials - extinct),
        neutral=float(frequency),
        trials=trials,
        fixed=fixed,
        lost=lost,
        undecided=undecided,
        extinct=extinct,
        mean_years_to_fixation=float(fates["years"][last == 1].mean()) if fixed else None,
        resident=contest.resident,
        mutant=contest.mutant,
        homozygote=doubled if genes.ploidy == 2 else None,
        invasion_rate=predicted_invasion(ecology, *contest.rows)[0],
        seed=seed,
        notes=_notes(undecided, extinct, settings.years),
    )


def _interval(fixed: int, undecided: int, trials: int) -> tuple[float | None, float | None]:
    """Clopper and Pearson's, from none of the open trials ending in fixation to all of them."""
    from scipy.special import betaincinv

    if not trials:
        return None, None
    most = fixed + undecided
    low = betaincinv(fixed, trials - fixed + 1, 0.025) if fixed else 0
    high = betaincinv(most + 1, trials - most, 0.975) if most < trials else 1
    return float(low), float(high)


def _notes(undecided: int, extinct: int, years: int) -> list[str]:
    notes = []
    if undecided:
        notes.append(
            f"{undecided:,} trials were still open after {years:,} years. Each counts with the "
            "frequency that it had reached, and the interval allows for any end. Raise years."
        )
    if extinct:
        notes.append(f"The population died out first in {extinct:,} trials, which are left out.")
    return notes
