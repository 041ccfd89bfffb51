"""A matrix's parts as COMPADRE names them: A is survival U, plus young F, plus clones C."""

from collections.abc import Mapping

import numpy as np

from evosim.common.errors import warn
from evosim.demography.cells import cell_name

# Those of U, F and C that a table has columns for, with NaN where it gives no value.
Parts = Mapping[str, np.ndarray]


def sum_of_parts(parts: Parts) -> np.ndarray:
    """The whole matrix. Clones that are missing throughout are none."""
    has_clones = "C" in parts and not np.isnan(parts["C"]).all()
    return parts["U"] + parts["F"] + (parts["C"] if has_clones else 0)


def young_in(whole: np.ndarray, parts: Parts, place: str, lines: np.ndarray) -> np.ndarray | None:
    """The young and clones in a matrix: F + C or, where those are missing, A − U.

    None if the parts do not tell, as for a matrix that was never split. `lines` are the
    entries' lines in the file.
    """
    missing = np.full(whole.shape, np.nan)
    survival, seeds = parts.get("U", missing), parts.get("F", missing)
    if np.isnan(survival).all() and np.isnan(seeds).all():
        return None
    clones = parts.get("C", np.zeros(whole.shape))
    stated, rest = seeds + np.nan_to_num(clones), whole - survival
    # Each part may have been rounded to two decimals.
    rounding = 0.015 + 0.01 * whole
    takes_rest = np.isnan(seeds) | (np.isnan(clones) & (rest > stated + rounding))
    young = np.where(takes_rest, rest, stated)
    young[np.isnan(young) & (whole == 0)] = 0
    for row, column in np.argwhere(takes_rest & ~(young >= -rounding)):
        fault = "neither U nor F" if np.isnan(young[row, column]) else "a U above its entry"
        warn(
            f"{place}, line {lines[row, column]}: {cell_name(row, column)} has {fault}, so the "
            "parts were set aside. Correct them, or name the cells that are young with --births."
        )
        return None
    for row, column in np.argwhere(np.abs(rest - young) > rounding)[:1]:
        warn(
            f"{place}, line {lines[row, column]}: {cell_name(row, column)} is "
            f"{whole[row, column]:g}, but its parts sum to {(survival + young)[row, column]:g}. "
            "The entry was used, less its young for survival. Correct the line."
        )
    return np.where(takes_rest, np.maximum(young, 0), young)
