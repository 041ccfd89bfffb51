"""The stages in which the founders begin."""

from collections.abc import Mapping, Sequence

import numpy as np

from evosim.common.errors import InputError, suggest


def stage_shares(given: Mapping[str, float] | None, stages: Sequence[str]) -> np.ndarray:
    """The founders' share in each stage. By default all are in the first."""
    given = given or {stages[0]: 1}
    for name in given:
        if name not in stages:
            raise InputError(
                f'population.stages has "{name}", which is no stage here. {suggest(name, stages)}'
            )
    shares = np.array([given.get(name, 0) for name in stages], dtype=float)
    return shares / shares.sum()


def among_stages(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Share out each type's founders, by type and stage.

    Running totals are rounded, so that a stage gets its share even where each type is one founder.
    """
    left, placed = counts.astype(np.int64), np.zeros((len(counts), len(shares)), np.int64)
    *others, last = np.flatnonzero(shares)
    for stage in others:
        totals = np.rint(left.cumsum() * (shares[stage] / shares[stage:].sum())).astype(np.int64)
        placed[:, stage] = np.diff(totals, prepend=0).clip(0, left)
        left -= placed[:, stage]
    placed[:, last] = left
    return placed
