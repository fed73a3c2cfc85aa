"""One step from STATE to TRIAL, by two methods. Each returns its error over the tolerance.

    explicit_step   Dormand and Prince's pair of order 8, DOP853 (Hairer, Nørsett and Wanner 1993).
    implicit_step   The L-stable Rosenbrock method of order 4, RODAS (Hairer and Wanner 1996).

Both take the slope at STATE from row 0, and leave that at TRIAL in row LAST.
"""

import math

import numpy as np
from scipy.integrate import DOP853

from ensemble_kernels.jit import FloatArray, Whole, inlined, inner
from ensemble_kernels.ode.system import (
    FLOOR,
    SLOPES,
    STATE,
    TRIAL,
    System,
    factorise,
    find_slope,
    linearise,
    solve,
)
from ensemble_kernels.simd import (
    LANES,
    Vector,
    larger,
    load,
    magnitude,
    multiply_add,
    store,
    total,
    zeros,
)

LAST = SLOPES - 1
WEIGHTS, NODES = np.vstack([DOP853.A, DOP853.B]), np.append(DOP853.C, 1)
ERRORS = np.array([DOP853.E5, DOP853.E3])


def _lower(*rows: list[float]) -> FloatArray:
    return np.array([[*row, *[0] * (len(rows) - len(row))] for row in rows], dtype=float)


# Stage s solves (1/γh − J) k_s = f(t + c_s h, y + Σ a_sj k_j) + Σ c_sj k_j/h + d_s h ∂f/∂t.
GAMMA, STAGES = 0.25, 6
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
A = _lower(
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1],
    [*_FIFTH, 1, 1],
)
C = _lower(
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
)  # fmt: skip
IMPLICIT_NODES = np.array([0, 0.386, 0.21, 0.63, 1, 1, 1])
D = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
DRIFT = STAGES + 1
"""The row for ∂f/∂t. Rows 1 to STAGES hold the k."""


@inlined
def _combined(
    weights: FloatArray, vectors: FloatArray, first: Whole, count: Whole, j: int
) -> Vector:
    sums = zeros(1)
    for k in range(count):
        sums = multiply_add(weights[k], load(sums, vectors, first + k, j), sums)
    return sums


@inlined
def scale_at(vectors: FloatArray, j: int) -> Vector:
    """What an error or a change is relative to."""
    like = zeros(1)
    start, end = load(like, vectors, STATE, j), load(like, vectors, TRIAL, j)
    return larger(magnitude(start), magnitude(end)) + load(like, vectors, FLOOR, j)


@inner
def explicit_step(system: System, time: float, h: float) -> float:
    vectors, like, first = system.vectors, zeros(1), np.int64(0)
    for stage in range(1, SLOPES):
        for j in range(0, system.n, LANES):
            slope = _combined(WEIGHTS[stage], vectors, first, stage, j)
            store(multiply_add(h, slope, load(like, vectors, STATE, j)), vectors, TRIAL, j)
        find_slope(system, time + NODES[stage] * h, np.int64(TRIAL), stage)
    fifth = third = like
    for j in range(0, system.n, LANES):
        weight = h / scale_at(vectors, j)
        fine = weight * _combined(ERRORS[0], vectors, first, np.int64(SLOPES), j)
        coarse = weight * _combined(ERRORS[1], vectors, first, np.int64(SLOPES), j)
        fifth, third = multiply_add(fine, fine, fifth), multiply_add(coarse, coarse, third)
    both = total(fifth) + 0.01 * total(third)
    if not both < math.inf:
        return math.inf
    return total(fifth) / math.sqrt(both + 1e-300) / system.tolerance


@inner
def implicit_step(system: System, time: float, h: float) -> float:
    vectors, like, first = system.vectors, zeros(1), np.int64(1)
    count = linearise(system, time, np.int64(STATE))
    factorise(system, count, 1 / (GAMMA * h))
    later = time + max(1e-6 * h, 1e-12 * time)
    find_slope(system, later, np.int64(STATE), np.int64(DRIFT))
    for j in range(0, system.n, LANES):
        change = load(like, vectors, DRIFT, j) - load(like, vectors, 0, j)
        store(change * (h / (later - time)), vectors, DRIFT, j)
    for stage in range(STAGES):
        for j in range(0, system.n, LANES):
            known = load(like, vectors, LAST if stage else 0, j)
            known = multiply_add(D[stage], load(like, vectors, DRIFT, j), known)
            earlier = _combined(C[stage], vectors, first, stage, j)
            store(multiply_add(1 / h, earlier, known), vectors, 1 + stage, j)
        solve(system, count, 1 + stage)
        for j in range(0, system.n, LANES):
            change = _combined(A[stage + 1], vectors, first, stage + 1, j)
            store(load(like, vectors, STATE, j) + change, vectors, TRIAL, j)
        find_slope(system, time + IMPLICIT_NODES[stage + 1] * h, np.int64(TRIAL), np.int64(LAST))
    squares = like
    for j in range(0, system.n, LANES):
        # A slope that is not finite must refuse the step too.
        error = load(like, vectors, STAGES, j) + 0.0 * load(like, vectors, LAST, j)
        error = error / scale_at(vectors, j)
        squares = multiply_add(error, error, squares)
    return math.sqrt(total(squares)) / system.tolerance
