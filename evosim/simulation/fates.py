"""The compiled year's demographic steps: activity, crowding, survival, fecundity and the ceiling.

Lists are compacted without branches: every individual is written, and the end of the list moves on
only past those that belong.
"""

import math
from typing import Any

import numpy as np

from evosim.compiled import checked
from evosim.compiled.compiler import inlined, jitable
from evosim.compiled.prefetch import prefetch
from evosim.compiled.random_words import prepare_uniform, prepared_uniform, uniform
from evosim.compiled.rules import Rules
from evosim.genetics.pool import Pool
from evosim.life_cycles.interface import Year
from evosim.simulation.mating import Fecundities
from evosim.simulation.population import DRAWS_AT_ONCE, Groups, Population, first, size_of

SEVERAL_STAGES = -1
_ZERO, _ONE = np.uint64(0), np.uint64(1)
# A counter holds a group's size in its low half, and the number active in its high half.
_HALF = np.uint64(32)
_ROWS_IN_CACHE = 1_000_000


@inlined
def _stage(rules: Rules, stages: np.ndarray, i: Any) -> int:
    return int(stages[i]) if rules.stage_count > 1 else 0


@inlined
def _draw_activity(
    rules: Rules, pool: Pool, row: int, stage: int, year: Year, draw: float, fault: Any
) -> tuple[Any, Any]:
    """Whether an individual becomes active, and whether it survives dormant, from one draw."""
    traits = rules.read_traits(pool.traits, row)
    activity = checked.activity(rules, traits, stage, year, row, fault)
    survival = checked.dormant_survival(rules, traits, stage, year, row, fault)
    wakes = np.uint64(draw < activity)
    return wakes, np.uint64(draw < activity + (1 - activity) * survival) - wakes


@jitable
def wake_individuals(
    rules: Rules, population: Population, pool: Pool, year: Year, key: Any, fault: Any
) -> tuple[Groups, Groups, int]:
    """Draw who becomes active, and carry the dormant that survive into the next census.

    Returns everyone, the active, and the number of dormant survivors.
    """
    state: Any = population.state[0]
    rows, next_rows = population.rows[state.side], population.rows[1 - state.side]
    stages, next_stages = population.stages[state.side], population.stages[1 - state.side]
    active, size, count, survivors = population.active, state.size, _ZERO, _ZERO
    draws, scattered = population.draws, pool.ledger[0].top > _ROWS_IN_CACHE
    for start in range(0, size, DRAWS_AT_ONCE):
        block = min(DRAWS_AT_ONCE, size - start)
        prepare_uniform(draws, key, start, block)
        if scattered:
            for row in rows[start + block : min(start + 2 * block, size)]:
                prefetch(pool.traits, row)
        for offset in range(block):
            i = np.uint64(start + offset)
            row, stage = rows[i], _stage(rules, stages, i)
            draw = prepared_uniform(draws, key, start, offset)
            wakes, waits = _draw_activity(rules, pool, row, stage, year, draw, fault)
            active.rows[count], next_rows[survivors] = row, row
            if rules.stage_count > 1:
                active.stages[count], next_stages[survivors] = stage, stage
            count, survivors = count + wakes, survivors + waits
    everyone = Groups(rows[:size], stages[:size], active.sizes)
    return everyone, first(active, np.int64(count)), np.int64(survivors)  # type: ignore[return-value, arg-type]


@jitable
def wake_clones(
    rules: Rules, population: Population, pool: Pool, year: Year, key: Any, fault: Any
) -> tuple[Groups, Groups, int]:
    """Draw activity and dormant survival, and group clones by stage in order of appearance."""
    state: Any = population.state[0]
    rows, next_rows = population.rows[state.side], population.rows[1 - state.side]
    stages, next_stages = population.stages[state.side], population.stages[1 - state.side]
    everyone, counters, groups, survivors = population.everyone, population.counters, _ZERO, _ZERO
    draws = population.draws
    for start in range(0, state.size, DRAWS_AT_ONCE):
        block = min(DRAWS_AT_ONCE, state.size - start)
        prepare_uniform(draws, key, start, block)
        for offset in range(block):
            i = np.uint64(start + offset)
            row, stage = rows[i], _stage(rules, stages, i)
            draw = prepared_uniform(draws, key, start, offset)
            wakes, waits = _draw_activity(rules, pool, row, stage, year, draw, fault)
            counter = np.uint64(row * rules.stage_count + stage)
            counted = counters[counter]
            counters[counter] = counted + _ONE + (wakes << _HALF)
            everyone.rows[groups], next_rows[survivors] = row, row
            if rules.stage_count > 1:
                everyone.stages[groups], next_stages[survivors] = stage, stage
            groups, survivors = groups + np.uint64(counted == _ZERO), survivors + waits

    everyone, active, count = first(everyone, np.int64(groups)), population.active, _ZERO  # type: ignore[arg-type]
    for group in range(len(everyone.rows)):
        row, stage = everyone.rows[group], _stage(rules, everyone.stages, group)
        counter = np.uint64(row * rules.stage_count + stage)
        counted, counters[counter] = counters[counter], _ZERO
        everyone.sizes[group], awake = np.uint32(counted), counted >> _HALF
        active.rows[count], active.stages[count], active.sizes[count] = row, stage, awake
        count += np.uint64(awake > _ZERO)
    return everyone, first(active, np.int64(count)), np.int64(survivors)  # type: ignore[return-value, arg-type]


