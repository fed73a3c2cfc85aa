import numba
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from ensemble.ecology import integrate_sde, simulate_metacommunity
from ensemble.errors import InputError
from reference import sde as reference
from reference.metacommunity import weak_order
from reference.philox import noise
from support import keys

pytestmark = pytest.mark.slow  # These compile each time.


@numba.njit
def drift(time, state, parameters, out):
    inflow, growth, crowding, season = parameters[0], parameters[1], parameters[2], parameters[3]
    for i in range(len(state)):
        out[i] = inflow + state[i] * (growth + season * np.cos(time) - crowding * state[i])


@numba.njit
def amplitude(time, state, parameters, out):
    for i in range(len(state)):
        out[i] = parameters[4] * state[i] ** parameters[5]


LOGISTIC = (0, 1, 0.01, 0, 0.1, 1)


def integrate(cells, initial, parameters, **options):
    options = {"duration": 20, "dt": 0.25} | options
    return integrate_sde(cells, drift, amplitude, initial, parameters=parameters, **options)


@pytest.mark.parametrize("scheme", ["euler", "splitting"])
def test_it_has_the_built_in_streams_schemes_and_moments(scheme):
    own = integrate(keys(3), [80.0] * 5, LOGISTIC, scheme=scheme, correlation=0.3, thin=8)
    options = {"noise": 0.1, "initial": 80, "duration": 20, "species_correlation": 0.3, "thin": 8}
    built_in = simulate_metacommunity(
        np.ones((1, 5)), 0.01 * np.eye(5), scheme=scheme, replicates=3, **options
    ).squeeze("patch")
    np.testing.assert_allclose(own.trajectory, built_in["trajectory"])
    np.testing.assert_allclose(own.final, built_in["trajectory"][:, -1])
    np.testing.assert_allclose(own.times, built_in["time"])
    np.testing.assert_allclose(own.mean**2 / own.variance, built_in["invariability_local"])
    np.testing.assert_allclose(own.total_mean**2 / own.total_variance, built_in["invariability"])


def on_arrays(field, parameters):
    def evaluate(time, state):
        out = np.empty_like(state)
        field(time, state, np.array(parameters, dtype=float), out)
        return out

    return evaluate


SEASONAL = (0.1, 0.5, 1, 0.5, 0.3, 0.5)
"""Demographic noise in a seasonal world."""


@pytest.mark.parametrize("scheme", ["euler", "splitting"])
@pytest.mark.parametrize("correlation_time", [0, 0.4])
@pytest.mark.parametrize(("size", "steps"), [(1, 30), (3, 500), (141, 12)])
def test_paths_and_moments_match_the_reference(scheme, correlation_time, size, steps):
    factors = np.random.default_rng(size).normal(size=(35, size, 2 * size))
    covariances = 0.1 / size * factors @ factors.mT
    options = {"scheme": scheme, "correlation_time": correlation_time, "thin": 1, "dt": 0.02}
    start = np.linspace(1, 2, size)
    found = integrate(
        keys(35), start, SEASONAL, duration=0.02 * steps, covariance=covariances, **options
    )
    fields = on_arrays(drift, SEASONAL), on_arrays(amplitude, SEASONAL)
    for cell in (0, 19, 34):
        given = noise(keys(35)[cell], size), covariances[cell], correlation_time
        path = reference.path(*fields, start, 0.02, steps, scheme, *given)
        np.testing.assert_allclose(found.trajectory[cell], path, rtol=1e-10)
        kept = path[steps // 2 :]
        np.testing.assert_allclose(found.variance[cell], kept.var(axis=0), rtol=1e-7)
        np.testing.assert_allclose(found.total_mean[cell], kept.sum(axis=1).mean())


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("splitting", 2)])
def test_the_reference_has_the_weak_order_of_its_scheme(scheme, order):
    def advance(states, time, h, normals):
        def f(t, x):
            return 0.1 + x * (0.5 + 0.5 * np.cos(time + t) - x)

        given = [normals[None]], np.array([[1.7]]), 0  # One noise, with a value for each path.
        return reference.path(f, lambda t, x: 0.3 * x**0.5, states, h, 1, scheme, *given).ravel()

    assert weak_order(advance, 0.4, 0.05) == pytest.approx(order, abs=0.1)


MATRIX = np.array([[-1, 0.1], [-4, -1]])


@numba.njit
def linear(time, state, parameters, out):
    for i in range(2):
        out[i] = MATRIX[i, 0] * state[0] + MATRIX[i, 1] * state[1]


@pytest.mark.parametrize("tau", [0, 1e-3, 0.5, 2])
@pytest.mark.parametrize("covariance", [[[1, -1.5], [-1.5, 4]], [[1, 2], [2, 4]], [[0, 0], [0, 3]]])
def test_a_linear_system_has_the_covariance_of_lyapunovs_equation(covariance, tau):
    """With colour, the source is the symmetric part of (I − τA)⁻¹ C."""
    source = np.linalg.solve(np.eye(2) - tau * MATRIX, covariance)
    exact = solve_continuous_lyapunov(MATRIX, -(source + source.T) / 2)
    options = {"duration": 400, "dt": 0.02, "burn_in": 0.1, "scheme": "splitting"}
    options |= {"covariance": covariance, "correlation_time": tau, "nonnegative": False}
    run = integrate_sde(
        keys(128), linear, amplitude, [0, 0], parameters=[0] * 4 + [1, 0], **options
    )
    found = np.column_stack([run.variance + run.mean**2, run.total_variance + run.total_mean**2])
    error = found.std(axis=0) / np.sqrt(128)
    assert (abs(found.mean(axis=0) - [*exact.diagonal(), exact.sum()]) < 4 * error).all()
    assert (error < 0.015 * found.mean(axis=0)).all()


