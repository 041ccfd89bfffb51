"""How fast the predicted traits change with each number of the scenario.

Each gene pool is solved again with a number a little changed, in the same years, so that most of
the noise cancels. Among species this gives each one's answer to the others as they are. Their
answers to one another are measured in the same way, and then added up.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from evosim.common.errors import InputError
from evosim.scenario.number_ranges import fault_with
from evosim.scenario.numbers import is_count, is_mirrored
from evosim.scenario.scenario import Scenario
from evosim.theory.attractors import lasting_residents
from evosim.theory.ecology import Ecology
from evosim.theory.focus import Focus
from evosim.theory.group_ecology import ecology_for
from evosim.theory.inference import MapTasks
from evosim.theory.inference.labels import label
from evosim.theory.inference.slopes import Measured, slope
from evosim.theory.nearby import KnownTypes, PoolKey, follow, known_types, residents_at
from evosim.theory.prediction import Prediction, Slope
from evosim.theory.questions import Question
from evosim.theory.residents import Start
from evosim.theory.series import SKETCH, USUAL
from evosim.theory.singular import Singularity

_OF_A_PATCH = re.compile(r"landscape\.patches\.(\d+)\..*")
_BOUND = re.compile(r"traits\.(\w+)\.bounds\.\d")
_QUARTERINGS = 8


class _Pool(NamedTuple):
    """A gene pool at the scenario's own numbers. Its free traits are flattened, type by type."""

    rows: np.ndarray
    columns: list[int]
    level: int
    start: Start
    traits: Measured
    scales: np.ndarray
    # How far each trait can go before it meets a bound, downwards and upwards.
    to_bounds: np.ndarray


_Pools = Mapping[PoolKey, _Pool]


def with_sensitivity(question: Question, prediction: Prediction, map_tasks: MapTasks) -> Prediction:
    """The prediction with the slope of each free trait in each number, or a note on why not."""
    scenario = question.scenario.with_numbers({})
    question, known = question._replace(scenario=scenario), known_types(scenario, prediction)
    centres = map_tasks(partial(_centre, question, known), list(known)) if known else []
    if not prediction.types or not prediction.free_traits or None in centres:
        note = "There are no sensitivities, as no free trait has a predicted value to follow."
        return replace(prediction, sensitivity={}, notes=[*prediction.notes, note])
    pools, keys = dict(zip(known, centres, strict=True)), _keys(question, prediction)
    pools = dict(zip(known, map_tasks(partial(_recentred, question, pools), [*known]), strict=True))
    slopes = map_tasks(partial(_to_number, question, pools), keys, unit="numbers")
    if len({patches for _, patches in pools}) < len(pools):
        traits = [(key, n) for key, pool in pools.items() for n in range(len(pool.scales))]
        answers = map_tasks(partial(_to_trait, question, pools), traits, unit="traits")
        slopes = [one and _with_answers(one, answers) for one in slopes]
    names, values = _labels(scenario, pools), _joined([p.traits for p in pools.values()]).mean
    numbers = {key: scenario.numbers[key] for key in keys}
    table = {
        key: dict(zip(names, _as_slopes(own, numbers[key], values), strict=True))
        for key, own in zip(keys, slopes, strict=True)
    }
    notes = list(prediction.notes)
    if prediction.outcome == "alternatives":
        notes.append(f"The sensitivities are of alternative {prediction.founders_reach or 0}.")
    if unknown := [key for key, own in zip(keys, slopes, strict=True) if not own]:
        notes.append(
            f"There is no slope for {', '.join(unknown)}: such a number cannot change alone, or "
            "the end of evolution does not change smoothly with it."
        )
    return replace(prediction, sensitivity=table, numbers=numbers, notes=notes)


def _keys(question: Question, prediction: Prediction) -> list[str]:
    """The numbers that can move an end of evolution, and can change by a little."""
    scenario = question.scenario
    return [
        key
        for key in scenario.numbers
        if question.depends_on(key)
        and not (is_count(key) or is_mirrored(key))
        and not _is_idle_bound(question, prediction, key)
    ]


