"""Four numbers at once, in the processor's vector instructions.

`lanes(span, index)` reads four neighbours of a span of floats, and `put_lanes` writes them. They
add, subtract and multiply, with one another or with a plain number.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.typing import templates

from evosim.compiled.frames import WORD, address_in

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = LanesType()


@extending.register_model(LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = address_in(context, builder, signature.args[0], arguments[0], [arguments[1]])
    return builder.bitcast(first, _VECTOR.as_pointer())


@extending.intrinsic
def lanes(typing_context: Any, span: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _lanes(span, types.int64), generate


@extending.intrinsic
def put_lanes(typing_context: Any, span: Any, index: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(span, types.int64, _lanes), generate


@extending.intrinsic
def in_each_lane(typing_context: Any, number: Any) -> Any:
    return _lanes(types.float64), lambda _, builder, __, given: _spread(builder, given[0])


@extending.intrinsic
def flushed(typing_context: Any, values: Any) -> Any:
    """The lanes with 0 for each number so small that some processors slow down over it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tiny = builder.fcmp_ordered("<", arguments[0], _VECTOR([2.0**-1022] * LANES))
        return builder.select(tiny, _VECTOR(None), arguments[0])

    return _lanes(_lanes), generate


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Any, instruction: str) -> None:
    class Template(templates.AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            if _lanes in arguments:
                return _lanes(*(one if one == _lanes else types.float64 for one in arguments))
            return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, one) for one in arguments))

    templates.infer_global(function)(Template)
    for operands in ((LanesType,) * 2, (LanesType, types.Float), (types.Float, LanesType)):
        extending.lower_builtin(function, *operands)(generate)


for _function in (operator.add, operator.iadd):
    _define(_function, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
