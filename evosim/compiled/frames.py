"""Hand arrays, and named tuples of them, to compiled code by reference.

numba passes a tuple by value, as seven words for each array in it, which is slow to compile. Here a
tuple is laid out once in memory as a *frame*, and a kernel gets its address. In a kernel, a frame
has the tuple's fields, and each array is a *span*. A span has `len`, `shape`, `flat`, slices
`[start:stop]` along its first axis, and whole-number indices. Indices are never negative, and so
cost no test.

A part that a scenario does not use can be None. A function that takes it as an argument, and tests
it with `is None`, is then compiled without the other branch. Likewise, a `Constant` is compiled in.
"""

import operator
import struct
import zlib
from ctypes import addressof, c_char
from functools import cache, reduce
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

WORD = ir.IntType(64)
_NO_BYTES = c_char * 0
# Each number takes one word of a frame: its format for `struct`, and its type in a kernel.
_NUMBERS = {"q": types.int64, "d": types.float64, "Q": types.uint64}


class Constant(int):
    """A whole number in a frame that the compiler is told: each value has kernels of its own."""


class SpanType(types.Type):
    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Span{ndim}_{dtype if dtype in types.number_domain else _code(dtype)}")


class FrameType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[int, types.Type]]) -> None:
        """`fields` gives each one's first word, and its type."""
        self.fields = fields
        super().__init__(f"{name}_{_code(fields)}")


def _code(description: object) -> str:
    """A short name for a type, since numba spells out types in every function's name."""
    return f"{zlib.crc32(repr(description).encode()):08x}"


class Frame:
    """An array or a named tuple, laid out for kernels. It shares the memory of their arrays."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._words: list[Any] = []
        self._layout = _lay_out(value, self._words)
        self._numba_type_, formats = _type_of(self._layout)
        self.memory = struct.pack(formats, *self._words)


def records(dtype: np.dtype, *columns: Any) -> np.ndarray:
    """An array of records, from a column or a constant for each of their fields."""
    return np.array(np.rec.fromarrays(np.broadcast_arrays(*columns), dtype=dtype), dtype=dtype)


def _lay_out(value: Any, words: list[Any]) -> Any:
    """Add a value's words to `words`, and return a description from which its type follows."""
    if isinstance(value, np.ndarray):
        # This refuses an array that is not contiguous, and is quicker than `ctypes.data`.
        words += addressof(_NO_BYTES.from_buffer(value)), *value.shape  # type: ignore[arg-type]
        return value.dtype, value.ndim
    if value is None:
        return None
    if type(value) is Constant:
        return value
    if isinstance(value, Frame):
        words += value._words
        return value._layout
    if isinstance(value, tuple):
        return type(value), *[_lay_out(field, words) for field in value]
    words.append(value)
    return "d" if isinstance(value, float) else "Q" if isinstance(value, np.uint64) else "q"


@cache
def _type_of(layout: Any) -> tuple[types.Type, str]:
    """The type in a kernel of a value with this layout, and the formats of its words."""
    if layout is None:
        return types.none, ""
    if isinstance(layout, Constant):
        return types.IntegerLiteral(int(layout)), ""
    if isinstance(layout, str):
        return _NUMBERS[layout], layout
    if isinstance(layout[0], np.dtype):
        return SpanType(numba.from_dtype(layout[0]), layout[1]), "Q" + "q" * layout[1]
    fields, formats = {}, ""
    for name, part in zip(layout[0]._fields, layout[1:], strict=True):
        kind, own = _type_of(part)
        fields[name], formats = (len(formats), kind), formats + own
    return FrameType(layout[0].__name__, fields), formats


extending.register_model(FrameType)(extending.models.OpaqueModel)


@extending.register_model(SpanType)
class _SpanModel(extending.models.StructModel):
    def __init__(self, manager: Any, span: SpanType) -> None:
        lengths = [(f"length_{axis}", types.int64) for axis in range(span.ndim)]
        super().__init__(manager, span, [("data", types.voidptr), *lengths])


def _read(context: Any, builder: Any, kind: types.Type, frame: Any, first: int) -> Any:
    """The value whose words in `frame` begin at `first`."""

    def word(place: int, of_type: Any) -> Any:
        value = builder.load(
            builder.gep(builder.bitcast(frame, of_type.as_pointer()), [WORD(place)])
        )
        # A frame never changes, so its words may stay in registers through a loop.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.IntegerLiteral):
        return WORD(kind.literal_value)
    if isinstance(kind, FrameType):
        return builder.gep(frame, [WORD(8 * first)])
    if isinstance(kind, SpanType):
        shape = [word(first + 1 + axis, WORD) for axis in range(kind.ndim)]
        return cgutils.make_anonymous_struct(builder, [word(first, cgutils.voidptr_t), *shape])
    return word(first, context.get_value_type(kind))


@extending.unbox(FrameType)
@extending.unbox(SpanType)
def _unbox(kind: types.Type, frame: Any, boxing: Any) -> Any:
    memory = boxing.pyapi.object_getattr_string(frame, "memory")
    words = boxing.pyapi.bytes_as_string(memory)
    boxing.pyapi.decref(memory)
    return extending.NativeValue(_read(boxing.context, boxing.builder, kind, words, 0))


