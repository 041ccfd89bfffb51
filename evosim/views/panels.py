"""One plot among several, which a command's figure lays out and the report draws by itself."""

from collections.abc import Callable
from typing import NamedTuple

WIDE = 4.8


class Panel(NamedTuple):
    # It takes its axes as `ax`.
    draw: Callable[..., object]
    # It speaks only of what is always drawn, since the legend names the rest.
    caption: str
    # In inches, beside other panels.
    width: float = WIDE
