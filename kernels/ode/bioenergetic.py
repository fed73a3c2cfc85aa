"""The bioenergetic food web, in one form that holds all of its variants.

With P = B^q, and sums over the resources j or the consumers k of species i,

    dB_i/dt = B_i (growth_i − crowding_i B_i) + v_i Σ_j gain_j P_j − loss_i P_i Σ_k v_k,
    v_i = attack_i B_i / (saturation_i + interference_i B_i + handling_i Σ_j bulk_j P_j).

Every rate is a consumer's factor times a resource's, so one matrix of zeros and ones serves all the
sums. `pack` lays the parameters out in rows of whole registers, followed by the matrix's tiles:
those pieces of a row, one register long, that hold a link. Whole numbers are stored as their bits.
"""

from typing import Any

import numpy as np

from ensemble_kernels.elementary import power
from ensemble_kernels.jit import BoolArray, FloatArray, Whole, inlined, kernel
from ensemble_kernels.linalg.dense import padded
from ensemble_kernels.simd import (
    CACHE_LINE,
    LANES,
    Vector,
    bits_of,
    flat_loader,
    larger,
    multiply_add,
    round_up,
    store,
    store_flat,
    zeros,
)

load = flat_loader(1)

_CONSUMERS = ("growth", "crowding", "attack", "saturation", "interference", "handling")
RATES = (*_CONSUMERS, "bulk", "gain", "loss")
# Rows are NumPy's integers: Numba would compile `_at` anew for each of Python's.
GROWTH, CROWDING, ATTACK, SATURATION, INTERFERENCE, HANDLING, BULK, GAIN, LOSS = np.arange(9)
# For each register of species, the range of its tiles in the matrix's transpose and in the matrix.
DIETS, EATERS = np.arange(9, 11)
# Intermediate values: B^(q−1), bulk·P, gain·P, 1/denominator, Σ gain·P, v and Σ v.
SLOPE, BULKS, GAINS, SHARE, FOOD, HUNT, RISK, MATRICES = np.arange(11, 19)
HEADER = CACHE_LINE
"""It holds q, and where the list of the tiles' rows starts."""


def pack(eats: BoolArray, exponent: float, **rates: Any) -> FloatArray:
    """`eats[i, j]` if i eats j. Each of `RATES` is one number, or one for each species."""
    n, width = len(eats), round_up(len(eats), LANES)
    rows = np.zeros((MATRICES + 2 * width, width))
    rows[SATURATION] = 1
    for row, name in enumerate(RATES):
        rows[row, :n] = rates[name]
    matrices = rows[MATRICES:].reshape(2, width, width)
    matrices[:, :n, :n] = eats.T, eats
    strips = matrices.reshape(2, width, -1, LANES).transpose(0, 2, 1, 3)
    used = strips.any(axis=3)
    # An empty tile makes each odd count even. A strip that has no empty one is even already.
    odd = used.sum(axis=2, keepdims=True) % 2 == 1
    used |= odd & (np.arange(width) == used.argmin(axis=2, keepdims=True))
    counts, tiles = used.sum(axis=2), strips[used]
    bounds = rows[DIETS : EATERS + 1].view(np.uint64)
    bounds[:, 1::LANES] = counts.cumsum().reshape(counts.shape)
    bounds[:, ::LANES] = counts.cumsum().reshape(counts.shape) - counts
    header = np.zeros(HEADER)
    header[0], header.view(np.uint64)[1] = exponent, HEADER + rows.size + tiles.size
    owners = used.nonzero()[2].astype(np.uint64).view(float)
    return np.concatenate([header, rows.ravel(), tiles.ravel(), owners])


@inlined
def _at(row: Whole, width: int, column: int) -> np.uint64:
    """Unsigned, so that Numba does not test it for a negative value."""
    return np.uint64(HEADER + row * width + column)


@inlined
def _tiles(p: FloatArray, row: Whole, width: int, column: int) -> tuple[Any, Any]:
    first, stop = p[_at(row, width, column)], p[_at(row, width, column + 1)]
    return np.int64(bits_of(first)), np.int64(bits_of(stop))


@inlined
def _tile(p: FloatArray, width: int, k: int) -> tuple[Any, Vector]:
    """A tile's row, and its entries."""
    row = np.int64(bits_of(p[bits_of(p[1]) + np.uint64(k)]))
    return row, load(p, _at(MATRICES + 2 * width, width, k * LANES))


