"""Lotka-Volterra pools, dN_i/dt = (r_i N_i/K_i)(K_i − Σ_j B_ij N_j) with B_ii = 1.

Arrays have a leading dimension of cells. Integration in time is in `ode.lotka_volterra`.
"""

import math
from typing import Any

import numpy as np

from ensemble_kernels.jit import BoolArray, FloatArray, IntArray, inner, kernel
from ensemble_kernels.linalg.dense import embed, exchange, padded

# Abundances and invasion rates within this fraction of the largest capacity count as zero.
ROUNDING = 1e-12
LEAST_PIVOT = 1e-8


@kernel
def solve_complementarity(
    capacity: FloatArray, interactions: FloatArray, present: BoolArray,
    abundance: FloatArray, margin: FloatArray, work: FloatArray,
) -> None:  # fmt: skip
    """Find N ≥ 0 with w = B N − K ≥ 0 and N·w = 0: feasible, and uninvadable.

    Principal pivoting on the tableau (B | −K), whose last column holds N_i for a present species
    and w_i for an absent one. From the guess in `present`, the most negative entry changes sides
    until there is none. `margin` is the least w_i/K_i of an absent species, or −∞ if the present
    are not at equilibrium. `work` holds one matrix, of order species + 1.
    """
    tableau, n = work[0], capacity.shape[1]
    for cell in range(len(capacity)):
        embed(interactions[cell], n, tableau)
        scale = 0.0
        for i in range(n):
            for j in range(n, padded(n + 1)):
                tableau[i, j] = -capacity[cell, i] if j == n else 0.0
            scale = max(scale, capacity[cell, i])
        _pivot(tableau, n, present[cell], ROUNDING * scale)
        for i in range(n):
            present[cell, i] &= tableau[i, n] > ROUNDING * scale
            abundance[cell, i] = tableau[i, n] if present[cell, i] else 0.0
        # Pivoting can stall, cycle or lose digits, so its answer is checked against the pool.
        margin[cell] = math.inf
        for i in range(n):
            excess = -capacity[cell, i]
            for j in range(n):
                excess += interactions[cell, i, j] * abundance[cell, j]
            if not abs(excess) < (100 * ROUNDING * scale if present[cell, i] else math.inf):
                margin[cell] = -math.inf
            elif not present[cell, i]:
                margin[cell] = min(margin[cell], excess / capacity[cell, i])


@inner
def _pivot(tableau: FloatArray, n: int, present: BoolArray, tolerance: float) -> None:
    for i in range(n):
        present[i] &= abs(tableau[i, i]) > LEAST_PIVOT
        if present[i]:
            exchange(tableau, n, n + 1, i)
    for _ in range(4 * n + 8):
        chosen: Any = np.int64(-1)  # For a literal, Numba would compile `exchange` again.
        lowest = -tolerance
        for i in range(n):
            if tableau[i, n] < lowest and tableau[i, i] > LEAST_PIVOT:
                chosen, lowest = i, tableau[i, n]
        if chosen < 0:
            return
        exchange(tableau, n, n + 1, chosen)
        present[chosen] = not present[chosen]


@kernel
def linearise(
    rates: FloatArray, interactions: FloatArray, survivors: IntArray, sizes: IntArray,
    matrices: FloatArray,
) -> None:  # fmt: skip
    """A = −diag(rates) B, on the first `sizes[cell]` species listed in `survivors[cell]`."""
    for cell in range(len(sizes)):
        for i in range(sizes[cell]):
            species = survivors[cell, i]
            rate, row = rates[cell, species], interactions[cell, species]
            for j in range(sizes[cell]):
                matrices[cell, i, j] = -rate * row[survivors[cell, j]]
