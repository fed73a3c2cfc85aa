"""Aᵀ X + X A + W = 0, slowly."""

from fractions import Fraction

import numpy as np


def by_kronecker(a, w):
    """As one linear system in the entries of X."""
    identity = np.eye(len(a))
    operator = np.kron(a.T, identity) + np.kron(identity, a.T)
    return np.linalg.solve(operator, -w.ravel()).reshape(w.shape)


def exactly(a, w):
    """The same system in rational arithmetic, so that the only rounding is the last."""
    n = len(a)
    a, identity = np.vectorize(Fraction)(a), np.eye(n, dtype=int).astype(object)
    operator = np.kron(a.T, identity) + np.kron(identity, a.T)
    rows = np.column_stack([operator, -np.vectorize(Fraction)(w).ravel()])
    for k in range(n * n):
        pivot = next(i for i in range(k, n * n) if rows[i, k])
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        for i in range(n * n):
            if i != k and rows[i, k]:
                rows[i] -= rows[i, k] * rows[k]
    return rows[:, -1].astype(float).reshape(n, n)


def competitive(rng, n):
    """A stable community matrix, with rates over two decades."""
    interactions = rng.normal(0.1, 0.1, (n, n)) * min(1, (20 / n) ** 0.5)
    np.fill_diagonal(interactions, 1)
    return -rng.uniform(0.01, 1, (n, 1)) * interactions
