"""The values at which a slider stops. A scenario's own are among them, so none is ever rounded."""

import math
from collections.abc import Sequence

_STEPS = 100
# Round numbers that are about evenly spaced on a logarithmic scale.
_DECADE = (1, 1.2, 1.5, 1.8, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9)
# A value within this share of a range's end needs finer stops there, as a survival of 0.999 does.
_NEAR_AN_END = 0.05
# How far a slider reaches: in multiples of a positive value, and in those of a spread.
_BELOW, _ABOVE, _SPREADS = 100, 10, 10
_WIDEST_RATIO = 1e10
# Near the ends of what a float holds, a slider has only its own values.
_LEAST = 1e-290


def stops(values: Sequence[float], bounds: tuple[float, float], spread: float = 0) -> list[float]:
    """Round numbers about `values`, within `bounds`.

    Numbers that are compared, such as a good year's crop and a bad one's, are given together and so
    share a slider's range. `spread` is a distance that matters, if one is known.
    """
    (low, high), least, most = bounds, min(values), max(values)
    size = max(abs(least), abs(most))
    if math.isfinite(high - low):
        found = _even(low, high) + _near_ends(values, low, high)
    elif size / _WIDEST_RATIO < _SPREADS * spread < size:
        # Such as a date, whose size says nothing of its scale.
        found = _even(least - _SPREADS * spread, most + _SPREADS * spread)
    elif 0 <= low < most:
        gaps = [value - low for value in values if value > low]
        above = _geometric(min(gaps) / _BELOW, max(gaps) * _ABOVE)
        found = [low, *_rounded([low + gap for gap in above])]
    else:
        reach = max(2 * size, _SPREADS * spread / 2) or 2
        found = _even(max(low, least - reach), min(high, most + reach))
    return sorted({*values, *(one for one in found if low <= one <= high)})


def rate_stops(value: float) -> list[float]:
    """For a chance that matters by its order of magnitude, such as that of a mutation."""
    return sorted({0.0, value, *_geometric(min(value / _BELOW or 1, 1e-5), 1)})


def _even(low: float, high: float) -> list[float]:
    if not _LEAST < high - low < 1 / _LEAST:
        return []
    power = 10.0 ** math.floor(math.log10((high - low) / _STEPS))
    step = next(power * one for one in (1, 2, 5, 10) if (high - low) / (power * one) < 1.5 * _STEPS)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return _rounded([low, high, *(one * step for one in multiples)])


def _geometric(low: float, high: float) -> list[float]:
    if not _LEAST < high < 1 / _LEAST:
        return []
    low = max(low, high / _WIDEST_RATIO)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    every = _rounded([one * 10.0**power for power in powers for one in _DECADE])
    return [one for one in every if low <= one <= high]


def _near_ends(values: Sequence[float], low: float, high: float) -> list[float]:
    found, near = [], _NEAR_AN_END * (high - low)
    for end, inwards in ((low, 1), (high, -1)):
        if gaps := [gap for value in values if 0 < (gap := inwards * (value - end)) < near]:
            found += [end + inwards * gap for gap in _geometric(min(gaps) / _ABOVE, near)]
    return _rounded(found)


def _rounded(values: list[float]) -> list[float]:
    """Without the dust of arithmetic: 0.3, and not 0.30000000000000004."""
    return [float(f"{value:.13g}") + 0.0 for value in values]
