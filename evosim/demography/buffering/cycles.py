"""A life cycle as formulas of its rates, for any number of sets of rates at once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from evosim.demography.formulas import Formula

KINDS = {"s": "survival", "g": "growth", "r": "reversion", "f": "fertility"}
# Terms that cancel on paper leave this share of their size.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Cycle:
    """Rates lie along the last axis, in the order of `names`."""

    names: tuple[str, ...]
    formulas: Mapping[tuple[int, int], Formula]  # By row and column, from 1.
    young: np.ndarray  # Whether each cell holds any reproduction.

    def matrices(self, rates: np.ndarray) -> np.ndarray:
        named, matrices = self._by_name(rates), np.zeros(rates.shape[:-1] + self.young.shape)
        for (row, column), formula in self.formulas.items():
            matrices[..., row - 1, column - 1] = formula(named)
        return matrices

    def sensitivities(self, rates: np.ndarray, to_cells: np.ndarray) -> np.ndarray:
        """By the chain rule."""
        named, position = self._by_name(rates), {name: i for i, name in enumerate(self.names)}
        total, size = np.zeros(rates.shape), np.zeros(rates.shape)
        with np.errstate(invalid="ignore"):  # The slope of a root is infinite at 0.
            for (row, column), formula in self.formulas.items():
                for name in formula.names:
                    term = to_cells[..., row - 1, column - 1] * formula.derivative(name, named)
                    total[..., position[name]] += term
                    size[..., position[name]] += np.abs(term)
        return np.where(np.abs(total) < _ROUNDING * size, 0.0, total)

    def _by_name(self, rates: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.names, np.moveaxis(rates, -1, 0), strict=True))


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


def stage_cycle(survival: np.ndarray, young: np.ndarray) -> tuple[Cycle, np.ndarray]:
    """The cycle of a matrix's `stage_rates`, and the rates that give that matrix.

    Those who grow, revert or are born keep their proportions among the stages that they enter.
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
    return Cycle(tuple(rates), formulas, young > 0), np.array(list(rates.values()))