@jitable
def crowd(
    rules: Rules, active: Groups, weights: np.ndarray, pool: Pool, year: Year, fault: Any
) -> float:
    """The year's crowding: the total weight of the active, or its log if weights are logs."""
    total, greatest = 0.0, -math.inf
    for i in range(len(active.rows)):
        row, stage = active.rows[i], _stage(rules, active.stages, i)
        weight = checked.weight(rules, rules.read_traits(pool.traits, row), stage, year, row, fault)
        if rules.log_weights:
            weights[i] = weight
            greatest = max(greatest, weight)
        else:
            total += size_of(active, i) * weight
    if not rules.log_weights:
        return total
    if greatest == -math.inf:
        return greatest
    for i in range(len(active.rows)):
        total += size_of(active, i) * math.exp(weights[i] - greatest)
    return greatest + math.log(total)


@jitable
def live(
    rules: Rules,
    population: Population,
    active: Groups,
    pool: Pool,
    dormant_survivors: int,
    year: Year,
    crowding: float,
    key: Any,
    fault: Any,
    alone: bool | None = None,
) -> tuple[int, Fecundities, int]:
    """Draw the survival and next stage of the active, and put their expected young in `scores`.

    Returns the number of survivors, dormant ones included, the summary of the scores, and the stage
    that all young enter, or else `SEVERAL_STAGES`.
    Rare mutants may be `alone`, each crowded only by itself. None compiles to no test at all.
    """
    side, thresholds = 1 - population.state[0].side, population.thresholds
    next_rows, next_stages = population.rows[side], population.stages[side]
    survivors, draws = np.uint64(dormant_survivors), 0
    total, least, greatest = 0.0, math.inf, 0.0
    first_birth_stage, last_birth_stage = rules.stage_count, -1
    for i in range(len(active.rows)):
        row, stage, size = active.rows[i], _stage(rules, active.stages, i), size_of(active, i)
        traits = rules.read_traits(pool.traits, row)
        if alone is not None and alone:
            crowding = checked.weight(rules, traits, stage, year, row, fault)
        fecundity, survival = 0.0, 0.0
        for to in range(rules.stage_count):
            young = checked.fecundity(rules, traits, stage, to, year, crowding, row, fault)
            fecundity += young
            if young > 0:
                first_birth_stage = min(first_birth_stage, to)
                last_birth_stage = max(last_birth_stage, to)
            survival += checked.transition(
                rules, traits, stage, to, year, crowding, survival, row, fault
            )
            thresholds[to] = survival
        if survival > 0:
            for member in range(size):
                draw, destination = uniform(key, draws + member), 0
                for to in range(rules.stage_count):
                    destination += draw >= thresholds[to]
                next_rows[survivors] = row
                if rules.stage_count > 1:
                    next_stages[survivors] = destination
                survivors += np.uint64(destination < rules.stage_count)
            draws += size
        score = population.scores[i] = size * fecundity
        total, least, greatest = total + score, min(least, score), max(greatest, score)
    birth_stage = first_birth_stage if first_birth_stage == last_birth_stage else SEVERAL_STAGES
    return np.int64(survivors), Fecundities(total, least, greatest), birth_stage  # type: ignore[return-value]


@jitable
def cull(
    rules: Rules, population: Population, survivors: int, young: float, ceiling: float, key: Any
) -> int:
    """Keep `ceiling` of the survivors and young at random, and return how many are survivors.

    Survivors are offered the places in turn. The young, not yet created, fill the rest.
    """
    side = 1 - population.state[0].side
    rows, stages = population.rows[side], population.stages[side]
    kept = 0
    for i in range(survivors):
        rows[kept] = rows[i]
        if rules.stage_count > 1:
            stages[kept] = stages[i]
        kept += uniform(key, i) * (survivors - i + young) < ceiling - kept
    return kept


@jitable
def place_young(
    rules: Rules,
    active: Groups,
    pool: Pool,
    mothers: np.ndarray,
    stages: np.ndarray,
    birth_stage: int,
    year: Year,
    crowding: float,
    key: Any,
) -> None:
    """Give each of the young a stage, in proportion to its mother's fecundities."""
    if birth_stage != SEVERAL_STAGES:
        for child in range(len(stages)):
            stages[child] = birth_stage
        return
    for child in range(len(stages)):
        traits = rules.read_traits(pool.traits, active.rows[mothers[child]])
        stage, total = int(active.stages[mothers[child]]), 0.0
        for to in range(rules.stage_count):
            young = rules.fecundity(traits, stage, to, year, crowding)
            total += young
            if uniform(key, child * rules.stage_count + to) * total <= young and young > 0:
                stages[child] = to
