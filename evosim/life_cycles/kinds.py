"""Find the life cycle that a scenario's `kind` names, and check what it declares."""

import difflib
import hashlib
import inspect
import linecache
import math
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FunctionType, ModuleType

from evosim.common.errors import EvosimError, InputError, suggest, warn
from evosim.common.files import decode
from evosim.common.validation import is_number, shown, shown_or_missing
from evosim.life_cycles.diapause import Diapause
from evosim.life_cycles.effort import Effort
from evosim.life_cycles.extras import check_extras
from evosim.life_cycles.interface import RATES, LifeCycle, Option, Parameter, Trait, plain_function
from evosim.life_cycles.perennial import Perennial
from evosim.life_cycles.pond import Pond
from evosim.life_cycles.seed_bank import SeedBank

BUILT_IN: dict[str, type[LifeCycle]] = {
    "seed_bank": SeedBank,
    "diapause": Diapause,
    "pond": Pond,
    "effort": Effort,
    "perennial": Perennial,
}
_MOST_STAGES = 200
_RESERVED = ("census", "kind")


def file_of(kind: object) -> str | None:
    """The file in a `kind` such as "file.py:Name", or None if it names no user's file."""
    file = kind.rpartition(":")[0] if isinstance(kind, str) else ""
    return file if file.lower().endswith(".py") else None


def find_kind(kind: object, read: Callable[[str], bytes]) -> type[LifeCycle]:
    if file := file_of(kind):
        return _load_class(read(file), file, str(kind).rpartition(":")[2].strip())
    if isinstance(kind, str) and kind.lower().endswith(".py"):
        raise InputError(f'life_cycle.kind is {shown(kind)}. Name the class too: "{kind}:Name".')
    if kind == "matrix":
        # Its readers take longer to import than a short run of another kind does to finish.
        from evosim.life_cycles.matrix import Matrix

        return Matrix
    if not isinstance(kind, str) or kind not in BUILT_IN:
        raise InputError(
            f"life_cycle.kind is {shown_or_missing(kind)}. {suggest(kind, [*BUILT_IN, 'matrix'])} "
            'Or name a class of your own: "file.py:Name".'
        )
    return BUILT_IN[kind]


def _load_class(content: bytes, file: str, name: str) -> type[LifeCycle]:
    """Run a user's file and return its class. Nothing is cached, so edits show at once."""
    source = decode(content, name=file)
    module = ModuleType(f"evosim_own_{hashlib.sha256(content).hexdigest()[:12]}")
    # Dataclasses look their module up, and messages quote lines from here.
    sys.modules[module.__name__] = module
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    with blaming(file):
        exec(compile(source, file, "exec"), vars(module))
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, LifeCycle) and value is not LifeCycle
    }
    if name not in classes:
        remedy = suggest(name, classes) if classes else f"Write `class {name}(evosim.LifeCycle):`."
        raise InputError(f'{file} has no life cycle named "{name}". {remedy}')
    return classes[name]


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
        # A class given from Python has no file in which to look the line up.
        if frames and frames[-1].line and file.startswith("<"):
            place += f", `{textwrap.shorten(frames[-1].line, 100)}`"
        remedy = "Correct it."
        if isinstance(error, ImportError):
            remedy = "Keep the life cycle in one file, which imports only installed packages."
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(f"{place}: {doing}{type(error).__name__}: {cause}. {remedy}") from None


def check_settings(life_cycle: LifeCycle, kind: str) -> None:
    """Check the parameters and options, which are needed before `configure` can be called."""
    _check_list(kind, "parameters", life_cycle.parameters, Parameter)
    _check_list(kind, "options", life_cycle.options, Option)
    for option in life_cycle.options:
        _check_list(kind, f"the choices of {option.name}", option.choices, str)


def check_declarations(life_cycle: LifeCycle, kind: str) -> None:
    """Check everything that a configured life cycle declares, and its functions' signatures."""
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
    for declared in bounded:
        _check_bounds(kind, declared)
    for described in [*bounded, *life_cycle.options]:
        _check_words(kind, described)
    for rate in RATES:
        if rate != "dormant_transition":
            _check_function(life_cycle, kind, rate)
    check_extras(life_cycle, kind)
    # A slip in these changes no number, and `reference` is as likely to be a constant of the model.
    used = [name for name in dir(LifeCycle) if name not in ("description", "references")]
    for name in vars(type(life_cycle)).keys() - set(dir(LifeCycle)):
        if near := difflib.get_close_matches(name, used, n=1, cutoff=0.85):
            warn(f'{kind} defines "{name}", which evosim does not use. Did you mean "{near[0]}"?')


def _check_list(kind: str, key: str, values: object, of: type) -> None:
    if not isinstance(values, list | tuple) or not all(isinstance(value, of) for value in values):
        wanted = "names" if of is str else f"evosim.{of.__name__}(...)"
        raise InputError(f"{kind}: {key} is {shown(values)}. Write a list of {wanted}.")


def _check_unused(life_cycle: LifeCycle, kind: str) -> None:
    if not isinstance(life_cycle.unused, set | frozenset | list | tuple):
        raise InputError(f"{kind}: unused is {shown(life_cycle.unused)}. Write a set of names.")
    known = [one.name for one in life_cycle.parameters] + [one.name for one in life_cycle.options]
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


def _check_bounds(kind: str, declared: Trait | Parameter) -> None:
    name, bounds, default = declared.name, declared.bounds, declared.default
    pair = isinstance(bounds, list | tuple) and len(bounds) == 2 and all(map(is_number, bounds))
    if not pair or not bounds[0] < bounds[1]:
        raise InputError(f"{kind}: {name} has the bounds {shown(bounds)}. Write (low, high).")
    if default is not None and not (is_number(default) and math.isfinite(default)):
        raise InputError(f"{kind}: {name} has the default {shown(default)}. Give a number.")


def _check_words(kind: str, declared: Trait | Parameter | Option) -> None:
    start = f"{kind}: {declared.name} has"
    if not isinstance(declared.description, str):
        raise InputError(f"{start} the description {shown(declared.description)}. Give a phrase.")
    if isinstance(declared, Parameter) and declared.better not in ("high", "low", None):
        raise InputError(f'{start} better = {shown(declared.better)}. Write "high" or "low".')
    if isinstance(declared, Option) and (meanings := declared.meanings) is not None:
        is_table = isinstance(meanings, Mapping) and meanings.keys() <= set(declared.choices)
        if not is_table or not all(isinstance(phrase, str) for phrase in meanings.values()):
            raise InputError(
                f"{start} the meanings {shown(meanings)}. Give a dictionary with a phrase for "
                f"any of its choices: {', '.join(declared.choices)}."
            )


def _check_function(life_cycle: LifeCycle, kind: str, rate: str) -> None:
    function, default = plain_function(life_cycle, rate), getattr(LifeCycle, rate)
    wanted = list(inspect.signature(default).parameters)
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
