"""Random streams for kernels: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011).

A cell's key has two words. The first is Philox's key and the second the upper half of its counter.
The lower half holds a 16-bit stream number and a 48-bit block number, so no streams share a block.
Blocks are made a batch at a time, across vector lanes, and single draws come from a buffer.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ensemble_kernels.elementary import ONE, economised, minus_log, polynomial
from ensemble_kernels.jit import FloatArray, Keys, Whole, inlined, kernel
from ensemble_kernels.simd import (
    LANES,
    Vector,
    bits_of,
    copies,
    flat_loader,
    float_from,
    square_root,
    store_flat,
)

# The table of streams. Each part of a model has its own, so changing one part leaves the others'
# numbers alone. Stored cubes depend on every number here: none may change.
#
#   0 to 5            Pools, pulses and extinctions, each counting from 0.
#   0 to 2            Stochastic equations and their landscapes, which also use the next row.
#   3 to 64,002       `cell_uniforms` and `cell_normals`, in turn: see `cell_stream`.
#   64,003 to 64,008  Random matrices, correlated pools, food webs and the stability profile.
#   64,009 to 65,535  Free. A new model, or a new part of one, takes the next of these.
#
# Groups that share numbers never meet in a cell: each job draws from one group alone. Under one
# key, draws from two such groups are not independent, so code that joins them needs two keys.


class PoolStream(IntEnum):
    TRAITS, LINKS, STRENGTHS, DIRECTIONS, NOISE = range(5)


class PulseStream(IntEnum):
    TIMES, JUMPS, GROWTH, CAPACITY, DISPERSAL, INTERACTIONS = range(6)


class ExtinctionStream(IntEnum):
    REMOVALS, STRENGTHS = range(2)


class SDEStream(IntEnum):
    PRIVATE_NOISE, SHARED_NOISE, RIVERS = range(3)


class MetacommunityStream(IntEnum):
    """Values of `stream` for `cell_uniforms` and `cell_normals`, so 3 to 20 of the table."""

    POSITIONS, EDGES, GROWTH, COMPETITION, NOISE, DISPERSAL, PRESS, SAMPLE, RESAMPLES = range(9)


class DynamicsStream(IntEnum):
    LINKS, STRENGTHS, SIGNS, FEASIBILITY, SEQUENCES, NOISE = range(64_003, 64_009)


CELL_STREAMS = 32_000


def cell_stream(stream: int, normals: bool) -> int:
    """The table's number for a `stream` of `cell_uniforms` or `cell_normals`."""
    return 3 + 2 * stream + normals


Stream = NDArray[np.uint64]
"""A buffer of words, a buffer of normals, and the fields below."""

BLOCKS = 32
BATCH = 2 * BLOCKS
WORDS, NORMALS = 0, BATCH
KEY, UPPER_COUNTER, COUNTER, WORDS_USED, NORMALS_USED, STREAM_SIZE = range(2 * BATCH, 2 * BATCH + 6)

# Philox and the series are long chains: four registers at once keep the CPU busy.
load, AT_ONCE = flat_loader(4), 4 * LANES

u64 = np.uint64
LANE_NUMBERS = np.arange(AT_ONCE, dtype=u64)
HALF, LOW_HALF = u64(32), u64(0xFFFFFFFF)
MULTIPLIERS = (u64(0xD2511F53), u64(0xCD9E8D57))
KEY_STEPS = (u64(0x9E3779B9), u64(0xBB67AE85))

SINE = economised([(-1) ** n / math.factorial(2 * n + 1) for n in range(9)], math.pi / 4)
COSINE = economised([(-1) ** n / math.factorial(2 * n) for n in range(9)], math.pi / 4)


@kernel
def open_stream(key: Keys, number: Whole) -> Stream:
    """The start of one of a cell's 65,536 independent streams."""
    stream = np.empty(STREAM_SIZE, np.uint64)
    rekey(stream, key, number)
    return stream


