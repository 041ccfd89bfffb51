"""The short search: follow known types to where selection stops them under other parameters."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from evosim.scenario.scenario import Scenario
from evosim.theory.ecology import Ecology
from evosim.theory.invaders import tested
from evosim.theory.precision import Precision
from evosim.theory.prediction import Outcome, PredictedType, Prediction, trait_rows
from evosim.theory.residents import Start
from evosim.theory.selection import Selection
from evosim.theory.series import ROUGH
from evosim.theory.singular import Singularity, coevolve, on_any_bound_within_error
from evosim.theory.space import Space

# The positions of a gene pool's species and patches. Without a landscape there is the one patch 0.
PoolKey: TypeAlias = tuple[int, tuple[int, ...]]
# The rows of traits of each gene pool's types.
KnownTypes: TypeAlias = Mapping[PoolKey, np.ndarray]

_REACH = 0.15


def known_types(scenario: Scenario, prediction: Prediction) -> dict[PoolKey, np.ndarray]:
    """The predicted types that the founders reach, of each gene pool that has any."""
    groups = scenario.parts.groups
    species = list(groups.species) if groups else []
    patches = list(map(str, groups.patches)) if groups else []
    pools = [(pool.species, pool.patches, pool.prediction) for pool in prediction.gene_pools]
    known = {}
    for name, places, own in pools or [(None, patches, prediction)]:
        if own.types:
            key = species.index(name) if name else 0, tuple(map(patches.index, places)) or (0,)
            known[key] = trait_rows(own.alternatives[own.founders_reach or 0])
    return known


def residents_at(
    ecology: Ecology, rows: np.ndarray, level: int, start: Start | None = None
) -> Selection:
    """Selection on types with these rows of traits, in the coordinates of the search."""
    space = Space(ecology := ecology.for_search())
    return Selection(space, space.inside(ecology.axes.searched(rows)[:, space.free]), level, start)


def follow(selection: Selection) -> Singularity | None:
    """Where selection takes these residents, unless they die out or a trait is neutral there."""
    singular = coevolve(selection, reach=_REACH)
    lost = not singular or singular.unselected.any() or singular.selection.residents.dwindled
    return None if lost else singular


def predict_nearby(
    ecology: Ecology, precision: Precision, known: KnownTypes, *, trusted: bool
) -> Prediction | None:
    """The ESS or coalition that selection leads the `known` types to, if no mutant invades it.

    It has only the types. Other end points are not looked for, nor are invaders if `trusted`.
    """
    rows = known.get((ecology.species, ecology.focus.patches if ecology.focus else (0,)))
    if rows is None or not ecology.free:
        return None
    # No answer rests on a sketch, and from so near one saves too few steps to pay.
    singular = follow(residents_at(ecology, rows, ROUGH))
    if not (singular := singular and precision.refine(singular)):
        return None
    singular = on_any_bound_within_error(singular)
    selection, space = singular.selection, singular.selection.space
    if len(singular.points) == 1 and not singular.attracts:
        return None
    if selection.residents.fate() != "persists":
        return None
    if not trusted and not tested(singular, singular.points[:0]).uninvadable:
        return None
    shares = selection.residents.shares if len(singular.points) > 1 else [1.0]
    points = selection.reported + singular.last_steps.mean(axis=-1)
    types = [
        PredictedType(space.named(point), space.named_errors(errors), float(share))
        for point, errors, share in zip(points, singular.reported_errors, shares, strict=True)
    ]
    scales = space.named_scales(selection.scale.min(axis=0))
    outcome: Outcome = "coalition" if types[1:] else "ess"
    return Prediction(
        outcome, ecology.free, types, year=ecology.year, scales=scales, founders_reach=0
    )
