"""Variability measured on a path of dx = A x dt + D^(α/2) dξ, without the Lyapunov equation."""

import numpy as np
from scipy.linalg import expm

from ensemble.arrays import FloatArray, Keys
from ensemble.ecology.numerics.eigenvalues import scale_both_sides
from ensemble.ecology.variability.measures import Response
from ensemble_kernels.linalg.dense import workspace
from ensemble_kernels.variability.directions import mean_square

STEPS_PER_RETURN_TIME = 4
FORGOTTEN = 1e-4


def simulate(response: Response, direction: FloatArray, keys: Keys, steps: int) -> FloatArray:
    """The time average of ‖x‖², as (key, alpha). NaN for an unstable community."""
    averages = np.full((len(response.scales), len(keys)), np.nan)
    if not (response.stable and response.resilience > 0 and steps):
        return averages.T
    matrix, step = response.equilibrium.matrix, 1 / (STEPS_PER_RETURN_TIME * response.resilience)
    work = workspace(2, 2 * len(matrix))
    for noise, out in zip(scale_both_sides(direction, response.scales), averages, strict=True):
        decay, added = _transition(matrix, noise, step)
        variances, axes = np.linalg.eigh(added)
        transition = np.hstack([decay, axes * np.sqrt(variances.clip(0))]).T.copy()
        mean_square(np.array(keys, order="C"), transition, _burn_in(decay), steps, out, work)
    return averages.T


def rehearse() -> None:
    """Call the kernel of `simulate`."""
    mean_square(np.zeros((1, 2), np.uint64), np.ones((2, 1)), 1, 1, np.empty(1), workspace(2, 2))


def _transition(matrix: FloatArray, noise: FloatArray, step: float) -> tuple[FloatArray, ...]:
    """e^(Ah), and the covariance that noise adds over a step h: exact, however stiff A is.

    Van Loan's (1978) block exponential holds e^(−Ah), which a long step would overflow. So it is
    taken over a short step, which is then doubled.
    """
    n, intensity = len(matrix), np.trace(noise)
    halvings = max(0, int(np.ceil(np.log2(np.linalg.norm(matrix, 1) * step))))
    short = step / 2**halvings
    block = expm(np.block([[-short * matrix, noise / intensity], [0 * matrix, short * matrix.T]]))
    decay = block[n:, n:].T
    added = decay @ block[:n, n:] * (intensity * short)
    for _ in range(halvings):
        decay, added = decay @ decay, added + decay @ added @ decay.T
    return decay, added


def _burn_in(decay: FloatArray) -> int:
    """Steps until the start is forgotten, which a long transient can put off."""
    steps = 1
    while np.linalg.norm(decay) > FORGOTTEN and steps < 2**20:
        decay, steps = decay @ decay, 2 * steps
    return steps
