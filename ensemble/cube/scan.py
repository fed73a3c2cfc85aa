"""Passes over a cube's blocks: a Dask task for each, and a tree that merges their answers."""

from __future__ import annotations

import uuid
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

import dask.threaded
import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from ensemble.arrays import BoolArray, IntArray
from ensemble.cube.layout import DONE

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Chunks = dict[str, np.ndarray]

STATES = ("pending", "done", "failed", "skipped")
_FAN_IN = 4
_MOST_THREADS = 4  # Each holds a block, so memory must not grow with a login node's cores.


@dataclass(frozen=True)
class Block:
    """Where a block lies, and which of its cells were finished when the scan began."""

    index: tuple[int, ...]
    slices: tuple[slice, ...]
    packed_done: bytes | None = None
    """None if all were."""

    def cut(self, array: np.ndarray) -> np.ndarray:
        """This block's part of an array that broadcasts against the cube."""
        cuts = zip(self.slices, array.shape, strict=False)
        return array[tuple(part if size > 1 else slice(None) for part, size in cuts)]

    def done(self, ndim: int) -> BoolArray:
        if self.packed_done is None:
            return np.ones((1,) * ndim, dtype=bool)
        shape = [part.stop - part.start for part in self.slices]
        packed = np.frombuffer(zlib.decompress(self.packed_done), dtype=np.uint8)
        bits = np.unpackbits(packed, count=int(np.prod(shape))).view(bool)
        return bits.reshape(*shape, *[1] * (ndim - len(shape)))


class Scan:
    """Arrays that share the dimensions `cells`, read a block at a time.

    Every chunk is handed over with all of `dims`, of size 1 where its array has none, so that any
    two broadcast. `status` is read once, if there is one: all passes then see the same cells, even
    while a run adds more, and a block with nothing finished is never read.
    """

    def __init__(self, data: xr.Dataset, cells: Sequence[str], client: Client | None) -> None:
        inner = [str(dim) for name in data.data_vars for dim in data[name].dims if dim not in cells]
        self.data = data
        self.dims = list(dict.fromkeys([*cells, *inner]))
        self.tally = dict.fromkeys(STATES, 0)
        self.blocks: list[Block] = []
        self._client = client
        if any(data.sizes[dim] == 0 for dim in self.dims):
            return
        chunked = data.drop_vars(data.coords).chunk().unify_chunks().chunk(dict.fromkeys(inner, -1))
        self._arrays = {
            str(name): array.transpose(*cells, *inner_dims).data
            for name, array in chunked.data_vars.items()
            for inner_dims in [[dim for dim in self.dims[len(cells) :] if dim in array.dims]]
        }
        self._graphs: dict[str, dict[Any, Any]] = {}
        edges = [np.cumsum([0, *chunked.chunksizes[dim]]).tolist() for dim in cells]
        slices = [[slice(*ends) for ends in pairwise(edge)] for edge in edges]
        self.blocks = [
            Block(index, tuple(along[i] for along, i in zip(slices, index, strict=True)))
            for index in np.ndindex(*map(len, slices))
        ]
        if "status" in data:
            counts, self.blocks = self.fold(_survey, _join_surveys, None, ["status"])
            self.tally = dict(zip(STATES, counts.tolist(), strict=True))

    def lay_out(self, values: np.ndarray, dims: Iterable[object]) -> np.ndarray:
        """Values along at most one dimension, shaped to broadcast against the chunks."""
        return values.reshape([values.size if dim in dims else 1 for dim in self.dims])

    def fold(
        self,
        work: Callable[[Any, Block, Chunks], T],
        merge: Callable[[list[T]], T],
        shared: object,
        names: Iterable[str],
        blocks: Sequence[Block] | None = None,
    ) -> T:
        """Merge `work(shared, block, chunks)` over the blocks, reading only the arrays `names`."""
        token = uuid.uuid4().hex
        names = list(dict.fromkeys(names))
        shared_key = f"query-plan-{token}"
        graph: dict[Any, Any] = {shared_key: DataNode(shared_key, shared)}
        for name in names:
            graph |= self._graph(name)
        present = {name: [dim in self.data[name].dims for dim in self.dims] for name in names}
        level: list[Any] = []
        for number, block in enumerate(self.blocks if blocks is None else blocks):
            chunks = [self._chunk(name, block) for name in names]
            key: Any = (f"query-block-{token}", number)
            graph[key] = Task(key, _visit, work, TaskRef(shared_key), block, present, *chunks)
            level.append(key)
        while len(level) > 1:
            groups = [level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN)]
            level = [(f"query-merge-{token}", len(level), i) for i in range(len(groups))]
            for key, group in zip(level, groups, strict=True):
                graph[key] = Task(key, _merge, merge, *map(TaskRef, group))
        graph, _ = cull(graph, level)
        if self._client:
            return self._client.get(graph, level[0])
        return dask.threaded.get(graph, level[0], num_workers=min(CPU_COUNT, _MOST_THREADS))

    def _graph(self, name: str) -> dict[Any, Any]:
        if name not in self._graphs:
            (optimised,) = dask.optimize(self._arrays[name])
            self._arrays[name], self._graphs[name] = optimised, dict(optimised.__dask_graph__())
        return self._graphs[name]

    def _chunk(self, name: str, block: Block) -> TaskRef:
        array = self._arrays[name]
        return TaskRef((array.name, *block.index, *[0] * (array.ndim - len(block.index))))


def _visit(
    work: Callable[[Any, Block, Chunks], T],
    shared: object,
    block: Block,
    present: dict[str, list[bool]],
    *chunks: np.ndarray,
) -> T:
    laid_out = {
        name: np.asarray(chunk)[tuple(slice(None) if has else None for has in present[name])]
        for name, chunk in zip(present, chunks, strict=True)
    }
    with np.errstate(all="ignore"):
        return work(shared, block, laid_out)


def _merge(merge: Callable[[list[T]], T], *parts: T) -> T:
    return merge(list(parts))


def _survey(_: None, block: Block, chunks: Chunks) -> tuple[IntArray, list[Block]]:
    status = chunks["status"]
    counts = np.array([np.count_nonzero(status == code) for code in range(len(STATES))])
    done = status == DONE
    if not done.any():
        return counts, []
    packed = None if done.all() else zlib.compress(np.packbits(done).tobytes(), 1)
    return counts, [Block(block.index, block.slices, packed)]


def _join_surveys(parts: list[tuple[IntArray, list[Block]]]) -> tuple[IntArray, list[Block]]:
    counts, blocks = zip(*parts, strict=True)
    return np.sum(counts, axis=0), [block for part in blocks for block in part]
