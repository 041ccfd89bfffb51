"""Numbers as text, with the digits that their error needs, in any unit."""

import math
from collections.abc import Iterable
from itertools import pairwise

# A difference below this share of a value is rounding error.
_ROUNDING = 1e-13
# Shares of a trait's scale: two digits of the first are shown, and gaps below the second are noise.
_SHOWN_OF_SCALE, _NOISE_OF_SCALE = 1e-2, 1e-5


def number(value: float | None, within: float | None = None) -> str:
    """A value for a table, such as 0.4166, with more digits if a difference of `within` needs them.

    `within` is a standard error, half an interval, a tolerance, or what `resolution` gives.
    """
    if value is None:
        return "-"
    size, needed = abs(value), _decimals(value, within)
    if 1e3 <= size < 1e12:
        return f"{value:,.{max(needed or 0, 0)}f}"
    if value == 0:
        return "0.0000"
    if 1e-3 <= size < 1e3:
        # Four decimals stay for as long as they show the error's first digit.
        return f"{value:.{needed if needed and needed > 5 else 4}f}"
    digits = _significant(value, needed, 2)
    return f"{value:#.{digits}g}" if digits > 2 else f"{value:.2g}"


def brief(value: float, within: float | None = None, *, digits: int = 4) -> str:
    """A value for a sentence: no trailing zeros, and at least `digits` significant digits."""
    if 1e3 <= abs(value) < 1e12:
        text = number(value, within)
        return text.rstrip("0").rstrip(".") if "." in text else text
    shown = _significant(value, _decimals(value, within), digits)
    # As in `number`, the error's first digit is enough for an ordinary value.
    if shown == digits + 1 and 1e-3 <= abs(value) < 1e3:
        shown = digits
    return f"{value:.{shown}g}"


def resolution(
    values: Iterable[float | None],
    errors: Iterable[float | None] = (),
    scale: float | None = None,
) -> float | None:
    """The `within` for values of one quantity that are shown together.

    It is the least of their errors. Without errors, it tells the values apart and shows `scale`,
    the distance over which the quantity matters.
    """
    known = sorted(value for value in values if value is not None and math.isfinite(value))
    noise = _ROUNDING * max(map(abs, known), default=0)
    if real := [error for error in errors if error and noise < error < math.inf]:
        return min(real)
    if scale and 0 < scale < math.inf:
        noise, wanted = max(noise, _NOISE_OF_SCALE * scale), [_SHOWN_OF_SCALE * scale]
    else:
        wanted = [_own_resolution(value) for value in known if value]
    gaps = [high - low for low, high in pairwise(known) if high - low > noise]
    return min(wanted + gaps, default=None)


def _own_resolution(value: float) -> float:
    """With no scale to go by: four digits, or up to nine if the value is as large as a date."""
    mantissa, exponent = f"{abs(value):.{8 if abs(value) >= 1e3 else 3}e}".split("e")
    return 10.0 ** (int(exponent) + 1 - len(mantissa.rstrip("0").split(".")[1]))


def _decimals(value: float, within: float | None) -> int | None:
    """The decimal places that show two digits of `within`, if it is more than rounding error."""
    if within is None or not _ROUNDING * abs(value) < within < math.inf:
        return None
    return 1 - _exponent(within)


def _significant(value: float, decimals: int | None, least: int) -> int:
    return least if decimals is None else max(least, _exponent(value) + 1 + decimals)


def _exponent(value: float) -> int:
    # Rounded first, so that 0.09999999 counts as 0.1.
    return int(f"{value:.5e}".split("e")[1])
