"""The expected matrix at work: what individuals leave to the next census, on average.

This is the year as the theory takes it. Several types go through it together, four to a *pack* in
the processor's vectors. Their numbers are indexed by [pack, stage, lane].

A year is `read_year` and then `project`. An impossible rate counts as 0, and is a fault only in a
stage that someone is in.
"""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import (
    DORMANT_SURVIVAL,
    FECUNDITY,
    STAGE,
    TRANSITION,
    WEIGHT,
    Conditions,
    evaluate,
    note_fault,
    run_kernel,
)
from evosim.compiled.compiler import Kernel, kernel
from evosim.compiled.frames import Frame, clear
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.lanes import LANES, flushed, in_each_lane, lanes, put_lanes
from evosim.compiled.matrix import BIRTHS, SURVIVAL, Matrix
from evosim.compiled.rules import FAULT, LARGEST_RATE, Rules
from evosim.environment.weather import Environment
from evosim.life_cycles.interface import RATES

_LEAST_CROWDING = 1e-200
# Types go through the years in groups whose numbers and rates stay in the processor's cache.
_MOST_TYPES_AT_ONCE, _NUMBERS_IN_CACHE, _MOST_VALUES = 64, 4096, 4_000_000

_STATE = np.dtype([("types", "i8"), ("kind", "i8"), ("faultless", "i8")])


