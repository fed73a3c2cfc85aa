"""Cells that are stepped together in vector lanes get the very numbers that they get alone."""

import logging
import math
from dataclasses import astuple

import numba
import numpy as np
import pytest

from ensemble.ecology import cell_uniforms, integrate_sde
from support import keys

pytestmark = pytest.mark.slow  # These compile each time.

CELLS = 83
"""A usual group of two variables, a shorter one, and three cells that fill no vector."""
OWN = 0.5 + cell_uniforms(keys(CELLS), 3)
WEIGHTS = np.array([0.3, 0.7])


@numba.njit
def proportional(time, state, parameters, out):
    for i in range(len(state)):
        out[i] = 0.1 * parameters[2] * state[i]


@numba.njit
def saturating(x, half):
    return x / (half + x)


def every_operation(time, state, parameters, out):
    a, b, _ = parameters
    for i, x in enumerate(state):
        total = 0
        for j in range(state.size):
            total += WEIGHTS[j] * state[j] ** 2
        total -= saturating(x, a) + abs(b - x) + math.sqrt(x) + x**5 + x**-2 + x**0.3 + a**x
        total *= np.exp(-x) + math.log(x) + np.tanh(x) + math.sin(x) + np.log1p(x) + float(x)
        total /= 2 + max(x, b) + min(1, x) + np.maximum(x, 1.0) + np.power(x, b) + x**i
        out[i] = x * (1 - x) + 0.01 * (total if time > 1 else -total) * np.cos(time)


def on_arrays(time, state, parameters, out):
    slope = parameters[0] * state * (1 - WEIGHTS * state) - state**2 / np.sum(state)
    slope = slope + np.exp(-state) / (WEIGHTS * parameters[1]).sum()
    out[0], out[-1] = slope[::-1][1], slope[1]


def with_a_threshold(time, state, parameters, out):
    for i in range(len(state)):
        if state[i] < 0.9:
            state[i] = 0.0
        out[i] = state[i] * (parameters[0] - state[i])


def without_an_else(time, state, parameters, out):
    out[0] = 1 - state[0]
    if parameters[0] == OWN[0, 0] or state[0] > parameters[0]:
        out[1] = 1 - state[1]


def with_a_memory(time, state, parameters, out):
    parameters[2] *= 0.9
    out[0], out[1] = 1 - state[0], 1 - state[1]


def with_a_switch(time, state, parameters, out):
    out[0], out[1] = parameters[0] - state[0], 1 - state[1] if parameters[1] > 1 else 0.0


def run(drift, parameters, cells=slice(None), **options):
    given = parameters[cells] if parameters.ndim > 1 else parameters
    options = {"parameters": given, "duration": 4, "dt": 0.01, "thin": 50} | options
    return integrate_sde(keys(CELLS)[cells], drift, proportional, [1.0, 1.2], **options)


def assert_as_alone(drift, parameters, **options):
    together = run(drift, parameters, **options)
    assert not together.diverged.any()
    assert len(np.unique(together.total_mean)) > CELLS / 2
    for cells in (slice(5, 6), slice(63, 68), slice(70, 83), slice(9, 47)):
        apart = run(drift, parameters, cells, **options)
        for ours, theirs in zip(astuple(together)[:6], astuple(apart), strict=False):
            np.testing.assert_array_equal(ours[cells], theirs)
    return together


@pytest.fixture
def reasons(caplog):
    """Why cells were computed one by one."""
    caplog.set_level(logging.INFO, "ensemble.ecology.numerics.groups")
    return lambda: caplog.messages


@pytest.mark.parametrize(
    ("drift", "parameters"), [(every_operation, OWN), (on_arrays, OWN), (with_a_switch, OWN[0])]
)
def test_lanes_change_no_bit(drift, parameters, reasons):
    assert_as_alone(drift, parameters)
    noise = {"covariance": [[2, -1], [-1, 1]], "correlation_time": 0.3}
    assert_as_alone(drift, parameters, scheme="splitting", **noise)
    assert not reasons()


@pytest.mark.parametrize("drift", [with_a_threshold, with_a_switch, with_a_memory])
def test_what_cannot_run_in_lanes_runs_cell_by_cell(drift, reasons):
    assert_as_alone(drift, OWN)
    assert reasons()[0].startswith(f"Cells are computed one by one, because of `{drift.__name__}`")


def test_a_function_may_change_its_state_and_its_own_parameters():
    assert (run(with_a_threshold, np.array([0.5, 0, 0.1])).final == 0).all()
    fading = assert_as_alone(with_a_memory, OWN[0])
    assert 0 < fading.variance[:, 0].max() < 1e-4  # Lasting noise would give about 1e-2.


def test_what_a_function_leaves_unwritten_never_comes_from_another_cell():
    parameters = OWN.copy()
    parameters[[5, 9, 63, 70], 0] = OWN[0, 0]  # The first cell of a call must write all of `out`.
    assert_as_alone(without_an_else, parameters)


def test_fastmath_would_round_differently_and_so_stays_out_of_lanes(reasons):
    assert_as_alone(numba.njit(fastmath=True)(with_a_switch), OWN[0])
    assert "because of `with_a_switch`" in reasons()[0]


def test_a_function_keeps_the_constants_that_it_was_compiled_with(reasons):
    late = 2.0

    @numba.njit
    def drift(time, state, parameters, out):
        out[0], out[1] = 1 - state[0], (late if time > 3 else 1) - state[1]

    drift(0.0, np.ones(2), np.ones(3), np.ones(2))
    late = 50.0
    assert assert_as_alone(drift, OWN).final.max() < 3
    assert "their numbers would differ" in reasons()[0]


def test_dividing_by_zero_raises_or_diverges_as_the_function_was_compiled(reasons):
    def drift(time, state, parameters, out):
        out[0], out[1] = 1 / (parameters[0] - (time > 1)) - state[0], 0.0

    parameters = OWN + 1
    parameters[7, 0] = 1
    with pytest.raises(ZeroDivisionError):
        run(numba.njit(drift), parameters)
    assert run(drift, parameters).diverged.nonzero()[0].tolist() == [7]
    assert not reasons()
