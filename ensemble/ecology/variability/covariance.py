"""The stationary covariance of a linear system under any noise."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble.checks import symmetric_part
from ensemble.ecology.community import CommunityLike, matrix_of
from ensemble.ecology.labels import MATRIX, Axes
from ensemble.ecology.numerics.lyapunov import solve_lyapunov
from ensemble_kernels.linalg.lyapunov import solve_one

_STACK = (..., *MATRIX)


def stationary_covariance(matrix: CommunityLike, noise: ArrayLike) -> Any:
    """The covariance C of dx = A x dt + dξ at stationarity, from A C + C Aᵀ + W = 0.

    Parameters
    ----------
    matrix : Community or array_like
        A, in 1/time, or a stack of them in the last two dimensions. One call on a stack is much
        faster than a loop.
    noise : array_like
        W, the noise's covariance, in biomass²/time: one for all the matrices, or one for each.
        Species with names are matched by name.

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        C, with species in the order of the matrix's rows. For a community it is a DataArray by
        `species` and `source`. It is all NaN for a matrix that is unstable, or so nearly unstable
        that float64 cannot tell.

    Examples
    --------
    >>> from ensemble import ecology
    >>> ecology.stationary_covariance([[-1, 0], [0, -2]], [[2, 3], [3, 8]]).round(6)
    array([[1., 1.],
           [1., 2.]])
    """
    if (found := _one_plain_equation(matrix, noise)) is not None:
        return found
    given, axes = matrix_of(matrix), Axes()
    matrices = axes.take("matrix", given, MATRIX, _STACK, any_names=True)
    layouts = (MATRIX, _STACK) if matrices.ndim > 2 else (MATRIX,)
    sources = axes.take("noise", noise, *layouts, any_names=True)
    stack = (-1, *matrices.shape[-2:])
    transposed = matrices.reshape(stack).mT.copy()
    sizes = np.full(len(transposed), stack[-1])
    sources = symmetric_part("noise", sources).reshape(stack)
    covariance = solve_lyapunov(transposed, sources, sizes).reshape(matrices.shape)
    if given is matrix:
        return covariance
    return given.copy(data=covariance).drop_attrs(deep=False).rename("covariance")


def _one_plain_equation(matrix: Any, noise: Any) -> Any:
    """Its solution, or None. The checks can wait: the kernel solves nothing that they refuse."""
    plain = type(matrix) is type(noise) is np.ndarray and matrix.dtype == noise.dtype == float
    if not (plain and noise.size and matrix.shape == noise.shape == noise.shape[:1] * 2):
        return None
    found = np.empty((1, *noise.shape))
    return found[0] if solve_one(matrix.T[None].copy(), noise[None].copy(), found) else None
