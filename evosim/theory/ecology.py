"""One scenario's life cycle and environment, as the theory runs them."""

import copy
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self, TypeAlias

import numpy as np

from evosim.common.errors import InputError
from evosim.common.progress import tick
from evosim.common.validation import check_whole
from evosim.compiled.expectation import Expectation, History
from evosim.compiled.frames import Frame
from evosim.environment.rare_years import extreme_normals
from evosim.environment.streams import stream
from evosim.environment.weather import Environment
from evosim.scenario.scenario import Scenario
from evosim.theory.alleles import Carriers, Heredity, grow_alleles, project_genotypes
from evosim.theory.axes import Axes
from evosim.theory.distribution import Grid, State, project_distribution
from evosim.theory.dynamics import (
    LOG_LARGEST,
    LOG_SMALLEST,
    Limits,
    Sums,
    Types,
    grow_mutants,
    project_residents,
)
from evosim.theory.focus import Focus, groups_of
from evosim.theory.residents import Residents, Start
from evosim.theory.series import GLIMPSE, ROUGH, SKETCH, Series, is_longer

# `Types`, `Carriers` or `GroupTypes`, and the history that goes with them.
AnyTypes: TypeAlias = Any
AnyHistory: TypeAlias = Any

_PROBED_DENSITIES = (1e-6, 1.0, 1e3, 1e6, 1e12)
_FAINTEST_CROWDING, _FAINTEST_LOG_CROWDING = 1e-300, -1e300
_PROBED_TYPES = 9  # Odd, so that the founders are among them.
_PROBED_MUTATION_STEPS = 20
_RARE = 1e-3


