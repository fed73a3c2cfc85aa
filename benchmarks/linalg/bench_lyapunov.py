"""Lyapunov equations of competitive communities, beside SciPy, SLICOT and the CPU's peak."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from benchmarks.harness import Row, seconds
from ensemble.arrays import FloatArray
from ensemble.ecology import stationary_covariance
from ensemble_kernels.jit import kernel
from ensemble_kernels.linalg.dense import workspace
from ensemble_kernels.linalg.lyapunov import WORK_MATRICES, solve_by_doubling
from ensemble_kernels.simd import LANES, load, multiply_add, store, zeros

TARGETS = {5: 6, 10: 6, 20: 6, 40: 6, 100: 4, 400: 1}


def communities(species: int) -> FloatArray:
    """Stable matrices like assembled ones, with rates over two decades."""
    rng = np.random.default_rng(species)
    shape = (min(1000, max(2, 8_000_000 // species**3)), species, species)
    strength = 0.1 * min(1, np.sqrt(40 / species))
    interactions = (rng.random(shape) < 0.5) * rng.normal(strength, strength, shape)
    interactions[:, range(species), range(species)] = 1
    return -rng.uniform(0.01, 1, (*shape[:2], 1)) * interactions


def by_scipy(matrices: FloatArray, noise: FloatArray) -> list[FloatArray]:
    source = -noise
    return [solve_continuous_lyapunov(matrix, source) for matrix in matrices]


def by_slycot(matrices: FloatArray, noise: FloatArray) -> list[FloatArray]:
    from slycot import sb03md57

    # It overwrites what it is given, if that is in Fortran's order.
    return [sb03md57(matrix.copy().T, C=-noise, dico="C")[2] for matrix in matrices]


def one_by_one(matrices: FloatArray, noise: FloatArray) -> list[FloatArray]:
    return [stationary_covariance(matrix, noise) for matrix in matrices]


def peers() -> dict:
    try:
        import slycot  # noqa: F401
    except ImportError:
        return {"SciPy (slycot is not installed)": by_scipy}
    return {"SciPy": by_scipy, "slycot": by_slycot}


@kernel
def _multiply_adds(work: FloatArray, repeats: int) -> None:
    """Twelve independent registers and no memory traffic: as fast as this CPU can go."""
    sums, factor = load(zeros(12), work, 0, 0), work[1, 0]
    for _ in range(repeats):
        sums = multiply_add(sums, factor, factor)
    store(sums, work, 0, 0)


def peak_rate() -> float:
    """Floating-point operations a second."""
    repeats = 5_000_000
    work = np.full((2, 12 * LANES), 0.5)
    return 2 * 12 * LANES * repeats / seconds(partial(_multiply_adds, work, repeats))


def share_of_peak(species: int) -> Row:
    """The kernel's time, beside that of its useful arithmetic at the peak rate."""
    matrices = communities(species)
    sizes, rounds = np.full(len(matrices), species), np.empty(len(matrices), dtype=np.int64)
    arrays = (np.eye(species)[None], sizes, np.empty_like(matrices), rounds)
    ours = seconds(partial(solve_by_doubling, matrices, *arrays, workspace(WORK_MATRICES, species)))
    # A round is two products and a symmetric one, 5n³, and the last skips a product. The inverse,
    # the first term and the residual add 7n³. Work on padding counts as lost.
    operations, peak = float((5 * rounds + 5).mean()) * species**3, peak_rate()
    peer = f"its arithmetic at this CPU's peak of {peak / 1e9:.0f} GFLOP/s"
    return Row(f"Lyapunov kernel, {species} species", peer, ours / len(sizes), operations / peak)


def beside_peers(species: int, ours: object, work: str, target: float | None) -> Row:
    matrices, noise = communities(species), np.eye(species)
    solve = partial(ours, matrices, noise)
    times = {}
    for name, peer in peers().items():
        np.testing.assert_allclose(solve(), peer(matrices, noise), rtol=1e-9, atol=1e-9)
        times[name] = seconds(partial(peer, matrices, noise)) / len(matrices)
    fastest = min(times, key=times.get)
    return Row(work, fastest, seconds(solve) / len(matrices), times[fastest], target)


def rows() -> Iterator[Row]:
    for species, target in TARGETS.items():
        yield beside_peers(species, stationary_covariance, f"Lyapunov, {species} species", target)
    for species in (5, 40):
        yield beside_peers(species, one_by_one, f"Lyapunov, {species} species, a call each", 1)
    for species in (40, 100, 400):
        yield share_of_peak(species)
