"""The fates of individuals, drawn one by one: activity, survival, and the stages of the young.

Lists are compacted without branches: every individual is written, and the end of the list moves on
only past those that belong.
"""

from typing import Any

import numpy as np

from evosim.compiled.batches import ACTIVITY, DORMANT_SURVIVAL, ROW, STAGE, Conditions
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.lanes import LANES, lanes, put_lanes
from evosim.compiled.random_words import four_uniforms, uniform, word
from evosim.genetics.pool import Pool
from evosim.simulation.rates import (
    SEVERAL_STAGES,
    Life,
    Values,
    destination,
    read_dormant_moves,
    read_rate,
    read_terms,
)

# So many individuals' rates stay in the processor's nearest cache.
BATCH = 1024
# No individual's own draw is at this position.
_DORMANT_MOVES = -2


@jitable
def wake(
    life: Life,
    pool: Pool,
    members: np.ndarray,
    year: Conditions,
    key: Any,
    active: np.ndarray,
    survivors: np.ndarray,
    values: Values,
    fault: Any,
) -> tuple[int, int]:
    """List those that become `active` and the dormant `survivors`, and return how many there are.

    Their rows of the pool are marked as held.
    """
    woken, waiting = 0, 0
    for start in range(0, len(members), BATCH):
        batch = members[start : start + BATCH]
        read_rate(life.rates, ACTIVITY, pool.traits, batch, year, values.first, fault)
        read_rate(life.rates, DORMANT_SURVIVAL, pool.traits, batch, year, values.second, fault)
        # One draw decides both: below the activity, and below the chance of either.
        for i in range(0, len(batch), LANES):
            activity = lanes(values.first, i)
            to_spare = activity - four_uniforms(key, start + i)
            put_lanes(values.second, i, to_spare + (1.0 - activity) * lanes(values.second, i))
            put_lanes(values.first, i, to_spare)
        for i in range(len(batch)):
            member, wakes, lasts = batch[i], values.first[i] > 0.0, values.second[i] > 0.0
            active[woken], survivors[waiting], pool.held[member & ROW] = member, member, 1
            woken, waiting = woken + wakes, waiting + lasts - wakes
    lasting, own_key = survivors[:waiting], word(key, _DORMANT_MOVES)
    _move_dormant(life.dormant_moves, life, pool.traits, lasting, year, own_key, values, fault)
    return woken, waiting


@inlined
def _move_dormant(
    moves: Any,
    life: Life,
    traits: np.ndarray,
    survivors: np.ndarray,
    year: Conditions,
    key: Any,
    values: Values,
    fault: Any,
) -> None:
    """Draw the stage that each dormant survivor enters."""
    if moves is None:
        return
    for start in range(0, len(survivors), BATCH):
        batch = survivors[start : start + BATCH]
        read_dormant_moves(life.rates, moves, traits, batch, year, values, fault)
        for i in range(len(batch)):
            to = moves.only_stage
            if to == SEVERAL_STAGES:
                to = destination(moves, batch[i], values.dormant_moves, i, uniform(key, start + i))
            batch[i] = batch[i] & ROW | to << STAGE


@jitable
def live(
    life: Life,
    traits: np.ndarray,
    active: np.ndarray,
    year: Conditions,
    key: Any,
    fecundities: np.ndarray,
    survivors: np.ndarray,
    values: Values,
    fault: Any,
) -> int:
    """Fill in the active's `fecundities`, list the `survivors`, and return how many there are."""
    rates, moves, count = life.rates, life.moves, 0
    for start in range(0, len(active), BATCH):
        batch, young, survival = active[start : start + BATCH], fecundities[start:], values.first
        read_terms(
            rates, life.births, traits, batch, year, values.members, values.births, young, fault
        )
        if len(moves.cells) == 0:
            continue
        read_terms(rates, moves, traits, batch, year, values.members, values.moves, survival, fault)
        for i in range(len(batch)):
            draw, to = uniform(key, start + i), moves.only_stage
            if to == SEVERAL_STAGES:
                to = destination(moves, batch[i], values.moves, i, draw)
            survivors[count] = batch[i] & ROW | to << STAGE
            count += draw < survival[i]
    return count


@jitable
def place_young(
    life: Life,
    traits: np.ndarray,
    mothers: np.ndarray,
    young: np.ndarray,
    year: Conditions,
    key: Any,
    values: Values,
    fault: Any,
) -> None:
    """Give each of a batch of young a stage, in proportion to its mother's fecundities."""
    births, totals = life.births, values.first
    if births.only_stage == SEVERAL_STAGES:
        read_terms(
            life.rates, births, traits, mothers, year, values.members, values.births, totals, fault
        )
        for i in range(len(young)):
            draw = uniform(key, i) * totals[i]
            young[i] |= destination(births, mothers[i], values.births, i, draw) << STAGE
    elif births.only_stage:
        for i in range(len(young)):
            young[i] |= births.only_stage << STAGE


@jitable
def cull(members: np.ndarray, kept: np.ndarray, key: Any) -> None:
    """Fill `kept` with members chosen at random. They are offered the places in turn."""
    filled, offered = 0, 0
    while filled < len(kept):
        kept[filled] = members[offered]
        filled += uniform(key, offered) * (len(members) - offered) < len(kept) - filled
        offered += 1