@pytest.mark.parametrize("scheme", ["euler", "splitting"])
@pytest.mark.parametrize("tau", [1e-4, 0.02, 1])
def test_coloured_noise_is_smooth_and_stationary_whatever_the_step(scheme, tau):
    """For dX = σ X ξ dt, ln X has mean 0, where Itô's has −σ²t/2, and a variance as below."""
    options = {"duration": 2, "dt": 0.02, "scheme": scheme, "correlation_time": tau}
    logs = np.log(integrate(keys(8000), [1.0], (0, 0, 0, 0, 0.5, 1), **options).final)
    variance = 0.25 * (2 - tau * (1 - np.exp(-2 / tau)))
    assert abs(logs.mean()) < 4 * np.sqrt(variance / 8000)
    assert logs.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 8000))


def test_an_identity_covariance_changes_nothing():
    plain = integrate(keys(20), [80.0] * 3, LOGISTIC)
    given = integrate(keys(20), [80.0] * 3, LOGISTIC, covariance=np.eye(3))
    np.testing.assert_array_equal(given.final, plain.final)


def test_each_cell_has_its_own_parameters_and_may_go_negative():
    """An Ornstein-Uhlenbeck process of rate λ has variance σ²/2λ."""
    rates = np.array([0.5, 2.0])
    parameters = [(0, -rate, 0, 0, 1, 0) for rate in rates]
    options = {"duration": 2000, "dt": 0.05, "scheme": "splitting", "nonnegative": False}
    found = integrate(keys(2), np.zeros(40), parameters, **options)
    error = found.variance.std(axis=1) / np.sqrt(40)
    assert (abs(found.variance.mean(axis=1) - 1 / (2 * rates)) < 4 * error).all()
    alone = integrate(keys(2)[1:], np.zeros(40), parameters[1], **options)
    assert alone.variance.tolist() == found.variance[1:].tolist()


@pytest.mark.parametrize("scheme", ["euler", "splitting"])
@pytest.mark.parametrize("flags", [[True, False], [False, False], np.array([0, 1])])
def test_only_the_flagged_variables_are_clipped(flags, scheme):
    red_noise = {"parameters": (0, -1, 0, 0, 0.3, 0), "duration": 200, "dt": 0.05, "thin": 1}
    found = integrate(keys(40), np.zeros(2), **red_noise, scheme=scheme, nonnegative=flags)
    assert (found.trajectory.min(axis=(0, 1)) >= 0).tolist() == list(flags)
    free = found.mean[:, list(flags).index(False)]
    assert abs(free.mean()) < 4 * free.std() / 40**0.5 < 0.03


def test_a_cell_that_blows_up_is_flagged_alone():
    found = integrate(keys(2), [50.0], [LOGISTIC, (0, 1, -1, 0, 0.1, 1)])
    assert found.diverged.tolist() == np.isnan(found.mean[:, 0]).tolist() == [False, True]


def test_plain_functions_are_compiled():
    options = {"parameters": LOGISTIC, "duration": 20, "dt": 0.25}
    plain = integrate_sde(keys(1), drift.py_func, amplitude, [80.0], **options)
    np.testing.assert_allclose(plain.final, integrate(keys(1), [80.0], LOGISTIC).final)


def overwrites_state(time, state, parameters, out):
    state *= 2
    out[:] = state


def not_for_numba(time, state, parameters, out):
    out[:] = np.pad(state, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": [1, 2]}, "2 parameters"),
        ({"drift": lambda time, state, parameters, out: -state}, "unwritten"),
        ({"drift": lambda state: -state}, "It must take"),
        ({"drift": overwrites_state}, "changed `state`"),
        ({"drift": not_for_numba}, "Numba cannot compile `drift`"),
        ({"initial": [-1.0]}, "nonnegative=False"),
        ({"initial": [-1, -1], "nonnegative": [False, True]}, "negative for variable 1"),
        *(
            ({"nonnegative": flags}, "Give True or False")
            for flags in ("no", None, 0.5, [], [True, False], ["False"], [[True]], {0: True})
        ),
        ({"initial": [np.nan]}, "finite"),
        ({"initial": np.ones((3, 2))}, "each of the 2"),
        ({"correlation": -0.5}, "from 0 to 1"),
        ({"correlation_time": -1}, "0 or more"),
        ({"correlation_time": [1, 2]}, "one finite number"),
        ({"covariance": [[1]], "correlation": 0.5}, "not both"),
        ({"covariance": 1}, "one 1 × 1 matrix"),
        ({"covariance": [[np.nan]]}, "missing"),
        ({"covariance": [[[1]], [[-1e-30]]]}, r"covariance\[1\] has a negative eigenvalue"),
        ({"initial": [1, 1], "covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"initial": [1, 1], "covariance": [[1e-12, 2], [2, 1e12]]}, "negative eigenvalue"),
        ({"initial": [1, 1], "covariance": [[0, 1e-9], [1e-9, 1]]}, "negative eigenvalue"),
    ],
)
def test_mistakes_are_refused_before_they_can_corrupt_memory(options, message):
    given = {"drift": drift, "amplitude": amplitude, "initial": [1.0], "parameters": LOGISTIC}
    with pytest.raises(InputError, match=message):
        integrate_sde(keys(2), duration=1, dt=0.1, **given | options)
