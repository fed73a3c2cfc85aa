"""An equation as the integrator sees it: two compiled functions, and room to work.

The functions are called by their addresses, so a user's own model is run by the very code that runs
the built-in ones.

    derivative(time, state, parameters, out)   writes dy/dt.
    jacobian(time, state, parameters, out)     writes ∂f_i/∂y_j to out[j, i]. It is optional.

`state` and each row of `out` are followed by zeros up to a whole register, which a function may
read, and write again.
"""

from typing import NamedTuple

import numpy as np
from numba import float64

from ensemble_kernels.calls import MATRIX, VECTOR, caller
from ensemble_kernels.jit import FloatArray, IntArray, Whole, inlined, inner, kernel
from ensemble_kernels.linalg.dense import affine, combine_rows, invert, padded, workspace
from ensemble_kernels.simd import LANES, aligned, bits_of, float_from, load, store, zeros

DERIVATIVE_KINDS, JACOBIAN_KINDS = ((float64, VECTOR, VECTOR, out) for out in (VECTOR, MATRIX))
_call_derivative, _call_jacobian = caller(DERIVATIVE_KINDS), caller(JACOBIAN_KINDS)

SLOPES = 13
"""The first rows of `vectors` are a step's slopes, and row 0 is that at STATE."""
STATE, TRIAL, ALIVE, MORTALITY, THRESHOLD, FLOOR, INTEGRAL = range(SLOPES, SLOPES + 7)
UNIT, PACKED, SOLVED, ABOVE, BELOW, ROWS = range(INTEGRAL + 1, INTEGRAL + 7)
JACOBIAN, SCALED, INVERSE = range(3)
ALL_BITS = np.uint64(2**64 - 1)
"""What the row ALIVE holds for a variable that is not extinct. The others have 0."""
NUDGE = 2.0**-17
"""About ∛ε, at which a central difference is most accurate."""


class Equation(NamedTuple):
    """dy/dt = f(t, y) − mortality·y. A variable under a positive threshold is 0 from then on."""

    derivative: int
    jacobian: int
    """0 for finite differences."""
    parameters: FloatArray
    threshold: FloatArray
    mortality: FloatArray
    tolerance: float
    longest_step: float
    most_steps: int


class System(NamedTuple):
    n: int
    derivative: int
    jacobian: int
    tolerance: float
    parameters: FloatArray
    vectors: FloatArray
    matrices: FloatArray
    living: IntArray
    pivots: IntArray


@kernel
def open_system(equation: Equation, initial: FloatArray) -> System:
    """Errors are relative to |y| + FLOOR, which is the threshold if there is one."""
    n = len(initial)
    # A copy, because a model may keep its intermediate values there.
    vectors, parameters = aligned(ROWS, padded(n)), aligned(len(equation.parameters))
    for k in range(len(parameters)):
        parameters[k] = equation.parameters[k]
    largest = 0.0
    for i in range(n):
        largest = max(largest, abs(initial[i]))
    for i in range(padded(n)):
        vectors[FLOOR, i] = 1e-6 * (largest if largest > 0 else 1.0)
    for i in range(n):
        threshold = vectors[THRESHOLD, i] = equation.threshold[i]
        vectors[MORTALITY, i] = equation.mortality[i]
        if threshold > 0:
            vectors[FLOOR, i] = threshold
        if threshold == 0 or initial[i] >= threshold:
            vectors[STATE, i], vectors[ALIVE, i] = initial[i], float_from(ALL_BITS)
    living, pivots = np.empty(n, np.int64), np.empty(n, np.int64)
    derivative, jacobian, tolerance = equation.derivative, equation.jacobian, equation.tolerance
    matrices = workspace(3, n)
    return System(n, derivative, jacobian, tolerance, parameters, vectors, matrices, living, pivots)


@inlined
def find_slope(system: System, time: float, at: Whole, out: Whole) -> None:
    """dy/dt at one row of `vectors`, in another. For the extinct it is 0, even if f is NaN."""
    n, vectors, like = system.n, system.vectors, zeros(1)
    _call_derivative(
        system.derivative, (time, vectors[at, :n], system.parameters, vectors[out, :n])
    )
    for j in range(0, n, LANES):
        deaths = load(like, vectors, MORTALITY, j) * load(like, vectors, at, j)
        slope = bits_of(load(like, vectors, out, j) - deaths)
        store(float_from(slope & bits_of(load(like, vectors, ALIVE, j))), vectors, out, j)


@inlined
def copy_row(vectors: FloatArray, source: Whole, target: Whole) -> None:
    for j in range(0, vectors.shape[1], LANES):
        store(load(zeros(1), vectors, source, j), vectors, target, j)


@inner
def linearise(system: System, time: float, at: Whole) -> int:
    """The Jacobian at a row, transposed, and the number of living variables.

    SCALED is that of the living alone, each in units of its own size, which are kept in UNIT. A
    solve with it is then as accurate for a rare species as for a common one.
    """
    n, vectors, living = system.n, system.vectors, system.living
    jacobian, scaled, count = system.matrices[JACOBIAN], system.matrices[SCALED], 0
    for i in range(n):
        if bits_of(vectors[ALIVE, i]):
            living[count], vectors[UNIT, count] = i, abs(vectors[at, i]) + vectors[FLOOR, i]
            count += 1
    if system.jacobian:
        _call_jacobian(system.jacobian, (time, vectors[at, :n], system.parameters, jacobian))
        for i in range(n):
            jacobian[i, i] -= vectors[MORTALITY, i]
    else:
        for k in range(count):
            j = living[k]
            centre = vectors[at, j]
            high, low = centre + NUDGE * vectors[UNIT, k], centre - NUDGE * vectors[UNIT, k]
            for side in range(2):
                vectors[at, j] = low if side else high
                find_slope(system, time, at, ABOVE + side)
            vectors[at, j] = centre
            for i in range(n):
                jacobian[j, i] = (vectors[ABOVE, i] - vectors[BELOW, i]) / (high - low)
    for k in range(count):
        vectors[PACKED, k] = 1 / vectors[UNIT, k]
    for k in range(padded(count)):
        for j in range(0, count, LANES):
            store(zeros(1), scaled, k, j)
    for k in range(count):
        row, unit = jacobian[living[k]], vectors[UNIT, k]
        for m in range(count):
            scaled[k, m] = row[np.uint64(living[m])] * unit * vectors[PACKED, m]
    return count


@inner
def factorise(system: System, count: int, shift: float) -> None:
    """Make ready to `solve` with shift·I − J."""
    affine(system.matrices[SCALED], count, -1.0, shift, system.matrices[INVERSE])
    invert(system.matrices[INVERSE], count, system.pivots)


@inner
def solve(system: System, count: int, row: Whole) -> None:
    """Multiply a row of `vectors` by (shift·I − J)⁻¹."""
    vectors, living = system.vectors, system.living
    for k in range(count):
        vectors[PACKED, k] = vectors[row, np.uint64(living[k])] / vectors[UNIT, k]
    combine_rows(vectors[PACKED], system.matrices[INVERSE], count, count, vectors, SOLVED)
    for k in range(count):
        vectors[row, np.uint64(living[k])] = vectors[SOLVED, k] * vectors[UNIT, k]
