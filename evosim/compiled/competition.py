"""The crowding that each individual feels, where a life cycle declares `competition`.

Each competitor is a *point*: its place along the one or two traits that enter, and then its share
of each sum of weights. An individual feels that sum, times the mean of `competition` over the
shares. Few points are taken in pairs. Many are spread onto the nodes of a grid by Lagrange's
weights, the nodes are taken in pairs, and the result is interpolated back, at a cost that is linear
in the points. The grid is made twice as fine until that changes nobody's sum by `TOLERANCE`, and
a few points' sums, taken in pairs, are as near.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import (
    COMPETITION,
    POSITION,
    ROW,
    WEIGHT,
    Conditions,
    Rates,
    evaluate,
    feeling,
)
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.rules import AXES, LARGEST_RATE, Rules

# As a share of an individual's sum, to which this share of the greatest sum is added.
TOLERANCE, _FLOOR = 1e-3, 1e-3
# The nodes through which a polynomial passes, along each axis.
STENCIL = 6
# The most nodes, or points taken in pairs, where one trait enters and where two do.
_MOST_NODES, _MOST_NODES_IN_A_PLANE, _MOST_CELLS = 4096, 16_384, 2**15
# Interpolating a point costs about as much as this many pairs.
_PAIRS_PER_POINT = 16
# The points whose interpolated sums are held to exact ones.
_PROBES = 3
_AXIS = np.dtype([("low", "f8"), ("high", "f8"), ("nodes", "i8"), ("settled", "i8")])


def most_nodes(rules: Rules) -> int:
    return _MOST_NODES_IN_A_PLANE if len(rules.axes) == AXES else _MOST_NODES


class Rivalry(NamedTuple):
    """Room to work out competition."""

    points: np.ndarray
    # By point and sum: the mean of `competition`, and what the last grid made of it.
    means: np.ndarray
    earlier: np.ndarray
    # By row of the traits and sum: the crowding.
    felt: np.ndarray
    members: np.ndarray
    values: np.ndarray
    # The grid, each cell's place among the nodes plus 1, and the nodes that have a point near them.
    axes: np.ndarray
    cells: np.ndarray
    nodes: np.ndarray
    node_means: np.ndarray
    # How many nodes stand for the points, or 0 if those were taken in pairs.
    node_count: np.ndarray
    stencils: np.ndarray
    probes: np.ndarray

    @classmethod
    def empty(cls, rules: Rules, capacity: int) -> "Rivalry | None":
        if not rules.competition:
            return None
        sums, nodes = rules.sum_count, most_nodes(rules)
        batch = max(capacity, nodes)
        return cls(
            points=np.zeros((capacity, AXES + sums)),
            means=np.empty((capacity, sums)),
            earlier=np.empty((capacity, sums)),
            felt=np.zeros((capacity, sums)),
            members=np.empty(batch, np.int64),
            values=np.empty(batch),
            axes=np.zeros(AXES, _AXIS),
            cells=np.empty(_MOST_CELLS, np.int64),
            nodes=np.empty((nodes, AXES + sums)),
            node_means=np.empty((nodes, sums)),
            node_count=np.zeros(1, np.int64),
            stencils=np.empty((AXES, STENCIL)),
            probes=np.empty((_PROBES, AXES + sums)),
        )


@jitable
def place(rates: Rates, rivalry: Any, traits: Any, members: Any, year: Conditions) -> None:
    """Give the first points these members' places."""
    for axis in range(rates.axes):
        evaluate(rates, POSITION + axis, traits, members, year, rivalry.values)
        for i in range(len(members)):
            rivalry.points[i, axis] = rivalry.values[i]


@inlined
def share_of(rates: Rates, number: float, weight: float, total: float) -> float:
    """The share of a `total` that so many individuals of one weight have."""
    if number == 0.0 or not total > rates.least[WEIGHT]:
        return 0.0
    return number * (math.exp(weight - total) if rates.log_weights else weight / total)


