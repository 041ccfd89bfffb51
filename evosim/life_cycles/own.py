"""Load a user's life cycle from its text, and check what it declares."""

import difflib
import hashlib
import inspect
import linecache
import math
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType, ModuleType

from evosim.common.errors import EvosimError, InputError, suggest, warn
from evosim.common.files import decode
from evosim.common.validation import is_number, shown
from evosim.life_cycles.interface import RATES, LifeCycle, Option, Parameter, Trait, plain_function

_MOST_STAGES = 200
_RESERVED = ("census", "kind")


def load_class(content: bytes, file: str, name: str) -> type[LifeCycle]:
    """Runs the text. Nothing is cached, so an edit takes effect at the next load."""
    source = decode(content, name=file)
    module = ModuleType(f"evosim_own_{hashlib.sha256(content).hexdigest()[:12]}")
    # Dataclasses look their module up, and messages quote lines from here.
    sys.modules[module.__name__] = module
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    with blaming(file):
        exec(compile(source, file, "exec"), vars(module))
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, LifeCycle) and value is not LifeCycle
    }
    if name not in found:
        remedy = suggest(name, found) if found else f"Write `class {name}(evosim.LifeCycle):`."
        raise InputError(f'{file} has no life cycle named "{name}". {remedy}')
    return found[name]


@contextmanager
def blaming(file: str, doing: str = "") -> Iterator[None]:
    """Turn a failure of the user's code into one line that says where it happened."""
    try:
        yield
    except EvosimError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        place = f"{file}, line {line}" if line else file
        remedy = "Correct it."
        if isinstance(error, ImportError):
            remedy = "Keep the life cycle in one file, which imports only installed packages."
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(f"{place}: {doing}{type(error).__name__}: {cause}. {remedy}") from None


def check_settings(life_cycle: LifeCycle, kind: str) -> None:
    """What a scenario's keys are read against, before the life cycle is configured."""
    _check_list(kind, "parameters", life_cycle.parameters, Parameter)
    _check_list(kind, "options", life_cycle.options, Option)
    for option in life_cycle.options:
        _check_list(kind, f"the choices of {option.name}", option.choices, str)


def check_declarations(life_cycle: LifeCycle, kind: str) -> None:
    check_settings(life_cycle, kind)
    _check_list(kind, "stages", life_cycle.stages, str)
    _check_list(kind, "traits", life_cycle.traits, Trait)
    if not life_cycle.traits:
        raise InputError(f'{kind} declares no trait. Add traits = [evosim.Trait("name")].')
    if not 0 < len(life_cycle.stages) <= _MOST_STAGES:
        raise InputError(
            f"{kind} declares {len(life_cycle.stages)} stages. Give from 1 to {_MOST_STAGES}."
        )
    if len(set(life_cycle.stages)) < len(life_cycle.stages):
        raise InputError(f"{kind}: stages is {shown(life_cycle.stages)}. Use each name once.")
    _check_unused(life_cycle, kind)
    _check_names(kind, [trait.name for trait in life_cycle.traits])
    _check_names(
        kind, [p.name for p in life_cycle.parameters] + [o.name for o in life_cycle.options]
    )
    bounded: list[Trait | Parameter] = [*life_cycle.traits, *life_cycle.parameters]
    for one in bounded:
        _check_bounds(kind, one)
    for rate in RATES:
        _check_function(life_cycle, kind, rate)
    for name in vars(type(life_cycle)).keys() - set(dir(LifeCycle)):
        if near := difflib.get_close_matches(name, dir(LifeCycle), n=1, cutoff=0.85):
            warn(f'{kind} defines "{name}", which evosim does not use. Did you mean "{near[0]}"?')


def _check_list(kind: str, key: str, values: object, of: type) -> None:
    if not isinstance(values, list | tuple) or not all(isinstance(one, of) for one in values):
        wanted = "names" if of is str else f"evosim.{of.__name__}(...)"
        raise InputError(f"{kind}: {key} is {shown(values)}. Write a list of {wanted}.")


def _check_unused(life_cycle: LifeCycle, kind: str) -> None:
    if not isinstance(life_cycle.unused, set | frozenset | list | tuple):
        raise InputError(f"{kind}: unused is {shown(life_cycle.unused)}. Write a set of names.")
    known = [parameter.name for parameter in life_cycle.parameters]
    for name in life_cycle.unused:
        if name not in known:
            raise InputError(f"{kind}: unused lists {shown(name)}. {suggest(name, known)}")


def _check_names(kind: str, names: Sequence[str]) -> None:
    for name in names:
        valid = isinstance(name, str) and name.isidentifier() and not name.startswith("_")
        if not valid or name in _RESERVED or names.count(name) > 1:
            raise InputError(
                f"{kind} declares the name {shown(name)}. Use each name once, make it of letters, "
                f"digits and underscores, and avoid {' and '.join(_RESERVED)}."
            )


def _check_bounds(kind: str, one: Trait | Parameter) -> None:
    bounds = one.bounds
    pair = isinstance(bounds, list | tuple) and len(bounds) == 2 and all(map(is_number, bounds))
    if not pair or not bounds[0] < bounds[1]:
        raise InputError(f"{kind}: {one.name} has the bounds {shown(bounds)}. Write (low, high).")
    if one.default is not None and not (is_number(one.default) and math.isfinite(one.default)):
        raise InputError(f"{kind}: {one.name} has the default {shown(one.default)}. Give a number.")


def _check_function(life_cycle: LifeCycle, kind: str, rate: str) -> None:
    function, usual = plain_function(life_cycle, rate), getattr(LifeCycle, rate)
    wanted = list(inspect.signature(usual).parameters)
    if function is LifeCycle.fecundity:
        raise InputError(f"{kind} has no fecundity. Define fecundity({', '.join(wanted)}).")
    if not isinstance(function, FunctionType):
        raise InputError(
            f"{kind}: {rate} is not a function. Define it as a @staticmethod: "
            f"{rate}({', '.join(wanted)})."
        )
    given = function.__code__.co_varnames[: function.__code__.co_argcount]
    # Arguments go by position, so any names will do but the usual ones in another order.
    misplaced = any(name in wanted and wanted.index(name) != at for at, name in enumerate(given))
    if len(given) != len(wanted) or misplaced or given[0] in ("self", "cls"):
        raise InputError(
            f"{kind}: {rate} takes the wrong arguments. Define it as a @staticmethod, "
            f"without self: {rate}({', '.join(wanted)})."
        )
