"""Ask the processor for memory before it is needed. It never changes a result."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from evosim.compiled.frames import address_in


@extending.intrinsic
def prefetch(typing_context: Any, span: Any, index: Any) -> Any:
    """Prefetch the cache line in which `span[index]` begins."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_in(context, builder, span, arguments[0], [arguments[1]])
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into the nearest cache, as data.
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *map(flag, (0, 3, 1))])
        return context.get_dummy_value()

    return types.none(span, types.int64), generate