@jitable
def feel(rates: Rates, rivalry: Any, members: Any, totals: Any, least: float) -> None:
    """Fill in the members' rows of `felt`, from their `means`.

    No sum is below `least`, unless there is nobody to feel.
    """
    for i in range(len(members)):
        for part in range(rates.sums):
            mean = rivalry.means[i, part]
            felt = mean if rates.log_weights else mean * totals[part]
            felt = felt if felt > least or totals[part] == rates.least[WEIGHT] else least
            rivalry.felt[members[i] & ROW, part] = (
                totals[part] + math.log(felt) if rates.log_weights else felt
            )


@jitable
def in_pairs(
    rates: Rates, rivalry: Any, points: Any, others: Any, year: Conditions, means: Any, fault: Any
) -> None:
    """Put in `means` the mean of competition that each of `points` has from the `others`."""
    count, values = len(points), rivalry.values
    clear(means[:count])
    for j in range(len(others)):
        present = False
        for part in range(rates.sums):
            present |= others[j, AXES + part] != 0.0
        if not present:
            continue
        batch = rivalry.members[:count]
        if not evaluate(rates, COMPETITION, points, batch, feeling(year, others[j:]), values):
            for i in range(count):
                if not 0.0 <= values[i] <= LARGEST_RATE:
                    _note_fault(fault, values[i], points[i], others[j])
                    values[i] = 0.0
        for part in range(rates.sums):
            share = others[j, AXES + part]
            for i in range(count):
                means[i, part] += share * values[i]


@jitable
def _note_fault(fault: Any, value: float, point: Any, other: Any) -> None:
    if not fault.found:
        fault.found, fault.too_sharp, fault.rate, fault.value = True, False, COMPETITION, value
        fault.x, fault.y, fault.other_x, fault.other_y = point[0], point[1], other[0], other[1]


@jitable
def among_themselves(rates: Rates, rivalry: Any, count: int, year: Conditions, fault: Any) -> None:
    """Fill in the `means` that the first `count` points have from one another."""
    points, nodes, axis = rivalry.points[:count], 0, 0
    first: Any = rivalry.axes[0]
    second: Any = rivalry.axes[1]
    few = count <= 2 * _PAIRS_PER_POINT
    if not few:
        _span(points, rivalry.axes)
        nodes = _on_grid(rates, rivalry, points, year, fault)
    while not few and nodes > 0 and not (first.settled and second.settled) and not fault.found:
        axis = axis if not rivalry.axes[axis].settled else 1 - axis
        finer: Any = rivalry.axes[axis]
        finer.nodes = 2 * finer.nodes - 1
        copy(rivalry.means[:count], rivalry.earlier)
        few = count * count <= 4 * nodes * nodes + _PAIRS_PER_POINT * count
        if not few:
            nodes = _on_grid(rates, rivalry, points, year, fault)
            finer.settled = _agree(rivalry.means[:count], rivalry.earlier)
            done = nodes > 0 and first.settled != 0 and second.settled != 0
            if done and not _probes_agree(rates, rivalry, points, year, fault):
                first.settled, second.settled = first.nodes == 1, second.nodes == 1
        axis = 1 - axis
    rivalry.node_count[0] = 0 if few else nodes
    if rivalry.node_count[0] or (fault.found and not few):
        return
    if count <= len(rivalry.nodes):
        in_pairs(rates, rivalry, points, points, year, rivalry.means, fault)
    elif not fault.found:
        fault.found, fault.too_sharp, fault.rate, fault.value = True, True, COMPETITION, count
        fault.x, fault.y, fault.other_x, fault.other_y = (
            first.low,
            second.low,
            first.high,
            second.high,
        )


