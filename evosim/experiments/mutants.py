"""Rare mutants as individuals, living through the years of a resident population.

They feel the residents' crowding and mate with residents, but add nothing to either, so they stay
rare however many they are. After each year the cohort is brought back to its size by culling or
copying at random. Its growth then counts every lineage, and not only those that last.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import checked
from evosim.compiled.compiler import compiled, inlined, jitable
from evosim.compiled.random_words import uniform, word
from evosim.compiled.rules import FAULT, Rules
from evosim.life_cycles.interface import Year
from evosim.scenario.scenario import Scenario
from evosim.simulation.year import poisson

HETEROZYGOTE, HOMOZYGOTE = 0, 1
_CARRIER = np.dtype([("stage", "i4"), ("genotype", "i2"), ("male", "i2")])
_ACTIVITY, _SURVIVAL, _PLACES, _SEX = range(4)


class ResidentYears(NamedTuple):
    weather: np.ndarray
    census: np.ndarray
    active: np.ndarray  # year, stage
    seasons: np.ndarray
    # The traits of a typical resident, in one row.
    traits: np.ndarray


class _Biology(NamedTuple):
    genotypes: np.ndarray  # genotype, trait
    environmental_sd: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sexual: bool
    selfing: float
    separate_sexes: bool
    even_fathers: bool


class _Cohort(NamedTuple):
    """The first axis of these two is this year's carriers, then those of them that survive."""

    carriers: np.ndarray
    traits: np.ndarray
    young: np.ndarray  # genotype, stage


