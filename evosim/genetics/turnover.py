"""A census just after a season, as those who follow ancestry through its births see it."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from evosim.compiled.batches import ROW
from evosim.compiled.frames import Frame
from evosim.genetics.pool import Pool


class Turnover(NamedTuple):
    """Every individual has a row of its own in a pool that has a `parentage`.

    The newborn are those whose rows are not held. Their parents' rows are still as they were.
    """

    pool: Pool
    members: np.ndarray
    # Group g has the members from first[g] up to first[g + 1].
    first: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return self.members[: self.first[-1]] & ROW

    @property
    def groups(self) -> np.ndarray:
        return np.arange(len(self.first) - 1).repeat(np.diff(self.first))


class Follower(Protocol):
    """Keeps something for each row of the pool, and hands it on from parents to young."""

    def note_season(self, turnover: Frame, seasons_passed: int) -> None: ...

    def to_arrays(self, turnover: Turnover) -> Mapping[str, np.ndarray]:
        """What a checkpoint must hold beside the census."""


def by_row(values: np.ndarray, turnover: Turnover) -> np.ndarray:
    """Values for each member, put in their rows of an array as long as the pool."""
    placed = np.zeros((len(turnover.pool.held), *values.shape[1:]), values.dtype)
    placed[turnover.rows] = values
    return placed


def lengthened(values: np.ndarray, length: int) -> np.ndarray:
    """A longer array that begins with these values. Entries never written cost no memory."""
    longer = np.zeros((length, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    return longer
