"""A user's stochastic equation, one cell and one step at a time. Nothing is clipped."""

import math

import numpy as np
from scipy.linalg import sqrtm


def increments(normals, dt, covariance, correlation_time):
    """Each step's ΔW, from its independent normals, in units of each noise's deviation."""
    deviations = np.sqrt(np.diag(covariance))
    root = sqrtm(covariance / np.outer(deviations, deviations))
    ratio, noise = dt / correlation_time if correlation_time else math.inf, None
    kept = math.exp(-ratio)
    for fresh in normals:
        mixed = root @ fresh
        noise = mixed if noise is None else kept * noise + math.sqrt(1 - kept**2) * mixed
        yield noise * math.sqrt(dt * math.tanh(ratio / 2))


def path(f, amplitude, state, dt, steps, scheme, normals, covariance, correlation_time):
    """The state after every step, for f(t, x) and g(t, x) that return arrays."""

    def g(time, x):
        return amplitude(time, x) * np.sqrt(np.diag(covariance))

    def heun(time, x, h):
        return x + h / 2 * (f(time, x) + f(time + h, x + h * f(time, x)))

    def shock(time, x, dw):
        if correlation_time:
            return (g(time, x) + g(time, x + g(time, x) * dw)) / 2 * dw
        if scheme == "euler":
            return g(time, x) * dw
        above, beneath = (g(time, x + sign * g(time, x) * math.sqrt(dt)) for sign in (1, -1))
        skew = (above - beneath) * (dw**2 - dt) / math.sqrt(dt)
        return ((above + beneath + 2 * g(time, x)) * dw + skew) / 4

    states, noise = [], increments(normals, dt, covariance, correlation_time)
    for time, dw in zip(dt * np.arange(steps), noise, strict=False):
        if scheme == "euler":
            state = state + dt * f(time, state) + shock(time, state, dw)
        else:
            state = heun(time, state, dt / 2)
            state = heun(time + dt / 2, state + shock(time + dt / 2, state, dw), dt / 2)
        states.append(state)
    return np.array(states)
