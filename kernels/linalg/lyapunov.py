"""Aᵀ X + X A + W = 0 by a Cayley transform and doubling (Smith 1968): matrix products only.

With a shift p > 0, R = (p − A)⁻¹ and M = (p + A) R, the equation is X = Mᵀ X M + 2p Rᵀ W R. Its
series doubles in length with each round of X += Mᵀ X M and M ← M². The powers of M vanish only if
A is stable, so an unstable matrix is never solved.
"""

import math

import numpy as np

from ensemble_kernels.jit import FloatArray, IntArray, inner, kernel
from ensemble_kernels.linalg.dense import (
    add_congruence,
    affine,
    embed,
    multiply,
    resolvent,
    squared_norm,
    workspace,
)

WORK_MATRICES = 6
# After some fifty rounds, rounding alone could make a neutral matrix look stable.
MOST_ROUNDS = 24
# For W = I, the residual's norm bounds the relative error of vᵀ X v for every v.
TOLERANCE = 1e-11


@inner
def cayley_shift(a: FloatArray, n: int) -> float:
    """The geometric mean of the slowest and fastest rates, as the diagonal suggests them."""
    slowest, fastest = math.inf, 0.0
    for i in range(n):
        rate = -a[i, i]
        if 0 < rate < slowest:
            slowest = rate
        if rate > fastest:
            fastest = rate
    return math.sqrt(slowest) * math.sqrt(fastest)


@kernel
def solve_by_doubling(
    matrices: FloatArray, sources: FloatArray, sizes: IntArray,
    solutions: FloatArray, rounds: IntArray, work: FloatArray,
) -> None:  # fmt: skip
    """Solve for each A in a stack, of the order that `sizes` gives.

    `sources` holds a symmetric W for each, or one for all. `rounds` is 0 where the matrix is
    unstable or the residual too large, and nothing is written to `solutions` there.
    """
    a, w, x, m, spare, scratch = work[0], work[1], work[2], work[3], work[4], work[5]
    for cell in range(len(sizes)):
        n = sizes[cell]
        rounds[cell] = 0
        embed(matrices[cell], n, a)
        embed(sources[cell % len(sources)], n, w)
        shift = cayley_shift(a, n)
        if not resolvent(a, n, shift, m):
            continue
        affine(w, n, 2 * shift, 0.0, spare)
        affine(w, n, 0.0, 0.0, x)
        add_congruence(spare, m, n, x, scratch)
        affine(m, n, 2 * shift, -1.0, m)

        for count in range(1, MOST_ROUNDS + 1):
            add_congruence(x, m, n, x, scratch)
            norm = squared_norm(m, n)
            if norm < 1e-8:  # The terms left out are at most ‖M‖⁴ of X.
                rounds[cell] = count
            if not 1e-8 <= norm < 1e100:
                break
            multiply(m, m, n, spare)
            m, spare = spare, m

        if rounds[cell] and not _accept(a, w, x, n, solutions[cell], scratch):
            rounds[cell] = 0


@kernel
def solve_one(matrix: FloatArray, source: FloatArray, solution: FloatArray) -> bool:
    """One equation, given as stacks of one. False unless W is exactly symmetric and it is solved.

    For a few species, making the other arguments in Python would take longer than the solving.
    """
    n = matrix.shape[1]
    for i in range(n):
        for j in range(i):
            if source[0, i, j] != source[0, j, i]:
                return False
    sizes, rounds = np.full(1, n), np.empty(1, np.int64)
    solve_by_doubling(matrix, source, sizes, solution, rounds, workspace(WORK_MATRICES, n))
    return bool(rounds[0])


@inner
def _accept(
    a: FloatArray, w: FloatArray, x: FloatArray, n: int, out: FloatArray, product: FloatArray
) -> bool:
    """Copy out the solution, exactly symmetric, if its residual is small beside W."""
    multiply(x, a, n, product)
    residual = 0.0
    for i in range(n):
        for j in range(i + 1):
            entry = product[i, j] + product[j, i] + w[i, j]
            residual += entry * entry
    if not 2 * residual < TOLERANCE**2 * squared_norm(w, n):
        return False
    for i in range(n):
        for j in range(i + 1):
            out[i, j] = out[j, i] = (x[i, j] + x[j, i]) / 2
    return True
