"""The errors and warnings that users see, and the wording that they share."""

import difflib
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_CHOICES_LISTED = 20
_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class EvosimError(Exception):
    """A failure whose message is complete without a traceback."""


class InputError(EvosimError, ValueError):
    """Bad input. The message names the place, the value and the remedy."""


class EvosimWarning(UserWarning):
    """Input that was accepted, but perhaps not as its author meant."""


def warn(message: str) -> None:
    if (held := _held.get()) is not None:
        held.append(message)
    else:
        warnings.warn(message, EvosimWarning, stacklevel=2)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list, without touching Python's shared filters."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def suggest(given: object, choices: Iterable[object]) -> str:
    """Advice on a wrong name: the nearest choice, if one is near, and then the valid ones."""
    names = [str(choice) for choice in choices]
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(given).lower(), by_lower_case, n=1)
    listed = ", ".join(names[:_MOST_CHOICES_LISTED])
    if len(names) > _MOST_CHOICES_LISTED:
        listed += f" and {len(names) - _MOST_CHOICES_LISTED} more"
    hint = f'Did you mean "{by_lower_case[nearest[0]]}"? ' if nearest else ""
    return f"{hint}Choose from: {listed}."


def reason(error: Exception) -> str:
    """An error's cause for a message, such as "permission denied", without number or path."""
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if number else str(error)