class Work(NamedTuple):
    """The rates of some types, and room to project them."""

    state: np.ndarray
    # For each term and then each type: its member, and its value in each kind of year. The last
    # kind is for any year that is not listed.
    members: np.ndarray
    values: np.ndarray
    # By kind and rate, whether the terms that are not yearly are in `values`.
    known: np.ndarray
    flows: np.ndarray
    # Three sets of numbers, and two of their totals over the stages, for kernels to use.
    numbers: np.ndarray
    totals: np.ndarray

    @classmethod
    def empty(cls, matrix: Matrix, types: int) -> "Work":
        packs, cells = -(-types // LANES), len(matrix.terms) * types
        kinds = 1 + min(len(matrix.kinds), _MOST_VALUES // cells)
        return cls(
            state=np.zeros(1, _STATE),
            members=np.empty(cells, np.int64),
            values=np.zeros((kinds, cells + LANES)),
            known=np.empty((kinds, len(RATES)), np.int64),
            flows=np.zeros(LANES * len(matrix.uses)),
            numbers=np.empty((3, packs, matrix.rates.stage_count, LANES)),
            totals=np.empty((2, packs * LANES)),
        )


class Expectation:
    """A life cycle's expected matrix in one environment, for kernels to project types by."""

    def __init__(self, rules: Rules, environment: Environment) -> None:
        self.rules, self.matrix = rules, Matrix.of(rules, environment)
        packs = max(1, _NUMBERS_IN_CACHE // (LANES * len(self.matrix.uses)))
        self._usual_types = min(LANES * packs, _MOST_TYPES_AT_ONCE)
        self._frame, self._threads = Frame(self.matrix), threading.local()

    def bound(self, kernel: Kernel, types_at_once: int, *arguments: Any) -> Callable[[], Any]:
        """A call of `kernel(matrix, work, *arguments, faults)`, which returns any fault."""
        own = vars(self._threads)
        if not own:
            own["work"] = Frame(Work.empty(self.matrix, self._usual_types))
            own["faults"] = Frame(np.zeros(1, FAULT))
        work, found = own["work"], own["faults"].value["found"]
        if types_at_once > self._usual_types:
            work = Frame(Work.empty(self.matrix, types_at_once))
        ready = kernel.bound(self._frame, work, *arguments, own["faults"])

        def call() -> np.void | None:
            found[0] = False
            run_kernel(ready, self.rules)
            return own["faults"].value[0].copy() if found[0] else None

        return call

    def run(self, kernel: Kernel, types_at_once: int, *arguments: Any) -> np.void | None:
        return self.bound(kernel, types_at_once, *arguments)()


@jitable
def take_on(matrix: Matrix, work: Work, structure: np.ndarray, numbers: np.ndarray) -> None:
    """Begin work on some types, and put their `structure`, by type and stage, into `numbers`."""
    count = work.state[0].types = len(structure)
    for term in range(len(matrix.terms)):
        for k in range(count):
            work.members[term * count + k] = matrix.terms[term] + k
    clear(work.known)
    arrange(structure, numbers)


@inlined
def arrange(structure: np.ndarray, numbers: np.ndarray) -> None:
    """Put a `structure`, by type and stage, into packs of `numbers`."""
    clear(numbers[: (len(structure) + LANES - 1) // LANES])
    for k in range(len(structure)):
        for stage in range(structure.shape[1]):
            numbers[k >> 2, stage, k & 3] = structure[k, stage]


@inlined
def read_year(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    numbers: np.ndarray,
    sizes: np.ndarray,
    year: Conditions,
    fault: Any,
) -> float:
    """Work out the types' rates, and return the crowding.

    Those that have `sizes` are residents, and make it: each has its `numbers` times its size.
    """
    state: Any = work.state[0]
    kind, unlisted = 0, len(work.values) - 1
    while kind < unlisted:
        alike = True
        for place in range(len(matrix.varying)):
            column = matrix.varying[place]
            alike &= matrix.kinds[kind, column] == year.weather[0, column]
        if alike:
            break
        kind += 1
    state.kind, state.faultless, keeps = kind, 1, kind < unlisted or len(matrix.kinds) == 0
    values, known, count = work.values[kind], work.known[kind], state.types
    for rate in range(len(known)):
        if rate == FECUNDITY and len(sizes):
            year = Conditions(
                year.weather, year.census, _crowding(matrix, values, count, numbers, sizes)
            )
        first = matrix.first_yearly[rate] if known[rate] else matrix.first_term[rate]
        start, end = first * count, matrix.first_term[rate + 1] * count
        if start == end or (rate == WEIGHT and len(sizes) == 0):
            continue
        new = values[start:end]
        possible = evaluate(matrix.rates, rate, traits, work.members[start:end], year, new)
        if not possible or (rate == TRANSITION and matrix.splits):
            possible &= _check(matrix, work, rate, numbers, new, fault)
        known[rate] = possible and keeps
        state.faultless &= possible
    return year.crowding


@jitable
def _check(matrix: Matrix, work: Work, rate: int, numbers: Any, new: Any, fault: Any) -> bool:
    """Whether each stage's rate is possible. A fault is noted, and `new` values are made safe."""
    state: Any = work.state[0]
    values, count, possible = work.values[state.kind], state.types, True
    least, greatest = matrix.rates.least[rate], matrix.rates.greatest[rate]
    for k in range(count):
        total, last_stage = 0.0, -1
        for index in range(matrix.first_use[rate], matrix.first_use[rate + 1]):
            use: Any = matrix.uses[index]
            value = use.total * values[use.term * count + k]
            total = value + total if use.stage == last_stage and rate == TRANSITION else value
            last_stage, alone = use.stage, not least <= value <= greatest
            if alone or total > greatest:
                possible, active = False, rate < WEIGHT or values[use.activity * count + k] != 0.0
                if active and numbers[k >> 2, use.stage, k & 3] != 0.0:
                    note_fault(fault, rate, value if alone else total, k + (use.stage << STAGE))
                    values[use.term * count + k] = 0.0 if alone else values[use.term * count + k]
    for i in range(len(new)):
        new[i] = new[i] if least <= new[i] <= LARGEST_RATE else 0.0
    return possible


@inlined
def activity_of(matrix: Matrix, work: Work, k: int, stage: int) -> float:
    state: Any = work.state[0]
    return work.values[state.kind, matrix.uses[stage].term * state.types + k]


@inlined
def _crowding(
    matrix: Matrix, values: np.ndarray, count: int, numbers: np.ndarray, sizes: np.ndarray
) -> float:
    uses = matrix.uses[matrix.first_use[WEIGHT] :]
    # With log weights, `total` is in units of exp(`unit`).
    total, unit = 0.0, -math.inf
    for k in range(len(sizes)):
        for stage in range(matrix.rates.stage_count):
            active = (
                sizes[k] * numbers[k >> 2, stage, k & 3] * values[uses[stage].activity * count + k]
            )
            weight = values[uses[stage].term * count + k]
            if not matrix.rates.log_weights:
                total += active * weight
            elif active and weight > unit:
                total, unit = total * math.exp(unit - weight) + active if total else active, weight
            elif active and weight > -math.inf:
                total += active * math.exp(weight - unit)
    if matrix.rates.log_weights:
        return unit + math.log(total) if total else math.log(_LEAST_CROWDING)
    return total if total > _LEAST_CROWDING else _LEAST_CROWDING


@inlined
def _fill_flows(matrix: Matrix, work: Work, pack: int, numbers: np.ndarray) -> None:
    state: Any = work.state[0]
    values, count, own = work.values[state.kind][pack * LANES :], state.types, numbers[pack].flat
    first = matrix.first_use
    for index in range(first[DORMANT_SURVIVAL], first[DORMANT_SURVIVAL + 1]):
        use: Any = matrix.uses[index]
        dormant = lanes(own, LANES * use.stage) * (1.0 - lanes(values, use.activity * count))
        put_lanes(work.flows, LANES * index, dormant * lanes(values, use.term * count))
    for index in range(first[FECUNDITY], first[TRANSITION + 1]):
        use = matrix.uses[index]
        active = lanes(own, LANES * use.stage) * lanes(values, use.activity * count)
        put_lanes(work.flows, LANES * index, active * lanes(values, use.term * count))


@inlined
def project(
    matrix: Matrix, work: Work, part: int, numbers: np.ndarray, after: np.ndarray, totals: Any
) -> None:
    """Put in `after` what `numbers` leave by one `part` of the matrix, and each type's `totals`."""
    flows, cells, first_cell = work.flows, matrix.cells, matrix.first_cell[part]
    for pack in range((work.state[0].types + LANES - 1) >> 2):
        _fill_flows(matrix, work, pack, numbers)
        total, own, cell = in_each_lane(0.0), after[pack].flat, first_cell[0]
        for to in range(matrix.rates.stage_count):
            arriving, end = in_each_lane(0.0), first_cell[to + 1]
            # Four cells at a time, so that each addition need not wait for the last.
            while cell + 4 <= end:
                first = _share(flows, cells[cell]) + _share(flows, cells[cell + 1])
                arriving += first + (
                    _share(flows, cells[cell + 2]) + _share(flows, cells[cell + 3])
                )
                cell += 4
            while cell < end:
                arriving, cell = arriving + _share(flows, cells[cell]), cell + 1
            put_lanes(own, LANES * to, flushed(arriving))
            total += arriving
        put_lanes(totals, LANES * pack, total)


@inlined
def _share(flows: np.ndarray, cell: Any) -> Any:
    return lanes(flows, cell.flow) * cell.multiple


@jitable
def young_and_survivors(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    structure: np.ndarray,
    sizes: np.ndarray,
    year: Conditions,
    fault: Any,
) -> float:
    """Put the types' young in `work.numbers[BIRTHS]`, and their survivors in `[SURVIVAL]`.

    With `sizes` they are residents, and make the crowding. That is returned.
    """
    numbers = work.numbers[2]
    arrange(structure, numbers)
    crowding = read_year(matrix, work, traits, numbers, sizes, year, fault)
    for part in range(BIRTHS, SURVIVAL + 1):
        project(matrix, work, part, numbers, work.numbers[part], work.totals[part])
    return crowding


@kernel("the mean matrix")
def _add_flows(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    everyone: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
    flows: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Add to `flows` those of each year in `table` at no crowding, times its weight."""
    numbers = work.numbers[0]
    take_on(matrix, work, everyone, numbers)
    for t in range(len(table)):
        year = Conditions(table[t:], 1.0, matrix.rates.least[WEIGHT])
        read_year(matrix, work, traits, numbers, weights[:0], year, faults[0])
        _fill_flows(matrix, work, 0, numbers)
        for index in range(0, len(flows), LANES):
            flows[index] += weights[t] * work.flows[index]


def uncrowded_matrices(
    rules: Rules,
    environment: Environment,
    values: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray | None:
    """The mean matrices of births and of survival at no crowding, by [to stage, from stage].

    The years in `table` have the environment's constants. None if a rate is impossible.
    """
    expectation, stages = Expectation(rules, environment), rules.stage_count
    matrix, everyone = expectation.matrix, np.ones((1, stages))
    flows, matrices = np.zeros(LANES * len(matrix.uses)), np.zeros((2, stages, stages))
    if (
        expectation.run(_add_flows, 1, values[None].copy(), everyone, table, weights, flows)
        is not None
    ):
        return None
    for part in (BIRTHS, SURVIVAL):
        first = matrix.first_cell[part]
        cells, tos = matrix.cells[first[0] : first[-1]], np.arange(stages).repeat(np.diff(first))
        sources = matrix.uses["stage"][cells["flow"] // LANES]
        np.add.at(matrices[part], (tos, sources), cells["multiple"] * flows[cells["flow"]])
    return matrices
