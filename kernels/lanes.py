"""Sixteen floats or words as one value, for loops that the compiler vectorises badly or not at all.

LLVM maps the type to what the CPU has: two AVX-512 registers, four of AVX2, eight of SSE2 or NEON.
Several registers at once keep the CPU busy while each waits for its last result. Arithmetic and
bitwise operators work lane by lane, and a number beside lanes stands for copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

Lanes = Any
"""In annotations: a value that exists only inside kernels."""

Emit = Callable[..., Any]


class LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


_FLOATS, _WORDS = LanesType(types.float64), LanesType(types.uint64)


@register_model(LanesType)
def _model(manager: Any, kind: LanesType) -> Any:
    vector = ir.VectorType(manager.lookup(kind.element).get_value_type(), LANES)
    return models.PrimitiveModel(manager, kind, vector)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(order))


def _lowering(emit: Emit, kind: LanesType) -> Emit:
    """Numba's form of `emit(builder, *vectors)`, with numbers first copied to every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def widen(value: Any, given: Any) -> Any:
            if given == kind:
                return value
            number = context.cast(builder, value, given, kind.element)
            empty = context.get_value_type(kind)(ir.Undefined)
            first = builder.insert_element(empty, number, ir.IntType(32)(0))
            return _shuffle(builder, first, [0] * LANES)

        return emit(builder, *map(widen, arguments, signature.args))

    return generate


def _llvm(name: str) -> Emit:
    def emit(builder: Any, *vectors: Any) -> Any:
        shape = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, vectors)

    return emit


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(combine: Emit) -> Emit:
    def emit(builder: Any, vector: Any) -> Any:
        for level in reversed(range(LANES.bit_length() - 1)):
            partners = _shuffle(builder, vector, [lane ^ (1 << level) for lane in range(LANES)])
            vector = combine(builder, vector, partners)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return _lowering(emit, _FLOATS)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    vector = context.get_value_type(LanesType(signature.args[0].dtype))
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Lanes of a contiguous array, from a flat position. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (LanesType(array.dtype)(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    signature = types.void(array, types.intp, LanesType(array.dtype))
    return (signature, generate) if array.layout == "C" else None


@intrinsic
def copies(_: Any, number: Any) -> Any:
    """One number in every lane."""
    kind = _FLOATS if isinstance(number, types.Float) else _WORDS
    return kind(number), _lowering(lambda builder, vector: vector, kind)


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    """The 64 bits that store a float, in lanes or alone."""
    return (_WORDS(value) if value == _FLOATS else types.uint64(types.float64)), _reinterpret


@intrinsic
def float_from(_: Any, bits: Any) -> Any:
    """The reverse of `bits_of`."""
    return (_FLOATS(bits) if bits == _WORDS else types.float64(types.uint64)), _reinterpret


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction if the CPU has it."""
    return _FLOATS(a, b, c), _lowering(_llvm("fmuladd"), _FLOATS)


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _FLOATS(value), _lowering(_llvm("fabs"), _FLOATS)


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    return _FLOATS(value), _lowering(_llvm("sqrt"), _FLOATS)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The larger in each lane, or b if either is NaN."""
    return _FLOATS(a, b), _lowering(_larger, _FLOATS)


@intrinsic
def zero_below(_: Any, value: Any, floor: Any) -> Any:
    """Zero in each lane that is under the floor. NaN stays NaN."""

    def emit(builder: Any, value: Any, floor: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", value, floor), value.type(None), value)

    return _FLOATS(value, floor), _lowering(emit, _FLOATS)


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    return types.float64(value), _fold(ir.IRBuilder.fadd)


@intrinsic
def lane_max(_: Any, value: Any) -> Any:
    return types.float64(value), _fold(_larger)


def _define(kind: LanesType, **instructions: str) -> None:
    """Let each named function of `operator` stand for an LLVM instruction on lanes."""
    for name, instruction in instructions.items():
        symbol = getattr(operator, name)
        type_callable(symbol)(lambda _: lambda a, b: kind if kind in (a, b) else None)
        for operands in ((kind, kind), (kind, types.Number), (types.Number, kind)):
            lower_builtin(symbol, *operands)(_lowering(getattr(ir.IRBuilder, instruction), kind))


_define(_FLOATS, add="fadd", sub="fsub", mul="fmul", truediv="fdiv")
_define(_WORDS, add="add", mul="mul", and_="and_", or_="or_", xor="xor")
_define(_WORDS, lshift="shl", rshift="lshr")
