"""How fast a rare mutant grows among residents, in theory and in individuals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evosim.common.answers import JsonFields, ShownAsTable, as_document
from evosim.common.validation import check_positive
from evosim.comparison.assumptions import broken_by_mating
from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.experiments.focal import Focal
from evosim.experiments.group_invasion import CohortTrials, measure
from evosim.experiments.growth import (
    COHORT,
    DEFAULT_STANDARD_ERROR,
    LEAST_SETTLING,
    TrialGrowth,
    pooled,
    with_more_trials,
)
from evosim.experiments.mutants import ResidentYears, follow_mutants
from evosim.experiments.setup import Contest, Strategy, Trials, genes_without_mutation, inbreeds
from evosim.genetics.architecture import Architecture
from evosim.running.scheduler import Scheduler, open_scheduler
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.schema import FREE_RECOMBINATION
from evosim.simulation.tallies import Tallies
from evosim.theory.prediction import Estimate
from evosim.theory.questions import predicted_invasion

_YEARS, _FIRST_TRIALS = 400, 24
_NO_RATE = {
    "extinction": "The resident dies out, so there is nothing to invade.",
    "unbounded": "Density never stops the resident's growth, so it has no state to invade.",
}


@dataclass(frozen=True, kw_only=True)
class InvasionTrials(Trials):
    """In each trial, a cohort of each mutant lives through the same years of the residents."""

    mutants: np.ndarray  # mutant, genotype, trait
    years: int = _YEARS
    cohort: int = COHORT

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
        settling = max(LEAST_SETTLING, self.burn_in // 4)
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
    # In a community, the species of both.
    species: str | None = None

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
    species: str | None = None,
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
    `executor`, as by `run`. In a community both are of the `species` named, and the others keep
    their initial traits.
    """
    scenario = load_one(scenario)
    focal = Focal.read(scenario, species, year, needs_theory=theory_only)
    contest = Contest.read(scenario, resident, mutant, homozygote, focal.held)
    target, seed = check_positive("standard_error", standard_error), scenario.seeded().seed or 0
    contests = [contest, contest.reversed()] if reverse else [contest]
    inbred = inbreeds(scenario) and not theory_only
    genotypes = [one.genotypes(homozygotes_arise=inbred) for one in contests]

    invasions = []
    with open_scheduler(executor, workers, progress=progress) as scheduler:
        for one, carriers in zip(contests, genotypes, strict=True):
            invasion = _predicted(one, focal)
            if invasion.resident_fate == "persists" and not theory_only:
                # Beside an infinite rate, no precision is worth more trials.
                endless = invasion.predicted and invasion.predicted.growth_rate == math.inf
                aim, protocol = math.inf if endless else target, one.protocol(focal, seed)
                if scenario.has_groups:
                    marked = CohortTrials(**protocol, genotypes=carriers)
                    invasion = _among_groups(invasion, *marked.planned(scheduler, burn_in), aim)
                else:
                    apart = InvasionTrials(**protocol, mutants=carriers[None])
                    apart, own = apart.planned(scheduler, burn_in)
                    trials = own.map(apart.run, range(_FIRST_TRIALS), unit="trials")
                    trials = with_more_trials(trials, apart.run, own, aim)
                    invasion = _with_trials(invasion, trials, aim)
                invasion = replace(invasion, seed=seed)
                invasion.notes.extend(broken_by_mating(scenario, scenario.parts.rules.stage_count))
            invasions.append(invasion)
    return replace(invasions[0], reverse=invasions[1] if reverse else None)


def _predicted(contest: Contest, focal: Focal) -> Invasion:
    # Without the theory, it is left to the simulation to find that the residents die out.
    ecology = focal.ecology
    predicted, fate = predicted_invasion(ecology, *contest.rows) if ecology else (None, "persists")
    notes = focal.notes + ([_NO_RATE[fate]] if fate in _NO_RATE else [])
    if focal.year is not None:
        notes.append(f"The environment is held as it is in year {focal.year}.")
    if predicted and predicted.growth_rate == -math.inf:
        notes.append("Some years leave none of the mutant, so its rate is minus infinity.")
    if predicted and predicted.growth_rate == math.inf:
        notes.append(
            "In some years no resident crowds the mutant, which has the capacity to itself. Its "
            "rate is then infinite in theory, and a simulated one depends on its numbers."
        )
    strategies = contest.resident, contest.mutant
    return Invasion(*strategies, fate, predicted, None, notes, species=focal.name)


def _among_groups(
    invasion: Invasion, experiment: CohortTrials, scheduler: Scheduler, target: float
) -> Invasion:
    rate, years, notes, residents_last = measure(experiment, scheduler, target)
    fate = invasion.resident_fate if residents_last or invasion.predicted else "extinction"
    notes, landscape = invasion.notes + notes, experiment.scenario.settings.landscape
    if rate and invasion.predicted and landscape and landscape.pollen:
        notes.append(
            f"landscape.pollen is {landscape.pollen:g}. The predicted rate is a clone's, whose "
            "genes move only with its young. The simulated allele moves with pollen too."
        )
    return replace(invasion, resident_fate=fate, simulated=rate, years=years, notes=notes)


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
            f"{COHORT:,} of their type. Such years cannot be measured, so rely on the prediction."
        )
    if rate == -math.inf:
        notes.append(f"One year left none of {COHORT:,} mutants, so no rate could be measured.")
    if error > target:
        notes.append(f"The standard error is still above {target:g} after {len(trials):,} trials.")
    simulated = Estimate(float(rate), float(error)) if math.isfinite(rate) else None
    return replace(invasion, simulated=simulated, notes=notes, years=sum(t.years for t in trials))
