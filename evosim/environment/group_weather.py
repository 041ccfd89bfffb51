"""The weather of several patches and species: each has its own, more or less in step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evosim.environment.correlations import Copula
from evosim.environment.weather import BLOCK_YEARS, Environment, Source

# A block of years holds about this many groups' years, however many groups there are.
_GROUP_YEARS_IN_A_BLOCK, _LEAST_BLOCK_YEARS = 2**16, 32
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class GroupEnvironment:
    """The environments of groups, joined by a copula. It serves wherever an `Environment` does.

    Its tables are indexed by [year, patch, species, parameter]. Each source's name is a *channel*,
    which has an independent normal for every group.
    """

    # The environments that differ, and each group's place among them, by [patch, species].
    distinct: Sequence[Environment]
    which: np.ndarray
    # The correlation of a channel's normals between two patches, and between two species.
    synchrony: tuple[float, float]
    # Which of "patch" and "species" are columns that hold a group's position.
    positions: tuple[str, ...]
    patch_positions: np.ndarray

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        return self.distinct[0].ranges

    @cached_property
    def constants(self) -> dict[str, float]:
        """The values that hold for every group."""
        return {
            name: value
            for name, value in self.distinct[0].constants.items()
            if name not in self.positions
            and all(one.constants.get(name) == value for one in self.distinct)
        }

    @cached_property
    def varying(self) -> list[str]:
        """The parameters that vary between years, in any group."""
        names = {name for one in self.distinct for name in one.varying}
        return [name for name in self.ranges if name in names]

    @cached_property
    def changing(self) -> list[str]:
        """The columns that differ between years or between groups."""
        used = {*self.varying, *(name for one in self.distinct for name in one.constants)}
        return [name for name in self.ranges if name in used and name not in self.constants]

    @cached_property
    def sources(self) -> list[Source]:
        """The sources of every group in turn."""
        return [source for place in self.which.flat for source in self.distinct[place].sources]

    @property
    def discrete(self) -> bool:
        return all(one.discrete for one in self.distinct)

    @property
    def lag_one(self) -> float:
        return self.distinct[0].lag_one

    @cached_property
    def turning_years(self) -> list[int]:
        return sorted({year for one in self.distinct for year in one.turning_years})

    @cached_property
    def longest_lag(self) -> int:
        return max(one.longest_lag for one in self.distinct)

    @property
    def group_shape(self) -> tuple[int, ...]:
        return self.which.shape

    @property
    def block_years(self) -> int:
        years = max(_GROUP_YEARS_IN_A_BLOCK // self.which.size, _LEAST_BLOCK_YEARS)
        return max(min(years, BLOCK_YEARS), self.longest_lag)

    @cached_property
    def channels(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.distinct for name in one.channels))

    @property
    def normals(self) -> list[tuple[str, np.ndarray | None]]:
        """A name for each independent normal, and where a discrete source cuts it."""
        cuts = [dict(one.normals) for one in self.distinct]
        return [
            (f"{name} {group}" if group else name, cuts[place].get(name))
            for name in self.channels
            for group, place in enumerate(self.which.flat)
        ]

    @property
    def normal_count(self) -> int:
        return len(self.channels) * self.which.size

    def at(self, year: int) -> "GroupEnvironment":
        return replace(self, distinct=[one.at(year) for one in self.distinct])

    def resampled(self, generator: np.random.Generator) -> "GroupEnvironment":
        """A bootstrap resample. Groups that read the same rows, or the same years, still do."""
        seed = int(generator.integers(2**63))
        seeds = {key: [seed, number] for number, key in enumerate(self._data_keys)}

        def resample(source: Source) -> Source:
            return source.resampled(np.random.default_rng(seeds[_data_key(source)]))

        distinct = [replace(one, sources=list(map(resample, one.sources))) for one in self.distinct]
        return replace(self, distinct=distinct)

    @property
    def _data_keys(self) -> dict[object, None]:
        return dict.fromkeys(_data_key(source) for one in self.distinct for source in one.sources)

    def of_group(self, patch: int, species: int) -> Environment:
        """One group's environment by itself."""
        own = self.distinct[self.which[patch, species]]
        return replace(own, constants={**own.constants, **self._positions_of(patch, species)})

    def within(self, patches: np.ndarray) -> "GroupEnvironment":
        """The weather of only these patches, which keep their positions."""
        used, which = np.unique(self.which[patches], return_inverse=True)
        return replace(
            self,
            distinct=[self.distinct[place] for place in used],
            which=which.reshape(len(patches), -1),
            patch_positions=self.patch_positions[patches],
        )

    def _positions_of(self, patch: np.ndarray | int, species: np.ndarray | int) -> dict:
        both = {"patch": self.patch_positions[patch], "species": species}
        return {name: both[name] for name in self.positions}

    def listed_values(self, name: str) -> np.ndarray:
        """The different values of a cue in any group: none if they cannot be listed."""
        each = [one.listed_values(name) for one in self.distinct]
        return np.unique(np.concatenate(each)) if all(map(len, each)) else np.empty(0)

    def kinds_of_year(self) -> None:
        """The groups' years combine in too many ways to list."""

    def table(
        self, normals: np.ndarray, *, first_year: int | None = 0, earlier: np.ndarray | None = None
    ) -> np.ndarray:
        """As `Environment.table`, for every group. `normals` has a column for each of `normals`."""
        now, before = self._joined(normals), None if earlier is None else self._joined(earlier)
        table = np.empty((len(normals), self.which.size, len(self.ranges)))
        for own, groups, places in self._readers:
            past = None if before is None else before[:, places]
            drawn = own.table(now[:, places], first_year=first_year, earlier=past)
            if len(groups) == self.which.size:
                table = drawn
            else:
                table[:, groups] = drawn
        table = table.reshape(len(normals), *self.which.shape, -1)
        for name, values in self._positions_of(*np.indices(self.which.shape)).items():
            table[..., list(self.ranges).index(name)] = values
        return table

    def loadings(self) -> np.ndarray:
        """How much of each independent normal enters the normal of each of `sources`."""
        joined, by_group = self._joined(np.eye(self.normal_count)).T, dict[int, np.ndarray]()
        for _, groups, places in self._readers:
            by_group |= dict(zip(groups.tolist(), places.T, strict=True))
        return joined[np.concatenate([by_group[group] for group in sorted(by_group)])]

    def _joined(self, normals: np.ndarray) -> np.ndarray:
        """The normals, correlated between the channels, the patches and the species."""
        own = normals.reshape(len(normals), len(self.channels), *self.which.shape)
        for axis, synchrony in enumerate(self.synchrony, start=2):
            own = _in_step(own.swapaxes(axis, -1), synchrony).swapaxes(axis, -1)
        if self._factors is not None:
            own = np.einsum("psij,yjps->yips", self._factors, own)
        return own.reshape(normals.shape)

    @cached_property
    def _factors(self) -> np.ndarray | None:
        """For each group, what correlates its channels; None if nothing does."""
        if not any(one.copula.parameters for one in self.distinct):
            return None
        return np.array([one.copula.factor(self.channels) for one in self.distinct])[self.which]

    @cached_property
    def _readers(self) -> list[tuple[Environment, np.ndarray, np.ndarray]]:
        """Each distinct environment, its groups, and their joined normals by [source, group]."""
        order = np.argsort(self.which, axis=None, kind="stable")
        members = np.split(order, np.bincount(self.which.ravel()).cumsum()[:-1])
        readers, leaders = [], dict[int, int]()
        for own, groups in zip(self.distinct, members, strict=True):
            places = np.empty((len(own.sources), len(groups)), np.int64)
            for row, source in zip(places, own.sources, strict=True):
                row[:] = self.channels.index(source.name) * self.which.size + groups
                if source.calendar:
                    # Those whose years are matched all read the first one's normal.
                    row[:] = leaders.setdefault(source.calendar.number, row[0])
            # Its normals come correlated already.
            plain = replace(own, copula=Copula([], np.empty((0, 0)), self.lag_one))
            readers.append((plain, groups, places))
        return readers


def _data_key(source: Source) -> object:
    if source.calendar:
        return source.calendar.number
    return tuple(column.tobytes() for column in (source.observations or {}).values())


def least_synchrony(count: int) -> float:
    """The lowest correlation that so many normals can all have with one another."""
    return -1 / max(count - 1, 1)


def _in_step(normals: np.ndarray, correlation: float) -> np.ndarray:
    """Give independent normals, along their last axis, one correlation with each other.

    This is Cholesky's factor, each of whose columns has one value below the diagonal.
    """
    if not correlation:
        return normals
    earlier = np.arange(normals.shape[-1])
    explained = earlier * correlation**2 / np.maximum(1 + (earlier - 1) * correlation, _ROUNDING)
    diagonal = np.sqrt(np.where(1 - explained > _ROUNDING, 1 - explained, 0))
    below = (correlation - explained) / np.where(diagonal > 0, diagonal, np.inf)
    joined = diagonal * normals
    joined[..., 1:] += (below * normals)[..., :-1].cumsum(axis=-1)
    return joined
