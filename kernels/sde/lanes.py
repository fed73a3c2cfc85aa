"""A number of several cells at once, so that code written for one cell computes them all.

Numba compiles a user's function again, with arrays of `Lanes` where it had arrays of floats. Each
lane then goes through the very operations that the cell alone would, and so gets the same bits.
What cannot hold for all lanes at once, such as a branch on the state, fails to compile.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.callconv import create_error_model
from numba.core.errors import NumbaError
from numba.core.imputils import lower_constant
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import _empty_nd_impl, load_item, populate_array, store_item

from ensemble_kernels.calls import VECTOR
from ensemble_kernels.sde.fields import WIDTH, Pointer, group_kernel

_REGISTERS = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_REAL = (types.Float, types.Integer, types.Boolean)
_IN_PLACE = (operator.iadd, operator.isub, operator.imul, operator.itruediv, operator.ipow)


class Lanes(types.Type):
    """A plain number converts to it, as when a sum starts from 0."""

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _REAL) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _REAL) else None


lanes = Lanes("lanes")
_ROW = types.Array(lanes, 1, "A")
_CONSTANT_ROW = types.Array(lanes, 1, "C", readonly=True)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """In memory it is a packed structure, since no array is aligned to the whole vector's size."""

    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _REGISTERS)

    def get_data_type(self) -> Any:
        return ir.LiteralStructType([_REGISTERS], packed=True)

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(self.get_data_type()(None), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)


