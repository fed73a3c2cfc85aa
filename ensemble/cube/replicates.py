"""Finding points whose replicates are all the same, as they are when a job seeds itself."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ensemble.arrays import BoolArray
from ensemble.campaign.grid import cell_in
from ensemble.cube.storage.layout import DONE, STATUS
from ensemble.cube.storage.ledger import LedgerIndex
from ensemble.cube.storage.manifest import Manifest
from ensemble.cube.storage.store import Store
from ensemble.errors import DamageError

_MOST_BLOCKS = 256  # Read after the first such point is found, in order to count the others.


class Comparison:
    """Compares each point's done replicates with its first, a block at a time."""

    def __init__(self, points: int) -> None:
        self.done = np.zeros(points, int)
        self.varied: BoolArray = np.zeros(points, bool)
        self._first: dict[str, np.ndarray] = {}

    def add(self, values: Mapping[str, np.ndarray]) -> None:
        """Take a block's outputs and status."""
        points = len(self.done)
        done = values[STATUS].reshape(points, -1) == DONE
        for name in values.keys() - {STATUS}:
            if self.varied.all():
                break
            array = np.ascontiguousarray(values[name])
            bits = array.view(f"u{min(array.itemsize, 8)}").reshape(*done.shape, -1)
            first = bits[np.arange(points), done.argmax(axis=1)]
            known = self._first.setdefault(name, first)
            known[self.done == 0] = first[self.done == 0]
            self.varied |= ((bits != known[:, np.newaxis]).any(axis=2) & done).any(axis=1)
        self.done += done.sum(axis=1)


def varies(values: Mapping[str, np.ndarray], replicates: int) -> bool:
    """Whether each of a block's points has two replicates that differ."""
    if replicates < 2:
        return False
    comparison = Comparison(values[STATUS].size // replicates)
    comparison.add(values)
    return bool(comparison.varied.all())


def identical_replicates(manifest: Manifest, ledger: LedgerIndex) -> dict[str, Any] | None:
    """How many `points` at least have only equal replicates, and the labels of an `example`."""
    grid, store = manifest.spec.grid, Store(manifest)
    *columns, depth = manifest.tiling.shape
    filled, varied = np.zeros(columns, np.int32), np.zeros(columns, bool)
    for known in ledger if grid.replicates > 1 else ():
        if known.done:
            filled[known.block[:-1]] += 1
            varied[known.block[:-1]] |= known.varies
    count, example, read = 0, {}, 0
    for number in np.flatnonzero((filled > 0) & ~varied):
        if read > _MOST_BLOCKS:
            break
        column = tuple(map(int, np.unravel_index(number, columns)))
        records = (ledger.get((*column, position)) for position in range(depth))
        points = (*manifest.tiling.region((*column, 0))[:-1], range(1))
        comparison = Comparison(int(np.prod([len(span) for span in points])))
        with suppress(DamageError):  # `verify` is there to say so.
            for record in (record for record in records if record and record.done):
                comparison.add({n: store.read(n, record.block, record) for n in store.arrays})
                if comparison.varied.all():
                    break
            same = np.flatnonzero(~comparison.varied & (comparison.done > 1))
            if len(same) and not count:
                example = grid.labels(cell_in(points, int(same[0])))
                del example["replicate"]
            count += len(same)
            read += int(filled[column]) * bool(count)
    return {"points": count, "example": example} if count else None
