"""Grouped values, rearranged so that NumPy's vector loops can run over each group.

Scattering values into their groups one at a time is some twenty times slower than such a loop.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.arrays import FloatArray, IntArray

Slab = tuple[FloatArray, IntArray]
"""Values of shape (k, n, m), and the (k, m) groups of their columns, which may repeat."""
Layout = tuple[IntArray, IntArray]
"""A matrix of the numbers of rows, or −1 for padding, and the group of each of its lines."""

# NumPy starts its loop afresh for each row of an array, which costs as much as some 100 values.
_WIDE = 512
_WIDE_ROW = 8
_FEWEST_TO_SORT = 2**12
_SHORTEST_RUN, _LONGEST_RUN = 16, 256


@dataclass(frozen=True)
class Rows:
    """A value's group is that of its row plus that of its column. NaN is no value."""

    values: FloatArray
    """Of shape (k, n, m): k runs of n rows. A row is mostly one cell's values."""
    groups: IntArray
    """Of each run, or −1 to leave it out."""
    columns: IntArray

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        first = parts[0]
        if all(np.array_equal(part.groups, first.groups) for part in parts):
            return cls(
                np.concatenate([part.values for part in parts], 1), first.groups, first.columns
            )
        singles = [part.singly() for part in parts]
        values = np.concatenate([part.values for part in singles])
        return cls(values, np.concatenate([part.groups for part in singles]), first.columns)

    def singly(self) -> "Rows":
        """With each row as a run."""
        _, length, width = self.values.shape
        if length == 1:
            return self
        return Rows(self.values.reshape(-1, 1, width), self.groups.repeat(length), self.columns)

    def slabs(self) -> Iterator[Slab]:
        """All the values, in shapes that are quick to reduce along their second axis."""
        rows = self.singly() if self.values.shape[1] < _SHORTEST_RUN and not self._apart() else self
        if rows.values.shape[1] == 1 and rows._crowded():
            for values, groups in _gathered(rows, _Segments.of(rows).chopped()):
                yield values.reshape(1, len(values), -1), self._of_columns(groups).reshape(1, -1)
        elif (kept := rows.groups >= 0).any():
            values = rows.values if kept.all() else rows.values[kept]
            yield from _widened(values, self._of_columns(rows.groups[kept]))

    def whole_groups(self) -> Iterator[tuple[FloatArray, IntArray]]:
        """New matrices with all of a group's values in one row, and the groups of those rows."""
        if self._apart():
            yield _turned(self.values), self._of_columns(self.groups).ravel()
        elif self.groups.max() >= 0:
            rows = self.singly()
            for values, groups in _gathered(rows, _Segments.of(rows).by_length()):
                yield _turned(values), self._of_columns(groups).ravel()

    def _of_columns(self, groups: IntArray) -> IntArray:
        return groups[:, np.newaxis] + self.columns

    def _apart(self) -> bool:
        """Whether each run has a group of its own, in order."""
        return bool(self.groups[0] >= 0 and (self.groups[1:] > self.groups[:-1]).all())

    def _crowded(self) -> bool:
        """Whether groups have rows enough to be worth sorting, and are few enough to sort fast."""
        kept = self.groups >= 0
        if self.values.size < _FEWEST_TO_SORT or not kept.any():
            return False
        # As an unsigned number, −1 is the greatest.
        span = self.groups.max() - int(self.groups.view(np.uint64).min()) + 1
        return bool(span <= min(int(np.count_nonzero(kept)) // 4, 2**16) * len(self.columns))


def _widened(values: FloatArray, groups: IntArray) -> Iterator[Slab]:
    runs, length, width = values.shape
    if length == 1 or width >= _WIDE // 4 or (width == 1 and length >= _WIDE // 4):
        yield values, groups
    elif (fold := min(_WIDE // width, length // _SHORTEST_RUN // 2)) * width < _WIDE // 8:
        yield values.swapaxes(0, 1).copy().reshape(1, length, -1), groups.reshape(1, -1)
    else:  # Several rows lie side by side, and each of a group's columns gets some of its values.
        most = length - length % fold
        yield values[:, :most].reshape(runs, -1, fold * width), np.tile(groups, fold)
        if most < length:
            yield from _widened(values[:, most:], groups)


def _turned(values: FloatArray) -> FloatArray:
    """From (k, n, m) to (km, n), a strip at a time so as to stay in the cache."""
    runs, length, width = values.shape
    turned = np.empty((runs, width, length))
    step = length if width == 1 else _WIDE
    for start in range(0, length, step):
        turned[..., start : start + step] = values[:, start : start + step].swapaxes(1, 2)
    return turned.reshape(-1, length)


@dataclass(frozen=True)
class _Segments:
    """Stretches of `order`, which lists rows group by group."""

    order: IntArray
    groups: IntArray
    starts: IntArray
    lengths: IntArray

    @classmethod
    def of(cls, rows: Rows) -> Self:
        kept = np.flatnonzero(rows.groups >= 0) if rows.groups.min() < 0 else None
        groups = rows.groups if kept is None else rows.groups[kept]
        # NumPy sorts integers of up to 16 bits by radix, several times as fast.
        codes = groups - groups.min()
        if codes.max() >= 2**16:
            codes //= np.gcd.reduce(codes)
        codes = codes.astype(np.min_scalar_type(codes.max()))
        order = np.argsort(codes, kind="stable")
        codes = codes[order]
        starts = np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))
        lengths = np.diff(starts, append=len(order))
        found = groups[order[starts]]
        return cls(order if kept is None else kept[order], found, starts, lengths)

    def by_length(self) -> Iterator[Layout]:
        """The segments as the rows of matrices, in each of which they differ by under a quarter."""
        kinds = (np.log(self.lengths) / np.log(1.25)).astype(int)
        for kind in np.flatnonzero(np.bincount(kinds)):
            at = kinds == kind
            yield self._padded(self.starts[at], self.lengths[at]), self.groups[at]

    def chopped(self) -> Iterator[Layout]:
        """Parts of one length as the columns of a matrix, and likewise what is left of each."""
        usual = len(self.order) // len(self.starts)
        length = min(max(usual // 8, _SHORTEST_RUN), _LONGEST_RUN)
        counts, left = np.divmod(self.lengths, length)
        if counts.any():
            # A segment's rows are dealt out to its parts in turn, so neighbours stay neighbours.
            source = np.arange(len(counts)).repeat(counts)
            turn = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
            at = self.starts[source] + turn + np.multiply.outer(np.arange(length), counts[source])
            yield self.order.take(at), self.groups[source]
        if (some := left > 0).any():
            starts = self.starts + self.lengths - left
            yield self._padded(starts[some], left[some]).T, self.groups[some]

    def _padded(self, starts: IntArray, lengths: IntArray) -> IntArray:
        steps = np.arange(lengths.max())
        rows = self.order.take(starts[:, np.newaxis] + steps, mode="clip")
        rows[steps >= lengths[:, np.newaxis]] = -1
        return rows


def _gathered(rows: Rows, layouts: Iterable[Layout]) -> Iterator[Slab]:
    """The values of the rows that each layout names, with NaN for padding, and its groups."""
    parts, values = list(layouts), np.ascontiguousarray(rows.values[:, 0])
    sources, width = np.concatenate([index for index, _ in parts], axis=None), values.shape[1]
    if width < _WIDE_ROW or len(sources) < len(values) / 4:
        moved = values.take(sources, axis=0)
    else:  # Reading in order and writing out of order waits a third as long for memory.
        targets = np.full(len(values) + 1, -1)
        targets[sources] = np.arange(len(sources))
        moved, row = np.empty((len(sources) + 1, width)), np.dtype((np.void, 8 * width))
        moved.view(row).put(targets[:-1], values.view(row))
    moved[np.flatnonzero(sources < 0)] = np.nan
    start = 0
    for index, groups in parts:
        yield moved[start : start + index.size].reshape(*index.shape, width), groups
        start += index.size
