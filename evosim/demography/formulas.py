"""The formulas of a matrix's cells: arithmetic that a user wrote, which is never run as code."""

import ast
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.demography.cells import MOST_STAGES, cell_name
from evosim.demography.matrices import is_square
from evosim.tables.cells import quoted, readings

MOST_CHARACTERS = 2000
MOST_DEPTH = 100  # Python itself refuses source with 200 nested brackets.

_NUMBER = re.compile(r"(?:[0-9]+(?:,[0-9]+|\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d][\w.]*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|\S")
_PLAIN_SIGNS = str.maketrans("−–×·⋅÷", "--***/")
_ALLOWED = "Use only numbers, names, + - * / ^, round brackets, exp, log and sqrt."
_TOO_DEEP = f"chains or nests more than {MOST_DEPTH} operations. Simplify it."
# Scaling by a power of 2 is exact, and the square of this one underflows to 0.
_COMPLEX_STEP = 2.0**-600
MOST_FORMULAS = 2000


def _power(base: Any, exponent: Any) -> Any:
    """NumPy's power, but for a complex step, which its branch cut spoils at bases of 0 or less."""
    a, b = base.real, exponent.real
    if np.isrealobj(base) and np.isrealobj(exponent):
        return np.power(a, b)
    stepped = np.array(a**b, dtype=complex)
    if np.iscomplexobj(base):
        stepped.imag += np.where(b == 0, 0.0, b * a ** (b - 1)) * base.imag
    if np.iscomplexobj(exponent):
        stepped.imag += np.where((a == 0) & (b > 0), 0.0, a**b * np.log(a)) * exponent.imag
    return stepped


def _sqrt(value: Any) -> Any:
    return np.sqrt(value) if np.isrealobj(value) else _power(value, 0.5)


_FUNCTIONS: dict[str, Any] = {"exp": np.exp, "log": np.log, "sqrt": _sqrt}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: _power,
    ast.USub: np.negative,
}
# A number, a name, or a function followed by its operands.
_Tree = float | str | tuple[Any, ...]


class Formula:
    """A parsed formula, with the precedence of R and Python: -a^b^c is -(a^(b^c)).

    `place` says where the text stands, and starts any message. Where the arithmetic is undefined,
    values and derivatives are NaN or infinite.
    """

    def __init__(self, text: str, *, place: str = "The formula") -> None:
        self.text = text
        self.names: tuple[str, ...] = ()  # In order of first use.
        try:
            self._template = " ".join(self._python_tokens())
            # Python would misread names such as `lambda` and `f.1`, and take µ and μ for one.
            source = self.source(lambda name: f"x{self.names.index(name)}")
            self._tree = self._whitelisted(ast.parse(source, mode="eval").body, depth=0)
        except (InputError, RecursionError, MemoryError) as error:  # The parser's own limits too.
            complaint = error if isinstance(error, InputError) else _TOO_DEEP
            raise InputError(f"{place}: {quoted(text)} {complaint}") from None

    def __call__(self, values: Mapping[str, ArrayLike]) -> Any:
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, values)

    def derivative(self, name: str, values: Mapping[str, ArrayLike]) -> Any:
        """The partial derivative at `values`, by a complex step: exact but for rounding."""
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, values, stepped=name).imag / _COMPLEX_STEP + 0.0

    def source(self, rename: Callable[[str], str]) -> str:
        """A Python expression with `rename(name)` for each name. Functions need NumPy as `np`."""
        return self._template.format(*(f"({rename(name)})" for name in self.names))

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def _python_tokens(self) -> Iterator[str]:
        """The text in Python's spelling, with a field such as {0} for each of `names`.

        Faults are named here, since a SyntaxError says too little to mend a formula by.
        """
        if len(self.text) > MOST_CHARACTERS:
            raise InputError(f"is longer than {MOST_CHARACTERS:,} characters. Shorten it.")
        tokens = _TOKEN.findall(self.text.translate(_PLAIN_SIGNS).strip().removeprefix("="))
        if not tokens:
            raise InputError("is empty. Write a number or a formula.")
        after_value, open_brackets = False, 0
        for token, following in pairwise([*tokens, ""]):
            is_value = bool(_NUMBER.match(token) or _NAME.match(token))
            signs = ("+", "-", "*", "/", "^", "**", ")") if after_value else ("+", "-", "(")
            open_brackets += (token == "(") - (token == ")")
            if after_value and (is_value or token == "("):
                raise InputError(f"has no operator before {quoted(token)}. To multiply, write *.")
            if not (is_value or token in signs) or open_brackets < 0:
                raise InputError(f"has {quoted(token)} where it cannot stand. {_ALLOWED}")
            if open_brackets >= MOST_DEPTH:
                raise InputError(_TOO_DEEP)
            is_call = bool(_NAME.match(token)) and following == "("
            if is_value:
                yield _function(token) if is_call else self._operand(token)
            elif after_value or token != "+":
                yield token.replace("^", "**")
            after_value = (is_value and not is_call) or token == ")"
        if not after_value:
            raise InputError("ends too early. Complete it.")
        if open_brackets:
            raise InputError("has a bracket that is not closed. Close it.")

    def _operand(self, token: str) -> str:
        if _NAME.match(token):
            self.names += () if token in self.names else (token,)
            return f"{{{self.names.index(token)}}}"
        if "," in token and len(set(readings(token).values())) > 1:
            raise InputError(f"has {token}, whose comma can be read in two ways. Use a point.")
        if math.isinf(value := float(token.replace(",", "."))):
            raise InputError(f"has {quoted(token)}, which is too large. Correct it.")
        return repr(value)

    def _whitelisted(self, node: ast.expr, depth: int) -> _Tree:
        if depth > MOST_DEPTH:
            raise InputError(_TOO_DEEP)
        match node:
            case ast.Constant(value=float(number)):
                return np.float64(number)
            case ast.Name(id=placeholder):
                return self.names[int(placeholder[1:])]
            case ast.UnaryOp(op=sign, operand=operand):
                function, operands = _OPERATORS[type(sign)], [operand]
            case ast.BinOp(left=left, op=operator, right=right):
                function, operands = _OPERATORS[type(operator)], [left, right]
            case ast.Call(func=ast.Attribute(attr=name), args=operands):
                function = _FUNCTIONS[name]
            case _:
                raise InputError(f"is no arithmetic. {_ALLOWED}")
        return function, *(self._whitelisted(operand, depth + 1) for operand in operands)


