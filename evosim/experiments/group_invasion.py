"""A mutant's invasion rate in a landscape or a community, measured in the whole simulation.

Two cohorts of mutant alleles live among the residents, and are brought back to their size after
every year. They are real members of their patches, so the rate includes competition among kin.

A finite cohort's log growth falls short of its type's by half of its chance variance. The two
cohorts share their weather and residents, so their difference gives that variance. Nor are they
quite rare. So each trial is run with two sizes, and the rate is extrapolated to a frequency of 0.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evosim.environment.group_weather import GroupEnvironment
from evosim.environment.streams import stream
from evosim.experiments.growth import (
    DEFAULT_STANDARD_ERROR,
    LEAST_SETTLING,
    MOST_TRIALS,
    TrialGrowth,
    pooled,
    with_more_trials,
)
from evosim.experiments.markers import (
    MUTANT,
    RESIDENT,
    SECOND_MUTANT,
    copies_in,
    copies_of,
    counts_of,
    homozygotes,
    markers_of,
    with_allele,
)
from evosim.experiments.rarity import resample_individuals, resample_patches
from evosim.experiments.setup import AlleleTrials
from evosim.running.scheduler import Scheduler
from evosim.simulation.census import Census
from evosim.simulation.simulation import Simulation
from evosim.theory.focus import groups_of
from evosim.theory.prediction import Estimate

_COHORTS = [MUTANT, SECOND_MUTANT]
# At the smaller size a cohort is the square root of the population, within these limits, so that it
# is both more numerous and rarer in a larger one.
_FEWEST, _MOST, _USUAL_SHARE = 20, 1500, 0.02
_LARGER = 3
# Long enough for a chance gain to have its whole effect.
_BLOCK_YEARS = 40
_LEAST_POPULATION, _GREATEST_SHARE = 1000, 0.15
# Below these sizes of a patch: kin matter; whole patches are resampled; and nothing else will do.
_KIN_MATTER, _SMALL_PATCH, _TINY_PATCH = 500, 100, 50
_LEAST_ISLANDS, _ISLANDS_PER_MUTANT = 150, 10
# The most trials that are spent on the default standard error.
_USUAL_TRIALS = 64
# A cohort of the residents' type that is expected to leave fewer copies may well leave none.
_SAFE_COPIES = 10
_SURVEYS, _SURVEY_YEARS = 4, 25
# The extrapolation counts beyond so many standard errors. It is trusted up to this share of the
# rate, or else up to this much, and the correction for chance up to twice that. A share of both is
# added to the error.
_SIGNIFICANT, _RELATIVE_REACH, _SLIGHT_REACH, _DOUBT = 3.5, 0.15, 0.01, 0.25
_INSTEAD = "Use `fixation` instead."


class Measurement(NamedTuple):
    rate: Estimate | None
    # The years measured in all trials.
    years: int
    notes: list[str]
    residents_last: bool = True


@dataclass(frozen=True, kw_only=True)
class CohortTrials(AlleleTrials):
    years: int = 200
    first_trials: int = 16
    whole_patches: bool = False

    def survey(self, number: int) -> np.ndarray:
        """For some years after a burn-in: the residents' number, and that in a resident's patch."""
        simulation, sizes = self.start(number), []
        first = simulation.year + self.burn_in
        for year in range(first, first + _SURVEY_YEARS):
            simulation.advance(year)
            by_patch = simulation.group_sizes().reshape(groups_of(self.scenario).sizes.shape)
            if (own := by_patch[:, self.species].astype(float)).any():
                sizes.append((own.sum(), own @ own / own.sum()))
        return np.reshape(sizes, (-1, 2))

    def run(self, trial: int) -> TrialGrowth:
        """Its growth is the mutant's when rare, and then the two corrections that this includes.

        They are the extrapolation, and what the larger cohorts lose by chance.
        """
        simulation = self.start(trial)
        simulation.advance(simulation.year + self.burn_in)
        settling = max(LEAST_SETTLING, self.burn_in // 4)
        census, year = simulation.census(), simulation.year
        runs, crashes = zip(
            *(self._follow(trial, census, year, settling + self.years, n) for n in (1, _LARGER)),
            strict=True,
        )
        years = max(min(map(len, runs)) - settling, 0)
        if any(np.isneginf(own).any() for own in runs):
            return TrialGrowth(max(years, 1), np.full(3, -np.inf), False)
        if not years:
            return TrialGrowth(0, np.zeros(3), any(crashes))
        few, many = (own[settling:][:years] for own in runs)
        ratio = max(many[:, -1].mean() / few[:, -1].mean(), 2)
        first, second = (own[:, :2].sum() / 2 + _lost_by_chance(own) for own in (few, many))
        step = (first - second) / (ratio - 1)
        return TrialGrowth(
            years, np.array([first + step, step, _lost_by_chance(many)]), any(crashes)
        )

    def _follow(
        self, trial: int, census: Census, year: int, years: int, scale: int
    ) -> tuple[np.ndarray, bool]:
        """By year: each cohort's log growth relative to the residents, and then their frequency.

        It ends early if the residents or a cohort are lost. It says too whether one crash of the
        residents took a full cohort with it. That year is left out.
        """
        genes, generator = self.prepared.parts.architecture, stream(self.seed, trial, "cohort")
        if not (residents := copies_in(census, genes)[RESIDENT] / genes.ploidy):
            return np.empty((0, 3)), False
        number = math.ceil(self._size(residents, residents, scale))
        for allele in homozygotes(genes, self.genotypes[[-1, -1]], np.array(_COHORTS)):
            census = with_allele(census, genes, allele, number, generator)
        simulation, rows = self.resume(trial, census, year), list[list[float]]()
        for _ in range(years):
            before = copies_in(census, genes)
            simulation.advance(simulation.year + 1)
            census = simulation.census()
            markers = markers_of(census, genes)
            after = copies_of(markers, census.counts)
            if not after[RESIDENT] or not before[[RESIDENT, *_COHORTS]].all():
                break
            shares = before[_COHORTS] / before[RESIDENT]
            if not after[_COHORTS].all() and shares.min() * after[RESIDENT] < _SAFE_COPIES:
                return np.reshape(rows, (-1, 3)), before[_COHORTS].min() >= _SAFE_COPIES
            with np.errstate(divide="ignore"):
                rows.append([*np.log(after[_COHORTS] / after[RESIDENT] / shares), shares.sum()])
            if not after[_COHORTS].all():
                break
            census = self._resampled(simulation, census, markers, scale, generator)
            simulation.populate(census, year=simulation.year)
        return np.reshape(rows, (-1, 3)), False

    def _resampled(
        self,
        simulation: Simulation,
        census: Census,
        markers: np.ndarray,
        scale: int,
        generator: np.random.Generator,
    ) -> Census:
        groups = groups_of(self.scenario)
        carried = np.array([(markers == one).sum(axis=0, dtype=np.int8) for one in _COHORTS])
        sizes = simulation.group_sizes().reshape(groups.sizes.shape)[:, self.species]
        if self.whole_patches:
            size = self._size(sizes.sum(), sizes.sum(), scale)
            return resample_patches(census, carried, size, groups, generator)
        assert census.groups is not None
        places = np.flatnonzero(carried[0])
        patches = census.groups[places] // groups.species_count
        carriers = np.bincount(patches, counts_of(census.of_members(places)), groups.patch_count)
        # Mutants that gather in a few patches must be rare there. This is the population in which
        # two of them, scattered at random, would meet as often as they do.
        meeting = np.sum(carriers * (carriers - 1) / sizes.clip(1)) / carriers.sum() ** 2
        habitat = 1 / max(meeting, 1 / sizes.sum())
        size = self._size(sizes.sum(), habitat, scale)
        return resample_individuals(census, carried, size, generator)

    def _size(self, population: float, habitat: float, scale: int) -> float:
        """How many allele copies a cohort is to have."""
        islands = groups_of(self.scenario).patch_count
        most = islands / _ISLANDS_PER_MUTANT if self.whole_patches else _MOST
        size = scale * max(min(math.sqrt(habitat), _USUAL_SHARE * habitat, most), _FEWEST)
        return max(min(size, _GREATEST_SHARE * population), 1)

    @property
    def islands_are_alike(self) -> bool:
        """Whether a population would fare the same in any patch."""
        groups, weather = groups_of(self.scenario), self.scenario.parts.environment
        assert isinstance(weather, GroupEnvironment)
        same = all((one == one[0]).all() for one in (weather.which, groups.ceilings))
        forgets = not weather.lag_one and not weather.longest_lag
        files = self.scenario.files.values() if self.scenario.has_own_code else ()
        asks = any(b".patch" in content for content in files)
        return groups.routes.islands and same and forgets and not asks


def _lost_by_chance(rows: np.ndarray) -> float:
    """Half the variance of one cohort's log growth over these years, given the weather."""
    blocks = np.array_split(rows[:, 0] - rows[:, 1], max(len(rows) // _BLOCK_YEARS, 1))
    return float(sum(block.sum() ** 2 for block in blocks) / 4)


def measure(experiment: CohortTrials, scheduler: Scheduler, target: float) -> Measurement:
    """The invasion rate to within the standard error `target`, or why there is none."""
    sizes = np.vstack(scheduler.map(experiment.survey, range(_SURVEYS), unit="surveys"))
    if not len(sizes):
        note = "The residents died out in the burn-in, so there is nothing to invade."
        return Measurement(None, 0, [note], residents_last=False)
    population, patch = np.exp(np.log(sizes).mean(axis=0))
    groups = groups_of(experiment.scenario)
    swappable = groups.patch_count >= _LEAST_ISLANDS and experiment.islands_are_alike
    experiment = replace(experiment, whole_patches=swappable and patch < _SMALL_PATCH)
    if obstacle := _obstacle(experiment, population, patch):
        return Measurement(None, 0, [f"The rate cannot be measured, because {obstacle}"])
    trials = scheduler.map(experiment.run, range(experiment.first_trials), unit="trials")
    # More trials would not mend what prevents a measurement.
    if _rate(trials, experiment.years, target)[0]:
        most = min(math.ceil(_USUAL_TRIALS * (DEFAULT_STANDARD_ERROR / target) ** 2), MOST_TRIALS)
        trials = with_more_trials(trials, experiment.run, scheduler, target, most)
    rate, notes = _rate(trials, experiment.years, target)
    if rate and patch < _KIN_MATTER:
        notes.append(
            f"A resident's patch holds about {patch:.0f} of its species. So the simulated rate "
            "includes competition among kin, which the theory leaves out."
        )
    return Measurement(rate, sum(trial.years for trial in trials), notes)


def _obstacle(experiment: CohortTrials, population: float, patch: float) -> str | None:
    # A population that is held at the limit falls short of it by chance.
    if population < _LEAST_POPULATION * 0.95:
        return (
            f"the residents number only about {population:.0f}. Enough mutants to measure would "
            f"not be rare among fewer than {_LEAST_POPULATION:,}. {_INSTEAD}"
        )
    if experiment.whole_patches:
        return None
    if patch < _TINY_PATCH:
        return (
            f"a patch holds only about {patch:.0f} residents, so keeping the mutants rare would "
            f"change how many kin each has. Below {_TINY_PATCH} it takes {_LEAST_ISLANDS} equal "
            f"islands or more, without autocorrelation or lagged cues. {_INSTEAD}"
        )
    if experiment.isolated_parts(experiment.genotypes) > 1:
        return (
            "the mutant cannot pass between some of the patches, so each part has a rate of its "
            "own. Give a scenario of one such part, or let the mutant disperse."
        )
    return None


def _rate(trials: list[TrialGrowth], years: int, target: float) -> tuple[Estimate | None, list]:
    (rate, step, chance), (error, step_error, _) = pooled(trials)
    notes, of_all = [], f"of {len(trials)} trials"
    if lost := sum(trial.log_growth[0] == -math.inf for trial in trials):
        return None, [
            f"The rate cannot be measured, because in {lost} {of_all} one year left none of a "
            "cohort of mutants. A larger population holds more of them."
        ]
    if died := sum(trial.years < years for trial in trials):
        notes.append(
            f"The residents died out, or became too few to hold mutants, in {died} {of_all}. "
            + (
                "So no rate is given. Raise their numbers."
                if math.isnan(rate)
                else "The years until then count."
            )
        )
    if math.isnan(rate):
        return None, notes
    reach = max(_RELATIVE_REACH * abs(rate), _SLIGHT_REACH)
    if abs(step) > max(_SIGNIFICANT * step_error, reach):
        notes.append(
            "The rate cannot be measured, because even a few mutants are not rare here. They grow "
            f"at {rate - step:.3f}, and more of them grow {'slower' if step > 0 else 'faster'}. A "
            "larger population would help."
        )
        return None, notes
    if chance > 2 * reach:
        notes.append(
            "The rate cannot be measured, because it owes too much to chance: cohorts in the same "
            "weather fare very differently. Either few of them breed, or they seldom leave a patch."
        )
        return None, notes
    if (error := math.hypot(error, _DOUBT * step, _DOUBT * chance)) > 1.1 * target:
        notes.append(f"The standard error is still above {target:g} after {len(trials):,} trials.")
    return Estimate(float(rate), float(error)), notes
