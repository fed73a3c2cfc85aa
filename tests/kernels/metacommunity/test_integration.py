import platform
import re

import numba
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.optimize import fsolve

from ensemble.ecology import simulate_metacommunity
from ensemble.ecology.metacommunity.layout import paired_coefficients
from ensemble_kernels.jit import OPTIONS
from ensemble_kernels.metacommunity.integration import Coefficients, euler
from ensemble_kernels.sde.noise import fill_noise, noise_space, open_source
from reference.metacommunity import Metacommunity, random_model, weak_order
from reference.philox import noise
from support import keys

both_schemes = pytest.mark.parametrize("scheme", ["euler", "splitting"])


def simulate(model, **options):
    return simulate_metacommunity(**vars(model), protocol="noise", **options)


def logistic(sigma, patches=1):
    """Isolated populations with r = a = 1."""
    ones = np.ones((patches, 1))
    return Metacommunity(ones, ones[..., None], np.zeros((patches, patches, 1)), sigma * ones)


@both_schemes
@pytest.mark.parametrize(
    ("patches", "species", "options"),
    [
        (1, 1, {}),
        (3, 16, {}),
        (2, 35, {}),
        (5, 12, {}),
        (17, 2, {}),
        (4, 3, {"dispersal": 6.0}),
        (2, 3, {"noise": 1.5}),
    ],
)
def test_paths_and_moments_match_the_reference(scheme, patches, species, options):
    model = random_model(patches, species, **options)
    start = model.growth / model.competition.diagonal(axis1=1, axis2=2)
    path = model.path(start, 0.25, 40, scheme, noise(keys(1)[0], patches * species))
    found = simulate(model, duration=10, thin=4, scheme=scheme)
    np.testing.assert_allclose(found["trajectory"], path[3::4], rtol=1e-9, atol=1e-9)
    for scale, axes in {"": (1, 2), "_local": (), "_regional": 1, "_community": 2}.items():
        kept = path[20:].sum(axis=axes)
        np.testing.assert_allclose(found[f"mean_biomass{scale}"], kept.mean(0), atol=1e-9)
        np.testing.assert_allclose(1 / found[f"invariance{scale}"], kept.var(0), atol=1e-9)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("splitting", 2)])
def test_each_scheme_has_its_weak_order(scheme, order):
    """Of the reference, which the kernel follows path by path."""
    step = getattr(logistic(0.4), scheme)

    def advance(states, time, h, normals):
        return step(states.reshape(-1, 1, 1), h, normals.reshape(-1, 1, 1)).ravel()

    assert weak_order(advance, 0.3, 0.1) == pytest.approx(order, abs=0.1)


@both_schemes
@pytest.mark.parametrize("dt", [0.5, 0.25])
def test_the_step_biases_the_variance_as_theory_says(scheme, dt):
    """For a mode of rate 1 these are 1 + dt/2 and 1 − dt²/8 to leading order."""
    decay = 1 - dt / 2 + dt**2 / 8  # Over Heun's half step.
    expected = 1 / (1 - dt / 2) if scheme == "euler" else 2 * dt * decay**2 / (1 - decay**4)
    options = {"noise": 0.01, "protocol": "noise", "duration": 50_000, "burn_in": 0.001}
    run = simulate_metacommunity(np.ones((8, 16)), np.eye(16), scheme=scheme, dt=dt, **options)
    ratios = 2 / 0.01**2 / run["invariance_local"].values
    assert ratios.mean() == pytest.approx(expected, abs=4 * ratios.std() / np.sqrt(ratios.size))


@pytest.mark.parametrize(("spatial", "between"), [(0, 0), (0.6, 0), (0, 0.3), (0.5, 0.4), (1, 1)])
def test_noise_has_the_stated_correlations(spatial, between):
    source, space, draws = open_source(keys(1)[0]), noise_space(3, 2), []
    for _ in range(500):
        fill_noise(source, float(spatial), float(between), space)
        draws.append(space.normals.reshape(-1, 6).copy())
    draws = np.concatenate(draws)
    expected = np.kron(spatial + (1 - spatial) * np.eye(3), between + (1 - between) * np.eye(2))
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=4 * np.sqrt(2 / len(draws)))


