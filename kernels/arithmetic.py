"""Scalar operations that Numba lacks, written so that loops over them still vectorise."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on a tuple, highest power first, with fused multiply-adds if the CPU has them.

    `fastmath` would also fuse them, but leaves the compiler free to round a loop's vector body
    and its scalar remainder differently.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, terms = arguments
        fused = builder.module.declare_intrinsic(
            "llvm.fmuladd", [x.type], ir.FunctionType(x.type, [x.type] * 3)
        )
        total = builder.extract_value(terms, 0)
        for index in range(1, len(coefficients)):
            total = builder.call(fused, [total, x, builder.extract_value(terms, index)])
        return total

    return types.float64(types.float64, coefficients), generate


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(_: Any, number: Any) -> Any:
    """The 64 bits that store a float."""
    return types.uint64(types.float64), _reinterpret


@intrinsic
def float_from(_: Any, bits: Any) -> Any:
    """The float that 64 bits store."""
    return types.float64(types.uint64), _reinterpret