@kernel(_nrt=False)
def rekey(stream: Stream, key: Keys, number: Whole) -> None:
    """As `open_stream`, without allocating."""
    stream[KEY] = key[0]
    stream[UPPER_COUNTER] = key[1]
    stream[COUNTER] = u64(number) << u64(48)
    stream[WORDS_USED] = stream[NORMALS_USED] = BATCH


@inlined
def _philox(key: u64, lower: Vector, upper: u64) -> tuple[Vector, Vector]:
    """The two words of each block, from the key and the two halves of the counter."""
    # Each 32-bit value sits in a 64-bit lane, where one vector instruction gives the full product.
    a, b, c, d = lower, lower >> HALF, copies(lower, upper), copies(lower, upper >> HALF)
    first, second = key, key >> HALF
    for _ in range(10):
        left, right = MULTIPLIERS[0] * (a & LOW_HALF), MULTIPLIERS[1] * (c & LOW_HALF)
        a, b, c, d = (right >> HALF) ^ b ^ first, right, (left >> HALF) ^ d ^ second, left
        first += KEY_STEPS[0]
        second += KEY_STEPS[1]
    return (a & LOW_HALF) | (b << HALF), (c & LOW_HALF) | (d << HALF)


@inlined
def _unit(bits: Vector) -> Vector:
    """The midpoint of one of 2⁵² equal parts of (0, 1), chosen by the upper bits."""
    return float_from(ONE | (bits >> u64(12))) - (1 - 2.0**-53)


@inlined
def _half_square(radial: Vector) -> Vector:
    """−ln u, half the square of Box and Muller's radius."""
    return minus_log(_unit(radial))


@inlined
def _rotated(half_square: Vector, angular: Vector) -> tuple[Vector, Vector]:
    """Two independent normals, from the `_half_square` of one word and from another word."""
    radius = square_root(half_square)
    # cos x ∓ sin x are √2 times the cosine and sine of x + π/4, an angle in the first quadrant.
    # The two lowest bits, which x does not use, give the signs.
    x = (_unit(angular) - 0.5) * (math.pi / 2)
    sine, cosine = x * polynomial(x * x, SINE), polynomial(x * x, COSINE)
    return (
        float_from(bits_of(radius * (cosine - sine)) ^ (angular << u64(63))),
        float_from(bits_of(radius * (cosine + sine)) ^ (angular >> u64(1) << u64(63))),
    )


@inlined
def box_muller(words: Stream, start: Whole, batches: Whole) -> None:
    """Replace batches of words with the bits of normals. Radii fill a batch's first half."""
    # Two short loops, whose passes the CPU can overlap better than one long one's.
    for batch in range(batches):
        for lane in range(0, BLOCKS, AT_ONCE):
            here = start + BATCH * batch + lane
            store_flat(bits_of(_half_square(load(words, here))), words, here)
    for batch in range(batches):
        for lane in range(0, BLOCKS, AT_ONCE):
            here = start + BATCH * batch + lane
            first, second = _rotated(float_from(load(words, here)), load(words, here + BLOCKS))
            store_flat(bits_of(first), words, here)
            store_flat(bits_of(second), words, here + BLOCKS)


@kernel(_nrt=False)
def _generate(stream: Stream, normals: np.bool_, out: Stream, start: int, batches: Whole) -> None:
    """Write the next batches to `out`: words, or the bits of normals."""
    key, counter, upper = stream[KEY], stream[COUNTER], stream[UPPER_COUNTER]
    stream[COUNTER] = counter + u64(batches * BLOCKS)
    for block in range(0, batches * BLOCKS, AT_ONCE):
        here = start + block + block // BLOCKS * BLOCKS
        first, second = _philox(key, counter + u64(block) + load(LANE_NUMBERS, 0), upper)
        store_flat(first, out, here)
        store_flat(second, out, here + BLOCKS)
    if normals:
        box_muller(out, start, batches)


