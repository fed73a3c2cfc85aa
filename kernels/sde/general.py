"""Integration of a user's own equation, a group of cells at a time, each with its own noise."""

import math
from typing import NamedTuple

import numpy as np

from ensemble_kernels.jit import FloatArray, Keys, inlined, inner, kernel
from ensemble_kernels.moments import add_sample, with_sample
from ensemble_kernels.random import BATCH, STREAM_SIZE, Stream
from ensemble_kernels.sde.fields import WIDTH
from ensemble_kernels.sde.noise import GENERATORS, Noise, fill_noise, noise_space, restart
from ensemble_kernels.sde.schemes import Group, euler_step, splitting_step
from ensemble_kernels.sde.stepping import Schedule
from ensemble_kernels.simd import LANES, aligned, flat_loader, store_flat, transpose_tile, zeros

u64 = np.uint64
_REGISTERS = WIDTH // LANES
load = flat_loader(_REGISTERS)


class Increments(NamedTuple):
    """Room for a group's noise. A cell draws for many steps at once, as it would alone."""

    generators: Stream  # With the next, each cell's `Source`
    streams: Stream
    noise: Noise
    waiting: FloatArray  # The memory of LANES cells' noise, until it is transposed
    drawn: FloatArray  # (steps × variables, cells). For one cell, it is `waiting` itself.
    by_step: FloatArray  # The same memory, as (steps, variables × cells)
    coloured: FloatArray  # (variables × cells,)


def increment_space(size: int, cells: int) -> Increments:
    noise = noise_space(1, size)
    waiting = aligned(min(LANES, cells), len(noise.memory))
    drawn = aligned(noise.normals.size, cells) if cells > 1 else waiting.T[: noise.normals.size]
    sources = aligned(cells, 4, GENERATORS).view(u64), np.empty((cells, STREAM_SIZE), u64)
    by_step = drawn.reshape(-1, size * cells)
    return Increments(*sources, noise, waiting, drawn, by_step, aligned(size * cells))


@inner
def _mix(normals: FloatArray, root: FloatArray, out: FloatArray) -> None:
    """Each step's normals times a symmetric matrix."""
    for step in range(len(normals)):
        mixed = out[step * len(root) :]
        for i in range(len(root)):
            mixed[i] = 0.0
        for j in range(len(root)):
            normal = normals[step, 0, j]
            for i in range(len(root)):
                mixed[i] += root[j, i] * normal


@inner
def _transpose(source: FloatArray, rows: int, target: FloatArray, first: int) -> None:
    """The first rows of `source` become columns of `target`, from its column `first`."""
    tiled = len(target) - len(target) % LANES if rows == LANES else 0
    for column in range(0, tiled, LANES):
        transpose_tile(source, 0, column, target, first)
    for row in range(rows):
        for column in range(tiled, len(target)):
            target[u64(column), u64(first + row)] = source[row, u64(column)]


