"""Integration of Lotka-Volterra metacommunities, with running moments at four scales.

dN = [N (r − Σ_j a_ij N_j − e) + Σ_links m N_source] dt + σ N dW, where e is the emigration rate.

A row holds a pair of patches, with species i of the two at 2i and 2i + 1. Ten species then fill 20
of 24 lanes, where alone they would fill 10 of 16, and one load brings a competitor for both
patches. Rows are padded with absent species to `width`, a whole number of vectors. Cells share no
vector, so each keeps its own landscape and its own step size.
"""

import math
from typing import NamedTuple

from ensemble_kernels.jit import FloatArray, IntArray, Keys, inlined, kernel
from ensemble_kernels.moments import REGISTERS, SPAN, add_samples, load
from ensemble_kernels.random import u64
from ensemble_kernels.sde.noise import Noise, Source, fill_noise, open_source
from ensemble_kernels.sde.stepping import Schedule, longest_step, splitting, stable_euler
from ensemble_kernels.simd import (
    Vector,
    interleaved,
    larger,
    largest,
    magnitude,
    multiply_add,
    pair_totals,
    repeated_pair,
    store_flat,
    swapped,
    zero_below,
    zeros,
)

# Less biomass than this is none. Its square is still a normal float, and subnormals are slow.
FLOOR = 1e-100
# States kept between updates of the moments.
RECENT = 8


class Coefficients(NamedTuple):
    """One cell. `competition[pair, :, j]` is the effect of species j on the pair's populations.

    A route brings each population of a pair the immigrants from one other population: the one in
    the same place of the source's row or, if the route is crossed, the one beside it.
    """

    growth: FloatArray  # (pairs, width)
    emigration: FloatArray  # (pairs, width)
    noise: FloatArray  # (pairs, width)
    competition: FloatArray  # (pairs, width / SPAN, species, SPAN)
    first_route: IntArray  # (pairs + 1,): where the routes into each pair start
    sources: IntArray  # (routes,): where the source's row starts, plus 1 if crossed
    dispersal: FloatArray  # (routes, width)


@inlined
def _with_competitor(
    model: Coefficients, state: FloatArray, effects: int, biomass: int, j: int, pressure: Vector
) -> Vector:
    effect = load(model.competition, effects + j * SPAN)
    return multiply_add(effect, repeated_pair(effect, state, biomass + 2 * j), pressure)


@inlined
def _pressure(model: Coefficients, state: FloatArray, pair: int, vector: int) -> Vector:
    """p = Σ_j a_ij N_j, for one vector of a row. Two terms a pass save 5% of a step."""
    _, vectors, species, _ = model.competition.shape
    effects, biomass = (pair * vectors + vector) * species * SPAN, pair * vectors * SPAN
    pressure = zeros(REGISTERS)
    for j in range(0, species - 1, 2):
        pressure = _with_competitor(model, state, effects, biomass, j, pressure)
        pressure = _with_competitor(model, state, effects, biomass, j + 1, pressure)
    if species % 2:
        pressure = _with_competitor(model, state, effects, biomass, species - 1, pressure)
    return pressure


@inlined
def _arrivals(model: Coefficients, state: FloatArray, pair: int, vector: int) -> Vector:
    """Σ_links m N_source, for one vector of a row."""
    width, column, arriving = model.growth.shape[1], vector * SPAN, zeros(REGISTERS)
    for route in range(model.first_route[u64(pair)], model.first_route[u64(pair + 1)]):
        source = model.sources[u64(route)]
        biomass = load(state, (source & ~1) + column)
        biomass = swapped(biomass) if source & 1 else biomass
        arriving = multiply_add(load(model.dispersal, route * width + column), biomass, arriving)
    return arriving


