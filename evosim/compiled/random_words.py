"""Random words for inner loops: SplitMix64 (Steele, Lea and Flood 2014), addressed by position.

A word depends only on its key and position, so a loop carries no generator state. A year can then
be started again, or shared among threads, without changing its outcome. The functions are written
in LLVM's own instructions, which cost next to nothing to compile.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from evosim.compiled.frames import WORD

_GAMMA = 0x9E3779B97F4A7C15
_MIXES = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_LAST_SHIFT = 31
# `short_trials` cuts four words into this many numbers, each below `SHORT_RANGE`.
SHORTS, SHORT_RANGE = 16, 2**16


def _mixed(builder: Any, key: Any, position: Any) -> Any:
    bits = builder.add(key, builder.mul(builder.add(position, WORD(1)), WORD(_GAMMA)))
    for shift, factor in _MIXES:
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, WORD(shift))), WORD(factor))
    return builder.xor(bits, builder.lshr(bits, WORD(_LAST_SHIFT)))


def _as_fraction(builder: Any, bits: Any) -> Any:
    whole = builder.sitofp(builder.lshr(bits, WORD(11)), ir.DoubleType())
    return builder.fmul(whole, ir.DoubleType()(2.0**-53))


@extending.intrinsic
def word(typing_context: Any, key: Any, position: Any) -> Any:
    signature = types.uint64(types.uint64, types.int64)
    return signature, lambda context, builder, _, given: _mixed(builder, *given)


@extending.intrinsic
def uniform(typing_context: Any, key: Any, position: Any) -> Any:
    """A uniform number, from 0 up to but not including 1."""
    signature = types.float64(types.uint64, types.int64)
    return signature, lambda _, builder, __, given: _as_fraction(builder, _mixed(builder, *given))


@extending.intrinsic
def index_and_uniform(typing_context: Any, key: Any, position: Any, count: Any) -> Any:
    """An index below `count`, and a uniform number: the halves of a word's product with `count`."""
    signature = types.Tuple((types.int64, types.float64))(types.uint64, types.int64, types.int64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, bits = ir.IntType(128), _mixed(builder, *arguments[:2])
        product = builder.mul(builder.zext(bits, wide), builder.zext(arguments[2], wide))
        high, low = (
            builder.trunc(half, WORD) for half in (builder.lshr(product, wide(64)), product)
        )
        return context.make_tuple(
            builder, signature.return_type, [high, _as_fraction(builder, low)]
        )

    return signature, generate


@extending.intrinsic
def short_trials(typing_context: Any, key: Any, position: Any, count: Any, threshold: Any) -> Any:
    """Of `count` short random numbers, how many are below `threshold`, and how many equal it.

    It takes `SHORTS` of them at most, from the four words that begin at `position`.
    """
    signature = types.UniTuple(types.int64, 2)(types.uint64, *[types.int64] * 3)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        key, position, count, threshold = arguments
        words, shorts = ir.VectorType(WORD, 4), ir.VectorType(ir.IntType(16), SHORTS)
        bits = words(None)
        for k in range(words.count):
            own = _mixed(builder, key, builder.add(position, WORD(k)))
            bits = builder.insert_element(bits, own, WORD(k))
        drawn = builder.bitcast(bits, shorts)
        threshold, count = (_repeated(builder, shorts, one) for one in (threshold, count))
        used = builder.icmp_unsigned("<", shorts(list(range(SHORTS))), count)
        tests = (builder.icmp_unsigned(test, drawn, threshold) for test in ("<", "=="))
        masks = (builder.bitcast(builder.and_(one, used), shorts.element) for one in tests)
        counts = [builder.zext(builder.ctpop(mask), WORD) for mask in masks]
        return context.make_tuple(builder, signature.return_type, counts)

    return signature, generate


def _repeated(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(None), builder.trunc(value, vector.element), WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))
