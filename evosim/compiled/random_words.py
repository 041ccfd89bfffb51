"""Random words for inner loops: SplitMix64 (Steele, Lea and Flood 2014), addressed by position.

A word depends only on its key and position, so a loop carries no generator state. A year can then
be started again, or shared among threads, without changing its outcome. The functions are written
in LLVM's own instructions, which cost next to nothing to compile.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from evosim.compiled.frames import WORD
from evosim.compiled.lanes import LanesType

_GAMMA = 0x9E3779B97F4A7C15
_MIXES = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_LAST_SHIFT = 31
# `short_trials` cuts four words into this many numbers, each below `SHORT_RANGE`.
SHORTS, SHORT_RANGE = 16, 2**16


def _mixed(builder: Any, key: Any, position: Any) -> Any:
    """The word at a position, or a vector of them."""
    constant = key.type
    bits = builder.add(key, builder.mul(builder.add(position, constant(1)), constant(_GAMMA)))
    for shift, factor in _MIXES:
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, constant(shift))), constant(factor))
    return builder.xor(bits, builder.lshr(bits, constant(_LAST_SHIFT)))


def _four_words(builder: Any, key: Any, position: Any) -> Any:
    words = ir.VectorType(WORD, 4)
    first = builder.add(key, builder.mul(position, WORD(_GAMMA)))
    return _mixed(builder, _repeated(builder, words, first), words([0, 1, 2, 3]))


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
def four_uniforms(typing_context: Any, key: Any, position: Any) -> Any:
    """`Lanes` of uniform numbers from the words that begin at `position`, to 52 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, floats = _four_words(builder, *arguments), context.get_value_type(LanesType())
        # These bits under the exponent of 1 make a number from 1 up to 2.
        above_one = builder.or_(builder.lshr(bits, bits.type(12)), bits.type(0x3FF << 52))
        return builder.fsub(builder.bitcast(above_one, floats), floats(1.0))

    return LanesType()(types.uint64, types.int64), generate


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
        shorts = ir.VectorType(ir.IntType(16), SHORTS)
        drawn = builder.bitcast(_four_words(builder, key, position), shorts)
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
