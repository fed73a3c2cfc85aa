"""Running means and variances that survive a large mean (Welford 1962)."""

from typing import Any

from ensemble_kernels.jit import FloatArray, inlined, kernel
from ensemble_kernels.simd import LANES, flat_loader, multiply_add, store_flat, zeros

# Three registers hide the latency of a sum, and hold a pair of patches of up to 12 species.
REGISTERS = 3
load, SPAN = flat_loader(REGISTERS), REGISTERS * LANES


@inlined
def with_sample(value: Any, weight: float, mean: Any, squares: Any) -> tuple[Any, Any]:
    """A mean and its summed squared deviations after one more value, as floats or as vectors."""
    deviation = value - mean
    mean = mean + weight * deviation
    return mean, squares + deviation * (value - mean)


@kernel(forceinline=True)
def add_sample(values: FloatArray, count: int, means: FloatArray, squares: FloatArray) -> None:
    """Take in the `count`-th sample, counted from 1, of several series at once.

    `means` and `squares` start at zero. `squares` sums the squared deviations from the mean, so
    the variance is `squares / count`. A constant series gives exactly zero.
    """
    weight = 1 / count
    for i in range(values.size):
        means[i], squares[i] = with_sample(values[i], weight, means[i], squares[i])


@kernel(_nrt=False)
def add_samples(samples: FloatArray, count: int, means: FloatArray, squares: FloatArray) -> None:
    """As `add_sample` for each row, the last being the `count`-th. Rows are whole SPANs long.

    The sums stay in registers from row to row, which saves most of the loads and stores.
    """
    rows, size = samples.shape
    weight = 1 / count
    for vector in range(size // SPAN):
        here = vector * SPAN
        # Deviations from a nearby value lose nothing when their sum's square is taken away.
        centre = load(samples, here) if count == rows else load(means, here)
        linear, quadratic = zeros(REGISTERS), zeros(REGISTERS)
        for row in range(rows):
            deviation = load(samples, row * size + here) - centre
            linear, quadratic = linear + deviation, multiply_add(deviation, deviation, quadratic)
        shift = weight * linear
        store_flat(centre + shift, means, here)
        store_flat(load(squares, here) + (quadratic - shift * linear), squares, here)
