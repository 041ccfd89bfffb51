"""Each source's share of a trait's variance: what knowing that source exactly would remove.

These are first-order Sobol indices, estimated by regression on the draws that were made anyway.
"""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import TypeAlias

import numpy as np
import scipy

# For a source, the others that it is correlated with.
Correlated: TypeAlias = Mapping[str, Collection[str]]

_HIGHEST_DEGREE, _DRAWS_PER_TERM = 4, 5
_LEAST_CORRELATION = 0.05


def least_draws(sources: int) -> int:
    return _DRAWS_PER_TERM * sources


def correlated_columns(posterior: Mapping[str, np.ndarray]) -> Correlated:
    """Judged on all of a posterior's rows, since among a few draws any two are by chance."""
    terms = {name: _powers(values, 2) for name, values in posterior.items() if np.ptp(values)}
    units = {name: own / np.linalg.norm(own, axis=0).clip(min=1e-9) for name, own in terms.items()}
    found: dict[str, list[str]] = {}
    for (name, own), (other, theirs) in permutations(units.items(), 2):
        if np.abs(own.T @ theirs).max() > max(_LEAST_CORRELATION, 3 / np.sqrt(len(own))):
            found.setdefault(name, []).append(other)
    return found


def variance_shares(
    trait: np.ndarray, sources: Mapping[str, np.ndarray], correlated: Correlated
) -> dict[str, float]:
    """The shares of `sources`, which are independent but for those that are `correlated`.

    There must be `least_draws`. The effects of independent sources are taken out before a source's
    own is measured, which leaves far less noise than regression on each alone.
    """
    degree = min(len(trait) // least_draws(len(sources)), _HIGHEST_DEGREE)
    trait = (trait - trait.mean()) / trait.std()
    terms = {name: _powers(values, degree) for name, values in sources.items()}
    weights = np.linalg.lstsq(np.hstack([*terms.values()]), trait)[0].reshape(len(terms), -1)
    effects = {name: terms[name] @ own for name, own in zip(terms, weights, strict=True)}
    residual = trait - sum(effects.values())
    shares = {}
    for name, own in terms.items():
        left = residual + sum(effects[one] for one in (name, *correlated.get(name, ())))
        fitted, _, rank, _ = np.linalg.lstsq(own, left)
        explained, unexplained = (own @ fitted).var(), (left - own @ fitted).var()
        # Each term explains a little by chance.
        share = explained - unexplained * rank / (len(trait) - rank - 1)
        shares[name] = float(np.clip(share, 0, 1))
    return shares


def _powers(values: np.ndarray, degree: int) -> np.ndarray:
    """Centred powers of the values' normal scores, which no unit or long tail upsets."""
    scores = scipy.special.ndtri((scipy.stats.rankdata(values) - 0.5) / len(values))
    powers = scores[:, None] ** np.arange(1, degree + 1)
    return powers - powers.mean(axis=0)
