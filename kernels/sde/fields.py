"""A user's f or g, written for one cell, applied to a group of cells.

A group's states lie in one flat array, as (variables, cells): neighbouring cells fill a vector.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float64, int64

from ensemble_kernels.calls import VECTOR, caller
from ensemble_kernels.jit import FloatArray, kernel

Field = Callable[[float, FloatArray, FloatArray, FloatArray], None]
"""f or g, as `field(time, state, parameters, out)`."""

WIDTH = 16
"""The cells in a vector: two registers of AVX-512, or four of AVX2."""

GROUP_KINDS = (float64, int64, int64, int64, VECTOR, VECTOR, VECTOR, VECTOR)
"""time, variables, cells, parameters a cell, state, parameters, out, and room for two states."""
call_on_group = caller(GROUP_KINDS)

group_kernel = kernel(cache=False, _nrt=False, no_cpython_wrapper=True)


def cell_by_cell(field: Any) -> Any:
    """A function of GROUP_KINDS, for parameters as (cells, count). It suits any Numba function."""

    @group_kernel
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
