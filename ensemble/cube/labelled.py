"""Labelled arrays: the little of xarray that a query uses, under the same names.

Importing xarray, with pandas and Dask, takes longer than summarising a gigabyte. So a query reads a
cube on disk as these, and gives its answer as these. The same code takes a user's xarray dataset.
"""

from __future__ import annotations

import itertools
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

import numpy as np

from ensemble.arrays import IntArray
from ensemble.campaign.grid import Block
from ensemble.cube.storage.layout import coordinates, root_attributes
from ensemble.cube.storage.ledger import Ledger, Record
from ensemble.cube.storage.manifest import Manifest
from ensemble.cube.storage.store import Store

if TYPE_CHECKING:
    import xarray as xr

Index = slice | IntArray
AnyArray: TypeAlias = "Array | xr.DataArray"
AnyDataset: TypeAlias = "Dataset | xr.Dataset"
Cube = TypeVar("Cube", bound=Any)
"""Either kind of dataset, where a function returns the kind that it was given."""


@dataclass(frozen=True, eq=False)
class Array:
    """Values in memory, or a range that is never listed, or values that are read in parts."""

    dims: tuple[str, ...]
    data: Any
    attrs: dict[str, Any] = field(default_factory=dict)
    name: str = ""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(int) if isinstance(self.data, range) else self.data.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.data),) if isinstance(self.data, range) else self.data.shape

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def ndim(self) -> int:
        return len(self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def to_numpy(self) -> np.ndarray:
        return self.read({}, {})

    def isel(self, chosen: Mapping[Any, Index]) -> Self:
        """Along dimensions in memory, at most one index may be a list."""
        key = tuple(chosen.get(dim, slice(None)) for dim in self.dims)
        if isinstance(self.data, Computed):
            operands = [operand.isel(chosen) for operand in self.data.operands]
            return replace(self, data=replace(self.data, operands=operands))
        if isinstance(self.data, OnDisk):
            return replace(self, data=self.data.part(key))
        if isinstance(self.data, range):
            return replace(self, data=_among(self.data, *key))
        return replace(self, data=self.data[*key, ...])

    def read(self, chosen: Mapping[str, slice], already: dict[str, np.ndarray]) -> np.ndarray:
        """The values of a part. `already` keeps what has been read of that part, by name."""
        if isinstance(self.data, Computed):
            operands = [
                laid_out(operand.read(chosen, already), operand.dims, self.dims)
                for operand in self.data.operands
            ]
            return self.data.function(*operands)
        key = tuple(chosen.get(dim, slice(None)) for dim in self.dims)
        if isinstance(self.data, OnDisk):
            if self.data.name not in already:
                already[self.data.name] = self.data[key]
            return already[self.data.name]
        return (
            listed_out(self.data[key[0]]) if isinstance(self.data, range) else self.data[*key, ...]
        )


def laid_out(values: np.ndarray, dims: Sequence[Any], among: Sequence[Any]) -> np.ndarray:
    """Values along `dims`, with all the dimensions `among`, of size 1 where they do not vary."""
    ordered = values.transpose([dims.index(dim) for dim in among if dim in dims])
    return ordered[*(slice(None) if dim in dims else None for dim in among), ...]


def spread(array: AnyArray, sizes: Mapping[str, int]) -> np.ndarray:
    """An array's values, repeated along those of these dimensions that it lacks."""
    return np.broadcast_to(laid_out(array.to_numpy(), array.dims, [*sizes]), [*sizes.values()])


def listed_out(values: range | np.ndarray) -> np.ndarray:
    return (
        np.arange(values.start, values.stop, values.step) if isinstance(values, range) else values
    )


def _among(positions: range | IntArray, index: Index) -> range | IntArray:
    if isinstance(index, slice):
        return positions[index]
    return (
        positions.start + positions.step * index
        if isinstance(positions, range)
        else positions[index]
    )


@dataclass(frozen=True, eq=False)
class Dataset:
    data_vars: dict[str, Array]
    coords: dict[str, Array]
    attrs: dict[str, Any]
    encoding: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for arrays in (self.data_vars, self.coords):
            arrays.update({n: replace(a, name=n) for n, a in arrays.items() if a.name != n})

    @property
    def variables(self) -> dict[str, Array]:
        return self.data_vars | self.coords

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: n for array in self.variables.values() for dim, n in array.sizes.items()}

    @property
    def dims(self) -> list[str]:
        return list(self.sizes)

    def __getitem__(self, name: Any) -> Any:
        """An array, or for a list of names the dataset of those, with their coordinates."""
        if isinstance(name, str):
            return self.data_vars[name] if name in self.data_vars else self.coords[name]
        dims = {dim for each in name for dim in self[each].dims}
        coords = {each: array for each, array in self.coords.items() if dims >= set(array.dims)}
        return replace(self, data_vars={each: self[each] for each in name}, coords=coords)

    def isel(self, chosen: Mapping[Any, Index]) -> Self:
        data_vars, coords = (
            {name: array.isel(chosen) for name, array in arrays.items()}
            for arrays in (self.data_vars, self.coords)
        )
        return replace(self, data_vars=data_vars, coords=coords)

    def assign(self, arrays: Mapping[str, Array]) -> Self:
        return replace(self, data_vars={**self.data_vars, **arrays})

    def assign_coords(self, coords: Mapping[str, tuple[Any, ...]]) -> Self:
        return replace(self, coords=self.coords | {name: Array(*coords[name]) for name in coords})


