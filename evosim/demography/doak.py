"""What variability costs: Tuljapurkar's approximation, and its sensitivities.

Equations are numbered as in Doak, Morris, Pfister, Kendall and Bruna (2005), American Naturalist
166: E14-E21. For yearly matrices, the entries that vary stand in for the rates.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evosim.demography.eigen import Eigenanalysis
from evosim.demography.matrices import Matrices
from evosim.demography.mean import as_model, mean_eigenanalysis

# Terms that cancel this closely leave only rounding, whose sign means nothing.
_CANCELLED = 1e-12
_Product = Callable[[np.ndarray], np.ndarray]


class Variability:
    """The effects of variability on log λs.

    `table` has a row for each rate; the tables of pairs are made when they are asked for.
    """

    def __init__(self, rates: pd.DataFrame, growth: float, correlate: _Product) -> None:
        """`correlate` multiplies by the correlation matrix, which for cells can be very large."""
        means, sds, slopes = rates[["mean", "sd", "sensitivity"]].to_numpy().T
        self._correlate = correlate
        # A constant has no effect, even where its slope is infinite.
        self._effects = np.where(sds > 0, slopes, 0) * sds / growth
        self._slopes = slopes / growth
        # Each rate's own effect, plus those of the rates that vary with it.
        total = correlate(self._effects)
        total[np.abs(total) < _CANCELLED * np.abs(self._effects).sum()] = 0
        cost = max(float(self._effects @ total), 0.0) if np.isfinite(total).all() else math.nan
        self.tau_squared = cost * growth**2  # Equations 1 and 3.
        self.approximation = math.log(growth) - cost / 2
        with np.errstate(invalid="ignore"):
            classic, corrected = -self._slopes * self._effects, -self._slopes * total
            columns = {
                "elasticity": self._slopes * means,
                "variance_sensitivity": -(self._slopes**2) / 2,  # 2a
                "sd_sensitivity_uncorrelated": classic,  # The first term of 5.
                "sd_sensitivity": corrected,  # 4a and 5
                "sd_elasticity_uncorrelated": sds * classic,
                "sd_elasticity": sds * corrected,  # 6a
            }
        self.table = rates.assign(**columns) + 0.0  # No -0.0.
        self.table["reversed"] = (classic < 0) & (corrected > 0)

    @cached_property
    def correlation(self) -> pd.DataFrame:
        matrix = self._correlate(np.eye(len(self.table))).clip(-1, 1)
        return pd.DataFrame(matrix, self.table.index, self.table.index)

    @cached_property
    def covariance_sensitivity(self) -> pd.DataFrame:
        """The sensitivity of log λs to each covariance: equation 2b."""
        return self._pairs(self._slopes)

    @cached_property
    def correlation_sensitivity(self) -> pd.DataFrame:
        """The sensitivity of log λs to each correlation: equation 4b."""
        return self._pairs(self._effects)

    @cached_property
    def correlation_elasticity(self) -> pd.DataFrame:
        """The elasticity of λs to each correlation: equation 6b."""
        return self.correlation_sensitivity * self.correlation + 0.0

    def _pairs(self, factors: np.ndarray) -> pd.DataFrame:
        """Minus the product of each pair of factors; NaN for a rate with itself."""
        with np.errstate(invalid="ignore"):
            products = 0.0 - np.outer(factors, factors)
        np.fill_diagonal(products, np.nan)
        return pd.DataFrame(products, self.table.index, self.table.index)


def variability(model: Any) -> Variability:
    """How the stochastic growth rate depends on standard deviations and correlations."""
    model = as_model(model)
    found = mean_eigenanalysis(model)
    if isinstance(model, Matrices):
        return _of_cells(model, found)
    slopes = model.rate_sensitivities(found.sensitivity)
    columns = {"mean": model.means, "sd": np.sqrt(model.variances), "sensitivity": slopes}
    rates = pd.DataFrame(columns, pd.Index(model.names, name="rate"))
    return Variability(rates, found.lambda_, lambda vector: model.correlation @ vector)


def _of_cells(model: Matrices, found: Eigenanalysis) -> Variability:
    counted = model.weights > 0
    values, count = model.values[counted], counted.sum()
    rows, columns = np.nonzero(np.ptp(values, axis=0))
    # Covariances are those of a sample of years, with n - 1, whether or not they are weighted.
    weights = model.weights[counted] * count / max(count - 1, 1)
    deviations = (values - model.mean)[:, rows, columns] * np.sqrt(weights)[:, None]
    sds = np.hypot.reduce(deviations, axis=0, initial=0.0)
    standard = deviations / sds
    separator = "_" if len(model.stages) > 9 else ""
    names = [f"a{i + 1}{separator}{j + 1}" for i, j in zip(rows, columns, strict=True)]
    means, slopes = model.mean[rows, columns], found.sensitivity[rows, columns]
    index = pd.Index(names, name="cell")
    cells = pd.DataFrame({"mean": means, "sd": sds, "sensitivity": slopes}, index)
    return Variability(cells, found.lambda_, lambda vector: standard.T @ (standard @ vector))
