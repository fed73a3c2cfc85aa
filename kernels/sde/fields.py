"""A user's f or g, written for one cell, applied to a group of cells.

A group's states lie in one flat array, as (variables, cells): neighbouring cells fill a vector.
"""

from collections.abc import Callable
from typing import Any

from numba import carray, float64, int64, types

from ensemble_kernels.calls import caller
from ensemble_kernels.jit import FloatArray, kernel

Field = Callable[[float, FloatArray, FloatArray, FloatArray], None]
"""f or g, as `field(time, state, parameters, out)`."""

WIDTH = 16
"""The cells in a vector: two registers of AVX-512, or four of AVX2."""

Pointer = Any
"""To floats. A whole array takes seven words to pass, and has its references counted."""

GROUP_KINDS = (float64, int64, int64, int64, *[types.CPointer(float64)] * 4)
"""time, variables, cells, parameters a cell, state, parameters, out, and room for two states."""
call_on_group = caller(GROUP_KINDS)

group_kernel = kernel(cache=False, no_cpython_wrapper=True)


def cell_by_cell(field: Any) -> Any:
    """A function of GROUP_KINDS, for parameters as (cells, count). It suits any Numba function."""

    @group_kernel
    def on_group(
        time: float, size: int, cells: int, count: int,
        state: Pointer, parameters: Pointer, out: Pointer, room: Pointer,
    ) -> None:  # fmt: skip
        rows = carray(parameters, (cells, count))
        if cells == 1:
            field(time, carray(state, size), rows[0], carray(out, size))
            return
        one, result = carray(room, (2, size))[0], carray(room, (2, size))[1]
        # Both go both ways: it may change its state, or leave part of `out` as it was.
        for cell in range(cells):
            for i in range(size):
                one[i], result[i] = state[i * cells + cell], out[i * cells + cell]
            field(time, one, rows[cell], result)
            for i in range(size):
                state[i * cells + cell], out[i * cells + cell] = one[i], result[i]

    return on_group
