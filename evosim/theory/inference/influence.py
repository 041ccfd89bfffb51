"""Each source's share of a trait's variance: what knowing that source exactly would remove.

These are first-order Sobol indices, estimated by regression on the draws that were made anyway.
"""

from collections.abc import Collection, Mapping

import numpy as np
import scipy

_HIGHEST_DEGREE, _DRAWS_PER_TERM = 4, 5


def least_draws(sources: int) -> int:
    return _DRAWS_PER_TERM * sources


def variance_shares(
    trait: np.ndarray, sources: Mapping[str, np.ndarray], correlated: Collection[str]
) -> dict[str, float]:
    """The shares of `sources`, which are independent but for those named as `correlated`.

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
        left = residual + sum(
            effects[one] for one in (correlated if name in correlated else [name])
        )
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