def _is_idle_bound(question: Question, prediction: Prediction, key: str) -> bool:
    """Whether it bounds a trait that lies elsewhere, and that no cue or noise takes there."""
    if not (bound := _BOUND.fullmatch(key)):
        return False
    scenario, name = question.scenario, bound[1]
    responds = any(name == trait for trait, *_ in scenario.parts.rules.responses)
    noisy = question.alleles and scenario.settings.traits[name].environmental_sd
    meets = any(one.traits[name] == scenario.numbers[key] for one in prediction.types)
    return not (responds or noisy or meets)


def _ecology(question: Question, scenario: Scenario, pool: PoolKey, types: KnownTypes) -> Ecology:
    """A gene pool among the other species, with their free traits from `types`."""
    if not scenario.has_groups:
        return Ecology(scenario, **question.options)
    others = {}
    for (species, patches), rows in types.items():
        if patches == pool[1] and species != pool[0]:
            view = Focus(species, patches).view(scenario)
            free = np.isin(list(view.settings.traits), view.free_traits)
            others[species] = np.where(free, rows, view.parts.architecture.initial)
    return ecology_for(scenario, Focus(*pool, others), **question.options)


def _centre(question: Question, known: KnownTypes, key: PoolKey) -> _Pool | None:
    ecology, rows = _ecology(question, question.scenario, key, known), known[key]
    start = lasting_residents(ecology, rows, SKETCH).legacy
    if not ecology.free:
        nothing = np.empty(0)
        return _Pool(rows, [], USUAL, start, Measured(nothing[:, None], nothing), nothing, nothing)
    singular = follow(residents_at(ecology, rows, USUAL, start))
    # The years' noise cancels from a slope, which so needs fewer of them than the ESS did.
    if singular and (question.precision.standard_error or singular.selection.series.rare):
        singular = question.precision.refine(singular)
    if not singular:
        return None
    selection, space, genes = singular.selection, singular.selection.space, ecology.genes
    rows = space.ecology.axes.inherited(space.traits(selection.reported))
    scales = [[*space.named_scales(one).values()] for one in selection.scale]
    to_bounds = np.array([rows - genes.low, genes.high - rows])[..., space.free].reshape(2, -1)
    return _Pool(
        rows, space.free, selection.level, start, _measured(singular), np.ravel(scales), to_bounds
    )


def _measured(singular: Singularity) -> Measured:
    """Where each batch of years puts the free traits, as they are inherited."""
    selection, space = singular.selection, singular.selection.space
    points = selection.reported + np.moveaxis(singular.last_steps, -1, 0)
    rows = np.zeros((*points.shape[:-1], len(space.ecology.held)))
    rows[..., space.free] = points
    by_batch = space.ecology.axes.inherited(rows)[..., space.free].reshape(len(rows), -1).T
    grain = [[*space.named_errors(one).values()] for one in singular.grain]
    return Measured(by_batch, np.array(grain)[:, space.free].ravel())


def _solved(
    question: Question, scenario: Scenario, pools: _Pools, key: PoolKey, moved: KnownTypes
) -> Measured | None:
    """A gene pool's traits in a changed scenario, or among other species that have `moved`."""
    pool = pools[key]
    ecology = _ecology(question, scenario, key, {**{k: p.rows for k, p in pools.items()}, **moved})
    if len(ecology.free) != len(pool.columns):
        return None
    singular = follow(residents_at(ecology, pool.rows, pool.level, pool.start))
    return _measured(singular) if singular and len(singular.points) == len(pool.rows) else None


def _recentred(question: Question, pools: _Pools, key: PoolKey) -> _Pool:
    """A pool solved just as it will be after a change. Any other way would look like a jump."""
    pool = pools[key]
    again = _solved(question, question.scenario, pools, key, {}) if pool.columns else None
    return pool._replace(traits=again or pool.traits)


def _to_number(question: Question, pools: _Pools, key: str) -> Measured | None:
    """The slopes of all the gene pools' traits in one number, each among the others as they are."""
    scenario, value = question.scenario, question.scenario.numbers[key]
    if not (room := _room(scenario, key)):
        return None

    def at(pool: PoolKey, change: float) -> Measured | None:
        try:
            changed = scenario.with_numbers({key: value + change})
            same = _regions(changed) == _regions(scenario)
            return _solved(question, changed, pools, pool, {}) if same else None
        except InputError:
            return None

    patch, found = _OF_A_PATCH.fullmatch(key), []
    for pool, own in pools.items():
        if not own.columns or (patch and int(patch[1]) not in pool[1]):
            found.append(_unmoved(own))
            continue
        how = {"room": room[0], "one_sided": room[1], "may_grow": not value}
        if not (one := slope(partial(at, pool), own.traits, own.scales, **how)):  # type: ignore[arg-type]
            return None
        found.append(one)
    return _joined(found)


