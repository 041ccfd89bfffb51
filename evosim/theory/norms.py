"""Reaction norms on cues with few values, which several values and slopes may give alike."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evosim.theory.prediction import Prediction, TiedNorm
from evosim.theory.series import USUAL

if TYPE_CHECKING:
    from evosim.theory.ecology import Ecology

_MOST_KINDS = 2000
# As shares of a size that is natural to the trait: what counts as at a bound, how far traits must
# differ to be tied, and how far ties are followed.
_AT_BOUND, _APART, _FURTHEST = 5e-4, 0.02, 1e3


class Norm(NamedTuple):
    """A trait and then its slopes: their names, their columns, and which of them are free."""

    names: list[str]
    columns: list[int]
    free: np.ndarray
    # A row of (low, high) for each. The trait's own clip the norm.
    bounds: np.ndarray
    # For each kind of year: 1, and then its standardised cues.
    design: np.ndarray

    def gentlest(self, values: np.ndarray, size: float) -> np.ndarray:
        """The values with the least slopes that give the same norm."""
        # Unequal costs choose among cues that go together.
        costs = np.append(0, np.sign(values[1:])) * (1 + np.arange(len(values)) / 100)
        bounds = self.bounds.copy()
        bounds[costs > 0, 0] = bounds[costs > 0, 0].clip(min=0)
        bounds[costs < 0, 1] = bounds[costs < 0, 1].clip(max=0)
        return self._replace(bounds=bounds)._cheapest(values, size, costs)

    def is_tied(self, values: np.ndarray, size: float) -> bool:
        """Whether other values give the same norm."""
        axes = np.eye(len(values))[self.free]
        others = np.array([self._cheapest(values, size, costs) for costs in (*axes, *-axes)])
        return bool((np.abs(others - values) > _APART * size).any())

    def _cheapest(self, values: np.ndarray, size: float, costs: np.ndarray) -> np.ndarray:
        """Of all that give the same norm, the values of least cost: a linear programme."""
        from scipy.optimize import linprog

        low, high = (self.bounds[0, :, None] - self.design @ values) / size
        below, above = low > -_AT_BOUND, high < _AT_BOUND
        room = ((self.bounds - values[:, None]) / size).clip(-_FURTHEST, _FURTHEST)
        found = linprog(
            costs,
            A_ub=np.vstack([self.design[below], -self.design[above]]),
            b_ub=np.concatenate([low[below], -high[above]]).clip(min=0),
            A_eq=self.design[~below & ~above],
            b_eq=np.zeros(np.count_nonzero(~below & ~above)),
            bounds=room * self.free[:, None],
        )
        return values + size * found.x if found.success else values


def listed_norms(ecology: "Ecology") -> list[Norm]:
    """The norms that can have kinks or ties: their cues have few values, or go together."""
    norms, environment, traits = [], ecology.environment, ecology.scenario.settings.traits
    for trait, low, high, slopes in ecology.rules.responses:
        years = ecology.columns(USUAL)
        cues = [(years[cue] - years[mean]) / years[sd] for _, cue, mean, sd in slopes]
        design = np.column_stack([np.ones(len(cues[0])), *cues])
        listed = all(len(environment.listed_values(cue)) for _, cue, *_ in slopes)
        design = _distinct_rows(design if listed else design[:_MOST_KINDS])
        clipped = listed and len(design) <= _MOST_KINDS and np.isfinite([low, high]).any()
        if clipped or np.linalg.matrix_rank(design, rtol=1e-9) < design.shape[1]:
            names = [trait, *(slope for slope, *_ in slopes)]
            columns = [ecology.rules.trait_names.index(name) for name in names]
            bounds = np.array([traits[name].limits for name in names])
            norms.append(Norm(names, columns, np.isin(names, ecology.free), bounds, design))
    return norms


def _distinct_rows(rows: np.ndarray) -> np.ndarray:
    """As `np.unique` gives them, which takes twenty times as long over a long series."""
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.append(True, np.diff(rows, axis=0).any(axis=1))]


def with_ties(prediction: Prediction, ecology: "Ecology") -> Prediction:
    """The prediction with a note on each norm that other values and slopes give as well."""
    notes, ties = list(prediction.notes), []
    slopes = {slope for response in ecology.rules.responses for slope, *_ in response.slopes}
    without_attractor = prediction.outcome == "unresolved" and not prediction.best_invader
    if without_attractor and slopes.intersection(ecology.free):
        notes.append(
            "A slope may be driven on for ever, as its norm turns into a threshold. "
            "Narrow the slope's bounds, or run the scenario."
        )
    for norm in listed_norms(ecology) if prediction.traits else ():
        values = np.array([prediction.types[0].traits[name] for name in norm.names])
        size = max(prediction.scales.get(name, 0) for name in norm.names)
        if size and norm.is_tied(values, size):
            ties.append(TiedNorm(norm.names[0], norm.names[1:], norm.design[:, 1:].tolist()))
            notes.append(
                f"Other values of {' and '.join(np.array(norm.names)[norm.free])} give the same "
                "reaction norm, as bounds clip it or cues go together. They are as fit, and drift "
                "decides among them."
            )
    return replace(prediction, tied_norms=ties, notes=notes)
