"""How fast a rare mutant grows among residents, in theory and in individuals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from evosim.common.answers import JsonFields, ShownAsTable, as_document
from evosim.common.validation import check_positive
from evosim.comparison.assumptions import broken_by_mating
from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.experiments.mutants import ResidentYears, follow_mutants
from evosim.experiments.setup import Contest, Strategy, Trials, genes_without_mutation
from evosim.genetics.architecture import Architecture
from evosim.running.scheduler import Scheduler, open_scheduler
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.schema import FREE_RECOMBINATION
from evosim.simulation.tallies import Tallies
from evosim.theory.ecology import Ecology
from evosim.theory.prediction import Estimate
from evosim.theory.questions import predicted_invasion

DEFAULT_STANDARD_ERROR = 0.005
_COHORT, _YEARS = 4000, 400
_FIRST_TRIALS, _MOST_TRIALS = 24, 2000
_NO_RATE = {
    "extinction": "The resident dies out, so there is nothing to invade.",
    "unbounded": "Density never stops the resident's growth, so it has no state to invade.",
}
_LEAST_SETTLING = 50


class TrialGrowth(NamedTuple):
    """The mutants' log growth in one trial, relative to the residents'."""

    # Fewer than asked for if the residents died out, or the control did.
    years: int
    # For each mutant, summed over those years.
    log_growth: np.ndarray
    # Whether the control, the cohort of the residents' type, died out while the residents lasted.
    lost_control: bool


@dataclass(frozen=True, kw_only=True)
class InvasionTrials(Trials):
    """In each trial, a cohort of each mutant lives through the same years of the residents."""

    mutants: np.ndarray  # mutant, genotype, trait
    years: int = _YEARS
    cohort: int = _COHORT

    def genes(self) -> Architecture:
        genetics = self.scenario.settings.genetics
        # Hermaphrodites that are all alike have the numbers of clones, which cost less.
        ploidy = 2 if genetics.sexes == "separate" or genetics.fathers == "even" else 1
        return genes_without_mutation(self.scenario, ploidy=ploidy)

    def run(self, trial: int) -> TrialGrowth:
        """Measure the mutants' growth against that of a cohort of the residents' own type.

        That takes out any ceiling, the residents' ups and downs, and what is left of the bias of
        a finite cohort.
        """
        # After the burn-in, the mutants' stages settle for these years, unmeasured.
        settling = max(_LEAST_SETTLING, self.burn_in // 4)
        history = self._resident_years(trial, settling + self.years)
        resident = self.residents[self.shares.argmax()]
        ploidy = self.scenario.settings.genetics.ploidy
        # Only one locus matters in a cohort, and inheritance is quickest without linkage.
        genes = genes_without_mutation(
            self.scenario, ploidy=ploidy, recombination=FREE_RECOMBINATION
        )
        parts, by_cohort = self.prepared.parts._replace(architecture=genes), []
        for number, genotypes in enumerate([np.tile(resident, (2, 1)), *self.mutants]):
            generator = stream(self.seed, trial, "mutants", number)
            by_cohort.append(
                follow_mutants(parts, history, resident, genotypes, self.cohort, generator)
            )
        growth = np.array(by_cohort)[:, settling:]
        lived = np.isfinite(growth[0])
        relative = (growth[1:, lived] - growth[0, lived]).sum(axis=1)
        return TrialGrowth(int(lived.sum()), relative, len(lived) == self.years and not lived.all())

    def _resident_years(self, trial: int, years: int) -> ResidentYears:
        simulation, parts = self.start(trial), self.prepared.parts
        first = simulation.year + self.burn_in
        tallies = Tallies.for_years(np.arange(first, first + years), parts, breeding=True)
        simulation.advance(first + years, tallies)
        # A year counts if the residents were there in each of its seasons.
        alive = tallies.breeding.totals["census"].all(axis=1)
        weather = Weather(parts.environment, seed=self.seed, replicate=trial)
        return ResidentYears(weather.of(tallies.years[alive]), tallies.breeding)


@dataclass(frozen=True)
class Invasion(JsonFields, ShownAsTable):
    """A rare mutant's invasion fitness, predicted and simulated, as `evosim.invade` gives it."""

    resident: dict[str, float]
    mutant: dict[str, float]
    # "persists", "extinction" or "unbounded". Only a resident that persists has invasion rates.
    resident_fate: str
    predicted: Estimate | None
    simulated: Estimate | None
    notes: list[str]
    # The simulation's seed, and the years measured in all its trials.
    seed: int | None = None
    years: int = 0
    # The invasion with resident and mutant swapped, if it was asked for.
    reverse: "Invasion | None" = None

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        rows = [
            {"resident": one.resident, "mutant": one.mutant, "rate": name} | as_document(rate)
            for one in filter(None, (self, self.reverse))
            for name, rate in (("predicted", one.predicted), ("simulated", one.simulated))
            if rate
        ]
        return " ".join(["Log growth a year.", *self.notes]), rows


