"""Passes over a cube's blocks: a task for each, and a tree that merges their answers.

The tree depends on the blocks alone, so an answer is the same on any threads or cluster.
"""

from __future__ import annotations

import math
import uuid
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ensemble import machine
from ensemble.arrays import BoolArray, IntArray
from ensemble.cube.labelled import AnyDataset, Dataset, laid_out
from ensemble.cube.storage.layout import DONE, STATES

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

T = TypeVar("T")
Slices = tuple[slice, ...]
Chunks = dict[str, np.ndarray]

_FAN_IN = 4
_PIECE_VALUES, _PIECE_CELLS = 2**19, 2**16
# Memory must not grow with a login node's cores. Reading a block takes a few times its size.
_MOST_THREADS = 8
_BYTES_IN_FLIGHT = 140 * 2**20
# On less, a task is mostly Python, and threads would only wait for each other.
_FEWEST_BYTES_FOR_THREADS = 2**18


@dataclass(frozen=True)
class ScanBlock:
    """Where a block lies, and which of its cells were finished when the scan began."""

    index: tuple[int, ...]
    slices: Slices
    packed_done: bytes | None = None
    """None if all were."""

    @property
    def shape(self) -> list[int]:
        return [span.stop - span.start for span in self.slices]


Stack = Sequence[ScanBlock]
"""The blocks that one task reads."""
Work = Callable[[Any, Stack, list[Chunks]], T]
"""A task, given what all share, its blocks, and the arrays read for each."""


@dataclass(frozen=True)
class Piece:
    """Part of a block, small enough for the arithmetic on it to stay in the processor's cache.

    Its arrays have all the scan's dimensions, of size 1 where they do not vary, so they broadcast.
    """

    slices: Slices
    done: BoolArray
    values: Chunks


def cut(array: np.ndarray, slices: Slices) -> np.ndarray:
    """Slice the leading dimensions of an array, but for those along which it broadcasts."""
    pairs = zip(slices, array.shape, strict=False)
    index: list[Any] = [part if size > 1 else slice(None) for part, size in pairs]
    return array[tuple(index)] if index else array


def tiles(shape: Sequence[int], room: int) -> Iterator[Slices]:
    """Parts that cover an array in row-major order, each of at most `room` elements, or of one."""
    spans: list[list[slice]] = []
    for size in reversed(shape):
        step = max(1, min(size, room))
        spans.insert(0, [slice(start, min(start + step, size)) for start in range(0, size, step)])
        room //= max(size, 1)
    return product(*spans)


