"""Compiled expected dynamics among patches and species: the residents, and rare mutants.

As in `dynamics`, a type is a log size and a structure that sums to 1, here over the stages of every
patch. The focal species may be clones, the carriers of alleles, or a distribution of genotypes. The
other species are clones that breed true.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.compiler import kernel
from evosim.compiled.expectation import Work
from evosim.compiled.group_expectation import (
    GroupHistory,
    Places,
    Room,
    add_up_rows,
    begin_next_season,
    disperse,
    live_season,
    load_rows,
    store_rows,
    take_census,
)
from evosim.compiled.helpers import inlined
from evosim.compiled.lanes import LANES
from evosim.compiled.matrix import Matrix
from evosim.theory.dynamics import LEAST_GROWTH, LOG_LARGEST, LOG_SMALLEST, Limits, log_total
from evosim.theory.group_equilibria import (
    YEARS_BETWEEN_WATCHES,
    Watch,
    begin_watch,
    first_steady_year,
    is_steady,
    skip_years,
)
from evosim.theory.group_inheritance import inherit_alleles, inherit_on_grid

# A mutant's growth is multiplied up between these, which saves most logarithms.
_LEAST_PRODUCT, _GREATEST_PRODUCT = 1e-6, 1e6


class GroupTypes(NamedTuple):
    """As `Types`, for the focal species, together with the state of the other species' types."""

    # A type has a row for each of its non-heritable deviations.
    traits: np.ndarray
    structure: np.ndarray
    # Those of the other species come first.
    log_sizes: np.ndarray
    wiped_out: np.ndarray
    occupied: np.ndarray
    other_structure: np.ndarray

    @property
    def log_size(self) -> np.ndarray:
        return self.log_sizes[len(self.other_structure) :]

    def followed_by(self, rare: "GroupTypes") -> "GroupTypes":
        return self._replace(
            traits=np.concatenate([self.traits, rare.traits]),
            structure=np.concatenate([self.structure, rare.structure]),
            log_sizes=np.concatenate([self.log_sizes, rare.log_size]),
            wiped_out=np.concatenate([self.wiped_out, rare.wiped_out]),
        )


class Others(NamedTuple):
    """The types of the other species. Species s has the rows from first[s] up to first[s + 1]."""

    traits: np.ndarray
    first: np.ndarray


class GroupSums(NamedTuple):
    """What a projection adds up over its years, and room to work in."""

    # As in `Sums`: each focal resident's shares of its species; and mutants' growth by batch.
    shares: np.ndarray
    log_growth: np.ndarray
    # By patch: each resident row's shares of the focal species there, and then its censuses.
    by_patch: np.ndarray
    # The focal species' shares of the census of all.
    of_all: np.ndarray
    # The memory of `shares`, `by_patch` and `of_all`.
    totals: np.ndarray
    # For each mutant, the growth that is not yet in `log_growth`.
    products: np.ndarray
    spare: np.ndarray
    # The rows of each focal type.
    width: int

    @classmethod
    def empty(
        cls, residents: int, mutants: int, *, batches: int, patches: int, width: int, rows: int
    ) -> "GroupSums":
        totals = np.zeros(residents + 1 + patches * (residents * width + 1))
        return cls(
            shares=totals[None, :residents],
            log_growth=np.zeros((batches, mutants)),
            by_patch=totals[residents + 1 :].reshape(patches, -1),
            of_all=totals[residents : residents + 1],
            totals=totals,
            products=np.ones(residents + mutants),
            spare=np.zeros((3, rows + LANES)),
            width=width,
        )


