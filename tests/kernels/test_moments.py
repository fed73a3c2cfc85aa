import numpy as np
import pytest

from ensemble_kernels.moments import SPAN, add_sample, add_samples


def one_by_one(series):
    means, squares = np.zeros((2, series.shape[1]))
    for count, values in enumerate(series, 1):
        add_sample(values, count, means, squares)
    return means, squares / len(series)


def seven_at_a_time(series):
    """The last batch is short."""
    padded, (means, squares) = np.zeros((len(series), 2 * SPAN)), np.zeros((2, 2 * SPAN))
    used = slice(SPAN - 1, SPAN - 1 + series.shape[1])
    padded[:, used] = series
    for start in range(0, len(series), 7):
        add_samples(padded[start : start + 7], min(start + 7, len(series)), means, squares)
    return means[used], squares[used] / len(series)


both_ways = pytest.mark.parametrize("moments", [one_by_one, seven_at_a_time])


@both_ways
def test_running_moments_survive_a_large_mean(moments):
    """Sums of squares would be wrong here by a hundred times the variance."""
    offsets = np.array([0.0, 1e9, -1e9])
    series = offsets + np.random.default_rng(0).normal(size=(2000, 3))
    means, variances = moments(series)
    np.testing.assert_allclose(means, series.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(variances, (series - offsets).var(axis=0), rtol=1e-6)


@both_ways
def test_a_constant_series_has_exactly_no_variance(moments):
    means, variances = moments(np.full((500, 1), 0.1))
    assert (means.item(), variances.item()) == (0.1, 0.0)
