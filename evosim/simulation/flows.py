"""What flows along the routes, be it young or pollen: how much arrives, and where it is from.

An island receives from all the others. That is the sum of those before it and those after it, and
not the total less its own, in which a large island's rounding would swamp the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import index_and_uniform, uniform, word
from evosim.compiled.samplers import last_at_most
from evosim.environment.routes import Routes
from evosim.scenario.groups import Groups

_TRIALS_PER_SEARCH = 10


class Flow(NamedTuple):
    """Each is indexed by species first."""

    # By patch.
    sent: np.ndarray
    arriving: np.ndarray
    # By route: what it carries, and what those before it carry to the same patch.
    carried: np.ndarray
    before: np.ndarray
    # For islands: what the first so many send, and the last so many.
    from_first: np.ndarray
    from_last: np.ndarray
    # And the most that any one sends.
    greatest: np.ndarray

    @classmethod
    def empty(cls, groups: Groups) -> "Flow":
        lengths = np.repeat([groups.patch_count, len(groups.routes.source), groups.patch_count], 2)
        tables = (np.zeros((groups.species_count, length)) for length in lengths)
        return cls._make([*tables, np.zeros(groups.species_count)])


@jitable
def spread(routes: Routes, flow: Flow) -> None:
    """Work out what is `arriving` from what is `sent`."""
    patches = flow.sent.shape[1]
    for species in range(len(flow.sent)):
        sent, arriving = flow.sent[species], flow.arriving[species]
        if routes.islands:
            from_first, from_last = flow.from_first[species], flow.from_last[species]
            for count in range(1, patches):
                from_first[count] = from_first[count - 1] + sent[count - 1]
                from_last[count] = from_last[count - 1] + sent[patches - count]
            flow.greatest[species] = 0.0
            for patch in range(patches):
                flow.greatest[species] = max(flow.greatest[species], sent[patch])
                others = from_first[patch] + from_last[patches - 1 - patch]
                arriving[patch] = others / (patches - 1)
            continue
        for patch in range(patches):
            total = 0.0
            for route in range(routes.first[patch], routes.first[patch + 1]):
                carried = routes.share[route] * sent[routes.source[route]]
                flow.carried[species, route], flow.before[species, route] = carried, total
                total += carried
            arriving[patch] = total


@jitable
def draw_origins(
    routes: Routes, flow: Flow, species: int, patch: int, origins: np.ndarray, key: Any
) -> None:
    """Fill `origins` with the patches that so many arrivals are from. Some must be arriving."""
    sent, greatest, filled, trial = flow.sent[species], flow.greatest[species], 0, 0
    if not routes.islands or greatest > _TRIALS_PER_SEARCH * flow.arriving[species, patch]:
        for i in range(len(origins)):
            origins[i] = _origin(routes, flow, species, patch, word(key, i))
        return
    # Islands that send much the same are quicker to draw by rejection.
    while filled < len(origins):
        other, draw = index_and_uniform(key, trial, len(sent) - 1)
        origins[filled] = other = other + (other >= patch)
        filled, trial = filled + (draw * greatest < sent[other]), trial + 1


@inlined
def _origin(routes: Routes, flow: Flow, species: int, patch: int, key: Any) -> int:
    if not routes.islands:
        first, end = routes.first[patch], routes.first[patch + 1]
        route = drawn(
            flow.before[species][first:end], flow.arriving[species, patch], uniform(key, 0)
        )
        return routes.source[first + route]
    last = flow.sent.shape[1] - 1
    lower, upper = flow.from_first[species, patch], flow.from_last[species, last - patch]
    if upper == 0.0 or uniform(key, 1) * (lower + upper) < lower:
        return drawn(flow.from_first[species][:patch], lower, uniform(key, 0))
    return last - drawn(flow.from_last[species][: last - patch], upper, uniform(key, 0))


@inlined
def drawn(before: np.ndarray, total: float, draw: float) -> int:
    """A place in proportion to its weight, from the sums of the weights `before` each."""
    point = draw * total
    # Only the tiniest totals round up, which could choose a place that has no weight.
    return last_at_most(before, point if point < total else 0.0)