@inlined
def _normals(normals: FloatArray, species: int, pair: int, vector: int) -> Vector:
    """From (patches, species), unpadded. Spare lanes read what follows, and their σ is zero."""
    start = 2 * pair * species + vector * (SPAN // 2)
    return interleaved(zeros(REGISTERS), normals, start, start + species)


@inlined
def _drift(model: Coefficients, state: FloatArray, out: FloatArray) -> None:
    """dN/dt without noise."""
    pairs, vectors, _, _ = model.competition.shape
    for pair in range(pairs):
        for vector in range(vectors):
            here = (pair * vectors + vector) * SPAN
            net = load(model.growth, here) - _pressure(model, state, pair, vector)
            local = load(state, here) * (net - load(model.emigration, here))
            store_flat(local + _arrivals(model, state, pair, vector), out, here)


@inlined
def euler(
    model: Coefficients,
    state: FloatArray,
    time: float,
    h: float,
    noisy: bool,
    normals: FloatArray,
    out: FloatArray,
) -> float:
    """Write N + h dN/dt, plus σ N ΔW if noisy, clipped at zero. Returns the rate that limits h.

    That rate is the largest |p|/2 + |r − p| + e. Among competitors twice it bounds the Jacobian's
    eigenvalues (Gershgorin), so a step shorter than its inverse is stable, and takes from no
    population more than there is.
    """
    pairs, vectors, species, _ = model.competition.shape
    root, fastest = math.sqrt(h), zeros(REGISTERS)
    for vector in range(vectors):
        for pair in range(pairs):
            here = (pair * vectors + vector) * SPAN
            arriving = _arrivals(model, state, pair, vector)
            biomass, leaving = load(state, here), load(model.emigration, here)
            moved = multiply_add(h, arriving, biomass)
            if noisy:
                shock = load(model.noise, here) * _normals(normals, species, pair, vector)
                moved = multiply_add(root * shock, biomass, moved)
            pressure = _pressure(model, state, pair, vector)
            net = load(model.growth, here) - pressure
            moved = multiply_add(h * biomass, net - leaving, moved)
            store_flat(zero_below(moved, FLOOR), out, here)
            rates = multiply_add(0.5, magnitude(pressure), magnitude(net) + leaving)
            fastest = larger(fastest, rates)
    return largest(fastest)


@inlined
def _milstein(
    model: Coefficients, state: FloatArray, time: float, h: float, normals: FloatArray
) -> None:
    """Noise alone: N times 1 + w + (w² − σ²h)/2 with w = σ ΔW, which is positive if σ²h < 1."""
    pairs, vectors, species, _ = model.competition.shape
    root = math.sqrt(h)
    for vector in range(vectors):
        for pair in range(pairs):
            here = (pair * vectors + vector) * SPAN
            spread = root * load(model.noise, here)
            shock = spread * _normals(normals, species, pair, vector)
            factor = 1.0 + shock + 0.5 * (shock * shock - spread * spread)
            store_flat(factor * load(state, here), state, here)


@inlined
def _sum_scales(model: Coefficients, series: FloatArray) -> None:
    """After the state, write a row with each species' biomass twice, each patch's, the total."""
    pairs, width = model.growth.shape
    for vector in range(width // SPAN):
        regional = zeros(REGISTERS)
        for pair in range(pairs):
            regional = regional + load(series, pair * width + vector * SPAN)
        store_flat(regional + swapped(regional), series, pairs * width + vector * SPAN)
    whole, start = 0.0, (pairs + 1) * width
    for pair in range(pairs):
        community = load(series, pair * width)
        for vector in range(1, width // SPAN):
            community = community + load(series, pair * width + vector * SPAN)
        first, second = pair_totals(community)
        series[u64(start + 2 * pair)], series[u64(start + 2 * pair + 1)] = first, second
        whole += first + second
    series[u64(start + 2 * pairs)] = whole


# The equation does not depend on time, so these are always given 0 for it.
_euler, _split = stable_euler(euler), splitting(euler, _milstein)


class Buffers(NamedTuple):
    """What one cell writes to."""

    recent: FloatArray  # (RECENT, size): the states after the last steps, each with its sums
    stages: FloatArray  # (2, size): states within a step
    noise: Noise


@kernel(_nrt=False)
def _run(
    model: Coefficients,
    schedule: Schedule,
    work: Buffers,
    source: Source,
    ends: FloatArray,
    moments: FloatArray,
    trajectory: FloatArray,
) -> float:
    """Advance `ends` in place. Returns the most sub-steps in a step after the burn-in, or NaN."""
    normals, noisy, (pairs, width) = work.noise.normals, schedule.noisy, model.growth.shape
    loudest = 0.0
    for pair in range(pairs):
        for i in range(width):
            loudest = max(loudest, 2 * model.noise[pair, i] ** 2 if noisy else 0.0)
    state, most, used, rate = ends, 1.0, 0, 0.0
    for step in range(1, schedule.steps + 1):
        remaining, taken, samples = schedule.dt, 0.0, step - schedule.burn_in
        row = (samples - 1) % RECENT  # The first sample is in the first row.
        start, state = state, work.recent[row]
        if schedule.splitting:
            _copy(start, state, pairs * width)
        while remaining > 0:
            if noisy and used == 0:
                spatial, between = schedule.spatial_correlation, schedule.species_correlation
                fill_noise(source, spatial, between, work.noise)
            if schedule.splitting:
                h, rows = longest_step(remaining, loudest), state[: pairs * width]
                count, rate = _split(model, rows, 0.0, h, rate, noisy, normals[used], work.stages)
                taken += count
            else:
                if taken:
                    start = work.stages[0]
                    _copy(state, start, pairs * width)
                h, rate = _euler(model, start, 0.0, remaining, rate, noisy, normals[used], state)
                taken += 1
            used = used + 1 if used + 1 < len(normals) else 0
            remaining -= h
        if math.isnan(remaining + taken):
            return math.nan
        if samples > 0:
            most = max(most, taken)
            _sum_scales(model, state)
            if row == RECENT - 1 or step == schedule.steps:
                add_samples(work.recent[: row + 1], samples, moments[0], moments[1])
        if schedule.thin and step % schedule.thin == 0:
            stored = trajectory[step // schedule.thin - 1]
            for x in range(stored.shape[0]):
                for i in range(stored.shape[1]):
                    stored[x, i] = state[x // 2 * width + 2 * i + x % 2]
    _copy(state, ends, pairs * width)
    return most


@inlined
def _copy(source: FloatArray, target: FloatArray, size: int) -> None:
    """Slice assignment would add seconds to the compilation."""
    for vector in range(size // SPAN):
        store_flat(load(source, vector * SPAN), target, vector * SPAN)


@kernel
def integrate(
    keys: Keys,
    models: Coefficients,
    schedule: Schedule,
    work: Buffers,
    states: FloatArray,
    moments: FloatArray,
    trajectories: FloatArray,
    substeps: FloatArray,
) -> None:
    """Advance `states` in place. Each is one cell's rows, end to end.

    The arrays of `models` have a leading dimension of cells, except `sources` and `dispersal`,
    which hold the routes of all cells. `moments[k]` starts at zero, and gets the means and the
    summed squared deviations of a row of `Buffers.recent`.
    """
    for k in range(len(keys)):
        model, source = _one(models, k), open_source(keys[k])
        substeps[k] = _run(model, schedule, work, source, states[k], moments[k], trajectories[k])


@kernel
def slopes(models: Coefficients, states: FloatArray, out: FloatArray) -> None:
    """Each cell's dN/dt without noise."""
    for cell in range(len(states)):
        _drift(_one(models, cell), states[cell], out[cell])


@kernel
def _one(models: Coefficients, cell: int) -> Coefficients:
    return Coefficients(
        models.growth[cell],
        models.emigration[cell],
        models.noise[cell],
        models.competition[cell],
        models.first_route[cell],
        models.sources,
        models.dispersal,
    )
