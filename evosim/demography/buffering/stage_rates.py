"""The vital rates of a matrix's stages: survival, growth, reversion and fertility."""

import numpy as np

from evosim.demography.formulas import Formula
from evosim.demography.structure import Structure

KINDS = {"s": "survival", "g": "growth", "r": "reversion", "f": "fertility"}


def stage_rates(survival: np.ndarray, young: np.ndarray) -> dict[str, np.ndarray]:
    """Each stage's survival, the shares of its survivors that grow and revert, and its fertility.

    The shares are NaN in a year without survivors. A rate that is always 0 is not listed.
    """
    alive = survival.sum(axis=-2)
    with np.errstate(invalid="ignore"):
        rates = {
            "s": alive,
            "g": np.tril(survival, -1).sum(axis=-2) / alive,
            "r": np.triu(survival, 1).sum(axis=-2) / alive,
            "f": young.sum(axis=-2),
        }
    return {
        f"{letter}{stage + 1}": values[..., stage]
        for stage in range(alive.shape[-1])
        for letter, values in rates.items()
        if (values[..., stage] > 0).any()
    }


def stage_structure(survival: np.ndarray, young: np.ndarray) -> tuple[Structure, np.ndarray]:
    """A matrix as formulas of its `stage_rates`, and the rates that give that matrix.

    Individuals that grow, revert or are born keep their proportions among the stages entered.
    """
    rates = stage_rates(survival, young)
    terms: dict[tuple[int, int], list[str]] = {}
    for j in range(1, len(survival) + 1):
        if f"s{j}" in rates:
            moving = "".join(f" - {name}" for name in (f"g{j}", f"r{j}") if name in rates)
            terms[j, j] = [f"s{j} * (1{moving})"]
    for product, part in (
        ("s{0} * g{0}", np.tril(survival, -1)),
        ("s{0} * r{0}", np.triu(survival, 1)),
        ("f{0}", young),
    ):
        for i, j in np.argwhere(part).tolist():
            share = float(part[i, j] / part[:, j].sum())
            terms.setdefault((i + 1, j + 1), []).append(f"{product.format(j + 1)} * {share!r}")
    formulas = {cell: Formula(" + ".join(parts)) for cell, parts in terms.items()}
    return Structure(tuple(rates), formulas, len(young)), np.array(list(rates.values()))
