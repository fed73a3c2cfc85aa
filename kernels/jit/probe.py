"""Every operation of `simd` and `calls`, once, against NumPy.

A Numba that fails to compile them stops a run anyway. One that compiles them wrongly would not.
"""

import numpy as np
from numba import float64

from ensemble_kernels import simd
from ensemble_kernels.calls import MATRIX, address_of, caller
from ensemble_kernels.jit import FloatArray, inner, kernel
from ensemble_kernels.simd import LANES, load, store, zeros

_KINDS = (float64, MATRIX, MATRIX)
_call, _load_flat = caller(_KINDS), simd.flat_loader(2)
_SPAN = 2 * LANES


@inner
def _operate(number: float, given: FloatArray, out: FloatArray) -> None:
    simd.transpose_tile(given, 0, 0, out, _SPAN)
    a, b = load(zeros(2), given, 1, 0), _load_flat(given, 2 * _SPAN)
    bits, one = simd.bits_of(a), np.uint64(1)
    mixed = ((bits >> one << one) & bits | one) ^ (bits * one + one) ^ bits
    store(simd.multiply_add(a, b, number) / 4.0 - (a + b) * number, out, 0, 0)
    store(simd.square_root(simd.magnitude(a * a)) + simd.copies(a, number), out, 1, 0)
    store(simd.lesser(a, b) - simd.larger(a, number) + simd.zero_below(b, number), out, 2, 0)
    store(simd.swapped(a) + simd.repeated_pair(a, given, 2), out, 3, 0)
    store(simd.interleaved(a, given, 0, _SPAN), out, 4, 0)
    simd.store_flat(simd.float_from(mixed), out, 5 * out.shape[1])
    out[6, 0], out[6, 1] = simd.pair_totals(a)
    out[6, 2], out[6, 3] = simd.total(b), simd.largest(b)


@kernel
def _by_address(address: int, number: float, given: FloatArray, out: FloatArray) -> None:
    _call(address, (number, given, out))


def check() -> None:
    """The numbers are whole, so every result is exact."""
    given = np.arange(LANES * _SPAN, dtype=float).reshape(LANES, _SPAN) * 7 % 23 - 11
    (first, a, b), number = given[:3], 3.0
    expected = np.zeros((8, _SPAN + LANES))
    expected[:LANES, _SPAN:] = given[:, :LANES].T
    expected[:6, :_SPAN] = [
        (a * b + number) / 4 - (a + b) * number,
        abs(a) + number,
        np.minimum(a, b) - np.maximum(a, number) + np.where(b < number, 0, b),
        a.reshape(-1, 2)[:, ::-1].ravel() + np.tile(first[2:4], LANES),
        np.column_stack([first, a]).ravel()[:_SPAN],
        a,  # A whole number's last bit is 0, so the operations on its bits cancel.
    ]
    expected[6, :4] = a[::2].sum(), a[1::2].sum(), b.sum(), b.max()
    found = np.zeros_like(expected)
    _by_address(address_of(_operate, _KINDS), number, given, found)
    if not np.array_equal(found, expected):
        raise ArithmeticError("vector instructions gave wrong numbers")
