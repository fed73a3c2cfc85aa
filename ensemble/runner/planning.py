"""Timing a sample of a job's cells, and planning from it for given workers and a given disk."""

import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from psutil import virtual_memory

from ensemble.arrays import FloatArray
from ensemble.campaign.arguments import Arguments, apply, spread
from ensemble.campaign.grid import Region, Tiling, block_edges
from ensemble.campaign.job.declaration import Job
from ensemble.campaign.plan import MOST_BLOCKS, Cost, Plan, choose_edges, inodes, make_plan
from ensemble.campaign.spec import Spec
from ensemble.cube.storage import arrays
from ensemble.cube.storage.layout import DONE, STATUS
from ensemble.errors import InputError
from ensemble.runner.pools.pool import Pool
from ensemble.runner.request import RunOptions
from ensemble.runner.worker.failures import Crash
from ensemble.runner.worker.packed_job import PackedJob
from ensemble.runner.worker.sandbox import Reply, Sandbox
from ensemble.units import format_size

log = logging.getLogger(__name__)


_CANDIDATES = 256
_POINTS = 16
_MOST_CELLS, _MOST_BYTES = 2**16, 16 * 2**20
_QUICK_SECONDS = 0.0005
_UNSEEN_SECONDS = 0.1  # A kernel can load in less, without its call being found to have warmed up.
# A call as short as this may be nearly all overhead, so the one that counts lasts four of it.
_OVERHEAD_SECONDS = 0.01
_WORK_FOR_ALL_SECONDS = 3.0
_IDLE_MEMORY = 50 * 2**20

Point = tuple[int, ...]
Compute = Callable[[Region, float], Reply]


@dataclass(frozen=True)
class _Timing:
    seconds: float
    stored_bytes: float
    memory: int
    cells: int


def guessed_cost(spec: Spec) -> Cost:
    """For a job that could not be timed: a guess that makes blocks neither many nor large."""
    return Cost(0.01, 0.01, spec.cell_bytes, _IDLE_MEMORY, sampled=0)


def measure(
    compute: Compute, job: Job, spec: Spec, arguments: Arguments, *, budget: float, patience: float
) -> Cost:
    """Time points across the grid for about `budget` seconds, and no call beyond `patience`."""
    candidates = spread([axis.positions for axis in spec.grid.axes], _CANDIDATES)
    if not (candidates := spec.grid.exclusion.moved_inside(candidates)):
        return guessed_cost(spec)
    hints = np.array([_hint(job, arguments.at(point)) for point in candidates])
    ranked = np.argsort(hints, kind="stable")
    # The middle, the ends, then between: wherever time runs out, the sample is balanced.
    fractions = [0.5, 1.0, 0.0, *(k / n for n in (4, 8, _POINTS) for k in range(1, n, 2))]
    timings: dict[int, _Timing] = {}
    spent, crashes = 0.0, 0
    chosen = list(dict.fromkeys(int(ranked[round(f * (len(ranked) - 1))]) for f in fractions))
    for index in chosen:
        if (spent > budget and len(timings) >= 2) or spent > patience or crashes >= 3:
            break
        try:
            timing, seconds = _time_point(
                compute, spec, candidates[index], budget / len(chosen), patience
            )
        except Crash:
            crashes += 1
            continue
        spent += seconds
        if timing:
            timings[index] = timing
    if not timings:
        return guessed_cost(spec)
    measured = np.log(hints[list(timings)])
    seconds_at = _interpolated(np.log(hints), measured, [t.seconds for t in timings.values()])
    bytes_at = _interpolated(np.log(hints), measured, [t.stored_bytes for t in timings.values()])
    return Cost(
        seconds=float(seconds_at.mean()),
        slowest_seconds=max(float(seconds_at.max()), *(t.seconds for t in timings.values())),
        stored_bytes=float(bytes_at.mean()),
        memory=max(timing.memory for timing in timings.values()),
        sampled=sum(timing.cells for timing in timings.values()),
    )


