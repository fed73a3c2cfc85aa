"""A vector of float64 lanes as a Numba value, for loops that must stay in registers.

LLVM vectorises simple loops by itself, but will not keep a tile of a matrix product in registers.
It lowers these vectors to what the CPU has: AVX-512, AVX2, SSE2 or NEON. `+`, `-`, `*` and `/` act
lane by lane, and take a float on either side. No load or store checks bounds. A vector of
uint64 words has `+`, `*` and the bitwise operators.
"""

import importlib
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numba
import numpy as np

from ensemble_kernels.jit import FloatArray
from ensemble_kernels.jit.compatibility import blaming_numba, is_tested

with blaming_numba():
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.core.codegen import get_host_cpu_features
    from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = numba.config.CPU_FEATURES
LANES = 8 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 4
CACHE_LINE = 8
"""In floats."""

Vector = Any
"""The annotation of a vector, which exists only in compiled code."""

_INDEX = ir.IntType(32)
_REGISTER = ir.VectorType(ir.DoubleType(), LANES)


@numba.extending.register_jitable
def aligned(*shape: int) -> FloatArray:
    """Zeros that start on a cache line: a vector that straddles two costs two loads."""
    size = 1
    for length in shape:
        size *= length
    memory = np.zeros(size + CACHE_LINE)
    start = -int(memory.ctypes.data // 8) % CACHE_LINE
    return memory[start : start + size].reshape(shape)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class VectorType(types.Type):
    """An array of registers: LLVM would break one long vector of 24 lanes into scalars."""

    def __init__(self, registers: int, element: Any = types.float64) -> None:
        self.registers, self.element = registers, element
        register = _REGISTER if element == types.float64 else ir.VectorType(ir.IntType(64), LANES)
        self.llvm = ir.ArrayType(register, registers)
        super().__init__(f"Vector({registers} x {LANES} x {element})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def _shuffle(builder: Any, register: Any, lanes: list[int], second: Any = None) -> Any:
    """The chosen lanes of a register. Those of a second one are numbered on from the first's."""
    return builder.shuffle_vector(
        register, second or register, ir.VectorType(_INDEX, len(lanes))(lanes)
    )


def _lanewise(operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The signature and code of an operation on vectors, with any number copied to every lane."""
    result = next(kind for kind in operands if isinstance(kind, VectorType))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def split(value: Any) -> Any:
            if value.type == result.llvm:
                return cgutils.unpack_tuple(builder, value)
            first = builder.insert_element(result.llvm.element(None), value, _INDEX(0))
            return [_shuffle(builder, first, [0] * LANES)] * result.registers

        columns = zip(*map(split, arguments), strict=True)
        return cgutils.pack_array(builder, [emit(builder, *column) for column in columns])

    return result(*(result if kind == result else result.element for kind in operands)), generate


def _overload(symbol: Callable[[Any, Any], Any], on_floats: Any, on_words: Any = None) -> None:
    """Make an operator one instruction. `numba.extending.overload` would compile a function."""

    def result(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, VectorType)), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        instruction = on_floats if signature.return_type.element == types.float64 else on_words
        return _lanewise(signature.args, instruction)[1](context, builder, signature, arguments)

    type_callable(symbol)(lambda _: result)
    for other in (types.float64, types.uint64):
        lower_builtin(symbol, VectorType, other)(generate)
        lower_builtin(symbol, other, VectorType)(generate)
    lower_builtin(symbol, VectorType, VectorType)(generate)


_overload(operator.add, ir.IRBuilder.fadd, ir.IRBuilder.add)
_overload(operator.sub, ir.IRBuilder.fsub)
_overload(operator.mul, ir.IRBuilder.fmul, ir.IRBuilder.mul)
_overload(operator.truediv, ir.IRBuilder.fdiv)
_overload(operator.and_, None, ir.IRBuilder.and_)
_overload(operator.or_, None, ir.IRBuilder.or_)
_overload(operator.xor, None, ir.IRBuilder.xor)
_overload(operator.lshift, None, ir.IRBuilder.shl)
_overload(operator.rshift, None, ir.IRBuilder.lshr)


def _llvm_function(name: str) -> Callable[..., Any]:
    """What `_lanewise` needs to apply one of LLVM's functions of floats."""

    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_REGISTER, [_REGISTER] * len(values))
        symbol = f"llvm.{name}.v{LANES}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, symbol), values
        )

    return emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction if the CPU has it."""
    return _lanewise((a, b, c), _llvm_function("fmuladd"))


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    return _lanewise((vector,), _llvm_function("fabs"))


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    return _lanewise((vector,), _llvm_function("sqrt"))


def _choose(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


@intrinsic
def lesser(_: Any, a: Any, b: Any) -> Any:
    """The smaller value in each lane, and `b` where either is NaN."""
    return _lanewise((a, b), _choose("<"))


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The larger value in each lane, and `b` where either is NaN."""
    return _lanewise((a, b), _choose(">"))


@intrinsic
def zero_below(_: Any, vector: Any, floor: Any) -> Any:
    """Zero in each lane that is under the floor. NaN stays NaN."""

    def emit(builder: Any, value: Any, floor: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", value, floor), value.type(None), value)

    return _lanewise((vector, floor), emit)


@intrinsic
def swapped(_: Any, vector: Any) -> Any:
    """Each even lane exchanged with the odd lane after it."""
    lanes = [lane ^ 1 for lane in range(LANES)]
    return _lanewise((vector,), lambda builder, register: _shuffle(builder, register, lanes))


@intrinsic
def copies(_: Any, like: Any, number: Any) -> Any:
    """A vector of the same type as `like`, with one number in every lane."""
    return _lanewise((like, number), lambda builder, like, number: number)


def _reinterpret(value: Any, source: Any, target: Any) -> Any:
    if not isinstance(value, VectorType):
        scalar = target(source)
        return scalar, lambda context, builder, _, values: builder.bitcast(
            values[0], context.get_value_type(target)
        )
    result = VectorType(value.registers, target)
    generate = _lanewise((value,), lambda builder, bits: builder.bitcast(bits, result.llvm.element))
    return result(value), generate[1]


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    """The 64 bits that store a float, in a vector or alone."""
    return _reinterpret(value, types.float64, types.uint64)


@intrinsic
def float_from(_: Any, bits: Any) -> Any:
    """The reverse of `bits_of`."""
    return _reinterpret(bits, types.uint64, types.float64)


@intrinsic(prefer_literal=True)
def zeros(_: Any, registers: Any) -> Any:
    """`registers` × `LANES` zeros, `registers` being a constant."""
    if not isinstance(registers, types.IntegerLiteral):
        return None
    result = VectorType(registers.literal_value)
    return result(registers), lambda *_: result.llvm(None)


def _addresses(context: Any, builder: Any, vector: Any, kind: Any, array: Any, *index: Any) -> Any:
    """Where each register lies, from one flat position or from a row and a column."""
    view = context.make_array(kind)(context, builder, array)
    if len(index) == 1:
        element = builder.gep(view.data, index)
    else:
        element = cgutils.get_item_pointer(context, builder, kind, view, index)
    first = builder.bitcast(element, vector.llvm.element.as_pointer())
    return [builder.gep(first, [_INDEX(i)]) for i in range(vector.registers)]


def _read(builder: Any, addresses: list[Any]) -> Any:
    return cgutils.pack_array(builder, [builder.load(at, align=8) for at in addresses])


def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """The code of a store, from the arguments (vector, array, *index)."""
    for i, at in enumerate(_addresses(context, builder, *signature.args[:2], *arguments[1:])):
        builder.store(builder.extract_value(arguments[0], i), at, align=8)


_MATRIX = types.float64[:, ::1]


@intrinsic
def load(_: Any, like: Any, matrix: Any, row: Any, column: Any) -> Any:
    """As many values as `like` has lanes, along a row from `matrix[row, column]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _read(builder, _addresses(context, builder, like, _MATRIX, *arguments[1:]))

    return like(like, _MATRIX, types.intp, types.intp), generate


@intrinsic
def store(_: Any, vector: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Write a vector along a row from `matrix[row, column]`."""
    return types.void(vector, _MATRIX, types.intp, types.intp), _write


def flat_loader(registers: int) -> Any:
    """Make `load(array, start)`, which reads this many registers from a flat position."""

    @intrinsic
    def load(_: Any, array: Any, start: Any) -> Any:
        vector = VectorType(registers, array.dtype)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _read(builder, _addresses(context, builder, vector, array, *arguments))

        return (vector(array, types.intp), generate) if array.layout == "C" else None

    return load


@intrinsic
def store_flat(_: Any, vector: Any, array: Any, start: Any) -> Any:
    """Write a vector from a flat position."""
    fits = array.layout == "C" and array.dtype == vector.element
    return (types.void(vector, array, types.intp), _write) if fits else None


@intrinsic
def repeated_pair(_: Any, like: Any, array: Any, start: Any) -> Any:
    """Two floats from a flat position, in turn along a vector of the same type as `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _addresses(context, builder, like, array, *arguments[1:])[0]
        at = builder.bitcast(first, ir.VectorType(ir.DoubleType(), 2).as_pointer())
        register = _shuffle(builder, builder.load(at, align=8), [0, 1] * (LANES // 2))
        return cgutils.pack_array(builder, [register] * like.registers)

    return (like(like, array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def interleaved(_: Any, like: Any, array: Any, even: Any, odd: Any) -> Any:
    """A vector like `like` whose even and odd lanes are read from two flat positions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = [
            _addresses(context, builder, like, array, arguments[1], at) for at in arguments[2:]
        ]
        registers = []
        for k in range(like.registers):
            first = k % 2 * LANES // 2
            lanes = [first + lane // 2 + lane % 2 * LANES for lane in range(LANES)]
            evens, odds = (builder.load(addresses[k // 2], align=8) for addresses in starts)
            registers.append(_shuffle(builder, evens, lanes, odds))
        return cgutils.pack_array(builder, registers)

    return (like(like, array, types.intp, types.intp), generate) if array.layout == "C" else None


@intrinsic
def transpose_tile(_: Any, source: Any, row: Any, column: Any, target: Any, first: Any) -> Any:
    """Copy the `LANES` × `LANES` at `source[row, column]`, turned, to `target[column, first]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, row, column, target, first = arguments

        def rows(matrix: Any, top: Any, left: Any) -> list[Any]:
            places = ((builder.add(top, top.type(i)), left) for i in range(LANES))
            one = VectorType(1)
            return [_addresses(context, builder, one, _MATRIX, matrix, *at)[0] for at in places]

        tile, half = [builder.load(at, align=8) for at in rows(source, row, column)], LANES // 2
        # Zipping the upper half of the rows with the lower, log₂ LANES times, transposes them.
        zipped = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]
        for _ in range(half.bit_length()):
            tile = [
                _shuffle(builder, tile[i], lanes, tile[i + half])
                for i in range(half)
                for lanes in (zipped[:LANES], zipped[LANES:])
            ]
        for register, at in zip(tile, rows(target, column, first), strict=True):
            builder.store(register, at, align=8)

    return types.void(_MATRIX, types.intp, types.intp, _MATRIX, types.intp), generate


def _fold(vector: Any, combine: Callable[..., Any], count: int = 1) -> Any:
    """The signature and code of combining every `count`-th lane into a float, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = reduce(partial(combine, builder), cgutils.unpack_tuple(builder, arguments[0]))
        while (half := sums.type.count // 2) >= count:
            low, high = (_shuffle(builder, sums, [*range(i, i + half)]) for i in (0, half))
            sums = combine(builder, low, high)
        lanes = [builder.extract_element(sums, _INDEX(i)) for i in range(count)]
        return lanes[0] if count == 1 else cgutils.pack_array(builder, lanes)

    return (types.float64 if count == 1 else types.UniTuple(types.float64, count))(vector), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return _fold(vector, ir.IRBuilder.fadd)


@intrinsic
def pair_totals(_: Any, vector: Any) -> Any:
    """The sum of the even lanes, and that of the odd."""
    return _fold(vector, ir.IRBuilder.fadd, 2)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    return _fold(vector, _choose(">"))


if not is_tested() and not numba.config.DISABLE_JIT:
    with blaming_numba():
        importlib.import_module("ensemble_kernels.jit.probe").check()
