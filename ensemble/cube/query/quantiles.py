"""Exact quantiles of every group, in memory that does not grow with the cube.

A quantile lies between two values of neighbouring rank. If groups are small and each lies in a few
blocks, a task reads those blocks and sorts their groups.

Otherwise each quantile starts with a window from its group's least value to its greatest. While the
windows hold too many values to sort, one pass counts them into bins, and each window shrinks to the
bin that holds its ranks. The first bins cover only where a sample of the values puts the quantile.
A sample that misleads costs a pass, and never changes the answer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble.arrays import FloatArray, IntArray
from ensemble.cube.query.grouping import Grouping
from ensemble.cube.query.moments import Moments, merge, side_by_side, to_merge
from ensemble.cube.query.rows import Rows
from ensemble.cube.query.scan import Piece, Scan, ScanBlock, Stack, cells_in

MOST_VALUES = 2**22
"""How many values may be sorted at once."""
_MOST_BINS = 2**18
_FEWEST_BINS = 64
_LARGE_GROUP = 2**13
"""From this many values, narrowing a group is quicker than sorting it."""
_MARGIN = 4.5
"""Standard errors to each side of a sample's quantile. Under one guess in 10⁵ then misses."""
_QUICK_SORT = 256
"""NumPy sorts up to this many values within its vector registers."""

Values = tuple[FloatArray, np.ndarray]
"""Values, and the group of each, or its place in a batch of groups."""


