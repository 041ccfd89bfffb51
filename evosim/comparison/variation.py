"""The genetic covariances that a run recorded, through time and beyond its end."""

from functools import cached_property

import numpy as np

from evosim.comparison.verdicts import last_half
from evosim.results.result import Result

_PERFECT = 0.999


class RecordedVariation:
    """The G matrix of some traits in each surviving replicate, in units of their `scales`."""

    def __init__(self, result: Result, columns: list[int], scales: np.ndarray) -> None:
        self._result, self._columns, self._scales = result, columns, scales
        self._years = result["year"]
        traits = list(result.scenario.settings.traits.values())
        self._total = _filled(
            (result["trait_sd"][result.survived][..., columns] / scales) ** 2,
            self._years,
            self._years,
        )
        # The yearly record of a trait's variance is finer, and serves unless some is not inherited.
        self._genetic = self._total.copy()
        for n, column in enumerate(columns):
            if traits[column].environmental_sd:
                recorded = result["genetic_variance"][result.survived, :, column] / scales[n] ** 2
                self._genetic[..., n] = _filled(recorded, result["genetics_year"], self._years)

    def between(self, years: np.ndarray) -> np.ndarray:
        """The mean G from each of `years` to the next: replicates by spans by traits by traits."""
        spreads = np.sqrt(_span_means(self._genetic, self._years, years))
        covariances = spreads[..., None] * spreads[..., None, :]
        if len(self._columns) > 1:
            covariances *= _filled(*self._correlations, (years[1:] + years[:-1]) / 2)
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
        correlations = _as_correlations(late)
        # Over a million runs, the rounding of a perfect correlation would pass for variance.
        correlations = np.where(np.abs(correlations) > _PERFECT, correlations.round(), correlations)
        return correlations * spreads[..., None] * spreads[..., None, :]

    def within(self, centres: np.ndarray) -> np.ndarray:
        """The late genetic variances within the groups of individuals nearest to each centre."""
        late = self._snapshots()[:, last_half(self._result["snapshot_year"])]
        nearest = ((late[..., None, :] - centres / self._scales) ** 2).sum(axis=-1).argmin(axis=-1)
        squares = np.zeros(len(self._columns))
        for number in range(len(centres)):
            members = np.where((nearest == number)[..., None], late, np.nan)
            squares += (_deviations(members) ** 2).sum(axis=(0, 1, 2))
        total = squares / max(np.isfinite(late[..., 0]).sum(), 1)
        not_inherited = np.maximum(self._total - self._genetic, 0)
        return np.maximum(total - not_inherited[:, last_half(self._years)].mean(axis=(0, 1)), 0)

    def _snapshots(self) -> np.ndarray:
        result = self._result
        sampled = result["snapshot_traits"][result.survived][..., self._columns]
        return sampled.astype(float) / self._scales

    @cached_property
    def _correlations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each replicate's genetic correlations, and the years in which they were recorded."""
        result = self._result
        if any(trait.environmental_sd for trait in result.scenario.settings.traits.values()):
            recorded = result["genetic_covariance"][result.survived][..., self._columns]
            return _as_correlations(recorded[..., self._columns, :]), result["genetics_year"]
        # Without genetic options, snapshots are taken far more often than genetic records.
        deviations = _deviations(self._snapshots())
        return _as_correlations(deviations.swapaxes(-1, -2) @ deviations), result["snapshot_year"]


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


def _filled(values: np.ndarray, years: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Records, whose second axis is `years`, interpolated to the `wanted` years across any NaN."""

    def fill(series: np.ndarray) -> np.ndarray:
        if (known := np.isfinite(series)).any():
            return np.interp(wanted, years[known], series[known])
        return np.zeros(len(wanted))

    return np.apply_along_axis(fill, 1, values)


def _span_means(values: np.ndarray, years: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The means of records between successive `edges`, taking them as linear between `years`."""
    fine = np.union1d(years, edges)
    filled = _filled(values, years, fine)
    areas = (filled[:, 1:] + filled[:, :-1]) / 2 * np.diff(fine)[:, None]
    starts = np.searchsorted(fine, edges)
    return np.add.reduceat(areas[:, : starts[-1]], starts[:-1], axis=1) / np.diff(edges)[:, None]
