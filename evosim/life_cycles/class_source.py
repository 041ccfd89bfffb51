"""Write a live class, such as one from a notebook's cell, as a module that stands alone.

The module is written from what the class is now, not from the statements that made it: attributes
and constants become literals, the user's functions and classes become source, and whatever comes
from an installed package becomes an import.
"""

import abc
import ast
import builtins
import dataclasses
import enum
import importlib.util
import itertools
import math
import sys
import textwrap
from collections import deque, namedtuple
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any, NoReturn

import numpy as np

import evosim
from evosim.common.errors import InputError
from evosim.life_cycles.function_source import NoSource, definition, global_names, with_inner_code
from evosim.life_cycles.interface import LifeCycle, Option, Parameter, Trait

_MOST_ELEMENTS = 1_000_000
_ABSENT = object()
# What Python itself puts in a class.
_AUTOMATIC = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__slotnames__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__orig_bases__"),
    *("__firstlineno__", "__static_attributes__", "__abstractmethods__", "_abc_impl"),
}
# The arguments with which a type gives one of its values again.
_ARGUMENTS: dict[type, Callable[[Any], list[Any]]] = {
    frozenset: lambda value: [set(value)],
    complex: lambda value: [value.real, value.imag],
    range: lambda value: [value.start, value.stop, value.step],
    staticmethod: lambda value: [value.__func__],
}
_USE_PLAIN_VALUES = "Use numbers, text, tuples, NumPy arrays and plain functions instead"


def write_module(kind: object, *, place: str) -> tuple[str, str]:
    """The text of a module that defines the life cycle `kind`, and the name that it has there."""
    if isinstance(kind, LifeCycle):
        name = type(kind).__name__
        raise InputError(f"{place} is an instance of {name}. Give the class: {name}, not {name}().")
    assert isinstance(kind, type)
    if not issubclass(kind, LifeCycle) or kind is LifeCycle:
        raise InputError(
            f"{place} is the class {kind.__name__}, which is no subclass of evosim.LifeCycle. "
            "Write `class Name(evosim.LifeCycle):`."
        )
    start = f"{place} is the class {kind.__name__}, which cannot be stored"
    try:
        # The first draft finds the names that the user's code needs, so the second can avoid them.
        draft = _Module(start, {}, set())
        draft.write(kind)
        return _Module(start, draft.needed, draft.attributes).write(kind)
    except RecursionError:
        raise InputError(f"{start}: a value contains itself. {_USE_PLAIN_VALUES}.") from None


