"""Learn the form of a life cycle's rates, by calling them in Python with unknown numbers.

The stages and the constant parameters are given, and the rest is `Unknown`. Every branch on an
unknown is taken both ways, so what is found holds for all traits, years and densities: which rates
are always 0, which are multiples of one another, and what each depends on. A call that cannot be
followed is taken to be unlike any other, and to depend on everything.
"""

import builtins
import dis
import math
import numbers
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from types import CodeType, ModuleType
from typing import Any, NoReturn

import numpy as np

from evosim.compiled.rebinding import rebound
from evosim.compiled.rules import Rules
from evosim.environment.weather import AnyEnvironment
from evosim.life_cycles.interface import RATES

# What an expression depends on. The density is the crowding or the census.
TRAITS, WEATHER, DENSITY = 1, 2, 4
# The season changes within a year, as the density does, so nothing is gained by telling them apart.
SEASON = DENSITY
_EVERYTHING = TRAITS | WEATHER | DENSITY
# The expression of which every known number is a multiple.
ONE = 0
_MOST_PATHS, _MOST_BRANCHES = 32, 32
# Multiples stay far enough from overflow and underflow for their ratios to be exact.
_LEAST_MULTIPLE, _GREATEST_MULTIPLE = 1e-150, 1e150
_PURE_BUILTINS = (abs, builtins.float, int, max, min, pow, round)


