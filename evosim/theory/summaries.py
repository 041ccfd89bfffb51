"""A strategy's λ, R0 and generation time, as in Benton and Grant's Table 1, and its numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evosim.compiled.uncrowded import uncrowded_matrices, uncrowded_year
from evosim.scenario.loading import ScenarioLike, load_one
from evosim.scenario.traits import strategy
from evosim.theory.ecology import Ecology
from evosim.theory.prediction import Summary
from evosim.theory.residents import Residents
from evosim.theory.series import USUAL


def summarise(
    scenario: ScenarioLike,
    traits: Mapping[str, float] | None = None,
    *,
    year: int | None = None,
    species: str | None = None,
) -> Summary:
    """The demography of one strategy. Traits that are not given keep their initial values."""
    # The search for communities itself gives summaries.
    from evosim.theory.communities import focal_ecology

    ecology = focal_ecology(load_one(scenario), species, year=year)
    values = strategy(ecology.scenario.settings.traits, traits or {}, place="traits")
    return summaries(ecology.residents(np.array([list(values.values())]), USUAL))[0]


def summaries(residents: Residents) -> list[Summary]:
    """The demographic summary of each resident type."""
    size = residents.mean_census() if residents.fate() == "persists" else None
    rows = residents.ecology.axes.inherited(residents.traits)
    return [
        Summary(*_mean_matrix_measures(residents.ecology, traits), size and size * float(share))
        for traits, share in zip(rows, residents.shares, strict=True)
    ]


def _mean_matrix_measures(ecology: Ecology, traits: np.ndarray) -> tuple[Any, Any, Any]:
    """λ, R0 and the mean age of parents, before density acts. None where there is none."""
    life_cycle, rules = ecology.scenario.parts.life_cycle, ecology.rules
    # Several patches have no one matrix of the life cycle's own.
    if life_cycle.uncrowded is None or ecology.patch_count > 1:
        return None, None, None
    own = ecology.first_environment
    kinds = own.kinds_of_year()
    table = kinds[0] if kinds else np.column_stack([*ecology.columns(USUAL).values()])
    weights = kinds[1] if kinds else np.full(len(table), 1 / len(table))
    constants = dict(own.constants)
    for option in life_cycle.options:
        if choice := life_cycle.uncrowded.get(option.name):
            constants[option.name] = option.choices.index(choice)
            table[:, rules.year_names.index(option.name)] = constants[option.name]
    environment = replace(own, constants=constants)
    if rules.season_count > 1:
        # Births in several seasons leave no one meaning for a generation.
        year = uncrowded_year(rules, environment, traits, table, weights)
        return None if year is None else float(np.abs(np.linalg.eigvals(year)).max()), None, None
    if (matrices := uncrowded_matrices(rules, environment, traits, table, weights)) is None:
        return None, None, None

    births, survival = matrices
    growth = float(np.abs(np.linalg.eigvals(births + survival)).max())
    if not births.any() or growth == 0:
        return growth, 0.0, None
    generation_time = _generation_time(births / growth, survival / growth)
    return growth, _net_reproductive_rate(births, survival), generation_time


def _fundamental_matrix(survival: np.ndarray) -> np.ndarray | None:
    """The fundamental matrix: years spent in each stage, by stage of birth. None if endless."""
    endless = np.abs(np.linalg.eigvals(survival)).max() > 1 - 1e-12
    return None if endless else np.linalg.inv(np.eye(len(survival)) - survival)


def _net_reproductive_rate(births: np.ndarray, survival: np.ndarray) -> float | None:
    lived = _fundamental_matrix(survival)
    return None if lived is None else float(np.abs(np.linalg.eigvals(births @ lived)).max())


def _generation_time(births: np.ndarray, survival: np.ndarray) -> float | None:
    """The mean age of parents at the stable stage structure. Both matrices come divided by λ."""
    if (lived := _fundamental_matrix(survival)) is None:
        return None
    values, vectors = np.linalg.eig(births @ lived)
    newborn = np.abs(vectors[:, values.real.argmax()])
    return float((births @ lived @ lived @ newborn).sum() / newborn.sum())
