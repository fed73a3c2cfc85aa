"""The measures that need only a stable Jacobian A and the abundances N."""

import copy
import math
from typing import Any

import numpy as np

from ensemble.arrays import FloatArray
from ensemble.ecology.numerics.eigenvalues import extremes_of
from ensemble.ecology.numerics.lyapunov import solve_lyapunov
from ensemble.ecology.variability.measures import Responses
from ensemble_kernels.linalg.envelope import flow_table, follow, log_sizes
from ensemble_kernels.linalg.lyapunov_norm import lyapunov_norm

RETURNED = 0.005
"""The size at which a typical pulse counts as gone (Domínguez-García et al. 2019)."""


def initial_rates(matrix: FloatArray, abundance: FloatArray) -> dict[str, Any]:
    """The measures of a pulse that an unstable matrix has too."""
    n, variances = len(matrix), _pulse_sizes(abundance) ** 2
    return {
        "reactivity": extremes_of(matrix[None], np.ones((1, 1, n)), np.array([n]))[0, 0, 1],
        "median_reactivity": variances @ matrix.diagonal(),
    }


def pulse(
    matrix: FloatArray, abundance: FloatArray, resilience: float, times: FloatArray
) -> dict[str, Any]:
    """After Neubert and Caswell (1997) and Arnoldi et al. (2018)."""
    values, sizes = initial_rates(matrix, abundance), _pulse_sizes(abundance)
    table = flow_table(matrix, resilience)
    worst = (1.0, 0.0)
    if values["reactivity"] > 0:
        worst = follow(matrix, *table, np.ones(len(matrix)), True, 1.0)[:2]
    peak, peak_time, returned = follow(matrix, *table, sizes, False, RETURNED)
    rates, later = np.full(len(times), -values["median_reactivity"]), times > 0
    rates[later] = -log_sizes(matrix, resilience, sizes, times[later]) / times[later]
    return values | {
        "amplification": worst[0],
        "amplification_time": worst[1],
        "median_return_rate": rates,
        # D(0) is 1 but for rounding, which ranks would mistake for a difference.
        "median_amplification": peak if peak_time != 0 else 1.0,
        "median_amplification_time": peak_time,
        "median_resilience": -math.log(RETURNED) / returned,
    }


def noise(
    matrix: FloatArray,
    abundance: FloatArray,
    resilience: float,
    alpha: FloatArray,
    correlation_time: float,
) -> dict[str, Any]:
    """Under white noise, and under noise of covariance E e^{−|u|/τ}/2τ, which tends to it.

    Any weighted variance tr(W C) is tr(P E) for Aᵀ P + P A + W = 0. Colour turns that P into the
    symmetric part of P (I − τA)⁻¹, so two solves serve every type and both colours.
    """
    n, sizes = len(matrix), np.array([len(matrix)])
    white = Responses(matrix[None], abundance[None], sizes, alpha)
    total = solve_lyapunov(matrix[None], np.ones((1, n, n)), sizes)[0]
    memory = _inverse(np.eye(n) - correlation_time * matrix, abundance)
    coloured, product = copy.copy(white), white.gramians @ memory
    coloured.gramians = (product + product.mT) / 2
    values = {"stochastic_invariability": 0.5 / lyapunov_norm(matrix, resilience)}
    for prefix, responses, gramian in (("", white, total), ("coloured_", coloured, total @ memory)):
        values |= {prefix + name: found[0] for name, found in responses.variabilities().items()}
        variance = white.scales[0] ** 2 @ gramian.diagonal() / n
        values[f"{prefix}total_invariability"] = abundance.sum() ** 2 / variance
    return values


def press(matrix: FloatArray, abundance: FloatArray) -> dict[str, Any]:
    sensitivity = -_inverse(matrix, abundance)
    return {
        "sensitivity": sensitivity,
        "total_sensitivity": np.abs(sensitivity.sum(axis=1)).sum(),
        "mean_sensitivity": np.abs(sensitivity).mean(),
    }


def rehearse() -> None:
    """Call the kernels of `noise` and `pulse`, those that are needed last first."""
    matrix, ones = -np.eye(2), np.ones(2)
    noise(matrix, ones, 1.0, ones, 1.0)
    pulse(matrix, ones, 1.0, ones)


def _pulse_sizes(abundance: FloatArray) -> FloatArray:
    """Pulses are independent, with deviations in proportion to N and a total variance of 1."""
    relative = abundance / abundance.max()
    return relative / math.sqrt(relative @ relative)


def _inverse(matrix: FloatArray, abundance: FloatArray) -> FloatArray:
    """Found in units of each species' abundance, so that a rare one's entries keep their digits."""
    ratios = abundance / abundance[:, None]
    return np.linalg.inv(matrix * ratios) / ratios