class Scan:
    """Arrays that share the dimensions `cells`, read a block at a time.

    `status` is read once, if there is one. All passes then see the same cells, even while a run
    adds more, and a block with nothing finished is never read.
    """

    def __init__(self, data: AnyDataset, cells: Sequence[str], client: Client | None) -> None:
        inner = [str(dim) for name in data.data_vars for dim in data[name].dims if dim not in cells]
        self.data = data
        self.dims = list(dict.fromkeys([*cells, *inner]))
        self.tally = dict.fromkeys(STATES, 0)
        self.blocks: list[ScanBlock] = []
        self._cells = cells
        if any(data.sizes[dim] == 0 for dim in self.dims):
            return
        self._source = (
            _StoredSource(data, self.dims)
            if isinstance(data, Dataset)
            else _DaskSource(data, cells, self.dims, client)
        )
        edges = [np.cumsum([0, *self._source.chunks[dim]]).tolist() for dim in cells]
        spans = [[slice(*ends) for ends in pairwise(edge)] for edge in edges]
        self.blocks = list(map(ScanBlock, np.ndindex(*map(len, spans)), product(*spans)))
        if "status" in data.data_vars:
            each = [[block] for block in self.blocks]
            counts, self.blocks = self._run(_survey, _join_surveys, None, ["status"], each)
            self.tally = dict(zip(STATES, counts.tolist(), strict=True))

    def values_a_cell(self, name: str) -> int:
        return math.prod(n for dim, n in self.data[name].sizes.items() if dim not in self._cells)

    def stacks(self, apart: Iterable[int]) -> list[Stack]:
        """The blocks, with those together that have the same place along these axes."""
        axes = [axis for axis in apart if axis < len(self._cells)]
        found = defaultdict(list)
        for block in self.blocks:
            found[tuple(block.index[axis] for axis in axes)].append(block)
        return list(found.values())

    def lay_out(self, values: np.ndarray, dims: Iterable[object]) -> np.ndarray:
        """Values along at most one dimension, shaped to broadcast against a piece."""
        return values.reshape([values.size if dim in dims else 1 for dim in self.dims])

    def fold(
        self,
        work: Callable[[Any, Piece], T],
        merge: Callable[[list[T]], T],
        shared: object,
        names: Iterable[str],
        blocks: Sequence[ScanBlock] | None = None,
    ) -> T:
        """Merge `work(shared, piece)` over the blocks, reading only the arrays `names`."""
        each = [[block] for block in blocks or self.blocks]
        return self._run(partial(_fold_block, work, merge), merge, shared, names, each)

    def fold_stacks(
        self,
        work: Callable[[Any, list[Piece]], T],
        merge: Callable[[list[T]], T],
        shared: object,
        names: Iterable[str],
        stacks: Sequence[Stack],
    ) -> T:
        """Likewise, but `work` is given all the blocks of a stack at once, each as one piece."""
        return self._run(partial(_whole_stack, work), merge, shared, names, stacks)

    def _run(
        self,
        task: Work[T],
        merge: Callable[[list[T]], T],
        shared: object,
        names: Iterable[str],
        stacks: Sequence[Stack],
    ) -> T:
        read = list(dict.fromkeys(names))
        cell_bytes = sum(self.data[name].dtype.itemsize * self.values_a_cell(name) for name in read)
        size = cell_bytes * max(map(cells_in, stacks))
        threads = min(machine.cores(), _MOST_THREADS, max(1, _BYTES_IN_FLIGHT // size))
        if size < _FEWEST_BYTES_FOR_THREADS:
            threads = 1
        return self._source.run(task, merge, shared, read, stacks, threads)


def cells_in(stack: Stack) -> int:
    return sum(math.prod(block.shape) for block in stack)


class _StoredSource:
    """Threads read a cube's chunks themselves."""

    def __init__(self, data: Dataset, dims: Sequence[str]) -> None:
        self._data, self._dims, status = data, dims, data["status"]
        self.chunks = dict(zip(status.dims, status.data.chunks, strict=True))

    def run(
        self,
        task: Work[T],
        merge: Callable[[list[T]], T],
        shared: object,
        names: Sequence[str],
        stacks: Sequence[Stack],
        threads: int,
    ) -> T:
        def run_task(stack: Stack) -> T:
            return task(shared, stack, [self._read(names, block) for block in stack])

        return _merged(merge, _in_threads(run_task, stacks, threads))

    def _read(self, names: Sequence[str], block: ScanBlock) -> Chunks:
        chosen = dict(zip(self._dims, block.slices, strict=False))
        already: Chunks = {}
        arrays = (self._data[name] for name in names)
        return {a.name: laid_out(a.read(chosen, already), a.dims, self._dims) for a in arrays}


def _in_threads(work: Callable[[Stack], T], stacks: Iterable[Stack], threads: int) -> Iterator[T]:
    """The results in order. Only a few are made before they are wanted."""
    if threads == 1:
        yield from map(work, stacks)
        return
    pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[T]] = deque()
    try:
        for stack in stacks:
            waiting.append(pool.submit(work, stack))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _merged(merge: Callable[[list[T]], T], parts: Iterable[T]) -> T:
    """Merge every `_FAN_IN` neighbours, and so on up, as soon as they are there."""
    levels: list[list[T]] = [[]]
    for part in parts:
        levels[0].append(part)
        for height, level in enumerate(levels):
            if len(level) == _FAN_IN:
                levels += [[]] * (level is levels[-1])
                levels[height + 1].append(merge(level))
                level.clear()
    carried: list[T] = []
    for level in levels:
        carried = [merge(left)] if len(left := level + carried) > 1 else left
    return carried[0]


class _DaskSource:
    """A Dask graph reads any xarray dataset, in threads or on a cluster."""

    def __init__(
        self, data: xr.Dataset, cells: Sequence[str], dims: Sequence[str], client: Client | None
    ) -> None:
        import dask

        whole = {dim: -1 for dim in dims if dim not in cells}
        chunked = data.drop_vars(data.coords).chunk().unify_chunks().chunk(whole).transpose(*dims)
        self.chunks = {str(dim): lengths for dim, lengths in chunked.chunksizes.items()}
        self._arrays = {str(name): dask.optimize(chunked[name].data)[0] for name in chunked}
        self._layouts = {str(name): (chunked[name].dims, dims) for name in chunked}
        self._client = client

    def run(
        self,
        task: Work[T],
        merge: Callable[[list[T]], T],
        shared: object,
        names: Sequence[str],
        stacks: Sequence[Stack],
        threads: int,
    ) -> T:
        import dask.threaded
        from dask.optimization import cull
        from dask.task_spec import DataNode, Task, TaskRef

        token, arrays = uuid.uuid4().hex, [self._arrays[name] for name in names]
        plan = f"query-plan-{token}"
        graph: dict[Any, Any] = {plan: DataNode(plan, shared)}
        for array in arrays:
            graph.update(array.__dask_graph__())
        run_task = partial(_with_chunks, task, {name: self._layouts[name] for name in names})
        level: list[Any] = [(f"query-block-{token}", i) for i in range(len(stacks))]
        for key, stack in zip(level, stacks, strict=True):
            chunks = [
                TaskRef((array.name, *block.index, *[0] * (array.ndim - len(block.index))))
                for block in stack
                for array in arrays
            ]
            graph[key] = Task(key, run_task, TaskRef(plan), stack, *chunks)
        while len(level) > 1:
            groups = [level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN)]
            level = [(f"query-merge-{token}", len(level), i) for i in range(len(groups))]
            for key, group in zip(level, groups, strict=True):
                graph[key] = Task(key, _merge, merge, *map(TaskRef, group))
        graph, _ = cull(graph, level)
        if self._client:
            return self._client.get(graph, level[0])
        return dask.threaded.get(graph, level[0], num_workers=threads)


