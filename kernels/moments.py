"""Running means and variances that survive a large mean (Welford 1962)."""

from ensemble_kernels.jit import FloatArray, kernel


@kernel(forceinline=True)
def add_sample(values: FloatArray, count: int, means: FloatArray, squares: FloatArray) -> None:
    """Take in the `count`-th sample, counted from 1, of several series at once.

    `means` and `squares` start at zero. `squares` sums the squared deviations from the mean, so
    the variance is `squares / count`. A constant series gives exactly zero.
    """
    weight = 1 / count
    for i in range(values.size):
        value, mean = values[i], means[i]
        deviation = value - mean
        mean += weight * deviation
        squares[i] += deviation * (value - mean)
        means[i] = mean
