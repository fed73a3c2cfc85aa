"""Counts, means, spreads and extremes of numbered groups, which merge without losing precision."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ensemble.arrays import BoolArray, FloatArray, IntArray
from ensemble.cube.query.rows import Rows

_EXTREMES = {"min": (np.minimum, np.inf), "max": (np.maximum, -np.inf)}
# Between these sizes, neither a sum nor the square of a deviation can leave the range of a float.
_SMALL, _LARGE = 1e-120, 1e120
# Σx² − n mean² keeps four digits if it is this share of Σx².
_LEAST_SHARE = 1e-8
_MOST_UNMERGED = 2**17


@dataclass(frozen=True)
class Moments:
    """The groups that have values, in order once merged, with counts and any of these columns.

    The columns are `mean`, `squares` (the sum of squared deviations from it), `min` and `max`.
    Extreme values add `exponent`, e: `squares` is then in units of 4^e, to stay within range.
    """

    groups: IntArray
    count: IntArray
    columns: dict[str, FloatArray]

    def dense(self, column: str, size: int) -> FloatArray:
        """A column for all `size` groups, NaN for those with no value."""
        values = np.full(size, np.nan)
        values[self.groups] = self.columns.get(column, np.nan)
        return values

    def spread(self, divisor: FloatArray) -> FloatArray:
        """√(squares / divisor) for each group, of which there is one for each divisor."""
        exponent = np.nan_to_num(self.dense("exponent", len(divisor))).astype(int)
        with np.errstate(over="ignore"):
            return np.ldexp(np.sqrt(self.dense("squares", len(divisor)) / divisor), exponent)


def summarise(rows: Rows, columns: Collection[str], *, precise: bool) -> Moments:
    """Moments for `merge`, which may hold a group several times. With `mean` come all columns.

    Unless `precise`, `squares` may have only four digits, which is enough to judge tails by.
    """
    return to_merge([_of_slab(*slab, columns, precise) for slab in rows.slabs()])


def _of_slab(
    values: FloatArray, groups: IntArray, columns: Collection[str], precise: bool
) -> Moments:
    if values.shape[1] == 1:
        present = ~np.isnan(values[:, 0])
        kept = values[:, 0][present]
        found = {name: np.zeros_like(kept) if name == "squares" else kept for name in columns}
        return Moments(groups[present], np.ones(len(kept), dtype=np.int64), found)
    found, mask = {"min": values.min(1)}, None
    count = np.full(groups.shape, values.shape[1])
    if np.isnan(found["min"]).any():
        # All 64 bits of a value, and none of NaN: this zeroes NaN with no branch to mispredict.
        mask = np.negative(values == values, dtype=np.int64)
        count, found["min"] = -mask.sum(1), np.fmin.reduce(values, 1)
    if "max" in columns:
        found["max"] = values.max(1) if mask is None else np.fmax.reduce(values, 1)
    if "mean" in columns:
        exponent = _exponent(np.maximum(-found["min"], found["max"]))
        if exponent.any():
            scaled = np.ldexp(values, -exponent[:, np.newaxis])
            found |= _scaled_back(_centred(scaled, mask, count, precise), exponent)
        else:
            found |= _centred(values, mask, count, precise)
    some = count > 0
    wanted = (name for name in found if name in (*columns, "exponent"))
    return Moments(groups[some], count[some], {name: found[name][some] for name in wanted})


def _centred(
    values: FloatArray, mask: IntArray | None, count: IntArray, precise: bool
) -> dict[str, FloatArray]:
    zeroed = values if mask is None else (values.view(np.int64) & mask).view(float)
    rough = zeroed.sum(1) / count
    if not precise:
        raw = np.einsum("knm,knm->km", zeroed, zeroed)
        squares = raw - count * rough**2
        if ((squares >= _LEAST_SHARE * raw) | (count < 2)).all():
            return {"mean": rough, "squares": squares}
    # A long sum drifts, and the mean of the deviations from it is the drift.
    deviations = np.subtract(zeroed, rough[:, np.newaxis], out=None if mask is None else zeroed)
    if mask is not None:
        np.bitwise_and(bits := deviations.view(np.int64), mask, out=bits)
    error = deviations.sum(1) / count
    squares = np.einsum("knm,knm->km", deviations, deviations) - count * error**2
    return {
        "mean": rough + np.where(np.isfinite(error), error, 0),
        "squares": np.maximum(squares, 0),
    }


def _may_be_out_of_range(found: dict[str, FloatArray]) -> BoolArray:
    if "squares" not in found:
        return ~np.isfinite(found["mean"])
    size = abs(found["mean"]) + np.sqrt(found["squares"])
    return ~((size > _SMALL) & (size < _LARGE))


def _exponent(size: FloatArray) -> IntArray:
    """The power of 2 to divide values of this size by, which is exact. It is 0 for usual sizes."""
    return np.where((size > _SMALL) & (size < _LARGE), 0, np.frexp(size)[1])


def _scaled_back(found: dict[str, FloatArray], exponent: IntArray) -> dict[str, FloatArray]:
    return found | {"mean": np.ldexp(found["mean"], exponent), "exponent": exponent.astype(float)}


def merge(parts: Sequence[Moments]) -> Moments:
    return _regroup(**vars(side_by_side(parts)))


def to_merge(parts: Sequence[Moments]) -> Moments:
    """One merge of a block is quicker than one of each piece, unless the parts are long."""
    long = sum(len(part.groups) for part in parts) > _MOST_UNMERGED
    return merge(parts) if long else side_by_side(parts)


def side_by_side(parts: Sequence[Moments]) -> Moments:
    def column(part: Moments, name: str) -> FloatArray:
        return part.columns[name] if name in part.columns else np.zeros(len(part.groups))

    if len(parts) == 1:
        return parts[0]
    if not parts:
        return Moments(np.empty(0, np.int64), np.empty(0, np.int64), {})
    names = dict.fromkeys(name for part in parts for name in part.columns)
    return Moments(
        np.concatenate([part.groups for part in parts]),
        np.concatenate([part.count for part in parts]),
        {name: np.concatenate([column(part, name) for part in parts]) for name in names},
    )


@np.errstate(all="ignore")
def _regroup(groups: IntArray, count: IntArray, columns: dict[str, FloatArray]) -> Moments:
    """Pool the entries of each group: squares = Σ squaresᵢ + Σ nᵢ (meanᵢ − mean)²."""
    if np.all(groups[1:] > groups[:-1]):
        return Moments(groups, count, columns)
    distinct, index = _number(groups)
    add: Callable[[np.ndarray], np.ndarray] = partial(np.bincount, index)
    total = add(count)

    def centred(mean: FloatArray, squares: FloatArray | None) -> dict[str, FloatArray]:
        rough = add(count * mean) / total
        deviations = mean - rough[index]
        error = add(count * deviations) / total
        found = {"mean": rough + np.where(np.isfinite(error), error, 0)}
        if squares is not None:
            deviations -= error[index]
            found["squares"] = add(squares + count * deviations**2)
        return found

    squares = columns.get("squares")
    pooled = centred(columns["mean"], squares) if "mean" in columns else {}
    if pooled and ("exponent" in columns or _may_be_out_of_range(pooled).any()):
        own = np.asarray(columns.get("exponent", 0), int)
        spread = 0 if squares is None else np.ldexp(np.sqrt(squares / count), own)
        size = np.zeros(len(distinct))
        np.maximum.at(size, index, np.maximum(abs(columns["mean"]), spread))
        if (exponent := _exponent(size)).any() or own.any():
            squares = None if squares is None else np.ldexp(squares, 2 * (own - exponent[index]))
            mean = np.ldexp(columns["mean"], -exponent[index])
            pooled = _scaled_back(centred(mean, squares), exponent)
    for name, (extreme, initial) in _EXTREMES.items():
        if name in columns:
            pooled[name] = np.full(len(distinct), initial)
            extreme.at(pooled[name], index, columns[name])
    return Moments(distinct, total.astype(np.int64), pooled)


def _number(groups: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct groups and each entry's place among them, without a sort if they lie close."""
    first = groups.min()
    if groups.max() - first > 4 * len(groups):
        return np.unique(groups, return_inverse=True)
    offsets = groups - first
    present = np.bincount(offsets) > 0
    return np.flatnonzero(present) + first, (np.cumsum(present) - 1)[offsets]
