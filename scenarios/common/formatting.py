"""Numbers and counts as they appear in a claim."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def counts(values: pd.Series) -> str:
    """How often each value occurs, as in "10 agrees, 2 inconclusive"."""
    return ", ".join(f"{count} {value}" for value, count in values.value_counts().items())


def listed(values: Iterable[float], style: str = ".3f") -> str:
    return ", ".join("none" if np.isnan(value) else format(value, style) for value in values)
