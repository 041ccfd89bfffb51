"""Arithmetic that a user wrote. It is parsed into a tree, and never run as code."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evosim.common.errors import InputError, suggest
from evosim.tables.cells import quoted, readings

MOST_CHARACTERS = 2000
MOST_DEPTH = 100  # Python itself refuses source with 200 nested brackets.

NAME = re.compile(r"[^\W\d][\w.]*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:,[0-9]+|\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|\*\*|\S"
)
_PLAIN_SIGNS = str.maketrans("−–×·⋅÷", "--***/")
_ALLOWED = "Use only numbers, names, + - * / ^, round brackets, exp, log and sqrt."


class _Operation(NamedTuple):
    source: str
    apply: Callable[..., Any]
    slopes: tuple[Callable[..., Any], ...]  # With respect to each operand.


_OPERATIONS = {
    "+": _Operation("({} + {})", np.add, (lambda a, b: 1.0, lambda a, b: 1.0)),
    "-": _Operation("({} - {})", np.subtract, (lambda a, b: 1.0, lambda a, b: -1.0)),
    "*": _Operation("({} * {})", np.multiply, (lambda a, b: b, lambda a, b: a)),
    "/": _Operation("({} / {})", np.divide, (lambda a, b: 1 / b, lambda a, b: -a / b**2)),
    "^": _Operation(
        "({} ** {})",
        np.power,
        # At a base of 0 the usual forms give 0 times infinity, where the slope is 0.
        (
            lambda a, b: np.where(b == 0, 0.0, b * a ** (b - 1)),
            lambda a, b: np.where((a == 0) & (b > 0), 0.0, a**b * np.log(a)),
        ),
    ),
    "negative": _Operation("(-{})", np.negative, (lambda a: -1.0,)),
    "exp": _Operation("np.exp({})", np.exp, (np.exp,)),
    "log": _Operation("np.log({})", np.log, (lambda a: 1 / a,)),
    "sqrt": _Operation("np.sqrt({})", np.sqrt, (lambda a: 0.5 / np.sqrt(a),)),
}
_FUNCTIONS = ("exp", "log", "sqrt")


class _Node(NamedTuple):
    operation: str
    operands: tuple["_Tree", ...]
    depth: int


_Tree = _Node | str | float


class Formula:
    """`place` says where the text stands, and starts any message.

    Where the arithmetic is undefined, values and derivatives are NaN or infinite.
    """

    def __init__(self, text: str, *, place: str = "The formula") -> None:
        parser = _Parser(text, place)
        self.text = text
        self._tree = parser.parse()
        self.names = tuple(parser.names)  # In order of first use.

    def __call__(self, values: Mapping[str, ArrayLike]) -> Any:
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, values, None)[0]

    def derivative(self, name: str, values: Mapping[str, ArrayLike]) -> Any:
        """The exact partial derivative at `values`."""
        with np.errstate(all="ignore"):
            value, slope = _evaluate(self._tree, values, name)
        return np.zeros_like(value) + (0.0 if slope is None else slope)

    def source(self, rename: Callable[[str], str]) -> str:
        """A Python expression with `rename(name)` for each name. Functions need NumPy as `np`."""
        return _source(self._tree, rename)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def _evaluate(tree: _Tree, values: Mapping[str, ArrayLike], by: str | None) -> tuple[Any, Any]:
    """The value and its derivative, which is None for a part that does not use `by`."""
    if isinstance(tree, float):
        return np.float64(tree), None
    if isinstance(tree, str):
        return np.asarray(values[tree], dtype=float)[()], 1.0 if tree == by else None
    operation = _OPERATIONS[tree.operation]
    operands, inner = zip(*[_evaluate(part, values, by) for part in tree.operands], strict=True)
    terms = [
        outer(*operands) * slope
        for outer, slope in zip(operation.slopes, inner, strict=True)
        if slope is not None
    ]
    return operation.apply(*operands), sum(terms) if terms else None


def _source(tree: _Tree, rename: Callable[[str], str]) -> str:
    if isinstance(tree, float):
        return repr(tree)
    if isinstance(tree, str):
        return f"({rename(tree)})"
    return _OPERATIONS[tree.operation].source.format(*[_source(x, rename) for x in tree.operands])


class _Parser:
    """Recursive descent, with the precedence of R and Python: -a^b^c is -(a^(b^c))."""

    def __init__(self, text: str, place: str) -> None:
        self._start = f"{place}: {quoted(text)}"
        if len(text) > MOST_CHARACTERS:
            raise self._fault(f"is longer than {MOST_CHARACTERS:,} characters. Shorten it.")
        plain = text.translate(_PLAIN_SIGNS).strip().removeprefix("=")
        self._tokens = list(_TOKEN.finditer(plain))[::-1]
        self._nesting = 0
        self.names: dict[str, None] = {}

    def parse(self) -> _Tree:
        if not self._tokens:
            raise self._fault("is empty. Write a number or a formula.")
        tree = self._sum()
        if self._tokens:
            raise self._unexpected(self._tokens[-1])
        return tree

    def _take(self, *signs: str) -> str | None:
        return self._tokens.pop()[0] if self._tokens and self._tokens[-1][0] in signs else None

    def _sum(self) -> _Tree:
        tree = self._product()
        while sign := self._take("+", "-"):
            tree = self._node(sign, tree, self._product())
        return tree

    def _product(self) -> _Tree:
        tree = self._factor()
        while sign := self._take("*", "/"):
            tree = self._node(sign, tree, self._factor())
        return tree

    def _factor(self) -> _Tree:
        self._nesting += 1
        self._check_depth(self._nesting)
        if sign := self._take("+", "-"):
            tree = self._node("negative", self._factor()) if sign == "-" else self._factor()
        else:
            tree = self._atom()
            if self._take("^", "**"):
                tree = self._node("^", tree, self._factor())
        self._nesting -= 1
        return tree

    def _atom(self) -> _Tree:
        if not self._tokens:
            raise self._fault("ends too early. Complete it.")
        token = self._tokens.pop()
        if token["number"]:
            return self._number(token[0])
        if token[0] == "(":
            return self._bracketed()
        if not token["name"]:
            raise self._unexpected(token, after_value=False)
        if not self._take("("):
            self.names[token[0]] = None
            return token[0]
        if token[0] not in _FUNCTIONS:
            raise self._fault(
                f"uses {quoted(token[0])} as a function. To multiply, write * before the "
                f"bracket. {suggest(token[0], _FUNCTIONS)}"
            )
        return self._node(token[0], self._bracketed())

    def _bracketed(self) -> _Tree:
        tree = self._sum()
        if self._take(")"):
            return tree
        if self._tokens:
            raise self._unexpected(self._tokens[-1])
        raise self._fault("has a bracket that is not closed. Close it.")

    def _number(self, text: str) -> float:
        if "," in text and len(set(readings(text).values())) > 1:
            raise self._fault(f"has {text}, whose comma can be read in two ways. Use a point.")
        value = float(text.replace(",", "."))
        if math.isinf(value):
            raise self._fault(f"has {quoted(text)}, which is too large. Correct it.")
        return value

    def _node(self, operation: str, *operands: _Tree) -> _Node:
        depth = 1 + max(part.depth if isinstance(part, _Node) else 0 for part in operands)
        self._check_depth(depth)
        return _Node(operation, operands, depth)

    def _check_depth(self, depth: int) -> None:
        if depth > MOST_DEPTH:
            raise self._fault(f"chains or nests more than {MOST_DEPTH} operations. Simplify it.")

    def _unexpected(self, token: re.Match[str], *, after_value: bool = True) -> InputError:
        if after_value and (token.lastgroup or token[0] == "("):
            return self._fault(f"has no operator before {quoted(token[0])}. To multiply, write *.")
        return self._fault(f"has {quoted(token[0])} where it cannot stand. {_ALLOWED}")

    def _fault(self, complaint: str) -> InputError:
        return InputError(f"{self._start} {complaint}")
