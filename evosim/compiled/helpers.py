"""Functions that kernels call, compiled only as part of those kernels.

numba would optimise each helper and turn it into machine code, and then do so again within every
caller, at every depth. Here a helper only gets as far as LLVM's instructions, once for each list of
argument types, and the kernel that links it does the rest. That halves the wait.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import extending, types
from numba.core import compiler
from numba.core.registry import cpu_target
from numba.core.typing import templates

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {
    # Division by zero gives inf or NaN, which is then reported with the function's name.
    "error_model": "numpy",
    # Kernels allocate nothing, so they can do without reference counts, which dominate short years.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def jitable(function: Function, *, forceinline: bool = False) -> Function:
    """Mark a plain function as one that kernels may call."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, given: Any, named: Any) -> Any:
            return _lowered(function, tuple(map(types.unliteral, given)), forceinline).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lowered = _lowered(function, signature.args, forceinline)
        context.add_linking_libs([lowered.library])
        return context.call_internal(builder, lowered.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Template))
    extending.lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def inlined(function: Function) -> Function:
    """As `jitable`, for a function that is called so often that it must always be inlined."""
    return jitable(function, forceinline=True)


@cache
def _lowered(function: Any, argument_types: tuple, forceinline: bool) -> Any:
    own = {"nopython": True, "no_cpython_wrapper": True, "forceinline": forceinline}
    flags, target = compiler.Flags(), cpu_target.target_context
    cpu_target.options.parse_as_flags(flags, OPTIONS | own)
    flags.no_compile = True
    library = target.codegen().create_library(function.__qualname__)
    # If a later numba renames these steps, it takes them again, which is only slower.
    library._optimize_functions = library._optimize_final_module = lambda *_: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compiler.compile_extra(
        cpu_target.typing_context, target, function, argument_types, None, flags, {}, library
    )
