"""The expected year among patches and species: shared crowding, the ceiling, and dispersal.

Each group goes through a season by the expected matrix, as a lone population does. This module
joins the groups. A *row* is a type of one species, whose numbers over the patches and stages sum to
1, or with the type's other rows if it has several. Rows lie in packs, as in `expectation`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled import competition
from evosim.compiled.batches import (
    ACTIVITY,
    LEAVING,
    POSITION,
    STAGE,
    TO,
    WEIGHT,
    Conditions,
    Rates,
    evaluate,
    note_fault,
)
from evosim.compiled.expectation import (
    LEAST_CROWDING,
    History,
    Work,
    activity_of,
    enlist,
    fill_flows,
    gather,
    read_season,
)
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.lanes import LANES, in_each_lane, lanes, put_lanes
from evosim.compiled.matrix import BIRTHS, SURVIVAL, Matrix
from evosim.compiled.rules import AXES, Rules
from evosim.environment.routes import Routes

# What a life cycle is shown as the census of an empty patch.
_LEAST_CENSUS = 1e-100


class Places(NamedTuple):
    """How the groups are joined. One species is the *focal* one, in which mutants arise."""

    routes: Routes
    competition: np.ndarray
    ceilings: np.ndarray  # patch, species
    focal: int
    # Whether cues move the chance of leaving, so that it must be read in every patch and year.
    leaving_varies: bool


class GroupHistory(NamedTuple):
    """What the residents are to a rare mutant of the focal species, by year, patch and season."""

    # Of the focal species in all the patches, by year and season.
    census: np.ndarray
    local_census: np.ndarray
    # The share that the ceiling leaves.
    kept: np.ndarray
    crowding: np.ndarray  # and by sum
    rivals: np.ndarray | None
    # For alleles: the residents' young in each stage, and then the sum of their fathers' scores.
    sired: np.ndarray | None

    @classmethod
    def blank(
        cls, rules: Rules, years: int, patches: int, *, rivals: int, sired: bool
    ) -> "GroupHistory":
        steps = years, patches, rules.season_count
        return cls(
            np.ones((years, rules.season_count)),
            np.empty(steps),
            np.empty(steps),
            np.empty((*steps, rules.sum_count)),
            np.zeros((*steps, rivals, AXES + rules.sum_count)) if rules.competition else None,
            np.zeros((*steps, rules.stage_count + 1)) if sired else None,
        )

    def during(self, years: slice | np.ndarray) -> "GroupHistory":
        return GroupHistory(*(None if values is None else values[years] for values in self))  # type: ignore[arg-type]


class Room(NamedTuple):
    """Every species' rows as they go through a season. Arrays begin with the species."""

    # How many rows each has, and how many of those are residents. The rest are rare.
    rows: np.ndarray
    residents: np.ndarray
    traits: np.ndarray  # and by row, trait
    # The residents' numbers in all the patches.
    sizes: np.ndarray
    # By patch, pack, stage and lane: the census, the young, and the survivors. Settlers join those.
    numbers: np.ndarray
    young: np.ndarray
    after: np.ndarray
    # By patch and row: the census in all stages, and the chance of leaving.
    present: np.ndarray
    leaving: np.ndarray
    # By patch: the share that the ceiling leaves, and the census then.
    kept: np.ndarray
    census: np.ndarray
    # The focal species' active, by patch and row, where fathers are drawn evenly among those.
    active: np.ndarray
    # What the species feel in the present patch. Each takes the place of a year.
    local: History
    # By row: its place along the axes of competition, and then its part of each sum of weights.
    points: np.ndarray
    # The patch and species of the first fault.
    where: np.ndarray
    members: np.ndarray
    values: np.ndarray

    @classmethod
    def empty(cls, rules: Rules, patches: int, species: int, rows: int, rivals: int) -> "Room":
        packs = -(-rows // LANES)
        rows, cells = LANES * packs, (species, patches, packs, rules.stage_count, LANES)
        return cls(
            rows=np.zeros(species, np.int64),
            residents=np.zeros(species, np.int64),
            traits=np.zeros((species, rows, rules.trait_count)),
            sizes=np.zeros((species, rows)),
            numbers=np.zeros(cells),
            young=np.zeros(cells),
            after=np.zeros(cells),
            present=np.zeros((species, patches, rows)),
            leaving=np.zeros((species, patches, rows)),
            kept=np.ones((species, patches)),
            census=np.ones((species, patches)),
            active=np.zeros((patches, rows)),
            local=History.blank(rules, species, rivals=rivals),
            points=np.zeros((species, rows, AXES + rules.sum_count)),
            where=np.zeros(2, np.int64),
            members=np.zeros(rows * rules.stage_count, np.int64),
            values=np.zeros((2, rows * rules.stage_count)),
        )


@jitable
def load_rows(room: Room, species: int, traits: np.ndarray, structure: np.ndarray) -> None:
    """Give a species its rows. Each row of `structure` runs over the stages of each patch."""
    room.rows[species], stages = len(traits), room.numbers.shape[3]
    copy(traits, room.traits[species])
    clear(room.numbers[species])
    clear(room.present[species])
    for k in range(len(traits)):
        for cell in range(structure.shape[1]):
            patch, stage = divmod(cell, stages)
            room.numbers[species, patch, k >> 2, stage, k & 3] = structure[k, cell]
            room.present[species, patch, k] += structure[k, cell]


@jitable
def store_rows(room: Room, species: int, structure: np.ndarray) -> None:
    for k in range(len(structure)):
        for cell in range(structure.shape[1]):
            patch, stage = divmod(cell, room.numbers.shape[3])
            structure[k, cell] = room.numbers[species, patch, k >> 2, stage, k & 3]


@inlined
def take_census(places: Places, room: Room, species: int) -> float:
    """Count a species' residents in each patch, apply the ceilings, and return their total."""
    total = 0.0
    for patch in range(len(places.ceilings)):
        census, ceiling = 0.0, places.ceilings[patch, species]
        for k in range(room.residents[species]):
            census += room.sizes[species, k] * room.present[species, patch, k]
        room.kept[species, patch] = ceiling / census if census > ceiling else 1.0
        census = ceiling if census > ceiling else census
        room.census[species, patch] = census if census > _LEAST_CENSUS else _LEAST_CENSUS
        total += census
    return total


@inlined
def live_season(
    matrix: Matrix,
    work: Work,
    places: Places,
    room: Room,
    weather: np.ndarray,
    history: GroupHistory,
    t: int,
    season: int,
    counts_active: bool,
    fault: Any,
) -> None:
    """Fill in every group's `young` and survivors, in the `weather` of year `t`.

    Residents put what they are to a mutant in `history`. If there are none, it is read from there.
    """
    focal, species_count, local = places.focal, len(room.rows), room.local
    writes = room.residents[focal] > 0
    alone = species_count == 1 and places.competition[0, 0] == 1.0
    for patch in range(len(places.ceilings)):
        if not writes:
            room.census[focal, patch] = history.local_census[t, patch, season]
            room.kept[focal, patch] = history.kept[t, patch, season]
            _recall(history.crowding[t, patch, season], local.crowding[focal, season])
            _copy_rivals(history.rivals, t, patch, local.rivals, focal, season, False)
        elif not alone:
            _share_crowding(matrix.rates, places, room, weather[patch], patch, season, fault)
        for species in range(species_count):
            rows, numbers = room.rows[species], room.numbers[species, patch]
            if rows == 0:
                continue
            if work.state[0].types != rows or (writes and species_count > 1):
                enlist(matrix, work, rows)
            # A lone species makes its own crowding as its rates are read.
            kept = room.kept[species, patch]
            sizes = room.values[0][: room.residents[species] * alone]
            for k in range(len(sizes)):
                sizes[k] = kept * room.sizes[species, k]
            local.census[species, season], sound = room.census[species, patch], not fault.found
            traits, own = room.traits[species], weather[patch]
            read_season(matrix, work, traits, numbers, sizes, own, local, species, season, fault)
            if sound and fault.found:
                room.where[0], room.where[1] = patch, species
            for pack in range((rows + LANES - 1) >> 2):
                fill_flows(matrix, work, pack, numbers)
                gather(matrix, work, BIRTHS, kept, room.young[species, patch, pack].flat)
                gather(matrix, work, SURVIVAL, kept, room.after[species, patch, pack].flat)
            if counts_active and species == focal:
                _count_active(matrix, work, numbers, kept, room.active[patch][:rows])
            if places.leaving_varies or (t == 0 and season == 0):
                year = Conditions(own[species:], 1.0, season, local.crowding[species])
                _read_leaving(matrix.rates, room, species, patch, year)
        if writes:
            history.local_census[t, patch, season] = room.census[focal, patch]
            history.kept[t, patch, season] = room.kept[focal, patch]
            _recall(local.crowding[focal, season], history.crowding[t, patch, season])
            _copy_rivals(history.rivals, t, patch, local.rivals, focal, season, True)


@inlined
def _recall(source: np.ndarray, target: np.ndarray) -> None:
    # Most life cycles have one sum, for which a call would cost more than all the rest.
    target[0] = source[0]
    if len(source) > 1:
        copy(source, target)


@inlined
def _copy_rivals(
    stored: Any, t: int, patch: int, local: Any, focal: int, season: int, writes: bool
) -> None:
    if stored is None:
        return
    past, present = stored[t, patch, season], local[focal, season]
    if writes:
        copy(present[: len(past)], past)
    else:
        clear(present)
        copy(past, present)


@jitable
def _count_active(matrix: Matrix, work: Work, numbers: Any, kept: float, active: Any) -> None:
    for k in range(len(active)):
        active[k] = 0.0
        for stage in range(matrix.rates.stage_count):
            active[k] += kept * numbers[k >> 2, stage, k & 3] * activity_of(matrix, work, k, stage)


@jitable
def _read_leaving(rates: Rates, room: Room, species: int, patch: int, year: Conditions) -> None:
    members = room.members[: room.rows[species]]
    for k in range(len(members)):
        members[k] = k
    evaluate(rates, LEAVING, room.traits[species], members, year, room.leaving[species, patch])


@jitable
def _share_crowding(
    rates: Rates, places: Places, room: Room, weather: Any, patch: int, season: int, fault: Any
) -> None:
    """Give each species in a patch the crowding of all, weighted by its row of `competition`."""
    for species in range(len(room.rows)):
        census, sound = room.census[species, patch], not fault.found
        year = Conditions(weather[species:], census, season, room.local.crowding[species])
        _weigh(rates, room, species, patch, year, fault)
        if sound and fault.found:
            room.where[0], room.where[1] = patch, species
    least = math.log(LEAST_CROWDING) if rates.log_weights else LEAST_CROWDING
    for species in range(len(room.rows)):
        effects, felt = places.competition[species], room.local.crowding[species, season]
        for part in range(rates.sums):
            total = rates.least[WEIGHT]
            for other in range(len(room.rows)):
                for k in range(room.residents[other]):
                    total = _added(rates, total, effects[other], room.points[other, k, AXES + part])
            anyone = total > (-math.inf if rates.log_weights else least)
            felt[part] = total if anyone else least
        _list_rivals(room.local.rivals, rates, room, effects, species, season)


@inlined
def _weigh(
    rates: Rates, room: Room, species: int, patch: int, year: Conditions, fault: Any
) -> None:
    """Fill in the `points` of a species' residents."""
    count, stages, traits = room.residents[species], rates.stage_count, room.traits[species]
    members, active, values = room.members[: count * stages], room.values[0], room.values[1]
    numbers, points = room.numbers[species, patch], room.points[species]
    for k in range(count):
        for stage in range(stages):
            members[stage * count + k] = k | stage << STAGE
    for axis in range(rates.axes):
        evaluate(rates, POSITION + axis, traits, members[:count], year, values)
        for k in range(count):
            points[k, axis] = values[k]
    evaluate(rates, ACTIVITY, traits, members, year, active)
    for part in range(rates.sums):
        evaluate(rates, WEIGHT, traits, members, year, values)
        for k in range(count):
            size, total = room.sizes[species, k] * room.kept[species, patch], rates.least[WEIGHT]
            for stage in range(stages):
                i = stage * count + k
                number = size * numbers[k >> 2, stage, k & 3] * active[i]
                members[i] += 1 << TO
                # An impossible activity is noted when the other rates are read.
                if not number > 0.0 or active[i] > 1.0:
                    continue
                if rates.least[WEIGHT] <= values[i] <= rates.greatest[WEIGHT]:
                    total = _added(rates, total, number, values[i])
                else:
                    note_fault(fault, WEIGHT, values[i], members[i])
            points[k, AXES + part] = total


@inlined
def _added(rates: Rates, total: float, number: float, weight: float) -> float:
    """A total with so many more of one weight. Total and weight may be logarithms."""
    if not rates.log_weights:
        return total + number * weight
    more = math.log(number) + weight
    greater, lesser = (total, more) if total > more else (more, total)
    return greater + math.log1p(math.exp(lesser - greater)) if lesser > -math.inf else greater


@inlined
def _list_rivals(
    rivals: Any, rates: Rates, room: Room, effects: np.ndarray, species: int, season: int
) -> None:
    """Under a kernel, list all the residents with their shares of what this species feels."""
    if rivals is None:
        return
    listed, felt, place = rivals[species, season], room.local.crowding[species, season], 0
    clear(listed)
    for other in range(len(room.rows)):
        for k in range(room.residents[other]):
            point = room.points[other, k]
            copy(point[:AXES], listed[place])
            for part in range(rates.sums):
                share = competition.share_of(rates, effects[other], point[AXES + part], felt[part])
                listed[place, AXES + part] = share
            place += 1


@inlined
def disperse(routes: Routes, room: Room, species: int) -> None:
    """Add a species' young to the survivors of the patches where they settle."""
    patches, stages = room.young.shape[1], room.young.shape[3]
    young = room.young[species].flat
    after = room.after[species].flat
    leaving = room.leaving[species]
    stride = room.young.shape[2] * stages * LANES
    for pack in range((room.rows[species] + LANES - 1) >> 2):
        for first in range(pack * stages * LANES, (pack + 1) * stages * LANES, LANES):
            # Each island receives from those before it and those after it. To take its own from
            # the total would lose the digits of the others.
            share = (1.0 - routes.cost) / (patches - 1) if routes.islands else 0.0
            passing = in_each_lane(0.0)
            for patch in range(patches):
                cell, chance = first + patch * stride, lanes(leaving[patch], LANES * pack)
                born = lanes(young, cell)
                put_lanes(after, cell, lanes(after, cell) + born * (1.0 - chance) + share * passing)
                put_lanes(young, cell, born * chance)
                passing += born * chance
            passing = in_each_lane(0.0)
            for patch in range(patches - 1, -1, -1):
                cell, arriving = first + patch * stride, share * passing
                for route in range(routes.first[patch], routes.first[patch + 1]):
                    travelling = lanes(young, first + routes.source[route] * stride)
                    arriving += (1.0 - routes.cost) * routes.share[route] * travelling
                put_lanes(after, cell, lanes(after, cell) + arriving)
                passing += lanes(young, cell)


@jitable
def brought_by_pollen(routes: Routes, at_home: np.ndarray, arriving: np.ndarray) -> None:
    """Fill in what is `arriving` in each patch of something that travels as the young do."""
    passing = 0.0
    for patch in range(len(at_home)):
        arriving[patch], passing = passing * routes.islands, passing + at_home[patch]
    passing = 0.0
    for patch in range(len(at_home) - 1, -1, -1):
        arriving[patch] += passing * routes.islands
        passing += at_home[patch]
        for route in range(routes.first[patch], routes.first[patch + 1]):
            arriving[patch] += routes.share[route] * at_home[routes.source[route]]


@inlined
def add_up_rows(room: Room, species: int, totals: np.ndarray) -> None:
    """Each row's number at the season's end, in all the patches and stages."""
    for pack in range((room.rows[species] + LANES - 1) >> 2):
        total = in_each_lane(0.0)
        for patch in range(room.after.shape[1]):
            own = room.after[species, patch, pack].flat
            for cell in range(0, len(own), LANES):
                total += lanes(own, cell)
        put_lanes(totals, LANES * pack, total)


@inlined
def begin_next_season(room: Room, species: int, factors: np.ndarray, unchanged: np.ndarray) -> None:
    """Make each row's census its season's outcome times its factor, or leave it `unchanged`."""
    for pack in range((room.rows[species] + LANES - 1) >> 2):
        factor, stays = lanes(factors, LANES * pack), lanes(unchanged, LANES * pack)
        for patch in range(room.after.shape[1]):
            after = room.after[species, patch, pack].flat
            numbers = room.numbers[species, patch, pack].flat
            total = in_each_lane(0.0)
            for cell in range(0, len(after), LANES):
                number = factor * lanes(after, cell) + stays * lanes(numbers, cell)
                put_lanes(numbers, cell, number)
                total += number
            put_lanes(room.present[species, patch], LANES * pack, total)
