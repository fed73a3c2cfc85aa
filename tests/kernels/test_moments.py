import numpy as np

from ensemble_kernels.moments import add_sample


def moments(series):
    means, squares = np.zeros((2, series.shape[1]))
    for count, values in enumerate(series, 1):
        add_sample(values, count, means, squares)
    return means, squares / len(series)


def test_running_moments_survive_a_large_mean():
    """Sums of squares would be wrong here by a hundred times the variance."""
    offsets = np.array([0.0, 1e9, -1e9])
    series = offsets + np.random.default_rng(0).normal(size=(2000, 3))
    means, variances = moments(series)
    np.testing.assert_allclose(means, series.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(variances, (series - offsets).var(axis=0), rtol=1e-6)


def test_a_constant_series_has_exactly_no_variance():
    means, variances = moments(np.full((500, 1), 0.1))
    assert (means.item(), variances.item()) == (0.1, 0.0)
