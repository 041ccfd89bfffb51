"""Series of years drawn from an environment."""

import numpy as np

from evosim.environment.copula import autocorrelate
from evosim.environment.environment import Environment
from evosim.environment.streams import stream

_BLOCK_YEARS = 4096


class Weather:
    """One replicate's yearly parameters, drawn in fixed blocks so that no request alters them."""

    def __init__(self, environment: Environment, *, seed: int, replicate: int) -> None:
        self._environment = environment
        self.streams = {
            source.name: stream(seed, replicate, "environment", source.name)
            for source in environment.sources
        }
        self._last_normals: np.ndarray | None = None
        self._first_year = 0
        self._block = np.empty((0, len(environment.ranges)))

    def ahead(self, year: int) -> np.ndarray:
        """Years by parameters, from `year` to the end of its block. `year` must not go back."""
        while year >= self._first_year + len(self._block):
            self._first_year += len(self._block)
            normals = np.empty((_BLOCK_YEARS, len(self.streams)))
            for column, generator in enumerate(self.streams.values()):
                normals[:, column] = generator.standard_normal(_BLOCK_YEARS)
            normals = autocorrelate(normals, self._environment.lag_one, self._last_normals)
            self._last_normals = normals[-1]
            self._block = self._environment.table(normals, first_year=self._first_year)
        return self._block[year - self._first_year :]

    def of(self, years: np.ndarray) -> np.ndarray:
        """Years by parameters, for just these years, which must ascend."""
        values, done = np.empty((len(years), len(self._environment.ranges))), 0
        while done < len(years):
            table = self.ahead(int(years[done]))
            end = int(np.searchsorted(years, years[done] + len(table)))
            values[done:end], done = table[years[done:end] - years[done]], end
        return values


def long_series(
    environment: Environment, *, seed: int, batches: int, batch_years: int
) -> np.ndarray:
    """Years by parameters for the theory to average over, in batches for its standard errors.

    Without autocorrelation each batch is a Latin hypercube: it holds every kind of year in its
    true proportion, in random order, which removes most of the sampling error.
    """
    from scipy.special import ndtri

    normals = np.empty((batches * batch_years, len(environment.sources)))
    for column, source in enumerate(environment.sources):
        generator = stream(seed, "theory", source.name)
        if environment.lag_one:
            normals[:, column] = generator.standard_normal(len(normals))
        else:
            strata = generator.permuted(np.tile(np.arange(batch_years), (batches, 1)), axis=1)
            shares = (strata.ravel() + generator.random(len(normals))) / batch_years
            normals[:, column] = ndtri(shares.clip(1e-16, 1 - 1e-16))
    return environment.table(autocorrelate(normals, environment.lag_one, None))