@dataclass
class _Windows:
    """A batch of groups. The other arrays have a row for each level and a column for each group."""

    grouping: Grouping
    groups: IntArray
    low: FloatArray
    high: FloatArray
    held: IntArray
    """How many values lie in the window, or 0 once `low` and `high` are the two that are sought."""
    rank: IntArray
    """The lower one's rank within the window."""
    gap: IntArray
    """1, or 0 if the quantile falls on a value."""

    @property
    def bins(self) -> int:
        return max(_FEWEST_BINS, _MOST_BINS // self.low.size)

    def slabs(self, piece: Piece) -> Iterator[tuple[FloatArray, IntArray]]:
        """The piece's slabs, with the place of each group in the batch, or −1."""
        for values, groups in self.grouping.rows(piece).slabs():
            yield values, self.places(groups)[:, np.newaxis]

    def places(self, groups: IntArray) -> IntArray:
        if self.groups[-1] - self.groups[0] < len(self.groups):
            found = (groups - self.groups[0]).clip(0, len(self.groups) - 1)
        else:
            found = np.searchsorted(self.groups, groups).clip(max=len(self.groups) - 1)
        return np.where(self.groups[found] == groups, found, -1)

    def while_open(self, ends: FloatArray) -> FloatArray:
        """NaN, which no value passes, for a window that is closed and at the place −1."""
        return np.pad(
            np.where(self.held > 0, ends, np.nan), [(0, 0), (0, 1)], constant_values=np.nan
        )

    def too_many(self, count: IntArray) -> bool:
        return bool(np.minimum(self.held.sum(axis=0), count).sum() > MOST_VALUES)


def _most_values(scan: Scan, grouping: Grouping, blocks: Stack) -> int:
    return cells_in(blocks) * scan.values_a_cell(grouping.variable)


def sortable_stacks(scan: Scan, grouping: Grouping) -> list[Stack]:
    """Sets of blocks that share no group and fit in memory, if to sort those is the quicker way."""
    total = _most_values(scan, grouping, scan.blocks)
    if not grouping.size or total > max(MOST_VALUES, _LARGE_GROUP * grouping.size):
        return []
    stacks = scan.stacks(key.axis for key in grouping.keys if key.axis is not None)
    return stacks if all(_most_values(scan, grouping, s) <= MOST_VALUES for s in stacks) else []


def sorted_quantiles(
    scan: Scan, grouping: Grouping, levels: Sequence[float], stacks: Sequence[Stack]
) -> tuple[Moments, FloatArray]:
    """Each group's count, and its quantile at each level, from one pass."""
    found = scan.fold_stacks(_of_stack, side_by_side, (grouping, levels), grouping.reads, stacks)
    return found, np.array([found.dense(str(level), grouping.size) for level in levels])


def sampled_share(scan: Scan, grouping: Grouping) -> float:
    """The share of the values to `draw` for `narrowed_quantiles`."""
    total = _most_values(scan, grouping, scan.blocks)
    return MOST_VALUES / 2 / total if total > MOST_VALUES else 0.0


def narrowed_quantiles(
    scan: Scan, grouping: Grouping, levels: Sequence[float], moments: Moments, sample: Values
) -> FloatArray:
    """Each level's quantile of each group, given their counts and extremes."""
    answer = np.full((len(levels), grouping.size), np.nan)
    if not (levels and len(moments.groups)):
        return answer
    for batch, blocks in _batches(scan, grouping, moments, len(levels)):
        count = moments.count[batch]
        rank, gap, fraction = _ranks(levels, count)
        low, high = (
            np.tile(moments.columns[end][batch], (len(levels), 1)) for end in ("min", "max")
        )
        held = np.where(low < high, count, 0)
        windows = _Windows(grouping, moments.groups[batch], low, high, held, rank, gap)
        if windows.too_many(count):
            bins = _Bins(windows, *_guess(windows, levels, *sample), guessed=True)
            _narrow(windows, scan.fold(_histogram, merge, bins, grouping.reads, blocks))
        while windows.too_many(count):
            bins = _Bins(windows, low, high)
            _narrow(windows, scan.fold(_histogram, merge, bins, grouping.reads, blocks))
        if windows.held.any():
            ends = windows, windows.while_open(low), windows.while_open(high)
            _settle(windows, *scan.fold(_gather, join, ends, grouping.reads, blocks))
        answer[:, windows.groups] = _between(low, high, fraction)
    return answer


def _ranks(levels: Sequence[float], count: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
    """For each level and group: the rank below, 1 if the next is needed too, and its weight."""
    rank, fraction = np.divmod(np.multiply.outer(levels, count - 1), 1)
    return rank.astype(int), np.sign(fraction).astype(int), fraction


@np.errstate(all="ignore")
def _between(low: FloatArray, high: FloatArray, fraction: FloatArray) -> FloatArray:
    """Interpolate as `numpy.quantile` does by default."""
    step = high - low
    between = np.where(
        np.isfinite(step), low + step * fraction, low * (1 - fraction) + high * fraction
    )
    return np.where(low == high, low, between) + 0.0


def _pick(rows: FloatArray, ranks: IntArray) -> FloatArray:
    """The values of these ranks, which have a column for each row. It reorders the rows."""
    if rows.shape[1] <= _QUICK_SORT:
        rows.sort()
    elif (ranks == ranks[:, :1]).all():
        rows.partition(np.unique(ranks[:, 0]))
    else:
        for row, wanted in zip(rows, np.sort(ranks.T), strict=True):
            row.partition(wanted)
    return rows[np.arange(len(rows)), ranks]


def _of_stack(shared: tuple[Grouping, Sequence[float]], pieces: list[Piece]) -> Moments:
    """The groups that lie whole in some blocks, with a column for each level."""
    grouping, levels = shared
    parts = []
    for rows, groups in Rows.joined([*map(grouping.rows, pieces)]).whole_groups():
        count = np.full(len(rows), rows.shape[1])
        if np.isnan(rows.min()):  # It is sorted last, and is the answer where there is no other.
            count = np.count_nonzero(rows == rows, axis=1)
        rank, gap, fraction = _ranks(levels, np.maximum(count, 1))
        low, high = np.split(_pick(rows, np.concatenate([rank, rank + gap])), 2)
        found = zip(map(str, levels), _between(low, high, fraction), strict=True)
        parts.append(Moments(groups, count, dict(found)))
    return side_by_side(parts)


def _batches(
    scan: Scan, grouping: Grouping, moments: Moments, levels: int
) -> list[tuple[slice, list[ScanBlock]]]:
    """Runs of groups that fit in memory together, and the blocks that each run must read."""
    lowest, highest = np.array([grouping.span(block) for block in scan.blocks]).T

    def cut(cost: IntArray) -> list[tuple[slice, list[ScanBlock]]]:
        ends = np.cumsum(cost)
        batches, start = [], 0
        while start < len(cost):
            room = ends[start] - cost[start] + MOST_VALUES
            stop = max(start + 1, int(np.searchsorted(ends, room, side="right")))
            touched = (highest >= moments.groups[start]) & (lowest <= moments.groups[stop - 1])
            batches.append((slice(start, stop), [scan.blocks[i] for i in np.flatnonzero(touched)]))
            start = stop
        return batches

    # Sorting whole groups takes one pass if each lies in few blocks. If they share blocks or are
    # large, it is quicker to narrow as many as the bins allow together.
    if moments.count.mean() < _LARGE_GROUP:
        whole = cut(moments.count)
        if sum(len(blocks) for _, blocks in whole) <= 3 * len(scan.blocks):
            return whole
    share = -(-MOST_VALUES * levels * _FEWEST_BINS // _MOST_BINS)
    return cut(np.minimum(moments.count, share))


def _ordinal(values: FloatArray) -> np.ndarray:
    """Integers in the order of the floats, so that a few passes resolve any range of magnitudes."""
    bits = (values + 0.0).view(np.int64)
    return (bits ^ ((bits >> 63) | np.int64(-(2**63)))).view(np.uint64)


def draw(rows: Rows, share: float, piece: Piece) -> Values:
    """About this share of a piece's rows, at random, since the cube's own order has patterns."""
    if not share:
        return join([])
    runs, length, _ = rows.values.shape
    rng = np.random.default_rng([span.start for span in piece.slices])
    drawn = rng.integers(runs * length, size=rng.binomial(runs * length, share))
    run, row = np.divmod(np.sort(drawn), length)
    values, groups = rows.values[run, row], rows.groups[run, np.newaxis]
    kept = (groups >= 0) & ~np.isnan(values)
    return values[kept], (groups + rows.columns).astype(np.int32)[kept]


def _guess(
    windows: _Windows, levels: Sequence[float], values: FloatArray, groups: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Ends between which each quantile all but surely lies."""
    low, high = windows.low.copy(), windows.high.copy()
    level = np.array(levels)[:, np.newaxis]
    for rows, place in _by_place(values, windows.places(groups)):
        count = np.count_nonzero(rows == rows, axis=1)
        # A sample's values below the quantile are binomial. The last term allows for their skew.
        margin = _MARGIN * np.sqrt(count * level * (1 - level)) + _MARGIN
        first, last = (np.floor(count * level + side).astype(int) for side in (-margin, margin))
        lower, upper = np.split(_pick(rows, np.concatenate([first, last]).clip(0, count - 1)), 2)
        low[:, place] = np.where(first < 0, low[:, place], lower)
        high[:, place] = np.where(last >= count, high[:, place], upper)
    return low, high


class _Bins:
    """Equal bins between two ends in each window, after one for the values below a guess."""

    def __init__(
        self, windows: _Windows, low: FloatArray, high: FloatArray, *, guessed: bool = False
    ) -> None:
        self.windows, self.guessed = windows, guessed
        self.low, self.high = windows.while_open(low), windows.while_open(high)
        self.start = _ordinal(low)
        self.width = (_ordinal(high) - self.start) // np.uint64(windows.bins - 1) + np.uint64(1)


def _histogram(bins: _Bins, piece: Piece) -> Moments:
    windows, parts = bins.windows, []

    def add(numbers: IntArray, count: IntArray, values: FloatArray) -> None:
        parts.append(Moments(numbers, count, {"min": values, "max": values}))

    def add_counted(chosen: np.ndarray, numbers: IntArray, values: FloatArray) -> None:
        count = chosen.sum(1, np.int32, keepdims=True)
        some = count > 0
        add(numbers[some], count[some], values[some])

    for values, places in windows.slabs(piece):
        for level in range(len(bins.low)):
            low, high = bins.low[level][places], bins.high[level][places]
            first = (level * len(windows.groups) + places) * windows.bins
            below, inside = values < low, values <= high
            inside ^= below
            if bins.guessed:
                add_counted(below, first, low)
            if (tied := low == high).any():  # Ties can be many, and need only a count.
                add_counted(inside & tied, first + 1, low)
                inside &= ~tied
            value, place = _chosen(values, places, inside)
            offsets = (_ordinal(value) - bins.start[level][place]) // bins.width[level][place]
            numbers = (level * len(windows.groups) + place) * windows.bins + 1
            add(numbers + offsets.view(np.int64), np.ones(len(value), np.int64), value)
    return to_merge(parts)


def _chosen(values: FloatArray, places: IntArray, chosen: np.ndarray) -> Values:
    _, length, width = values.shape
    at = np.flatnonzero(chosen)
    row = at // width
    return values.take(at), places.take(at - (row - row // length) * width)


def _narrow(windows: _Windows, histogram: Moments) -> None:
    """A window stays as it is if its ranks lie outside the bins."""
    if not len(histogram.groups):
        return
    ends = np.cumsum(histogram.count)
    starts = np.concatenate([[0], ends])
    open_ = np.flatnonzero(windows.held)
    below, first, beyond = (
        starts[np.searchsorted(histogram.groups, open_ * windows.bins + offset)]
        for offset in (0, 1, windows.bins)
    )
    rank, gap = below + windows.rank.flat[open_], windows.gap.flat[open_]
    found = (first <= rank) & (rank + gap < beyond)
    open_, rank, gap = open_[found], rank[found], gap[found]
    lower = np.searchsorted(ends, rank, side="right")
    upper = np.searchsorted(ends, rank + gap, side="right")
    # Neighbouring ranks in different bins are the last of one and the first of the next.
    apart = lower < upper
    least, greatest = histogram.columns["min"], histogram.columns["max"]
    windows.low.flat[open_] = np.where(apart, greatest[lower], least[lower])
    windows.high.flat[open_] = np.where(apart, least[upper], greatest[lower])
    closed = apart | (least == greatest)[lower]
    windows.held.flat[open_] = np.where(closed, 0, histogram.count[lower])
    windows.rank.flat[open_] = rank - starts[lower]


def _gather(shared: tuple[_Windows, FloatArray, FloatArray], piece: Piece) -> Values:
    windows, lows, highs = shared
    parts = []
    for values, places in windows.slabs(piece):
        inside = np.zeros(values.shape, dtype=bool)
        for low, high in zip(lows, highs, strict=True):
            inside |= (values >= low[places]) & (values <= high[places])
        parts.append(_chosen(values, places, inside))
    return join(parts)


def join(parts: Sequence[Values]) -> Values:
    if not parts:
        return np.empty(0), np.empty(0, np.int32)
    values, places = zip(*parts, strict=True)
    return np.concatenate(values), np.concatenate(places)


def _by_place(values: FloatArray, places: IntArray) -> Iterator[Values]:
    if len(values):
        yield from Rows(values.reshape(-1, 1, 1), places, np.zeros(1, np.int64)).whole_groups()


def _settle(windows: _Windows, values: FloatArray, places: IntArray) -> None:
    for rows, place in _by_place(values, places):
        open_ = windows.held[:, place] > 0
        low, high = windows.low[:, place], windows.high[:, place]
        # A row holds the values of all its group's windows.
        below = [np.count_nonzero(rows < end[:, np.newaxis], axis=1) for end in low]
        rank = np.where(open_, below + windows.rank[:, place], 0)
        ranks = np.concatenate([rank, rank + open_ * windows.gap[:, place]])
        lower, upper = np.split(_pick(rows, ranks), 2)
        windows.low[:, place] = np.where(open_, lower, low)
        windows.high[:, place] = np.where(open_, upper, high)
