"""Exact random numbers for kernels. Each is a function of its key, which serves for no other.

Counts may be as large as 2**60. Large ones come from Hörmann's transformed rejection (1993: "The
transformed rejection method for generating Poisson random variables", and "The generation of
binomial random variates"), with probabilities in a form that loses no digits there.
"""

import math
from typing import Any

from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.random_words import SHORT_RANGE, SHORTS, short_trials, uniform

LARGEST_MEAN = 2.0**60
# Up to this many trials are drawn one by one, in vectors.
_MOST_TRIALS = 256
# Transformed rejection holds from this mean on.
_LARGE_MEAN = 10.0
_STEPS_AT_ONCE, _NEGLIGIBLE = 8, 1e-20
_STIRLING_FROM = 16.0


@inlined
def exponential(key: Any) -> float:
    return -math.log(1.0 - uniform(key, 0))


@jitable
def normal(key: Any) -> float:
    """A standard normal, by the ratio of uniforms with Leva's (1992) bounds."""
    draw = 0
    while True:
        u, v = 1.0 - uniform(key, draw), 1.7156 * (uniform(key, draw + 1) - 0.5)
        x, y = u - 0.449871, math.fabs(v) + 0.386595
        distance = x * x + y * (0.196 * y - 0.25472 * x)
        if distance < 0.27597 or (distance < 0.27846 and v * v <= -4.0 * u * u * math.log(u)):
            return v / u
        draw += 2


@inlined
def binomial(key: Any, trials: int, chance: float) -> int:
    if chance >= 1.0:
        return trials
    scaled = chance * SHORT_RANGE
    threshold = math.floor(scaled)
    if trials <= SHORTS:
        successes, ties = short_trials(key, 0, trials, threshold)
        if ties == 0:
            return successes
    return _larger_binomial(key, trials, chance)


@jitable
def _larger_binomial(key: Any, trials: int, chance: float) -> int:
    if chance == 0.0:
        return 0
    if trials <= _MOST_TRIALS:
        scaled = chance * SHORT_RANGE
        threshold, successes, ties = math.floor(scaled), 0, 0
        for done in range(0, trials, SHORTS):
            below, equal = short_trials(key, done, trials - done, threshold)
            successes, ties = successes + below, ties + equal
        # A tie is decided by the digits that a short number lacks.
        for tie in range(ties):
            successes += uniform(key, _MOST_TRIALS + tie) < scaled - threshold
        return successes
    rarer = chance if chance < 0.5 else 1.0 - chance
    mean = trials * rarer
    if mean < _LARGE_MEAN:
        odds, none = rarer / (1.0 - rarer), math.exp(trials * math.log1p(-rarer))
        count = _by_inversion(uniform(key, 0), none, trials * odds, odds)
    else:
        count = _by_rejection(key, mean, trials * 1.0)
    return count if chance < 0.5 else trials - count


@inlined
def poisson(key: Any, mean: float) -> int:
    if mean < _LARGE_MEAN:
        return _by_inversion(uniform(key, 0), math.exp(-mean), mean, 0.0)
    return _by_rejection(key, mean, math.inf)


@inlined
def _by_inversion(draw: float, chance: float, rise: float, fall: float) -> int:
    """Invert a distribution with this `chance` of 0, and P(k + 1) = P(k) (rise − k fall) / (k + 1).

    Several steps are taken between tests, which the processor would often mispredict.
    """
    count, k = 0, 0.0
    while draw >= 0.0 and chance > _NEGLIGIBLE:
        for _ in range(_STEPS_AT_ONCE):
            draw -= chance
            count += draw >= 0.0
            chance *= (rise - k * fall) / (k + 1.0)
            k += 1.0
    return count


@jitable
def _by_rejection(key: Any, mean: float, trials: float) -> int:
    """A binomial with a chance of a half at most or, if the trials are infinite, a Poisson."""
    chance = mean / trials
    spread = math.sqrt(mean * (1.0 - chance))
    if trials < math.inf:
        b = 1.15 + 2.53 * spread
        a, shift, sure = 0.0248 * b - 0.0873 + 0.01 * chance, 0.5, 0.92 - 4.2 / b
    else:
        b = 0.931 + 2.53 * spread
        a, shift, sure = 0.02483 * b - 0.059, 0.43, 0.9277 - 3.6224 / (b - 2.0)
    # Whole numbers are kept apart, since a float near a large mean has no room for a fraction.
    whole, draw = math.floor(mean), 0
    while True:
        u, v = uniform(key, draw) - 0.5, uniform(key, draw + 1)
        edge, draw = 0.5 - math.fabs(u), draw + 2
        step = (2.0 * a / edge + b) * u + (mean - whole) + shift
        if not (-whole <= step < trials - whole + 1.0 and step < LARGEST_MEAN):
            continue
        count = whole + math.floor(step)
        if edge >= 0.07 and v <= sure:
            return count
        height, log_chance = v / (a / (edge * edge) + b), _log_poisson(count * 1.0, mean)
        if trials < math.inf:
            # A binomial's probabilities go as those of two Poisson counts with a fixed sum.
            mode, rest = math.floor(mean + chance) * 1.0, trials - mean
            height *= (2.83 + 5.1 / b) * spread
            log_chance += _log_poisson(trials - count, rest) - _log_poisson(trials - mode, rest)
            log_chance -= _log_poisson(mode, mean)
        else:
            height *= 1.1239 + 1.1328 / (b - 3.4)
        if math.log(height) <= log_chance:
            return count


@jitable
def _log_poisson(count: float, mean: float) -> float:
    """The logarithm of a Poisson probability, with no difference of large terms."""
    if count < _STIRLING_FROM:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    excess, small = count - mean, 1.0 / (count * count)
    stirling = (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680))) / count
    return excess - count * math.log1p(excess / mean) - math.log(2 * math.pi * count) / 2 - stirling


@inlined
def last_at_most(ascending: Any, value: Any) -> int:
    """The last place whose entry is at most `value`. The first entry must be."""
    place, left = 0, len(ascending)
    while left > 1:
        half = left >> 1
        place += half * (ascending[place + half] <= value)
        left -= half
    return place