class _Module:
    """A module being written. In its methods, `where` says whose value it is, for messages."""

    def __init__(self, complaint: str, needed: dict[str, Any], attributes: set[str]) -> None:
        self._complaint = complaint
        # The names that the user's functions read, with their values.
        self.needed = needed
        # The names of classes' attributes, which would hide a global from a class's body.
        self.attributes = attributes
        self._defined: dict[str, Any] = {}
        # A function reads its globals only when called, so they can follow it. That breaks cycles.
        self._pending: deque[tuple[str, Any, str]] = deque()
        self._imports: set[str] = set()
        self._statements: list[str] = []

    def write(self, kind: type) -> tuple[str, str]:
        name = self._name_for(kind, kind.__name__, kind.__name__)
        self._define_pending()
        header = f"# Written by evosim from the class {kind.__name__} and all that it uses."
        head = "\n".join([header, *sorted(self._imports)])
        return "\n\n\n".join([head, *self._statements]) + "\n", name

    def _refuse(self, fault: str) -> NoReturn:
        raise InputError(f"{self._complaint}: {fault}.") from None

    def _name_for(self, value: Any, preferred: str = "", where: str = "") -> str:
        """A global name for a value, which is defined now if it has not been."""
        preferred = preferred or value.__name__
        stem = preferred if preferred.isidentifier() else "unnamed"
        known = [name for name, own in self._defined.items() if own is value]
        names = itertools.chain(known, [stem], (f"{stem}_{n}" for n in itertools.count(2)))
        name = next(
            name
            for name in names
            if name not in self.attributes
            and self.needed.get(name, value) is value
            and self._defined.get(name, value) is value
        )
        self._define(name, value, where)
        return name

    def _need(self, name: str, value: Any, user: str) -> None:
        """Note that the function `user` reads `name`, which must therefore hold `value`."""
        if value is _ABSENT:
            self._refuse(f"{user} uses {name}, which is not defined. Define it, or correct it")
        if any(value is dynamic for dynamic in (globals, eval, exec)):
            self._refuse(f"{user} uses {name}(), which hides what it reads. Use names directly")
        first = self.needed.setdefault(name, value)
        equal = type(value) in (int, float, str) and repr(first) == repr(value)
        if first is not value and not equal:
            self._refuse(
                f"{name} is {_brief(value)} in {user}, but {_brief(first)} in another function. "
                "Give the two values different names"
            )
        self._pending.append((name, first, f"{name}, which {user} uses,"))

    def _define_pending(self) -> None:
        while self._pending:
            self._define(*self._pending.popleft())

    def _define(self, name: str, value: Any, where: str) -> None:
        if self._defined.get(name, _ABSENT) is value:
            return
        twin = next((other for other, own in self._defined.items() if own is value), None)
        self._defined[name] = value
        if vars(builtins).get(name, _ABSENT) is value and not name.startswith("_"):
            return
        if statement := _import_of(value, name):
            self._imports.add(statement)
        elif twin and (callable(value) or isinstance(value, list | dict | set | np.ndarray)):
            self._statements.append(f"{name} = {twin}")
        else:
            self._statements.append(self._statement(name, value, where))

    def _statement(self, name: str, value: Any, where: str) -> str:
        if isinstance(value, ModuleType):
            self._refuse(
                f"{where} is the module {value.__name__}, which is not an installed package. "
                f"Write `from {value.__name__} import ...` for what is needed of it"
            )
        if isinstance(value, type):
            return self._class(name, value)
        if isinstance(value, FunctionType):
            return self._function(name, value)
        if type(value).__name__ == "CPUDispatcher" and not value.locals:
            return self._compiled_function(name, value)
        if (literal := self._literal(value, where)) is None:
            self._refuse(f"{where} is {_brief(value)}. {_USE_PLAIN_VALUES}")
        return f"{name} = {literal}"

    def _class(self, name: str, cls: Any) -> str:
        own = {key: value for key, value in vars(cls).items() if key not in _AUTOMATIC}
        if recipe := _factory_of(cls):
            factory, members, options = recipe
            if own.keys() <= vars(factory(cls.__name__, members, **options)).keys():
                return f"{name} = {self._call(factory, [cls.__name__, members], options, name)}"
        # These would act a second time on attributes that they have changed already.
        if recipe or type(cls) not in (type, abc.ABCMeta) or "__init_subclass__" in own:
            self._refuse(f"the class {cls.__name__} is built in a special way. Use a plain class")
        if "__dataclass_fields__" in own:
            self._refuse(f"{cls.__name__} is a dataclass. Use a plain class or a named tuple")
        self.attributes.update(own)
        bases = ", ".join(self._name_for(base) for base in cls.__bases__)
        body = [repr(cls.__doc__)] if cls.__doc__ else []
        for key, value in own.items():
            is_wrapped = type(value) in (staticmethod, classmethod)
            function = value.__func__ if is_wrapped else value
            if type(value) is property and not (value.fset or value.fdel):
                is_wrapped, function = True, value.fget
            if isinstance(function, FunctionType) and not _import_of(function, key):
                decorator = f"@{self._name_for(type(value))}\n" if is_wrapped else ""
                body.append(f"\n{decorator}{self._function(key, function, owner=cls)}")
            else:
                body.append(f"{key} = {self._expression(value, f'{cls.__name__}.{key}')}")
        # `ast.unparse` writes every string but a docstring on one line, so indenting changes none.
        return f"class {name}({bases}):\n" + textwrap.indent("\n".join(body) or "pass", "    ")

    def _function(self, name: str, function: FunctionType, owner: type | None = None) -> str:
        code, user = function.__code__, function.__qualname__.rpartition("<locals>.")[2]
        try:
            node = definition(function)
        except NoSource as reason:
            self._refuse(f"{user} {reason}")
        self._check_statements(node, function, user)
        scope = function.__builtins__ | function.__globals__  # type: ignore[attr-defined]
        used = {key: scope.get(key, _ABSENT) for key in global_names(code)}
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                used[key] = cell.cell_contents
            except ValueError:
                used[key] = _ABSENT
        if used.pop("__class__", owner) is not owner:
            self._refuse(f"{user} uses super() outside its own class. Name the base class instead")
        for key, value in used.items():
            self._need(key, value, user)
            self._import_submodules(value, {n for c in with_inner_code(code) for n in c.co_names})

        def default(value: Any) -> ast.expr:
            return ast.Name(self._expression(value, f"a default argument of {user}"))

        named = function.__kwdefaults__ or {}
        node.name = name
        node.args.defaults = [default(value) for value in function.__defaults__ or ()]
        node.args.kw_defaults = [
            default(named[one.arg]) if one.arg in named else None for one in node.args.kwonlyargs
        ]
        return ast.unparse(node)

    def _check_statements(self, node: ast.FunctionDef, function: FunctionType, user: str) -> None:
        """Refuse statements that would reach outside the stored module."""
        for inner in ast.walk(node):
            modules = [one.name for one in inner.names] if isinstance(inner, ast.Import) else []
            if isinstance(inner, ast.ImportFrom):
                modules = ["." * inner.level + (inner.module or "")]
            for module in modules:
                if not _is_installed(module.partition(".")[0]):
                    self._refuse(
                        f"{user} imports {module}, which is not an installed package. "
                        f"Write `from {module} import ...` outside the function"
                    )
            if isinstance(inner, ast.Nonlocal) and {*inner.names} & {
                *function.__code__.co_freevars
            }:
                self._refuse(f"{user} changes the nonlocal {inner.names[0]}. Keep it constant")

    def _import_submodules(self, value: Any, attributes: set[str]) -> None:
        """Import `package.part` for code that names it, as `import package` may not."""
        for key in sorted(attributes) if isinstance(value, ModuleType) else ():
            part = vars(value).get(key)
            if isinstance(part, ModuleType) and part.__name__ == f"{value.__name__}.{key}":
                if _is_installed(part.__name__):
                    self._name_for(part, key)
                self._import_submodules(part, attributes)

    def _compiled_function(self, name: str, compiled: Any) -> str:
        import numba

        text, arguments = self._function(name, compiled.py_func), []
        if not compiled._can_compile:
            # Given signatures, numba compiles at once, and so needs the function's globals first.
            self._define_pending()
            arguments = [[f"{s.return_type!r}{s.args!r}" for s in compiled.nopython_signatures]]
        options = {key: on for key, on in compiled.targetoptions.items() if on is not None}
        return f"@{self._call(numba.jit, arguments, options, name)}\n{text}"

    def _call(self, function: Any, given: Iterable[Any], named: dict[str, Any], where: str) -> str:
        arguments = [self._expression(value, where) for value in given]
        arguments += [f"{key}={self._expression(value, where)}" for key, value in named.items()]
        return f"{self._name_for(function)}({', '.join(arguments)})"

    def _expression(self, value: Any, where: str) -> str:
        literal = self._literal(value, where)
        return literal or self._name_for(value, str(getattr(value, "__name__", "unnamed")), where)

    def _literal(self, value: Any, where: str) -> str | None:
        """An expression that gives exactly this value, or None if it needs a definition."""
        kind = type(value)
        if value is None or kind in (bool, int, str, bytes):
            return repr(value)
        if kind is float:
            return repr(value) if math.isfinite(value) else self._call(float, [str(value)], {}, "")
        if kind in (list, tuple, set):
            items = [self._expression(item, f"an item of {where}") for item in value]
            if kind is set:
                return f"{{{', '.join(sorted(items))}}}" if items else f"{self._name_for(set)}()"
            text = ", ".join(items)
            return f"[{text}]" if kind is list else f"({text}{',' * (len(items) == 1)})"
        if kind is dict:
            pairs = [[self._expression(x, f"an item of {where}") for x in p] for p in value.items()]
            return f"{{{', '.join(map(': '.join, pairs))}}}"
        if kind in (Trait, Parameter, Option):
            fields = [f for f in dataclasses.fields(value) if f.name != "name"]
            named = {
                f.name: own for f in fields if (own := getattr(value, f.name)) is not f.default
            }
            return self._call(kind, [value.name], named, where)
        if kind is np.ndarray or isinstance(value, np.generic):
            return self._numpy_literal(value, where)
        if isinstance(value, tuple) and hasattr(kind, "_fields"):
            return f"{self._name_for(kind)}._make({self._literal(tuple(value), where)})"
        if kind is MappingProxyType:
            return (
                f"{self._name_for(kind, 'MappingProxyType')}({self._literal(dict(value), where)})"
            )
        if kind in _ARGUMENTS:
            return self._call(kind, _ARGUMENTS[kind](value), {}, where)
        return self._call(kind, [value.value], {}, where) if isinstance(value, enum.Enum) else None

    def _numpy_literal(self, value: Any, where: str) -> str | None:
        # Python's own numbers hold these types exactly.
        if value.dtype.char not in "?bBhHiIlLqQefdFDU":
            return None
        if value.size > _MOST_ELEMENTS:
            self._refuse(f"{where} has {value.size:,} elements. Keep at most {_MOST_ELEMENTS:,}")
        dtype = "str" if value.dtype.char == "U" else value.dtype.name
        items = self._expression(value.tolist(), where)
        array = f"{self._name_for(np, 'np')}.array({items}, dtype={dtype!r})"
        if isinstance(value, np.generic):
            return f"{array}[()]"
        return array if value.size else f"{array}.reshape({value.shape})"