@dataclass(frozen=True, eq=False)
class Forms:
    """Each rate as a multiple of an expression, by [rate, stage, to]. `to` is 0 if there is none.

    Calls that have the same number for their expression differ only by their multiples.
    """

    expressions: np.ndarray
    multiples: np.ndarray
    # What each expression depends on, by its number.
    depends_on: np.ndarray

    def untraced(self, rate: int, stages: np.ndarray, tos: np.ndarray) -> "Forms":
        """A copy in which nothing is known of these cells."""
        expressions, multiples = self.expressions.copy(), self.multiples.copy()
        expressions[rate, stages, tos] = len(self.depends_on) + np.arange(len(stages))
        multiples[rate, stages, tos] = 1
        return Forms(
            expressions, multiples, np.append(self.depends_on, [_EVERYTHING] * len(stages))
        )

    def grouped(
        self, rate: int, stages: np.ndarray, tos: np.ndarray, apart: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gather these cells into *terms*: sets of positive multiples of one another.

        Cells that differ in `apart` do not share a term, and terms are in its order. Returns each
        cell's term, each term's largest cell, and each cell as a multiple of that largest.
        """
        expressions = self.expressions[rate, stages, tos]
        multiples = self.multiples[rate, stages, tos]
        kinds = np.unique(apart, return_inverse=True)[1] * len(self.depends_on) + expressions
        _, terms = np.unique(2 * kinds + (multiples > 0), return_inverse=True)
        order = np.lexsort((-np.abs(multiples), terms))
        largest = order[np.unique(terms[order], return_index=True)[1]]
        largest_multiples = multiples[largest[terms]]
        return terms, largest, multiples / np.where(largest_multiples, largest_multiples, 1)


class _Lost(Exception):
    """A call cannot be followed."""


class _Tracer:
    def __init__(self) -> None:
        self.depends_on, self._numbers = [0], dict[Any, int]()
        # The truth of each condition met on the present path, and the branches yet to be taken.
        self._path: dict[int, bool] = {}
        self._untried: list[dict[int, bool]] = []

    def number(self, description: Any, depends_on: int) -> int:
        if (number := self._numbers.get(description)) is None:
            number = self._numbers[description] = len(self.depends_on)
            self.depends_on.append(depends_on)
        return number

    def unknown(self, name: Any, depends_on: int) -> "Unknown":
        return Unknown(self, self.number(name, depends_on), 1.0)

    def applied(self, function: Any, *arguments: Any) -> "Unknown":
        forms, depends_on = tuple(map(_form, arguments)), 0
        for expression, _ in forms:
            depends_on |= self.depends_on[expression]
        return Unknown(self, self.number((function, forms), depends_on), 1.0)

    def truth(self, condition: int) -> bool:
        if condition not in self._path:
            if len(self._path) == _MOST_BRANCHES:
                raise _Lost
            self._untried.append(self._path | {condition: False})
            self._path[condition] = True
        return self._path[condition]

    def in_any_season(self, forms: list[tuple[int, float]]) -> tuple[int, float]:
        """The form of a rate, from its form in each season."""
        if len(set(forms)) == 1:
            return forms[0]
        common, depends_on = next((multiple for _, multiple in forms if multiple), 0.0), SEASON
        for expression, _ in forms:
            depends_on |= self.depends_on[expression]
        cases = tuple((own, multiple / (common or 1)) for own, multiple in forms)
        return self.number(("seasons", cases), depends_on), common

    def follow(self, function: Callable[..., Any], *arguments: Any) -> tuple[int, float]:
        """The expression and the multiple that a call gives, over all of its paths."""
        self._untried, ends = [{}], list[Any]()
        try:
            while self._untried:
                if len(ends) == _MOST_PATHS:
                    raise _Lost
                self._path = self._untried.pop()
                ends.append((self._path, _form(function(*arguments))))
        except Exception:
            return self.number(object(), _EVERYTHING), 1.0
        if len(ends) == 1 or len({form for _, form in ends}) == 1:
            expression, multiple = ends[0][1]
            if not multiple or _LEAST_MULTIPLE < abs(multiple) < _GREATEST_MULTIPLE:
                return expression, multiple
        usable = (m for _, (_, m) in ends if _LEAST_MULTIPLE < abs(m) < _GREATEST_MULTIPLE)
        common, depends_on = next(usable, 1.0), 0
        for path, (expression, _) in ends:
            for used in (*path, expression):
                depends_on |= self.depends_on[used]
        cases = tuple((*path.items(), own, multiple / common) for path, (own, multiple) in ends)
        return self.number(cases, depends_on), common


def _form(value: Any) -> tuple[int, float]:
    if type(value) is Unknown:
        return value.expression, value.multiple
    if type(value) is float or isinstance(value, numbers.Real | np.bool_):
        return ONE, float(value)
    raise _Lost


class Unknown:
    """A known multiple of an expression whose value is not known."""

    __slots__ = ("expression", "multiple", "tracer")
    # NumPy's numbers then leave arithmetic with an unknown to its methods.
    __array_ufunc__ = None

    def __init__(self, tracer: _Tracer, expression: int, multiple: float) -> None:
        self.tracer, self.expression, self.multiple = tracer, expression, multiple

    def _product(self, function: Any, left: Any, right: Any) -> Any:
        (first, first_multiple), (second, second_multiple) = _form(left), _form(right)
        if first_multiple == 0 or (second_multiple == 0 and function is operator.mul):
            return 0.0
        multiple = function(first_multiple, second_multiple)
        tracer = self.tracer
        if not _LEAST_MULTIPLE < abs(multiple) < _GREATEST_MULTIPLE:
            return tracer.applied(function, left, right)
        if second == ONE or (first == ONE and function is operator.mul):
            return Unknown(tracer, first + second, multiple)
        depends_on = tracer.depends_on[first] | tracer.depends_on[second]
        return Unknown(tracer, tracer.number((function, first, second), depends_on), multiple)

    def __mul__(self, other: Any) -> Any:
        return self._product(operator.mul, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return self._product(operator.truediv, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._product(operator.truediv, other, self)

    def __add__(self, other: Any) -> Any:
        return self.tracer.applied(operator.add, self, other) if _form(other)[1] else self

    __radd__ = __add__

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self

    def __hash__(self) -> int:
        # A set would never find it among its members.
        raise _Lost

    def __bool__(self) -> bool:
        return self.tracer.truth(self.expression)


def _add_operators() -> None:
    """Give `Unknown` the operators of which nothing more is known than their operands."""
    both_ways = ("sub", "pow", "mod", "floordiv", "and", "or", "xor")
    for name in (*both_ways, "lt", "le", "gt", "ge", "eq", "ne"):
        setattr(Unknown, f"__{name}__", lambda a, b, name=name: a.tracer.applied(name, a, b))
    for name in both_ways:
        setattr(Unknown, f"__r{name}__", lambda b, a, name=name: b.tracer.applied(name, a, b))


_add_operators()


def _accepting_unknowns(value: Any) -> Any:
    """A stand-in for `math`, NumPy or one of their functions. Other values are left as they are."""
    if value is math or value is np:
        return _Library(value)
    if value is isinstance or value is type:
        return _lose_the_way
    from_math = getattr(value, "__module__", None) == "math"
    if from_math or isinstance(value, np.ufunc) or any(value is one for one in _PURE_BUILTINS):
        return partial(_apply, value)
    return value


def _lose_the_way(*arguments: Any) -> NoReturn:
    raise _Lost


def _followable(function: Any) -> Any:
    """The function, unless `is` or `except` might let it tell an unknown from a number."""
    return _lose_the_way if _tells_apart(function.__code__) else function


@lru_cache(maxsize=1024)
def _tells_apart(code: CodeType) -> bool:
    inner = (one for one in code.co_consts if isinstance(one, CodeType))
    by_identity = any(step.opname == "IS_OP" for step in dis.get_instructions(code))
    return by_identity or bool(code.co_exceptiontable) or any(map(_tells_apart, inner))


def _apply(function: Any, *arguments: Any) -> Any:
    for argument in arguments:
        if type(argument) is Unknown:
            return argument.tracer.applied(function, *arguments)
    return function(*arguments)


class _Library:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        found = vars(self)[name] = _accepting_unknowns(getattr(self._module, name))
        return found


def trace(rules: Rules, environment: AnyEnvironment) -> Forms:
    """The forms of the rates in any of this environment's years."""
    varying, constants = environment.changing, environment.constants
    year = (None if name in varying else constants.get(name, math.nan) for name in rules.year_names)
    return _trace(rules, tuple(year))


@lru_cache(maxsize=16)
@np.errstate(all="ignore")
def _trace(rules: Rules, parameters: tuple[float | None, ...]) -> Forms:
    tracer, stages = _Tracer(), range(rules.stage_count)
    traits = {(0, n): tracer.unknown(("trait", n), TRAITS) for n in range(rules.trait_count)}
    weather = {
        (0, n): tracer.unknown(("parameter", n), WEATHER) if known is None else float(known)
        for n, known in enumerate(parameters)
    }
    # A position is read as a whole number, which an unknown cannot become.
    cells = {name: (0, rules.year_names.index(name)) for name in rules.positions}
    positions = {name: weather[cell] for name, cell in cells.items()}
    weather |= dict.fromkeys(cells.values(), 0.0)
    own = rules.read_traits(traits, 0)
    census = tracer.unknown("census", DENSITY)
    years = [rules.read_year(weather, 0, census, season) for season in range(rules.season_count)]
    years = [year._replace(**positions) for year in years]
    sums = {(0, n): tracer.unknown(("crowding", n), DENSITY) for n in range(rules.sum_count)}
    crowding = rules.read_crowding(sums, 0)
    forms = np.zeros((len(RATES), len(stages), max(len(stages), rules.sum_count), 2))
    for name in rules.used_rates:
        function = rebound(rules.rates[name], _followable, _accepting_unknowns)
        for stage in stages:
            found = [
                [tracer.follow(function, *call) for call in calls]
                for calls in (rules.calls(name, own, stage, year, crowding) for year in years)
            ]
            if len(years) > 1:
                found = [[tracer.in_any_season(list(one)) for one in zip(*found, strict=True)]]
            forms[RATES.index(name), stage, : len(found[0])] = found[0]
    return Forms(forms[..., 0].astype(np.int64), forms[..., 1], np.array(tracer.depends_on))
