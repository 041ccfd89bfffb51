"""Find the syntax tree of a live function, and the outside names that it uses."""

import __future__

import ast
import copy
import dis
import inspect
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType


class NoSource(Exception):
    """A function's source cannot be had. The message gives the reason and the remedy."""


def definition(function: FunctionType) -> ast.FunctionDef:
    """A function as a `def` without decorators or annotations, even if it was a lambda.

    The source is compiled and compared with the function, as its file may have changed.
    """
    code = function.__code__
    try:
        source = "".join(inspect.findsource(function)[0])
    except OSError:
        source = ""
    node = _find(source, code, code.co_flags & __future__.annotations.compiler_flag)
    # Python 3.13 takes the program of `python -c` for the source of all that `exec` has run.
    if node is None and (not source or code.co_filename == "<string>"):
        raise NoSource(
            f"has no source to be found in {code.co_filename}. "
            "Define it in a file, or in a notebook's cell without %%time"
        )
    if node is None:
        raise NoSource(
            f"differs from its source in {code.co_filename}, line {code.co_firstlineno}. "
            "If that has been edited, import or run it again"
        )
    node = copy.deepcopy(node)
    if isinstance(node, ast.Lambda):
        body, arguments = node.body, node.args
        node = ast.parse("def f(): pass").body[0]
        assert isinstance(node, ast.FunctionDef)
        node.args, node.body = arguments, [ast.Return(body)]
    assert isinstance(node, ast.FunctionDef)
    node.decorator_list = []
    for inner in ast.walk(node):
        if isinstance(inner, ast.arg):
            inner.annotation = None
        elif isinstance(inner, ast.FunctionDef):
            inner.returns = None
    return node


def with_inner_code(code: CodeType) -> Iterator[CodeType]:
    """A code object, and those of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner_code(constant)


def global_names(code: CodeType) -> list[str]:
    """The globals and built-ins that code reads, in order of first use."""
    steps = (step for inner in with_inner_code(code) for step in dis.get_instructions(inner))
    return list(dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL"))


@lru_cache(maxsize=256)
def _find(source: str, code: CodeType, future_flags: int) -> ast.AST | None:
    """The `def` or lambda in `source` that compiles to `code`, if there is one."""
    line, flags = code.co_firstlineno, future_flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    try:
        tree = ast.parse(source)
        # IPython compiles a cell a statement at a time, which can give other instructions.
        units = [
            tree,
            *(ast.Module([one], []) for one in tree.body if line <= (one.end_lineno or 0)),
        ]
        compiled = (compile(unit, "", "exec", flags, dont_inherit=True) for unit in units)
        if not any(code in with_inner_code(unit) for unit in compiled):
            return None
    except SyntaxError:
        return None
    found: list[ast.AST]
    if code.co_name == "<lambda>":
        lambdas = [n for n in ast.walk(tree) if isinstance(n, ast.Lambda) and n.lineno == line]
        found = [n for n in lambdas if len(lambdas) == 1 or _runs_within(code, n.body)]
    else:
        functions = [n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]
        found = [
            n for n in functions if min([n.lineno, *(d.lineno for d in n.decorator_list)]) == line
        ]
    # The walk meets a lambda before those within it.
    return found[-1] if found else None


def _runs_within(code: CodeType, node: ast.expr) -> bool:
    """Whether any of the code's instructions come from the node's part of the source."""
    start, end = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
    return any(
        start <= (first, left) < (last, right) <= end  # type: ignore[operator]
        for first, last, left, right in code.co_positions()
        if left is not None
    )
