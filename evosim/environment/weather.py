"""The joint distribution of a life cycle's parameters, and the series of years drawn from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from evosim.environment.correlations import Copula
from evosim.environment.cues import Sighting, blurred, blurred_data
from evosim.environment.distributions import Marginal, finite, nodes
from evosim.environment.streams import stream

if TYPE_CHECKING:
    from evosim.environment.group_weather import GroupEnvironment

AnyEnvironment: TypeAlias = "Environment | GroupEnvironment"

_YEARS_REMEMBERED = 20_000
_MOST_NODES = 100_000
BLOCK_YEARS = 4096
_MOST_YEARS_KEPT = 200_000


class Calendar(NamedTuple):
    """Years of data that several groups live through together. `ranks` orders them for all."""

    number: int
    ranks: np.ndarray


@dataclass(frozen=True)
class Source:
    """A source of variation: one parameter, or all from one data file, on a single normal.

    Correlation and autocorrelation act on the quantiles of its first parameter.
    """

    parameters: Mapping[str, Marginal]
    # For data: its rows in the file's order and, if used in sequence, the normals that give them.
    observations: Mapping[str, np.ndarray] | None = None
    sequence: np.ndarray | None = None
    # For scheduled change: the years that the schedules name, and the source in any year.
    turning_years: tuple[int, ...] = ()
    in_year: "Callable[[int], Source] | None" = None
    # For a cue that is another source seen through noise. Its own normal is that noise.
    sighting: Sighting | None = None
    # For data whose years are matched with those of other groups.
    calendar: Calendar | None = None

    @classmethod
    def sighted(cls, name: str, sighting: Sighting) -> "Source":
        return cls({name: Marginal(np.asarray)}, sighting=sighting)

    @classmethod
    def over_time(cls, in_year: "Callable[[int], Source]", turning_years: list[int]) -> "Source":
        if not turning_years:
            return in_year(0)
        remembered = lru_cache(_YEARS_REMEMBERED)(in_year)
        return replace(remembered(0), turning_years=tuple(turning_years), in_year=remembered)

    @classmethod
    def observed(
        cls,
        columns: Mapping[str, np.ndarray],
        *,
        in_sequence: bool,
        calendar: Calendar | None = None,
    ) -> "Source":
        """A source that gives each row of these data columns the same chance."""
        ranks = calendar.ranks if calendar else next(iter(columns.values()))
        order = np.argsort(ranks, kind="stable")
        even = [1 / len(order)] * len(order)
        parameters = {name: finite(cells[order], even) for name, cells in columns.items()}
        if not in_sequence:
            return cls(parameters, columns, calendar=calendar)
        normals, _ = nodes([next(iter(parameters.values())).cuts])
        return cls(parameters, columns, sequence=normals[np.argsort(order)], calendar=calendar)

    @property
    def name(self) -> str:
        return next(iter(self.parameters))

    def at(self, year: int) -> "Source":
        return self.in_year(year) if self.in_year else self

    def spans(self, first_year: int, count: int) -> Iterator[tuple[slice, "Source"]]:
        """Runs of years in which the source does not change."""
        starts = [0]
        if self.turning_years:
            first, last = self.turning_years[0] - first_year, self.turning_years[-1] - first_year
            starts += range(max(first + 1, 1), min(last + 1, count))
        for start, end in zip(starts, [*starts[1:], count], strict=True):
            yield slice(start, end), self.at(first_year + start)

    def draws(self, normals: np.ndarray, first_year: int | None) -> dict[str, np.ndarray]:
        """Each parameter's values from the source's own normals, if it does not change meanwhile.

        Data in sequence follows the years instead, unless `first_year` is None.
        """
        if self.sequence is not None and first_year is not None:
            rows = (first_year + np.arange(len(normals))) % len(self.sequence)
            normals = np.broadcast_to(self.sequence[rows], normals.T.shape).T
        return {name: marginal.from_normal(normals) for name, marginal in self.parameters.items()}

    def blurred(
        self, name: str, normals: np.ndarray, first_year: int | None, noise: np.ndarray, by: float
    ) -> np.ndarray:
        """As `draws`, for one parameter whose normal is seen with the correlation `by`."""
        if by != 1 and self.observations is None:
            return self.parameters[name].from_normal(blurred(normals, noise, by))
        values = self.draws(normals, first_year)[name]
        if by == 1 or self.observations is None:
            return values
        return blurred_data(self.observations[name], values, normals, noise, by)

    def resampled(self, generator: np.random.Generator) -> "Source":
        """A bootstrap resample of the data's rows. A source without data is unchanged."""
        if self.observations is None:
            return self
        count = len(self.observations[self.name])
        rows = generator.integers(count, size=count)
        columns = {name: cells[rows] for name, cells in self.observations.items()}
        calendar = self.calendar and self.calendar._replace(ranks=self.calendar.ranks[rows])
        return Source.observed(columns, in_sequence=self.sequence is not None, calendar=calendar)


