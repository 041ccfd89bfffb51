"""The distribution of each trait through time, on bins that all replicates share."""

import numpy as np

from evosim.results.variables import Variable, Variables

_BINS = 50


def histogram(snapshots: np.ndarray, low: np.ndarray, high: np.ndarray) -> Variables:
    """Bin `snapshots` (replicate, year, individual, trait) within the bounds `low` and `high`."""
    replicates, years, _, traits = snapshots.shape
    shares = np.empty((replicates, years, traits, _BINS), dtype=np.float32)
    edges = np.empty((traits, _BINS + 1))
    for trait in range(traits):
        values = snapshots[..., trait].reshape(replicates * years, -1)
        edges[trait] = _edges(values, low[trait], high[trait])
        rows, columns = np.nonzero(~np.isnan(values))
        bins = np.searchsorted(edges[trait, 1:-1], values[rows, columns], side="right")
        counts = np.bincount(rows * _BINS + bins, minlength=len(values) * _BINS)
        counts = counts.reshape(replicates, years, _BINS)
        totals = counts.sum(axis=2, keepdims=True)
        shares[:, :, trait] = counts / np.where(totals, totals, np.nan)
    return {
        "trait_histogram": Variable(("replicate", "snapshot_year", "trait", "bin"), shares),
        "bin_edges": Variable(("trait", "bin_edge"), edges),
    }


def _edges(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Bin edges over the trait's bounds, or just its values if they fill little of those."""
    least, greatest = float(np.nanmin(values)), float(np.nanmax(values))
    if not high - low <= max(4 * (greatest - least), 1):
        margin = 0.05 * (greatest - least) or 0.5
        low, high = max(low, least - margin), min(high, greatest + margin)
    return np.linspace(low, high, _BINS + 1)
