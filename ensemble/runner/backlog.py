"""The blocks that are left, in the order in which to start them."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ensemble.arrays import FloatArray
from ensemble.campaign.arguments import spread
from ensemble.campaign.grid import Block
from ensemble.cube.status import Tally
from ensemble.cube.storage.ledger import LedgerIndex
from ensemble.cube.storage.manifest import Manifest
from ensemble.runner.worker.block import BlockTask
from ensemble.runner.worker.stopping import blocks_needed

PROBES = 8
"""The first blocks, which are spread over the grid. If they all fail, so will the rest."""


class Backlog:
    """One byte a block. A column is the blocks that share their points.

    Every point gets its first replicates before any gets its next, so a partial cube is a fair
    sample. Within each pass the slowest columns go first, so that quick ones fill the end.
    """

    def __init__(
        self, manifest: Manifest, ledger: LedgerIndex, *, retry_failed: bool = False
    ) -> None:
        self._manifest, self._shape = manifest, manifest.tiling.shape
        self._unfinished = np.ones(self._shape, bool)
        self._ledger = ledger
        self.before = Tally(manifest)
        """What the cube held at the start."""
        for record in ledger:
            self.before.add(record)
            if record.settles(manifest) and not (retry_failed and record.failed):
                self._unfinished[record.block] = False
        self.remaining = int(self._unfinished.sum())
        """Blocks not finished, whether or not they have been taken."""
        self._returned: deque[BlockTask] = deque()
        self._fresh: Iterator[Block] = iter(())
        self._next_in_column: dict[Block, int] = {}
        self._released: deque[Block] = deque()

    def start(self, costs: FloatArray | None) -> None:
        """Fix the order, from each column's relative cost if that is known."""
        columns = self._shape[:-1]
        order = np.arange(math.prod(columns))
        if costs is not None:
            order = np.argsort(-costs.reshape(-1), kind="stable")
        probes = spread([range(count) for count in columns], PROBES)
        first = list(
            dict.fromkeys(int(np.ravel_multi_index(p, columns)) if p else 0 for p in probes)
        )
        self._fresh = self._sweep(np.concatenate([first, order[~np.isin(order, first)]]))

    def _sweep(self, order: np.ndarray) -> Iterator[Block]:
        flat = self._unfinished.reshape(-1, self._shape[-1])
        if self._manifest.spec.precision:
            for column in order[flat[order].any(axis=1)]:
                yield from self._ready_in(self._column(column))
            return
        for position in map(int, np.flatnonzero(flat.any(axis=0))):
            for column in order[flat[order, position]]:
                yield (*self._column(column), position)

    def _column(self, number: int) -> Block:
        return tuple(map(int, np.unravel_index(number, self._shape[:-1])))

    def _ready_in(self, column: Block) -> list[Block]:
        """The column's blocks that `[precision]` can newly judge from finished ones."""
        precision, unfinished = self._manifest.spec.precision, self._unfinished[column]
        if precision is None or not unfinished.any():
            self._next_in_column.pop(column, None)
            return []
        finished, first = int(unfinished.argmax()), self._next_in_column.get(column, 0)
        edge, replicates = self._manifest.edges[-1], self._manifest.spec.grid.replicates
        stop = max(first, finished)
        while (
            stop < len(unfinished) and blocks_needed(precision, edge, stop, replicates) <= finished
        ):
            stop += 1
        self._next_in_column[column] = stop
        return [(*column, position) for position in range(first, stop) if unfinished[position]]

    def take(self) -> BlockTask | None:
        """The next block that can start now."""
        if self._returned:
            return self._returned.popleft()
        if (block := next(self._fresh, None)) is None:
            if not self._released:
                return None
            block = self._released.popleft()
        return BlockTask(block, self._ledger.get(block))

    def put_back(self, task: BlockTask) -> None:
        self._returned.append(task)

    def finish(self, block: Block) -> None:
        self._unfinished[block] = False
        self.remaining -= 1
        self._released.extend(self._ready_in(block[:-1]))