@dataclass(frozen=True)
class Environment:
    """A year's parameters: constants, and sources that each draw on one normal of a copula."""

    # Every parameter's range, in the order of a table's columns.
    ranges: Mapping[str, tuple[float, float]]
    constants: Mapping[str, float]
    sources: Sequence[Source]
    copula: Copula

    # A table has no axes for patches and species.
    group_shape = ()
    block_years = BLOCK_YEARS

    @property
    def varying(self) -> list[str]:
        return [name for name in self.ranges if any(name in s.parameters for s in self.sources)]

    @property
    def changing(self) -> list[str]:
        """The columns that are not the same in every row of a table."""
        return self.varying

    @property
    def channels(self) -> list[str]:
        """The names of the random streams."""
        return [source.name for source in self.sources]

    @property
    def normals(self) -> list[tuple[str, np.ndarray | None]]:
        """A name for each independent normal, and where a discrete source cuts it."""
        return [(source.name, source.parameters[source.name].cuts) for source in self.sources]

    @property
    def normal_count(self) -> int:
        return len(self.sources)

    @property
    def discrete(self) -> bool:
        """Whether every parameter has only a list of values."""
        return all(own.cuts is not None for one in self.sources for own in one.parameters.values())

    @property
    def lag_one(self) -> float:
        return self.copula.lag_one

    @property
    def turning_years(self) -> list[int]:
        """The years that any schedule names."""
        return sorted({year for source in self.sources for year in source.turning_years})

    def at(self, year: int) -> "Environment":
        """The environment as it is in `year`, going on for ever."""
        return replace(self, sources=[source.at(year) for source in self.sources])

    def resampled(self, generator: np.random.Generator) -> "Environment":
        """The environment with a bootstrap resample of the rows of its data."""
        return replace(self, sources=[source.resampled(generator) for source in self.sources])

    def source_of(self, name: str) -> Source:
        return next(source for source in self.sources if name in source.parameters)

    def listed_values(self, name: str) -> np.ndarray:
        """The different values of a varying parameter or cue: none if they cannot be listed."""
        if sighting := self.source_of(name).sighting:
            return self.listed_values(sighting.of)
        marginal = self.source_of(name).parameters[name]
        normals = np.empty(0) if marginal.cuts is None else nodes([marginal.cuts])[0]
        return np.unique(marginal.from_normal(normals).clip(*self.ranges[name]))

    @property
    def longest_lag(self) -> int:
        return max((one.sighting.lag for one in self.sources if one.sighting), default=0)

    def table(
        self, normals: np.ndarray, *, first_year: int | None = 0, earlier: np.ndarray | None = None
    ) -> np.ndarray:
        """Years by parameters, from years by sources of normals that are yet to be correlated.

        `first_year` places schedules, and data that is used in sequence. With None, the rows are
        separate years, and that data follows its normal too. Lagged cues look back into the
        `earlier` normals or, without those, round to the last ones. A third axis of `normals`, for
        groups that have this environment, becomes the table's second.
        """
        columns = list(self.ranges)
        table = np.empty((len(normals), *normals.shape[2:], len(columns)))
        table[:] = [self.constants.get(name, np.nan) for name in columns]
        for source, loadings in zip(self.sources, self.loadings(), strict=True):
            own = _correlated(normals, loadings)
            if source.sighting:
                seen = self._seen(source.sighting, own, normals, first_year, earlier)
                table[..., columns.index(source.name)] = seen
                continue
            for span, steady in source.spans(first_year or 0, len(normals)):
                start = None if first_year is None else first_year + span.start
                for name, drawn in steady.draws(own[span], start).items():
                    table[span, ..., columns.index(name)] = drawn.clip(*self.ranges[name])
        return table

    def _seen(
        self,
        sighting: Sighting,
        noise: np.ndarray,
        normals: np.ndarray,
        first_year: int | None,
        earlier: np.ndarray | None,
    ) -> np.ndarray:
        """A cue's values, from its `noise` and the normals of the parameter that it is of."""
        name, lag, correlation = sighting.of, sighting.lag, sighting.normal_correlation
        place = next(n for n, source in enumerate(self.sources) if name in source.parameters)
        if first_year is None:
            # A separate year's past is known only through the autocorrelation.
            correlation *= self.lag_one**lag
        else:
            both = normals if earlier is None else np.vstack([normals, earlier])
            normals, first_year = np.roll(both, lag, axis=0)[: len(noise)], first_year - lag
        own, seen = _correlated(normals, self.loadings()[place]), np.empty(noise.shape)
        for span, steady in self.sources[place].spans(first_year or 0, len(noise)):
            start = None if first_year is None else first_year + span.start
            seen[span] = steady.blurred(name, own[span], start, noise[span], correlation)
        return seen.clip(*self.ranges[name])

    def kinds_of_year(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Every kind of year and its probability, or None if they cannot be listed."""
        loadings = self.loadings()
        several_sequences = sum(source.sequence is not None for source in self.sources) > 1
        sighted = any(source.sighting for source in self.sources)
        if several_sequences or sighted or not np.isin(loadings, (-1, 0, 1)).all():
            return None
        normals, weights = np.zeros((1, 0)), np.ones(1)
        for signs in loadings.T:
            cut_sets = [
                None if marginal.cuts is None else sign * marginal.cuts
                for sign, source in zip(signs, self.sources, strict=True)
                for marginal in source.parameters.values()
                if sign
            ]
            own_normals, own_weights = nodes([np.empty(0), *cut_sets])
            if len(weights) * len(own_weights) > _MOST_NODES:
                return None
            normals = np.column_stack(
                [normals.repeat(len(own_weights), axis=0), np.tile(own_normals, len(weights))]
            )
            weights = np.outer(weights, own_weights).ravel()
        return self.table(normals, first_year=None), weights

    def loadings(self) -> np.ndarray:
        """How much of each independent normal enters each source's own."""
        return self.copula.factor(self.channels)


def typical_year(environment: AnyEnvironment) -> np.ndarray:
    """A table of one year, in which every source is at its median."""
    return environment.table(np.zeros((1, environment.normal_count)))


def _correlated(normals: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    # Not a matrix product, whose rounding varies with the machine.
    return np.sum([loadings[j] * normals[:, j] for j in np.flatnonzero(loadings)], 0)


class Weather:
    """One replicate's yearly parameters, drawn in fixed blocks so that no request alters them."""

    def __init__(self, environment: AnyEnvironment, *, seed: int, replicate: int) -> None:
        self._environment = environment
        self.streams = {
            name: stream(seed, replicate, "environment", name) for name in environment.channels
        }
        self._seed, self._replicate = seed, replicate
        self._last_normals: np.ndarray | None = None
        self._first_year = 0
        self._block = np.empty((0, *environment.group_shape, len(environment.ranges)))

    def ahead(self, year: int) -> np.ndarray:
        """Years by parameters, from `year` to the end of its block. `year` must not go back."""
        while year >= self._first_year + len(self._block):
            self._first_year += len(self._block)
            environment, earlier = self._environment, self._last_normals
            normals = self._shocks(list(self.streams.values()), environment.block_years)
            previous = None if earlier is None else earlier[-1]
            normals = _autocorrelate(normals, environment.lag_one, previous)
            if earlier is None and environment.longest_lag:
                earlier = self._before(normals[0])
            self._last_normals = normals[-max(environment.longest_lag, 1) :]
            self._block = environment.table(normals, first_year=self._first_year, earlier=earlier)
        return self._block[year - self._first_year :]

    def _shocks(self, generators: list[np.random.Generator], years: int) -> np.ndarray:
        """Years by independent normals: one from each generator for each group."""
        normals = np.empty((years, len(generators), *self._environment.group_shape))
        for column, generator in enumerate(generators):
            normals[:, column] = generator.standard_normal(normals[:, column].shape)
        return normals.reshape(years, self._environment.normal_count)

    def _before(self, first: np.ndarray) -> np.ndarray:
        """The normals before year 0. They have their own streams, and run back from its `first`."""
        path, years = (self._seed, self._replicate, "past"), self._environment.longest_lag
        shocks = self._shocks([stream(*path, name) for name in self.streams], years)
        return _autocorrelate(shocks, self._environment.lag_one, first)[::-1]

    def of(self, years: np.ndarray) -> np.ndarray:
        """Years by parameters, for just these years, which must ascend."""
        values, done = np.empty((len(years), *self._block.shape[1:])), 0
        while done < len(years):
            table = self.ahead(int(years[done]))
            end = int(np.searchsorted(years, years[done] + len(table)))
            values[done:end], done = table[years[done:end] - years[done]], end
        return values


def long_series(
    environment: AnyEnvironment, *, seed: int, batches: int, batch_years: int
) -> np.ndarray:
    """Years by parameters for the theory to average over, in batches for its standard errors."""
    return environment.table(long_normals(environment, seed, batches, batch_years))


def long_normals(
    environment: AnyEnvironment, seed: int, batches: int, batch_years: int
) -> np.ndarray:
    """Years by sources: the independent normals of a long series.

    Without autocorrelation each batch is a Latin hypercube: it holds every kind of year in its
    true proportion, in random order, which removes most of the sampling error.
    """
    normals = np.empty((batches * batch_years, environment.normal_count))
    # The cases of a sweep draw the same normals, so short series are remembered.
    hypercube = _remembered_hypercube if len(normals) <= _MOST_YEARS_KEPT else _hypercube
    for column, (name, cuts) in enumerate(environment.normals):
        if environment.lag_one:
            normals[:, column] = stream(seed, "theory", name).standard_normal(len(normals))
        else:
            listed = None if cuts is None else tuple(cuts.tolist())
            normals[:, column] = hypercube(seed, name, batches, batch_years, listed)
    return _autocorrelate(normals, environment.lag_one, None)


def _hypercube(
    seed: int, name: str, batches: int, batch_years: int, cuts: tuple[float, ...] | None
) -> np.ndarray:
    from scipy.special import ndtr, ndtri

    generator = stream(seed, "theory", name)
    strata = generator.permuted(np.tile(np.arange(batch_years), (batches, 1)), axis=1)
    places = strata + generator.random(strata.shape)
    if cuts is not None:
        _straddle(places, ndtr(np.array(cuts)) * batch_years)
    return ndtri((places.ravel() / batch_years).clip(1e-16, 1 - 1e-16))


_remembered_hypercube = lru_cache(maxsize=32)(_hypercube)


def _straddle(places: np.ndarray, cuts: np.ndarray) -> None:
    """Where a stratum holds two outcomes, see that the batches after the first show both.

    Otherwise they would all round a scarce outcome's count alike, and show no error for it.
    """
    wide = np.diff([0, *cuts, places.shape[1]]) >= 1
    for cut in cuts[wide[1:] & wide[:-1] & (np.abs(cuts - cuts.round()) > 1e-6)]:
        stratum = np.floor(cut)
        batches, years = np.nonzero(np.floor(places[1:]) == stratum)
        above = places[1:][batches, years] > cut
        if len(above) > 1 and above.all() == above.any():
            places[-1, years[-1]] = (cut + stratum + (not above[0])) / 2


def _autocorrelate(normals: np.ndarray, lag_one: float, previous: np.ndarray | None) -> np.ndarray:
    """Turn independent rows into a stationary AR(1) series that carries on from `previous`."""
    if lag_one == 0 or not normals.size:
        return normals
    from scipy.signal import lfilter

    shocks = normals * np.sqrt(1 - lag_one**2)
    shocks[0] = normals[0] if previous is None else shocks[0] + lag_one * previous
    return lfilter([1.0], [1.0, -lag_one], shocks, axis=0)
