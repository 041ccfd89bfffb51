"""Residents at their stationary state, and the growth of rare mutants against their history."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from evosim.compiled.expectation import LEAST_CROWDING, History
from evosim.theory.dynamics import LOG_LARGEST, LOG_SMALLEST, copied
from evosim.theory.series import USUAL, Series
from evosim.theory.settling import LOG_LOST, settled

if TYPE_CHECKING:
    from evosim.theory.ecology import AnyTypes, Ecology

Fate: TypeAlias = Literal["persists", "extinction", "unbounded"]

_MOST_RATES_AT_ONCE, _MOST_TAKEN_ALONG = 2_000_000, 32
# Beyond these log sizes a population has dwindled or exploded, and is no start for another.
_LOG_FEWEST, _LOG_MOST = -7.0, 70.0
# A year's log growth that can only come of dividing by the least crowding.
_LOG_WINDFALL = -math.log(LEAST_CROWDING) / 4
_BURN_IN, _AFTER_BURN_IN = slice(1), slice(1, None)


class Start(NamedTuple):
    """The state in which a population begins a series of years."""

    log_size: float
    # The share in each stage, in a row for each non-heritable deviation.
    structure: np.ndarray


class Residents:
    """A resident population in its stationary state: the environment that a rare mutant meets."""

    def __init__(self, ecology: "Ecology", traits: np.ndarray, series: Series, start: Start):
        self.ecology, self.traits, self.series, self._start = ecology, traits, series, start
        self._settled = ecology.types(traits, start)
        self._lived: list[_Life] = []
        if not series.exact:
            self._settled = settled(ecology, self._settled, series)
        # Whether some year left none of them on their way to the stationary state.
        self.crashed = bool(self._settled.wiped_out.all())
        if self.crashed and ecology.rules.stage_count > 1:
            # The first year may kill a lone cohort, where a whole population would have lasted.
            spread = np.ones_like(start.structure) * start.structure.mean(axis=1, keepdims=True)
            types = ecology.types(traits, Start(start.log_size, spread))
            self._settled = settled(ecology, types, series)

    @cached_property
    def state(self) -> Start:
        """The settled population's size and stages, as the series begins."""
        sizes = self._settled.log_size
        structures = self._settled.structure.reshape(len(sizes), *self._start.structure.shape)
        return Start(float(np.logaddexp.reduce(sizes)), structures[sizes.argmax()])

    @property
    def dwindled(self) -> bool:
        """Whether they are next to extinct as the series begins, and not just in a crash."""
        return self.state.log_size < LOG_LOST and self.fate() == "extinction"

    @property
    def legacy(self) -> Start:
        """Where the residents that replace these begin, so that they stay on the same attractor."""
        return self.state if _LOG_FEWEST < self.state.log_size < _LOG_MOST else self._start

    @property
    def _lives(self) -> list["_Life"]:
        """What the residents do in each of the series' tables."""
        if not self._lived:
            self._live(self.traits[:0])
        return self._lived

    def _live(self, mutants: np.ndarray) -> None:
        """Go through the years, with any `mutants`, and with others that are like the residents."""
        if self.series.exact:
            self._lived = [_Life(self.ecology.blank_history(len(self.series.table)))]
            return
        types, few = self._settled, len(self.traits) + len(mutants) <= _MOST_TAKEN_ALONG
        if few and self.ecology.takes_mutants_along:
            rare = self._rare(np.vstack([self.traits, mutants]))
            rare.log_size[:] = 0
            types = types.followed_by(rare)
        self._lived = [self._life(copied(types), table) for table in self.series.tables]

    def _life(self, types: "AnyTypes", table: np.ndarray) -> "_Life":
        start, count = self.series.burn_in_years, len(self.traits)
        history, sizes = self.ecology.blank_history(len(table), count), types.log_size[:count]
        projection = partial(self.ecology.projection, types, mutants=len(types.log_size) - count)
        burn_in = projection(table[:start], history)()
        before, years = sizes.max(), len(table) - start
        types.occupied[:] = False
        later = history.during(slice(start, None))
        sums = projection(table[start:], later, batches=self.series.batches - 1)()
        return _Life(
            history,
            shares=sums.shares[0] / years,
            growth=(sizes.max() - before) / years,
            occupied=types.occupied,
            log_growth=np.vstack([burn_in.log_growth, sums.log_growth]).T,
            wiped_out=types.wiped_out[count:],
            sums=sums,
        )

    @cached_property
    def _first_histories(self) -> list[History]:
        """The history of at least the burn-in, in each of the series' tables."""
        if self._lived or self.series.exact or not self.ecology.takes_mutants_along:
            return [life.history for life in self._lives]
        years = self.series.burn_in_years
        histories = [
            self.ecology.blank_history(years, len(self.traits)) for _ in self.series.tables
        ]
        for table, history in zip(self.series.tables, histories, strict=True):
            self.ecology.project(copied(self._settled), table[:years], history)
        return histories

    @property
    def history(self) -> History:
        return self._lives[0].history

    @cached_property
    def shares(self) -> np.ndarray:
        """Each type's mean share of the census."""
        if self.series.exact:
            growth = self.series.mean(self.own_growth)
            return np.eye(len(self.traits))[growth.argmax()]
        return self._weighted([life.shares for life in self._lives])

    def yearly_mean(self, name: str) -> np.ndarray:
        """The mean over the years of one of the sums that the projection adds up."""
        years = len(self.series.table) - self.series.burn_in_years
        return self._weighted([getattr(life.sums, name) / years for life in self._lives])

    @cached_property
    def by_patch(self) -> tuple[np.ndarray, np.ndarray]:
        """Among patches: the mean census of each, and each type's mean share of it."""
        sums = self.yearly_mean("by_patch")
        return sums[:, -1], sums[:, :-1].reshape(len(sums), len(self.traits), -1).sum(axis=2)

    @property
    def greatest_shares(self) -> np.ndarray:
        """Each type's share where it is commonest, so that a small patch's specialist counts."""
        return self.by_patch[1].max(axis=0) if self.ecology.patch_count > 1 else self.shares

    def empty_stages(self) -> list[str]:
        """The stages that no resident is ever in."""
        if self.series.exact:
            return []
        occupied = np.any([life.occupied for life in self._lives], axis=0)
        return np.array(self.ecology.rules.stage_names)[~occupied].tolist()

    def _weighted(self, by_table: list[Any]) -> np.ndarray:
        """The mean of a quantity that was measured once in each of the series' tables."""
        columns = [np.asarray(value)[..., None] for value in by_table]
        return self.series.at_true_weight(columns, _AFTER_BURN_IN).mean(axis=-1)

    def _rare(self, mutants: np.ndarray) -> "AnyTypes":
        """Mutants arise among residents, so they share their stages and their year class."""
        return self.ecology.types(mutants, self.state)

    def growth(self, mutants: np.ndarray, *, check: bool = True) -> np.ndarray:
        """Rare mutants' yearly log growth before any ceiling, mutants by batches of years."""
        series, count = self.series, len(self.traits)
        if check and not self._lived:
            self._live(mutants)
            if len(self._lives[0].log_growth):
                return self._yearly([life.log_growth[count:] for life in self._lives])
        return self._yearly([
            self.ecology.grow(self._rare(mutants), table, life.history, series.batches, check=check)
            for table, life in zip(series.tables, self._lives, strict=True)
        ])  # fmt: skip

    def _yearly(self, totals: list[np.ndarray]) -> np.ndarray:
        """Yearly rates in the batches after the burn-in, from each table's totals."""
        series = self.series
        if series.exact:
            return totals[0]
        after_burn_in = [total[:, _AFTER_BURN_IN] for total in totals]
        return series.at_true_weight(after_burn_in, _AFTER_BURN_IN) / series.burn_in_years

    @cached_property
    def glance_years(self) -> int:
        """The years that `glance` takes. One will do if nothing changes and nothing is carried."""
        series, years = self.series, self.series.burn_in_years
        if series.exact:
            return min(series.first_years, len(series.table))
        simple = self._start.structure.size == 1 and not self.ecology.environment.sources
        return 1 if simple and np.ptp(np.log(self.history.census[:years, 0])) < 1e-9 else years

    def glance(self, mutants: np.ndarray) -> np.ndarray:
        """Mutants' rough log growth a year, quickly. Rates that are impossible count as 0."""
        series, years, grow = self.series, self.glance_years, self.ecology.grow
        if series.probabilities is None:
            totals = [
                grow(self._rare(mutants), table[:years], history, 1, check=False)
                for table, history in zip(series.tables, self._first_histories, strict=True)
            ]
            return series.at_true_weight(totals, _BURN_IN)[:, 0] / years
        if len(series.table) == years:
            return series.mean(self.growth(mutants, check=False))
        kinds = np.searchsorted(series.probabilities.cumsum(), (np.arange(years) + 0.5) / years)
        totals = [grow(self._rare(mutants), series.table[kinds], self.history, 1, check=False)]
        return totals[0][:, 0] / years

    def growth_in(self, table: np.ndarray, mutants: np.ndarray) -> np.ndarray:
        """Mutants' log growth in each of these years, among residents of their usual number."""
        return self.ecology.grow(
            self._rare(mutants), table, self._usual_history(len(table)), len(table), check=False
        )

    def _usual_history(self, years: int) -> History:
        census = self.history.census[: self.series.first_years, 0]
        return self.history.during(np.full(years, census.argsort()[len(census) // 2]))

    def wipes_out(self, mutants: np.ndarray) -> np.ndarray:
        """Whether some year leaves none of each mutant, so that its true rate is −∞."""
        ecology = self.ecology
        ordinary, rare = self._rare(mutants), self._rare(mutants)
        if len(table := ecology.rare_years):
            ecology.grow(rare, table, self._usual_history(len(table)), 1, check=False)
        if mutants is self.traits and len(along := self._lives[0].wiped_out):
            return along[: len(mutants)] | rare.wiped_out
        ecology.grow(ordinary, self.series.table, self.history, self.series.batches)
        return ordinary.wiped_out | rare.wiped_out

    def leave_unlimited(self, mutant: np.ndarray) -> bool:
        """Whether in some year no resident crowds the mutant, which has a capacity to itself.

        Being infinitely rare, it then grows without limit, so that its true rate is +∞.
        """
        if self.series.exact:
            return False
        rules = self.ecology.rules
        least = math.log(LEAST_CROWDING) if rules.log_weights else LEAST_CROWDING
        for table, life in zip(self.series.tables, self._lives, strict=True):
            if rules.competition or (life.history.crowding == least).any():
                rare = self._rare(mutant[None])
                yearly = self.ecology.grow(rare, table, life.history, len(table), check=False)
                if yearly.max() > _LOG_WINDFALL:
                    return True
        return False

    @cached_property
    def own_growth(self) -> np.ndarray:
        """The `growth` of mutants that are like each of the residents."""
        if len(self._lives[0].log_growth):
            return self._yearly([life.log_growth[: len(self.traits)] for life in self._lives])
        return self.growth(self.traits)

    @property
    def _resident_growth(self) -> np.ndarray:
        return self.own_growth[self.series.mean(self.own_growth).argmax()]

    def invasion_rates(
        self, mutants: np.ndarray, *, check: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each mutant's invasion fitness, as log growth a year, and its standard error.

        The residents' own growth in the same years is taken off. That is 0 in the long run, or what
        the ceiling removes, and it carries much of the noise.
        """
        parts = math.ceil(len(mutants) * self.series.batches / _MOST_RATES_AT_ONCE)
        rates, errors = [], []
        for part in np.array_split(mutants, parts):
            by_batch = self.growth(part, check=check) - self._resident_growth
            rates.append(self.series.mean(by_batch))
            errors.append(self.series.error(by_batch))
        return np.concatenate(rates), np.concatenate(errors)

    def mean_census(self) -> float:
        if self.series.exact:
            drawn = self.ecology.drawn(USUAL)
            return Residents(self.ecology, self.traits, drawn, self._start).mean_census()
        start = self.series.burn_in_years
        return float(
            self._weighted([life.history.census[start:, 0].mean() for life in self._lives])
        )

    def log_census_by_batch(self) -> np.ndarray:
        """The mean log census in each batch of ordinary years."""
        return np.log(self.history.census[:, 0]).reshape(self.series.batches, -1)[1:].mean(axis=1)

    def mean_log_census(self) -> tuple[float, float]:
        """The mean in ordinary years, and its standard error."""
        by_batch = self.log_census_by_batch()
        return float(by_batch.mean()), float(self.series.error(by_batch))

    def fate(self) -> Fate:
        """Whether the residents' expected numbers persist, dwindle or grow without limit."""
        return self._fate

    @cached_property
    def _fate(self) -> Fate:
        if self.wipes_out(self.traits).all():
            return "extinction"
        if self.series.exact:
            growth = float(self.series.mean(self._resident_growth))
        else:
            growth = float(self._weighted([life.growth for life in self._lives]))
        if abs(growth) < 1e-12 or (growth > 0 and self.ecology.scenario.ceiling < math.inf):
            return "persists"
        # A stationary population drifts a little too, but not as it would at the far extreme.
        if not self.series.exact and not 0 < self._growth_at_extreme(growth) / growth < 2:
            return "persists"
        return "unbounded" if growth > 0 else "persists" if self._neutral else "extinction"

    @cached_property
    def _neutral(self) -> bool:
        """Whether their number wanders among other species', with no trend to tell their fate."""
        return self.ecology.is_neutral(self.traits)

    def fate_of_individuals(self) -> Fate:
        """The residents' `fate`, with a mean census below one individual counted as extinction."""
        fate = self.fate()
        vanishes = fate == "persists" and not self.series.exact and self.mean_census() < 1
        return "extinction" if vanishes and not self._neutral else fate

    def _growth_at_extreme(self, direction: float) -> float:
        held_at, rates = LOG_LARGEST if direction > 0 else LOG_SMALLEST, []
        for table in self.series.tables:
            types, history = self._rare(self.traits), self.ecology.blank_history(len(table))
            before = types.log_size.max()
            self.ecology.project(types, table, history, held_at=held_at)
            rates.append((types.log_size.max() - before) / len(table))
        return float(self._weighted(rates))


class _Life(NamedTuple):
    """The residents' course through one table of years. All but `history` omit the burn-in."""

    history: History
    shares: np.ndarray = np.empty(0)
    growth: float = 0.0
    occupied: np.ndarray = np.empty(0)
    # For each mutant that went along: its log growth in every batch, and whether it was wiped out.
    log_growth: np.ndarray = np.empty(0)
    wiped_out: np.ndarray = np.empty(0)
    sums: Any = None