def _regions(scenario: Scenario) -> list[int]:
    return groups.regions.tolist() if (groups := scenario.parts.groups) else []


def _room(scenario: Scenario, key: str) -> tuple[float, bool] | None:
    """How far a number can go, up to half its size, and whether that is on only one side."""
    value = scenario.numbers[key]
    sizes = (abs(value) or 1) / 2 / 4.0 ** np.arange(_QUARTERINGS)
    down, up = (
        next((size for size in sizes if not fault_with(scenario, {key: value + sign * size})), 0)
        for sign in (-1, 1)
    )
    return (min(down, up) or up or -down, not (down and up)) if down or up else None


def _to_trait(question: Question, pools: _Pools, trait: tuple[PoolKey, int]) -> Measured | None:
    """The slopes of all the gene pools' traits in one trait of another species."""
    mover, place = pools[trait[0]], trait[1]
    row, column = divmod(place, len(mover.columns))
    down, up = np.minimum(mover.to_bounds[:, place], mover.scales[place])

    def at(pool: PoolKey, change: float) -> Measured | None:
        rows = mover.rows.copy()
        rows[row, mover.columns[column]] += change
        return _solved(question, question.scenario, pools, pool, {trait[0]: rows})

    found = [
        slope(
            partial(at, key),
            own.traits,
            own.scales,
            room=min(down, up) or up or -down,
            one_sided=not (down and up),
        )
        if own.columns and key != trait[0] and key[1] == trait[0][1]
        else _unmoved(own)
        for key, own in pools.items()
    ]
    return None if None in found else _joined(found)  # type: ignore[arg-type]


def _with_answers(direct: Measured, answers: list[Measured | None]) -> Measured | None:
    """The slopes once the species have answered one another: x = direct + answers x."""
    columns = [one for one in answers if one]
    if len(columns) < len(answers):
        return None
    feedback = np.linalg.inv(np.eye(len(columns)) - np.transpose([one.mean for one in columns]))
    moves = list(zip(feedback @ direct.mean, columns, strict=True))
    noise = sum(x * (one.by_batch - one.mean[:, None]) for x, one in moves)
    grain = direct.grain + sum(abs(x) * one.grain for x, one in moves)
    return Measured(feedback @ (direct.by_batch + noise), np.abs(feedback) @ grain)


def _unmoved(pool: _Pool) -> Measured:
    return Measured(np.zeros((len(pool.scales), 1)), np.zeros(len(pool.scales)))


def _joined(parts: list[Measured]) -> Measured:
    batches = max(one.by_batch.shape[1] for one in parts)
    rows = [np.broadcast_to(one.by_batch, (len(one.grain), batches)) for one in parts]
    return Measured(np.vstack(rows), np.concatenate([one.grain for one in parts]))


def _labels(scenario: Scenario, pools: _Pools) -> list[str]:
    """A region goes by its first patch, and a coalition's members by their order."""
    groups, names = scenario.parts.groups, list(scenario.settings.traits)
    apart = len(set(_regions(scenario))) > 1
    return [
        label(
            f"types.{number}." * (len(pool.rows) > 1) + names[column],
            species=groups.species[species] if groups and groups.species[1:] else None,
            patch=groups.patches[patches[0]] if groups and apart else None,
        )
        for (species, patches), pool in pools.items()
        for number in range(len(pool.rows))
        for column in pool.columns
    ]


def _as_slopes(found: Measured | None, number: float, traits: np.ndarray) -> list[Slope]:
    if not found:
        return [Slope(None, None, None)] * len(traits)
    # What is within rounding is 0.
    slopes = np.where(np.abs(found.mean) > 1e-3 * found.error, found.mean, 0)
    return [
        Slope(own, own * number / trait + 0.0 if trait else None, error)
        for own, trait, error in zip(
            slopes.tolist(), traits.tolist(), found.error.tolist(), strict=True
        )
    ]
