"""Draw the numbers of young, and thin young and survivors alike to the ceiling.

Only numbers are drawn here, so young that the ceiling would remove are never created.
"""

import math
from typing import Any

import numpy as np

from evosim.compiled.compiler import kernel
from evosim.compiled.frames import copy
from evosim.compiled.helpers import jitable
from evosim.compiled.random_words import index_and_uniform, word
from evosim.compiled.samplers import LARGEST_MEAN, binomial, last_at_most, poisson

_YOUNG, _THINNING, _CEILING = range(3)
# Removing one individual costs as much as a binomial for each of this many groups.
_GROUPS_PER_REMOVAL, _FEWEST_THINNED = 8, 16


@jitable
def recruit(
    numbers: np.ndarray, means: np.ndarray, ceiling: float, key: Any, spare: np.ndarray
) -> float:
    """Return the size of the next census, and leave its groups' sizes in `numbers`.

    `numbers` holds the survivors of each group, and then a place for the young of each of `means`.
    """
    old, expected, total = len(numbers) - len(means), 0.0, 0
    for i in range(len(means)):
        expected += means[i]
    # Too many to count are far above any ceiling, so thinning everyone first changes nothing.
    share = 1.0 if expected < LARGEST_MEAN else LARGEST_MEAN / expected
    for i in range(old):
        if share < 1.0:
            numbers[i] = binomial(word(word(key, _THINNING), i), numbers[i], share)
        total += numbers[i]
    young_key = word(key, _YOUNG)
    for i in range(len(means)):
        numbers[old + i] = poisson(word(young_key, i), share * means[i])
        total += numbers[old + i]
    if total <= ceiling:
        return total / share
    keep_at_random(numbers, total, math.floor(ceiling), word(key, _CEILING), spare)
    return ceiling


@jitable
def keep_at_random(
    numbers: np.ndarray, total: int, wanted: int, key: Any, spare: np.ndarray
) -> None:
    """Reduce groups of `total` individuals to `wanted`: a multivariate hypergeometric draw.

    Any way of choosing them is exact if it favours no individual. Binomial thinning, repeated if it
    leaves too few, comes close. The last few are removed one by one.
    """
    groups, attempt = len(numbers), 1
    while total - wanted > _FEWEST_THINNED + groups // _GROUPS_PER_REMOVAL:
        excess, own_key, kept = total - wanted, word(key, attempt), 0
        chance = (wanted + 2.0 * math.sqrt(wanted if wanted < excess else excess)) / total
        for i in range(groups):
            spare[i] = binomial(word(own_key, i), numbers[i], chance)
            kept += spare[i]
        if kept >= wanted:
            copy(spare[:groups], numbers)
            total = kept
        attempt += 1
    places, own_key, draw = 0, word(key, 0), 0
    for i in range(groups):
        spare[i], places = places, places + numbers[i]
    while total > wanted:
        place, draw = index_and_uniform(own_key, draw, places)[0], draw + 1
        group = last_at_most(spare[:groups], place)
        # A group's last places are those of the individuals already removed.
        removed = place - spare[group] < numbers[group]
        numbers[group], total = numbers[group] - removed, total - removed


def sample_of(sizes: np.ndarray, wanted: int, generator: np.random.Generator) -> np.ndarray:
    """How many of each group are among `wanted` individuals drawn without replacement."""
    numbers, key = sizes.astype(np.int64), generator.integers(2**64, dtype=np.uint64)
    _sample(numbers, int(numbers.sum()), wanted, key, np.empty_like(numbers))
    return numbers


_sample = kernel("a sampler")(keep_at_random)
