"""Sizing blocks from measured cost, and what a campaign will then need."""

import math
from dataclasses import dataclass

from ensemble.campaign.file.limits import LARGEST_CHUNK, MOST_DIMENSIONS, check_cells
from ensemble.campaign.grid import Grid, Tiling, block_edges
from ensemble.campaign.spec import Spec
from ensemble.errors import InputError
from ensemble.units import format_duration

MOST_BLOCKS = 2_000_000
FILE_QUOTA = 100_000
"""Unless told otherwise, blocks grow towards this many files, a common share of inodes."""

_SECONDS_A_TASK = 0.004  # What a block costs its worker, besides its files.
DRIVER_SECONDS = 0.012  # Twice what a block costs the driver and scheduler.
_START_SECONDS = 3.0  # Starting workers, the sample, and loading compiled kernels.
_SECONDS_A_FILE = 0.001
_OVERHEAD_SHARE = 0.02
_BLOCKS_A_WORKER = 32
_USUAL_LONGEST, _LONGEST_FOR_QUOTA = 30.0, 600.0
_LARGEST_BLOCK_CELLS = 2**20
_LARGEST_BLOCK_BYTES = 32 * 2**20
_ROOM_TO_GROW = 4096
_FILE_BYTES = 4096
_INTERNAL_ENTRIES = 12  # The cube's own folders, and the small files that say who works on it.
_DASK_BYTES = 50 * 2**20
_WORK_BYTES_A_CELL = 64  # Keys, masks and their temporaries.


@dataclass(frozen=True)
class Cost:
    """What a timed sample says of one cell."""

    seconds: float
    """The mean over the grid, but for points that `exclude` leaves out."""
    slowest_seconds: float
    stored_bytes: float
    memory: int
    """The peak of a process that computes cells, before it holds a block."""
    sampled: int
    """Cells that were timed to their end. With none, the times are lower bounds or guesses."""


@dataclass(frozen=True)
class Plan:
    """What a campaign will need. With `[precision]` the figures are for its ceiling."""

    cells: int
    blocks: int
    block_shape: dict[str, int]
    block_seconds: float
    files: int
    bytes: int
    memory: int
    """One worker's peak."""
    core_hours: float
    workers: int
    seconds: float
    """Wall time on that many workers, without any wait in a queue or first compilation."""
    sampled: int
    notes: list[str]


def check_size(spec: Spec) -> None:
    check_cells(spec.grid.cells)
    if spec.cell_bytes > LARGEST_CHUNK:
        name, shape = max(spec.variables.items(), key=lambda output: math.prod(output[1]))
        raise InputError(
            f'The output "{name}" has {math.prod(shape):,} values in each cell, and a cell holds '
            f"{LARGEST_CHUNK // 10**9} GB in all. Return a summary, or every nth value."
        )
    if (
        count := len(spec.grid.dims) + max(map(len, spec.variables.values()), default=0)
    ) > MOST_DIMENSIONS:
        raise InputError(
            f"The cube would have {count} dimensions, and the limit is {MOST_DIMENSIONS}. "
            "Join axes in [cases] or [sample]."
        )