@pytest.mark.parametrize(("scheme", "dt"), [("euler", 0.25), ("euler", 0.004), ("splitting", 0.05)])
def test_weak_noise_gives_the_lyapunov_covariance(scheme, dt):
    """At the paper's step, Euler has the larger covariance of its own linear map."""
    model, shape = random_model(3, 2, noise=0.002), (3, 2)
    rest = fsolve(lambda state: model.drift(state.reshape(shape)).ravel(), np.full(6, 90.0))
    jacobian, spread = model.jacobian(rest.reshape(shape)), model.noise.ravel() * rest
    forcing = np.kron(0.5 + 0.5 * np.eye(3), 0.3 + 0.7 * np.eye(2)) * np.outer(spread, spread)
    expected = solve_continuous_lyapunov(jacobian, -forcing)
    if dt == 0.25:
        expected = solve_discrete_lyapunov(np.eye(6) + dt * jacobian, dt * forcing)
    options = {"spatial_correlation": 0.5, "species_correlation": 0.3, "burn_in": 0.02}
    run = simulate(
        model, scheme=scheme, dt=dt, duration=1000, thin=round(1 / dt), replicates=25, **options
    )
    paths = run["trajectory"].values[:, 20:].reshape(25, -1, 6)
    covariances = np.array([np.cov(path.T) for path in paths])
    error = covariances.std(axis=0, ddof=1) / 5
    assert (abs(covariances.mean(axis=0) - expected) < 4.5 * error).all()
    assert error.max() < 0.015 * expected.max()


@both_schemes
def test_close_patches_take_substeps_and_keep_their_biomass(scheme):
    """One Euler step of 0.25 would move ten times the biomass that there is."""
    options = {"noise": 0, "initial": [[150.0], [50.0]], "protocol": "noise", "scheme": scheme}
    run = simulate_metacommunity([[1], [1]], [[0.01]], dispersal=[[0, 40], [40, 0]], **options)
    assert run["substeps"] == (12 if scheme == "euler" else 6)  # Splitting counts in half steps.
    np.testing.assert_allclose(run["mean_biomass_local"], 100)


def test_splitting_stays_positive_where_euler_is_clipped_to_extinction():
    options = {"duration": 50, "thin": 1, "extinct_below": 0}
    assert simulate(logistic(1.0, patches=20), **options)["extinct"] > 15
    for sigma in (1.0, 2.5):
        run = simulate(logistic(sigma, patches=20), scheme="splitting", **options | {"duration": 5})
        assert run["trajectory"].min() > 0


@pytest.mark.skipif(platform.machine() != "x86_64", reason="The instructions named are x86's")
@pytest.mark.parametrize(
    ("function", "instructions"),
    [
        (euler, ["(mul|fmadd...)pd"]),
        (fill_noise, ["divpd", "sqrtpd"]),
    ],
)
@pytest.mark.slow
def test_the_assembly_uses_packed_instructions(function, instructions):
    ones, space = np.ones((1, 2, 3)), noise_space(2, 3)
    links = np.array([0]), np.array([[0, 1]]), ones[0, :1]
    models = paired_coefficients(ones, ones, np.ones((1, 2, 3, 3)), *links)
    model = Coefficients(*(array[0] for array in models[:5]), *models[5:])
    arguments = {
        euler: (model, space.memory, 0.0, 0.25, True, space.normals[0], space.memory),
        fill_noise: (open_source(keys(1)[0]), 0.0, 0.0, space),
    }[function]
    signature = tuple(map(numba.typeof, arguments))
    # Cached code cannot be inspected, so this is a fresh copy.
    assembly = numba.njit(signature, **OPTIONS)(function.py_func).inspect_asm(signature)
    if function is not fill_noise:
        assert not re.search(r"(mul|fmadd...)sd", assembly)
    for instruction in instructions:
        assert re.search(instruction, assembly)
