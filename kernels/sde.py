"""Integration of many metacommunities, with running moments at four scales."""

import math
from typing import NamedTuple

import numpy as np

from ensemble_kernels.jit import FloatArray, IntArray, Keys, kernel
from ensemble_kernels.moments import add_sample
from ensemble_kernels.sde_noise import Source, fill_noise, open_source
from ensemble_kernels.sde_step import Model, drift, euler, euler_maruyama, milstein, sum_scales

# The share of the longest stable step that is taken. At the limit Euler's variance is unbounded.
SAFETY = 0.9
MOST_SUBSTEPS = 100_000


class Schedule(NamedTuple):
    """Moments are of the states after step `burn_in`. Every `thin`-th state is stored, if any."""

    dt: float
    steps: int
    burn_in: int
    thin: int
    splitting: bool
    noisy: bool
    spatial_correlation: float
    species_correlation: float


class Work(NamedTuple):
    """What one cell writes to. `series` is the memory of `state`, followed by that of `sums`."""

    series: FloatArray
    state: FloatArray
    sums: FloatArray
    stage: FloatArray
    slope: FloatArray
    memory: FloatArray  # As `fill_noise` needs it, with a vector to spare after it.
    normals: FloatArray


@kernel(_nrt=False, forceinline=True)
def _longest_step(remaining: float, rate: float) -> float:
    """The largest equal share of the remaining time that is safe, or NaN if there are too many."""
    if remaining * rate <= SAFETY:
        return remaining
    pieces = np.ceil(remaining * rate / SAFETY)
    return remaining / pieces if pieces <= MOST_SUBSTEPS else math.nan


@kernel(_nrt=False)
def _heun(model: Model, work: Work, remaining: float) -> float:
    """Follow the drift to second order, and return the number of sub-steps, or NaN on failure.

    The result is the mean of the start and of two Euler steps from it, so it stays positive.
    """
    state, stage, slope = work.state, work.stage, work.slope
    taken = 0
    while remaining > 0:
        h = _longest_step(remaining, drift(model, state, slope))
        euler(state, slope, h, stage)
        drift(model, stage, slope)
        euler(stage, slope, h, stage)
        for x in range(state.shape[0]):
            for i in range(state.shape[1]):
                state[x, i] = 0.5 * (state[x, i] + stage[x, i])
        remaining -= h
        taken += 1
    return taken + remaining


@kernel(_nrt=False)
def _run(
    model: Model,
    schedule: Schedule,
    work: Work,
    source: Source,
    moments: FloatArray,
    trajectory: FloatArray,
) -> float:
    """Integrate one cell. Returns the most sub-steps in a step after the burn-in, or NaN."""
    state, slope, normals = work.state, work.slope, work.normals
    patches, species, _ = model.competition.shape
    loudest = 0.0
    for x in range(patches):
        for i in range(species):
            loudest = max(loudest, 2 * model.noise[x, i] ** 2 if schedule.noisy else 0.0)
    most, used = 1.0, 0
    for step in range(1, schedule.steps + 1):
        remaining, taken = schedule.dt, 0.0
        while remaining > 0:
            if schedule.noisy and used == 0:
                spatial, between = schedule.spatial_correlation, schedule.species_correlation
                fill_noise(source, spatial, between, work.memory, normals)
            if schedule.splitting:
                h = _longest_step(remaining, loudest)
                before = _heun(model, work, h / 2)
                if schedule.noisy:
                    milstein(model, state, normals[used], h)
                taken += (before + _heun(model, work, h / 2)) / 2
            else:
                h = _longest_step(remaining, drift(model, state, slope))
                if schedule.noisy:
                    euler_maruyama(model, state, slope, normals[used], h)
                else:
                    euler(state, slope, h, state)
                taken += 1
            used = used + 1 if used + 1 < len(normals) else 0
            remaining -= h
        if math.isnan(remaining + taken):
            return math.nan
        if step > schedule.burn_in:
            most = max(most, taken)
            sum_scales(state, work.sums)
            add_sample(work.series, step - schedule.burn_in, moments[0], moments[1])
        if schedule.thin and step % schedule.thin == 0:
            for x in range(patches):
                for i in range(species):
                    trajectory[step // schedule.thin - 1, x, i] = state[x, i]
    return most


@kernel
def integrate(
    keys: Keys,
    models: Model,
    first_link: IntArray,
    schedule: Schedule,
    work: Work,
    states: FloatArray,
    moments: FloatArray,
    trajectories: FloatArray,
    substeps: FloatArray,
) -> None:
    """Advance `states` in place.

    The arrays of `models` have a leading dimension of cells, except those of links, where cell k
    has the rows from `first_link[k]` to `first_link[k + 1]`. `moments[k]` starts at zero, and gets
    the means and the summed squared deviations of `Work.series`.
    """
    state = work.state
    for cell in range(len(keys)):
        model, source = _one(models, first_link, cell), open_source(keys[cell])
        _copy(states[cell], state)
        substeps[cell] = _run(model, schedule, work, source, moments[cell], trajectories[cell])
        _copy(state, states[cell])


@kernel
def slopes(models: Model, first_link: IntArray, states: FloatArray, out: FloatArray) -> None:
    """Each cell's dN/dt without noise."""
    for cell in range(len(states)):
        drift(_one(models, first_link, cell), states[cell], out[cell])


@kernel
def _one(models: Model, first_link: IntArray, cell: int) -> Model:
    links = slice(first_link[cell], first_link[cell + 1])
    return Model(
        models.growth[cell],
        models.emigration[cell],
        models.noise[cell],
        models.competition[cell],
        models.links[links],
        models.dispersal[links],
    )


@kernel(_nrt=False)
def _copy(source: FloatArray, target: FloatArray) -> None:
    """Slice assignment would add seconds to the compilation."""
    for x in range(source.shape[0]):
        for i in range(source.shape[1]):
            target[x, i] = source[x, i]
