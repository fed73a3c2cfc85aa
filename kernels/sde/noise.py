"""The Gaussian increments that drive stochastic equations.

A run takes a normal for every population at every step, and Philox would be half their cost. So a
cell's Philox stream only seeds 32 SFC64 generators (Doty-Humphrey's, as in NumPy), which run side
by side in vector lanes at a fifth of that cost.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble_kernels.jit import FloatArray, Keys, inner, kernel
from ensemble_kernels.moments import SPAN
from ensemble_kernels.random import (
    AT_ONCE,
    BATCH,
    STREAM_SIZE,
    SDEStream,
    Stream,
    box_muller,
    load,
    normal,
    rekey,
    word,
)
from ensemble_kernels.simd import aligned, round_up, store_flat

GENERATORS = 32
# Enough normals a call to hide its overhead, and few enough to stay in the first-level cache.
NORMALS_AT_ONCE = 704

u64 = np.uint64
Source = tuple[Stream, Stream]
"""The generators' states, as (4, GENERATORS), and the Philox stream of the shared factors."""


class Noise(NamedTuple):
    """Room for the normals of several steps."""

    normals: FloatArray  # (steps, patches, species)
    memory: FloatArray  # Starts with `normals`, and holds whole batches for `box_muller`.
    by_patch: FloatArray  # (patches,): one step's shared factors
    by_species: FloatArray  # (species,)


def noise_space(patches: int, species: int) -> Noise:
    """With zeros to spare at the end: a step reads whole vectors, and whole pairs of patches."""
    steps, spare = max(1, NORMALS_AT_ONCE // (patches * species)), species + SPAN
    used = steps * patches * species
    memory = aligned(round_up(used, BATCH) + spare)[:-spare]
    normals = memory[:used].reshape(steps, patches, species)
    return Noise(normals, memory, np.empty(patches), np.empty(species))


@kernel
def open_source(key: Keys) -> Source:
    """The start of a cell's noise."""
    source = np.empty((4, GENERATORS), u64), np.empty(STREAM_SIZE, u64)
    restart(source, key)
    return source


@inner
def restart(source: Source, key: Keys) -> None:
    """As `open_source`, without allocating."""
    generators, stream = source
    rekey(stream, key, SDEStream.PRIVATE_NOISE.value)
    for lane in range(GENERATORS):
        for part in range(3):
            generators[part, lane] = word(stream)
        generators[3, lane] = 1
    # Shared factors have their own stream, so paired cells keep the same private noise.
    rekey(stream, key, SDEStream.SHARED_NOISE.value)


@kernel(_nrt=False)
def _fill_words(generators: Stream, out: Stream) -> None:
    """Successive words of each generator down a column of `out`, were it (rows, GENERATORS)."""
    for lane in range(0, GENERATORS, AT_ONCE):
        a, b = load(generators, lane), load(generators, GENERATORS + lane)
        c, count = load(generators, 2 * GENERATORS + lane), load(generators, 3 * GENERATORS + lane)
        for row in range(out.size // GENERATORS):
            result = a + b + count
            store_flat(result, out, row * GENERATORS + lane)
            a, b, count = b ^ (b >> u64(11)), c + (c << u64(3)), count + u64(1)
            c = ((c << u64(24)) | (c >> u64(40))) + result
        for part, value in enumerate((a, b, c, count)):
            store_flat(value, generators, part * GENERATORS + lane)


@kernel(_nrt=False)
def fill_noise(source: Source, spatial: float, between_species: float, noise: Noise) -> None:
    """Standard normals, independent from step to step.

    One species in two patches correlates by `spatial`, two species in one patch by
    `between_species`, and the rest by their product. Four independent factors give this without a
    matrix: one for each population, each species, each patch, and one for all.
    """
    (generators, shared), (out, memory, by_patch, by_species) = source, noise
    words = memory.view(u64)
    _fill_words(generators, words)
    box_muller(words, np.int64(0), words.size // BATCH)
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
            by_patch[x] = common + of_patch * normal(shared)
        for i in range(species):
            by_species[i] = of_species * normal(shared)
        for x in range(patches):
            factor = by_patch[x]
            for i in range(species):
                out[step, x, i] = own * out[step, x, i] + factor + by_species[i]