@templates.infer_getattr
class _FrameFields(templates.AttributeTemplate):
    key = FrameType

    def generic_resolve(self, frame: FrameType, name: str) -> types.Type | None:
        return types.unliteral(frame.fields[name][1]) if name in frame.fields else None


@extending.lower_getattr_generic(FrameType)
def _field(context: Any, builder: Any, frame_type: FrameType, frame: Any, name: str) -> Any:
    first, kind = frame_type.fields[name]
    return _read(context, builder, kind, frame, first)


@templates.infer_getattr
class _SpanAttributes(templates.AttributeTemplate):
    key = SpanType

    def resolve_shape(self, span: SpanType) -> types.Type:
        return types.UniTuple(types.int64, span.ndim)

    def resolve_flat(self, span: SpanType) -> types.Type:
        return SpanType(span.dtype, 1)


@extending.lower_getattr_generic(SpanType)
def _attribute(context: Any, builder: Any, kind: SpanType, span: Any, name: str) -> Any:
    data, *shape = cgutils.unpack_tuple(builder, span)
    if name == "shape":
        return cgutils.pack_array(builder, shape)
    return cgutils.make_anonymous_struct(builder, [data, reduce(builder.mul, shape)])


def _item_type(span: SpanType, index: types.Type) -> types.Type | None:
    if isinstance(index, types.SliceType):
        return span
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not all(isinstance(one, types.Integer | types.Boolean) for one in indices):
        return None
    left = span.ndim - len(indices)
    return SpanType(span.dtype, left) if left else span.dtype


def _declare(function: Any, signature_of: Any) -> None:
    """Give numba the signature of `function` where its first argument is a span."""

    class Template(templates.AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_of(*arguments) if isinstance(arguments[0], SpanType) else None

    templates.infer_global(function)(Template)


_declare(len, lambda span: types.int64(span))
_declare(operator.getitem, lambda span, at: (item := _item_type(span, at)) and item(span, at))
_declare(operator.setitem, lambda span, at, _: types.none(span, at, span.dtype))


def address_in(context: Any, builder: Any, kind: SpanType, span: Any, indices: list[Any]) -> Any:
    """A pointer to the first element that has these leading indices."""
    data, *shape = cgutils.unpack_tuple(builder, span)
    offset = indices[0]
    for axis in range(1, kind.ndim):
        offset = builder.mul(offset, shape[axis])
        offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
    elements = builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer())
    return builder.gep(elements, [offset], inbounds=True)


def _indices(context: Any, builder: Any, kind: types.Type, index: Any) -> list[Any]:
    if not isinstance(kind, types.BaseTuple):
        return [context.cast(builder, index, kind, types.int64)]
    pairs = zip(cgutils.unpack_tuple(builder, index), kind, strict=True)
    return [context.cast(builder, one, own, types.int64) for one, own in pairs]


@extending.lower_builtin(len, SpanType)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@extending.lower_builtin(operator.getitem, SpanType, types.Any)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_type), (span, index) = signature.args, arguments
    _, *shape = cgutils.unpack_tuple(builder, span)
    if isinstance(index_type, types.SliceType):
        start, stop, _ = cgutils.unpack_tuple(builder, index)
        stop = builder.select(builder.icmp_signed("<", stop, shape[0]), stop, shape[0])
        indices, shape[0] = [start], builder.sub(stop, start)
    else:
        indices = _indices(context, builder, index_type, index)
        shape = shape[len(indices) :]
    address = address_in(context, builder, kind, span, indices)
    if not shape:
        return context.unpack_value(builder, kind.dtype, address)
    data = builder.bitcast(address, cgutils.voidptr_t)
    return cgutils.make_anonymous_struct(builder, [data, *shape])


@extending.lower_builtin(operator.setitem, SpanType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_type, _), (span, index, value) = signature.args, arguments
    indices = _indices(context, builder, index_type, index)
    address = address_in(context, builder, kind, span, indices)
    context.pack_value(builder, kind.dtype, value, address)
    return context.get_dummy_value()


def _bytes_of(context: Any, builder: Any, kind: SpanType, span: Any) -> tuple[Any, Any]:
    data, *shape = cgutils.unpack_tuple(builder, span)
    each = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    return data, reduce(builder.mul, shape, WORD(each))


@extending.intrinsic
def clear(typing_context: Any, span: Any) -> Any:
    """Fill a span with zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cgutils.memset(builder, *_bytes_of(context, builder, span, arguments[0]), 0)
        return context.get_dummy_value()

    return types.none(span), generate


@extending.intrinsic
def copy(typing_context: Any, source: Any, target: Any) -> Any:
    """Copy a span to the start of another of its type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, size = _bytes_of(context, builder, source, arguments[0])
        cgutils.raw_memmove(builder, builder.extract_value(arguments[1], 0), data, size, 1)
        return context.get_dummy_value()

    return types.none(source, source), generate
