"""Random words for inner loops: SplitMix64 (Steele, Lea and Flood 2014), addressed by position.

A word depends only on its key and position, so a loop carries no generator state, and a year
can be started again without changing its outcome.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.codegen import get_host_cpu_features

from evosim.compiled.compiler import inlined

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)
# Only AVX-512 multiplies whole words in vectors. Elsewhere a draw is quickest where it is used.
_DRAWS_IN_VECTORS = "+avx512dq" in get_host_cpu_features()


@inlined
def word(key: Any, position: Any) -> Any:
    bits = key + (np.uint64(position) + np.uint64(1)) * _GAMMA
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return bits ^ (bits >> np.uint64(31))


@inlined
def fraction(bits: Any) -> Any:
    """A word as a uniform number, from 0 up to but not including 1."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inlined
def uniform(key: Any, position: Any) -> Any:
    return fraction(word(key, position))


@extending.intrinsic
def below(typing_context: Any, bits: Any, count: Any) -> Any:
    """A word as an index below `count`: the high half of their 128-bit product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@inlined
def prepare_uniform(draws: np.ndarray, key: Any, start: int, count: int) -> None:
    """Fill `draws` for `prepared_uniform`, on processors that can vectorise the loop."""
    if _DRAWS_IN_VECTORS:
        for i in range(count):
            draws[i] = uniform(key, start + i)


@inlined
def prepared_uniform(draws: np.ndarray, key: Any, start: int, offset: int) -> Any:
    """`uniform(key, start + offset)`, read from `draws` if `prepare_uniform` filled it."""
    return draws[offset] if _DRAWS_IN_VECTORS else uniform(key, start + offset)
