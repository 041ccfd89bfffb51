"""Residents at their stationary state, and the growth of rare mutants against their history."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.compiled.compiler import compiled
from evosim.compiled.rules import FAULT
from evosim.environment.streams import stream
from evosim.environment.weather import Environment, long_series
from evosim.scenario.scenario import Scenario
from evosim.theory.dynamics import (
    LOG_LARGEST,
    LOG_SMALLEST,
    History,
    Types,
    grow_mutants,
    project_residents,
)

_BATCHES = 20
# Years in a batch at each level of precision: multiples of the periods of short cycles.
_BATCH_YEARS = (210, 840, 5040, 20160, 80640)
SKETCH, ROUGH, USUAL, _, FINEST = range(len(_BATCH_YEARS))
# A batch is many times longer than the environment's memory, so that batches are independent.
_MEMORIES_PER_BATCH = 20
_MOST_CELLS = 30_000_000
_ROUNDING = 1e-9

_USUAL_APPROACH, _SLOW_APPROACH, _NEAR_BOUND = 1000, 15_000, 0.02
_PROBED_DENSITIES = (1e-6, 1.0, 1e3, 1e6, 1e12)
_FAINTEST_CROWDING, _FAINTEST_LOG_CROWDING = 1e-300, -1e300
_PROBED_TYPES = 9  # Odd, so that the founders are among them.
_RARE = 1e-3
_MOST_RATES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Series:
    """The years to average over: a long run in equal batches, the first being a burn-in.

    With `probabilities`, it is every kind of year once. Each is then a batch, and means are exact.
    """

    table: np.ndarray
    probabilities: np.ndarray | None = None

    @classmethod
    def drawn(cls, environment: Environment, *, seed: int, level: int) -> "Series":
        least, longest = _BATCH_YEARS[min(level, ROUGH)], _BATCH_YEARS[-1]
        memory = _MEMORIES_PER_BATCH / (1 - abs(environment.lag_one))
        affordable = _MOST_CELLS / (_BATCHES + 1) / max(len(environment.ranges), 1)
        years = min(max(_BATCH_YEARS[level], memory), longest, affordable)
        years = least * math.ceil(years / least)
        return cls(long_series(environment, seed=seed, batches=_BATCHES + 1, batch_years=years))

    @property
    def exact(self) -> bool:
        return self.probabilities is not None

    @property
    def batches(self) -> int:
        return len(self.table) if self.exact else _BATCHES + 1

    @property
    def burn_in_years(self) -> int:
        return 0 if self.exact else len(self.table) // self.batches

    def mean(self, by_batch: np.ndarray) -> np.ndarray:
        return by_batch.mean(axis=-1) if not self.exact else (by_batch * self.probabilities).sum(-1)

    def error(self, by_batch: np.ndarray) -> np.ndarray:
        """The standard error of `mean`."""
        if self.exact:
            return np.zeros(by_batch.shape[:-1])
        error = by_batch.std(axis=-1, ddof=1) / math.sqrt(_BATCHES)
        return np.where(error < _ROUNDING, 0.0, error)


class Ecology:
    """One scenario's life cycle and environment. All its rates use the same random years."""

    def __init__(
        self, scenario: Scenario, *, year: int | None = None, resample: int | None = None
    ) -> None:
        """Hold the environment as in `year`, and use bootstrap `resample` of its data, if given."""
        self.scenario, self._resample = scenario, resample
        _, self.rules, environment, genes = scenario.parts
        year = scenario.settings.years if year is None else check_whole("year", year, least=0)
        self.year = year if environment.turning_years else None
        self.environment = environment.at(year)
        if resample is not None:
            generator = stream(scenario.seed or 0, "bootstrap", resample)
            sources = [source.resampled(generator) for source in self.environment.sources]
            self.environment = replace(self.environment, sources=sources)
        # The traits to solve for, and a row of values that holds the others.
        self.free, self.held = scenario.free_traits, genes.initial
        self._drawn: dict[int, Series] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or a worker elsewhere, builds the rules and draws the years again."""
        build = partial(Ecology, self.scenario, year=self.year, resample=self._resample)
        return build, (), {"free": self.free, "held": self.held}

    def solving_for(self, free: list[str], held: np.ndarray) -> "Ecology":
        """A copy in which only these traits evolve, and the others have the values `held`."""
        other = copy.copy(self)
        other.free, other.held = free, held
        return other

    def residents(self, traits: np.ndarray, level: int) -> "Residents":
        """The stationary population of these types, one to a row. A higher `level` is longer."""
        return Residents(self, traits, self._exact_series or self.drawn(level))

    def drawn(self, level: int) -> Series:
        """The random series of years for a `level` of precision, drawn once."""
        if level not in self._drawn:
            seed = self.scenario.seed or 0
            self._drawn[level] = Series.drawn(self.environment, seed=seed, level=level)
        return self._drawn[level]

    @cached_property
    def _exact_series(self) -> Series | None:
        """An exact series, if the order of years cannot matter: one stage, no density effects."""
        kinds = self.environment.kinds_of_year() if self.rules.stage_count == 1 else None
        return Series(*kinds) if kinds and self._ignores_density(kinds[0]) else None

    @cached_property
    def rare_years(self) -> np.ndarray:
        """The kinds of year in a discrete environment so rare that a drawn series may lack them."""
        sources = self.environment.sources
        discrete = all(own.cuts is not None for one in sources for own in one.parameters.values())
        kinds = self.environment.kinds_of_year() if discrete else None
        return kinds[0][kinds[1] < _RARE] if kinds else np.empty(0)

    def _ignores_density(self, table: np.ndarray) -> bool:
        """Whether growth is density-independent in these years, for a spread of trait values."""
        genes = self.scenario.parts.architecture
        steps = np.linspace(-1, 1, _PROBED_TYPES)[:, None] * np.maximum(np.abs(genes.initial), 1)
        traits = (genes.initial + steps).clip(genes.low, genes.high)
        try:
            # A rate that uses the density becomes NaN, even where the traits make it 0.
            unknown = History(*np.full((2, len(table)), np.nan))
            self.grow(Types.of(traits, self.rules), table, unknown, 1)
        except InputError:
            return False
        # A comparison swallows NaN, so try numbers too.
        # Where every weight is vanishingly small, only as small a crowding has any effect.
        faintest = _FAINTEST_LOG_CROWDING if self.rules.log_weights else _FAINTEST_CROWDING
        growth = []
        for census, crowding in [(1.0, faintest), *((size, size) for size in _PROBED_DENSITIES)]:
            history = History(np.full(len(table), census), np.full(len(table), crowding))
            growth.append(self.grow(Types.of(traits, self.rules), table, history, 1, check=False))
        return all(np.array_equal(growth[0], other) for other in growth)

    def grow(
        self, types: Types, table: np.ndarray, history: History, batches: int, *, check: bool = True
    ) -> np.ndarray:
        """The total log growth of rare `types` against a resident `history`, types by batches."""
        totals = np.zeros((len(types.traits), batches))
        self._call(grow_mutants, types, check, table, history, types, totals)
        return totals

    def project(
        self, types: Types, table: np.ndarray, history: History, *, held_at: float | None = None
    ) -> np.ndarray:
        """Project resident `types`, and return their mean shares. `held_at` fixes the log size."""
        shares, free = np.zeros(len(types.traits)), held_at is None
        log_ceiling = math.log(self.scenario.ceiling) if free else math.inf
        felt = (LOG_SMALLEST, LOG_LARGEST) if free else (held_at, held_at)
        self._call(project_residents, types, free, table, types, log_ceiling, felt, history, shares)
        return shares / len(table)

    def _call(self, kernel: Any, types: Types, check: bool, *arguments: Any) -> None:
        """Run a kernel. `check` is off at densities that the population may never reach."""
        faults = np.zeros(1, dtype=FAULT)
        compiled(kernel, self.rules)(self.rules, *arguments, faults)
        if check and faults[0]["found"]:
            raise self.rules.error(faults[0], types.traits, when="in the theory")


class Residents:
    """A resident population in its stationary state: the environment that a rare mutant meets."""

    def __init__(self, ecology: Ecology, traits: np.ndarray, series: Series) -> None:
        self.ecology, self.traits, self.series = ecology, traits, series
        self.history = History(*np.ones((2, len(series.table))))
        if series.exact:
            growth = series.mean(self.growth(traits))
            self.shares = np.eye(len(traits))[growth.argmax()]
            self._own_growth = float(growth.max())
            return
        table, start = series.table, series.burn_in_years
        types = self._founders()
        approach = self._years_to_approach()
        for _ in range(math.ceil(approach / len(table))):
            ecology.project(types, table[-approach:], self.history)
        ecology.project(types, table[:start], self.history)
        before = types.log_size.max()
        after_burn_in = History(self.history.census[start:], self.history.crowding[start:])
        self.shares = ecology.project(types, table[start:], after_burn_in)
        self._own_growth = float(types.log_size.max() - before) / (len(table) - start)

    def _years_to_approach(self) -> int:
        """The years to reach the stationary state: many if a trait near a bound weakens density."""
        genes = self.ecology.scenario.parts.architecture
        gap = np.minimum(self.traits - genes.low, genes.high - self.traits)
        return _SLOW_APPROACH if ((gap > 0) & (gap < _NEAR_BOUND)).any() else _USUAL_APPROACH

    def _founders(self) -> Types:
        size = self.ecology.scenario.settings.population.size
        return Types.of(self.traits, self.ecology.rules, size=size)

    def growth(self, mutants: np.ndarray) -> np.ndarray:
        """Rare mutants' yearly log growth before any ceiling, mutants by batches of years."""
        types, series = Types.of(mutants, self.ecology.rules), self.series
        totals = self.ecology.grow(types, series.table, self.history, series.batches)
        # The first batch of a drawn series is its burn-in.
        return totals if series.exact else totals[..., 1:] / series.burn_in_years

    def wipes_out(self, mutants: np.ndarray) -> np.ndarray:
        """Whether some year leaves none of each mutant, so that its true rate is −∞."""
        ecology = self.ecology
        ordinary, rare = Types.of(mutants, ecology.rules), Types.of(mutants, ecology.rules)
        if len(table := ecology.rare_years):
            usual = History(*(np.full(len(table), np.median(own)) for own in self.history))
            ecology.grow(rare, table, usual, 1, check=False)
        ecology.grow(ordinary, self.series.table, self.history, self.series.batches)
        return ordinary.wiped_out | rare.wiped_out

    @cached_property
    def _resident_growth(self) -> np.ndarray:
        growth = self.growth(self.traits)
        return growth[self.series.mean(growth).argmax()]

    def invasion_rates(self, mutants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each mutant's invasion fitness, as log growth a year, and its standard error.

        The residents' own growth in the same years is taken off. That is 0 in the long run, or what
        the ceiling removes, and it carries much of the noise.
        """
        parts = math.ceil(len(mutants) * self.series.batches / _MOST_RATES_AT_ONCE)
        rates, errors = [], []
        for part in np.array_split(mutants, parts):
            by_batch = self.growth(part) - self._resident_growth
            rates.append(self.series.mean(by_batch))
            errors.append(self.series.error(by_batch))
        return np.concatenate(rates), np.concatenate(errors)

    def mean_census(self) -> float:
        series = self.ecology.drawn(USUAL) if self.series.exact else self.series
        lived = self if series is self.series else Residents(self.ecology, self.traits, series)
        return float(lived.history.census[series.burn_in_years :].mean())

    def fate(self) -> Literal["persists", "extinction", "unbounded"]:
        """Whether the residents' expected numbers persist, dwindle or grow without limit."""
        if self.wipes_out(self.traits).all():
            return "extinction"
        growth = self._own_growth
        if abs(growth) < 1e-12 or (growth > 0 and self.ecology.scenario.ceiling < math.inf):
            return "persists"
        # A stationary population drifts a little too, but not as it would at the far extreme.
        if not self.series.exact and not 0 < self._growth_at_extreme(growth) / growth < 2:
            return "persists"
        return "unbounded" if growth > 0 else "extinction"

    def fate_of_individuals(self) -> Literal["persists", "extinction", "unbounded"]:
        """The residents' `fate`, with a mean census below one individual counted as extinction."""
        fate = self.fate()
        vanishes = fate == "persists" and not self.series.exact and self.mean_census() < 1
        return "extinction" if vanishes else fate

    def _growth_at_extreme(self, direction: float) -> float:
        types, table = self._founders(), self.series.table
        before, history = types.log_size.max(), History(*np.empty((2, len(table))))
        held_at = LOG_LARGEST if direction > 0 else LOG_SMALLEST
        self.ecology.project(types, table, history, held_at=held_at)
        return float(types.log_size.max() - before) / len(table)
