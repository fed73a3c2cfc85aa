import numba
import numpy as np
import pytest

from ensemble.ecology.community import OUTCOMES
from ensemble_kernels import elementary, simd
from ensemble_kernels.calls import address_of
from ensemble_kernels.ode import integration, steps, system

load = simd.flat_loader(1)


@numba.njit
def spiral(time, state, parameters, out):
    """Solved by (cos t², sin t²)."""
    pull = 1 - state[0] ** 2 - state[1] ** 2
    out[0] = -2 * time * state[1] + state[0] * pull
    out[1] = 2 * time * state[0] + state[1] * pull


@numba.njit
def one_step(equation, initial, h, explicit):
    opened = system.open_system(equation, initial)
    system.find_slope(opened, 1.0, np.int64(system.STATE), np.int64(0))
    steps.explicit_step(opened, 1.0, h) if explicit else steps.implicit_step(opened, 1.0, h)
    return opened.vectors[system.TRIAL, :2]


@pytest.mark.parametrize(("explicit", "order", "h"), [(True, 8, 0.12), (False, 4, 0.01)])
def test_a_step_has_its_order(explicit, order, h):
    def exact(time):
        return np.array([np.cos(time**2), np.sin(time**2)])

    address = address_of(spiral, system.DERIVATIVE_KINDS)
    equation = system.Equation(address, 0, *np.zeros((3, 2)), 1e-6, np.inf, 1)
    long, short = (
        np.linalg.norm(one_step(equation, exact(1.0), span, explicit) - exact(1 + span))
        for span in (h, h / 2)
    )
    assert np.log2(long / short) == pytest.approx(order + 1, abs=0.4)


def test_outcomes_are_named_in_the_order_of_their_codes():
    assert [getattr(integration, name.upper()) for name in OUTCOMES] == list(
        range(integration.LOST)
    )


def test_vector_powers_are_accurate():
    @numba.njit
    def powers(bases, exponent):
        out = np.empty_like(bases)
        for at in range(0, len(bases), simd.LANES):
            simd.store_flat(elementary.power(load(bases, at), exponent), out, at)
        return out

    bases = np.geomspace(1e-40, 1e30, 8000)
    for exponent in (0.0, 0.2, 1.7, 4.0):
        error = np.abs(powers(bases, exponent) / bases**exponent - 1)
        assert (error < 5e-16 * (2 + exponent * np.abs(np.log(bases)))).all()
