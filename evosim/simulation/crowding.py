"""The crowding that the active make: sums of their weights, and what competition makes of those."""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import competition
from evosim.compiled.batches import TO, WEIGHT, Conditions, Rates
from evosim.compiled.competition import Rivalry
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.rules import AXES, Rules
from evosim.simulation.rates import Values, read_rate

# Weights that are logarithms are summed in units of exp(`unit`).
WEIGHTS = np.dtype([("total", "f8"), ("unit", "f8")])


class Crowding(NamedTuple):
    """Room to work out a season's crowding."""

    # By block of the active, and sum.
    weights: np.ndarray
    # One row, of the sums over all blocks.
    sums: np.ndarray
    rivalry: Rivalry | None
    # The table that rates read: `sums`, or the rivalry's own.
    felt: np.ndarray

    @classmethod
    def empty(cls, rules: Rules, capacity: int, blocks: int = 1) -> "Crowding":
        sums, rivalry = np.zeros((1, rules.sum_count)), Rivalry.empty(rules, capacity)
        weights = np.zeros((blocks, rules.sum_count), WEIGHTS)
        return cls(weights, sums, rivalry, rivalry.felt if rivalry else sums)


@inlined
def crowd(
    rates: Rates,
    crowding: Crowding,
    traits: np.ndarray,
    active: np.ndarray,
    sizes: np.ndarray,
    year: Conditions,
    values: Values,
    fault: Any,
) -> None:
    """Work out the crowding among the `active`, as one block."""
    weigh(rates, traits, active, sizes, year, values, crowding.weights[0], fault)
    add_up(rates, crowding, 1)
    compete(crowding.rivalry, rates, crowding, traits, active, sizes, year, fault)


@jitable
def weigh(
    rates: Rates,
    traits: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    year: Conditions,
    values: Values,
    weights: np.ndarray,
    fault: Any,
) -> None:
    """Sum the `weights` of a block. Without `sizes`, each member is one individual."""
    each, at_once = values.first, len(values.members)
    for part in range(rates.sums):
        total, unit = 0.0, -math.inf
        for start in range(0, len(members), at_once):
            batch = for_sum(members[start : start + at_once], part, values.members)
            read_rate(rates, WEIGHT, traits, batch, year, each, fault)
            if rates.log_weights:
                earlier = unit
                for i in range(len(batch)):
                    unit = each[i] if each[i] > unit else unit
                if unit == -math.inf:
                    continue
                total *= math.exp(earlier - unit)
                for i in range(len(batch)):
                    each[i] = math.exp(each[i] - unit)
            added = 0.0
            for i in range(len(batch)):
                added += sizes[start + i] * each[i] if len(sizes) else each[i]
            total += added
        own: Any = weights[part]
        own.total, own.unit = total, unit


@inlined
def for_sum(members: np.ndarray, part: int, room: np.ndarray) -> np.ndarray:
    if part == 0:
        return members
    for i in range(len(members)):
        room[i] = members[i] | part << TO
    return room[: len(members)]


@inlined
def add_up(rates: Rates, crowding: Crowding, blocks: int) -> None:
    """Join the blocks' weights into `sums`, which are logarithms if weights are."""
    for part in range(rates.sums):
        total, unit = 0.0, -math.inf
        for block in range(blocks):
            own: Any = crowding.weights[block, part]
            unit = own.unit if own.unit > unit else unit
        for block in range(blocks):
            own = crowding.weights[block, part]
            total += own.total * (math.exp(own.unit - unit) if unit > -math.inf else 1.0)
        crowding.sums[0, part] = unit + math.log(total) if rates.log_weights else total


@inlined
def compete(
    rivalry: Any,
    rates: Rates,
    crowding: Crowding,
    traits: np.ndarray,
    active: np.ndarray,
    sizes: np.ndarray,
    year: Conditions,
    fault: Any,
) -> None:
    """Give each of the `active` the sums that it feels, once those are added up."""
    if rivalry is None:
        return
    totals, weights = crowding.sums[0], rivalry.values
    competition.place(rates, rivalry, traits, active, year)
    for part in range(rates.sums):
        read_rate(
            rates, WEIGHT, traits, for_sum(active, part, rivalry.members), year, weights, fault
        )
        for i in range(len(active)):
            number = 1.0 * sizes[i] if len(sizes) else 1.0
            rivalry.points[i, AXES + part] = competition.share_of(
                rates, number, weights[i], totals[part]
            )
    competition.among_themselves(rates, rivalry, len(active), year, fault)
    competition.feel(rates, rivalry, active, totals, 0.0)
