"""Which cells of a block `[precision]` still wants."""

from collections.abc import Iterator

import numpy as np

from ensemble.arrays import BoolArray, FloatArray
from ensemble.campaign.grid import Block
from ensemble.campaign.precision import Precision
from ensemble.cube.storage.layout import SKIPPED, STATUS
from ensemble.cube.storage.ledger import LedgerIndex
from ensemble.cube.storage.manifest import Manifest
from ensemble.cube.storage.store import Store
from ensemble.cube.tails import is_dominated
from ensemble.runner.worker.evaluate import Results


def blocks_needed(precision: Precision, edge: int, position: int, replicates: int) -> int:
    """How many leading blocks of a point's replicates must be finished before this one starts."""
    last_look = max(precision.checkpoints(below=min((position + 1) * edge, replicates)), default=0)
    return min(-(-last_look // edge), position)


def stages(store: Store, block: Block, results: Results, wanted: BoolArray) -> Iterator[BoolArray]:
    """The wanted cells between each checkpoint and the next, at points that have not stopped.

    The caller computes each stage into `results` before it asks for the next.
    """
    if (precision := store.manifest.spec.precision) is None:
        yield wanted
        return
    replicates = results.region[-1]
    wanted = wanted.reshape(-1, len(replicates))
    own = results.values[precision.output].reshape(*wanted.shape, -1)
    earlier: list[FloatArray] = []
    running, reached = np.array(wanted.any(axis=1)), 0
    for count in (*precision.checkpoints(below=replicates.stop), replicates.stop):
        if count > replicates.start:
            stage = np.zeros_like(wanted)
            stage[running, max(reached - replicates.start, 0) : count - replicates.start] = True
            yield (stage & wanted).reshape(-1)
        if count == replicates.stop or not running.any():
            return
        edge = store.manifest.edges[-1]
        for position in range(len(earlier), min(-(-count // edge), block[-1])):
            values = store.read_finished(precision.output, (*block[:-1], position))
            earlier.append(values.reshape(len(wanted), edge, -1))
        known = np.concatenate([*earlier, own] if count > replicates.start else earlier, axis=1)
        for point in np.flatnonzero(running):
            running[point] = not precision.is_met(known[point, :count])
        reached = count


def precision_counts(manifest: Manifest, ledger: LedgerIndex) -> dict[str, int]:
    """The points of a finished cube that missed the target, and those where it misleads."""
    grid, precision = manifest.spec.grid, manifest.spec.precision
    if precision is None:
        return {}
    store, tiling, imprecise, dominated = Store(manifest), manifest.tiling, 0, 0
    last, offset = divmod(grid.wanted_replicates - 1, manifest.edges[-1])

    def read(name: str, block: Block) -> np.ndarray:
        values = store.read(name, block, ledger.get(block))
        return values.reshape(-1, *values.shape[len(block) - 1 :])

    for column in np.ndindex(tiling.shape[:-1]):
        wanted = grid.wanted((*tiling.region((*column, 0))[:-1], range(1))).reshape(-1)
        blocks = [(*column, at) for at in range(last + 1)]
        ran_out = read(STATUS, blocks[-1])[wanted, offset] != SKIPPED
        filled = [b for b in blocks if (record := ledger.get(b)) and record.done]
        pieces = [read(precision.output, block)[wanted] for block in filled or blocks[:1]]
        for point, at_ceiling in zip(np.concatenate(pieces, axis=1), ran_out, strict=True):
            imprecise += bool(at_ceiling) and not precision.is_met(point)
            dominated += precision.statistic == "mean" and is_dominated(point, grid.points)
    return {"imprecise_points": imprecise, "dominated_points": dominated}