class Ecology:
    """One scenario's life cycle and environment. All its rates use the same random years."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        year: int | None = None,
        resample: int | None = None,
        alleles: bool = False,
        focus: Focus | None = None,
    ) -> None:
        """Hold the environment as in `year`, and use bootstrap `resample` of its data, if given.

        With `alleles`, a mutant is a rare allele under the scenario's genetics, and not a clone.
        A landscape or a community needs a `focus`, and `scenario` then stands for that gene pool.
        """
        self.whole, self.focus = scenario, focus
        self._options: dict[str, Any] = {"year": year, "resample": resample, "alleles": alleles}
        self._options["focus"] = focus
        self.species, self.others = (focus.species, focus.others) if focus else (0, {})
        self.patch_count = len(focus.patches) if focus else 1
        self.scenario = scenario = focus.view(scenario) if focus else scenario
        self.seed = scenario.seed or 0
        _, self.rules, environment, self.genes, _ = scenario.parts
        year = scenario.settings.years if year is None else check_whole("year", year, least=0)
        self.year = year if environment.turning_years else None
        self.environment = environment.at(year)
        if resample is not None:
            self.environment = self.environment.resampled(stream(self.seed, "bootstrap", resample))
        self.alleles, landscape = alleles, self.whole.settings.landscape
        heredity = Heredity.of(
            self.genes, self.rules.stage_count, landscape.pollen if landscape else 0
        )
        self.heredity = heredity if alleles else None
        # The traits to solve for, and a row of values that holds the others.
        self.free, self.held = scenario.free_traits, self.genes.initial
        # The coordinates of `genes`, `held` and all rows of traits.
        self.axes = Axes()
        self._drawn: dict[int, Series] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or a worker elsewhere, builds the rules and draws the years again."""
        build = partial(type(self), self.whole, **self._options)
        return build, (), {"free": self.free, "held": self.held}

    def with_options(self, **options: Any) -> Self:
        """The same population with other options, such as another `year`."""
        return type(self)(self.whole, **self._options | options)

    def share_years_with(self, other: "Ecology") -> None:
        """Use the years and the matrix that another with the same environment has made."""
        self._drawn, self.expectation = other._drawn, other.expectation

    @property
    def receives_pollen(self) -> bool:
        """Whether fathers come from patches beyond its own, which it then leaves out."""
        if not (groups := self.whole.parts.groups) or not self.focus or not groups.routes.pollen:
            return False
        joined = groups.routes.components()
        return int(np.sum(joined == joined[self.focus.patches[0]])) > len(self.focus.patches)

    @property
    def first_environment(self) -> Environment:
        """Its species' environment in the first of its patches."""
        own = self.environment
        return own if isinstance(own, Environment) else own.of_group(0, self.species)

    def is_neutral(self, traits: np.ndarray) -> bool:
        """Whether these types neither gain nor lose against other species."""
        return False

    def own_years(self, table: np.ndarray) -> np.ndarray:
        """Its part of a table of the whole scenario's weather."""
        return self.focus.own_years(groups_of(self.whole), table) if self.focus else table

    def columns(self, level: int) -> dict[str, np.ndarray]:
        """Each parameter's values in the years of a series, in all of its patches."""
        table = self.drawn(level).table
        own = table[:, :, self.species].reshape(-1, table.shape[-1]) if table.ndim > 2 else table
        return dict(zip(self.environment.ranges, own.T, strict=True))

    def solving_for(self, free: list[str], held: np.ndarray) -> "Ecology":
        """A copy in which only these traits evolve, and the others have the values `held`."""
        other = copy.copy(self)
        other.free, other.held = free, held
        return other

    def for_search(self) -> "Ecology":
        """Itself or, if they suit the search for the ESS better, a copy in other coordinates."""
        if not (axes := Axes.for_search(self)).ends:
            return self
        other = copy.copy(self)
        other.axes, other.genes = axes, axes.genes(self.genes)
        other.held = axes.searched(self.held).clip(other.genes.low, other.genes.high)
        return other

    def residents(self, traits: np.ndarray, level: int, start: Start | None = None) -> Residents:
        """The stationary population of these types, one to a row. A higher `level` is longer.

        It is the one that they reach from `start`: by default, the founders' number and stages.
        """
        tick()
        series = self._exact_series or self.drawn(level)
        return Residents(self, traits, series, start or self.founders)

    @cached_property
    def expectation(self) -> Expectation:
        return Expectation(self.rules, self.environment)

    @cached_property
    def founders(self) -> Start:
        counts = self.scenario.stage_shares * self.scenario.founder_count
        if stored := self.scenario.stored_founders:
            first = stored.population(0)
            counts = np.bincount(first["stage_of"], first.get("count_of"), len(counts))
        structure = np.outer(self.heredity.chances if self.heredity else 1, counts / counts.sum())
        return Start(math.log(counts.sum()), structure)

    def drawn(self, level: int) -> Series:
        """The random series of years for a `level` of precision, drawn once."""
        if level == GLIMPSE and level not in self._drawn:
            self._drawn[level] = self.drawn(SKETCH).glimpsed()
        if level > ROUGH and not is_longer(self.environment, level):
            return self.drawn(level - 1)
        if level not in self._drawn:
            self._drawn[level] = Series.drawn(self.environment, seed=self.seed, level=level)
        return self._drawn[level]

    @cached_property
    def _exact_series(self) -> Series | None:
        """An exact series, if the order of years cannot matter: one stage, no density effects."""
        simple = self.rules.stage_count == 1 and not self.heredity and not self.rules.competition
        kinds = self.environment.kinds_of_year() if simple else None
        if not kinds or not self._ignores_density(kinds[0]):
            return None
        return Series(kinds[0], probabilities=kinds[1])

    @cached_property
    def rare_years(self) -> np.ndarray:
        """The kinds of year in a discrete environment so rare that a drawn series may lack them."""
        kinds = self.environment.kinds_of_year() if self.environment.discrete else None
        return kinds[0][kinds[1] < _RARE] if kinds else np.empty(0)

    def extreme_years(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Years far into every tail, and their chances; 0 for those that the series counts."""
        normals, table, chances = self._extreme_years
        counted = [track.outcome.happens(normals) for track in self.drawn(level).rare]
        return table, chances * ~np.any(counted, axis=0)

    @cached_property
    def _extreme_years(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        normals, chances = extreme_normals(self.environment.normal_count, self.seed)
        return normals, self.environment.table(normals, first_year=None), chances

    def _ignores_density(self, table: np.ndarray) -> bool:
        """Whether growth is density-independent in these years, for a spread of trait values."""
        genes = self.genes
        width = genes.high - genes.low
        reach = np.where(width < np.inf, width, _PROBED_MUTATION_STEPS * genes.mutation_sd)
        steps = np.linspace(-1, 1, _PROBED_TYPES)[:, None] * reach
        traits = (genes.initial + steps).clip(genes.low, genes.high)
        try:
            # A rate that uses the density becomes NaN, even where the traits make it 0.
            unknown = self._steady_history(len(table), np.nan, np.nan)
            self.grow(self.types(traits, self.founders), table, unknown, 1)
        except InputError:
            return False
        # A comparison swallows NaN, so try numbers too.
        # Where every weight is vanishingly small, only as small a crowding has any effect.
        faintest = _FAINTEST_LOG_CROWDING if self.rules.log_weights else _FAINTEST_CROWDING
        growth = []
        for census, crowding in [(1.0, faintest), *((size, size) for size in _PROBED_DENSITIES)]:
            history = self._steady_history(len(table), census, crowding)
            growth.append(
                self.grow(self.types(traits, self.founders), table, history, 1, check=False)
            )
        return all(np.array_equal(growth[0], other) for other in growth)

    def _steady_history(self, years: int, census: float, crowding: float) -> History:
        history = self.blank_history(years)
        history.census[:], history.crowding[:] = census, crowding
        return history

    def types(self, traits: np.ndarray, start: Start) -> AnyTypes:
        """Types with these rows of `traits`, which share the population at `start` equally."""
        each, traits = start.log_size - math.log(len(traits)), self.axes.inherited(traits)
        if self.heredity:
            genes = self.scenario.parts.architecture
            return Carriers.of(self.heredity.phenotypes(traits, genes), start.structure, each)
        return Types.of(traits, start.structure, each)

    def blank_history(self, years: int, residents: int = 0) -> AnyHistory:
        """Room for a history. For mutants to meet it, it must be told how many types make it."""
        rivals = residents * (len(self.heredity.chances) if self.heredity else 1)
        return History.blank(self.rules, years, rivals=rivals, sired=bool(self.heredity))

    def grow(
        self,
        types: AnyTypes,
        table: np.ndarray,
        history: History,
        batches: int,
        *,
        check: bool = True,
    ) -> np.ndarray:
        """The total log growth of rare `types` against a resident `history`, types by batches.

        `check` is off for densities and traits that may never arise.
        """
        totals = np.zeros((batches, len(types.log_size)))
        if self.heredity:
            arguments = len(types.traits), self.heredity, table, history, types, totals
            fault = self.expectation.run(grow_alleles, *arguments)
        else:
            # Rare clones do not meet, so they can go through the years a few at a time.
            fault = self.expectation.run(grow_mutants, 1, table, history, types, totals)
        self._report(fault if check else None, types)
        return totals.T

    def project(
        self,
        types: AnyTypes,
        table: np.ndarray,
        history: History,
        *,
        held_at: float | None = None,
    ) -> np.ndarray:
        """Project resident `types`, and return their mean shares. `held_at` fixes the log size."""
        return self.projection(types, table, history, held_at=held_at)().shares[0] / len(table)

    def projection(
        self,
        types: AnyTypes,
        table: np.ndarray,
        history: History,
        *,
        held_at: float | None = None,
        batches: int = 1,
        mutants: int = 0,
    ) -> Callable[[], Sums]:
        """A function that projects the `types` through these years each time that it is called.

        The last few may be `mutants`, if `takes_mutants_along`.
        """
        sums = Sums(np.zeros((3, len(types.log_size) - mutants)), np.zeros((batches, mutants)))
        limits = self._usual_limits if held_at is None else Limits(math.inf, held_at, held_at)
        kernel = project_genotypes if self.heredity else project_residents
        arguments = *[self.heredity] * bool(self.heredity), table, types, limits, history, sums
        call = self.expectation.bound(kernel, len(types.traits), *arguments)

        def project() -> Sums:
            fault = call()
            # A density that is held may never arise, so its faults are none of the life cycle's.
            self._report(fault if held_at is None else None, types)
            return sums

        return project

    def project_distribution(
        self, table: np.ndarray, grid: Grid, state: State
    ) -> np.ndarray | None:
        """Project a distribution, and return each class's mean share in each patch.

        It is None if a rate is impossible or nobody is left.
        """
        arguments = table, grid, math.log(self.scenario.ceiling), state
        fault = self.expectation.run(project_distribution, len(state.shares), *arguments)
        lasts = fault is None and state.shares.sum() > 0.5
        return state.class_years[None] / len(table) if lasts else None

    @property
    def takes_mutants_along(self) -> bool:
        return bool(self.environment.sources) and not self.heredity

    @cached_property
    def _usual_limits(self) -> Frame:
        return Frame(Limits(math.log(self.scenario.ceiling), LOG_SMALLEST, LOG_LARGEST))

    def _report(self, fault: np.void | None, types: AnyTypes) -> None:
        if fault is not None:
            raise self.rules.error(fault, types.traits, when="in the theory")
