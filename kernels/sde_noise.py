"""The Gaussian increments that drive stochastic equations, and bulk draws for many cells.

A run takes a normal for every population at every step, and Philox would be half their cost. So a
cell's Philox stream only seeds 32 SFC64 generators (Doty-Humphrey's, as in NumPy), which run side
by side in vector lanes at a fifth of that cost.
"""

import math

import numpy as np

from ensemble_kernels.jit import FloatArray, Keys, kernel
from ensemble_kernels.lanes import store_flat
from ensemble_kernels.random import (
    AT_ONCE,
    Stream,
    box_muller,
    called,
    fill_normal,
    fill_uniform,
    load,
    normal,
    open_stream,
    rekey,
    word,
)

# Shared factors have their own stream, so paired cells keep the same private noise.
PRIVATE_CHANNEL, SHARED_CHANNEL, LANDSCAPE_CHANNEL, FIRST_FREE_CHANNEL = range(4)
GENERATORS = 32

u64 = np.uint64
Source = tuple[Stream, Stream]
"""The generators' states, as (4, GENERATORS), and the Philox stream of the shared factors."""


@kernel
def open_source(key: Keys) -> Source:
    """The start of a cell's noise."""
    stream, generators = open_stream(key, np.int64(PRIVATE_CHANNEL)), np.empty((4, GENERATORS), u64)
    for lane in range(GENERATORS):
        for part in range(3):
            generators[part, lane] = word(stream)
        generators[3, lane] = 1
    rekey(stream, key, np.int64(SHARED_CHANNEL))
    return generators, stream


@called
def fill_words(generators: Stream, out: Stream) -> None:
    """Successive words of each generator down a column of `out`, were it (rows, GENERATORS)."""
    for lane in range(0, GENERATORS, AT_ONCE):
        a, b = load(generators, lane), load(generators, GENERATORS + lane)
        c, count = load(generators, 2 * GENERATORS + lane), load(generators, 3 * GENERATORS + lane)
        for row in range(out.size // GENERATORS):
            result = a + b + count
            store_flat(out, row * GENERATORS + lane, result)
            a, b, count = b ^ (b >> u64(11)), c + (c << u64(3)), count + u64(1)
            c = ((c << u64(24)) | (c >> u64(40))) + result
        for part, value in enumerate((a, b, c, count)):
            store_flat(generators, part * GENERATORS + lane, value)


@called
def fill_noise(
    source: Source, spatial: float, between_species: float, memory: FloatArray, out: FloatArray
) -> None:
    """Standard normals of shape (steps, patches, species), independent from step to step.

    `out` is the start of `memory`, which holds a whole number of pairs for each generator.

    One species in two patches correlates by `spatial`, two species in one patch by
    `between_species`, and the rest by their product. Four independent factors give this without a
    matrix: one for each population, each species, each patch, and one for all.
    """
    generators, shared = source
    words = memory.view(u64)
    fill_words(generators, words)
    for pair in range(0, memory.size // 2, AT_ONCE):
        here = pair + pair // GENERATORS * GENERATORS
        first, second = box_muller(load(words, here), load(words, here + GENERATORS))
        store_flat(memory, here, first)
        store_flat(memory, here + GENERATORS, second)
    if spatial == 0 and between_species == 0:
        return
    own = math.sqrt((1 - spatial) * (1 - between_species))
    of_species = math.sqrt(spatial * (1 - between_species))
    of_patch = math.sqrt((1 - spatial) * between_species)
    of_all = math.sqrt(spatial * between_species)
    steps, patches, species = out.shape
    for step in range(steps):
        common = of_all * normal(shared)
        for x in range(patches):
            factor = common + of_patch * normal(shared)
            for i in range(species):
                out[step, x, i] = own * out[step, x, i] + factor
        for i in range(species):
            factor = of_species * normal(shared)
            for x in range(patches):
                out[step, x, i] += factor


@kernel
def fill_cells(keys: Keys, channel: int, normals: bool, out: FloatArray) -> None:
    """Row k of `out` gets the first normals, or uniforms, of one stream of cell k."""
    stream = open_stream(keys[0], channel)
    for cell in range(len(keys)):
        rekey(stream, keys[cell], channel)
        if normals:
            fill_normal(stream, out[cell])
        else:
            fill_uniform(stream, out[cell])