@dataclass(frozen=True, eq=False)
class Computed:
    """A function of arrays, element by element."""

    function: Callable[..., np.ndarray]
    operands: Sequence[Array]
    dtype: np.dtype

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: size for operand in self.operands for dim, size in operand.sizes.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())


def with_computed(
    cube: Cube,
    name: str,
    function: Callable[..., np.ndarray],
    operands: Sequence[Any],
    dtype: np.dtype,
    attrs: dict[str, Any],
) -> Cube:
    """The cube with one more variable, which is computed when it is read."""
    if isinstance(cube, Dataset):
        computed = Computed(function, operands, dtype)
        return cube.assign({name: Array(tuple(computed.sizes), computed, attrs)})
    import xarray as xr

    variables = (xr.Variable(operand.dims, operand.data) for operand in operands)
    # Given `output_dtypes`, Dask would cast a complex operand to it, with a warning.
    kind = {"meta": np.empty(0, dtype)}
    values = xr.apply_ufunc(function, *variables, dask="parallelized", dask_gufunc_kwargs=kind)
    return cube.assign({name: (values.dims, values.data, attrs)})


@dataclass(frozen=True, eq=False)
class OnDisk:
    """Part of a stored array. Slicing it reads and checks the blocks that the slices cover."""

    store: Store
    records: dict[Block, Record]
    name: str
    positions: tuple[range | IntArray, ...]
    """Along each dimension, where each of its elements is stored."""

    @property
    def dtype(self) -> np.dtype:
        labelled = "categories" in self.store.arrays[self.name].attributes
        return np.dtype(object) if labelled else self.store.arrays[self.name].dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))

    @property
    def ndim(self) -> int:
        return len(self.positions)

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The lengths of the parts in which to read it. Inner dimensions are not divided."""
        edges = self.store.manifest.edges
        inner = ((size,) for size in self.shape[len(edges) :])
        return (*map(_chunk_lengths, self.positions, edges), *inner)

    def part(self, key: Sequence[Index]) -> Self:
        return replace(self, positions=tuple(map(_among, self.positions, key)))

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - len(key))
        spans = [i if isinstance(i, slice) else slice(i, i + 1 or None) for i in key]
        values = self._read(list(map(_among, self.positions, spans)))
        if self.dtype.kind == "O":
            values = self.store.manifest.spec.outputs[self.name].shown(values)
        return values[tuple(slice(None) if isinstance(index, slice) else 0 for index in key)]

    def _read(self, positions: list[range | IntArray]) -> np.ndarray:
        edges = self.store.manifest.edges
        inner = tuple(map(_as_index, positions[len(edges) :]))
        pieces = list(itertools.product(*map(_pieces, positions, edges)))

        def read(piece: Sequence[tuple[int, Index, Index]]) -> np.ndarray:
            block, sources, _ = zip(*piece, strict=True)
            values = self.store.read(self.name, block, self.records.get(block))
            for axis, index in enumerate((*sources, *inner)):
                within = (slice(None),) * axis + (index,)
                values = values[within] if isinstance(index, slice) else values.take(index, axis)
            return values

        if len(pieces) == 1:
            return read(pieces[0])
        result = np.empty([*map(len, positions)], self.store.arrays[self.name].dtype)
        for piece in pieces:
            result[_mesh([target for _, _, target in piece])] = read(piece)
        return result


def _chunk_lengths(positions: range | IntArray, edge: int) -> tuple[int, ...]:
    """Parts follow the stored chunks, unless an extension has interleaved those finely."""
    size = len(positions)
    if isinstance(positions, range):
        starts = np.arange(-(positions.start % edge), size, edge).clip(0)
    else:
        starts = np.flatnonzero(np.diff(positions // edge, prepend=-1))
        if len(starts) > 4 * len(np.unique(positions // edge)):
            starts = np.arange(0, size, edge)
    return tuple(np.diff(starts, append=size).tolist()) or (0,)


def _pieces(positions: range | IntArray, edge: int) -> Iterator[tuple[int, Index, Index]]:
    """Each block that holds some positions along an axis, where it has them, and which they are."""
    if isinstance(positions, range) and positions.step == 1:
        start, stop = positions.start, positions.stop
        for block in range(start // edge, -(-stop // edge)) if positions else ():
            low, high = max(start, block * edge), min(stop, (block + 1) * edge)
            source = slice(low - block * edge, high - block * edge)
            yield block, source, slice(low - start, high - start)
        return
    blocks, offsets = np.divmod(listed_out(positions), edge)
    for block in np.unique(blocks).tolist():
        targets = np.flatnonzero(blocks == block)
        yield block, _as_index(offsets[targets]), targets


def _as_index(positions: range | IntArray) -> Index:
    """A slice where there is one, since it copies nothing."""
    if len(positions) and isinstance(positions, range) and positions.step == 1:
        return slice(positions.start, positions.stop)
    found = listed_out(positions)
    return slice(found[0], found[-1] + 1) if len(found) and (np.diff(found) == 1).all() else found


def _mesh(indices: Sequence[Index]) -> tuple[Any, ...]:
    """An index for the product of these positions. NumPy would pair two lists of them."""
    if sum(not isinstance(index, slice) for index in indices) <= 1:
        return tuple(indices)
    return np.ix_(*(np.r_[index] for index in indices))


def stored_cube(path: str | os.PathLike[str]) -> Dataset:
    """What `open_cube` gives, with numeric axes in ascending order. No chunk is read yet."""
    manifest = Manifest.read(path)
    spec, store, records = manifest.spec, Store(manifest), Ledger(manifest).records
    orders = {
        axis.name: np.array(order)
        for axis in spec.grid.axes
        if (order := axis.display_order()) != list(range(len(order)))
    }
    variables = {}
    for name, array in store.arrays.items():
        positions = tuple(orders.get(dim, range(size)) for dim, size in array.sizes.items())
        values = OnDisk(store, records, name, positions)
        variables[name] = Array(tuple(array.sizes), values, array.attributes)
    coords = {name: Array((dim,), labels).isel(orders) for name, dim, labels in coordinates(spec)}
    attrs = root_attributes(spec)
    for axis in spec.grid.axes:
        if axis.kind == "sample":
            design = {"method": spec.sample_method, "parameters": sorted(axis.settings)}
            attrs["sample"] = json.dumps(design | {"paired": axis.paired})
    return Dataset(variables, coords, attrs, {"source": str(manifest.path)})
