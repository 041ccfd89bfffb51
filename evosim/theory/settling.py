"""Bring residents to their stationary state, even if that would take them millions of years."""

from typing import TYPE_CHECKING

import numpy as np

from evosim.theory.series import Series

if TYPE_CHECKING:
    from evosim.theory.ecology import AnyTypes, Ecology

_MOST_ROUNDS = 60
# Changes in log size: what is rounding in one pass, and what is close enough in all.
_ROUNDING, _CLOSE_ENOUGH = 1e-11, 1e-8
# A short first leap cannot skip an attractor.
_FIRST_LEAP = 0.25
# The log share at which a type is excluded, and the log sizes of a lost and an unbounded census.
_LOG_EXCLUDED, _LOG_LOST, _LOG_UNBOUNDED = -15, -40, 100


def settle(ecology: "Ecology", types: "AnyTypes", series: Series) -> None:
    """Move `types` to the state that they would keep as the series begins.

    A few years suffice, unless the residents remember more: their climate is not the true one.
    """
    years, batch = series.glance_years, series.burn_in_years
    memory = _repeat_until_steady(ecology, types, series.table[:years])
    if not ecology.environment.sources:
        return
    if memory > batch / 4 and batch > years:
        memory = _repeat_until_steady(ecology, types, series.table[:batch])
    if memory > 2 * batch:
        _repeat_until_steady(ecology, types, series.table)


def _repeat_until_steady(ecology: "Ecology", types: "AnyTypes", table: np.ndarray) -> float:
    """Repeat these years until they change nothing. Returns the years that a change takes to fade.

    Sizes that drift slowly leap to where the secant method expects them to stop.
    """
    history, sizes = ecology.blank_history(len(table)), types.log_size
    last_sizes, last_drift = None, np.zeros(len(sizes))
    longest_leap, memory = _FIRST_LEAP, 0.0
    for _ in range(_MOST_ROUNDS):
        # The first pass lets the stages, and whatever else is quick, catch up with a leap.
        ecology.project(types, table, history)
        before = sizes.copy()
        ecology.project(types, table, history)
        present = (sizes - sizes.max() > _LOG_EXCLUDED) | (sizes > before)
        drift = (sizes - before) * present
        speed, rising = np.abs(drift).max(), drift[sizes.argmax()] > 0
        gone = sizes.max() > _LOG_UNBOUNDED if rising else sizes.max() < _LOG_LOST
        if speed < _ROUNDING or gone:
            break
        if last_sizes is not None:
            passes = _passes_to_stop((before - last_sizes) * present, last_drift * present, drift)
            if passes > 2:
                memory = len(table) * min(passes, 1 / speed)
                if passes * speed < _CLOSE_ENOUGH:
                    break
                leap = min((passes - 1) * speed, longest_leap)
                sizes += drift * leap / speed
                longest_leap = 1.5 * longest_leap if leap == longest_leap else _FIRST_LEAP
            elif speed > np.abs(last_drift).max() / 2:
                break  # Chaos, or a long cycle.
        last_sizes, last_drift = before, drift
    return memory


def _passes_to_stop(moved: np.ndarray, last_drift: np.ndarray, drift: np.ndarray) -> float:
    """The distance to a steady state, in units of `drift`, from how the drift changed in a move."""
    slowing = last_drift - drift
    if moved @ slowing > 0:
        return float(moved @ slowing / (slowing @ slowing))
    return np.inf if drift @ last_drift > 0 else 0.0