def _factory_of(cls: Any) -> tuple[Any, Any, dict[str, Any]] | None:
    """For an enumeration or a named tuple: the function that makes it, its members and options."""
    if cls.__bases__ in ((enum.Enum,), (enum.IntEnum,)):
        return cls.__base__, {key: member.value for key, member in cls.__members__.items()}, {}
    if cls.__bases__ == (tuple,) and hasattr(cls, "_fields"):
        return namedtuple, cls._fields, {"defaults": tuple(cls._field_defaults.values())}
    return None


def _import_of(value: Any, name: str) -> str | None:
    """The statement that imports a value as `name`, if an installed package offers it."""
    if isinstance(value, ModuleType):
        module = value.__name__
        return (
            f"import {module}{f' as {name}' * (name != module)}" if _is_installed(module) else None
        )
    if not callable(value):
        return None
    own = "MappingProxyType" if value is MappingProxyType else str(getattr(value, "__name__", name))
    alias = f" as {name}" * (name != own)
    # Public names outlast the modules that define them.
    if own in dir(evosim) and getattr(evosim, own) is value:
        return f"from evosim import {own}{alias}"
    home = str(getattr(value, "__module__", ""))
    if isinstance(value, FunctionType) and not _is_installed(value.__globals__.get("__name__", "")):
        return None
    offering = [
        key
        for key, module in list(sys.modules.items())
        # Reading an attribute in the usual way would wake a module that loads lazily.
        if issubclass(type(module), ModuleType)
        and object.__getattribute__(module, "__dict__").get(own) is value
        and _is_installed(key)
    ]

    def obscurity(key: str) -> tuple:
        is_foreign = key.partition(".")[0] != home.partition(".")[0]
        return "._" in f".{key}", key != home, is_foreign, key.count("."), key

    return f"from {min(offering, key=obscurity)} import {own}{alias}" if offering else None


def _is_installed(module: str) -> bool:
    """Whether another process with the same packages could import a module, from any folder."""
    if module.partition(".")[0] == "evosim":
        return True
    try:
        spec = None if module in ("", "__main__") else importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return False
    if spec is None:
        return False
    if spec.origin in ("built-in", "frozen"):
        return True
    path = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    is_standard = module.partition(".")[0] in sys.stdlib_module_names
    return bool({"site-packages", "dist-packages"} & {*path.parts}) or (
        is_standard and any(map(path.is_relative_to, (sys.base_prefix, sys.base_exec_prefix)))
    )


def _brief(value: Any) -> str:
    if type(value) in (bool, int, float, str):
        return textwrap.shorten(repr(value), 40)
    dtype = f" of {value.dtype.name}" if type(value) is np.ndarray else ""
    return f"an object of type {type(value).__name__}{dtype}"
