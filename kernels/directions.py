"""Variability under perturbations in random directions, and under simulated noise."""

from ensemble_kernels.assembly import STRENGTHS
from ensemble_kernels.dense import combine_rows
from ensemble_kernels.jit import FloatArray, IntArray, Keys, kernel
from ensemble_kernels.random import fill_normal, gamma, open_stream, rekey

DIRECTIONS, NOISE = STRENGTHS + 1, STRENGTHS + 2


@kernel(no_cfunc_wrapper=True)
def sample_directions(
    keys: Keys, spectra: FloatArray, sizes: IntArray, rank: int, out: FloatArray
) -> None:
    """out[cell, k, :] = tr(Q E) for E = G Gᵀ/tr, where Q has the eigenvalues spectra[cell, k].

    G is Gaussian with `rank` columns, or square for 0. Rotating it changes nothing, so in Q's
    eigenbasis only the diagonal of G Gᵀ matters: independent χ² variables of that many degrees.
    """
    stream = open_stream(keys[0], DIRECTIONS)
    for cell in range(len(keys)):
        rekey(stream, keys[cell], DIRECTIONS)
        shape = (rank if rank else sizes[cell]) / 2
        for direction in range(out.shape[2]):
            trace = 0.0
            for k in range(out.shape[1]):
                out[cell, k, direction] = 0.0
            for i in range(sizes[cell]):
                weight = gamma(stream, shape)
                trace += weight
                for k in range(out.shape[1]):
                    out[cell, k, direction] += weight * spectra[cell, k, i]
            for k in range(out.shape[1]):
                out[cell, k, direction] /= trace


@kernel(no_cfunc_wrapper=True)
def mean_square(
    keys: Keys, transition: FloatArray, burn_in: int, steps: int,
    out: FloatArray, work: FloatArray,
) -> None:  # fmt: skip
    """The mean of ‖x‖² along x ← (x, z)·transition, from x = 0, with z standard normal.

    `transition` is 2n × n, and `work` holds two matrices of order 2n.
    """
    matrix, vectors, n = work[0], work[1], transition.shape[1]
    for i in range(2 * n):
        for j in range(n):
            matrix[i, j] = transition[i, j]
    stream = open_stream(keys[0], NOISE)
    for cell in range(len(keys)):
        rekey(stream, keys[cell], NOISE)
        for i in range(n):
            vectors[0, i] = 0.0
        squares = 0.0
        for step in range(burn_in + steps):
            now, then = step & 1, 1 - (step & 1)
            fill_normal(stream, vectors[now, n : 2 * n])
            combine_rows(vectors[now], matrix, 2 * n, n, vectors, then)
            if step >= burn_in:
                for i in range(n):
                    squares += vectors[then, i] * vectors[then, i]
        out[cell] = squares / steps
