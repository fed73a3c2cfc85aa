"""A user's own equation through `integrate_sde`, beside batched NumPy and diffrax.

The model is the manual's predator and prey. For 30 variables, 15 such pairs lie on a ring and
exchange predators. A third row has 30 competitors with a dense matrix, for which NumPy has BLAS.
Every side takes Euler's steps, and the means and variances of each variable and of their total.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from benchmarks.harness import Row, interleaved
from ensemble.arrays import FloatArray
from ensemble.campaign.seeds import seed_keys
from ensemble.ecology import cell_normals, integrate_sde

CELLS, DT, STEPS, KEPT = 4096, 0.1, 4000, 2000
CAPACITY, NOISE, DISPERSAL = 2.0, 0.05, 0.1
KEYS = seed_keys(1971, CELLS)
MORTALITY = 0.5 + 0.01 * cell_normals(KEYS)
COMPETITION = np.where(np.eye(30), 1, np.random.default_rng(1).uniform(0, 0.05, (30, 30)))

Moments = tuple[FloatArray, FloatArray]
"""The mean and the variance of each cell's total."""


@numba.njit
def pair(time, state, parameters, out):
    prey, predator = state
    capacity, mortality, _ = parameters
    eaten = prey * predator / (1 + prey)
    out[0] = prey * (1 - prey / capacity) - eaten
    out[1] = eaten - mortality * predator


@numba.njit
def ring(time, state, parameters, out):
    capacity, mortality, _ = parameters
    n = len(state) // 2
    for x in range(n):
        prey, predator = state[x], state[n + x]
        eaten = prey * predator / (1 + prey)
        arriving = state[n + x - 1] if x else state[-1]
        out[x] = prey * (1 - prey / capacity) - eaten
        out[n + x] = eaten - mortality * predator + DISPERSAL * (arriving - predator)


@numba.njit
def competitors(time, state, parameters, out):
    for i in range(len(state)):
        rate = parameters[1]
        for j in range(len(state)):
            rate -= COMPETITION[i, j] * state[j]
        out[i] = rate * state[i]


@numba.njit
def amplitude(time, state, parameters, out):
    for i in range(len(state)):
        out[i] = parameters[2] * state[i]


def predation(xp: Any, state: Any, mortality: Any) -> Any:
    """The drift of `pair` or `ring` for states as (variables, cells), with NumPy or JAX."""
    prey, predator = state[: len(state) // 2], state[len(state) // 2 :]
    eaten = prey * predator / (1 + prey)
    gain = eaten - mortality * predator
    if len(prey) > 1:
        gain += DISPERSAL * (xp.roll(predator, 1, axis=0) - predator)
    return xp.concatenate([prey * (1 - prey / CAPACITY) - eaten, gain])


def competition(xp: Any, state: Any, growth: Any) -> Any:
    return state * (growth - COMPETITION @ state)


class Model(NamedTuple):
    name: str
    size: int
    drift: Any
    on_arrays: Callable[..., Any]
    target: float | None


MODELS = [
    Model("predator and prey, 2 variables", 2, pair, predation, 6),
    Model("predators and prey on a ring, 30 variables", 30, ring, predation, 6),
    Model("30 competitors", 30, competitors, competition, None),
]


def with_ensemble(model: Model) -> Moments:
    parameters = np.column_stack(np.broadcast_arrays(CAPACITY, MORTALITY, NOISE))
    options = {"parameters": parameters, "duration": STEPS * DT, "dt": DT}
    run = integrate_sde(KEYS, model.drift, amplitude, np.ones(model.size), **options)
    return run.total_mean, run.total_variance


def with_numpy(model: Model) -> Moments:
    """With the fastest generator, updates in place, and as many cells at once as suit the cache."""
    rng, found = np.random.Generator(np.random.SFC64(1)), []
    for mortality in np.array_split(MORTALITY, -(-CELLS * model.size // 16_384)):
        series, shift, deviation, sums, squares = np.zeros((5, model.size + 1, len(mortality)))
        state, shock = series[:-1], np.empty_like(series[:-1])
        state[:] = 1
        for step in range(STEPS):
            slope = model.on_arrays(np, state, mortality)
            slope *= DT
            rng.standard_normal(out=shock)
            shock *= NOISE * DT**0.5
            shock *= state
            state += slope
            state += shock
            np.maximum(state, 0, out=state)
            if step >= STEPS - KEPT:
                state.sum(axis=0, out=series[-1])
                if step == STEPS - KEPT:
                    shift[:] = series
                sums += np.subtract(series, shift, out=deviation)
                squares += np.square(deviation, out=deviation)
        found.append([shift[-1] + sums[-1] / KEPT, squares[-1] / KEPT - (sums[-1] / KEPT) ** 2])
    mean, variance = np.hstack(found)
    return mean, variance


def with_diffrax(model: Model) -> Callable[[], Moments]:
    """Its cheapest Brownian path and a diagonal operator. It keeps only totals, unclipped."""
    import diffrax
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)
    shape = model.size, CELLS

    @jax.jit
    def integrate(mortality: Any, key: Any) -> Any:
        def slope(t: Any, y: Any, _: Any) -> Any:
            return model.on_arrays(jax.numpy, y.reshape(shape), mortality).ravel()

        initial = jax.numpy.ones(shape).ravel()
        noise = diffrax.ControlTerm(
            lambda t, y, _: lineax.DiagonalLinearOperator(NOISE * y),
            diffrax.UnsafeBrownianPath(initial.shape, key),
        )
        times = DT * np.arange(STEPS - KEPT + 1, STEPS + 1)
        totals = diffrax.diffeqsolve(
            diffrax.MultiTerm(diffrax.ODETerm(slope), noise),
            diffrax.Euler(),
            0.0,
            STEPS * DT,
            DT,
            initial,
            saveat=diffrax.SaveAt(ts=times, fn=lambda t, y, _: y.reshape(shape).sum(0)),
            adjoint=diffrax.ForwardMode(),
            max_steps=STEPS + 1,
        ).ys
        return totals.mean(0), totals.var(0)

    return lambda: jax.device_get(integrate(MORTALITY, jax.random.key(1)))


def rows() -> Iterator[Row]:
    for model in MODELS:
        ours, peers = partial(with_ensemble, model), {"batched NumPy": partial(with_numpy, model)}
        if model.target:
            peers["diffrax"] = with_diffrax(model)
        answer = ours()
        for peer in peers.values():
            for gap in np.log(np.divide(peer(), answer)):
                assert abs(gap.mean()) < 4 * gap.std() / np.sqrt(CELLS), gap.mean()
        fastest, *times = interleaved(ours, *peers.values(), repeats=3)
        work, steps = f"Own SDE, {model.name}, a step", CELLS * STEPS
        for name, theirs, target in zip(peers, times, (model.target, 1), strict=False):
            yield Row(work, name, fastest / steps, theirs / steps, target)
