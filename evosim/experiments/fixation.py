"""The chance that a mutant allele takes over: follow it until it is lost or fixed, many times."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evosim.common.answers import JsonFields, ShownAsTable
from evosim.common.errors import InputError
from evosim.common.validation import check_whole, is_number, shown
from evosim.environment.streams import stream
from evosim.experiments.focal import Focal
from evosim.experiments.markers import MUTANT, RESIDENT, copies_in, homozygotes, with_allele
from evosim.experiments.setup import AlleleTrials, Contest, Strategy
from evosim.running.scheduler import open_scheduler
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.simulation.census import Census
from evosim.simulation.recruitment import sample_of
from evosim.simulation.simulation import Simulation
from evosim.simulation.tallies import Tallies
from evosim.theory.prediction import Estimate
from evosim.theory.questions import predicted_invasion

_FATE = np.dtype([("frequency", "f8"), ("years", "i8")])
_MOST_TRIALS = 100_000_000
# Trials are run in series of this many, since setting up a simulation can outlast a small trial.
_SERIES = 25
# In a community, the years that are run before the markers are read: at first, and at most.
_FIRST_STRIDE, _LONGEST_STRIDE = 8, 128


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
    # In a community, the species within which it fixes.
    species: str | None = None

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        keys = ("probability", "low", "high", "neutral", "fixed", "lost", "undecided", "extinct")
        return " ".join(["Fixation.", *self.notes]), [{key: getattr(self, key) for key in keys}]


def fixation(
    scenario: ScenarioLike,
    *,
    resident: Strategy | None = None,
    mutant: Strategy,
    homozygote: Strategy | None = None,
    species: str | None = None,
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

    In a landscape the copies are placed at random over all patches. In a community they are of the
    `species` named, and the others keep their initial traits.
    """
    scenario = load_one(scenario)
    settings, groups = scenario.settings, scenario.parts.groups
    focal = Focal.read(scenario, species, year, needs_theory=False)
    contest = Contest.read(scenario, resident, mutant, homozygote, focal.held)
    if frequency is None:
        size = groups.sizes[:, focal.position].sum() if groups else settings.population.size
        frequency = 1 / max(settings.genetics.ploidy * float(size), 2)
    if not is_number(frequency) or not 0 < frequency < 1:
        raise InputError(f"frequency is {shown(frequency)}. Give a number between 0 and 1.")
    trials = check_whole("trials", trials, least=1, most=_MOST_TRIALS)
    ecology, genotypes = focal.ecology, contest.genotypes()
    experiment = (_GroupFixationTrials if groups else _FixationTrials)(
        **contest.protocol(focal, scenario.seeded().seed or 0),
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
        invasion_rate=predicted_invasion(ecology, *contest.rows)[0] if ecology else None,
        seed=experiment.seed,
        notes=focal.notes + _notes(undecided, extinct, experiment),
        species=focal.name,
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


def _notes(undecided: int, extinct: int, experiment: AlleleTrials) -> list[str]:
    settings, notes = experiment.scenario.settings, []
    years, apart = settings.years, experiment.isolated_parts(experiment.genotypes) > 1
    if apart:
        notes.append(
            "The allele cannot pass between some of the patches. So it can fix only if it begins "
            "in each such part, or the others die out. Join them by dispersal or pollen."
        )
    if undecided:
        notes.append(
            f"{undecided:,} trials were still open after {years:,} years. Each counts with the "
            "frequency that it had reached, and the interval allows for any end."
            + ("" if apart else " Raise years.")
        )
    if extinct:
        who = "species" if settings.community else "population"
        notes.append(f"The {who} died out first in {extinct:,} trials, which are left out.")
    return notes


@dataclass(frozen=True, kw_only=True)
class _FixationTrials(AlleleTrials):
    frequency: float
    count: int

    def run(self, series: int) -> np.ndarray:
        """Run a series of trials in one weather, each with new founders and its own burn-in.

        Each gives the allele's last frequency, or NaN if the population died out, and the years
        taken.
        """
        simulation, generator = self.start(series), stream(self.seed, series, "introduction")
        fates = np.zeros(min(_SERIES, self.count - series * _SERIES), dtype=_FATE)
        for trial in range(len(fates)):
            census = self.founders(generator)
            simulation.populate(census, year=simulation.year + 1 + self.random_phase(generator))
            simulation.advance(simulation.year + self.burn_in)
            fates[trial] = self._fate(simulation, generator) if simulation.size else (np.nan, 0)
        return fates

    def _fate(self, simulation: Simulation, generator: np.random.Generator) -> tuple[float, int]:
        began, marker = simulation.year, simulation.architecture.columns["ancestry"]
        census = self._with_mutants(simulation, self._alleles[:, : marker.stop], generator)
        simulation.populate(census, year=began)
        simulation.advance(began + self.scenario.settings.years, until_fixation=True)
        genomes, rows, _, _, counts, _ = simulation.census()
        shares = genomes[rows, marker].mean(axis=1, dtype=float)
        last = np.average(shares, weights=counts) if simulation.size else np.nan
        return float(last), simulation.year - began

    @cached_property
    def _alleles(self) -> np.ndarray:
        """The genomes of the resident's homozygote and the mutant's."""
        values = np.vstack([self.residents, self.genotypes[-1]])
        return homozygotes(self.prepared.parts.architecture, values, np.array([RESIDENT, MUTANT]))

    def _with_mutants(
        self, simulation: Simulation, alleles: np.ndarray, generator: np.random.Generator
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
            return Census(alleles, rows[present], stages, counts=sizes[present])
        is_mutant = (generator.permutation(size * ploidy) < mutants).reshape(size, ploidy)
        genomes, (resident, mutant) = simulation.genomes(), alleles
        by_copy = np.tile(is_mutant, len(mutant) // ploidy)
        genomes[:, : len(mutant)] = np.where(by_copy, mutant, resident)
        return Census(genomes, np.arange(size), simulation.stages())


@dataclass(frozen=True, kw_only=True)
class _GroupFixationTrials(_FixationTrials):
    def _fate(self, simulation: Simulation, generator: np.random.Generator) -> tuple[float, int]:
        genes, census, began = simulation.architecture, simulation.census(), simulation.year
        if not (copies := copies_in(census, genes)[RESIDENT]):
            return np.nan, 0
        mutants = int(self.frequency * copies + generator.random())
        census = with_allele(census, genes, self._alleles[MUTANT], mutants, generator)
        simulation.populate(census, year=began)
        end, stride = began + self.scenario.settings.years, _FIRST_STRIDE
        # The simulation stops by itself only when all species' markers are alike.
        while self.others and simulation.year < end and simulation.size:
            stop = min(simulation.year + stride, end)
            tallies = Tallies.for_years(np.arange(simulation.year, stop), self.prepared.parts)
            simulation.advance(stop, tallies)
            for record in np.flatnonzero(~tallies.copies[:, [RESIDENT, MUTANT]].all(axis=1)):
                return _frequency(tallies.copies[record]), int(tallies.years[record]) - began
            stride = min(2 * stride, _LONGEST_STRIDE)
        simulation.advance(end, until_fixation=True)
        return _frequency(copies_in(simulation.census(), genes)), simulation.year - began


def _frequency(copies: np.ndarray) -> float:
    """The mutant's share of its species' copies, or NaN if there are none."""
    total = copies[RESIDENT] + copies[MUTANT]
    return float(copies[MUTANT] / total) if total else np.nan
