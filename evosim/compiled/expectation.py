"""The expected matrix at work: what individuals leave to the next census, on average.

This is the year as the theory takes it. Several types go through it together, four to a *pack* in
the processor's vectors. Their numbers are indexed by [pack, stage, lane].

A season is `read_season` and then `project`. An impossible rate counts as 0, and is a fault only in
a stage that someone is in. A year has one season, unless the life cycle declares more.
"""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import competition
from evosim.compiled.batches import (
    DORMANT_SURVIVAL,
    DORMANT_TRANSITION,
    FECUNDITY,
    STAGE,
    TRANSITION,
    WEIGHT,
    Conditions,
    evaluate,
    feeling,
    note_fault,
    run_kernel,
)
from evosim.compiled.competition import Rivalry
from evosim.compiled.compiler import Kernel
from evosim.compiled.frames import Frame, clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.lanes import LANES, flushed, in_each_lane, lanes, put_lanes
from evosim.compiled.matrix import BIRTHS, BOTH, SURVIVAL, Matrix
from evosim.compiled.rules import AXES, FAULT, LARGEST_RATE, LEAST_DORMANT_TOTAL, Rules
from evosim.environment.weather import AnyEnvironment
from evosim.life_cycles.interface import RATES

LEAST_CROWDING, _GREATEST_TOTAL = 1e-200, 1e300
# Types go through the years in groups whose numbers and rates stay in the processor's cache.
_MOST_TYPES_AT_ONCE, _NUMBERS_IN_CACHE, _MOST_VALUES = 64, 4096, 4_000_000

_STATE = np.dtype([("types", "i8"), ("kind", "i8"), ("faultless", "i8")])


