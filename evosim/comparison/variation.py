"""The genetic covariances that a run recorded, through time and beyond its end."""

import numpy as np

from evosim.comparison.verdicts import last_half
from evosim.results.result import Result


class RecordedVariation:
    """The G matrix of some traits in each surviving replicate, in units of their `scales`."""

    def __init__(self, result: Result, columns: list[int], scales: np.ndarray) -> None:
        self._result, self._columns, self._scales = result, columns, scales
        self._years = result["year"]
        self._heritability = self._recorded_heritability()
        spreads = result["trait_sd"][result.survived][..., columns] / scales
        self._spreads = _filled(spreads, self._years, self._years)

    def between(self, years: np.ndarray) -> np.ndarray:
        """The mean G from each of `years` to the next: replicates by spans by traits by traits."""
        middles = (years[1:] + years[:-1]) / 2
        spreads = np.sqrt(_span_means(self._spreads**2, self._years, years))
        covariances = spreads[..., None] * spreads[..., None, :]
        if len(self._columns) > 1:
            covariances *= _filled(self._correlations(), self._result["snapshot_year"], middles)
        # Deviations are independent between traits, so they inflate only the diagonal.
        traits = np.arange(len(self._columns))
        covariances[..., traits, traits] *= _filled(self._heritability, self._years, middles)
        return covariances

    def late(self) -> np.ndarray:
        """The mean G over the replicates and the last half of the run."""
        return self.between(np.linspace(self._years[-1] / 2, self._years[-1], 51)).mean(axis=(0, 1))

    def projected(self, years: np.ndarray, curvatures: np.ndarray, turnover: float) -> np.ndarray:
        """G in `years` after the run, as it tends to the balance of mutation, drift and selection.

        The balance is roughly Bürger's stochastic house of cards. `curvatures` are those of yearly
        log growth, and `turnover` is the share of the population that is replaced in a year.
        """
        result, late = self._result, self.late()
        genetics, traits = result.scenario.settings.genetics, result.scenario.settings.traits
        own = [list(traits.values())[column] for column in self._columns]
        copies = genetics.ploidy * np.array([one.loci or genetics.loci for one in own])
        steps = [np.mean(np.square(one.allele_effect or one.mutation_sd)) for one in own]
        steps /= self._scales**2
        supply = turnover * copies * [one.mutation_rate for one in own] * steps
        drift = (
            turnover / genetics.ploidy / result["population_size"][result.survived].clip(1)
        ).mean()
        # dV/dt = supply − linear × V − quadratic × V², which is solved exactly.
        selection = np.maximum(-curvatures, 0)
        linear, quadratic = drift + selection * steps / 2, selection / copies
        rate = np.sqrt(linear**2 + 4 * quadratic * supply)
        balance, now = 2 * supply / (linear + rate), late.diagonal()
        left = np.exp(-rate * (years[:, None] - self._years[-1])) * (now - balance)
        spreads = np.sqrt(
            (balance + left / (1 + quadratic * (now - balance - left) / rate)).clip(0)
        )
        return _as_correlations(late) * spreads[..., None] * spreads[..., None, :]

    def within(self, centres: np.ndarray) -> np.ndarray:
        """The late genetic variances within the groups of individuals nearest to each centre."""
        late = self._snapshots()[:, last_half(self._result["snapshot_year"])]
        nearest = ((late[..., None, :] - centres / self._scales) ** 2).sum(axis=-1).argmin(axis=-1)
        squares = np.zeros(len(self._columns))
        for number in range(len(centres)):
            members = np.where((nearest == number)[..., None], late, np.nan)
            squares += (_deviations(members) ** 2).sum(axis=(0, 1, 2))
        total = squares / max(np.isfinite(late[..., 0]).sum(), 1)
        not_inherited = self._spreads**2 * (1 - self._heritability)
        return np.maximum(total - not_inherited[:, last_half(self._years)].mean(axis=(0, 1)), 0)

    def _recorded_heritability(self) -> np.ndarray:
        result = self._result
        if "heritability" not in result.variables:
            return np.ones((result.survived.sum(), len(self._years), len(self._columns)))
        # It is NaN where nothing varies, and any value then serves.
        recorded = result["heritability"][result.survived][..., self._columns]
        return _filled(recorded, result["genetics_year"], self._years, default=1.0)

    def _snapshots(self) -> np.ndarray:
        result = self._result
        sampled = result["snapshot_traits"][result.survived][..., self._columns]
        return sampled.astype(float) / self._scales

    def _correlations(self) -> np.ndarray:
        deviations = _deviations(self._snapshots())
        return _as_correlations(deviations.swapaxes(-1, -2) @ deviations)


def _as_correlations(covariances: np.ndarray) -> np.ndarray:
    """A trait that does not vary is uncorrelated with the others."""
    spreads = np.sqrt(covariances.diagonal(axis1=-2, axis2=-1))
    products = spreads[..., None] * spreads[..., None, :]
    correlations = covariances / np.where(products > 0, products, np.inf)
    return np.where(np.eye(spreads.shape[-1], dtype=bool), 1.0, correlations)


def _deviations(samples: np.ndarray) -> np.ndarray:
    """Individuals' deviations from their snapshot's mean, and 0 for the padding."""
    counts = np.isfinite(samples).sum(axis=-2, keepdims=True)
    # Shifted first, so that equal values deviate by exactly 0.
    shifted = samples - np.fmax.reduce(samples, axis=-2, keepdims=True)
    return np.nan_to_num(shifted - np.nansum(shifted, axis=-2, keepdims=True) / counts.clip(1))


def _filled(
    values: np.ndarray, years: np.ndarray, wanted: np.ndarray, *, default: float = 0.0
) -> np.ndarray:
    """Records, whose second axis is `years`, interpolated to the `wanted` years across any NaN."""

    def fill(series: np.ndarray) -> np.ndarray:
        if (known := np.isfinite(series)).any():
            return np.interp(wanted, years[known], series[known])
        return np.full(len(wanted), default)

    return np.apply_along_axis(fill, 1, values)


def _span_means(values: np.ndarray, years: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The means of records between successive `edges`, taking them as linear between `years`."""
    fine = np.union1d(years, edges)
    filled = _filled(values, years, fine)
    areas = (filled[:, 1:] + filled[:, :-1]) / 2 * np.diff(fine)[:, None]
    starts = np.searchsorted(fine, edges)
    return np.add.reduceat(areas[:, : starts[-1]], starts[:-1], axis=1) / np.diff(edges)[:, None]
