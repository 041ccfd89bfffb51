"""Meiosis at several unlinked loci at once, in the processor's vector instructions.

numba has no vector types, so each function is LLVM's own portable form of:

    for k in range(loci):
        column = 2 * (locus + k)
        child[column] = mother[column + (bits >> 2 * k & 1)]
        child[column + 1] = father[column + 1 - (bits >> 2 * k + 1 & 1)]

and returns the sum of those alleles.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from evosim.compiled.frames import address_in

_INDEX = ir.IntType(32)


def _segregating(loci: int) -> Any:
    lanes = 2 * loci

    @extending.intrinsic
    def segregate(
        typing_context: Any, child: Any, mother: Any, father: Any, locus: Any, bits: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            *genomes, first, choices = arguments
            column, vector = builder.add(first, first), ir.VectorType(ir.FloatType(), lanes)
            starts = (address_in(context, builder, child, one, [column]) for one in genomes)
            zygote, *parents = (builder.bitcast(start, vector.as_pointer()) for start in starts)
            egg, sperm = (builder.load(parent, align=4) for parent in parents)
            # Even lanes come from the mother, and odd ones from the father.
            straight = _shuffle(builder, egg, sperm, [k + k % 2 * lanes for k in range(lanes)])
            crossed = _shuffle(builder, egg, sperm, [(k ^ 1) + k % 2 * lanes for k in range(lanes)])
            choices = builder.trunc(choices, ir.IntType(lanes))
            swapped = builder.bitcast(choices, ir.VectorType(ir.IntType(1), lanes))
            alleles = builder.select(swapped, crossed, straight)
            builder.store(alleles, zygote, align=4)
            return _sum(builder, builder.fpext(alleles, ir.VectorType(ir.DoubleType(), lanes)))

        return types.float64(child, child, child, types.int64, types.uint64), generate

    return segregate


segregate_8, segregate_4, segregate_2, segregate_1 = map(_segregating, (8, 4, 2, 1))


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(lanes))(lanes))


def _sum(builder: Any, values: Any) -> Any:
    """Add up a vector by halves, in an order that is the same on every processor."""
    while (half := values.type.count // 2) > 0:
        low, high = (_shuffle(builder, values, values, list(range(k, k + half))) for k in (0, half))
        values = builder.fadd(low, high)
    return builder.extract_element(values, _INDEX(0))