def _time_point(
    compute: Compute, spec: Spec, point: Point, budget: float, patience: float
) -> tuple[_Timing | None, float]:
    """One point's cost a cell, unless its cells fail, and the seconds spent in finding it."""
    wanted, spent, quickest, first = 1, 0.0, math.inf, True
    while True:
        tiling = Tiling(spec.grid.shape, block_edges(spec.grid.shape, wanted))
        block = tiling.holding((*point, 0))
        cells = max(int(spec.grid.wanted(tiling.region(block)).sum()), 1)
        try:
            reply = compute(tiling.region(block), patience)
        except TimeoutError:
            return _Timing(patience / cells, spec.cell_bytes, _IDLE_MEMORY, cells=0), 2 * patience
        if not (reply.results.values[STATUS] == DONE).any():
            return None, spent
        spent += 0.0 if reply.warmed else reply.seconds
        # Other points join in only if cells are so quick that the call itself would swamp them.
        quick = reply.seconds / cells < _QUICK_SECONDS
        most = spec.grid.cells if quick else spec.grid.replicates
        most = min(most, _MOST_CELLS, _MOST_BYTES // spec.cell_bytes)
        quickest = min(quickest, reply.seconds)
        enough = max(budget / 3, 4 * quickest if quickest < _OVERHEAD_SECONDS else 0.0)
        if reply.seconds < enough and wanted < most:
            wanted = min(most, wanted * min(16, math.ceil(1.5 * enough / reply.seconds)))
        # A first call also fills caches, which a second shows if it is cheap to make.
        elif not first or not (reply.warmed or reply.seconds < max(budget, _UNSEEN_SECONDS)):
            return _timing(reply, cells), spent
        first = False


def _timing(reply: Reply, cells: int) -> _Timing:
    stored = sum(len(arrays.encode(v, v.shape)) for v in reply.results.values.values())
    # Few cells compress badly, and none takes more than its numbers do.
    numbers = sum(
        v.itemsize * np.count_nonzero(~np.isnan(v)) for v in reply.results.values.values()
    )
    return _Timing(reply.seconds / cells, min(stored, numbers) / cells, reply.peak_memory, cells)


def _interpolated(at: FloatArray, known: FloatArray, values: list[float]) -> FloatArray:
    """A power law between measured points, in the job's own hint. Equal hints share their mean."""
    hints, groups = np.unique(known, return_inverse=True)
    means = np.bincount(groups, values) / np.bincount(groups)
    # Beyond the slowest point measured, the hint itself is the best guide.
    return np.exp(np.interp(at, hints, np.log(means)) + np.maximum(at - hints[-1], 0))


def _hint(job: Job, values: dict[str, object]) -> float:
    with suppress(Exception):  # A hint is never worth a failure.
        if job.cost and 0 < (cost := float(apply(job.cost, values))) < math.inf:
            return cost
    return 1.0


def column_costs(job: Job, arguments: Arguments, tiling: Tiling) -> FloatArray | None:
    """The relative cost of each column of blocks, taken as a product of one factor an axis."""
    if job.cost is None:
        return None
    costs, deadline = np.ones(()), time.monotonic() + 2.0
    read = arguments.axes_read_by(job.cost)
    for number, (size, edge) in enumerate(zip(tiling.grid_shape[:-1], tiling.edges, strict=False)):
        factors = np.ones(size)
        spans = [range(size) if other == number else [0] for other in range(len(arguments.axes))]
        for position, values in enumerate(arguments.over(spans) if number in read else ()):
            if time.monotonic() > deadline:
                return None
            factors[position] = _hint(job, values)
        costs = np.multiply.outer(costs, np.add.reduceat(factors, range(0, size, edge)))
    return costs


def sampled_cost(
    job: Job, spec: Spec, pool: Pool | None = None, *, budget: float, patience: float
) -> Cost:
    """Time the job in a child process, which compiles its kernels and may then join a `pool`."""
    inputs = {reference: Path(path) for reference, path in spec.inputs.items()}
    arguments = Arguments(job, spec.parameters, spec.grid.axes, inputs.__getitem__)
    memory = int(0.8 * virtual_memory().available)

    def compute(region: Region, patience: float) -> Reply:
        reply = sandbox.compute(region, patience)
        seconds = reply.seconds * spec.grid.cells / len(reply.results.values[STATUS])
        if pool and not reply.warmed and seconds > _WORK_FOR_ALL_SECONDS:
            pool.expect_work()
        return reply

    packed, variables = PackedJob.of(job, spec.job), pool.sample_variables if pool else None
    with closing(Sandbox(spec, packed, inputs, memory, variables=variables)) as sandbox:
        cost = measure(compute, job, spec, arguments, budget=budget, patience=patience)
        if pool and (child := sandbox.release()):
            pool.adopt(child)
        return cost


def planned(spec: Spec, cost: Cost, pool: Pool, options: RunOptions) -> Plan:
    if options.block is None:
        edges = choose_edges(spec, cost, pool.size, pool.longest_block, options.max_files)
    else:
        edges = block_edges(spec.grid.shape, options.block)
    return make_plan(spec, cost, edges, pool.size, options.max_files)


def check_fit(
    plan: Plan, spec: Spec, path: Path, pool: Pool, options: RunOptions, share: float = 1.0
) -> None:
    """Refuse what cannot fit. `share` is the part of the plan that is left to do."""
    # With [precision] the plan is a ceiling, and only each point's minimum is certain.
    certain = spec.precision.minimum / spec.grid.replicates if spec.precision else 1.0
    if problem := shortfall(plan, spec, path, pool, options, share * certain):
        raise InputError(problem)
    if problem := shortfall(plan, spec, path, pool, options, share):
        log.warning("If every point runs to its ceiling: %s", problem)
    for note in plan.notes:
        log.warning(note)


def shortfall(
    plan: Plan, spec: Spec, path: Path, pool: Pool, options: RunOptions, share: float = 1.0
) -> str | None:
    """Why the `share` of a plan that is left to do cannot be done, with both figures."""
    if plan.blocks > MOST_BLOCKS:
        return (
            f"The campaign needs {plan.blocks:,} blocks, and the limit is {MOST_BLOCKS:,}. "
            "Use a larger --block, or split the campaign."
        )
    if (memory := pool.memory) and plan.memory > memory:
        return (
            f"A worker needs about {format_size(plan.memory)} of memory, and has "
            f"{format_size(memory)}. Use fewer workers, more memory or a smaller --block."
        )
    if options.max_files and (files := inodes(spec, plan.blocks, plan.workers)) > options.max_files:
        return (
            f"The cube needs about {files:,} files and folders, and --max-files is "
            f"{options.max_files:,}. Raise it, split the campaign, or make a new cube with larger "
            "blocks."
        )
    if options.check_disk and (lack := _lack_of_disk(path, share * plan.bytes, share * plan.files)):
        return f"{lack} If the disk's figure is wrong, add --no-disk-check."
    return None


def _lack_of_disk(path: Path, size: float, files: float) -> str | None:
    """A file system that keeps no count reports a total of 0, or, like CephFS, -1 as free."""
    try:
        disk = os.statvfs(next(folder for folder in (path, *path.parents) if folder.exists()))
    except OSError:
        return None
    if disk.f_blocks > 0 and 0 <= (free := disk.f_bavail * disk.f_frsize) < size:
        return (
            f"The cube needs about {format_size(size)} of disk, and "
            f"{format_size(free)} is free. Make room, or choose another --out."
        )
    if disk.f_files > 0 and 0 <= disk.f_favail < files:
        return (
            f"The cube needs about {files:,.0f} files, and the disk can hold "
            f"{disk.f_favail:,} more. Use --max-files, or choose another --out."
        )
    return None
