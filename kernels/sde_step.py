"""The pieces of one step of a Lotka-Volterra metacommunity.

dN = [N (r − Σ_j a_ij N_j − e) + Σ_links m N_source] dt + σ N dW, where e is the emigration rate.

Lanes hold the species of one patch, so every cell keeps its own landscape and its own step size.
Each patch's row is padded with absent species to `width`, a whole number of vectors. None of these
functions allocates, so reference counting is off: it would cost more than their arithmetic.
"""

import math
from typing import NamedTuple

from ensemble_kernels.jit import FloatArray, IntArray, kernel
from ensemble_kernels.lanes import flat_loader, larger, largest, magnitude, store_flat, zero_below
from ensemble_kernels.vectors import LANES, multiply_add, total, zeros

# Two registers of species share each load of a competitor's biomass.
REGISTERS = 2
load, SPAN = flat_loader(REGISTERS), REGISTERS * LANES

# Less biomass than this is none. Its square is still a normal float, and subnormals are slow.
FLOOR = 1e-100


class Model(NamedTuple):
    """One cell. `competition[x, j, i]` is the effect of species j on species i in patch x."""

    growth: FloatArray  # (patches, width)
    emigration: FloatArray  # (patches, width)
    noise: FloatArray  # (patches, width)
    competition: FloatArray  # (patches, species, width)
    links: IntArray  # (links, 2): source and target
    dispersal: FloatArray  # (links, width)


@kernel(_nrt=False, forceinline=True)
def drift(model: Model, state: FloatArray, slope: FloatArray) -> float:
    """Write dN/dt without noise, and return the rate that limits an explicit step.

    With pressure p = Σ_j a_ij N_j, that rate is the largest |p|/2 + |r − p| + e. Among competitors
    twice it bounds the Jacobian's eigenvalues (Gershgorin), so a step shorter than its inverse is
    stable, and takes from no population more than there is.
    """
    patches, species, width = model.competition.shape
    for x in range(patches):
        for vector in range(width // SPAN):
            column = x * species * width + vector * SPAN
            pressure = zeros(REGISTERS)
            for j in range(species):
                effect = load(model.competition, column + j * width)
                pressure = multiply_add(effect, state[x, j], pressure)
            store_flat(slope, x * width + vector * SPAN, pressure)
    fastest = zeros(REGISTERS)
    for vector in range(state.size // SPAN):
        here = vector * SPAN
        pressure, leaving = load(slope, here), load(model.emigration, here)
        net = load(model.growth, here) - pressure
        store_flat(slope, here, load(state, here) * (net - leaving))
        fastest = larger(fastest, multiply_add(0.5, magnitude(pressure), magnitude(net) + leaving))
    for vector in range(width // SPAN):
        first = vector * SPAN
        for link in range(len(model.links)):
            source, target = model.links[link, 0] * width, model.links[link, 1] * width
            rate, arrived = load(model.dispersal, link * width + first), load(slope, target + first)
            store_flat(
                slope, target + first, multiply_add(rate, load(state, source + first), arrived)
            )
    return largest(fastest)


@kernel(_nrt=False, forceinline=True)
def euler(state: FloatArray, slope: FloatArray, h: float, out: FloatArray) -> None:
    """N + h dN/dt, clipped at zero."""
    for vector in range(state.size // SPAN):
        here = vector * SPAN
        moved = multiply_add(h, load(slope, here), load(state, here))
        store_flat(out, here, zero_below(moved, FLOOR))


@kernel(_nrt=False, forceinline=True)
def euler_maruyama(
    model: Model, state: FloatArray, slope: FloatArray, normals: FloatArray, h: float
) -> None:
    """N + h dN/dt + σ N ΔW, clipped at zero.

    `normals` is not padded: the spare lanes read the next patch's, and multiply them by zero.
    """
    patches, species, width = model.competition.shape
    root = math.sqrt(h)
    for vector in range(width // SPAN):
        for x in range(patches):
            here = x * width + vector * SPAN
            shock = load(model.noise, here) * (root * load(normals, x * species + vector * SPAN))
            biomass = load(state, here)
            moved = multiply_add(shock, biomass, multiply_add(h, load(slope, here), biomass))
            store_flat(state, here, zero_below(moved, FLOOR))


@kernel(_nrt=False, forceinline=True)
def milstein(model: Model, state: FloatArray, normals: FloatArray, h: float) -> None:
    """Noise alone: N times 1 + w + (w² − σ²h)/2 with w = σ ΔW, which is positive if σ²h < 1."""
    patches, species, width = model.competition.shape
    root = math.sqrt(h)
    for vector in range(width // SPAN):
        for x in range(patches):
            here = x * width + vector * SPAN
            spread = root * load(model.noise, here)
            shock = spread * load(normals, x * species + vector * SPAN)
            factor = 1.0 + shock + 0.5 * (shock * shock - spread * spread)
            store_flat(state, here, factor * load(state, here))


@kernel(_nrt=False, forceinline=True)
def sum_scales(state: FloatArray, sums: FloatArray) -> None:
    """Each species' biomass over patches (`width` of them), each patch's, and then the total."""
    patches, width = state.shape
    whole = zeros(REGISTERS)
    for vector in range(width // SPAN):
        regional = zeros(REGISTERS)
        for x in range(patches):
            regional = regional + load(state, x * width + vector * SPAN)
        store_flat(sums, vector * SPAN, regional)
        whole = whole + regional
    for x in range(patches):
        community = zeros(REGISTERS)
        for vector in range(width // SPAN):
            community = community + load(state, x * width + vector * SPAN)
        sums[width + x] = total(community)
    sums[width + patches] = total(whole)