def _merge(merge: Callable[[list[T]], T], *parts: T) -> T:
    return _merged(merge, parts)


def _with_chunks(
    task: Work[T],
    layouts: dict[str, tuple[Sequence[Any], Sequence[str]]],
    shared: object,
    stack: Stack,
    *chunks: np.ndarray,
) -> T:
    each = map(np.asarray, chunks)
    read = [{name: laid_out(next(each), *layouts[name]) for name in layouts} for _ in stack]
    return task(shared, stack, read)


def _fold_block(
    work: Callable[[Any, Piece], T],
    merge: Callable[[list[T]], T],
    shared: object,
    stack: Stack,
    chunks: list[Chunks],
) -> T:
    parts: list[T] = []
    with np.errstate(all="ignore"):
        for piece in _pieces(stack[0], chunks[0]):
            parts.append(work(shared, piece))
            if len(parts) > 4 * _FAN_IN:
                parts = [merge(parts)]
        return merge(parts)


def _whole_stack(
    work: Callable[[Any, list[Piece]], T], shared: object, stack: Stack, chunks: list[Chunks]
) -> T:
    with np.errstate(all="ignore"):
        return work(shared, list(map(_whole, stack, chunks)))


def _whole(block: ScanBlock, chunks: Chunks) -> Piece:
    ndim, shape = next(iter(chunks.values())).ndim, block.shape
    done = np.ones((1,) * ndim, dtype=bool)
    if block.packed_done is not None:
        packed = np.frombuffer(zlib.decompress(block.packed_done), dtype=np.uint8)
        done = np.unpackbits(packed, count=math.prod(shape)).view(bool)
        done = done.reshape(*shape, *[1] * (ndim - len(shape)))
    return Piece(block.slices, done, chunks)


def _pieces(block: ScanBlock, chunks: Chunks) -> Iterator[Piece]:
    done, largest = _whole(block, chunks).done, max(chunk.size for chunk in chunks.values())
    room = min(_PIECE_CELLS, _PIECE_VALUES * math.prod(block.shape) // largest)
    for local in tiles(block.shape, room):
        pairs = zip(block.slices, local, strict=True)
        slices = tuple(
            slice(whole.start + part.start, whole.start + part.stop) for whole, part in pairs
        )
        yield Piece(slices, cut(done, local), {name: cut(chunks[name], local) for name in chunks})


def _survey(_: None, stack: Stack, chunks: list[Chunks]) -> tuple[IntArray, list[ScanBlock]]:
    block, status = stack[0], chunks[0]["status"]
    if (status == DONE).all():
        return status.size * (np.arange(len(STATES)) == DONE), [block]
    counts = np.array([np.count_nonzero(status == code) for code in range(len(STATES))])
    packed = zlib.compress(np.packbits(status == DONE).tobytes(), 1)
    return counts, [replace(block, packed_done=packed)] if counts[DONE] else []


def _join_surveys(
    parts: list[tuple[IntArray, list[ScanBlock]]],
) -> tuple[IntArray, list[ScanBlock]]:
    counts, blocks = zip(*parts, strict=True)
    return np.sum(counts, axis=0), [block for part in blocks for block in part]