@inner
def _draw(correlation: float, roots: FloatArray, steps: int, increments: Increments) -> None:
    """The normals of a group's next steps."""
    generators, streams, noise, waiting, drawn, _, _ = increments
    size = noise.normals.shape[2]
    used = steps * size
    for cell in range(len(streams)):
        row = cell % LANES
        memory = (noise.memory if roots.size else waiting[row])[: -(-used // BATCH) * BATCH]
        normals = memory[:used].reshape(steps, 1, size)
        source = generators[cell], streams[cell]
        fill_noise(source, 0.0, correlation, Noise(normals, memory, *noise[2:]))
        if roots.size:
            _mix(normals, roots[cell % len(roots)], waiting[row])
        if cell and (row == LANES - 1 or cell == len(streams) - 1):
            _transpose(waiting, row + 1, drawn[:used], cell - row)


@inlined
def _colour(normals: FloatArray, kept: float, fresh: float, coloured: FloatArray) -> None:
    for i in range(normals.size):
        coloured[i] = kept * coloured[i] + fresh * normals[i]


@kernel(_nrt=False)
def _advance(
    group: Group, schedule: Schedule, ratio: float, done: int, increments: Increments,
    results: FloatArray, trajectories: FloatArray,
) -> None:  # fmt: skip
    """Take the steps after `done` for which noise has been drawn. `ratio` is dt/τ."""
    # Coloured noise is an Ornstein-Uhlenbeck process, stationary from the start. A variance of
    # tanh(dt/2τ) makes its covariances add up to 1 over all lags, as white noise's do, at any dt.
    deviation, kept = math.sqrt(math.tanh(ratio / 2)), math.exp(-ratio)
    fresh = deviation * math.sqrt(-math.expm1(-2 * ratio))
    size, cells, dt = group.size, group.cells, schedule.dt
    state = results[0, : size * cells]
    for step in range(done + 1, min(done + len(increments.noise.normals), schedule.steps) + 1):
        normals = increments.by_step[step - done - 1]
        if group.coloured:
            weights = (kept, fresh) if step > 1 else (0.0, deviation)
            _colour(normals, *weights, increments.coloured)
            normals = increments.coloured
        if schedule.splitting:
            splitting_step(group, state, (step - 1) * dt, dt, normals)
        else:
            euler_step(group, state, (step - 1) * dt, dt, normals)
        if step > schedule.burn_in:
            _measure(size, cells, step - schedule.burn_in, results)
        if schedule.thin and step % schedule.thin == 0:
            for cell in range(cells):
                stored = trajectories[cell, step // schedule.thin - 1]
                for i in range(size):
                    stored[i] = state[u64(i * cells + cell)]


@inlined
def _measure(size: int, cells: int, count: int, results: FloatArray) -> None:
    """Take in the `count`-th sample of each variable, and of their sum in their order."""
    series, means, squares = results[0], results[1], results[2]
    if cells % WIDTH:
        for cell in range(cells):
            total = 0.0
            for i in range(size):
                total += series[u64(i * cells + cell)]
            series[u64(size * cells + cell)] = total
        add_sample(series, count, means, squares)
        return
    weight = 1 / count
    for first in range(0, cells, WIDTH):
        totals = zeros(_REGISTERS)
        for i in range(size + 1):
            here = i * cells + first
            if i == size:
                store_flat(totals, series, here)
            values = load(series, here)
            totals = totals + values
            mean, square = with_sample(values, weight, load(means, here), load(squares, here))
            store_flat(mean, means, here)
            store_flat(square, squares, here)


@kernel(_nrt=False)
def integrate_groups(
    keys: Keys, like: Group, parameters: FloatArray, scales: FloatArray, roots: FloatArray,
    schedule: Schedule, ratio: float, increments: Increments,
    results: FloatArray, trajectories: FloatArray,
) -> None:  # fmt: skip
    """Run groups of cells, which are `like` one but for their parameters and scales.

    `results[k]` has three rows for a group: its states, which are advanced in place, and their
    means and summed squared deviations, which start at zero. Each row ends in a place for each
    cell's total. `parameters` and `scales` have a row for each group, and `roots`, which mix the
    normals, one for each cell. A single row serves all.
    """
    cells, at_once = like.cells, len(increments.noise.normals)
    for k in range(len(results)):
        group = Group(*like[:-2], parameters[k % len(parameters)], scales[k % len(scales)])
        own = slice(k * cells, (k + 1) * cells)
        for cell in range(cells):
            restart((increments.generators[cell], increments.streams[cell]), keys[own][cell])
        group.work[:] = 0.0  # Or a function that skips part of `out` would get another cell's.
        mixing = roots[own] if len(roots) > 1 else roots
        for done in range(0, schedule.steps, at_once):
            steps = min(at_once, schedule.steps - done)
            _draw(schedule.species_correlation, mixing, steps, increments)
            _advance(group, schedule, ratio, done, increments, results[k], trajectories[own])
