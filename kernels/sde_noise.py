"""The Gaussian increments that drive stochastic equations, and bulk draws for many cells."""

import math

from ensemble_kernels.jit import FloatArray, Keys, kernel
from ensemble_kernels.random import Stream, fill_normal, fill_uniform, normal, open_stream, rekey

# Shared factors have their own stream, so paired cells keep the same private noise.
PRIVATE_CHANNEL, SHARED_CHANNEL, LANDSCAPE_CHANNEL, FIRST_FREE_CHANNEL = range(4)


@kernel(_nrt=False)
def fill_noise(
    private: Stream, shared: Stream, spatial: float, between_species: float, out: FloatArray
) -> None:
    """Standard normals of shape (steps, patches, species), independent from step to step.

    One species in two patches correlates by `spatial`, two species in one patch by
    `between_species`, and the rest by their product. Four independent factors give this without a
    matrix: one for each population, each species, each patch, and one for all.
    """
    fill_normal(private, out.reshape(out.size))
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
