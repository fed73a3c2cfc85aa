"""The blocks that workers have under way, and which of them are taking too long.

A worker says so in a file, because one whose cell holds the GIL can answer no question.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ensemble.campaign.grid import Block
from ensemble.cube.storage.ledger import Record
from ensemble.cube.storage.manifest import Manifest
from ensemble.units import format_duration

LEAST_SECONDS = 30.0
"""No block is overdue sooner than this, or than twice this while none has finished."""

REMEDY = "If a cell is stuck, stop the run and start it again with --cell-timeout."
RECENT_BLOCKS = 200
_TIMES_USUAL = 5


@dataclass(frozen=True)
class OverdueBlock:
    block: Block
    cells: str
    """Its first and last label on each axis, and its replicates."""
    seconds: float
    """For how long it has run."""
    usual_seconds: float | None
    """What nine in ten recent blocks took at most, if any has finished."""
    worker: str

    def __str__(self) -> str:
        usual = "and no block has finished yet"
        if self.usual_seconds is not None:
            usual = f"where {format_duration(self.usual_seconds)} is usual"
        return f"{self.cells} has run for {format_duration(self.seconds)}, {usual} ({self.worker})"


def _folder(manifest: Manifest) -> Path:
    return manifest.internal_folder / "running"


def _file(manifest: Manifest, block: Block) -> Path:
    return _folder(manifest) / ".".join(map(str, (len(manifest.runs), *block)))


@contextmanager
def tracking_blocks(manifest: Manifest) -> Iterator[None]:
    """Around a driver's run."""
    _folder(manifest).mkdir(exist_ok=True)
    try:
        yield
    finally:
        shutil.rmtree(_folder(manifest), ignore_errors=True)


@contextmanager
def working_on(manifest: Manifest, block: Block, host: str) -> Iterator[None]:
    with suppress(OSError):  # A full disk is reported when the results are written.
        _file(manifest, block).write_text(f"process {os.getpid()} on {host}")
    try:
        yield
    finally:
        forget_block(manifest, block)


def forget_block(manifest: Manifest, block: Block) -> None:
    with suppress(OSError):
        _file(manifest, block).unlink()


def blocks_under_way(
    manifest: Manifest, now: float, among: Iterable[Block] | None = None
) -> dict[Block, tuple[float, str]]:
    """For how long each has run, and where. `now` is by the clock that stamps the cube's files."""
    if among is None:
        files = _folder(manifest).glob(f"{len(manifest.runs)}.*")
    else:
        files = (_file(manifest, block) for block in among)
    found = {}
    for file in files:
        with suppress(OSError, ValueError):  # It has just finished.
            block = tuple(map(int, file.name.split(".")[1:]))
            found[block] = now - file.stat().st_mtime, file.read_text()
    return found


def usual_and_limit(manifest: Manifest, timed: Iterable[Record]) -> tuple[float | None, float]:
    """The seconds that a block takes, going by the `timed` ones, and when it is overdue."""
    if not (paces := sorted(record.seconds / record.computed for record in timed)):
        return None, 2 * LEAST_SECONDS
    usual = paces[len(paces) * 9 // 10] * manifest.tiling.block_cells
    return usual, max(LEAST_SECONDS, _TIMES_USUAL * usual)


def overdue_blocks(
    manifest: Manifest, under_way: dict[Block, tuple[float, str]], timed: Iterable[Record]
) -> list[OverdueBlock]:
    """Those that have run for several times as long as the `timed` ones did, longest first."""
    usual, limit = usual_and_limit(manifest, timed)
    late = (
        OverdueBlock(block, _described(manifest, block), seconds, usual, worker)
        for block, (seconds, worker) in under_way.items()
        if seconds > limit
    )
    return sorted(late, key=lambda block: -block.seconds)


def _described(manifest: Manifest, block: Block) -> str:
    region = manifest.tiling.region(block)
    first, last = (manifest.spec.grid.labels(tuple(s[end] for s in region)) for end in (0, -1))
    return ", ".join(
        f"{name}={label}" + f" to {last[name]}" * (label != last[name])
        for name, label in first.items()
    )
