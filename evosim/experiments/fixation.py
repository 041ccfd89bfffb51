"""The chance that a mutant allele takes over: follow it until it is lost or fixed, many times."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.common.answers import JsonFields, ShownAsTable
from evosim.common.errors import InputError
from evosim.common.validation import check_whole, is_number, shown
from evosim.environment.streams import stream
from evosim.experiments.setup import Contest, Strategy, Trials, genes_without_mutation
from evosim.genetics.architecture import ADDITIVE, Architecture
from evosim.running.scheduler import open_scheduler
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.simulation.census import Census
from evosim.simulation.recruitment import sample_of
from evosim.simulation.simulation import Simulation
from evosim.theory.ecology import Ecology
from evosim.theory.prediction import Estimate
from evosim.theory.questions import predicted_invasion

_FATE = np.dtype([("frequency", "f8"), ("years", "i8")])
_MOST_TRIALS = 100_000_000
# Trials are run in series of this many, since setting up a simulation can outlast a small trial.
_SERIES = 25


@dataclass(frozen=True)
class Fixation(JsonFields, ShownAsTable):
    """An allele's fixation probability and its 95% interval, leaving out extinct trials."""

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

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        keys = ("probability", "low", "high", "neutral", "fixed", "lost", "undecided", "extinct")
        return " ".join(["Fixation.", *self.notes]), [{key: getattr(self, key) for key in keys}]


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
    executor: Any = None,
    progress: bool = False,
) -> Fixation:
    """Follow a mutant allele from `frequency`, for at most the scenario's years, many times.

    By default that is one copy in a population of the founders' size. In a diploid, `mutant` is
    the heterozygote. Trials are shared among `workers`, or in `executor`, as by `run`.
    """
    scenario = load_one(scenario)
    settings, contest = scenario.settings, Contest.read(scenario, resident, mutant, homozygote)
    if frequency is None:
        frequency = 1 / max(settings.genetics.ploidy * settings.population.size, 2)
    if not is_number(frequency) or not 0 < frequency < 1:
        raise InputError(f"frequency is {shown(frequency)}. Give a number between 0 and 1.")
    trials = check_whole("trials", trials, least=1, most=_MOST_TRIALS)
    ecology, genotypes = Ecology(scenario, year=year), contest.genotypes()
    experiment = _FixationTrials(
        scenario=scenario,
        residents=contest.rows[:1],
        shares=np.ones(1),
        year=ecology.year or 0,
        seed=scenario.seeded().seed or 0,
        genotypes=genotypes,
        frequency=float(frequency),
        count=trials,
    )
    with open_scheduler(executor, workers, progress=progress) as scheduler:
        experiment, scheduler = experiment.planned(scheduler, burn_in)
        series, unit = range(math.ceil(trials / _SERIES)), f"series of {_SERIES} trials"
        fates = np.concatenate(scheduler.map(experiment.run, series, unit=unit))
    last = fates["frequency"]
    fixed, lost, extinct = (int(np.sum(one)) for one in (last == 1, last == 0, np.isnan(last)))
    undecided = trials - fixed - lost - extinct
    genes, diploid = scenario.parts.architecture, settings.genetics.ploidy == 2
    two_copies = genotypes[1].clip(genes.low, genes.high).tolist()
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
        homozygote=dict(zip(settings.traits, two_copies, strict=True)) if diploid else None,
        invasion_rate=predicted_invasion(ecology, *contest.rows)[0],
        seed=experiment.seed,
        notes=_notes(undecided, extinct, settings.years),
    )


def _interval(fixed: int, undecided: int, trials: int) -> tuple[float | None, float | None]:
    """The Clopper–Pearson 95% interval, widened so that undecided trials may end either way."""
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


@dataclass(frozen=True, kw_only=True)
class _FixationTrials(Trials):
    # The traits of the heterozygote, and of the mutant allele's homozygote.
    genotypes: np.ndarray
    frequency: float
    count: int

    def genes(self) -> Architecture:
        """Genetics with resident and mutant as founder types, so a marker follows the allele."""
        settings, dominance = self.scenario.settings, None
        if settings.genetics.ploidy == 2:
            dominance = _dominance(list(settings.traits), *(self.genotypes - self.residents))
        return genes_without_mutation(
            self.scenario, ploidy=settings.genetics.ploidy, dominance=dominance, type_count=2
        )

    def run(self, series: int) -> np.ndarray:
        """Run a series of trials in one weather, each with new founders and its own burn-in.

        Each gives the allele's last frequency, or NaN if the population died out, and the years
        taken.
        """
        simulation, generator = self.start(series), stream(self.seed, series, "introduction")
        genes, limit = simulation.architecture, self.scenario.settings.years
        marker, values = genes.columns["ancestry"], np.vstack([self.residents, self.genotypes[-1]])
        homozygotes = Census.of_types(genes, values, np.ones((2, 1), int)).genomes[:, : marker.stop]
        fates = np.zeros(min(_SERIES, self.count - series * _SERIES), dtype=_FATE)
        for trial in range(len(fates)):
            census = self.founders(generator)
            simulation.populate(census, year=simulation.year + 1 + self.random_phase(generator))
            simulation.advance(simulation.year + self.burn_in)
            began = simulation.year
            if simulation.size:
                census = self._with_mutants(simulation, homozygotes, generator)
                simulation.populate(census, year=began)
                simulation.advance(began + limit, until_fixation=True)
            genomes, rows, _, _, counts, _ = simulation.census()
            shares = genomes[rows, marker].mean(axis=1, dtype=float)
            last = np.average(shares, weights=counts) if simulation.size else np.nan
            fates[trial] = last, simulation.year - began
        return fates

    def _with_mutants(
        self, simulation: Simulation, homozygotes: np.ndarray, generator: np.random.Generator
    ) -> Census:
        """Turn random allele copies into the mutant's. Their number is rounded at random."""
        size, ploidy = simulation.size, simulation.architecture.ploidy
        mutants = int(self.frequency * size * ploidy + generator.random())
        if simulation.counted:
            _, _, stages, _, counts, _ = simulation.census()
            assert counts is not None
            carriers = sample_of(counts, mutants, generator)
            sizes, rows = np.append(counts - carriers, carriers), np.repeat([0, 1], len(counts))
            present = sizes > 0
            stages = np.tile(stages, 2)[present]
            return Census(homozygotes, rows[present], stages, counts=sizes[present])
        is_mutant = (generator.permutation(size * ploidy) < mutants).reshape(size, ploidy)
        genomes, (resident, mutant) = simulation.genomes(), homozygotes
        by_copy = np.tile(is_mutant, len(mutant) // ploidy)
        genomes[:, : len(mutant)] = np.where(by_copy, mutant, resident)
        return Census(genomes, np.arange(size), simulation.stages())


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
