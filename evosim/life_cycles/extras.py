"""A life cycle's optional declarations: seasons, sums, dormant transitions and competition.

A class may use these names for something else, so only those in the documented form count.
"""

import inspect
import keyword
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

from evosim.common.errors import InputError, warn
from evosim.common.validation import shown
from evosim.life_cycles.interface import RATES, LifeCycle, plain_function

_MOST_SEASONS, _MOST_SUMS = 52, 16


class Extras(NamedTuple):
    """What a life cycle declares. What it does not is empty, or None."""

    seasons: tuple[str, ...]
    sums: tuple[str, ...]
    dormant_transition: Callable[..., Any] | None
    competition: Callable[..., Any] | None

    @classmethod
    def of(cls, life_cycle: LifeCycle) -> "Extras":
        seasons = _names(life_cycle.seasons)
        # An option's choices are alternatives, unless the rates also ask which season it is.
        chosen = [one.name for one in life_cycle.options if tuple(one.choices) == seasons]
        if chosen and ("season" in chosen or not _asks_the_season(life_cycle)):
            seasons = ()
        return cls(
            seasons,
            _names(life_cycle.sums),
            _function(life_cycle, "dormant_transition"),
            _function(life_cycle, "competition"),
        )


def _names(value: object) -> tuple[str, ...]:
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return tuple(value)
    return ()


def _asks_the_season(life_cycle: LifeCycle) -> bool:
    functions = (plain_function(life_cycle, name) for name in (*RATES, "competition"))
    return any("season" in f.__code__.co_names for f in functions if isinstance(f, FunctionType))


def _serves_as_another(life_cycle: LifeCycle, name: str) -> bool:
    """Whether the function is another rate under a second name, as in `weight = competition`."""
    others = (plain_function(life_cycle, rate) for rate in RATES if rate != name)
    return any(other is plain_function(life_cycle, name) for other in others)


def _arguments(function: Any) -> tuple[str, ...]:
    if not isinstance(function, FunctionType):
        return ()
    return function.__code__.co_varnames[: function.__code__.co_argcount]


def _function(life_cycle: LifeCycle, name: str) -> Callable[..., Any] | None:
    function, default = plain_function(life_cycle, name), getattr(LifeCycle, name)
    given, wanted = [one.lstrip("_") for one in _arguments(function)], _arguments(default)
    if function is default or len(given) != len(wanted) or given[0] in ("self", "cls"):
        return None
    pairs = zip(given, wanted, strict=True)
    misplaced = any(one != own and one in (*wanted, "stage", "crowding") for one, own in pairs)
    if misplaced or given[-1] not in ("year", "") or _serves_as_another(life_cycle, name):
        return None
    return function


def check_extras(life_cycle: LifeCycle, kind: str) -> None:
    """Refuse seasons and sums that cannot be used, and warn of a function that is nearly right."""
    extras = Extras.of(life_cycle)
    for key, most in (("seasons", _MOST_SEASONS), ("sums", _MOST_SUMS)):
        names = getattr(extras, key)
        if len(set(names)) < len(names) or len(names) > most:
            raise InputError(f"{kind}: {key} is {shown(names)}. Give up to {most} different names.")
    for name in extras.sums:
        if not name.isidentifier() or name.startswith("_") or keyword.iskeyword(name):
            raise InputError(
                f"{kind}: sums lists {shown(name)}, which cannot be a field of crowding. Begin it "
                "with a letter, use only letters, digits and underscores, and avoid keywords."
            )
    own = [one.name for one in life_cycle.parameters] + [one.name for one in life_cycle.options]
    if extras.seasons and "season" in own:
        raise InputError(
            f'{kind} declares seasons, and also the name "season", which then holds the position '
            "of the present one. Rename that parameter or option."
        )
    for name in ("dormant_transition", "competition"):
        function, default = plain_function(life_cycle, name), getattr(LifeCycle, name)
        given, wanted = _arguments(function), _arguments(default)
        static = isinstance(inspect.getattr_static(life_cycle, name), staticmethod)
        nearly = {*wanted[:2]} & {*given} or (static and len(given) == len(wanted))
        used = getattr(extras, name) or _serves_as_another(life_cycle, name)
        if nearly and function is not default and not used:
            warn(
                f"{kind} defines {name}({', '.join(given)}), which evosim does not use. To have it "
                f"used, define it as a @staticmethod: {name}({', '.join(wanted)})."
            )