@kernel("the theory of patches and species")
def project_groups(
    matrix: Matrix,
    work: Work,
    places: Places,
    others: Others,
    room: Room,
    table: np.ndarray,
    types: GroupTypes,
    limits: Limits,
    history: GroupHistory,
    sums: GroupSums,
    watch: Watch,
    mating: Any,
    spread: Any,
    faults: np.ndarray,
) -> None:
    """Project the types through the years of `table`, and fill `sums`.

    The last of them may be rare mutants. If all are, they meet the residents of `history`, and
    otherwise that is filled in. With `mating` they are alleles, and with `spread` a distribution.
    """
    focal, residents, known = places.focal, sums.shares.shape[1], len(types.other_structure)
    batch_years = len(table) // len(sums.log_growth)
    years = batch_years * len(sums.log_growth)
    # Only from this year on can all years be alike.
    steady_from = (
        years if not len(watch.numbers) else 0 if residents else first_steady_year(history, years)
    )
    for species in range(len(room.rows)):
        first, end = others.first[species], others.first[species + 1]
        end = end if residents else first
        load_rows(room, species, others.traits[first:end], types.other_structure[first:end])
        room.residents[species] = end - first
    load_rows(room, focal, types.traits, types.structure)
    room.residents[focal], work.state[0].types = residents * sums.width, 0
    counts_active = _counts_active(mating) or _counts_active(spread)
    batch, left = 0, batch_years
    for t in range(years):
        batch, left = (batch, left - 1) if left else (batch + 1, batch_years - 1)
        watched = t >= steady_from and t % YEARS_BETWEEN_WATCHES == 0
        if watched:
            begin_watch(watch, room, types, sums, batch)
        for season in range(matrix.rates.seasons):
            if residents:
                _count(places, others, room, types, limits, history, sums, t, season)
            live_season(
                matrix, work, places, room, table[t], history, t, season, counts_active, faults[0]
            )
            inherit_alleles(mating, places, room, history.sired, t, season)
            inherit_on_grid(spread, places, room, t, season)
            for species in range(len(room.rows)):
                if room.rows[species]:
                    disperse(places.routes, room, species)
                    first = known if species == focal else others.first[species]
                    ends = left == 0 and season == matrix.rates.seasons - 1
                    _grow(room, species, species == focal, types, first, sums, batch, ends)
        if watched and is_steady(watch, room, types, sums):
            skip_years(watch, types, history, sums, t, batch_years)
            break
    for species in range(len(room.rows) if residents else 0):
        first, end = others.first[species], others.first[species + 1]
        store_rows(room, species, types.other_structure[first:end])
    store_rows(room, focal, types.structure)


@inlined
def _counts_active(inheritance: Any) -> bool:
    if inheritance is None:
        return False
    return inheritance.even_fathers != 0


@inlined
def _count(
    places: Places,
    others: Others,
    room: Room,
    types: GroupTypes,
    limits: Limits,
    history: GroupHistory,
    sums: GroupSums,
    t: int,
    season: int,
) -> None:
    """Take the residents' census and, if it is the year's first, add it to the `sums`."""
    focal, residents, relative, everyone = places.focal, sums.shares.shape[1], sums.spare[0], 0.0
    rows = room.residents[focal]
    width = sums.width
    for species in range(len(room.rows)):
        first, count = others.first[species], room.residents[species]
        least, greatest, each = LOG_SMALLEST, LOG_LARGEST, 1
        if species == focal:
            first, count = len(types.other_structure), residents
            least, greatest, each = limits.least, limits.greatest, width
        if count == 0:
            continue
        log_census = log_total(types.log_sizes[first : first + count], relative)
        whole = math.exp(min(max(log_census, least), greatest))
        for k in range(count):
            for row in range(k * each, (k + 1) * each):
                room.sizes[species, row] = whole * relative[k]
        census = take_census(places, room, species)
        everyone += census
        if species == focal:
            history.census[t, season] = census
    for stage in range(len(types.occupied)):
        for patch in range(0 if types.occupied[stage] else len(places.ceilings)):
            for row in range(rows):
                types.occupied[stage] |= room.numbers[focal, patch, row >> 2, stage, row & 3] != 0.0
    if season:
        return
    census = history.census[t, 0]
    sums.of_all[0] += census / everyone
    for k in range(residents):
        total = 0.0
        for row in range(k * width, (k + 1) * width):
            for patch in range(len(places.ceilings)):
                number = room.sizes[focal, row] * room.present[focal, patch, row]
                number *= room.kept[focal, patch]
                sums.by_patch[patch, row] += number / room.census[focal, patch]
                total += number
        sums.shares[0, k] += total / census
    for patch in range(len(places.ceilings)):
        sums.by_patch[patch, rows] += room.census[focal, patch]


@inlined
def _grow(
    room: Room,
    species: int,
    is_focal: bool,
    types: GroupTypes,
    first: int,
    sums: GroupSums,
    batch: int,
    ends_batch: bool,
) -> None:
    """Add each type's growth to its log size, or a mutant's to its batch, and rescale its rows."""
    totals, factors, unchanged = sums.spare[0], sums.spare[1], sums.spare[2]
    products = sums.products
    count = len(types.wiped_out) if is_focal else room.rows[species]
    residents = sums.shares.shape[1] if is_focal else count
    width = sums.width if is_focal else 1
    add_up_rows(room, species, totals)
    for k in range(count):
        growth = 0.0
        for row in range(k * width, (k + 1) * width):
            growth += totals[row]
        lost = not growth >= LEAST_GROWTH
        if lost:
            growth = LEAST_GROWTH
            if is_focal:
                types.wiped_out[k] = True
        for row in range(k * width, (k + 1) * width):
            factors[row], unchanged[row] = 0.0 if lost else 1.0 / growth, 1.0 * lost
        if k < residents:
            types.log_sizes[first + k] += math.log(growth)
            continue
        products[k] *= growth
        if ends_batch or not _LEAST_PRODUCT < products[k] < _GREATEST_PRODUCT:
            sums.log_growth[batch, k - residents] += math.log(products[k])
            products[k] = 1.0
    begin_next_season(room, species, factors, unchanged)
