"""One species among patches and other species, as the theory runs it."""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.compiled.frames import Frame
from evosim.compiled.group_expectation import GroupHistory, Places, Room
from evosim.compiled.lanes import LANES
from evosim.compiled.rules import DISPERSAL
from evosim.scenario.scenario import Scenario
from evosim.theory.distribution import Grid, State
from evosim.theory.dynamics import LOG_LARGEST, LOG_SMALLEST, Limits
from evosim.theory.ecology import Ecology
from evosim.theory.focus import Focus, groups_of
from evosim.theory.group_dynamics import GroupSums, GroupTypes, Others, project_groups
from evosim.theory.group_equilibria import Watch
from evosim.theory.group_inheritance import Mating, Spread
from evosim.theory.rarity import growth_when_rare
from evosim.theory.residents import Start
from evosim.theory.series import SKETCH

_ROWS_AT_ONCE = 64
_NO_WATCH = Frame(Watch(*np.empty((4, 0))))
# Two species that start exactly alike could stay at an unstable equilibrium.
_HANDICAP = 1e-3


def ecology_for(scenario: Scenario, focus: Focus | None, **options: Any) -> Ecology:
    """The ecology of a gene pool or, without a `focus`, of a plain scenario."""
    plain = focus is None or focus.is_lone(groups_of(scenario))
    return (Ecology if plain else GroupEcology)(scenario, focus=focus, **options)