class History(NamedTuple):
    """What the resident population is to a rare mutant, by year and season."""

    census: np.ndarray
    crowding: np.ndarray  # year, season, sum
    # Under competition, the residents' points: as many as it has room for.
    rivals: np.ndarray | None
    # For alleles: the young in each stage that a unit of a father's score sires.
    sired: np.ndarray | None = None

    @classmethod
    def blank(cls, rules: Rules, years: int, *, rivals: int = 0, sired: bool = False) -> "History":
        steps = years, rules.season_count
        return cls(
            np.ones(steps),
            np.ones((*steps, rules.sum_count)),
            np.zeros((*steps, rivals, AXES + rules.sum_count)) if rules.competition else None,
            np.zeros((*steps, rules.stage_count)) if sired else None,
        )

    def during(self, years: slice | np.ndarray) -> "History":
        return History(*(None if values is None else values[years] for values in self))  # type: ignore[arg-type]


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
    # Three sets of numbers and of their totals over the stages, for kernels to use.
    numbers: np.ndarray
    totals: np.ndarray
    rivalry: Rivalry | None

    @classmethod
    def empty(cls, matrix: Matrix, rules: Rules, types: int) -> "Work":
        packs, cells = -(-types // LANES), len(matrix.terms) * types
        kinds = 1 + min(len(matrix.kinds), _MOST_VALUES // cells)
        return cls(
            state=np.zeros(1, _STATE),
            members=np.empty(cells, np.int64),
            values=np.zeros((kinds, cells + LANES)),
            known=np.empty((kinds, len(RATES)), np.int64),
            flows=np.zeros(LANES * len(matrix.uses)),
            numbers=np.empty((3, packs, matrix.rates.stage_count, LANES)),
            totals=np.empty((3, packs * LANES)),
            rivalry=Rivalry.empty(rules, types),
        )


class Expectation:
    """A life cycle's expected matrix in one environment, for kernels to project types by."""

    def __init__(self, rules: Rules, environment: AnyEnvironment) -> None:
        self.rules, self.matrix = rules, Matrix.of(rules, environment)
        packs = max(1, _NUMBERS_IN_CACHE // (LANES * len(self.matrix.uses)))
        self._usual_types = min(LANES * packs, _MOST_TYPES_AT_ONCE)
        self._frame, self._threads = Frame(self.matrix), threading.local()

    def bound(self, kernel: Kernel, types_at_once: int, *arguments: Any) -> Callable[[], Any]:
        """A call of `kernel(matrix, work, *arguments, faults)`, which returns any fault."""
        own = vars(self._threads)
        if not own:
            own["work"] = Frame(Work.empty(self.matrix, self.rules, self._usual_types))
            own["faults"] = Frame(np.zeros(1, FAULT))
        work, found = own["work"], own["faults"].value["found"]
        if types_at_once > self._usual_types:
            work = Frame(Work.empty(self.matrix, self.rules, types_at_once))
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
    enlist(matrix, work, len(structure))
    arrange(structure, numbers)


@inlined
def enlist(matrix: Matrix, work: Work, count: int) -> None:
    """Make the members of so many types, none of whose rates are known yet."""
    work.state[0].types = count
    for term in range(len(matrix.terms)):
        for k in range(count):
            work.members[term * count + k] = matrix.terms[term] + k
    clear(work.known)


@inlined
def arrange(structure: np.ndarray, numbers: np.ndarray) -> None:
    """Put a `structure`, by type and stage, into packs of `numbers`."""
    clear(numbers[: (len(structure) + LANES - 1) // LANES])
    for k in range(len(structure)):
        for stage in range(structure.shape[1]):
            numbers[k >> 2, stage, k & 3] = structure[k, stage]


@inlined
def read_season(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    numbers: np.ndarray,
    sizes: np.ndarray,
    table: np.ndarray,
    history: History,
    t: int,
    season: int,
    fault: Any,
) -> None:
    """Work out the types' rates in year `t` of the `table`, at the census that `history` holds.

    Those that have `sizes` are residents, and put their crowding there: each has its `numbers`
    times its size. If none has, the types feel the crowding that is there already.
    """
    year = Conditions(table[t:], history.census[t, season], season, history.crowding[t][season:])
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
        if rate == FECUNDITY:
            for part in range(matrix.rates.sums if len(sizes) else 0):
                year.crowding[0, part] = _crowding(matrix, values, count, numbers, sizes, part)
            year = _competing(
                work.rivalry, history.rivals, matrix, work, traits, numbers, sizes, year, t, fault
            )
        first = matrix.first_yearly[rate] if known[rate] else matrix.first_term[rate]
        start, end = first * count, matrix.first_term[rate + 1] * count
        if start == end or (rate == WEIGHT and len(sizes) == 0):
            continue
        new = values[start:end]
        possible = evaluate(matrix.rates, rate, traits, work.members[start:end], year, new)
        if not possible or (rate == TRANSITION and matrix.splits) or rate == DORMANT_TRANSITION:
            possible &= _check(matrix, work, rate, numbers, new, fault)
        known[rate] = possible and keeps
        state.faultless &= possible


@inlined
def _competing(
    rivalry: Any,
    rivals: Any,
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    numbers: np.ndarray,
    sizes: np.ndarray,
    year: Conditions,
    t: int,
    fault: Any,
) -> Conditions:
    """The year with the crowding that each type feels.

    Mutants are taken in pairs with the residents, so that their growth is as smooth as the kernel.
    """
    if rivalry is None:
        return year
    state: Any = work.state[0]
    rates, count, residents, totals = matrix.rates, state.types, len(sizes), year.crowding[0]
    values, uses = work.values[state.kind], matrix.uses[matrix.first_use[WEIGHT] :]
    points, others = rivalry.points, rivals[t, year.season]
    competition.place(rates, rivalry, traits, work.members[:count], year)
    for k in range(residents):
        clear(points[k][AXES:])
        for index in range(rates.stage_count * rates.sums):
            use: Any = uses[index]
            part, weight = index % rates.sums, values[use.term * count + k]
            active = sizes[k] * numbers[k >> 2, use.stage, k & 3] * values[use.before * count + k]
            points[k, AXES + part] += competition.share_of(rates, active, weight, totals[part])
    if residents:
        copy(points[: min(residents, len(others))], others)
        competition.among_themselves(rates, rivalry, residents, year, fault)
        others = points[:residents]
    mutants, means = points[residents:count], rivalry.means[residents:]
    competition.in_pairs(rates, rivalry, mutants, others, year, means, fault)
    competition.feel(rates, rivalry, work.members[:count], totals, LEAST_CROWDING)
    return feeling(year, rivalry.felt)


@jitable
def _check(matrix: Matrix, work: Work, rate: int, numbers: Any, new: Any, fault: Any) -> bool:
    """Whether each stage's rate is possible. A fault is noted, and `new` values are made safe."""
    state: Any = work.state[0]
    values, count, possible = work.values[state.kind], state.types, True
    least, greatest = matrix.rates.least[rate], matrix.rates.greatest[rate]
    adds_up, end = rate in (DORMANT_TRANSITION, TRANSITION), matrix.first_use[rate + 1]
    for k in range(count):
        total, last_stage = 0.0, -1
        for index in range(matrix.first_use[rate], end):
            use: Any = matrix.uses[index]
            value = use.total * values[use.term * count + k]
            total = value + total if use.stage == last_stage and adds_up else value
            last_stage, alone = use.stage, not least <= value <= greatest
            complete = index + 1 == end or matrix.uses[index + 1].stage != use.stage
            short = rate == DORMANT_TRANSITION and complete and total < LEAST_DORMANT_TOTAL
            if alone or short or total > greatest:
                possible = False
                if (
                    _applies(matrix, values[k:], count, rate, use)
                    and numbers[k >> 2, use.stage, k & 3]
                ):
                    note_fault(fault, rate, value if alone else total, k + (use.stage << STAGE))
                    values[use.term * count + k] = 0.0 if alone else values[use.term * count + k]
    for i in range(len(new)):
        new[i] = new[i] if least <= new[i] <= LARGEST_RATE else 0.0
    return possible


@inlined
def _applies(matrix: Matrix, values: np.ndarray, count: int, rate: int, use: Any) -> bool:
    """Whether any in a stage come to this use of a rate."""
    if rate != DORMANT_TRANSITION:
        return rate < WEIGHT or values[use.before * count] != 0.0
    survival: Any = matrix.uses[use.before]
    return values[survival.before * count] != 1.0 and values[survival.term * count] != 0.0


@inlined
def activity_of(matrix: Matrix, work: Work, k: int, stage: int) -> float:
    state: Any = work.state[0]
    return work.values[state.kind, matrix.uses[stage].term * state.types + k]


@inlined
def _crowding(
    matrix: Matrix, values: np.ndarray, count: int, numbers: Any, sizes: np.ndarray, part: int
) -> float:
    uses = matrix.uses[matrix.first_use[WEIGHT] + part :]
    # With log weights, `total` is in units of exp(`unit`).
    total, unit = 0.0, -math.inf
    for k in range(len(sizes)):
        for stage in range(matrix.rates.stage_count):
            use: Any = uses[stage * matrix.rates.sums]
            active = sizes[k] * numbers[k >> 2, stage, k & 3] * values[use.before * count + k]
            weight = values[use.term * count + k]
            if not matrix.rates.log_weights:
                total += active * weight
            elif active and weight > unit:
                total, unit = total * math.exp(unit - weight) + active if total else active, weight
            elif active and weight > -math.inf:
                total += active * math.exp(weight - unit)
    if matrix.rates.log_weights:
        return unit + math.log(total) if total else math.log(LEAST_CROWDING)
    return total if total > LEAST_CROWDING else LEAST_CROWDING


@inlined
def fill_flows(matrix: Matrix, work: Work, pack: int, numbers: np.ndarray) -> None:
    state: Any = work.state[0]
    values, count, own = work.values[state.kind][pack * LANES :], state.types, numbers[pack].flat
    first = matrix.first_use
    for index in range(first[DORMANT_SURVIVAL], first[DORMANT_SURVIVAL + 1]):
        use: Any = matrix.uses[index]
        dormant = lanes(own, LANES * use.stage) * (1.0 - lanes(values, use.before * count))
        put_lanes(work.flows, LANES * index, dormant * lanes(values, use.term * count))
    for index in range(first[DORMANT_TRANSITION], first[DORMANT_TRANSITION + 1]):
        use = matrix.uses[index]
        lasting = lanes(work.flows, LANES * use.before)
        put_lanes(work.flows, LANES * index, lasting * lanes(values, use.term * count))
    for index in range(first[FECUNDITY], first[TRANSITION + 1]):
        use = matrix.uses[index]
        active = lanes(own, LANES * use.stage) * lanes(values, use.before * count)
        put_lanes(work.flows, LANES * index, active * lanes(values, use.term * count))


@inlined
def project(
    matrix: Matrix, work: Work, part: int, numbers: np.ndarray, after: np.ndarray, totals: Any
) -> None:
    """Put in `after` what `numbers` leave by one `part` of the matrix, and each type's `totals`."""
    for pack in range((work.state[0].types + LANES - 1) >> 2):
        fill_flows(matrix, work, pack, numbers)
        put_lanes(totals, LANES * pack, gather(matrix, work, part, 1.0, after[pack].flat))


@inlined
def gather(matrix: Matrix, work: Work, part: int, kept: float, after: np.ndarray) -> Any:
    """Put in `after` the share `kept` of one pack's flows into each stage. Returns their totals."""
    flows, cells, first_cell = work.flows, matrix.cells, matrix.first_cell[part]
    total, cell = in_each_lane(0.0), first_cell[0]
    for to in range(matrix.rates.stage_count):
        arriving, end = in_each_lane(0.0), first_cell[to + 1]
        # Four cells at a time, so that each addition need not wait for the last.
        while cell + 4 <= end:
            first = _share(flows, cells[cell]) + _share(flows, cells[cell + 1])
            arriving += first + (_share(flows, cells[cell + 2]) + _share(flows, cells[cell + 3]))
            cell += 4
        while cell < end:
            arriving, cell = arriving + _share(flows, cells[cell]), cell + 1
        put_lanes(after, LANES * to, flushed(kept * arriving))
        total += arriving
    return total


@inlined
def _share(flows: np.ndarray, cell: Any) -> Any:
    return lanes(flows, cell.flow) * cell.multiple


@jitable
def carry_over(work: Work, after: np.ndarray, totals: np.ndarray, fault: Any) -> None:
    """Keep a season's outcome in the third set of numbers, from which the next begins."""
    for k in range(work.state[0].types):
        # Each season's rates are finite, but their product need not be.
        if not totals[k] < _GREATEST_TOTAL:
            note_fault(fault, FECUNDITY, totals[k], k)
            totals[k] = 0.0
            for stage in range(after.shape[1]):
                after[k >> 2, stage, k & 3] = 0.0
    copy(after[: (work.state[0].types + LANES - 1) >> 2], work.numbers[2])
    copy(totals, work.totals[2])


@inlined
def project_year(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    numbers: np.ndarray,
    table: np.ndarray,
    history: History,
    t: int,
    unchanged: bool,
    after: np.ndarray,
    totals: np.ndarray,
    fault: Any,
) -> None:
    """Take rare types through all the seasons of a year, whose rates may be `unchanged`."""
    seasonal = matrix.rates.seasons > 1
    for season in range(matrix.rates.seasons):
        if seasonal or not unchanged:
            read_season(matrix, work, traits, numbers, totals[:0], table, history, t, season, fault)
        project(matrix, work, BOTH, numbers, after, totals)
        if seasonal:
            carry_over(work, after, totals, fault)
            numbers = work.numbers[2]


@jitable
def young_and_survivors(
    matrix: Matrix,
    work: Work,
    traits: np.ndarray,
    structure: np.ndarray,
    sizes: np.ndarray,
    table: np.ndarray,
    history: History,
    t: int,
    season: int,
    fault: Any,
) -> None:
    """Put a season's young in `work.numbers[BIRTHS]`, and its survivors in `[SURVIVAL]`."""
    numbers = work.numbers[2]
    arrange(structure, numbers)
    read_season(matrix, work, traits, numbers, sizes, table, history, t, season, fault)
    for part in range(BIRTHS, SURVIVAL + 1):
        project(matrix, work, part, numbers, work.numbers[part], work.totals[part])
