"""Bring residents to their stationary state, even if that would take them millions of years."""

from typing import TYPE_CHECKING

import numpy as np

from evosim.theory.dynamics import copied
from evosim.theory.series import Series

if TYPE_CHECKING:
    from evosim.theory.ecology import AnyTypes, Ecology

_MOST_ROUNDS = 60
# Changes in log size: what is rounding in one pass, and what is close enough in all.
_ROUNDING, _CLOSE_ENOUGH = 1e-11, 1e-8
# A short first leap cannot skip an attractor.
_FIRST_LEAP, _NUDGE = 0.25, 1e-7
# The log share at which a type is excluded, and the log sizes of a lost and an unbounded census.
_LOG_EXCLUDED, LOG_LOST, _LOG_UNBOUNDED = -15, -40, 100


def settled(ecology: "Ecology", start: "AnyTypes", series: Series) -> "AnyTypes":
    """The types in the state that they would keep as the series begins.

    A few years, repeated, suffice for most. But their climate is not quite the true one, so
    residents with a long memory, and those that the few years would lose, are given more.
    """
    types, batch = copied(start), series.burn_in_years
    if not ecology.environment.sources:
        # Founders may be exactly at an unstable equilibrium, which nothing else would disturb.
        types.log_size[:] += _NUDGE
    # How far a batch's mean growth may stray. A Latin hypercube holds it much closer.
    doubt = (3 if ecology.environment.lag_one else 0.1) / batch**0.5
    # Species that take longer than a batch to settle are all but neutral, and only wander.
    longest = batch if ecology.others else len(series.table)
    for years in sorted({series.first_years, batch, longest}):
        memory, rate_of_loss = _repeat_until_steady(ecology, types, series.table[:years])
        if not ecology.environment.sources or years > batch:
            break
        if rate_of_loss is not None and (years < batch or rate_of_loss < doubt):
            types = copied(start)
        elif memory < (batch / 4 if years < batch else 2 * batch):
            break
    return types


def _repeat_until_steady(
    ecology: "Ecology", types: "AnyTypes", table: np.ndarray
) -> tuple[float, float | None]:
    """Repeat these years until they change nothing, leaping ahead where sizes drift slowly.

    Returns the years that a change takes to fade and, if a type is lost or explodes, how fast.
    """
    # Other species must settle too.
    sizes = getattr(types, "log_sizes", types.log_size)
    project = ecology.projection(types, table, ecology.blank_history(len(table)))
    last_sizes, last_drift = None, np.zeros(len(sizes))
    longest_leap, memory = _FIRST_LEAP, 0.0
    for _ in range(_MOST_ROUNDS):
        # The first pass lets the stages, and whatever else is quick, catch up with a leap.
        project()
        before = sizes.copy()
        project()
        change, least = sizes - before, max(sizes.max() + _LOG_EXCLUDED, LOG_LOST)
        lost = np.where(change > 0, sizes > _LOG_UNBOUNDED, sizes < least)
        drift = change * ~lost
        if (speed := np.abs(drift).max()) < _ROUNDING:
            break
        if last_sizes is not None:
            passes = _passes_to_stop((before - last_sizes) * ~lost, last_drift * ~lost, drift)
            if passes > 2:
                memory = len(table) * min(passes, 1 / speed)
                if passes * speed < _CLOSE_ENOUGH:
                    break
                leap = min((passes - 1) * speed, longest_leap)
                sizes += drift * leap / speed
                longest_leap = 1.5 * longest_leap if leap == longest_leap else _FIRST_LEAP
            elif speed > np.abs(last_drift).max() / 2 or speed < _CLOSE_ENOUGH:
                break  # If not steady, then in chaos or a long cycle.
        last_sizes, last_drift = before, drift
    return memory, np.abs(change[lost]).min() / len(table) if lost.any() else None


def _passes_to_stop(moved: np.ndarray, last_drift: np.ndarray, drift: np.ndarray) -> float:
    """The distance to a steady state, in units of `drift`, by the secant method."""
    slowing = last_drift - drift
    if moved @ slowing > 0:
        return float(moved @ slowing / (slowing @ slowing))
    return np.inf if drift @ last_drift > 0 else 0.0