def _copies(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_REGISTERS(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


for _kind in _REAL:
    lower_cast(_kind, Lanes)(_copies)
lower_constant(Lanes)(lambda context, builder, kind, number: _REGISTERS([number] * WIDTH))


def _define(function: Any, count: int, whole: Callable[..., Any] | None = None) -> None:
    """Let a function take lanes. `whole` emits it for vectors; else each lane has its own call."""

    def result(*kinds: Any) -> Any:
        elements = [kind.dtype if isinstance(kind, types.Array) else kind for kind in kinds]
        if lanes not in elements or not all(isinstance(one, (Lanes, *_REAL)) for one in elements):
            return None
        ranks = [kind.ndim for kind in kinds if isinstance(kind, types.Array)]
        if not ranks:
            return lanes
        return None if function in _IN_PLACE else types.Array(lanes, max(ranks), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if context.fastmath:
            raise NumbaError("With fastmath, lanes would not round as single cells do.")
        if whole is None:
            return _lane_by_lane(function, context, builder, signature.args, arguments)
        pairs = zip(arguments, signature.args, strict=True)
        return whole(context, builder, *(context.cast(builder, *pair, lanes) for pair in pairs))

    if count == 1:
        type_callable(function)(lambda _: lambda a: result(a))
        lower_builtin(function, Lanes)(generate)
        return
    type_callable(function)(lambda _: lambda a, b: result(a, b))
    lower_builtin(function, Lanes, Lanes)(generate)
    for other in (*_REAL, types.Array):
        # Numba itself loops over expressions of arrays and plain numbers.
        code = partial(_over_array, generate) if other is types.Array else generate
        lower_builtin(function, Lanes, other)(code)
        lower_builtin(function, other, Lanes)(code)


def _over_array(generate: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A new array, from lanes and each element of an array. As in NumPy, it may divide by 0."""
    place = int(signature.args[0] == lanes)
    kind, made = signature.args[place], signature.return_type
    source = context.make_array(kind)(context, builder, arguments[place])
    shape = cgutils.unpack_tuple(builder, source.shape)
    target = _empty_nd_impl(context, builder, made, shape)
    quiet = context.subtarget(error_model=create_error_model("numpy", context))
    kinds, values = list(signature.args), list(arguments)
    with cgutils.loop_nest(builder, shape, shape[0].type) as index:
        at = cgutils.get_item_pointer(context, builder, kind, source, index)
        kinds[place], values[place] = kind.dtype, load_item(context, builder, kind, at)
        found = generate(quiet, builder, lanes(*kinds), values)
        at = cgutils.get_item_pointer(context, builder, made, target, index)
        store_item(context, builder, made, found, at)
    return target._getvalue()


def _lane_by_lane(function: Any, context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
    """A loop around Numba's own code for floats."""
    singles = [types.float64 if kind == lanes else kind for kind in kinds]
    signature = types.float64(*singles)
    single = (lambda a: function(a)) if len(kinds) == 1 else (lambda a, b: function(a, b))

    def floats(vector: Any) -> Any:
        return builder.bitcast(vector, _REGISTERS.element.as_pointer())

    given = [cgutils.alloca_once_value(builder, value) for value in arguments]
    result = cgutils.alloca_once(builder, _REGISTERS)
    with cgutils.for_range(builder, _INDEX(WIDTH)) as lane:
        values = [
            builder.load(builder.gep(floats(place), [lane.index]) if kind == lanes else place)
            for place, kind in zip(given, kinds, strict=True)
        ]
        found = context.compile_internal(builder, single, signature, values)
        builder.store(found, builder.gep(floats(result), [lane.index]))
    return builder.load(result)


@lower_builtin(operator.pow, Lanes, types.IntegerLiteral)
def _whole_power(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """By repeated squaring, in Numba's order."""
    exponent, square, result = (
        signature.args[1].literal_value,
        arguments[0],
        _REGISTERS([1] * WIDTH),
    )
    if not 0 <= exponent < 64 or context.fastmath:
        raise NotImplementedError  # Numba then tries it as any other integer.
    for bit in range(exponent.bit_length()):
        result = builder.fmul(result, square) if exponent >> bit & 1 else result
        square = builder.fmul(square, square)
    return result


def _divide(context: Any, builder: Any, a: Any, b: Any) -> Any:
    """Raises ZeroDivisionError if the function was compiled to, as `numba.njit` is by default."""
    zeros = builder.bitcast(builder.fcmp_ordered("==", b, _REGISTERS(None)), ir.IntType(WIDTH))
    with cgutils.if_unlikely(builder, cgutils.is_true(builder, zeros)):
        context.error_model.fp_zero_division(builder, ("division by zero",))
    return builder.fdiv(a, b)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, value: Any) -> Any:
        kind, symbol = ir.FunctionType(_REGISTERS, [_REGISTERS]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [value])

    return emit


def _instruction(name: str) -> Callable[..., Any]:
    return lambda context, builder, *values: getattr(builder, name)(*values)


for _functions, _count, _whole in (
    ((operator.add, operator.iadd), 2, _instruction("fadd")),
    ((operator.sub, operator.isub), 2, _instruction("fsub")),
    ((operator.mul, operator.imul), 2, _instruction("fmul")),
    ((operator.truediv, operator.itruediv), 2, _divide),
    ((operator.neg,), 1, _instruction("fneg")),
    ((abs, math.fabs, np.abs), 1, _llvm("fabs")),
    ((math.sqrt, np.sqrt), 1, _llvm("sqrt")),
    ((operator.pow, operator.ipow, min, max), 2, None),
    ((math.pow, np.power, np.minimum, np.maximum), 2, None),
    ((float, np.square, np.sign, np.arctan, math.atan), 1, None),
    *(
        ((getattr(math, name), getattr(np, name)), 1, None)
        for name in ("exp", "expm1", "log", "log1p", "log10", "sin", "cos", "tan", "tanh")
    ),
):
    for _function in _functions:
        _define(_function, _count, _whole)


def _viewer(result: Any) -> Any:
    @intrinsic
    def view(_: Any, floats: Any, start: Any, length: Any, stride: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            target = context.make_array(result)(context, builder)
            data = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), target.data.type)
            strides = [builder.mul(arguments[3], arguments[3].type(8))]
            populate_array(target, data, [arguments[2]], strides, 8 * WIDTH, meminfo=None)
            return target._getvalue()

        return result(floats, types.intp, types.intp, types.intp), generate

    return view


_row_of, _constant_row_of = _viewer(_ROW), _viewer(_CONSTANT_ROW)
"""`(pointer, start, length, stride)`: an array of lanes that lie `stride` floats apart."""


def in_lanes(field: Any, shared: bool) -> Any:
    """As `cell_by_cell`, for a multiple of WIDTH cells. Raises if lanes cannot do what it does.

    The parameters are one row if `shared`, and otherwise (cells / WIDTH, count, WIDTH).
    """
    options = field.targetoptions | {"forceinline": True, "parallel": False}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    kinds = (types.float64, _ROW, VECTOR.copy(readonly=True) if shared else _CONSTANT_ROW, _ROW)
    wide = numba.jit([kinds], locals=field.locals, **options)(field.py_func)

    @group_kernel
    def on_group(
        time: float, size: int, cells: int, count: int,
        state: Pointer, parameters: Pointer, out: Pointer, room: Pointer,
    ) -> None:  # fmt: skip
        for first in range(0, cells, WIDTH):
            now, result = _row_of(state, first, size, cells), _row_of(out, first, size, cells)
            if shared:
                wide(time, now, numba.carray(parameters, count), result)
            else:
                wide(time, now, _constant_row_of(parameters, first * count, count, WIDTH), result)

    return on_group
