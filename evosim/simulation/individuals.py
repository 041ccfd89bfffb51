"""The compiled year, for any life cycle.

Each shortcut is exact in distribution. The year's young are one Poisson total, shared among parents
in proportion to fecundity, which is the same as a Poisson number for each parent.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import allocating, jitable
from evosim.compiled.prefetch import prefetch
from evosim.compiled.random_words import word
from evosim.compiled.rules import Rules
from evosim.genetics.architecture import Architecture
from evosim.genetics.inheritance import inherit
from evosim.genetics.pool import Pool, make_room
from evosim.simulation import fates
from evosim.simulation.mating import pair_parents, score_parents, self_fertilise
from evosim.simulation.population import Population
from evosim.simulation.tallies import (
    ACTIVE,
    EVERYONE,
    Tallies,
    has_one_ancestry,
    tally,
    tally_alleles,
)

_ACTIVITY, _SURVIVAL, _CULL, _PARENTS, _BIRTH_STAGES = range(5)
# Beyond this a Poisson count's relative spread is below 1e-9, and its sampler overflows.
_LARGEST_POISSON_MEAN = 1e18
_PLACES_IN_CACHE, _PARENTS_AHEAD = 250_000, 64


class Plan(NamedTuple):
    """What one call of `run_years` is to do: its weather, its random keys and when to stop."""

    # The environment, starting with the current year.
    weather: np.ndarray
    stop_year: int
    # Return early once the run has passed this many individual-years.
    stop_work: int
    # Only tally the current year. That changes nothing, so a run can go on afterwards.
    census_only: bool
    # Return once every marker in the population comes from one founder type.
    until_fixation: bool
    first_record: int
    ceiling: float
    demography_key: np.uint64
    genetics_key: np.uint64


def run_years(
    rules: Rules,
    architecture: Architecture,
    population: Population,
    pool: Pool,
    plan: Plan,
    tallies: Tallies,
    faults: np.ndarray,
    demography: np.random.Generator,
    genetics: np.random.Generator,
) -> None:
    """Advance until the plan is done, all are dead, a rate is impossible or room runs out."""
    state: Any = population.state[0]
    fault: Any = faults[0]
    first_year, record, options = state.year, plan.first_record, architecture.options
    while state.year < plan.stop_year and state.size and state.individual_years < plan.stop_work:
        key = word(plan.demography_key, state.year)
        year = rules.read_year(plan.weather, state.year - first_year, float(state.size))
        rows, next_rows = population.rows[state.side], population.rows[1 - state.side]
        if plan.until_fixation and has_one_ancestry(
            architecture, options, pool, rows[: state.size]
        ):
            state.fixed = True
            return

        if len(population.counters):
            woken = fates.wake_clones(rules, population, pool, year, word(key, _ACTIVITY), fault)
        else:
            woken = fates.wake_individuals(
                rules, population, pool, year, word(key, _ACTIVITY), fault
            )
        everyone, active, survivors = woken
        recorded = record < len(tallies.years) and tallies.years[record] == state.year
        if recorded:
            tally(rules, tallies, record, EVERYONE, pool, everyone)
            tally(rules, tallies, record, ACTIVE, pool, active)
            tally_alleles(architecture, options, tallies, record, pool, everyone, state.size)
        if plan.census_only:
            return

        crowding = fates.crowd(rules, active, population.scores, pool, year, fault)
        survivors, fecundities, birth_stage = fates.live(
            rules, population, active, pool, survivors, year, crowding, word(key, _SURVIVAL), fault
        )
        if fault.found:
            return
        summaries = score_parents(options, population, pool, active.rows, fecundities)
        if recorded:
            breeding: Any = tallies.breeding[record]
            breeding.crowding = crowding
            breeding.young, breeding.sires = summaries[0].total, summaries[1].total
            record += 1
        if state.young_drawn < 0:
            state.young_drawn = poisson(demography, summaries[0].total)
        born = state.young_drawn
        if survivors + born > plan.ceiling:
            survivors = fates.cull(
                rules, population, survivors, born, plan.ceiling, word(key, _CULL)
            )
            born = plan.ceiling - survivors
        if state.size + born > len(rows):
            state.room_needed = state.size + born
            return

        young = int(born)
        if young:
            mothers = population.mothers[:young]
            fathers = population.fathers[: young if architecture.ploidy == 2 else 0]
            mating_key, breeders = word(key, _PARENTS), len(active.rows)
            pair_parents(options, population, mothers, fathers, breeders, summaries, mating_key)
            self_fertilise(options, mothers, fathers, mating_key)
            if rules.stage_count > 1:
                stages = population.stages[1 - state.side, survivors : survivors + young]
                stage_key = word(key, _BIRTH_STAGES)
                fates.place_young(
                    rules, active, pool, mothers, stages, birth_stage, year, crowding, stage_key
                )
            to_rows(mothers, active.rows)
            to_rows(fathers, active.rows)
            make_room(pool, everyone.rows, young)
            meiosis_key = word(plan.genetics_key, state.year)
            young_rows = next_rows[survivors : survivors + young]
            inherit(
                architecture, options, pool, young_rows, mothers, fathers, meiosis_key, genetics
            )

        state.individual_years += state.size
        state.size, state.side, state.young_drawn = survivors + young, 1 - state.side, -1
        state.year += 1


@allocating
def poisson(generator: np.random.Generator, mean: float) -> float:
    return float(generator.poisson(mean)) if mean < _LARGEST_POISSON_MEAN else mean


@jitable
def to_rows(parents: np.ndarray, rows: np.ndarray) -> None:
    """Turn parents' positions among the active into their rows of the genome pool, in place."""
    ahead = _PARENTS_AHEAD if len(rows) > _PLACES_IN_CACHE else len(parents)
    fetched = max(len(parents) - ahead, 0)
    for child in range(fetched):
        prefetch(rows, parents[child + ahead])
        parents[child] = rows[parents[child]]
    for child in range(fetched, len(parents)):
        parents[np.uint64(child)] = rows[parents[np.uint64(child)]]
