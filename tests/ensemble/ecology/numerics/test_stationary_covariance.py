import numpy as np
import pytest

from ensemble import InputError
from ensemble.ecology import stationary_covariance
from reference.lyapunov import by_kronecker, competitive, exactly

MIXING = np.array([[1, 0.3, -0.2, 0.1], [0.2, 1, 0.4, 0], [-0.3, 0.1, 1, 0.2], [0.1, 0.5, 0, 1]])
UNITS = np.array([1e-6, 1, 1e3, 1e9])
HARD = {
    "rates over ten decades": -np.geomspace(1e-5, 1e5, 4)[:, None] * MIXING,
    "nearly unstable": np.array([[-1e-9, 1.0], [-1.0, -1e-9]]),
    "defective": -1e-3 * np.eye(4) + np.eye(4, k=1),
    "a zero on the diagonal": np.array([[0.0, 1, 0], [-1, 0, 1], [0, -1, -1]]),
    "a positive diagonal entry": np.array([[1.0, -3], [3, -2]]),
    "species in very different units": -MIXING * UNITS[:, None] / UNITS,
    "tiny rates": -1e-150 * MIXING,
    "huge rates": -1e150 * MIXING,
}


def test_a_stack_takes_one_noise_or_one_each():
    rng = np.random.default_rng(0)
    matrices = np.array([[competitive(rng, 5) for _ in range(3)] for _ in range(2)])
    factors = rng.normal(size=matrices.shape)
    noises = factors @ factors.mT
    each, shared = (stationary_covariance(matrices, noise) for noise in (noises, noises[0, 0]))
    for at in np.ndindex(2, 3):
        np.testing.assert_allclose(each[at], by_kronecker(matrices[at].T, noises[at]))
        np.testing.assert_allclose(shared[at], by_kronecker(matrices[at].T, noises[0, 0]))


@pytest.mark.parametrize("name", HARD)
def test_hard_cases_match_rational_arithmetic(name):
    matrix = HARD[name]
    expected = exactly(matrix.T, np.eye(len(matrix)))
    deviations = np.sqrt(expected.diagonal())
    error = stationary_covariance(matrix, np.eye(len(matrix))) - expected
    assert np.abs(error / np.outer(deviations, deviations)).max() < 1e-10


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 0], [0, -1]],
        [[0, 0], [0, 0]],
        [[0, 1], [-1, 0]],
        [[-1, 1], [1, -1]],
        [[-0.1, 0.3], [0.1, -0.3]],
        [[-1, 2], [2, -1]],
        [[1e-9, 1], [-1, 1e-9]],
        [[-1, 0], [0, 1e-7]],
    ],
)
@pytest.mark.parametrize("noise", [np.eye(2), np.zeros((2, 2)), np.diag([1, 0])])
def test_an_unstable_or_neutral_matrix_never_gives_a_number(matrix, noise):
    assert np.isnan(stationary_covariance(matrix, noise)).all()


def test_matrices_that_conserve_the_total_are_neutral_despite_rounding():
    flows = np.random.default_rng(0).random((500, 6, 6))
    matrices = flows - np.eye(6) * flows.sum(axis=1, keepdims=True)
    assert np.isnan(stationary_covariance(matrices, np.eye(6))).all()


def test_one_species_and_no_noise():
    assert stationary_covariance([[-4]], [[2]]) == pytest.approx(0.25)
    assert (stationary_covariance(-MIXING, np.zeros((4, 4))) == 0).all()


@pytest.mark.parametrize(
    ("matrix", "noise", "message"),
    [
        ([[1, 2]], [[1]], r"shape \(1, 2\)"),
        (-np.eye(2), np.eye(3), "noise has shape"),
        (-np.eye(2), [[1, 1], [0, 1]], "not symmetric"),
        ([[-1, np.nan], [0, -1]], np.eye(2), r"matrix\[0, 1\] is missing"),
        (np.ma.masked_equal([[-1, 0], [9, -1]], 9), np.eye(2), r"matrix\[1, 0\] is missing"),
        ([[-1, 0], [0]], np.eye(2), "rows of equal length"),
        ([[-1 + 1j]], [[1]], "real numbers"),
    ],
)
def test_bad_input_is_refused(matrix, noise, message):
    with pytest.raises(InputError, match=message):
        stationary_covariance(matrix, noise)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", ["matrix", "noise"])
@pytest.mark.parametrize("place", [(0, 0), (0, 1), (slice(None), slice(None))])
def test_plain_arrays_are_refused_as_any_others_are(name, place, value):
    given = {"matrix": -np.eye(2), "noise": np.eye(2)}
    given[name][place] = value
    with pytest.raises(InputError, match=f"{name}.* is missing or infinite"):
        stationary_covariance(**given)


def test_one_plain_matrix_gets_the_bits_that_it_gets_in_a_stack():
    rng = np.random.default_rng(3)
    matrices, factor = rng.normal(0, 0.5, (40, 5, 5)) - np.eye(5), rng.normal(size=(5, 5))
    alone = [stationary_covariance(matrix, factor @ factor.T) for matrix in matrices]
    assert 0 < np.isnan(alone).mean() < 1
    np.testing.assert_array_equal(alone, stationary_covariance(matrices, factor @ factor.T))
    with pytest.raises(InputError, match="not symmetric"):
        stationary_covariance(-np.eye(5), factor)