def choose_edges(
    spec: Spec, cost: Cost, workers: int, longest: float | None, max_files: int | None = None
) -> tuple[int, ...]:
    """A block that hides overhead, loses little in a kill, fits memory and keeps files few."""
    grid, arrays = spec.grid, len(spec.variables) + 1
    # One driver serves all workers, so their number sets a floor too.
    shortest = max(_overhead(arrays) / _OVERHEAD_SHARE, workers * DRIVER_SECONDS)
    share = grid.cells * grid.exclusion.kept_share * cost.seconds / workers
    cells = (
        min(max(share / _BLOCKS_A_WORKER, shortest), max(_USUAL_LONGEST, shortest)) / cost.seconds
    )
    # The slowest block must not keep the other workers waiting.
    cells = min(cells, max(share / 4, shortest) / cost.slowest_seconds)
    for_quota = min(grid.cells * arrays / (max_files or FILE_QUOTA), share / 4 / cost.seconds)
    cells = max(cells, min(for_quota, _LONGEST_FOR_QUOTA / cost.slowest_seconds))
    most = min(_LARGEST_BLOCK_CELLS, _LARGEST_BLOCK_BYTES / spec.cell_bytes)
    most = int(max(min(most, (longest or math.inf) / cost.slowest_seconds), 1))
    cells = min(max(int(cells), 1), most)
    # The user's own quota comes before all but memory and walltime.
    while max_files and cells < most:
        if (
            inodes(spec, Tiling(grid.shape, block_edges(grid.shape, cells)).count, workers)
            <= max_files
        ):
            break
        cells = min(math.ceil(1.05 * cells), most)
    *points, replicates = _in_whole_rounds(grid.shape, cells, 1 if max_files else workers)
    if cells >= 2 * grid.cells:  # A trial run, which more replicates are likely to follow.
        replicates = max(replicates, min(cells, _ROOM_TO_GROW) // grid.points)
    return (*points, replicates)


def _in_whole_rounds(shape: tuple[int, ...], cells: int, workers: int) -> tuple[int, ...]:
    """The edges of a block of `cells`, or of a smaller one that gives all workers as many."""
    edges = block_edges(shape, cells)
    if workers < (count := Tiling(shape, edges).count) < _BLOCKS_A_WORKER * workers:
        wanted = -(-count // workers) * workers
        smaller = block_edges(shape, min(cells, -(-math.prod(shape) // wanted)))
        if Tiling(shape, smaller).count == wanted != count:
            return smaller
    return edges


def _left_out(grid: Grid) -> str:
    points = math.prod(len(axis.positions) for axis in grid.axes)
    share = 1 - grid.exclusion.kept_share
    count = f"{round(share * points):,}" if grid.exclusion.is_counted else f"about {share:.1%}"
    return f"exclude leaves out {count} of the {points:,} points. Their cells are skipped."


def _overhead(arrays: int) -> float:
    return _SECONDS_A_TASK + arrays * _SECONDS_A_FILE


def _arrays_and_coordinates(spec: Spec) -> tuple[int, int]:
    coordinates = 1 + len(spec.inner) + sum(len({a.name, *a.settings}) for a in spec.grid.axes)
    return len(spec.variables) + 1, coordinates


def _files(spec: Spec, blocks: int, workers: int) -> int:
    arrays, coordinates = _arrays_and_coordinates(spec)
    return blocks * arrays + arrays + 2 * coordinates + len(spec.inputs) + workers + 5


def inodes(spec: Spec, blocks: int, workers: int) -> int:
    """A cube's files and folders together, as a quota counts them."""
    folders = sum(_arrays_and_coordinates(spec)) + len(spec.inputs)
    return _files(spec, blocks, workers) + folders + _INTERNAL_ENTRIES


def make_plan(
    spec: Spec, cost: Cost, edges: tuple[int, ...], workers: int, max_files: int | None = None
) -> Plan:
    tiling, arrays = Tiling(spec.grid.shape, edges), len(spec.variables) + 1
    files = _files(spec, tiling.count, workers)
    block_seconds = tiling.block_cells * cost.seconds
    computed = spec.grid.cells * spec.grid.exclusion.kept_share
    core_seconds = computed * cost.seconds + tiling.count * _overhead(arrays)
    if math.prod(edges) * max(spec.bytes_a_cell.values(), default=1) > LARGEST_CHUNK:
        raise InputError(
            f"A block of {math.prod(edges):,} cells would hold over {LARGEST_CHUNK // 10**9} GB "
            "of one output, which is the limit. Use a smaller --block."
        )
    notes = [_left_out(spec.grid)] if spec.grid.exclude else []
    if files > FILE_QUOTA and not max_files:
        notes.append(
            f"The cube will have about {files:,} files, which may exceed an inode quota. "
            "--max-files makes larger blocks, which take more memory and lose more in a kill."
        )
    if cost.sampled and block_seconds > 4 * _USUAL_LONGEST:
        reason = (
            "one cell takes that long"
            if tiling.block_cells == 1
            else "shorter ones make more files"
        )
        notes.append(
            f"A block takes about {format_duration(block_seconds)}, all of which a kill can "
            f"lose; {reason}."
        )
    return Plan(
        cells=spec.grid.cells,
        blocks=tiling.count,
        block_shape=dict(zip(spec.grid.dims, edges, strict=True)),
        block_seconds=block_seconds,
        files=files,
        bytes=int(computed * cost.stored_bytes) + files * _FILE_BYTES,
        # The values, and at worst a padded and a compressed copy of them.
        memory=cost.memory
        + _DASK_BYTES
        + math.prod(edges) * (2 * spec.cell_bytes + _WORK_BYTES_A_CELL),
        core_hours=core_seconds / 3600,
        workers=workers,
        seconds=_START_SECONDS
        + max(core_seconds / min(workers, tiling.count), cost.slowest_seconds),
        sampled=cost.sampled,
        notes=notes,
    )
