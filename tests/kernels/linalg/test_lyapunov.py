import platform
import re

import numba
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from ensemble_kernels.linalg import dense
from ensemble_kernels.linalg.dense import workspace
from ensemble_kernels.linalg.lyapunov import WORK_MATRICES, solve_by_doubling
from ensemble_kernels.simd import LANES
from reference.lyapunov import by_kronecker, competitive


def doubling(matrices, sources, sizes=None):
    matrices = np.array(matrices, dtype=float)
    count, order = matrices.shape[:2]
    sizes = np.full(count, order) if sizes is None else np.array(sizes)
    solutions, rounds = np.full_like(matrices, np.nan), np.empty_like(sizes)
    work = workspace(WORK_MATRICES, order)
    solve_by_doubling(matrices, np.array(sources, dtype=float), sizes, solutions, rounds, work)
    return solutions, rounds


@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 9, 16, 17, 23])
def test_doubling_solves_the_linear_system(n):
    rng = np.random.default_rng(n)
    a, factor = competitive(rng, n), rng.normal(size=(n, n))
    (solution,), (rounds,) = doubling([a], [factor @ factor.T])
    assert 0 < rounds <= 10
    np.testing.assert_allclose(solution, by_kronecker(a, factor @ factor.T), rtol=1e-9, atol=1e-11)
    assert (solution == solution.T).all()


def test_every_mixture_of_strip_widths_is_right():
    rng = np.random.default_rng(0)
    for n in range(24, 100, 3):
        a = competitive(rng, n)
        expected = solve_continuous_lyapunov(a.T, -np.eye(n))
        np.testing.assert_allclose(doubling([a], [np.eye(n)])[0][0], expected, atol=1e-10)


def test_a_solution_does_not_depend_on_its_neighbours_or_the_room_around_it():
    rng = np.random.default_rng(1)
    stack = np.full((3, 30, 30), np.nan)
    stack[0], stack[1, :11, :11] = competitive(rng, 30) + np.eye(30), competitive(rng, 11)
    solutions, rounds = doubling(stack, [np.eye(30)], [30, 11, 0])
    assert rounds[0] == rounds[2] == 0
    assert (solutions[1, :11, :11] == doubling([stack[1, :11, :11]], [np.eye(11)])[0][0]).all()


def test_doubling_solves_exactly_the_stable_matrices():
    matrices = np.random.default_rng(2).normal(0, 0.45, (400, 6, 6)) - np.eye(6)
    stable = np.linalg.eigvals(matrices).real.max(axis=1) < 0
    solutions, rounds = doubling(matrices, [np.eye(6)])
    assert 100 < stable.sum() < 300
    assert np.isnan(solutions[~stable]).all()
    assert not rounds[~stable].any()
    assert (rounds[stable] > 0).mean() > 0.95


def test_a_large_residual_is_refused():
    # The series converges, but a shift of 1 loses the digits of a rate of 1e-6 and of one of 1e6.
    a = np.diag([-1e-6, -1e6]) @ np.array([[1, 0.3], [0.2, 1]])
    solutions, rounds = doubling([a], [np.eye(2)])
    assert rounds[0] == 0
    assert np.isnan(solutions).all()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_product_loop_is_twelve_packed_multiply_adds_and_no_spill():
    matrix = numba.float64[:, ::1]
    signature = (matrix, matrix, numba.int64, matrix, numba.boolean)
    product = numba.njit(signature)(dense._product.py_func)  # Cached code has no assembly.
    assembly = product.inspect_asm(signature)
    if "vfmadd" not in assembly:
        pytest.skip("this CPU has no fused multiply-add")
    packed = rf"vfmadd\d+pd.*%{'z' if LANES == 8 else 'y'}mm"
    blocks = re.split(r"^\.LBB", assembly, flags=re.MULTILINE)
    widest = max(blocks, key=lambda block: len(re.findall(packed, block)))
    assert len(re.findall(packed, widest)) >= 12
    assert not re.search(r"vfmadd\d+sd", assembly)
    assert not re.search(r"%[yz]mm\d+, -?\d*\(%r[sb]p\)", widest)