class GroupEcology(Ecology):
    """An `Ecology` whose types are spread over patches, and may share them with other species."""

    focus: Focus
    _exact_series = None

    def among(self, others: dict[int, np.ndarray]) -> "GroupEcology":
        """The same gene pool among other types of the other species, in the same years."""
        other = self.with_options(focus=self.focus._replace(others=others))
        other.share_years_with(self)
        return other

    @cached_property
    def _setting(self) -> tuple[Frame, Frame]:
        """The kernel's `places` and `others`."""
        groups, patches = groups_of(self.whole), np.array(self.focus.patches)
        places = Places(
            groups.routes.within(patches),
            groups.competition,
            groups.ceilings[patches],
            self.species,
            leaving_varies=any(one.trait == DISPERSAL for one in self.rules.responses),
        )
        nobody = np.empty((0, self.rules.trait_count))
        rows = [np.atleast_2d(self.others.get(one, nobody)) for one in range(groups.species_count)]
        first = np.cumsum([0, *map(len, rows)])
        return Frame(places), Frame(Others(np.concatenate(rows), first))

    def _start_of(self, species: int) -> Start:
        counts = self.focus.founders(self.whole, species).counts.ravel()
        counts = counts if counts.any() else np.ones(len(counts))
        factor = dict(enumerate(self.focus.head_starts)).get(species, 1)
        log_size = math.log(factor * counts.sum()) - _HANDICAP * species
        return Start(log_size, counts[None] / counts.sum())

    @cached_property
    def founders(self) -> Start:
        log_size, structure = self._start_of(self.species)
        return Start(log_size, np.outer(self.heredity.chances if self.heredity else 1, structure))

    @cached_property
    def _other_founders(self) -> tuple[np.ndarray, np.ndarray]:
        """The log size and the structure with which each type of the other species begins."""
        counts = np.diff(self._setting[1].value.first)
        starts = [self._start_of(species) for species in range(len(counts))]
        sizes = np.array([one.log_size for one in starts]) - np.log(counts.clip(1))
        return sizes.repeat(counts), np.vstack([one.structure for one in starts]).repeat(counts, 0)

    def types(self, traits: np.ndarray, start: Start) -> GroupTypes:
        count, rows = len(traits), self.axes.inherited(traits)
        if self.heredity:
            rows = self.heredity.phenotypes(rows, self.scenario.parts.architecture)
        return self._among_others(rows, np.tile(start.structure, (count, 1)), start.log_size, count)

    def _among_others(
        self, rows: np.ndarray, structure: np.ndarray, log_size: float, count: int
    ) -> GroupTypes:
        sizes, structures = self._other_founders
        return GroupTypes(
            np.ascontiguousarray(rows, dtype=float),
            structure,
            np.append(sizes, np.full(count, log_size - math.log(count))),
            np.zeros(count, bool),
            np.zeros(self.rules.stage_count, bool),
            structures.copy(),
        )

    @property
    def _width(self) -> int:
        return len(self.heredity.chances) if self.heredity else 1

    def blank_history(self, years: int, residents: int = 0) -> GroupHistory:
        rivals = residents and residents * self._width + len(self._other_founders[0])
        sired = bool(self.heredity)
        return GroupHistory.blank(self.rules, years, self.patch_count, rivals=rivals, sired=sired)

    @cached_property
    def rare_years(self) -> np.ndarray:
        """A batch of years for each rare outcome, which it holds once. Kinds cannot be listed."""
        series = self.drawn(SKETCH)
        batches = [track.table[: series.burn_in_years] for track in series.rare]
        return np.concatenate(batches) if batches else np.empty(0)

    @property
    def takes_mutants_along(self) -> bool:
        return not self.heredity

    def grow(
        self, types: Any, table: np.ndarray, history: Any, batches: int, *, check: bool = True
    ) -> np.ndarray:
        width, totals = self._width, []
        at_once = max(_ROWS_AT_ONCE // width, 1)
        for first in range(0, len(types.wiped_out), at_once):
            rows = slice(first * width, (first + at_once) * width)
            part = types._replace(
                traits=types.traits[rows],
                structure=types.structure[rows],
                wiped_out=types.wiped_out[first : first + at_once],
            )
            call = self._call(part, table, history, None, batches, len(part.wiped_out), check=check)
            totals.append(call().log_growth.T)
        return np.concatenate(totals)

    def projection(
        self,
        types: Any,
        table: np.ndarray,
        history: Any,
        *,
        held_at: float | None = None,
        batches: int = 1,
        mutants: int = 0,
    ) -> Callable[[], Any]:
        return self._call(types, table, history, held_at, batches, mutants, check=held_at is None)

    @cached_property
    def _rooms(self) -> threading.local:
        return threading.local()

    def _call(
        self,
        types: GroupTypes,
        table: np.ndarray,
        history: GroupHistory,
        held_at: float | None,
        batches: int,
        mutants: int,
        *,
        check: bool,
        spread: Spread | None = None,
    ) -> Callable[[], GroupSums]:
        """A function that takes the types through these years, and returns their sums."""
        (places, others), count = self._setting, len(types.wiped_out)
        rows = max(len(types.traits), *np.diff(others.value.first))
        rivals = 0 if history.rivals is None else history.rivals.shape[3]
        if history.rivals is not None and count > mutants:
            rivals = max(rivals, len(types.traits) + len(types.other_structure))
        size, rooms = f"{-(-rows // LANES)} packs, {rivals} rivals", vars(self._rooms)
        if size not in rooms:
            patches, species = places.value.ceilings.shape
            rooms[size] = Frame(Room.empty(self.rules, patches, species, rows, rivals))
        room, width = rooms[size], len(types.traits) // count
        sums = GroupSums.empty(
            count - mutants,
            mutants,
            batches=batches,
            patches=self.patch_count,
            width=width,
            rows=rows,
        )
        limits = self._usual_limits if held_at is None else Limits(math.inf, held_at, held_at)
        mating = (
            Mating.of(self.heredity, self.patch_count) if self.heredity and not spread else None
        )
        # A distribution's sums are by year, so none of its years can be skipped.
        constant = not self.environment.sources and not spread
        watch = Watch.empty(room.value, types, sums) if constant else _NO_WATCH
        arguments = places, others, room, table, types, limits, history, sums, watch, mating, spread
        call = self.expectation.bound(project_groups, rows, *arguments)

        def project() -> GroupSums:
            if (fault := call()) is not None and check:
                patch, species = room.value.where
                where = groups_of(self.whole).name_of(self.focus.patches[patch], species)
                raise self.rules.error(
                    fault, room.value.traits[species], when=f"in the theory of {where}"
                )
            return sums

        return project

    def project_distribution(
        self, table: np.ndarray, grid: Grid, state: State
    ) -> np.ndarray | None:
        types = self._among_others(grid.traits, state.shares, state.log_size[0], 1)
        spread = Spread.of(grid, state, self.patch_count)
        history = self.blank_history(len(table))._replace(sired=None)
        try:
            sums = self._call(types, table, history, None, 1, 0, check=True, spread=spread)()
        except InputError:
            return None
        state.log_size[:] = types.log_size.clip(LOG_SMALLEST, LOG_LARGEST)
        return None if types.wiped_out.any() else sums.by_patch[:, :-1] / len(table)

    def is_neutral(self, traits: np.ndarray) -> bool:
        return bool(self.others) and growth_when_rare(self, traits).is_nil