@inlined
def _feed(biomass: FloatArray, p: FloatArray) -> None:
    """Fill the rows of intermediate values."""
    w, q = padded(len(biomass)), p[0]
    for j in range(0, w, LANES):
        b = load(biomass, j)
        slope = b if q == 2 else zeros(1) + 1.0 if q == 1 else power(larger(b, 1e-40), q - 1)
        store_flat(slope, p, _at(SLOPE, w, j))
        store_flat(load(p, _at(BULK, w, j)) * b * slope, p, _at(BULKS, w, j))
        store_flat(load(p, _at(GAIN, w, j)) * b * slope, p, _at(GAINS, w, j))
    for i in range(0, w, LANES):
        # Two tiles at a time, since one chain of sums would wait on itself.
        bulk = more_bulk = food = more_food = zeros(1)
        k, stop = _tiles(p, DIETS, w, i)
        while k < stop:
            (j, eaten), (other, also), k = _tile(p, w, k), _tile(p, w, k + 1), k + 2
            bulk = multiply_add(p[_at(BULKS, w, j)], eaten, bulk)
            food = multiply_add(p[_at(GAINS, w, j)], eaten, food)
            more_bulk = multiply_add(p[_at(BULKS, w, other)], also, more_bulk)
            more_food = multiply_add(p[_at(GAINS, w, other)], also, more_food)
        b = load(biomass, i)
        idle = multiply_add(load(p, _at(INTERFERENCE, w, i)), b, load(p, _at(SATURATION, w, i)))
        share = 1.0 / multiply_add(load(p, _at(HANDLING, w, i)), bulk + more_bulk, idle)
        store_flat(share, p, _at(SHARE, w, i))
        store_flat(food + more_food, p, _at(FOOD, w, i))
        store_flat(load(p, _at(ATTACK, w, i)) * b * share, p, _at(HUNT, w, i))
    for j in range(0, w, LANES):
        risk = more = zeros(1)
        k, stop = _tiles(p, EATERS, w, j)
        while k < stop:
            (i, eaten), (other, also), k = _tile(p, w, k), _tile(p, w, k + 1), k + 2
            risk = multiply_add(p[_at(HUNT, w, i)], eaten, risk)
            more = multiply_add(p[_at(HUNT, w, other)], also, more)
        store_flat(risk + more, p, _at(RISK, w, j))


@kernel(_nrt=False)
def derivative(time: float, biomass: FloatArray, p: FloatArray, out: FloatArray) -> None:
    _feed(biomass, p)
    w = padded(len(biomass))
    for i in range(0, w, LANES):
        b = load(biomass, i)
        own = load(p, _at(GROWTH, w, i)) - load(p, _at(CROWDING, w, i)) * b
        eaten = load(p, _at(LOSS, w, i)) * load(p, _at(SLOPE, w, i)) * load(p, _at(RISK, w, i))
        fed = load(p, _at(HUNT, w, i)) * load(p, _at(FOOD, w, i))
        store_flat(multiply_add(b, own - eaten, fed), out, i)


@kernel(_nrt=False)
def jacobian(time: float, biomass: FloatArray, p: FloatArray, out: FloatArray) -> None:
    """Row m is the effect of species m. Rows of extinct species, which have none, are skipped."""
    _feed(biomass, p)
    n, w, q = len(biomass), padded(len(biomass)), p[0]
    for i in range(0, w, LANES):  # −∂v/∂(Σ bulk·P), in the place of BULKS
        sating = load(p, _at(HUNT, w, i)) * load(p, _at(SHARE, w, i))
        store_flat(sating * load(p, _at(HANDLING, w, i)), p, _at(BULKS, w, i))
    for m in range(n):
        if biomass[m] == 0:
            continue
        rise = q * p[_at(SLOPE, w, m)]
        bulk, gain = rise * p[_at(BULK, w, m)], rise * p[_at(GAIN, w, m)]
        hunt = p[_at(ATTACK, w, m)] - p[_at(HUNT, w, m)] * p[_at(INTERFERENCE, w, m)]
        hunt *= p[_at(SHARE, w, m)]
        for j in range(0, w, LANES):
            # More of m sates those that eat it, and so spares their other resources.
            spared = zeros(1)
            k, stop = _tiles(p, EATERS, w, j)
            while k < stop:
                (i, eaten), k = _tile(p, w, k), k + 1
                weight = p[_at(MATRICES + m, w, i)] * p[_at(BULKS, w, i)]
                spared = multiply_add(weight, eaten, spared)
            risk = hunt * load(p, _at(MATRICES + w + m, w, j)) - bulk * spared
            prey = load(p, _at(LOSS, w, j)) * load(p, _at(SLOPE, w, j)) * load(biomass, j)
            sated = load(p, _at(BULKS, w, j)) * load(p, _at(FOOD, w, j))
            fed = gain * load(p, _at(HUNT, w, j)) - bulk * sated
            store(fed * load(p, _at(MATRICES + m, w, j)) - prey * risk, out, m, j)
        own = p[_at(GROWTH, w, m)] - 2 * p[_at(CROWDING, w, m)] * biomass[m]
        eaten = p[_at(LOSS, w, m)] * rise * p[_at(RISK, w, m)]
        out[m, m] += own + hunt * p[_at(FOOD, w, m)] - eaten