def invade(
    scenario: ScenarioLike,
    *,
    resident: Strategy | None = None,
    mutant: Strategy,
    homozygote: Strategy | None = None,
    theory_only: bool = False,
    reverse: bool = False,
    standard_error: float = DEFAULT_STANDARD_ERROR,
    burn_in: int | None = None,
    year: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Invasion:
    """A rare mutant's log growth rate per year.

    The resident's other traits are at their initial values, and the mutant's are the resident's.
    In a diploid, `mutant` is the heterozygote. The simulation adds trials until its error is
    within `standard_error`, up to a limit. They are shared among `workers`, or in
    `executor`, as by `run`.
    """
    scenario = load_one(scenario)
    contest = Contest.read(scenario, resident, mutant, homozygote)
    target = check_positive("standard_error", standard_error)
    ecology, seed = Ecology(scenario, year=year), scenario.seeded().seed or 0
    contests = [contest, contest.reversed()] if reverse else [contest]
    selfing = scenario.settings.genetics.selfing > 0 and not theory_only
    genotypes = [one.genotypes(homozygotes_arise=selfing) for one in contests]

    invasions = []
    with open_scheduler(executor, workers, progress=progress) as scheduler:
        for one, carriers in zip(contests, genotypes, strict=True):
            invasion = _predicted(one, ecology)
            if invasion.resident_fate == "persists" and not theory_only:
                experiment = InvasionTrials(
                    scenario=scenario,
                    residents=one.rows[:1],
                    shares=np.ones(1),
                    year=ecology.year or 0,
                    seed=seed,
                    mutants=carriers[None],
                )
                # Beside an infinite rate, no precision is worth more trials.
                endless = invasion.predicted and invasion.predicted.growth_rate == math.inf
                aim = math.inf if endless else target
                trials = _run_trials(*experiment.planned(scheduler, burn_in), aim)
                invasion = _with_trials(replace(invasion, seed=seed), trials, aim)
                invasion.notes.extend(broken_by_mating(scenario, scenario.parts.rules.stage_count))
            invasions.append(invasion)
    return replace(invasions[0], reverse=invasions[1] if reverse else None)


def _predicted(contest: Contest, ecology: Ecology) -> Invasion:
    predicted, fate = predicted_invasion(ecology, *contest.rows)
    notes = [_NO_RATE[fate]] if fate in _NO_RATE else []
    if ecology.year is not None:
        notes.append(f"The environment is held as it is in year {ecology.year}.")
    if predicted and predicted.growth_rate == -math.inf:
        notes.append("Some years leave none of the mutant, so its rate is minus infinity.")
    if predicted and predicted.growth_rate == math.inf:
        notes.append(
            "In some years no resident crowds the mutant, which has the capacity to itself. Its "
            "rate is then infinite in theory, and a simulated one depends on its numbers."
        )
    return Invasion(contest.resident, contest.mutant, fate, predicted, None, notes)


def _run_trials(
    experiment: InvasionTrials, scheduler: Scheduler, target: float
) -> list[TrialGrowth]:
    """Add trials until the standard error is within the target, up to a limit."""
    trials: list[TrialGrowth] = []
    wanted = _FIRST_TRIALS
    while wanted > len(trials):
        trials += scheduler.map(experiment.run, range(len(trials), wanted), unit="trials")
        error = pooled(trials)[1][0]
        if error > target:
            wanted = math.ceil(min(1.2 * len(trials) * (error / target) ** 2, _MOST_TRIALS))
    return trials


def pooled(trials: Sequence[TrialGrowth]) -> tuple[np.ndarray, np.ndarray]:
    """Each mutant's log growth a year over all trials, and its standard error; NaN if unknown.

    Every year lived counts once, so trials in which the residents died are not left out.
    """
    years, totals = np.array([t.years for t in trials]), np.array([t.log_growth for t in trials])
    if (count := np.count_nonzero(years)) < 2:
        return np.full(totals.shape[1], np.nan), np.full(totals.shape[1], np.nan)
    with np.errstate(invalid="ignore"):
        rates = totals.sum(axis=0) / years.sum()
        squares = ((totals - np.outer(years, rates)) ** 2).sum(axis=0)
    errors = np.sqrt(squares * count / (count - 1)) / years.sum()
    # A crash that ends the control goes unmeasured. In it, a mutant that escapes gains about the
    # log of the cohort's size, which can outweigh all the other years.
    missed = sum(t.lost_control for t in trials) * math.log(_COHORT) / years.sum()
    return np.where(missed > errors, np.nan, rates), np.where(missed > errors, np.nan, errors)


def _with_trials(invasion: Invasion, trials: Sequence[TrialGrowth], target: float) -> Invasion:
    (rate,), (error,) = pooled(trials)
    notes = list(invasion.notes)
    if died := sum(trial.years < _YEARS and not trial.lost_control for trial in trials):
        notes.append(
            f"The residents died out in {died} of {len(trials)} trials. "
            + ("Raise their numbers." if math.isnan(rate) else "The years until then count.")
        )
    if lost := sum(trial.lost_control for trial in trials):
        notes.append(
            f"In {lost} of {len(trials)} trials the residents lasted, but one year left none of "
            f"{_COHORT:,} of their type. Such years cannot be measured, so rely on the prediction."
        )
    if rate == -math.inf:
        notes.append(f"One year left none of {_COHORT:,} mutants, so no rate could be measured.")
    if error > target:
        notes.append(f"The standard error is still above {target:g} after {len(trials):,} trials.")
    simulated = Estimate(float(rate), float(error)) if math.isfinite(rate) else None
    return replace(invasion, simulated=simulated, notes=notes, years=sum(t.years for t in trials))
