"""The structure of a stage matrix: the formula of vital rates in each of its cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.common.validation import shown
from evosim.demography.cells import MOST_STAGES, cell_name
from evosim.demography.formulas import Formula
from evosim.demography.matrices import is_square

MOST_FORMULAS = 2000


@dataclass(frozen=True)
class Structure:
    """A matrix of formulas. Rates lie along an array's last axis, in the order of `names`."""

    names: tuple[str, ...]
    formulas: Mapping[tuple[int, int], Formula]  # By row and column, from 1. Other cells are 0.
    stage_count: int

    def by_name(self, rates: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.names, np.moveaxis(rates, -1, 0), strict=True))

    def matrices(self, rates: np.ndarray) -> np.ndarray:
        named = self.by_name(rates)
        matrices = np.zeros((*rates.shape[:-1], self.stage_count, self.stage_count))
        for (row, column), formula in self.formulas.items():
            matrices[..., row - 1, column - 1] = formula(named)
        return matrices

    def filled(self) -> np.ndarray:
        """Which cells hold anything but a constant 0."""
        filled = np.zeros((self.stage_count, self.stage_count), dtype=bool)
        for (row, column), formula in self.formulas.items():
            filled[row - 1, column - 1] = bool(formula.names) or formula({}) != 0
        return filled

    def sensitivities(
        self, rates: np.ndarray, to_cells: np.ndarray, *, cancelled: float = 0.0
    ) -> np.ndarray:
        """Sensitivities to the rates, from those to the cells, by the chain rule.

        A sum is 0 if it is less than the share `cancelled` of its terms' size.
        """
        named, total, size = self.by_name(rates), np.zeros(rates.shape), np.zeros(rates.shape)
        with np.errstate(invalid="ignore"):  # The slope of a root is infinite at 0.
            for (row, column), formula in self.formulas.items():
                for name in formula.names:
                    term = to_cells[..., row - 1, column - 1] * formula.derivative(name, named)
                    total[..., self.names.index(name)] += term
                    size[..., self.names.index(name)] += np.abs(term)
            return np.where(np.abs(total) < cancelled * size, 0.0, total)


def parse_structure(structure: Any) -> dict[tuple[int, int], Formula]:
    """Each cell's formula, from a square list or a mapping from (row, column), counted from 1."""
    if not isinstance(structure, Mapping):
        grid = np.asarray(structure, dtype=object)
        cells = np.ndenumerate(grid) if is_square(grid) else ()
        structure = {(i + 1, j + 1): text for (i, j), text in cells}
    if not 0 < len(structure) <= MOST_FORMULAS:
        raise InputError(
            f"structure has {len(structure)} formulas. Give from 1 to {MOST_FORMULAS:,}, as a "
            "square list or as a mapping from (row, column)."
        )
    formulas = {}
    for cell, text in structure.items():
        is_pair = isinstance(cell, tuple) and len(cell) == 2
        if not is_pair or any(index not in range(1, MOST_STAGES + 1) for index in cell):
            raise InputError(
                f"structure has the key {shown(cell)}. Give (row, column), from 1 to {MOST_STAGES}."
            )
        row, column = map(int, cell)
        place = f"The formula of {cell_name(row - 1, column - 1)}"
        formulas[row, column] = (
            text if isinstance(text, Formula) else Formula(str(text), place=place)
        )
    return dict(sorted(formulas.items()))