@inlined
def _probes_agree(rates: Rates, rivalry: Any, points: Any, year: Conditions, fault: Any) -> bool:
    """Whether a few of the points have the right `means`.

    Two grids can agree and both be wrong: if a tight cluster lies by a node of each, or if the
    kernel repeats between their nodes.
    """
    count, stride, exact = len(points), len(points) // _PROBES, rivalry.node_means
    for probe in range(_PROBES):
        copy(points[probe * stride + stride // 2], rivalry.probes[probe])
    in_pairs(rates, rivalry, rivalry.probes, points, year, exact, fault)
    for probe in range(_PROBES):
        copy(exact[probe], rivalry.earlier[probe * stride + stride // 2])
    return _agree(rivalry.means[:count], rivalry.earlier)


@inlined
def stand_ins(rivalry: Any, count: int) -> Any:
    """At most `most_nodes` points that compete as the first `count` did among themselves."""
    nodes = rivalry.node_count[0]
    return rivalry.nodes[:nodes] if nodes else rivalry.points[:count]


@jitable
def _span(points: Any, axes: Any) -> None:
    """Lay the coarsest grid over the points. It stays among them, and so within any bounds."""
    for axis in range(AXES):
        own: Any = axes[axis]
        low, high = math.inf, -math.inf
        for i in range(len(points)):
            x = points[i, axis]
            low, high = x if x < low else low, x if x > high else high
        own.low, own.high, own.settled = low, high, low == high
        own.nodes = 1 if low == high else STENCIL


@jitable
def _on_grid(rates: Rates, rivalry: Any, points: Any, year: Conditions, fault: Any) -> int:
    """Fill in `means` by the present grid, and return how many nodes it took: 0 if too many."""
    first: Any = rivalry.axes[0]
    second: Any = rivalry.axes[1]
    cells, nodes, stencils, count = rivalry.cells, rivalry.nodes, rivalry.stencils, 0
    if first.nodes * second.nodes > len(cells):
        return 0
    clear(cells[: first.nodes * second.nodes])
    across, along = min(first.nodes, STENCIL), min(second.nodes, STENCIL)
    for i in range(len(points)):
        x, y = (
            _lagrange(first, points[i, 0], stencils[0]),
            _lagrange(second, points[i, 1], stencils[1]),
        )
        for b in range(along):
            for a in range(across):
                cell = (y + b) * first.nodes + x + a
                if cells[cell] == 0:
                    if count == len(nodes):
                        return 0
                    clear(nodes[count])
                    nodes[count, 0], nodes[count, 1] = _node(first, x + a), _node(second, y + b)
                    cells[cell] = count = count + 1
                node, weight = nodes[cells[cell] - 1], stencils[0, a] * stencils[1, b]
                for part in range(AXES, AXES + rates.sums):
                    node[part] += weight * points[i, part]
    in_pairs(rates, rivalry, nodes[:count], nodes[:count], year, rivalry.node_means, fault)
    for i in range(len(points)):
        x, y = (
            _lagrange(first, points[i, 0], stencils[0]),
            _lagrange(second, points[i, 1], stencils[1]),
        )
        for part in range(rates.sums):
            mean = 0.0
            for b in range(along):
                for a in range(across):
                    near = cells[(y + b) * first.nodes + x + a] - 1
                    mean += stencils[0, a] * stencils[1, b] * rivalry.node_means[near, part]
            rivalry.means[i, part] = mean
    return count


@inlined
def _node(axis: Any, number: int) -> float:
    if number == axis.nodes - 1:
        return axis.high
    return axis.low + (axis.high - axis.low) * (number / (axis.nodes - 1))


@inlined
def _lagrange(axis: Any, x: float, weights: Any) -> int:
    """Fill in the `weights` of the six nodes around `x`, and return the number of the first."""
    if axis.nodes == 1:
        weights[0] = 1.0
        return 0
    at = (x - axis.low) / (axis.high - axis.low) * (axis.nodes - 1)
    start = min(max(math.floor(at) - 2, 0), axis.nodes - STENCIL)
    t = at - start
    first, middle, last = t * (t - 1.0), (t - 2.0) * (t - 3.0), (t - 4.0) * (t - 5.0)
    weights[0], weights[1] = (1.0 - t) * middle * last * (1 / 120), t * middle * last * (1 / 24)
    weights[2], weights[3] = (
        (3.0 - t) * first * last * (1 / 12),
        (t - 2.0) * first * last * (1 / 12),
    )
    weights[4] = (5.0 - t) * first * middle * (1 / 24)
    weights[5] = (t - 4.0) * first * middle * (1 / 120)
    return start


@jitable
def _agree(means: Any, earlier: Any) -> bool:
    for part in range(means.shape[1]):
        greatest = 0.0
        for i in range(len(means)):
            greatest = means[i, part] if means[i, part] > greatest else greatest
        for i in range(len(means)):
            allowed = TOLERANCE * (means[i, part] + _FLOOR * greatest)
            if not math.fabs(means[i, part] - earlier[i, part]) <= allowed:
                return False
    return True
