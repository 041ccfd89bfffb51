"""Numbers as text, with the digits that their error needs, in any unit.

`within` is the least difference that a reader must be able to see: a standard error, half an
interval, a tolerance, or what `resolution` gives. Two of its digits are shown.
"""

import math
from collections.abc import Iterable

# Shares of a value: what a long sum may be out by, and the least that a float shows two digits of.
_ROUNDING, _FINEST = 1e-12, 1e-14


def number(value: float | None, within: float | None = None) -> str:
    """A value for a table, such as 0.4166, with more digits if `within` needs them."""
    if value is None or math.isnan(value):
        return "-"
    size, needed = abs(value), _decimals(value, within)
    if 1e3 <= size < 1e12:
        return f"{value:,.{max(needed or 0, 0)}f}"
    if 1e-3 <= size < 1e3 or value == 0:
        # Columns keep four decimals for as long as those show the first digit of `within`.
        return f"{value + 0.0:.{needed if value and needed and needed > 5 else 4}f}"
    digits = _significant(value, needed, 2)
    return f"{value:#.{digits}g}" if digits > 2 else f"{value:.2g}"


def brief(value: float, within: float | None = None, *, digits: int = 4) -> str:
    """A value for a sentence: no trailing zeros, and at least `digits` significant digits."""
    if 1e3 <= abs(value) < 1e12:
        digits = _significant(value, 0, digits)
    return f"{value + 0.0:,.{_significant(value, _decimals(value, within), digits)}g}"


def resolution(
    values: Iterable[float | None],
    errors: Iterable[float | None] = (),
    scale: float | None = None,
) -> float | None:
    """The `within` for values of one quantity that are shown together.

    It is the least of their errors. For exact values it is a hundredth of `scale`, the distance
    over which the quantity matters, and less if that would not tell the values apart.
    """
    known = [value for value in values if value is not None and math.isfinite(value)]
    size = max(map(abs, known), default=0)
    if real := [error for error in errors if error and _ROUNDING * size < error < math.inf]:
        return min(real)
    if not scale or not 0 < scale < math.inf:
        # A large value may be a date, whose size says nothing of its scale: give it nine digits.
        scale = max(min(size, 1), 1e-5 * size)
    spread = max(known, default=0) - min(known, default=0)
    return min(scale / 100, spread / 10 if spread > _ROUNDING * size else math.inf) or None


def _decimals(value: float, within: float | None) -> int | None:
    """The decimal places that show two digits of `within`, if it is more than rounding error."""
    if within is None or not _FINEST * abs(value) < within < math.inf:
        return None
    return 1 - _exponent(within)


def _significant(value: float, decimals: int | None, least: int) -> int:
    return least if decimals is None else max(least, _exponent(value) + 1 + decimals)


def _exponent(value: float) -> int:
    # Rounded first, so that 0.09999999 counts as 0.1.
    return int(f"{value:.5e}".split("e")[1])