def follow_mutants(
    scenario: Scenario,
    residents: ResidentYears,
    genotypes: np.ndarray,
    *,
    size: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """The cohort's log growth in each year, before any ceiling; −∞ from a year that leaves none."""
    settings, rules, genes = scenario.settings, scenario.parts.rules, scenario.parts.architecture
    biology = _Biology(
        genotypes=np.ascontiguousarray(genotypes, dtype=float),
        environmental_sd=np.array([t.environmental_sd for t in settings.traits.values()], float),
        low=genes.low,
        high=genes.high,
        sexual=genes.ploidy == 2,
        selfing=float(settings.genetics.selfing),
        separate_sexes=settings.genetics.sexes == "separate",
        even_fathers=settings.genetics.fathers == "even",
    )
    cohort = _Cohort(
        carriers=np.zeros((2, size), dtype=_CARRIER),
        traits=np.zeros((2, size, rules.trait_count)),
        young=np.zeros((2, rules.stage_count)),
    )
    # Every stage is present at first, as in the theory.
    cohort.young[HETEROZYGOTE] = 1
    log_growth, faults = np.full(len(residents.census), -np.inf), np.zeros(1, dtype=FAULT)
    key = generator.integers(2**64, dtype=np.uint64)
    compiled(_follow, rules)(rules, biology, residents, cohort, log_growth, faults, key, generator)
    if faults[0]["found"]:
        raise rules.error(faults[0], cohort.traits[0], when="among the mutants")
    return log_growth


def _follow(
    rules: Rules,
    biology: _Biology,
    residents: ResidentYears,
    cohort: _Cohort,
    log_growth: np.ndarray,
    faults: np.ndarray,
    key: Any,
    generator: np.random.Generator,
) -> None:
    fault: Any = faults[0]
    survivors, total = 0, float(rules.stage_count)
    for t in range(len(log_growth)):
        _refill(biology, cohort, survivors, total, word(key, t), generator)
        year = rules.read_year(residents.weather, t, residents.census[t])
        survivors = _live(rules, biology, residents, t, cohort, year, word(key, t), fault)
        total = float(survivors)
        for genotype in range(2):
            for to in range(rules.stage_count):
                cohort.young[genotype, to] = poisson(generator, cohort.young[genotype, to])
                total += cohort.young[genotype, to]
        if fault.found or total == 0:
            return
        # The half takes out the bias in the logarithm of a small count.
        log_growth[t] = math.log((total + 0.5) / cohort.carriers.shape[1])


@jitable
def _refill(
    biology: _Biology,
    cohort: _Cohort,
    survivors: int,
    total: float,
    key: Any,
    generator: np.random.Generator,
) -> None:
    """Take evenly spaced individuals from the survivors and the young, from a random start."""
    size, stages = cohort.carriers.shape[1], cohort.young.shape[1]
    start, kind, reached = uniform(word(key, _PLACES), 0), -1, float(survivors)
    for i in range(size):
        place = (i + start) / size * total
        carrier: Any = cohort.carriers[0, i]
        if place < survivors:
            cohort.carriers[0, i] = cohort.carriers[1, int(place)]
            for trait in range(len(biology.low)):
                cohort.traits[0, i, trait] = cohort.traits[1, int(place), trait]
            continue
        while place >= reached and kind < 2 * stages - 1:
            kind += 1
            reached += cohort.young[kind // stages, kind % stages]
        carrier.genotype, carrier.stage = kind // stages, kind % stages
        carrier.male = biology.separate_sexes and uniform(word(key, _SEX), i) < 0.5
        for trait in range(len(biology.low)):
            value = biology.genotypes[carrier.genotype, trait]
            if biology.environmental_sd[trait]:
                value += biology.environmental_sd[trait] * generator.standard_normal()
            cohort.traits[0, i, trait] = min(max(value, biology.low[trait]), biology.high[trait])


@jitable
def _live(
    rules: Rules,
    biology: _Biology,
    residents: ResidentYears,
    t: int,
    cohort: _Cohort,
    year: Year,
    key: Any,
    fault: Any,
) -> int:
    """Draw each carrier's fate, and add up the expected young that carry the allele."""
    season: Any = residents.seasons[t]
    values, young, survivors = cohort.traits[0], cohort.young, 0
    alone = True
    for stage in range(rules.stage_count):
        alone &= residents.active[t, stage] == 0
        young[HETEROZYGOTE, stage], young[HOMOZYGOTE, stage] = 0.0, 0.0
    # With no resident to mate with, a hermaphrodite fertilises itself.
    selfing = biology.selfing if season.sires else 1.0
    sired, activity_key, survival_key = 0.0, word(key, _ACTIVITY), word(key, _SURVIVAL)
    for i in range(len(values)):
        carrier: Any = cohort.carriers[0, i]
        traits, stage = rules.read_traits(values, i), int(carrier.stage)
        draw, destination = uniform(survival_key, i), 0
        if uniform(activity_key, i) >= checked.activity(rules, traits, stage, year, i, fault):
            lives = draw < checked.dormant_survival(rules, traits, stage, year, i, fault)
            destination = stage if lives else rules.stage_count
        else:
            crowding = season.crowding
            if alone:
                crowding = checked.weight(rules, traits, stage, year, i, fault)
            survival, fecundity = 0.0, 0.0
            for to in range(rules.stage_count):
                mean = checked.fecundity(rules, traits, stage, to, year, crowding, i, fault)
                fecundity += mean
                _add_own_young(biology, young, carrier, to, mean, selfing)
                survival += checked.transition(
                    rules, traits, stage, to, year, crowding, survival, i, fault
                )
                destination += draw >= survival
            if carrier.male or not biology.separate_sexes:
                passed_on = 1.0 if carrier.genotype == HOMOZYGOTE else 0.5
                sired += passed_on * (1.0 if biology.even_fathers else fecundity)
        cohort.carriers[1, survivors] = carrier
        cohort.carriers[1, survivors].stage = destination
        for trait in range(rules.trait_count):
            cohort.traits[1, survivors, trait] = values[i, trait]
        survivors += destination < rules.stage_count
    if biology.sexual and season.young:
        sired *= (1 - selfing) * season.young / season.sires
        _add_sired_young(rules, residents, t, year, young[HETEROZYGOTE], sired)
    return survivors


@inlined
def _add_own_young(
    biology: _Biology, young: np.ndarray, mother: Any, to: int, mean: float, selfing: float
) -> None:
    if not biology.sexual:
        young[HETEROZYGOTE, to] += mean
    elif biology.separate_sexes:
        # A female has twice the mean, and half of her young carry the allele.
        young[HETEROZYGOTE, to] += mean * (1 - mother.male) * (1 - selfing)
    elif mother.genotype == HETEROZYGOTE:
        young[HETEROZYGOTE, to] += mean / 2
        young[HOMOZYGOTE, to] += mean * selfing / 4
    else:
        young[HETEROZYGOTE, to] += mean * (1 - selfing)
        young[HOMOZYGOTE, to] += mean * selfing


@jitable
def _add_sired_young(
    rules: Rules, residents: ResidentYears, t: int, year: Year, young: np.ndarray, sired: float
) -> None:
    """Their mothers are residents, so they enter the stages that the residents' young do."""
    traits, crowding = rules.read_traits(residents.traits, 0), residents.seasons[t].crowding
    total = 0.0
    for adding in (False, True):
        for stage in range(rules.stage_count):
            for to in range(rules.stage_count if residents.active[t, stage] else 0):
                born = residents.active[t, stage] * rules.fecundity(
                    traits, stage, to, year, crowding
                )
                if not adding:
                    total += born
                elif total:
                    young[to] += sired * born / total
    if total == 0:
        # Only those who deviate from the typical resident bred.
        young[0] += sired
