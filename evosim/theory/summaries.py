"""What a demographer asks of a strategy: Benton and Grant's Table 1, and the population's size."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evosim.compiled.expectation import uncrowded_matrices
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.traits import strategy
from evosim.theory.ecology import Ecology, Residents
from evosim.theory.prediction import Summary
from evosim.theory.series import USUAL


def summarise(
    scenario: ScenarioLike, traits: Mapping[str, float] | None = None, *, year: int | None = None
) -> Summary:
    """The demography of one strategy. Traits that are not given keep their initial values."""
    ecology = Ecology(load_one(scenario), year=year)
    values = strategy(ecology.scenario.settings.traits, traits or {}, place="traits")
    return summaries(ecology.residents(np.array([list(values.values())]), USUAL))[0]


def summaries(residents: Residents) -> list[Summary]:
    """One for each resident type."""
    size = residents.mean_census() if residents.fate() == "persists" else None
    return [
        Summary(*_of_mean_matrix(residents.ecology, traits), size and size * float(share))
        for traits, share in zip(residents.traits, residents.shares, strict=True)
    ]


def _of_mean_matrix(ecology: Ecology, traits: np.ndarray) -> tuple[Any, Any, Any]:
    """λ, R0 and the mean age of parents, before density acts. None where there is none."""
    life_cycle, rules = ecology.scenario.parts.life_cycle, ecology.rules
    if life_cycle.uncrowded is None:
        return None, None, None
    table, weights = ecology.environment.kinds_of_year() or (
        ecology.drawn(USUAL).table.copy(),
        None,
    )
    weights = np.full(len(table), 1 / len(table)) if weights is None else weights
    for option in life_cycle.options:
        if choice := life_cycle.uncrowded.get(option.name):
            column = list(ecology.environment.ranges).index(option.name)
            table[:, column] = option.choices.index(choice)
    if (matrices := uncrowded_matrices(rules, traits, table, weights)) is None:
        return None, None, None

    births, moves = matrices
    growth = float(np.abs(np.linalg.eigvals(births + moves)).max())
    if not births.any() or growth == 0:
        return growth, 0.0, None
    return growth, _lifetime_young(births, moves), _age_of_parents(births / growth, moves / growth)


def _years_lived(moves: np.ndarray) -> np.ndarray | None:
    """In each stage, by the stage of birth. None if some never die."""
    endless = np.abs(np.linalg.eigvals(moves)).max() > 1 - 1e-12
    return None if endless else np.linalg.inv(np.eye(len(moves)) - moves)


def _lifetime_young(births: np.ndarray, moves: np.ndarray) -> float | None:
    lived = _years_lived(moves)
    return None if lived is None else float(np.abs(np.linalg.eigvals(births @ lived)).max())


def _age_of_parents(births: np.ndarray, moves: np.ndarray) -> float | None:
    """With both matrices divided by λ, it is the mean in a population of stable structure."""
    if (lived := _years_lived(moves)) is None:
        return None
    values, vectors = np.linalg.eig(births @ lived)
    newborn = np.abs(vectors[:, values.real.argmax()])
    return float((births @ lived @ lived @ newborn).sum() / newborn.sum())
