"""Morris and Doak's experiment on random life cycles."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from evosim.common.validation import check_whole
from evosim.demography.buffering.cycles import Cycle
from evosim.demography.buffering.series import (
    KEYS,
    VARIABILITY,
    YEARS,
    Design,
    NullModel,
    Roles,
    checked_run,
    random_correlations,
    summarised,
)
from evosim.demography.cells import MOST_STAGES
from evosim.demography.formulas import Formula
from evosim.environment.streams import stream

# From the legend of the paper's figure A1.
_PROBABILITY_RANGE, _FERTILITY_RANGE = (0.005, 0.995), (3.0, 10.0)


def random_matrices(
    *,
    stages: int | Iterable[int] = range(3, 13),
    series: int = 1000,
    years: int = YEARS,
    relative_cv: float = VARIABILITY,
    fertility_cv: float = VARIABILITY,
    fertility: str = "equal_cv",
    seed: int | None = None,
) -> NullModel:
    """The experiment of Morris and Doak's Tables 1 and 2, with `series` for each of `stages`.

    Each series is a random life cycle of their equation 5. Its survival and growth all have
    `relative_cv`. Its fertilities have `fertility_cv` ("equal_cv"), or all the variance that this
    gives the median one ("equal_variance").
    """
    design = Design(years, relative_cv, fertility_cv, fertility).checked()
    series, seed = checked_run(series, seed)
    given: list[Any] = (list(stages) if isinstance(stages, Iterable) else []) or [stages]
    sizes = sorted({check_whole("stages", size, least=2, most=MOST_STAGES) for size in given})
    tables = []
    for size in sizes:
        cycle, generator = _size_classes(size), stream(seed, "random matrices", size)
        means = np.hstack(
            [
                _lines(generator, series, size, _PROBABILITY_RANGE),
                _lines(generator, series, size - 1, _PROBABILITY_RANGE)[:, ::-1],
                _lines(generator, series, size - 1, _FERTILITY_RANGE),
            ]
        )
        bounded = np.arange(len(cycle.names)) < 2 * size - 1
        roles = Roles(bounded, ~bounded, np.ones_like(bounded))
        found = random_correlations(cycle, means, roles, design, generator)
        tables.append(found.assign(stages=size))
    table = pd.concat(tables, ignore_index=True)
    settings = [{"stages": size, "series": series, **design._asdict()} for size in sizes]
    return NullModel(summarised(table, KEYS), table, pd.DataFrame(settings), seed)


def _size_classes(size: int) -> Cycle:
    """Equation 5."""
    texts = {(size, size): f"p{size}"}
    for j in range(1, size):
        texts[j, j], texts[j + 1, j] = f"p{j} * (1 - g{j})", f"p{j} * g{j}"
        texts[1, j + 1] = f"p{j + 1} * f{j + 1}"
    classes = {"p": range(1, size + 1), "g": range(1, size), "f": range(2, size + 1)}
    names = tuple(f"{letter}{j}" for letter, own in classes.items() for j in own)
    young = np.zeros((size, size), dtype=bool)
    young[0, 1:] = True
    return Cycle(names, {cell: Formula(text) for cell, text in texts.items()}, young)


def _lines(
    generator: np.random.Generator, series: int, length: int, limits: tuple[float, float]
) -> np.ndarray:
    """Rising lines. The paper says only that they are random; here their two ends are uniform."""
    low, high = np.sort(generator.uniform(*limits, (2, series)), axis=0)
    return np.linspace(low, high, length, axis=1)