def _function(name: str) -> str:
    if name not in _FUNCTIONS:
        raise InputError(
            f"uses {quoted(name)} as a function. To multiply, write * before the bracket. "
            f"{suggest(name, _FUNCTIONS)}"
        )
    return f"np.{name}"


def _evaluate(tree: _Tree, values: Mapping[str, ArrayLike], stepped: str | None = None) -> Any:
    if isinstance(tree, tuple):
        function, *operands = tree
        *others, last = (_evaluate(operand, values, stepped) for operand in operands)
        if function in (np.divide, np.log) and np.iscomplexobj(last):
            last = np.where(last.real == 0, np.nan, last)  # The step would hide the pole at 0.
        return function(*others, last)
    if isinstance(tree, str):
        value = np.asarray(values[tree], dtype=float)[()]
        return value + _COMPLEX_STEP * 1j if tree == stepped else value
    return tree


@dataclass(frozen=True)
class Structure:
    """A matrix of formulas. Rates lie along an array's last axis, in the order of `names`."""

    names: tuple[str, ...]
    formulas: Mapping[tuple[int, int], Formula]  # By row and column, from 1. Other cells are 0.
    stage_count: int

    def by_name(self, rates: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.names, np.moveaxis(rates, -1, 0), strict=True))

    def matrices(self, rates: np.ndarray) -> np.ndarray:
        named = self.by_name(rates)
        matrices = np.zeros((*rates.shape[:-1], self.stage_count, self.stage_count))
        for (row, column), formula in self.formulas.items():
            matrices[..., row - 1, column - 1] = formula(named)
        return matrices

    def filled(self) -> np.ndarray:
        """Which cells hold anything but a constant 0."""
        filled = np.zeros((self.stage_count, self.stage_count), dtype=bool)
        for (row, column), formula in self.formulas.items():
            filled[row - 1, column - 1] = bool(formula.names) or formula({}) != 0
        return filled

    def sensitivities(
        self, rates: np.ndarray, to_cells: np.ndarray, *, cancelled: float = 0.0
    ) -> np.ndarray:
        """Sensitivities to the rates, from those to the cells, by the chain rule.

        A sum is 0 if it is less than the share `cancelled` of its terms' size.
        """
        named, total, size = self.by_name(rates), np.zeros(rates.shape), np.zeros(rates.shape)
        with np.errstate(invalid="ignore"):  # The slope of a root is infinite at 0.
            for (row, column), formula in self.formulas.items():
                for name in formula.names:
                    term = to_cells[..., row - 1, column - 1] * formula.derivative(name, named)
                    total[..., self.names.index(name)] += term
                    size[..., self.names.index(name)] += np.abs(term)
            return np.where(np.abs(total) < cancelled * size, 0.0, total)


def rates_used(formulas: Mapping[tuple[int, int], Formula]) -> frozenset[str]:
    return frozenset(name for formula in formulas.values() for name in formula.names)


def parse_structure(structure: Any) -> dict[tuple[int, int], Formula]:
    """Each cell's formula, from a square list or a mapping from (row, column), counted from 1."""
    if not isinstance(structure, Mapping):
        grid = np.asarray(structure, dtype=object)
        cells = np.ndenumerate(grid) if is_square(grid) else ()
        structure = {(i + 1, j + 1): text for (i, j), text in cells}
    if not 0 < len(structure) <= MOST_FORMULAS:
        raise InputError(
            f"structure has {len(structure)} formulas. Give from 1 to {MOST_FORMULAS:,}, as a "
            "square list or as a mapping from (row, column)."
        )
    formulas = {}
    for cell, text in structure.items():
        is_pair = isinstance(cell, tuple) and len(cell) == 2
        if not is_pair or any(index not in range(1, MOST_STAGES + 1) for index in cell):
            raise InputError(
                f"structure has the key {shown(cell)}. Give (row, column), from 1 to {MOST_STAGES}."
            )
        row, column = map(int, cell)
        place = f"The formula of {cell_name(row - 1, column - 1)}"
        formulas[row, column] = (
            text if isinstance(text, Formula) else Formula(str(text), place=place)
        )
    return dict(sorted(formulas.items()))
