"""A user's f or g, written for one cell, applied to a group of cells.

A group's states lie in one flat array, as (variables, cells): neighbouring cells fill a vector.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import float64, int64

from ensemble_kernels.calls import VECTOR, caller
from ensemble_kernels.jit import FloatArray, kernel
from ensemble_kernels.sde.lanes import CONSTANT_ROW, ROW, WIDTH, constant_row_of, row_of

Field = Callable[[float, FloatArray, FloatArray, FloatArray], None]
"""f or g, as `field(time, state, parameters, out)`."""

GROUP_KINDS = (float64, int64, int64, int64, VECTOR, VECTOR, VECTOR, VECTOR)
"""time, variables, cells, parameters a cell, state, parameters, out, and room for two states."""
call_on_group = caller(GROUP_KINDS)

_on_group = kernel(cache=False, _nrt=False, no_cpython_wrapper=True)


def cell_by_cell(field: Any) -> Any:
    """A function of GROUP_KINDS, for parameters as (cells, count). It suits any Numba function."""

    @_on_group
    def on_group(
        time: float, size: int, cells: int, count: int,
        state: FloatArray, parameters: FloatArray, out: FloatArray, room: FloatArray,
    ) -> None:  # fmt: skip
        one, result, copied = (room[:size], room[size:], size) if cells > 1 else (state, out, 0)
        for cell in range(cells):
            for i in range(copied):
                one[i] = state[np.uint64(i * cells + cell)]
            field(time, one, parameters[cell * count : (cell + 1) * count], result)
            for i in range(copied):
                here = np.uint64(i * cells + cell)
                state[here], out[here] = one[i], result[i]  # It may change its state, too.

    return on_group


def in_lanes(field: Any, shared: bool) -> Any:
    """The same for a multiple of WIDTH cells. Raises if the function does not compile for lanes.

    The parameters are one row if `shared`, and otherwise (cells / WIDTH, count, WIDTH).
    """
    options = field.targetoptions | {"forceinline": True, "parallel": False}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    kinds = (float64, ROW, VECTOR.copy(readonly=True) if shared else CONSTANT_ROW, ROW)
    wide = numba.jit([kinds], locals=field.locals, **options)(field.py_func)

    @_on_group
    def on_group(
        time: float, size: int, cells: int, count: int,
        state: FloatArray, parameters: FloatArray, out: FloatArray, room: FloatArray,
    ) -> None:  # fmt: skip
        for first in range(0, cells, WIDTH):
            now, result = row_of(state, first, size, cells), row_of(out, first, size, cells)
            if shared:
                wide(time, now, parameters, result)
            else:
                wide(time, now, constant_row_of(parameters, first * count, count, WIDTH), result)

    return on_group
