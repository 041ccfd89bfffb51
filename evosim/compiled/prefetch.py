"""Ask the processor for a row of an array before it is needed. It never changes a result."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from evosim.compiled.compiler import inlined

_CACHE_LINE = 64


@inlined
def prefetch(array: np.ndarray, row: Any) -> None:
    """Prefetch the first cache line of a row."""
    _prefetch(array, np.int64(row) * array.strides[0])


@inlined
def prefetch_row(array: np.ndarray, row: Any) -> None:
    """Prefetch up to three cache lines of a row. The processor fetches the rest by itself."""
    start, last = np.int64(row) * array.strides[0], min(array.strides[0] - 1, 2 * _CACHE_LINE)
    _prefetch(array, start)
    _prefetch(array, start + last // 2)
    _prefetch(array, start + last)


@extending.intrinsic
def _prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into the nearest cache, as data.
        builder.call(function, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate
