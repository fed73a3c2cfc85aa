"""Which row of a query's answer each value belongs to, and which values count at all."""

import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ensemble.arrays import BoolArray, FloatArray, IntArray
from ensemble.campaign.conditions import Condition
from ensemble.cube.query.bins import Bins, bin_of, even_edges, middles
from ensemble.cube.query.kinds import categories
from ensemble.cube.query.rows import Rows
from ensemble.cube.query.scan import Piece, Scan, ScanBlock, cut
from ensemble.cube.query.selection import label_array, setting
from ensemble.errors import InputError

MOST_OUTPUT_VALUES = 100_000
GROUP = "group"
_SMALL_TABLE = 2**14


@dataclass(frozen=True, eq=False)
class Key:
    """One dimension of the answer."""

    name: str
    labels: np.ndarray
    codes: IntArray | None
    """Each position's place among the labels, or None for what must be read."""
    edges: FloatArray | None = None
    """Of its bins, if it has any. The labels are then their middles."""
    parts: Sequence["Key"] = ()
    """The keys that it joins. Its labels then number those of their combinations that occur."""
    axis: int | None = None
    """Its place among the scan's dimensions, if it is simply one of those."""

    @property
    def reads(self) -> list[str]:
        own = [self.name] if self.codes is None and not self.parts else []
        return own + [name for part in self.parts for name in part.reads]

    def place(self, piece: Piece) -> IntArray:
        """Each value's place among the labels, or −1 if it has none."""
        if self.codes is not None:
            return cut(self.codes, piece.slices)
        if self.parts:
            groups, found = _groups(self.parts, piece, np.ones((), bool))
            return np.where(found, np.searchsorted(self.labels, groups), -1)
        by = piece.values[self.name]
        if self.edges is not None:
            return bin_of(by, self.edges)
        return _places(by, self.labels)

    def members(self) -> list[tuple["Key", IntArray]]:
        """The plain keys behind it, each with the place of every one of its own labels."""
        if not self.parts:
            return [(self, np.arange(len(self.labels)))]
        places = np.unravel_index(self.labels, [max(len(part.labels), 1) for part in self.parts])
        pairs = zip(self.parts, places, strict=True)
        return [(key, own[place]) for part, place in pairs for key, own in part.members()]


def _groups(keys: Iterable[Key], piece: Piece, keep: BoolArray) -> tuple[IntArray, BoolArray]:
    """Each value's group, in the row-major order of the keys, and `keep` less those with none."""
    groups = np.zeros((1,) * piece.done.ndim, dtype=np.int64)
    for key in keys:
        codes = key.place(piece)
        if codes.min() < 0:
            keep = keep & (codes >= 0)
        groups = groups * len(key.labels) + codes
    return groups, keep


@dataclass(frozen=True)
class Filter:
    """The conditions of `--where`, with the values of the axes and parameters that they name."""

    conditions: Sequence[Condition]
    settings: dict[str, np.ndarray]

    @property
    def outputs(self) -> list[str]:
        named = (name for condition in self.conditions for name in condition.names)
        return [name for name in named if name not in self.settings]

    def keep(self, piece: Piece) -> BoolArray:
        """The piece's finished cells that meet every condition."""
        keep = piece.done
        values = piece.values | {
            name: cut(array, piece.slices) for name, array in self.settings.items()
        }
        for condition in self.conditions:
            keep = keep & condition.holds(values)
        return keep


@dataclass(frozen=True)
class Grouping:
    """One variable's groups, numbered in the row-major order of its keys."""

    variable: str
    keys: Sequence[Key]
    filter: Filter

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(key.labels) for key in self.keys)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def reads(self) -> list[str]:
        by = [name for key in self.keys for name in key.reads]
        return [self.variable, *by, *self.filter.outputs]

    def rows(self, piece: Piece) -> Rows:
        """A piece's values that count, with their groups."""
        values, cells = piece.values[self.variable], len(piece.slices)
        # Categories are only counted, and their own key leaves out those that are missing.
        values = (
            np.zeros(values.shape)
            if values.dtype.kind in "OU"
            else values.astype(float, copy=False)
        )
        keep, stride = self.filter.keep(piece), self.size
        groups = columns = np.zeros((1,) * values.ndim, dtype=np.int64)
        for key in self.keys:
            stride //= max(len(key.labels), 1)
            codes = key.place(piece)
            if codes.min() < 0:
                keep = keep & (codes >= 0)
            if key.axis is not None and key.axis >= cells:
                columns = columns + stride * codes
            else:
                groups = groups + stride * codes
        if columns.shape[cells:] != values.shape[cells:] or math.prod(groups.shape[cells:]) > 1:
            # Inner dimensions are pooled, so each value is a row.
            groups, columns, cells = groups + columns, np.zeros(1, np.int64), values.ndim
        if not keep.all():
            if math.prod(keep.shape[cells:]) > 1:
                values = np.where(keep, values, np.nan)
            else:
                groups = (groups + 1) * keep - 1
        varying = max((axis + 1 for axis in range(cells) if groups.shape[axis] > 1), default=0)
        groups = np.broadcast_to(groups.reshape(groups.shape[:varying]), values.shape[:varying])
        return Rows(values.reshape(groups.size, -1, columns.size), groups.ravel(), columns.ravel())

    def span(self, block: ScanBlock) -> tuple[int, int]:
        """Bounds on the groups that a block can hold, known without reading it."""
        low = high = 0
        for key in self.keys:
            size = len(key.labels)
            codes = np.array([0, size - 1]) if key.codes is None else cut(key.codes, block.slices)
            low, high = low * size + int(codes.min()), high * size + int(codes.max())
        return low, high


def whole_if_all_are(labels: np.ndarray) -> np.ndarray:
    """Results are stored as floats, but a richness of 5 reads better than 5.0."""
    whole = labels.dtype.kind == "f" and np.all((np.rint(labels) == labels) & (abs(labels) < 2**53))
    return labels.astype(np.int64) if whole else labels


def make_key(scan: Scan, name: str, cells: Filter, bins: Bins | None = None) -> Key:
    """The key of a dimension, a parameter or an output."""
    if bins:
        return _binned_key(scan, name, cells, bins)
    if name in scan.data.data_vars:
        if (labels := categories(scan.data[name])) is not None:
            return Key(name, labels, None)
        labels = np.empty(0)
        if scan.blocks:
            labels = scan.fold(_distinct, _join_distinct, (name, cells), [name, *cells.outputs])
        if len(labels) > MOST_OUTPUT_VALUES:
            raise InputError(
                f'"{name}" takes over {MOST_OUTPUT_VALUES:,} values, too many for --by. Group it '
                f'in bins, as with --by "bins({name}, 20)".'
            )
        return Key(name, labels, None)
    values = setting(scan.data, name)
    labels = label_array(values)
    if name in scan.dims:
        codes = scan.lay_out(np.arange(len(labels)), values.dims)
        return Key(name, labels, codes, axis=scan.dims.index(name))
    labels, codes = np.unique(labels, return_inverse=True)
    if len(labels) and labels[-1] != labels[-1]:  # NaN is sorted last, and is in no group.
        labels, codes = labels[:-1], np.where(codes < len(labels) - 1, codes, -1)
    return Key(name, labels, scan.lay_out(codes, values.dims))


def _binned_key(scan: Scan, name: str, cells: Filter, bins: Bins) -> Key:
    values = None if name in scan.data.data_vars else setting(scan.data, name)
    if not isinstance(bins, int):
        edges = np.array(bins, float)
    elif values is not None:
        edges = even_edges(bins, *_finite_range([label_array(values)]))
    elif scan.blocks:
        ends = scan.fold(_range, _finite_range, (name, cells), [name, *cells.outputs])
        edges = even_edges(bins, *ends)
    else:
        edges = np.empty(0)
    codes = (
        None if values is None else scan.lay_out(bin_of(label_array(values), edges), values.dims)
    )
    return Key(name, middles(edges), codes, edges)


def _range(shared: tuple[str, Filter], piece: Piece) -> FloatArray:
    name, cells = shared
    values, keep = np.broadcast_arrays(piece.values[name], cells.keep(piece))
    return _finite_range([values[keep]])


def _finite_range(parts: list[np.ndarray]) -> FloatArray:
    """The least and the greatest finite value, or NaN."""
    values = np.concatenate(parts, dtype=float)
    finite = values[np.isfinite(values)]
    return np.array([finite.min(), finite.max()] if finite.size else [np.nan, np.nan])


def joint_key(scan: Scan, keys: Sequence[Key], cells: Filter, most: int) -> Key:
    """One key for the combinations of several that occur in finished cells, up to `most`."""
    name, taken = GROUP, {*scan.data.variables, *scan.dims, *(key.name for key in keys)}
    while name in taken:
        name += "_"
    while len(keys) > 1:
        # A pass joins as many keys as 64 bits can number the combinations of.
        sizes = accumulate((max(len(key.labels), 1) for key in keys), operator.mul)
        count = sum(size < 2**62 for size in sizes)
        joint = Key(name, np.empty(0, np.int64), None, parts=keys[:count])
        if scan.blocks:
            reads = ["status", *joint.reads, *cells.outputs]
            found = scan.fold(_occurring, partial(_union, most), (joint, cells), reads)
            joint = replace(joint, labels=found)
        if len(joint.labels) > most:
            raise InputError(
                f"Over {most:,} combinations of the values given to --by occur, and that is the "
                "limit. Group in bins, as with bins(x, 20), or narrow the query with --sel."
            )
        keys = [joint, *keys[count:]]
    return keys[0]


def _occurring(shared: tuple[Key, Filter], piece: Piece) -> IntArray:
    joint, cells = shared
    groups, keep = np.broadcast_arrays(*_groups(joint.parts, piece, cells.keep(piece)))
    return _unique(groups[keep])


def _union(most: int, parts: list[IntArray]) -> IntArray:
    return _unique(np.concatenate(parts))[: most + 1]


def _distinct(shared: tuple[str, Filter], piece: Piece) -> FloatArray:
    name, cells = shared
    values, keep = piece.values[name], cells.keep(piece)
    if not keep.all():
        values, keep = np.broadcast_arrays(values, keep)
        values = values[keep]
    return _join_distinct([values.ravel()])


def _join_distinct(parts: list[FloatArray]) -> FloatArray:
    return _unique(np.concatenate(parts))[: MOST_OUTPUT_VALUES + 1] + 0.0  # Turns −0 into 0.


def _offsets(values: np.ndarray, low: Any, high: Any) -> IntArray | None:
    """How far whole numbers lie above `low`, if all are whole and a table can span them."""
    if values.dtype.kind not in "biuf" or not -(2**24) < low <= high < 2**24:
        return None
    if float(high) - float(low) > max(values.size, _SMALL_TABLE):
        return None
    whole = values.astype(np.int64)
    return np.subtract(whole, int(low), out=whole) if (whole == values).all() else None


def _unique(values: np.ndarray) -> np.ndarray:
    """The distinct numbers other than NaN, in order."""
    if values.size and np.isnan(values.min()):
        values = values[~np.isnan(values)]
    if values.size <= _SMALL_TABLE:
        return np.unique(values)
    if (offsets := _offsets(values, low := values.min(), values.max())) is not None:
        return (np.flatnonzero(np.bincount(offsets)) + int(low)).astype(values.dtype)
    import pandas as pd  # It is slow to import, but its hash tables are quicker than a sort.

    return np.sort(pd.unique(values))


def _places(values: np.ndarray, labels: np.ndarray) -> IntArray:
    """Each value's place among the labels, or −1. Labels that are numbers are in order."""
    if not len(labels):
        return np.full(values.shape, -1)
    if labels.dtype.kind == "f":
        low, high = labels[0], labels[-1]
        if (known := _offsets(labels, low, high)) is not None:
            table = np.full(known[-1] + 3, -1)  # Its two ends take all that lies outside.
            table[known + 1] = np.arange(len(labels))
            whole = values.astype(np.int64)
            exact = whole == values
            whole -= int(low) - 1
            return table.take(whole if exact.all() else whole * exact, mode="clip")
        if values.size <= _SMALL_TABLE:
            found = np.searchsorted(labels, values).clip(max=len(labels) - 1)
            return np.where(labels[found] == values, found, -1)
        values = values + 0.0
    import pandas as pd

    return pd.Index(labels).get_indexer(values.ravel()).reshape(values.shape)