@inlined
def _take(stream: Stream, normals: np.bool_, wanted: Whole) -> tuple[u64, u64]:
    """Where the next unused values of a buffer start, and how many of those wanted are there."""
    field = NORMALS_USED if normals else WORDS_USED
    used = stream[field]
    if used == BATCH:
        _generate(stream, normals, stream, NORMALS if normals else WORDS, np.int64(1))
        used = u64(0)
    count = min(u64(wanted), u64(BATCH) - used)
    stream[field] = used + count
    return used + u64(NORMALS if normals else WORDS), count


@inlined
def word(stream: Stream) -> u64:
    """64 random bits."""
    return stream[_take(stream, np.bool_(False), np.int64(1))[0]]


@inlined
def uniform(stream: Stream) -> float:
    """Uniform on (0, 1), and never either end."""
    return _unit(word(stream))


@inlined
def normal(stream: Stream) -> float:
    """Standard normal."""
    return float_from(stream[_take(stream, np.bool_(True), np.int64(1))[0]])


@kernel(_nrt=False)
def exponential(stream: Stream) -> float:
    """Exponential with mean 1."""
    return -math.log(uniform(stream))


@kernel(_nrt=False)
def gamma(stream: Stream, shape: float) -> float:
    """Gamma with scale 1 (Marsaglia and Tsang 2000), or NaN unless 0 < shape < ∞."""
    if not 0 < shape < math.inf:
        return math.nan
    d = shape + 2 / 3 if shape < 1 else shape - 1 / 3
    while True:
        z = normal(stream)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v <= 0:
            continue
        u = uniform(stream)
        # The first test implies the second, and spares most draws its logarithms.
        if u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
            # Gamma(a) is Gamma(a + 1) times U^(1/a).
            return d * v * uniform(stream) ** (1 / shape) if shape < 1 else d * v


@inlined
def below(stream: Stream, n: Whole) -> Whole:
    """One of 0, …, n − 1 with equal chances, for 1 ≤ n ≤ 2³² (Lemire 2019)."""
    bound = u64(n)
    while True:
        product = (word(stream) >> HALF) * bound
        rest = product & LOW_HALF
        if rest >= bound or rest >= (u64(2**32) - bound) % bound:
            return np.int64(product >> HALF)


@kernel(_nrt=False)
def _fill(stream: Stream, normals: np.bool_, out: Stream) -> None:
    """Use up the buffer, write whole batches straight to `out`, and buffer the last."""
    done: Whole = np.int64(0)
    while done < out.size:
        batches = (out.size - done) // BATCH
        if batches and stream[NORMALS_USED if normals else WORDS_USED] == BATCH:
            _generate(stream, normals, out, done, batches)
            done += batches * BATCH
        else:
            start, count = _take(stream, normals, out.size - done)
            for i in range(count):
                out[u64(done) + i] = stream[start + i]
            done += np.int64(count)


@kernel(_nrt=False)
def fill_uniform(stream: Stream, out: FloatArray) -> None:
    """The numbers that as many calls of `uniform` would give."""
    _fill(stream, np.bool_(False), out.view(u64))
    for i in range(out.size):
        out[i] = _unit(bits_of(out[i]))


@kernel(_nrt=False)
def fill_normal(stream: Stream, out: FloatArray) -> None:
    """The numbers that as many calls of `normal` would give."""
    _fill(stream, np.bool_(True), out.view(u64))


@kernel
def fill_cells(keys: Keys, number: int, normals: bool, out: FloatArray) -> None:
    """Row k of `out` gets the first normals, or uniforms, of one stream of cell k."""
    stream = open_stream(keys[0], number)
    for cell in range(len(keys)):
        rekey(stream, keys[cell], number)
        if normals:
            fill_normal(stream, out[cell])
        else:
            fill_uniform(stream, out[cell])
