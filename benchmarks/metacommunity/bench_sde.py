"""The metacommunity's stochastic equation, beside four peers and this CPU's arithmetic peak.

`python -m benchmarks.metacommunity.bench_sde` prints how time and memory grow with
species, patches and steps.
"""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Row, seconds
from benchmarks.linalg.bench_lyapunov import peak_rate
from benchmarks.metacommunity import sde_peers
from benchmarks.metacommunity.sde_peers import BURN_IN, DT, KEPT, STEPS, Peer
from ensemble.arrays import FloatArray, Keys
from ensemble.campaign.seeds import seed_keys
from ensemble.ecology import cell_normals
from ensemble.ecology.metacommunity.dynamics import Integrator, Metacommunities
from ensemble.ecology.models.random_communities import MetacommunityModel, Normal
from ensemble.ecology.models.random_landscapes import draw_edges
from ensemble_jobs.metacommunity import metacommunity
from ensemble_kernels.sde.stepping import Schedule

CELLS, PATCHES, SPECIES = 64, 10, 10
SCHEDULE = Schedule(DT, STEPS, BURN_IN, 0, False, True, 0.0, 0.0)
WORK = f"SDE, {PATCHES} × {SPECIES} × {STEPS} steps"
BATCHED_PEERS = {
    "NumPy": sde_peers.with_numpy,
    "JAX": sde_peers.with_jax,
    "diffrax": sde_peers.with_diffrax,
}
# Floating-point operations for one normal: half of those in `box_muller`.
NORMAL_OPERATIONS = 28


def draw(keys: Keys) -> Metacommunities:
    distribution = MetacommunityModel(
        patches=PATCHES,
        species=SPECIES,
        growth=Normal.relative(1, 0.1),
        self_regulation=Normal.relative(0.01, 0.1),
        competition=Normal.relative(0.001, 0.1),
        dispersal=Normal.relative(1, 0.1),
        press=Normal.relative(0, 0),
        noise_mean=0.05,
    )
    return distribution.draw(keys, draw_edges(keys, "random", PATCHES, 0.1, None, 0.5)[0])


def stable_keys() -> Keys:
    """Cells that take no sub-steps, since the peers would fail on those that need them."""
    keys = seed_keys(2022, 2 * CELLS)
    batch = draw(keys)
    run = Integrator(keys, batch).run(batch.initial, SCHEDULE._replace(burn_in=0))
    return keys[run.substeps == 1][:CELLS]


def with_kernel(keys: Keys, batch: Metacommunities) -> tuple[FloatArray, FloatArray]:
    run = Integrator(keys, batch).run(batch.initial, SCHEDULE)
    return run.means[""], run.variances[""]


def checked_seconds(peer: Peer, ours: tuple[FloatArray, FloatArray]) -> float:
    """A cell's time, once the peer's moments are within four standard errors of ours."""
    for difference in np.log(np.divide(peer(), ours)):
        assert abs(difference.mean()) < 4 * difference.std() / np.sqrt(CELLS), difference.mean()
    return seconds(peer, repeats=7) / CELLS


def operations(batch: Metacommunities) -> float:
    """A cell's useful arithmetic. Padding, integer work and the step's check count as lost."""
    nodes = PATCHES * SPECIES
    step = nodes * (2 * SPECIES + 9 + NORMAL_OPERATIONS) + 2 * batch.dispersal.size / CELLS
    return STEPS * step + KEPT * (2 * nodes + 6 * (nodes + PATCHES + SPECIES + 1))


def rows() -> Iterator[Row]:
    keys = stable_keys()
    batch = draw(keys)
    answer = with_kernel(keys, batch)
    times = {name: checked_seconds(make(batch), answer) for name, make in BATCHED_PEERS.items()}
    scalar = checked_seconds(sde_peers.with_scalar_numba(batch), answer)
    # About as long in all as the fastest peer is timed, so that both can meet a quiet moment.
    ours = seconds(partial(with_kernel, keys, batch), repeats=80) / CELLS
    for name, theirs in times.items():
        yield Row(
            WORK, f"batched {name}", ours, theirs, 15 if theirs == min(times.values()) else None
        )
    yield Row(WORK, "scalar Numba", ours, scalar, 3)
    peak = peak_rate()
    peer = f"its arithmetic at this CPU's peak of {peak / 1e9:.0f} GFLOP/s"
    yield Row(WORK, peer, ours, operations(batch) / peak)
    rng, size = np.random.default_rng(1), 1024
    draws = partial(cell_normals, keys, size), partial(rng.standard_normal, (CELLS, size))
    ours, theirs = (seconds(each, repeats=50) / (CELLS * size) for each in draws)
    yield Row("A normal", "NumPy", ours, theirs)


def growth() -> None:
    """A whole cell of the job, in a chain and in the paper's landscapes, whose edges go as P²."""
    longer = {"duration": 3000.0, "settle_time": 1000.0, "press_time": 1000.0}
    changes: dict[str, dict[str, Any]] = {
        "defaults": {},
        "100 species": {"species": 100},
        "100 patches": {"patches": 100},
        "10 × the steps": longer,
    }
    keys = seed_keys(2022, 32)
    print("| Landscape | Size | Time a cell | Memory for one cell |\n|---|---|---|---|")
    for topology in ("chain", "random"):
        for label, settings in changes.items():
            run = partial(metacommunity, topology=topology, **settings)
            time = seconds(partial(run, keys), repeats=3) / len(keys)
            tracemalloc.start()
            run(keys[:1])
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"| {topology} | {label} | {time * 1e3:.2f} ms | {memory / 1e6:.2f} MB |")


if __name__ == "__main__":
    growth()
